"""A Cox model of the subjects' survival for each coefficient."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import suggestion
from gibbsglm.data.columns import as_floats
from gibbsglm.formula.tabular import columns_used, effects_of
from gibbsglm.models.cohort.design import complete_groups, without_random_effects
from gibbsglm.models.cohort.pooling import Values, pool
from gibbsglm.models.cohort.roster import Roster, firsts
from gibbsglm.results.close_pairs import OK
from gibbsglm.results.interactions import UNDETERMINED

_FEWEST_EVENTS = 3  # beyond one for each covariate
_RUNS_OFF = 10  # a log hazard ratio for each standard deviation


class Outcomes(NamedTuple):
    """The row of each group as in a `Design`; and for each row, its time, event and covariates."""

    rows: Array
    time: Array
    event: Array
    covariates: Array


def outcomes_of(roster: Roster, time: str, event: str, adjust: str | None, missing: str) -> Outcomes:
    formula, unit = without_random_effects("~ 1" if adjust is None else adjust, roster)
    if unit != roster.name:
        raise ValueError(f"A Cox model has no random effects here. Write C({unit}), or make {unit} the subjects.")
    for argument, name in {"time": time, "event": event}.items():
        if not isinstance(name, str):
            raise TypeError(f"{argument} must be the name of a column; got a {type(name).__name__}.")
        roster.refuse_varying([name, *sorted(formula.values)])
        if name not in roster.groups:
            known = list(roster.subject_data)
            raise ValueError(
                f"{argument} names {name!r}, which is not known for each subject.{suggestion(name, known)} The columns "
                f"that are known are {known}; give others in data=."
            )
    used = columns_used(formula, roster.groups)
    if within := [name for name in (time, event, *used) if name not in roster.subject_data and name != roster.name]:
        raise ValueError(
            f"{within[0]!r} varies within subjects, and a Cox model needs one value for each. Keep the points of one "
            "visit or region, or give each subject's value in data=."
        )
    rows = roster.rows([], complete_groups(roster, [time, event, *used], missing))
    known = roster.groups.iloc[firsts(rows)]
    times, events = as_floats(known[time]), known[event].astype(object)
    if not np.all((times >= 0) & np.isfinite(times)):
        raise ValueError(f"The times in {time!r} must be finite, and not negative.")
    if not events.isin([0, 1]).all():
        raise ValueError(
            f"{event!r} must be 1 or True for an event, and 0 or False for a censored time; it holds "
            f"{events.unique().tolist()[:5]}."
        )
    if not events.any():
        raise ValueError(f"There are no events: {event!r} is 0 for all {len(events)} subjects, so no hazard is known.")
    return Outcomes(rows, times, events.to_numpy(float), effects_of(formula, known[used]).matrix.to_numpy())


def shrunken(values: Values) -> Array:
    """Each estimate that is less precise than the typical one, drawn towards the mean by as much."""
    found = pool(values, np.ones((values.coef.shape[1], 1)))
    total = np.ma.masked_invalid(values.std_err**2 + found.spread[:, None] ** 2)
    kept = np.minimum(np.ma.median(total, axis=1)[:, None] / total, 1).filled(1)
    return found.coef + (values.coef - found.coef) * kept


def cox_table(values: Array, outcomes: Outcomes) -> pd.DataFrame:
    """`values` is shaped (coefficients, rows), with NaN for none."""
    headings = ["coef", "std_err", "status", "subjects", "events", "spread"]
    return pd.DataFrame([_cox(own, outcomes) for own in values], columns=headings)


def _cox(values: Array, outcomes: Outcomes) -> tuple[float, float, str, int, int, float]:
    from statsmodels.duration.hazard_regression import PHReg

    known = np.isfinite(values)
    values, time, event = values[known], outcomes.time[known], outcomes.event[known]
    facts = len(values), int(event.sum()), float(values.std(ddof=1)) if len(values) > 1 else np.nan
    others = _standard_basis(outcomes.covariates[known]) if len(values) else np.empty((0, 0))
    if event.sum() < _FEWEST_EVENTS + others.shape[1]:
        return np.nan, np.nan, "few events", *facts
    if _standard_basis(np.column_stack([others, values])).shape[1] == others.shape[1]:
        return np.nan, np.nan, "no spread", *facts
    model = PHReg(time, np.column_stack([(values - values.mean()) / facts[2], others]), event, ties="efron")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a class without events runs off, and leaves the other estimates sound
        for options in ({"method": "newton", "maxiter": 15}, {"method": "bfgs", "gtol": 1e-8}):
            try:
                fit = model.fit(**options)
            except np.linalg.LinAlgError:
                continue
            if np.abs(model.score(fit.params)).max() < 1e-4 and fit.bse[0] > 0 and abs(fit.params[0]) < _RUNS_OFF:
                return fit.params[0] / facts[2], fit.bse[0] / facts[2], OK, *facts
    return np.nan, np.nan, UNDETERMINED, *facts


def _standard_basis(columns: Array) -> Array:
    """Uncorrelated columns of variance 1 that span the same, but for a constant."""
    scaled = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    left, singular, _ = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)
    return left[:, singular > 1e-10] * np.sqrt(len(columns))
