"""The trials of a profile of a model of types."""

from __future__ import annotations

import functools

import numpy as np

from gibbsglm.common.parallel import parallel_map
from gibbsglm.estimation.search import Space, Trial, Values, search
from gibbsglm.models.labels import report
from gibbsglm.models.labels.problem import LabelProblem


def trials(
    model: LabelProblem, space: Space, n_jobs: int | None = 1, label: str | None = None
) -> tuple[list[Trial], Trial]:
    """Every candidate's fit, and the best."""
    return search(space, lambda some: parallel_map(functools.partial(_trial, model), some, n_jobs, label))


def _trial(model: LabelProblem, values: Values) -> Trial:
    try:
        model = model.varied(values)
        maximum = model.maximum()
    except ValueError as error:
        return Trial.failed(values, error)
    spec, kept = model.spec, model.kept
    own = report.read(spec, maximum, report.pair_weights(maximum)).values[: len(spec)][kept]
    size = maximum.edf[kept].sum()
    llf, status = maximum.problem.regression.value(maximum.b), "ok" if np.isfinite(own).all() else "boundary"
    return Trial(values, llf, status, size, dict(zip(model.exog_names, own)), model.natural(own))
