"""The maximum of a pseudolikelihood on one design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.estimation.conditioning import collinear
from gibbsglm.estimation.directions import LocalDirections
from gibbsglm.estimation.newton import Stalled, flat_directions, maximise
from gibbsglm.estimation.problem import Problem, pose
from gibbsglm.estimation.regression import BlockRegression
from gibbsglm.estimation.smoothing import choose_weights, combined
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature.design import Design
from gibbsglm.quadrature.scenes import Scene

_FLAT = 1e-10  # a curvature that counts as none, for each data point
_ASTRAY = 2.0  # a factor by which the points that a block expects should not change from one design to the next
_FAR = 8.0  # in the log intensity: a coefficient that has gone further along a flat direction is running off


@dataclass(frozen=True)
class Solution:
    """An estimate in the conditioned coefficients of its problem.

    Attributes
    ----------
    free : ndarray
        Which conditioned coefficients are neither held at a bound, nor pinned to stand for a flat direction.
    information : ndarray
        Minus the second derivative, without the penalty.
    flat : ndarray
        Orthonormal columns: the directions in which the pseudolikelihood has levelled off, or never changes.
    weights : ndarray
        The weight of each penalty; `penalty` is their weighted sum.
    """

    problem: Problem
    b: Array
    free: Array
    information: Array
    flat: Array
    weights: Array
    penalty: Array

    @property
    def theta(self) -> Array:
        return self.problem.theta(self.b)

    @property
    def basis(self) -> Array:
        """The directions in which theta was estimated: rows of the design times this are well conditioned."""
        return self.problem.transform[:, self.free]

    @cached_property
    def undetermined(self) -> Array:
        """Which entries of theta the data leave open. They are right only in the sums that make an intensity."""
        transform = self.problem.transform
        moved = np.abs(transform @ self.flat).max(axis=1, initial=0) > 1e-6 * np.abs(transform).max(axis=1, initial=0)
        return moved | (~self.problem.varied & (self.problem.fixed == 0))

    @property
    def blind(self) -> Array | None:
        """The `flat` directions in terms of theta, as `Uncertainty` takes them."""
        moves = self.problem.transform @ self.flat * self.undetermined[:, None] / np.sqrt(self.problem.count)
        return moves if moves.size else None

    @cached_property
    def estimated(self) -> Array:
        """Which entries of theta are neither infinite, nor at a bound, nor `undetermined`."""
        return self.basis.any(axis=1) & ~self.undetermined

    @property
    def held(self) -> Array:
        """Which entries of theta are at a bound."""
        return self.problem.varied & ~self.estimated & ~self.undetermined

    @property
    def reported(self) -> Array:
        """Theta as users see it. An `undetermined` entry is infinite if it runs off, and otherwise NaN."""
        transform = self.problem.transform
        run = transform @ (self.flat @ (self.flat.T @ (self.b - self.problem.start)))
        runs_off = np.abs(run * self.problem.scale) > _FAR
        return np.where(self.undetermined, np.where(runs_off, np.copysign(np.inf, run), np.nan), self.theta)

    def restricted(self, matrix: Array) -> Array:
        return matrix[np.ix_(self.free, self.free)]

    @property
    def edf(self) -> Array:
        """The effective degrees of freedom of each entry of theta."""
        information, edf = self.restricted(self.information), self.estimated.astype(float)
        if self.penalty.any():
            own = np.flatnonzero(self.problem.varied)[self.free]
            basis = self.basis[own]
            shrunk = np.linalg.solve(information + self.restricted(self.penalty), information)
            edf[own] = np.diag(basis @ shrunk @ np.linalg.inv(basis))
        return edf


def solve(
    spec: Specification,
    design: Design,
    scenes: Sequence[Scene],
    constrain: bool,
    weights: Array | None = None,
    near: Solution | None = None,
) -> Solution:
    """Maximise by Newton's method, choosing the weights of the penalties unless they are given.

    The search starts from `near`, the solution on a coarser design, if that is the better place.
    """
    problem = pose(spec, design, [scene.setting for scene in scenes], constrain)
    chosen = np.array([weights is None and penalty.weight is None for penalty in spec.penalties], bool)
    if weights is None:
        weights = np.array([1.0 if penalty.weight is None else penalty.weight for penalty in spec.penalties])
    b = problem.start if near is None else _better_start(problem, near)
    for _ in range(30):
        try:
            solution, score = _maximum(problem, b, weights)
        except Stalled as stalled:
            raise _no_maximum(spec, problem, stalled.direction) from None
        b = solution.b
        if not chosen.any():
            break
        weights, moved = _choose_weights(solution, score, chosen)
        if moved < 1e-3:
            break
    _require_some_estimate(spec, solution)
    return solution


def _better_start(problem: Problem, near: Solution) -> Array:
    if problem.barrier.any():
        return problem.start
    # What ran off on the coarser design, or fitted a scarce type to its few cells, may be far out on this one.
    new, old = problem.regression, near.problem.regression
    if isinstance(new, BlockRegression) and isinstance(old, BlockRegression) and new.has_blocks_of(old):
        b = _carried_over(problem, near, np.isinf(near.theta))
        b = _with_blocks_restarted(new, b, problem.start, old.cumulants(near.b))
    else:
        b = _carried_over(problem, near, np.isinf(near.theta) | near.undetermined | problem.scarce)
    b = np.clip(b, problem.lower, problem.upper)
    return b if new.value(b) > new.value(problem.start) else problem.start


def _carried_over(problem: Problem, near: Solution, afresh: Array) -> Array:
    """Another solution in this problem's coefficients, but for the entries of theta that start `afresh`."""
    theta = np.where(afresh, problem.transform @ problem.start, near.theta)
    return np.linalg.solve(problem.transform[problem.varied], theta[problem.varied])


