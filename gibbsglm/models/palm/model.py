"""Cluster processes fitted by maximum Palm likelihood (Shimatani)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, BoundaryWarning, warn
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import CoordsLike
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.windows import WindowLike
from gibbsglm.estimation.cov_types import ErrorSource
from gibbsglm.formula.model_data import ModelData
from gibbsglm.geometry.indexed_pattern import IndexedPattern
from gibbsglm.models.palm.errors import palm_errors
from gibbsglm.models.palm.likelihood import PalmLikelihood, PalmMaximum
from gibbsglm.models.palm.problem import PalmProblem
from gibbsglm.models.palm.results import NO_ERRORS, PalmEstimates, PalmResults
from gibbsglm.results.close_pairs import ties
from gibbsglm.results.mistakes import naming_arguments
from gibbsglm.results.records import register_fit

_LARGE_LOG, _LARGEST_LOG = 20, 300
_FAR_ORIGIN = (
    "Under link='log' the survival is 1 where the covariates are 0, which is far from these data. So nu and the "
    "survival are extreme, and only their product means anything. Centre the covariates, as in center(x)."
)
_FEW_INNER = 20
_FAR_FACTOR, _FAR_ROOTS = 1.3, 5  # a count is far from the data's beyond both this factor and so many roots of it


class PalmModel(PalmProblem):
    """A cluster model and its data, ready to fit. Make one with `palm`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.palm("~ Thomas()", gg.datasets.load("redwood"), radius=0.153)
    <PalmModel ~ Thomas(): 34 inner points of 62, disc of radius 0.153>
    """

    _lacks: ClassVar = {"cov_type= blocks= cluster=": "Its errors always come from blocks of the inner points."}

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
            notes.append(NO_ERRORS)
        notes += [_FAR_ORIGIN] if self.link == "log" and abs(theta[1]) > _LARGE_LOG else []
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
        pattern = IndexedPattern(self.data.coords, np.zeros(len(self.data), int), self.data.window, "none")
        return [*notes, *ties([self.radius] * (self.shape == "disc"), [pattern])]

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
            remedy = " Where survival stays low or takes few values, its intercept is one with nu: use link='log'."
            doubt = "The coefficients of the survival are not identified: the likelihood is flat along them."
            doubts.append(doubt + remedy * (self.link == "logit"))
        return [warn(message, BoundaryWarning) for message in doubts]

    def _curve(self, likelihood: PalmLikelihood, found: PalmMaximum, theta: Array) -> Array:
        """In rings out to the radius: the distance, and the pairs seen and expected per unit of area and survival."""
        # Each ring ends where a panel of the radial rule does.
        rings = 8 if likelihood.pairs < 1000 else 16 if likelihood.pairs < 10_000 else 32
        step = self.around.reach / self.radius / rings
        mass = likelihood.weights * likelihood.exposure(found.x[2:])
        mu, sigma = np.exp(found.x[:2])
        intensity = found.nu * (mu + self.form.cluster.density(likelihood.nodes, sigma)[0])

        def by_ring(distance: Array, values: Array) -> Array:
            return np.bincount(np.minimum(distance // step, rings - 1).astype(int), values, rings)

        # Under the log link, survival is 1 where the covariates are 0. For coordinates in UTM, that is too far away.
        nu = math.exp(theta[1]) if abs(theta[1]) < _LARGEST_LOG else found.nu
        area = by_ring(likelihood.nodes, mass) * self.radius**2 * found.nu / nu
        seen, expected = by_ring(likelihood.distances, likelihood.counts), by_ring(likelihood.nodes, mass * intensity)
        return np.column_stack([(np.arange(rings) + 0.5) * step * self.radius, seen / area, expected / area])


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


register_fit("palm", PalmModel, PalmResults, PalmEstimates)
