"""The results of a model of types with latent fields."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.cov_types import CovChoice
from gibbsglm.estimation.field.errors import FieldErrors, ScoreVariance
from gibbsglm.estimation.field.fitted import FieldLevels
from gibbsglm.estimation.field.ladder import covariates_of, interactions_of
from gibbsglm.estimation.field.remarks import as_smooth
from gibbsglm.estimation.patches import LocalFit
from gibbsglm.inference.monte_carlo import Simulator
from gibbsglm.models.labels import report
from gibbsglm.models.labels.estimates import LabelEstimates
from gibbsglm.models.labels.field_fit import FieldFitter, pair_variance
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.models.labels.results import LabelResults
from gibbsglm.results.field import WithField, taking_field
from gibbsglm.results.field_estimates import FieldEstimates, kept_of, with_fields


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelFieldEstimates(LabelEstimates, FieldEstimates):
    """The estimates of a model of types with latent fields."""


def fitted_with_fields(model: LabelProblem, choice: CovChoice | None, n_jobs: int | None = None) -> LabelFieldEstimates:
    fitter, spec, kept = FieldFitter(model, n_jobs), model.spec, model.kept
    covariates, interactions = covariates_of(spec, model.layouts[0].whole_setting), interactions_of(spec)
    found, lattice_error = fitter.ladder.climb(fitter.on, covariates | interactions)
    maximum, fields = fitter.finished(found)
    parts, rows = ScoreVariance.of(found), report.read(spec, maximum, report.pair_weights(maximum)).rows
    errors = FieldErrors(found, [setting.window for setting in fitter.settings], rows[: len(spec)][kept])
    variance = parts.whole + pair_variance(model.with_field(fields.levels()), found, maximum)
    chosen = rows[: len(spec)][covariates & kept], np.vstack([rows[: len(spec)][interactions], rows[len(spec) :]])
    added = errors.widened(maximum.restricted(variance), spec.range, *chosen) - maximum.restricted(variance)
    curvature = maximum.information + maximum.penalty  # the scores of pinned coefficients follow from the free ones
    follows = np.linalg.solve(maximum.restricted(curvature), curvature[maximum.free])
    variance += follows.T @ added @ follows

    def local(_: Array, cov: Array, blind: Array) -> LocalFit:
        own, open_ways = maximum.restricted(variance), blind if blind.any() else None
        return errors.local_fit(model.exog_names, cov, own, spec.range, spec.smooth[kept], open_ways)

    plain = report.report(model, maximum, choice, variance, local)
    smooth = as_smooth(found, parts, spec.names, rows[: len(spec)], covariates & kept)
    return LabelFieldEstimates(**with_fields(plain, found, fields, smooth, fitter.ladder.least, lattice_error))


class LabelFieldResults(WithField, LabelResults):  # type: ignore[misc]
    """A fitted model of types with a `Field` for each. It does what `LabelResults` does, and maps the fields.

    Two types have one field, in the log odds of the second.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ type + type:Field(cell=2)", gg.datasets.load("chorley"), positions="fixed").fit()
    >>> res.natural_params.index.tolist()
    ['scale', 'variance']
    >>> bool(res.exceedance(0.2, [[354.5, 413.6]], mark="larynx").item() < 0.5)
    True
    """

    title = "Types given positions, with latent fields, by maximum pseudolikelihood"
    estimates: LabelFieldEstimates
    _plain = LabelResults
    predict, get_prediction = taking_field(LabelResults.predict), taking_field(LabelResults.get_prediction)

    def _simulator_with(self, levels: FieldLevels, new: bool, options: Mapping[str, Any]) -> Simulator:
        return LabelResults(self.model.with_field(levels), self.estimates)._simulator(**options)

    def _refitted(self, data: Any, rng: np.random.Generator) -> LabelFieldResults:
        fitter = FieldFitter(model := self.model.with_types_of(data))
        maximum, fields = fitter.finished(found := fitter.on(fitter.ladder.rung(list(self._fields.meshes.values()))))
        estimates = report.with_values(self.estimates, model, maximum)
        return LabelFieldResults(model, replace(estimates, **kept_of(found, fields)))

    def _with_errors(self, choice: CovChoice) -> LabelFieldEstimates:
        return fitted_with_fields(self.model, choice)
