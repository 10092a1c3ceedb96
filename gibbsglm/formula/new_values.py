"""The covariates at the places of a prediction: which columns stand in for them, and how far they go."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, DataWarning, warn
from gibbsglm.data.columns import as_floats, refuse_missing
from gibbsglm.data.roles import Roles
from gibbsglm.formula.row_values import row_values, with_columns
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Trend

_MISSED = 0.05  # the share of a function's range that the sample of a trend may miss at either end


class NewValues:
    """Serves one prediction. `first` is the setting of any group. Without a `trend`, no covariate may be changed."""

    def __init__(self, first: GroupSetting, trend: Trend | None, roles: Roles) -> None:
        self.first, self.trend, self.roles = first, trend, roles
        self._names = [name for name in first.covariates if name != roles.groups]
        self._beyond, self._culprits = 0, dict[str, str]()

    def require_maps(self) -> None:
        for name in row_values(self.first):
            raise ValueError(
                f"{name!r} is known only at the points, so there can be no map. Give it in covariates= as a function "
                "or a Raster, or predict at the rows of a table that has the column."
            )

    def columns_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """Those that stand for covariates, coded as in the fit."""
        unused = [name for name in table if name not in self.first.covariates and name not in self.roles.others]
        for name in (name for name in self._names if name not in table):
            if name in row_values(self.first):
                raise ValueError(f"The model needs {name!r} at each place. Give a table that has that column.")
            if alike := [column for column in unused if _words(name) in _words(column)]:
                warn(
                    f"The table's column {alike[0]!r} is not used, and {name!r} is taken from the fit's own covariate. "
                    f"To use the column, rename it {name!r}; if it is something else, drop it.",
                    DataWarning,
                )
        coded = {name: _coded(table[name], self.first.levels.get(name)) for name in self._names if name in table}
        return pd.DataFrame(coded, pd.RangeIndex(len(table)))

    def setting(self, own: GroupSetting, places: Array, given: pd.DataFrame) -> GroupSetting:
        """A group's setting, in which the `given` columns stand for the covariates that they differ from."""
        fitted = own.frame(set(given) - set(row_values(own)), places)
        changed = [
            name for name in given if name not in fitted or not given[name].array.equals(pd.Series(fitted[name]).array)
        ]
        if self.trend is None and changed:
            raise ValueError(
                f"The column {changed[0]!r} differs from the covariate of that name, and this kind of fit predicts "
                "only from its own covariates. Drop the column."
            )
        setting = with_columns(own, places, given[changed])
        if self.trend is not None:
            self._count_beyond(self.trend, setting, places, changed)
        return setting

    def _count_beyond(self, trend: Trend, setting: GroupSetting, places: Array, changed: list[str]) -> None:
        """Within its window, a covariate of the fit takes no value that the fit did not see."""
        names = sorted((setting.surfaces.keys() & trend.sample.keys()) - setting.levels.keys())
        if not names or (not changed and setting.window.holds(places).all()):
            return
        beyond = np.zeros(len(places), bool)
        for name, values in setting.frame(names, places).items():
            low, high, surface = trend.sample[name].min(), trend.sample[name].max(), self.first.surfaces.get(name)
            is_exact = surface is None or surface.edges is not None or name in row_values(self.first)
            slack = (high - low) * (1e-9 if is_exact else _MISSED)
            if (outside := (values < low - slack) | (values > high + slack)).any():
                beyond |= outside
                self._culprits[name] = f"{name} from {low:.4g} to {high:.4g}"
        self._beyond += int(beyond.sum())

    def warn_if_beyond(self, count: int) -> None:
        if self._beyond:
            warn(
                f"{self._beyond:,} of {count:,} places lie beyond the range that the fit saw, which has "
                f"{', and '.join(sorted(self._culprits.values()))}. The data say nothing of the trend there. "
                "To hold it level, clip the values to that range.",
                AccuracyWarning,
            )


def _words(name: object) -> str:
    """A name as its words and numbers, so that bio1 lies within 'wc2_BIO_01' but not within 'bio12'."""
    parts = re.findall(r"[^\W\d_]+|\d+", str(name).casefold())
    return f" {' '.join(part.lstrip('0') or '0' for part in parts)} "


def _coded(column: pd.Series, levels: pd.Index | None) -> Array | pd.Categorical:
    refuse_missing(column.isna().to_numpy(), column.index, f"missing values of the covariate {column.name!r}")
    if levels is None:
        return as_floats(column.astype(float) if column.dtype.kind == "b" else column)
    codes = levels.get_indexer(column.astype(object))
    if np.any(codes < 0):
        unknown = column[codes < 0].tolist()[0]
        raise ValueError(f"{unknown!r} is not one of the classes of {column.name!r}, which are {list(levels)}.")
    return pd.Categorical.from_codes(codes, levels)
