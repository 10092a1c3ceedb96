"""Which columns of a trend say anything about types, and coefficients in which they are well conditioned.

Whatever is common to all types cancels: the intercept, a plain ``x``, and one of the columns of ``type:x``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import FitError
from gibbsglm.formula.specification import Specification
from gibbsglm.formula.trend import Penalty
from gibbsglm.models.labels.design import Chunk

if TYPE_CHECKING:
    from scipy.sparse import csr_array

CANCELS = 1e-11  # next to its columns, a difference between types that is only rounding
_DEPENDENT = 1e-12  # the share of its sum of squares that a column must keep, after regression on the earlier ones


@dataclass(frozen=True)
class Conditioning:
    """The coefficients that are estimated.

    Attributes
    ----------
    kept : ndarray
        Which coefficients of the specification do not cancel. The others are held at 0.
    transform : sparse matrix, shaped (coefficients, kept coefficients)
        ``theta = transform @ b``. It mixes the columns of the trend, and leaves those of the interactions as they are.
    roughness : list of ndarray
        The matrix of each penalty, for smooths that are measured from the reference type's.
    """

    kept: Array
    transform: csr_array
    roughness: list[Array]


@dataclass
class _Moments:
    """Sums over the rows of a trend.

    Attributes
    ----------
    plain, relative : ndarray, shaped (columns, columns)
        The products of the columns; and the same after the reference type's row is taken from each row.
    filled : ndarray
        How many entries of each column are not 0.
    touches : ndarray, shaped (columns, types)
        Whether a column is other than 0 in some row of a type.
    """

    plain: Array
    relative: Array
    filled: Array
    touches: Array
    is_indicator: Array


def conditioning(spec: Specification, trend_chunks: Sequence[Chunk], reference: int) -> Conditioning:
    """Where a set of columns cancels as a whole, it is that of the `reference` type which goes."""
    from scipy.sparse import block_diag, csr_array, eye_array

    moments = _moments(trend_chunks, spec.split, spec.marks.type_count, reference)
    speaks, roughness = np.diag(moments.relative) > 0, []
    for penalty in spec.penalties:
        matrix, dropped = _relative_smooth(penalty, moments, reference)
        speaks[dropped] = False
        roughness.append(matrix)
    prior, speaking = _prior(spec, roughness, moments), np.flatnonzero(speaks)
    order = speaking[np.lexsort((~moments.is_indicator[speaking], moments.touches[speaking, reference]))]
    _refuse_collinear(spec, moments.plain + prior, order)
    kept = np.sort(order[_independent((moments.relative + prior)[np.ix_(order, order)])])

    mixing = np.zeros((spec.split, len(kept)))
    mixing[kept] = _whitening(
        (moments.plain + prior)[np.ix_(kept, kept)], moments.is_indicator[kept], moments.filled[kept]
    )
    is_kept = np.arange(len(spec)) >= spec.split
    is_kept[kept] = True
    transform = csr_array(block_diag([csr_array(mixing), eye_array(len(spec) - spec.split)]))
    return Conditioning(is_kept, transform, roughness)


def _moments(chunks: Sequence[Chunk], size: int, types: int, reference: int) -> _Moments:
    plain, relative = np.zeros((2, size, size))
    found = _Moments(plain, relative, np.zeros(size), np.zeros((size, types), bool), np.ones(size, bool))
    for chunk in chunks:
        rows, columns, points = chunk.rows, chunk.columns, len(chunk.points)
        of_reference = rows[np.repeat(np.arange(points) * types + reference, types)]
        differences = rows - of_reference
        found.plain[np.ix_(columns, columns)] += (rows.T @ rows).toarray()
        found.relative[np.ix_(columns, columns)] += (differences.T @ differences).toarray()
        found.filled[columns] += np.bincount(rows.indices, minlength=len(columns))
        found.touches[columns[rows.indices], np.repeat(np.arange(points * types) % types, np.diff(rows.indptr))] = True
        found.is_indicator[columns[rows.indices[np.abs(rows.data) != 1]]] = False
    return found


def _relative_smooth(penalty: Penalty, moments: _Moments, reference: int) -> tuple[Array, Array]:
    """The penalty and the dropped columns of a smooth, if every type has its own, so that only their differences count.

    The penalty is the least that any smooth common to all types would leave, so it favours no type as the reference.
    """
    touches, matrix = moments.touches[penalty.columns], penalty.matrix
    if np.any(touches.sum(axis=1) != 1) or np.ptp(touches.sum(axis=0)):
        return matrix, np.empty(0, int)
    rank_in_type = (np.cumsum(touches, axis=0) - 1)[touches]
    common = np.eye(touches[:, 0].sum())[rank_in_type]  # each column adds one spline to every type
    own, relative = (products[penalty.columns, penalty.columns] for products in (moments.plain, moments.relative))
    if np.trace(common.T @ relative @ common) > _DEPENDENT * np.trace(own):
        return matrix, np.empty(0, int)
    lessened = matrix - matrix @ common @ common.T / touches.shape[1]
    return lessened, penalty.columns.start + np.flatnonzero(touches[:, reference])


def _prior(spec: Specification, roughness: Sequence[Array], moments: _Moments) -> Array:
    """A light penalty on each smooth, which decides the splines that have no points under them."""
    prior = np.zeros_like(moments.plain)
    for penalty, matrix in zip(spec.penalties, roughness):
        weight = 1e-3 * np.diag(moments.plain)[penalty.columns].max() / np.abs(matrix).max()
        prior[penalty.columns, penalty.columns] += weight * matrix * (penalty.weight != 0)
    return prior


def _independent(products: Array) -> Array:
    """Which columns are no combination of earlier ones, from their products: a Cholesky factor that skips the rest."""
    scale = np.sqrt(np.diag(products))
    products = products / np.outer(scale, scale)
    factor, independent = np.zeros_like(products), np.zeros(len(products), bool)
    for k in range(len(products)):
        linked = np.flatnonzero(factor[:k, k])  # most pairs of columns never share a row
        rest = products[k, k:] - factor[linked, k] @ factor[linked, k:]
        if rest[0] > _DEPENDENT:
            factor[k, k:], independent[k] = rest / np.sqrt(rest[0]), True
    return independent


def _refuse_collinear(spec: Specification, products: Array, order: Array) -> None:
    """Columns that repeat one another within a type do not cancel: the formula is at fault."""
    repeated = order[~_independent(products[np.ix_(order, order)])]
    if len(repeated):
        raise FitError(
            f"The column {spec.names[repeated[0]]} is collinear with others, so their coefficients cannot be told "
            "apart. Drop one of them. Large coordinates keep their precision in center(x) or poly(x, y, 2)."
        )


def _whitening(products: Array, is_indicator: Array, filled: Array) -> Array:
    """Leave the indicators alone, and make the other columns orthogonal to them and to one another, of size about 1.

    Columns of different types or groups share no rows, so they are not mixed and the rows stay sparse.
    """
    from scipy.linalg import solve_triangular

    order = np.argsort(~is_indicator, kind="stable")
    scale, start = np.sqrt(np.diag(products))[order], int(is_indicator.sum())
    mixing = np.eye(len(order))
    if start < len(order):
        root = np.linalg.cholesky(products[np.ix_(order, order)] / np.outer(scale, scale))
        inverse = solve_triangular(root.T, mixing[:, start:])
        inverse[np.abs(inverse) < 1e-12 * np.abs(inverse).max(axis=0)] = 0
        mixing[:, start:] = inverse / scale[:, None] * np.sqrt(filled[order[start:]])
    back = np.argsort(order)
    return mixing[np.ix_(back, back)]
