"""Envelopes and Monte Carlo tests, from a summary function of the data and of simulations."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.inference.summaries import SummaryFunction
from gibbsglm.plotting.style import BAND, COLOURS, GUIDE, axes
from gibbsglm.simulation.process import warn_unsettled

Simulator = Callable[[np.random.Generator], tuple[Any, bool]]  # gives a pattern, and whether its chain settled

STATISTICS = {"cvm": "Cramér-von Mises", "mad": "Maximum deviation"}
_STATISTIC_ALIASES = {"max": "mad"}


@dataclass(frozen=True, repr=False)
class TestResult:
    """The outcome of a test.

    Attributes
    ----------
    name : str
    statistic, pvalue : float
    df : int or None
        The degrees of freedom of a chi-squared test.
    simulated : ndarray or None
        The statistic of each simulation of a Monte Carlo test; NaN where one could not be fitted.
    notes : list of str

    Examples
    --------
    >>> import gibbsglm as gg
    >>> test = gg.ppm("~ 1", gg.datasets.load("cells")).fit().gof_test(19, rng=1)
    >>> test.pvalue
    0.05
    """

    __test__ = False  # not a case for pytest to collect

    name: str
    statistic: float
    pvalue: float
    df: int | None = None
    simulated: Array | None = None
    notes: list[str] = field(default_factory=list)

    def to_frame(self) -> pd.DataFrame:
        size = None if self.simulated is None else len(self.simulated)
        row = {"statistic": self.statistic, "df": self.df, "simulations": size, "pvalue": self.pvalue}
        return pd.DataFrame({name: [value] for name, value in row.items() if value is not None}, [self.name])

    def __repr__(self) -> str:
        basis = f"df = {self.df}" if self.simulated is None else f"{len(self.simulated)} simulations"
        return "\n".join(
            [f"<{self.name}: statistic = {self.statistic:.4g}, p = {self.pvalue:.4g} ({basis})>", *self.notes]
        )


@dataclass(frozen=True, repr=False)
class Envelope:
    """A summary function of the data, and a band from simulations of a model.

    Attributes
    ----------
    table : DataFrame
        The columns r, observed, mean, lower and upper.
    function, kind : str
    level : float
        The chance that the model's own pattern stays in the band: at one distance if it is pointwise, and at all of
        them if it is global.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.ppm("~ 1", gg.datasets.load("cells")).fit().envelope(39, kind="global", rng=1)
    <Envelope of L: 95% global, from 39 simulations; the data leave it at ... of 129 distances>
    """

    table: pd.DataFrame
    function: str
    kind: str
    level: float
    size: int

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Any = None) -> Any:
        """Draw the data's curve over the band, and return the axes."""
        return _draw_envelope(self, ax)

    def __repr__(self) -> str:
        outside = int((~self.table["observed"].between(self.table["lower"], self.table["upper"])).sum())
        return (
            f"<Envelope of {self.function}: {100 * self.level:.3g}% {self.kind}, from {self.size} simulations; "
            f"the data leave it at {outside} of {len(self.table)} distances>"
        )


def _curve(simulate: Simulator, function: SummaryFunction, rng: np.random.Generator) -> tuple[Array, bool]:
    pattern, settled = simulate(rng)
    return function(pattern), settled


def _curves(
    data: Any, simulate: Simulator, function: SummaryFunction, size: int, rng: Seed, n_jobs: int | None
) -> Array:
    """The data's curve, and then each simulation's."""
    observed, seeds = function(data), streams(rng, checks.whole("size", size))
    curves, settled = zip(*parallel_map(functools.partial(_curve, simulate, function), seeds, n_jobs, "simulating"))
    warn_unsettled(settled)
    return np.vstack([observed, *curves])


def rank_pvalue(observed: float, simulated: Array) -> float:
    """Ties, and simulations that gave no statistic, count against rejection."""
    return float((1 + np.sum(~(simulated < observed - 1e-9 * abs(observed)))) / (1 + len(simulated)))


def goodness_of_fit(
    data: Any, simulate: Simulator, function: SummaryFunction, size: int, statistic: str, rng: Seed, n_jobs: int | None
) -> TestResult:
    statistic = checks.one_of("statistic", _STATISTIC_ALIASES.get(statistic, statistic), STATISTICS)
    if statistic == "cvm" and len(function.r) < 2:
        raise ValueError("The Cramér-von Mises statistic integrates over r, so it needs two distances at least.")
    curves = _curves(data, simulate, function, size, rng, n_jobs)
    gaps = np.abs(curves - curves.mean(axis=0))  # the data count in the mean, so all curves are exchangeable
    values = np.trapezoid(gaps**2, function.r) if statistic == "cvm" else gaps.max(axis=1)
    name = f"{STATISTICS[statistic]} test of {function.name}"
    return TestResult(name, float(values[0]), rank_pvalue(values[0], values[1:]), simulated=values[1:])


def envelope(
    data: Any,
    simulate: Simulator,
    function: SummaryFunction,
    size: int,
    kind: str,
    alpha: float,
    rng: Seed,
    n_jobs: int | None,
) -> Envelope:
    tails = 2 if checks.one_of("kind", kind, ("pointwise", "global")) == "pointwise" else 1
    rank = max(1, math.floor(checks.fraction("alpha", alpha) / tails * (checks.whole("size", size, 2) + 1) + 1e-9))
    curves = _curves(data, simulate, function, size, rng, n_jobs)
    if kind == "pointwise":
        mean, (lower, upper) = curves[1:].mean(axis=0), np.sort(curves[1:], axis=0)[[rank - 1, -rank]]
    else:
        mean = curves.mean(axis=0)
        width = np.sort(np.abs(curves[1:] - mean).max(axis=1))[-rank]
        lower, upper = mean - width, mean + width
    table = pd.DataFrame({"r": function.r, "observed": curves[0], "mean": mean, "lower": lower, "upper": upper})
    return Envelope(table, function.name, kind, 1 - tails * rank / (size + 1), size)


def _draw_envelope(result: Envelope, ax: Any = None) -> Any:
    """L is drawn less r, so that the band fills the picture."""
    ax, table, centred = axes(ax), result.table, result.function == "L"
    curves = table.drop(columns="r").sub(table["r"] * centred, axis=0)
    ax.fill_between(
        table["r"], curves["lower"], curves["upper"], label=f"{100 * result.level:.3g}% {result.kind} envelope", **BAND
    )
    ax.plot(table["r"], curves["mean"], label="mean of simulations", **GUIDE)
    ax.plot(table["r"], curves["observed"], color=COLOURS[1], label="data")
    ax.set(xlabel="distance r", ylabel="L(r) − r" if centred else f"{result.function}(r)")
    ax.margins(y=0.15)
    ax.legend(frameon=False)
    return ax
