"""What the results of every estimator have in common."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.summary import Summary
from gibbsglm.models.simulated import SimulatedInference


@dataclass(frozen=True)
class Estimates:
    """The numbers of a fit, which are all that a saved file must hold beside the model.

    Attributes
    ----------
    cov : ndarray
        NaN in the rows and columns of coefficients that have no standard error.
    complexity : float
        The number of parameters that the AIC charges for.
    extra : dict
        Numbers, text and arrays that belong to one kind of estimator.
    """

    theta: Array
    cov: Array
    llf: float
    complexity: float
    notes: list[str]
    extra: dict[str, Any] = field(default_factory=dict)


class Results(SimulatedInference):
    """Estimates with their covariance, in the manner of statsmodels."""

    title: str
    model: Any

    def __init__(self, model: Any, estimates: Estimates) -> None:
        self.model, self.estimates = model, estimates

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The names of the coefficients."""

    @abstractmethod
    def natural(self, theta: Array) -> dict[str, float]:
        """The natural parameters at any coefficients."""

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """The head of the summary."""

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(self.estimates.theta, self.names, float, copy=True)

    @property
    def natural_params(self) -> pd.Series:
        """The parameters in the papers' terms."""
        return pd.Series(self.natural(self.estimates.theta), dtype=float)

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
        from scipy.special import ndtr, stdtr

        size = -np.abs(self.tvalues)
        return 2 * (ndtr(size) if self._df is None else stdtr(self._df, size))

    @property
    def _df(self) -> int | None:
        """The degrees of freedom of Student's t, where that replaces the normal law."""
        return self.estimates.extra.get("df")

    def _critical(self, alpha: float) -> float:
        from scipy.special import ndtri, stdtrit

        level = 1 - checks.fraction("alpha", alpha) / 2
        return float(ndtri(level) if self._df is None else stdtrit(self._df, level))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals of level 1 - alpha for the coefficients, in the columns 0 and 1."""
        width = self._critical(alpha) * self.bse
        return pd.DataFrame({0: self.params - width, 1: self.params + width})

    def natural_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the natural parameters, in the columns 0 and 1.

        One that depends on a single coefficient gets the image of that coefficient's interval. Any other gets the
        delta method on its logarithm.
        """
        theta, errors, centre = self.estimates.theta, self.bse.to_numpy(), self.natural_params

        def moved(k: int, steps: float) -> Array:
            return np.array(
                list(self.natural(np.where(np.arange(len(theta)) == k, theta + steps * errors, theta)).values())
            )

        known, critical = np.flatnonzero(errors > 0).tolist(), self._critical(alpha)
        limits = np.full((len(centre), 2), np.nan)
        with np.errstate(all="ignore"):
            slopes = np.array([np.log(moved(k, 1e-4) / moved(k, -1e-4)) / 2e-4 for k in known]).reshape(
                len(known), len(centre)
            )
            ends = np.array([[moved(k, -critical), moved(k, critical)] for k in known])
            correlation = self.estimates.cov[np.ix_(errors > 0, errors > 0)] / np.outer(errors[known], errors[known])
            for j, slope in enumerate(slopes.T):
                causes = np.flatnonzero(np.abs(slope) > 0)
                if len(causes) == 1:  # an end outside the domain of a root is a parameter of 0
                    limits[j] = np.sort(np.where(np.isnan(ends[causes[0], :, j]), 0, ends[causes[0], :, j]))
                elif len(causes):
                    spread = critical * np.sqrt(slope @ correlation @ slope)
                    limits[j] = np.sort(centre.iloc[j] * np.exp([-spread, spread]))
        return pd.DataFrame(limits, centre.index)

    def t_test(self, r_matrix: Any) -> Any:
        """Test each linear restriction, given as a matrix or as text such as ``"x = y"``, as statsmodels does."""
        return self._contrasts(r_matrix).t_test(r_matrix)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> Any:
        """Test some linear restrictions together, as statsmodels does."""
        return self._contrasts(r_matrix).wald_test(r_matrix, scalar=scalar)

    def _contrasts(self, r_matrix: Any) -> Any:
        import patsy
        from statsmodels.base.model import LikelihoodModelResults

        try:
            involved = patsy.DesignInfo(self.names).linear_constraint(r_matrix).coefs.any(axis=0)
        except patsy.PatsyError as error:
            raise ValueError(f"The restriction cannot be read; the coefficients are {self.names}. {error}") from None
        unknown = self.bse.isna().to_numpy()
        if np.any(involved & unknown):
            name = self.names[int(np.argmax(involved & unknown))]
            raise ValueError(
                f"{name} has no standard error, so no Wald test applies. Use gg.compare, or the bootstrap."
            )
        model = SimpleNamespace(data=SimpleNamespace(cov_names=self.names, param_names=self.names))
        theta, cov = np.where(unknown, 0, self.estimates.theta), np.nan_to_num(self.estimates.cov)
        results = LikelihoodModelResults(model, theta, cov, use_t=self._df is not None)
        results.df_resid = self._df or np.inf
        return results

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table of coefficients."""
        limits, letter = self.conf_int(alpha), "z" if self._df is None else "t"
        columns = {"coef": self.params, "std err": self.bse, letter: self.tvalues, f"P>|{letter}|": self.pvalues}
        return pd.DataFrame(columns | _labelled(limits, alpha))

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        natural = pd.DataFrame({"estimate": self.natural_params} | _labelled(self.natural_conf_int(alpha), alpha))
        return [self.to_frame(alpha), natural.rename_axis("Natural parameters")]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one page, with intervals of level 1 - alpha."""
        return Summary(self.title, {"Formula": self.model.formula} | self._facts(), self._tables(alpha), self.notes)

    def save(self, path: Any) -> None:
        """Write the fit and its data to a file that `load` reads."""
        from gibbsglm.storage import save

        save(self, path)

    def __repr__(self) -> str:
        values = list((self.natural_params if len(self.natural_params) else self.params).items())
        shown = "".join(f"{name} = {value:.4g}, " for name, value in values[:6]) + "..., " * (len(values) > 6)
        return f"<{type(self).__name__} {self.model.formula}: {shown}llf = {self.llf:.6g}>"


def _labelled(limits: pd.DataFrame, alpha: float) -> dict[str, pd.Series]:
    return {f"[{alpha / 2:g}": limits[0], f"{1 - alpha / 2:g}]": limits[1]}
