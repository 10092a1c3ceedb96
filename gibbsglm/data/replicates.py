"""Several patterns that one model describes."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import arrays
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, suggestion, warn
from gibbsglm.data import columns, images, layouts, units
from gibbsglm.data.crs import common_crs
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import (
    PointPattern,
    as_table,
    box_round,
    check_inside,
    duplicates_message,
    estimate_window,
    read_points,
    warn_of_empty_ground,
)
from gibbsglm.data.splitting import MarksLike, TableLike, as_frame, names_two_columns, split_table
from gibbsglm.data.windows import GroupWindows, WindowLike, load_group_windows
from gibbsglm.geometry.windows import AXES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A pattern, a pattern for each group, or a table or array with a row for each point
PatternLike: TypeAlias = PointPattern | Mapping[Hashable, PointPattern] | TableLike
WindowsLike: TypeAlias = WindowLike | Mapping[Hashable, WindowLike]  # one for all groups, or one for each


class Replicates(Mapping[Any, PointPattern]):
    """Patterns by group, as a fit with ``groups=`` holds and simulates them. `ppm` takes one as its data.

    Parameters
    ----------
    patterns : mapping from label to PointPattern
    name : str
        What formulas call the label.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> ponds = gg.Replicates({k: gg.datasets.load(f"waterstriders{k}") for k in (1, 2, 3)}, name="pond")
    >>> ponds
    <Replicates: 110 points in 3 groups (pond)>
    >>> list(ponds.to_frame().columns)
    ['pond', 'x', 'y']
    """

    def __init__(self, patterns: Mapping[Any, PointPattern], name: str = "group") -> None:
        self._patterns, self.name = dict(patterns), name
        if not self._patterns or not all(isinstance(pattern, PointPattern) for pattern in self.values()):
            raise TypeError("Replicated data must map each group's label to a PointPattern, and must not be empty.")
        kinds = {(p.dim, None if p.marks is None else p.marks.name, p.types is None) for p in self.values()}
        if len(kinds) > 1:
            raise ValueError("The patterns of all groups must have the same dimension and the same kind of marks.")
        common_crs({f"points of {label!r}": pattern.crs for label, pattern in self.items()})

    def __getitem__(self, label: Hashable) -> PointPattern:
        return self._patterns[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._patterns)

    def __len__(self) -> int:
        return len(self._patterns)

    @property
    def index(self) -> pd.Index:
        """The labels of all points, as for a `PointPattern`; or their numbers, if the groups' labels overlap."""
        first, *rest = indexes = [pattern._index for pattern in self.values()]
        if first is not None and all(index is not None for index in indexes):
            joined = first.append(rest)
            if joined.is_unique or not self._numbered:
                return joined
        return pd.RangeIndex(sum(map(len, self.values())))

    @property
    def _numbered(self) -> bool:
        return any(pattern._numbered for pattern in self.values())

    def to_frame(self) -> pd.DataFrame:
        """One long table. The group column is categorical, so that it remembers empty groups."""
        frame = pd.concat([pattern.to_frame() for pattern in self.values()], ignore_index=True)
        frame = frame if self._numbered else frame.set_axis(self.index)
        codes = np.repeat(np.arange(len(self)), [len(pattern) for pattern in self.values()])
        frame = frame.drop(columns=[self.name], errors="ignore")
        frame.insert(0, self.name, pd.Categorical.from_codes(codes, list(self)))
        return frame

    def plot(self, ax: Axes | None = None, *, group: Hashable | None = None, **style: Any) -> Axes:
        """Draw one group's pattern (the first by default), and return the axes."""
        group = next(iter(self)) if group is None else group
        if group not in self:
            raise KeyError(f"There is no group {group!r}; they are {columns.listed(self)}.{suggestion(group, self)}")
        return self[group].plot(ax, title=f"{self.name} = {group}", **style)

    def __repr__(self) -> str:
        points = count_of(sum(map(len, self.values())), "point")
        return f"<Replicates: {points} in {count_of(len(self), 'group')} ({self.name})>"


def is_patterns(data: object) -> bool:
    """Whether data are a pattern or a mapping of patterns, and not a table."""
    values = data.values() if isinstance(data, Mapping) else [data]
    return any(isinstance(value, PointPattern) for value in values)


