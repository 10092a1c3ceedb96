"""What a cluster or Cox model is fitted to."""

from __future__ import annotations

import ast
import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.parsing import Factor
from gibbsglm.models.kppm.layers import Canvas, Layer
from gibbsglm.models.kppm.second_step import SecondStep
from gibbsglm.models.kppm.trend_errors import TrendErrors
from gibbsglm.models.ppm.estimates import GibbsEstimates
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.models.ppm.problem import SCHEMES, named_scheme
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.mistakes import Model
from gibbsglm.simulation.clusters import Product, only_term
from gibbsglm.storage.observations import restore_observations
from gibbsglm.storage.records import Record


class KppmProblem(Model):
    """The trend, the cluster term and the pairs of the data: a `KppmModel` but for the way to fit it."""

    _rebuilt = ("_canvases",)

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

    @cached_property
    def _canvases(self) -> list[Canvas]:
        most = [int(np.bincount(s.space.types_of(s.marks), minlength=1).max()) for s in self.scenes]
        areas = [scene.setting.window.area for scene in self.scenes]
        return [Canvas(s.setting, self.spec.trend, count, areas) for s, count in zip(self.scenes, most)]

    def second_step(
        self,
        scenes: Sequence[Scene],
        first: GibbsEstimates,
        method: str,
        radii: Sequence[float],
        jackknife: bool,
        subjects: Array | None = None,
    ) -> SecondStep:
        """The pairs of some points, given their fitted trend. A jackknife may leave out the layers' `subjects`."""
        blocks, theta = self.spec.trend.blocks, first.theta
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
        classes = self.classes.ravel().tolist()
        return SecondStep(self.term, errors, classes, method, radii, intensities, jackknife, subjects)

    def _describe(self) -> Record:
        return super()._describe() | {"scheme": named_scheme(self.poisson.quadrature)}

    @classmethod
    def _restore(cls, record: Record) -> Self:
        return cls(restore_observations(record["observations"]), SCHEMES[record["scheme"][0]](**record["scheme"][1]))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula}: {self.nobs:,} points>"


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
