"""From the maximum of a pseudolikelihood of types to what is reported: coefficients, errors and notes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import BoundaryWarning, warn
from gibbsglm.common.wording import listed
from gibbsglm.estimation.contrasts import Uncertainty
from gibbsglm.estimation.cov_types import CovChoice, Errors
from gibbsglm.formula.specification import Specification
from gibbsglm.models.labels.contrasts import contrast_matrix, contrast_symbols
from gibbsglm.models.labels.covariance import score_variance
from gibbsglm.models.labels.patches import local_fit
from gibbsglm.models.labels.solver import Maximum
from gibbsglm.models.ppm.report import ties
from gibbsglm.results.base import Estimates
from gibbsglm.results.close_pairs import Neighbours

if TYPE_CHECKING:
    from gibbsglm.models.labels.model import LabelModel

_LEAST_RATIO = 0.05  # of a variance to that from the curvature alone; anything less is the noise of a few pairs


@dataclass(frozen=True)
class Reading:
    """The quantities that are reported: the coefficients of the specification, and after them the contrasts.

    Attributes
    ----------
    values : ndarray
        NaN for a quantity that the data do not determine.
    rows : ndarray, shaped (quantities, conditioned coefficients)
        Each as a combination of the conditioned coefficients; 0 for one that is not finite.
    centred : list of str
        The terms whose log gammas have been shifted to a mean of 0.
    """

    values: Array
    rows: Array
    centred: list[str]


def report(model: LabelModel, maximum: Maximum, choice: CovChoice | None) -> Estimates:
    """Without a `choice`, the errors are the model's own, and are not checked against the spread of the data."""
    spec, kept, weights = model.spec, model.conditioning.kept, pair_weights(maximum)
    reading, size = read(spec, maximum, weights), int(kept.sum())
    shown = np.concatenate([kept, np.ones(len(reading.values) - len(spec), bool)])
    values, rows = reading.values[shown], reading.rows[shown]
    notes = [*model.observations.notes, *_notes(spec, kept, reading)]

    variance = score_variance(spec, model.layouts, maximum)
    cov, variances = model_covariance(maximum, variance, rows, size)
    unknown = np.where(np.isfinite(values), 0, np.nan)
    cov, variances = cov + np.add.outer(unknown[:size], unknown[:size]), variances + unknown[size:]
    found = Errors(cov, None, {"contrast_errors": np.sqrt(variances)}, [])
    if choice is not None:
        found = _chosen_errors(model, maximum, variance, rows, found, choice)
        notes += ties(spec, [Neighbours(one.setting, one.indexed(), one.kept) for one in model.layouts])  # type: ignore[misc]
    extra = found.extra | numbers(model, maximum, reading.values)
    extra |= {"pair_weights": weights, "edf": effective_df(spec, maximum)[kept]}
    return Estimates(
        np.where(np.isnan(values), 0, values)[:size],
        found.cov,
        maximum.problem.objective.value(maximum.b),
        complexity(maximum, variance) if found.complexity is None else found.complexity,
        notes + found.notes,
        extra,
    )


def numbers(model: LabelModel, maximum: Maximum, values: Array) -> dict[str, Any]:
    """The entries of `Estimates.extra` that hold the estimate, from the values of its `Reading`."""
    reported, contrasts = values[: len(model.spec)][model.conditioning.kept], values[len(model.spec) :]
    return {"reported": reported, "natural_at": reported, "contrasts": contrasts, "working": maximum.theta}


def _chosen_errors(
    model: LabelModel, maximum: Maximum, variance: Array, rows: Array, own: Errors, choice: CovChoice
) -> Errors:
    """Errors of the kind that was asked for. `rows` are for the coefficients, and then for the contrasts."""
    from scipy.linalg import block_diag

    spec, names, size = model.spec, model.exog_names, len(own.cov)
    rests_on = np.flatnonzero(model.conditioning.kept)
    if choice.cov_type == "model":
        local = local_fit(spec, model.layouts, maximum, variance, names, rows[:size], rests_on, own.cov)
        checked = choice.errors(local, model.observations)
        return checked._replace(extra=checked.extra | own.extra)

    # A contrast can be determined when its gammas are not, so it goes along as if it were a coefficient. It is taken to
    # rest on whichever of its gammas the data show least of.
    extra = np.flatnonzero(rows[size:].any(axis=1))
    contrasts, weights = contrast_matrix(spec)[extra], pair_weights(maximum)
    weakest = [ks[weights[ks].argmin()] for ks in np.split(contrasts.indices, contrasts.indptr[1:-1]) if len(ks)]
    names = [*names, *np.array(contrast_symbols(spec), object)[extra]]
    rows, rests_on = np.vstack([rows[:size], rows[size + extra]]), np.concatenate([rests_on, weakest]).astype(int)
    cov = block_diag(own.cov, np.diag(own.extra["contrast_errors"][extra] ** 2))
    local = local_fit(spec, model.layouts, maximum, variance, names, rows, rests_on, cov)
    found = choice.errors(local, model.observations)
    each, (errors, df) = (
        Uncertainty.of(found.cov, found.extra).coefficients(),
        np.full((2, len(own.extra["contrast_errors"])), np.nan),
    )
    errors[extra], df[extra] = each.se[size:], each.df[size:]
    cut = {name: _leading(name, value, size) for name, value in found.extra.items()}
    return found._replace(cov=found.cov[:size, :size], extra=cut | {"contrast_errors": errors, "contrast_df": df})


