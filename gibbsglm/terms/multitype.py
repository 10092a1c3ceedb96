"""Interactions that depend on the types of the two points (Baddeley and Turner 2000, section 8.4)."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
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
