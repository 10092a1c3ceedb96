"""Cluster and Cox processes fitted in two steps: the trend as if the points were Poisson, and then the clustering."""

from __future__ import annotations

import ast
import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import CoordsLike, MarksLike
from gibbsglm.data.replicates import PatternLike, WindowsLike
from gibbsglm.estimation.cov_types import BlocksLike, ClusterLike, CovChoice
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.parsing import Factor
from gibbsglm.formula.trend_blocks import TrendBlocks
from gibbsglm.models.cluster.kppm_report import report
from gibbsglm.models.cluster.kppm_results import KppmResults
from gibbsglm.models.cluster.layers import Canvas, Layer
from gibbsglm.models.cluster.second_step import METHODS, SecondStep
from gibbsglm.models.cluster.trend_errors import TrendErrors
from gibbsglm.models.ppm.estimates import GibbsEstimates
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.mistakes import Model, naming_arguments
from gibbsglm.simulation.clusters import Product, only_term


class KppmModel(Model):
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

    def __init__(self, observations: ModelData, quadrature: Scheme | str | None = None) -> None:
        super().__init__(observations)
        products, terms = observations.parts()
        self.term = only_term(terms, observations.settings[0])
        observations.use_marks(False)
        if observations.marks.limits is not None:
            raise ValueError(
                f"The marks {observations.marks.name!r} are continuous, and a cluster model has only types. Cut them "
                "into classes with pd.cut, or leave them out of the formula."
            )
        self.poisson = GibbsGLM(_trend_alone(observations, products), quadrature, "none")
        self.spec, self.scenes, self.nobs = self.poisson.spec, self.poisson.scenes, self.poisson.nobs
        self.labels, self.classes = _classes(observations, terms[0][2])
        self.default_radius = math.sqrt(np.median([setting.window.area for setting in observations.settings])) / 4

    @property
    def exog_names(self) -> list[str]:
        return list(self.spec.names)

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

    @cached_property
    def _canvases(self) -> list[Canvas]:
        most = [int(np.bincount(s.space.types_of(s.marks), minlength=1).max()) for s in self.scenes]
        areas = [scene.setting.window.area for scene in self.scenes]
        return [Canvas(s.setting, self.spec.trend, count, areas) for s, count in zip(self.scenes, most)]

    def second_step(
        self, scenes: Sequence[Scene], first: GibbsEstimates, method: str, radii: Sequence[float], jackknife: bool
    ) -> SecondStep:
        """The pairs of some points, given the estimates of their trend."""
        blocks, theta = TrendBlocks(self.spec.trend), first.theta
        layers = [
            Layer.of(canvas, blocks, theta, mark, scene.coords[scene.space.types_of(scene.marks) == mark])
            for canvas, scene in zip(self._canvases, scenes)
            for mark in range(self.spec.marks.type_count)
        ]
        intensities = None
        if method == "contrast":
            intensities = [np.exp(blocks.log_intensity(theta, a.canvas.setting, a.coords, a.mark)) for a in layers]
        penalty = np.zeros((len(theta),) * 2)
        for part, weight in zip(self.spec.penalties, np.ravel(np.asarray(first.weights))):
            penalty[part.columns, part.columns] += weight * part.matrix
        errors = TrendErrors(layers, penalty, np.isfinite(theta))
        return SecondStep(self.term, errors, self.classes.ravel().tolist(), method, radii, intensities, jackknife)

    def _state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_canvases"}

    def __repr__(self) -> str:
        return f"<KppmModel {self.formula}: {self.nobs:,} points>"


def _trend_alone(observations: ModelData, products: list[Product]) -> ModelData:
    """The same data, under the formula without its cluster term."""
    formula, alone = copy.copy(observations.formula), copy.copy(observations)
    sums = [":".join(factor.code for factor in product) for product in products if product]
    formula.products = products
    formula.text = "~ " + " + ".join(["0"] * (() not in products) + sums or ["1"])
    alone.formula = formula
    return alone


def _classes(observations: ModelData, multipliers: Product) -> tuple[list[str], Array]:
    """The sets of points that share cluster parameters: a label for each, and the set of each (group, type).

    Each type has its own. Groups share theirs, unless a property of the groups multiplies the term.
    """
    marks, settings = observations.marks, observations.settings
    names = [name for factor in multipliers if (name := _divider(factor, observations)) != marks.name]
    levels = [tuple(setting.covariates[name] for name in names) for setting in settings]
    distinct = list(dict.fromkeys(levels))
    labels = [
        ",".join(f"{value:g}" if isinstance(value, float) else str(value) for value in (*kind, *level))
        for level in distinct
        for kind in ([(label,) for label in marks.types] if marks.types else [()])
    ]
    first = marks.type_count * np.array([distinct.index(level) for level in levels])
    return labels, first[:, None] + np.arange(marks.type_count)


def _divider(factor: Factor, observations: ModelData) -> str:
    """The name of the types, or of the classes of groups, that a factor stands for."""
    settings, spelt = observations.settings, ast.unparse(factor.tree)
    for name in factor.values:
        of_groups = all(name in setting.covariates and name not in setting.surfaces for setting in settings)
        plain = (name, f"Q({name!r})")
        if name == observations.marks.name or of_groups:
            categorical = name == observations.marks.name or name in settings[0].levels
            if spelt in [f"C({form})" for form in plain] or (categorical and spelt in plain):
                return name
    raise factor.error(
        "Only the types, or a categorical property of whole groups, may multiply a cluster term, as in arm:Thomas() "
        "or C(dose):Thomas(). The clustering is the same throughout each window."
    )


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
