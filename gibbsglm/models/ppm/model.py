"""Gibbs models fitted by maximum pseudolikelihood (Baddeley and Turner 2000)."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Seed
from gibbsglm.common.errors import FitError, HardCoreError
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import CoordsLike, MarksLike, PointPattern
from gibbsglm.data.replicates import PatternLike, WindowsLike
from gibbsglm.estimation.cov_types import BlocksLike, ClusterLike, CovChoice
from gibbsglm.estimation.penalty_path import PenaltyChoice
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.specification import Component, Specification, components_of
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.indexed_pattern import require_torus
from gibbsglm.geometry.windows import Window
from gibbsglm.models.ppm.augment import augment
from gibbsglm.models.ppm.pseudolikelihood import estimate, is_automatic, tune
from gibbsglm.models.ppm.regularized import fit_regularized
from gibbsglm.models.ppm.report import report
from gibbsglm.models.ppm.results import GibbsResults
from gibbsglm.quadrature.exact import Exact
from gibbsglm.quadrature.scenes import FitDomain, Scene, points_used
from gibbsglm.quadrature.schemes import ClydeStrauss, Counting, Dirichlet, Logistic, Midpoint, Scheme
from gibbsglm.quadrature.table import design_frame
from gibbsglm.results.mistakes import Model, naming_arguments
from gibbsglm.results.regularized import RegularizedResults
from gibbsglm.terms.base import TermContext

EDGES = ("border", "none", "periodic", "translation", "isotropic", "hybrid", "augment")
SCHEMES: dict[str, type[Scheme]] = {
    "midpoint": Midpoint,
    "counting": Counting,
    "dirichlet": Dirichlet,
    "clyde-strauss": ClydeStrauss,
    "logistic": Logistic,
    "exact": Exact,
}
SchemeLike: TypeAlias = Scheme | type[Scheme] | str


class GibbsGLM(Model):
    """A Gibbs model and its data, ready to fit. Make one with `ppm`, or with `GibbsGLM.from_formula`.

    Attributes
    ----------
    formula : str
    data : PointPattern or Replicates
    quadrature : Scheme
    edge : str
    border : float
        The width of the border that is in use.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> model = gg.GibbsGLM.from_formula("~ x + Strauss(r=0.7)", gg.datasets.load("swedishpines"))
    >>> model.exog_names, model.border
    (['Intercept', 'x', 'Strauss(r=0.7)'], 0.7)
    """

    within: Window | None = None

    def __init__(
        self,
        observations: ModelData,
        quadrature: SchemeLike | None = None,
        edge: str = "border",
        border: float | None = None,
    ) -> None:
        super().__init__(observations)
        self.quadrature, self.edge = _scheme(quadrature), checks.one_of("edge", edge, EDGES)
        if border is not None and edge not in ("border", "hybrid"):
            raise ValueError(f"border has no meaning with edge={edge!r}. Leave it out, or use edge='border'.")
        if edge == "periodic":
            require_torus([setting.window for setting in observations.settings])
        products, terms = observations.parts()
        observations.use_marks(any(getattr(term, "typed", False) for _, term, _ in terms))
        components = components_of(terms, observations.marks, observations.settings)
        self._lay_out(self.default_border(components) if border is None else checks.non_negative("border", border))
        self.spec = self._bind(
            Trend(products, observations.scope, observations.marks, observations.settings, observations.sample),
            components,
        )
        self._tuned: Scheme | None = None

    @classmethod
    @naming_arguments
    def from_formula(
        cls,
        formula: str,
        data: PatternLike,
        *,
        window: WindowsLike | None = None,
        coords: CoordsLike | None = None,
        marks: MarksLike | None = None,
        covariates: Covariates | None = None,
        groups: str | None = None,
        quadrature: SchemeLike | None = None,
        edge: str = "border",
        border: float | None = None,
        names: Mapping[str, Any] | None = None,
    ) -> GibbsGLM:
        """Set up a Gibbs or Poisson model for a point pattern.

        Parameters
        ----------
        formula : str
            The log conditional intensity, such as ``"~ x + elev + Strauss(r=0.7)"``.
        data : PointPattern, DataFrame, GeoDataFrame, array or Replicates
        window, coords, marks
            As for `PointPattern`. With `groups`, `window` may map each group to its own.
        covariates : mapping, optional
            From names to a `Raster`, `Distance`, `Zones`, DataArray, GeoTIFF path or function of the coordinates;
            with `groups`, also to a mapping from each group to one of these, a number or a label.
        groups : str, optional
            The column that says which replicate each point belongs to.
        quadrature : scheme or str, optional
            `Midpoint` (the default), `Counting`, `Dirichlet`, `ClydeStrauss`, `Logistic` or `Exact`, or its name.
        edge : {"border", "none", "periodic", "translation", "isotropic", "hybrid", "augment"}
            How to allow for the points beyond the window.
        border : float, optional
            The width of the border: by default the model's reach, or 0 where that has no bound.
        names : mapping, optional
            Values for names in the formula, which come before the caller's own variables.

        Returns
        -------
        GibbsGLM

        Examples
        --------
        >>> import gibbsglm as gg
        >>> res = gg.ppm("~ x + y + Strauss(r=0.7)", gg.datasets.load("swedishpines")).fit()
        >>> res.params.index.tolist()
        ['Intercept', 'x', 'y', 'Strauss(r=0.7)']
        """
        return cls(ModelData(formula, data, window, coords, marks, covariates, groups, names), quadrature, edge, border)

    @property
    def exog_names(self) -> list[str]:
        return list(self.spec.names)

    @property
    def nobs(self) -> int:
        return points_used(self.scenes)

    def default_border(self, components: Sequence[Component]) -> float:
        if self.edge not in ("border", "hybrid") or not all(component.term.bounded for component in components):
            return 0.0
        return max((component.term.range for component in components), default=0.0)

    def _lay_out(self, border: float) -> None:
        observations, self.border = self.observations, border
        self.scenes = []
        for setting, pattern in zip(observations.settings, observations.patterns):
            domain, marks = (
                FitDomain(setting, border, self.within),
                observations.marks.encode(pattern.marks, len(pattern)),
            )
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
        observations, trend = self.observations, self.spec.trend
        products, terms = observations.parts(values)
        if any(factor.values & values.keys() for product in products for factor in product):
            trend = Trend(products, {**observations.scope, **values}, trend.marks, observations.settings, trend.sample)
        return self._bind(trend, components_of(terms, observations.marks, observations.settings))

    def varied(
        self, *, border: float | None = None, within: Window | None = None, values: Mapping[str, Any] | None = None
    ) -> GibbsGLM:
        """A copy with another border, on a part of the window, or with other values for names of the formula."""
        model = copy.copy(self)
        vars(model).pop("design", None)
        model._tuned, model.within = None, within or self.within
        model._lay_out(self.border if border is None else border)
        if values:
            model.spec, model.observations = model.candidate(values), copy.copy(self.observations)
            model.observations.scope = {**self.observations.scope, **values}
        return model

    def scenes_of(self, data: PointPattern | Mapping[Any, PointPattern]) -> list[Scene]:
        """Other points, in the domains of this model."""
        patterns = data.values() if isinstance(data, Mapping) else [data]
        space = self.spec.marks
        return [scene.with_points(p.coords, space.encode(p.marks, len(p))) for scene, p in zip(self.scenes, patterns)]

    def fit(
        self,
        constrain: bool = True,
        *,
        cov_type: str = "model",
        blocks: BlocksLike | None = None,
        cluster: ClusterLike | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> GibbsResults:
        """Maximise the pseudolikelihood.

        Parameters
        ----------
        constrain : bool
            Whether to search only among the parameters for which the process exists.
        cov_type : {"model", "spatial", "cluster"}
            Where the standard errors come from. "model" takes the model as true, and gives a `DispersionWarning` if
            the data clearly vary more than it expects. "spatial" uses the spread between blocks of the window, which
            allows for clustering that the model lacks. "cluster" uses the spread between groups, or subjects.
        blocks : int or polygons, optional
            For "spatial": how many blocks each window is cut into, or a list or GeoSeries of polygons that cover it.
            By default they are chosen from the data: few where dependence reaches far, and many where it does not.
        cluster : str or mapping, optional
            For "cluster": the column that says which subject each group comes from, or a mapping from groups to
            subjects. By default each group is a subject.
        rng : int or Generator, optional
            For ``edge="augment"``, which simulates.
        n_jobs : int, optional
            Workers, as in joblib. Processes share out the groups' designs, and threads the cells and sums of a large
            fit. The result does not depend on them.

        Returns
        -------
        GibbsResults

        Examples
        --------
        >>> import gibbsglm as gg
        >>> model = gg.ppm("~ x", gg.datasets.load("redwood"))
        >>> model.fit(cov_type="spatial", blocks=9).summary().facts["Blocks"]
        '9, as given'
        """
        if not isinstance(constrain, bool | np.bool_):
            raise TypeError(f"constrain must be True or False; got {constrain!r}.")
        choice = CovChoice.of(self.observations, cov_type, blocks, cluster)
        if rng is not None and self.edge != "augment":
            raise ValueError("Only edge='augment' makes a fit random. For random dummy points, give rng to the scheme.")
        return self.fit_by(self.quadrature, bool(constrain), choice, rng, n_jobs)

    @memory_advice("fit")
    def fit_by(
        self,
        scheme: Scheme,
        constrain: bool,
        cov_type: str | CovChoice = "model",
        rng: Seed = None,
        n_jobs: int | None = None,
        *,
        check_dispersion: bool = True,
    ) -> GibbsResults:
        """`fit`, with a scheme that may have been sized already."""
        choice = cov_type if isinstance(cov_type, CovChoice) else CovChoice.of(self.observations, cov_type)
        try:
            fit = estimate(self.spec, self.scenes, scheme, constrain, n_jobs, focus=self.edge != "augment")
            self._tuned = fit.scheme
            if self.edge == "augment":
                fit = augment(fit, constrain, np.random.default_rng(rng), warn=True)
            return GibbsResults(self, *report(self, fit, constrain, replace(choice, checked=check_dispersion)))
        except FitError as error:
            if not isinstance(error, HardCoreError):
                self._require_radii_within_windows()
            raise
        finally:
            self.forget()

    @memory_advice("fit")
    def fit_regularized(
        self, alpha: float | None = None, L1_wt: float = 1.0, *, blocks: int | None = None, constrain: bool = True
    ) -> RegularizedResults:
        """Maximise the pseudolikelihood less a lasso, ridge or elastic net penalty.

        The intercepts of types and groups are not penalised. A pair of types is kept or dropped at all scales together.

        Parameters
        ----------
        alpha : float, optional
            The weight of the penalty for each point, on standardised coefficients. By default it is chosen by
            cross-validation over spatial blocks.
        L1_wt : float
            1 for the lasso, 0 for ridge, or a share between.
        blocks : int, optional
            The blocks of each window, which are dealt into five folds. By default there are about 25 in all.
        constrain : bool
            As for `fit`.

        Returns
        -------
        RegularizedResults
        """
        try:
            return fit_regularized(self, PenaltyChoice.of(alpha, L1_wt, blocks), constrain)
        finally:
            self.forget()

    def _require_radii_within_windows(self) -> None:
        """Beyond the window's diameter every point has all the others for neighbours, which tells nothing."""
        window = max((scene.setting.window for scene in self.scenes), key=lambda window: window.diameter)
        for component in self.spec.components:
            radii = component.term.radii
            if radii and min(radii) >= window.diameter:
                raise FitError(
                    f"The radius of {component.label} exceeds the window ({window}), so every point is a neighbour "
                    "of every other. Check its unit: it must be that of the coordinates."
                ) from None

    def forget(self) -> None:
        for scene in self.scenes:
            scene.forget()

    @cached_property
    def design(self) -> pd.DataFrame:
        """The quadrature points: where each is, whether it is a data point, its weight, and the model's columns.

        Places that a hard core forbids are left out. The default scheme lists every cell, though its fit pools them.
        """
        scheme = self._tuned or self.quadrature
        if is_automatic(scheme):
            scheme = tune(self.spec, self.scenes, True).scheme
        frames = [design_frame(self.spec, scene, scheme) for scene in self.scenes]
        self.forget()
        if self.observations.groups is None:
            return frames[0]
        labels = [scene.setting.label for scene in self.scenes]
        return pd.concat(frames, keys=labels, names=[self.observations.groups]).reset_index(0).reset_index(drop=True)

    def _state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "design"}

    def __copy__(self) -> GibbsGLM:
        model = object.__new__(type(self))
        vars(model).update(vars(self))
        return model

    def __repr__(self) -> str:
        return f"<GibbsGLM {self.formula}: {self.nobs:,} of {self.observations.count:,} points, edge={self.edge!r}>"


def _scheme(quadrature: SchemeLike | None) -> Scheme:
    if isinstance(quadrature, Scheme):
        return quadrature
    if isinstance(quadrature, type) and quadrature in SCHEMES.values():
        return quadrature()
    name = quadrature.lower().replace("_", "-") if isinstance(quadrature, str) else quadrature
    return SCHEMES[checks.one_of("quadrature", "midpoint" if name is None else name, SCHEMES)]()
