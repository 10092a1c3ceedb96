"""What the stored numbers of a raster stand for, by the conventions of CF and of rioxarray.

xarray keeps attributes through arithmetic, so they may describe numbers that an array once held. It drops the
``encoding``, and arithmetic seldom leaves whole numbers whole. Those two signs tell whether the attributes still apply.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gibbsglm.common.arrays import Array

if TYPE_CHECKING:
    import xarray

_NODATA = ("_FillValue", "missing_value", "nodata", "nodatavals")
_SCALE, _OFFSET = ("scale_factor", "scales"), ("add_offset", "offsets")
_VALID = ("valid_range", "valid_min", "valid_max")
_SAMPLE = 256  # pixels along each axis that show whether an array holds whole numbers
UNLIMITED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Packing:
    """A stored number is missing if it is one of `nodata` or outside `valid`. Any other is scaled, and then offset.

    Attributes
    ----------
    doubt : str
        What to tell the user, if the attributes may no longer describe the numbers.
    """

    scale: float = 1.0
    offset: float = 0.0
    nodata: tuple[Any, ...] = ()
    valid: tuple[float, float] = UNLIMITED
    unsigned: bool = False
    doubt: str = ""

    @property
    def rescales(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def masked(self, stored: Array) -> np.ma.MaskedArray:
        """The stored numbers, with the missing ones masked."""
        missing = self._is_nodata(stored)
        if self.unsigned and stored.dtype.kind == "i":
            stored = stored.astype(f"u{stored.itemsize}")
            missing |= self._is_nodata(stored)  # the nodata value may be written either way
        if self.valid != UNLIMITED and stored.dtype.kind in "iuf":
            with np.errstate(over="ignore"):
                missing |= (stored < self.valid[0]) | (stored > self.valid[1])
        return np.ma.array(stored, mask=missing)

    def _is_nodata(self, stored: Array) -> Array:
        missing = np.zeros(stored.shape, bool)
        for fill in self.nodata:
            if stored.dtype.kind == "f" or (stored.dtype.kind in "iu" and isinstance(fill, str)):
                fill = float(fill)
            with np.errstate(over="ignore"):  # NumPy compares a plain number in the pixels' own precision
                missing |= stored == fill
        return missing


def packing_of(array: xarray.DataArray) -> Packing:
    """How to read the numbers that a DataArray holds at present."""
    attrs, encoding = array.attrs, array.encoding
    if array.dtype.kind == "b":  # the result of a comparison
        return Packing()
    on_disk = np.dtype(encoding.get("dtype", array.dtype))
    unsigned = str(attrs.get("_Unsigned", encoding.get("_Unsigned"))).lower() == "true"
    nodata = tuple(fill for key in _NODATA for fill in np.ravel(attrs.get(key, [])).tolist() if fill is not None)
    stated = Packing(_number(attrs, _SCALE, 1.0), _number(attrs, _OFFSET, 0.0), nodata, unsigned=unsigned)
    low, high = valid_range(attrs)
    if unsigned and on_disk.kind == "i" and -math.inf < high < 0:
        low, high = (limit + 256**on_disk.itemsize * (-math.inf < limit < 0) for limit in (low, high))

    # The limits are stored numbers. But floats beside packed integers are commonly given in the unpacked unit.
    limits_are_floats = any(np.asarray(attrs[key]).dtype.kind == "f" for key in _VALID if key in attrs)
    are_unpacked = limits_are_floats and on_disk.kind in "iu"
    undone = Packing(_number(encoding, _SCALE, 1.0), _number(encoding, _OFFSET, 0.0))
    if undone.rescales and array.dtype.kind == "f":  # xarray has unpacked the numbers, and left the limits as they were
        spare = 0.5 * (on_disk.kind in "iu")
        if are_unpacked:
            return Packing(nodata=nodata, valid=(low - spare * abs(undone.scale), high + spare * abs(undone.scale)))
        return Packing(nodata=nodata, valid=_moved(low - spare, high + spare, undone.scale, undone.offset))
    if are_unpacked and stated.rescales and stated.scale:
        low, high = _moved(low, high, 1 / stated.scale, -stated.offset / stated.scale)
        low, high = low - 0.5, high + 0.5
    stated = replace(stated, valid=(low, high))
    if array.dtype.kind != "f" or not (stated.rescales or stated.valid != UNLIMITED):
        return stated
    return stated if "dtype" in encoding and on_disk.kind == "f" else _of_floats(array, stated, limits_are_floats)


def _of_floats(array: xarray.DataArray, stated: Packing, limits_are_floats: bool) -> Packing:
    """For floats that have a scale or limits, and that may have been computed since those were written."""
    sample = array[tuple(slice(None, None, math.ceil(size / _SAMPLE)) for size in array.shape)].to_numpy()
    sample = sample[np.isfinite(sample)]
    are_whole = bool(np.all(sample == np.round(sample)))
    if are_whole and "dtype" in array.encoding:  # integers that became floats to make room for NaN
        return stated
    keys = [key for key in (*_SCALE, *_OFFSET) * stated.rescales + _VALID if key in array.attrs]
    found = f"The DataArray has {' and '.join(keys)} in its attrs, which outlive arithmetic."
    if are_whole or (limits_are_floats and not stated.rescales):
        if not stated.rescales and np.all((sample >= stated.valid[0]) & (sample <= stated.valid[1])):
            return stated
        remedy = "If you have converted its values, drop them with array.attrs.clear()."
        return replace(stated, doubt=f"{found} They were applied. {remedy}")
    fills = np.array([float(fill) for fill in stated.nodata], array.dtype) * stated.scale + stated.offset
    return Packing(
        nodata=(*stated.nodata, *fills.tolist()),
        doubt=f"{found} Its values are not whole numbers, so they were taken as converted already, and used as they "
        "stand. Check that its missing pixels are NaN, and drop the attrs with array.attrs.clear().",
    )


def valid_range(attrs: Mapping[Any, Any]) -> tuple[float, float]:
    """The least and the greatest valid number, from a DataArray's attributes or a file's tags."""
    limits = _listed(attrs.get("valid_range", [])) or [
        *(_listed(attrs.get("valid_min", [])) or [-math.inf]),
        *(_listed(attrs.get("valid_max", [])) or [math.inf]),
    ]
    if len(limits) != 2:
        raise ValueError(f"The raster's valid_range must be two numbers; got {limits}. Correct or drop that attribute.")
    return limits[0], limits[1]


def _listed(given: Any) -> list[float]:
    """GDAL writes a list of numbers as text, such as "{0,100}" or "0, 100"."""
    numbers = re.findall(r"[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?", given) if isinstance(given, str) else np.ravel(given)
    return [float(number) for number in numbers]


def _moved(low: float, high: float, scale: float, offset: float) -> tuple[float, float]:
    ends = low * scale + offset, high * scale + offset
    return min(ends), max(ends)


def _number(attrs: Mapping[Any, Any], keys: Sequence[str], default: float) -> float:
    given = np.unique(next((attrs[key] for key in keys if key in attrs), default))
    if len(given) != 1:
        raise ValueError(f"The DataArray's {keys[0]} is one of {given.tolist()}. Set attrs[{keys[0]!r}] to its band's.")
    return float(given[0])


def is_packed(values: Any) -> bool:
    """Whether this is a DataArray whose numbers mean something else than they say, according to its attributes."""
    if not (hasattr(values, "dims") and hasattr(values, "encoding") and values.attrs):
        return False
    packing = packing_of(values)
    return packing.rescales or bool(packing.masked(np.asarray(values)).mask.any())
