"""The maximum of any family's concave objective, also where the data leave some coefficients without one.

A rare type or an empty class sends its coefficients off without end. The search follows them until nothing more is
gained. The directions in which the function is flat by then are *not determined*; any combination of coefficients that
has no part in them is estimated as usual (Geyer 2009).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.newton import Climb, Concave, Stalled, flat_directions, maximise
from gibbsglm.estimation.regression import Regression
from gibbsglm.estimation.smoothing import choose_weights, combined
from gibbsglm.formula.trend import Penalty

_FAR = 8.0  # in the log intensity: a coefficient that has gone further along a flat direction is running off
_ROUNDS = 30
_NEAR = 0.15  # the gain for each coefficient below which a quadratic can be trusted to choose a weight
Objective = TypeVar("Objective", bound=Concave, covariant=True)


@dataclass(frozen=True, kw_only=True)
class Posed(Generic[Objective]):
    """An objective in conditioned coefficients b, which stand for ``theta = fixed + transform @ b``.

    Attributes
    ----------
    count : float
        The number of data points.
    fixed : ndarray
        Plus or minus infinity for the coefficients that are so, and 0 for the rest.
    scale : ndarray
        The size of each coefficient's column.
    roughness : list of ndarray
        The matrix of each penalty, in b.
    flat, barrier, longest, label
        As for `maximise`. A problem without a `flat` must have a maximum.
    anchors : Concave or None
        A part of `regression` that only keeps it bounded, and so is no evidence.
    """

    regression: Objective
    count: float
    transform: Array
    fixed: Array
    scale: Array
    start: Array
    lower: Array
    upper: Array
    barrier: Array
    roughness: list[Array]
    flat: float
    longest: float = math.inf
    label: str | None = None
    anchors: Concave | None = None

    def theta(self, b: Array) -> Array:
        return self.fixed + self.transform @ b + 0.0

    @cached_property
    def varied(self) -> Array:
        """Which entries of theta are searched for. The others are infinite, or have a column that is 0 everywhere."""
        return np.count_nonzero(self.transform, axis=1) > 0


Problem = TypeVar("Problem", bound=Posed[Concave], covariant=True)
Given = TypeVar("Given", bound=Posed[Concave])


@dataclass(frozen=True)
class Optimum(Generic[Problem]):
    """An estimate in the conditioned coefficients of its problem.

    Attributes
    ----------
    free : ndarray
        Which conditioned coefficients are neither held at a bound, nor pinned to stand for a flat direction.
    information : ndarray
        Minus the second derivative, without the penalty.
    flat : ndarray
        Orthonormal columns: the directions in which the objective has levelled off, or never changes.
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
        problem = self.problem
        return problem.varied & ~self.determines(problem.transform, problem.scale) | (
            ~problem.varied & (problem.fixed == 0)
        )

    def determines(self, rows: Array, scale: Array | float = 0.0) -> Array:
        """Whether the data determine each of some combinations of b, whose columns have this `scale`.

        Beside a far origin an intercept is mostly slope, so the share of it that is open can be tiny. Its size is not.
        """
        moves = np.linalg.norm(rows @ self.flat, axis=1)
        return (moves < 1e-5 * np.linalg.norm(rows, axis=1)) & (moves * np.minimum(np.abs(scale), 1) < 1e-2)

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

    @cached_property
    def root(self) -> Array:
        """R, shaped (b, free directions), such that R R' inverts the penalised curvature."""
        factor, root = (
            np.linalg.cholesky(self.restricted(self.information + self.penalty)),
            np.zeros((len(self.b), self.free.sum())),
        )
        root[self.free] = np.linalg.inv(factor).T
        return root - self.flat @ (self.flat.T @ root)  # so that it does not matter which were pinned

    def restricted(self, matrix: Array) -> Array:
        return matrix[np.ix_(self.free, self.free)]

    @property
    def edf(self) -> Array:
        """The degrees of freedom of each entry of theta: 1, estimated or not, less what the penalties take."""
        information, edf = self.restricted(self.information), np.ones(len(self.problem.fixed))
        if self.penalty.any():
            own = np.flatnonzero(self.problem.varied)[self.free]
            basis = self.basis[own]
            shrunk = np.linalg.solve(information + self.restricted(self.penalty), information)
            edf[own] = np.diag(basis @ shrunk @ np.linalg.inv(basis))
        return edf


