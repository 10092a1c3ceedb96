"""The maximum of a pseudolikelihood on one design."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.common.wording import listed
from gibbsglm.estimation.conditioning import collinear
from gibbsglm.estimation.directions import LocalDirections
from gibbsglm.estimation.newton import Stalled
from gibbsglm.estimation.optimum import Optimum, optimum
from gibbsglm.estimation.problem import Problem, pose
from gibbsglm.estimation.regression import BlockRegression
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature.design import Design
from gibbsglm.quadrature.scenes import Scene

Solution: TypeAlias = Optimum[Problem]
_ASTRAY = 2.0  # a factor by which the points that a block expects should not change from one design to the next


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
    try:
        solution = optimum(
            problem, spec.penalties, problem.start if near is None else _better_start(problem, near), weights
        )
    except Stalled as stalled:
        raise no_maximum(spec, problem, stalled.direction) from None
    require_some_estimate(spec, solution)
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
    return b if new.value(problem.start) < new.value(b) else problem.start  # the search reuses what was done last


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


def require_some_estimate(spec: Specification, solution: Solution) -> None:
    """A rare type leaves a few coefficients open. If a whole interaction is, the fault is the model's."""
    for component in spec.components:
        own = solution.undetermined[component.columns]
        if component.groups is None and own.size and own.all():
            if np.isnan(solution.reported[component.columns]).all():
                raise collinear(np.array(spec.names)[solution.undetermined].tolist())
            raise no_maximum(spec, solution.problem, solution.flat.sum(axis=1))


def no_maximum(spec: Specification, problem: Problem, direction: Array) -> ConvergenceError:
    size = np.abs(problem.transform).max(axis=1)
    moving = np.abs(problem.transform @ direction) / np.where(size > 0, size, 1)
    fast = moving >= 0.1 * moving.max()
    cause = (
        "Look for a type, group or class with no points in the domain, for too few points for the model, or for a grid "
        "too coarse to see a short radius."
    )
    if fast[: spec.split].any() and fast[spec.split :].any():
        cause = (
            "That happens when the points have fewer neighbours than any empty place has, as in a dense, regular "
            "pattern: beta then grows as gamma falls. Use a shorter radius, or gg.mle, which fixes the count."
        )
    names = listed(np.array(spec.names)[fast].tolist(), 8)
    return ConvergenceError(f"The fit did not converge: the pseudolikelihood keeps rising as {names} run off. {cause}")
