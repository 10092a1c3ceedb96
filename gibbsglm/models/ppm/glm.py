"""The reported fit, which statsmodels makes from where the Newton iteration stopped."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.estimation.regression import BlockRegression, Regression
from gibbsglm.estimation.solution import Solution
from gibbsglm.quadrature.columns import dense
from gibbsglm.quadrature.design import check_size

if TYPE_CHECKING:
    from statsmodels.genmod.families import Family
    from statsmodels.genmod.generalized_linear_model import GLMResults

_MANY_COEFFICIENTS = 100
MAX_ENTRIES = 60_000  # a Poisson regression with more is condensed first
_NEGLIGIBLE = -30.0  # the log of an expected count
_DATA_EXPOSURE = 1e-10


def confirm(solution: Solution) -> tuple[Solution, GLMResults | None]:
    """`fit_glm`, unless there are so many coefficients that it waits until its results are asked for."""
    regression = solution.problem.regression
    is_long = solution.problem.successes is not None and (
        (isinstance(regression, BlockRegression) and regression.rows > 10**5)
        or (solution.penalty.any() and regression.rows * solution.free.sum() > MAX_ENTRIES)
    )
    return (solution, None) if is_long or solution.free.sum() > _MANY_COEFFICIENTS else fit_glm(solution)


def fit_glm(solution: Solution) -> tuple[Solution, GLMResults | None]:
    """The solution with statsmodels' estimate in it, and statsmodels' results (None without coefficients).

    Coefficients at a bound go into the offset.
    """
    from statsmodels.genmod import families

    problem, free, start = solution.problem, solution.free, solution.b[solution.free]
    if not free.any():
        return solution, None
    if problem.successes is None:
        rows, family = _poisson_rows(solution), families.Poisson()
    else:
        rows, family = _binomial_rows(solution, problem.successes), families.Binomial()
    results = _run(*rows, family, start, solution.restricted(solution.penalty))

    gap = np.asarray(results.params) - start
    if not gap @ solution.restricted(solution.information + solution.penalty) @ gap < 1e-4:
        raise ConvergenceError(
            "The fit did not converge: statsmodels and the Newton iteration disagree, which points to a nearly "
            "collinear or badly scaled column. Simplify the model, or rescale its covariates."
        )
    b = solution.b.copy()
    b[free] = results.params
    return replace(solution, b=np.clip(b, problem.lower, problem.upper)), results


def _free_columns(regression: Regression, solution: Solution) -> tuple[Array, Array, Array]:
    """The columns of the free coefficients, the offset with the others in it, and which rows expect any points."""
    exog, offset, free = dense(regression.exog), regression.offset, solution.free
    if not free.all():
        exog, offset = exog[:, free], offset + exog[:, ~free] @ solution.b[~free]
    return exog, offset, exog @ solution.b[free] + offset > _NEGLIGIBLE


def _poisson_rows(solution: Solution) -> tuple[Array, Array, Array]:
    """The data enter through their sum alone, so they are one row, of negligible weight, that holds their mean."""
    problem, regression, start = solution.problem, solution.problem.regression, solution.b[solution.free]
    if isinstance(regression, Regression) and len(regression.offset) * len(start) <= MAX_ENTRIES:
        exog, offset, matters = _free_columns(regression, solution)
        exog, offset = exog[matters], offset[matters]
    else:
        exog, offset = _condensed(solution)
    mean = regression.total[solution.free] / problem.count
    exog, offset = np.vstack([mean, exog]), np.r_[np.log(_DATA_EXPOSURE * problem.count) - mean @ start, offset]
    return np.r_[problem.count, np.zeros(len(exog) - 1)], exog, offset


def _binomial_rows(solution: Solution, successes: Array) -> tuple[Array, Array, Array]:
    regression = solution.problem.regression
    if isinstance(regression, BlockRegression):
        check_size(regression.rows, len(solution.b))
        regression = regression.whole()
    assert regression.trials is not None
    exog, offset, matters = _free_columns(regression, solution)
    matters |= successes > 0
    return np.column_stack([successes, regression.trials - successes])[matters], exog[matters], offset[matters]


def _condensed(solution: Solution) -> tuple[Array, Array]:
    """A few rows with the same total, mean and covariance under the fitted intensity, and so the same fit."""
    regression, free = solution.problem.regression, solution.free
    total, (score, information) = regression.cumulant(solution.b), regression.derivatives(solution.b)
    mean = (regression.total - score)[free] / total
    values, vectors = np.linalg.eigh(solution.restricted(information) / total - np.outer(mean, mean))
    arms = (vectors * np.sqrt(len(mean) * values.clip(0))).T
    rows = np.vstack([mean + arms, mean - arms])
    return rows, np.log(total / len(rows)) - rows @ solution.b[free]


def _run(endog: Array, exog: Array, offset: Array, family: Family, start: Array, penalty: Array) -> GLMResults:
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
