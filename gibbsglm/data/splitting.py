"""Taking a table or an array apart into coordinates, marks and other columns."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.data import columns, units
from gibbsglm.data.annotated import AnnDataLike, Embedding, cell_table
from gibbsglm.data.crs import projected_crs
from gibbsglm.data.geofiles import has_shapes
from gibbsglm.data.layouts import CoordsLike, Reading, ranked_readings, unit_of
from gibbsglm.data.roles import Roles
from gibbsglm.geometry.windows import AXES

TableLike: TypeAlias = pd.DataFrame | AnnDataLike | Mapping[Hashable, ArrayLike] | ArrayLike  # a row for each point
MarksLike: TypeAlias = Hashable | pd.Series | ArrayLike  # a column, two columns, or a value for each point


class Split(NamedTuple):
    """A table taken apart. No part shares its values with the table, and `others` has its index."""

    points: Array
    marks: pd.Series | None
    others: pd.DataFrame
    roles: Roles


def split_table(data: TableLike, coords: CoordsLike | None, marks: MarksLike | None, dim: int | None) -> Split:
    """The coordinates, the marks and the other columns of a table or an array."""
    table, coords = as_frame(data, coords, dim)
    if table is None:
        points = _array_coordinates(data, coords, dim)
        index = data.index if isinstance(data, pd.Series) else pd.RangeIndex(len(points))
        others, roles = pd.DataFrame(index=index), Roles()
    elif has_shapes(table) and coords is None:
        roles = Roles(crs=projected_crs(table, "points"))
        points = _point_coordinates(table.geometry, dim)
        others = pd.DataFrame(table.drop(columns=table.geometry.name))
    else:
        points, others, roles = _column_coordinates(table, coords, dim)
    check_coordinates(points, others.index, dim)
    values, sizes = None, None
    if marks is not None and names_two_columns(marks, others):
        marks, sizes = _type_and_size(others, cast(Sequence[str], marks))
    if marks is not None:
        values = columns.as_marks(_take_marks(others, marks, table is not None or isinstance(data, pd.Series)))
        if values.name in AXES[: points.shape[1]]:
            raise ValueError(f"The marks are called {values.name!r}, which formulas keep for a coordinate. Rename it.")
    rest = tuple(name for name in others if isinstance(name, str))
    roles = replace(roles, marks=None if values is None else str(values.name), sizes=sizes, others=rest)
    return Split(points, values, others, roles)


def names_two_columns(marks: object, table: pd.DataFrame) -> bool:
    """Two words are columns, unless they could be the labels of two points and are not both columns."""
    if not (isinstance(marks, list | tuple) and len(marks) == 2 and all(isinstance(name, str) for name in marks)):
        return False
    return len(table) != 2 or all(columns.matching(table.columns, name) for name in marks)


def _type_and_size(others: pd.DataFrame, names: Sequence[str]) -> tuple[str, str]:
    """Which of two columns holds the types, and which the measurements. The latter is made floats, in place."""
    found = {name: columns.find_column(others.columns, name, "marks") for name in names}
    kinds = {name: others[column].dtype.kind for name, column in found.items()}
    kind, size = sorted(names, key=lambda name: (kinds[name] in "iuf") + (kinds[name] == "f"))
    if found[kind] == found[size] or kinds[kind] == "f" or kinds[size] not in "iuf":
        raise ValueError(
            f"Two marks must be a column of types and one of numbers, as in marks=['species', 'dbh']; {names[0]!r} "
            f"holds {others[found[names[0]]].dtype} and {names[1]!r} holds {others[found[names[1]]].dtype}."
        )
    if size in AXES:
        raise ValueError(f"The marks are called {size!r}, which formulas keep for a coordinate. Rename it.")
    others[size] = columns.as_marks(others.pop(found[size]).astype("Float64")).to_numpy()
    return kind, size


def as_frame(
    data: TableLike, coords: CoordsLike | None, dim: int | None
) -> tuple[pd.DataFrame | None, CoordsLike | None]:
    """Anything that has named columns as a DataFrame, or else None; and what `coords` comes to in that frame."""
    if isinstance(data, pd.DataFrame):
        return data, coords
    if isinstance(data, AnnDataLike):
        return cell_table(data.obs, data.obsm, coords, dim)
    if isinstance(data, pd.Series) and has_shapes(data):
        return data.to_frame("geometry"), coords
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data), coords
    # Polars and Arrow tables turn into arrays too, but would lose the names that say which column is which.
    if hasattr(data, "to_pandas") and hasattr(data, "schema"):
        return data.to_pandas(), coords
    return None, coords


def _column_coordinates(
    table: pd.DataFrame, coords: CoordsLike | None, dim: int | None
) -> tuple[Array, pd.DataFrame, Roles]:
    reading = columns.coordinate_reading(list(table.columns), coords, dim)
    points, names = columns.points_of(table, reading), reading.names
    # Programs that can work on stacks of images write a z for single images too, which is the same in every row.
    if coords is None and dim is None and points.shape[1] == 3 and len(pd.unique(points[:, 2])) == 1:
        points, names = points[:, :2], names[:2]
    _warn_of_doubts(table, reading, points)
    if isinstance(coords, Embedding):
        roles = Roles(obsm=coords.key, unit=unit_of(coords.key))
    else:
        unit = units.unit_of_columns(names, table.columns)
        roles = Roles(tuple(names), coords is not None, reading.layout.extents, unit=unit)
    if has_shapes(table) and _lie_among(points, table.geometry):
        roles = replace(roles, crs=projected_crs(table, "points"))
    return points, pd.DataFrame(table.drop(columns=names)), roles


def _warn_of_doubts(table: pd.DataFrame, chosen: Reading, points: Array) -> None:
    """Say so if the coordinates look like degrees, or have rivals."""
    others = [other for rank in ranked_readings(table.columns, 2) for other in rank] if points.shape[1] > 1 else []
    others = [other for other in others if not set(other.names) & set(chosen.names) and not other.layout.extents]
    twins = [other for other in others if _same_places(table, other, points)]
    if any(columns.looks_like_degrees(reading.names) for reading in [chosen, *twins]):
        warn(
            f"The columns {chosen.names} look like longitude and latitude, but are used as planar coordinates. "
            "Project them first (GeoDataFrame.to_crs), or distances and areas will be distorted.",
            DataWarning,
        )
    if not chosen.layout.axes or chosen.layout.beside:
        return
    if rivals := [other for other in others if other not in twins and not other.layout.degrees]:
        warn(
            f"The coordinates were taken from {chosen.names}, but could also be {rivals[0].names}. "
            "Say which with coords=.",
            DataWarning,
        )


def _same_places(table: pd.DataFrame, other: Reading, points: Array) -> bool:
    """Whether other columns repeat these coordinates, but for rounding."""
    try:
        theirs = columns.points_of(table.iloc[:1000], other)
    except (TypeError, ValueError):
        return False
    ours, known = points[:1000, :2], np.isfinite(theirs).all(axis=1) & np.isfinite(points[:1000, :2]).all(axis=1)
    if not known.any():
        return False
    tolerance = max(0.01 * np.ptp(ours[known], axis=0).max(), 1e-6)
    return any(np.abs(ours[known] - order[known]).max() <= tolerance for order in (theirs, theirs[:, ::-1]))


def _lie_among(points: Array, geometry: pd.Series) -> bool:
    """Whether columns of coordinates are in the system of the shapes beside them, and not in another of their own."""
    if points.shape[1] < 2 or not len(points):
        return False
    lower, upper = np.reshape(geometry.total_bounds, (2, 2))
    margin = 0.01 * (upper - lower).max()
    own_lower, own_upper = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    return bool(np.all(own_lower >= lower - margin) and np.all(own_upper <= upper + margin))


def _point_coordinates(geometry: pd.Series, dim: int | None) -> Array:
    shapes = np.asarray(geometry)
    _refuse_unlocated(shapely.is_missing(shapes) | shapely.is_empty(shapes), geometry.index)
    if np.any(shapely.get_type_id(shapes) != shapely.GeometryType.POINT):
        raise TypeError("The geometry must be single points. Use .explode() on multipoints, or .centroid on shapes.")
    return shapely.get_coordinates(shapes, include_z=dim == 3)


def _array_coordinates(data: TableLike, coords: CoordsLike | None, dim: int | None) -> Array:
    if isinstance(data, str | os.PathLike):
        raise TypeError(f"data is the text {str(data)!r}. Read a file with gg.read_pattern, or use gg.datasets.load.")
    if coords is not None:
        raise ValueError("coords names the columns of a DataFrame, but data is an array. Leave coords out.")
    try:
        points: Array = np.ma.filled(np.ma.array(data, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"data must be a DataFrame or an (n, d) array of numbers; got {type(data).__name__}.") from None
    if points.ndim == 1:
        return points.reshape(-1, 1) if len(points) else points.reshape(0, dim or 2)
    if points.ndim != 2:
        raise ValueError(f"data must be a DataFrame or an (n, d) array of numbers; got shape {points.shape}.")
    return points


def check_coordinates(points: Array, index: pd.Index, dim: int | None) -> None:
    if not 1 <= points.shape[1] <= 3 or points.shape[1] != (dim or points.shape[1]):
        needed = f"the window has {dim}" if dim else "a pattern has 1, 2 or 3"
        advice = "Give one row for each point."
        if (points.shape[1], dim) == (2, 3):
            advice += (
                " Three pairs of numbers are the ranges of a cuboid: give a triangle as shapely.Polygon(vertices)."
            )
        raise ValueError(f"The points have {points.shape[1]} coordinates, but {needed}. {advice}")
    if not np.isfinite(points).all():
        _refuse_unlocated(np.isnan(points).any(axis=1), index)
        columns.refuse_missing(np.isinf(points).any(axis=1), index, "infinite coordinates")


def _refuse_unlocated(unlocated: Array | np.bool, index: pd.Index) -> None:
    remedy = "Correct or drop those rows. When reading a file, drop_missing_coords=True leaves them out."
    columns.refuse_missing(unlocated, index, "missing coordinates (NaN)", remedy)


def _take_marks(others: pd.DataFrame, marks: MarksLike, by_index: bool) -> pd.Series:
    """The marks, in the order of the points. Their column is taken out of `others`.

    A Series is matched by its index, as in pandas, only if the points have an index of their own (`by_index`).
    """
    if not pd.api.types.is_list_like(marks):
        return others.pop(columns.find_column(others.columns, cast(Hashable, marks), "marks")).rename(str(marks))
    if np.shape(cast(ArrayLike, marks)) != (len(others),):
        raise ValueError(f"marks must be one column name, or one value for each of the {len(others)} points.")
    column = pd.Series(marks)
    if by_index and isinstance(marks, pd.Series) and _is_reordered(marks.index, others.index):
        if not (marks.index.is_unique and others.index.is_unique):
            raise ValueError(
                "The marks have the index of the data in another order, but it repeats labels, so they cannot be "
                "matched. Put them in the order of the points and pass marks.to_numpy(), or name a column."
            )
        column = marks.reindex(others.index)
    name = "marks" if column.name is None else str(column.name)
    if name in others:
        del others[name]
    return column.set_axis(others.index).rename(name)


def _is_reordered(index: pd.Index, original: pd.Index) -> bool:
    return not index.equals(original) and bool(index.isin(original).all() and original.isin(index).all())
