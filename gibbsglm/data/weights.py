"""Rows that each stand for several points."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array
from gibbsglm.data import columns
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import PatternLike, Replicates, index_meant, is_patterns
from gibbsglm.data.splitting import MarksLike, as_frame, names_two_columns

WeightsLike: TypeAlias = str | pd.Series | ArrayLike  # a column, or a count for each row
_MOST_POINTS = 2e7


def repeated(
    data: PatternLike, coords: CoordsLike | None, marks: MarksLike | None, groups: str | None, weights: WeightsLike
) -> tuple[PatternLike, CoordsLike | None, MarksLike | None]:
    """The arguments of a fit, with each row as many times as its weight says."""
    if isinstance(data, Mapping) and is_patterns(data):
        if not isinstance(weights, str):
            raise ValueError("Beside a mapping of patterns, weights must name a column.")
        each: dict[Hashable, Any] = {label: repeated(own, None, None, None, weights)[0] for label, own in data.items()}
        return Replicates(each, getattr(data, "name", "group")), coords, marks
    if isinstance(data, PointPattern):
        rows = _rows(data.others.set_axis(index_meant(weights, data)), weights)
        data = data.with_columns(data.marks, _keeping_groups(data.others, groups))
        return data.subset(rows), coords, _picked(marks, data.others.set_axis(index_meant(marks, data)), rows)
    table, coords = as_frame(data, coords, None)
    if table is None:
        rows = _rows(pd.DataFrame(index=range(len(np.asarray(data)))), np.asarray(weights))
        return np.asarray(data)[rows], coords, _picked(marks, None, rows)
    rows = _rows(table, weights)
    return _keeping_groups(table, groups).iloc[rows], coords, _picked(marks, table, rows)


def _keeping_groups(table: pd.DataFrame, groups: str | None) -> pd.DataFrame:
    """A group whose weights are all 0 was searched and found empty. As a category, it outlasts its rows."""
    if not isinstance(groups, str):
        return table
    name, table = columns.find_column(table.columns, groups, "groups"), table.copy(deep=False)
    table[name] = columns.as_categories(table[name])
    return table


def _rows(table: pd.DataFrame, weights: WeightsLike) -> Array:
    if isinstance(weights, str):
        weights = table[columns.find_column(table.columns, weights, "weights")]
    if np.shape(weights) != (len(table),):
        raise ValueError(f"weights must name a column, or give one count for each of the {len(table):,} rows.")
    counts = columns.as_floats(_aligned(weights, table.index).rename("weights"))
    columns.refuse_missing(~(counts >= 0), table.index, "missing or negative weights")
    if (broken := ~np.isfinite(counts) | (counts != np.round(counts))).any():
        raise ValueError(
            f"Some weights are not whole numbers, such as {counts[broken][0]} at "
            f"{columns.first_place(broken, table.index)}. A weight is the number of points that a row stands for, and "
            "the errors rest on that. For uneven effort, give a covariate and put offset(log(effort)) in the formula. "
            "For the sizes of the points, use marks=."
        )
    if counts.sum() > _MOST_POINTS:
        raise ValueError(f"The weights add up to {counts.sum():.3g} points, and the limit is {_MOST_POINTS:.0g}.")
    return np.repeat(np.arange(len(table)), counts.astype(int))


def _aligned(values: Any, index: pd.Index | None) -> pd.Series:
    """A Series that has the table's labels in another order is matched by them, and anything else by position."""
    column = pd.Series(values)
    if index is None or not isinstance(values, pd.Series) or column.index.equals(index):
        return column
    return column.reindex(index) if column.index.is_unique and index.isin(column.index).all() else column


def _picked(marks: MarksLike | None, table: pd.DataFrame | None, rows: Array) -> MarksLike | None:
    """Marks that are given as values, for some rows of a table or of an array."""
    if not pd.api.types.is_list_like(marks) or (table is not None and names_two_columns(marks, table)):
        return marks
    values = _aligned(marks, None if table is None else table.index)
    if table is not None and len(values) != len(table):
        raise ValueError(f"marks must be one column name, or one value for each of the {len(table):,} rows.")
    return values.iloc[rows].reset_index(drop=True)
