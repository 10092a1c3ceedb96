"""The two grids of the default scheme: fine cells for the interactions, and coarser tiles for the trend."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, quasi_random
from gibbsglm.data.pixels import tie_distance
from gibbsglm.data.zones import Zones
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.grid import Grid, next_prime, square_cells
from gibbsglm.geometry.windows import AXES, Box, Window, product
from gibbsglm.quadrature.design import check_size
from gibbsglm.quadrature.scenes import FitDomain
from gibbsglm.quadrature.zoning import Zoning

_LEAST_TILES = 256
SLAB = 2**16  # cells handled at once; more where that would be only a few rows
MAX_CELLS = 4e9
_MAX_PIXELS = 2**20  # a finer raster is treated like any other function of the coordinates


@dataclass(frozen=True)
class Resolution:
    """The volume of a cell (infinite without interactions), the tiles in each domain, and the nodes over a mark."""

    cell: float
    tiles: float
    order: int = MarkSpace.order


class GridLayout:
    """One domain cut at some resolution. It depends on no points, so replicates and candidate models share it.

    Tiles follow the pixels of rasters, and have exact areas, which their cells share. A cell that lies across pixels
    is split between them. The number of cells along each axis is prime, so that they do not fall in step with
    rounded coordinates.

    Each tile is a box between the `edges`. But a layout that is `zoned` divides the boxes along the sides of zones,
    and gives each cell to the part that holds its centre.
    """

    def __init__(self, domain: FitDomain, trend: Trend, resolution: Resolution, zoned: bool = False) -> None:
        self.domain, self.region = domain, domain.region
        self.marks = replace(trend.marks, order=resolution.order)
        region, spatial = self.region, trend.spatial(domain.setting)
        cells = region.area / resolution.cell
        steps = trend.steps(domain.setting)
        if (pixels := self._merged_edges(list(steps.values()))) is None:
            # A raster may be too fine to follow, but every tile must lie within one cell of a field.
            steps = {name: lines for name, lines in steps.items() if name not in trend.variables}
            pixels = self._merged_edges(list(steps.values()), math.inf)
        self.spatial = bool(spatial)
        surfaces = {name: own for name, own in domain.setting.surfaces.items() if name in spatial}
        zones = {name: own for name, own in surfaces.items() if zoned and isinstance(own, Zones) and not own.old_ties}
        self.flat_tiles = spatial == {*zones, *steps}

        # Where the trend is flat on them, tiles only have to tell the inside of a polygon from its boundary.
        least = _LEAST_TILES if isinstance(region, Box) and not zones else np.clip(cells / 4096, _LEAST_TILES, 64**2)
        tiles = square_cells(region, least) if self.flat_tiles else _tiles(region, spatial, resolution.tiles)
        if cells and not pixels:  # a prime number of cells makes mirror images only of an odd number of tiles
            tiles = tuple(count | 1 for count in tiles)
        self.edges, self._split = Grid.over(region, tiles).edges, bool(pixels)
        if pixels:
            self.edges = [_subdivided(lines, count) for lines, count in zip(pixels, tiles)]
        self.shape = tuple(len(lines) - 1 for lines in self.edges)
        check_size(math.prod(self.shape) * len(self.marks) ** self.spatial, len(trend.names) * self.spatial)
        self.grid = None
        if cells:
            counts = np.maximum(square_cells(region, cells), tiles).tolist()
            self.grid = Grid.over(region, tuple(map(next_prime, counts)))
            if not pixels:
                ends = [np.linspace(0, total, count + 1).round() for count, total in zip(tiles, self.grid.shape)]
                self.edges = [lines[picked.astype(int)] for lines, picked in zip(self.grid.edges, ends)]

        areas, nodes, self._cut = region.cells(self.edges)
        self.zoning = Zoning(region, list(zones.values()), self.edges) if zones else None
        if self.zoning is None:
            self._boxes = numbers = np.flatnonzero(areas > 0)
            self.areas, self.nodes = areas[numbers], nodes[numbers]
        else:
            (self._boxes, _, self.areas, self.nodes), numbers = self.zoning.parts, self.zoning.numbers
            self._cut |= np.bincount(self._boxes, minlength=len(areas)) == 0
        self.number = np.full(max(len(areas), numbers.max(initial=0) + 1), -1)  # of each tile among those with area
        self.number[numbers] = np.arange(len(numbers))
        self._masks: dict[int, Array] = {}
        self._moves: dict[int, tuple[Array, Array]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_masks": {}, "_moves": {}}

    def _merged_edges(self, rasters: Sequence[list[Array]], most: float = _MAX_PIXELS) -> list[Array] | None:
        """The lines between the pixels of some rasters, or None if there are none or too many."""
        merged = []
        for axis, (low, high) in enumerate(zip(self.region.lower, self.region.upper)):
            lines = np.unique(np.concatenate([[low, high], *(edges[axis] for edges in rasters)]).clip(low, high))
            apart = min([(high - low) / len(lines) / 2, *(tie_distance(edges[axis]) for edges in rasters)])
            lines = lines[np.r_[True, np.diff(lines) > apart]]
            merged.append(np.append(lines[:-1], high))
        return merged if rasters and math.prod(map(len, merged)) * len(self.marks) <= most else None

    @property
    def trend_nodes(self) -> Array:
        """Where the trend is evaluated: in every tile, or just once if it is the same everywhere."""
        return self.nodes if self.spatial else self.nodes[:1]

    def probes(self) -> Array:
        """For each tile, an offset from its node that stays in the domain both ways, spread evenly over all tiles."""
        widths = product([np.diff(lines) for lines in self.edges])[self._boxes]
        offsets = (quasi_random(len(widths), self.region.dim) - 0.5) * widths
        # Tiles on the boundary need theirs too: where a covariate has scattered gaps, every tile is one of them.
        cut = np.flatnonzero((self._cut if self.zoning is None else self._cut | self.zoning.is_divided)[self._boxes])
        offsets[cut] *= np.sqrt(self.areas[cut] / widths[cut].prod(axis=1))[:, None]
        for factor in (0.6, 0.5, 0.3, 0):
            cut = cut[~(self._stays(cut, offsets[cut]) & self._stays(cut, -offsets[cut]))]
            offsets[cut] *= factor
        return offsets

    def _stays(self, tiles: Array, offsets: Array) -> Array:
        """Whether places at these offsets from the nodes of some tiles lie in the domain, and in the same zones."""
        places = self.nodes[tiles] + offsets
        if self.zoning is None:
            return self.region.contains(places)
        return self.zoning.zones_at(places) == self.zoning.parts.polygon[tiles]

    def slabs(self) -> Iterator[Slab]:
        grid = self.grid
        assert grid is not None
        strips = []
        for axis, (cells, tiles) in enumerate(zip(grid.edges, self.edges)):
            lines = np.union1d(cells, tiles[1:-1]) if self._split else cells
            centre = (lines[1:] + lines[:-1]) / 2
            cell, tile = (np.searchsorted(own[1:-1], centre) for own in (cells, tiles))
            strips.append(
                Strips(cell, cell % 2, tile * math.prod(self.shape[:axis]), centre, np.diff(lines) / grid.step[axis])
            )
        for rows, part in grid.slabs(int(np.clip(16 * math.prod(grid.shape[:-1]), SLAB, 8 * SLAB))):
            own = slice(*np.searchsorted(strips[-1].cell, [rows.start, rows.stop]))
            last = Strips(strips[-1].cell[own] - rows.start, *(values[own] for values in strips[-1][1:]))
            slab = Slab(part, [*strips[:-1], last], self._split)
            if self._cut.any():
                if rows.start not in self._masks:
                    self._masks[rows.start] = np.packbits(self._mask(slab))
                slab.inside = np.unpackbits(self._masks[rows.start], count=math.prod(slab.shape)).view(bool)
            if self.zoning is not None:
                if rows.start not in self._moves:
                    self._moves[rows.start] = _moves(slab, self.zoning)
                slab.moves = self._moves[rows.start]
            yield slab

    def _mask(self, slab: Slab) -> Array:
        tile = slab.tiles()
        inside = self.number[tile] >= 0
        doubtful = np.flatnonzero(self._cut[tile] & inside)
        inside[doubtful] = self.region.contains(slab.centres_of(doubtful))
        return inside

    @cached_property
    def _cells_per_tile(self) -> Array:
        counts = np.zeros(len(self.areas))
        for slab in self.slabs():
            counts += np.bincount(self.number[slab.tiles()], slab.sizes(), len(counts))
        return counts

    @property
    def _even(self) -> bool:
        return not (self.spatial or self._cut.any())

    def cell_weights(self, slab: Slab) -> Array:
        """The weight of each piece of a slab in the domain, or the one weight that all of them have."""
        if self._even:
            return np.array(slab.grid.step.prod())
        tile, sizes = self.number[slab.tiles()], slab.sizes()
        return self.areas[tile] / self._cells_per_tile[tile] * (1 if sizes is None else sizes)

    def orphans(self) -> tuple[Array, Array]:
        """The nodes and areas of the slivers of tiles that hold the centre of no cell."""
        lonely = np.zeros(len(self.areas), bool) if self._even else self._cells_per_tile == 0
        return self.nodes[lonely], self.areas[lonely]

    def describe(self) -> str:
        cells = "" if self.grid is None else f"{' x '.join(map(str, self.grid.shape))} cells"
        tiles = f"{' x '.join(map(str, self.shape))} tiles" if self.spatial else ""
        tiles += "" if self.zoning is None else " cut by zones"
        return ", ".join(filter(None, [cells, tiles])) or "no grid needed"


class Strips(NamedTuple):
    """The pieces of cells along one axis: the cell, whether it is odd, the tile times its stride, centre and size."""

    cell: Array
    odd: Array
    tile: Array
    centre: Array
    size: Array


@dataclass
class Slab:
    """Some rows of cells, as pieces that each lie in one tile. Unless it is `split`, each cell is one piece."""

    grid: Grid
    strips: list[Strips]
    split: bool
    inside: Array | None = None  # None when every piece is in the domain
    moves: tuple[Array, Array] | None = None  # pieces of the domain, and how far each one's tile is from its box's

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(own.cell) for own in self.strips)

    def spread(self, per_axis: Sequence[Array], on_cells: Array | None = None, per_tile: int = 1) -> Array:
        """For each piece in the domain, its entries on all axes plus its cell's (which may be overwritten).

        The entries must count the number of the piece's box `per_tile` times. That of its tile takes its place.
        """
        total = np.zeros(math.prod(self.shape), np.int64) if on_cells is None else self._by_piece(on_cells)
        shaped = total.reshape(self.shape[::-1])
        for axis, values in enumerate(per_axis):
            shaped += values.reshape(-1, *[1] * axis)
        total = self._in_domain(total)
        if self.moves is not None:
            total[self.moves[0]] += self.moves[1] * np.int64(per_tile)
        return total

    @property
    def longest_move(self) -> int:
        return 0 if self.moves is None else int(self.moves[1].max(initial=0))

    def keep(self, on_cells: Array) -> Array:
        """For each piece in the domain, its cell's value."""
        return self._in_domain(self._by_piece(on_cells))

    def tiles(self) -> Array:
        return self.spread([own.tile for own in self.strips])

    def centres(self) -> Array:
        return self._in_domain(product([own.centre for own in self.strips]))

    def centres_of(self, pieces: Array) -> Array:
        """For some pieces, counted among all of the slab's."""
        index = np.unravel_index(pieces, self.shape, order="F")
        return np.column_stack([own.centre[k] for own, k in zip(self.strips, index)])

    def sizes(self) -> Array | None:
        """In cells; None when all are 1."""
        sizes = [own.size for own in self.strips[::-1]]
        return self._in_domain(reduce(np.multiply.outer, sizes).ravel()) if self.split else None

    def _by_piece(self, on_cells: Array) -> Array:
        if not self.split:
            return on_cells
        cells = [own.cell * math.prod(self.grid.shape[:axis]) for axis, own in enumerate(self.strips)]
        return on_cells[reduce(np.add.outer, cells[::-1]).ravel()]

    def _in_domain(self, values: Array) -> Array:
        return values if self.inside is None else values[self.inside]


