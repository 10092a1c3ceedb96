"""Likelihoods of sparse patterns, from cluster expansions of the normalising constant."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import FitError
from gibbsglm.models.mle.families import Family, ObservedPairs, Start
from gibbsglm.terms.curve import Curve

SPARSE = {"ogata-tanemura": 0.5, "penttinen": 0.5, "virial": 1.0}  # each with the crowding at which it fails
_SEARCHES = 6

# For hard balls of unit volume, the integrals over a triangle, a ring of four, that with one diagonal, and with both.
# The plane's are Mateu and Montes's, whose triangle is misprinted as half its value.
_GRAPHS = {
    1: (3 / 4, 2 / 3, 7 / 12, 1 / 2),
    2: (1 - 3 * math.sqrt(3) / (4 * math.pi), 1.37886 / 3, 2.18542 / 6, 0.27432),
    3: (15 / 32, 34 / 105, 6347 / 26880, 0.158363),
}


def log_normaliser(method: str, curve: Curve, count: int, area: float, dim: int) -> float:
    """The log of Z / |V|^N, which is 0 without interaction."""
    pairs, second = math.comb(count, 2), curve.cluster_integral(dim) / area
    if method == "ogata-tanemura":
        return pairs * math.log1p(-second) if second < 1 else math.inf
    if method == "penttinen" or not curve.parts:
        return -pairs * second
    third, fourth = higher_clusters(curve, dim)
    return -pairs * second + math.comb(count, 3) * third / area**2 + math.comb(count, 4) * fourth / area**3


def higher_clusters(curve: Curve, dim: int) -> tuple[float, float]:
    """The irreducible integrals over three and four points. The latter is known for a single step alone, else 0."""
    distance, weight, mayer = curve.mayer(dim)
    if np.all(mayer == mayer[0]):
        f, volume, (triangle, ring, crossed, complete) = mayer[0], weight.sum(), _GRAPHS[dim]
        return triangle * f**3 * volume**2, (3 * ring * f**4 + 6 * crossed * f**5 + complete * f**6) * volume**3
    return triangle_integral(distance, weight * mayer, dim), 0.0


def triangle_integral(distance: Array, mass: Array, dim: int) -> float:
    """The integral of f(a) f(b) f(a - b), as that of the cube of f's Fourier transform."""
    from scipy.special import j0

    size = np.cumsum(np.abs(mass))
    if not 0 < size[-1] < np.inf:
        return 0.0 if size[-1] == 0 else math.inf
    step = 0.15 / (np.abs(mass) @ distance / size[-1])
    frequency = step * (np.arange(400) + 0.5)
    matters = np.abs(mass) > 1e-9 * size[-1]
    phase = np.outer(frequency, distance[matters])
    transform = (np.cos, j0, lambda x: np.sin(x) / x)[dim - 1](phase) @ mass[matters]
    shell = (2, 2 * math.pi, 4 * math.pi)[dim - 1] * frequency ** (dim - 1)
    return float(step * shell @ transform**3 / (2 * math.pi) ** dim)


def crowding(curve: Curve, observed: ObservedPairs) -> float:
    """The mean number of points that one interacts with, by strength. The expansions need it to be small."""
    if not curve.parts:
        return 0.0
    _, weight, mayer = curve.mayer(observed.pattern.window.dim)
    return float(weight @ np.abs(mayer).clip(max=1e100) * observed.count / observed.area)


def log_likelihood(method: str, family: Family, observed: ObservedPairs, values: Array) -> float:
    curve = family.at(values)
    with np.errstate(over="ignore", invalid="ignore"):
        total = observed.energy(curve) - log_normaliser(method, curve, observed.count, observed.area, family.dim)
    return float(total) if math.isfinite(total) else -math.inf


def maxima(method: str, family: Family, observed: ObservedPairs) -> list[tuple[Start, Array]]:
    """The local maxima found from several starts, the highest first, each with its observed information.

    The information is NaN for a parameter at a bound.
    """

    def objective(values: Array) -> float:
        return log_likelihood(method, family, observed, values)

    starts = list(family.starts(observed))
    observed.require_possible(family.at(starts[-1].values))
    if method == "virial":  # a truncated series means something only near a simpler approximation's maxima
        starts = [start for start, _ in maxima("penttinen", family, observed)]
    else:  # the best start of each of several ranges
        starts.sort(key=lambda start: -objective(start.values))
        starts = list({start.scale.tobytes(): start for start in reversed(starts)}.values())
        starts = sorted(starts, key=lambda start: -objective(start.values))[:_SEARCHES]
    reached = {round(objective(found.values), 3): found for found in (_climb(objective, family, s) for s in starts)}
    if max(reached) == -math.inf:
        raise FitError(f"The {method} approximation breaks down for these data. Use method='newton-raphson'.")
    return [_polish(objective, family, reached[value]) for value in sorted(reached, reverse=True) if value > -math.inf]


def _climb(objective: Callable[[Array], float], family: Family, start: Start) -> Start:
    from scipy.optimize import minimize

    free = np.isfinite(start.values)
    if not free.any():
        return start
    origin, scale, positive = start.values[free], start.scale[free], family.positive[free]

    def values_at(x: Array) -> Array:
        values = start.values.copy()
        values[free] = np.where(positive, origin * np.exp(x * positive), origin + x * scale)
        for ends, limit in zip(bounds, (family.lower, family.upper)):  # so that a bound is met exactly
            values[free] = np.where(x == ends, limit[free], values[free])
        return np.clip(values, family.lower, family.upper)

    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = [
            np.where(positive, np.log(limit[free] / origin), (limit[free] - origin) / scale)
            for limit in (family.lower, family.upper)
        ]
    floor = objective(start.values)
    floor = floor - 1e3 * (1 + abs(floor)) if math.isfinite(floor) else -1e12
    settings = {"jac": "3-point", "bounds": np.transpose(bounds), "options": {"ftol": 1e-13, "gtol": 1e-7}}
    found = minimize(lambda x: -max(objective(values_at(x)), floor), 0 * origin, method="L-BFGS-B", **settings)
    values = values_at(found.x)
    reached = np.abs(np.where(free, values, 0)) * (family.lower == 0)
    return Start(values, np.where(family.positive, values, np.maximum(start.scale, reached)))


def _polish(objective: Callable[[Array], float], family: Family, best: Start) -> tuple[Start, Array]:
    """A last Newton step, and the curvature, both by differences."""
    from statsmodels.tools.numdiff import approx_fprime, approx_hess3

    information = np.full((len(family),) * 2, np.nan)
    is_finite = np.isfinite(best.values)
    room = np.minimum(best.values - family.lower, family.upper - best.values, where=is_finite, out=0 * best.scale)
    inside = room > 1e-9 * best.scale
    if not inside.any():
        return best, information
    unit = np.minimum(best.scale, 100 * room)[inside]

    def moved(x: Array) -> Array:
        values = best.values.copy()
        values[inside] += x * unit
        return np.clip(values, family.lower, family.upper)

    def local(x: Array) -> float:
        return objective(moved(x))

    zero = np.zeros(len(unit))
    with np.errstate(invalid="ignore"):
        curvature = -approx_hess3(zero, local, 1e-3)
        slope = np.ravel(approx_fprime(zero, local, 1e-5, centered=True))
    information[np.ix_(inside, inside)] = curvature / np.outer(unit, unit)
    if np.isfinite(curvature).all() and np.all(np.linalg.eigvalsh(curvature) > 1e-6):
        step = np.linalg.solve(curvature, slope)
        if np.abs(step).max() < 1e-2:
            return Start(moved(step), best.scale), information
    return best, information
