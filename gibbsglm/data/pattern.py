"""Point patterns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array, digest, keys_of
from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data import columns, images, units
from gibbsglm.data.annotated import AnnDataLike
from gibbsglm.data.crs import common_crs
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.roles import Roles
from gibbsglm.data.splitting import MarksLike, TableLike, split_table
from gibbsglm.data.windows import WindowLike, load_window
from gibbsglm.geometry.windows import AXES, Box, Window
from gibbsglm.plotting import maps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SPAN = 0.1  # points that span less of their window along every axis were probably not sought in all of it
_ENOUGH_POINTS = 10  # to judge that by


class PointPattern:
    """Points, the window in which they were sought, and their marks.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame, AnnData or array of shape (n, d)
        One row for each point, in one, two or three dimensions. It is copied, never changed.
    window : optional
        Anything that `as_window` takes. Without one it is estimated from the points, with a warning.
    coords : list of str, optional
        The coordinate columns, when they do not have usual names. Formulas always call them x, y and z. For an
        AnnData, columns of ``obs`` or a key of ``obsm``; the default is ``obsm["spatial"]``.
    marks : str, pair of str, or array, optional
        A column, or one value for each point. Floats are measurements; labels and integers are types. A Series is
        matched to the rows of a table by its index, and to those of an array or a pattern by position. Two columns,
        as in ``["species", "dbh"]``, give each point a type in `marks` and a measurement in `sizes`.

    Attributes
    ----------
    coords : ndarray of shape (n, d)
    window : Window
    marks : Series or None
    others : DataFrame
        The remaining columns of `data`.
    index : Index
        The labels that the points had in a pandas `data`, or else their numbers from 0. Results by point carry it.
        `marks`, `others` and `to_frame` number the points from 0 all the same, except in the `data` of a model; so
        where the two differ, such results warn.
    roles : Roles
        Which columns of `data` were taken for what. A fit reads the places of its predictions in the same way.
    attrs : dict
        Free-form notes, such as the source of a data set.

    Examples
    --------
    >>> import pandas as pd, gibbsglm as gg
    >>> trees = pd.DataFrame({"x": [1, 2, 4], "y": [3, 1, 2], "species": ["oak", "ash", "oak"]})
    >>> gg.PointPattern(trees, window=[(0, 5), (0, 4)], marks="species")
    <PointPattern: 3 points of 2 types (species) in box [0, 5] x [0, 4]>
    """

    coords: Array
    window: Window
    marks: pd.Series | None
    crs: str | None
    roles: Roles
    attrs: dict[str, Any]
    _others: pd.DataFrame | None
    _index: pd.Index | None  # None if the points have no labels, and are numbered afresh in any subset
    _numbered: bool
    _duplicates: int | None

    def __init__(
        self,
        data: TableLike | PointPattern,
        window: WindowLike | None = None,
        *,
        coords: CoordsLike | None = None,
        marks: MarksLike | None = None,
    ) -> None:
        read = read_points(data, window, coords, marks)
        is_labelled = (
            data._index is not None
            if isinstance(data, PointPattern)
            else isinstance(data, pd.DataFrame | pd.Series | AnnDataLike)
        )
        vars(self).update(vars(read.indexed(read.index if is_labelled else None, numbered=True)))

    @classmethod
    def trusted(
        cls,
        coords: Array,
        window: Window,
        marks: pd.Series | None = None,
        others: pd.DataFrame | None = None,
        crs: str | None = None,
        roles: Roles | None = None,
        index: pd.Index | None = None,
        numbered: bool = False,
    ) -> PointPattern:
        """A pattern made from parts that have been checked already."""
        pattern = cls.__new__(cls)
        pattern.coords = np.ascontiguousarray(coords, float)
        pattern.coords.flags.writeable = False
        pattern.window, pattern.crs, pattern.roles = window, crs, roles or Roles()
        pattern._index, pattern._numbered = index, numbered or index is None
        pattern.marks = None if marks is None else marks.set_axis(pattern._rows)
        pattern._others = None if others is None else others.copy(deep=False)  # it may have hundreds of columns
        if pattern._others is not None:
            pattern._others.index = pattern._rows
        pattern._duplicates, pattern.attrs = None, {}
        return pattern

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(len(self)) if self._index is None else self._index

    @property
    def _rows(self) -> pd.Index:
        """The index of the pattern's own tables."""
        return pd.RangeIndex(len(self)) if self._numbered else self.index

    def indexed(self, index: pd.Index | None, numbered: bool = False) -> PointPattern:
        """The same points under an index, which subsets keep. Their tables show it unless they are `numbered`."""
        parts = self.coords, self.window, self.marks, self._others, self.crs, self.roles
        pattern = self.trusted(*parts, index, numbered)
        pattern._duplicates, pattern.attrs = self._duplicates, self.attrs
        return pattern

    def with_columns(self, marks: pd.Series | None, others: pd.DataFrame) -> PointPattern:
        """The same points with other marks and columns, which are paired with them by position."""
        return self.trusted(self.coords, self.window, marks, others, self.crs, self.roles, self._index, self._numbered)

    def __len__(self) -> int:
        return len(self.coords)

    @property
    def dim(self) -> int:
        return self.window.dim

    @property
    def others(self) -> pd.DataFrame:
        return pd.DataFrame(index=self._rows) if self._others is None else self._others

    @property
    def types(self) -> list[Hashable] | None:
        """The types, or None when there are no marks or they are measurements."""
        typed = self.marks is not None and isinstance(self.marks.dtype, pd.CategoricalDtype)
        return list(self.marks.cat.categories) if typed and self.marks is not None else None

    @property
    def sizes(self) -> pd.Series | None:
        """The measurement that each point carries, as its marks or beside its type; None if there is none."""
        if self.marks is not None and self.types is None:
            return self.marks
        return self.others.get(self.roles.sizes)

    @property
    def duplicates(self) -> int:
        """How many points repeat the location of an earlier one."""
        if self._duplicates is None:
            keys = np.sort(digest(keys_of(self.coords)))
            self._duplicates = int(np.count_nonzero(keys[1:] == keys[:-1]))
        return self._duplicates

    def subset(self, keep: ArrayLike, window: WindowLike | None = None) -> PointPattern:
        """The points picked by a mask or by positions, in the same window unless another is given."""
        rows = keep if isinstance(keep, slice) else np.asarray(keep)
        region, crs = load_window(window)
        if region is not None:
            check_inside(self.coords[rows], region, self.index[rows])
        marks = None if self.marks is None else self.marks.iloc[rows]
        crs = common_crs({"points": self.crs, "window": crs})
        others, index = self.others.iloc[rows], None if self._index is None else self._index[rows]
        parts = self.coords[rows], region or self.window, marks, others, crs, self.roles
        return self.trusted(*parts, index, self._numbered)

    def has_points(self, coords: Array) -> bool:
        """Whether these are the pattern's own locations, in any order."""
        return bool(np.array_equal(np.sort(digest(keys_of(self.coords))), np.sort(digest(keys_of(coords)))))

    def to_frame(self) -> pd.DataFrame:
        """One row for each point: x, y and z, the marks, and any other columns."""
        frame = pd.DataFrame(self.coords, self._rows, list(AXES[: self.dim]), copy=True)
        if self.marks is not None:
            frame[self.marks.name] = self.marks.array
        # The copy joins the columns into blocks. Without it pandas warns whoever adds one to a wide table.
        return pd.concat([frame, self.others.drop(columns=frame.columns, errors="ignore")], axis=1).copy()

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the points in their window, and return the axes. `style` goes to ``scatter``."""
        return maps.pattern(self, ax, **style)

    def __repr__(self) -> str:
        marked = ""
        if self.marks is not None:
            name = self.marks.name
            marked = f" marked by {name}" if self.types is None else f" of {count_of(len(self.types), 'type')} ({name})"
            marked += f", marked by {self.roles.sizes}" * (self.roles.sizes in self.others)
        return f"<PointPattern: {count_of(len(self), 'point')}{marked} in {self.window}>"


def read_points(
    data: TableLike | PointPattern,
    window: WindowLike | None,
    coords: CoordsLike | None,
    marks: MarksLike | None,
    boxed: bool = False,
) -> PointPattern:
    """One pattern, under the index of its table. Points that need no window are `boxed` in silence if they lack one."""
    region, window_crs = load_window(window)
    source = data if isinstance(data, PointPattern) else None
    keeps_marks = marks is None
    if source is not None:
        region, window_crs = region or source.window, common_crs({"points": source.crs, "window": window_crs})
        data, coords, marks = as_table(source, coords, marks)
    points, values, others, roles = split_table(data, coords, marks, None if region is None else region.dim)
    if source is None:
        images.warn_of_piled_images(others, points, roles.coords)
    crs = common_crs({"points": roles.crs, "window": window_crs})
    if source is not None:
        roles = replace(source.roles, sizes=source.roles.sizes if keeps_marks else roles.sizes)
    region = region or (box_round(points) if boxed else estimate_window(points))
    units.warn_of_other_unit(roles.unit, [(points, region)])
    check_inside(points, region, others.index)
    pattern = PointPattern.trusted(points, region, values, others, crs, roles, others.index)
    if source is not None:
        pattern.attrs.update(source.attrs)
    if window is not None:
        warn_of_empty_ground([pattern])
    if pattern.duplicates:
        warn(duplicates_message(pattern.duplicates), DataWarning)
    return pattern


def box_round(points: Array) -> Box:
    """A stand-in for a window, on which no estimate may depend."""
    if len(points) == 0:
        raise ValueError("The pattern is empty: it has no points, so there is nothing to fit.")
    lower, upper = points.min(axis=0), points.max(axis=0)
    room = np.where(lower == upper, np.max(upper - lower) or 1.0, 0.0)
    return Box(lower - room, upper + room)


def duplicates_message(count: int) -> str:
    return (
        f"The data hold {count_of(count, 'duplicate point')}, at the very location of another. They are kept, and "
        "count as neighbours at distance 0. Drop or jitter them if they come from rounding or double entry."
    )


def as_table(
    pattern: PointPattern, coords: CoordsLike | None, marks: MarksLike | None
) -> tuple[pd.DataFrame, CoordsLike, MarksLike | None]:
    """The data, coords and marks from which to make a pattern again, with these marks if any are given."""
    if coords is not None:
        raise ValueError("coords does not apply to a PointPattern, which already has its coordinates.")
    if isinstance(marks, pd.Series) and pattern._numbered:
        if not marks.index.is_monotonic_increasing and marks.index.isin(pd.RangeIndex(len(pattern))).all():
            warn(
                "A pattern's marks have no index, so these were given to its points in the order in which they stand. "
                "If their index numbers the pattern's points, pass marks.sort_index(); if not, marks.to_numpy().",
                DataWarning,
            )
        marks = marks.set_axis(pattern.index) if len(marks) == len(pattern) else marks
    pattern = pattern.indexed(pattern.index)
    return pattern.to_frame(), AXES[: pattern.dim], pattern.marks if marks is None else marks


def estimate_window(points: Array, groups: Hashable | None = None) -> Window:
    """The bounding box, widened by the gap that uniform points leave on average (Ripley and Rasson 1977)."""
    if len(points) == 0:
        raise ValueError("The pattern is empty, and has no window either. Give some points, and window=.")
    lower, upper = points.min(axis=0), points.max(axis=0)
    if np.any(lower == upper):
        axis = AXES[np.argmax(lower == upper)]
        raise ValueError(
            f"These points span no area, since all have the same {axis}, so no window can be estimated from them. "
            "Give window=, or name the coordinates that vary with coords=."
        )
    gap = (upper - lower) / (len(points) - 1)
    window = Box(lower - gap, upper + gap)
    if groups is None:
        advice = "Empty areas are part of the data: pass window= with the region that was really surveyed."
    else:
        advice = (
            f"All the images or plots in {groups!r} share this one box. Where one is smaller, or has holes, its empty "
            "part makes its points seem to attract each other. Give each its own: window= takes a mapping from "
            f"label to window, or a table or file of polygons with the column {groups!r}, and "
            f"gg.outline(data, distance, groups={groups!r}) draws them from the points."
        )
    warn(f"No window was given, so it was estimated from the points as the {window}. {advice}", DataWarning)
    return window


def check_inside(points: Array, window: Window, index: pd.Index, whose: str = "the window") -> None:
    outside = ~window.holds(points)
    if outside.any():
        raise ValueError(
            f"The data have {count_of(int(outside.sum()), 'point')} outside {whose} ({window}), the first at "
            f"{tuple(points[outside][0].tolist())}, {columns.first_place(outside, index)}. Correct the window, or "
            "drop them. (Four numbers are read as xmin, ymin, xmax, ymax.)"
        )


def warn_of_empty_ground(patterns: list[PointPattern]) -> None:
    """Warn when most patterns huddle in a small part of their window, as they do when its unit is not theirs."""
    judged = [pattern for pattern in patterns if len(pattern) >= _ENOUGH_POINTS]
    spans = [np.array([np.ptp(axis) for axis in pattern.coords.T]) / pattern.window.sides for pattern in judged]
    huddled = [(pattern, span) for pattern, span in zip(judged, spans) if span.max() < _LEAST_SPAN]
    if len(huddled) > len(judged) / 2:
        pattern, span = huddled[0]
        whose = "The points" if len(patterns) == 1 else f"In {count_of(len(huddled), 'group')}, the points"
        warn(
            f"{whose} fill only about {span.prod():.1g} of the window ({pattern.window}). The rest counts as an area "
            "that was searched and found empty, which makes them seem to attract each other. Check that the window "
            "is the region surveyed, and is in the unit of the coordinates.",
            DataWarning,
        )
