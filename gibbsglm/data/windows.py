"""Windows in the forms that users give them."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data import columns, layouts, units
from gibbsglm.data.crs import common_crs, declared_crs, projected_crs, projected_to
from gibbsglm.data.files.tables import read_outlines
from gibbsglm.data.geofiles import has_shapes
from gibbsglm.data.vertices import checked_polygon, polygon_through, table_polygon
from gibbsglm.geometry.windows import AXES, Box, Window, from_geometry

# A window, a shapely polygon, a GeoSeries or GeoDataFrame, the bounds of a box, vertices, or the path of a file
WindowLike: TypeAlias = Window | shapely.Geometry | pd.Series | pd.DataFrame | ArrayLike | os.PathLike[str]

Given = TypeVar("Given")
_FORMS = (
    "a shapely polygon, a table of vertices with the columns x and y, one range per axis such as [(0, 10), (0, 5)], "
    "or (xmin, ymin, xmax, ymax)"
)


def as_window(window: WindowLike) -> Window:
    """Make a `Window`.

    Parameters
    ----------
    window : shapely geometry, GeoSeries, GeoDataFrame, DataFrame, sequence or path
        Of shapes, the polygons are united, and points and lines are passed over. A DataFrame has a row for each
        vertex, or the columns xmin, xmax, ymin and ymax. A sequence is one (low, high) range per axis; or all the
        lower bounds followed by all the upper ones, as in shapely's ``bounds``; or four or more (x, y) vertices.
        A file holds shapes or such a table.

    Examples
    --------
    >>> import pandas as pd, shapely, gibbsglm as gg
    >>> gg.as_window((0, 0, 4, 2))
    box [0, 4] x [0, 2]
    >>> gg.as_window(shapely.Polygon([(0, 0), (4, 0), (0, 2)])).area
    4.0
    >>> gg.as_window(pd.DataFrame({"x": [0, 4, 0], "y": [0, 0, 2]})).area
    4.0
    """
    if isinstance(window, Window):
        return window
    if isinstance(window, str | os.PathLike):
        window = read_outlines(window)
    if isinstance(window, Mapping):
        raise TypeError(f"window must be {_FORMS}. A mapping gives a window to each group, and needs groups=.")
    if has_shapes(window):
        made = _from_shapes(list(window.geometry))
        made.crs, made.unit = declared_crs(window), units.unit_of_shapes(window)
        return made
    if isinstance(window, shapely.Geometry):
        return _from_shapes([window])
    if isinstance(window, list | tuple) and window and all(isinstance(part, shapely.Geometry) for part in window):
        return _from_shapes(window)
    if isinstance(window, pd.DataFrame) and layouts.ranked_readings(window.columns, 2):
        made = _from_table(window)
        made.unit = units.unit_of_columns(columns.coordinate_columns(list(window.columns), None, 2), window.columns)
        return made
    return _from_numbers(window)


def load_window(window: WindowLike | None) -> tuple[Window | None, str | None]:
    """A window and its coordinate system, which must not be geographic, from whatever the user gave."""
    if window is None:
        return None, None
    region = as_window(window)
    return region, projected_crs(region, "window")


def in_system(window: Given, crs: str | int | None, groups: str | None) -> Given | pd.DataFrame | shapely.Geometry:
    """Windows that declare their system are projected to `crs`. Any others are taken to be in it already."""
    if crs is None:
        return window
    read = read_outlines(window, groups) if isinstance(window, str | os.PathLike) else window
    return projected_to(read, crs) if has_shapes(read) and declared_crs(read) else read


def _from_shapes(shapes: Sequence[shapely.Geometry | None]) -> Window:
    """The union of the polygons. Annotations of an image hold points and lines too, and so can a mended polygon."""
    if any(shape is None for shape in shapes):
        raise TypeError("A window must be a Polygon or MultiPolygon; got a missing geometry.")
    parts = [part for shape in shapes for part in _members(shape)]
    polygons = [checked_polygon(part) for part in parts if part.geom_type in ("Polygon", "MultiPolygon")]
    if parts and not polygons:
        raise TypeError(
            f"A window must be a Polygon or MultiPolygon; got a {parts[0].geom_type}. "
            "Make one from a boundary with shapely.Polygon(vertices)."
        )
    if loops := sum(part.geom_type in ("LineString", "LinearRing") and part.is_ring for part in parts):
        warn(
            f"The window is made of the polygons alone, without {count_of(loops, 'closed line')} beside them. If a "
            "line bounds an area that was surveyed, turn it into a polygon with shapely.Polygon(line).",
            DataWarning,
        )
    made = from_geometry(shapely.force_2d(polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)))
    if made is None:
        raise ValueError("The window is an empty polygon. Give the region in which the points were sought.")
    return made


def _members(shape: shapely.Geometry) -> list[shapely.Geometry]:
    if shape.geom_type != "GeometryCollection":
        return [shape]
    return [member for part in shape.geoms for member in _members(part)]


def _from_table(table: pd.DataFrame) -> Window:
    spatial = columns.coordinate_reading(list(table.columns), None, None)
    if len(table) == 2 and len(spatial.names) == 3 and np.ptp(columns.points_of(table, spatial)[:, 2]) > 0:
        return _from_numbers(np.sort(columns.points_of(table, spatial), axis=0).T)  # opposite corners of a cuboid
    if {"zmin", "minz"} & set(map(layouts.stem, table.columns)):
        raise ValueError("Give a cuboid as one range per axis: [(xmin, xmax), (ymin, ymax), (zmin, zmax)].")
    return _from_shapes([table_polygon(table)])


def _from_numbers(numbers: ArrayLike) -> Window:
    if isinstance(numbers, pd.Series) and layouts.ranked_readings(numbers.index, 2):
        return _from_table(numbers.to_frame().T)  # one row of a table of bounds, whose labels give their order
    try:
        limits = np.array(numbers, float)
    except (TypeError, ValueError):
        got = f"the columns {columns.listed(numbers)}" if isinstance(numbers, pd.DataFrame) else repr(numbers)
        raise TypeError(f"window must be {_FORMS}; got {got}.") from None
    if limits.ndim == 1 and len(limits) in (2, 4, 6):
        limits = limits.reshape(2, -1).T
    if limits.ndim != 2 or limits.shape[1] != 2 or not len(limits):
        raise ValueError(f"window must be {_FORMS}; got an array of shape {limits.shape}.")
    if len(limits) > len(AXES):
        return _from_shapes([polygon_through(limits)])
    for axis, (low, high) in zip(AXES, limits):
        if not (np.isfinite([low, high]).all() and low < high):
            triangle = " Give a triangle as shapely.Polygon(vertices)." if len(limits) == 3 else ""
            raise ValueError(
                f"The window's {axis} range, from {low:g} to {high:g}, must be finite and increasing. "
                f"A window is {_FORMS}.{triangle}"
            )
    return Box(*limits.T)


@dataclass(frozen=True)
class GroupWindows:
    """The windows of a table with groups: one `shared` by all, one for `each`, or neither when none was given."""

    shared: Window | None = None
    each: dict[Hashable, Window] = field(default_factory=dict)
    crs: str | None = None
    from_table: bool = False

    @property
    def dim(self) -> int | None:
        first = next(iter(self.each.values()), self.shared)
        return None if first is None else first.dim

    def of_groups(self, present: Sequence[Hashable]) -> dict[Hashable, Window]:
        """The window of each group, under the labels that the points use. A group may have no points."""
        known = set(present)
        windows = dict(zip(columns.match_labels(self.each, present), self.each.values()))
        if lacking := [label for label in present if label not in windows]:
            raise ValueError(
                f"No window was given for the groups {columns.listed(lacking)}. "
                f"The windows are for {columns.listed(windows)}."
            )
        if self.from_table and (empty := [label for label in windows if label not in known]):
            warn(
                f"The table of windows has {count_of(len(empty), 'group')} with no points: {columns.listed(empty)}. "
                "They count as areas that were searched and found empty. Take them out if they are not in the study.",
                DataWarning,
            )
        return windows


def load_group_windows(
    window: WindowLike | Mapping[Hashable, WindowLike] | GroupWindows | None, groups: str
) -> GroupWindows:
    """Windows from a mapping, from a table or file that has the column `groups`, or else one for all."""
    if isinstance(window, GroupWindows):
        return window
    if isinstance(window, str | os.PathLike):
        window = read_outlines(window, groups)
    if isinstance(window, pd.DataFrame) and window.index.name == groups and groups not in window:
        window = window.reset_index()
    by_column = isinstance(window, pd.DataFrame) and bool(columns.matching(window.columns, groups))
    if by_column:
        window = _split_by(window, groups)
    elif not isinstance(window, Mapping | pd.Series):
        shared, crs = load_window(window)
        return GroupWindows(shared=shared, crs=crs)
    elif isinstance(window, pd.Series) and not window.index.is_unique:
        window = dict(iter(window.groupby(level=0, sort=False)))

    each, systems = {}, {"windows": projected_crs(window, "window")}
    for label, given in window.items():
        try:
            region, systems[f"window of {label!r}"] = load_window(given)
        except (TypeError, ValueError) as error:
            error.add_note(f"This is the window of the group {label!r}.")
            raise
        if region is None:
            raise ValueError(f"The window of group {label!r} is None. Give the region that was surveyed.")
        each[label] = region
    if len({region.dim for region in each.values()}) != 1:
        raise ValueError("The mapping of windows must not be empty, and all its windows need the same dimension.")
    return GroupWindows(each=each, crs=common_crs(systems), from_table=by_column)


def _split_by(table: pd.DataFrame, groups: str) -> dict[Hashable, pd.DataFrame]:
    column = table[columns.find_column(table.columns, groups, "groups")]
    columns.refuse_missing(column.isna().to_numpy(), table.index, f"windows with no group in {groups!r}")
    labels = columns.as_categories(column).remove_unused_categories()
    return {label: table[labels.codes == code] for code, label in enumerate(labels.categories)}
