"""The default scheme at one resolution: its design, and an estimate of that design's own error."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.parallel import parallel_map
from gibbsglm.formula.specification import Specification
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.windows import ball_volume
from gibbsglm.quadrature.audit import Error, PooledDomain, audit
from gibbsglm.quadrature.condensing import Condenser
from gibbsglm.quadrature.design import Block, Design, Rows, TooLarge
from gibbsglm.quadrature.layout import MAX_CELLS, GridLayout, Resolution
from gibbsglm.quadrature.pooling import pools
from gibbsglm.quadrature.rows import check_room, data_rows, joined, make_blocks
from gibbsglm.quadrature.scenes import FitDomain, Scene
from gibbsglm.quadrature.schemes import Nodes, Scheme
from gibbsglm.quadrature.sizes import sized_pools, stacked
from gibbsglm.terms.base import Statistic
from gibbsglm.terms.saturated import Geyer

TARGET = 0.1  # standard errors
_LEAST_CELLS = 2**15
_GEYER_FINER = 2.5  # its statistic jumps by several at a circle, and its cells cost less than another round does


def first_resolution(specs: Sequence[Specification], scenes: Sequence[Scene], hopeful: bool = False) -> Resolution:
    """A cheap resolution that is fine enough to estimate its own error; or a `hopeful` one, which may be the last."""
    dim, count = scenes[0].setting.window.dim, max(sum(len(scene.kept) for scene in scenes), 1)
    area = sum(scene.domain.region.area for scene in scenes)
    spacing, cell = (area / count) ** (1 / dim), math.inf
    for spec in specs:
        for component in spec.components:
            radius = min([*component.term.radii, component.term.range or spacing, 2 * spacing])
            step = (0.029 * radius * spacing**dim) ** (1 / (dim + 1))
            if hopeful and isinstance(component.term, Geyer) and component.term.by_discs:
                step /= _GEYER_FINER * len(spec.components) ** (1 / (dim + 1))  # the terms' errors add in squares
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
        self._trends: dict[FitDomain, tuple[Trend, list[Statistic]]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_trends": {}}

    def __repr__(self) -> str:
        shapes = {layout.describe() for layout in self._layouts.values()}
        return ", ".join(["Midpoint", *(shapes if len(shapes) < 2 else ["sized by group"])])

    def layout(self, domain: FitDomain, trend: Trend) -> GridLayout:
        if domain not in self._layouts:
            if domain.region.area / self.resolution.cell > MAX_CELLS:
                raise TooLarge(f"The default scheme would need over {MAX_CELLS:.0g} cells. Fit a smaller window.")
            self._layouts[domain] = GridLayout(domain, trend, self.resolution, zoned=True)
        return self._layouts[domain]

    def _tile_trends(self, layout: GridLayout, trend: Trend) -> list[Statistic]:
        """The trend in each tile, for each node of the marks. Replicates and candidates share it."""
        domain = layout.domain
        if domain not in self._trends or self._trends[domain][0] is not trend:
            found = trend.blocks.by_mark(domain.setting, layout.trend_nodes, layout.marks.rule[0])
            self._trends[domain] = trend, list(found)
        return self._trends[domain][1]

    def design(self, spec: Specification, scenes: Sequence[Scene], n_jobs: int | None = 1) -> Design:
        return self.audited(spec, scenes, n_jobs)[0]

    def audited(
        self,
        spec: Specification,
        scenes: Sequence[Scene],
        n_jobs: int | None = 1,
        condenser: Condenser | None = None,
    ) -> tuple[Design, Callable[[Array, Array], Error]]:
        """The design, and a function that gives its error from the last two arguments of `audit`."""
        design, domains = self.pooled(spec, scenes, n_jobs, condenser)
        return design, functools.partial(audit, spec, domains)

    def pooled(
        self,
        spec: Specification,
        scenes: Sequence[Scene],
        n_jobs: int | None = 1,
        condenser: Condenser | None = None,
    ) -> tuple[Design, Sequence[PooledDomain]]:
        """The design, and where its rows lie in each domain."""
        data_rows(spec, scenes[0])  # an absurd radius is refused before any grid is laid
        layouts = [self.layout(scene.domain, spec.trend) for scene in scenes]
        task = functools.partial(_pooled_blocks, spec, len(scenes), condenser)
        groups, domains = zip(
            *parallel_map(
                task,
                [(scene, layout, self._tile_trends(layout, spec.trend)) for scene, layout in zip(scenes, layouts)],
                n_jobs,
                None,
            )
        )
        return Design(list(groups), spec.split), domains

    def nodes(self, spec: Specification, scene: Scene) -> Nodes:
        """Every cell by itself, or every tile where there are no cells."""
        layout = self.layout(scene.domain, spec.trend)
        if layout.grid is None:
            return Nodes(layout.nodes, layout.areas)
        check_room(spec, scene, layout.grid.size)
        cells = []
        for slab in layout.slabs():
            centres = slab.centres()
            cells.append((centres, np.broadcast_to(layout.cell_weights(slab), len(centres))))
        coords, weights = map(np.concatenate, zip(*cells, layout.orphans()))
        return Nodes(coords, weights)


def _pooled_blocks(
    spec: Specification, groups: int, condenser: Condenser | None, item: tuple[Scene, GridLayout, list[Statistic]]
) -> tuple[list[Block], PooledDomain]:
    scene, layout, trends = item
    data_rows(spec, scene)
    found = (sized_pools if spec.sized else pools)(spec, scene, layout, condenser)
    each = spec.marks.type_count if spec.sized else len(layout.marks)
    rows = np.mean([len(pool.weight) for pool in found]) * each / len(spec.marks)
    check_room(spec, scene, rows * groups)
    domain = PooledDomain(layout, found, trends)
    dummies = [(_sized_rows if spec.sized else _dummy_rows)(domain, kind) for kind in range(len(found))]
    return make_blocks(spec, scene, dummies, [pool.spread for pool in found]), domain


def _sized_rows(domain: PooledDomain, kind: int) -> Rows:
    """Join each of a type's pooled rows to the trend of its tile at its own size."""
    pool, trend = domain.pools[kind], stacked([domain.trends[slot] for slot, _, _ in domain.layout.marks.nodes(kind)])
    return Rows(*joined(trend, pool.statistic, pool.tile), pool.weight, pool.spread.nodes).allowed()


def _dummy_rows(domain: PooledDomain, kind: int) -> Rows:
    """Join each of a type's pooled rows to the trend of its tile, for every node of its marks."""
    pool, parts = domain.pools[kind], []
    for slot, _, share in domain.layout.marks.nodes(kind):
        columns, offset = joined(domain.trends[slot], pool.statistic, pool.tile)
        parts.append(
            Rows(columns, offset, pool.weight if share == 1 else share * pool.weight, pool.spread.nodes).allowed()
        )
    return Rows.stack(parts)
