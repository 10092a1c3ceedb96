"""A cohort: one model, fitted to each subject's groups of points."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Seed
from gibbsglm.common.errors import (
    AccuracyWarning,
    BoundaryWarning,
    ConvergenceWarning,
    FitError,
    count_of,
    warn,
)
from gibbsglm.common.memory import memory_advice
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.common.pickling import PicklesByValue
from gibbsglm.common.wording import listed
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import CoordsLike, MarksLike, PointPattern
from gibbsglm.data.replicates import PatternLike, WindowsLike
from gibbsglm.models.cohort import subjects as people
from gibbsglm.models.cohort.design import warn_of_shared_subjects
from gibbsglm.models.cohort.results import CohortResults
from gibbsglm.models.cohort.subject_fit import Outcome, Recipe, fit_subject
from gibbsglm.models.entry import BORDER, ppm
from gibbsglm.models.labels.model import LabelModel
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.models.ppm.report import LARGE_ERROR
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.mistakes import Unfitted, naming_arguments


class Cohort(PicklesByValue, Unfitted):
    """A model and the data of several subjects, ready to fit. Make one with `cohort`.

    Attributes
    ----------
    formula : str
    subject_formula : str
        What is fitted to each subject.
    subject_data : DataFrame
        The columns that hold one value in each subject.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> ponds = gg.Replicates({k: gg.datasets.load(f"waterstriders{k}") for k in (1, 2, 3)}, name="pond")
    >>> gg.cohort("~ Strauss(r=4)", ponds).subject_formula
    '~ 0 + pond + Strauss(r=4)'
    """

    _lacks: ClassVar = {
        "fit.cov_type= fit.blocks= fit.cluster=": "A cohort's errors always come from the spread between its subjects.",
        "fit.constrain=": "Estimates held at a bound would bias their mean, so a cohort has none.",
        "fit_regularized": "Penalised estimates are biased and have no errors, so they cannot be pooled.",
        "data exog_names": "Each subject has a model of its own: ask model_of(subject).",
    }

    def __init__(self, whole: GibbsGLM | LabelModel, subjects: str) -> None:
        seen = whole.observations
        self._whole, self.formula, self.subjects = whole, whole.formula, subjects
        self._groups_of = people.members(seen, subjects)
        if len(self._groups_of) < 2:
            raise ValueError(
                f"Too few subjects: a cohort compares subjects, and {subjects!r} names only one. For one subject, use "
                "gg.ppm with groups=."
            )
        varying = list(whole.layouts[0].table) if isinstance(whole, LabelModel) else []
        self._formula = people.own_formula(seen, self._groups_of, varying, subjects)
        self.subject_formula = self._formula.text
        self.subject_data = people.subject_table(seen, self._groups_of, subjects)

    def model_of(self, subject: Hashable) -> GibbsGLM | LabelModel:
        """One subject's model, to fit and check by itself."""
        if subject not in self._groups_of:
            raise ValueError(f"{subject!r} is not one of the subjects, which are {list(self._groups_of)}.")
        return self._recipe(subject)()

    def _recipe(self, subject: Hashable) -> Recipe:
        """Makes a subject's model from that subject's data alone, so that a worker is sent no more."""
        whole, positions = self._whole, self._groups_of[subject]
        own = people.own_data(whole.observations, self._formula, positions, whole.spec.trend.sample)
        border = whole.border if whole.edge in ("border", "hybrid") else None
        if isinstance(whole, GibbsGLM):
            return functools.partial(GibbsGLM, own, whole.quadrature, whole.edge, border)
        tables = [whole.layouts[position].table for position in positions]
        return functools.partial(LabelModel, own, tables, whole.has_window, whole.edge, border, whole.reference)

    @memory_advice("fit")
    def fit(self, *, n_jobs: int | None = None, rng: Seed = None) -> CohortResults:
        """Fit each subject. No bound is put on a gamma, since estimates held at one would bias their mean.

        Parameters
        ----------
        n_jobs : int, optional
            Workers, as in joblib, among which the subjects are shared out. They can be those of a Dask cluster.
        rng : int or Generator, optional
            For ``edge="augment"``, which simulates.

        Returns
        -------
        CohortResults
        """
        whole, labels = self._whole, list(self._groups_of)
        if rng is not None and whole.edge != "augment":
            raise ValueError("Only edge='augment' makes a fit random. Leave rng out.")
        seeds = streams(rng, len(labels)) if whole.edge == "augment" else [None] * len(labels)
        with warnings.catch_warnings():  # workers that are threads could otherwise leave their filters behind
            outcomes = parallel_map(fit_subject, list(zip(map(self._recipe, labels), seeds)), n_jobs, "subjects")
        by_subject = dict(zip(labels, outcomes))
        notes = [*whole.observations.notes, *self._empty_groups(), *_troubles(by_subject)]
        tables = [o.table.assign(subject=position) for position, o in enumerate(outcomes) if o.table is not None]
        estimates = pd.concat(tables, ignore_index=True)
        if estimates.empty:
            raise ValueError(
                f"{self.formula!r} has nothing but intercepts and smooths, which are not compared between subjects. "
                "Add an interaction or a covariate."
            )
        results = CohortResults(
            self.formula,
            isinstance(whole, LabelModel),
            estimates,
            self.subject_data,
            self._counts(),
            self._facts(),
            notes,
        )
        results.model = self
        results.notes += warn_of_shared_subjects(results.by_subject().to_numpy().T, self.subject_data)
        return results

    def _empty_groups(self) -> list[str]:
        seen = self._whole.observations
        empty = [str(setting.label) for setting, pattern in zip(seen.settings, seen.patterns) if len(pattern) == 0]
        return [f"The groups {listed(empty)} have no points, and so say nothing of any coefficient."] * bool(empty)

    def _counts(self) -> pd.DataFrame:
        """The points of each subject, by type."""
        seen, marks = self._whole.observations, self._whole.spec.marks
        each = np.array(
            [
                np.bincount(marks.types_of(marks.encode(p.marks, len(p))), minlength=marks.type_count)
                for p in seen.patterns
            ]
        )
        types = pd.Index(marks.types or ["points"], dtype=object, tupleize_cols=False)
        return pd.DataFrame([each[own].sum(axis=0) for own in self._groups_of.values()], self.subject_data.index, types)

    def _facts(self) -> dict[str, Any]:
        whole, seen = self._whole, self._whole.observations
        facts = {
            "Each subject": self.subject_formula,
            "Subjects": f"{len(self._groups_of):,} ({self.subjects})",
            "Groups": f"{sum(map(len, self._groups_of.values())):,} ({seen.groups})",
            "Points used": f"{whole.nobs:,} of {seen.count:,}",
            "Positions": "fixed" if isinstance(whole, LabelModel) else "random",
            "Edge rule": f"{whole.edge}, width {whole.border:.6g}" if whole.border else whole.edge,
        }
        return facts | ({"Marks": f"{seen.marks.name}, {seen.marks.type_count} types"} if seen.marks.types else {})

    def __repr__(self) -> str:
        return f"<Cohort {self.formula}: {count_of(len(self._groups_of), 'subject')} ({self.subjects})>"


