"""Envelopes and Monte Carlo tests, from summary functions of the data and of simulations."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import ConvergenceWarning, FitError, warn
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.data.by_point import Data
from gibbsglm.inference.curves import Curves
from gibbsglm.inference.envelope import Envelope
from gibbsglm.inference.orderings import (
    Banded,
    CramerVonMises,
    ExtremeRankLength,
    MaximumDeviation,
    Ordering,
    Pointwise,
    rank_pvalue,
)
from gibbsglm.simulation.soundness import Outcome, in_brief, warn_unsettled

__all__ = ["Envelope", "Experiment", "Simulator", "TestResult", "envelope", "goodness_of_fit", "rank_pvalue"]

Settled = Outcome | bool
Simulator = Callable[[np.random.Generator], tuple[Data, Settled]]  # gives a pattern, and how its chains went
Refitted = Callable[[Data, np.random.Generator], Simulator]  # fits the model to a pattern, and draws from that fit

STATISTICS: dict[str, type[Ordering]] = {"cvm": CramerVonMises, "mad": MaximumDeviation, "rank": ExtremeRankLength}
KINDS: dict[str, type[Banded]] = {"pointwise": Pointwise, "global": MaximumDeviation, "rank": ExtremeRankLength}
_STATISTIC_ALIASES = {"max": "mad"}


@dataclass(frozen=True, repr=False)
class TestResult:
    """The comparison of a test.

    Attributes
    ----------
    name : str
    statistic, pvalue : float
    df : int or None
        The degrees of freedom of a chi-squared test.
    simulated : ndarray or None
        The statistic of each simulation of a Monte Carlo test; NaN where one could not be fitted.
    notes : list of str
    envelope : Envelope or None
        For a test by extreme rank length, the 95% envelope from the same simulations.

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
    envelope: Envelope | None = None

    def to_frame(self) -> pd.DataFrame:
        size = None if self.simulated is None else len(self.simulated)
        row = {"statistic": self.statistic, "df": self.df, "simulations": size, "pvalue": self.pvalue}
        return pd.DataFrame({name: [value] for name, value in row.items() if value is not None}, [self.name])

    def __repr__(self) -> str:
        basis = f"df = {self.df}" if self.simulated is None else f"{len(self.simulated)} simulations"
        basis = "" if self.df is None and self.simulated is None else f" ({basis})"
        return "\n".join(
            [f"<{self.name}: statistic = {self.statistic:.4g}, p = {self.pvalue:.4g}{basis}>", *self.notes]
        )


@dataclass(frozen=True)
class Experiment:
    """A pattern, the model that was fitted to it, and the curves on which they are to be compared.

    With `refitted`, the p-value is adjusted for the fitting.
    """

    data: Data
    simulate: Simulator
    curves: Curves
    size: int
    refitted: Refitted | None = None

    def values(
        self, seeds: list[np.random.Generator], n_jobs: int | None, label: str | None
    ) -> tuple[Array, list[Settled]]:
        """The data's curves and then each simulation's, as rows; and how each simulation's chains went."""
        observed = self.curves(self.data)
        task = functools.partial(_simulated_values, self.simulate, self.curves)
        simulated, settled = zip(*parallel_map(task, seeds, n_jobs, label))
        return np.vstack([observed, *simulated]), list(settled)


def _simulated_values(simulate: Simulator, curves: Curves, rng: np.random.Generator) -> tuple[Array, Settled]:
    pattern, settled = simulate(rng)
    return curves.following(pattern, rng)(pattern), settled


class _Verdict(NamedTuple):
    """How a plain test came out. The smaller of two, as tuples, speaks more strongly against its model."""

    pvalue: float
    closeness: float

    @classmethod
    def of(cls, ordering: Ordering) -> _Verdict:
        return cls(ordering.pvalue, -ordering.distance)


@dataclass(frozen=True)
class _Comparison:
    """The ordered curves and, for an adjusted test, the sorted verdicts on patterns for which the model is true."""

    ordering: Ordering
    values: Array
    reference: list[_Verdict] | None
    notes: list[str]

    @property
    def pvalue(self) -> float:
        if self.reference is None:
            return self.ordering.pvalue
        own = _Verdict.of(self.ordering)
        return (1 + sum(verdict <= own for verdict in self.reference)) / (1 + len(self.reference))

    def cut(self, alpha: float, tails: int) -> tuple[int, float]:
        """How many patterns a band leaves out, and its level: 1 - alpha, or the nearest that the simulations allow."""
        patterns = len(self.values)
        total = patterns if self.reference is None else 1 + len(self.reference)
        rejected = tails * max(1, math.floor(alpha / tails * total + 1e-9))
        if self.reference is None:
            return rejected, 1 - rejected / total
        # The plain test must reach the critical verdict. If their p-values tie, the band follows the tie's outcome.
        critical, own = self.reference[rejected - 1], _Verdict.of(self.ordering)
        spared = own.pvalue == critical.pvalue and own >= critical
        return min(round(critical.pvalue * patterns) - spared, patterns - 1), 1 - rejected / total


