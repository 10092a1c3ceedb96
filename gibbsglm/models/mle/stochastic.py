"""Maximum likelihood by simulation (Mateu and Montes 2000), and the Monte Carlo likelihood itself."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.estimation.batch_means import mean_covariance
from gibbsglm.estimation.steps import bounded_step
from gibbsglm.geometry.windows import Window, ball_volume
from gibbsglm.models.mle.families import Family, ObservedPairs, Start
from gibbsglm.simulation.canonical import Ensemble
from gibbsglm.terms.curve import Curve

STOCHASTIC = ("newton-raphson", "robbins-monro")
_ROUNDS = 60
_UPDATES = 40  # of Robbins and Monro's recursion


class Likelihood(NamedTuple):
    """A log likelihood, and its Monte Carlo standard error (0 for an approximation that does not simulate)."""

    value: float
    mc_error: float = 0.0


@dataclass(frozen=True)
class Maximum:
    """An estimate with its information and the covariance of its Monte Carlo error; NaN for a parameter at a bound."""

    values: Array
    scale: Array
    information: Array
    mc_cov: Array
    rivals: tuple[Array, ...] = ()  # lower local maxima
    steady: bool = True  # whether the patterns simulated at the estimate resemble the data


def path_sampling(curve: Curve, ensemble: Ensemble, size: int, nodes: int = 10) -> Likelihood:
    """The log of Z / |V|^N, by integrating its derivative along interactions 1 + t f from t = 0 to 1.

    On this path a hard core is soft until the very end, so the integrand stays finite.
    """
    total = variance = 0.0
    for node, weight in zip(*np.polynomial.legendre.leggauss(nodes)):
        share = (node + 1) / 2

        def slope(distance: Array, share: float = share) -> Array:
            mayer = np.expm1(np.minimum(curve.baseline(distance), 700))
            return mayer / (1 + share * mayer)

        slopes = ensemble.sample(Curve(curve.parts, curve.radii, share), size).totals(slope)
        total += weight / 2 * slopes.mean()
        variance += (weight / 2) ** 2 * mean_covariance(slopes)[0, 0]
    return Likelihood(total, math.sqrt(variance))


def harmonic_mean(curve: Curve, ensemble: Ensemble, size: int) -> Likelihood:
    """The log of Z / |V|^N by Ogata and Tanemura's (6), whose variance can be infinite."""
    _, weight, mayer = curve.mayer(ensemble.setting.window.dim)
    if weight @ (mayer == -1) > 1e-6 * (weight @ np.abs(mayer)):
        raise ValueError("The harmonic mean never visits a hard core, and so misses it altogether. Use method='path'.")
    energies = -ensemble.sample(curve, size).totals(curve.baseline)
    ratios = np.exp(energies - energies.max())
    error = math.sqrt(mean_covariance(ratios)[0, 0]) / ratios.mean()
    return Likelihood(-energies.max() - math.log(ratios.mean()), error)


def heap_bound(curve: Curve, count: int, window: Window) -> float:
    """A lower bound on the log of Z / |V|^N, from the patterns that have every point in one small ball."""
    if not curve.range:
        return -math.inf
    widths = np.linspace(0, min(curve.range, window.sides.min() / 2), 257)[1:]
    weakest = np.minimum.accumulate(np.minimum(curve.baseline(widths), curve.baseline(widths[:1] * 1e-6)))
    room = np.log(ball_volume(widths / 2, window.dim) / window.area)
    return float(np.max((count - 1) * (room + count / 2 * weakest)))


