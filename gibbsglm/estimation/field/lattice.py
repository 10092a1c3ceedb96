"""A regular grid, numbered so that the matrices of a field on it have a narrow band."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.windows import Window

_HAIR = 1e-6  # of a cell


@dataclass(frozen=True, eq=False)
class Lattice:
    """Equal cells over a box, numbered along its shortest axis first, which keeps neighbours' numbers close."""

    lower: Array
    sides: Array
    shape: tuple[int, ...]

    @classmethod
    def over(cls, window: Window, cell: float, odd: bool = False) -> Lattice:
        """Cells about `cell` wide. An `odd` number has no line through the middle, where rounded coordinates lie."""
        counts = window.sides / cell + _HAIR
        counts = 2 * np.floor(counts / 2) + 1 if odd else np.maximum(np.rint(counts), 1)
        return cls(window.lower, window.sides, tuple(counts.astype(int).tolist()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def step(self) -> Array:
        return self.sides / self.shape

    @property
    def width(self) -> float:
        """That of a square cell with the same area."""
        return float(np.prod(self.step) ** (1 / len(self.shape)))

    @property
    def edges(self) -> list[Array]:
        return [low + np.linspace(0, side, count + 1) for low, side, count in zip(self.lower, self.sides, self.shape)]

    @cached_property
    def order(self) -> list[int]:
        """The axes, from the one along which the numbers change most slowly."""
        return sorted(range(len(self.shape)), key=lambda axis: -self.shape[axis])

    @cached_property
    def strides(self) -> list[int]:
        """For each axis, what a step along it adds to a cell's number."""
        later = (self.order[self.order.index(axis) + 1 :] for axis in range(len(self.shape)))
        return [math.prod(self.shape[axis] for axis in axes) for axes in later]

    @cached_property
    def index(self) -> Array:
        """Shaped (cells, dim): the position of each cell along each axis."""
        return np.arange(self.size)[:, None] // self.strides % self.shape

    @property
    def centres(self) -> Array:
        return self.lower + (self.index + 0.5) * self.step

    def locate(self, coords: Array) -> Array:
        """The cell of each place, or the nearest. One on a line goes towards the middle, as it would in a mirror."""
        cell = np.zeros(len(coords), np.intp)
        for values, low, step, count, stride in zip(coords.T, self.lower, self.step, self.shape, self.strides):
            along = (values - low) / step
            cell += stride * np.clip(along + _HAIR * np.sign(count / 2 - along), 0, count - 1).astype(np.intp)
        return cell

    def holds(self, coords: Array) -> Array:
        return np.all(np.abs(coords - self.lower - self.sides / 2) <= self.sides / 2 + _HAIR * self.step, axis=1)

    def work(self, fields: int) -> float:
        """The operations that it takes to factor the curvature of so many fields that depend on each other."""
        return fields * self.size * (2.0 * fields * max(self.strides)) ** 2