def _moves(slab: Slab, zoning: Zoning) -> tuple[Array, Array]:
    """The pieces that lie in another part of their box than the first, and what that adds to the box's number."""
    boxes = slab.tiles()
    doubtful = np.flatnonzero(zoning.is_divided[boxes])
    centres = slab.centres_of(doubtful if slab.inside is None else np.flatnonzero(slab.inside)[doubtful])
    move = zoning.tiles_at(boxes[doubtful], centres) - boxes[doubtful]
    return doubtful[move > 0].astype(np.int32), move[move > 0].astype(np.int32)


def _tiles(region: Window, spatial: set[str], total: float) -> tuple[int, ...]:
    """Counts of tiles, most of them along the axes on which the trend can vary."""
    varies = np.array([axis in spatial or not spatial <= set(AXES[: region.dim]) for axis in AXES[: region.dim]])
    if varies.all():
        return square_cells(region, total)
    counts = np.array(square_cells(region, _LEAST_TILES))
    gain = max(total / counts.prod(), 1) ** (1 / varies.sum())
    return tuple(np.ceil(counts * np.where(varies, gain, 1) - 1e-6).astype(int).tolist())


def _subdivided(lines: Array, count: int) -> Array:
    """Grid lines with enough put between them to give `count` intervals or more over the whole span."""
    parts = np.ceil(np.diff(lines) / np.ptp(lines) * count - 1e-6).clip(1)
    return np.interp(np.arange(parts.sum() + 1), np.r_[0, np.cumsum(parts)], lines)
