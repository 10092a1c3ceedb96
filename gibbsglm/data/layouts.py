"""Which columns of a table are its coordinates: the usual names, and the exports of instruments and programs."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

CoordsLike: TypeAlias = str | Sequence[Hashable]  # the columns that hold the coordinates


@dataclass(frozen=True)
class Layout:
    """One way of naming the coordinates. Names are compared by `stem`."""

    axes: str  # the columns of x, y and perhaps z
    beside: str = ""  # columns that must be there too
    flat: bool = False  # z is a depth within a thin section, and counts only in a window of three dimensions
    degrees: bool = False
    extents: bool = False  # `axes` are the low and high x and the low and high y of an object, which lies midway


def _forms(*forms: str) -> list[Layout]:
    return [Layout(" ".join(form.format(axis) for axis in "xyz")) for form in forms]


# From the most to the least preferred rank. The first rank that a table has gives its coordinates.
LAYOUTS: list[list[Layout]] = [
    [Layout("global_x global_y global_z", beside="x y fov", flat=True)],  # MERSCOPE transcripts: x, y are per field
    [Layout("x y z")],
    [
        Layout("easting northing"),
        Layout("east north"),
        *_forms("g{}"),  # ForestGEO's R tables
        *_forms("{}_centroid", "centroid_{}"),  # Xenium cells and MCMICRO; QuPath
        *_forms("center_{}", "centre_{}", "Location_Center_{}"),  # MERSCOPE cells; CellProfiler
        *_forms("Cell_{}_Position", "Position_{}", "{}_position", "{}_pos", "pos_{}"),  # inForm; Imaris and ZEN
        *_forms("{}_coord", "coord_{}", "{}_coordinate", "point_{}", "utm_{}", "{}_utm"),
    ],
    [
        Layout("x_location y_location z_location", flat=True),  # Xenium transcripts
        Layout("global_x global_y global_z", flat=True),
        Layout("CenterX_global_px CenterY_global_px"),  # CosMx cells
        Layout("x_global_px y_global_px"),  # CosMx transcripts
        Layout("pxl_col_in_fullres pxl_row_in_fullres"),  # Visium
        Layout("PX PY"),  # ForestGEO's database reports
        Layout("X:X Y:Y Z:Z", flat=True),  # CODEX
        Layout("centroid-2 centroid-1 centroid-0"),  # scikit-image, which counts planes, rows and then columns
        *_forms("AreaShape_Center_{}", "vertex_{}"),  # CellProfiler; Xenium boundaries
    ],
    [Layout("centroid-1 centroid-0"), Layout("coords.x1 coords.x2")],  # scikit-image and steinbock; R's sp
    [Layout(axes, degrees=True) for axes in ("lon lat", "long lat", "lng lat", "longitude latitude")],
    [Layout("decimalLongitude decimalLatitude", degrees=True)],  # Darwin Core, as from GBIF
    [Layout("XMin XMax YMin YMax", extents=True), Layout("minx maxx miny maxy", extents=True)],  # HALO; geopandas
]

_UNITS = {  # the symbol of each, and its spellings once `folded`
    "px": "px|pxl|pix|pixels?",
    "nm": "nm|nanomet(?:er|re)s?",
    "µm": "μm|um|microns?|micromet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "m": "m|met(?:er|re)s?",
    "km": "km|kilomet(?:er|re)s?",
    "ft": "ft|feet|foot",
}
_UNIT = re.compile(rf"\s*[(\[].*[)\]]$|[\s_.]+({'|'.join(_UNITS.values())})$")


def folded(name: object) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def stem(name: object) -> str:
    """A name without its letter case, punctuation and unit: 'Centroid X µm' gives 'centroidx'."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", folded(name)))


def unit_of(name: object) -> str | None:
    """The unit that a name states, as 'px', 'nm', 'µm', 'mm', 'cm', 'm', 'km' or 'ft'; or None.

    >>> [unit_of(name) for name in ("Centroid X µm", "spatial_um", "x [Pixels]", "pxl_row_in_fullres", "PX")]
    ['µm', 'µm', 'px', 'px', None]
    """
    words = re.findall(r"[^\W_]+", folded(name))
    if len(words) < 2:
        return None  # alone, PX is ForestGEO's x in the plot
    if words[0] == "pxl":  # Visium
        return "px"
    return next((unit for unit, spellings in _UNITS.items() if re.fullmatch(spellings, words[-1])), None)


_STEMS = {name: stem(name) for rank in LAYOUTS for each in rank for name in f"{each.axes} {each.beside}".split()}
DEGREE_STEMS = {_STEMS[name] for rank in LAYOUTS for each in rank if each.degrees for name in each.axes.split()}


@dataclass(frozen=True)
class Reading:
    """Columns of one table that can be its coordinates, and the layout that says so unless the user did."""

    names: list[Hashable]
    layout: Layout = Layout("")


def ranked_readings(columns: Iterable[Hashable], dim: int | None) -> list[list[Reading]]:
    """Every reading of the columns as coordinates, for each rank of `LAYOUTS` that has any."""
    by_stem: dict[str, list[Hashable]] = {}
    for column in columns:
        by_stem.setdefault(stem(column), []).append(column)
    ranks = ([reading for layout in rank for reading in _readings(layout, by_stem, dim)] for rank in LAYOUTS)
    return [rank for rank in ranks if rank]


def _readings(layout: Layout, by_stem: dict[str, list[Hashable]], dim: int | None) -> list[Reading]:
    """None, one, or two when an axis has several columns, such as 'Centroid X px' and 'Centroid X µm'."""
    axes = layout.axes.split()
    if dim is None:
        dim = 3 if len(axes) == 3 and not layout.flat and _STEMS[axes[2]] in by_stem else 2
    count = 2 * dim if layout.extents else dim
    axes = axes[:count]
    if len(axes) < count or not all(_STEMS[name] in by_stem for name in [*axes, *layout.beside.split()]):
        return []
    options = [by_stem[_STEMS[axis]] for axis in axes]
    options = [[c for c in found if c == _STEMS[axis]] or found for axis, found in zip(axes, options)]
    ends = (0, -1) if any(len(found) > 1 for found in options) else (0,)
    return [Reading([found[end] for found in options], layout) for end in ends]


def field_coordinates(columns: Sequence[Hashable], groups: Hashable) -> list[Hashable] | None:
    """The coordinates within a field of view, when a table has both kinds and its fields are the groups."""
    ranks = ranked_readings(columns, None)
    return ranks[1][0].names if ranks and stem(groups) == "fov" and ranks[0][0].layout.beside else None
