"""Rasters made from points: kernel smoothing, and interpolation of scattered measurements."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.columns import as_floats, find_column, refuse_missing
from gibbsglm.data.crs import common_crs
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.raster import Raster
from gibbsglm.data.splitting import split_table
from gibbsglm.data.windows import WindowLike, load_window
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.geometry.windows import Window

MAX_PIXELS = 2**24

PixelCounts: TypeAlias = int | Sequence[int] | Array  # along every axis, or along each


def pixel_grid(window: Window, pixels: PixelCounts | None = None) -> Grid:
    """Pixels over a window's bounding box: `pixels` along each axis, or about 128 x 128 square ones."""
    if pixels is None:
        shape = tuple(max(2, count) for count in square_cells(window, (512, 128**2, 32**3)[window.dim - 1]))
    else:
        counts = [pixels] * window.dim if np.ndim(pixels) == 0 else np.asarray(pixels, object).tolist()
        shape = tuple(checks.whole("pixels", count, 2) for count in counts)
    if len(shape) != window.dim or math.prod(shape) > MAX_PIXELS:
        raise ValueError(f"pixels must be one count, or one for each axis, and at most {MAX_PIXELS:,} in all.")
    return Grid.over(window, shape)


def on_grid(grid: Grid, values: Array, crs: str | None = None) -> Raster:
    return Raster(values.reshape(grid.shape[::-1]), *grid.axes, crs=crs)


def smooth_masses(points: Array, masses: Array, window: Window, bandwidth: float, grid: Grid) -> Array:
    """Mass per unit area under a Gaussian kernel, over the share of the kernel in the window; NaN outside it."""
    from scipy.ndimage import gaussian_filter

    def blur(values: Array) -> Array:
        spreads, shape = (bandwidth / grid.step)[::-1], grid.shape[::-1]
        radii = np.minimum(8 * spreads + 0.5, shape).astype(int).tolist()
        return gaussian_filter(values.reshape(shape), spreads, mode="constant", radius=radii)

    areas = window.cells(grid.edges)[0]
    total = blur(np.bincount(grid.locate(points), masses, grid.size).astype(float)).ravel()
    return np.divide(total, blur(areas).ravel(), out=np.full(grid.size, np.nan), where=areas > 0)


@memory_advice("smoothing")
def interpolate(
    data: pd.DataFrame,
    column: Hashable,
    window: WindowLike,
    *,
    coords: CoordsLike | None = None,
    method: str = "linear",
    pixels: PixelCounts | None = None,
) -> Raster:
    """A raster from measurements at scattered places. A fit then treats it as known without error.

    Parameters
    ----------
    data : DataFrame or GeoDataFrame
        One row for each measurement. Places may lie outside the window; repeats at one place are averaged.
    column : str
        The numbers to interpolate.
    window
        The region to cover.
    coords : list of str, optional
    method : {"linear", "nearest", "spline"}
        "linear" is linear on triangles, with the nearest value beyond their hull; "spline" is a thin-plate spline.
    pixels : int or sequence of int, optional

    Examples
    --------
    >>> import pandas as pd, gibbsglm as gg
    >>> cores = pd.DataFrame({"x": [0, 10, 0, 10], "y": [0, 0, 10, 10], "ph": [5, 7, 5, 7]})
    >>> ph = gg.interpolate(cores, "ph", window=[(0, 10), (0, 10)])
    >>> round(float(ph(5, 5)), 1)
    6.0
    """
    from scipy.interpolate import RBFInterpolator, griddata
    from scipy.spatial import QhullError

    checks.one_of("method", method, ("linear", "nearest", "spline"))
    region, window_crs = load_window(window)
    if region is None:
        raise ValueError("interpolate needs the window to cover.")
    points, _, others, roles = split_table(data, coords, None, region.dim)
    measured = as_floats(others[find_column(others.columns, column, "column")])
    refuse_missing(~np.isfinite(measured), others.index, f"missing or infinite values of {column!r}")
    if len(points) and np.any((points.min(axis=0) > region.upper) | (points.max(axis=0) < region.lower)):
        warn(
            f"All the measurements lie to one side of the window ({region}), so the raster is extrapolated throughout. "
            "Check that they have the same coordinates and unit.",
            DataWarning,
        )
    points, which = np.unique(points - region.lower, axis=0, return_inverse=True)
    measured = np.bincount(which.ravel(), measured) / np.bincount(which.ravel())

    grid = pixel_grid(region, pixels)
    centres = grid.centres() - region.lower
    try:
        values = griddata(points, measured, centres, "nearest").ravel()
        if method == "linear":
            inner = griddata(points, measured, centres, "linear").ravel()
            values = np.where(np.isnan(inner), values, inner)
        elif method == "spline":
            spline = RBFInterpolator(points / region.diameter, measured, None if len(points) <= 2000 else 50)
            values = spline(centres / region.diameter)
    except (QhullError, np.linalg.LinAlgError, ValueError) as error:
        raise ValueError(
            f"The {len(points)} places are too few, or in a line, for method={method!r}. Try method='nearest'."
        ) from error
    return on_grid(grid, values, common_crs({"measurements": roles.crs, "window": window_crs}))
