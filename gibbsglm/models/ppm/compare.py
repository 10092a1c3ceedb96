"""Tests between nested Gibbs models."""

from __future__ import annotations

import copy
import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import AccuracyWarning, ConvergenceWarning, FitError, HardCoreError, warn
from gibbsglm.common.memory import memory_advice
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.estimation.cov_types import CovChoice
from gibbsglm.estimation.solution import solve
from gibbsglm.inference.monte_carlo import Simulator, TestResult, rank_pvalue
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.models.ppm.pseudolikelihood import Fit, is_automatic, maximum, tune
from gibbsglm.models.ppm.ratio_test import Nesting, adjustment, nesting, restricted
from gibbsglm.models.ppm.results import GibbsResults
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Midpoint, Scheme
from gibbsglm.results.base import Results
from gibbsglm.simulation.process import warn_unsettled


@memory_advice("fit")
def compare(
    res0: Results, res1: Results, *, size: int | None = None, rng: Seed = None, n_jobs: int | None = None
) -> TestResult:
    """Test a model against a larger one that contains it. Both are refitted on one domain and one quadrature.

    If a fit has ``cov_type="spatial"`` or ``"cluster"``, the test is Wald's F test with errors of that kind.

    Parameters
    ----------
    res0, res1 : GibbsResults
        The smaller model and the larger, fitted to the same data with the same edge rule and scheme.
    size : int, optional
        The number of replicates for a parametric bootstrap of the deviance. Without it the test is the adjusted
        pseudolikelihood ratio test, which needs no simulation.
    rng, n_jobs
        As for ``simulate``.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> import gibbsglm as gg
    >>> pines = gg.datasets.load("swedishpines")
    >>> test = gg.compare(gg.ppm("~ 1", pines).fit(), gg.ppm("~ Strauss(r=0.7)", pines).fit())
    >>> test.df, test.pvalue < 0.001
    (1, True)
    """
    if size is None and (rng is not None or n_jobs is not None):
        raise ValueError(
            "Without size nothing is simulated, so rng and n_jobs have no effect. Give size, or leave them out."
        )
    if type(res0) is type(res1) and hasattr(res1, "_compare"):  # a family with a test of its own
        if size is not None:
            raise ValueError("These fits are compared by a test that simulates nothing. Leave size out.")
        return res1._compare(res0)
    if type(res0) is not GibbsResults or type(res1) is not GibbsResults:
        raise TypeError("compare takes two results of gg.ppm(...).fit(). Rank the results of gg.mle with gg.aic_table.")
    small, large = _on_common_domain(res0, res1)
    choice, notes = _shared_choice(res0, res1, size), []
    if res0.model.border != res1.model.border:
        notes.append(f"Both models were refitted with a border of {large.border:g}.")
    nest = _nested(small, large)
    if choice.cov_type != "model":
        if res1.cov_type == "model" or large.border != res1.model.border:
            res1 = large.fit_by(large.quadrature, res1.estimates.constrain, choice)
        name = f"Wald test with {'spatial' if choice.cov_type == 'spatial' else 'clustered'} errors"
        return _wald(res1, nest, name, notes)
    notes += res1._model_caveats()
    if size is None and (large.spec.penalties or not nest.same_support or large.edge == "hybrid"):
        cause = (
            "a penalised term"
            if large.spec.penalties
            else "the hybrid rule"
            if nest.same_support
            else "an added hard core"
        )
        raise ValueError(f"With {cause} the ratio has no chi-squared law. Give size= for the bootstrap test.")
    constrain = res0.estimates.constrain, res1.estimates.constrain
    scheme = large.quadrature
    if scheme.binary or repr(scheme) != repr(small.quadrature):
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

    fitted = GibbsResults(small, replace(res0.estimates, theta=null.solution.theta))
    task = functools.partial(pair.simulated_deviance, fitted._simulator())
    values, settled = zip(*parallel_map(task, streams(rng, checks.whole("size", size)), n_jobs, "bootstrap"))
    warn_unsettled(settled)
    simulated = np.array(values)
    if failed := int(np.isnan(simulated).sum()):
        notes.append(
            warn(
                f"{failed} of {size} replicates could not be fitted. They count against rejection.", ConvergenceWarning
            )
        )
    return TestResult(
        "Bootstrap test of the deviance", deviance, rank_pvalue(deviance, simulated), None, simulated, notes
    )


@dataclass(frozen=True)
class _Pair:
    small: GibbsGLM
    large: GibbsGLM
    nest: Nesting
    scheme: Scheme
    constrain: tuple[bool, bool]

    def fits(self, inner: list[Scene], outer: list[Scene]) -> tuple[Fit, Fit]:
        spec, whole = self.small.spec, maximum(self.large.spec, outer, self.scheme, self.constrain[1])
        if not self.nest.same_support:
            return maximum(spec, inner, self.scheme, self.constrain[0]), whole
        design = restricted(whole.design, self.nest)
        return Fit(spec, inner, self.scheme, design, solve(spec, design, inner, self.constrain[0])), whole

    def simulated_deviance(self, simulate: Simulator, rng: np.random.Generator) -> tuple[float, bool]:
        data, settled = simulate(rng)
        try:
            null, whole = self.fits(self.small.scenes_of(data), self.large.scenes_of(data))
        except FitError as error:  # a pattern that breaks the large model's hard core is no evidence for it
            return 0.0 if isinstance(error, HardCoreError) else math.nan, settled
        return max(2 * (whole.llf - null.llf), 0.0), settled


