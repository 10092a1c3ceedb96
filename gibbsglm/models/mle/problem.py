"""The likelihood of a pair potential, given the number of points."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.data.pattern import PointPattern
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Component, Specification, components_of
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.indexed_pattern import IndexedPattern, require_torus
from gibbsglm.geometry.windows import Box
from gibbsglm.models.mle import expansions, stochastic
from gibbsglm.models.mle.expansions import SPARSE
from gibbsglm.models.mle.families import Family, ObservedPairs, Start
from gibbsglm.models.mle.stochastic import Likelihood, Maximum
from gibbsglm.results.mistakes import Model
from gibbsglm.simulation.canonical import Ensemble
from gibbsglm.simulation.process import warn_unsettled
from gibbsglm.terms.base import TermContext
from gibbsglm.terms.ogata import Potential
from gibbsglm.terms.pairwise import PairInteraction

EDGES = ("periodic", "isotropic", "none")
LIKELIHOODS = ("path", "harmonic", *SPARSE)
_SIZE = 2000

ParamsLike: TypeAlias = Mapping[str, float] | pd.Series | ArrayLike  # by name, or coefficients in order


class PairProblem(Model):
    """A family of potentials and a pattern, with their likelihood: a `GibbsMLE` but for the ways to fit it."""

    data: PointPattern
    _options = ("edge",)

    def __init__(self, observations: ModelData, edge: str = "periodic") -> None:
        super().__init__(observations)
        self.edge = checks.one_of("edge", edge, EDGES)
        if observations.groups is not None:
            raise ValueError("mle fits one pattern. For replicates, use gg.ppm(..., groups=...).fit().refine().")
        products, terms = observations.parts()
        if trend := [factor for product in products for factor in product]:
            raise trend[0].error("mle fits stationary models, which have no trend. Use gg.ppm(...).fit().refine().")
        observations.use_marks(False)
        if self.nobs < 2:
            raise ValueError("One point has no pairs, so it tells nothing about a potential.")
        if edge == "periodic":
            require_torus([self.data.window])
        self.trend = Trend([()], {}, observations.marks, observations.settings)
        context = TermContext([self.pairs_of(self.data).pattern])
        components = [_pairwise(c, context) for c in components_of(terms, observations.marks, observations.settings)]
        self.family = Family(components, context.patterns[0], context.least_distance)

    @property
    def _trend(self) -> Trend:
        return self.trend

    @property
    def nobs(self) -> int:
        return len(self.data)

    def pairs_of(self, pattern: PointPattern) -> ObservedPairs:
        return ObservedPairs(IndexedPattern(pattern.coords, np.zeros(len(pattern), int), pattern.window, self.edge))

    def ensemble(self, rng: np.random.Generator) -> Ensemble:
        """A chain for the normalising constant. Ripley's weights stand for a pattern without edges: a torus."""
        window = self.data.window
        if self.edge == "isotropic" and not isinstance(window, Box):
            window = Box([0, 0], [math.sqrt(window.area)] * 2)
        return Ensemble(self.trend, GroupSetting(window), self.nobs, self.edge != "none", rng)

    def maximum(self, observed: ObservedPairs, method: str, size: int, ensemble: Ensemble) -> Maximum:
        """The estimate alone, for these or for other points."""
        family = self.family
        (start, information), *others = expansions.maxima(method if method in SPARSE else "penttinen", family, observed)
        rivals = tuple(rival.values for rival, _ in others)
        if method in SPARSE:
            return Maximum(start.values, start.scale, information, np.where(np.isnan(information), np.nan, 0), rivals)

        def rough_likelihood(candidate: Start) -> float:
            curve = family.at(candidate.values)
            return observed.energy(curve) - stochastic.path_sampling(curve, self.ensemble(ensemble.rng), 24, 6).value

        if others:  # where the approximation fails, its highest maximum need not be the true one's
            start = max([start, *(rival for rival, _ in others[:2])], key=rough_likelihood)
        return stochastic.maximise(method, family, observed, ensemble, start, size)

    def loglike(
        self, params: ParamsLike, method: str = "path", *, size: int | None = None, rng: Seed = None
    ) -> Likelihood:
        """The log likelihood at some parameters.

        Parameters
        ----------
        params : mapping or array
            Natural parameters, or coefficients.
        method : {"path", "harmonic", "ogata-tanemura", "penttinen", "virial"}
            Path sampling; the harmonic mean of Ogata and Tanemura's (8), whose variance can be infinite; or an
            expansion for sparse patterns.
        size : int, optional
            The simulated patterns at each of the ten stops of the path, or in the harmonic mean; 2,000 by default.
        rng : int or Generator, optional

        Returns
        -------
        Likelihood
            A named tuple of `value` and `mc_error`.
        """
        size = self._size(checks.one_of("method", method, LIKELIHOODS), size, method in SPARSE)
        ensemble, observed = self.ensemble(np.random.default_rng(rng)), self.pairs_of(self.data)
        values = self.values_of(params)
        likelihood = self.likelihood(observed, values, method, size, ensemble)
        warn_unsettled([ensemble.settled])
        self.warn_if_dense(method, expansions.crowding(self.family.at(values), observed))
        return likelihood

    def likelihood(
        self, observed: ObservedPairs, values: Array, method: str, size: int, ensemble: Ensemble
    ) -> Likelihood:
        curve = self.family.at(values)
        if method in SPARSE or not curve.parts:
            expansion = method if curve.parts else "penttinen"
            return Likelihood(expansions.log_likelihood(expansion, self.family, observed, values))
        normaliser = (stochastic.path_sampling if method == "path" else stochastic.harmonic_mean)(curve, ensemble, size)
        return Likelihood(float(observed.energy(curve) - normaliser.value), normaliser.mc_error)

    def values_of(self, params: ParamsLike) -> Array:
        """The family's vector, from an array or from a mapping by natural or coefficient names."""
        family = self.family
        if not isinstance(params, Mapping | pd.Series):
            values = np.array(params, float, ndmin=1)
        else:
            values = np.array([params.get(name, np.nan) for name in family.names], float)
            for term, own, prefix in zip(family.terms, family.slices, family.prefixes):
                natural = {name: params.get(prefix + name, np.nan) for name in term.symbols}
                if np.isnan(values[own]).any() and natural:
                    with np.errstate(divide="ignore", invalid="ignore"):
                        values[own] = term.coefficients(natural)
            known = family.natural(values)
            for name, value in params.items():
                if name not in family.names and not np.isclose(known.get(name, np.nan), value):
                    raise ValueError(f"{name} = {value} is not a valid free parameter; the model's are {list(known)}.")
        if values.shape != (len(family),) or np.isnan(values).any():
            raise ValueError(
                f"params must give a valid value for each of {family.names}, or for its natural parameter."
            )
        return values

    def specification(self, values: Array) -> tuple[Specification, Array]:
        """The member of the family as a model without an intercept."""
        components, coefficients = self.family.filled(values)
        return Specification(self.trend, components, self.trend.marks), np.r_[np.nan, coefficients]

    @staticmethod
    def _size(method: str, size: int | None, sparse: bool) -> int:
        if sparse and size is not None:
            raise ValueError(f"method={method!r} simulates nothing, so size has no effect. Leave it out.")
        return _SIZE if size is None else checks.whole("size", size, 40)

    @staticmethod
    def warn_if_dense(method: str, crowding: float) -> list[str]:
        if crowding <= SPARSE.get(method, math.inf):
            return []
        message = (
            f"The pattern is too dense for the {method} approximation: a point interacts with about {crowding:.2f} "
            f"others, and it needs a sparse pattern with under {SPARSE[method]}. Use a method that simulates."
        )
        return [warn(message, AccuracyWarning)]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula}: {self.nobs:,} points, edge={self.edge!r}>"


def _pairwise(component: Component, context: TermContext) -> Component:
    term = component.term
    if not isinstance(term, PairInteraction) or term.typed or term.roughness is not None:
        cause = "depends on types" if term.typed else "is not pairwise"
        cause = cause if term.roughness is None else "is penalised"
        raise ValueError(
            f"mle fits a parametric potential of distance, and {term} {cause}. Use gg.ppm(...).fit().refine()."
        )
    return component if isinstance(term, Potential) else replace(component, term=term.bind(context))
