"""What the results of every estimator have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.summary import Summary
from gibbsglm.estimation.contrasts import ContrastErrors
from gibbsglm.inference.wald import Restrictions, WaldTests
from gibbsglm.results.estimates import Estimates
from gibbsglm.results.natural_intervals import natural_intervals
from gibbsglm.results.simulated import SimulatedInference
from gibbsglm.storage import PathLike, save

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults


class Results(SimulatedInference):
    """Estimates with their covariance, in the manner of statsmodels."""

    title: str
    _lacks: ClassVar = {
        "interactions pair_potential refine": "A cluster model has no Gibbs interaction. See natural_params.",
        "glm_results quadrature_error scheme": "That belongs to a fit by gg.ppm with random positions.",
        "importance cross_validate": "That judges the map of a Poisson model. Fit the same trend by gg.ppm.",
        "covariates=": "Only an intensity by gg.ppm or gg.kppm is mapped on other covariates. Give them as columns.",
        "extrapolation": "This family has no covariates.",
        "field exceedance": "That belongs to a fit by gg.ppm with Field() in its formula.",
        "mc_error llf_error": "This fit has no Monte Carlo error of that kind; those by gg.mle do.",
        "method misfit radius pair_correlation": "That belongs to a fit by gg.kppm. For the data's own pair "
        "correlation, use gg.pair_correlation.",
        "palm_intensity expected_count": "That belongs to a fit by gg.palm.",
        "selected path cv alpha L1_wt": "That belongs to the results of fit_regularized.",
        "regress by_subject survival shares over_radii subject_data spread known position": "That belongs to the "
        "results of gg.cohort and gg.proximity.",
        "predict.rng=": "Nothing in this prediction is simulated.",
        "sweeps= steps= edge= given= border= method= n=": "This process is drawn directly, and not by a chain.",
    }

    def __init__(self, model: Any, estimates: Estimates) -> None:
        self.model, self.estimates = model, estimates

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """The head of the summary."""

    @property
    def llf(self) -> float:
        """The maximum of the objective: a log pseudolikelihood, likelihood or Palm likelihood."""
        return self.estimates.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. It compares only fits by one estimator, to the same points, on the same domain."""
        return -2 * self.llf + 2 * self.estimates.complexity + 0.0

    @property
    def nobs(self) -> int:
        """The number of points that enter the objective."""
        return int(self.model.nobs)

    @property
    def notes(self) -> list[str]:
        """What the summary prints under its tables."""
        return list(self.estimates.notes)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients; NaN for one that is at a bound, or infinite."""
        return pd.DataFrame(self.estimates.cov, self.names, self.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.estimates.cov)), self.names, float)

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        return pd.Series(self.contrast_errors().pvalues(self.estimates.theta), self.names, float)

    @property
    def cov_type(self) -> str:
        """Where the standard errors come from: "model", "spatial" or "cluster"."""
        return self.estimates.errors.cov_type

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each coefficient's test and interval: infinite where these use the normal law."""
        return pd.Series(self.contrast_errors().df, self.names, float)

    def contrast_errors(self, rows: ArrayLike | None = None) -> ContrastErrors:
        """The variance and the degrees of freedom of each entry of ``rows @ params``; by default, of `params`.

        Returns
        -------
        ContrastErrors
            With the arrays `variance`, `se` and `df`, and the methods ``margin(alpha)``, for half the width of an
            interval, and ``pvalues(estimates)``. A row that involves a coefficient without an error gets NaN.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> res = gg.ppm("~ x", gg.datasets.load("swedishpines")).fit()
        >>> res.contrast_errors([[1, 0], [1, 4.8]]).margin(0.05).round(2)
        array([0.49, 0.23])
        """
        if rows is None:
            return self.estimates.uncertainty.coefficients()
        matrix = np.atleast_2d(np.asarray(rows, float))
        if matrix.ndim != 2 or matrix.shape[1] != len(self.names):
            raise ValueError(f"rows needs a column for each of {len(self.names)} coefficients; got {matrix.shape}.")
        return self.estimates.uncertainty.contrasts(matrix)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals of level 1 - alpha for the coefficients, in the columns 0 and 1."""
        width = self.contrast_errors().margin(alpha)
        return pd.DataFrame({0: self.params - width, 1: self.params + width})

    def natural_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the natural parameters, in the columns 0 and 1.

        One that depends on a single coefficient gets the image of that coefficient's interval. Any other gets the
        delta method on its logarithm.
        """
        theta, lone = self.estimates.theta, self.estimates.errors.lone
        lone = (self.estimates.shown != theta) | (False if lone is None else lone)
        limits = natural_intervals(self.natural, theta, self.estimates.uncertainty, lone, alpha)
        return pd.DataFrame(limits, self.natural_params.index)

    def t_test(self, r_matrix: Restrictions) -> ContrastResults:
        """Test each linear restriction, given as a matrix or as text such as ``"x = y"``, as statsmodels does."""
        return self._wald.each(r_matrix)

    def wald_test(self, r_matrix: Restrictions, *, scalar: bool = True) -> ContrastResults:
        """Test some linear restrictions together, as statsmodels does: by F where errors have degrees of freedom."""
        return self._wald.together(r_matrix, scalar)

    def wald_test_terms(self, skip_single: bool = False, *, scalar: bool = True) -> WaldTestResults:
        """Test each term of the formula: that all its coefficients are 0, with the other terms kept.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out the terms with one coefficient, whose tests are in the summary.
        scalar : bool
            As for `wald_test`.

        Returns
        -------
        WaldTestResults
            As in statsmodels, with a `table`. A term that cannot be tested has NaN there, and a warning says why.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> res = gg.ppm("~ poly(x, y, 2) + Strauss(r=0.7)", gg.datasets.load("swedishpines")).fit()
        >>> res.wald_test_terms().table["df_constraint"].to_dict()
        {'Intercept': 1, 'poly(x, y, 2)': 5, 'Strauss(r=0.7)': 1}
        """
        return self._wald.terms(self._term_labels, self.estimates.edf, skip_single, scalar)

    @property
    def _term_labels(self) -> list[str]:
        """The term of the formula that each coefficient belongs to."""
        return self.model.spec.term_labels

    @property
    def _wald(self) -> WaldTests:
        return self.estimates.tests(self.names)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table of coefficients."""
        letter = "z" if self.estimates.uncertainty.is_normal else "t"
        columns = {"coef": self.params, "std err": self.bse, letter: self.tvalues, f"P>|{letter}|": self.pvalues}
        return pd.DataFrame(
            columns | _labelled(self.conf_int(alpha), alpha) | ({"df": self.df} if letter == "t" else {})
        )

    def _error_facts(self) -> dict[str, Any]:
        """What the summary says of errors from blocks or subjects."""
        source = self.estimates.errors
        if source.units is None:
            return {}
        df = self.df.dropna()
        span = " to ".join(dict.fromkeys(f"{value:.1f}" for value in (df.min(), df.max())))
        if self.cov_type == "cluster":
            by = f"by {source.cluster or 'group'}"
            return {"Standard errors": by, "Clusters": source.units, "Degrees of freedom": span}
        return {
            "Standard errors": "spatial",
            "Blocks": f"{source.units:,}, {'chosen' if source.blocks is None else 'as given'}",
            "Mean block area": f"{source.block_area:.4g}",
            "Degrees of freedom": span,
        }

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        natural = pd.DataFrame({"estimate": self.natural_params} | _labelled(self.natural_conf_int(alpha), alpha))
        return [self.to_frame(alpha), natural.rename_axis("Natural parameters")]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one page, with intervals of level 1 - alpha."""
        facts = {"Formula": self.model.formula} | self._facts() | self._error_facts()
        return Summary(self.title, facts, self._tables(alpha), self.notes)

    @property
    def _basis(self) -> dict[str, object]:
        """All that must agree between two fits for their objectives to compare."""
        return {"estimator": type(self), **self.model._basis}

    @classmethod
    def _ranked(cls, fits: Sequence[Self], labels: Sequence[Hashable]) -> pd.DataFrame:
        """The rows of `aic_table`, which have either an "aic" or a "misfit"."""
        rows = [(fit.estimates.complexity, fit.llf, fit.aic) for fit in fits]
        return pd.DataFrame(rows, labels, ["parameters", "llf", "aic"])

    def save(self, path: PathLike) -> None:
        """Write the fit and its data to a file that `load` reads."""
        save(self, path)

    def __repr__(self) -> str:
        values = list((self.natural_params if len(self.natural_params) else self.params).items())
        shown = "".join(f"{name} = {value:.4g}, " for name, value in values[:6]) + "..., " * (len(values) > 6)
        return f"<{type(self).__name__} {self.model.formula}: {shown}llf = {self.llf:.6g}>"


def _labelled(limits: pd.DataFrame, alpha: float) -> dict[str, pd.Series]:
    return {f"[{alpha / 2:g}": limits[0], f"{1 - alpha / 2:g}]": limits[1]}
