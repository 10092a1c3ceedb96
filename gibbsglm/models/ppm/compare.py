"""Tests between nested Gibbs models."""

from __future__ import annotations

import copy
import functools
import math
from dataclasses import dataclass

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Seed
from gibbsglm.common.errors import AccuracyWarning, ConvergenceWarning, FitError, HardCoreError, warn
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.estimation.solution import solve
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.inference.monte_carlo import Settled, Simulator, TestResult, rank_pvalue
from gibbsglm.models.ppm.estimates import GibbsEstimates
from gibbsglm.models.ppm.problem import IMPUTED, GibbsProblem
from gibbsglm.models.ppm.pseudolikelihood import Fit, is_automatic, maximum, tune
from gibbsglm.models.ppm.ratio_test import adjustment, restricted, sample
from gibbsglm.models.ppm.report import fitted
from gibbsglm.quadrature.sampled import Sampled, has_noisy_background
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Midpoint, Scheme
from gibbsglm.results.comparable import require_same, shared_choice
from gibbsglm.results.nesting import SAME, Nesting, nesting, wald_between
from gibbsglm.simulation.process import warn_unsettled


def compare(
    models: tuple[GibbsProblem, GibbsProblem],
    fits: tuple[GibbsEstimates, GibbsEstimates],
    size: int | None,
    rng: Seed,
    n_jobs: int | None,
) -> TestResult:
    """Test the first against the second, as ``gg.compare`` describes."""
    small, large = on_common_domain(*models)
    choice, nest, outer = shared_choice(*fits, large.observations), nested(small, large), fits[1]
    notes = [f"Both models were refitted with a border of {large.border:g}."] * (models[0].border != models[1].border)
    if choice.cov_type != "model":
        if size is not None:
            raise ValueError(
                "A bootstrap test simulates from the model, so it lacks the allowance that "
                f"cov_type={choice.cov_type!r} makes. Leave size out, or compare plain fits."
            )
        if outer.errors.cov_type == "model" or large.border != models[1].border:
            outer, _ = fitted(large, large.quadrature, outer.constrain, choice)
        name = f"Wald test with {'spatial' if choice.cov_type == 'spatial' else 'clustered'} errors"
        return wald_between(outer.tests(large.spec.names), large.spec.smooth, nest, name, notes)
    notes += outer.model_caveats()
    lawless = {"a penalised term": large.spec.penalties, "an added hard core": not nest.same_support}
    for cause, applies in (lawless | {"the hybrid rule": large.edge == "hybrid"}).items():
        if applies and size is None:
            raise ValueError(f"With {cause} the ratio has no chi-squared law. Give size= for the bootstrap test.")
    constrain = fits[0].constrain, outer.constrain
    scheme = large.quadrature
    if sampled := [own for own in (scheme, small.quadrature) if isinstance(own, Sampled)]:
        scheme = sampled[0].plain()
    elif scheme.binary or repr(scheme) != repr(small.quadrature):
        scheme = Midpoint()
        notes.append("Both models were refitted with the default quadrature.")
    if is_automatic(scheme):
        tuned = tune(large.spec, large.scenes, constrain[1])
        scheme = tuned.scheme
        notes += [warn(tuned.coarse_grid, AccuracyWarning)] if tuned.coarse_grid else []
    pair = _Pair(small, large, nest, scheme, constrain)
    null, whole = pair.fits(small.scenes, large.scenes)
    deviance = max(2 * (whole.llf - null.llf), 0.0)
    if size is None:
        return _adjusted(null, whole, nest, deviance, notes)

    task = functools.partial(pair.simulated_deviance, small.simulator(null.solution.theta, {}))
    values, settled = zip(*parallel_map(task, streams(rng, checks.whole("size", size)), n_jobs, "bootstrap"))
    warn_unsettled(settled)
    simulated = np.array(values)
    if failed := int(np.isnan(simulated).sum()):
        message = f"{failed} of {size} replicates could not be fitted. They count against rejection."
        notes.append(warn(message, ConvergenceWarning))
    pvalue = rank_pvalue(deviance, simulated)
    return TestResult("Bootstrap test of the deviance", deviance, pvalue, None, simulated, notes)


@dataclass(frozen=True)
class _Pair:
    small: GibbsProblem
    large: GibbsProblem
    nest: Nesting
    scheme: Scheme
    constrain: tuple[bool, bool]

    def fits(self, inner: list[Scene], outer: list[Scene]) -> tuple[Fit, Fit]:
        spec, whole = self.small.spec, maximum(self.large.spec, outer, self.scheme, self.constrain[1])
        if not self.nest.same_support:
            return maximum(spec, inner, self.scheme, self.constrain[0]), whole
        design = restricted(whole.design, self.nest, spec.split)
        return Fit(spec, inner, self.scheme, design, solve(spec, design, inner, self.constrain[0])), whole

    def simulated_deviance(self, simulate: Simulator, rng: np.random.Generator) -> tuple[float, Settled]:
        data, settled = simulate(rng)
        try:
            null, whole = self.fits(self.small.scenes_of(data), self.large.scenes_of(data))
        except FitError as error:  # a pattern that breaks the large model's hard core is no evidence for it
            return 0.0 if isinstance(error, HardCoreError) else math.nan, settled
        return max(2 * (whole.llf - null.llf), 0.0), settled


def on_common_domain(small: GibbsProblem, large: GibbsProblem) -> tuple[GibbsProblem, GibbsProblem]:
    few, all_marks, roles = small.observations.marks, large.observations.marks, small.observations.roles
    if set(few.names) < set(all_marks.names) <= {roles.marks, roles.sizes}:
        seen = copy.copy(small.observations)  # the small model as one in which the marks that it lacks do not matter
        seen.notes, seen.marks = [], MarkSpace()
        if few.limits is None:
            seen.mark_reference = "uniform" if all_marks.observed is None else "data"
        seen.use_marks(all_marks.types is not None, all_marks.limits is not None)
        small = GibbsProblem(seen, small.quadrature, small.edge, small.given_border)
    require_same(small._basis, large._basis, but=("border", "quadrature"))
    if large.edge == "augment":
        raise ValueError(IMPUTED)
    border = max(small.border, large.border)
    return small.varied(border=border), large.varied(border=border)


def nested(small: GibbsProblem, large: GibbsProblem) -> Nesting:
    pairs = zip(sample(small.spec, small.scenes), sample(large.spec, large.scenes), strict=True)
    return nesting(pairs, len(small.spec), len(large.spec))


def _adjusted(null: Fit, whole: Fit, nest: Nesting, deviance: float, notes: list[str]) -> TestResult:
    from scipy.special import chdtrc

    spec = whole.spec
    try:
        factor, df = adjustment(spec, whole.scenes, whole.design, whole.solution, null.solution, nest)
    except np.linalg.LinAlgError:
        factor, df = math.nan, 1
    if df == 0:
        raise ValueError(SAME)
    if not factor > 0:
        raise FitError("The data are too few to estimate the variance of the score. Give size= for the bootstrap test.")
    name = "Adjusted pseudolikelihood ratio test" if spec.components else "Likelihood ratio test"
    if has_noisy_background(whole.scenes, whole.design):
        name = "Likelihood ratio test, adjusted for the sampling of the background"
    return TestResult(name, factor * deviance, float(chdtrc(df, factor * deviance)), df, notes=notes)
