"""Point patterns."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array, digest
from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data import columns
from gibbsglm.data.crs import common_crs, projected_crs
from gibbsglm.data.geofiles import read_shapes
from gibbsglm.data.windows import as_window
from gibbsglm.geometry.windows import AXES, Box, Window
from gibbsglm.plotting import maps

CoordsLike: TypeAlias = str | Sequence[Hashable]  # the columns that hold the coordinates
MarksLike: TypeAlias = Hashable | pd.Series | ArrayLike  # a column, or a value for each point


class PointPattern:
    """Points, the window in which they were sought, and their marks.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame or array of shape (n, d)
        One row for each point, in one, two or three dimensions. It is copied, never changed.
    window : optional
        Anything that `as_window` takes, or the path of a file of polygons. Without one it is estimated from the
        points, with a warning.
    coords : list of str, optional
        The coordinate columns, when they do not have usual names. Formulas always call them x, y and z.
    marks : str or array, optional
        A column, or one value for each point. Floats are measurements; labels and integers are types.

    Attributes
    ----------
    coords : ndarray of shape (n, d)
    window : Window
    marks : Series or None
    others : DataFrame
        The remaining columns of `data`.
    attrs : dict
        Free-form notes, such as the source of a data set.

    Examples
    --------
    >>> import pandas as pd, gibbsglm as gg
    >>> trees = pd.DataFrame({"x": [1, 2, 4], "y": [3, 1, 2], "species": ["oak", "ash", "oak"]})
    >>> gg.PointPattern(trees, window=[(0, 5), (0, 4)], marks="species")
    <PointPattern: 3 points of 2 types (species) in box [0, 5] x [0, 4]>
    """

    def __init__(self, data: Any, window: Any = None, *, coords: Any = None, marks: Any = None) -> None:
        region, window_crs = load_window(window)
        if isinstance(data, PointPattern):
            if coords is not None:
                raise ValueError("coords does not apply to a PointPattern, which already has its coordinates.")
            region, window_crs = region or data.window, common_crs({"points": data.crs, "window": window_crs})
            data, coords, marks = data.to_frame(), AXES[: data.dim], data.marks if marks is None else marks
        points, values, others, crs = split_table(data, coords, marks, None if region is None else region.dim)
        region = region or estimate_window(points)
        check_inside(points, region, others.index)
        self._hold(points, region, values, others, common_crs({"points": crs, "window": window_crs}))
        if self.duplicates:
            warn(duplicates_message(self.duplicates), DataWarning)

    @classmethod
    def trusted(
        cls, coords: Array, window: Window, marks: Any = None, others: Any = None, crs: str | None = None
    ) -> PointPattern:
        """A pattern made from parts that have been checked already."""
        pattern = cls.__new__(cls)
        pattern._hold(coords, window, marks, others, crs)
        return pattern

    def _hold(self, coords: Array, window: Window, marks: Any, others: Any, crs: str | None) -> None:
        self.coords = np.ascontiguousarray(coords, float)
        self.coords.flags.writeable = False
        self.window, self.crs = window, crs
        self.marks: pd.Series | None = None if marks is None else marks.reset_index(drop=True)
        self._others = None if others is None else others.reset_index(drop=True)
        self._duplicates: int | None = None
        self.attrs: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self.coords)

    @property
    def dim(self) -> int:
        return self.window.dim

    @property
    def others(self) -> pd.DataFrame:
        return pd.DataFrame(index=pd.RangeIndex(len(self))) if self._others is None else self._others

    @property
    def types(self) -> list[Any] | None:
        """The types, or None when there are no marks or they are measurements."""
        typed = self.marks is not None and isinstance(self.marks.dtype, pd.CategoricalDtype)
        return list(self.marks.cat.categories) if typed and self.marks is not None else None

    @property
    def duplicates(self) -> int:
        """How many points repeat the location of an earlier one."""
        if self._duplicates is None:
            keys = np.sort(digest([column + 0.0 for column in self.coords.T]))
            self._duplicates = int(np.count_nonzero(keys[1:] == keys[:-1]))
        return self._duplicates

    def subset(self, keep: Array, window: Window | None = None) -> PointPattern:
        """The points picked by a mask or by positions, in the same window unless another is given."""
        marks = None if self.marks is None else self.marks.iloc[keep]
        return self.trusted(self.coords[keep], window or self.window, marks, self.others.iloc[keep], self.crs)

    def has_points(self, coords: Array) -> bool:
        """Whether these are the pattern's own locations, in any order."""
        keys = [np.sort(digest([column + 0.0 for column in own.T])) for own in (self.coords, coords)]
        return bool(np.array_equal(keys[0], keys[1]))

    def to_frame(self) -> pd.DataFrame:
        """One row for each point: x, y and z, the marks, and any other columns."""
        frame = pd.DataFrame(self.coords, columns=list(AXES[: self.dim]), copy=True)
        if self.marks is not None:
            frame[self.marks.name] = self.marks
        return pd.concat([frame, self.others.drop(columns=frame.columns, errors="ignore")], axis=1)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the points in their window, and return the axes. `style` goes to ``scatter``."""
        return maps.pattern(self, ax, **style)

    def __repr__(self) -> str:
        marked = ""
        if self.marks is not None:
            name = self.marks.name
            marked = f" marked by {name}" if self.types is None else f" of {count_of(len(self.types), 'type')} ({name})"
        return f"<PointPattern: {count_of(len(self), 'point')}{marked} in {self.window}>"


def duplicates_message(count: int) -> str:
    return (
        f"The data hold {count_of(count, 'duplicate point')}, at the very location of another. They are kept, and "
        "count as neighbours at distance 0. Drop or jitter them if they come from rounding or double entry."
    )


def load_window(window: Any) -> tuple[Window | None, str | None]:
    """A window and its coordinate system, from whatever the user gave."""
    if window is None:
        return None, None
    if isinstance(window, str | os.PathLike):
        window = read_shapes(window)
    crs = projected_crs(window, "window")
    return as_window(window), crs


def split_table(
    data: Any, coords: Any, marks: Any, dim: int | None
) -> tuple[Array, pd.Series | None, pd.DataFrame, str | None]:
    """The coordinates, the marks, the other columns and the coordinate system of a table or an array."""
    crs = None
    if hasattr(data, "geometry") and hasattr(data, "crs") and coords is None:
        crs = projected_crs(data, "points")
        points = _point_coordinates(data.geometry, dim)
        others = pd.DataFrame(data.drop(columns=data.geometry.name) if data.ndim == 2 else {}, index=data.index)
    elif isinstance(data, pd.DataFrame):
        names = columns.coordinate_columns(list(data.columns), coords, dim)
        if columns.looks_like_degrees(names):
            warn(
                f"The columns {names} look like longitude and latitude, but are used as planar coordinates. "
                "Project them first (GeoDataFrame.to_crs), or distances and areas will be distorted.",
                DataWarning,
            )
        points = np.column_stack([columns.as_floats(_only(data, name)) for name in names])
        others = pd.DataFrame(data.drop(columns=names))
    else:
        points = _array_coordinates(data, coords, dim)
        others = pd.DataFrame(index=pd.RangeIndex(len(points)))
    if not 1 <= points.shape[1] <= 3 or points.shape[1] != (dim or points.shape[1]):
        needed = f"the window has {dim}" if dim else "a pattern has 1, 2 or 3"
        raise ValueError(f"The points have {points.shape[1]} coordinates, but {needed}. Give one row for each point.")
    if not np.isfinite(points).all():
        columns.refuse_missing(np.isnan(points).any(axis=1), others.index, "missing coordinates (NaN)")
        columns.refuse_missing(np.isinf(points).any(axis=1), others.index, "infinite coordinates")
    values = None
    if marks is not None:
        values = columns.as_marks(_marks_column(others, marks))
        if values.name in AXES[: points.shape[1]]:
            raise ValueError(f"The marks are called {values.name!r}, which formulas keep for a coordinate. Rename it.")
        others = others.drop(columns=[values.name], errors="ignore")
    return points, values, others.copy(), crs


def _only(frame: pd.DataFrame, name: Any) -> pd.Series:
    return frame[columns.find_column(frame.columns, name, "An argument")]


def _point_coordinates(geometry: Any, dim: int | None) -> Array:
    shapes = np.asarray(geometry)
    columns.refuse_missing(shapely.is_missing(shapes) | shapely.is_empty(shapes), geometry.index, "missing coordinates")
    if np.any(shapely.get_type_id(shapes) != shapely.GeometryType.POINT):
        raise TypeError("The geometry must be single points. Use .explode() on multipoints, or .centroid on shapes.")
    return shapely.get_coordinates(shapes, include_z=dim == 3)


def _array_coordinates(data: Any, coords: Any, dim: int | None) -> Array:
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


def _marks_column(others: pd.DataFrame, marks: Any) -> pd.Series:
    if np.ndim(marks) == 0:
        return others[columns.find_column(others.columns, marks, "marks")].rename(str(marks))
    if np.ndim(marks) != 1 or len(marks) != len(others):
        raise ValueError(f"marks must be one column name, or one value for each of the {len(others)} points.")
    column = pd.Series(marks)
    if isinstance(marks, pd.Series) and others.index.is_unique and marks.index.isin(others.index).all():
        column = marks.reindex(others.index)
    return column.set_axis(others.index).rename("marks" if column.name is None else str(column.name))


def estimate_window(points: Array) -> Window:
    """The bounding box, widened by the gap that uniform points leave on average (Ripley and Rasson 1977)."""
    if len(points) == 0:
        raise ValueError("The pattern is empty, and has no window either. Give some points, and window=.")
    lower, upper = points.min(axis=0), points.max(axis=0)
    if np.any(lower == upper):
        raise ValueError("These points span no area, so no window can be estimated from them. Give window=.")
    gap = (upper - lower) / (len(points) - 1)
    window = Box(lower - gap, upper + gap)
    warn(
        f"No window was given, so it was estimated from the points as the {window}. Empty ground is part of the "
        "data: pass window= with the region that was really surveyed.",
        DataWarning,
    )
    return window


def check_inside(points: Array, window: Window, index: pd.Index) -> None:
    outside = ~window.holds(points)
    if outside.any():
        raise ValueError(
            f"The data have {count_of(int(outside.sum()), 'point')} outside the window ({window}), the first at "
            f"{tuple(points[outside][0].tolist())}, index {index[outside][0]}. Correct the window, or drop them. "
            "(Four numbers are read as xmin, ymin, xmax, ymax.)"
        )
