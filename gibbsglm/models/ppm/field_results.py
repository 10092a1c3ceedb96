"""The results of a Gibbs or Poisson model with latent fields."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.common.wording import listed
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.stack import StackLike
from gibbsglm.estimation.cov_types import CovChoice
from gibbsglm.estimation.field import errors
from gibbsglm.estimation.field.fitted import FieldLevels
from gibbsglm.estimation.field.remarks import as_smooth, remarks
from gibbsglm.estimation.patches import LocalFit
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.inference.monte_carlo import Simulator, TestResult
from gibbsglm.models.ppm.compare import nested, on_common_domain
from gibbsglm.models.ppm.estimates import GibbsEstimates
from gibbsglm.models.ppm.field_fit import FieldFit, FieldFitter
from gibbsglm.models.ppm.local_fit import reach_of
from gibbsglm.models.ppm.problem import GibbsProblem
from gibbsglm.models.ppm.report import reported
from gibbsglm.models.ppm.results import GibbsResults
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.results.bands import Linearised, Prediction
from gibbsglm.results.close_pairs import type_pairs_of
from gibbsglm.results.comparable import refuse_size, shared_choice
from gibbsglm.results.field import FieldEstimates, WithField, field_complexity, kept_of
from gibbsglm.results.nesting import wald_between
from gibbsglm.results.prediction import Pixels
from gibbsglm.simulation.process import GibbsProcess
from gibbsglm.terms import MultiGeyer

_ASTRAY = 10  # times as many points as the data have
_CLUMPS = 2.0  # standard errors by which a type's attraction to itself exceeds 0


@dataclass(frozen=True, eq=False, kw_only=True)
class GibbsFieldEstimates(GibbsEstimates, FieldEstimates):
    """Estimates by a quadrature, with latent fields."""


def fitted_with_fields(
    model: GibbsProblem, constrain: bool, choice: CovChoice, n_jobs: int | None = None
) -> GibbsFieldEstimates:
    assert model.latent is not None
    spec, fitter = model.spec, FieldFitter(model.spec, model.latent, model.scenes, constrain, n_jobs)
    try:
        fit = fitter.tuned()
        plain = reported(model, fit, constrain, choice, functools.partial(_local_fit, fit))
    finally:
        model.forget()
    kept = kept_of(fit.found, fit.fields, fit.lattice_error)
    covariates = np.flatnonzero(spec.trend.blocks.varies(model.scenes[0].setting) & ~spec.smooth[: spec.split])
    names, rows = [spec.names[k] for k in covariates], fit.solution.problem.transform[covariates]
    smooth = as_smooth(fit.found, fit.score_variance, names, rows)
    notes = remarks(fit.found, model.latent, smooth, kept["field_ratios"], fitter.ladder.least, fit.lattice_error)
    plain = replace(
        plain, notes=[*plain.notes, *notes, *_leaks(spec, plain)], complexity=plain.complexity + field_complexity(kept)
    )
    return GibbsFieldEstimates(**vars(plain), **kept)


def _leaks(spec: Specification, estimates: GibbsEstimates) -> Iterator[str]:
    """In `MultiGeyer` a place beside another type counts for more where none of the point's own type is near.

    So a type that clumps more tightly than the model has it seems to avoid the others.
    """
    with np.errstate(invalid="ignore"):
        attracts = estimates.theta > _CLUMPS * np.sqrt(np.diag(estimates.cov))
    for component in (own for own in spec.components if isinstance(own.term, MultiGeyer)):
        first, second = np.asarray(type_pairs_of(component.term)).T
        kinds = np.intersect1d(
            first[(first == second) & attracts[component.columns]], np.c_[first, second][first != second]
        )
        if len(kinds) and (types := spec.marks.types):
            yield warn(
                f"These types clump on a finer scale than the field: {listed([str(types[k]) for k in kinds])}. "
                f"{component.label} can take part of that for avoidance of other types, so its tests between types "
                "reject too often. Confirm a pair by fitting one type alone, with Field() and a covariate for being "
                "near the other.",
                AccuracyWarning,
            )


def _local_fit(fit: FieldFit, cov: Array) -> LocalFit:
    spec, solution, regions = fit.spec, fit.solution, [scene.domain.region for scene in fit.scenes]
    rows, variance = solution.problem.transform, fit.sandwich.meat
    return errors.local_fit(
        fit.found, regions, spec.names, rows, cov, variance, reach_of(fit), spec.smooth, solution.blind
    )


class FieldResults(WithField, GibbsResults):  # type: ignore[misc]
    """A fitted Gibbs or Poisson model with a `Field`. It does what `GibbsResults` does, and maps the field.

    Attributes
    ----------
    natural_params : Series
        With the scale and the variance of each field.
    llf, aic : float
        Those of the fitted intensity. The AIC charges for the effective degrees of freedom, `edf`.
    lattice_error : float

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Field(cell=0.1)", gg.datasets.load("redwood")).fit()
    >>> round(res.predict(pixels=30).values.mean())
    62
    >>> res.exceedance(100, pixels=10).values.shape
    (10, 10)
    """

    title = "Gibbs point process with a latent field, by maximum pseudolikelihood"
    estimates: GibbsFieldEstimates
    _plain = GibbsResults

    @property
    def glm_results(self) -> Any:
        raise AttributeError("A fit with a Field is no generalised linear model.")

    @property
    def refine(self) -> Any:  # type: ignore[override]
        raise AttributeError("A fit with a Field has no Monte Carlo likelihood.")

    def predict(
        self,
        where: PatternLike | None = None,
        kind: str = "trend",
        *,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
        rng: Seed = None,
        covariates: StackLike | None = None,
        field: bool = True,
    ) -> Any:
        """As `GibbsResults.predict`, with the fitted field; or with ``field=False``, the mean over all fields.

        That mean also holds at places beyond the box round the window.
        """
        seeing = self._seeing(field)
        if kind == "intensity" and self._interacts and not field:
            raise ValueError(
                "With an interaction, the mean intensity over all fields has no formula. Count the points of "
                "simulate(size, field='new'), or use kind='trend'."
            )
        return GibbsResults.predict(
            seeing, where, kind, mark=mark, group=group, pixels=pixels, rng=rng, covariates=covariates
        )

    def get_prediction(
        self,
        where: PatternLike | None = None,
        kind: str = "trend",
        *,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
        covariates: StackLike | None = None,
        field: bool = True,
    ) -> Prediction:
        """What `predict` gives, with errors and intervals that allow for the uncertainty of the field."""
        return GibbsResults.get_prediction(
            self._seeing(field), where, kind, mark=mark, group=group, pixels=pixels, covariates=covariates
        )

    def _linearised(self, kind: str, position: int, places: Array, marks: Array, setting: GroupSetting) -> Linearised:
        fitted = super()._linearised(kind, position, places, marks, setting)
        return self._widened(fitted, position, places, int(self.model.spec.marks.types_of(marks)[0]), None)

    def _simulator(self, field: str | bool = "fitted", **options: Any) -> Simulator:
        simulator = super()._simulator(field, **options)
        if field in ("new", False) and options.get("n") is None:
            fitted, mean = (self._fields.levels(own).tables.values() for own in (True, False))
            excess = sum(np.exp(own[0]) for own in mean) / sum(np.exp(own[:-1]).mean(axis=0) for own in fitted)
            if np.max(excess) > _ASTRAY:
                warn(
                    f"The field's variance is so large that new fields give about {np.max(excess):.2g} times the "
                    "data's points on average, most of them in a few peaks. Fix their number with n=.",
                    AccuracyWarning,
                )
        return simulator

    def _simulator_with(self, levels: FieldLevels, new: bool, options: Mapping[str, Any]) -> Simulator:
        model, seen = self.model.with_field(levels), self.model.observations
        data = None if new else model.data  # a new field may well give far more points than the data have, or fewer
        process = GibbsProcess.of(
            model.formula, model.spec, self.estimates.theta, seen.settings, seen.groups, seen.crs, data
        )
        return process.plan(**model.simulation_options(options)).simulate

    def _refitted(self, data: Any, rng: np.random.Generator) -> FieldResults:
        model, estimates = self.model, self.estimates
        assert model.latent is not None
        assert isinstance(self.scheme, SizedMidpoint)
        fitter = FieldFitter(model.spec, model.latent, model.scenes_of(data), estimates.constrain)
        rung = fitter.ladder.rung(list(self._fields.meshes.values()))
        fit = fitter.on(rung, None, self.scheme.resolution)
        kept = kept_of(fit.found, fit.fields, estimates.lattice_error)
        return FieldResults(model, replace(estimates, theta=fit.solution.theta, reported=fit.solution.reported, **kept))

    def _compare(self, smaller: GibbsResults, size: int | None, rng: Seed, n_jobs: int | None) -> TestResult:
        """Wald's test of some terms, with the errors of this fit; or the test of some fields."""
        refuse_size(size)
        small, large = on_common_domain(smaller.model.with_field(None), self.model.with_field(None))
        if (added := self._added_fields(smaller)).any():
            nested(small, large)
            return self._field_test(added)
        choice, estimates = shared_choice(smaller.estimates, self.estimates, large.observations), self.estimates
        if choice.cov_type != self.cov_type:
            estimates = fitted_with_fields(self.model, estimates.constrain, choice)
        return wald_between(estimates.tests(self.names), large.spec.smooth, nested(small, large), "Wald test")
