"""The inhomogeneous G and F (van Lieshout 2011).

Keeping each point with the chance `least` / intensity leaves a pattern of even intensity. These are its G and F,
averaged over all such thinnings: the chance that no point is kept within r is a product over the points there.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array, sort_order
from gibbsglm.geometry.neighbours import NeighbourIndex
from gibbsglm.inference.nearest import Origins, origins_at
from gibbsglm.inference.pair_counts import Points, rings_of

CORRECTIONS = ("border", "periodic", "none")
_SURELY_KEPT = 1e-30  # the chance of being dropped, where it would be 0 and have no logarithm


class ThinnedDistances:
    """As `NearestDistances`, for patterns whose points of each type are thinned to its `least` intensity."""

    def __init__(self, patterns: Sequence[Points], correction: str, least: Sequence[float]) -> None:
        self.patterns, self.correction, self.least = patterns, correction, least

    def from_points(self, first: int, second: int, r: Array) -> Array:
        origins = [origins_at(p.window, p.coords[p.kinds == first], self.correction, r[-1]) for p in self.patterns]
        return self._distribution(origins, second, r, first == second)

    def from_places(self, origins: Sequence[Origins], kind: int, r: Array) -> Array:
        return self._distribution(origins, kind, r, False)

    def _distribution(self, origins: Sequence[Origins], kind: int, r: Array, are_points: bool) -> Array:
        """Of the origins that see as far as r, the mean chance of a kept point within r; NaN where none sees so far."""
        changes, last_at = np.zeros((2, len(r) + 1))
        for points, (places, sight) in zip(self.patterns, origins):
            assert points.inverse is not None
            targets, inverse = points.coords[points.kinds == kind], points.inverse[points.kinds == kind]
            order = sort_order(targets[:, -1])  # neighbours are then close in memory
            own = order if are_points else sort_order(places[:, -1])
            reached = np.searchsorted(r, sight[own], "right")
            last_at += np.bincount(reached, minlength=len(r) + 1)
            logs = np.log((1 - self.least[kind] * inverse[order]).clip(_SURELY_KEPT))
            torus = points.window if self.correction == "periodic" else None
            for pairs in NeighbourIndex(targets[order], r[-1], torus).pairs(places[own]):
                rings = rings_of(r, pairs.squared, np.sqrt(pairs.squared))
                counted = np.flatnonzero((rings < reached[pairs.site]) & ~(are_points & (pairs.site == pairs.point)))
                outward = counted[np.argsort(pairs.site[counted] * len(r) + rings[counted], kind="stable")]
                site = pairs.site[outward]
                gains = _first_kept(site, logs[pairs.point[outward]])
                changes += np.bincount(rings[outward], gains, len(r) + 1) - np.bincount(
                    reached[site], gains, len(r) + 1
                )
        total = np.cumsum(last_at[:0:-1])[::-1]
        shares = np.divide(np.cumsum(changes)[:-1], total, out=np.full(len(r), np.nan), where=total > 0)
        return np.where(shares > 1 - 1e-9, 1.0, shares.clip(0))


def _first_kept(site: Array, logs: Array) -> Array:
    """For points in order of distance from their sites, the chance that each is the first that is kept."""
    before = np.cumsum(logs) - logs
    starts = np.flatnonzero(np.diff(site, prepend=-1))
    before -= np.repeat(before[starts], np.diff(starts, append=len(site)))
    return -np.exp(before) * np.expm1(logs)
