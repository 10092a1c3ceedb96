"""G, F and J: the distance to the nearest point, from a point and from any place.

The boundary censors that distance, since a nearer point may lie beyond it (Baddeley and Gill 1997).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, quasi_random
from gibbsglm.geometry.windows import Window, ball_volume
from gibbsglm.inference.pair_counts import Points

if TYPE_CHECKING:
    from scipy.spatial import KDTree

CORRECTIONS = ("kaplan-meier", "border", "periodic", "none")
_LEAST_PLACES, _PLACES_PER_POINT, _MOST_TRIES = 128**2, 4, 2**22


class Origins(NamedTuple):
    """Places from which distances are measured, and how far each can see: infinite where nothing is censored."""

    coords: Array
    sight: Array


def origins_at(window: Window, coords: Array, correction: str, reach: float) -> Origins:
    censored = correction in ("kaplan-meier", "border")
    return Origins(coords, window.boundary_distance(coords, reach) if censored else np.full(len(coords), np.inf))


def spread_origins(windows: Sequence[Window], points: int, correction: str, reach: float) -> list[Origins]:
    """Places spread evenly over all the windows. Unlike a grid's, they cannot fall in step with a lattice of points."""
    density = max(_LEAST_PLACES, _PLACES_PER_POINT * points) / sum(window.area for window in windows)
    found = []
    for window in windows:
        tries = min(math.ceil(density * np.prod(window.sides)), _MOST_TRIES)
        places = window.lower + window.sides * quasi_random(tries, window.dim)
        found.append(origins_at(window, places[window.contains(places)], correction, reach))
    return found


class NearestDistances:
    """The distributions of nearest distances in some patterns, pooled over them, up to the distance `reach`."""

    def __init__(self, patterns: Sequence[Points], correction: str, reach: float) -> None:
        self.patterns, self.correction, self.reach = patterns, correction, reach
        self._points = [origins_at(points.window, points.coords, correction, reach) for points in patterns]
        self._trees: dict[tuple[int, int], KDTree] = {}

    def from_points(self, first: int, second: int, r: Array) -> Array:
        """G: from the points of one type to the nearest other point of a type."""
        masks = [points.kinds == first for points in self.patterns]
        origins = [Origins(each.coords[own], each.sight[own]) for each, own in zip(self._points, masks)]
        return self._distribution(origins, second, r, rank=1 + (first == second))

    def from_places(self, origins: Sequence[Origins], kind: int, r: Array) -> Array:
        """F: from places that are spread over the windows to the nearest point of a type."""
        return self._distribution(origins, kind, r, rank=1)

    def _distribution(self, origins: Sequence[Origins], kind: int, r: Array, rank: int) -> Array:
        distance = np.concatenate([self._nearest(k, kind, own.coords, rank) for k, own in enumerate(origins)])
        sight = np.concatenate([own.sight for own in origins])
        return (_reduced_sample if self.correction == "border" else _kaplan_meier)(distance, sight, r)

    def _nearest(self, position: int, kind: int, places: Array, rank: int) -> Array:
        from scipy.spatial import KDTree

        points, periodic = self.patterns[position], self.correction == "periodic"

        def placed(coords: Array) -> Array:
            return np.clip(coords - points.window.lower, 0, None) % points.window.sides if periodic else coords

        if (position, kind) not in self._trees:
            box = points.window.sides if periodic else None
            self._trees[position, kind] = KDTree(placed(points.coords[points.kinds == kind]), boxsize=box)
        return self._trees[position, kind].query(placed(places), k=[rank], distance_upper_bound=1.001 * self.reach)[0][
            :, 0
        ]


def survival_steps(distance: Array, sight: Array) -> tuple[Array, Array]:
    """Kaplan and Meier's estimate: the censored distances in order, and the survival at 0 and after each of them."""
    time, seen = np.minimum(distance, sight), distance <= sight
    order = np.lexsort((~seen, time))
    return time[order], np.r_[1, np.cumprod(1 - seen[order] / np.arange(len(time), 0, -1))]


def _kaplan_meier(distance: Array, sight: Array, r: Array) -> Array:
    steps, survival = survival_steps(distance, sight)
    return 1 - survival[np.searchsorted(steps, r, "right")]


def _reduced_sample(distance: Array, sight: Array, r: Array) -> Array:
    """Of the origins that see as far as r, the share with a point within r; NaN where none sees so far."""
    seen = distance <= sight
    hits = np.searchsorted(np.sort(distance[seen]), r, "right") - np.searchsorted(np.sort(sight[seen]), r)
    total = len(sight) - np.searchsorted(np.sort(sight), r)
    return np.divide(hits, total, out=np.full(len(r), np.nan), where=total > 0)


def j_ratio(g: Array, f: Array) -> Array:
    """Van Lieshout and Baddeley's (1 - G) / (1 - F), which is unknown once every place has a point within r."""
    return np.divide(1 - g, 1 - f, out=np.full(len(f), np.nan), where=f < 1)


def without_interaction(patterns: Sequence[Points], first: int | None, second: int, r: Array) -> Array:
    """G of Poisson patterns with these intensities, or F if there is no `first` type.

    The estimates pool the origins of all the patterns, so each pattern counts for its share of those.
    """
    shares = np.array([p.window.area if first is None else np.sum(p.kinds == first) for p in patterns])
    densities = np.array([np.sum(p.kinds == second) / p.window.area for p in patterns])
    return shares @ -np.expm1(-np.outer(densities, ball_volume(r, patterns[0].window.dim))) / max(shares.sum(), 1e-300)
