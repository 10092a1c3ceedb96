"""Several patterns that one model describes."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data import columns
from gibbsglm.data.crs import common_crs, projected_crs
from gibbsglm.data.pattern import (
    PointPattern,
    check_inside,
    duplicates_message,
    estimate_window,
    load_window,
    split_table,
)
from gibbsglm.data.windows import WindowLike
from gibbsglm.geometry.windows import AXES

# A pattern, a pattern for each group, or a table or array with a row for each point
PatternLike: TypeAlias = PointPattern | Mapping[Hashable, PointPattern] | pd.DataFrame | ArrayLike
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

    def __getitem__(self, label: Any) -> PointPattern:
        return self._patterns[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._patterns)

    def __len__(self) -> int:
        return len(self._patterns)

    def to_frame(self) -> pd.DataFrame:
        """One long table. The group column is categorical, so that it remembers empty groups."""
        frame = pd.concat([pattern.to_frame() for pattern in self.values()], ignore_index=True)
        codes = np.repeat(np.arange(len(self)), [len(pattern) for pattern in self.values()])
        frame = frame.drop(columns=[self.name], errors="ignore")
        frame.insert(0, self.name, pd.Categorical.from_codes(codes, list(self)))
        return frame

    def plot(self, ax: Any = None, *, group: Any = None, **style: Any) -> Any:
        """Draw one group's pattern (the first by default), and return the axes."""
        group = next(iter(self)) if group is None else group
        return self[group].plot(ax, title=f"{self.name} = {group}", **style)

    def __repr__(self) -> str:
        points = count_of(sum(map(len, self.values())), "point")
        return f"<Replicates: {points} in {count_of(len(self), 'group')} ({self.name})>"


def as_patterns(data: Any, window: Any, coords: Any, marks: Any, groups: Any) -> PointPattern | Replicates:
    """What a fitting function was given, as one pattern or as several."""
    given = window is not None or coords is not None or marks is not None
    if isinstance(data, Mapping) and not any(isinstance(value, PointPattern) for value in data.values()):
        data = pd.DataFrame(data)
    if isinstance(data, Mapping):
        if given:
            raise ValueError("window, coords and marks do not apply to a mapping of patterns, which have their own.")
        return Replicates(data, groups or getattr(data, "name", "group"))
    if groups is not None:
        return _split_groups(data, window, coords, marks, groups)
    if isinstance(window, Mapping):
        raise ValueError("A mapping of windows needs groups=, to say which column holds its keys.")
    if isinstance(data, PointPattern) and not given:
        return data
    return PointPattern(data, window, coords=coords, marks=marks)


def _split_groups(data: Any, window: Any, coords: Any, marks: Any, name: Any) -> Replicates:
    if isinstance(data, PointPattern):
        window, marks = data.window if window is None else window, data.marks if marks is None else marks
        data, coords = data.to_frame(), AXES[: data.dim]
    if not isinstance(data, pd.DataFrame) or not isinstance(name, str):
        raise TypeError("groups must be the name of a column, and data a DataFrame that has it.")
    by_group = isinstance(window, Mapping | pd.Series)
    loaded = {label: load_window(shape) for label, shape in (window.items() if by_group else [(None, window)])}
    windows = {label: region for label, (region, _) in loaded.items()}
    dims = {region.dim for region in windows.values() if region is not None}
    if len(dims) > 1 or not windows:
        raise ValueError("The mapping of windows must not be empty, and all its windows need the same dimension.")
    points, values, others, crs = split_table(data, coords, marks, dims.pop() if dims else None)
    systems = {f"window of {label!r}" if by_group else "window": system for label, (_, system) in loaded.items()}
    crs = common_crs({"points": crs, "windows": projected_crs(window, "window"), **systems})

    column = others.pop(columns.find_column(others.columns, name, "groups"))
    columns.refuse_missing(column.isna().to_numpy(), column.index, f"no group in {name!r}")
    labels = columns.as_categories(column)
    if by_group:
        if lacking := [label for label in labels.unique() if label not in windows]:
            raise ValueError(f"No window was given for the groups {lacking}. The windows are for {list(windows)}.")
        labels = labels.set_categories(pd.Index(list(windows), dtype=object))
    else:
        windows = dict.fromkeys(labels.categories, windows[None] or estimate_window(points))
    if len(points) == 0:
        raise ValueError("The pattern is empty: there are no points in any group, so there is nothing to fit.")

    order = np.argsort(labels.codes, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(labels.codes, minlength=len(windows)))[:-1])
    patterns = {}
    for (label, region), rows in zip(windows.items(), members):
        if region is None:
            raise ValueError(f"The window of group {label!r} is None. Give the region that was surveyed.")
        check_inside(points[rows], region, others.index[rows])
        group_marks = None if values is None else values.iloc[rows]
        patterns[label] = PointPattern.trusted(points[rows], region, group_marks, others.iloc[rows], crs)
    if duplicates := sum(pattern.duplicates for pattern in patterns.values()):
        warn(duplicates_message(duplicates), DataWarning)
    return Replicates(patterns, name)
