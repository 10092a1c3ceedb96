"""The map of the relative risk of one type."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gibbsglm.data.raster import Raster
from gibbsglm.plotting import maps
from gibbsglm.results.panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def risk_map(chance: Raster, panel: Panel, ax: Axes | None) -> Axes:
    from matplotlib.colors import LogNorm

    points, cases = panel.pattern, panel.points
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
    return panel.titled(ax)
