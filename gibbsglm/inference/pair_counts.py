"""K, L and the pair correlation, for any number of pairs of types from one search for neighbours.

Each is a sum over ordered pairs of points, by distance, divided by an exposure. With a constant intensity a pair counts
for its edge weight. With a varying one that is divided by the intensities at its two points (Baddeley, Møller and
Waagepetersen 2000). Replicates are pooled by adding up their sums, and their exposures.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.edge_weights import ripley_weights, translation_weights
from gibbsglm.geometry.neighbours import NeighbourIndex, Pairs
from gibbsglm.geometry.windows import Box, Window, ball_volume

CORRECTIONS = ("isotropic", "translation", "border", "periodic", "none")
_RINGS, _RINGS_IN_ALL = 4096, 2**20  # narrow rings in which pairs are counted before they are smoothed


class Points(NamedTuple):
    """The points of one pattern that a summary function uses.

    Attributes
    ----------
    kinds : ndarray of int
        The position of each point's type; 0 throughout when the types are pooled.
    inverse : ndarray or None
        One over the intensity at each point, unless that is taken to be constant.
    marks : ndarray or None
        For a function of the marks: each point's measurement, or as an integer its type.
    compiled : bool
        Whether there is so much to do, for this pattern and others like it, that compiled code is worth loading.
    """

    window: Window
    coords: Array
    kinds: Array
    inverse: Array | None
    marks: Array | None = None
    compiled: bool = False


def k_functions(patterns: Sequence[Points], kinds: Array, r: Array, correction: str) -> Array:
    """K at the distances `r`, for each row (from, to) of `kinds`: shape (pairs of types, distances)."""
    sums = np.cumsum(_pooled(_in_rings(points, kinds, r, correction, correction == "border") for points in patterns), 1)
    exposure = _pooled(_exposure(points, kinds, r, correction) for points in patterns)
    return _ratio(sums, exposure, correction)


def pair_correlations(patterns: Sequence[Points], kinds: Array, r: Array, bandwidths: Array, correction: str) -> Array:
    """The pairs near each distance, over the exposed volume near it, both by Epanechnikov's kernel."""
    edges = ring_edges(len(kinds), r[-1] + bandwidths.max())
    middles, volumes = edges[1:] - edges[1] / 2, np.diff(ball_volume(edges, patterns[0].window.dim))
    sums = _pooled(_in_rings(points, kinds, edges[1:], correction) for points in patterns)
    exposure = volumes * _pooled(_exposure(points, kinds, middles, correction) for points in patterns)
    widths = np.maximum(bandwidths, edges[1])  # a kernel narrower than a ring could miss them all
    return _ratio(smoothed(sums, middles, r, widths), smoothed(exposure, middles, r, widths), correction)


