"""Quadrature schemes: the ways in which the integral of the pseudolikelihood becomes a sum."""

from __future__ import annotations

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.parallel import parallel_map
from gibbsglm.data.pattern import PointPattern, split_table
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.geometry.voronoi import tile_areas
from gibbsglm.geometry.windows import Window
from gibbsglm.quadrature.design import Block, Design, Rows
from gibbsglm.quadrature.patches import Patches, Spread
from gibbsglm.quadrature.rows import check_room, data_rows, make_blocks, node_rows
from gibbsglm.quadrature.scenes import Scene

DummyLike: TypeAlias = str | PointPattern | pd.DataFrame | ArrayLike | None  # "grid", "random", or the points


@dataclass(frozen=True)
class Nodes:
    """Weighted places. Each appears once for every node of the marks.

    Attributes
    ----------
    host : ndarray, optional
        For each kept data point, the place whose row it takes over at its own mark.
    data_weight : ndarray, optional
        The weight of each kept data point.
    grid : Grid, optional
        The cells that the places stand for.
    """

    coords: Array
    weight: Array
    host: Array | None = None
    data_weight: Array | None = None
    grid: Grid | None = None

    @functools.cached_property
    def sites(self) -> Sites:
        return Sites(self.coords, lasting=True)

    def spread(self, region: Window) -> Spread:
        """Over patches of whole cells. Any others would differ in their share of the cells, as if in their density."""
        patches = Patches.over(region) if self.grid is None else Patches.of_tiles(region, self.grid.edges)
        return Spread.at(patches, self.coords, self.weight)


class Scheme(ABC):
    """A way to turn a model and its data into a design."""

    binary: ClassVar[bool] = False

    @abstractmethod
    def nodes(self, spec: Specification, scene: Scene) -> Nodes:
        """The places of the quadrature."""

    def reseeded(self, rng: np.random.Generator) -> Scheme:
        """The scheme for a replicate, with fresh dummy points if they are random."""
        if getattr(self, "rng", None) is None:
            return self
        scheme = copy.copy(self)
        vars(scheme)["rng"] = _seed(rng)
        return scheme

    def design(self, spec: Specification, scenes: Sequence[Scene], n_jobs: int | None = 1) -> Design:
        task = functools.partial(self._one_of, len(scenes), spec)
        return Design(parallel_map(task, scenes, n_jobs, None), spec.split, self.binary)

    def _one_of(self, groups: int, spec: Specification, scene: Scene) -> list[Block]:
        blocks = self.part(spec, scene)
        check_room(spec, scene, groups * sum(len(block.dummy.weight) for block in blocks) / len(spec.marks))
        return blocks

    def part(self, spec: Specification, scene: Scene) -> list[Block]:
        """One scene's rows, in which a dummy row's `node` is ``slot * places + place``."""
        data_rows(spec, scene)  # data that the model forbids are refused before any grid is laid
        if self not in scene.memo:
            nodes = self.nodes(spec, scene)
            scene.memo[self] = nodes, nodes.spread(scene.domain.region)
        nodes, spread = scene.memo[self]
        dummies = node_rows(spec, scene, nodes.sites, nodes.weight)
        blocks = make_blocks(spec, scene, dummies, [spread] * len(dummies))
        return [_with_data_weights(block, nodes, scene) for block in blocks]