class _Scoring:
    """Fisher scoring with simulated moments, in steps measured by the parameters' scales."""

    def __init__(self, family: Family, observed: ObservedPairs, ensemble: Ensemble, start: Start) -> None:
        self.family, self.observed, self.ensemble = family, observed, ensemble
        self.values, self.scale, self.free = start.values.copy(), start.scale, np.isfinite(start.values)

    def scores(self, size: int, settle: bool = True) -> Array:
        """The data's statistic less each simulated pattern's."""
        curve = self.family.at(self.values)

        def slopes(distance: Array) -> Array:
            return (self.family.slopes(self.values, self.scale, distance) * self.scale)[:, self.free]

        distance, weights = self.observed.distances(curve)
        return weights @ slopes(distance) - self.ensemble.sample(curve, size, settle).totals(slopes)

    def step(self, score: Array, information: Array) -> Array:
        """The Newton step within the bounds, and within a region that the moments can speak for."""
        family, free = self.family, self.free
        values, scale = self.values[free], self.scale[free]
        reach = np.where(family.positive[free], 0.4 * values / scale, 1 + 0.5 * np.abs(values) / scale)
        low = np.maximum((family.lower[free] - values) / scale, -reach)
        high = np.minimum((family.upper[free] - values) / scale, reach)
        step = bounded_step(information + 1e-6 * np.eye(len(score)), score, low, high)
        return step * min(1, 8 / math.sqrt(step @ information @ step + 1e-300))

    def move(self, step: Array) -> None:
        self.values[self.free] += step * self.scale[self.free]
        for limit in (self.family.lower, self.family.upper):
            with np.errstate(invalid="ignore"):
                self.values = np.where(np.abs(self.values - limit) < 1e-12 * self.scale, limit, self.values)
        self.values = np.clip(self.values, self.family.lower, self.family.upper)

    def approach(self, size: int, near: float) -> Array:
        """Step until a step is shorter than `near` standard errors, halving on each turn. Returns the information."""
        gain, last = 1.0, np.zeros(int(self.free.sum()))
        for _ in range(_ROUNDS):
            scores = self.scores(size)
            information = np.atleast_2d(np.cov(scores, rowvar=False))
            step = self.step(scores.mean(axis=0), information)
            gain = gain / 2 if last @ scores.mean(axis=0) < 0 else min(1.2 * gain, 1)
            if abs(step @ scores.mean(axis=0)) < near**2:
                self.move(step)
                return information
            self.move(last := gain * step)
        raise ConvergenceError(
            "The Monte Carlo iteration did not converge. With strong attraction the pattern jumps between scattered "
            "and clumped, and the chain cannot follow. Raise size=, or use a hard core or a shorter radius."
        )


def maximise(
    method: str, family: Family, observed: ObservedPairs, ensemble: Ensemble, start: Start, size: int
) -> Maximum:
    information, mc_cov = np.full((2, len(family), len(family)), np.nan)
    scoring = _Scoring(family, observed, ensemble, start)
    if not scoring.free.any():
        return Maximum(start.values, start.scale, information, mc_cov)
    noise = math.sqrt(8 * scoring.free.sum() / size)
    if method == "newton-raphson":
        scoring.approach(max(size // 4, 20), 0.3 + 2 * noise)
        ensemble.settled = True  # only the chains behind the estimate count
    else:
        gain = scoring.approach(max(size // 4, 20), 1 + 2 * noise)  # the best B is one over the information
        ensemble.settled = True
        for k in range(1, _UPDATES + 1):
            scoring.move(scoring.step(scoring.scores(max(size // _UPDATES, 1), settle=False).mean(axis=0), gain) / k)
    scores = scoring.scores(size)
    found, mean_error = np.atleast_2d(np.cov(scores, rowvar=False)), mean_covariance(scores)
    last = scoring.step(scores.mean(axis=0), found)
    steady = bool(abs(last @ scores.mean(axis=0)) < (1.5 + 4 * noise) ** 2)
    if steady and method == "newton-raphson":
        scoring.move(last)

    inside = (family.lower < scoring.values) & (scoring.values < family.upper)
    own, whole = np.ix_(inside[scoring.free], inside[scoring.free]), np.ix_(inside, inside)
    scales, inverse = np.outer(start.scale[inside], start.scale[inside]), np.linalg.pinv(found[own])
    information[whole], mc_cov[whole] = found[own] / scales, inverse @ mean_error[own] @ inverse * scales
    return Maximum(scoring.values, start.scale, information, mc_cov, steady=steady)
