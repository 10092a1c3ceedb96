"""The parametric bootstrap (Baddeley and Turner 2000, section 9.3)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import BoundaryWarning, ConvergenceWarning, FitError, warn
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.common.summary import Summary
from gibbsglm.inference.monte_carlo import Settled, Simulator
from gibbsglm.plotting.style import COLOURS, GUIDE, axes, plain
from gibbsglm.simulation.process import warn_unsettled
from gibbsglm.storage import PathLike, records, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHODS = ("percentile", "basic", "normal")


class Replicate(NamedTuple):
    params: Mapping[str, float]
    natural: Mapping[str, float]
    at_boundary: bool = False
    working: Array | None = None  # coefficients that simulate and predict rightly, where `params` has open ones


Refit = Callable[[Any, np.random.Generator], Replicate]


class Bootstrap:
    """The estimates from patterns simulated under a fitted model.

    Attributes
    ----------
    params, natural_params : DataFrame
        A row for each replicate; NaN where one could not be fitted.
    status : Series
        "ok", "boundary" (at the edge of the valid or searched range), or "failed: " and the cause.
    estimate, natural_estimate : Series
        The values from the data.
    notes : list of str

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Strauss(r=0.75)", gg.datasets.load("swedishpines"), edge="none").fit()
    >>> boot = res.bootstrap(50, rng=1)
    >>> boot.params.shape, boot.conf_int(natural=True).index.tolist()
    ((50, 2), ['beta', 'gamma'])
    """

    def __init__(
        self,
        estimate: pd.Series,
        natural_estimate: pd.Series,
        params: pd.DataFrame,
        natural_params: pd.DataFrame,
        status: pd.Series,
        notes: list[str],
    ) -> None:
        self.estimate, self.natural_estimate = estimate, natural_estimate
        self.params, self.natural_params = _in_order(params, estimate), _in_order(natural_params, natural_estimate)
        self.status, self.notes = status, notes
        if not len(params) == len(natural_params) == len(status):
            raise ValueError("params, natural_params and status must each have a row for every replicate.")

    @property
    def failed(self) -> int:
        """How many replicates could not be fitted. Every statistic here is of the others."""
        return int(self.status.str.startswith("failed").sum())

    @property
    def at_boundary(self) -> int:
        """How many replicates lie at a boundary. They count in every statistic."""
        return int((self.status == "boundary").sum())

    def _scale(self, natural: bool) -> tuple[pd.Series, pd.DataFrame]:
        estimate, draws = (self.natural_estimate, self.natural_params) if natural else (self.estimate, self.params)
        return estimate, draws[~self.status.str.startswith("failed")]

    def cov_params(self, *, natural: bool = False) -> pd.DataFrame:
        """The covariance of the replicates. It is NaN for a parameter that is infinite in one of them."""
        _, draws = self._scale(natural)
        with np.errstate(all="ignore"):
            centred = draws.to_numpy(float) - draws.to_numpy(float).mean(axis=0)
            return pd.DataFrame(centred.T @ centred / (len(draws) - 1), draws.columns, draws.columns)

    @property
    def bse(self) -> pd.Series:
        return self.to_frame()["std err"]

    @property
    def bias(self) -> pd.Series:
        """The mean of the replicates less the estimate."""
        return self.to_frame()["bias"]

    def conf_int(self, alpha: float = 0.05, method: str = "percentile", *, natural: bool = False) -> pd.DataFrame:
        """Intervals of level 1 - alpha, in the columns 0 and 1.

        Parameters
        ----------
        alpha : float
        method : {"percentile", "basic", "normal"}
            Quantiles of the replicates; those reflected about the estimate; or the estimate and the standard error.
        natural : bool
            Whether for the natural parameters rather than the coefficients.
        """
        estimate, draws = self._scale(natural)
        tails = np.array([checks.fraction("alpha", alpha) / 2, 1 - alpha / 2])
        centre = estimate.to_numpy(float)[:, None]
        with np.errstate(invalid="ignore"):
            if checks.one_of("method", method, METHODS) == "normal":
                error = np.sqrt(np.diag(self.cov_params(natural=natural)))[:, None]
                limits = centre + error * [NormalDist().inv_cdf(tail) for tail in tails]
            else:
                values = draws.to_numpy(float)
                limits = np.quantile(values, tails, axis=0).T
                # Next to an infinite replicate there is nothing to interpolate, so take the outer one.
                outer = [np.quantile(values, tail, axis=0, method=way) for tail, way in zip(tails, ("lower", "higher"))]  # type: ignore[call-overload]
                limits = np.where(np.isfinite(limits), limits, np.transpose(outer))
                limits = limits if method == "percentile" else 2 * centre - limits[:, ::-1]
        return pd.DataFrame(limits, estimate.index)

    def to_frame(self, alpha: float = 0.05, method: str = "percentile", *, natural: bool = False) -> pd.DataFrame:
        """The estimate, bias, standard error and interval of each parameter."""
        estimate, draws = self._scale(natural)
        with np.errstate(invalid="ignore"):
            bias = draws.to_numpy(float).mean(axis=0) - estimate.to_numpy(float)
        error = np.sqrt(np.diag(self.cov_params(natural=natural)))
        low, high = self.conf_int(alpha, method, natural=natural).to_numpy().T
        columns = {
            "estimate": estimate,
            "bias": bias,
            "std err": error,
            f"[{alpha / 2:g}": low,
            f"{1 - alpha / 2:g}]": high,
        }
        return pd.DataFrame(columns, estimate.index)

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> Summary:
        facts = {
            "Replicates": len(self.status),
            "Intervals": method,
            "At a boundary": self.at_boundary,
            "Failed": self.failed,
        }
        tables = [
            self.to_frame(alpha, method),
            self.to_frame(alpha, method, natural=True).rename_axis("Natural parameters"),
        ]
        return Summary("Parametric bootstrap", facts, tables, self.notes)

    def plot(self, param: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the histogram of one parameter (by default the last natural one), and return the axes."""
        return _histogram(self, param, ax)

    def save(self, path: PathLike) -> None:
        """Write a file that `load` reads."""
        save(self, path)

    def __repr__(self) -> str:
        return f"<Bootstrap: {len(self.status)} replicates, {self.at_boundary} at a boundary, {self.failed} failed>"


