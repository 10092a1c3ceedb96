"""The results of a cluster or Cox model that was fitted in two steps."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.keywords import require_known
from gibbsglm.data.by_point import Data
from gibbsglm.data.replicates import PatternLike, WindowsLike
from gibbsglm.data.stack import StackLike
from gibbsglm.estimation.contrasts import ContrastErrors
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.inference.bootstrap import Refit, Replicate
from gibbsglm.inference.monte_carlo import Simulator, TestResult
from gibbsglm.inference.residuals import Residuals
from gibbsglm.models.kppm.between_arms import clustering_test, either
from gibbsglm.models.kppm.problem import KppmProblem
from gibbsglm.models.kppm.report import KppmEstimates, parameter_logs
from gibbsglm.models.ppm.compare import nested, on_common_domain
from gibbsglm.models.ppm.results import GibbsResults
from gibbsglm.plotting.style import COLOURS, GUIDE, axes, plain
from gibbsglm.results.bands import Linearised
from gibbsglm.results.comparable import refuse_size
from gibbsglm.results.diagnostics import DIAGNOSTIC_PLOTS, IntensityDiagnostics
from gibbsglm.results.influence import Sensitivity
from gibbsglm.results.nesting import wald_between
from gibbsglm.results.prediction import Pixels
from gibbsglm.simulation.counts import CountsLike
from gibbsglm.simulation.cox_process import CoxProcess
from gibbsglm.terms.clusters import Cluster

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {"residual": "residual K", "contrast": "inhomogeneous K", "likelihood": "pair likelihood"}
_SHARED_OTHERWISE = (
    "These fits share their cluster parameters in different ways, which the AIC cannot judge. Test the difference with "
    "gg.compare."
)
_NO_CONDITIONAL = "A cluster process has no conditional intensity. Use kind='intensity'."


class KppmResults(IntensityDiagnostics):
    """A fitted cluster or Cox model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Of the trend, which is the log of the mean intensity. The errors allow for the clustering.
    natural_params : Series
        For clusters: the density of parents mu, their mean number of offspring nu at the mean intensity, and the spread
        sigma. For ``LogGaussian()``: the field's variance and scale.
    method : str
    radius : float
    misfit : float
        The least value of the method's criterion. It compares families that have the same trend, method and radius.
    llf : float
        The Poisson log likelihood of the trend.
    aic : float
        The composite AIC, which charges for each coefficient as much as clustering inflates its variance. It compares
        trends within one family, and never families.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.kppm("~ x + Thomas()", gg.datasets.load("redwood")).fit()
    >>> res.bse.round(1).to_dict(), res.natural_conf_int().index.tolist()
    ({'Intercept': 0.5, 'x': 0.8}, ['mu', 'nu', 'sigma'])
    """

    title = "Cluster process, by its trend and then its pairs"
    model: KppmProblem
    estimates: KppmEstimates

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "estimates": self.estimates}

    @cached_property
    def _trend(self) -> GibbsResults:
        """The Poisson model with these estimates and errors, which serves for all that concerns the trend alone."""
        return GibbsResults(self.model.poisson, self.estimates)

    @property
    def method(self) -> str:
        return str(self.estimates.method)

    @property
    def radius(self) -> float:
        return float(self.estimates.radius)

    @property
    def misfit(self) -> float:
        return float(self.estimates.misfit)

    @property
    def _natural_rows(self) -> dict[str, list[int]]:
        """The log of each natural parameter, in terms of the logs of the weight, the scale and the mean intensity."""
        weight, scale = self.model.term.symbols
        brood = {"nu": [-1, 0, 1]} if isinstance(self.model.term, Cluster) else {}
        return {weight: [1, 0, 0], **brood, scale: [0, 1, 0]}

    def natural(self, theta: Array) -> dict[str, float]:
        """The cluster parameters, which the second step fitted and which are no function of `theta`."""
        return {
            f"{name}[{label}]" if label else name: float(np.exp(np.nan_to_num(logs) @ row))
            for label, logs in zip(self.model.labels, self.estimates.clustering)
            for name, row in self._natural_rows.items()
        }

    def natural_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the cluster parameters, in the columns 0 and 1; NaN for those that are not identified.

        They come from a jackknife over patches of the window, on the log scale.
        """
        rows = np.array(list(self._natural_rows.values()))
        variance = np.einsum("na,cab,nb->cn", rows, self.estimates.clustering_cov, rows).ravel()
        factor = np.exp(ContrastErrors(variance, np.repeat(self.estimates.clustering_df, len(rows))).margin(alpha))
        return pd.DataFrame({0: self.natural_params / factor, 1: self.natural_params * factor})

    def _facts(self) -> dict[str, Any]:
        seen, marks = self.model.observations, self.model.spec.marks
        facts: dict[str, Any] = {"Window": seen.describe_window(), "Points": self.nobs}
        if marks.types:
            facts["Marks"] = f"{marks.name}, {len(marks.types)} types"
        facts |= {"Fitted to": _METHODS[self.method], "Radius": f"{self.radius:.6g}", "Misfit": self.misfit}
        return facts | {"Composite AIC of the trend": self.aic, "Standard errors": "pair correlation"}

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        return [*self._trend._tables(alpha)[:2], super()._tables(alpha)[1].rename_axis("Clustering")]

    def predict(
        self,
        where: PatternLike | None = None,
        kind: str = "trend",
        *,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
        covariates: StackLike | None = None,
    ) -> Any:
        """The mean intensity, at given places or else as a Raster. The arguments are those of `GibbsResults.predict`.

        The "trend" and the "intensity" are the same here. Neither shows where the clusters happened to fall.
        """
        kind = self._checked_kind(kind)
        return self._trend.predict(where, kind, mark=mark, group=group, pixels=pixels, covariates=covariates)

    def _checked_kind(self, kind: str) -> str:
        if kind == "conditional":
            raise ValueError(_NO_CONDITIONAL)
        checks.one_of("kind", kind, ("trend", "intensity"))
        return "trend"

    def _linearised(self, kind: str, position: int, places: Array, marks: Array, setting: GroupSetting) -> Linearised:
        return self._trend._linearised(kind, position, places, marks, setting)

    def _sensitivity(self) -> Sensitivity:
        return self._trend._sensitivity()

    def residuals(self, kind: str = "raw") -> Residuals:
        """The points less the fitted intensity: "raw", "inverse" (over the intensity) or "pearson" (over its root).

        The clusters stay in these residuals, so they vary more than the bands for a Poisson model allow.
        """
        return self._trend.residuals(kind)

    def pair_correlation(self) -> pd.DataFrame:
        """The pair correlation around the trend, in rings out to the radius.

        Returns
        -------
        DataFrame
            The distance r; the data's `empirical` value; the `fitted` value to compare it with, which under the
            default method allows for what the trend absorbs; and that of the fitted `process` itself. Where sets of
            points have their own parameters, the column `points` says which.
        """
        columns = ["r", "empirical", "fitted", "process"]
        tables = [pd.DataFrame(curve, columns=columns, copy=True) for curve in self.estimates.curves]
        if self.model.labels == [""]:
            return tables[0]
        return pd.concat(tables, keys=self.model.labels, names=["points"]).reset_index(0).reset_index(drop=True)

    def plot(self, kind: str = "correlation", ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind : str
            "correlation", for `pair_correlation`; or "trend", "intensity", "residuals", "effect", "leverage",
            "influence" or "dfbetas", with the options of `GibbsResults.plot`.
        ax : matplotlib Axes, optional
        """
        if kind == "conditional":
            raise ValueError(_NO_CONDITIONAL)
        checks.one_of("kind", kind, ("correlation", "trend", "intensity", *DIAGNOSTIC_PLOTS))
        if kind != "correlation":
            return self._trend.plot(kind, ax, **options)
        require_known("plot('correlation')", options)
        return _draw_correlations(self, axes(ax))

    @cached_property
    def process(self) -> CoxProcess:
        """The fitted process."""
        model, seen = self.model, self.model.observations
        parameters = np.exp(self.estimates.clustering[model.classes, :2])
        trend, theta = model.spec.trend, self.estimates.theta
        return CoxProcess(model.term, parameters, trend, theta, seen.settings, seen.groups, seen.crs)

    def simulate(
        self,
        size: int | None = None,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        window: WindowsLike | None = None,
        n: CountsLike | None = None,
    ) -> Any:
        """Draw a pattern from the fitted process, or a list of `size`, in the data's window or in another.

        `n` fixes the number of points, in all or of each type. The patterns are those that would have it by chance.
        """
        return self.process.simulate(size, rng=rng, n_jobs=n_jobs, window=window, n=n)

    def _simulator(self, *, n: CountsLike | None = None, **options: Any) -> Simulator:
        return super()._simulator(**options) if options else self.process.drawing(n)

    def _refit(self) -> Refit:
        return self._replicate

    def _replicate(self, data: Data, rng: np.random.Generator) -> Replicate:
        again, at_boundary = self._fitted_to(data, rng)
        return Replicate(again.params.to_dict(), again.natural_params.to_dict(), at_boundary)

    def _refitted(self, data: Data, rng: np.random.Generator) -> KppmResults:
        return self._fitted_to(data, rng)[0]

    def _fitted_to(self, data: Data, rng: np.random.Generator) -> tuple[KppmResults, bool]:
        """The fit to a simulation, and whether it lies at a boundary."""
        model, trend = self.model, self._trend._refit()(data, rng)
        first = replace(self.estimates, theta=np.asarray(trend.working), reported=np.array([*trend.params.values()]))
        step = model.second_step(model.poisson.scenes_of(data), first, self.method, [self.radius], jackknife=False)
        fits = step.fit(self.radius)
        at_boundary = trend.at_boundary or any(fit.at_limit or not fit.clustered for fit in fits)
        return KppmResults(model, replace(first, clustering=parameter_logs(step, fits))), at_boundary

    def _compare(self, smaller: KppmResults, size: int | None, rng: Seed, n_jobs: int | None) -> TestResult:
        """The Wald test of a smaller trend, of cluster parameters that arms share, or of both."""
        refuse_size(size)
        if repr(smaller.model.term) != repr(self.model.term):
            raise ValueError(
                f"{smaller.model.term} is not a special case of {self.model.term}. Rank families with gg.aic_table, "
                "and test each with gof_test."
            )
        nest = nested(*on_common_domain(smaller.model.poisson, self.model.poisson))
        one, other = (fit.model.classes[:, 0] // fit.model.classes.shape[1] for fit in (smaller, self))
        name, differ = "Wald test, with allowance for clustering", smaller.model.labels != self.model.labels
        if np.array_equal(one, other):
            notes = ["Only the trends are tested, and not whether the types cluster alike."]
            return wald_between(self._wald, self.model.spec.smooth, nest, name, notes * differ)
        if smaller.model.classes.shape != self.model.classes.shape:
            raise ValueError("One of these fits tells the types apart, and the other does not. Use them in both.")
        clustering = clustering_test(smaller.model, smaller.estimates, self.model, self.estimates)
        if np.linalg.matrix_rank(np.hstack([nest.embedding, nest.idle])) == len(self.names):
            return clustering
        return either(wald_between(self._wald, self.model.spec.smooth, nest, name), clustering)

    @property
    def _basis(self) -> dict[str, object]:
        own = {"method": self.method, "radius": self.radius}
        return {"estimator": type(self), **self.model.poisson._basis, **own}

    @classmethod
    def _ranked(cls, fits: Sequence[Self], labels: Sequence[Hashable]) -> pd.DataFrame:
        """The family that understates the clustering would have the least composite AIC, so that must not rank them."""
        first = fits[0]
        if any(fit.model.labels != first.model.labels for fit in fits):
            raise ValueError(_SHARED_OTHERWISE)
        if len({repr(fit.model.term) for fit in fits}) == 1:
            return super()._ranked(fits, labels)
        for fit in fits:
            if len(fit.names) != len(first.names) or not np.isclose(fit.llf, first.llf, rtol=0, atol=1e-3):
                raise ValueError(
                    f"{fit.model.formula} and {first.model.formula} differ in both their trend and their cluster "
                    "family. Compare families with one trend, and trends within one family."
                )
        return pd.DataFrame({"misfit": [fit.misfit for fit in fits]}, labels)

    def __repr__(self) -> str:
        return super().__repr__().rpartition("llf")[0] + f"misfit = {self.misfit:.3g}>"


def _draw_correlations(results: KppmResults, ax: Axes) -> Axes:
    for k, (label, curve) in enumerate(zip(results.model.labels, results.estimates.curves)):
        (r, empirical, fitted, _), colour = curve.T, COLOURS[k % len(COLOURS)]
        ax.plot(r, empirical, "o", color=colour if label else COLOURS[1], markersize=4, label=None if label else "data")
        ax.plot(r, fitted, color=colour, label=plain(label or "fitted"))
    ax.axhline(1, label="no clustering", **GUIDE)
    ax.set(xlabel="distance", ylabel="pair correlation around the trend", xlim=(0, None))
    ax.legend(frameon=False)
    return ax
