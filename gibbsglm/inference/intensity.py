"""The intensity of a Gibbs process, which has no formula.

Where the trend changes slowly next to the range of the interaction, the intensity is a function of the trend alone.
A process that lives in the window alone also feels the edge, where points have fewer neighbours. Both effects are
estimated, for each type, by a Poisson regression of simulated points.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, Seed, quasi_random
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.estimation.newton import maximise
from gibbsglm.estimation.regression import Regression
from gibbsglm.geometry.windows import Box, Window
from gibbsglm.quadrature.layout import GridLayout, Resolution
from gibbsglm.quadrature.scenes import FitDomain
from gibbsglm.simulation.process import Plan, margin
from gibbsglm.simulation.sampler import Chain, Draw, Sampler
from gibbsglm.simulation.soundness import warn_unsettled

_TARGET = 0.007  # the relative standard error of each type's mean count
_POOR = 0.04  # one that deserves a warning
_POINTS_PER_CHAIN, _PATTERNS_PER_CHAIN, _MOST_CHAINS = 20_000, 600, 8
_LONGEST_LIFE = 50  # proposals for each point, beyond which a chain is not left to renew its points
_POINTS_PER_POWER = 200  # of the log trend
_EDGE_KNOTS = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2.25])  # distances from the edge, in ranges of the interaction
_EDGE_NODES = 2**15
_EDGE_RIDGE = 4.0  # holds an edge effect near 0 where next to no point shows it

Calibration = Callable[[Array, Array, Array], Array]  # from the log trend, places and types to the log intensity


class _Sample(NamedTuple):
    """The points of many simulated patterns together.

    `error` is the largest relative error of a type's mean count. `example` is one pattern, with how the chains went.
    """

    coords: Array
    marks: Array
    patterns: int
    error: float
    example: Draw


def calibrations(plan: Plan, rng: Seed) -> list[Calibration]:
    """For each group, the function that turns its log trend into its log intensity."""
    groups = len(plan.samplers)
    if all(sampler.is_poisson for sampler in plan.samplers):
        return [_unchanged] * groups

    def sample(task: tuple[Sampler, np.random.Generator]) -> _Sample:
        sampler, stream = task
        if sampler.is_poisson:  # one pattern, to be counted with those of the other groups
            draw = sampler.draw(stream)
            return _Sample(draw.coords, draw.marks, 1, 0.0, draw)
        most = math.inf if plan.census is None else plan.census.most_points(sampler.region.area)
        return _sample(sampler, stream, groups**-0.5, most)

    samples = parallel_map(sample, list(zip(plan.samplers, streams(rng, groups))), 1, "simulating")
    warn_unsettled([plan.outcome([each.example for each in samples])])
    if (error := max(each.error for each in samples)) > _POOR:
        warn(
            f"The intensity is estimated by simulation, and for the rarest type or group only to about {error:.0%}. "
            "Average the predictions from several values of rng.",
            AccuracyWarning,
        )
    return [_unchanged if own.is_poisson else _Calibrated(own, each) for own, each in zip(plan.samplers, samples)]


def _unchanged(log_trend: Array, places: Array, types: Array) -> Array:
    return log_trend


def _feels_edge(sampler: Sampler) -> bool:
    return sampler.frame is sampler.setting.window and not sampler.periodic


def _sample(sampler: Sampler, rng: np.random.Generator, effort: float, most_points: float) -> _Sample:
    """Run chains until the count of every type is known well enough.

    Settling takes far longer than renewing the points of a small pattern, so each chain gives many patterns.
    """
    window, space = sampler.setting.window, sampler.spec.marks
    # The interior has only a part of the points when the edge takes the rest.
    target = _TARGET / math.sqrt(effort) / (2 if _feels_edge(sampler) else 1)
    coords, marks, counts, settled, error = [], [], [], list[bool](), math.inf
    while error > target and len(settled) < _MOST_CHAINS:
        chain = Chain(sampler, rng, most_points=most_points)
        settled.append(chain.settle())
        typical = max(chain.free, 8)
        gap = math.ceil(2 * typical * min(chain.last_steps / (chain.renewed + 1), _LONGEST_LIFE))
        size = math.ceil(
            effort * min(_POINTS_PER_CHAIN / typical * sampler.frame.area / window.area, _PATTERNS_PER_CHAIN)
        )
        draws = chain.patterns(size, gap)
        points = np.concatenate([draw.coords for draw in draws])
        inside = window.contains(points)
        coords.append(points[inside])
        marks.append(np.concatenate([draw.marks for draw in draws])[inside])
        owner = np.repeat(np.arange(len(draws)), [len(draw.marks) for draw in draws])[inside]
        cells = owner * space.type_count + space.types_of(marks[-1])
        counts.append(np.bincount(cells, minlength=len(draws) * space.type_count).reshape(len(draws), -1))
        error = _relative_error(np.concatenate(counts))
        if chain.ran_away:
            break
    last = owner == len(draws) - 1
    example = Draw(coords[-1][last], marks[-1][last], bool(np.mean(settled) > 0.75), ran_away=chain.ran_away)
    return _Sample(np.concatenate(coords), np.concatenate(marks), sum(map(len, counts)), error, example)


def _relative_error(counts: Array) -> float:
    """The largest relative standard error among the column means of `counts`, which has shape (patterns, types)."""
    counts = counts[:, counts.any(axis=0)]
    mean = counts.mean(axis=0)
    variance = counts.var(axis=0, ddof=1) if len(counts) >= 10 else mean
    return float(np.max(np.sqrt(variance / len(counts)) / mean, initial=0))


def _nearness(window: Window, places: Array, knots: Array) -> Array:
    """Tent functions of the distance to the boundary, of shape (places, knots - 1). They vanish in the interior.

    Each side of a box adds its own, so that a corner feels two of them.
    """
    if isinstance(window, Box):
        depths = np.column_stack([places - window.lower, window.upper - places])
    else:
        depths = window.boundary_distance(places, knots[-1])[:, None]
    depths[~window.holds(places)] = np.inf
    return np.column_stack([np.interp(depths, knots, peak).sum(axis=1) for peak in np.eye(len(knots))[:-1]])


@dataclass(frozen=True)
class _Columns:
    """The columns of one type's regression: powers of the log trend, and the edge's effect, which changes with it."""

    low: float
    high: float
    degree: int

    def __call__(self, level: Array, nearness: Array) -> Array:
        scaled = 2 * (level.clip(self.low, self.high) - self.low) / (self.high - self.low) - 1
        powers = np.vander(scaled, self.degree + 1, increasing=True)
        return np.column_stack([powers, *(nearness * power[:, None] for power in powers.T[:2])])


class _Calibrated:
    def __init__(self, sampler: Sampler, sample: _Sample) -> None:
        spec, log_trend = sampler.spec, sampler.proposals.log_trend
        self.window, self.knots = sampler.setting.window, None
        if _feels_edge(sampler):
            spacing = (self.window.area * sample.patterns / max(len(sample.marks), 1)) ** (1 / self.window.dim)
            self.knots = _EDGE_KNOTS * margin(spec, spacing) / 3
        nodes, areas = self._quadrature(sampler)
        node_nearness = self._nearness(nodes)
        seen_level, seen_nearness = log_trend(sample.coords, sample.marks), self._nearness(sample.coords)
        self.fits: list[tuple[_Columns, Array] | None] = []
        for kind in range(spec.marks.type_count):
            rule, own = list(spec.marks.nodes(kind)), spec.marks.types_of(sample.marks) == kind
            level = np.concatenate([log_trend(nodes, np.full(len(nodes), mark)) for _, mark, _ in rule])
            weight = np.concatenate([sample.patterns * share * areas for _, _, share in rule])
            nearness, possible = np.tile(node_nearness, (len(rule), 1)), level > -np.inf
            everywhere = level[possible], nearness[possible], weight[possible]
            self.fits.append(_regress(*everywhere, seen_level[own], seen_nearness[own]) if own.any() else None)

    def _quadrature(self, sampler: Sampler) -> tuple[Array, Array]:
        window = self.window
        if self.knots is None:
            layout = GridLayout(FitDomain(sampler.setting), sampler.spec.trend, Resolution(math.inf, 128**2))
            return layout.nodes, layout.areas
        # The nodes of a grid would lie at only a few distances from the edge.
        tries = min(math.ceil(_EDGE_NODES * np.prod(window.sides) / window.area), 2**21)
        nodes = window.lower + window.sides * quasi_random(tries, window.dim)
        nodes = nodes[window.contains(nodes)]
        return nodes, np.full(len(nodes), window.area / len(nodes))

    def _nearness(self, places: Array) -> Array:
        return np.empty((len(places), 0)) if self.knots is None else _nearness(self.window, places, self.knots)

    def __call__(self, log_trend: Array, places: Array, types: Array) -> Array:
        result, nearness = np.full(len(log_trend), -np.inf), self._nearness(places)
        for kind, fit in enumerate(self.fits):
            if fit is not None:
                (columns, coefficients), own = fit, types == kind
                result[own] = log_trend[own] + columns(log_trend[own], nearness[own]) @ coefficients
        return result


def _regress(
    level: Array, nearness: Array, weight: Array, seen_level: Array, seen_nearness: Array
) -> tuple[_Columns, Array]:
    """Fit the log of the intensity over the trend, from the nodes of a quadrature and the points that were seen."""
    low, high = seen_level.min(), seen_level.max()
    degree = min(2, len(np.unique(level.clip(low, high).round(6))) - 1, len(seen_level) // _POINTS_PER_POWER)
    columns, offset = _Columns(low, max(high, low + 1e-6), degree), level + np.log(weight)
    regression = Regression(columns(level, nearness), offset, columns(seen_level, seen_nearness).sum(axis=0))
    size = len(regression.total)
    start = np.eye(size)[0] * (math.log(len(seen_level)) - np.logaddexp.reduce(offset))
    ridge, wide = np.diag(_EDGE_RIDGE * (np.arange(size) > degree)), np.full(size, np.inf)
    return columns, maximise(regression, start, -wide, wide, ridge, np.zeros(size, bool))[0]
