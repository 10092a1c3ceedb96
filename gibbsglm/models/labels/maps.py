"""Maps of the probability, or the relative risk, of one type."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gibbsglm.data.raster import Raster
from gibbsglm.plotting import maps
from gibbsglm.plotting.style import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from gibbsglm.models.labels.results import LabelResults


def type_map(
    results: LabelResults,
    kind: str,
    ax: Axes | None,
    mark: Hashable = None,
    group: Hashable = None,
    pixels: int | Sequence[int] = 128,
) -> Axes:
    from matplotlib.colors import LogNorm

    model, marks = results.model, results.model.spec.marks
    mark = (marks.types or ())[0] if mark is None else mark
    group = model.layouts[0].setting.label if group is None else group
    points = maps.pick(model.data, group, "group")
    chance = results.predict(kind="trend" if kind == "risk" else kind, mark=mark, group=group, pixels=pixels)
    cases = points.subset((points.marks == mark).to_numpy())
    if kind == "risk":
        with np.errstate(divide="ignore", invalid="ignore"):
            risk = chance.values / (1 - chance.values) * (len(points) - len(cases)) / len(cases)
        risk = np.where(np.isfinite(risk) & (risk > 0), risk, np.nan)
        span = float(np.exp(np.nanmax(np.abs(np.log(risk)), initial=0.1)))
        look: dict[str, Any] = {"cmap": "RdBu_r", "norm": LogNorm(1 / span, span)} if points.dim > 1 else {}
        ax = maps.raster(Raster(risk, *chance.axes), ax, label="relative risk", **look)
        if points.dim == 2:
            bar, ticks = ax.collections[-1].colorbar, np.geomspace(1 / span, span, 5)
            bar.set_ticks(ticks, labels=[f"{tick:.2g}" for tick in ticks])
            bar.minorticks_off()
            ax.scatter(*cases.coords.T, s=8, color="black", linewidths=0)
            maps.outline(ax, points.window)
    else:
        ax = maps.surface(chance, cases, "probability", ax)
    groups = model.observations.groups
    ax.set_title(plain(f"{marks.name} = {mark}" + f", {groups} = {group}" * bool(groups)))
    return ax