def _in_order(draws: pd.DataFrame, estimate: pd.Series) -> pd.DataFrame:
    """The replicates with their columns in the order of the estimates, with which they are paired by position."""
    if draws.columns.tolist() == estimate.index.tolist():
        return draws
    if sorted(map(str, draws.columns)) != sorted(map(str, estimate.index)):
        raise ValueError(f"The replicates are of {list(draws)}, but the estimates of {estimate.index.tolist()}.")
    return draws[estimate.index]


_SAVED = ("estimate", "natural_estimate", "params", "natural_params", "status", "notes")
records.register(
    "bootstrap",
    Bootstrap,
    describe=lambda result: {name: getattr(result, name) for name in _SAVED},
    restore=lambda record: Bootstrap(*(record[name] for name in _SAVED)),
)


def _replicate(simulate: Simulator, refit: Refit, rng: np.random.Generator) -> tuple[Replicate, str, Settled]:
    pattern, settled = simulate(rng)
    try:
        replicate = refit(pattern, rng)
    except FitError as error:
        return Replicate({}, {}), f"failed: {error}", settled
    return replicate, "boundary" if replicate.at_boundary else "ok", settled


def bootstrap(
    original: Replicate, simulate: Simulator, refit: Refit, size: int, rng: Seed, n_jobs: int | None
) -> Bootstrap:
    seeds = streams(rng, checks.whole("size", size, 2))
    replicates, outcomes, settled = zip(
        *parallel_map(functools.partial(_replicate, simulate, refit), seeds, n_jobs, "bootstrap")
    )
    estimates = [pd.Series(values, dtype=float) for values in original[:2]]
    tables = [pd.DataFrame([dict(r[k]) for r in replicates], range(size), estimates[k].index, float) for k in (0, 1)]
    result = Bootstrap(*estimates, *tables, pd.Series(outcomes, name="status"), [])  # type: ignore[call-arg]
    if result.failed:
        cause = next(outcome for outcome in outcomes if outcome.startswith("failed")).removeprefix("failed: ")
        message = (
            f"{result.failed} of {size} replicates could not be fitted, and the statistics leave them out. "
            f"The first: {cause}"
        )
        if result.failed > size - 2:
            raise FitError(message)
        result.notes.append(warn(message, ConvergenceWarning))
    if result.at_boundary:
        message = (
            f"{result.at_boundary} of {size} replicates lie at the boundary of the valid or searched range. They are "
            "kept; where a coefficient is infinite, use percentile intervals or the natural parameters."
        )
        result.notes.append(warn(message, BoundaryWarning))
    if unsettled := warn_unsettled(settled):
        result.notes.append(unsettled)
    return result


def _histogram(result: Bootstrap, name: str | None, ax: Axes | None = None) -> Axes:
    names = list(dict.fromkeys([*result.params, *result.natural_params]))
    if not names:
        raise ValueError("This model has no parameters, so there is no histogram to draw.")
    name = checks.one_of("param", [*names, *result.natural_params][-1] if name is None else name, names)
    natural = name in result.natural_params
    draws, row = (result.natural_params if natural else result.params)[name], result.to_frame(natural=natural).loc[name]
    ax, finite = axes(ax), draws[np.isfinite(draws)]
    ax.hist(finite, bins="sqrt", color=COLOURS[5], edgecolor="white", linewidth=0.5)
    ax.axvline(row["estimate"], color=COLOURS[1], label="estimate")
    for k, limit in enumerate(row.iloc[-2:]):
        ax.axvline(limit, label=None if k else "95% percentile interval", **GUIDE)
    hidden = f" ({len(draws) - len(finite)} infinite or failed)" * (len(finite) < len(draws))
    ax.set(xlabel=plain(name), ylabel=f"replicates{hidden}")
    ax.margins(y=0.3)
    ax.legend(framealpha=1, edgecolor="white", loc="upper right")
    return ax
