"""A damped Newton iteration for a concave function, with bounds and a quadratic penalty."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.parallel import progress
from gibbsglm.estimation.steps import damped_step

MAX_ITERATIONS = 200
_SKETCHES, _ON_A_SKETCH = 6, 40  # at most: sketches, and iterations on each
_SETTLED = 0.1  # after a sketch that gains less than this, exact steps finish as soon
_LEAP = 32.0  # steps taken at once along a ridge, on which one step divides what is left to gain by e


class Concave(Protocol):
    def value(self, b: Array) -> float: ...

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        """The score and the information."""


class Impatient(Concave, Protocol):
    def value_above(self, b: Array, floor: float) -> float:
        """The value; or any number below the `floor`, as soon as the value is sure to be."""


class Sketchable(Concave, Protocol):
    def sketch(self, b: Array) -> Concave | None:
        """A far cheaper function with just the same score at `b`, and about the same shape; or None if none pays."""


class Stalled(Exception):
    """The iteration did not settle. `direction` is where it was still heading."""

    def __init__(self, direction: Array) -> None:
        self.direction = direction


def maximise(
    function: Concave,
    start: Array,
    lower: Array,
    upper: Array,
    penalty: Array,
    barrier: Array,
    flat: float = 0.0,
    longest: float = np.inf,
    label: str | None = None,
) -> tuple[Array, Array, Array]:
    """The maximiser of ``function - b' penalty b / 2``, with the unpenalised score and information there.

    A `barrier` coefficient multiplies values without bound, as a soft core's does. It is kept positive, by never
    letting it fall more than tenfold at once: at 0 the iteration would need hundreds of steps to come back.

    By default a direction without curvature raises `Stalled`. If `flat` is given, the iteration follows a ridge until
    its curvature is below that, and stops there; `flat_directions` then tells which they were.

    No coefficient moves by more than `longest` at first. That limit grows as long steps prove their worth. `label`
    names a progress bar.

    The function saves time if it is also `Impatient` or `Sketchable`. Neither changes the result.
    """
    climb = Climb(function, lower, upper, penalty, barrier, flat)
    b, step, value, last_gain, limit = start, np.zeros(len(start)), climb.value(start), np.inf, longest
    if hasattr(function, "sketch") and not barrier.any():
        b, value = _by_sketches(cast(Sketchable, function), climb, b, value, longest)
    for _ in _iterations(label):
        score, information = function.derivatives(b)
        try:
            step, gain = climb.step(b, score, information, limit)
        except np.linalg.LinAlgError:
            raise Stalled(step) from None
        unit, noise = np.where(barrier, 1 + b, 1), climb.noise(b, value)
        is_short = np.all(np.abs(step) <= 1e-5 * (1 + np.abs(b)))
        if gain < noise and (is_short or gain < flat * np.sum((step / unit) ** 2)):  # one more step leaves its square
            b = np.clip(b + step, lower, upper)
            if not flat:
                _require_curvature(_eased(information, penalty), (lower < b) & (b < upper), unit)
            return b, score - information @ step, information

        on_ridge = flat and not barrier.any() and 0.2 * last_gain < gain < min(0.6 * last_gain, 0.1)
        b, value, length = climb.along(b, value, step, gain, _LEAP if on_ridge else 1)
        last_gain, limit = gain if length == 1 else np.inf, _next_limit(limit, longest, step, length)
    raise Stalled(step)


@dataclass(frozen=True)
class Climb:
    """The parts of an iteration. The fields are the arguments of `maximise`."""

    function: Concave
    lower: Array
    upper: Array
    penalty: Array
    barrier: Array
    flat: float

    def value(self, b: Array, floor: float = -np.inf) -> float:
        """With the penalty. It need not be exact if it is below the `floor`."""
        cost = b @ self.penalty @ b / 2
        if floor > -np.inf and hasattr(self.function, "value_above"):
            return cast(Impatient, self.function).value_above(b, floor + cost) - cost
        return self.function.value(b) - cost

    def noise(self, b: Array, value: float) -> float:
        """A change in the value that may be only rounding."""
        return float(1e-12 * (1e3 + abs(value) + np.abs(b) @ np.abs(self.penalty) @ np.abs(b)))

    def step(self, b: Array, score: Array, information: Array, limit: float) -> tuple[Array, float]:
        """Newton's, and what it would gain if the slope kept up."""
        slope, curvature, low = score - self.penalty @ b, information + self.penalty, self.lower - b
        if self.barrier.any():
            low = np.where(self.barrier, np.maximum(low, -0.9 * b), low)
        if self.flat:
            curvature[np.diag_indices(len(b))] += self.flat / 100 / np.where(self.barrier, 1 + b, 1) ** 2
        step = damped_step(curvature, slope, low, self.upper - b, limit)
        return step, float(slope @ step)

    def along(self, b: Array, value: float, step: Array, gain: float, length: float) -> tuple[Array, float, float]:
        """Halve the `length` of a step until it gains enough. Gives the place, its value and that length."""
        noise = self.noise(b, value)
        while length > 2**-60:
            trial = np.clip(b + length * step, self.lower, self.upper)
            floor = value + (0.9 if length > 1 else 1e-4 * length) * gain - noise
            if (reached := self.value(trial, floor)) >= floor:
                return trial, reached, length
            length /= 2
        raise Stalled(step)


