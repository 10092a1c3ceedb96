"""Ways to order curves from the ordinary to the extreme, each with the band that holds the ordinary ones.

Row 0 of the values is the data's, and the other rows are simulations. No ordering treats row 0 in any special way, so
under the model the data are as likely to take one place in it as another.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.inference.curves import Curves


def rank_pvalue(observed: float, simulated: Array) -> float:
    """Ties, and simulations that gave no statistic, count against rejection."""
    return float((1 + np.sum(~(simulated < observed - 1e-9 * abs(observed)))) / (1 + len(simulated)))


def divisions(sizes: Array) -> int:
    """The ways to divide subjects into arms of these sizes. Exchanging two arms of one size makes no new way."""
    return math.factorial(sizes.sum()) // math.prod(map(math.factorial, [*sizes, *np.bincount(sizes)]))


class Ordering(ABC):
    """The curves of several patterns, with `values` of shape (patterns, distances of all the curves).

    Attributes
    ----------
    known : ndarray of bool
        The distances at which every pattern has a value. The others are left out, by giving all patterns 0 there.
    statistics : ndarray
        One for each pattern, larger for a more extreme one.
    """

    title: str

    def __init__(self, values: Array, curves: Curves) -> None:
        self.known, self.curves = np.isfinite(values).all(axis=0), curves
        if not self.known.any():
            raise ValueError(
                f"At no distance is {curves.describe()} defined for the data and all the simulations. "
                "Use shorter distances r, or another correction."
            )
        self.values = values if self.known.all() else np.where(self.known, values, 0)
        self.mean = self.values.mean(axis=0)
        self.statistics = self._measure()

    @abstractmethod
    def _measure(self) -> Array:
        """The statistic of each pattern."""

    @property
    def pvalue(self) -> float:
        return rank_pvalue(self.statistics[0], self.statistics[1:])

    @property
    def distance(self) -> float:
        """How far out the data lie, in variances. Unlike a p-value, it has no ties."""
        variance = self.values.var(axis=0)
        varies = variance > 1e-20 * self.mean**2
        return float(np.sum((self.values[0] - self.mean)[varies] ** 2 / variance[varies]))

    def _units(self, sizes: Array) -> Array:
        """What to divide each curve's deviations by, of shape (patterns, curves), so that all curves count alike."""
        typical = sizes.mean(axis=0)
        return np.where(typical > 0, typical, 1) if len(typical) > 1 else np.ones(1)


class Banded(Ordering):
    @abstractmethod
    def band(self, extreme: int) -> tuple[Array, Array]:
        """Limits that the data leave if they are among this many most extreme patterns."""


class MaximumDeviation(Banded):
    title = "Maximum deviation"

    def _measure(self) -> Array:
        largest = np.column_stack([np.abs(self.values[:, p] - self.mean[p]).max(axis=1) for p in self.curves.pieces])
        self._unit = self._units(largest)
        return (largest / self._unit).max(axis=1)

    def band(self, extreme: int) -> tuple[Array, Array]:
        limit = np.sort(self.statistics[1:])[-extreme] if extreme else self.statistics.max() * (1 + 1e-9)
        width = limit * np.repeat(self._unit, [len(curve.r) for curve in self.curves.curves])
        return self.mean - width, self.mean + width


class Pointwise(MaximumDeviation):
    """A band for each distance by itself, which makes no test."""

    def band(self, extreme: int) -> tuple[Array, Array]:
        lower, upper = np.sort(self.values[1:], axis=0)[[extreme // 2 - 1, -(extreme // 2)]]
        return lower, upper


class CramerVonMises(Ordering):
    title = "Cramér-von Mises"

    def _measure(self) -> Array:
        each = zip(self.curves.pieces, self.curves.curves)
        areas = np.column_stack([_integral((self.values[:, p] - self.mean[p]) ** 2, curve.r) for p, curve in each])
        return (areas / self._units(areas)).sum(axis=1)


def _integral(values: Array, r: Array) -> Array:
    """A user's statistic may be a single number, which stands for itself."""
    return np.asarray(np.trapezoid(values, r)) if len(r) > 1 else values[:, 0]


class ExtremeRankLength(Banded):
    """Myllymäki, Mrkvička, Grabarnik, Seijo and Hahn (2017).

    At each distance the patterns are ranked from both ends. The most extreme pattern is the one that comes first most
    often; between equals, the one that comes second most often; and so on. Ranks have no unit, so curves of any scale
    can be joined. The statistic is the share of patterns that are less extreme.
    """

    title = "Extreme rank length"

    def _measure(self) -> Array:
        from scipy.stats import rankdata

        size = len(self.values)
        ranks = np.empty(self.values.shape, np.int32)  # from the nearer end, in halves since ties share
        for piece in self.curves.pieces:
            values = self.values[:, piece]
            # Values that differ by rounding alone are ties.
            halves = (2 * rankdata(np.round(values / (np.abs(values).max() or 1), 11), axis=0)).astype(int)
            ranks[:, piece] = np.minimum(halves, 2 * (size + 1) - halves)
        # A pattern's ranks, in rising order, are a word; the most extreme pattern comes first in a dictionary.
        ranks.sort(axis=1)
        words = ranks.astype(">u4").view(f"S{ranks[0].nbytes}").ravel()
        return (size - np.searchsorted(np.sort(words), words, "right")) / size

    def band(self, extreme: int) -> tuple[Array, Array]:
        as_extreme = len(self.values) - np.searchsorted(np.sort(self.statistics), self.statistics)
        ordinary = self.values[as_extreme > extreme]
        return ordinary.min(axis=0), ordinary.max(axis=0)
