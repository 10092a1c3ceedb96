"""Random shifts of one type against the others, which keep each type's own pattern and break any tie between them.

In a box the points can wrap round (Lotwick and Silverman 1982). In any window, both types can be cut down to the ground
that they still share (Mrkvička, Dvořák, González and Mateu 2021).
"""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from gibbsglm.common.arrays import Array
from gibbsglm.common.parallel import parallel_map
from gibbsglm.data.by_point import Data, by_group, like
from gibbsglm.data.kinds import of_type
from gibbsglm.data.pattern import PointPattern
from gibbsglm.geometry.windows import Box, Window
from gibbsglm.inference.curves import Curves
from gibbsglm.inference.monte_carlo import Experiment, Settled, Simulator

_LEAST_SHARE, _MOST_TRIES = 0.3, 2000  # of the window, which a shift must leave


@dataclass(frozen=True)
class Wrapping:
    """The `shifted` types go round a torus: together, or `apart`, each its own way."""

    data: Data
    shifted: Sequence[Hashable]
    apart: bool

    def __call__(self, rng: np.random.Generator) -> tuple[Data, bool]:
        return like(self.data, [self._moved(pattern, rng) for pattern in by_group(self.data).values()]), True

    def _moved(self, pattern: PointPattern, rng: np.random.Generator) -> PointPattern:
        box, coords = pattern.window, pattern.coords.copy()
        masks = [of_type(pattern, kind) for kind in self.shifted]
        for own in masks if self.apart else [np.any(masks, axis=0)]:
            coords[own] = box.lower + (coords[own] - box.lower + box.sides * rng.random(box.dim)) % box.sides
        return PointPattern.trusted(coords, box, pattern.marks, pattern.others, pattern.crs, pattern.roles)


@dataclass(frozen=True)
class Sliding:
    """The `shifted` types move together, and the window shrinks to where both they and the rest were seen."""

    data: Data
    shifted: Sequence[Hashable]

    def __call__(self, rng: np.random.Generator) -> tuple[Data, bool]:
        return like(self.data, [self._moved(pattern, rng) for pattern in by_group(self.data).values()]), True

    def _moved(self, pattern: PointPattern, rng: np.random.Generator) -> PointPattern:
        shift, shared = _random_shift(pattern.window, rng)
        moves = np.any([of_type(pattern, kind) for kind in self.shifted], axis=0)
        coords = pattern.coords + shift * moves[:, None]
        moved = PointPattern.trusted(coords, shared, pattern.marks, pattern.others, pattern.crs, pattern.roles)
        return moved.subset(shared.contains(coords))


def _random_shift(window: Window, rng: np.random.Generator) -> tuple[Array, Window]:
    """One that is uniform among those that leave enough of the window; and what it leaves."""
    reach = window.sides * (1 - _LEAST_SHARE)
    for attempt in range(1, _MOST_TRIES):
        shift = reach * rng.uniform(-1, 1, window.dim)
        if np.prod(window.sides - np.abs(shift)) < _LEAST_SHARE * window.area:
            continue
        if isinstance(window, Box):
            shared = window.intersection(Box(window.lower + shift, window.upper + shift))
        else:
            shared = window.intersection(shapely.transform(window.geometry, shift.__add__))
        if shared is not None and shared.area >= _LEAST_SHARE * window.area:
            return shift, shared
        reach = reach / 2 if attempt % 100 == 0 else reach  # a thin window is left only by short shifts
    raise ValueError(f"No shift leaves {_LEAST_SHARE:.0%} of the window ({window}). Use null='relabel'.")


@dataclass(frozen=True)
class SlidingExperiment(Experiment):
    """Curves from less ground vary more, so their departures from the mean are scaled to those of the whole window."""

    def values(
        self, seeds: list[np.random.Generator], n_jobs: int | None, label: str | None
    ) -> tuple[Array, list[Settled]]:
        task = functools.partial(_values_and_area, self.simulate, self.curves)
        rows = np.vstack([np.r_[self.curves(self.data), _area(self.data)], *parallel_map(task, seeds, n_jobs, label)])
        values, share = rows[:, :-1], rows[:, -1:] / rows[0, -1]
        for piece, curve in zip(self.curves.pieces, self.curves.curves):
            if curve.own is not None and _is_total(values[1:, piece], share[1:]):
                values[:, piece] /= share
        mean = np.sum(share * values, axis=0) / share.sum()
        # The data's curve is left as it is, to the last bit.
        return np.vstack([values[0], mean + (values[1:] - mean) * np.sqrt(share[1:])]), [True] * len(seeds)


def _area(data: Data) -> float:
    return sum(pattern.window.area for pattern in by_group(data).values())


def _values_and_area(simulate: Simulator, curves: Curves, rng: np.random.Generator) -> Array:
    data, _ = simulate(rng)
    return np.r_[curves.within(data)(data), _area(data)]


def _is_total(values: Array, share: Array) -> bool:
    """Whether a user's statistic grows with the area, as a count does and a mean does not. The likelier is taken."""

    def log_variance(each: Array) -> Array:
        return np.log(np.sum(share * (each - np.sum(share * each, axis=0) / share.sum()) ** 2, axis=0))

    values = values[:, np.isfinite(values).all(axis=0) & (np.ptp(values, axis=0) > 0)]
    with np.errstate(divide="ignore"):
        return bool(np.sum(log_variance(values / share) + 2 * np.log(share).mean() - log_variance(values)) < 0)
