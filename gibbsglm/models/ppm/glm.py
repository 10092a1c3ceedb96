"""The reported fit, which statsmodels makes from where the Newton iteration stopped."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.estimation.solution import Solution

MAX_ENTRIES = 60_000  # a Poisson regression with more is condensed first
_NEGLIGIBLE = -30.0  # the log of an expected count
_DATA_EXPOSURE = 1e-10


def fit_glm(solution: Solution) -> tuple[Solution, Any]:
    """The solution with statsmodels' estimate in it, and statsmodels' results (None without coefficients).

    Coefficients at a bound go into the offset. In a Poisson regression the data enter through their sum alone, so
    they are one row, of negligible weight, that holds their mean.
    """
    from statsmodels.genmod import families

    problem, free, start = solution.problem, solution.free, solution.b[solution.free]
    if not free.any():
        return solution, None
    regression = problem.regression
    exog, offset = regression.exog, regression.offset
    if not free.all():
        exog, offset = exog[:, free], offset + exog[:, ~free] @ solution.b[~free]
    level = exog @ start + offset
    if regression.trials is None:
        family, matters = families.Poisson(), level > _NEGLIGIBLE
        if exog.size > MAX_ENTRIES:
            exog, offset = _condensed(exog, np.exp(level), start)
        else:
            exog, offset = exog[matters], offset[matters]
        mean = regression.total[free] / problem.count
        exog, offset = np.vstack([mean, exog]), np.r_[np.log(_DATA_EXPOSURE * problem.count) - mean @ start, offset]
        endog = np.r_[problem.count, np.zeros(len(exog) - 1)]
    else:
        assert problem.successes is not None
        family, matters = families.Binomial(), (level > _NEGLIGIBLE) | (problem.successes > 0)
        endog = np.column_stack([problem.successes, regression.trials - problem.successes])[matters]
        exog, offset = exog[matters], offset[matters]
    results = _run(endog, exog, offset, family, start, solution.restricted(solution.penalty))

    gap = np.asarray(results.params) - start
    if not gap @ solution.restricted(solution.information + solution.penalty) @ gap < 1e-4:
        raise ConvergenceError(
            "The fit did not converge: statsmodels and the Newton iteration disagree, which points to a nearly "
            "collinear or badly scaled column. Simplify the model, or rescale its covariates."
        )
    b = solution.b.copy()
    b[free] = results.params
    return replace(solution, b=np.clip(b, problem.lower, problem.upper)), results


def _condensed(exog: Array, mass: Array, start: Array) -> tuple[Array, Array]:
    """A few rows with the same total, mean and covariance under the fitted masses, and so the same fit."""
    total = mass.sum()
    mean = mass @ exog / total
    spread = np.zeros((len(mean), len(mean)))
    for block in blocks(len(exog), 2**15):
        centred = (exog[block] - mean).T
        spread += (centred * mass[block]) @ centred.T
    values, vectors = np.linalg.eigh(spread / total)
    arms = (vectors * np.sqrt(len(mean) * values.clip(0))).T
    rows = np.vstack([mean + arms, mean - arms])
    return rows, np.log(total / len(rows)) - rows @ start


def _run(endog: Array, exog: Array, offset: Array, family: Any, start: Array, penalty: Array) -> Any:
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        warnings.simplefilter("ignore", PerfectSeparationWarning)  # a merged design can be saturated
        if not penalty.any():
            model = GLM(endog, exog, family, offset=offset, hasconst=True)
            return model.fit(start_params=start, tol_criterion="params", atol=1e-7, maxiter=5)
        from statsmodels.gam.generalized_additive_model import GLMGam
        from statsmodels.gam.smooth_basis import GenericSmoothers, UnivariateGenericSmoother

        placeholder = np.zeros(len(exog))
        whole = UnivariateGenericSmoother(placeholder, exog, None, None, (penalty + penalty.T) / 2)
        smoother = GenericSmoothers(placeholder[:, None], [whole])
        # Its penalty has no half, hence alpha.
        model = GLMGam(endog, smoother=smoother, alpha=[0.5], family=family, offset=offset, hasconst=True)
        trials = endog.sum(axis=1) if endog.ndim == 2 else None  # which GLMGam does not take from the response
        return model.fit(start_params=start, maxiter=2, weights=trials)
