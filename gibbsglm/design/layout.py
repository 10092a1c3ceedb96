"""The two grids of the default scheme: fine cells for the interactions, and coarser tiles for the trend."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array, quasi_random
from gibbsglm.design.marks import MarkSpace
from gibbsglm.design.matrix import check_size
from gibbsglm.design.scenes import Domain
from gibbsglm.design.trend import Trend
from gibbsglm.geometry.grid import Grid, next_prime, square_cells
from gibbsglm.geometry.windows import product
from gibbsglm.terms.base import Statistic

BLOCKS = 64  # about how many parts of a domain give separate views of the quadrature error
SLAB = 2**17  # cells handled at once
MAX_CELLS = 4e9
_MAX_PIXELS = 2**20  # a finer raster is treated like any other function of the coordinates


@dataclass(frozen=True)
class Resolution:
    """The volume of a cell (infinite without interactions), the tiles in each domain, and the nodes over a mark."""

    cell: float
    tiles: float
    order: int = MarkSpace.order


class Layout:
    """One domain cut at some resolution. It depends on no points, so replicates and candidate models share it.

    Tiles follow the pixels of rasters, and have exact areas. The cells of a tile share its area equally. Their
    number along each axis is prime, so that they do not fall in step with rounded coordinates.
    """

    def __init__(self, domain: Domain, trend: Trend, resolution: Resolution) -> None:
        self.domain, self.region = domain, domain.region
        self.marks = replace(trend.marks, order=resolution.order)
        region, spatial = self.region, trend.spatial(domain.setting)
        cells = region.area / resolution.cell
        pixels = self._pixel_edges(spatial)
        self.spatial = bool(spatial)
        self.flat_tiles = all(getattr(domain.setting.surfaces.get(name), "edges", None) and pixels for name in spatial)

        # Where the trend is flat on them, tiles only have to tell the inside of a polygon from its boundary.
        tiles = square_cells(region, max(BLOCKS, cells / 4096) if self.flat_tiles else resolution.tiles)
        self.edges = Grid.over(region, tiles).edges
        if pixels:
            self.edges = [_subdivided(lines, count) for lines, count in zip(pixels, tiles)]
        self.shape = tuple(len(lines) - 1 for lines in self.edges)
        check_size(math.prod(self.shape) * len(self.marks) ** self.spatial, len(trend.names) * self.spatial)
        self.grid = None
        if cells:
            least = [math.ceil(1.5 * count) if pixels else count for count in self.shape]
            self.grid = Grid.over(
                region, tuple(map(next_prime, np.maximum(square_cells(region, cells), least).tolist()))
            )
            if not pixels:
                ends = [np.arange(count + 1) * total // count for count, total in zip(tiles, self.grid.shape)]
                self.edges = [lines[picked] for lines, picked in zip(self.grid.edges, ends)]

        areas, nodes, self._cut = region.cells(self.edges)
        self._inside = np.flatnonzero(areas > 0)
        self.areas, self.nodes = areas[self._inside], nodes[self._inside]
        self.number = np.full(len(areas), -1)  # of each tile among those that have area
        self.number[self._inside] = np.arange(len(self._inside))
        self._trend: tuple[Trend, list[Statistic]] | None = None
        self._masks: dict[int, Array] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_trend": None, "_masks": {}}

    def _pixel_edges(self, spatial: set[str]) -> list[Array] | None:
        rasters = [s.edges for name, s in self.domain.setting.surfaces.items() if name in spatial and s.edges]
        merged = []
        for axis, (low, high) in enumerate(zip(self.region.lower, self.region.upper)):
            lines = np.unique([low, *(line for edges in rasters for line in edges[axis] if low < line < high)])
            lines = np.append(lines, high)
            lines = lines[np.r_[True, np.diff(lines) > 1e-9 * (high - low)]]
            merged.append(np.append(lines[:-1], high))
        return merged if rasters and math.prod(map(len, merged)) * len(self.marks) <= _MAX_PIXELS else None

    @property
    def trend_nodes(self) -> Array:
        """Where the trend is evaluated: in every tile, or just once if it is the same everywhere."""
        return self.nodes if self.spatial else self.nodes[:1]

    def trend_rows(self, trend: Trend) -> list[Statistic]:
        """The trend at `trend_nodes`, for each node of the marks."""
        known = self._trend
        if known is None or known[0] is not trend:
            rows = [trend.at(self.domain.setting, self.trend_nodes, mark) for mark in self.marks.rule[0]]
            known = self._trend = trend, rows
        return known[1]

    @cached_property
    def blocks(self) -> Array:
        """The block of each tile."""
        index = np.unravel_index(self._inside, self.shape, order="F")
        counts = np.minimum(square_cells(self.region, BLOCKS), self.shape)
        return np.ravel_multi_index([i * c // n for i, c, n in zip(index, counts, self.shape)], counts)

    def probes(self) -> Array:
        """For each tile, an offset from its node that stays inside it both ways, spread evenly over all tiles."""
        widths = product([np.diff(lines) for lines in self.edges])[self._inside]
        return (quasi_random(len(widths), self.region.dim) - 0.5) * widths * ~self._cut[self._inside, None]

    def slabs(self) -> Iterator[Slab]:
        assert self.grid is not None
        strides = np.cumprod([1, *self.shape[:-1]])
        tiles = [k * np.searchsorted(lines[1:-1], at) for k, lines, at in zip(strides, self.edges, self.grid.axes)]
        odd = [np.arange(count) % 2 for count in self.grid.shape]
        for rows, grid in self.grid.slabs(SLAB):
            slab = Slab(grid, [*tiles[:-1], tiles[-1][rows]], [*odd[:-1], odd[-1][rows]], None)
            if self._cut.any():
                if rows.start not in self._masks:
                    self._masks[rows.start] = np.packbits(self._mask(slab))
                slab.inside = np.unpackbits(self._masks[rows.start], count=grid.size).view(bool)
            yield slab

    def _mask(self, slab: Slab) -> Array:
        tile = slab.spread(slab.tiles)
        inside = self.number[tile] >= 0
        doubtful = np.flatnonzero(self._cut[tile] & inside)
        inside[doubtful] = self.region.contains(slab.grid.centres(doubtful))
        return inside

    @cached_property
    def _cells_per_tile(self) -> Array:
        counts = np.zeros(len(self.areas))
        for slab in self.slabs():
            counts += np.bincount(self.number[slab.keep(slab.spread(slab.tiles))], minlength=len(counts))
        return counts

    @property
    def _even(self) -> bool:
        return not (self.spatial or self._cut.any())

    def cell_weights(self, slab: Slab) -> Array:
        """The weight of each cell of a slab, 0 outside the domain; or the one weight that all of them have."""
        if self._even:
            return np.prod(slab.grid.step)
        weights = (self.areas / np.maximum(self._cells_per_tile, 1))[self.number[slab.spread(slab.tiles)]]
        return weights if slab.inside is None else weights * slab.inside

    def orphans(self) -> tuple[Array, Array]:
        """The nodes and areas of the slivers of tiles that hold the centre of no cell."""
        lonely = np.zeros(len(self.areas), bool) if self._even else self._cells_per_tile == 0
        return self.nodes[lonely], self.areas[lonely]

    def describe(self) -> str:
        cells = "" if self.grid is None else f"{' x '.join(map(str, self.grid.shape))} cells"
        tiles = f"{' x '.join(map(str, self.shape))} tiles" if self.spatial else ""
        return ", ".join(filter(None, [cells, tiles])) or "no grid needed"


@dataclass
class Slab:
    """Some rows of cells. A cell's tile, and its colour on a chessboard, are sums of one entry per axis."""

    grid: Grid
    tiles: list[Array]
    odd: list[Array]
    inside: Array | None  # None when every cell is in the domain

    def spread(self, per_axis: list[Array], onto: Array | None = None) -> Array:
        """Add to each cell its entry on every axis."""
        total = np.zeros(self.grid.size, np.int64) if onto is None else onto
        shaped = total.reshape(self.grid.shape[::-1])
        for axis, values in enumerate(per_axis):
            shaped += values.reshape(-1, *[1] * axis)
        return total

    def keep(self, values: Array) -> Array:
        return values if self.inside is None else values[self.inside]

    def centres(self) -> Array:
        return self.keep(self.grid.centres())


def _subdivided(lines: Array, count: int) -> Array:
    """Grid lines with enough put between them to give `count` intervals or more over the whole span."""
    parts = np.ceil(np.diff(lines) / np.ptp(lines) * count - 1e-6).clip(1)
    return np.interp(np.arange(parts.sum() + 1), np.r_[0, np.cumsum(parts)], lines)
