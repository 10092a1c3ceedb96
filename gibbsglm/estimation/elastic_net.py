"""The maximum of a concave function under a grouped elastic net, by proximal Newton steps (Lee, Sun and Saunders 2014).

The penalty on the standardised coefficients z is

    strength * (l1 * sum over groups of sqrt(its size) * |z of the group|  +  (1 - l1) / 2 * |z|^2)

The libraries that solve this want the whole design as one matrix. Here a step needs only the score and the curvature.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.estimation.newton import Concave, Stalled, maximise

_MAX_STEPS, _MAX_INNER = 200, 20_000
_FLAT = 1e-10  # a curvature that counts as none, for each point


@dataclass(frozen=True)
class ElasticNet:
    """What is penalised, and how.

    Attributes
    ----------
    group : ndarray, shaped (coefficients,)
        A number from 0 for each set that is kept or dropped together; -1 for a coefficient that is not penalised.
    spread : ndarray, shaped (coefficients,)
        The standard deviation of each penalised column, so that z is `spread` times the coefficient. Where it is 0 the
        coefficient stays 0.
    lower, upper : ndarray, shaped (coefficients,)
        Bounds, with 0 between them.
    count : float
        The number of points.
    """

    group: Array
    spread: Array
    lower: Array
    upper: Array
    l1: float
    count: float

    @cached_property
    def free(self) -> Array:
        return np.flatnonzero(self.group < 0)

    @cached_property
    def penalised(self) -> Array:
        return np.flatnonzero((self.group >= 0) & (self.spread > 0))

    @cached_property
    def sets(self) -> _Sets:
        own, spread = self.penalised, self.spread[self.penalised]
        return _Sets(self.group[own], self.lower[own] * spread, self.upper[own] * spread)

    def standardised(self, b: Array) -> Array:
        return (b * self.spread)[self.penalised]

    def cost(self, b: Array) -> float:
        """The penalty at a strength of 1."""
        z = self.standardised(b)
        return float(self.l1 * self.sets.weights @ self.sets.norms(z) + (1 - self.l1) / 2 * z @ z)

    def entry_strength(self, score: Array) -> float:
        """The least strength at which a lasso keeps nothing, from the score at the `null_fit`."""
        return float(self.sets.pulls(score[self.penalised] / self.spread[self.penalised]).max(initial=0))


@dataclass(frozen=True)
class _Sets:
    """The group and the bounds of each of some standardised coefficients."""

    group: Array
    lower: Array
    upper: Array

    @cached_property
    def weights(self) -> Array:
        return np.sqrt(np.bincount(self.group))

    def norms(self, z: Array) -> Array:
        return np.sqrt(np.bincount(self.group, z * z))

    def allowed(self, z: Array) -> Array:
        """Without the entries that point out of bounds from 0."""
        return np.where(((z > 0) & (self.upper <= 0)) | ((z < 0) & (self.lower >= 0)), 0, z)

    def pulls(self, slope: Array) -> Array:
        """For each group, the strength that it takes to hold it at 0 against a slope."""
        return self.norms(self.allowed(slope)) / np.maximum(self.weights, 1)

    def shrunk(self, z: Array, by: Array) -> Array:
        """Each group moved toward 0 by its own distance, and stopped there."""
        z = self.allowed(z)
        kept = np.maximum(1 - by * self.weights / np.maximum(self.norms(z), 1e-300), 0)
        return np.clip(z * kept[self.group], self.lower, self.upper)

    def take(self, chosen: Array) -> _Sets:
        return _Sets(self.group[chosen], self.lower[chosen], self.upper[chosen])


@dataclass(frozen=True)
class _OnlyFree:
    """A function of the unpenalised coefficients, with the others at 0."""

    function: Concave
    free: Array
    size: int

    def whole(self, b: Array) -> Array:
        return np.bincount(self.free, b, self.size).astype(float)

    def value(self, b: Array) -> float:
        return self.function.value(self.whole(b))

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        score, information = self.function.derivatives(self.whole(b))
        return score[self.free], information[np.ix_(self.free, self.free)]


def null_fit(function: Concave, start: Array, free: Array, count: float) -> Array:
    """The maximum over the `free` coefficients alone. One of an absent type runs off as far as it matters."""
    part, size = _OnlyFree(function, free, len(start)), len(free)
    everywhere, no_barrier = np.full(size, np.inf), np.zeros(size, bool)
    try:
        b, _, _ = maximise(
            part, start[free], -everywhere, everywhere, np.zeros((size, size)), no_barrier, _FLAT * count
        )
    except Stalled:
        raise ConvergenceError("The fit of the intercepts did not converge. Simplify the trend.") from None
    return part.whole(b)


def spreads(information: Array, free: Array, count: float) -> Array:
    """Each column's standard deviation under the fitted intensity, once the unpenalised ones are regressed out."""
    explained = np.sum(information[free] * _regression_on(information, free, information[free], count), axis=0)
    variance = np.diag(information) - explained
    return np.sqrt(np.where(variance > 1e-11 * np.diag(information) + 1e-26 * count, variance, 0) / count)


