"""Interactions that depend on the types of the two points (Baddeley and Turner 2000, section 8.4)."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.indexed_pattern import PAIR_WEIGHTS, IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.terms.base import Statistic, TermContext, Types
from gibbsglm.terms.pairwise import PairInteraction
from gibbsglm.terms.type_pairs import (
    ByPair,
    ByPairLike,
    NeighboursByType,
    checked_by_pair,
    distinct_values,
    in_type_order,
    pair_columns,
    spread,
)


class MultiType(PairInteraction):
    """A Strauss radius and a hard core for each pair of types, either of which may be absent.

    Attributes
    ----------
    radius_matrix, core_matrix, saturation_matrix : ndarray, shaped (types, types)
        Once the term is bound. NaN stands for no radius or no core, and every saturation is infinite.
    type_pairs : ndarray, shaped (columns, 2)
        The two types of each coefficient.
    """

    stepped = typed = True
    r: ByPair | None = None
    h: ByPair | None = None

    def __init__(self) -> None:
        self.radii = distinct_values(self.r, self.h)
        self.range, self.symbols = self.radii[-1], ()

    def bind(self, context: TermContext) -> Self:
        term, types = copy.copy(self), self._require_types(context)
        term.radius_matrix, term.core_matrix = in_type_order("r", self.r, types), in_type_order("h", self.h, types)
        if np.any(term.core_matrix >= term.radius_matrix):
            raise ValueError(f"In {self}, each hard core h must be less than the radius r of the same pair of types.")
        term.saturation_matrix = np.full(term.radius_matrix.shape, np.inf)
        term.type_pairs, term.symbols, term._column = pair_columns(types, ~np.isnan(term.radius_matrix))
        return term

    radius_matrix: Array
    core_matrix: Array
    saturation_matrix: Array
    _column: Array
    type_pairs: Array

    def typed_potential(self, distance: Array, first: Types, second: Types) -> Statistic:
        close = np.flatnonzero(distance <= self.radius_matrix[first, second])
        columns = np.zeros((len(distance), len(self.symbols)), order="F")
        columns[close, np.broadcast_to(self._column[first, second], len(distance))[close]] = 1
        return Statistic(columns, np.where(distance <= self.core_matrix[first, second], -np.inf, 0.0))

    def log_interaction(self, coefficients: Array, distance: Array, first: Types = 0, second: Types = 0) -> Array:
        close = distance <= self.radius_matrix[first, second]
        gammas = np.append(coefficients, 0.0)[np.where(close, self._column[first, second], -1)]
        return np.where(distance <= self.core_matrix[first, second], -np.inf, gammas)

    def own_columns(self, type_count: int) -> Array:
        """Slot b of a point of type a holds gamma[a,b]."""
        return self._column.copy()

    def statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        own, offset = self.own_statistic(pattern, sites)
        return Statistic(spread(own, self._column, sites.types_of(np.arange(len(sites))), len(self.symbols)), offset)

    def own_statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        count = len(self.radius_matrix)
        columns, offset = np.zeros((len(sites), count)), np.zeros(len(sites))
        for pairs in pattern.pairs(sites, self.range):
            added, forbidden = self._pair_effects(pattern, sites, pairs)
            block, other = pairs.block, pattern.types[pairs.point]
            slot = (pairs.site - block.start) * count + other
            columns[block] = np.bincount(slot, added, (block.stop - block.start) * count).reshape(-1, count)
            offset[pairs.site[forbidden]] = -np.inf
        return Statistic(columns, offset)

    def each_type(self, pattern: IndexedPattern, coords: Array, type_count: int) -> Iterator[Statistic]:
        """One search serves all the types, and those with the same radii share their columns."""
        sites = Sites(coords)
        chunks = list(pattern.pairs(sites, self.range))
        near = NeighboursByType(chunks, pattern.types, (len(coords), type_count))
        place, other = np.concatenate([np.empty(0, int), *(pairs.site for pairs in chunks)]), pattern.types[near.point]
        weights: Array | float = 1.0
        if pattern.edge in PAIR_WEIGHTS and chunks:
            weights = np.concatenate([pattern.weights(sites, pairs, self.range) for pairs in chunks])
        del chunks
        for kind, (radius, core) in enumerate(zip(self.radius_matrix, self.core_matrix)):
            if kind == 0 or not np.array_equal(radius, self.radius_matrix[kind - 1], equal_nan=True):
                columns = near.matrix(near.totals((near.squared <= (radius * radius)[other]) * weights))
            if kind == 0 or not np.array_equal(core, self.core_matrix[kind - 1], equal_nan=True):
                offset = np.zeros(len(coords))
                offset[place[near.squared <= (core * core)[other]]] = -np.inf
            yield Statistic(columns, offset)

    def own_mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        columns = np.zeros((len(pairs), len(self.radius_matrix)))
        near = np.flatnonzero(pairs.squared <= self.range * self.range)
        pairs = pairs.where(pairs.squared <= self.range * self.range)
        columns[near, pattern.types[pairs.point]] = self._pair_effects(pattern, pattern.sites, pairs)[0]
        return columns

    def _pair_effects(self, pattern: IndexedPattern, sites: Sites, pairs: Pairs) -> tuple[Array, Array]:
        """What each pair adds to the column of its two types, and whether it breaks their hard core."""
        types = sites.types_of(pairs.site), pattern.types[pairs.point]
        close, forbidden = (pairs.squared <= (radii * radii)[types] for radii in (self.radius_matrix, self.core_matrix))
        weights = pattern.weights(sites, pairs, self.range)
        return close * (1.0 if weights is None else weights), forbidden

    def bounds(self, packed: Array) -> tuple[Array, Array]:
        # Attraction is bounded as soon as one of the two types cannot pile up.
        return np.full(len(self.symbols), -np.inf), np.where(packed[self.type_pairs].any(axis=1), np.inf, 0.0)


class MultiStrauss(MultiType):
    """A Strauss interaction with its own gamma[a,b] for each pair of types.

    Parameters
    ----------
    r : float, matrix or DataFrame
        One radius, or a symmetric matrix in the order of the types, or a DataFrame labelled by them. NaN switches
        a pair off.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ type + MultiStrauss(r=0.06)", gg.datasets.load("amacrine")).fit()
    >>> res.natural_params.filter(like="gamma").round(1).to_dict()
    {'gamma[off,off]': 0.1, 'gamma[off,on]': 0.8, 'gamma[on,on]': 0.1}
    """

    def __init__(self, r: ByPairLike) -> None:
        self.r = checked_by_pair("r", r)
        super().__init__()


class MultiHard(MultiType):
    """A hard core for each pair of types.

    Parameters
    ----------
    h : float, matrix or DataFrame
        In the forms that `MultiStrauss` takes.

    Examples
    --------
    >>> import numpy as np, gibbsglm as gg
    >>> h = [[0.02, np.nan], [np.nan, 0.02]]
    >>> gg.ppm("~ type + MultiHard(h)", gg.datasets.load("amacrine")).fit().params.index.tolist()
    ['Intercept', 'type[T.on]']
    """

    def __init__(self, h: ByPairLike) -> None:
        self.h = checked_by_pair("h", h)
        super().__init__()


class MultiStraussHard(MultiType):
    """`MultiStrauss` outside `MultiHard`. A pair may attract when either of its types has a hard core with itself.

    Parameters
    ----------
    r, h : float, matrix or DataFrame
        In the forms that `MultiStrauss` takes.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ type + MultiStraussHard(r=45, h=2)", gg.datasets.load("ants")).fit()
    >>> len(res.params)
    5
    """

    def __init__(self, r: ByPairLike, h: ByPairLike) -> None:
        self.r, self.h = checked_by_pair("r", r), checked_by_pair("h", h)
        super().__init__()
