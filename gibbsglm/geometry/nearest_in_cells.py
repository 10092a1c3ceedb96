"""The compiled search for nearest points in the plane, by widening squares of cells."""

from __future__ import annotations

import math

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import jit
from gibbsglm.geometry.cell_lists import sorted_by_cell

_MOST_RINGS = 8


def search(points: Array, places: Array, ranks: Array, most_crowding: int) -> Array:
    """As `kth_nearest`; NaN for a place far from the points or in a dense clump, which a tree serves better."""
    found, per_cell = np.full((len(places), len(ranks)), np.nan), 0.5 + 0.4 * int(ranks.max())
    (x0, x1), (y0, y1) = ((float(column.min()), float(column.max())) for column in points.T)
    side = max(math.sqrt((x1 - x0) * (y1 - y0) * per_cell / len(points)), max(x1 - x0, y1 - y0) / len(points))
    if side > 0:
        grid = x0, y0, side, int((x1 - x0) / side) + 1, int((y1 - y0) / side) + 1
        targets, source, starts = sorted_by_cell(points, *grid)
        sites, source = (targets, source) if places is points else sorted_by_cell(places, *grid)[:2]
        _widen(targets, starts, grid, sites, source, ranks, most_crowding * per_cell, found)
    return found


@jit
def _widen(
    targets: Array,
    starts: Array,
    grid: tuple[float, float, float, int, int],
    sites: Array,
    source: Array,
    ranks: Array,
    most_per_cell: float,
    found: Array,
) -> None:
    (x0, y0, side, nx, ny), deepest = grid, ranks.max()
    best = np.empty(deepest)
    for i in range(len(sites)):
        x, y = sites[i, 0], sites[i, 1]
        u, v = (x - x0) / side, (y - y0) / side
        column, row = int(min(max(u, 0), nx - 1)), int(min(max(v, 0), ny - 1))
        slack = max(min(u - column, column + 1 - u, v - row, row + 1 - v), 0.0)
        for ring in range(1, _MOST_RINGS):
            left, right, crowded = max(column - ring, 0), min(column + ring + 1, nx), False
            for k in range(deepest):
                best[k] = np.inf
            for line in range(max(row - ring, 0), min(row + ring + 1, ny)):
                first, last = starts[line * nx + left], starts[line * nx + right]
                crowded = last - first > most_per_cell * (2 * ring + 1)
                if crowded:
                    break
                for j in range(np.uint32(first), np.uint32(last)):
                    squared = (targets[j, 0] - x) ** 2 + (targets[j, 1] - y) ** 2
                    for k in range(np.uint32(deepest)):  # a sorted list, kept so without a branch
                        best[k], squared = min(best[k], squared), max(best[k], squared)
            if crowded:
                break
            if best[deepest - 1] < ((ring + slack) * side) ** 2:
                for k in range(len(ranks)):
                    found[source[i], k] = math.sqrt(best[ranks[k] - 1])
                break
