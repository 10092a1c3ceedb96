"""Saturated interactions, in which a point's neighbours count only up to a limit. Any coefficients are valid."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.terms.base import Statistic
from gibbsglm.terms.crowding import Crowding
from gibbsglm.terms.local import LocalInteraction, TypedLocalInteraction
from gibbsglm.terms.type_pairs import ByPairLike, checked_by_pair, distinct_values, in_type_order


class Geyer(LocalInteraction):
    """Each point contributes gamma to the power of its number of neighbours within `r`, up to `sat` of them.

    Any gamma is valid, and one above 1 gives clusters (Geyer 1999).

    Parameters
    ----------
    r : float
        The interaction radius. The term reaches twice as far.
    sat : float
        The saturation, any positive number.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Geyer(r=0.053, sat=2)", gg.datasets.load("redwood")).fit()
    >>> round(float(res.natural_params["gamma"]))
    2
    """

    by_discs = True

    def __init__(self, r: float, sat: float) -> None:
        self.r, self.sat = checks.positive("The radius r", r), checks.positive("sat", sat)
        self.range, self.radii, self.args = 2 * self.r, (self.r,), (self.r, self.sat)

    @staticmethod
    def change(points: Array, site: Array, args: Array) -> float:
        limit, sat = args[0] * args[0], args[1]
        own, others = 0, 0.0
        for i in range(len(points)):
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            if (x - site[0]) ** 2 + (y - site[1]) ** 2 + (z - site[2]) ** 2 > limit:
                continue
            own += 1
            room = sat + 1  # the point will count itself
            for j in range(len(points)):
                room -= (x - points[j, 0]) ** 2 + (y - points[j, 1]) ** 2 + (z - points[j, 2]) ** 2 <= limit
                if room <= 0:
                    break
            others += min(max(room, 0.0), 1.0)
        return min(sat, own) + others

    def statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        if not (self.by_discs and Crowding.serves(sites)):
            return super().statistic(pattern, sites)
        return Statistic(self._crowding(pattern).statistic(sites), np.zeros(len(sites)))

    def on_cells(self, grid: Grid, pattern: IndexedPattern) -> Statistic | None:
        if not self.by_discs:
            return None
        return Statistic(self._crowding(pattern).on_grid(grid)[:, None], np.broadcast_to(0.0, grid.size))

    def mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        return self._crowding(pattern).mutual(pairs) if self.by_discs else super().mutual(pattern, pairs)

    def acting_pairs(self, pattern: IndexedPattern) -> tuple[Array, Array] | None:
        return self._crowding(pattern).acting_pairs() if self.by_discs else None

    def alike(self, pattern: IndexedPattern) -> Array:
        return self._crowding(pattern).alike

    def _crowding(self, pattern: IndexedPattern) -> Crowding:
        radius, sat = (np.full((1, 1), value, float) for value in self.args[:2])
        return Crowding.of(pattern, radius, sat)


class MultiGeyer(TypedLocalInteraction):
    """`Geyer` with its own gamma[a,b] for each pair of types: above 1 they attract, and below 1 they repel.

    Each point of type a contributes gamma[a,b] to the power of its number of neighbours of type b, up to `sat` of
    them. Any gammas are valid (Rajala, Murrell and Olhede 2018). Add several of these terms for several scales.

    Parameters
    ----------
    r : float, matrix or DataFrame
        One radius, or a symmetric matrix in the order of the types, or a DataFrame labelled by them. NaN switches
        a pair off. The term reaches twice as far as its longest radius.
    sat : float, matrix or DataFrame
        The saturation, in the same forms.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ type + MultiGeyer(r=0.06, sat=2)", gg.datasets.load("amacrine")).fit()
    >>> res.natural_params.filter(like="gamma").round(1).to_dict()
    {'gamma[off,off]': 0.2, 'gamma[off,on]': 0.9, 'gamma[on,on]': 0.3}
    """

    per_pair = by_discs = True

    def __init__(self, r: ByPairLike, sat: ByPairLike) -> None:
        self.r, self.sat = checked_by_pair("r", r), checked_by_pair("sat", sat, "saturation")
        self.radii = distinct_values(self.r)
        self.range, self.symbols = 2 * self.radii[-1], ()

    def prepare(self, types: Sequence[Hashable]) -> None:
        radius, sat = in_type_order("r", self.r, types), in_type_order("sat", self.sat, types)
        off = np.isnan(radius) | np.isnan(sat)
        if off.all():
            raise ValueError(f"In {self}, r or sat is NaN for every pair of the types {list(types)}. Leave it out.")
        self.radius_matrix, self.saturation_matrix = np.where(off, np.nan, radius), np.where(off, np.nanmax(sat), sat)
        self.core_matrix = np.full(off.shape, np.nan)
        self.radii = distinct_values(self.radius_matrix)
        self.range, self.interacting = 2 * self.radii[-1], ~off
        self.args = np.stack([self.radius_matrix * self.radius_matrix, self.saturation_matrix], axis=1).ravel()

    @staticmethod
    def change(points: Array, types: Array, site: Array, kind: int, args: Array, out: Array) -> None:
        count = len(out)
        limits, sats = 2 * count * kind, 2 * count * kind + count  # where this type's rows start in args
        for i in range(len(points)):
            squared = (points[i, 0] - site[0]) ** 2 + (points[i, 1] - site[1]) ** 2 + (points[i, 2] - site[2]) ** 2
            out[types[i]] += squared <= args[limits + types[i]]
        for other in range(count):
            out[other] = min(out[other], args[sats + other])
        for i in range(len(points)):
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            limit, room = args[limits + types[i]], args[sats + types[i]]
            if not (x - site[0]) ** 2 + (y - site[1]) ** 2 + (z - site[2]) ** 2 <= limit:
                continue
            for j in range(len(points)):
                if types[j] == kind and j != i:
                    room -= (x - points[j, 0]) ** 2 + (y - points[j, 1]) ** 2 + (z - points[j, 2]) ** 2 <= limit
                    if room <= 0:
                        break
            out[types[i]] += min(max(room, 0.0), 1.0)

    def own_statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        if not (self.by_discs and Crowding.serves(sites)):
            return super().own_statistic(pattern, sites)
        return Statistic(self._crowding(pattern).statistic(sites), np.zeros(len(sites)))

    def each_type(self, pattern: IndexedPattern, coords: Array, type_count: int) -> Iterator[Statistic]:
        if not self.by_discs:
            return super().each_type(pattern, coords, type_count)
        offset = np.zeros(len(coords))
        return (Statistic(columns, offset) for columns in self._crowding(pattern).each_type(coords))

    def own_mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        return self._crowding(pattern).mutual(pairs) if self.by_discs else super().own_mutual(pattern, pairs)

    def acting_pairs(self, pattern: IndexedPattern) -> tuple[Array, Array] | None:
        return self._crowding(pattern).acting_pairs() if self.by_discs else None

    def alike(self, pattern: IndexedPattern) -> Array:
        return self._crowding(pattern).alike

    def _crowding(self, pattern: IndexedPattern) -> Crowding:
        return Crowding.of(pattern, self.radius_matrix, self.saturation_matrix)
