"""Regular grids, and counts of the points near each cell's centre."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, blocks, ranges
from gibbsglm.geometry.windows import Window, product

_PAIRS_AT_ONCE = 2**16


class _Spans(NamedTuple):
    """For each ball and each line of cells that it crosses, the run of cells inside it."""

    first: Array
    last: Array  # one past the end
    centre: Array  # of the ball along the line, in the numbering of the cells
    left: Array  # the squared half-length of the run
    carried: list[Array]  # values that came with the balls


@dataclass(frozen=True, eq=False)
class Grid:
    """Equal cells, numbered with x varying fastest."""

    lower: Array
    step: Array
    shape: tuple[int, ...]

    @classmethod
    def over(cls, window: Window, shape: tuple[int, ...]) -> Grid:
        return cls(window.lower, window.sides / shape, shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def edges(self) -> list[Array]:
        return [low + step * np.arange(count + 1) for low, step, count in zip(self.lower, self.step, self.shape)]

    @property
    def axes(self) -> list[Array]:
        """The centres of the cells along each axis."""
        return [low + step * (np.arange(count) + 0.5) for low, step, count in zip(self.lower, self.step, self.shape)]

    def centres(self, cells: Array | None = None) -> Array:
        if cells is None:
            return product(self.axes)
        return self.lower + self.step * (np.stack(np.unravel_index(cells, self.shape, order="F"), axis=1) + 0.5)

    def locate(self, points: Array) -> Array:
        """The cell of each point. One on a grid line belongs to the cell below it."""
        index = np.ceil((points - self.lower) / self.step).astype(np.int64) - 1
        return np.ravel_multi_index(tuple(index.T), self.shape, mode="clip", order="F")

    def slabs(self, cells: int) -> Iterator[tuple[slice, Grid]]:
        """The grid cut across its last axis into parts of about `cells` cells, each with its range on that axis."""
        for rows in blocks(self.shape[-1], max(1, cells // math.prod(self.shape[:-1]))):
            lower = self.lower.copy()
            lower[-1] += rows.start * self.step[-1]
            yield rows, Grid(lower, self.step, (*self.shape[:-1], rows.stop - rows.start))

    def near(self, points: Array, radius: float) -> slice:
        """Those points, which must be sorted by their last coordinate, that can reach the grid."""
        low, high = self.lower[-1], self.lower[-1] + self.step[-1] * self.shape[-1]
        return slice(*np.searchsorted(points[:, -1], [low - radius, high + radius]))

    def counts(self, points: Array, radius: float | Array) -> Array:
        """How many points lie within `radius` of each centre. Each point may have its own.

        Each ball marks where it starts and stops on every line of cells that it crosses, and a running sum does
        the rest: no distance from a cell to a point is ever taken.
        """
        first, last, *_ = self._spans(points, radius)
        steps = np.bincount(first, minlength=self.size + 1)
        np.subtract.at(steps, last, 1)
        return np.cumsum(steps[:-1], out=steps[:-1])

    def sums(self, points: Array, radius: float, values: Array) -> Array:
        """The sum of the integer `values` of the points within `radius` of each centre. It may wrap round."""
        first, last, _, _, (values,) = self._spans(points, radius, values)
        steps = np.zeros(self.size + 1, values.dtype)
        np.add.at(steps, first, values)
        np.subtract.at(steps, last, values)
        return np.cumsum(steps[:-1], out=steps[:-1])

    def pairs(self, points: Array, radius: float) -> Iterator[tuple[Array, Array]]:
        """In chunks, each cell and squared distance at which a centre is within `radius` of one of the points."""
        for first, last, centre, across in self.spans(points, radius):
            lengths = last - first
            for spans in blocks(len(lengths), math.ceil(_PAIRS_AT_ONCE / lengths.max(initial=1))):
                cell = ranges(first[spans], lengths[spans])
                gap = cell - np.repeat(centre[spans], lengths[spans])
                gap *= self.step[0]
                gap *= gap
                gap += np.repeat(across[spans], lengths[spans])
                yield cell, gap

    def spans(self, points: Array, radius: float) -> Iterator[tuple[Array, Array, Array, Array]]:
        """In chunks, the runs of cells along x that lie within `radius` of a point. The points must be sorted.

        Each is given by its first cell, one past its last, the cell number level with the point, and the squared
        distance of its line from the point.
        """
        points = points[self.near(points, radius)]
        lines = math.prod(min(count, 2 * radius / step + 1) for count, step in zip(self.shape[1:], self.step[1:]))
        for some in blocks(len(points), math.ceil(_PAIRS_AT_ONCE / lines)):
            first, last, centre, left, _ = self._spans(points[some], radius)
            yield first, last, centre, radius * radius - left

    def _spans(self, points: Array, radius: float | Array, *carried: Array) -> _Spans:
        position = [(points[:, axis] - self.lower[axis]) / self.step[axis] - 0.5 for axis in range(len(self.shape))]
        left = np.full(len(points), radius * radius)
        line = np.zeros(len(points), np.int64)
        for axis in range(len(self.shape) - 1, 0, -1):
            centre = position.pop()
            first, last = self._run(axis, centre, left)
            lengths = last - first
            row = ranges(first, lengths)
            gap = row - np.repeat(centre, lengths)
            gap *= self.step[axis]
            gap *= gap
            left = np.maximum(np.repeat(left, lengths) - gap, 0, out=gap)
            line = row if axis == len(self.shape) - 1 else np.repeat(line, lengths) * self.shape[axis] + row
            position = [np.repeat(values, lengths) for values in position]
            carried = tuple(np.repeat(values, lengths) for values in carried)
        first, last = self._run(0, position[0], left)
        line *= self.shape[0]
        first += line
        last += line
        return _Spans(first, last, position[0] + line, left, list(carried))

    def _run(self, axis: int, centre: Array, squared: Array) -> tuple[Array, Array]:
        half = np.sqrt(squared)
        half /= self.step[axis]
        centre = centre + 1  # so that truncation rounds up
        first = np.clip(centre - half, 0, self.shape[axis]).astype(np.int64)
        centre += half
        return first, np.clip(centre, 0, self.shape[axis], out=centre).astype(np.int64)


def square_cells(window: Window, cells: float) -> tuple[int, ...]:
    """Counts per axis that put about `cells` nearly square cells in a window."""
    step = (window.area / cells) ** (1 / window.dim)
    counts = np.maximum(window.sides / step, 1)
    # A thin window has one cell across it at least, and so needs fewer along it.
    excess = np.prod(counts) / np.prod(window.sides / step)
    counts /= np.where(counts > 1, excess ** (1 / max(np.sum(counts > 1), 1)), 1)
    return tuple(max(1, math.ceil(count - 1e-6)) for count in counts)


def next_prime(number: int) -> int:
    while number < 2 or any(number % factor == 0 for factor in range(2, math.isqrt(number) + 1)):
        number += 1
    return number
