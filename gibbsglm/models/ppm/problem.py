"""What a Gibbs model is fitted to: its domains, the points in them, and its specification."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.data.pattern import PointPattern
from gibbsglm.formula.latent import NO_PROFILE, Latent, without_fields
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.specification import Component, Specification, components_of
from gibbsglm.formula.trend import Trend
from gibbsglm.formula.trend_blocks import FieldOffset
from gibbsglm.geometry.indexed_pattern import require_torus
from gibbsglm.geometry.windows import Window
from gibbsglm.inference.monte_carlo import Simulator
from gibbsglm.models.ppm.pseudolikelihood import is_automatic, tune
from gibbsglm.quadrature.exact import Exact
from gibbsglm.quadrature.sampled import Sampled, chosen_scheme, require_classes
from gibbsglm.quadrature.scenes import FitDomain, Scene, points_used
from gibbsglm.quadrature.schemes import ClydeStrauss, Counting, Dirichlet, Logistic, Midpoint, Scheme
from gibbsglm.quadrature.table import design_frame
from gibbsglm.results.mistakes import Model
from gibbsglm.simulation.process import GibbsProcess
from gibbsglm.storage import StorageError
from gibbsglm.storage.observations import restore_observations
from gibbsglm.storage.records import Record
from gibbsglm.terms.base import TermContext

EDGES = ("border", "none", "periodic", "translation", "isotropic", "hybrid", "augment")
SCHEMES: dict[str, type[Scheme]] = {
    "midpoint": Midpoint,
    "counting": Counting,
    "dirichlet": Dirichlet,
    "clyde-strauss": ClydeStrauss,
    "logistic": Logistic,
    "exact": Exact,
    "sampled": Sampled,
}
IMPUTED = "With edge='augment' each model imputes its own points, so their llf do not compare. Use 'border'."
SchemeLike: TypeAlias = Scheme | type[Scheme] | str


class GibbsProblem(Model):
    """The domains, the points in them and the specification: a `GibbsGLM` but for the ways to fit it."""

    within: Window | None = None
    _options, _rebuilt = ("edge", "border"), ("design",)

    def __init__(
        self,
        observations: ModelData,
        quadrature: SchemeLike | None = None,
        edge: str = "border",
        border: float | None = None,
    ) -> None:
        super().__init__(observations)
        self.quadrature, self.edge = _scheme(quadrature, observations), checks.one_of("edge", edge, EDGES)
        if (observations.has_background or observations.is_curved) and (border or edge not in ("border", "none")):
            raise ValueError(
                "A border or an edge rule measures distances in a window, which degrees and a background do not have. "
                "A Poisson model needs neither, so leave them out."
            )
        if border is not None and edge not in ("border", "hybrid"):
            raise ValueError(f"border has no meaning with edge={edge!r}. Leave it out, or use edge='border'.")
        if edge == "periodic":
            require_torus([setting.window for setting in observations.settings])
        products, terms = observations.parts()
        observations.use_marks(*(any(getattr(term, way, False) for _, term, _ in terms) for way in ("typed", "sized")))
        self.latent = Latent.of(terms, observations.marks, observations.settings)
        if self.latent is not None:
            _require_room_for_fields(self.quadrature, self.edge, observations.has_background)
            if observations.marks.beside or any(getattr(term, "sized", False) for _, term, _ in terms):
                raise ValueError(
                    "A Field cannot stand beside an interaction by size, nor beside both types and sizes. Allow for "
                    "patchiness with fit(cov_type='spatial'), or model the small points given the large by gg.Crowding."
                )
        components = components_of(without_fields(terms), observations.marks, observations.settings)
        self._lay_out(self.default_border(components) if border is None else checks.non_negative("border", border))
        trend = Trend(products, observations.scope, observations.marks, observations.settings, observations.sample)
        self.spec = self._bind(trend, components)
        if quadrature is None and self.latent is None:
            self.quadrature = chosen_scheme(self.spec, self.scenes) or self.quadrature
        if observations.has_background:
            require_classes(self.spec, self.scenes, self.quadrature.binary)
        self.tuned: Scheme | None = None

    @property
    def exog_names(self) -> list[str]:
        return list(self.spec.names)

    @property
    def nobs(self) -> int:
        return points_used(self.scenes)

    def natural(self, theta: Array) -> dict[str, float]:
        return self.spec.natural(theta)

    def default_border(self, components: Sequence[Component]) -> float:
        if self.edge not in ("border", "hybrid") or not all(component.term.bounded for component in components):
            return 0.0
        return max((component.term.range for component in components), default=0.0)

    def _lay_out(self, border: float) -> None:
        observations, self.border = self.observations, border
        self.scenes = []
        for setting, pattern in zip(observations.settings, observations.patterns):
            domain, marks = FitDomain(setting, border, self.within), observations.marks.of_points(pattern)
            domain.require_room()
            self.scenes.append(Scene(domain, pattern.coords, marks, observations.marks, self.edge))
        if not self.nobs:
            raise ValueError(
                f"A border of {border:g} leaves none of the points. Use a shorter radius or border, or another edge "
                "rule."
            )
        patterns, kept = [scene.pattern for scene in self.scenes], [scene.kept for scene in self.scenes]
        self.context = TermContext(patterns, observations.marks.types, kept)

    def _bind(self, trend: Trend, components: Sequence[Component]) -> Specification:
        spec = Specification.bound(trend, components, self.context)
        if isinstance(self.quadrature, Exact):
            for scene in self.scenes:
                self.quadrature.check(spec, scene)
        if isinstance(self.quadrature, Sampled) and components:
            raise ValueError(
                f"Sampled places serve Poisson models only, and not {components[0].label}. Use the default."
            )
        if self.edge == "hybrid" and self.quadrature.binary:
            raise ValueError(
                "edge='hybrid' replaces the data's statistic, which a logistic scheme cannot do. Use another."
            )
        if self.edge == "hybrid" and any(trend.spatial(scene.setting) for scene in self.scenes):
            raise ValueError(
                "edge='hybrid' rests on the K function, so it needs a stationary model. Use edge='border'."
            )
        return spec

    def candidate(self, values: Mapping[str, Any]) -> Specification:
        """The model with some names of its formula given other values."""
        if self.latent is not None:
            raise ValueError(NO_PROFILE)
        observations, trend = self.observations, self.spec.trend
        products, terms = observations.parts(values)
        if any(factor.values & values.keys() for product in products for factor in product):
            trend = Trend(products, {**observations.scope, **values}, trend.marks, observations.settings, trend.sample)
        return self._bind(trend, components_of(terms, observations.marks, observations.settings))

    def varied(
        self, *, border: float | None = None, within: Window | None = None, values: Mapping[str, Any] | None = None
    ) -> Self:
        """A copy with another border, on a part of the window, or with other values for names of the formula."""
        model = self._with(tuned=None, within=within or self.within)
        model._lay_out(self.border if border is None else border)
        if values:
            model.spec, model.observations = model.candidate(values), copy.copy(self.observations)
            model.observations.scope = {**self.observations.scope, **values}
        return model

    def with_field(self, field: FieldOffset | None) -> Self:
        """A copy with these values of the latent fields in its offset."""
        return self._with(spec=self.spec.with_field(field), tuned=None)

    def scenes_of(self, data: PointPattern | Mapping[Any, PointPattern]) -> list[Scene]:
        """Other points, in the domains of this model."""
        patterns = data.values() if isinstance(data, Mapping) else [data]
        space = self.spec.marks
        return [scene.with_points(p.coords, space.of_points(p)) for scene, p in zip(self.scenes, patterns)]

    @property
    def given_border(self) -> float | None:
        """The argument that makes a model with this border."""
        return self.border if self.edge in ("border", "hybrid") else None

    def require_window(self) -> None:
        if self.observations.has_background:
            raise ValueError(
                "A fit to a background knows the region only at those places, so it cannot simulate. Judge it by "
                "cross_validate() and residuals(), or fit it with rasters and no background."
            )

    def process_at(self, theta: Array) -> GibbsProcess:
        seen = self.observations
        self.require_window()
        return GibbsProcess.of(self.formula, self.spec, theta, seen.settings, seen.groups, seen.crs, self.data)

    def simulation_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """With the edge rule that matches that of the fit, unless another is given."""
        self.require_window()
        options = dict(options)
        if options.get("edge") is None:
            edge = self.edge if self.edge in ("none", "periodic", "border") else "expand"
            if edge == "border" and not options.get("border", self.border) and "given" not in options:
                edge = "none"
                options.pop("border", None)
            elif edge == "border" and options.get("window") is not None:
                edge = "expand"
            options["edge"] = "none" if edge == "expand" and options.get("n") is not None else edge
        if options["edge"] == "border":
            options = {"given": self.data, "border": self.border if self.edge == "border" else None} | options
        return options

    def simulator(self, theta: Array, options: Mapping[str, Any]) -> Simulator:
        return self.process_at(theta).plan(**self.simulation_options(options)).simulate

    def forget(self) -> None:
        for scene in self.scenes:
            scene.forget()

    @cached_property
    def design(self) -> pd.DataFrame:
        """The quadrature points: where each is, whether it is a data point, its weight, and the model's columns.

        Places that a hard core forbids are left out. The default scheme lists every cell, though its fit pools them.
        """
        scheme = self.tuned or self.quadrature
        if is_automatic(scheme):
            scheme = tune(self.spec, self.scenes, True).scheme
        frames = [design_frame(self.spec, scene, scheme) for scene in self.scenes]
        self.forget()
        if self.observations.groups is None:
            return frames[0]
        labels = [scene.setting.label for scene in self.scenes]
        return pd.concat(frames, keys=labels, names=[self.observations.groups]).reset_index(0).reset_index(drop=True)

    def _describe(self) -> Record:
        if self.within is not None:
            raise StorageError("A fit to the training blocks of a cross-validation cannot be saved.")
        ranges = [component.term.range for component in self.spec.components]
        return super()._describe() | {"scheme": named_scheme(self.quadrature), "ranges": ranges}

    @classmethod
    def _restore(cls, record: Record) -> Self:
        """Unbounded potentials keep their cut-offs, whatever rule a later release has for choosing them."""
        scheme, arguments = record["scheme"]
        model = cls(restore_observations(record["observations"]), SCHEMES[scheme](**arguments), **record["options"])
        components = [replace(component, term=copy.copy(component.term)) for component in model.spec.components]
        for component, reach in zip(components, record["ranges"], strict=True):
            if not component.term.bounded:
                component.term.range = float(reach)
        model.spec = Specification(model.spec.trend, components, model.spec.marks)
        return model

    def __repr__(self) -> str:
        points = f"{self.nobs:,} of {self.observations.count:,} points"
        return f"<{type(self).__name__} {self.formula}: {points}, edge={self.edge!r}>"


def named_scheme(scheme: Scheme) -> list[object]:
    """Its name and its arguments, as a file holds them."""
    names = [name for name, known in SCHEMES.items() if type(scheme) is known]
    if not names:
        raise StorageError("A fit by a scheme of your own cannot be saved.")
    return [names[0], vars(scheme)]


def _require_room_for_fields(quadrature: Scheme, edge: str, has_background: bool) -> None:
    if has_background and quadrature.binary:
        raise ValueError("A Field is fitted by the Poisson likelihood, and by no logistic loss. Leave quadrature out.")
    if not (has_background or is_automatic(quadrature)):
        raise ValueError(
            f"A Field needs a quadrature that follows its cells, which {quadrature} does not. Leave quadrature out; "
            "for the size of the cells, write Field(cell=...)."
        )
    if edge in ("hybrid", "augment"):
        raise ValueError(f"edge={edge!r} needs the trend beyond the data, where a Field is unknown. Use edge='border'.")


def _scheme(quadrature: SchemeLike | None, seen: ModelData) -> Scheme:
    if isinstance(quadrature, str) and quadrature.lower() in ("balanced", *["logistic"] * seen.has_background):
        return Sampled(quadrature.lower())
    if not seen.has_background:
        return _named(quadrature)
    scheme = Sampled() if quadrature is None else _named(quadrature)
    if not isinstance(scheme, Sampled) or scheme.count is not None:
        raise ValueError(
            f"The background is the quadrature, so {scheme} has no places to lay. Leave quadrature out, or choose the "
            "loss: 'sampled' for the Poisson likelihood, 'logistic' or 'balanced'."
        )
    return scheme


def _named(quadrature: SchemeLike | None) -> Scheme:
    if isinstance(quadrature, Scheme):
        return quadrature
    if isinstance(quadrature, type) and quadrature in SCHEMES.values():
        return quadrature()
    name = quadrature.lower().replace("_", "-") if isinstance(quadrature, str) else quadrature
    return SCHEMES[checks.one_of("quadrature", "midpoint" if name is None else name, SCHEMES)]()
