"""Interactions that depend on the types of the two points (Baddeley and Turner 2000, section 8.4)."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.terms.base import Statistic, TermContext
from gibbsglm.terms.pairwise import PairInteraction


def _checked_radii(name: str, given: Any) -> Any:
    if np.ndim(given) == 0:
        return checks.positive(f"The radius {name}", given)
    labelled = isinstance(given, pd.DataFrame)
    if labelled and (sorted(map(str, given.index)) != sorted(map(str, given.columns)) or not given.index.is_unique):
        raise ValueError(f"The rows and the columns of {name} must be labelled with the same types, each once.")
    if labelled:
        given = given.rename(index=str, columns=str)
        given = given[given.index].astype("Float64")
    matrix = given.to_numpy(float, na_value=np.nan) if labelled else np.array(given, float)
    if matrix.ndim != 2 or not np.array_equal(matrix, matrix.T, equal_nan=True):
        raise ValueError(f"{name} must be one radius, or a symmetric matrix with a row for each type; got {given!r}.")
    if np.isnan(matrix).all() or np.any(matrix <= 0) or np.isinf(matrix).any():
        raise ValueError(f"The radii in {name} must be positive, or NaN to switch a pair off, and not all NaN.")
    return pd.DataFrame(matrix, given.index, given.index) if labelled else matrix


def _by_type(name: str, given: Any, types: Sequence[Any]) -> Array:
    """Radii as a matrix in the order of the types."""
    labels = [str(label) for label in types]
    if isinstance(given, pd.DataFrame):
        if lacking := [label for label in labels if label not in given.index]:
            raise ValueError(f"{name} has no row for the types {lacking}; its rows are {list(given.index)}.")
        return given.loc[labels, labels].to_numpy()
    if np.ndim(given) == 2 and len(given) != len(types):
        raise ValueError(f"{name} has {len(given)} rows, but the types are {labels}. Give a row for each, in order.")
    return np.full((len(types), len(types)), np.nan if given is None else given)


class MultiType(PairInteraction):
    """A Strauss radius and a hard core for each pair of types, either of which may be absent."""

    stepped = typed = True
    r: Any = None
    h: Any = None

    def __init__(self) -> None:
        given = np.concatenate([np.ravel(radii) for radii in (self.r, self.h) if radii is not None])
        self.range, self.radii = float(np.nanmax(given)), tuple(np.unique(given[~np.isnan(given)]).tolist())
        self.symbols = ()

    def bind(self, context: TermContext) -> Self:
        if context.types is None:
            raise ValueError(
                f"{self} needs points with types. Name the column that holds them, as in marks='species'; "
                "floats are read as measurements, so convert those with .astype('category'). "
                "For a GibbsProcess, list them: marks={'species': ['a', 'b']}."
            )
        term, types = copy.copy(self), context.types
        term._radius, term._core = _by_type("r", self.r, types), _by_type("h", self.h, types)
        if np.any(term._core >= term._radius):
            raise ValueError(f"In {self}, each hard core h must be less than the radius r of the same pair of types.")
        term.type_pairs = np.argwhere(np.triu(~np.isnan(term._radius)))
        term.symbols = tuple(f"gamma[{types[a]},{types[b]}]" for a, b in term.type_pairs)
        term._column = np.zeros(term._radius.shape, np.intp)
        for column, (a, b) in enumerate(term.type_pairs):
            term._column[a, b] = term._column[b, a] = column
        return term

    _radius: Array
    _core: Array
    _column: Array
    type_pairs: Array

    def typed_potential(self, distance: Array, first: Any, second: Any) -> Statistic:
        close = np.flatnonzero(distance <= self._radius[first, second])
        columns = np.zeros((len(distance), len(self.symbols)), order="F")
        columns[close, np.broadcast_to(self._column[first, second], len(distance))[close]] = 1
        return Statistic(columns, np.where(distance <= self._core[first, second], -np.inf, 0.0))

    def log_interaction(self, coefficients: Array, distance: Array, first: Any = 0, second: Any = 0) -> Array:
        close = distance <= self._radius[first, second]
        gammas = np.append(coefficients, 0.0)[np.where(close, self._column[first, second], -1)]
        return np.where(distance <= self._core[first, second], -np.inf, gammas)

    def own_columns(self, type_count: int) -> Array:
        """Slot b of a point of type a holds gamma[a,b]."""
        return np.where(np.isnan(self._radius), -1, self._column)

    def own_statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        count = len(self._radius)
        columns, offset = np.zeros((len(sites), count)), np.zeros(len(sites))
        for pairs in pattern.pairs(sites, self.range):
            added, forbidden = self._pair_effects(pattern, sites, pairs)
            block, other = pairs.block, pattern.types[pairs.point]
            slot = (pairs.site - block.start) * count + other
            columns[block] = np.bincount(slot, added, (block.stop - block.start) * count).reshape(-1, count)
            offset[pairs.site[forbidden]] = -np.inf
        return Statistic(columns, offset)

    def own_mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        columns = np.zeros((len(pairs), len(self._radius)))
        near = np.flatnonzero(pairs.squared <= self.range * self.range)
        pairs = pairs.where(pairs.squared <= self.range * self.range)
        columns[near, pattern.types[pairs.point]] = self._pair_effects(pattern, pattern.sites, pairs)[0]
        return columns

    def _pair_effects(self, pattern: IndexedPattern, sites: Sites, pairs: Pairs) -> tuple[Array, Array]:
        """What each pair adds to the column of its two types, and whether it breaks their hard core."""
        types = sites.types_of(pairs.site), pattern.types[pairs.point]
        close, forbidden = (pairs.squared <= (radii * radii)[types] for radii in (self._radius, self._core))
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

    def __init__(self, r: Any) -> None:
        self.r = _checked_radii("r", r)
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

    def __init__(self, h: Any) -> None:
        self.h = _checked_radii("h", h)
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

    def __init__(self, r: Any, h: Any) -> None:
        self.r, self.h = _checked_radii("r", r), _checked_radii("h", h)
        super().__init__()
