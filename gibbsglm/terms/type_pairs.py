"""What the terms with a coefficient for each pair of types share: their arguments, columns and sums by type."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.geometry.neighbours import Pairs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ByPairLike: TypeAlias = float | ArrayLike | pd.DataFrame
ByPair: TypeAlias = float | Array | pd.DataFrame


def checked_by_pair(name: str, given: ByPairLike, noun: str = "radius") -> ByPair:
    """One positive number, or a symmetric matrix of them in which NaN switches a pair of types off."""
    if np.ndim(given) == 0:
        return checks.positive(f"The {noun} {name}", given)
    labels = None
    if isinstance(given, pd.DataFrame):
        given = given.rename(index=str, columns=str)
        if sorted(given.index) != sorted(given.columns) or not given.index.is_unique:
            raise ValueError(f"The rows and the columns of {name} must be labelled with the same types, each once.")
        labels = given.index
        given = given[labels].astype("Float64").to_numpy(float, na_value=np.nan)
    matrix: Array = np.ma.array(given, dtype=float, copy=True).filled(np.nan)
    if matrix.ndim != 2 or not np.array_equal(matrix, matrix.T, equal_nan=True):
        raise ValueError(f"{name} must be one {noun}, or a symmetric matrix with a row for each type; got {given!r}.")
    if np.isnan(matrix).all() or np.any(matrix <= 0) or np.isinf(matrix).any():
        raise ValueError(f"Each {noun} in {name} must be positive, or NaN to switch a pair off, and not all NaN.")
    return matrix if labels is None else pd.DataFrame(matrix, labels, labels)


def distinct_values(*given: ByPair | None) -> tuple[float, ...]:
    """The numbers in some arguments, in increasing order."""
    values = np.concatenate([np.ravel(each) for each in given if each is not None])
    return tuple(np.unique(values[~np.isnan(values)]).tolist())


def in_type_order(name: str, given: ByPair | None, types: Sequence[Hashable]) -> Array:
    """An argument as a matrix in the order of the types. One that was not given is NaN throughout."""
    labels = [str(label) for label in types]
    if isinstance(given, pd.DataFrame):
        if lacking := [label for label in labels if label not in given.index]:
            raise ValueError(f"{name} has no row for the types {lacking}; its rows are {list(given.index)}.")
        return given.loc[labels, labels].to_numpy()
    if isinstance(given, np.ndarray) and len(given) != len(types):
        raise ValueError(f"{name} has {len(given)} rows, but the types are {labels}. Give a row for each, in order.")
    return np.full((len(types), len(types)), np.nan if given is None else given)


def pair_columns(types: Sequence[Hashable], interacting: Array) -> tuple[Array, tuple[str, ...], Array]:
    """Give a column to each pair of types that a symmetric matrix marks as `interacting`.

    Returns the two types of each column, shaped (columns, 2); its symbol; and the column of each two types, shaped
    (types, types), which is -1 where they have none.
    """
    type_pairs = np.argwhere(np.triu(interacting))
    column_of = np.full(interacting.shape, -1)
    first, second = type_pairs.T
    column_of[first, second] = column_of[second, first] = np.arange(len(type_pairs))
    return type_pairs, _symbols([(types[a], types[b]) for a, b in type_pairs.tolist()]), column_of


def _symbols(pairs: Sequence[tuple[Hashable, Hashable]]) -> tuple[str, ...]:
    """``gamma[a,b]``, with the labels in quotes only where commas in them would give two pairs one name."""
    plain = [f"gamma[{a},{b}]" for a, b in pairs]
    uses = Counter(plain)
    return tuple(name if uses[name] == 1 else f"gamma[{str(a)!r},{str(b)!r}]" for name, (a, b) in zip(plain, pairs))


def spread(own: Array, columns_of_type: Array, types: Array, width: int) -> Array:
    """Rows that hold their type's own columns, as rows with all `width` columns."""
    full = np.zeros((len(own), width + 1), order="F")  # unused slots, numbered -1, land in the spare column
    np.put_along_axis(full, columns_of_type[types], own, axis=1)
    return full[:, :width]


class NeighboursByType:
    """The data points near some places, ready to be summed by place and type again and again.

    An *entry* is a place and a type that has a point near it. The entries are those of a sparse matrix shaped
    (places, types), in its own order.

    Attributes
    ----------
    point, squared : ndarray, shaped (pairs,)
        The data point of each close pair, and its squared distance from the place.
    place, kind : ndarray, shaped (entries,)
    """

    def __init__(self, chunks: Iterable[Pairs], types: Array, shape: tuple[int, int]) -> None:
        self.shape, self._point_count = shape, len(types)
        type_count, entry_count, none = shape[1], 0, np.empty(0, np.int32)
        parts = [(none, none, none, none, np.empty(0))]
        for pairs in chunks:
            cell = (pairs.site - pairs.block.start) * type_count + types[pairs.point]
            entry_of_cell = np.zeros((pairs.block.stop - pairs.block.start) * type_count, np.int32)
            entry_of_cell[cell] = 1
            present = np.flatnonzero(entry_of_cell)
            entry_of_cell[present] = np.arange(entry_count, entry_count + len(present))
            entry_count += len(present)
            place, kind = np.divmod(present.astype(np.int32), type_count)
            point = pairs.point.astype(np.int32)
            parts.append((place + pairs.block.start, kind, entry_of_cell[cell], point, pairs.squared))
        self.place, self.kind, self._entry, self.point, self.squared = map(np.concatenate, zip(*parts))
        self._starts = np.append(0, np.cumsum(np.bincount(self.place, minlength=shape[0]))).astype(np.int32)

    def by_point(self, chosen: Array) -> csr_array:
        """Which entries each point lies in, through the pairs of a mask. Shaped (points, entries)."""
        from scipy.sparse import csr_array

        point, entry = (self.point, self._entry) if chosen.all() else (self.point[chosen], self._entry[chosen])
        return csr_array((np.ones(len(point), bool), (point, entry)), (self._point_count, len(self.kind)))

    def totals(self, weights: Array) -> Array:
        """The sum of the pairs' weights in each entry."""
        return np.bincount(self._entry, weights, len(self.kind)).astype(float, copy=False)

    def matrix(self, values: Array) -> csr_array:
        """A value for each entry, as a matrix. All such matrices share their ``indices`` and ``indptr``."""
        from scipy.sparse import csr_array

        return csr_array((values, self.kind, self._starts), self.shape, copy=False)