def _run(experiment: Experiment, order: type[Ordering], rng: Seed, n_jobs: int | None) -> _Comparison:
    size = experiment.size
    seeds = streams(rng, size if experiment.refitted is None else 2 * size)
    experiment = replace(
        experiment, curves=experiment.curves.repeated(size if experiment.refitted is None else size**2)
    )
    values, settled = experiment.values(seeds[:size], n_jobs, "simulating")
    ordering, reference, notes = order(values, experiment.curves), None, []
    if unknown := int(np.sum(~ordering.known)):
        notes.append(f"{unknown} of {ordering.known.size} distances are left out: some pattern has no value there.")
    if experiment.refitted is not None:
        found = parallel_map(functools.partial(_second_stage, experiment, order), seeds[size:], n_jobs, "adjusting")
        reference = sorted(verdict for verdict, _ in found if isinstance(verdict, _Verdict))
        settled = settled + [each for _, own in found for each in own]
        notes.append(f"Adjusted for the fitting, by {len(reference)} refits. Unadjusted, p = {ordering.pvalue:.4g}.")
        if failures := [cause for cause, _ in found if isinstance(cause, str)]:
            message = (
                f"{len(failures)} of {size} simulations could not be refitted and tested. The first: {failures[0]}"
            )
            if not reference:
                raise FitError(message)
            notes.append(warn(message, ConvergenceWarning))
    if unsettled := warn_unsettled(settled):
        notes.append(unsettled)
    return _Comparison(ordering, values, reference, notes)


def _second_stage(
    experiment: Experiment, order: type[Ordering], rng: np.random.Generator
) -> tuple[_Verdict | str, list[Settled]]:
    """Treat a new simulation just as the data were treated: fit the model to it, and test that fit.

    This is the balanced independent two-stage test of Baddeley, Hardegen, Lawrence, Milne, Nair and Rakshit (2017).
    They break ties between p-values at random. Breaking them by distance keeps the level, and finds a gross misfit
    every time.
    """
    assert experiment.refitted is not None
    pattern, settled = experiment.simulate(rng)
    try:
        simulate, curves = experiment.refitted(pattern, rng), experiment.curves.following(pattern, rng, fully=True)
        own = replace(experiment, data=pattern, simulate=simulate, curves=curves)
        values, others = own.values(streams(rng, experiment.size), 1, None)
        return _Verdict.of(order(values, curves)), [settled, *map(in_brief, others)]
    except ValueError as error:  # the fit failed, or gave a process that does not exist
        return str(error), [settled]


def goodness_of_fit(experiment: Experiment, statistic: str, rng: Seed, n_jobs: int | None) -> TestResult:
    statistic = checks.one_of("statistic", _STATISTIC_ALIASES.get(statistic, statistic), STATISTICS)
    checks.whole("size", experiment.size)
    if statistic == "cvm" and any(len(curve.r) < 2 and curve.own is None for curve in experiment.curves.curves):
        raise ValueError("The Cramér-von Mises statistic integrates over r, so it needs two distances at least.")
    comparison = _run(experiment, STATISTICS[statistic], rng, n_jobs)
    values, band, notes = comparison.ordering.statistics, None, comparison.notes
    if statistic == "rank":
        band = _envelope_of(comparison, "rank", 0.05)
        notes = [*band.departures(), *notes]
    name = f"{comparison.ordering.title} test of {experiment.curves.describe()}"
    return TestResult(name, float(values[0]), comparison.pvalue, simulated=values[1:], notes=notes, envelope=band)


def envelope(experiment: Experiment, kind: str, alpha: float, rng: Seed, n_jobs: int | None) -> Envelope:
    checks.fraction("alpha", alpha)
    checks.whole("size", experiment.size, 2)
    if checks.one_of("kind", kind, KINDS) == "pointwise" and experiment.refitted is not None:
        raise ValueError("adjust corrects the level of a test, and a pointwise envelope is none. Use kind='rank'.")
    return _envelope_of(_run(experiment, KINDS[kind], rng, n_jobs), kind, alpha)


def _envelope_of(comparison: _Comparison, kind: str, alpha: float) -> Envelope:
    ordering, pointwise = comparison.ordering, kind == "pointwise"
    assert isinstance(ordering, Banded)
    extreme, level = comparison.cut(alpha, tails=2 if pointwise else 1)
    mean = ordering.values[1:].mean(axis=0) if pointwise else ordering.mean
    mean, lower, upper = (np.where(ordering.known, each, np.nan) for each in (mean, *ordering.band(extreme)))
    curves = ordering.curves
    return Envelope(
        curves.labels().assign(observed=comparison.values[0], mean=mean, lower=lower, upper=upper),
        " and ".join(curves.names),
        kind,
        level,
        len(comparison.values) - 1,
        None if pointwise else comparison.pvalue,
        curves.intensity is not None,
        comparison.notes,
    )
