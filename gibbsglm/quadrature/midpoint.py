"""The default scheme at one resolution: its design, and an estimate of that design's own error."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array, linear, sum_by
from gibbsglm.common.parallel import parallel_map
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.specification import Specification, joined
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.windows import ball_volume
from gibbsglm.quadrature.condensing import Condenser
from gibbsglm.quadrature.design import Design, GroupDesign, Rows, TooLarge, check_size, data_rows, make_part
from gibbsglm.quadrature.layout import MAX_CELLS, GridLayout, Resolution
from gibbsglm.quadrature.pooling import PooledCells, pools
from gibbsglm.quadrature.scenes import FitDomain, Scene
from gibbsglm.quadrature.schemes import Nodes, Scheme
from gibbsglm.terms.base import Statistic

TARGET = 0.1  # standard errors
_SIGMAS = 3
_LEAST_CELLS = 2**15
# The errors at the jumps of an integrand are as good as random. The difference between the white and the black cells
# of a chessboard has the same sources, and by Poisson summation about 1 / 0.6 times the variance.
_CHESSBOARD = 0.6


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


def first_resolution(specs: Sequence[Specification], scenes: Sequence[Scene]) -> Resolution:
    """A cheap resolution that is fine enough to estimate its own error."""
    dim, count = scenes[0].setting.window.dim, max(sum(len(scene.kept) for scene in scenes), 1)
    area = sum(scene.domain.region.area for scene in scenes)
    spacing, cell = (area / count) ** (1 / dim), math.inf
    for spec in specs:
        for component in spec.components:
            radius = min([*component.term.radii, component.term.range or spacing, 2 * spacing])
            step = (0.029 * radius * spacing**dim) ** (1 / (dim + 1))
            # Enough cells must fall within the radius of some point for the interaction to show at all.
            seen = max(count * ball_volume(radius, dim) / 499, area / 2**22)
            cell = min(cell, step**dim, seen, area / _LEAST_CELLS, area / len(scenes) / 256)
    tiles = (2304 if math.isfinite(cell) else 16384) / math.sqrt(len(scenes) * len(specs[0].marks))
    return Resolution(cell, max(tiles, 256, 16 * specs[0].split / len(specs[0].marks) / len(scenes)))


def finer(resolution: Resolution, error: Error, dim: int) -> Resolution:
    """The resolution at which this error should fall below the target."""
    tiles, marks = float(np.max(error.tile_noise + error.tile_bias)), float(error.marks.max())
    room = 0.87 * TARGET - min(float(error.tile_bias.max()), 0.03) - min(marks, 0.01)
    room = math.sqrt(room**2 - min(float(error.tile_noise.max()), 0.04) ** 2)
    cell_gain = np.clip((error.cells.max() / room) ** (2 / (dim + 1)), 1, 256 ** (1 / dim))
    tile_gain = max(error.tile_noise.max() / 0.04, (error.tile_bias.max() / 0.03) ** 0.75) if tiles > 0.02 else 0
    return Resolution(
        resolution.cell / cell_gain**dim,
        resolution.tiles * (min(1.25 * tile_gain, 64 ** (1 / dim)) ** dim if tile_gain > 1 else 1),
        2 * resolution.order + 1 if marks > 0.01 else resolution.order,
    )


class SizedMidpoint(Scheme):
    """The midpoint rule at a given resolution."""

    def __init__(self, resolution: Resolution) -> None:
        self.resolution = resolution
        self._layouts: dict[FitDomain, GridLayout] = {}

    def __repr__(self) -> str:
        shapes = {layout.describe() for layout in self._layouts.values()}
        return ", ".join(["Midpoint", *(shapes if len(shapes) < 2 else ["sized by group"])])

    def layout(self, domain: FitDomain, trend: Trend) -> GridLayout:
        if domain not in self._layouts:
            if domain.region.area / self.resolution.cell > MAX_CELLS:
                raise TooLarge(f"The default scheme would need over {MAX_CELLS:.0g} cells. Fit a smaller window.")
            self._layouts[domain] = GridLayout(domain, trend, self.resolution)
        return self._layouts[domain]

    def design(self, spec: Specification, scenes: Sequence[Scene], n_jobs: int | None = 1) -> Design:
        return self.audited(spec, scenes, n_jobs)[0]

    def audited(
        self, spec: Specification, scenes: Sequence[Scene], n_jobs: int | None = 1, focus: Condenser | None = None
    ) -> tuple[Design, Callable[..., Error]]:
        """The design, and a function of the estimate and its influence that gives the design's error."""
        data_rows(spec, scenes[0])  # an absurd radius is refused before any grid is laid
        layouts = [self.layout(scene.domain, spec.trend) for scene in scenes]
        task = functools.partial(_pooled_part, spec, len(scenes), focus)
        parts, found = zip(*parallel_map(task, list(zip(scenes, layouts)), n_jobs, None))
        audits = list(zip(layouts, found))

        def error(theta: Array, influence: Callable[[Array], Array]) -> Error:
            def effects(scores: Array) -> Array:
                return np.concatenate([influence(scores[..., :-1]), scores[..., -1:]], axis=-1)

            cells, noise, bias, marks = np.sum([_audit(spec, *each, theta, effects) for each in audits], axis=0)
            cells, noise, bias, marks = np.sqrt(_CHESSBOARD * cells), np.sqrt(noise), np.abs(bias), np.abs(marks)
            llf = float(np.hypot(cells, noise)[-1] + bias[-1] + marks[-1])
            return Error(_SIGMAS * cells[:-1], _SIGMAS * noise[:-1], bias[:-1], marks[:-1], llf)

        return Design(list(parts)), error

    def nodes(self, spec: Specification, scene: Scene) -> Nodes:
        """Every cell by itself, or every tile where there are no cells."""
        layout = self.layout(scene.domain, spec.trend)
        if layout.grid is None:
            return Nodes(layout.nodes, layout.areas)
        check_size(layout.grid.size * len(spec.marks), len(spec))
        cells = []
        for slab in layout.slabs():
            centres = slab.centres()
            cells.append((centres, np.broadcast_to(layout.cell_weights(slab), len(centres))))
        return Nodes(*map(np.concatenate, zip(*cells, layout.orphans())))


