"""The results of a cluster process fitted by maximum Palm likelihood."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.common.keywords import require_known
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import PatternLike
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.inference.bootstrap import Refit, Replicate
from gibbsglm.inference.residuals import POWERS, Measure, Residuals
from gibbsglm.models.palm.problem import PalmProblem
from gibbsglm.plotting import curves
from gibbsglm.quadrature.scenes import FitDomain
from gibbsglm.results.bands import Linearised
from gibbsglm.results.diagnostics import DIAGNOSTIC_PLOTS, IntensityDiagnostics
from gibbsglm.results.estimates import Estimates
from gibbsglm.results.prediction import Pixels, Query
from gibbsglm.simulation.clusters import ClusterProcess

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_ERRORS = "These data give this fit no standard errors. results.bootstrap shows how much it can vary."


@dataclass(frozen=True, eq=False, kw_only=True)
class PalmEstimates(Estimates):
    """With the number of pairs, the rows of `palm_intensity`, and the number of blocks behind the errors."""

    pairs: int
    curve: Array
    inner_blocks: int | None = None


class PalmResults(IntensityDiagnostics):
    """A cluster process fitted by maximum Palm likelihood.

    Attributes
    ----------
    natural_params : Series
        The density of parents mu, their mean number of offspring nu (before thinning), and the spread sigma.
    params, bse : Series
        The logs of those, and the coefficients of the survival. The errors come from blocks of inner points.
    llf : float
        The log Palm likelihood.
    nobs : int
        The inner points.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.palm("~ Thomas()", gg.datasets.load("redwood"), radius=0.153).fit()
    >>> round(res.llf, 3), res.palm_intensity().columns.tolist()
    (1026.736, ['r', 'empirical', 'fitted'])
    """

    title = "Cluster process, by maximum Palm likelihood"
    model: PalmProblem
    estimates: PalmEstimates
    _interacts = False
    _lacks: ClassVar = {
        "mark= group=": "This fit is to one pattern without marks.",
        "window=": "Give the parameters and the other window to gg.ClusterProcess.",
        "radius": "That is model.radius.",
        "pair_correlation": "Use palm_intensity().",
    }

    @property
    def names(self) -> list[str]:
        return self.model.form.names

    @property
    def _term_labels(self) -> list[str]:
        return [*self.names[:3], *itertools.compress(self.model.form.trend.term_labels, self.model.form.estimated)]

    @property
    def edf(self) -> pd.Series:
        """Empty, since the Palm likelihood takes no smooth terms."""
        return pd.Series(dtype=float)

    def natural(self, theta: Array) -> dict[str, float]:
        return self.model.form.natural(theta)

    @property
    def _has_errors(self) -> bool:
        return bool(np.isfinite(self.estimates.cov).all())

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN, with a warning, where the fit is not identified."""
        if not self._has_errors:
            warn(NO_ERRORS, AccuracyWarning)
        return super().bse

    @cached_property
    def process(self) -> ClusterProcess:
        """The fitted process."""
        return ClusterProcess.of(self.model.formula, self.model.form, self.estimates.theta, self.model.observations.crs)

    @property
    def expected_count(self) -> float:
        """The number of points that the fitted intensity gives the whole window. Nothing ties it to the data's."""
        return self.model.expected_count(self.estimates.theta)

    def _facts(self) -> dict[str, Any]:
        model = self.model
        blocks = self.estimates.inner_blocks
        return {
            "Window": model.observations.describe_window(),
            "Inner points": f"{self.nobs:,} of {len(model.data):,}",
            "Neighbourhood": f"{model.shape}, R = {model.radius:.6g}",
            "Pairs": f"{self.estimates.pairs:,}",
            "Survival": model.link if model.form.thinned else "none",
            "Log Palm likelihood": self.llf,
            "Points expected": f"{self.expected_count:,.0f}",
            "Standard errors": f"from {blocks} blocks" if blocks else "none",
        }

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table of coefficients."""
        return super().to_frame(alpha) if self._has_errors else self.params.to_frame("coef")

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        natural = super()._tables(alpha)[1] if self._has_errors else self.natural_params.to_frame("estimate")
        return [natural.rename_axis("Natural parameters"), self.to_frame(alpha)[3:].rename_axis("Survival")]

    def predict(
        self, where: PatternLike | None = None, kind: str = "intensity", *, pixels: Pixels | None = None
    ) -> Any:
        """The "intensity" (or "trend"), mu nu s, or the "survival" s, at given places or else as a Raster."""
        checks.one_of("kind", kind, ("intensity", "trend", "survival"))
        theta = self.estimates.theta
        level = 0.0 if kind == "survival" else theta[0] + theta[1]

        def surface(position: int, places: Array, marks: Array, setting: GroupSetting) -> Array:
            return level + self.model.form.log_survival(theta, places, setting)

        return self._predicted(surface, Query(where, pixels=pixels))

    def _checked_kind(self, kind: str) -> str:
        if kind == "survival":
            raise ValueError(
                "The level of the survival trades off against nu, so errors are given for their product: use "
                "kind='intensity'."
            )
        return checks.one_of("kind", kind, ("trend", "intensity"))

    def _linearised(self, kind: str, position: int, places: Array, marks: Array, setting: GroupSetting) -> Linearised:
        form, theta = self.model.form, self.estimates.theta
        survival, slopes = form.log_survival(theta, places, setting), np.zeros((len(places), len(theta)))
        slopes[:, :2] = 1
        if form.thinned:
            slopes[:, 3:] = form.trend.at(setting, places).columns[:, form.estimated]
            slopes[:, 3:] *= 1 if form.link == "log" else -np.expm1(survival)[:, None]
        return Linearised(theta[0] + theta[1] + survival, slopes, np.arange(len(theta)))

    def _sensitivity(self) -> NoReturn:
        raise ValueError(
            "The Palm likelihood is a sum over pairs, and has no measure of the influence of a point. Fit the same "
            "formula with gg.kppm, whose trend has one."
        )

    def residuals(self, kind: str = "raw") -> Residuals:
        """The points less the fitted intensity: "raw", "inverse" (over the intensity) or "pearson" (over its root).

        The clusters stay in these residuals, so they vary more than the bands for a Poisson model allow.
        """
        model, seen, power = self.model, self.model.observations, POWERS[checks.one_of("kind", kind, POWERS)]
        areas, nodes = model.cells
        coords, areas = np.vstack([model.data.coords, nodes]), np.r_[np.zeros(len(model.data)), areas]
        intensity = model.intensity(self.estimates.theta, coords)
        coords, areas, intensity = coords[intensity > 0], areas[intensity > 0], intensity[intensity > 0]
        is_data, expected = areas == 0, areas * intensity ** (1 - power)
        shares = is_data * intensity**-power, expected, expected * intensity**-power
        measure = Measure(FitDomain(seen.settings[0]), coords, np.zeros(len(coords)), is_data, *shares)
        return Residuals(kind, [measure], seen.marks, None, seen.covariates, seen.crs)

    def palm_intensity(self) -> pd.DataFrame:
        """The density of other points at distance r from a point, per unit of survival: as seen, and as fitted.

        If the covariates are so far from 0 that nu overflows or vanishes, the unit is the survival at their mean.
        """
        return pd.DataFrame(self.estimates.curve, columns=["r", "empirical", "fitted"], copy=True)

    def plot(self, kind: str = "palm", ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the "palm" intensity against its estimate, or map the "residuals" or one of `predict`'s kinds.

        Or draw an "effect", with the options of `effect`.
        """
        checks.one_of("kind", kind, ("palm", "intensity", "trend", "survival", *DIAGNOSTIC_PLOTS))
        if kind in DIAGNOSTIC_PLOTS:
            return self._plot_diagnostic(kind, ax, **options)
        if kind != "palm":
            return self._plot_surface(kind, kind, ax, **options)
        require_known("plot('palm')", options)
        return curves.palm(self.palm_intensity(), ax)

    def simulate(self, size: int | None = None, *, rng: Seed = None, n_jobs: int | None = None) -> Any:
        """Draw a pattern from the fitted process, or a list of `size`."""
        return self.process.simulate(size, rng=rng, n_jobs=n_jobs)

    def _refit(self) -> Refit:
        return functools.partial(_refit, self.model)


def _refit(model: PalmProblem, data: PointPattern, rng: np.random.Generator) -> Replicate:
    theta, found = model.maximum(model.likelihood(data))
    return Replicate(dict(zip(model.form.names, theta)), model.form.natural(theta), bool(found.loose.any()))