def _troubles(outcomes: Mapping[Hashable, Outcome]) -> list[str]:
    notes, failures = [], {str(label): o.failure for label, o in outcomes.items() if o.failure}
    if failures:
        message = (
            f"{len(failures)} of {len(outcomes)} subjects could not be fitted, and are left out: "
            f"{listed(list(failures), 8)}. The first: {next(iter(failures.values()))}"
        )
        if len(outcomes) - len(failures) < 2:
            raise FitError(message)
        notes.append(warn(message, ConvergenceWarning))
    if infinite := [f"{name} in {label}" for label, o in outcomes.items() for name in o.infinite]:
        message = (
            f"Some subjects have no pair of common types, or no point in some class: {listed(infinite, 4)}. Such an "
            "estimate is infinite and is left out, so the means and comparisons understate avoidance."
        )
        notes.append(warn(message, BoundaryWarning))
    if rough := [str(label) for label, o in outcomes.items() if o.quadrature_error > LARGE_ERROR]:
        worst = np.nanmax([outcome.quadrature_error for outcome in outcomes.values()])
        message = (
            f"The quadrature is coarse for the subjects {listed(rough, 8)}: an estimate may be {worst:.2g} of its own "
            "standard errors from the exact one. Look at model_of(subject).fit(), or use a finer grid."
        )
        notes.append(warn(message, AccuracyWarning))
    return notes


@naming_arguments
def cohort(
    formula: str,
    data: PatternLike,
    *,
    subjects: str | None = None,
    groups: str | None = None,
    positions: str = "random",
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    covariates: Covariates | None = None,
    quadrature: Scheme | str | None = None,
    edge: str = BORDER,
    border: float | None = None,
    names: Mapping[str, Any] | None = None,
) -> Cohort:
    """Set up one model for several subjects, such as patients with a few images each.

    Each subject is fitted alone, with an intercept for each of its groups and each type. The coefficients are then
    compared across subjects, so it is their number, and not that of the points, which sets the errors.

    Parameters
    ----------
    formula : str
        As for `ppm`, without anything that describes whole subjects: that goes to `CohortResults.regress`.
    data : DataFrame, GeoDataFrame or Replicates
    subjects : str, optional
        The column that says whose each point is. Without it, each group is a subject.
    groups : str, optional
        The column of images or plots. Without it, each subject has one.
    positions, window, coords, marks, covariates, quadrature, edge, border, names
        As for `ppm`.

    Returns
    -------
    Cohort

    Examples
    --------
    >>> import gibbsglm as gg
    >>> ponds = gg.Replicates({k: gg.datasets.load(f"waterstriders{k}") for k in (1, 2, 3)}, name="pond")
    >>> study = gg.cohort("~ Strauss(r=5)", ponds).fit()
    >>> study.interactions()[["term", "subjects", "status"]]
               term  subjects status
    0  Strauss(r=5)         3     ok
    """
    if subjects is not None and not isinstance(subjects, str):
        raise TypeError(f"subjects must be the name of a column; got a {type(subjects).__name__}.")
    if groups is None and not (isinstance(data, Mapping) and any(isinstance(p, PointPattern) for p in data.values())):
        groups = subjects
    options: dict[str, Any] = {"window": window, "coords": coords, "marks": marks, "covariates": covariates}
    options |= {"quadrature": quadrature, "edge": edge, "border": border, "names": names}
    whole = ppm(formula, data, groups=groups, positions=positions, **options)  # type: ignore[call-overload]
    if whole.observations.groups is None:
        raise ValueError("A cohort needs subjects=, the column that says whose each point is, or at least groups=.")
    return Cohort(whole, subjects or whole.observations.groups)