def _with_data_weights(block: Block, nodes: Nodes, scene: Scene) -> Block:
    """Give the data points their weights, and take away the dummy rows that they stand in for."""
    data, dummy = block.data, block.dummy
    if nodes.data_weight is not None:
        among_kept, slots = np.searchsorted(scene.kept, data.node), scene.space.slots_of(scene.marks[data.node])
        data = data._replace(weight=nodes.data_weight[among_kept] * scene.space.rule[1][slots])
        if nodes.host is not None:
            within_block = slots % (len(scene.space) // scene.space.type_count)
            dummy.weight[within_block * len(nodes.coords) + nodes.host[among_kept]] = 0
    return replace(block, data=data, dummy=dummy.allowed())


class OnGrid(Scheme):
    """A scheme laid on equal cells over a bounding box."""

    least_cells: ClassVar[int]
    cells_per_point: ClassVar[int]

    def __init__(self, grid: int | Sequence[int] | None = None) -> None:
        self.grid: int | tuple[int, ...] | None = None
        if grid is not None:
            counts = tuple(checks.whole("grid", count) for count in np.atleast_1d(grid).tolist())
            self.grid = counts[0] if np.ndim(grid) == 0 else counts

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value is not None}
        shown = (f"{k}={f'<{len(v)} points>' if hasattr(v, 'shape') else repr(v)}" for k, v in given.items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def cells(self, spec: Specification, scene: Scene, window: Window) -> tuple[Grid, Array, Array]:
        """The grid over a window, the area of each cell inside it, and a central point of that area."""
        if self.grid is None:
            shape = square_cells(window, max(self.least_cells, self.cells_per_point * len(scene.coords)))
        else:
            shape = self.grid if isinstance(self.grid, tuple) else (self.grid,) * window.dim
        if len(shape) != window.dim:
            raise ValueError(f"grid={self.grid} has {len(shape)} counts, but the pattern has {window.dim} dimensions.")
        check_room(spec, scene, np.prod(shape, dtype=float))
        return (_small_cells if np.prod(shape) <= 2**18 else _cells)(window, shape)


def _cells(window: Window, shape: tuple[int, ...]) -> tuple[Grid, Array, Array]:
    grid = Grid.over(window, shape)
    areas, nodes, cut = window.cells(grid.edges)
    return grid, areas, np.where(cut[:, None], nodes, grid.centres())


_small_cells = functools.lru_cache(maxsize=4)(_cells)


def _seed(rng: Seed) -> int:
    return int(rng) if isinstance(rng, int | np.integer) else int(np.random.default_rng(rng).integers(2**63))


def _stratified(grid: Grid, rng: np.random.Generator) -> Array:
    return grid.centres() + (rng.random((grid.size, len(grid.shape))) - 0.5) * grid.step


def _stream(seed: int, scene: Scene, draw: int = 0) -> np.random.Generator:
    """Random numbers of its own for each group."""
    return np.random.default_rng([seed, draw, *str(scene.setting.label).encode()])


class Midpoint(OnGrid):
    """The midpoint rule on cells of the domain, with no weight on the data points. This is the default scheme.

    Parameters
    ----------
    grid : int or sequence of int, optional
        Cells along each axis. By default the scheme refines itself until it is within 0.1 standard error of the
        exact estimate.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Strauss(r=0.7)", gg.datasets.load("swedishpines"), quadrature=gg.Midpoint()).fit()
    >>> res.quadrature_error < 0.1
    True
    """

    least_cells, cells_per_point = 2**14, 16

    def nodes(self, spec: Specification, scene: Scene) -> Nodes:
        grid, areas, nodes = self.cells(spec, scene, scene.domain.region)
        return Nodes(nodes[areas > 0], areas[areas > 0], grid=grid)


class BermanTurner(OnGrid):
    """Data and dummy points that share out the window between them."""

    least_cells, cells_per_point = 2500, 4

    def __init__(self, grid: int | Sequence[int] | None = None, dummy: DummyLike = None, rng: Seed = None) -> None:
        super().__init__(grid)
        if isinstance(dummy, str):
            checks.one_of("dummy", dummy, ("grid", "random"))
        elif dummy is not None:
            dummy = dummy.coords if isinstance(dummy, PointPattern) else split_table(dummy, None, None, None)[0]
        is_random = isinstance(dummy, str) and dummy == "random"
        if rng is not None and not is_random:
            raise ValueError("rng has no effect unless dummy='random'. Leave it out, or ask for random dummy points.")
        self.dummy, self.rng = dummy, _seed(0 if rng is None else rng) if is_random else None

    @abstractmethod
    def weigh(self, places: Array, cells: tuple[Grid, Array, Array], window: Window) -> tuple[Array, Array]:
        """The places, to which more may be added at the end, and their weights."""

    def nodes(self, spec: Specification, scene: Scene) -> Nodes:
        window = scene.setting.window
        cells = self.cells(spec, scene, window)
        data = scene.coords[window.holds(scene.coords)] if scene.pattern.edge == "augment" else scene.coords
        places, weights = self.weigh(np.concatenate([data, self._dummy_points(scene, *cells)]), cells, window)
        kept = scene.domain.keeps(places)
        count = len(scene.kept)
        return Nodes(places[kept], weights[kept], np.arange(count), weights[kept][:count], cells[0])

    def _dummy_points(self, scene: Scene, grid: Grid, areas: Array, nodes: Array) -> Array:
        window = scene.setting.window
        if isinstance(self.dummy, np.ndarray):
            if self.dummy.shape[1] != window.dim or not window.holds(self.dummy).all():
                raise ValueError(f"The dummy points must have {window.dim} coordinates, and lie inside the window.")
            return self.dummy
        points = grid.centres() if self.rng is None else _stratified(grid, _stream(self.rng, scene))
        inside = shapely.contains_xy(window.geometry, *points.T) if window.dim == 2 else np.ones(len(points), bool)
        return np.where(inside[:, None], points, nodes)[areas > 0]


class Counting(BermanTurner):
    """Counting weights: each cell's area is split equally among the data and dummy points in it.

    The weight on the data points causes an error that does not shrink as patterns grow (Baddeley and Turner 2000,
    section 4.3). Use this scheme to reproduce other work.

    Parameters
    ----------
    grid : int or sequence of int, optional
        Cells along each axis of the bounding box. By default there are 4 for each point, and 2,500 at least.
    dummy : {"grid", "random"}, array or DataFrame, optional
        The centres of the cells, one random point in each, or your own. A cell left empty gets its centre.
    rng : int or Generator, optional
        For random dummy points. Without it the seed is 0, so that a fit can be repeated.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> pines = gg.datasets.load("swedishpines")
    >>> res = gg.ppm("~ Strauss(r=0.7)", pines, quadrature=gg.Counting(grid=50), edge="none").fit()
    >>> res.natural_params.round(2).to_dict()
    {'beta': 1.98, 'gamma': 0.21}
    """

    def weigh(self, places: Array, cells: tuple[Grid, Array, Array], window: Window) -> tuple[Array, Array]:
        grid, areas, nodes = cells
        cell = grid.locate(places)
        empty = np.flatnonzero((np.bincount(cell, minlength=grid.size) == 0) & (areas > 0))
        cell = np.concatenate([cell, empty])
        return np.concatenate([places, nodes[empty]]), areas[cell] / np.bincount(cell)[cell]


class Dirichlet(BermanTurner):
    """Dirichlet weights: each data or dummy point has the area of its tile (Berman and Turner 1992).

    Parameters
    ----------
    grid, dummy, rng
        As for `Counting`, except that your own dummy points need no grid.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ x", gg.datasets.load("swedishpines"), quadrature=gg.Dirichlet(grid=20)).fit()
    >>> round(float(res.model.design["weight"].sum()), 6)
    96.0
    """

    def __init__(self, grid: int | Sequence[int] | None = None, dummy: DummyLike = None, rng: Seed = None) -> None:
        super().__init__(grid, dummy, rng)
        if grid is not None and isinstance(self.dummy, np.ndarray):
            raise ValueError("With your own dummy points, Dirichlet weights use no grid. Leave grid out.")

    def weigh(self, places: Array, cells: tuple[Grid, Array, Array], window: Window) -> tuple[Array, Array]:
        if window.dim == 3:
            raise ValueError("Dirichlet tiles are computed in one and two dimensions only. Use another scheme.")
        return places, tile_areas(places, window)


class ClydeStrauss(OnGrid):
    """Logistic regression of whether each cell of a fine grid holds a point (Clyde and Strauss 1991).

    An occupied cell is evaluated at its point. One with several points is shared among them, so that none is lost.

    Parameters
    ----------
    grid : int or sequence of int, optional
        Cells along each axis. By default there are 64 for each point, and 40,000 at least.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Strauss(r=0.75)", gg.datasets.load("swedishpines"), quadrature="clyde-strauss").fit()
    >>> round(float(res.natural_params["gamma"]), 2)
    0.17
    """

    binary = True
    least_cells, cells_per_point = 40_000, 64

    def nodes(self, spec: Specification, scene: Scene) -> Nodes:
        grid, areas, nodes = self.cells(spec, scene, scene.domain.region)
        cell = grid.locate(scene.coords[scene.kept])
        wanted = areas > 0
        wanted[cell] = True
        slot = spec.marks.slots_of(scene.marks[scene.kept])
        _, which, sharing = np.unique(slot * grid.size + cell, return_inverse=True, return_counts=True)
        places = nodes.copy()
        places[cell] = np.where(areas[cell, None] > 0, nodes[cell], scene.coords[scene.kept])
        weight = np.maximum(areas[cell], 1e-9 * areas.max()) / sharing[which]
        return Nodes(places[wanted], areas[wanted], np.cumsum(wanted)[cell] - 1, weight, grid)


class Logistic(OnGrid):
    """Logistic regression of the data against random dummy points, one in each cell.

    It has no bias at any grid (Baddeley, Coeurjolly, Rubak and Waagepetersen 2014), and its standard errors include
    the randomness of the dummy points.

    Parameters
    ----------
    grid : int or sequence of int, optional
        Cells along each axis. By default there are 32 for each point, and 10,000 at least.
    rng : int or Generator
        The seed of the dummy points.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Strauss(r=0.75)", gg.datasets.load("swedishpines"), quadrature=gg.Logistic(rng=1)).fit()
    >>> round(float(res.natural_params["gamma"]), 1)
    0.2
    """

    binary = True
    least_cells, cells_per_point = 10_000, 32

    def __init__(self, grid: int | Sequence[int] | None = None, rng: Seed = 0) -> None:
        super().__init__(grid)
        self.rng = _seed(rng)

    def nodes(self, spec: Specification, scene: Scene) -> Nodes:
        return self._draw(spec, scene, 0)[0]

    def part(self, spec: Specification, scene: Scene) -> list[Block]:
        """In both draws a row's `node` is its cell, so that they can be paired."""
        blocks = super().part(spec, scene)
        (_, cells), (twin, twin_cells) = self._draw(spec, scene, 0), self._draw(spec, scene, 1)
        cell_count = self.cells(spec, scene, scene.domain.region)[0].size
        spread = replace(scene.memo[self][1], node=cells, node_count=cell_count)
        twins = node_rows(spec, scene, Sites(twin.coords), twin.weight)
        return [
            replace(block, dummy=_by_cell(block.dummy, cells), twin=_by_cell(rows.allowed(), twin_cells), spread=spread)
            for block, rows in zip(blocks, twins)
        ]

    def _draw(self, spec: Specification, scene: Scene, draw: int) -> tuple[Nodes, Array]:
        """Dummy points, and the cell of each."""
        grid, _, _ = self.cells(spec, scene, scene.domain.region)
        points, volume = _stratified(grid, _stream(self.rng, scene, draw)), np.prod(grid.step)
        cell = np.flatnonzero(scene.domain.region.contains(points))
        return Nodes(points[cell], np.full(len(cell), volume), None, np.full(len(scene.kept), volume), grid), cell


def _by_cell(rows: Rows, cells: Array) -> Rows:
    return rows._replace(node=cells[rows.node % max(len(cells), 1)])
