"""The coefficients, the fields, and their scales and variances, fitted together.

For given scales and variances the fields are profiled out, which leaves a concave function of the coefficients for the
common Newton search. The scales and variances maximise the restricted likelihood, in which the fields given the data
are taken as normal. They move by steps of average information (Gilmour, Thompson and Cullis 1995).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.matern import Matern
from gibbsglm.estimation.field.sheet import Sheet
from gibbsglm.estimation.newton import Concave
from gibbsglm.estimation.optimum import Optimum, Posed, optimum
from gibbsglm.estimation.steps import bounded_step
from gibbsglm.formula.latent import Latent
from gibbsglm.formula.trend import Penalty

# Each pair is for the log of the scale and the log of the variance.
_VAGUE = np.array([2.0, 3.0])  # the standard deviation of a prior that only keeps the search in bounds
_ALIKE = np.array([0.5, 1.0])  # that between the fields of one term, through which a rare type borrows from the rest
_VARIANCES = (1e-6, 50.0)
_ROUNDS = 60
_SETTLED = 0.1  # standard errors
_MOVED = 0.05  # the share by which the fields' variances given the data may still change
_ROUGHLY = 0.01  # what the fields may still gain, on the way


@dataclass(frozen=True)
class Profiled:
    """A family's objective at its maximum over the fields. `anchors` is a part of it that has no field."""

    sheets: Sequence[Sheet]
    anchors: Concave | None = None

    def value(self, b: Array) -> float:
        return sum(sheet.settle(b) for sheet in self.sheets) + (self.anchors.value(b) if self.anchors else 0)

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        size = len(b)
        score, information = self.anchors.derivatives(b) if self.anchors else (np.zeros(size), np.zeros((size, size)))
        for sheet in self.sheets:
            own = sheet.evidence.columns
            if not sheet.is_at(b):
                sheet.settle(b)
            own_score, square = sheet.derivatives()
            score[own] += own_score
            information[np.ix_(own, own)] += square
        return score, information


class Shapes(NamedTuple):
    """What is known beforehand of the logs of the scales and variances. Each array is shaped (fields, 2).

    `precision` is that of their prior, for all of them in a row. One that is given has equal bounds.
    """

    centre: Array
    lower: Array
    upper: Array
    precision: Array

    @classmethod
    def of(cls, latent: Latent, least_scale: float, diameter: float) -> Shapes:
        count = len(latent.fields)
        lower = np.tile(np.log([least_scale, _VARIANCES[0]]), (count, 1))
        upper = np.tile(np.log([max(diameter, 2 * least_scale), _VARIANCES[1]]), (count, 1))
        for k, field in enumerate(latent.fields):
            for j, given in enumerate((field.term.scale, field.term.variance)):
                if given is not None:
                    lower[k, j] = upper[k, j] = np.log(given)
        kin = np.array([[first.label == second.label for second in latent.fields] for first in latent.fields])
        mean = kin / kin.sum(axis=1)
        precision = np.kron(np.eye(count) - mean, np.diag(_ALIKE**-2))
        precision += np.kron(mean / kin.sum(axis=1), np.diag(_VAGUE**-2))
        return cls(np.clip(np.log([diameter / 25, 1.0]), lower, upper), lower, upper, precision)


@dataclass(frozen=True)
class Found:
    """The end of a search.

    Attributes
    ----------
    logs : ndarray, (fields, 2)
        Of the scales and variances.
    logs_cov : ndarray, (2 fields, 2 fields)
        0 for those that were given.
    drift : ndarray, (b, 2 fields)
        The slope of the coefficients' score in the logs.
    """

    solution: Optimum[Posed[Profiled]]
    shapes: Shapes
    logs: Array
    logs_cov: Array
    drift: Array
    settled: bool

    @property
    def sheets(self) -> Sequence[Sheet]:
        return self.solution.problem.regression.sheets

    @property
    def at_mean(self) -> float:
        """The family's objective, less any offsets, at the intensity or the chances that are predicted."""
        return sum(sheet.evidence.at_mean(sheet.values) for sheet in self.sheets)


