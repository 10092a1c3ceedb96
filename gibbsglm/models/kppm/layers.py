"""The points of one type in one group, with their fitted trend on a grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array, linear
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Trend
from gibbsglm.formula.trend_blocks import TrendBlocks
from gibbsglm.geometry.grid import Grid
from gibbsglm.models.kppm.lags import Smoother

_FEWEST_CELLS, _MOST_CELLS = 2**14, 2**20  # for one pattern
_MOST_PIXELS = 2**18  # of a raster whose every pixel gets a cell of its own
_MOST_ENTRIES = 2**25  # cells times columns, over all layers


class Canvas:
    """One group's window cut into cells: the `areas` of those that are `inside`, and a node in each of them."""

    def __init__(self, setting: GroupSetting, trend: Trend, points: int, areas: Sequence[float]) -> None:
        self.setting = setting
        self.grid = _grid(setting, trend, points, areas)
        cells, nodes, _ = setting.window.cells(self.grid.edges)
        self.inside = (cells > 0).reshape(self.grid.shape[::-1])
        self.areas, self.nodes = cells[cells > 0], nodes[cells > 0]

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.grid)

    def spread(self, values: Array) -> Array:
        """Values of the cells inside, shaped (..., cells), as surfaces shaped (..., rows, columns)."""
        surfaces = np.zeros((*values.shape[:-1], *self.inside.shape))
        surfaces[..., self.inside] = values
        return surfaces


def _grid(setting: GroupSetting, trend: Trend, points: int, areas: Sequence[float]) -> Grid:
    """About a cell for each point, in step with the finest raster. `areas` are all the groups'."""
    window, blocks, groups = setting.window, trend.blocks, len(areas)
    columns = sum(len(blocks.index(setting, kind)) + 1 for kind in range(trend.marks.type_count))
    most = min(_MOST_CELLS, max(_MOST_ENTRIES / (groups * columns), 2**10))
    # A window far smaller than the others gets few cells, since its grid is padded out to their radius.
    most *= min(1, window.sides.prod() / float(np.median(areas)))
    wanted = max(_FEWEST_CELLS / min(groups, 4), points)
    step = np.full(2, math.sqrt(max(window.area / wanted, window.sides.prod() / most)))
    # With cells that fit the window's box exactly, the grid is its own mirror image.
    step, origin = window.sides / np.ceil(window.sides / step - 1e-6), window.lower
    used = [surface.edges for name, surface in setting.surfaces.items() if name in trend.variables]
    if rasters := [edges for edges in used if edges is not None]:
        edges = min(rasters, key=lambda lines: lines[0][1] - lines[0][0])
        pixel = np.array([lines[1] - lines[0] for lines in edges])
        if np.prod(window.sides / pixel) <= min(max(_MOST_PIXELS, points), most):
            step, origin = pixel / np.maximum(np.round(pixel / step), 1), np.array([lines[0] for lines in edges])
    lower = origin + step * np.floor((window.lower - origin) / step + 1e-6)
    return Grid(lower, step, tuple(np.ceil((window.upper - lower) / step - 1e-6).astype(int).tolist()))


@dataclass(frozen=True, eq=False)
class Layer:
    """Points that are independent of all others, and what the trend expects of them.

    Attributes
    ----------
    mark : int
        The position of their type.
    mass : ndarray, shaped (rows, columns)
        The expected number of points in each cell.
    modes : ndarray, shaped (k, rows, columns)
        The ways in which the trend's coefficients can move the mass: the mass times each of k combinations of the
        trend's columns, which are orthonormal under the mass.
    loadings : ndarray, shaped (k, coefficients)
        The trend's columns in terms of those combinations.
    """

    canvas: Canvas
    mark: int
    coords: Array
    mass: Array
    modes: Array
    loadings: Array

    @classmethod
    def of(cls, canvas: Canvas, blocks: TrendBlocks, theta: Array, mark: int, coords: Array) -> Layer:
        index = blocks.index(canvas.setting, mark)
        columns, offset = blocks.at(canvas.setting, canvas.nodes, float(mark), mark)
        mass = canvas.areas * np.exp(offset + linear(columns, theta[index]))
        free = np.isfinite(theta[index]) & columns.any(axis=0)
        root = np.sqrt(mass)[:, None]
        orthonormal, triangle = np.linalg.qr(root * columns[:, free])
        loadings = np.zeros((len(triangle), len(theta)))
        loadings[:, index[free]] = triangle
        return cls(canvas, mark, coords, canvas.spread(mass), canvas.spread((root * orthonormal).T), loadings)
