"""The results of a model of types with latent fields."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array, Seed
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.stack import StackLike
from gibbsglm.estimation.cov_types import CovChoice
from gibbsglm.estimation.field import errors
from gibbsglm.estimation.field.fitted import FieldLevels
from gibbsglm.estimation.field.remarks import as_smooth, remarks
from gibbsglm.estimation.patches import LocalFit
from gibbsglm.inference.monte_carlo import Simulator, TestResult
from gibbsglm.models.labels import report
from gibbsglm.models.labels.columns import CANCELS
from gibbsglm.models.labels.compare import paired_rows
from gibbsglm.models.labels.estimates import LabelEstimates
from gibbsglm.models.labels.field_fit import FieldFitter, FieldMaximum, pair_variance
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.models.labels.results import LabelResults
from gibbsglm.results.bands import Prediction
from gibbsglm.results.comparable import refuse_size, require_same, shared_choice
from gibbsglm.results.field import FieldEstimates, WithField, field_complexity, kept_of
from gibbsglm.results.nesting import nesting, wald_between
from gibbsglm.results.prediction import Pixels


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelFieldEstimates(LabelEstimates, FieldEstimates):
    """The estimates of a model of types with latent fields."""


def fitted_with_fields(model: LabelProblem, choice: CovChoice | None, n_jobs: int | None = None) -> LabelFieldEstimates:
    fitter, spec = FieldFitter(model, n_jobs), model.spec
    fit, lattice_error = fitter.tuned()
    parts = errors.ScoreVariance.of(fit.found)
    variance = parts.whole + pair_variance(model, fit)
    plain = report.report(model, fit.maximum, choice, variance, functools.partial(_local_fit, model, fit, variance))
    kept = kept_of(fit.found, fit.fields, lattice_error)
    varies = spec.trend.blocks.varies(model.layouts[0].whole_setting)
    covariates = np.flatnonzero(varies & (model.kept & ~spec.smooth)[: spec.split])
    names, rows = [spec.names[k] for k in covariates], fitter.problem.transform[covariates]
    smooth = as_smooth(fit.found, parts, names, rows)
    notes = remarks(fit.found, fitter.latent, smooth, kept["field_ratios"], fitter.ladder.least, lattice_error)
    plain = replace(plain, notes=[*plain.notes, *notes], complexity=plain.complexity + field_complexity(kept))
    return LabelFieldEstimates(**vars(plain), **kept)


def _local_fit(
    model: LabelProblem, fit: FieldMaximum, variance: Array, rows: Array, cov: Array, blind: Array
) -> LocalFit:
    spec, regions = model.spec, [setting.window for setting in model.observations.settings]
    variance, smooth = fit.maximum.restricted(variance), spec.smooth[model.kept]
    return errors.local_fit(
        fit.found, regions, model.exog_names, rows, cov, variance, spec.range, smooth, blind if blind.any() else None
    )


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

    def predict(
        self,
        where: PatternLike | None = None,
        kind: str = "conditional",
        *,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
        field: bool = True,
    ) -> Any:
        """As `LabelResults.predict`, with the fields at their fitted means; or with ``field=False``, at 0."""
        return LabelResults.predict(self._seeing(field), where, kind, mark=mark, group=group, pixels=pixels)

    def get_prediction(
        self,
        where: PatternLike | None = None,
        kind: str = "conditional",
        *,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
        covariates: StackLike | None = None,
        field: bool = True,
    ) -> Prediction:
        """What `predict` gives, with errors and intervals that allow for the uncertainty of the fields."""
        return LabelResults.get_prediction(
            self._seeing(field), where, kind, mark=mark, group=group, pixels=pixels, covariates=covariates
        )

    def _simulator_with(self, levels: FieldLevels, new: bool, options: Mapping[str, Any]) -> Simulator:
        return LabelResults(self.model.with_field(levels), self.estimates)._simulator(**options)

    def _refitted(self, data: Any, rng: np.random.Generator) -> LabelFieldResults:
        model = self.model.with_types_of(data)
        fitter = FieldFitter(model)
        fit = fitter.finished(fitter.on(fitter.ladder.rung(list(self._fields.meshes.values()))))
        estimates = report.with_values(self.estimates, model, fit.maximum)
        return LabelFieldResults(model, replace(estimates, **kept_of(fit.found, fit.fields, self.lattice_error)))

    def _compare(self, smaller: LabelResults, size: int | None, rng: Seed, n_jobs: int | None) -> TestResult:
        """Wald's test of some terms, with the errors of this fit; or the test of the fields."""
        refuse_size(size)
        small, large, estimates = smaller.model.with_field(None), self.model.with_field(None), self.estimates
        require_same(small._basis, large._basis)
        added = self._added_fields(smaller)
        nest = nesting(paired_rows(small, large), len(smaller.names), len(self.names), CANCELS)
        if added.any():
            return self._field_test(added)
        if (choice := shared_choice(smaller.estimates, estimates, large.observations)).cov_type != self.cov_type:
            estimates = fitted_with_fields(large, choice)
        return wald_between(estimates.tests(self.names), large.spec.smooth[large.kept], nest, "Wald test")
