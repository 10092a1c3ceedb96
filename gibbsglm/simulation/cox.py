"""Drawing from a Cox process: a stationary pattern that is dense enough everywhere, thinned to the intensity."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.geometry.windows import Box, Window
from gibbsglm.simulation.fields import GaussianField
from gibbsglm.simulation.proposals import MAX_POINTS
from gibbsglm.terms.clusters import Cluster, Cox, LogGaussian

LogIntensity = Callable[[Array], Array]
_MOST_TRIES, _MOST_TRIED_POINTS = 10_000, 2e8

_field_of = functools.lru_cache(maxsize=8)(GaussianField)  # a field is too large to keep for each of many samplers


def highest_level(log_intensity: LogIntensity, setting: GroupSetting) -> float:
    """A guess at the greatest value of a surface, with some room to spare."""
    window = setting.window
    areas, nodes, _ = window.cells(Grid.over(window, square_cells(window, 2**14)).edges)
    places = [nodes[areas > 0], *(surface.landmarks(window) for surface in setting.surfaces.values())]
    return float(log_intensity(np.concatenate(places)).max() + 0.5)


class CoxSampler:
    """One type of point in one window. `ceiling` is a guess at the highest log intensity; a low one is put right."""

    def __init__(
        self, term: Cox, weight: float, scale: float, window: Window, log_intensity: LogIntensity, ceiling: float
    ) -> None:
        self.term, self.weight, self.scale = term, weight, scale
        self.window, self.log_intensity, self.ceiling = window, log_intensity, ceiling

    @classmethod
    def of_trend(
        cls, term: Cox, parameters: Array, trend: Trend, coefficients: Array, setting: GroupSetting, mark: float = 0.0
    ) -> CoxSampler:
        """With the term's weight and scale as `parameters`, and a trend that is the log of the mean intensity."""
        level = functools.partial(trend.log_intensity, coefficients, setting, marks=mark)
        ceiling = highest_level(level, setting) if trend.spatial(setting) else level(setting.window.lower[None])[0]
        return cls(term, parameters[0], parameters[1], setting.window, level, ceiling)

    def draw(self, rng: np.random.Generator, times: float = 1.0) -> Array:
        """The coordinates of a pattern; with as many parents, but so many `times` the intensity."""
        ceiling = self.ceiling
        while ceiling > -np.inf:
            density = times * math.exp(min(ceiling, 700))
            if isinstance(self.term, Cluster):
                points = self._offspring(self.term, density, rng)
            else:
                points = self._in_field(density, rng)
            points = points[self.window.contains(points)]
            level = self.log_intensity(points)
            if level.max(initial=-np.inf) <= ceiling:
                return points[rng.random(len(level)) < np.exp(level - ceiling)]
            ceiling = level.max() + 1
        return np.empty((0, 2))

    def _offspring(self, cluster: Cluster, density: float, rng: np.random.Generator) -> Array:
        """Only parents with offspring are drawn, since a fit without clustering has a vast number of the others."""
        mu, sigma, margin = self.weight, self.scale, cluster.extent * self.scale
        lower, sides, brood = self.window.lower - margin, self.window.sides + 2 * margin, density / mu
        _check_count(density * sides.prod())
        fertile = -math.expm1(-brood)
        parents = lower + sides * rng.random((rng.poisson(mu * sides.prod() * fertile), 2))
        sizes = 1 + rng.poisson(np.maximum(brood + np.log1p(-fertile * rng.random(len(parents))), 0))
        points = np.repeat(parents, sizes, axis=0) + cluster.offsets(int(sizes.sum()), sigma, rng)
        if not cluster.strays:
            return points
        # Offspring of the parents beyond the margin come singly. Each is drawn first, and its parent from it.
        strays = self.window.lower + self.window.sides * rng.random(
            (rng.poisson(density * self.window.sides.prod()), 2)
        )
        counted = Box(lower, lower + sides).contains(strays - cluster.offsets(len(strays), sigma, rng))
        return np.concatenate([points, strays[~counted]])

    def _in_field(self, density: float, rng: np.random.Generator) -> Array:
        assert isinstance(self.term, LogGaussian)
        field, variance = _field_of(self.term.correlation, self.scale, self.window), self.weight
        grid = field.grid
        means = density * grid.step.prod() * np.exp(math.sqrt(variance) * field.draw(rng) - variance / 2)
        _check_count(means.sum())
        cells = np.repeat(np.arange(grid.size), rng.poisson(means))
        return grid.centres(cells) + grid.step * (rng.random((len(cells), 2)) - 0.5)


def with_count(samplers: Sequence[CoxSampler], count: int, rng: np.random.Generator) -> list[Array]:
    """A pattern from each sampler, given that they have `count` points in all. It is exact.

    Tossing a coin for each point of a draw at twice the intensity gives a draw of the process. So such a draw is
    accepted in proportion to the chance of `count` heads, and that many of its points are kept.
    """
    from scipy.stats import binom

    best, sizes = binom.pmf(count, 2 * count, 0.5), list[int]()
    while count and len(sizes) < _MOST_TRIES and sum(sizes) < _MOST_TRIED_POINTS:
        parts = [sampler.draw(rng, 2.0) for sampler in samplers]
        sizes.append(sum(map(len, parts)))
        if rng.random() * best < binom.pmf(count, sizes[-1], 0.5):
            kept = np.split(rng.permutation(sizes[-1]) < count, np.cumsum([len(part) for part in parts]))
            return [part[own] for part, own in zip(parts, kept)]
    if count:
        raise ValueError(
            f"This process has about {np.mean(sizes) / 2:,.0f} points, and next to never {count:,}, so it cannot "
            "be drawn with that many. Ask for a count nearer to its own, or change the window with window=."
        )
    return [np.empty((0, 2)) for _ in samplers]


def _check_count(expected: float) -> None:
    if expected > MAX_POINTS:
        raise ValueError(f"This would take about {expected:.2g} points, beyond the limit of {MAX_POINTS:.0g}.")
