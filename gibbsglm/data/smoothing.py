"""Rasters made from points: kernel smoothing, and interpolation of scattered measurements."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, DataWarning, warn
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.alignment import refuse_other_order
from gibbsglm.data.columns import as_floats, find_column, refuse_missing
from gibbsglm.data.crs import common_crs
from gibbsglm.data.pattern import CoordsLike, PointPattern, load_window, split_table
from gibbsglm.data.raster import Raster
from gibbsglm.data.windows import WindowLike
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
        return gaussian_filter(
            values.reshape(grid.shape[::-1]), (bandwidth / grid.step)[::-1], mode="constant", truncate=8
        )

    areas = window.cells(grid.edges)[0]
    total = blur(np.bincount(grid.locate(points), masses, grid.size).astype(float)).ravel()
    return np.divide(total, blur(areas).ravel(), out=np.full(grid.size, np.nan), where=areas > 0)


@memory_advice("smoothing")
def kernel_density(
    pattern: PointPattern, bandwidth: float, *, weights: ArrayLike | None = None, pixels: PixelCounts | None = None
) -> Raster:
    """Points per unit area, smoothed by a Gaussian kernel and corrected at the edge.

    Parameters
    ----------
    pattern : PointPattern
    bandwidth : float
        The standard deviation of the kernel.
    weights : array, optional
        What each point counts for.
    pixels : int or sequence of int, optional
        The size of the raster. By default a pixel is at most a quarter of the bandwidth, up to 2,048 a side.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.kernel_density(gg.datasets.load("swedishpines"), bandwidth=2)
    <Raster: 126 x 131 pixels from 0.4064 to 1.085>
    """
    if not isinstance(pattern, PointPattern):
        raise TypeError(f"pattern must be a PointPattern; got {type(pattern).__name__}.")
    bandwidth, window = checks.positive("bandwidth", bandwidth), pattern.window
    if isinstance(weights, str):
        raise TypeError(f"weights takes the numbers themselves, as in pattern.to_frame()[{weights!r}].")
    if isinstance(weights, pd.Series):
        refuse_other_order(weights.index, pattern.others.index, "weights", "pattern's points")
    masses = np.ones(len(pattern)) if weights is None else np.ma.asarray(weights, float).filled(np.nan)
    if masses.shape != (len(pattern),) or not np.isfinite(masses).all():
        raise ValueError(f"weights must be one finite number for each of the {len(pattern)} points.")
    if pixels is None:
        most = (2**16, 2048, 128)[window.dim - 1]
        pixels = np.clip(np.ceil(4 * window.sides / bandwidth), pixel_grid(window).shape, most).astype(int)
    grid = pixel_grid(window, pixels)
    if grid.step.max() > 1.001 * bandwidth:
        warn(
            f"The pixels are {grid.step.max():.4g} wide, so they blur the points more than a bandwidth of "
            f"{bandwidth:.4g} should. Ask for more pixels, or check that the bandwidth is in the unit of the points.",
            AccuracyWarning,
        )
    density = on_grid(grid, smooth_masses(pattern.coords, masses, window, bandwidth, grid), pattern.crs)
    density.bandwidth = bandwidth
    return density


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
    crs = roles.crs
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
    return on_grid(grid, values, common_crs({"measurements": crs, "window": window_crs}))
