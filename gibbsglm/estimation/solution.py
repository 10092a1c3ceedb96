"""The maximum of a pseudolikelihood on one design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.estimation.newton import Stalled, maximise
from gibbsglm.estimation.problem import Problem, pose
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature.design import Design
from gibbsglm.quadrature.scenes import Scene

_WEIGHTS = (1e-4, 1e7)  # the range of a penalty's weight: from no smoothing to a straight line
_DIGITS = 1e10  # a penalty heavier than this, next to the information, would drown it in rounding


@dataclass(frozen=True)
class Solution:
    """An estimate in the conditioned coefficients of its problem.

    Attributes
    ----------
    free : ndarray
        Which conditioned coefficients are not held at a bound.
    information : ndarray
        Minus the second derivative, without the penalty.
    weights : ndarray
        The weight of each penalty; `penalty` is their weighted sum.
    """

    problem: Problem
    b: Array
    free: Array
    information: Array
    weights: Array
    penalty: Array

    @property
    def theta(self) -> Array:
        return self.problem.theta(self.b)

    @property
    def basis(self) -> Array:
        """The directions in which theta was estimated: rows of the design times this are well conditioned."""
        return self.problem.transform[:, self.free]

    @property
    def estimated(self) -> Array:
        """Which entries of theta are neither infinite nor at a bound."""
        return np.count_nonzero(self.basis, axis=1) > 0

    def restricted(self, matrix: Array) -> Array:
        return matrix[np.ix_(self.free, self.free)]

    @property
    def edf(self) -> Array:
        """The effective degrees of freedom of each entry of theta."""
        information, edf = self.restricted(self.information), self.estimated.astype(float)
        if self.penalty.any():
            basis = self.basis[self.estimated]
            shrunk = np.linalg.solve(information + self.restricted(self.penalty), information)
            edf[self.estimated] = np.diag(basis @ shrunk @ np.linalg.inv(basis))
        return edf


def solve(
    spec: Specification, design: Design, scenes: Sequence[Scene], constrain: bool, weights: Array | None = None
) -> Solution:
    """Maximise by Newton's method, choosing the weights of the penalties unless they are given."""
    problem = pose(spec, design, [scene.setting for scene in scenes], constrain)
    chosen = np.array([weights is None and penalty.weight is None for penalty in spec.penalties], bool)
    if weights is None:
        weights = np.array([1.0 if penalty.weight is None else penalty.weight for penalty in spec.penalties])
    b = problem.start
    for _ in range(30):
        penalty = _combined(weights, problem.roughness, len(b))
        try:
            b, score, information = maximise(
                problem.regression, b, problem.lower, problem.upper, penalty, problem.barrier
            )
        except Stalled as stalled:
            raise _no_maximum(spec, problem, stalled.direction) from None
        b, free = _settled(problem, b, score, information)
        solution = Solution(problem, b, free, information, weights, penalty)
        if not chosen.any():
            break
        weights, moved = _choose_weights(solution, score, chosen)
        if moved < 1e-3:
            break
    return solution


def _settled(problem: Problem, b: Array, score: Array, information: Array) -> tuple[Array, Array]:
    """The estimate, and which of its coefficients are not at a bound.

    Where another column provides the core, a barrier can be pressed towards 0, which the iteration only approaches.
    """
    pressed = problem.barrier & (score < -1e-3 * np.sqrt(np.diag(information)))
    if pressed.any():
        at_zero = np.where(pressed, 0.0, b)
        b = at_zero if problem.regression.value(at_zero) > problem.regression.value(b) - 1e-6 else b
    return b, (problem.lower < b) & (b < problem.upper) & ~pressed


def _combined(weights: Array, matrices: Sequence[Array], size: int) -> Array:
    return sum((weight * matrix for weight, matrix in zip(weights, matrices)), np.zeros((size, size)))


def _choose_weights(solution: Solution, score: Array, chosen: Array) -> tuple[Array, float]:
    """Maximise the marginal likelihood of the quadratic approximation (Wood and Fasiolo 2017).

    Returns the weights, and how far they move the estimate, in standard errors.
    """
    information, current = solution.restricted(solution.information), solution.b[solution.free]
    matrices = [solution.restricted(matrix) for matrix in solution.problem.roughness]
    response = score[solution.free] + information @ current
    values, vectors = np.linalg.eigh(sum(matrix / np.abs(matrix).max() for matrix in matrices))
    span = vectors[:, values > 1e-11]
    reduced = [span.T @ matrix @ span for matrix in matrices]
    weights = solution.weights.copy()
    heaviest = [min(_WEIGHTS[1], _DIGITS * solution.problem.count / np.abs(matrix).max()) for matrix in matrices]
    for _ in range(200):
        inverse = np.linalg.inv(information + _combined(weights, matrices, len(current)))
        prior = np.linalg.inv(_combined(np.maximum(weights, 1e-8), reduced, span.shape[1]))
        b, before = inverse @ response, weights.copy()
        for k in np.flatnonzero(chosen):
            room = np.sum(prior * reduced[k]) - np.sum(inverse * matrices[k])
            weights[k] = np.clip(
                before[k] * max(room, 1e-14) / max(b @ matrices[k] @ b, 1e-300), _WEIGHTS[0], heaviest[k]
            )
        if np.allclose(weights, before, rtol=1e-4):
            break
    return weights, float(np.sqrt((b - current) @ information @ (b - current)))


def _no_maximum(spec: Specification, problem: Problem, direction: Array) -> ConvergenceError:
    size = np.abs(problem.transform).max(axis=1)
    moving = np.abs(problem.transform @ direction) / np.where(size > 0, size, 1)
    names = [name for name, speed in zip(spec.names, moving) if speed >= 0.1 * moving.max()]
    return ConvergenceError(
        f"The fit did not converge: the pseudolikelihood keeps rising as {', '.join(names[:8])} run off without "
        "bound. Look for a type, group or class with no points in the domain, for too few points for the model, or "
        "for a grid too coarse to see a short radius."
    )
