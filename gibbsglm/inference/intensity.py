"""The intensity of a Gibbs process, which has no formula."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.estimation.newton import Regression, maximise
from gibbsglm.quadrature.layout import GridLayout, Resolution
from gibbsglm.quadrature.scenes import FitDomain
from gibbsglm.simulation.process import Plan, warn_unsettled
from gibbsglm.simulation.sampler import Draw, Sampler

_POINTS = 30_000  # simulated in all, which leaves an error of about half a percent
_MOST_PATTERNS = 500

Calibration = Callable[[Array, Array], Array]


def calibrations(plan: Plan, count: int, rng: Seed) -> list[Calibration]:
    """For each group, the log intensity as a function of the log trend and the type.

    Where the trend changes slowly next to the range of the interaction, the intensity is a function of the trend
    alone. That function is estimated, for each type, by a quadratic regression of simulated points on the log trend.
    """
    if all(sampler.is_poisson for sampler in plan.samplers):
        return [_unchanged] * len(plan.samplers)
    size = min(math.ceil(_POINTS * math.sqrt(len(plan.samplers)) / max(count, 1)), _MOST_PATTERNS)
    draws = parallel_map(plan.draw, streams(rng, size), None, "simulating")
    warn_unsettled([draw.settled for each in draws for draw in each])
    return [_Curves(sampler, own) for sampler, own in zip(plan.samplers, zip(*draws))]


def _unchanged(log_trend: Array, types: Array) -> Array:
    return log_trend


class _Curves:
    def __init__(self, sampler: Sampler, draws: tuple[Draw, ...]) -> None:
        spec, log_trend = sampler.spec, sampler.proposals.log_trend
        layout = GridLayout(FitDomain(sampler.setting), spec.trend, Resolution(math.inf, 128**2))
        marks = np.concatenate([draw.marks for draw in draws])
        seen = log_trend(np.concatenate([draw.coords for draw in draws]), marks)
        self.curves = []
        for kind in range(spec.marks.type_count):
            nodes = list(spec.marks.nodes(kind))
            level = np.concatenate([log_trend(layout.nodes, np.full(len(layout.nodes), mark)) for _, mark, _ in nodes])
            weight = np.concatenate([len(draws) * share * layout.areas for _, _, share in nodes])
            possible = level > -np.inf
            self.curves.append(_fit_curve(level[possible], weight[possible], seen[spec.marks.types_of(marks) == kind]))

    def __call__(self, log_trend: Array, types: Array) -> Array:
        result = log_trend.copy()
        for kind, curve in enumerate(self.curves):
            own = types == kind
            result[own] += curve(np.clip(log_trend[own], *curve.domain))
        return result


def _fit_curve(level: Array, weight: Array, seen: Array) -> np.polynomial.Polynomial:
    """The log of the intensity over the trend, as a polynomial in the log trend."""
    if len(seen) == 0:
        return np.polynomial.Polynomial([-np.inf])
    low, high = seen.min(), seen.max()
    degree = min(2, len(np.unique(level.clip(low, high).round(6))) - 1, len(seen) // 200)
    high = max(high, low + 1e-6)

    def powers(values: Array) -> Array:
        return np.vander(2 * (values.clip(low, high) - low) / (high - low) - 1, degree + 1, increasing=True)

    offset, size = level + np.log(weight), degree + 1
    start = np.eye(size)[0] * (math.log(len(seen)) - np.logaddexp.reduce(offset))
    regression, wide = Regression(powers(level), offset, powers(seen).sum(axis=0)), np.full(size, np.inf)
    found = maximise(regression, start, -wide, wide, np.zeros((size, size)), np.zeros(size, bool))[0]
    return np.polynomial.Polynomial(found, (low, high))
