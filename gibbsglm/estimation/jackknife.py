"""The covariance of an estimate from how far it moves when each block, or subject, is left out.

Nothing is refitted. In directions in which the curvature of the whole objective is 1, let U and H be the score and the
curvature of a block. Leaving the block out moves the estimate by U / (1 - H), and the covariance is the sum of the
squares of these moves. If blocks are independent and their variances follow their curvatures, a square has the
expectation H / (1 - H), so the sum is too large. That suits blocks of one window, where it makes up for the dependence
across their sides. Subjects are independent, and get U / root(1 - H), which has no excess (Bell and McCaffrey 2002).

Where H is 1, the block alone informs a direction, and no spread can be seen along it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.contrasts import Detail, balance_of, balanced, precise_root
from gibbsglm.estimation.patches import LocalFit, Split, whitening

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_KEPT = 4e6  # numbers in a matrix for each block; beyond that only their diagonals are kept
_MOST_HELD = 2**26  # numbers in the curvatures of all blocks; beyond that their sum takes a pass of its own
_NOTHING = 1e-8  # a share of the information that is only rounding
_MOSTLY = 0.7  # a direction is lone if one block has it to itself in more than this share of the partitions
_RIDGES = (1e-10, 1e-8, 1e-6)  # the share of the whole curvature that is left in, so that every inverse exists
_LONE = 1e5  # with such a ridge, a variance that grows by this factor without a block has nothing else to rest on


class Jackknife(NamedTuple):
    """For p coefficients.

    Attributes
    ----------
    cov : ndarray, (p, p)
    df, parts, detail
        As in `Uncertainty`.
    balance : ndarray, (p,)
        How evenly the blocks hold each coefficient's points, next to what the model expects: 1 if just as evenly.
    lone : ndarray, (p, directions)
        Moves of the coefficients that rest on a single block, each as long as the model's standard error. `cov` means
        nothing for a contrast that they change.
    complexity : float
        What the composite AIC charges, with the variance of the score taken from the blocks.
    """

    cov: Array
    df: Array | float
    parts: Array
    detail: Detail
    balance: Array
    lone: Array
    complexity: float


def jackknife(fit: LocalFit, split: Split, partitions: Array, unbiased: bool) -> Jackknife:
    """Leave out the patches of each label in turn, and average over the rows of `partitions`.

    Each row is numbered from 0 without gaps. The `unbiased` form is for subjects, and takes one row.
    """
    count = len(partitions)
    if count == 1 and (partitions.max() + 1) * max(fit.basis.shape) ** 2 > MOST_KEPT:
        return _by_diagonals(fit, split, partitions[0], unbiased)
    pieces, blocks = _pieces(partitions)
    scores, curvatures = split.scores(pieces), np.array(list(split.curvatures(pieces)))
    root = whitening(curvatures.sum(axis=0) + fit.penalty)
    basis, size = fit.basis @ root, len(root)

    def by_block(squares: Array) -> Array:
        return (blocks @ (root.T @ squares @ root).reshape(len(squares), -1)).reshape(-1, size, size)

    penalty = root.T @ (fit.penalty + np.zeros_like(root)) @ root
    own, points = by_block(curvatures), by_block(np.array(list(split.point_squares(pieces))))
    # A split on another quadrature than the fit's has its maximum a small step away.
    scores = blocks @ scores @ root - own @ ((scores.sum(axis=0) - fit.pull) @ root)

    shares, ways = np.linalg.eigh(own)
    alone = shares > 1 - _NOTHING
    stretch = np.where(alone, 0, np.maximum(1 - shares, _NOTHING) ** (-0.5 if unbiased else -1))
    lone, missing = _lone(ways.mT[alone], count)
    basis_of_moves = basis @ missing

    def each(factors: Array, left: Array) -> Array:
        return left @ (ways * factors[:, None, :]) @ ways.mT

    steps = (each(stretch, missing) @ scores[..., None])[..., 0]
    moves = steps @ basis.T
    prior = basis @ penalty @ basis.T  # as in the model's own errors, a penalty counts as a prior
    cov = moves.T @ moves / count + prior
    expected = each(stretch**2 * shares * (1 - shares) / count, basis_of_moves) @ basis_of_moves.T
    parts, held = (np.concatenate([own, prior[None]]) for own in (expected, basis @ points @ basis.T / count))
    detail = Detail(
        held,
        each(stretch * shares, basis).mT if unbiased else None,
        count,
        _steadier(blocks, np.bincount(pieces, split.area), partitions.max(axis=1) + 1),
        root=precise_root(basis, lambda: steps.T @ steps / count + penalty),
    )
    lone = np.hstack([lone, _lone_points(points, penalty, count)])
    balance = balance_of(*(np.diagonal(own, axis1=1, axis2=2) for own in (parts, held)))
    complexity = len(scores) * scores.var(axis=0, ddof=1).sum()
    return Jackknife((cov + cov.T) / 2, np.inf, parts, detail, balance, basis @ lone, float(complexity))


def _pieces(partitions: Array) -> tuple[Array, csr_array]:
    """A label for the patches that no partition divides, and which of those pieces each block has: (blocks, pieces)."""
    from scipy.sparse import csr_array

    labels, pieces = np.unique(partitions, axis=1, return_inverse=True)
    counts = labels.max(axis=1) + 1
    block = (labels + (np.cumsum(counts) - counts)[:, None]).ravel()
    return pieces.ravel(), csr_array((np.ones(len(block)), (block, np.tile(np.arange(labels.shape[1]), len(labels)))))


def _lone(alone: Array, partitions: int) -> tuple[Array, Array]:
    """From unit rows that some block has to itself: those directions that are lone, as columns, and a matrix.

    The matrix stretches each other direction, to make up for the partitions that see no spread along it.
    """
    shares, ways = np.linalg.eigh(alone.T @ alone / partitions)
    lone = shares > (_MOSTLY if partitions > 1 else _NOTHING)
    return ways[:, lone], ways / np.sqrt(1 - np.where(lone, 0, shares)) @ ways.T


def _lone_points(points: Array, penalty: Array, partitions: int) -> Array:
    """The directions whose points all lie in one block, such as a rare type's, whose curvature is spread over all."""
    sizes, ways = np.linalg.eigh(points.sum(axis=0) / partitions + penalty)
    root = ways[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6])
    own = root.T @ points @ root
    shares, ways = np.linalg.eigh(own[np.trace(own, axis1=1, axis2=2) > 1 - _NOTHING])
    lone = root @ _lone(ways.mT[shares > 1 - _NOTHING], partitions)[0]
    return lone / np.linalg.norm(lone, axis=0)