def _leading(name: str, value: Any, size: int) -> Any:
    """An entry of `Errors.extra` for just the first coefficients."""
    if name not in ("df", "lone", "variance_parts") or np.ndim(value) == 0:
        return value
    return value[:, :size, :size] if value.ndim == 3 else value[..., :size]


def pair_weights(maximum: Maximum) -> Array:
    """How much the data show of each coefficient of the specification: for `MultiStrauss`, twice its close pairs."""
    totals = np.zeros(len(maximum.b))
    for chunk in maximum.problem.objective.chunks:
        totals[chunk.columns] += chunk.rows[chunk.observed].sum(axis=0)
    return maximum.problem.transform @ totals


def read(spec: Specification, maximum: Maximum, weights: Array) -> Reading:
    """Where a constant can be added to all log gammas of a term, their mean by these `weights` is made 0."""
    fixed, rows, centred = maximum.problem.fixed, maximum.problem.transform.toarray(), []
    is_free, contrasts = maximum.problem.is_free, contrast_matrix(spec)
    contrast_rows = contrasts @ rows
    for component in spec.components:
        free = component.start + np.flatnonzero(is_free[component.columns])
        shift = rows[free].sum(axis=0)
        if len(free) and np.linalg.norm(shift @ maximum.flat) > (1 - 1e-6) * np.linalg.norm(shift):
            anchor = free[weights[free].argmax()]
            firm = free[(free == anchor) | maximum.determines(rows[free] - rows[anchor])]
            shares = weights[firm] + 1e-9
            rows[free] -= shares @ rows[firm] / shares.sum()
            centred.append(component.label)

    rows = np.vstack([rows, contrast_rows])
    complete = np.concatenate([is_free, abs(contrasts) @ (~is_free).astype(float) == 0])
    known = complete & maximum.determines(rows)
    otherwise = np.concatenate([np.where(np.isinf(fixed), fixed, np.nan), np.full(contrasts.shape[0], np.nan)])
    return Reading(np.where(known, rows @ maximum.b, otherwise), rows * known[:, None], centred)


def model_covariance(maximum: Maximum, variance: Array, rows: Array, joint: int) -> tuple[Array, Array]:
    """The covariance of the first `joint` of some combinations, and the variances of the rest, from that of the score.

    A penalty counts as a prior, so that intervals allow for the bias of smoothing.
    """
    basis = maximum.basis
    rows, meat = rows @ basis, basis.T @ (variance + maximum.penalty) @ basis
    spread, plain = rows @ meat, np.sum(rows * rows, axis=1)
    variances, cov = np.sum(spread * rows, axis=1), spread[:joint] @ rows[:joint].T
    # Sums over a few pairs need not be positive. Twice the plain variance is what random labelling would give.
    noisy = variances < _LEAST_RATIO * plain
    if noisy[:joint].any():
        cov = np.where(noisy[:joint, None] | noisy[:joint], 2 * rows[:joint] @ rows[:joint].T, cov)
    return (cov + cov.T) / 2, np.where(noisy, 2 * plain, variances)[joint:]


def complexity(maximum: Maximum, variance: Array) -> float:
    """The number of parameters that the composite AIC charges for."""
    basis = maximum.basis
    return float(np.sum(basis * (variance @ basis)))


def effective_df(spec: Specification, maximum: Maximum) -> Array:
    """The degrees of freedom of each coefficient. What a penalty takes is shared evenly, since only sums are used."""
    basis, is_free = maximum.basis, maximum.problem.is_free
    edf = is_free.astype(float)
    for penalty, weight, matrix in zip(spec.penalties, maximum.weights, maximum.problem.roughness):
        own = is_free[penalty.columns]
        edf[penalty.columns] -= own * weight * np.sum(basis * (matrix @ basis)) / max(own.sum(), 1)
    return edf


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
