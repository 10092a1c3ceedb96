"""Measurements of each point, given back in the order of the user's table and under its index."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.data.crs import projected_crs
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import PatternLike, Replicates, WindowsLike, indexed_patterns
from gibbsglm.data.splitting import MarksLike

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
        own = getattr(getattr(data, "obs", data), "index", None)
        index = own if isinstance(own, pd.Index) else None
        repeats = groups is not None and isinstance(data, pd.DataFrame) and not data.index.is_unique
        if repeats and isinstance(data, pd.DataFrame):
            if isinstance(marks, pd.Series) and not marks.index.equals(data.index):
                raise ValueError("The index of the table repeats labels, so marks must have the same, or be a column.")
            data, marks = (part.reset_index(drop=True) if hasattr(part, "iloc") else part for part in (data, marks))  # type: ignore[union-attr]
        self.patterns = planar(indexed_patterns(data, window, coords, marks, groups, boxed))
        read = self.patterns.index
        self.index, self._rows = read, np.arange(len(read))
        if repeats or (index is None and groups is not None and not isinstance(data, Mapping)):
            self.index, self._rows = read.sort_values() if index is None else index, np.argsort(np.argsort(read))
        elif groups is not None and index is not None and index.is_unique:
            self.index, self._rows = index, index.get_indexer(read)

    def by_group(self, values: Array) -> dict[Hashable, Array]:
        """A value for each row of the table, split up as the points are."""
        patterns = by_group(self.patterns)
        return dict(zip(patterns, np.split(values[self._rows], np.cumsum([len(own) for own in patterns.values()]))))

    def table(self, parts: list[Array], columns: pd.Index | list[Hashable]) -> pd.DataFrame:
        """From an array shaped (points, columns) for each group."""
        values = np.empty((len(self._rows), len(columns)))
        values[self._rows] = np.concatenate(parts)
        return pd.DataFrame(values, self.index, columns)
