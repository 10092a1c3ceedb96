"""The results of a Gibbs or Poisson model with latent fields."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.estimation.cov_types import CovChoice
from gibbsglm.estimation.field.fitted import FieldLevels
from gibbsglm.estimation.field.remarks import as_smooth
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.inference.intensity import Calibration
from gibbsglm.inference.monte_carlo import Simulator
from gibbsglm.models.ppm.compare import nested, on_common_domain
from gibbsglm.models.ppm.estimates import GibbsEstimates
from gibbsglm.models.ppm.field_fit import FieldFitter
from gibbsglm.models.ppm.leaning import leaning
from gibbsglm.models.ppm.problem import GibbsProblem
from gibbsglm.models.ppm.report import reported
from gibbsglm.models.ppm.results import GibbsResults
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.results.bands import Linearised
from gibbsglm.results.field import WithField, taking_field
from gibbsglm.results.field_estimates import FieldEstimates, kept_of, with_fields
from gibbsglm.results.nesting import Nesting
from gibbsglm.simulation.process import GibbsProcess

_ASTRAY = 4  # times as many points as the data have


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
        plain = reported(model, fit, constrain, choice, fit.local)
    finally:
        model.forget()
    plain.notes.extend(leaning(fit, plain.cov, np.empty(0, int) if fit.match is None else fit.match.unbiased))
    smooth = as_smooth(fit.found, fit.score_variance, spec.names, fit.errors.rows, fit.covariates)
    return GibbsFieldEstimates(
        **with_fields(plain, fit.found, fit.fields, smooth, fitter.ladder.least, fit.lattice_error)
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
    get_prediction = taking_field(GibbsResults.get_prediction)
    predict = taking_field(GibbsResults.predict)

    @property
    def glm_results(self) -> Any:
        raise AttributeError  # `_lacks` has the reason

    refine = glm_results  # type: ignore[assignment]

    def _calibrate(self, rng: Seed) -> list[Calibration]:
        if not self._is_fitted:
            raise ValueError(
                "With an interaction, the mean intensity over all fields has no formula. Count the points of "
                "simulate(size, field='new'), or use kind='trend'."
            )
        return super()._calibrate(rng)

    def _linearised(self, kind: str, position: int, places: Array, marks: Array, setting: GroupSetting) -> Linearised:
        fitted = super()._linearised(kind, position, places, marks, setting)
        return self._widened(fitted, position, places, int(self.model.spec.marks.types_of(marks)[0]), None)

    def _check_level(self, remedy: str) -> None:
        """Where patches have bare ground between them the variance is huge, and the data show none of its peaks."""
        fitted, mean = (self._fields.levels(own).tables.values() for own in (True, False))
        excess = np.max(sum(np.exp(own[0]) for own in mean) / sum(np.exp(own[:-1]).mean(axis=0) for own in fitted))
        if excess > _ASTRAY:
            warn(
                f"The field's variance is so large that new fields give about {excess:.2g} times the data's points on "
                f"average, most of them in a few peaks. {remedy}",
                AccuracyWarning,
            )

    def _seeing(self, field: bool) -> Self:
        seeing = super()._seeing(field)
        if not field:
            self._check_level("Read only ratios between places, or take the level from the fit without the field.")
        return seeing

    def _simulator(self, field: str | bool = "fitted", **options: Any) -> Simulator:
        simulator = super()._simulator(field, **options)
        if field in ("new", False) and options.get("n") is None:
            self._check_level("Fix their number with n=.")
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
        assert isinstance(self.scheme, SizedMidpoint)
        fitter = FieldFitter(model.spec, self._fields.latent, model.scenes_of(data), estimates.constrain)
        rung = fitter.ladder.rung(list(self._fields.meshes.values()))
        fit = fitter.matched(fitter.on(rung, None, self.scheme.resolution))
        kept = kept_of(fit.found, fit.fields)
        return FieldResults(model, replace(estimates, theta=fit.solution.theta, reported=fit.solution.reported, **kept))

    def _nesting(self, smaller: GibbsResults) -> tuple[Nesting, Array]:
        small, large = on_common_domain(smaller.model.with_field(None), self.model.with_field(None))
        return nested(small, large), large.spec.smooth

    def _with_errors(self, choice: CovChoice) -> GibbsFieldEstimates:
        return fitted_with_fields(self.model, self.estimates.constrain, choice)