def has_two_indexes(data: object) -> bool:
    """Whether these are patterns whose own tables number the points otherwise than the table that they came from."""
    if isinstance(data, Mapping) and is_patterns(data):
        data = Replicates(cast(Mapping[Hashable, PointPattern], data))
    if not isinstance(data, PointPattern | Replicates):
        return False
    return data._numbered and not data.index.equals(pd.RangeIndex(len(data.index)))


def warn_of_two_indexes() -> None:
    """For a result by point. pandas would join it to the wrong rows of one of the two tables, and say nothing."""
    warn(
        "These values have the index of the table that the pattern was made from, but the pattern's own marks and "
        "to_frame() number the points from 0. Join them to that table, and not to those. To leave no doubt, pass the "
        "table in place of the pattern, or make the pattern from table.reset_index(drop=True).",
        DataWarning,
    )


def index_meant(values: object, data: PointPattern | Replicates) -> pd.Index:
    """The index that a Series of values for some patterns goes by: their labels, or the numbers of their tables."""
    labels, numbers = data.index, pd.RangeIndex(len(data.index))
    if not (data._numbered and isinstance(values, pd.Series)) or values.index.equals(labels):
        return labels
    if not values.index.isin(numbers).all():
        return labels
    if not (values.index.equals(numbers) or labels.equals(numbers)) and values.index.isin(labels).all():
        raise ValueError(
            f"The index of {values.name!r} could hold the labels of the points, or their numbers in the pattern. Put "
            "the values in the order of the points, and pass them with .to_numpy()."
        )
    return numbers


def as_patterns(
    data: PatternLike,
    window: WindowsLike | GroupWindows | None,
    coords: CoordsLike | None,
    marks: MarksLike | None,
    groups: str | None,
) -> PointPattern | Replicates:
    """`indexed_patterns`, each with its points numbered from 0."""
    found = indexed_patterns(data, window, coords, marks, groups)
    if isinstance(found, Replicates):
        return Replicates({label: pattern.indexed(None) for label, pattern in found.items()}, found.name)
    return found.indexed(None)


def indexed_patterns(
    data: PatternLike,
    window: WindowsLike | GroupWindows | None,
    coords: CoordsLike | None,
    marks: MarksLike | None,
    groups: str | None,
    boxed: bool = False,
) -> PointPattern | Replicates:
    """What a fitting function was given, as one pattern or as several, with each point under the index of its row.

    Where no window is needed, points that lack one are `boxed` group by group, without a warning.
    """
    given = window is not None or coords is not None or marks is not None
    if isinstance(data, Mapping) and is_patterns(data):
        patterns = Replicates(cast(Mapping[Hashable, PointPattern], data), getattr(data, "name", "group"))
        patterns = _named_groups(patterns, groups)
        if given:
            return _split_groups(patterns, window, coords, marks, patterns.name, boxed)
        index, ends = patterns.index, np.cumsum([len(own) for own in patterns.values()])
        each = {label: own.indexed(index[end - len(own) : end]) for (label, own), end in zip(patterns.items(), ends)}
        return Replicates(each, patterns.name)
    if groups is not None:
        return _split_groups(data, window, coords, marks, groups, boxed)
    if isinstance(window, Mapping):
        raise ValueError("A mapping of windows needs groups=, to say which column holds its keys.")
    if isinstance(data, PointPattern) and not given:
        return data.indexed(data.index)
    return read_points(data, window, coords, marks, boxed)


def _named_groups(patterns: Replicates, name: str | None) -> Replicates:
    """Beside a mapping of patterns, ``groups=`` says what its labels are called. It cannot regroup the points."""
    if name is None or name == patterns.name:
        return patterns
    for label, pattern in patterns.items():
        if name in pattern.others and (pattern.others[name].astype(str) != str(label)).any():
            raise ValueError(
                f"The patterns are in groups already ({patterns.name!r}), and the column {name!r} is not their label. "
                f"Leave groups out, or pass data.to_frame() and windows to group the points by {name!r}."
            )
    return Replicates(patterns, name)


