"""Points of the plane sorted into square cells, for compiled searches. Import this module only on first use."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import inlined, jit
from gibbsglm.geometry.windows import Window

_CELLS_PER_RADIUS = 3


class CellList(NamedTuple):
    """Points in the order of their cells, row by row, for searches within a `radius`.

    `source` says where each point came from, and `starts` where each cell's points start.
    """

    coords: Array
    source: Array
    starts: Array
    x0: float
    y0: float
    side: float
    nx: int
    ny: int
    radius: float

    @classmethod
    def of(cls, points: Array, window: Window, radius: float) -> CellList:
        (width, height), count = window.sides.tolist(), max(len(points), 1)
        side = max(radius / _CELLS_PER_RADIUS, math.sqrt(width * height / count), max(width, height) / count)
        grid = *window.lower.tolist(), side, int(width / side) + 1, int(height / side) + 1
        return cls._make([*sorted_by_cell(np.ascontiguousarray(points), *grid), *grid, float(radius)])

    @property
    def most_near(self) -> int:
        """A bound on the points that one search examines."""
        return min(int(np.diff(self.starts).max()) * math.ceil(2 * self.radius / self.side + 2) ** 2, len(self.coords))


@jit
def sorted_by_cell(coords: Array, x0: float, y0: float, side: float, nx: int, ny: int) -> tuple[Array, Array, Array]:
    """The coordinates cell by cell, where each came from, and where each cell starts.

    Call it from Python only. A copy in the cache of a compiled caller would shadow it, and could return no arrays.
    """
    cell, starts = np.empty(len(coords), np.int32), np.zeros(nx * ny + 2, np.int32)
    for i in range(len(coords)):
        column, row = (coords[i, 0] - x0) / side, (coords[i, 1] - y0) / side
        cell[i] = int(min(max(row, 0), ny - 1)) * nx + int(min(max(column, 0), nx - 1))
        starts[cell[i] + 2] += 1
    for k in range(2, len(starts)):
        starts[k] += starts[k - 1]
    ordered, source = np.empty((len(coords), 2)), np.empty(len(coords), np.int32)
    for i in range(len(coords)):
        at = starts[cell[i] + 1]
        starts[cell[i] + 1] += 1
        ordered[at, 0], ordered[at, 1], source[at] = coords[i, 0], coords[i, 1], i
    return ordered, source, starts


@inlined
def gather(cells: CellList, x: float, y: float, first: int, near: Array, squared: Array) -> int:
    """Put the points from `first` on that are close to a place in `near`, with their squared distances; count them.

    Closeness is decided just as by `NeighbourIndex`.
    """
    u, v, span = (x - cells.x0) / cells.side, (y - cells.y0) / cells.side, cells.radius / cells.side + 1e-6
    left, right = int(min(max(u - span, 0), cells.nx - 1)), int(min(max(u + span, 0), cells.nx - 1)) + 1
    bottom, top = int(min(max(v - span, 0), cells.ny - 1)), int(min(max(v + span, 0), cells.ny - 1)) + 1
    coords, limit, found = cells.coords, cells.radius * cells.radius, np.uint64(0)
    for row in range(bottom * cells.nx, top * cells.nx, cells.nx):
        for j in range(np.uint32(max(cells.starts[row + left], first)), np.uint32(cells.starts[row + right])):
            dx, dy = coords[j, 0] - x, coords[j, 1] - y
            gap = dx * dx + dy * dy
            near[found], squared[found] = j, gap  # written always, and kept only if close: no branch
            found += np.uint64(gap <= limit)
    return int(np.int64(found))