def _steadier(blocks: csr_array, area: Array, counts: Array) -> float:
    """How many times the degrees of freedom of one partition their mean has, for the level of a uniform pattern."""
    if len(counts) == 1:
        return 1.0
    shared = ((blocks * (area / area.sum())) @ blocks.T).toarray()
    own, partition = np.diag(shared), np.repeat(np.arange(len(counts)), counts)
    squares = ((shared - np.outer(own, own)) / np.outer(1 - own, 1 - own).clip(_NOTHING)) ** 2
    return float(len(counts) * squares[partition[:, None] == partition].sum() / squares.sum())


def _by_diagonals(fit: LocalFit, split: Split, labels: Array, unbiased: bool) -> Jackknife:
    """For very many coefficients: one block at a time, with an inverse in place of its eigenvectors.

    The excess is taken from the sum, and not from each block. Where the points lie is seen column by column.
    """
    from scipy.sparse import csr_array

    basis = csr_array(fit.basis) if np.count_nonzero(fit.basis) < 0.05 * fit.basis.size else fit.basis
    scores = split.scores(labels)
    curvatures: Iterable[Array] = split.curvatures(labels)
    if len(scores) * scores.shape[1] ** 2 <= _MOST_HELD:
        curvatures = list(curvatures)
        whole = sum(curvatures[1:], curvatures[0]) + fit.penalty
    else:
        whole = next(split.curvatures(np.zeros_like(labels))) + fit.penalty
    inverse = _inverse(whole)
    step = inverse @ (scores.sum(axis=0) - fit.pull)

    def diagonal(matrix: Array) -> Array:
        return np.sum(basis @ matrix * fit.basis, axis=1)

    prior = inverse @ fit.penalty @ inverse if np.any(fit.penalty) else np.zeros_like(whole)
    moves, parts, expected = np.empty_like(scores), [], prior.copy()
    for block, (curvature, without) in enumerate(_inverses(whole, curvatures)):
        scores[block] -= curvature @ step
        moves[block] = without @ scores[block]
        without -= inverse
        expected += without
        parts.append(diagonal(without))
    variances, own = np.array([*parts, diagonal(prior)]), diagonal(inverse)

    to_coefficients, lone = fit.basis, np.empty((len(own), 0))
    if unbiased or np.any(np.diag(expected) > _LONE * np.diag(inverse)):
        factor = np.linalg.cholesky(whole)
        excess, ways = np.linalg.eigh(factor.T @ expected @ factor)
        back = basis @ np.linalg.solve(factor.T, ways)
        # A factor for each coefficient would do as much for their own variances, but would spoil those of contrasts.
        shrink = np.where(excess > _LONE, 0, np.maximum(excess, 1) ** (-0.5 * unbiased))
        to_coefficients, lone = back * shrink @ (factor @ ways).T, back[:, excess > _LONE]
    moved = moves @ to_coefficients.T
    cov = moved.T @ moved + (to_coefficients @ prior @ to_coefficients.T if prior.any() else 0)

    # A smooth term's columns are each local, but the penalty ties them to all the points.
    support = np.where(fit.penalised, np.bincount(labels, split.count)[:, None], split.support(labels))
    single = np.flatnonzero(np.count_nonzero(support, axis=0) == 1)
    lone = np.hstack([lone, np.equal.outer(np.arange(len(own)), single) * np.sqrt(own[single])])
    df = _holders(support)
    with np.errstate(divide="ignore", invalid="ignore"):
        even = variances.sum(axis=0) ** 2 / np.sum(variances[:-1] ** 2, axis=0)
        balance = np.fmin(df / np.fmin(even, np.count_nonzero(support, axis=0)), 1)
        if unbiased:  # each subject loses its leverage from its degree of freedom, and the excess shows their mean
            df = np.fmax(balanced(even * own / variances.sum(axis=0), balance), 1)
    centred = scores - scores.mean(axis=0)
    complexity = len(scores) / (len(scores) - 1) * np.sum(centred @ inverse * centred)
    return Jackknife((cov + cov.T) / 2, df, variances, Detail(), balance, lone, float(complexity))


def _holders(support: Array) -> Array:
    """The effective number of blocks that hold each column's points: one over the chance that two share a block."""
    total, together = support.sum(axis=0), np.sum(support * (support - 1.0), axis=0)
    occupied = np.count_nonzero(support, axis=0)
    effective = np.minimum(total * (total - 1.0) / np.maximum(together, 1), occupied)
    return np.where(occupied > 1, effective, len(support))


def _inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, in a third of the time of a general inverse."""
    from scipy.linalg import lapack

    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The curvature is not positive definite.")
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    return lower + np.tril(lower, -1).T


def _inverses(whole: Array, parts: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
    """Each part, and the inverse of the rest. A ridge that is a share of the whole leaves alone what the rest knows."""
    for part in parts:
        for ridge in _RIDGES:
            try:
                yield part, _inverse((1 + ridge) * whole - part)
                break
            except np.linalg.LinAlgError:  # rounding was larger than this ridge
                if ridge == _RIDGES[-1]:
                    raise
