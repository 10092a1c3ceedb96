"""Pictures of a fitted Gibbs model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gibbsglm.common import checks
from gibbsglm.plotting import curves, maps
from gibbsglm.plotting.pairs import heat_map
from gibbsglm.plotting.style import axes, colour_bar, plain
from gibbsglm.results.diagnostics import DIAGNOSTIC_PLOTS

if TYPE_CHECKING:
    from gibbsglm.models.ppm.results import GibbsResults

_SURFACES = {"trend": "trend", "conditional": "conditional intensity", "intensity": "intensity"}


def gibbs(results: GibbsResults, kind: str, ax: Any = None, **options: Any) -> Any:
    kinds = (*_SURFACES, "potential", "matrix", "interactions", "quadrature", "residuals", *DIAGNOSTIC_PLOTS)
    if checks.one_of("kind", kind, kinds) in DIAGNOSTIC_PLOTS:
        return results._plot_diagnostic(kind, ax, **options)
    if kind == "interactions":
        types = results.model.spec.marks.types or ()
        return heat_map(results.interactions(), types, "log gamma (below 0: the types repel)", ax, **options)
    if kind == "potential":
        return curves.potential(results.pair_potential(**options), ax)
    if kind == "residuals":
        return results.residuals().plot(ax=ax, **options)
    model, groups = results.model, results.model.observations.groups
    group = options.pop("group", model.scenes[0].setting.label)
    points = maps.pick(model.data, group, "group")
    scene = next(scene for scene in model.scenes if scene.setting.label == group)
    titles = [f"{groups} = {group}"] * bool(groups)
    if kind == "matrix":
        ax = _matrix(results, scene.setting, ax, **options)
    elif kind == "quadrature":
        design = model.design if groups is None else model.design[model.design[groups] == group]
        return maps.quadrature(design, points, scene.domain.region, ax, **options)
    else:
        if model.spec.marks.types:
            mark = options.setdefault("mark", model.spec.marks.types[0])
            titles.append(f"{model.spec.marks.name} = {mark}")
            points = points.subset((points.marks == mark).to_numpy())
        options.setdefault("pixels", 256 if kind == "conditional" and points.dim == 2 else None)
        ax = maps.surface(results.predict(kind=kind, group=group, **options), points, _SURFACES[kind], ax)
    if titles:
        ax.set_title(plain(", ".join(titles)))
    return ax


def _matrix(results: GibbsResults, setting: Any, ax: Any) -> Any:
    """Gamma for each pair of types; with several multitype terms, their product."""
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm

    spec = results.model.spec
    typed = [c for c in spec.active(setting) if len(getattr(c.term, "type_pairs", ()))]
    if not typed or spec.marks.types is None:
        raise ValueError("The matrix shows the gammas of MultiStrauss or MultiStraussHard, and this model has neither.")
    labels = list(map(plain, spec.marks.types))
    logs = np.full((len(labels),) * 2, np.nan)
    for component in typed:
        first, second = component.term.type_pairs.T  # type: ignore[attr-defined]
        logs[first, second] = logs[second, first] = (
            np.where(np.isnan(logs), 0, logs)[first, second] + results.estimates.theta[component.columns]
        )
    ax, span = axes(ax), np.abs(logs[np.isfinite(logs)]).max(initial=np.log(2))
    look = {"cmap": colormaps["RdBu_r"].with_extremes(bad="0.8"), "norm": LogNorm(np.exp(-span), np.exp(span))}
    ticks = np.exp(np.linspace(-span, span, 5))
    image = ax.imshow(np.exp(logs.clip(-span, span)), **look)
    colour_bar(ax, image, "gamma (below 1 repels)", ticks=ticks, format="%.2g")
    image.colorbar.minorticks_off()
    for (row, column), value in np.ndenumerate(logs) if len(labels) <= 12 else ():
        colour = "white" if abs(value) > 0.6 * span else "black"
        ax.text(
            column,
            row,
            "off" if np.isnan(value) else f"{np.exp(value):.2f}",
            ha="center",
            va="center",
            color=colour,
            size="small",
        )
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, labels)) > 20 else {}
    ax.set_xticks(range(len(labels)), labels, **slanted)
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlabel=plain(spec.marks.name), ylabel=plain(spec.marks.name))
    return ax
