"""The compiled search for nearest points in the plane, by widening squares of cells."""

from __future__ import annotations

import math

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import jit
from gibbsglm.geometry.cell_lists import sorted_by_cell

_MOST_RINGS = 8


@jit
def search(points: Array, places: Array, same: bool, ranks: Array, most_crowding: int) -> Array:
    """As `kth_nearest`; NaN for a place far from the points or in a dense clump, which a tree serves better."""
    found, deepest = np.full((len(places), len(ranks)), np.nan), ranks.max()
    x0, y0, x1, y1 = points[0, 0], points[0, 1], points[0, 0], points[0, 1]
    for i in range(len(points)):
        x0, y0, x1, y1 = min(x0, points[i, 0]), min(y0, points[i, 1]), max(x1, points[i, 0]), max(y1, points[i, 1])
    per_cell = 0.5 + 0.4 * deepest
    side = max(math.sqrt((x1 - x0) * (y1 - y0) * per_cell / len(points)), max(x1 - x0, y1 - y0) / len(points))
    if not side > 0:
        return found
    nx, ny = int((x1 - x0) / side) + 1, int((y1 - y0) / side) + 1
    targets, source, starts = sorted_by_cell(points, x0, y0, side, nx, ny)
    sites = targets
    if not same:
        sites, source, _ = sorted_by_cell(places, x0, y0, side, nx, ny)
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
                crowded = last - first > most_crowding * per_cell * (2 * ring + 1)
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
    return found
