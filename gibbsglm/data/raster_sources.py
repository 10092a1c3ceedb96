"""Rasters as other software keeps them, in files and in DataArrays, read a block at a time."""

from __future__ import annotations

import os
import warnings
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, optional_import, warn
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.columns import coordinate_columns, looks_like_degrees
from gibbsglm.data.crs import declared_crs
from gibbsglm.data.geofiles import existing_file
from gibbsglm.data.packing import Packing, packing_of, valid_range
from gibbsglm.data.pixels import Pixels, Spans, as_centres, ascending
from gibbsglm.data.raster_files import Stamps, changed, files_behind, is_cut_short

if TYPE_CHECKING:
    import rasterio
    import xarray

_BLOCK = 512  # scattered pixels are read in blocks of this many along each axis


class Source(Pixels):
    """Pixels that are read when they are wanted. `packing` says what the stored numbers stand for."""

    packing: Packing
    has_labels = False  # text, or other objects, in place of numbers

    def __init__(self, axes: Sequence[Array], crs: object) -> None:
        axes, self._turns = ascending([as_centres(axis) for axis in axes])
        super().__init__(axes)
        self.crs = declared_crs(SimpleNamespace(crs=crs))

    @abstractmethod
    def _read(self, spans: Spans) -> np.ma.MaskedArray:
        """A block, counted and laid out as it is stored."""

    def stored(self, spans: Spans) -> np.ma.MaskedArray:
        """A block with its axes ascending, before any scale and offset. Missing pixels are masked."""
        return self._read(self._as_stored(spans))[self._turns]

    def _as_stored(self, spans: Spans) -> Spans:
        return tuple(
            span if turn.step > 0 else slice(len(axis) - span.stop, len(axis) - span.start)
            for span, turn, axis in zip(spans, self._turns, self.axes[::-1])
        )

    @memory_advice("raster")
    def block(self, spans: Spans) -> Array:
        return self.unpacked(self.stored(spans))

    def unpacked(self, stored: np.ma.MaskedArray) -> Array:
        """The numbers that some stored ones stand for."""
        numbers = as_numbers(stored.data)
        numbers *= self.packing.scale
        numbers += self.packing.offset
        numbers[np.ma.getmaskarray(stored)] = np.nan
        return numbers

    def take(self, index: tuple[Array, ...]) -> Array:
        numbers = np.empty(len(index[0]))
        if not len(numbers):
            return numbers
        shape = [len(axis) // _BLOCK + 1 for axis in self.axes[::-1]]
        block = np.ravel_multi_index([pixel // _BLOCK for pixel in index], shape)
        order = np.argsort(block)
        for members in np.split(order, np.flatnonzero(np.diff(block[order])) + 1):
            own = [pixel[members] for pixel in index]
            values = self.block(tuple(slice(int(pixel.min()), int(pixel.max()) + 1) for pixel in own))
            numbers[members] = values[tuple(pixel - pixel.min() for pixel in own)]
        return numbers


class FileSource(Source):
    """One band of a GeoTIFF, or of another file that rasterio reads."""

    def __init__(self, path: str | os.PathLike[str], band: int | None = None) -> None:
        self.path = existing_file(path).resolve()
        with _open(self.path) as file:
            self._stamps, self._nodata = Stamps(files_behind(file)), repr(file.nodatavals)
            if is_cut_short(file):
                raise self._damaged("it is too short to hold all its pixels")
            self.band, place = _chosen_band(file, band, self.path.name), file.transform
            if place.b or place.d:
                raise ValueError(f"{self.path.name} is rotated. Warp it to a north-up grid first, as with gdalwarp.")
            self.packing, self._tile_height = _packing_in(file, self.band), file.block_shapes[self.band - 1][0]
            x = place.c + place.a * (np.arange(file.width) + 0.5)
            y = place.f + place.e * (np.arange(file.height) + 0.5)
            super().__init__([x, y], file.crs)

    @staticmethod
    def descriptions(path: str | os.PathLike[str]) -> tuple[str | None, ...]:
        """One for each band of a file. A file of several variables has no bands."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Dataset has no geotransform")  # its variables have
            with _open(existing_file(path)) as file:
                return file.descriptions

    def _read(self, spans: Spans) -> np.ma.MaskedArray:
        return self._read_bands([self], spans)[0]

    def stored_together(self, bands: Sequence[FileSource], spans: Spans) -> list[np.ma.MaskedArray]:
        """What is `stored` of several bands of this file. One reading serves all, since they may be packed together."""
        return [own[self._turns] for own in self._read_bands(bands, self._as_stored(spans))]

    def cuts(self, least: int) -> Array:
        """Rows, at `least` so far apart, between which the file can be read without unpacking any of it twice."""
        height, step = len(self.axes[1]), self._tile_height if self._tile_height <= 8 * least else 1
        stored = np.arange(0, height, -(-least // step) * step)
        return stored if self._turns[0].step > 0 else height - stored[::-1]

    def _read_bands(self, bands: Sequence[FileSource], spans: Spans) -> list[np.ma.MaskedArray]:
        from rasterio.errors import RasterioIOError

        window = tuple((span.start, span.stop) for span in spans)
        self._stamps.require_unchanged()
        with _open(self.path) as file:
            if repr(file.nodatavals) != self._nodata:
                raise changed(self.path)
            try:
                stored = [file.read(own.band, window=window, masked=True) for own in bands]
            except RasterioIOError as error:
                raise self._damaged(error.__cause__ or error) from None
        return [
            np.ma.masked_where(np.ma.getmask(values), own.packing.masked(values.data), copy=False)
            for own, values in zip(bands, stored)
        ]

    def _damaged(self, cause: object) -> UnreadableRaster:
        return UnreadableRaster(
            f"The pixels of {self.path.name} cannot be read ({cause}). It, or a file that it points to, is cut off, "
            "damaged or missing. Download or export it again."
        )


class UnreadableRaster(OSError, ValueError):
    """A file is not a raster, or not a whole one."""


def _open(path: Path) -> rasterio.DatasetReader:
    rasterio = optional_import("rasterio", f"Reading {path.name}")
    try:
        return rasterio.open(path)
    except rasterio.errors.RasterioIOError as error:
        raise UnreadableRaster(
            f"{path.name} cannot be read as a raster ({error}). For a file of shapes use gg.Distance or "
            "gg.Zones, and for a table of measurements gg.interpolate."
        ) from None


def _packing_in(file: rasterio.DatasetReader, band: int) -> Packing:
    """Floats that were computed and then written can carry the tags of their source, so only netCDF's are trusted."""
    trusted = file.driver == "netCDF" or "int" in file.dtypes[band - 1]
    tags = {**file.tags(), **file.tags(band)} if trusted else {}
    scale, offset, (low, high) = file.scales[band - 1], file.offsets[band - 1], valid_range(tags)
    # Tags are text, which hides whether they are in the stored unit. GDAL applies netCDF's pair of limits itself.
    is_gdals = "NETCDF_VARNAME" in tags and np.isfinite([low, high]).all()
    return Packing(scale, offset) if is_gdals or low > high else Packing(scale, offset, valid=(low, high))


def _chosen_band(file: rasterio.DatasetReader, band: int | None, name: str) -> int:
    if file.count == 0:
        raise ValueError(f"{name} holds several variables. Pass one of them, as xarray.open_dataset(path)[variable].")
    if band is None and file.count > 1:
        raise ValueError(f"{name} has {file.count} bands. Choose one: Raster.from_file(path, band=1).")
    if band is not None and not 1 <= checks.whole("band", band, -(2**31)) <= file.count:
        raise ValueError(f"{name} has no band {band}. It has {count_of(file.count, 'band')}, counted from 1.")
    return int(band or 1)


class ArraySource(Source):
    """A DataArray, read by the conventions of CF and of rioxarray. One that is not yet in memory stays so."""

    def __init__(self, array: xarray.DataArray) -> None:
        if not hasattr(array, "dtype"):
            raise TypeError(f"Expected a DataArray; got a {type(array).__name__}. Choose one variable: dataset[name].")
        array = array.squeeze()
        try:
            names = coordinate_columns(list(array.dims), None, array.ndim)
        except ValueError:
            raise ValueError(
                f"The DataArray has the dimensions {list(array.dims)}, but a raster has just x, y and perhaps z. "
                "Choose one band or time, as with array.isel(band=0), or rename them with array.rename."
            ) from None
        if lacking := [name for name in names if name not in array.coords]:
            raise ValueError(f"The DataArray has no coordinates along {lacking}. Give it those of its pixel centres.")
        self.array, self._dims, self.has_labels = array, names[::-1], array.dtype.kind in "OUS"
        self._stamps = Stamps([array.encoding["source"]] if "source" in array.encoding else [])
        self.packing = packing_of(array)
        if self.packing.doubt:
            warn(self.packing.doubt, DataWarning)
        super().__init__([array[name].to_numpy() for name in names], _declared_crs(array, names))

    def _read(self, spans: Spans) -> np.ma.MaskedArray:
        if not getattr(self.array, "_in_memory", True):  # xarray has no public way to tell
            self._stamps.require_unchanged()
        return self.packing.masked(self.array.isel(dict(zip(self._dims, spans))).transpose(*self._dims).to_numpy())


def _declared_crs(array: xarray.DataArray, names: Sequence[Any]) -> object:
    """The system in the attributes, or in the coordinate that CF's `grid_mapping` names, or implied by degrees."""
    if array.attrs.get("crs"):
        return array.attrs["crs"]
    named = str(array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")).partition(":")[0]
    # Arithmetic can drop the name and keep the coordinate, so the others are looked at too.
    for name in sorted(array.coords, key=lambda name: (name != named, name != "spatial_ref")):
        attrs = array.coords[name].attrs
        if text := attrs.get("crs_wkt") or attrs.get("spatial_ref"):
            return text
        if "grid_mapping_name" in attrs:
            return optional_import("pyproj", "Reading a grid mapping").CRS.from_cf(attrs)
    in_degrees = any(str(array[name].attrs.get("units")).startswith("degree") for name in names)
    return "EPSG:4326" if in_degrees or looks_like_degrees(names) else None


def as_numbers(values: Array) -> Array:
    """A copy of a raster's values as floats."""
    if values.dtype.kind in "cmM":
        raise TypeError(
            f"A raster holds real numbers or labels, not {values.dtype}. Convert them to the unit you mean."
        )
    return values.astype(float)
