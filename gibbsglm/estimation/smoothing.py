"""The weights of roughness penalties, chosen from the data (Wood and Fasiolo 2017)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array

_WEIGHTS = (1e-4, 1e7)  # the range of a penalty's weight: from no smoothing to a straight line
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
    values, vectors = np.linalg.eigh(sum(matrix / np.abs(matrix).max() for matrix in matrices))
    span = vectors[:, values > 1e-11]
    reduced = [span.T @ matrix @ span for matrix in matrices]
    weights = weights.copy()
    heaviest = [min(_WEIGHTS[1], _DIGITS * count / np.abs(matrix).max()) for matrix in matrices]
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
    return weights, float(np.sqrt(max((moved - b) @ information @ (moved - b), 0)))
