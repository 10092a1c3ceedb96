"""Maximum likelihood for a pair potential, given the number of points (Ogata and Tanemura 1981)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import AccuracyWarning, BoundaryWarning, ConvergenceWarning, warn
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.pattern import CoordsLike
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.windows import WindowLike
from gibbsglm.formula.model_data import ModelData
from gibbsglm.models.mle import expansions, stochastic
from gibbsglm.models.mle.expansions import SPARSE
from gibbsglm.models.mle.families import ObservedPairs
from gibbsglm.models.mle.posterior import Posterior, posterior
from gibbsglm.models.mle.problem import LIKELIHOODS, PairProblem
from gibbsglm.models.mle.results import MLEEstimates, MLEResults
from gibbsglm.models.mle.stochastic import STOCHASTIC, Likelihood, Maximum
from gibbsglm.results.mistakes import naming_arguments
from gibbsglm.results.records import register_fit
from gibbsglm.simulation.process import warn_unsettled


class GibbsMLE(PairProblem):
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
        rule = method if method in SPARSE else "path"
        likelihood = self.likelihood(observed, found.values, rule, size // 8, ensemble)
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
        size, method = checks.whole("size", size, 2), checks.one_of("method", method, LIKELIHOODS)
        return posterior(self, prior, size, method, rng, n_jobs)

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


register_fit("mle", GibbsMLE, MLEResults, MLEEstimates)
