"""The files behind a raster: which they are, whether they are whole, and whether they have changed."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from rasterio import DatasetReader

_DERIVED = (".aux.xml", ".ovr")  # statistics and overviews, which a viewer writes when it opens a raster
_PLAIN_DRIVERS = ("ENVI", "EHdr", "RRASTER", "RST", "SAGA")
_MAYBE_PLAIN = (".vrt", ".nc", ".dat", ".bil", ".bsq", ".bip", ".img", ".grd", ".rst", ".sdat", "")


class Stamps:
    """The sizes and dates of some files, as they were at first."""

    def __init__(self, paths: Iterable[str | os.PathLike[str]]) -> None:
        self._stamps = {path: _stamp(path) for path in map(os.path.abspath, paths)}

    def require_unchanged(self) -> None:
        for path, stamp in self._stamps.items():
            if _stamp(path) != stamp:
                raise changed(path)


def _stamp(path: str) -> tuple[int, int] | None:
    return (os.path.getsize(path), os.stat(path).st_mtime_ns) if os.path.isfile(path) else None


def changed(source: object) -> ValueError:
    return ValueError(
        f"More pixels are needed from {source}, but it has changed or gone since the model was made. Make the model "
        "again, or read the whole raster beforehand with gg.Raster.from_file or from_xarray."
    )


def files_behind(file: DatasetReader) -> list[str]:
    """A raster's own file, its headers and masks, and all that a virtual raster points to."""
    return [name for part in _with_parts(file, set()) for name in part.files if not name.endswith(_DERIVED)]


def is_cut_short(file: DatasetReader) -> bool:
    """Whether plain, uncompressed pixels end too soon. GDAL would read the rest of some formats as zeros."""
    for part in _with_parts(file, set()):
        sizes = [os.path.getsize(name) for name in part.files if os.path.isfile(name)]
        if sizes and _is_plain(part):
            needed = part.width * part.height * sum(np.dtype(kind).itemsize for kind in part.dtypes)
            if max(sizes) < needed:
                return True
    return False


def _is_plain(file: DatasetReader) -> bool:
    if file.driver not in (*_PLAIN_DRIVERS, "netCDF") or not os.path.isfile(file.files[0]):
        return False
    with open(file.files[0], "rb") as stream:
        start = stream.read(3)
    if file.driver == "netCDF":
        return start == b"CDF"
    return not start.startswith((b"\x1f\x8b", b"PK")) and "NBITS" not in file.tags(1, "IMAGE_STRUCTURE")


def _with_parts(file: DatasetReader, seen: set[str]) -> Iterator[DatasetReader]:
    """A raster, and those under a virtual one that may have further files or be plain. Opening every tile is slow."""
    import rasterio

    yield file
    seen.add(os.path.realpath(file.name))
    for name in file.files if file.driver == "VRT" else ():
        if Path(name).suffix.lower() in _MAYBE_PLAIN and os.path.isfile(name) and os.path.realpath(name) not in seen:
            with suppress(rasterio.errors.RasterioIOError), rasterio.open(name) as part:
                yield from _with_parts(part, seen)
