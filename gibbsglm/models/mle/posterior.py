"""The Bayesian estimate of a pair potential (Ogata and Tanemura 1981, section 9)."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import AccuracyWarning, FitError, warn
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.models.mle.expansions import crowding
from gibbsglm.models.mle.families import Family, ObservedPairs
from gibbsglm.models.mle.problem import PairProblem
from gibbsglm.plotting import curves
from gibbsglm.results.potential import curve_table, distances, visible_range
from gibbsglm.simulation.process import warn_unsettled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_PATTERNS = 40  # behind each stop of each draw's path
_FEW_DRAWS = 20


class Posterior:
    """Weighted draws of a potential's parameters.

    Attributes
    ----------
    draws : DataFrame
        The natural parameters of each draw, its log likelihood and its weight.
    ess : float
        The effective sample size: how many unweighted draws these are worth.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> model = gg.mle("~ OgataI(alpha=0)", gg.datasets.load("numata"))
    >>> post = model.posterior({"beta": (10, 150)}, 400, method="ogata-tanemura", rng=1)
    >>> post.ess > 100, post.pair_potential().columns.tolist()
    (True, ['r', 'interaction', 'lower', 'upper', 'potential'])
    """

    def __init__(self, family: Family, values: Array, draws: pd.DataFrame) -> None:
        self._family, self._values, self.draws = family, values, draws
        self._weights = draws["weight"].to_numpy()
        self.ess = float(1 / np.sum(self._weights**2))

    def _summaries(self, values: Array, alpha: float) -> tuple[Array, Array, Array]:
        """The mean and the credible limits of each column."""
        tails, counts = [checks.fraction("alpha", alpha) / 2, 1 - alpha / 2], self._weights > 0
        low, high = np.quantile(values, tails, axis=0, weights=self._weights, method="inverted_cdf")
        with np.errstate(invalid="ignore"):
            return self._weights[counts] @ values[counts], low, high

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The posterior mean and the credible interval of each parameter."""
        natural = self.draws.drop(columns=["llf", "weight"])
        columns = ["mean", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        return pd.DataFrame(np.transpose(self._summaries(natural.to_numpy(), alpha)), natural.columns, columns)

    def pair_potential(self, r: ArrayLike | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The posterior mean of the potential, the interaction that it stands for, and pointwise credible bands."""
        curves = [self._family.at(values) for values in self._values]
        r = distances(r, visible_range(curves[self._weights.argmax()]), self._family.jumps)
        logs = np.array([curve.log_interaction(np.empty(0), r) for curve in curves])
        return curve_table(r, *self._summaries(logs, alpha))

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the pair interaction with its credible bands, and return the axes."""
        return curves.potential(self.pair_potential(**options), ax)

    def __repr__(self) -> str:
        means = "".join(f"{name} = {value:.4g}, " for name, value in self.to_frame()["mean"].items())
        return f"<Posterior: {means}{len(self.draws)} draws worth {self.ess:.0f}>"


def _weigh(
    model: PairProblem, observed: ObservedPairs, method: str, task: tuple[Array, np.random.Generator]
) -> tuple[float, bool]:
    values, ensemble = task[0], model.ensemble(task[1])
    if observed.energy(model.family.at(values)) == -np.inf:
        return -np.inf, True
    size = 10 * _PATTERNS if method == "harmonic" else _PATTERNS
    likelihood = model.likelihood(observed, values, method, size, ensemble)
    return likelihood.value - likelihood.mc_error**2 / 2, ensemble.settled  # so that the weight itself has no bias


def posterior(
    model: PairProblem, prior: Mapping[str, Any], size: int, method: str, rng: Seed, n_jobs: int | None
) -> Posterior:
    if not isinstance(prior, Mapping) or not prior:
        raise TypeError("prior must map each free parameter to a (low, high) range or a frozen SciPy distribution.")
    source, *seeds = streams(rng, size + 1)
    drawn = pd.DataFrame({name: _draw(name, law, size, source) for name, law in prior.items()})
    values, observed = np.array([model.values_of(row) for _, row in drawn.iterrows()]), model.pairs_of(model.data)
    task = functools.partial(_weigh, model, observed, method)
    llf, settled = map(np.array, zip(*parallel_map(task, list(zip(values, seeds)), n_jobs, "posterior")))
    if not np.isfinite(llf.max()):
        raise FitError("Every draw from the prior gives the data probability 0. Check the hard core, and the prior.")
    weights = np.exp(llf - llf.max())
    draws = pd.DataFrame([model.family.natural(row) for row in values]).assign(llf=llf, weight=weights / weights.sum())
    result = Posterior(model.family, values, draws)
    warn_unsettled(settled.tolist())
    model.warn_if_dense(method, crowding(model.family.at(values[llf.argmax()]), observed))
    if result.ess < _FEW_DRAWS:
        message = f"The effective sample size is only {result.ess:.1f}, so the bands are too narrow."
        warn(f"{message} Raise size, or narrow the prior.", AccuracyWarning)
    return result


def _draw(name: str, law: Any, size: int, rng: np.random.Generator) -> Array:
    if hasattr(law, "rvs"):
        return np.asarray(law.rvs(size=size, random_state=rng), float)
    if np.shape(law) != (2,) or not law[0] < law[1]:
        raise ValueError(f"The prior of {name} must be (low, high) or a frozen SciPy distribution; got {law!r}.")
    return rng.uniform(law[0], law[1], size)
