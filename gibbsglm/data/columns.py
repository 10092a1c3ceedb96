"""Finding the coordinates among a table's columns, and turning pandas columns into plain ones."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import count_of, suggestion

MAX_INTEGER_TYPES = 50

_DEGREES = [("lon", "lat"), ("long", "lat"), ("lng", "lat"), ("longitude", "latitude")]
_PLANAR = [("easting", "northing"), ("east", "north")]
_FORMS = ["g{}", "{}centroid", "centroid{}", "{}coord", "coord{}", "{}coordinate", "{}pos", "pos{}", "{}position"]
_FORMS += ["position{}", "cell{}position", "point{}", "center{}", "centre{}", "locationcenter{}", "utm{}", "{}utm"]
_USUAL: list[list[tuple[str, ...]]] = [  # from the most to the least preferred
    [("x", "y", "z")],
    [*_PLANAR, *(tuple(form.format(axis) for axis in "xyz") for form in _FORMS)],
    [*_DEGREES],
]
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[\s_.]+(μm|um|nm|mm|cm|m|km|ft|px|microns?|pixels?)$")


def folded(name: object) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def _stem(name: object) -> str:
    return re.sub(r"[\W_]", "", _UNIT.sub("", folded(name)))


def find_column(columns: Iterable[Any], name: Any, argument: str) -> Any:
    """The column called `name`, or else the only one that differs from it by letter case or spaces."""
    columns = list(columns)
    found = [c for c in columns if c == name] or [c for c in columns if folded(c) == folded(name)]
    if len(found) > 1:
        raise ValueError(f"{argument}={name!r} could mean any of the columns {found}. Rename all but one.")
    if not found:
        raise ValueError(f"{argument} names {name!r}, but the columns are {columns}.{suggestion(name, columns)}")
    return found[0]


def usual_coordinates(columns: Iterable[Any], dim: int | None) -> list[list[Any]]:
    """Every reading of the columns as coordinates, among those of the most usual kind present."""
    columns = list(columns)
    stems = [_stem(column) for column in columns]
    for families in _USUAL:
        readings = []
        for family in families:
            found = [[c for c, stem in zip(columns, stems) if stem == axis] for axis in family[: dim or 3]]
            found = [[c for c in options if c == axis] or options for axis, options in zip(family, found)]
            while dim is None and len(found) > 2 and not found[-1]:
                found.pop()
            if all(found) and len(found) == (dim or len(found)):
                readings.append([options[0] for options in found])
                if any(len(options) > 1 for options in found):
                    readings.append([options[-1] for options in found])
        if readings:
            return readings
    return []


def coordinate_columns(columns: Sequence[Any], coords: Any, dim: int | None) -> list[Any]:
    """The columns that hold the coordinates: those named by `coords`, or else the ones with usual names."""
    if coords is not None:
        names = [find_column(columns, name, "coords") for name in ([coords] if isinstance(coords, str) else coords)]
        if len(set(names)) < len(names):
            raise ValueError(f"coords names one column twice: {names}.")
        return names
    readings = usual_coordinates(columns, dim)
    if len(readings) > 1:
        raise ValueError(f"The coordinates could be {readings[0]} or {readings[1]}. Choose with coords=[...].")
    if not readings:
        if len(columns) == 1 and dim is None and _stem(columns[0]) == "x":
            return list(columns)
        wanted = f"{dim} coordinate columns, as the window needs," if dim else "coordinate columns"
        raise ValueError(f"Found no {wanted} among {list(columns)}. Name them, as in coords=['east', 'north'].")
    return readings[0]


def looks_like_degrees(names: Sequence[Any]) -> bool:
    return any(_stem(name) in family for name in names for family in _DEGREES)


def as_floats(column: pd.Series) -> Array:
    """A column of numbers as plain floats, with NaN for what is missing."""
    if column.dtype.kind in "mMbc":
        raise TypeError(f"Column {column.name!r} holds {column.dtype} values. Convert them to real numbers.")
    try:
        return column.astype("Float64" if column.dtype == object else column.dtype).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        text = column[numbers.isna() & column.notna()]
        if len(text):
            raise TypeError(
                f"Column {column.name!r} must hold numbers, but row {text.index[0]} holds {text.iloc[0]!r}."
            ) from None
        return numbers.to_numpy(float)


def as_categories(values: Any) -> pd.Categorical:
    """Labels as a Categorical whose levels are plain Python objects, sorted unless they were ordered already."""
    labels = pd.Categorical(values)
    return pd.Categorical.from_codes(labels.codes, pd.Index(labels.categories.tolist(), dtype=object))


def as_marks(column: pd.Series) -> pd.Series:
    """Marks as types (categorical), or as floats when they are measurements."""
    name = column.name
    refuse_missing(column.isna().to_numpy(), column.index, f"missing marks in {name!r}")
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind in "fmMc":
        values = as_floats(column)
        refuse_missing(~np.isfinite(values), column.index, f"infinite marks in {name!r}")
        return pd.Series(values, name=name, copy=True)
    labels = as_categories(column)
    if column.dtype.kind in "iu" and len(labels.categories) > MAX_INTEGER_TYPES:
        raise ValueError(
            f"The marks {name!r} are integers with {len(labels.categories)} different values. Say which they are: "
            ".astype(float) for measurements, or .astype('category') for types."
        )
    return pd.Series(labels, name=name, copy=True)


def refuse_missing(bad: Any, index: pd.Index, what: str) -> None:
    if bad.any():
        raise ValueError(
            f"The data have {what} in {count_of(int(bad.sum()), 'row')}, the first at index {index[bad][0]}. "
            "Correct or drop those rows."
        )
