"""The part of `MultiGeyer` between types that a new point sees by itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array, sum_by
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.terms.base import Interaction, Statistic, TermContext
from gibbsglm.terms.multitype import MultiStrauss
from gibbsglm.terms.saturated import MultiGeyer
from gibbsglm.terms.type_pairs import spread

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STEPS = 4  # of a weight in each unit: whole numbers let a sparse design keep its columns in bytes


class OwnCounts(Interaction):
    """For a bound `MultiGeyer`, a site's number of neighbours of each other type, up to the saturation, times a weight.

    It is the change in no total statistic, so it defines no process. It serves as a weight in estimating equations.
    The weight is how many times larger the whole column is, at the points of the site's type in some `patterns`.
    The columns of a type with itself are kept, though 0, so that all types have the same entries in a sparse design.
    """

    typed = by_discs = True
    symmetric = False

    def __init__(self, term: MultiGeyer, patterns: Sequence[IndexedPattern]) -> None:
        self._sat, count = term.saturation_matrix, len(term.saturation_matrix)
        self._counts = MultiStrauss(term.radius_matrix).bind(TermContext([], range(count)))
        self._weights = np.ones((count, count))
        self.symbols, self.radii, self.range = self._counts.symbols, self._counts.radii, self._counts.range
        whole, own = (
            1 + sum(sum_by(one.types, each.own_statistic(one, one.sites).columns, count) for one in patterns)
            for each in (term, self)
        )
        self._weights = np.rint(_STEPS * whole / own) * (1 - np.eye(count))

    def own_columns(self, type_count: int) -> Array:
        return self._counts.own_columns(type_count)

    def own_statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        counts, offset = self._counts.own_statistic(pattern, sites)
        return Statistic(np.minimum(counts, self._sat[sites.types]) * self._weights[sites.types], offset)

    def statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        (own, offset), types = self.own_statistic(pattern, sites), sites.types_of(np.arange(len(sites)))
        return Statistic(spread(own, self.own_columns(len(self._sat)), types, len(self.symbols)), offset)

    def own_mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        counts = pattern.remembered(self, lambda: self._counts.own_statistic(pattern, pattern.sites).columns)
        first, second = pattern.types[pairs.site], pattern.types[pairs.point]
        room = np.clip(self._sat[first, second] + 1 - counts[pairs.site, second], 0, 1)
        return self._counts.own_mutual(pattern, pairs) * (room * self._weights[first, second])[:, None]

    def acting_pairs(self, pattern: IndexedPattern) -> tuple[Array, Array]:
        """None beyond those of its `MultiGeyer`."""
        return np.empty(0, int), np.empty(0, int)

    def alike(self, pattern: IndexedPattern) -> Array:
        return np.zeros(len(pattern), int)

    def each_type(self, pattern: IndexedPattern, coords: Array, type_count: int) -> Iterator[Statistic]:
        from scipy.sparse import csr_array

        radii, offset = self._counts.radius_matrix, np.zeros(len(coords))
        for kind, (radius, sat, weights) in enumerate(zip(radii, self._sat, self._weights)):
            if kind == 0 or not np.array_equal(radius, radii[kind - 1], equal_nan=True):
                counts = _counts_by_type(pattern, coords, radius, self.range)
            values = np.minimum(counts.data, sat[counts.indices]) * weights[counts.indices]
            yield Statistic(csr_array((values, counts.indices, counts.indptr), counts.shape), offset)


def _counts_by_type(pattern: IndexedPattern, coords: Array, radius: Array, reach: float) -> csr_array:
    """Shaped (places, types): the points within the `radius` of their type. The pairs are never all held at once."""
    from scipy.sparse import csr_array, vstack

    parts = [csr_array((0, len(radius)), dtype=np.int32)]
    for pairs in pattern.pairs(Sites(coords), reach):
        close = pairs.where(pairs.squared <= (radius * radius)[pattern.types[pairs.point]])
        entries = (close.site - pairs.block.start).astype(np.int32), pattern.types[close.point].astype(np.int32)
        parts.append(
            csr_array((np.ones(len(close), np.int32), entries), (pairs.block.stop - pairs.block.start, len(radius)))
        )
    return vstack(parts, "csr")
