"""The weights of roughness penalties, chosen from the data (Wood and Fasiolo 2017)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.newton import is_above

_WEIGHTS = (1e-4, 1e7)  # the range of a penalty's weight: from no smoothing to a straight line
_WIDE = 48  # coefficients, beyond which an inverse at every step is much of a fit
_NONE = 1e-11  # a share of a penalty that is only rounding
_DIGITS = 1e10  # a penalty heavier than this, next to the information, would drown it in rounding


def combined(weights: Array, matrices: Sequence[Array], size: int) -> Array:
    """The weighted sum of some penalties."""
    return sum((weight * matrix for weight, matrix in zip(weights, matrices)), np.zeros((size, size)))


def choose_weights(
    information: Array, score: Array, b: Array, matrices: Sequence[Array], weights: Array, chosen: Array, count: float
) -> tuple[Array, float]:
    """Maximise the marginal likelihood of the quadratic approximation at `b`, over the `chosen` weights.

    `count` is the number of points. Returns the weights, and how far they move the estimate, in standard errors.
    """
    response = score + information @ b
    weights = weights.copy()
    heaviest = [min(_WEIGHTS[1], _DIGITS * count / np.abs(matrix).max()) for matrix in matrices]
    if len(matrices) == 1 and len(b) > _WIDE and is_above(information + weights[0] * matrices[0], 1e-8):
        weights[0], moved = _one_weight(information, response, matrices[0], weights[0], heaviest[0])
        return weights, _distance(moved - b, information)
    values, vectors = np.linalg.eigh(sum(matrix / np.abs(matrix).max() for matrix in matrices))
    span = vectors[:, values > _NONE]
    reduced = [span.T @ matrix @ span for matrix in matrices]
    for _ in range(200):
        inverse = np.linalg.inv(information + combined(weights, matrices, len(b)))
        prior = np.linalg.inv(combined(np.maximum(weights, 1e-8), reduced, span.shape[1]))
        moved, before = inverse @ response, weights.copy()
        for k in np.flatnonzero(chosen).tolist():
            room = np.sum(prior * reduced[k]) - np.sum(inverse * matrices[k])
            roughness = max(moved @ matrices[k] @ moved, 1e-300)
            weights[k] = np.clip(before[k] * max(room, 1e-14) / roughness, _WEIGHTS[0], heaviest[k])
        if np.allclose(weights, before, rtol=1e-4):
            break
    return weights, _distance(moved - b, information)


def _distance(step: Array, information: Array) -> float:
    return float(np.sqrt(max(step @ information @ step, 0)))


def _one_weight(
    information: Array, response: Array, matrix: Array, start: float, heaviest: float
) -> tuple[float, Array]:
    """The same iteration for one penalty, in a basis that makes every matrix diagonal. Also gives the estimate."""
    from scipy.linalg import eigh, lapack

    rank = lapack.dpstrf(matrix / np.abs(matrix).max(), _NONE)[2]  # by a pivoted Cholesky factor
    sizes, basis = eigh(matrix, information + start * matrix)
    sizes, pulls, weight = sizes.clip(0, 1 / start), basis.T @ response, start
    for _ in range(200):
        curvatures, before = 1 + (weight - start) * sizes, weight
        room, roughness = rank / weight - np.sum(sizes / curvatures), sizes @ (pulls / curvatures) ** 2
        weight = min(max(before * max(room, 1e-14) / max(roughness, 1e-300), _WEIGHTS[0]), heaviest)
        if abs(weight - before) <= 1e-4 * before:
            break
    return weight, basis @ (pulls / curvatures)
