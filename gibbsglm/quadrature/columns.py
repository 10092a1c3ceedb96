"""The columns of a block of the design: a plain array, or with many types a sparse form that they can share.

Each function here takes either form, so nothing above this module needs to know which it holds.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gibbsglm.common import arrays
from gibbsglm.common.arrays import Array, blocks
from gibbsglm.quadrature.shares import Shares

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROWS_AT_ONCE = 2**15
_WIDE = 48  # columns


@dataclass(frozen=True, eq=False)
class SparseColumns:
    """Row i is ``trend[place[i]]`` followed by ``interactions[i]``.

    Attributes
    ----------
    trend : ndarray
        Shaped (places, trend columns).
    place : ndarray
        Shaped (rows,).
    interactions : csr_array
        Shaped (rows, slots). A place has neighbours of few types, and their counts serve new points of every type.
    """

    trend: Array
    place: Array
    interactions: csr_array

    @property
    def split(self) -> int:
        return self.trend.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.place), self.split + self.interactions.shape[1]

    @property
    def every_row(self) -> Array:
        """Their numbers, in the form in which the compiled loops take a choice of rows."""
        return np.arange(len(self.place), dtype=np.uint32)

    @property
    def stored(self) -> tuple[Array, Array, Array]:
        """The arrays of the sparse matrix. Unsigned indices spare the compiled loops a check of their sign."""
        matrix = self.interactions
        return matrix.indptr, matrix.indices.view(f"u{matrix.indices.itemsize}"), matrix.data


Columns: TypeAlias = Array | SparseColumns


def take(columns: Columns, rows: Array) -> Columns:
    """Some rows, by their numbers."""
    if isinstance(columns, SparseColumns):
        return SparseColumns(columns.trend, columns.place[rows], columns.interactions[rows])
    return columns.T.take(rows, axis=1).T


def sampled(table: Array, weights: Array, count: float) -> tuple[Array, Array]:
    """At most about `count` rows, drawn at even steps of their weights; and the weights by which they stand for all."""
    chances = np.minimum(weights * (count / weights.sum()), 1)
    drawn = np.flatnonzero(np.diff(np.rint(np.cumsum(chances)), prepend=0))
    return table.T.take(drawn, axis=1).T, weights[drawn] / chances[drawn]


def dense(columns: Columns) -> Array:
    if isinstance(columns, SparseColumns):
        return np.hstack([columns.trend[columns.place], columns.interactions.toarray()])
    return columns


def widened(columns: Columns, index: Array, width: int) -> Array:
    """The columns in their places among `width` of them."""
    if np.array_equal(index, np.arange(width)):
        return dense(columns)
    whole = np.zeros((columns.shape[0], width), order="F")
    whole[:, index] = dense(columns)
    return whole


def linear(columns: Columns, coefficients: Array) -> Array:
    """``columns @ coefficients``, in which an infinite coefficient of a zero adds nothing."""
    if not isinstance(columns, SparseColumns):
        return arrays.linear(columns, coefficients)
    from gibbsglm.quadrature import sparse_kernels

    total = arrays.linear(columns.trend, coefficients[: columns.split])[columns.place]
    sparse_kernels.add_products(*columns.stored, coefficients[columns.split :].astype(float), total)
    return total


def total(columns: Columns, weights: Array) -> Array:
    """``weights @ columns``."""
    if not isinstance(columns, SparseColumns):
        return weights @ columns
    by_place = np.bincount(columns.place, weights, len(columns.trend))
    return np.concatenate([by_place @ columns.trend, weights @ columns.interactions])


def grouped_totals(columns: Columns, weights: Array, groups: Shares) -> Array:
    """``groups @ (weights[:, None] * columns)``, where `groups` is shaped (groups, rows)."""
    if not isinstance(columns, SparseColumns):
        if columns.shape[1] > _WIDE and columns.flags.f_contiguous:  # SciPy would first copy them all, row by row
            return np.column_stack([groups.matrix @ (weights * column) for column in columns.T])
        return groups @ (weights[:, None] * columns)
    from gibbsglm.quadrature import sparse_kernels

    sums = np.zeros((groups.shape[0], columns.shape[1]))
    membership = groups.by_row.indptr, groups.by_row.indices, groups.by_row.data
    sparse_kernels.add_by_group(*columns.stored, columns.trend, columns.place, weights, *membership, sums)
    return sums


def totals_by_label(columns: Columns, weights: Array, labels: Array, count: int) -> Array:
    """The sums of the weighted rows that share a label, shaped (count, columns)."""
    if not isinstance(columns, SparseColumns):
        return arrays.sum_by(labels, weights[:, None] * columns, count)
    return grouped_totals(columns, weights, Shares.of_labels(labels, count))


def gram(columns: Columns, weights: Array) -> Array:
    """``columns.T @ (weights[:, None] * columns)``."""
    if not isinstance(columns, SparseColumns):
        product = np.zeros((columns.shape[1],) * 2)
        for some in blocks(len(weights), _ROWS_AT_ONCE):
            product += (columns[some].T * weights[some]) @ columns[some]
        return product
    return sparse_moments(columns, columns.every_row, weights)[1]


def sparse_moments(columns: SparseColumns, chosen: Array, weights: Array) -> tuple[Array, Array]:
    """The `total` and the `gram` of the `chosen` rows, which have these weights."""
    from gibbsglm.quadrature import sparse_kernels

    trend, slots = columns.trend, columns.interactions.shape[1]
    masses, by_place, half = np.zeros(len(trend)), np.zeros((len(trend), slots)), np.zeros((slots, slots))
    sparse_kernels.add_squares(*columns.stored, columns.place, chosen, weights, masses, by_place, half)
    within_trend, across = (trend.T * masses) @ trend, trend.T @ by_place
    square = np.block([[within_trend, across], [across.T, half + half.T - np.diag(np.diag(half))]])
    return np.concatenate([masses @ trend, by_place.sum(axis=0)]), square


def extremes(columns: Columns, chosen: Array | None = None) -> tuple[Array, Array]:
    """The least and the greatest value of each column, with 0 counted among them. Sparse rows may be `chosen`."""
    if not isinstance(columns, SparseColumns):
        return columns.min(axis=0, initial=0), columns.max(axis=0, initial=0)
    from gibbsglm.quadrature import sparse_kernels

    low, high = np.zeros((2, columns.interactions.shape[1]))
    sparse_kernels.widen_ranges(*columns.stored, columns.every_row if chosen is None else chosen, low, high)
    trend_low, trend_high = extremes(columns.trend)
    return np.concatenate([trend_low, low]), np.concatenate([trend_high, high])


def with_trend(columns: Columns, split: int, mixing: Array) -> Columns:
    """The columns with their first `split` replaced by those times `mixing`."""
    if isinstance(columns, SparseColumns):
        return SparseColumns(columns.trend @ mixing, columns.place, columns.interactions)
    mixed = np.empty((len(columns), mixing.shape[1] + columns.shape[1] - split), order="F")
    mixed[:, : mixing.shape[1]], mixed[:, mixing.shape[1] :] = columns[:, :split] @ mixing, columns[:, split:]
    return mixed


def times(columns: Columns, matrix: Array, split: int) -> Columns:
    """``columns @ matrix``, whose first `split` columns are a trend. It stays sparse if the two parts do not mix."""
    if not isinstance(columns, SparseColumns):
        return columns @ matrix
    trend, interactions = matrix[: columns.split], matrix[columns.split :]
    if trend[:, split:].any() or interactions[:, :split].any():
        return dense(columns) @ matrix
    kind = type(columns.interactions)
    mapped = compact(kind(columns.interactions @ kind(interactions[:, split:].round(12))))
    return SparseColumns(columns.trend @ trend[:, :split], columns.place, mapped)


def compact(matrix: csr_array) -> csr_array:
    """The same values in the narrowest type that holds them exactly. Counts of neighbours mostly fit in a byte."""
    for narrow in (np.uint8, np.float32):
        with np.errstate(invalid="ignore", over="ignore"):
            values = matrix.data.astype(narrow, copy=False)
        if values is matrix.data or np.array_equal(values, matrix.data):
            return type(matrix)((values, matrix.indices, matrix.indptr), matrix.shape)
    return matrix
