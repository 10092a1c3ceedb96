"""Maximum likelihood for a pair potential, given the number of points (Ogata and Tanemura 1981)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import AccuracyWarning, BoundaryWarning, ConvergenceWarning, warn
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.pattern import CoordsLike, PointPattern
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.windows import WindowLike
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Component, Specification, components_of
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.indexed_pattern import IndexedPattern, require_torus
from gibbsglm.geometry.windows import Box
from gibbsglm.models.mle import expansions, stochastic
from gibbsglm.models.mle.expansions import SPARSE
from gibbsglm.models.mle.families import Family, ObservedPairs, Start
from gibbsglm.models.mle.posterior import Posterior, posterior
from gibbsglm.models.mle.results import MLEEstimates, MLEResults
from gibbsglm.models.mle.stochastic import STOCHASTIC, Likelihood, Maximum
from gibbsglm.results.mistakes import Model, naming_arguments
from gibbsglm.simulation.canonical import Ensemble
from gibbsglm.simulation.process import warn_unsettled
from gibbsglm.terms.base import TermContext
from gibbsglm.terms.ogata import Potential
from gibbsglm.terms.pairwise import PairInteraction

EDGES = ("periodic", "isotropic", "none")
LIKELIHOODS = ("path", "harmonic", *SPARSE)
_SIZE = 2000

ParamsLike: TypeAlias = Mapping[str, float] | pd.Series | ArrayLike  # by name, or coefficients in order


class GibbsMLE(Model):
    """A stationary pairwise model, conditional on the number of points. Make one with `mle`.

    Its log likelihood is measured from that of independent uniform points, which is 0.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> model = gg.mle("~ Strauss(r=0.25)", gg.datasets.load("numata"))
    >>> model.loglike({"gamma": 1}, method="penttinen")
    Likelihood(value=0.0, mc_error=0.0)
    """

    _lacks: ClassVar = {
        "cov_type= blocks= cluster=": "The likelihood is no sum over parts of the window, so its errors rest on the "
        "model. Fit the term with gg.ppm for errors from blocks.",
        "radius=": "Radii belong to the terms of the formula.",
    }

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
    def data(self) -> PointPattern:
        return self.observations.patterns[0]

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

    @memory_advice("fit")
    def fit(self, method: str = "newton-raphson", *, size: int | None = None, rng: Seed = None) -> MLEResults:
        """Maximise the likelihood.

        Parameters
        ----------
        method : {"newton-raphson", "robbins-monro", "ogata-tanemura", "penttinen", "virial"}
            The first two simulate, and suit any density. The others expand the normalising constant, and need a
            sparse pattern; "virial" goes to the fourth order for one step of interaction, and to the third otherwise.
        size : int, optional
            The simulated patterns behind the estimate; 2,000 by default.
        rng : int or Generator, optional

        Returns
        -------
        MLEResults
        """
        checks.one_of("method", method, (*STOCHASTIC, *SPARSE))
        size = self._size(method, size, method in SPARSE)
        family, observed, ensemble = self.family, self.pairs_of(self.data), self.ensemble(np.random.default_rng(rng))
        found, notes = self.maximum(observed, method, size, ensemble), list(self.observations.notes)
        likelihood = self.likelihood(
            observed, found.values, method if method in SPARSE else "path", size // 8, ensemble
        )
        notes += filter(None, [warn_unsettled([ensemble.settled])])
        cov = _inverse(found.information, found.scale)
        notes += self._notes(method, found, cov, observed)
        notes += self._heap_notes(method, found, observed, likelihood)
        if not found.steady:
            cov[:] = np.nan
        estimates = MLEEstimates(
            *(found.values, cov, likelihood.value, len(family), notes),
            method=method,
            size=size,
            scale=found.scale,
            mc_error=np.sqrt(np.diag(found.mc_cov)),
            llf_error=likelihood.mc_error,
        )
        return MLEResults(self, estimates)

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
        ensemble, observed, values = (
            self.ensemble(np.random.default_rng(rng)),
            self.pairs_of(self.data),
            self.values_of(params),
        )
        likelihood = self.likelihood(observed, values, method, size, ensemble)
        warn_unsettled([ensemble.settled])
        self.warn_if_dense(method, expansions.crowding(self.family.at(values), observed))
        return likelihood

    def likelihood(
        self, observed: ObservedPairs, values: Array, method: str, size: int, ensemble: Ensemble
    ) -> Likelihood:
        curve = self.family.at(values)
        if method in SPARSE or not curve.parts:
            return Likelihood(
                expansions.log_likelihood(method if curve.parts else "penttinen", self.family, observed, values)
            )
        normaliser = (stochastic.path_sampling if method == "path" else stochastic.harmonic_mean)(curve, ensemble, size)
        return Likelihood(float(observed.energy(curve) - normaliser.value), normaliser.mc_error)

    def posterior(
        self,
        prior: Mapping[str, Any],
        size: int = 200,
        *,
        method: str = "path",
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> Posterior:
        """The Bayesian estimate of the potential: draws from the prior, weighted by their likelihood.

        Parameters
        ----------
        prior : mapping
            For each free natural parameter, a (low, high) range for a uniform law, or a frozen SciPy distribution.
        size : int
            The number of draws.
        method : str
            As for `loglike`.
        rng, n_jobs
            As for ``simulate``.

        Returns
        -------
        Posterior
        """
        return posterior(
            self, prior, checks.whole("size", size, 2), checks.one_of("method", method, LIKELIHOODS), rng, n_jobs
        )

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

    def _notes(self, method: str, found: Maximum, cov: Array, observed: ObservedPairs) -> list[str]:
        family, names = self.family, np.array(self.family.names)
        notes = self.warn_if_dense(method, expansions.crowding(family.at(found.values), observed))
        for values in found.rivals if notes else ():
            if expansions.crowding(family.at(values), observed) <= SPARSE[method]:
                spelt = ", ".join(f"{name} = {value:.4g}" for name, value in family.natural(values).items())
                llf = expansions.log_likelihood(method, family, observed, values)
                notes.append(f"The highest maximum at which the approximation holds is {spelt}, with llf = {llf:.4f}.")
                break
        infinite, inside = np.isinf(found.values), ~np.isnan(np.diag(found.information))
        if infinite.any():
            notes.append(
                f"No points are close enough for {', '.join(names[infinite])} to act, so the fit is a hard core there."
            )
        if (held := ~inside & ~infinite & ~family.positive).any():
            notes.append(f"{', '.join(names[held])} is at its bound of 0, and has no standard error.")
        if (lost := (~inside & family.positive) | (inside & np.isnan(np.diag(cov)))).any():
            message = (
                f"{', '.join(names[lost])} is not identified: the likelihood is flat, or highest at the end of the "
                "range searched. The data show no interaction of this form."
            )
            notes.append(warn(message, BoundaryWarning))
        if self.edge == "none" and method in SPARSE and family.terms:
            notes.append("With edge='none' the pairs that cross the edge are missed, which looks like extra repulsion.")
        return notes

    def _heap_notes(self, method: str, found: Maximum, observed: ObservedPairs, likelihood: Likelihood) -> list[str]:
        """Attraction without a core can gather all the points at one place, which a chain may or may not find."""
        if not found.steady:
            message = (
                "Patterns simulated at the estimate do not resemble the data: the model jumps between scattered points "
                "and one tight clump about here. The estimate is rough, and has no standard error. Add a hard core, or "
                "fit a cluster process with gg.kppm."
            )
            return [warn(message, ConvergenceWarning)]
        curve = self.family.at(found.values)
        most = observed.energy(curve) - stochastic.heap_bound(curve, self.nobs, self.data.window)
        if not most < likelihood.value - 1 - 4 * likelihood.mc_error:
            return []
        message = (
            "The fitted potential would in the end gather the points into one tight clump. The estimate and llf "
            f"describe the scattered state that comes before; counting the clump, llf is below {most:.4g}. A hard core "
            "prevents this."
        )
        return [message if method in SPARSE else warn(message, AccuracyWarning)]

    def __repr__(self) -> str:
        return f"<GibbsMLE {self.formula}: {self.nobs:,} points, edge={self.edge!r}>"


def _pairwise(component: Component, context: TermContext) -> Component:
    term = component.term
    if not isinstance(term, PairInteraction) or term.typed or term.roughness is not None:
        cause = (
            "is penalised" if term.roughness is not None else "depends on types" if term.typed else "is not pairwise"
        )
        raise ValueError(
            f"mle fits a parametric potential of distance, and {term} {cause}. Use gg.ppm(...).fit().refine()."
        )
    return component if isinstance(term, Potential) else replace(component, term=term.bind(context))


def _inverse(information: Array, scale: Array) -> Array:
    cov, inside = np.full(information.shape, np.nan), ~np.isnan(np.diag(information))
    own, scales = np.ix_(inside, inside), np.outer(scale[inside], scale[inside])
    if np.isfinite(information[own]).all() and np.all(np.linalg.eigvalsh(information[own] * scales) > 1e-5):
        cov[own] = np.linalg.inv(information[own] * scales) * scales
    return cov


@naming_arguments
def mle(
    formula: str,
    data: PatternLike,
    *,
    window: WindowLike | None = None,
    coords: CoordsLike | None = None,
    edge: str = "periodic",
    names: Mapping[str, Any] | None = None,
) -> GibbsMLE:
    """Set up a stationary pair potential for maximum likelihood, given the number of points.

    Parameters
    ----------
    formula : str
        A sum of pairwise terms, such as ``"~ OgataI(alpha=0)"`` or ``"~ Strauss(r=0.1)"``; ``"~ 1"`` for none.
    data, window, coords, names
        As for `ppm`.
    edge : {"periodic", "isotropic", "none"}
        Measure distances on a torus, weight pairs by Ripley's rule, or take the window as all there is.

    Returns
    -------
    GibbsMLE

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.mle("~ Strauss(r=0.75)", gg.datasets.load("swedishpines")).fit(rng=1)
    >>> round(float(res.natural_params["gamma"]), 1)
    0.3
    """
    return GibbsMLE(ModelData(formula, data, window, coords, names=names), edge)
