"""Points of the plane sorted into square cells, for compiled searches. Import this module only on first use."""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import jit


@jit
def sorted_by_cell(coords: Array, x0: float, y0: float, side: float, nx: int, ny: int) -> tuple[Array, Array, Array]:
    """The coordinates cell by cell, where each came from, and where each cell starts."""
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
