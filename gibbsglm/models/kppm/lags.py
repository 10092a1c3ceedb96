"""Sums over all pairs of places in a window, by the distance between them.

For two surfaces on a grid, one FFT gives the sum of their products at every lag. If the surfaces are constant in each
cell, the value at a lag between those of the grid is exactly the bilinear interpolation. So short distances, where a
pair correlation may change within a cell, are integrated round circles, and long ones on the grid's own lags.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.fourier import WrappedGrid
from gibbsglm.geometry.grid import Grid

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEAR = 6  # cells: distances below this are too short for the grid's own lags
_ANGLES = 48
_GROWTH = 1.06  # of each ring over the last
_SMALLEST = 1e-3  # the first ring, as a share of the near distance


@dataclass(frozen=True, eq=False)
class Rings:
    """Classes of distance between `edges`, which start at 0. The first `near` of them are short next to the cells."""

    edges: Array
    near: int

    @classmethod
    def out_to(cls, radii: Iterable[float], cell: float, growth: float = _GROWTH) -> Rings:
        """Rings that end at each of some radii. The far ones are about a cell wide at least, so that each has lags."""
        stops = np.array(sorted(radii))
        near = min(NEAR * cell, stops[-1])
        edges = [near * _SMALLEST]
        while edges[-1] < stops[-1]:
            edges.append(max(edges[-1] * growth, edges[-1] + cell * (edges[-1] >= near)))
        inner, widths = np.array(edges[:-1]), np.diff(edges)
        crowded = np.abs(inner[:, None] - stops).min(axis=1) < 0.7 * widths
        whole = np.union1d([0, *inner[~crowded]], stops)
        return cls(whole, int(np.sum(whole[:-1] < near)))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def within(self, radius: float) -> int:
        """How many rings there are up to one of the radii."""
        return int(np.searchsorted(self.edges, radius))

    @cached_property
    def areas(self) -> Array:
        return math.pi * np.diff(self.edges**2)

    @cached_property
    def middles(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def means(self, function: Callable[[Array], Array]) -> Array:
        """The mean of a function of distance over each ring, by Gauss's rule of two points."""
        inner, outer = (self.middles + side * np.diff(self.edges) / math.sqrt(12) for side in (-1, 1))
        return (inner * function(inner) + outer * function(outer)) / (inner + outer)


class Lags(WrappedGrid):
    """The lags of a grid out to a reach along each axis."""

    def __init__(self, grid: Grid, reach: Array) -> None:
        # Padding keeps the lags that are wanted from being confused with those the other way round.
        padding = reach / grid.step + 2
        super().__init__(grid, np.maximum(grid.shape, padding) + padding)
        # Lags wrap round, so their lengths are those of one quadrant, mirrored.
        dy, dx = (np.minimum(np.arange(count), count - np.arange(count)) for count in self.size)
        self._quadrant = np.hypot.outer(np.arange(dy.max() + 1) * grid.step[1], np.arange(dx.max() + 1) * grid.step[0])
        self._mirror = np.ix_(dy, dx)

    def circles(self, radii: Array) -> csr_array:
        """The matrix that takes values at the lags to their mean round each of some circles."""
        angles = 2 * math.pi * (np.arange(_ANGLES) + 0.5) / _ANGLES
        lags = np.kron(radii[:, None], np.column_stack([np.cos(angles), np.sin(angles)])) / self.grid.step
        return self.bilinear(lags, np.repeat(np.arange(len(radii)), _ANGLES), 1 / _ANGLES)


class RingSums(Lags):
    """The integral of the product of two surfaces over the pairs of places whose distance is in each ring."""

    def __init__(self, grid: Grid, rings: Rings) -> None:
        from scipy.sparse import csr_array, vstack

        super().__init__(grid, np.full(2, rings.edges[-1]))
        self.rings = rings
        ring = np.searchsorted(rings.edges, self._quadrant)[self._mirror].ravel() - 1
        lags = np.flatnonzero((ring >= rings.near) & (ring < len(rings)))
        far = ring[lags] - rings.near
        shares = csr_array((1 / np.bincount(far)[far], (far, lags)), (len(rings) - rings.near, len(ring)))
        self._means = vstack([self.circles(rings.middles[: rings.near]), shares], format="csr")

    def __call__(self, spectrum: Array) -> Array:
        """From the product of the transforms of two surfaces, each of which holds its integral over every cell."""
        return self._means @ self.backward(spectrum).ravel() * self.rings.areas / self.grid.step.prod()


class Smoother(Lags):
    """Convolution with functions of distance, over the whole of a grid."""

    def __init__(self, grid: Grid) -> None:
        near = NEAR * grid.step.max()
        super().__init__(grid, np.maximum(grid.step * grid.shape, near))
        self._rings = Rings.out_to([near], near)
        self._circles = self.circles(self._rings.middles).T
        # A gradual handing over from circles to lags leaves each part smooth enough for its own rule.
        self._near_share = _fading(self._rings.middles / near) * self._rings.areas / grid.step.prod()
        self._distances = np.geomspace(near / 3, self._quadrant.max(), 512)
        self._far_share = 1 - _fading(self._distances / near)

    def _filter(self, function: Callable[[Array], Array]) -> Array:
        """The transform of the function's mean between two cells, by their lag."""
        far = np.interp(self._quadrant, self._distances, self._far_share * function(self._distances))[self._mirror]
        near = self._circles @ (self._near_share * self._rings.means(function))
        return self.forward(far + near.reshape(self.size)).real

    def __call__(self, surfaces: Array, function: Callable[[Array], Array]) -> Array:
        """Each of some surfaces convolved with a function."""
        (columns, rows), kernel = self.grid.shape, self._filter(function)
        smoothed = np.empty_like(surfaces)
        for surface, out in zip(surfaces, smoothed):
            out[:] = self.backward(self.forward(surface) * kernel, rows)[:, :columns]
        return smoothed


def _fading(position: Array) -> Array:
    """1 up to a third, and falling smoothly to 0 at 1."""
    return np.cos(math.pi / 2 * np.clip(1.5 * position - 0.5, 0, 1)) ** 2
