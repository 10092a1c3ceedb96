"""Marked points drawn in proportion to a trend: a Poisson process, or the births of a Markov chain."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.windows import Box, Window, product
from gibbsglm.quadrature.layout import GridLayout, Resolution
from gibbsglm.quadrature.scenes import FitDomain

MAX_POINTS = 50_000_000
_TILES = 4096
_MARK_STRATA = 32
_GUIDE_SLOTS = 2**15

LogTrend = Callable[[Array, Array], Array]


class Proposals:
    """Points from a step function that lies above the trend, each with the log of the trend over that step.

    The trend is evaluated at the points themselves, so nothing is lost to the steps. Where `region` extends beyond
    the setting's window, the trend there is that of the nearest tile inside; `hollow` leaves the window itself out.
    """

    def __init__(
        self, trend: Trend, log_trend: LogTrend, setting: GroupSetting, region: Window, hollow: bool = False
    ) -> None:
        self.log_trend, self.region, self.marks = log_trend, region, trend.marks
        self._like = functools.partial(Proposals, trend, setting=setting, region=region, hollow=hollow)
        self.spatial = bool(trend.spatial(setting))
        self._known = (region.intersection(setting.window) or region) if self.spatial or hollow else region
        self._strata = 1 if self.marks.limits is None else _MARK_STRATA  # of each type, all equally likely

        if self.spatial or hollow or not isinstance(region, Box):
            layout = GridLayout(FitDomain(replace(setting, window=self._known)), trend, Resolution(math.inf, _TILES))
            self.exact = layout.flat_tiles and self.marks.limits is None
            self._corners, self._widths = (array[layout.number >= 0] for array in _boxes(layout.edges))
            self._levels, self._whole = self._tile_levels(layout), _fills(layout.areas, self._widths) & (not hollow)
        else:
            self.exact = self.marks.limits is None
            self._corners, self._widths = region.lower[None], region.sides[None]
            self._whole = np.ones(1, bool)  # of each tile: whether every point of it may be drawn
            self._nearest = self._levels = self._mark_levels(region.lower[None])
        self._inner = 0 if hollow else len(self._levels)
        if self._known.area < (1 - 1e-9) * region.area:
            self._add_margin(layout.nodes)
        self._tally()

    @property
    def barren(self) -> bool:
        """Whether the trend is 0 throughout, as in a group that had no points. Nothing can then be drawn."""
        return self.log_mass == -math.inf

    @property
    def log_masses(self) -> Array:
        """Roughly, and up to one constant, the log of each type's expected count."""
        by_type = np.logaddexp.reduce(self._nearest, axis=0).reshape(-1, self._strata)
        return np.logaddexp.reduce(by_type, axis=1)

    def in_shares(self, shares: Array) -> Proposals:
        """Proposals whose types come in about these proportions. Within each type they follow the same trend."""
        shifts, wanted = np.full(len(shares), -np.inf), shares > 0
        shifts[wanted] = np.log(shares[wanted].astype(float)) - self.log_masses[wanted]
        return self._like(functools.partial(_shifted, self.log_trend, shifts))

    def _mark_levels(self, nodes: Array) -> Array:
        """The log trend at each node for each type, or its greater end for each stratum of a continuous mark."""
        marks = kinds = np.arange(float(self.marks.type_count))
        if self.marks.limits is not None:
            ends = self.marks.quantiles(np.linspace(0, 1, self._strata + 1))
            marks = self.marks.joined(np.repeat(kinds, len(ends)), np.tile(ends, len(kinds)))
        levels = self.log_trend(np.repeat(nodes, len(marks), axis=0), np.tile(marks, len(nodes)))
        levels = levels.reshape(len(nodes), len(kinds), -1)
        levels = levels if self.marks.limits is None else np.maximum(levels[..., 1:], levels[..., :-1])
        return levels.reshape(len(nodes), -1)

    def _tile_levels(self, layout: GridLayout) -> Array:
        self._nearest = levels = np.broadcast_to(
            self._mark_levels(layout.trend_nodes), (len(layout.nodes), self.marks.type_count * self._strata)
        )
        if layout.flat_tiles:
            return levels
        from scipy.ndimage import maximum_filter

        whole = np.where(layout.number[:, None] >= 0, levels[layout.number], -np.inf).reshape(*layout.shape[::-1], -1)
        around = maximum_filter(whole, [3] * len(layout.shape) + [1]).reshape(len(layout.number), -1)[
            layout.number >= 0
        ]
        floor = np.logaddexp.reduce(levels, axis=None) - math.log(100 * levels.size)  # in case a tile hides a peak
        return np.maximum(around, floor)

    def _add_margin(self, nodes: Array) -> None:
        from scipy.spatial import KDTree

        edges = [
            np.linspace(low, high, round(_TILES ** (1 / len(nodes.T))) + 1)
            for low, high in zip(self.region.lower, self.region.upper)
        ]
        corners, widths = _boxes(edges)
        known, areas = self._known.cells(edges)[0], self.region.cells(edges)[0]
        beyond, whole = (known < (1 - 1e-9) * widths.prod(axis=1)) & (areas > 0), (known == 0) & _fills(areas, widths)
        corners, widths, inner = corners[beyond], widths[beyond], slice(self._inner)
        nearest = KDTree(nodes).query(corners + widths / 2)[1]
        self._corners, self._widths = (
            np.vstack([self._corners[inner], corners]),
            np.vstack([self._widths[inner], widths]),
        )
        self._levels = np.vstack([self._levels[inner], self._nearest[nearest]])
        self._whole = np.concatenate([self._whole[inner], whole[beyond]])

    def _tally(self) -> None:
        share = 1 / self._strata
        logs = (self._levels + np.log(share * self._widths.prod(axis=1))[:, None]).ravel()
        if not logs.max() < np.inf:
            raise ValueError("The trend is infinite somewhere in the window. Check the parameters.")
        if logs.max() == -np.inf:
            self.log_mass = -math.inf
            return
        self._cumulative = np.cumsum(np.exp(logs - logs.max()))
        self._slots = min(4 << len(logs).bit_length(), _GUIDE_SLOTS)  # a power of 2, which rounds no share
        self.log_mass = float(logs.max() + math.log(self._cumulative[-1]))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Rows of x, y, z, type, mark and log weight. One that falls outside the region has no weight."""
        dim, rows = self.region.dim, np.zeros((count, 6))
        tile, stratum = np.zeros((2, 1), int)
        if len(self._cumulative) > 1:
            picked, columns = self._pick(rng.random(count)), self._levels.shape[1]
            tile, stratum = (picked, stratum) if columns == 1 else np.divmod(picked, columns)
        for axis in range(dim):
            rows[:, axis] = self._corners[:, axis][tile] + self._widths[:, axis][tile] * rng.random(count)
        if self.marks.limits is not None:
            rows[:, 3], within = np.divmod(stratum, self._strata)
            rows[:, 4] = self.marks.joined(
                rows[:, 3], self.marks.quantiles((within + rng.random(count)) / self._strata)
            )
        elif self.marks.types is not None:
            rows[:, 3] = rows[:, 4] = stratum
        if self.exact and self._inner == len(self._levels) and isinstance(self._known, Box):
            return rows
        coords, inner = rows[:, :dim], np.broadcast_to(tile < self._inner, count)
        real = np.ones(count, bool)
        if len(cut := np.flatnonzero(~np.broadcast_to(self._whole[tile], count))):
            real[cut] = self._known.contains(coords[cut]) == inner[cut]
            outer = cut[~inner[cut]]
            real[outer] &= self.region.contains(coords[outer])
            rows[cut[~real[cut]], 5] = -np.inf
        if not self.exact:
            level, real = np.broadcast_to(self._levels[tile, stratum], count), real & inner
            own = slice(None) if real.all() else np.flatnonzero(real)
            weighed = rows if real.all() else rows.compress(real, axis=0)
            rows[own, 5] = self.log_trend(weighed[:, :dim], weighed[:, 4]) - level[own]
        return rows

    @functools.cached_property
    def _guide(self) -> Array:
        return np.searchsorted(self._cumulative, self._cumulative[-1] * (np.arange(self._slots) / self._slots), "right")

    def _pick(self, shares: Array) -> Array:
        """The steps in which these shares of the mass end. Most are settled by a table, and spared the search."""
        masses, picked = self._cumulative[-1] * shares, self._guide[(shares * self._slots).astype(np.intp)]
        later = np.flatnonzero(self._cumulative[picked] <= masses)
        picked[later] = np.searchsorted(self._cumulative, masses[later], "right")
        return picked

    def poisson(self, rng: np.random.Generator, count: int | None = None) -> Array:
        """A Poisson process with this trend by thinning, or `count` independent points from its density."""
        if self.barren:
            return np.empty((0, 6))
        lift = 0.0 if self.exact else 0.25
        while True:
            if self.log_mass + lift > math.log(MAX_POINTS) and count is None:
                raise ValueError(
                    f"This would take about {math.exp(min(self.log_mass + lift, 700)):.2g} points, beyond the limit of "
                    f"{MAX_POINTS:.0g}. Check that the trend is bounded, and in the unit of the window."
                )
            found, highest = np.empty((0, 6)), 0.0
            while highest <= lift:
                tries = rng.poisson(math.exp(self.log_mass + lift)) if count is None else 2 * count + 64
                rows = self.draw(tries, rng)
                highest = rows[:, 5].max(initial=0)
                kept = rng.random(tries) < np.exp(rows[:, 5] - lift)
                rows = rows if kept.all() else rows.compress(kept, 0)  # spare a copy: a pattern may fill the memory
                found = np.vstack([found, rows]) if len(found) else rows
                if highest <= lift and len(found) >= (count or 0):
                    return found[:count]
            lift = highest + math.log(2)  # the steps proved too low somewhere, so start again above them

    def of_types(self, rng: np.random.Generator, counts: Array) -> Array:
        """So many independent points of each type."""
        found, lacking = [np.empty((0, 6))], counts.copy()
        while lacking.any():
            rows = self.poisson(rng, int(counts.sum()))
            for kind in np.flatnonzero(lacking):
                found.append(rows[rows[:, 3] == kind][: lacking[kind]])
                lacking[kind] -= len(found[-1])
        return np.vstack(found)


def _shifted(log_trend: LogTrend, shifts: Array, coords: Array, marks: Array) -> Array:
    return log_trend(coords, marks) + shifts[marks.astype(int)]


def _fills(areas: Array, widths: Array) -> Array:
    return areas >= (1 - 1e-14) * widths.prod(axis=1)


def _boxes(edges: list[Array]) -> tuple[Array, Array]:
    return product([lines[:-1] for lines in edges]), product([np.diff(lines) for lines in edges])
