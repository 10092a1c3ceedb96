"""The inhomogeneous G and F (van Lieshout 2011).

Keeping each point with the chance `least` / intensity leaves a pattern of even intensity. These are its G and F,
averaged over all such thinnings: the chance that no point is kept within r is a product over the points there.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array, sort_order
from gibbsglm.geometry.neighbours import NeighbourIndex
from gibbsglm.geometry.windows import Window
from gibbsglm.inference.nearest import Origins, origins_at
from gibbsglm.inference.pair_counts import Points, rings_of

CORRECTIONS = ("border", "periodic", "none")
_SURELY_KEPT = 1e-30  # the chance of being dropped, where it would be 0 and have no logarithm


class ThinnedDistances:
    """As `NearestDistances`, for patterns whose points of each type are thinned to its `least` intensity."""

    def __init__(self, patterns: Sequence[Points], correction: str, least: Sequence[float]) -> None:
        self.patterns, self.correction, self.least = patterns, correction, least

    def from_points(self, first: int, second: int, r: Array) -> Array:
        origins = [
            origins_at(p.window, p.coords.compress(p.kinds == first, 0), self.correction, r[-1]) for p in self.patterns
        ]
        return self._distribution(origins, second, r, first == second)

    def from_places(self, origins: Sequence[Origins], kind: int, r: Array) -> Array:
        return self._distribution(origins, kind, r, False)

    def _distribution(self, origins: Sequence[Origins], kind: int, r: Array, are_points: bool) -> Array:
        """Of the origins that see as far as r, the mean chance of a kept point within r; NaN where none sees so far."""
        hits, total = np.zeros((2, len(r)))
        for points, (places, sight) in zip(self.patterns, origins):
            assert points.inverse is not None
            own, reached = points.kinds == kind, np.full(len(sight), len(r))
            reached[sight < r[-1]] = np.searchsorted(r, sight[sight < r[-1]], "right")
            seeing = np.cumsum(np.bincount(reached, minlength=len(r) + 1)[:0:-1])[::-1]
            targets, dropped = points.coords.compress(own, 0), 1 - self.least[kind] * points.inverse[own]
            search = targets, dropped.clip(_SURELY_KEPT), None if are_points else places, reached, r
            misses, torus = None, points.window if self.correction == "periodic" else None
            if points.compiled and points.window.dim == 2 and torus is None:
                from gibbsglm.inference.compiled_sums import none_kept

                misses = none_kept(points.window, *search)
            hits += _some_kept(torus, *search) if misses is None else seeing - misses
            total += seeing
        shares = np.divide(hits, total, out=np.full(len(r), np.nan), where=total > 0)
        return np.where(shares > 1 - 1e-9, 1.0, shares.clip(0))


def _some_kept(
    torus: Window | None, points: Array, dropped: Array, places: Array | None, reached: Array, r: Array
) -> Array:
    """For each r, the sum over some places of the chance that not all the points within r are `dropped`.

    A place counts only for the first `reached` distances. Without places, each point is one, and leaves itself out.
    """
    order, same = sort_order(points[:, -1]), places is None  # neighbours are then close in memory
    own, sites = (order, points) if places is None else (sort_order(places[:, -1]), places)
    logs, reached, changes = np.log(dropped[order]), reached[own], np.zeros(len(r) + 1)
    for pairs in NeighbourIndex(points[order], r[-1], torus).pairs(sites[own]):
        rings = rings_of(r, pairs.squared, np.sqrt(pairs.squared))
        counted = np.flatnonzero((rings < reached[pairs.site]) & ~(same & (pairs.site == pairs.point)))
        outward = counted[np.argsort(pairs.site[counted] * len(r) + rings[counted], kind="stable")]
        site = pairs.site[outward]
        gains = _first_kept(site, logs[pairs.point[outward]])
        changes += np.bincount(rings[outward], gains, len(r) + 1) - np.bincount(reached[site], gains, len(r) + 1)
    return np.cumsum(changes)[:-1]


def _first_kept(site: Array, logs: Array) -> Array:
    """For points in order of distance from their sites, the chance that each is the first that is kept."""
    before = np.cumsum(logs) - logs
    starts = np.flatnonzero(np.diff(site, prepend=-1))
    before -= np.repeat(before[starts], np.diff(starts, append=len(site)))
    return -np.exp(before) * np.expm1(logs)
