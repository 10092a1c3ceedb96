"""Writing a raster as a GeoTIFF."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from gibbsglm.common.arrays import blocks
from gibbsglm.common.errors import optional_import
from gibbsglm.data.pixels import Pixels

_TILE = 256


def write_geotiff(raster: Pixels, path: str | os.PathLike[str]) -> None:
    """North up, compressed, and in single precision unless the values are beyond its range."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise ValueError(f"A raster is written as a GeoTIFF, so its name must end in .tif; got {path.name!r}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to write {path.name} in.")
    if len(raster.axes) != 2:
        raise ValueError(f"A GeoTIFF has two dimensions, and this raster has {len(raster.axes)}. Use to_frame().")
    if raster.levels is not None:
        raise ValueError("This raster holds classes, and a GeoTIFF holds numbers. Make a raster of codes first.")
    width, height = map(len, raster.axes)
    steps = [np.ptp(axis) / (len(axis) - 1) for axis in raster.axes]
    if any(np.ptp(np.diff(axis)) > 0.01 * step for axis, step in zip(raster.axes, steps)):
        raise ValueError("The pixels of a GeoTIFF are all of one size, and these are not. Use to_frame().")

    rasterio = optional_import("rasterio", f"Writing {path.name}")
    values = raster.block(raster.all_spans)[::-1]
    largest = max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None))
    kind = "float64" if largest > 1e30 or 0 < largest < 1e-20 else "float32"
    west, north = raster.axes[0][0] - steps[0] / 2, raster.axes[1][-1] + steps[1] / 2
    place = {"crs": raster.crs, "transform": rasterio.Affine(steps[0], 0, west, 0, -steps[1], north)}
    storage = {"tiled": True, "compress": "deflate", "predictor": 3, "zlevel": 1, "bigtiff": "if_safer"}
    with rasterio.open(path, "w", "GTiff", width, height, 1, dtype=kind, nodata=np.nan, **place, **storage) as file:
        for rows in blocks(height, _TILE):
            file.write(values[rows].astype(kind), 1, window=((rows.start, rows.stop), (0, width)))
