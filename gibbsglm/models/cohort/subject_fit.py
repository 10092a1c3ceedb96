"""One subject's fit, cut down to the estimates that subjects share."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.errors import FitError, GibbsWarning, HardCoreError
from gibbsglm.models.labels.model import LabelModel
from gibbsglm.models.labels.results import LabelResults
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.results.close_pairs import OK, Neighbours, count_pairs
from gibbsglm.results.interactions import UNDETERMINED, gibbs_interactions, reported_components, typeless_names
from gibbsglm.terms import Geyer, MultiGeyer, MultiStrauss, MultiStraussHard, Strauss, StraussHard

Recipe = Callable[[], GibbsGLM | LabelModel]

# The power of gamma that a lone pair brings
_USES_OF_A_PAIR = {Strauss: 1, StraussHard: 1, MultiStrauss: 1, MultiStraussHard: 1, Geyer: 2, MultiGeyer: 2}
_BEYOND_CHANCE = 10  # pairs expected


class Outcome(NamedTuple):
    """One subject's estimates, or the reason that it has none. `infinite` names those too extreme to count."""

    table: pd.DataFrame | None
    failure: str | None = None
    quadrature_error: float = 0.0
    infinite: Sequence[str] = ()


def fit_subject(task: tuple[Recipe, np.random.Generator | None]) -> Outcome:
    """Rare types and clustering are the rule here, and the table and the pooling allow for them. So nothing warns."""
    recipe, rng = task
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GibbsWarning)
        try:
            model = recipe()
            if isinstance(model, LabelModel):
                results: Any = model.fit_with(None)
            else:
                results = model.fit_by(model.quadrature, False, rng=rng, n_jobs=1, check_dispersion=False)
        except HardCoreError:
            raise
        except FitError as error:
            return Outcome(None, str(error))
        table = _estimates(results)
        infinite = [*_empty_classes(model, table), *_count_avoidance(model, table)]
        return Outcome(table, None, getattr(results, "quadrature_error", 0.0), infinite)


def _empty_classes(model: GibbsGLM | LabelModel, table: pd.DataFrame) -> list[str]:
    """The infinite coefficients of the trend, unless an absent type explains them."""
    seen, types = model.observations, model.spec.marks.types
    if types and len({label for pattern in seen.patterns for label in pd.unique(pattern.marks)}) < len(types):
        return []
    return table["term"][table["in_trend"] & np.isinf(table["coef"])].tolist()


def _count_avoidance(model: GibbsGLM | LabelModel, table: pd.DataFrame) -> list[str]:
    """Where no pair is seen and several are expected, put the gamma of half a pair into the table.

    Returns the coefficients for which that cannot be done, since they are no ratio of pairs.
    """
    if not table["status"].str.startswith("no pairs").any():
        return []
    groups: Sequence[Neighbours] = model.layouts if isinstance(model, LabelModel) else model.scenes
    fixed, start, infinite = isinstance(model, LabelModel), int(table["in_trend"].sum()), []
    for component in reported_components(model.spec):
        counts = count_pairs(component, groups, model.spec.marks.type_count, fixed)
        never = (counts.used == 0) & (replace(counts, used=counts.used + 1).status == OK)
        if not fixed and (uses := _USES_OF_A_PAIR.get(type(component.term))):
            rows = start + np.flatnonzero(never)
            table.loc[rows, "coef"] = np.log(0.5 / counts.expected[never]) / uses
            table.loc[rows, ["std_err", "status"]] = np.sqrt(2) / uses, OK
        else:
            infinite += [component.names[k] for k in np.flatnonzero(never & (counts.expected >= _BEYOND_CHANCE))]
        start += len(never)
    return infinite


def _estimates(results: Any) -> pd.DataFrame:
    """A row for each coefficient that subjects share: those of the trend, and then the interactions."""
    spec, seen = results.model.spec, results.model.observations
    groups, marks = frozenset([seen.groups]), frozenset([seen.marks.name])
    intercepts = {t.label for t in spec.trend.terms if groups in t.factors or set(t.factors) <= {marks}}
    labels = dict(zip(spec.names, spec.term_labels))
    shared = [
        name
        for name, is_smooth in zip(spec.trend.names, spec.smooth)
        if not is_smooth and name in results.names and labels[name] not in intercepts
    ]
    coef, errors = results.params[shared].to_numpy(), results.bse[shared].to_numpy()
    status = np.where(np.isfinite(coef) & (errors > 0), OK, UNDETERMINED)
    trend = typeless_names(shared).assign(coef=coef, std_err=errors, pairs=np.nan, status=status)
    parts = [trend.assign(in_trend=True, part_of=[labels[name] for name in shared])]
    if reported_components(spec):
        table = results.interactions() if isinstance(results, LabelResults) else gibbs_interactions(results, 0.05)
        table = table.assign(in_trend=False, part_of=[labels.get(term, term) for term in table["term"]])
        parts.append(table.drop(columns=["lower", "upper", "p", "q", "q_family"], errors="ignore"))
    return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