def search(
    problem: Posed[Concave],
    sheets: Sequence[Sheet],
    penalties: Sequence[Penalty],
    shapes: Shapes,
    near: Found | None = None,
) -> Found:
    """Fit a problem with fields added. The search starts from `near`, the same fit on another design."""
    posed: Posed[Profiled] = replace(problem, regression=Profiled(sheets, problem.anchors), label=None)  # type: ignore[assignment, arg-type]
    b, logs = problem.start, shapes.centre
    if near is not None:
        b, logs = _carried_over(problem, near.solution), np.clip(near.logs, shapes.lower, shapes.upper)
        for sheet, old in zip(sheets, near.sheets, strict=True):
            sheet.start_from(old)
    steps, solution = _Steps(shapes), None
    for attempt in range(_ROUNDS):
        _set_priors(sheets, logs)
        solution = (solution and not penalties and _one_step(solution)) or optimum(posed, penalties, b)
        b, (score, information, drift, moved) = solution.b, _slopes(solution, logs.size)
        step, cov = steps.next(logs, score, information)
        # With many points the errors are far finer than anyone needs to know a scale or a variance.
        settled = moved < _MOVED and bool(np.all(np.abs(step) <= np.maximum(_SETTLED * np.sqrt(np.diag(cov)), 0.01)))
        if settled or attempt == _ROUNDS - 1:
            break
        logs = logs + step.reshape(logs.shape)
    assert solution is not None
    for sheet in sheets:
        sheet.spread = sheet.mesh.spread(sheet.cov)
    return Found(optimum(posed, penalties, b, solution.weights), shapes, logs, cov, drift, settled)


def refreshed(found: Found) -> Found:
    """With the fields' covariances and the `drift` of a solution that was reached otherwise than by `search`."""
    drift = _slopes(found.solution, found.logs.size)[2]
    for sheet in found.sheets:
        sheet.spread = sheet.mesh.spread(sheet.cov)
    return replace(found, drift=drift)


class _Steps:
    """Steps in the logs. Where the model is false the information can be twice the curvature, or half of it, so each
    step is stretched by how far the last one fell short.
    """

    def __init__(self, shapes: Shapes) -> None:
        self.shapes, self.free = shapes, (shapes.lower < shapes.upper).ravel()
        self.last, self.gain = np.zeros(shapes.centre.size), np.zeros(len(shapes.centre))
        self.limit, self.stretch = np.ones(shapes.centre.size), np.ones(len(shapes.centre))

    def next(self, logs: Array, score: Array, information: Array) -> tuple[Array, Array]:
        """The step, and the covariance of the logs."""
        shapes, free = self.shapes, self.free
        score, curvature = score - shapes.precision @ (logs - shapes.centre).ravel(), information + shapes.precision
        left = (score * self.last).reshape(-1, 2).sum(axis=1) / np.where(self.gain > 1e-6, self.gain, np.inf)
        self.stretch = np.clip(self.stretch / (1 - np.minimum(left, 0.5)), 0.3, 2.5)
        low, high = (np.clip((end - logs).ravel(), -self.limit, self.limit) for end in (shapes.lower, shapes.upper))
        step, cov, own = np.zeros(len(free)), np.zeros_like(information), np.ix_(free, free)
        if free.any():
            root = np.sqrt(self.stretch.repeat(2))
            step[free] = bounded_step((curvature / np.outer(root, root))[own], score[free], low[free], high[free])
            cov[own] = np.linalg.inv(curvature[own])
        swings = step * self.last < -0.5 * self.last**2
        self.limit = np.where(swings, np.maximum(np.abs(step) / 2, 0.005), np.minimum(2 * self.limit, 1))
        self.last, self.gain = step, (score * step).reshape(-1, 2).sum(axis=1)
        return step, cov


def _one_step(solution: Optimum[Posed[Profiled]]) -> Optimum[Posed[Profiled]] | None:
    """A single Newton step from the last solution, if that is short enough to trust. It saves most of the work."""
    problem, b = solution.problem, solution.b
    if not all(np.isfinite(sheet.settle(b, _ROUGHLY)) for sheet in problem.regression.sheets):
        return None
    score, information = problem.regression.derivatives(b)
    try:
        root = (solution := replace(solution, information=information)).root
    except np.linalg.LinAlgError:
        return None
    step = root @ (root.T @ score)
    is_inside = (problem.lower <= b + step) & (b + step <= problem.upper) & ~(problem.barrier & (step < -b / 2))
    if score @ step > 4 * len(b) or not is_inside.all():
        return None
    for sheet in problem.regression.sheets:
        sheet.mean = sheet.mean - sheet.sway @ step[sheet.evidence.columns]
    return replace(solution, b=b + step)


