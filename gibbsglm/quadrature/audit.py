"""The error of the default scheme, estimated from the one pass that made its design.

The quadrature gives the integral of the intensity times each column, and that of the intensity itself. An array of
*integrals* has those along its last axis, in that order. Their errors have three sources:

cells
    The white cells of a chessboard less the black ones, in each patch.
tiles
    The trend at two opposite places in each tile, against that at its centre.
marks
    Twice as many nodes over a continuous mark. Where the interactions depend on it that would take a second pass,
    so the highest terms of the polynomial through the nodes stand in.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, linear, sum_by
from gibbsglm.common.gauss import orthonormal
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.cell_classes import PooledCells
from gibbsglm.quadrature.layout import GridLayout
from gibbsglm.quadrature.rows import joined
from gibbsglm.quadrature.sizes import stacked
from gibbsglm.terms.base import Statistic

_SIGMAS = 3
# The errors at the jumps of an integrand are as good as random. The difference between the white and the black cells
# of a chessboard has the same sources, and by Poisson summation about 1 / 0.6 times the variance.
_CHESSBOARD = 0.6
_MOST_ENTRIES = 2**22  # of an array with integrals for each tile; beyond that, tiles share its rows


@dataclass(frozen=True)
class Error:
    """Bounds on what each part of the quadrature does to each coefficient, in standard errors."""

    cells: Array
    tile_noise: Array
    tile_bias: Array
    marks: Array
    llf: float  # the standard deviation of the error in the log pseudolikelihood

    @property
    def total(self) -> float:
        return float(np.max(np.hypot(self.cells, self.tile_noise) + self.tile_bias + self.marks, initial=0))


class PooledDomain(NamedTuple):
    """What the scheme made of one domain: its layout, and for each type the pooled cells and the trend at each mark."""

    layout: GridLayout
    pools: Sequence[PooledCells]
    trends: Sequence[Statistic]


def audit(spec: Specification, domains: Iterable[PooledDomain], theta: Array, response: Array) -> Error:
    """The error at an estimate. A small error e in the score moves it by ``e @ response`` standard errors."""
    shares = [_DomainAudit(spec, domain, theta, response).shares() for domain in domains]
    cell_variance, tile_variance, tile_bias, mark_bias = np.sum(shares, axis=0)
    cells, noise = np.sqrt(_CHESSBOARD * cell_variance), np.sqrt(tile_variance)
    bias, marks = np.abs(tile_bias), np.abs(mark_bias)
    llf = float(np.hypot(cells, noise)[-1] + bias[-1] + marks[-1])
    return Error(_SIGMAS * cells[:-1], _SIGMAS * noise[:-1], bias[:-1], marks[:-1], llf)


class _Moments(NamedTuple):
    """One factor of the intensity in each tile: its `mass`, shaped (tiles,), and that times its own columns."""

    mass: Array
    by_column: Array


def _integrals(trend: _Moments, interaction: _Moments) -> Array:
    """Shaped (tiles, one type's columns + 1)."""
    parts = interaction.mass[:, None] * trend.by_column, trend.mass[:, None] * interaction.by_column
    return np.column_stack([*parts, trend.mass * interaction.mass])


class _DomainAudit:
    """One domain's share of each error. Its integrals have only the columns that some type touches there."""

    def __init__(self, spec: Specification, domain: PooledDomain, theta: Array, response: Array) -> None:
        self.spec, self.domain, self.layout, self.theta = spec, domain, domain.layout, theta
        self.setting = self.layout.domain.setting
        self.indexes = [spec.own_index(self.setting, kind) for kind in range(len(domain.pools))]
        touched = np.unique(np.concatenate(self.indexes))
        self.response, self.width = response[touched], len(touched) + 1
        self.positions = [np.append(np.searchsorted(touched, index), len(touched)) for index in self.indexes]
        self.sizes = len(self.layout.marks.size_rule[0]) if spec.sized else 1  # how many copies there are of each tile
        self.trends = self._trend_moments(domain.trends, self.layout.marks)

    def shares(self) -> Array:
        """The cells' variance, the tiles' variance, the tiles' bias and the marks' bias, each for every integral."""
        cells, noise, bias, marks = shares = np.zeros((4, self.response.shape[1] + 1))
        if self.layout.grid is not None:
            cells[:] = np.sum(self._effects(self._chessboard()) ** 2, axis=0)
        if not self.layout.flat_tiles or self.layout.marks.limits is not None:
            interactions = [self._interaction_moments(kind) for kind in range(len(self.indexes))]
            if not self.layout.flat_tiles:
                noise[:], bias[:] = self._tile_errors(interactions)
            if self.spec.sized:  # the cells' own error shows in those terms too
                marks[:] = (self._highest_terms(interactions) - _SIGMAS * np.sqrt(cells)).clip(0)
            elif self.layout.marks.limits is not None:
                marks[:] = self._mark_bias(interactions)
        return shares

    def _effects(self, integrals: Array) -> Array:
        """What errors in the integrals do to each coefficient, and last to the log pseudolikelihood."""
        return np.concatenate([integrals[..., :-1] @ self.response, integrals[..., -1:]], axis=-1)

    def _coefficients(self, kind: int) -> tuple[Array, Array]:
        """Those of one type's trend, and those of its interactions."""
        index = self.indexes[kind]
        return self.theta[index[index < self.spec.split]], self.theta[index[index >= self.spec.split]]

    def _trend_moments(self, trends: Iterable[Statistic], marks: MarkSpace) -> list[_Moments]:
        """For each type, the sum over its marks, given the trend at each node of the marks in turn.

        Where the interactions depend on size nothing is summed: as in the pools, each node has its own tiles.
        """
        found, each = [], iter(trends)
        for kind in range(marks.type_count):
            if self.spec.sized:
                own, offset = stacked([next(each) for _ in marks.nodes(kind)])
                level = np.exp(offset + linear(own, self._coefficients(kind)[0]))
                found.append(_Moments(level, level[:, None] * own))
                continue
            mass, by_column = np.zeros(1), np.zeros(1)
            for (_, _, share), (own, offset) in zip(marks.nodes(kind), each):
                level = share * np.exp(offset + linear(own, self._coefficients(kind)[0]))
                mass, by_column = mass + level, by_column + level[:, None] * own
            found.append(_Moments(mass, by_column))
        return found

    def _trend_at(self, places: Array, marks: MarkSpace) -> list[_Moments]:
        return self._trend_moments(self.spec.trend.blocks.by_mark(self.setting, places, marks.rule[0]), marks)

    def _interaction_rows(self, kind: int, trend_columns: Array) -> tuple[columns.Columns, Array]:
        """One type's pooled rows after some columns for each tile, and the factor that the interactions give each."""
        pool = self.domain.pools[kind]
        bare, offset = joined(Statistic(trend_columns[:, :0], np.zeros(0)), pool.statistic, pool.tile)
        factor = np.exp(offset + columns.linear(bare, self._coefficients(kind)[1]))
        return joined(Statistic(trend_columns, np.zeros(0)), pool.statistic, pool.tile)[0], factor

    def _chessboard(self) -> Array:
        """The integrals over the white cells less those over the black ones, shaped (patches, width)."""
        total, spread = np.zeros((len(self.domain.pools[0].spread.patches), self.width)), None
        for kind, (pool, trend) in enumerate(zip(self.domain.pools, self.trends)):
            if pool.spread is not spread:
                spread, contrast = pool.spread, pool.spread.contrast()
            mean_columns = trend.by_column / np.where(trend.mass > 0, trend.mass, 1)[:, None]
            rows, factor = self._interaction_rows(kind, mean_columns)
            intensity = factor * trend.mass[pool.tile]
            own = columns.grouped_totals(rows, intensity, contrast), contrast @ intensity
            total[:, self.positions[kind]] += np.column_stack(own)
        return total

    def _interaction_moments(self, kind: int) -> _Moments:
        pool, tiles = self.domain.pools[kind], self.sizes * len(self.layout.trend_nodes)
        rows, factor = self._interaction_rows(kind, np.empty((tiles, 0)))
        weight = pool.weight * factor
        return _Moments(np.bincount(pool.tile, weight, tiles), columns.totals_by_label(rows, weight, pool.tile, tiles))

    def _tile_errors(self, interactions: list[_Moments]) -> tuple[Array, Array]:
        """The variance and the bias that come from taking the trend at one place in each tile."""
        centres, shift = self.layout.trend_nodes, self.layout.probes()
        ahead, behind = (self._trend_at(centres + sign * shift, self.layout.marks) for sign in (1, -1))
        points = sum(trend.mass * interaction.mass for trend, interaction in zip(self.trends, interactions))
        points = np.reshape(points, (self.sizes, -1)).sum(axis=0)
        # In a tile that expects under half a point, the interaction can vary by no more than its own size.
        per_point = 1 / np.sqrt(np.maximum(points, 0.5))[:, None]

        rows = min(len(centres), max(_MOST_ENTRIES // self.width, 512))
        curved, tilted, bias = np.zeros((rows, self.width)), np.zeros((rows, self.width)), np.zeros(self.width)
        for kind, position in enumerate(self.positions):
            central, front, back = (
                self._by_size(at[kind], interactions[kind]).sum(axis=0) for at in (self.trends, ahead, behind)
            )
            bend = (front + back) / 2 - central
            bias[position] += bend.sum(axis=0)
            curved[:, position] += _folded(bend, rows)
            tilted[:, position] += _folded((front - back) / 2 * per_point, rows)
        variance = np.sum(self._effects(curved) ** 2, axis=0)
        if self.layout.grid is not None:  # within a tile, the trend's slope meets the chance pattern of the interaction
            variance += 0.5 * np.sum(self._effects(tilted) ** 2, axis=0)
        return variance, self._effects(bias)

    def _by_size(self, trend: _Moments, interaction: _Moments) -> Array:
        """The integrals, shaped (sizes, tiles, one type's columns + 1)."""
        return _integrals(trend, interaction).reshape(self.sizes, len(self.layout.trend_nodes), -1)

    def _mark_bias(self, interactions: list[_Moments]) -> Array:
        gap, finer = np.zeros(self.width), self._trend_at(self.layout.trend_nodes, self.layout.marks.refined())
        for position, fine, own, interaction in zip(self.positions, finer, self.trends, interactions):
            gap[position] += np.sum(_integrals(fine, interaction) - _integrals(own, interaction), axis=0)
        return self._effects(gap)

    def _highest_terms(self, interactions: list[_Moments]) -> Array:
        """Gauss's rule errs by the terms of twice their degree, so these overstate its error."""
        sizes, shares = self.layout.marks.size_rule
        if len(sizes) < self.layout.marks.order:  # every size that there is has a node
            return np.zeros(self.response.shape[1] + 1)
        totals = np.zeros((self.sizes, self.width))
        for position, trend, interaction in zip(self.positions, self.trends, interactions):
            totals[:, position] += self._by_size(trend, interaction).sum(axis=1)
        highest = orthonormal(sizes, shares, len(sizes))[-2:] / np.sqrt(shares)
        return np.abs(self._effects(highest @ totals)).max(axis=0)


def _folded(values: Array, rows: int) -> Array:
    """Fewer rows, each a sum of several with random signs, which leaves any sum of squares the same on average."""
    if rows == len(values):
        return values
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(values))
    return sum_by(np.arange(len(values)) % rows, values * signs[:, None], rows)
