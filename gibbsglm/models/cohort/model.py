"""A cohort: one model, fitted to each subject's groups of points."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import (
    AccuracyWarning,
    BoundaryWarning,
    ConvergenceWarning,
    FitError,
    GibbsWarning,
    count_of,
    warn,
)
from gibbsglm.common.memory import memory_advice
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.common.pickling import PicklesByValue
from gibbsglm.common.wording import listed
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import CoordsLike, MarksLike
from gibbsglm.data.replicates import PatternLike, Replicates, WindowsLike, is_patterns
from gibbsglm.models.cohort import subjects as people
from gibbsglm.models.cohort.design import warn_of_shared_subjects
from gibbsglm.models.cohort.fits import Fits, Pieces
from gibbsglm.models.cohort.grouping import grouping
from gibbsglm.models.cohort.measure import KEY
from gibbsglm.models.cohort.results import CohortResults, results_of
from gibbsglm.models.cohort.roster import Roster
from gibbsglm.models.cohort.subject_fit import Outcome, Recipe, fit_subject
from gibbsglm.models.entry import BORDER, ppm
from gibbsglm.models.labels.model import LabelModel
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.models.ppm.report import LARGE_ERROR
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.digest import edge_rule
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

    def __init__(self, whole: GibbsGLM | LabelModel, subjects: str, keys: list[str] | None = None) -> None:
        """`keys` are the columns of which the groups' labels were made, if there were several."""
        seen = whole.observations
        self._whole, self.formula, self.subjects = whole, whole.formula, subjects
        # A group without points has no row to say whose it is, and is left out.
        self._occupied = np.flatnonzero([len(pattern) for pattern in seen.patterns])
        patterns = {seen.settings[k].label: seen.patterns[k] for k in self._occupied}
        self._roster = Roster.of(Replicates(patterns, str(seen.groups)), keys, subjects, self._counts())
        if len(self._roster.subjects) < 2:
            raise ValueError(
                f"Too few subjects: a cohort compares subjects, and {subjects!r} names only one. For one subject, use "
                "gg.ppm with groups=."
            )
        varying = list(whole.layouts[0].table) if isinstance(whole, LabelModel) else []
        self._formula = people.own_formula(seen, self._members(self._roster.owner), varying)
        self.subject_formula, self.subject_data = self._formula.text, self._roster.subject_data

    def model_of(self, subject: Hashable) -> GibbsGLM | LabelModel:
        """One subject's model, to fit and check by itself."""
        members = dict(zip(self._roster.subjects, self._members(self._roster.owner)))
        if subject not in members:
            raise ValueError(f"{subject!r} is not one of the subjects, which are {list(members)}.")
        return self._recipe(members[subject])()

    def _members(self, pieces: Array) -> list[list[int]]:
        """The positions of each piece's groups among those of the whole model."""
        return [self._occupied[pieces == piece].tolist() for piece in range(pieces.max() + 1)]

    def _recipe(self, positions: Sequence[int]) -> Recipe:
        """Makes the model of some groups from their data alone, so that a worker is sent no more."""
        whole = self._whole
        own = people.own_data(whole.observations, self._formula, positions, whole.spec.trend.sample)
        border = whole.given_border
        if isinstance(whole, GibbsGLM):
            return functools.partial(GibbsGLM, own, whole.quadrature, whole.edge, border)
        tables = [whole.layouts[position].table for position in positions]
        return functools.partial(LabelModel, own, tables, whole.has_window, whole.edge, border, whole.reference)

    @memory_advice("fit")
    def fit(self, *, n_jobs: int | None = None, rng: Seed = None) -> CohortResults:
        """Fit each subject. No bound is put on a gamma, since estimates held at one would bias their mean.

        If a column such as the visit varies within subjects, each of a subject's conditions is fitted as well.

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
        whole, roster, fixed = self._whole, self._roster, isinstance(self._whole, LabelModel)
        if rng is not None and whole.edge != "augment":
            raise ValueError("Only edge='augment' makes a fit random. Leave rng out.")
        generator = np.random.default_rng(rng) if whole.edge == "augment" else None
        outcomes = dict(zip(roster.subjects, self._outcomes(roster.owner, n_jobs, generator)))
        troubles = _troubles(outcomes, "subjects")
        if sum(outcome.table is not None for outcome in outcomes.values()) < 2:
            raise FitError(troubles[0][0])
        notes = [*whole.observations.notes, *self._empty_groups(), *(warn(*trouble) for trouble in troubles)]
        pieces = [Pieces(_stacked(outcomes), roster.owner, [])]
        if pieces[0].estimates.empty:
            raise ValueError(
                f"{self.formula!r} has nothing but intercepts and smooths, which are not compared between subjects. "
                "Add an interaction or a covariate."
            )
        refit = functools.partial(self._conditions, n_jobs=n_jobs, rng=generator)
        if roster.within and not self._modelled_within:
            pieces.append(refit(roster.rows(roster.within)))
        measure = Fits(fixed, pieces)
        measure.refit = refit
        roles = replace(whole.observations.roles, subjects=self.subjects)
        results = results_of(self.formula, fixed, measure, roster, roles, self._facts(), notes)
        results.model = self
        results.notes += warn_of_shared_subjects(results.by_subject().to_numpy().T, self.subject_data)
        return results

    def _outcomes(self, pieces: Array, n_jobs: int | None, rng: np.random.Generator | None) -> list[Outcome]:
        members = self._members(pieces)
        seeds = [None] * len(members) if rng is None else streams(rng, len(members))
        with warnings.catch_warnings():  # workers that are threads could otherwise leave their filters behind
            return parallel_map(fit_subject, list(zip(map(self._recipe, members), seeds)), n_jobs, "subjects")

    @property
    def _modelled_within(self) -> list[str]:
        """The formula's columns that vary within subjects, and that a part of a subject may have just one value of."""
        products = (product for product in self._formula.products if not product or not product[0].calls("offset"))
        used = {name for product in products for factor in product for name in factor.values}
        return [name for name in self._roster.within if name in used and name != self._whole.observations.groups]

    def _conditions(self, pieces: Array, n_jobs: int | None, rng: np.random.Generator | None) -> Pieces:
        """Fits to parts of subjects. Their troubles are told only when they are used."""
        if names := self._modelled_within:
            raise ValueError(
                f"{names[0]!r} is in the cohort's own formula, so a subject cannot be fitted in parts. Leave it out "
                "there, and compare its values with regress."
            )
        labels = [self._whole.observations.settings[own[0]].label for own in self._members(pieces)]
        outcomes = dict(zip(labels, self._outcomes(pieces, n_jobs, rng)))
        return Pieces(_stacked(outcomes), pieces, [message for message, _ in _troubles(outcomes, "parts of subjects")])

    def _empty_groups(self) -> list[str]:
        seen = self._whole.observations
        empty = [str(setting.label) for setting, pattern in zip(seen.settings, seen.patterns) if len(pattern) == 0]
        return [f"The groups {listed(empty)} have no points, and so say nothing of any coefficient."] * bool(empty)

    def _counts(self) -> pd.DataFrame:
        """The points of each group that has any, by type."""
        marks, patterns = self._whole.spec.marks, [self._whole.observations.patterns[k] for k in self._occupied]
        each = [
            np.bincount(marks.types_of(marks.encode(p.marks, len(p))), minlength=marks.type_count) for p in patterns
        ]
        return pd.DataFrame(each, columns=pd.Index(marks.types or ["points"], dtype=object, tupleize_cols=False))

    def _facts(self) -> dict[str, Any]:
        whole, seen = self._whole, self._whole.observations
        facts = {
            "Each subject": self.subject_formula,
            **self._roster.facts,
            "Points used": f"{whole.nobs:,} of {seen.count:,}",
            "Positions": "fixed" if isinstance(whole, LabelModel) else "random",
            **edge_rule(whole.edge, whole.border or None),
        }
        return facts | ({"Marks": f"{seen.marks.name}, {seen.marks.type_count} types"} if seen.marks.types else {})

    def __repr__(self) -> str:
        return f"<Cohort {self.formula}: {count_of(len(self.subject_data), 'subject')} ({self.subjects})>"


