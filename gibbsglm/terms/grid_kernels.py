"""Compiled sums of smooth pair potentials over the cells of a grid, for patterns large enough to repay loading numba.

Each takes the spans of `Grid.spans`: for a point and a line of cells, the cells ``first:last`` lie within range, the
point is level with the cell number `centre`, and its squared distance from the line is `across`. `step` is the width
of a cell.
"""

from __future__ import annotations

import math

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import jit


@jit(borrowing=True)
def add_power(first: Array, last: Array, centre: Array, across: Array, step: float, power: int, out: Array) -> None:
    """Add ``distance ** -power`` to `out`, shaped (cells,), for a whole power below 64."""
    for span in range(len(first)):
        cells, start, squared = out[first[span] : last[span]], first[span] - centre[span], across[span]
        for cell in range(len(cells)):
            # By repeated squaring, in a loop of fixed length, so that several cells are done at once.
            factor = ((start + np.int32(cell)) * step) ** 2 + squared
            value = math.sqrt(factor) if power & 1 else 1.0
            for bit in (2, 4, 8, 16, 32):
                value *= factor if power & bit else 1.0
                factor *= factor
            cells[cell] += 1 / value


@jit(borrowing=True)
def add_splines(first: Array, last: Array, centre: Array, across: Array, step: float, width: float, out: Array) -> None:
    """Add cubic B-splines of distance, on knots `width` apart, to `out`, shaped (splines, cells).

    Four of them are not 0 at any distance, and the first four are those at 0.
    """
    for span in range(len(first)):
        for cell in range(first[span], last[span]):
            position = math.sqrt(((cell - centre[span]) * step) ** 2 + across[span]) / width
            k = min(int(position), len(out) - 4)
            t = position - k
            u = 1 - t
            out[k, cell] += u * u * u * (1 / 6)
            out[k + 1, cell] += (t / 2 - 1) * t * t + 2 / 3
            out[k + 2, cell] += (u / 2 - 1) * u * u + 2 / 3
            out[k + 3, cell] += t * t * t * (1 / 6)
