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
from gibbsglm.data.replicates import PatternLike, Replicates, is_patterns
from gibbsglm.data.splitting import MarksLike, as_frame

WeightsLike: TypeAlias = str | pd.Series | ArrayLike  # a column, or a count for each row
_MOST_POINTS = 2e7


def repeated(
    data: PatternLike, coords: CoordsLike | None, marks: MarksLike | None, weights: WeightsLike
) -> tuple[PatternLike, CoordsLike | None, MarksLike | None]:
    """The arguments of a fit, with each row as many times as its weight says."""
    if isinstance(data, Mapping) and is_patterns(data):
        if not isinstance(weights, str):
            raise ValueError("Beside a mapping of patterns, weights must name a column.")
        each: dict[Hashable, Any] = {label: repeated(own, None, None, weights)[0] for label, own in data.items()}
        return Replicates(each, getattr(data, "name", "group")), coords, marks
    if isinstance(data, PointPattern):
        rows = _rows(data.others, weights)
        return data.subset(rows), coords, _picked(marks, data.index, rows)
    table, coords = as_frame(data, coords, None)
    if table is None:
        rows = _rows(pd.DataFrame(index=range(len(np.asarray(data)))), np.asarray(weights))
        return np.asarray(data)[rows], coords, _picked(marks, None, rows)
    rows = _rows(table, weights)
    return table.iloc[rows], coords, _picked(marks, table.index, rows)


def _rows(table: pd.DataFrame, weights: WeightsLike) -> Array:
    if isinstance(weights, str):
        weights = table[columns.find_column(table.columns, weights, "weights")]
    if np.shape(weights) != (len(table),):
        raise ValueError(f"weights must name a column, or give one count for each of the {len(table):,} rows.")
    counts = columns.as_floats(_aligned(weights, table.index).rename("weights"))
    columns.refuse_missing(~(counts >= 0), table.index, "missing or negative weights")
    columns.refuse_missing(
        counts != np.round(counts),
        table.index,
        "weights that are not whole numbers",
        "A weight is the number of points that a row stands for, and the errors rest on that. For uneven effort, put "
        "offset(log(effort)) in the formula.",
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


def _picked(marks: MarksLike | None, index: pd.Index | None, rows: Array) -> MarksLike | None:
    is_values = pd.api.types.is_list_like(marks) and (index is None or len(marks) == len(index))  # type: ignore[arg-type]
    if not is_values:
        return marks
    picked = _aligned(marks, index).iloc[rows]
    return picked if index is None else picked.set_axis(index[rows])
