"""Sums of a Gaussian kernel over points, at the points themselves, and the share of the kernel in a window."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from gibbsglm.common.arrays import Array, sort_order
from gibbsglm.geometry.edge_weights import ripley_weights
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.neighbours import NeighbourIndex
from gibbsglm.geometry.windows import Box, Window

_REACH = 6.0  # bandwidths, beyond which the kernel is under 2e-8 of its peak
_NODES_PER_BANDWIDTH = 8
_FEW_PAIRS, _MOST_CELLS, _CIRCLES = 2**17, 2**18, 12
_FAINT = 0.05  # of a point's own kernel: a smaller sum rests on the tails, which a lattice gets less well


def blurred(values: Array, spreads: Array) -> Array:
    """Values on a lattice, with x on the last axis, summed under exp(-z² / 2). `spreads` are in steps, from x on."""
    from scipy.fft import irfft, next_fast_len, rfft

    for axis, spread in enumerate(spreads[::-1]):
        count = values.shape[axis]
        half = min(math.ceil(_REACH * spread), count - 1)
        length = next_fast_len(count + half, True)
        lags = np.minimum(np.arange(length), length - np.arange(length))
        kernel = rfft(np.exp(-0.5 * (lags / spread) ** 2) * (lags <= half)).real
        spectrum = rfft(np.moveaxis(values, axis, -1), length) * kernel
        values = np.moveaxis(irfft(spectrum, length)[..., :count], -1, axis)
    return values


class _Lattice:
    """Nodes at the centres of a grid's cells, among which each point is shared by its nearness to them."""

    def __init__(self, grid: Grid, points: Array) -> None:
        self.grid, self._corner, self._beyond = grid, np.zeros(len(points), np.intp), []
        self._strides = np.cumprod([1, *grid.shape[:-1]])
        for axis, column in enumerate(points.T):
            position = (column - grid.lower[axis]) / grid.step[axis] - 0.5
            below = position.astype(np.intp)
            self._corner += self._strides[axis] * below
            self._beyond.append(position - below)

    @staticmethod
    def grid_round(window: Window, step: float) -> Grid:
        """With a cell to spare on every side."""
        shape = tuple(math.ceil(side / step) + 2 for side in window.sides)
        return Grid(window.lower - step, np.full(window.dim, step), shape)

    @functools.cached_property
    def _corners(self) -> list[tuple[Array, Array]]:
        return [
            (
                self._corner + self._strides @ sides,
                functools.reduce(np.multiply, (far if side else 1 - far for side, far in zip(sides, self._beyond))),
            )
            for sides in itertools.product((0, 1), repeat=len(self._beyond))
        ]

    def spread(self, masses: Array) -> Array:
        each = (np.bincount(nodes, masses * shares, self.grid.size) for nodes, shares in self._corners)
        return functools.reduce(np.add, each).reshape(self.grid.shape[::-1])

    def read(self, values: Array) -> Array:
        flat = values.ravel()
        return functools.reduce(np.add, (flat[nodes] * shares for nodes, shares in self._corners))

    def own_part(self, spread: float) -> Array:
        """What each point gets back of a unit mass that it has spread itself."""
        lost = -2 * math.expm1(-0.5 / spread**2)
        return functools.reduce(np.multiply, (1 - lost * far * (1 - far) for far in self._beyond))


