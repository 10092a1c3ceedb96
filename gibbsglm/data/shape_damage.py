"""Damage to a file of shapes that GDAL reads past in silence: lost features, and zeros where records should be."""

from __future__ import annotations

import json
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, warn

_SHAPEFILE_HEADER = 100  # bytes
_REMEDY = "That happens to a file that was not written or copied to its end. Copy or export it again."


def refuse_damaged(path: Path, shapes: pd.DataFrame, count: int, bounds: tuple[float, ...] | None) -> None:
    """`count` and `bounds` are what the file says of its shapes."""
    suffix = path.suffix.lower()
    if suffix == ".shp":
        _refuse_zeroed_shapes(path)
        count -= _check_attributes(path)
    if len(shapes) < count:
        raise ValueError(f"{path.name} lists {count:,} features, but only {len(shapes):,} can be read. Is it whole?")
    if suffix in (".shp", ".fgb") and bounds is not None and "geometry" in shapes:
        places = shapely.get_coordinates(np.asarray(shapes.geometry))
        # Bounds can be out of date, so only a zero beyond them counts.
        if np.any((np.abs(places) < 1e-300) & ((places < bounds[:2]) | (places > bounds[2:]))):
            raise ValueError(f"{path.name} has a coordinate of 0, outside the bounds that it states. {_REMEDY}")


def refuse_skipped(path: Path, content: bytes, count: int) -> None:
    """GDAL passes over a feature whose type is misspelt, without a word."""
    if content.count(b'"geometry"') <= count:
        return
    try:
        features = json.loads(content)["features"]
    except (ValueError, KeyError, TypeError):
        return
    if len(features) > count:
        raise ValueError(
            f"{path.name} lists {len(features):,} features, but only {count:,} can be read. Check that each has "
            '"type": "Feature", spelt just so.'
        )


def _part(path: Path, suffix: str) -> Path | None:
    return next(filter(Path.is_file, (path.with_suffix(suffix), path.with_suffix(suffix.upper()))), None)


def _refuse_zeroed_shapes(path: Path) -> None:
    """The .shx says where each record starts, in words of two bytes. A record starts with its number and length."""
    if (index := _part(path, ".shx")) is None:
        return
    starts = np.fromfile(index, ">u4", offset=_SHAPEFILE_HEADER)[::2].astype(np.int64)
    _refuse_zeros(index, starts == 0)
    words = np.memmap(path, np.uint16, "r", shape=path.stat().st_size // 2)
    _refuse_zeros(path, ~words.take(starts[:, None] + np.arange(4), mode="clip").any(axis=1))


def _check_attributes(path: Path) -> int:
    """Look for zeros in the .dbf, whose records are text. Returns how many it marks as deleted."""
    if (table := _part(path, ".dbf")) is None or table.stat().st_size < 32:
        return 0
    content = np.memmap(table, np.uint8, "r")
    count, start, length = struct.unpack("<IHH", content[4:12].tobytes())
    if not count * length or start + count * length > len(content):
        return 0
    records = content[start : start + count * length].reshape(count, length)
    flags = records[:, 0]  # a space, or * if deleted; but some programs write a zero in every record
    _refuse_zeros(table, flags == 0 if flags[0] else ~records.any(axis=1))
    holed = ~records[:, 1:].all(axis=1)
    if 0 < holed.sum() < count / 2:  # and some pad their text with zeros
        warn(
            f"{table.name} has null characters in {count_of(int(holed.sum()), 'record')}, the first in record "
            f"{holed.argmax() + 1:,}. Check those values, which are cut short or missing if the file is damaged.",
            DataWarning,
        )
    return int(np.sum(flags == ord("*")))


def _refuse_zeros(path: Path, zeroed: Array | np.bool) -> None:
    if zeroed.any():
        raise ValueError(
            f"{path.name} has zeros in place of {count_of(int(zeroed.sum()), 'record')}, from record "
            f"{zeroed.argmax() + 1:,}. {_REMEDY}"
        )