def _joined(patterns: Replicates) -> pd.DataFrame:
    """One table, in which types stay types although the groups list different ones."""
    table, first = patterns.to_frame().set_axis(patterns.index), next(iter(patterns.values()))
    if first.marks is not None and first.types is not None and table[first.marks.name].dtype != "category":
        types = dict.fromkeys(label for own in patterns.values() for label in own.types or ())
        table[first.marks.name] = pd.Categorical(table[first.marks.name], pd.Index(list(types), dtype=object))
    return table


def _split_groups(
    data: PatternLike,
    window: WindowsLike | GroupWindows | None,
    coords: CoordsLike | None,
    marks: MarksLike | None,
    name: str,
    boxed: bool,
) -> Replicates:
    declared = settled = None
    keeps_marks = marks is None
    if isinstance(data, PointPattern):
        window, declared, settled = data.window if window is None else window, data.crs, data.roles
        data, coords, marks = as_table(data, coords, marks)
    elif isinstance(data, Replicates):
        if coords is not None or (np.ndim(cast(ArrayLike, marks)) > 0 and not names_two_columns(marks, _joined(data))):
            raise ValueError("Beside a mapping of patterns, coords does not apply, and marks must name a column.")
        window = {label: own.window for label, own in data.items()} if window is None else window
        first, declared = next(iter(data.values())), next((own.crs for own in data.values() if own.crs), None)
        marks = first.marks.name if marks is None and first.marks is not None else marks
        data, coords, settled = _joined(data), AXES[: first.dim], first.roles
    windows = load_group_windows(window, name)
    table, coords = as_frame(data, coords, windows.dim)
    if table is None or not isinstance(name, str):
        raise TypeError("groups must be the name of a column, and data a DataFrame that has it.")
    if isinstance(marks, str) and set(columns.matching(table, marks)) & set(columns.matching(table, name)):
        raise ValueError(f"The column {name!r} cannot be both the marks and the groups. Leave one of them out.")
    if coords is None and windows.dim != 3:
        coords = layouts.field_coordinates(list(table.columns), name)
    points, values, others, roles = split_table(table, coords, marks, windows.dim)
    if settled is None:
        images.warn_of_piled_images(others, points, roles.coords, groups=name)
    elif not keeps_marks:
        settled = replace(settled, sizes=roles.sizes)
    crs, roles = common_crs({"points": roles.crs or declared, "window": windows.crs}), settled or roles

    column = others.pop(columns.find_column(others.columns, name, "groups"))
    columns.refuse_missing(column.isna().to_numpy(), column.index, f"no group in {name!r}")
    if len(points) == 0:
        raise ValueError("The pattern is empty: there are no points in any group, so there is nothing to fit.")
    labels = columns.as_categories(column)
    regions = windows.of_groups(list(labels.unique())) if windows.each else {}
    labels = labels.set_categories(pd.Index(list(regions), dtype=object)) if regions else labels
    members = arrays.members(labels.codes.astype(np.intp), len(labels.categories))
    if boxed and windows.dim is None:
        regions = {
            label: box_round(points[rows] if len(rows) else points) for label, rows in zip(labels.categories, members)
        }
    regions = regions or dict.fromkeys(labels.categories, windows.shared or estimate_window(points, name))
    units.warn_of_other_unit(roles.unit, ((points[rows], region) for region, rows in zip(regions.values(), members)))
    index, patterns = _telling_index(others.index, labels, np.concatenate(members)), {}
    for (label, region), rows in zip(regions.items(), members):
        check_inside(points[rows], region, others.index[rows], f"the window of {label!r}")
        own = None if values is None else values.iloc[rows], others.iloc[rows]
        patterns[label] = PointPattern.trusted(points[rows], region, *own, crs, roles, index[rows])
    if windows.dim is not None:
        warn_of_empty_ground(list(patterns.values()))
    if duplicates := sum(pattern.duplicates for pattern in patterns.values()):
        warn(duplicates_message(duplicates), DataWarning)
    return Replicates(patterns, name)


def _telling_index(index: pd.Index, labels: pd.Categorical, order: Array) -> pd.Index:
    """The table's index; with the groups in front if it repeats itself so that the rows in `order` would pass for it.

    That happens when tables of one length are joined. pandas would pair a result with the wrong rows, in silence.
    """
    if index.is_unique or np.all(order[1:] > order[:-1]) or not index[order].equals(index):
        return index
    return pd.MultiIndex.from_arrays([np.asarray(labels), index.to_flat_index()])