class GaussianSums:
    """At each of some weighted points, the sum of the others' kernels.

    Few pairs are summed one by one. Many are summed on a lattice, to within about 0.1%.
    """

    def __init__(self, points: Array, masses: Array, window: Window) -> None:
        self._order = sort_order(points[:, -1])  # neighbours are then close in memory
        self._points, self._masses, self.window = points[self._order], masses[self._order], window

    def of_others(self, bandwidth: float) -> Array:
        """In mass per unit area, without any correction at the edge."""
        count, dim = self._points.shape
        grid = _Lattice.grid_round(self.window, bandwidth / _NODES_PER_BANDWIDTH)
        sums, rest = np.zeros(count), np.arange(count)
        if count**2 > _FEW_PAIRS and (grid.size < 8 * count or self._pairs(bandwidth) > max(_FEW_PAIRS, 3 * grid.size)):
            # Sharing a point among nodes blurs it, and so does reading it back. The kernel is narrowed to make up.
            lattice, spread = _Lattice(grid, self._points), math.sqrt(_NODES_PER_BANDWIDTH**2 - 1 / 3)
            smooth = blurred(lattice.spread(self._masses), np.full(dim, spread))
            sums = (lattice.read(smooth) - self._masses * lattice.own_part(spread)) * (
                _NODES_PER_BANDWIDTH / spread
            ) ** dim
            rest = np.flatnonzero(np.abs(sums) < _FAINT * np.abs(self._masses).mean())
        if len(rest):
            sums[rest] = self._pair_by_pair(rest, bandwidth)
        found = np.empty(count)
        found[self._order] = sums * peak(bandwidth, dim)
        return found

    def _pairs(self, bandwidth: float) -> float:
        return NeighbourIndex(self._points, _REACH * bandwidth).candidates(self._points)

    def _pair_by_pair(self, sites: Array, bandwidth: float) -> Array:
        """A point with no other in reach still has its nearest, so that its sum is not 0 without need."""
        sums, scale = np.zeros(len(sites)), -0.5 / bandwidth**2
        for pairs in NeighbourIndex(self._points, _REACH * bandwidth).pairs(self._points[sites]):
            values = np.exp(scale * pairs.squared) * self._masses[pairs.point] * (sites[pairs.site] != pairs.point)
            sums[pairs.block] = np.bincount(pairs.site - pairs.block.start, values, len(sums[pairs.block]))
        if len(lonely := np.flatnonzero(sums == 0)) and len(self._points) > 1:
            from scipy.spatial import KDTree

            gaps, others = KDTree(self._points).query(self._points[sites[lonely]], [2])
            sums[lonely] = (np.exp(scale * gaps**2) * self._masses[others] * (gaps > 0))[:, 0]
        return sums


def peak(bandwidth: float, dim: int) -> float:
    return (2 * math.pi * bandwidth**2) ** (-dim / 2)


def share_inside(window: Window, points: Array, bandwidth: float) -> Array:
    """How much of the kernel round each point lies in the window."""
    from scipy.special import ndtr

    if isinstance(window, Box):
        share = np.ones(len(points))
        for column, low, high in zip(points.T, window.lower, window.upper):
            near = np.flatnonzero(np.minimum(column - low, high - column) < _REACH * bandwidth)
            share[near] *= ndtr((high - column[near]) / bandwidth) - ndtr((low - column[near]) / bandwidth)
        return share
    grid = _Lattice.grid_round(window, min(bandwidth / _NODES_PER_BANDWIDTH, window.sides.max() / 64))
    if grid.size > _MOST_CELLS:
        return _share_by_circles(window, points, bandwidth)
    spread = math.sqrt((bandwidth / grid.step[0]) ** 2 - 1 / 4)  # a cell and the reading between cells blur it too
    covered = window.cells(grid.edges)[0].reshape(grid.shape[::-1]) / grid.step.prod()
    return _Lattice(grid, points).read(blurred(covered, np.full(2, spread))) * peak(spread, 2)


def _share_by_circles(window: Window, points: Array, bandwidth: float) -> Array:
    """The kernel is a mixture of circles. Those that reach the boundary are integrated over their radius."""
    depth, share = window.boundary_distance(points, 4 * bandwidth), np.ones(len(points))
    near = np.flatnonzero(depth < 4 * bandwidth)
    reaching = np.exp(-0.5 * (depth[near] / bandwidth) ** 2)
    for node, weight in zip(*np.polynomial.legendre.leggauss(_CIRCLES)):
        radii = bandwidth * np.sqrt(-2 * np.log(reaching * (node + 1) / 2))
        share[near] -= reaching * weight / 2 * (1 - 1 / ripley_weights(window, points[near], radii))
    return share