def _with_blocks_restarted(regression: BlockRegression, b: Array, start: Array, expected: Array) -> Array:
    """Put back at the `start` each block that no longer expects about the points that it did, and leave the others.

    The smallest go first, since a coefficient that spoils two blocks is the fault of the rarer type. Blocks share
    coefficients, so a restart can spoil one that was sound.
    """
    directions = regression.directions
    assert isinstance(directions, LocalDirections)
    working, fresh = directions.working(b), directions.working(start)
    positions = [directions.position(index) for index, _ in regression.parts]
    restarted = np.zeros(len(positions), bool)
    for _ in range(3):
        before = restarted.sum()
        for k in (k for k in np.argsort(expected) if not restarted[k]):
            now = regression.parts[k][1].cumulant(working[positions[k]])
            if not 1 / _ASTRAY < (now + 0.5) / (expected[k] + 0.5) < _ASTRAY:
                working[positions[k]], restarted[k] = fresh[positions[k]], True
        if restarted.sum() == before:
            break
    return directions.nearest(working) if restarted.any() else b


def _maximum(problem: Problem, start: Array, weights: Array) -> tuple[Solution, Array]:
    """The solution for given weights of the penalties, and its score without them."""
    penalty = combined(weights, problem.roughness, len(start))
    least = max(_FLAT * problem.count, 1e-8) if problem.has_classes else 0.0
    b, score, information = maximise(
        problem.regression, start, problem.lower, problem.upper, penalty, problem.barrier, least
    )
    b, free = _settled(problem, b, score, information)
    flat = np.zeros((len(b), 0))
    if problem.has_classes:
        if problem.anchors is not None:
            information = information - problem.anchors.derivatives(b)[1]
        own = np.ix_(free, free)
        found = flat_directions(information[own], penalty[own], np.where(problem.barrier, 1 + b, 1)[free], least)
        flat = np.zeros((len(b), found.shape[1]))
        flat[free] = found
        free[_pivots(flat)] = False
    return Solution(problem, b, free, information, flat, weights, penalty), score


def _pivots(directions: Array) -> Array:
    """A coefficient for each direction, such that with those pinned no such direction is left."""
    if directions.shape[1] == 0:
        return np.empty(0, int)
    from scipy.linalg import qr

    return qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]]


def _require_some_estimate(spec: Specification, solution: Solution) -> None:
    """A rare type leaves a few coefficients open. If a whole interaction is, the fault is the model's."""
    for component in spec.components:
        own = solution.undetermined[component.columns]
        if component.groups is None and own.size and own.all():
            if np.isnan(solution.reported[component.columns]).all():
                raise collinear(np.array(spec.names)[solution.undetermined].tolist())
            raise _no_maximum(spec, solution.problem, solution.flat.sum(axis=1))


def _settled(problem: Problem, b: Array, score: Array, information: Array) -> tuple[Array, Array]:
    """The estimate, and which of its coefficients are not at a bound.

    Where another column provides the core, a barrier can be pressed towards 0, which the iteration only approaches.
    """
    pressed = problem.barrier & (score < -1e-3 * np.sqrt(np.diag(information)))
    if pressed.any():
        at_zero = np.where(pressed, 0.0, b)
        b = at_zero if problem.regression.value(at_zero) > problem.regression.value(b) - 1e-6 else b
    return b, (problem.lower < b) & (b < problem.upper) & ~pressed


def _choose_weights(solution: Solution, score: Array, chosen: Array) -> tuple[Array, float]:
    free, problem = solution.free, solution.problem
    information, matrices = solution.restricted(solution.information), list(map(solution.restricted, problem.roughness))
    return choose_weights(information, score[free], solution.b[free], matrices, solution.weights, chosen, problem.count)


def _no_maximum(spec: Specification, problem: Problem, direction: Array) -> ConvergenceError:
    size = np.abs(problem.transform).max(axis=1)
    moving = np.abs(problem.transform @ direction) / np.where(size > 0, size, 1)
    names = [name for name, speed in zip(spec.names, moving) if speed >= 0.1 * moving.max()]
    return ConvergenceError(
        f"The fit did not converge: the pseudolikelihood keeps rising as {', '.join(names[:8])} run off without "
        "bound. Look for a type, group or class with no points in the domain, for too few points for the model, or "
        "for a grid too coarse to see a short radius."
    )