def _stacked(outcomes: Mapping[Hashable, Outcome]) -> pd.DataFrame:
    tables = [o.table.assign(subject=position) for position, o in enumerate(outcomes.values()) if o.table is not None]
    empty = pd.DataFrame(columns=[*KEY, "coef", "std_err", "pairs", "status"]).assign(subject=np.empty(0, int))
    return pd.concat(tables, ignore_index=True) if tables else empty


def _troubles(outcomes: Mapping[Hashable, Outcome], what: str) -> list[tuple[str, type[GibbsWarning]]]:
    notes: list[tuple[str, type[GibbsWarning]]] = []
    if failures := {str(label): o.failure for label, o in outcomes.items() if o.failure}:
        message = (
            f"{len(failures)} of {len(outcomes)} {what} could not be fitted, and are left out: "
            f"{listed(list(failures), 8)}. The first: {next(iter(failures.values()))}"
        )
        notes.append((message, ConvergenceWarning))
    if infinite := [f"{name} in {label}" for label, o in outcomes.items() for name in o.infinite]:
        message = (
            f"Some {what} have no pair of common types, or no point in some class: {listed(infinite, 4)}. Such an "
            "estimate is infinite and is left out, so the means and comparisons understate avoidance. "
            "For pairs of types, gg.proximity counts them all."
        )
        notes.append((message, BoundaryWarning))
    if rough := [str(label) for label, o in outcomes.items() if o.quadrature_error > LARGE_ERROR]:
        worst = np.nanmax([outcome.quadrature_error for outcome in outcomes.values()])
        message = (
            f"The quadrature is coarse for the {what} {listed(rough, 8)}: an estimate may be {worst:.2g} of its own "
            "standard errors from the exact one. Look at model_of(subject).fit(), or use a finer grid."
        )
        notes.append((message, AccuracyWarning))
    return notes


@naming_arguments
def cohort(
    formula: str,
    data: PatternLike,
    *,
    subjects: str | None = None,
    groups: str | Sequence[str] | None = None,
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
    groups : str or list of str, optional
        The column of images or plots, or several columns that name them together; a mapping by group then has tuples
        for keys. Without it, each subject has one.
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
    given = grouping(data, coords, groups, subjects)
    if given.groups is None and not (isinstance(data, Mapping) and is_patterns(data)):
        raise ValueError("A cohort needs subjects=, the column that says whose each point is, or at least groups=.")
    if isinstance(covariates, Mapping):
        covariates = {name: given.relabelled(value) for name, value in covariates.items()}
    options: dict[str, Any] = {"window": given.relabelled(window), "coords": given.coords, "marks": marks}
    options |= {"covariates": covariates, "groups": given.groups}
    options |= {"quadrature": quadrature, "edge": edge, "border": border, "names": names}
    whole = ppm(formula, given.data, positions=positions, **options)  # type: ignore[call-overload]
    return Cohort(whole, subjects or whole.observations.groups, given.keys)
