"""The picture of a quadrat test."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from gibbsglm.plotting import maps
from gibbsglm.plotting.style import axes, colour_bar, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED, _MOST_DOTS = 64, 5000


def quadrat_map(table: pd.DataFrame, points: maps.Points, title: str, ax: Axes | None = None) -> Axes:
    """Quadrats coloured by their residuals, each with its observed count over its expected one."""
    from matplotlib.collections import PolyCollection
    from matplotlib.path import Path

    if points.dim != 2:
        raise ValueError("Quadrats are drawn in two dimensions only. Their counts are in the test's table.")
    ax, limit = axes(ax), max(3.0, table["residual"].abs().max())
    corners = (
        table[["x_min", "y_min", "x_max", "y_min", "x_max", "y_max", "x_min", "y_max"]].to_numpy().reshape(-1, 4, 2)
    )
    cells = PolyCollection(list(corners), array=table["residual"], cmap="RdBu_r", edgecolors="0.6", linewidths=0.5)
    cells.set_clim(-limit, limit)
    ax.add_collection(cells)
    sides = points.window.segments
    starts_ring = np.r_[True, np.any(sides[1:, 0] != sides[:-1, 1], axis=1)]
    cells.set_clip_path(Path(sides[:, 0], np.where(starts_ring, Path.MOVETO, Path.LINETO)), ax.transData)
    if len(points) <= _MOST_DOTS:
        ax.scatter(*points.coords.T, s=np.clip(600 / max(len(points), 1), 0.3, 6), color="0.3", linewidths=0)
    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
    for row, quadrat in zip(table.itertuples(), corners if len(table) <= _MOST_LABELLED else ()):
        spot = shapely.point_on_surface(shapely.Polygon(quadrat) & points.window.geometry)
        text = f"{row.observed}\n({row.expected:.{0 if row.expected >= 100 else 1}f})"
        ax.text(spot.x, spot.y, text, ha="center", va="center", size="x-small", bbox=backing)
    maps.outline(ax, points.window)
    colour_bar(ax, cells, "Pearson residual")
    ax.set_title(plain(f"Observed (expected) points: {title}"), size="medium")
    return ax
