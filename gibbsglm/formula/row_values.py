"""Covariates whose values come with the rows of a table, and are known at just those rows."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.data.surface import Surface
from gibbsglm.formula.settings import GroupSetting


class RowValues(Surface):
    """A column of floats or of categories, with the place of each row."""

    def __init__(self, places: Array, column: pd.Series) -> None:
        self.places, self.column, self.values = places, column, column.to_numpy()
        if isinstance(column.dtype, pd.CategoricalDtype):
            self.levels, self.values = list(column.cat.categories), column.cat.codes.to_numpy(float)

    def numbers(self, points: Array) -> Array:
        if points.shape == self.places.shape:  # by row, since two rows at one place can differ
            return self.values
        return self.values[(points[:, None] == self.places).all(axis=2).argmax(axis=1)]


def with_columns(setting: GroupSetting, places: Array, table: pd.DataFrame) -> GroupSetting:
    """The setting in which to evaluate a trend at just these places, for each of which the table has a row."""
    if table.shape[1] == 0:
        return setting
    surfaces = {str(name): RowValues(places, column) for name, column in table.items()}
    levels = {name: table[name].cat.categories for name, surface in surfaces.items() if surface.levels is not None}
    return replace(setting, covariates={**setting.covariates, **surfaces}, levels={**setting.levels, **levels})


def for_rows(setting: GroupSetting, rows: Array | slice) -> GroupSetting:
    """Such a setting, for some of its rows."""
    own = {name: RowValues(v.places[rows], v.column.iloc[rows]) for name, v in row_values(setting).items()}
    return replace(setting, covariates={**setting.covariates, **own}) if own else setting


def row_values(setting: GroupSetting) -> dict[str, RowValues]:
    return {name: value for name, value in setting.covariates.items() if isinstance(value, RowValues)}
