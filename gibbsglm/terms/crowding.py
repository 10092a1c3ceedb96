"""The saturated statistics of `Geyer` and `MultiGeyer`, from how many neighbours each data point has.

A new point u of type a adds to the statistic of the types a and b in two ways:

    min(sat, the points of type b near u)  +  the sum, over those points j, of room(n_a(j))

Here n_a(j) counts the points of type a near j, and room(n) = min(sat, n + 1) - min(sat, n) is what one more is worth.
So once the data points' counts are known, a search within r does what the definition needs 2r for.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, classify, ranges
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs, periodic_images, squared_distances
from gibbsglm.terms.type_pairs import NeighboursByType

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TALLY_BITS = 21  # enough for two million points in one disc, whose pairs would be far too many to search
_MOST_KEPT = 5_000_000  # pairs of data points; more than this are found again whenever they are needed


def room(sat: Array | float, count: Array) -> Array:
    """What one more neighbour adds to ``min(sat, count)``."""
    return np.clip(sat - count, 0.0, 1.0)


class _Effects(NamedTuple):
    """Parts of the `first` points' statistics that the `second` points cause. Each array is shaped (parts,)."""

    first: Array
    second: Array
    slot: Array
    amount: Array


class Crowding:
    """A pattern's counts of neighbours by type, and the saturated statistics that follow from them.

    Parameters
    ----------
    radius, sat : ndarray, shaped (types, types)
        The radius is NaN for two types that do not interact. With one row, the points' types are ignored.

    Attributes
    ----------
    counts : ndarray, shaped (points, types)
    """

    def __init__(self, pattern: IndexedPattern, radius: Array, sat: Array) -> None:
        self.pattern, self.limit, self.sat = pattern, radius * radius, sat
        self.type_count, self.reach = len(radius), float(np.nanmax(radius))
        self.types = pattern.types if self.type_count > 1 else np.zeros(len(pattern), np.intp)
        self._one_radius, self._one_sat = bool(np.all(radius == self.reach)), bool(np.all(sat == sat[0, 0]))
        self.counts = np.zeros((len(pattern), self.type_count), np.int32)
        self._kept: list[Pairs] | None = None
        kept, size = [], 0
        for pairs in self._data_pairs():
            self.counts[pairs.block] = self._sum_by_type(pairs)
            size += len(pairs)
            if size <= _MOST_KEPT:
                kept.append(pairs)
        self._kept = kept if size <= _MOST_KEPT else None

    @classmethod
    def of(cls, pattern: IndexedPattern, radius: Array, sat: Array) -> Crowding:
        """The one that the pattern remembers, or a new one."""
        return pattern.remembered(("crowding", radius.tobytes(), sat.tobytes()), lambda: cls(pattern, radius, sat))

    @staticmethod
    def serves(sites: Sites) -> bool:
        """Whether each site sees all the points, or all but one."""
        return sites.before is None and len(sites.omit) <= 1

    def statistic(self, sites: Sites) -> Array:
        """What a new point at each site adds, shaped (sites, types), by the type of the other points."""
        at_data = sites is self.pattern.sites
        kinds = self._kinds(sites)
        columns = np.empty((len(sites), self.type_count))
        for pairs in self._data_pairs() if at_data else self._close_pairs(sites):
            kind = kinds[pairs.site] if self.type_count > 1 else 0
            seen = self._count(pairs.point, kind)
            if at_data:
                seen -= 1
            elif sites.omit:
                seen -= self._is_counted(sites.omit[0][pairs.site], pairs.point, kind)
            others = self._sum_by_type(pairs, room(self._sat(kind, pairs.point), seen))
            own = self.counts[pairs.block] if at_data else self._sum_by_type(pairs)
            columns[pairs.block] = others + np.minimum(own, self.sat[kinds[pairs.block]])
        return columns

    def each_type(self, coords: Array) -> Iterator[csr_array]:
        """`statistic` for a new point of each type in turn, at places that see every point."""
        chunks = self.pattern.pairs(Sites(coords), self.reach)
        near = NeighboursByType(chunks, self.types, (len(coords), self.type_count))
        for kind, (limit, sat) in enumerate(zip(self.limit, self.sat)):
            if kind == 0 or not np.array_equal(limit, self.limit[kind - 1], equal_nan=True):
                by_point, roomy = near.by_point(near.squared <= limit[self.types][near.point]), None
            if roomy is None or not np.array_equal(sat, self.sat[kind - 1]):
                roomy = near.matrix(self._with_room(by_point, sat[0] if self._one_sat else sat[near.kind]))
            # Most points have room for one more of most types, and a rare type finds room everywhere.
            lack = 1 - room(sat[self.types], self.counts[:, kind])
            if len(full := np.flatnonzero(lack)):
                values, pairs = roomy.data.copy(), by_point[full]
                np.subtract.at(values, pairs.indices, np.repeat(lack[full].astype(values.dtype), np.diff(pairs.indptr)))
            yield near.matrix(values) if len(full) else roomy

    def _with_room(self, by_point: csr_array, sat: Array) -> Array:
        """The statistic in each entry if every neighbour had room. Small whole numbers are kept in bytes."""
        own = np.bincount(by_point.indices, minlength=by_point.shape[1])
        values = own + np.minimum(own, sat)
        return values.astype(np.uint8) if values.max(initial=0) < 256 and not np.any(self.sat % 1) else values

    @cached_property
    def alike(self) -> Array:
        """Numbers the points by the room that they have for each type, which is all that a new point sees of them."""
        return classify([room(sat[self.types], count) + 0.0 for sat, count in zip(self.sat, self.counts.T)])[0]

    def on_grid(self, grid: Grid) -> Array:
        """`statistic` at the centres of a grid, for one type, shaped (cells,): integers, if `sat` is whole."""
        points, tallies = self._tallies
        near, sat, mask = grid.near(points, self.reach), self.sat[0, 0], (1 << _TALLY_BITS) - 1
        if sat % 1 == 0 and near.stop - near.start < 2**15:  # two small counts share 32 bits, which halves the work
            sums = grid.sums(points[near], self.reach, (1 + (tallies[near] >> _TALLY_BITS << 16)).astype(np.int32))
            return np.minimum(sums & 0xFFFF, int(min(sat, 0xFFFF))) + (sums >> 16)
        sums = grid.sums(points[near], self.reach, tallies[near])
        total = np.minimum(sums & mask, sat if sat % 1 else int(min(sat, mask)))
        sums >>= _TALLY_BITS
        if sat % 1:
            total += sat % 1 * (sums >> _TALLY_BITS)
            sums &= mask
        total += sums
        return total

    def mutual(self, pairs: Pairs) -> Array:
        """The part of each first point's `statistic` that the second causes, shaped (pairs, types)."""
        keys, amounts = self._mutual_table
        row = keys.get_indexer(pairs.site * len(self.pattern) + pairs.point)
        found = np.flatnonzero(row >= 0)
        columns = np.zeros((len(pairs), self.type_count))
        columns[found] = amounts[row[found]].toarray()
        return columns

    def acting_pairs(self) -> tuple[Array, Array]:
        """The ordered pairs of data points outside which `mutual` is 0."""
        return np.divmod(self._mutual_table[0].to_numpy(), max(len(self.pattern), 1))

    @cached_property
    def _mutual_table(self) -> tuple[pd.Index, csr_array]:
        """A key for each ordered pair that acts, and its row of `mutual`. Among crowded points there are few."""
        from scipy.sparse import csr_array

        none = np.empty(0, np.int64)
        parts = [_Effects(none, none, none, np.empty(0))]
        for pairs in self._data_pairs():
            parts += [self._direct_effects(pairs), self._effects_through_neighbours(pairs)]
        effects = _Effects(*map(np.concatenate, zip(*parts)))
        row, keys = pd.factorize(effects.first * len(self.pattern) + effects.second)
        return pd.Index(keys), csr_array((effects.amount, (row, effects.slot)), (len(keys), self.type_count))

    def _direct_effects(self, pairs: Pairs) -> _Effects:
        """Two close points each count for the other, as far as that one has room."""
        first, second = pairs.site, pairs.point
        a, b = (self.types[first], self.types[second]) if self.type_count > 1 else (0, 0)
        sat = self._sat(a, second)
        amount = room(sat + 1, self._count(first, b)) + room(sat + 1, self._count(second, a))
        acts = np.flatnonzero(amount)
        return _Effects(first[acts], second[acts], self.types[second[acts]], amount[acts])

    def _effects_through_neighbours(self, pairs: Pairs) -> _Effects:
        """Two points of one type compete for the room of a neighbour that they share, if it is only just full."""
        kind = self.types[pairs.point] if self.type_count > 1 else 0
        count, sat = self._count(pairs.site, kind), self._sat(kind, pairs.site)
        just_full = np.flatnonzero((count > np.maximum(sat, 1)) & (count < sat + 2))
        # Sorted by the shared point and then by type, each set of rivals is one run.
        run = pairs.site[just_full] * self.type_count + self.types[pairs.point[just_full]]
        order = np.argsort(run, kind="stable")
        run, just_full = run[order], just_full[order]
        shared, rival, size = pairs.site[just_full], pairs.point[just_full], count[just_full]
        sat = self._sat(self.types[rival], shared)
        amount = room(sat, size - 1) - room(sat, size - 2)
        one, other = np.repeat(np.arange(len(run)), size), ranges(np.searchsorted(run, run), size)
        one, other = one[one != other], other[one != other]
        return _Effects(rival[one], rival[other], self.types[shared[one]], amount[one])

    @cached_property
    def _tallies(self) -> tuple[Array, Array]:
        """The points, with their copies round a torus and sorted for a grid, and an integer for each.

        One sum of the integers counts three things, each in its own bits: all the points, those with room for a whole
        neighbour, and those with room for only the fraction in `sat`.
        """
        points, index = self.pattern.coords, np.arange(len(self.pattern))
        if self.pattern.torus is not None:
            points, index = periodic_images(points, self.pattern.torus, self.reach)
        order = np.argsort(points[:, -1], kind="stable")
        left = room(self.sat[0, 0], self.counts[index[order], 0])
        return points[order], 1 + np.select([left == 1, left > 0], [1 << _TALLY_BITS, 1 << 2 * _TALLY_BITS])

    def _data_pairs(self) -> Iterable[Pairs]:
        return self._close_pairs(self.pattern.sites) if self._kept is None else self._kept

    def _close_pairs(self, sites: Sites) -> Iterator[Pairs]:
        """The pairs within the radius of their two types."""
        kinds = self._kinds(sites)
        for pairs in self.pattern.pairs(sites, self.reach):
            if self._one_radius:
                yield pairs
            else:
                yield pairs.where(pairs.squared <= self.limit[kinds[pairs.site], self.types[pairs.point]])

    def _kinds(self, sites: Sites) -> Array:
        return np.broadcast_to(sites.types if self.type_count > 1 else 0, len(sites))

    def _sum_by_type(self, pairs: Pairs, weights: Array | None = None) -> Array:
        """Sums over the pairs of a chunk, shaped (its sites, types)."""
        cell, size = pairs.site - pairs.block.start, pairs.block.stop - pairs.block.start
        if self.type_count > 1:
            cell = cell * self.type_count + self.types[pairs.point]
        return np.bincount(cell, weights, size * self.type_count).reshape(size, self.type_count)

    def _count(self, point: Array, kind: Array | int) -> Array:
        """How many neighbours of a type each of some points has."""
        return self.counts.take(point * self.type_count + kind if self.type_count > 1 else point)

    def _sat(self, kind: Array | int, point: Array) -> Array | float:
        return self.sat[0, 0] if self._one_sat else self.sat[kind, self.types[point]]

    def _is_counted(self, omitted: Array, point: Array, kind: Array | int) -> Array:
        """Whether each omitted point is among the neighbours of that type which its `point` has counted."""
        counted = self.types[omitted] == kind
        omitted, point, coords = omitted[counted], point[counted], self.pattern.coords
        squared = squared_distances(coords[omitted], coords[point], self.pattern.torus)
        counted[np.flatnonzero(counted)] = squared <= self.limit[self.types[omitted], self.types[point]]
        return counted
