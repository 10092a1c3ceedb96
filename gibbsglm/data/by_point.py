"""Measurements of each point, given back in the order of the user's table and under its index."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.data.crs import projected_crs
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import (
    PatternLike,
    Replicates,
    WindowsLike,
    has_two_indexes,
    indexed_patterns,
    is_patterns,
    warn_of_two_indexes,
)
from gibbsglm.data.splitting import MarksLike, as_frame

Data: TypeAlias = PointPattern | Replicates


def by_group(data: Data) -> Mapping[Hashable, PointPattern]:
    return data if isinstance(data, Replicates) else {None: data}


def planar(data: Data) -> Data:
    """The same data, unless they are in degrees, in which no distance or area can be measured."""
    for pattern in by_group(data).values():
        projected_crs(pattern, "points")
    return data


def like(data: Data, patterns: Sequence[PointPattern]) -> Data:
    """Other patterns in the place of the data's own."""
    return Replicates(dict(zip(data, patterns)), data.name) if isinstance(data, Replicates) else patterns[0]


class PointRows:
    """A table read as `patterns`, which remembers the row of each point although groups put them in another order."""

    def __init__(
        self,
        data: PatternLike,
        window: WindowsLike | None,
        coords: CoordsLike | None,
        marks: MarksLike | None,
        groups: str | None,
        boxed: bool = False,
    ) -> None:
        if isinstance(data, Mapping) and is_patterns(data):
            data = Replicates(cast(Mapping[Hashable, PointPattern], data), getattr(data, "name", "group"))
        self._is_ambiguous = has_two_indexes(data)
        index = getattr(getattr(data, "obs", data), "index", None)
        index = index if isinstance(index, pd.Index) else None
        repeats = index is not None and not index.is_unique and (groups is not None or isinstance(data, Replicates))
        if repeats:
            data, coords, marks = _numbered(data, coords, marks)
        self.patterns = planar(indexed_patterns(data, window, coords, marks, groups, boxed))
        read = self.patterns.index
        self.index = read.sort_values() if index is None else index
        if repeats or index is None:
            self._rows = np.argsort(np.argsort(read))
        else:
            self._rows = np.arange(len(read)) if read.equals(index) else index.get_indexer(read)

    def by_group(self, values: Array) -> dict[Hashable, Array]:
        """A value for each row of the table, split up as the points are."""
        patterns = by_group(self.patterns)
        return dict(zip(patterns, np.split(values[self._rows], np.cumsum([len(own) for own in patterns.values()]))))

    def table(self, parts: list[Array], columns: pd.Index | list[Hashable]) -> pd.DataFrame:
        """From an array shaped (points, columns) for each group."""
        if self._is_ambiguous:
            warn_of_two_indexes()
        values = np.empty((len(self._rows), len(columns)))
        values[self._rows] = np.concatenate(parts)
        return pd.DataFrame(values, self.index, columns)


def _numbered(
    data: PatternLike, coords: CoordsLike | None, marks: MarksLike | None
) -> tuple[PatternLike, CoordsLike | None, MarksLike | None]:
    """The same arguments, with the rows numbered in place of an index that repeats itself."""
    if isinstance(data, PointPattern | Replicates):
        return like(data, [own.indexed(None) for own in by_group(data).values()]), coords, marks
    table, coords = as_frame(data, coords, None)
    if table is None:
        return data, coords, marks
    if isinstance(marks, pd.Series):
        if not marks.index.equals(table.index):
            raise ValueError("The index of the table repeats labels, so marks must have the same, or be a column.")
        marks = marks.reset_index(drop=True)
    return table.reset_index(drop=True), coords, marks