def _pooled_part(
    spec: Specification, groups: int, focus: Condenser | None, item: tuple[Scene, GridLayout]
) -> tuple[GroupDesign, list[PooledCells]]:
    scene, layout = item
    data_rows(spec, scene)
    found = pools(spec, scene, layout, focus)
    rows = sum(len(pool.rows.weight) for pool in found) * len(layout.marks) / len(found)
    check_size(rows * groups, len(spec))
    return make_part(spec, scene, _joined_rows(spec, layout, found)), found


def _joined_rows(spec: Specification, layout: GridLayout, found: Sequence[PooledCells]) -> Rows:
    """Join each pooled row to the trend of its tile, for every node of the marks."""
    trends, parts = layout.trend_rows(spec.trend), []
    for kind, pool in enumerate(found):
        columns, offset, weight, tile = pool.rows
        for slot, _, share in layout.marks.nodes(kind):
            trend = Statistic(trends[slot].columns.T.take(tile, axis=1).T, trends[slot].offset[tile])
            parts.append(Rows(*joined(trend, Statistic(columns, offset)), share * weight, tile).allowed())
    return Rows.stack(parts)


def _audit(
    spec: Specification,
    layout: GridLayout,
    found: Sequence[PooledCells],
    theta: Array,
    effects: Callable[[Array], Array],
) -> Array:
    """One domain's share of the cells' variance, the tiles' variance, the tiles' bias and the marks' bias.

    Each is worked out for the integrals of the intensity times each column, and last for that of the intensity itself.
    """
    split, centres, width = spec.split, layout.trend_nodes, len(spec) + 1
    shift = None if layout.flat_tiles else layout.probes()
    contrast, by_mark = np.zeros((layout.blocks.max() + 1, width)), np.zeros(width)
    central, ahead, behind = np.zeros((3, len(centres), width))

    def moments(places: Array | None, marks: MarkSpace, kind: int) -> tuple[Array, Array]:
        """The trend, and the trend times its columns, summed over one type's marks at each tile."""
        mass, first = np.zeros(len(centres)), np.zeros((len(centres), split))
        for slot, mark, share in marks.nodes(kind):
            rows = (
                layout.trend_rows(spec.trend)[slot]
                if places is None
                else spec.trend.at(layout.domain.setting, places, mark)
            )
            own = share * np.exp(rows.offset + linear(rows.columns, theta[:split]))
            mass, first = mass + own, first + own[:, None] * rows.columns
        return mass, first

    def integrals(trend: Sequence[Array], factor: Array, weighted: Array) -> Array:
        return np.column_stack([factor[:, None] * trend[1], trend[0][:, None] * weighted, trend[0] * factor])

    for kind, (rows, chessboard) in enumerate(found):
        factor, trend = np.exp(rows.log_intensity(theta[split:])), moments(None, layout.marks, kind)
        weighted = factor[:, None] * rows.columns
        if chessboard is not None:
            contrast += chessboard @ integrals([values[rows.node] for values in trend], factor, weighted)
        if shift is None and layout.marks.limits is None:
            continue
        by_tile = (
            np.bincount(rows.node, rows.weight * factor, len(centres)),
            sum_by(rows.node, rows.weight[:, None] * weighted, len(centres)),
        )
        if shift is not None:
            central += integrals(trend, *by_tile)
            ahead += integrals(moments(centres + shift, layout.marks, kind), *by_tile)
            behind += integrals(moments(centres - shift, layout.marks, kind), *by_tile)
        if layout.marks.limits is not None:
            by_mark += np.sum(
                integrals(moments(centres, layout.marks.refined(), kind), *by_tile) - integrals(trend, *by_tile), axis=0
            )

    curved, tilted = effects((ahead + behind) / 2 - central), effects((ahead - behind) / 2)
    noise = np.sum(curved**2, axis=0)
    if layout.grid is not None:  # within a tile, the trend's slope meets the chance pattern of the interaction
        noise += 0.5 * np.sum(tilted**2 / np.maximum(central[:, -1:], 1e-300), axis=0)
    return np.array([np.sum(effects(contrast) ** 2, axis=0), noise, curved.sum(axis=0), effects(by_mark)])
