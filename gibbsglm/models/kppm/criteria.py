"""How far a pair correlation is from the pairs that were seen, and the one that is nearest.

Each method is a sum of squares, so one search and one jackknife serve them all.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.models.kppm.lags import Rings
from gibbsglm.models.kppm.pairs import PairTable
from gibbsglm.models.kppm.trend_errors import Excess
from gibbsglm.terms.clusters import Cox

_PEAKS = (1e-6, 1e8)  # the range searched for g(0) - 1
_SCALES = (1e-4, 2.0)  # and for the scale, in radii
_NOMINAL_SCALES = (0.05, 0.25)  # where no clustering shows, any scale would do, and these simulate well
_SCARCE = 0.01  # a ring with this share of the pairs per unit area of the richest one tells nothing


class Criterion(ABC):
    """A sum of squares over the first `count` rings, for the data and for each sample of the jackknife."""

    def __init__(self, term: Cox, table: PairTable, rings: Rings, count: int) -> None:
        self.term = term
        self.rings = Rings(rings.edges[: count + 1], min(rings.near, count))
        self.radius = float(self.rings.edges[-1])
        self.seen, self.expected = table.seen[:, :count], table.expected[:, :count]
        density = self.expected[0] / self.rings.areas
        self.usable = density > _SCARCE * density.max()

    @abstractmethod
    def residuals(self, excess: Array, sample: int | slice = 0) -> Array:
        """Whose squares sum to the criterion, given the mean of g - 1 in each ring."""

    def per_expected(self, pairs: Array) -> Array:
        """Pairs, shaped (samples, rings), as a multiple of those without clustering; 0 where those are too few."""
        pairs = pairs[..., : len(self.rings)]
        expected = self.expected[: len(pairs)]
        return np.divide(pairs, expected, out=np.zeros(expected.shape), where=self.usable & (expected > 0))


class Contrast(Criterion):
    """The integral of the squared gap between the fourth roots of two K functions (Diggle and Gratton 1984).

    `observed` is the data's g - 1 in each ring, shaped (samples, rings), and `absorbed` how much less than the model's
    that is expected to be.
    """

    observed: Array
    absorbed: Array | float = 0.0

    @classmethod
    def of_residuals(cls, term: Cox, table: PairTable, rings: Rings, count: int, absorbed: Array) -> Contrast:
        """K from the points less their trend (Landy and Szalay 1993), so that no pair is divided by an intensity."""
        contrast = cls(term, table, rings, count)
        contrast.observed = contrast.per_expected(table.residual)
        contrast.absorbed = contrast.per_expected(absorbed[None])[0]
        return contrast

    @classmethod
    def of_weighted(cls, term: Cox, table: PairTable, rings: Rings, count: int, ripley: Array | None) -> Contrast:
        """The inhomogeneous K function, from pairs that are divided by the intensity at both ends."""
        contrast = cls(term, table, rings, count)
        correlation = contrast.per_expected(table.seen) * table.mass[0] / table.points[0]
        if ripley is not None:  # Ripley's weights need the whole window, so the jackknife keeps the plainer ones
            correlation += ripley[:count] / contrast.rings.areas / table.points[0] - correlation[0]
        contrast.observed = correlation - 1
        return contrast

    def _root_k(self, excess: Array) -> Array:
        k = np.cumsum(self.rings.areas * (1 + self.usable * excess), axis=-1) / self.radius**2
        return np.sqrt(np.sqrt(np.maximum(k, 0)))

    @functools.cached_property
    def _target(self) -> Array:
        return self._root_k(self.observed)

    @functools.cached_property
    def _weights(self) -> Array:
        """The roots of the weights of the trapezoid rule."""
        widths = np.diff(self.rings.edges) / self.radius
        return np.sqrt((widths + np.append(widths[1:], 0)) / 2)

    def residuals(self, excess: Array, sample: int | slice = 0) -> Array:
        return self._weights * (self._root_k(self.term.left_over(excess, self.absorbed)) - self._target[sample])


class PairLikelihood(Criterion):
    """The deviance of the pairs' distances given their number: Guan's (2006) second-order composite likelihood."""

    def residuals(self, excess: Array, sample: int | slice = 0) -> Array:
        from scipy.special import kl_div

        seen = self.seen[sample] * self.usable
        fitted = self.expected[sample] * self.usable * (1 + excess)
        fitted = fitted * seen.sum(axis=-1, keepdims=True) / np.maximum(fitted.sum(axis=-1, keepdims=True), 1e-300)
        return np.sign(fitted - seen) * np.sqrt(np.maximum(kl_div(seen, np.maximum(fitted, 1e-300)), 0))


@dataclass(frozen=True)
class Clustering:
    """A fitted pair correlation: the logs of the term's weight and scale, and the least value of the criterion.

    Unless the data are clearly `clustered`, the scale is a nominal one. A fit is `at_limit` at an end of the search.
    It is not `settled` if the trend can absorb ever more of it, so that the data set it no bound.
    """

    term: Cox
    logs: Array
    misfit: float = math.nan
    clustered: bool = True
    at_limit: bool = False
    settled: bool = True

    @property
    def excess(self) -> Excess:
        weight, scale = np.exp(self.logs)
        return functools.partial(self.term.excess, weight=weight, scale=scale)

    @property
    def scale(self) -> float:
        return math.exp(self.logs[1])

    def correlation(self, distance: float) -> float:
        """How much of the clustering is left at a distance, from 1 down to 0, were it faint."""
        faint = self.term.weight_for(_PEAKS[0], self.scale)
        return float(self.term.excess(np.array([distance]), faint, self.scale)[0] / _PEAKS[0])

    def moved(self, step: Array) -> Clustering:
        return Clustering(self.term, self.logs + step)


def minimise(criterion: Criterion, clustered: bool, start: Clustering | None = None) -> Clustering:
    """Search over the logs of g(0) - 1 and of the scale in radii, from `start` or else from the best of a grid."""
    from scipy.optimize import least_squares

    term, scales = criterion.term, _SCALES if clustered else _NOMINAL_SCALES

    def residuals(peak: Array | float, radii: float) -> Array:
        scale = radii * criterion.radius
        excess = functools.partial(term.excess, weight=term.weight_for(peak, scale), scale=scale)
        return criterion.residuals(criterion.rings.means(excess))

    if start is None:
        peaks, trials = np.geomspace(1e-2, 1e6, 41), np.geomspace(*scales, 22)[1:-1]
        misfits = np.array([np.sum(residuals(peaks[:, None], radii) ** 2, axis=1) for radii in trials])
        row, column = np.unravel_index(misfits.argmin(), misfits.shape)
        guess = peaks[column], trials[row]
    else:
        guess = start.excess(np.zeros(1))[0], start.scale / criterion.radius
    lower, upper = np.log([_PEAKS, scales]).T
    first = np.clip(np.log(guess), lower + 1e-3, upper - 1e-3)
    size = np.linalg.norm(residuals(*np.exp(first))) or 1.0  # so that the tolerances are relative ones
    found = least_squares(
        lambda x: residuals(*np.exp(x)) / size, first, bounds=(lower, upper), ftol=1e-7, xtol=1e-6, max_nfev=60
    )
    peak, scale = np.exp(found.x) * [1, criterion.radius]
    at_limit = bool(np.any((found.x < lower + 0.01) | (found.x > upper - 0.01)))
    logs = np.log([float(term.weight_for(peak, scale)), scale])
    return Clustering(term, logs, 2 * found.cost * size**2, clustered, at_limit)
