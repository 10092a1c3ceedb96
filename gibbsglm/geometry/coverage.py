"""How much of each cell of a grid a polygon covers, found from its boundary alone.

Going along a row of cells from left to right, one enters the polygon at each side that runs downward, and leaves it
at each that runs upward. So a piece of a side adds, or takes away, all the ground to its right: a trapezoid in its own
cell, and a band of its own height in each later one. Fonts are drawn in this way. It is exact, and its cost is that of
the cells plus the sides, not their product.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, ranges

_SLIVER = 1e-9  # a smaller share of a cell is put down to rounding


class Coverage(NamedTuple):
    """`areas` has an entry for each cell, with x varying fastest. `nodes` has a row for each of the `cut` cells."""

    areas: Array
    cut: Array
    nodes: Array


def coverage(segments: Array, xs: Array, ys: Array, is_interior: Callable[[Array], Array]) -> Coverage:
    """The area in each cell, the cells that the boundary meets, and a central point of what each of those holds.

    Parameters
    ----------
    segments : ndarray of shape (count, 2, 2)
        The boundary, with the polygon on the left of each segment.
    xs, ys : ndarray
        The grid lines, ascending.
    is_interior : callable
        Says which of some points lie in the polygon and off its boundary.
    """
    origin = np.array([xs[0], ys[0]])  # map coordinates are large, and would waste digits
    xs, ys, segments = xs - origin[0], ys - origin[1], segments - origin
    widths, heights = np.diff(xs), np.diff(ys)
    pieces, row, column = _pieces(segments, xs, ys)

    # The bands that reach each cell from its left: their total height, and its moment about the middle of the row.
    fall = pieces[:, 0, 1] - pieces[:, 1, 1]
    level = pieces[:, :, 1].mean(axis=1) - (ys[row] + heights[row] / 2)
    next_cell, shape = row * len(xs) + column + 1, (len(heights), len(xs))
    band, band_moment = (
        np.bincount(next_cell, values, shape[0] * shape[1]).reshape(shape)[:, :-1].cumsum(axis=1)
        for values in (fall, fall * level)
    )
    areas = ((band > heights[:, None] / 2) * heights[:, None] * widths).ravel()  # right for the cells that are not cut

    on_grid = column >= 0
    cut, cell = np.unique((row * len(widths) + column)[on_grid], return_inverse=True)
    row, column = np.divmod(cut, len(widths))
    sides = np.column_stack([widths[column], heights[row]])
    centres = np.column_stack([xs[column], ys[row]]) + sides / 2
    pieces = pieces[on_grid] - centres[cell, None]
    area, x_moment, y_moment = (np.bincount(cell, own, len(cut)) for own in _trapezoids(pieces, sides[cell, 0] / 2))
    area = np.minimum(area + band[row, column] * sides[:, 0], sides.prod(axis=1))
    y_moment = y_moment + band_moment[row, column] * sides[:, 0]
    area[area <= _SLIVER * sides.prod(axis=1)] = 0

    centres += origin
    centroids = np.column_stack([x_moment, y_moment]) / np.where(area > 0, area, np.inf)[:, None]
    nodes = centres + np.clip(centroids, -sides / 2, sides / 2)
    # The centroid of a bent or broken part can lie outside it.
    astray = (area > 0) & ~is_interior(nodes)
    for share in 0.5 ** np.arange(1, 40):
        if not astray.any():
            break
        pieces, cell = pieces[astray[cell]], cell[astray[cell]]
        offsets = _beside(pieces, share * sides[cell])
        good = np.all(np.abs(offsets) < sides[cell] / 2, axis=1) & is_interior(centres[cell] + offsets)
        nodes[cell[good]], astray[cell[good]] = (centres[cell] + offsets)[good], False
    areas[cut] = np.where(astray, 0, area)
    return Coverage(areas, cut, nodes)


def _pieces(segments: Array, xs: Array, ys: Array) -> tuple[Array, Array, Array]:
    """The segments cut at the grid lines, with each piece's row and column. Column -1 is left of the grid."""
    y = segments[:, :, 1]
    segments = segments[(np.maximum(y[:, 0], y[:, 1]) >= ys[0]) & (np.minimum(y[:, 0], y[:, 1]) <= ys[-1])]
    pieces = _split(_split(segments, ys, 1), xs, 0)
    x, y = pieces.mean(axis=1).T
    kept = (y >= ys[0]) & (y <= ys[-1]) & (x <= xs[-1])
    return pieces[kept], np.searchsorted(ys[1:-1], y[kept], "right"), np.searchsorted(xs[:-1], x[kept], "right") - 1


def _split(segments: Array, lines: Array, axis: int) -> Array:
    """The segments cut wherever they cross one of the lines, which are at these positions along `axis`."""
    start, end = segments[:, 0], segments[:, 1]
    first = np.searchsorted(lines, np.minimum(start[:, axis], end[:, axis]), "right")
    counts = np.maximum(np.searchsorted(lines, np.maximum(start[:, axis], end[:, axis])) - first, 0)
    owner, step = np.repeat(np.arange(len(segments)), counts), ranges(np.zeros_like(counts), counts)
    start, span = start[owner], (end - start)[owner]
    position = lines[first[owner] + np.where(span[:, axis] > 0, step, counts[owner] - 1 - step)]
    crossings = start + span * ((position - start[:, axis]) / span[:, axis])[:, None]
    crossings[:, axis] = position
    pieces = np.repeat(segments, counts + 1, axis=0)
    ending_there = owner + np.arange(len(owner))
    pieces[ending_there, 1] = pieces[ending_there + 1, 0] = crossings
    return pieces


def _trapezoids(pieces: Array, right: Array) -> tuple[Array, Array, Array]:
    """The signed area between each piece and the line x = `right`, and its moments in x and y."""
    (x, y), (dx, dy) = pieces.mean(axis=1).T, (pieces[:, 1] - pieces[:, 0]).T
    return -dy * (right - x), -dy * (right**2 - x**2 - dx**2 / 12) / 2, -dy * ((right - x) * y - dx * dy / 12)


def _beside(pieces: Array, steps: Array) -> Array:
    """A point to the left of the middle of each piece, at most `steps` away along each axis."""
    dx, dy = (pieces[:, 1] - pieces[:, 0]).T
    return pieces.mean(axis=1) + steps * np.column_stack([-np.sign(dy), np.sign(dx)])
