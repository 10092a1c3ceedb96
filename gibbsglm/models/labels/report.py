"""From the maximum of a pseudolikelihood of types to what is reported: coefficients, errors and notes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import BoundaryWarning, warn
from gibbsglm.common.wording import listed
from gibbsglm.estimation.contrasts import ContrastErrors
from gibbsglm.estimation.cov_types import CovChoice, blanked
from gibbsglm.estimation.patches import LocalFit
from gibbsglm.formula.specification import Specification
from gibbsglm.models.labels.contrasts import contrast_matrix
from gibbsglm.models.labels.covariance import score_variance
from gibbsglm.models.labels.estimates import LabelEstimates
from gibbsglm.models.labels.patches import local_fit
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.models.labels.solver import Maximum
from gibbsglm.results.close_pairs import ties

Kept = TypeVar("Kept", bound=LabelEstimates)
_LEAST_RATIO = 0.05  # of a variance to that from the curvature alone; anything less is the noise of a few pairs


@dataclass(frozen=True)
class Reading:
    """The quantities that are reported: the coefficients of the specification, and after them the contrasts.

    Attributes
    ----------
    values : ndarray
        NaN for a quantity that the data do not determine.
    rows : ndarray, shaped (quantities, conditioned coefficients)
        Each as a combination of the conditioned coefficients; 0 for one that is infinite, or has no column.
    centred : dict
        For each term whose log gammas have been shifted to a mean of 0, the weights of that mean.
    """

    values: Array
    rows: Array
    centred: dict[str, Array]


def report(
    model: LabelProblem,
    maximum: Maximum,
    choice: CovChoice | None,
    variance: Array | None = None,
    local: Callable[[Array, Array, Array], LocalFit] | None = None,
) -> LabelEstimates:
    """Without a `choice`, the errors are the model's own, and are not checked against the spread of the data.

    A fit with latent fields has its own `variance` of the score, and its own way to make a `local` fit.
    """
    spec, kept, weights, seen = model.spec, model.kept, pair_weights(maximum), model.observations
    reading, own, size = read(spec, maximum, weights), np.flatnonzero(kept), int(kept.sum())
    rows, values, contrasts = reading.rows[own], reading.values[own], reading.values[len(spec) :]
    notes = [*seen.notes, *_notes(spec, kept, reading)]
    variance = score_variance(spec, model.layouts, maximum) if variance is None else variance
    local = local or functools.partial(local_fit, model, maximum, variance)
    cov, variances = model_covariance(maximum, variance, np.vstack([rows, reading.rows[len(spec) :]]), size)
    blind = rows @ maximum.flat * np.isnan(values)[:, None] / np.sqrt(model.nobs)
    near = local(rows, blanked(cov, np.abs(rows).sum(axis=1) == 0), blind)
    found = (choice or CovChoice(checked=False)).errors(near, seen)
    errors = ContrastErrors(variances, np.full(len(variances), np.inf))
    if found.source.cov_type != "model":
        errors = found.source.uncertainty(found.cov).contrasts(contrast_matrix(spec)[:, own].toarray())
    if choice is not None:
        notes += ties(spec.radii, (layout.pattern for layout in model.layouts))
    return LabelEstimates(
        np.where(np.isnan(values), rows @ maximum.b, values),
        found.cov,
        maximum.problem.regression.value(maximum.b),
        float(np.sum(maximum.root * (variance @ maximum.root))) if found.complexity is None else found.complexity,
        *(notes + found.notes, found.source, values, maximum.edf[kept]),
        ties=np.array([*reading.centred.values()])[:, own] if reading.centred else None,
        working=maximum.theta,
        contrasts=contrasts,
        contrast_errors=np.where(np.isnan(contrasts), np.nan, errors.se),
        contrast_df=errors.df,
        pair_weights=weights,
    )


def with_values(estimates: Kept, model: LabelProblem, maximum: Maximum) -> Kept:
    """With the coefficients of another maximum. The errors are not computed anew."""
    values, size = read(model.spec, maximum, np.asarray(estimates.pair_weights)).values, len(model.spec)
    return replace(estimates, reported=values[:size][model.kept], contrasts=values[size:], working=maximum.theta)


def pair_weights(maximum: Maximum) -> Array:
    """How much the data show of each coefficient of the specification: for `MultiStrauss`, twice its close pairs."""
    totals = np.zeros(len(maximum.b))
    for chunk in maximum.problem.regression.chunks:
        totals[chunk.rows.index] += chunk.rows.of_type(chunk.types).sum(axis=0)
    return maximum.problem.transform @ totals


def read(spec: Specification, maximum: Maximum, weights: Array) -> Reading:
    """Where a constant can be added to all log gammas of a term, their mean by these `weights` is made 0."""
    fixed, rows, centred = maximum.problem.fixed, maximum.problem.transform.copy(), {}
    is_free, contrasts = maximum.problem.varied, contrast_matrix(spec)
    contrast_rows = contrasts @ rows
    for component in spec.components:
        free = component.start + np.flatnonzero(is_free[component.columns])
        shift = rows[free].sum(axis=0)
        if len(free) and np.linalg.norm(shift @ maximum.flat) > (1 - 1e-6) * np.linalg.norm(shift):
            anchor = free[weights[free].argmax()]
            firm = free[(free == anchor) | maximum.determines(rows[free] - rows[anchor])]
            shares = weights[firm] + 1e-9
            rows[free] -= shares @ rows[firm] / shares.sum()
            centred[component.label] = np.bincount(firm, shares, len(spec))

    rows = np.vstack([rows, contrast_rows])
    complete = np.concatenate([is_free, abs(contrasts) @ (~is_free).astype(float) == 0])
    known = complete & maximum.determines(rows, np.r_[maximum.problem.scale, np.ones(len(contrast_rows))])
    otherwise = np.concatenate([np.where(np.isinf(fixed), fixed, np.nan), np.full(contrasts.shape[0], np.nan)])
    return Reading(np.where(known, rows @ maximum.b, otherwise), rows * complete[:, None], centred)


def model_covariance(maximum: Maximum, variance: Array, rows: Array, joint: int) -> tuple[Array, Array]:
    """The covariance of the first `joint` of some combinations, and the variances of the rest, from that of the score.

    A penalty counts as a prior, so that intervals allow for the bias of smoothing.
    """
    basis = maximum.root
    rows, meat = rows @ basis, basis.T @ (variance + maximum.penalty) @ basis
    spread, plain = rows @ meat, np.sum(rows * rows, axis=1)
    variances, cov = np.sum(spread * rows, axis=1), spread[:joint] @ rows[:joint].T
    # Sums over a few pairs need not be positive. Twice the plain variance is what random labelling would give.
    noisy = variances < _LEAST_RATIO * plain
    if noisy[:joint].any():
        cov = np.where(noisy[:joint, None] | noisy[:joint], 2 * rows[:joint] @ rows[:joint].T, cov)
    return (cov + cov.T) / 2, np.where(noisy, 2 * plain, variances)[joint:]


def _notes(spec: Specification, kept: Array, reading: Reading) -> Iterator[str]:
    names, values = np.array(spec.names, object), reading.values[: len(spec)]
    in_trend = np.arange(len(spec)) < spec.split
    if not kept.all():
        yield (
            f"What is common to all types cancels, so these columns are dropped: {listed(names[~kept].tolist(), 3)}. "
            "The other coefficients of the trend compare types."
        )
    for label in reading.centred:
        yield (
            f"A constant added to every log gamma of {label} changes nothing, so their mean over the close pairs is "
            "set to 0. Read interactions(), which does not depend on that."
        )
    if (never := np.isinf(values) & ~in_trend).any():
        yield f"These pairs of types are never close, so their gamma is 0: {listed(names[never].tolist(), 3)}."
    if (lacking := kept & (np.isnan(values) | (np.isinf(values) & in_trend))).any():
        message = (
            f"The data do not determine {listed(names[lacking].tolist(), 3)}, which have no standard error. The usual "
            "cause is a type that is rare, absent from a group, or told apart perfectly by its covariates."
        )
        yield warn(message, BoundaryWarning) if (lacking & in_trend).any() else message