def _next_limit(limit: float, longest: float, step: Array, length: float) -> float:
    return float(max(longest, min(length, 1) * limit, 2 * length * np.abs(step).max(initial=0)))


def _by_sketches(function: Sketchable, climb: Climb, b: Array, value: float, longest: float) -> tuple[Array, float]:
    """A better start, and its value: the top of a sketch, then of one made there. Only true gains are accepted."""
    for _ in range(_SKETCHES):
        if not np.isfinite(value) or (sketch := function.sketch(b)) is None:
            break
        step, before = _near_the_top(replace(climb, function=sketch), b, longest) - b, value
        b, value, length = climb.along(b, value, step, 0, 1)
        if value - before < _SETTLED or length < 1 / 8:
            break
    return b, value


def _near_the_top(climb: Climb, b: Array, longest: float) -> Array:
    """Far from where it was made, a sketch may rise for ever. So this is where least was left to gain."""
    best, least, limit = b, np.inf, longest
    first = value = climb.value(b)
    with contextlib.suppress(Stalled, np.linalg.LinAlgError):
        for _ in range(_ON_A_SKETCH):
            step, gain = climb.step(b, *climb.function.derivatives(b), limit)
            if not gain < 10 * least:
                break
            b, value, length = climb.along(b, value, step, gain, 1)
            best, least = (b, gain) if gain < least else (best, least)
            limit = _next_limit(limit, longest, step, length)
            if gain < 1e-3 * (value - first) + 1e-8:
                break
    return best


def _iterations(label: str | None) -> Iterator[int]:
    with progress(0, label) as bar:
        for iteration in range(MAX_ITERATIONS):
            yield iteration
            bar.update()


def _eased(information: Array, penalty: Array) -> Array:
    """The curvature with a very heavy penalty eased, since its own rounding would pass for a ridge."""
    return information + penalty / max(1, np.abs(penalty).max(initial=0) / (1e6 * (1 + np.trace(information))))


def flat_directions(information: Array, penalty: Array, unit: Array, flat: float) -> Array:
    """Orthonormal columns that span the directions whose curvature, per `unit` of each coefficient, is below `flat`."""
    curvature = _eased(information, penalty) * np.outer(unit, unit)
    if is_above(curvature, flat):
        return np.empty((len(unit), 0))
    sizes, directions = np.linalg.eigh(curvature)
    return directions[:, sizes < flat]


def is_above(matrix: Array, least: float) -> bool:
    """Whether every eigenvalue of a symmetric matrix exceeds `least`."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix - least * np.eye(len(matrix)))).all())
    except np.linalg.LinAlgError:
        return False


def _require_curvature(curvature: Array, free: Array, unit: Array) -> None:
    """Far enough along a ridge that rises for ever, rounding makes the slope 0. The curvature gives that away."""
    own = (curvature * np.outer(unit, unit))[np.ix_(free, free)]
    if is_above(own, max(1e-8, 1e-14 * np.trace(own))):
        return
    sizes, directions = np.linalg.eigh(own)
    if len(sizes) and sizes[0] < max(1e-8, 1e-14 * sizes[-1]):
        direction = np.zeros(len(free))
        direction[free] = directions[:, 0]
        raise Stalled(direction)