def ring_edges(curves: int, reach: float) -> Array:
    return np.linspace(0, reach, int(np.clip(_RINGS_IN_ALL // curves, 512, _RINGS)) + 1)


def rings_of(edges: Array, squared: Array, distance: Array) -> Array:
    """The first edge that each pair does not exceed, with ties decided on squares as everywhere else."""
    limits, step = edges * edges, (edges[-1] - edges[0]) / max(len(edges) - 1, 1)
    if not step or np.abs(np.diff(edges) - step).max() > 1e-9 * step:
        return np.searchsorted(limits, squared)
    # Even steps need no search: the nearest edge is either the one or the one before it.
    nearest = ((distance - edges[0]) / step + 0.5).astype(np.intp).clip(0, len(edges) - 1)
    return nearest + (squared > limits[nearest])


def _pooled(parts: Iterable[Array]) -> Array:
    return functools.reduce(np.add, parts)


def _ratio(sums: Array, exposure: Array, correction: str) -> Array:
    """Without a pair of points to go by, the estimate is that of no neighbours; behind too wide a border, unknown."""
    empty = np.full(sums.shape, np.nan if correction == "border" else 0.0)
    return np.divide(sums.clip(0), exposure, out=empty, where=exposure > 0)


def smoothed(masses: Array, distances: Array, r: Array, bandwidths: Array) -> Array:
    """Each row's sum of mass * (1 - ((r - distance) / bandwidth)²) within a bandwidth of each r.

    The kernel is a quadratic in the distance, so running totals of three moments give every sum at once.
    """
    width = bandwidths[:, None]
    first, last = np.searchsorted(distances, r - width, "right"), np.searchsorted(distances, r + width)
    moments = []
    for power in range(3):
        running = np.zeros((len(masses), len(distances) + 1))
        np.cumsum(masses * distances**power, axis=1, out=running[:, 1:])
        moments.append(np.take_along_axis(running, last, 1) - np.take_along_axis(running, first, 1))
    return moments[0] - (r * r * moments[0] - 2 * r * moments[1] + moments[2]) / width**2


def _exposure(points: Points, kinds: Array, r: Array, correction: str) -> Array:
    """What the sum over pairs is divided by: shape (pairs of types, distances), or one column for all distances."""
    (first, second), area = kinds.T, points.window.area
    counts = np.bincount(points.kinds, minlength=kinds.max() + 1)
    if correction != "border":
        if points.inverse is None:
            return (counts[first] * (counts[second] - (first == second)) / area)[:, None]
        return (area * (counts[first] * counts[second] > 0))[:, None]
    # A point is a centre at just those distances that its own distance to the boundary reaches.
    reached = np.searchsorted(r, points.window.boundary_distance(points.coords, r[-1]), "right")
    size = len(r) + 1
    last_at = np.bincount(points.kinds * size + reached, points.inverse, len(counts) * size).reshape(-1, size)
    centres = np.cumsum(last_at[:, :0:-1], axis=1)[:, ::-1]
    return centres[first] * (counts[second] / area if points.inverse is None else counts[second] > 0)[:, None]


def _in_rings(points: Points, kinds: Array, edges: Array, correction: str, leaving: bool = False) -> Array:
    """`PairSums.in_rings`, by compiled code if that can serve."""
    is_rectangle = isinstance(points.window, Box) and points.window.dim == 2
    # It searches around every point, which is wasteful if only some types are centres.
    if points.compiled and is_rectangle and correction == "isotropic" and set(kinds[:, 0]) == set(kinds[:, 1]):
        from gibbsglm.inference.compiled_sums import isotropic_sums

        (first, second), size = kinds.T, max(kinds.max(), points.kinds.max(initial=0)) + 1
        row = np.full((size, size), len(kinds))  # one more, for the pairs that are not wanted
        row[kinds.min(axis=1), kinds.max(axis=1)] = np.arange(len(kinds))
        row, own = np.minimum(row, row.T), (np.bincount(first, minlength=size) > 0)[points.kinds]
        factors = np.ones(len(own)) if points.inverse is None else points.inverse
        sums = isotropic_sums(
            points.window, points.coords.compress(own, 0), points.kinds[own], factors[own], row, edges
        )
        if sums is not None and np.isfinite(sums).all():
            return sums[row[first, second], :-1] * (1 + (first == second))[:, None]
    return PairSums(points, kinds, edges, correction).in_rings(leaving)


class PairSums:
    """The weights of one pattern's pairs, added up by pair of types and by distance."""

    def __init__(self, points: Points, kinds: Array, edges: Array, correction: str) -> None:
        order = np.argsort(points.coords[:, -1])  # neighbours are then close in memory
        self.window, self.coords, self.kinds = points.window, points.coords[order], points.kinds[order]
        self.inverse = None if points.inverse is None else points.inverse[order]
        self.marks = None if points.marks is None else points.marks[order]
        self.edges, self.correction, self.reach = edges, correction, float(edges[-1])
        size = max(kinds.max(), points.kinds.max(initial=0)) + 1
        wanted = np.zeros((size, size), bool)  # by the type of the centre, and of the other point
        wanted[kinds[:, 0], kinds[:, 1]] = True
        as_centre, as_other = wanted.sum(axis=1) > 0, wanted.sum(axis=0) > 0
        self.centres, self.others = np.flatnonzero(as_centre[self.kinds]), np.flatnonzero(as_other[self.kinds])
        # When the search meets every pair from both ends, each end can bring its own half of a symmetric weight.
        self.both_ends = correction == "isotropic" and np.array_equal(as_centre, as_other)

        # Sums are kept in a row for each ordered pair of types that is needed, and one more for all the rest.
        needed = wanted | wanted.T if self.both_ends else wanted
        self.row = np.where(needed, np.cumsum(needed).reshape(needed.shape) - 1, needed.sum())
        self.wanted, self.shape = kinds, (int(needed.sum()) + 1, len(edges) + 1)
        if correction in ("isotropic", "border"):
            self.depth = self.window.boundary_distance(self.coords, self.reach)

    def of_marks(self, test: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
        """`in_rings` with each pair counted for a symmetric function of its marks, and as it is."""
        assert self.marks is not None
        tested, plain = np.zeros((2, math.prod(self.shape)))
        for pairs, weights, start, rings in self._chunks():
            np.add.at(plain, cells := start + rings, weights)
            np.add.at(tested, cells, weights * test(self.marks[pairs.site], self.marks[pairs.point]))
        return self._wanted(tested), self._wanted(plain)

    def in_rings(self, leaving: bool = False) -> Array:
        """The sums between each edge and the one before it.

        With `leaving`, a pair is taken out again in the ring where its centre falls into the border.
        """
        sums = np.zeros(math.prod(self.shape))
        for pairs, weights, start, rings in self._chunks():
            np.add.at(sums, start + rings, weights)
            if leaving:
                np.subtract.at(sums, start + np.searchsorted(self.edges, self.depth, "right")[pairs.site], weights)
        return self._wanted(sums)

    def _chunks(self) -> Iterator[tuple[Pairs, Array, Array | int, Array]]:
        """Some pairs, their weights, where their rows of the sums start, and their rings."""
        torus = self.window if self.correction == "periodic" else None
        for found in NeighbourIndex(self.coords[self.others], self.reach, torus).pairs(self.coords[self.centres]):
            pairs = Pairs(found.block, self.centres[found.site], self.others[found.point], found.squared)
            weights = self._weights(pairs, distance := np.sqrt(pairs.squared))
            start: Array | int = 0
            if len(self.row) > 1:
                start = self.shape[1] * self.row[self.kinds[pairs.site], self.kinds[pairs.point]]
            yield pairs, weights, start, rings_of(self.edges, pairs.squared, distance)

    def _wanted(self, sums: Array) -> Array:
        table, (first, second) = sums.reshape(self.shape)[:, :-1], self.wanted.T
        own = table[self.row[first, second]]
        return (own + table[self.row[second, first]]) / 2 if self.both_ends else own

    def _weights(self, pairs: Pairs, distance: Array) -> Array:
        weights = (pairs.site != pairs.point).astype(float)
        if self.correction == "border":
            weights *= distance <= self.depth[pairs.site]
        elif self.correction == "translation":
            offsets = self.coords.take(pairs.point, axis=0) - self.coords.take(pairs.site, axis=0)
            weights *= translation_weights(self.window, offsets, self.reach)
        elif self.both_ends:
            weights *= self._ripley(pairs.site, distance)
        elif self.correction == "isotropic":
            weights *= (self._ripley(pairs.site, distance) + self._ripley(pairs.point, distance)) / 2
        if not np.isfinite(weights).all():
            raise ValueError(
                f"The {self.correction} weight of a pair {distance[~np.isfinite(weights)].min():.4g} apart is "
                "infinite: the window is too small for such distances. Use a shorter r, or another correction."
            )
        return weights if self.inverse is None else weights * self.inverse[pairs.site] * self.inverse[pairs.point]

    def _ripley(self, centres: Array, distance: Array) -> Array:
        weights, crossing = np.ones(len(distance)), np.flatnonzero(distance > self.depth.clip(0)[centres])
        if len(crossing):
            weights[crossing] = ripley_weights(self.window, self.coords[centres[crossing]], distance[crossing])
        return weights
