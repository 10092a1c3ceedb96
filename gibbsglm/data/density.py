"""The kernel estimate of the intensity."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.alignment import refuse_other_order
from gibbsglm.data.bandwidths import KernelAtPoints, Masses, cross_validated
from gibbsglm.data.by_point import PointRows, by_group
from gibbsglm.data.kinds import chosen_types, of_type
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.raster import Raster
from gibbsglm.data.replicates import PatternLike, Replicates, WindowsLike, index_meant
from gibbsglm.data.smoothing import PixelCounts, on_grid, pixel_grid, smooth_masses
from gibbsglm.data.splitting import MarksLike


@memory_advice("smoothing")
def kernel_density(
    pattern: PatternLike,
    bandwidth: float | None = None,
    *,
    weights: ArrayLike | None = None,
    pixels: PixelCounts | None = None,
    at: str = "pixels",
    leave_one_out: bool | None = None,
    types: Hashable | list[Hashable] = None,
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    groups: str | None = None,
) -> Any:
    """Points per unit area, smoothed by a Gaussian kernel and corrected at the edge.

    Parameters
    ----------
    pattern : PointPattern, DataFrame or Replicates
    bandwidth : float, optional
        The standard deviation of the kernel. By default it is chosen by likelihood cross-validation: one for each of
        the `types`, which all groups share.
    weights : array, optional
        What each point counts for.
    pixels : int or sequence of int, optional
        The size of the raster. By default a pixel is at most a quarter of the bandwidth, up to 2,048 a side.
    at : {"pixels", "points"}
        A map, or the value at each of the data's points.
    leave_one_out : bool, optional
        At the points, whether each is judged by the others alone, as it is by default. Points at one place are left out
        together. A map that serves as ``intensity=`` for its own points is read in this way too.
    types : label, list of labels or "each", optional
        Smooth these types, each by itself. By default all points are taken together.
    window, coords, marks, groups
        As for `ppm`.

    Returns
    -------
    Raster or Series
        The `bandwidth` of a raster says which was used, as does ``attrs["bandwidth"]`` of a Series. Rasters come in
        dicts by group, and then by type if there are several. A Series has the table's index, and for each point the
        intensity of its own type; NaN if that is not among `types`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.kernel_density(gg.datasets.load("swedishpines"), bandwidth=2)
    <Raster: 126 x 131 pixels from 0.4064 to 1.085>
    >>> round(gg.kernel_density(gg.datasets.load("redwood")).bandwidth, 2)
    0.04
    """
    on_pixels = checks.one_of("at", at, ("pixels", "points")) == "pixels"
    if on_pixels and leave_one_out:
        raise ValueError("A point can be left out only of the value at its own place. Add at='points'.")
    if not on_pixels and pixels is not None:
        raise ValueError("pixels sizes a raster, so it does not apply with at='points'.")
    rows = PointRows(pattern, window, coords, marks, groups)
    index = index_meant(weights, pattern) if isinstance(pattern, PointPattern | Replicates) else rows.index
    patterns, masses = by_group(rows.patterns), rows.by_group(_masses(weights, index))
    kinds, several = chosen_types(rows.patterns, types)
    maps: dict[Hashable, dict[Hashable, Raster]] = {group: {} for group in patterns}
    values, used = {group: np.full((len(own), 1), np.nan) for group, own in patterns.items()}, {}
    for kind in kinds:
        keep = {group: of_type(own, kind) for group, own in patterns.items()}
        layers = {g: Masses(own.coords[keep[g]], masses[g][keep[g]], own.window) for g, own in patterns.items()}
        width = cross_validated([*layers.values()]) if bandwidth is None else checks.positive("bandwidth", bandwidth)
        used[kind] = width
        for group, layer in layers.items():
            if on_pixels:
                maps[group][kind] = density_map(layer, width, pixels, patterns[group].crs)
            elif len(layer.coords):
                values[group][keep[group], 0] = KernelAtPoints(layer).at(width, leave_one_out in (None, True))
    if on_pixels:
        found = {group: own if several else own[kinds[0]] for group, own in maps.items()}
        return found if isinstance(rows.patterns, Replicates) else found[None]
    series = rows.table([*values.values()], ["intensity"])["intensity"]
    series.attrs["bandwidth"] = used if several else used[kinds[0]]
    return series


def _masses(weights: ArrayLike | None, index: pd.Index) -> Array:
    if isinstance(weights, str):
        raise TypeError(f"weights takes the numbers themselves, as in pattern.to_frame()[{weights!r}].")
    if isinstance(weights, pd.Series):
        refuse_other_order(weights.index, index, "weights", "pattern's points")
    masses = np.ones(len(index)) if weights is None else np.ma.asarray(weights, float).filled(np.nan)
    if masses.shape != (len(index),) or not np.isfinite(masses).all():
        raise ValueError(f"weights must be one finite number for each of the {len(index)} points.")
    return masses


def density_map(points: Masses, bandwidth: float, pixels: PixelCounts | None, crs: str | None) -> Raster:
    window = points.window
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
    density = on_grid(grid, smooth_masses(points.coords, points.masses, window, bandwidth, grid), crs)
    density.bandwidth = bandwidth
    return density
