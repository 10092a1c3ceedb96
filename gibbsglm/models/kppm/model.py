"""Cluster and Cox processes fitted in two steps: the trend as if the points were Poisson, and then the clustering."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from gibbsglm.common import checks
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import CoordsLike, MarksLike
from gibbsglm.data.replicates import PatternLike, WindowsLike
from gibbsglm.estimation.cov_types import BlocksLike, ClusterLike, CovChoice
from gibbsglm.formula.model_data import ModelData
from gibbsglm.models.kppm.problem import KppmProblem
from gibbsglm.models.kppm.report import KppmEstimates, report
from gibbsglm.models.kppm.results import KppmResults
from gibbsglm.models.kppm.second_step import METHODS
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.mistakes import naming_arguments
from gibbsglm.results.records import register_fit


class KppmModel(KppmProblem):
    """A cluster or Cox model and its data, ready to fit. Make one with `kppm`.

    Attributes
    ----------
    formula : str
    data : PointPattern or Replicates
    term
        The cluster term.
    poisson : GibbsGLM
        The Poisson model that has the same trend, whose `spec` and `scenes` this model shares.
    labels, classes
        A label for each set of points that share cluster parameters, and the set of each (group, type).
    default_radius : float
        How far pairs are taken unless `fit` is told otherwise: a quarter of the root of the window's area.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.kppm("~ x + Thomas()", gg.datasets.load("redwood"))
    <KppmModel ~ x + Thomas(): 62 points>
    """

    _lacks: ClassVar = {"size=": "Nothing in this fit is simulated."}

    @memory_advice("fit")
    def fit(
        self,
        method: str = "residual",
        *,
        radius: float | None = None,
        cov_type: str = "model",
        blocks: BlocksLike | None = None,
        cluster: ClusterLike | None = None,
    ) -> KppmResults:
        """Fit the trend, and then the clustering.

        Parameters
        ----------
        method : {"residual", "contrast", "likelihood"}
            Minimum contrast on the K function of the residuals, which allows for the clustering that the fitted trend
            hides; minimum contrast on the inhomogeneous K function; or second-order composite likelihood.
        radius : float, optional
            The longest distance between the points of a pair; by default `default_radius`.
        cov_type : {"model", "spatial", "cluster"}
            The trend's standard errors come from the fitted pair correlation, or else from the spread between
            blocks or subjects.
        blocks, cluster
            As for `GibbsGLM.fit`.

        Returns
        -------
        KppmResults
        """
        checks.one_of("method", method, METHODS)
        radius = self.default_radius if radius is None else self._checked(radius)
        choice = CovChoice.of(self.observations, cov_type, blocks, cluster)
        first = self.poisson.fit_by(self.poisson.quadrature, True, choice, check_dispersion=False).estimates
        radii = [radius, radius / 4, *[self.default_radius] * (radius < self.default_radius / 1.5)]
        step = self.second_step(self.scenes, first, method, radii, jackknife=True)
        return KppmResults(self, report(self, first, step, radii))

    def _checked(self, radius: float) -> float:
        longest = max(setting.window.diameter for setting in self.observations.settings) / 2
        if checks.positive("radius", radius) > longest:
            raise ValueError(
                f"The radius {radius:g} is more than half of the window's diameter, so too few pairs could be seen at "
                f"that distance. Use one under {longest:.4g}; the default is {self.default_radius:.4g}."
            )
        return float(radius)


@naming_arguments
def kppm(
    formula: str,
    data: PatternLike,
    *,
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    covariates: Covariates | None = None,
    groups: str | None = None,
    quadrature: Scheme | str | None = None,
    names: Mapping[str, Any] | None = None,
) -> KppmModel:
    """Set up a cluster or Cox model: a log-linear intensity, and clustering that the covariates do not explain.

    Parameters
    ----------
    formula : str
        A trend as for `ppm`, plus one of ``Thomas()``, ``MaternCluster()``, ``CauchyCluster()`` and ``LogGaussian()``.
        If it uses the marks, each type clusters by itself, with parameters of its own. Groups share their cluster
        parameters, unless a property of the groups multiplies the term, as in ``arm:Thomas()``.
    data, window, coords, marks, covariates, groups, quadrature, names
        As for `ppm`.

    Returns
    -------
    KppmModel

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.kppm("~ x + Thomas()", gg.datasets.load("redwood")).fit()
    >>> res.params.round(1).to_dict(), round(float(res.natural_params["sigma"]), 2)
    ({'Intercept': 4.0, 'x': 0.3}, 0.05)
    """
    return KppmModel(ModelData(formula, data, window, coords, marks, covariates, groups, names), quadrature)


register_fit("kppm", KppmModel, KppmResults, KppmEstimates)