def _on_common_domain(res0: GibbsResults, res1: GibbsResults) -> tuple[GibbsGLM, GibbsGLM]:
    small, large = res0.model, res1.model
    first, second = small.observations, large.observations
    same = len(first.patterns) == len(second.patterns) and all(
        a.window == b.window and a.has_points(b.coords) for a, b in zip(first.patterns, second.patterns)
    )
    if not same:
        raise ValueError(
            "The two models were fitted to different data: their points or windows differ (a missing covariate pixel "
            "shrinks the window). Fit the smaller one to res1.model.data."
        )
    if small.edge != large.edge:
        raise ValueError(f"The fits have different edge rules, {small.edge!r} and {large.edge!r}. Fit both with one.")
    if large.edge == "augment":
        raise ValueError(
            "With edge='augment' each model imputes its own points, so their llf do not compare. Use 'border'."
        )
    if first.marks != second.marks:
        if first.marks.name is not None or first.mark_name != second.marks.name:
            raise ValueError("The two models use different marks, so they are not nested. Give both the same marks=.")
        first = copy.copy(first)  # the small model as one in which all types are alike
        first.notes = []
        first.use_marks(True)
        small = GibbsGLM(
            first, small.quadrature, small.edge, small.border if small.edge in ("border", "hybrid") else None
        )
    border = max(small.border, large.border)
    return small.varied(border=border), large.varied(border=border)


def _adjusted(null: Fit, whole: Fit, nest: Nesting, deviance: float, notes: list[str]) -> TestResult:
    from scipy.special import chdtrc

    spec = whole.spec
    try:
        factor, df = adjustment(spec, whole.scenes, whole.design, whole.solution, null.solution, nest)
    except np.linalg.LinAlgError:
        factor, df = math.nan, 1
    if df == 0:
        raise ValueError("The two models are the same, so there is nothing to test.")
    if not factor > 0:
        raise FitError("The data are too few to estimate the variance of the score. Give size= for the bootstrap test.")
    name = "Adjusted pseudolikelihood ratio test" if spec.components else "Likelihood ratio test"
    return TestResult(name, factor * deviance, float(chdtrc(df, factor * deviance)), df, notes=notes)


def _shared_choice(res0: GibbsResults, res1: GibbsResults, size: int | None) -> CovChoice:
    """The kind of errors for the test: that of either fit, if it does not take its model as true."""
    first, second = (CovChoice.recorded(res.estimates.errors, res.model.observations) for res in (res0, res1))
    if "model" not in (first.cov_type, second.cov_type) and not first.same_as(second):
        raise ValueError("The two fits differ in cov_type, blocks or cluster. Give both the same.")
    choice = first if second.cov_type == "model" else second
    if size is not None and choice.cov_type != "model":
        raise ValueError(
            f"A bootstrap test simulates from the model, so it lacks the allowance that cov_type={choice.cov_type!r} "
            "makes. Leave size out, or compare plain fits."
        )
    return choice


def _nested(small: GibbsGLM, large: GibbsGLM) -> Nesting:
    nest = nesting(small.spec, large.spec, [small.scenes, large.scenes])
    if nest is None:
        raise ValueError(
            f"The models are not nested: {small.formula} is not a special case of {large.formula}. Put the smaller "
            "one first; for models that are not nested, compare their aic on a common border."
        )
    return nest


def wald_between(res0: GibbsResults, res1: GibbsResults, name: str) -> TestResult:
    """Test one model against a larger one, with the larger one's errors as they stand."""
    return _wald(res1, _nested(*_on_common_domain(res0, res1)), name, [])


def _wald(large: GibbsResults, nest: Nesting, name: str, notes: list[str]) -> TestResult:
    """Test, in the large model, the restrictions that make it the small one."""
    if not nest.same_support:
        raise ValueError("An added hard core has no coefficient to test. Compare plain fits, with size=.")
    rows = _restrictions(nest.embedding, np.nan_to_num(large.bse.to_numpy(), nan=1))
    if len(rows) == 0:
        raise ValueError("The two models are the same, so there is nothing to test.")
    for penalty in large.model.spec.penalties:
        if rows[:, penalty.columns].any():
            raise ValueError(f"{penalty.label} is penalised. Test it with wald_test_terms() of the larger fit.")
    test = large.wald_test((rows, rows @ nest.shift))
    if test.distribution == "F":
        notes = [*notes, f"The statistic is F, with {len(rows)} and {test.df_denom:.1f} degrees of freedom."]
    return TestResult(name, float(test.statistic), float(test.pvalue), len(rows), notes=notes)


def _restrictions(embedding: Array, scale: Array) -> Array:
    """Rows that span all that is orthogonal to the columns of `embedding`. `scale` has each coefficient's size."""
    from scipy.linalg import null_space

    shared = embedding.any(axis=1)
    if not shared.any():
        return np.eye(len(embedding))
    scaled = embedding[shared] / scale[shared, None]
    ties = null_space((scaled / np.maximum(np.abs(scaled).max(axis=0, initial=0), 1e-300)).T).T
    rows = np.zeros((len(ties), len(embedding)))
    rows[:, shared] = np.where(np.abs(ties) > 1e-8, ties, 0) / scale[shared]
    return np.vstack([np.eye(len(embedding))[~shared], rows])