def optimum(problem: Given, penalties: Sequence[Penalty], start: Array, weights: Array | None = None) -> Optimum[Given]:
    """Maximise, choosing the weights of the penalties that have none, unless all `weights` are given."""
    used = np.array([matrix.any() for matrix in problem.roughness], bool)
    chosen = used & np.array([weights is None and penalty.weight is None for penalty in penalties], bool)
    if weights is None:
        weights = np.array([1.0 if penalty.weight is None else penalty.weight for penalty in penalties])
    if len(penalties) == 1 and chosen[0]:
        start, weights = _with_its_weight(problem, start, weights)
    for _ in range(_ROUNDS):
        found, score = _maximum(problem, start, weights)
        if not chosen.any():
            break
        matrices = [found.restricted(problem.roughness[k]) for k in np.flatnonzero(used)]
        start, weights, free = found.b, weights.copy(), found.free
        weights[used], moved = choose_weights(
            found.restricted(found.information),
            score[free],
            start[free],
            matrices,
            weights[used],
            chosen[used],
            problem.count,
        )
        if moved < 1e-3:
            break
    return found


def _with_its_weight(problem: Posed[Concave], start: Array, weights: Array) -> tuple[Array, Array]:
    """A start for a long regression with one penalty. Its weight is chosen anew at each step, by a rough curvature."""
    regression, is_free = problem.regression, np.isinf([problem.lower, problem.upper]).all()
    if not (isinstance(regression, Regression) and regression.is_large and is_free) or problem.barrier.any():
        return start, weights
    b, every = start, np.ones(1, bool)
    climb = Climb(
        regression, problem.lower, problem.upper, weights[0] * problem.roughness[0], problem.barrier, problem.flat
    )
    found, moved = weights, math.inf
    try:
        for iteration in range(_ROUNDS):
            sampled = moved > 0.4 and iteration < 8
            score, information = regression.rough_derivatives(b, sampled)
            if moved < math.inf or (trial := climb.step(b, score, information, math.inf))[1] < _NEAR * len(b):
                found, moved = choose_weights(information, score, b, problem.roughness, found, every, problem.count)
                climb = replace(climb, penalty=found[0] * problem.roughness[0])
                trial = climb.step(b, score, information, math.inf)
            b, _, _ = climb.along(b, climb.value(b), *trial, 1)
            if moved < 5e-3 and not sampled:  # the last step leaves the square of that
                return b, found
    except (Stalled, np.linalg.LinAlgError):
        pass  # the plain search knows what to make of a flat direction
    return start, weights


def _maximum(problem: Given, start: Array, weights: Array) -> tuple[Optimum[Given], Array]:
    """The solution for given weights of the penalties, and its score without them."""
    penalty = combined(weights, problem.roughness, len(start))
    b, score, information = maximise(
        problem.regression,
        start,
        problem.lower,
        problem.upper,
        penalty,
        problem.barrier,
        problem.flat,
        problem.longest,
        problem.label,
    )
    b, free = _settled(problem, b, score, information)
    flat = np.zeros((len(b), 0))
    if problem.flat:
        if problem.anchors is not None:
            information = information - problem.anchors.derivatives(b)[1]
        own = np.ix_(free, free)
        found = flat_directions(information[own], penalty[own], np.where(problem.barrier, 1 + b, 1)[free], problem.flat)
        flat = np.zeros((len(b), found.shape[1]))
        flat[free] = found
        free[_pivots(flat)] = False
    return Optimum(problem, b, free, information, flat, weights, penalty), score


def _pivots(directions: Array) -> Array:
    """A coefficient for each direction, such that with those pinned no such direction is left."""
    if directions.shape[1] == 0:
        return np.empty(0, int)
    from scipy.linalg import qr

    return qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]]


def _settled(problem: Posed[Concave], b: Array, score: Array, information: Array) -> tuple[Array, Array]:
    """The estimate, and which of its coefficients are not at a bound.

    Where another column provides the core, a barrier can be pressed towards 0, which the iteration only approaches.
    """
    pressed = problem.barrier & (score < -1e-3 * np.sqrt(np.diag(information)))
    if pressed.any():
        at_zero = np.where(pressed, 0.0, b)
        b = at_zero if problem.regression.value(at_zero) > problem.regression.value(b) - 1e-6 else b
    return b, (problem.lower < b) & (b < problem.upper) & ~pressed


class Range(NamedTuple):
    """The least and the greatest value of each coefficient's column, with 0 counted among them."""

    low: Array
    high: Array

    @property
    def largest(self) -> Array:
        return np.maximum(-self.low, self.high)


def infinite_estimates(seen: Array, reached: Range, smooth: Array, unbounded: Array | bool = True) -> Array:
    """A column that is not `seen` at any data point, and is of one sign elsewhere, has an infinite coefficient.

    That is how no close pair gives gamma = 0. The other coefficients get 0.
    """
    unseen, above, below = (seen == 0) & ~smooth, reached.high > 0, reached.low < 0
    return np.select([unseen & above & ~below & unbounded, unseen & below & ~above], [-np.inf, np.inf], 0.0)
