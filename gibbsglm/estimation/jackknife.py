"""The covariance of an estimate from how far it moves when each block, or subject, is left out.

Nothing is refitted. With H the curvature of the whole objective, and U and H_g the score and curvature of block g,
leaving g out moves the estimate by (H - H_g)^-1 U. The covariance is the sum of the squares of these moves.

If blocks are independent and their variances follow their curvatures, the square of a move has the expectation

    V_g = (H - H_g)^-1 - H^-1.

These tell three things. Their evenness gives the degrees of freedom (after Bell and McCaffrey 2002). Their sum exceeds
H^-1, by the jackknife's own excess. And V_g is infinite for a coefficient that only block g informs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.patches import LocalFit, Split

_RIDGES = (1e-10, 1e-8, 1e-6)  # the share of the whole curvature that is left in, so that every inverse exists
_LONE = 1e4  # a variance that grows by this factor without a block has nothing else to rest on
_MOST_KEPT = 2e6  # numbers in all the V_g; beyond that only their diagonals are kept


class Jackknife(NamedTuple):
    """For p coefficients and G blocks.

    Attributes
    ----------
    cov : ndarray, (p, p)
    parts : ndarray, (G + 1, p, p) or (G + 1, p)
        Each V_g, or its diagonal; and last the share of a penalty, which is not estimated from the blocks.
    lone : ndarray, (p,)
        Which coefficients cannot be estimated without some one block. Their entries of `cov` mean nothing.
    complexity : float
        What the composite AIC charges, with the variance of the score taken from the blocks.
    """

    cov: Array
    parts: Array
    lone: Array
    complexity: float


def jackknife(fit: LocalFit, split: Split, labels: Array, unbiased: bool) -> Jackknife:
    """Leave out the patches of each label in turn.

    Independent subjects want the `unbiased` form. Blocks of one window do better with the excess left in, since it
    makes up for the dependence across their sides.
    """
    from scipy.sparse import csr_array

    basis, scores = csr_array(fit.basis), split.scores(labels)
    whole = next(split.curvatures(np.zeros_like(labels))) + fit.penalty
    inverse = _inverse(whole)
    # A split on another quadrature than the fit's has its maximum a small step away.
    step = inverse @ (scores.sum(axis=0) - fit.pull)
    in_full = len(scores) * len(fit.basis) ** 2 <= _MOST_KEPT

    def by_coefficient(matrix: Array) -> Array:
        return basis @ (basis @ matrix).T if in_full else np.sum(basis @ matrix * fit.basis, axis=1)

    prior = inverse @ fit.penalty @ inverse if np.any(fit.penalty) else np.zeros_like(whole)
    moves, parts, expected = np.empty_like(scores), [], prior.copy()
    for block, curvature in enumerate(split.curvatures(labels)):
        scores[block] -= curvature @ step
        without = _inverse_without(whole, curvature)
        moves[block] = without @ scores[block]
        without -= inverse
        expected += without
        parts.append(by_coefficient(without))
    kept = np.array([*parts, by_coefficient(prior)])

    variances = np.diagonal(kept, axis1=1, axis2=2) if in_full else kept
    lone = variances.max(axis=0) > _LONE * np.sum(basis @ inverse * fit.basis, axis=1)
    to_coefficients = basis @ _without_excess(whole, expected) if unbiased else fit.basis
    moved = moves @ to_coefficients.T
    cov = moved.T @ moved  # as in the model's own errors, a penalty counts as a prior
    if prior.any():
        cov += to_coefficients @ prior @ to_coefficients.T
    centred = scores - scores.mean(axis=0)
    complexity = len(scores) / (len(scores) - 1) * np.sum(centred @ inverse * centred)
    return Jackknife((cov + cov.T) / 2, kept, lone, float(complexity))


def _inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, in a third of the time of a general inverse."""
    from scipy.linalg import lapack

    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The curvature is not positive definite.")
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    return lower + np.tril(lower, -1).T


def _inverse_without(whole: Array, part: Array) -> Array:
    """The ridge is a share of the whole, so it leaves alone whatever the other blocks can estimate."""
    for ridge in _RIDGES[:-1]:
        try:
            return _inverse((1 + ridge) * whole - part)
        except np.linalg.LinAlgError:  # rounding was larger than this ridge
            continue
    return _inverse((1 + _RIDGES[-1]) * whole - part)


def _without_excess(whole: Array, expected: Array) -> Array:
    """The matrix T, nearest to the identity, for which T expected T' is the inverse of the whole curvature.

    A factor for each coefficient would do as much for their own variances, but would spoil those of contrasts.
    """
    root = np.linalg.cholesky(whole)
    excess, directions = np.linalg.eigh(root.T @ expected @ root)
    return np.linalg.solve(root.T, directions / np.sqrt(np.maximum(excess, 1))) @ (root @ directions).T