def _carried_over(problem: Posed[Concave], near: Optimum[Posed[Concave]]) -> Array:
    """What ran off, or was left open, starts afresh."""
    if problem.transform is near.problem.transform:
        return near.b
    theta = np.where(np.isinf(near.theta) | near.undetermined, problem.transform @ problem.start, near.theta)
    b = np.linalg.solve(problem.transform[problem.varied], theta[problem.varied])
    return np.clip(np.where(problem.barrier & (b <= 0), problem.start, b), problem.lower, problem.upper)


def _set_priors(sheets: Sequence[Sheet], logs: Array) -> None:
    known: dict[tuple[int, int], Matern] = {}  # groups in one window share a lattice
    for sheet in sheets:
        for field in sheet.layer.fields:
            if (id(sheet.mesh), field) not in known:
                known[id(sheet.mesh), field] = Matern(sheet.mesh.nodes, *np.exp(logs[field]))
        sheet.priors = [known[id(sheet.mesh), field] for field in sheet.layer.fields]


def _slopes(solution: Optimum[Posed[Profiled]], size: int) -> tuple[Array, Array, Array, float]:
    """The score and the information of the logs, and the `drift`. Each sheet's `spread` is brought up to date.

    The last result is how far that moved it, as a share of itself.
    """
    score, information, drift = np.zeros(size), np.zeros((size, size)), np.zeros((len(solution.b), size))
    scaled, moved = np.zeros_like(drift), 0.0
    for sheet in solution.problem.regression.sheets:
        own, root = (2 * np.array(sheet.layer.fields)[:, None] + [0, 1]).ravel(), solution.root[sheet.evidence.columns]
        before = sheet.spread
        own_score, own_information, own_drift = _sheet_slopes(sheet, root @ root.T)
        score[own] += own_score
        information[np.ix_(own, own)] += own_information
        drift[np.ix_(sheet.evidence.columns, own)] += sheet.dispersion * own_drift
        scaled[np.ix_(sheet.evidence.columns, own)] += np.sqrt(sheet.dispersion) * own_drift
        moved = max(moved, np.abs(sheet.spread - before).sum() / (np.abs(sheet.spread).sum() + 0.1 * len(before)))
        # A large variance raises the expected count, which lowers that variance again, and would make it swing.
        sheet.spread = before + (sheet.spread - before) / (1 + np.einsum("cff->c", sheet.spread) / 8)[:, None, None]
    taken = solution.root.T @ scaled  # by the coefficients
    sizes, ways = np.linalg.eigh(information - taken.T @ taken / 2)
    return score, ways * np.maximum(sizes, 0) @ ways.T, drift, moved


def _sheet_slopes(sheet: Sheet, cov: Array) -> tuple[Array, Array, Array]:
    """For a precision Q with a slope S, and fields of mean m and covariance V, twice the score is

        slope of log det Q  -  m' S m  -  trace(V S).

    V has a part from the coefficients, whose covariance is `cov`. Of the rest, only entries near the diagonal count.
    """
    dispersion, (nodes, count) = sheet.dispersion, sheet.mean.shape
    near = sheet.curvature.near_inverse()
    sheet.cov = dispersion * near
    sheet.spread, beside = sheet.mesh.spread(sheet.cov), dict(zip(sheet.mesh.offsets, near))
    unused = nodes - sheet.edf  # trace(V Q), by V's definition
    score, pulls = np.empty((count, 2)), np.zeros((nodes, count, count, 2))
    information = np.zeros((2 * count, 2 * count))
    for k, prior in enumerate(sheet.priors):
        smoothed = prior.root.diagonal() * near[0, :, k, k]
        for stride, link in prior.links.items():
            smoothed[:-stride] += link * beside[stride][:-stride, k, k]
            smoothed[stride:] += link * beside[stride][:-stride, k, k]
        sway, rough = sheet.sway[:, k] @ cov, prior.root @ sheet.sway[:, k]
        smoothed += np.sum(sway * rough, axis=1)
        trace = unused[k] + dispersion * prior.weight * np.sum(rough @ cov * rough)
        in_scale = prior.weight_slope * trace + 2 * dispersion * prior.weight * prior.root_slope @ smoothed
        pulls[:, k, k] = prior.slopes_times(sheet.mean[:, k])
        score[k] = np.array([prior.log_det_slope - in_scale, trace - nodes]) - sheet.mean[:, k] @ pulls[:, k, k]
        coloured = prior.colour(pulls[:, k, k])
        information[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = coloured.T @ coloured
    each, both = pulls.reshape(nodes, count, -1), ([0, 1], [0, 1])
    information -= dispersion * np.tensordot(each, sheet.curvature.solve(each), both)
    return score.ravel() / 2, information / 2, np.tensordot(sheet.sway, each, both)
