"""What clustering does to a trend that was fitted as if the points were Poisson (Waagepetersen 2007).

With z the trend's columns, lambda the intensity and g the pair correlation, the score has the variance H + M:

    H = integral of z(u) z(u)' lambda(u) du
    M = double integral of z(u) z(v)' lambda(u) lambda(v) (g(|u - v|) - 1) du dv

so the estimate's covariance is the Poisson fit's plus H⁻¹ M H⁻¹. M takes one convolution for each column.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.contrasts import precise_root
from gibbsglm.models.kppm.lags import RingSums
from gibbsglm.models.kppm.layers import Layer

Excess = Callable[[Array], Array]  # g - 1, by distance


class Effects(NamedTuple):
    """What some clustering does to each layer: its part of M, in its own modes; and the pairs absorbed in each ring."""

    moments: list[Array]
    absorbed: Array | None


class TrendErrors:
    """The trend's estimate as a linear function of the layers' residuals.

    All is done in directions in which H, with any penalty, is the identity, so raw map coordinates lose no precision.

    Parameters
    ----------
    penalty : ndarray, shaped (coefficients, coefficients)
    known : ndarray
        Which coefficients are finite.
    """

    def __init__(self, layers: Sequence[Layer], penalty: Array, known: Array) -> None:
        self.layers, self._known = list(layers), known
        rows = [layer.loadings[:, known] for layer in layers]
        sizes, ways = np.linalg.eigh(penalty[np.ix_(known, known)])
        stacked = np.vstack([*rows, (ways * np.sqrt(np.maximum(sizes, 0))).T])
        missed = 1e6 * np.diag(~stacked.any(axis=0))  # a column that is 0 in every cell is held fixed
        orthonormal, triangle = np.linalg.qr(np.vstack([stacked, missed[missed.any(axis=1)]]))
        self._directions = np.split(orthonormal, np.cumsum([len(part) for part in rows]))[:-1]  # each (k, known)
        self._to_coefficients = np.linalg.inv(triangle)

    @property
    def poisson_errors(self) -> Array:
        """The known coefficients' standard errors without clustering, as the grid has them."""
        return np.linalg.norm(self._to_coefficients, axis=1)

    def effects(self, excesses: Sequence[Excess] | None, sums: Sequence[RingSums] | None) -> Effects:
        """Of each layer's excess, or of no clustering. What is absorbed is worked out only if there are `sums`."""
        if excesses is None:
            smoothed = [np.zeros_like(layer.modes) for layer in self.layers]
        else:
            smoothed = [layer.canvas.smoother(layer.modes, excess) for layer, excess in zip(self.layers, excesses)]
        moments = [np.tensordot(layer.modes, part, ((1, 2), (1, 2))) for layer, part in zip(self.layers, smoothed)]
        if sums is None:
            return Effects(moments, None)
        variance = self._joined([np.eye(len(moment)) + moment for moment in moments], range(len(moments)))
        absorbed = [_absorbed(*own, variance) for own in zip(self.layers, self._directions, smoothed, sums)]
        return Effects(moments, np.array(absorbed))

    def added_covariance(self, effects: Effects, layers: Iterable[int]) -> Array:
        """H⁻¹ M H⁻¹, for the part of M that comes from some layers."""
        added, inner = np.zeros((len(self._known),) * 2), self._joined(effects.moments, layers)
        added[np.ix_(self._known, self._known)] = self._to_coefficients @ inner @ self._to_coefficients.T
        return (added + added.T) / 2

    def root_with(self, poisson: Array | None, effects: Effects) -> Array | None:
        """The `precise_root` of the whole covariance, from that of the Poisson fit."""
        basis = np.zeros((len(self._known), len(self._to_coefficients)))
        basis[self._known] = self._to_coefficients
        added = precise_root(basis, lambda: self._joined(effects.moments, range(len(self.layers))))
        return None if poisson is None or added is None else np.hstack([poisson, added])

    def added_complexity(self, effects: Effects) -> float:
        """The trace of H⁻¹ M, which the composite AIC charges for (Choiruddin, Coeurjolly and Waagepetersen 2021)."""
        return float(np.trace(self._joined(effects.moments, range(len(self.layers)))))

    def _joined(self, moments: Sequence[Array], layers: Iterable[int]) -> Array:
        """The sum of some layers' matrices, taken from their own modes to the common directions."""
        parts = (self._directions[k].T @ moments[k] @ self._directions[k] for k in layers)
        return sum(parts, np.zeros_like(self._to_coefficients))


def _absorbed(layer: Layer, directions: Array, smoothed: Array, sums: RingSums, variance: Array) -> Array:
    """By how many pairs in each ring a layer's residuals are expected to fall short of its excess.

    A fitted trend follows the clusters a little, and so hides some of them, as a sample's mean hides some of its
    variance. With F the modes and S the covariance of the counts with the score, the residuals' covariance is lessened
    by F hat S' + S hat F' - F spread F', where `spread` is the covariance of the fitted modes.
    """
    if len(layer.modes) == 0:
        return np.zeros(len(sums.rings))
    hat, spread = directions @ directions.T, directions @ variance @ directions.T
    partners = np.tensordot(2 * hat - spread, layer.modes, 1) + np.tensordot(2 * hat, layer.mass * smoothed, 1)
    products = ((sums.forward(a).conj() * sums.forward(b)).real for a, b in zip(layer.modes, partners))
    return sums(functools.reduce(np.add, products))
