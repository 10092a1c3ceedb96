"""The results of maximum likelihood for a pair potential."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array, Seed
from gibbsglm.data.pattern import PointPattern
from gibbsglm.geometry.windows import Box
from gibbsglm.inference.bootstrap import Refit, Replicate
from gibbsglm.inference.monte_carlo import Simulator
from gibbsglm.models.mle.families import Family
from gibbsglm.models.mle.problem import PairProblem
from gibbsglm.models.mle.stochastic import STOCHASTIC
from gibbsglm.plotting import curves
from gibbsglm.results.base import Results
from gibbsglm.results.estimates import Estimates
from gibbsglm.results.potential import banded, distances, visible_range
from gibbsglm.simulation.process import GibbsProcess
from gibbsglm.terms.ogata import Potential

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_NO_TREND = (
    "The model has no trend, and takes the number of points as given. pair_potential() has its bands. For predictions, "
    "effects and influence, fit the term with gg.ppm."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class MLEEstimates(Estimates):
    """From `size` simulated patterns, with their Monte Carlo errors. `scale` has the size of each parameter."""

    method: str
    size: int
    scale: Array
    mc_error: Array
    llf_error: float


class MLEResults(Results):
    """A pair potential fitted by maximum likelihood.

    Attributes
    ----------
    params, bse, natural_params : Series
        `params` holds what was estimated; `natural_params` also holds what was fixed.
    llf, aic : float
        Both are 0 for the Poisson model.
    mc_error : Series
        The Monte Carlo standard error of each estimate; 0 for a method that does not simulate.
    llf_error : float
        That of `llf`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.mle("~ OgataII(alpha=0)", gg.datasets.load("numata")).fit(method="ogata-tanemura")
    >>> res.natural_params.round(0).to_dict()
    {'alpha': 0.0, 'beta': 42.0}
    >>> len(res.simulate(rng=1))
    204
    """

    title = "Pair potential, by maximum likelihood given the number of points"
    model: PairProblem
    estimates: MLEEstimates
    _lacks: ClassVar = {
        "predict fittedvalues residuals edf": _NO_TREND,
        "types= group=": "This fit is to one pattern without marks.",
        "interactions": "This fit has no types. Its interaction is in to_frame() and pair_potential().",
        "refine": "This is the maximum likelihood estimate. For less Monte Carlo error, raise size=.",
    }

    @property
    def names(self) -> list[str]:
        return self.model.family.names

    @property
    def _term_labels(self) -> list[str]:
        """Each parameter of one of Ogata and Tanemura's potentials is tested by itself."""
        family = self.model.family
        each = ((c, name) for c, own in zip(family.components, family.slices) for name in self.names[own])
        return [name if isinstance(c.term, Potential) else c.label for c, name in each]

    def natural(self, theta: Array) -> dict[str, float]:
        return self.model.family.natural(theta)

    @property
    def method(self) -> str:
        return str(self.estimates.method)

    @property
    def mc_error(self) -> pd.Series:
        return pd.Series(self.estimates.mc_error, self.names, float, copy=True)

    @property
    def llf_error(self) -> float:
        return float(self.estimates.llf_error)

    @cached_property
    def process(self) -> GibbsProcess:
        """The fitted process. It has no intensity, so its number of points must be fixed."""
        seen, (spec, theta) = self.model.observations, self.model.specification(self.estimates.theta)
        return GibbsProcess.of(self.model.formula, spec, theta, seen.settings, None, seen.crs)

    def _facts(self) -> dict[str, Any]:
        model = self.model
        facts = {"Window": model.observations.describe_window(), "Points": self.nobs, "Edge rule": model.edge}
        facts |= {"Method": self.method, "Log likelihood": self.llf, "AIC": self.aic}
        return facts | ({"Monte Carlo error of llf": self.llf_error} if self.method in STOCHASTIC else {})

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        table = super().to_frame(alpha)
        return table.assign(**{"MC error": self.mc_error}) if self.method in STOCHASTIC else table

    def pair_potential(self, r: ArrayLike | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The factor that a pair contributes, as from `GibbsResults.pair_potential`, with pointwise bands."""
        family, values = self.model.family, self.estimates.theta
        if not family.terms:
            raise ValueError("This model has no pairwise term, and so no pair potential.")
        curve = family.at(values)
        r = distances(r, visible_range(curve), family.jumps)
        slopes = family.slopes(values, self.estimates.scale, r)
        # A parameter at its bound of 0 is taken as known.
        cov = np.where(np.outer(values != 0, values != 0), self.estimates.cov, 0)
        table = banded(r, curve.log_interaction(values[:0], r), slopes, self.estimates.errors.uncertainty(cov), alpha)
        if family.positive.any() and np.isfinite(cov).all():  # the delta method fails on a curve that moves sideways
            table["lower"], table["upper"] = swept_band(family, values, cov, r, alpha)
        return table

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the pair interaction with its bands, and return the axes. `options` go to `pair_potential`."""
        if isinstance(ax, str) or "kind" in options:
            raise ValueError(f"This fit has one plot, of its pair potential, so plot() takes no kind. {_NO_TREND}")
        return curves.potential(self.pair_potential(**options), ax)

    def get_prediction(self, *where: object, **options: object) -> NoReturn:
        """Refused, as are `effect` and `get_influence`: the model has no trend."""
        raise ValueError(_NO_TREND)

    effect = get_influence = get_prediction

    def simulate(self, size: int | None = None, *, rng: Seed = None, n_jobs: int | None = None, **options: Any) -> Any:
        """Draw patterns with as many points as the data, with the options of `GibbsProcess.simulate`."""
        return self.process.simulate(size, rng=rng, n_jobs=n_jobs, **self._simulation(options))

    def _simulation(self, options: dict[str, Any]) -> dict[str, Any]:
        wraps = self.model.edge != "none" and isinstance(self.model.data.window, Box)
        return {"n": self.nobs, "edge": "periodic" if wraps else "none"} | options

    def _simulator(self, **options: Any) -> Simulator:
        if options.get("n", self.nobs) != self.nobs:
            raise ValueError("This model is conditional on the number of points, so n cannot be changed here.")
        return self.process.plan(**self._simulation(options)).simulate

    def _intensity_at(self, coords: Array, group: Hashable, kind: Hashable) -> Array:
        """The model has no trend, and takes the number of points as given."""
        return np.full(len(coords), self.nobs / self.model.data.window.area)

    @property
    def _basis(self) -> dict[str, object]:
        return super()._basis | {"method": "simulation" if self.method in STOCHASTIC else self.method}

    @classmethod
    def _ranked(cls, fits: Sequence[Self], labels: Sequence[Hashable]) -> pd.DataFrame:
        """With the Monte Carlo errors, and a row for the Poisson model."""
        table = super()._ranked(fits, labels)
        if any(errors := [2 * fit.llf_error for fit in fits]):
            table["MC error"] = errors
        if all(fit.model.family.terms for fit in fits):
            table.loc["Poisson"] = 0
        return table

    def _refit(self) -> Refit:
        return functools.partial(_refit, self.model, self.method, max(self.estimates.size // 8, 40))


def _refit(model: PairProblem, method: str, size: int, data: PointPattern, rng: np.random.Generator) -> Replicate:
    found = model.maximum(model.pairs_of(data), method, size, model.ensemble(rng))
    at_boundary = bool(np.isnan(np.diag(found.information)).any())
    return Replicate(dict(zip(model.family.names, found.values)), model.family.natural(found.values), at_boundary)


def swept_band(family: Family, values: Array, cov: Array, r: Array, alpha: float) -> Array:
    """Quantiles of the interaction over the normal law of the estimates, taken on a log scale for positive ones."""
    from scipy.stats import qmc

    unit = np.where(family.positive, values, 1)
    shifts = qmc.MultivariateNormalQMC(np.zeros(len(values)), cov / np.outer(unit, unit), seed=0).random(512)
    drawn = np.where(family.positive, values * np.exp(np.clip(shifts, -30, 30)), values + shifts)
    with np.errstate(over="ignore"):
        curves = np.exp([family.at(own).baseline(r) for own in np.clip(drawn, family.lower, family.upper)])
    return np.quantile(curves, [alpha / 2, 1 - alpha / 2], axis=0, method="nearest")
