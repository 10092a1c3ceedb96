"""The pseudolikelihood of the types, given all positions: a conditional logit with one choice at each point.

With x(i, k) the row of point i as type k, and p(i, k) that type's share of the summed conditional intensity,

    value     = sum log p(i, its own type)
    score     = sum u(i),  where u(i) = x(i, its own type) - m(i) and m(i) = sum p(i, k) x(i, k)
    curvature = sum p(i, k) x(i, k) x(i, k)' - sum m(i) m(i)'
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.models.labels.design import Chunk

_DENSE = 0.15  # the share of entries that are not 0, above which a dense product is the faster


@dataclass(frozen=True)
class TypeLikelihood:
    """A concave function of `size` coefficients."""

    chunks: Sequence[Chunk]
    size: int

    def value(self, b: Array) -> float:
        return float(sum(log_shares(levels(chunk, b)).ravel()[chunk.observed].sum() for chunk in self.chunks))

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        """The score, and minus its slope."""
        score, curvature = np.zeros(self.size), np.zeros((self.size, self.size))
        for chunk in self.chunks:
            own_score, own_curvature = chunk_derivatives(chunk, b)
            score[chunk.columns] += own_score
            curvature[np.ix_(chunk.columns, chunk.columns)] += own_curvature
        return score, curvature

    def restricted(self, moving: Array, b: Array) -> TypeLikelihood:
        """As a function of the `moving` coefficients alone, with the others held as they are in `b`."""
        from scipy.sparse import csr_array, eye_array

        narrowing, held = csr_array(eye_array(self.size))[:, np.flatnonzero(moving)], np.where(moving, 0, b)
        chunks = [chunk._replace(offset=levels(chunk, held)).mapped(narrowing) for chunk in self.chunks]
        return TypeLikelihood(chunks, int(moving.sum()))


def levels(chunk: Chunk, b: Array) -> Array:
    """The log conditional intensities, shaped (points, types)."""
    return chunk.offset + (chunk.rows @ b[chunk.columns]).reshape(chunk.offset.shape)


def log_shares(levels: Array) -> Array:
    """From log intensities to log probabilities, along the last axis."""
    shifted = levels - levels.max(axis=1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))


def sums_over_types(chunk: Chunk, weights: Array) -> Array:
    """Each point's rows, summed with weights shaped (points, types). The result is shaped (points, columns)."""
    from scipy.sparse import csr_array

    rows, (points, types) = chunk.rows, weights.shape
    values = rows.data * np.repeat(weights.ravel(), np.diff(rows.indptr))
    # The rows of a point are adjacent, so they can be read as one row whose repeated entries add up.
    return csr_array((values, rows.indices, rows.indptr[::types]), (points, rows.shape[1])).toarray()


def residuals(chunk: Chunk, chances: Array) -> Array:
    """Whether each point is of each type, less the probability of that."""
    difference = -chances
    difference[np.arange(len(chances)), chunk.types] += 1
    return difference


def chunk_derivatives(chunk: Chunk, b: Array) -> tuple[Array, Array]:
    """The score and the curvature of one chunk, in its own columns."""
    from scipy.sparse import csr_array

    rows, chances = chunk.rows, np.exp(log_shares(levels(chunk, b)))
    weighted = csr_array(
        (rows.data * np.repeat(chances.ravel(), np.diff(rows.indptr)), rows.indices, rows.indptr), rows.shape
    )
    means = sums_over_types(chunk, chances)
    dense = rows.nnz > _DENSE * rows.shape[0] * rows.shape[1]
    products = rows.toarray().T @ weighted.toarray() if dense else (rows.T @ weighted).toarray()
    return rows.T @ residuals(chunk, chances).ravel(), products - means.T @ means