def centring(information: Array, free: Array, columns: Array, count: float) -> Array | None:
    """A change of basis that takes from some columns what the free ones explain, if that is nearly all of any.

    A coordinate in UTM is such a column. Its sum of squares would leave no digits for its spread.
    """
    fits = _regression_on(information, free, information[np.ix_(free, columns)], count)
    explained = np.sum(information[np.ix_(free, columns)] * fits, axis=0)
    far = explained > 0.999 * np.diag(information)[columns]
    if not far.any():
        return None
    change, fits = np.eye(len(information)), fits[:, far]
    change[np.ix_(free, columns[far])] = np.where(np.abs(fits) > 1e-4 * np.abs(fits).max(axis=0), -fits, 0)
    return change


def _regression_on(information: Array, free: Array, targets: Array, count: float) -> Array:
    curvature = information[np.ix_(free, free)] + _FLAT * count / 1e4 * np.eye(len(free))
    return np.linalg.solve(curvature, targets)


def maximise_penalised(function: Concave, net: ElasticNet, strength: float, start: Array, tolerance: float) -> Array:
    """The maximiser of ``function - strength * net.cost``, to within about `tolerance` in that value."""

    def penalised(b: Array) -> float:
        return function.value(b) - strength * net.cost(b)

    b, value = start, penalised(start)
    for _ in range(_MAX_STEPS):
        score, information = function.derivatives(b)
        step = proximal_step(net, strength, b, score, information, tolerance)
        gain = score @ step - strength * (net.cost(b + step) - net.cost(b))
        rounding = 1e-13 * abs(value)
        for length in 0.5 ** np.arange(50):
            if (reached := penalised(b + length * step)) >= value + 1e-4 * length * gain - rounding:
                break
        b, value = b + length * step, reached
        if length == 1 and gain < np.sqrt(tolerance) + rounding:  # a whole step leaves about its square
            return b
    raise ConvergenceError("The penalised fit did not converge. Use a larger alpha, or a simpler model.")


def proximal_step(
    net: ElasticNet, strength: float, b: Array, score: Array, information: Array, tolerance: float
) -> Array:
    """The step to the penalised maximum of the quadratic approximation. The free coefficients follow the others."""
    free, z, spread = net.free, net.standardised(b), net.spread[net.penalised]
    across = information[np.ix_(free, net.penalised)]
    solved = _regression_on(information, free, np.column_stack([score[free], across]), net.count)
    slope = (score[net.penalised] - across.T @ solved[:, 0]) / spread - strength * (1 - net.l1) * z

    # Only groups that are in the model, or are pulled hard enough to enter it, take part in this step.
    sets = net.sets
    working = np.flatnonzero(((sets.norms(z) > 0) | (sets.pulls(slope) > strength * net.l1))[sets.group])
    chosen = net.penalised[working]
    curvature = information[np.ix_(chosen, chosen)] - across[:, working].T @ solved[:, 1 + working]
    curvature = curvature / np.outer(spread[working], spread[working]) + strength * (1 - net.l1) * np.eye(len(chosen))
    reached = _sparse_quadratic(curvature, slope[working], z[working], sets.take(working), strength * net.l1, tolerance)

    step = np.zeros(len(b))
    step[chosen] = reached / spread[working] - b[chosen]
    step[free] = solved[:, 0] - solved[:, 1 + working] @ step[chosen]
    return step


def _sparse_quadratic(
    curvature: Array, slope: Array, start: Array, sets: _Sets, strength: float, tolerance: float
) -> Array:
    """A group lasso on the quadratic with this slope at `start`: accelerated proximal gradient, with restarts."""
    if len(start) == 0:
        return start
    # Each group's step is sized by its own curvature. The row sums bound what the others can add to that.
    stiffness = np.full(len(sets.weights), 1e-12 * np.diag(curvature).max())
    root = np.sqrt(np.maximum(np.diag(curvature), stiffness[0]))
    np.maximum.at(stiffness, sets.group, root * (np.abs(curvature) @ (1 / root)))
    z, ahead, pace = start, start, 1.0
    for _ in range(_MAX_INNER):
        uphill = slope - curvature @ (ahead - start)
        new = sets.shrunk(ahead + uphill / stiffness[sets.group], strength / stiffness)
        move = (new - ahead) * stiffness[sets.group]
        if move @ (new - ahead) < 1e-7 * tolerance:
            return new
        next_pace = (1 + np.sqrt(1 + 4 * pace**2)) / 2
        if move @ (new - z) < 0:  # the momentum now works against the slope
            pace = next_pace = 1.0
        z, ahead, pace = new, new + (pace - 1) / next_pace * (new - z), next_pace
    return z
