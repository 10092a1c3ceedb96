"""Estimates of `MultiGeyer` between types that do not lean on how each type clumps by itself.

The column of the types a and b, for a new point of type a, has two parts: its own count of b's, up to the saturation;
and the b's near it that have room for one more a. The second is small wherever other a's are near. So if the a's clump
more tightly than the model has it, the pseudolikelihood takes that for avoidance of b.

The score weighs each place's points, less those expected, by that column. Any other weight leaves its mean 0 under the
model (the Takacs-Fiksel method), and here the weight is the first part alone. That depends only on the other type, so
for independent types the mean is 0 even where the model is false. The two types' equations are added in the
proportions of the pseudolikelihood, so that little precision is lost.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.search import Found, Profiled, refreshed
from gibbsglm.estimation.field.sheet import Sheet
from gibbsglm.estimation.newton import Concave
from gibbsglm.estimation.optimum import Optimum, Posed
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.terms.own_counts import OwnCounts
from gibbsglm.terms.saturated import MultiGeyer

_WEAKEST = 0.05  # the squared correlation of a count with its column, below which it tells too little
_STEPS = 20
_SETTLED = 1e-6  # the square of a step, in standard errors


def _geyer_columns(spec: Specification) -> tuple[Array, Array]:
    """The coefficients of `MultiGeyer`, and which of them are for two different types."""
    terms = ((own.start, own.term) for own in spec.components if isinstance(own.term, MultiGeyer))
    each = [(start + k, a != b) for start, term in terms for k, (a, b) in enumerate(term.type_pairs)]
    index, is_between = np.array(each, int).reshape(-1, 2).T
    return index, is_between > 0


def between_types(spec: Specification) -> Array:
    """The coefficients of `MultiGeyer` for two different types."""
    index, is_between = _geyer_columns(spec)
    return index[is_between]


def with_counts(spec: Specification, scenes: Sequence[Scene]) -> Specification:
    """The model with a further column for each of `MultiGeyer`, in the same order. Their coefficients are to stay 0."""
    patterns = [scene.pattern for scene in scenes]
    counts = [replace(c, term=OwnCounts(c.term, patterns)) for c in spec.components if isinstance(c.term, MultiGeyer)]
    return Specification(spec.trend, [*spec.components, *counts], spec.marks)


def extended(problem: Posed[Concave], spec: Specification) -> Posed[Concave]:
    """The problem for a model `with_counts`. Each count is scaled like the column that it stands for."""
    from scipy.linalg import block_diag

    index = _geyer_columns(spec)[0]
    units, more = np.abs(problem.transform[index]).max(axis=1), (0, len(index))
    return replace(
        problem,
        transform=block_diag(problem.transform, np.diag(np.where(units > 0, units, 1))),
        scale=np.r_[problem.scale, problem.scale[index]],
        lower=np.pad(problem.lower, more, constant_values=-np.inf),
        upper=np.pad(problem.upper, more, constant_values=np.inf),
        fixed=np.pad(problem.fixed, more),
        start=np.pad(problem.start, more),
        barrier=np.pad(problem.barrier, more),
        anchors=None,
    )


class Matched(NamedTuple):
    """The estimate at which the weighted scores are 0.

    Attributes
    ----------
    found : Found
        In the `extended` problem. Its free directions are those of the weights, so that all errors apply to it.
    solution : Optimum
        In the model's own coefficients.
    turn : ndarray
        Shaped (free directions, weights): the step in the model's coefficients for each unit of the score.
    unbiased : ndarray
        The coefficients that have such weights. The others between types keep the score of the pseudolikelihood.
    """

    found: Found
    solution: Optimum[Posed[Profiled]]
    turn: Array
    unbiased: Array

    @property
    def rows(self) -> Array:
        """The model's coefficients as they would move with b, were `found` the maximum in its free directions."""
        own = self.found.solution
        rows = np.zeros((len(self.solution.basis), len(own.b)))
        rows[:, own.free] = self.solution.basis @ self.turn @ own.restricted(own.information + own.penalty)
        return rows

    def variance(self, weighted: Array) -> Array:
        """From that of the weighted score, the variance of the score of the model that gives the same covariance."""
        own, plain = self.found.solution, self.solution
        carried = plain.restricted(plain.information + plain.penalty) @ self.turn
        return carried @ (weighted + own.restricted(own.penalty)) @ carried.T - plain.restricted(plain.penalty)


def matched(near: Found, problem: Posed[Concave], sheets: Sequence[Sheet], spec: Specification) -> Matched | None:
    """By Newton's method from the maximum of the pseudolikelihood; or None if that fails."""
    index, is_between = _geyer_columns(spec)
    plain, size, more = near.solution, len(near.solution.b), (0, len(index))
    objective, penalty, b = Profiled(sheets), np.pad(plain.penalty, more), np.pad(plain.b, more)
    for sheet, old in zip(sheets, near.sheets, strict=True):
        sheet.start_from(old)
        sheet.priors = old.priors
    columns, counts = np.abs(plain.problem.transform[index]).argmax(axis=1), size + np.arange(len(index))
    moved, usable = np.pad(plain.free, more), plain.estimated[index] & is_between
    usable[usable] = _strong(objective.derivatives(b)[1] + penalty, moved, columns[usable], counts[usable])
    weights = moved.copy()
    weights[columns[usable]], weights[counts[usable]] = False, True

    posed: Posed[Profiled] = replace(problem, regression=objective)  # type: ignore[assignment, arg-type]
    flat, found = np.pad(plain.flat, (more, (0, 0))), None
    for b, information, length in _steps(objective, b, penalty, weights, moved):  # noqa: B020
        solution = replace(plain, problem=posed, b=b, free=weights, information=information, flat=flat, penalty=penalty)
        if found is None and length < 1:
            found = refreshed(replace(near, solution=solution))
        elif found is not None and length < _SETTLED:
            turn = np.linalg.inv((information + penalty)[np.ix_(weights, moved)])
            own = replace(plain.problem, regression=objective)
            plain = replace(plain, problem=own, b=b[:size], information=information[:size, :size])
            return Matched(replace(found, solution=solution), plain, turn, index[usable])
    return None


def _strong(information: Array, moved: Array, columns: Array, counts: Array) -> Array:
    """Which counts follow their columns, beyond what the other coefficients explain."""
    rest, both = np.setdiff1d(np.flatnonzero(moved), columns), np.r_[columns, counts]
    across = information[np.ix_(rest, both)]
    left = information[np.ix_(both, both)] - across.T @ np.linalg.solve(information[np.ix_(rest, rest)], across)
    (first, second), shared = np.diag(left).reshape(2, -1), np.diag(left, len(columns))[: len(columns)]
    return (second > 1e-6 * first) & (shared * np.abs(shared) > _WEAKEST * first * second)


def _steps(
    objective: Profiled, b: Array, penalty: Array, weights: Array, moved: Array
) -> Iterator[tuple[Array, Array, float]]:
    """Each iterate with its information, and the squared length of the step from it, in standard errors."""
    step, last = np.zeros(len(b)), np.inf
    for _ in range(_STEPS):
        while not np.isfinite(objective.value(b + step)):
            step /= 2
        score, information = objective.derivatives(b + step)
        score, slope = (score - penalty @ (b + step))[weights], information + penalty
        try:
            length = float(score @ np.linalg.solve(slope[np.ix_(weights, weights)], score))
            if length > max(last, 1):
                step /= 2
                continue
            b, last, step = b + step, length, np.zeros(len(b))
            step[moved] = np.linalg.solve(slope[np.ix_(weights, moved)], score)
        except np.linalg.LinAlgError:
            return
        yield b, information, length
