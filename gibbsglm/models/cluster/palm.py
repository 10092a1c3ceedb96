"""Cluster processes fitted by maximum Palm likelihood (Shimatani)."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import AccuracyWarning, BoundaryWarning, warn
from gibbsglm.common.keywords import require_known
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import CoordsLike, PointPattern
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.windows import WindowLike
from gibbsglm.estimation.conditioning import conditioning
from gibbsglm.estimation.cov_types import ErrorSource
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.inference.bootstrap import Refit, Replicate
from gibbsglm.inference.monte_carlo import Simulator
from gibbsglm.inference.residuals import POWERS, Measure, Residuals
from gibbsglm.models.cluster.diagnostics import PalmDiagnostics
from gibbsglm.models.cluster.palm_errors import palm_errors
from gibbsglm.models.cluster.palm_likelihood import Neighbourhood, PalmLikelihood, PalmMaximum, Survival, maximise
from gibbsglm.plotting import curves
from gibbsglm.quadrature.scenes import FitDomain
from gibbsglm.results.diagnostics import DIAGNOSTIC_PLOTS
from gibbsglm.results.estimates import Estimates
from gibbsglm.results.mistakes import Model, naming_arguments
from gibbsglm.results.prediction import Pixels, Query
from gibbsglm.simulation.clusters import ClusterForm, ClusterProcess

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_INNER = 20
_CELLS = 2**16
_FAR_FACTOR, _FAR_ROOTS = 1.3, 5  # a count is far from the data's beyond both this factor and so many roots of it
_NO_ERRORS = "These data give this fit no standard errors. results.bootstrap shows how much it can vary."


@dataclass(frozen=True, eq=False, kw_only=True)
class PalmEstimates(Estimates):
    """With the number of pairs, the rows of `palm_intensity`, and the number of blocks behind the errors."""

    pairs: int
    curve: Array
    inner_blocks: int | None = None


class PalmModel(Model):
    """A cluster model and its data, ready to fit. Make one with `palm`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.palm("~ Thomas()", gg.datasets.load("redwood"), radius=0.153)
    <PalmModel ~ Thomas(): 34 inner points of 62, disc of radius 0.153>
    """

    _lacks: ClassVar = {"cov_type= blocks= cluster=": "Its errors always come from blocks of the inner points."}

    def __init__(self, observations: ModelData, radius: float, link: str = "logit", shape: str = "disc") -> None:
        if observations.groups is not None:
            raise ValueError("palm fits one pattern. Fit each replicate by itself, or all together with gg.kppm.")
        super().__init__(observations)
        self.radius, self.shape = checks.positive("radius", radius), checks.one_of("shape", shape, ("disc", "square"))
        if observations.mark_name in observations.formula.values:
            raise ValueError(
                f"palm has no marks, so {observations.mark_name!r} cannot enter. Fit each type by "
                "itself, or all together with gg.kppm."
            )
        observations.use_marks(False)
        self.form = ClusterForm(
            observations.parts(), observations.scope, observations.settings[0], link, observations.sample
        )
        self.link, self.around = link, Neighbourhood(self.radius, shape)
        self.nobs = int(self.around.fits(self.data.window, self.data.coords).sum())

    @property
    def data(self) -> PointPattern:
        return self.observations.patterns[0]

    @cached_property
    def _survival(self) -> tuple[Survival | None, Array, Array | None]:
        """The grid; columns that are orthonormal over it, in terms of the trend's; and the constant among those."""
        form = self.form
        if not form.thinned:
            return None, np.zeros((len(form.trend.names), 0)), None
        survival = Survival(form.trend, form.setting, self.around)
        columns = survival.rows.columns
        basis, constant = conditioning(
            columns, np.full(len(columns), 1 / len(columns)), [], columns.shape[1], form.trend.names
        )
        return (
            survival,
            basis[:, form.estimated],
            constant if form.link == "logit" and constant @ constant > 0.999 else None,
        )

    def likelihood(self, pattern: PointPattern) -> PalmLikelihood:
        survival, basis, _ = self._survival
        return PalmLikelihood(
            pattern.coords, pattern.window, self.form.cluster, self.around, survival, self.link, basis
        )

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """The areas of small cells that fill the window, and a node in each."""
        window = self.data.window
        areas, nodes, _ = window.cells(Grid.over(window, square_cells(window, _CELLS)).edges)
        return areas[areas > 0], nodes[areas > 0]

    def intensity(self, theta: Array, coords: Array) -> Array:
        return np.exp(theta[0] + theta[1] + self.form.log_survival(theta, coords))

    def expected_count(self, theta: Array) -> float:
        if not self.form.thinned:
            return math.exp(theta[0] + theta[1]) * self.data.window.area
        return float(self.cells[0] @ self.intensity(theta, self.cells[1]))

    def maximum(self, likelihood: PalmLikelihood) -> tuple[Array, PalmMaximum]:
        """The coefficients in the user's units, and the maximum that they come from."""
        _, basis, constant = self._survival
        found, unit = maximise(likelihood, constant, basis.shape[1]), math.log(self.radius)
        theta = self._to_coefficients @ np.append(found.x, math.log(found.nu))
        theta[:3] += [-2 * unit, 0, unit]
        return theta, found

    @property
    def _to_coefficients(self) -> Array:
        """The matrix that takes the likelihood's own (x, log nu) to the coefficients, but for the unit of length."""
        basis, estimated = self._survival[1], self.form.estimated
        matrix = np.zeros((len(self.form.names), basis.shape[1] + 3))
        matrix[0, 0] = matrix[1, -1] = matrix[2, 1] = 1
        matrix[1, 2:-1], matrix[3:, 2:-1] = basis[~estimated].sum(axis=0), basis[estimated]
        return matrix

    @memory_advice("fit")
    def fit(self) -> PalmResults:
        """Maximise the Palm likelihood, from starting values of its own."""
        likelihood = self.likelihood(self.data)
        theta, found = self.maximum(likelihood)
        llf = found.value - 2 * likelihood.pairs * math.log(self.radius)
        doubts = self._doubts(likelihood, found)
        notes = [*self.observations.notes, *self._inaccuracies(likelihood), *doubts]
        if errors := None if doubts else palm_errors(likelihood, found):
            cov = self._to_coefficients @ errors.cov @ self._to_coefficients.T
        else:
            cov = np.full((len(theta),) * 2, np.nan)
            notes.append(_NO_ERRORS)
        # A fit that is not identified has had its warning, and another would add nothing.
        notes += [message if doubts else warn(message, AccuracyWarning) for message in self._miscount(theta)]
        estimates = PalmEstimates(
            *(theta, cov, llf, len(theta), notes, ErrorSource(df=errors.df if errors else math.inf)),
            pairs=int(likelihood.pairs),
            curve=self._curve(likelihood, found, theta),
            inner_blocks=errors.blocks if errors else None,
        )
        return PalmResults(self, estimates)

    def _miscount(self, theta: Array) -> list[str]:
        expected, count = self.expected_count(theta), len(self.data)
        if 1 / _FAR_FACTOR < expected / count < _FAR_FACTOR or abs(expected - count) < _FAR_ROOTS * math.sqrt(count):
            return []
        return [
            f"The fitted intensity sums to {expected:,.0f} points, and the data have {count:,}. The Palm likelihood "
            "sees only close pairs, so clustering beyond the radius misleads it, in the covariates' effects too. "
            "Use gg.kppm, which fits the intensity to all the points."
        ]

    def _inaccuracies(self, likelihood: PalmLikelihood) -> list[str]:
        notes, survival = [], likelihood.survival
        if self.nobs < _FEW_INNER:
            message = f"The radius leaves only {self.nobs} inner points, too few to trust. Use a shorter one."
            notes.append(warn(message, AccuracyWarning))
        if survival is not None and survival.grid.step.max() > self.radius / 4:
            message = "The window is so much larger than the radius that the covariates are integrated coarsely."
            notes.append(warn(message, AccuracyWarning))
        return notes

    def _doubts(self, likelihood: PalmLikelihood, found: PalmMaximum) -> list[str]:
        """A warning for each set of parameters that is not identified."""
        doubts = []
        # What Poisson patterns gain by chance grows with the neighbours of a point; about 1 in 100 exceeds this.
        if likelihood.clustering_gain(found.x) < 8 + 0.1 * likelihood.pairs / likelihood.inner:
            doubts.append(
                "The data show no clustering within this radius, so mu, nu and sigma are not identified; only the "
                "intensity is. Consider gg.ppm."
            )
        elif found.loose[:2].any() or math.exp(found.x[1]) > 0.5:
            doubts.append(
                "mu, nu and sigma are not identified: the radius must be several times sigma, and duplicate points "
                "must not drive sigma to 0. Try another radius."
            )
        if found.loose[2:].any():
            remedy = " Where survival stays low or takes few values, its intercept is one with nu: use link='log'." * (
                self.link == "logit"
            )
            doubts.append(
                f"The coefficients of the survival are not identified: the likelihood is flat along them.{remedy}"
            )
        return [warn(message, BoundaryWarning) for message in doubts]

    def _curve(self, likelihood: PalmLikelihood, found: PalmMaximum, theta: Array) -> Array:
        """In rings out to the radius: the distance, and the pairs seen and expected per unit of area and survival."""
        rings = (
            8 if likelihood.pairs < 1000 else 16 if likelihood.pairs < 10_000 else 32
        )  # each ends where a panel of the radial rule does
        step = self.around.reach / self.radius / rings
        mass = likelihood.weights * likelihood.exposure(found.x[2:])
        intensity = found.nu * (
            math.exp(found.x[0]) + self.form.cluster.density(likelihood.nodes, math.exp(found.x[1]))[0]
        )

        def by_ring(distance: Array, values: Array) -> Array:
            return np.bincount(np.minimum(distance // step, rings - 1).astype(int), values, rings)

        area = by_ring(likelihood.nodes, mass) * self.radius**2 * found.nu / math.exp(theta[1])
        seen, expected = by_ring(likelihood.distances, likelihood.counts), by_ring(likelihood.nodes, mass * intensity)
        return np.column_stack([(np.arange(rings) + 0.5) * step * self.radius, seen / area, expected / area])

    def _state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_survival", "cells")}

    def __repr__(self) -> str:
        return (
            f"<PalmModel {self.formula}: {self.nobs:,} inner points of {len(self.data):,}, {self.shape} of radius "
            f"{self.radius:g}>"
        )


class PalmResults(PalmDiagnostics):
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
    model: PalmModel
    estimates: PalmEstimates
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
            warn(_NO_ERRORS, AccuracyWarning)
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
        facts: dict[str, object] = {
            "Window": model.observations.describe_window(),
            "Inner points": f"{self.nobs:,} of {len(model.data):,}",
        }
        facts |= {
            "Neighbourhood": f"{model.shape}, R = {model.radius:.6g}",
            "Pairs": f"{self.estimates.pairs:,}",
        }
        facts |= {"Survival": model.link if model.form.thinned else "none", "Log Palm likelihood": self.llf}
        facts["Points expected"] = f"{self.expected_count:,.0f}"
        blocks = self.estimates.inner_blocks
        return facts | {"Standard errors": f"from {blocks} blocks" if blocks else "none"}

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
        theta = self.estimates.theta
        level = (
            0.0
            if checks.one_of("kind", kind, ("intensity", "trend", "survival")) == "survival"
            else theta[0] + theta[1]
        )

        def surface(position: int, places: Array, marks: Array, setting: GroupSetting) -> Array:
            return level + self.model.form.log_survival(theta, places, setting)

        return self._predicted(surface, Query(where, pixels=pixels))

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
        """The density of other points at distance r from a point, per unit of survival: as seen, and as fitted."""
        return pd.DataFrame(self.estimates.curve, columns=["r", "empirical", "fitted"], copy=True)

    def plot(self, kind: str = "palm", ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the "palm" intensity against its estimate, or map the "residuals" or one of `predict`'s kinds.

        Or draw an "effect", with the options of `effect`.
        """
        if (
            checks.one_of("kind", kind, ("palm", "intensity", "trend", "survival", *DIAGNOSTIC_PLOTS))
            in DIAGNOSTIC_PLOTS
        ):
            return self._plot_diagnostic(kind, ax, **options)
        if kind != "palm":
            return self._plot_surface(kind, kind, ax, **options)
        require_known("plot('palm')", options)
        return curves.palm(self.palm_intensity(), ax)

    def simulate(self, size: int | None = None, *, rng: Seed = None, n_jobs: int | None = None) -> Any:
        """Draw a pattern from the fitted process, or a list of `size`."""
        return self.process.simulate(size, rng=rng, n_jobs=n_jobs)

    def _simulator(self, **options: Any) -> Simulator:
        if options:
            raise ValueError(f"A cluster process is drawn directly, so {', '.join(options)} does not apply.")
        return self.process.draw

    def _refit(self) -> Refit:
        return functools.partial(_refit, self.model)


def _refit(model: PalmModel, data: PointPattern, rng: np.random.Generator) -> Replicate:
    theta, found = model.maximum(model.likelihood(data))
    return Replicate(dict(zip(model.form.names, theta)), model.form.natural(theta), bool(found.loose.any()))


@naming_arguments
def palm(
    formula: str,
    data: PatternLike,
    *,
    radius: float,
    window: WindowLike | None = None,
    coords: CoordsLike | None = None,
    covariates: Covariates | None = None,
    link: str = "logit",
    shape: str = "disc",
    names: Mapping[str, Any] | None = None,
) -> PalmModel:
    """Set up a cluster process for maximum Palm likelihood, as Shimatani defines it.

    Its intensity rests on close pairs alone, and can be far from the data's. For the effects of covariates use `kppm`.

    Parameters
    ----------
    formula : str
        ``Thomas()``, ``MaternCluster()`` or ``CauchyCluster()``, plus any covariates of the offspring's survival.
    data, window, coords, covariates, names
        As for `ppm`.
    radius : float
        How far around each point pairs are taken. It must be several times the size of a cluster.
    link : {"logit", "log"}
        The survival is the logistic function of the covariates, or their exponential.
    shape : {"disc", "square"}
        The neighbourhood; a square has sides of twice the radius.

    Returns
    -------
    PalmModel

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.palm("~ Thomas()", gg.datasets.load("redwood"), radius=0.153).fit()
    >>> round(float(res.natural_params["sigma"]), 4)
    0.0472
    """
    return PalmModel(ModelData(formula, data, window, coords, covariates=covariates, names=names), radius, link, shape)
