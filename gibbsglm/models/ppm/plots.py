"""The gammas of a fitted Gibbs model, as a coloured matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.plotting.style import axes, colour_bar, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def gamma_matrix(spec: Specification, theta: Array, setting: GroupSetting, ax: Axes | None) -> Axes:
    """Gamma for each pair of types; with several multitype terms, their product."""
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm

    typed = [c for c in spec.active(setting) if len(getattr(c.term, "type_pairs", ()))]
    if not typed or spec.marks.types is None:
        raise ValueError("The matrix shows the gammas of MultiStrauss or MultiStraussHard, and this model has neither.")
    labels = list(map(plain, spec.marks.types))
    logs = np.full((len(labels),) * 2, np.nan)
    for component in typed:
        first, second = component.term.type_pairs.T  # type: ignore[attr-defined]
        so_far = np.where(np.isnan(logs), 0, logs)[first, second]
        logs[first, second] = logs[second, first] = so_far + theta[component.columns]
    ax, span = axes(ax), np.abs(logs[np.isfinite(logs)]).max(initial=np.log(2))
    look = {"cmap": colormaps["RdBu_r"].with_extremes(bad="0.8"), "norm": LogNorm(np.exp(-span), np.exp(span))}
    ticks = np.exp(np.linspace(-span, span, 5))
    image = ax.imshow(np.exp(logs.clip(-span, span)), **look)
    colour_bar(ax, image, "gamma (below 1 repels)", ticks=ticks, format="%.2g")
    image.colorbar.minorticks_off()
    for (row, column), value in np.ndenumerate(logs) if len(labels) <= 12 else ():
        colour = "white" if abs(value) > 0.6 * span else "black"
        text = "off" if np.isnan(value) else f"{np.exp(value):.2f}"
        ax.text(column, row, text, ha="center", va="center", color=colour, size="small")
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, labels)) > 20 else {}
    ax.set_xticks(range(len(labels)), labels, **slanted)
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlabel=plain(spec.marks.name), ylabel=plain(spec.marks.name))
    return ax
