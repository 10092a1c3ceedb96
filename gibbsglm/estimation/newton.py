"""A damped Newton iteration for Poisson and logistic regressions, with bounds and a quadratic penalty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array, blocks

MAX_ITERATIONS = 100
_ROWS_AT_ONCE = 2**15


class Stalled(Exception):
    """The iteration did not settle. `direction` is where it was still heading."""

    def __init__(self, direction: Array) -> None:
        self.direction = direction


@dataclass(frozen=True)
class Regression:
    """The concave function ``total @ b - sum(cumulant(offset + exog @ b))``.

    The cumulant is exp, or ``trials * log(1 + exp)`` when there are `trials`.
    """

    exog: Array
    offset: Array
    total: Array
    trials: Array | None = None

    def value(self, b: Array) -> float:
        eta = self.exog @ b + self.offset
        with np.errstate(over="ignore"):
            cumulant = np.exp(eta, out=eta).sum() if self.trials is None else self.trials @ np.logaddexp(0, eta)
        return float(self.total @ b - cumulant)

    def moments(self, b: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        """The mean and the variance of each row's response."""
        eta = self.exog[rows] @ b + self.offset[rows]
        if self.trials is None:
            return (mean := np.exp(eta, out=eta)), mean
        chance = np.exp(eta - np.logaddexp(0, eta))
        return self.trials[rows] * chance, self.trials[rows] * chance * (1 - chance)

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        """The score and the information."""
        score, information = self.total.copy(), np.zeros((len(b), len(b)))
        for rows in blocks(len(self.offset), _ROWS_AT_ONCE):
            mean, variance = self.moments(b, rows)
            columns = self.exog[rows].T
            score -= columns @ mean
            information += (columns * variance) @ columns.T
        return score, information


def maximise(
    regression: Regression, start: Array, lower: Array, upper: Array, penalty: Array, barrier: Array
) -> tuple[Array, Array, Array]:
    """The maximiser of ``regression - b' penalty b / 2``, with the unpenalised score and information there.

    A `barrier` coefficient multiplies values without bound, as a soft core's does. It is kept positive, by never
    letting it fall more than tenfold at once: at 0 the iteration would need hundreds of steps to come back.
    """
    b, step = start, np.zeros(len(start))
    value = regression.value(b) - b @ penalty @ b / 2
    for _ in range(MAX_ITERATIONS):
        score, information = regression.derivatives(b)
        slope = score - penalty @ b
        low, high = np.where(barrier, np.maximum(lower - b, -0.9 * b), lower - b), upper - b
        try:
            step = bounded_step(information + penalty, slope, low, high)
        except np.linalg.LinAlgError:
            raise Stalled(step) from None
        gain = slope @ step
        noise = 1e-14 * (1e3 + abs(value) + np.abs(b) @ np.abs(penalty) @ np.abs(b))
        if gain < 100 * noise and np.all(np.abs(step) <= 1e-5 * (1 + np.abs(b))):  # one more step leaves its square
            b = np.clip(b + step, lower, upper)
            eased = penalty / max(1, np.abs(penalty).max(initial=0) / (1e6 * (1 + np.trace(information))))
            _require_curvature(information + eased, (lower < b) & (b < upper), np.where(barrier, 1 + b, 1))
            return b, score - information @ step, information
        for length in 0.5 ** np.arange(60):
            trial = np.clip(b + length * step, lower, upper)
            reached = regression.value(trial) - trial @ penalty @ trial / 2
            if reached >= value + 1e-4 * length * gain - 100 * noise:
                break
        else:
            raise Stalled(step)
        b, value = trial, reached
    raise Stalled(step)


def _require_curvature(curvature: Array, free: Array, unit: Array) -> None:
    """Far enough along a ridge that rises for ever, rounding makes the slope 0. The curvature gives that away.

    A very heavy penalty must be eased first, or its own rounding would pass for such a ridge.
    """
    sizes, directions = np.linalg.eigh((curvature * np.outer(unit, unit))[np.ix_(free, free)])
    if len(sizes) and sizes[0] < max(1e-8, 1e-14 * sizes[-1]):
        direction = np.zeros(len(free))
        direction[free] = directions[:, 0]
        raise Stalled(direction)


def bounded_step(curvature: Array, slope: Array, low: Array, high: Array) -> Array:
    """The maximiser of a quadratic within a box."""
    if not (np.all(np.diag(curvature) > 0) and np.isfinite(curvature).all()):
        raise np.linalg.LinAlgError
    scale = np.sqrt(np.diag(curvature))
    root = np.linalg.cholesky(curvature / np.outer(scale, scale))
    target = np.linalg.solve(root, slope / scale)
    step = np.linalg.solve(root.T, target) / scale
    if np.all((low <= step) & (step <= high)):
        return step
    from scipy.optimize import lsq_linear

    found = lsq_linear(root.T, target, (low * scale, high * scale), method="bvls", tol=1e-14)
    return np.select([found.active_mask < 0, found.active_mask > 0], [low, high], found.x / scale)
