"""The covariates at the places of a prediction: which columns stand in for them, and how far they go."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, DataWarning, suggestion, warn
from gibbsglm.data.background import PlaceValues
from gibbsglm.data.columns import as_floats, listed, match_labels, refuse_missing
from gibbsglm.data.roles import Roles
from gibbsglm.formula.row_values import row_values, with_columns
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Trend

_SINGLE = 1e-7  # what single precision, as in a file, can change of a value
_MISSED = 0.05  # the share of a function's range that the sample of a trend may miss at either end


class _Range(NamedTuple):
    low: float
    high: float
    slack: float

    def lacks(self, values: Array) -> Array:
        return (values < self.low - self.slack) | (values > self.high + self.slack)

    def __str__(self) -> str:
        return f"from {self.low:.4g} to {self.high:.4g}"


class _Classes(NamedTuple):
    labels: list[Any]

    def lacks(self, values: Array | pd.Categorical) -> Array:
        return np.asarray(~pd.Series(values).isin(self.labels) & ~pd.isna(values))

    def __str__(self) -> str:
        return f"in {listed(self.labels)}"


class NewValues:
    """Serves one prediction. `first` is the setting of any group. Without a `trend`, no covariate may be changed."""

    def __init__(self, first: GroupSetting, trend: Trend | None, roles: Roles) -> None:
        self.first, self.trend, self.roles = first, trend, roles
        self._names = [name for name in first.covariates if name != roles.groups]
        self._factors = [factor for product in (trend.products if trend else ()) for factor in product]
        self._count, self._beyond, self._culprits = 0, 0, set[str]()

    @property
    def surface_names(self) -> list[str]:
        """The covariates that change from place to place, which another stack must replace."""
        if self.trend is None:
            raise ValueError("This kind of fit predicts only from its own covariates. Leave covariates out.")
        return list(self.first.surfaces)

    def require_maps(self) -> None:
        if known := list(row_values(self.first)):
            raise ValueError(
                f"{known[0]!r} is known only at the points, so there can be no map. Give it in covariates= as a "
                "function or a Raster, or predict at the rows of a table that has the column."
            )
        for name, surface in self.first.surfaces.items():
            if isinstance(surface, PlaceValues):
                raise ValueError(
                    f"{name!r} is known only at the records and the background. For a map, pass rasters as "
                    "covariates= here; or predict at the rows of a table that has the column."
                )

    def require_columns(self, table: pd.DataFrame) -> None:
        for name in self.first.surfaces:
            if name not in table:
                raise ValueError(
                    f"The table has neither coordinates nor the column {name!r}.{suggestion(name, table)} Give it one "
                    "or the other."
                )

    def columns_of(self, table: pd.DataFrame, places: Array) -> pd.DataFrame:
        """Those that stand for covariates, coded as in the fit."""
        unused = [name for name in table if name not in self.first.covariates and name not in self.roles.others]
        for name in (name for name in self._names if name not in table):
            own = self.first.covariates[name]
            if name in row_values(self.first) or (isinstance(own, PlaceValues) and np.isnan(own.numbers(places)).any()):
                raise ValueError(
                    f"The model needs {name!r} at each place. Give a table that has that column."
                    f"{suggestion(name, unused)}"
                )
            if alike := [column for column in unused if _words(name) in _words(column)]:
                warn(
                    f"The table's column {alike[0]!r} is not used, and {name!r} is taken from the fit's own covariate. "
                    f"To use the column, rename it {name!r}; if it is something else, drop it.",
                    DataWarning,
                )
        return self._coded(table)

    def _coded(self, table: pd.DataFrame) -> pd.DataFrame:
        names, levels = [name for name in self._names if name in table], self.first.levels
        coded = {name: _coded(table[name], levels.get(name), self._is_in_niche(name)) for name in names}
        return pd.DataFrame(coded, pd.RangeIndex(len(table)))

    def _is_in_niche(self, name: str) -> bool:
        """Whether nothing else uses a variable. A Niche has an answer for any value."""
        uses = [factor.calls("Niche") for factor in self._factors if name in factor.values]
        return bool(uses) and all(uses)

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
        return with_columns(own, places, given[changed])

    def with_table(self, own: GroupSetting, places: Array, table: Mapping[str, Any]) -> GroupSetting:
        """A group's setting with the values of another stack, none of which is missing."""
        if self.first.levels.keys() & table.keys() or not all(v.dtype == float for v in table.values()):
            return with_columns(own, places, self._coded(pd.DataFrame(table)))
        return with_columns(own, places, pd.DataFrame(table, copy=False))

    def count_beyond(self, setting: GroupSetting, places: Array, is_new: bool) -> Array:
        """At each place, the covariates with a value that the fit did not see. Its own have none in its window."""
        beyond, self._count = np.zeros(len(places)), self._count + len(places)
        names = [] if self.trend is None else sorted(setting.surfaces.keys() & self.trend.sample.keys())
        if not names or not (is_new or setting.background or not setting.window.holds(places).all()):
            return beyond
        for name, values in setting.frame(names, places).items():
            if (outside := self._seen[name].lacks(values)).any():
                beyond += outside
                self._culprits.add(name)
        self._beyond += int(np.count_nonzero(beyond))
        return beyond

    @cached_property
    def _seen(self) -> dict[str, _Range | _Classes]:
        """What the fit saw of each of its variables."""
        assert self.trend is not None
        seen: dict[str, _Range | _Classes] = {}
        for name in self.trend.sample.keys() & self.first.covariates.keys():
            values, surface = self.trend.sample[name], self.first.surfaces.get(name)
            if name in self.first.levels or any(f"C({name})" in factor.code for factor in self._factors):
                seen[name] = _Classes(pd.unique(values).tolist())
                continue
            is_mapped = surface is None or surface.edges is not None
            is_exact = is_mapped or name in row_values(self.first) or self.first.background is not None
            slack = _SINGLE * np.abs(values).max() + (0 if is_exact else _MISSED * np.ptp(values))
            seen[name] = _Range(values.min(), values.max(), slack)
        return seen

    def warn_if_beyond(self) -> None:
        if self._beyond:
            is_level = all(map(self._is_in_niche, self._culprits))
            remedy = "Niche holds it level." if is_level else "To hold it level, clip the values to that range."
            spans = (f"{name} {self._seen[name]}" for name in sorted(self._culprits))
            warn(
                f"{self._beyond:,} of {self._count:,} places lie beyond the range that the fit saw, which has "
                f"{', and '.join(spans)}. The data say nothing of the trend there. "
                f"{remedy} To see where they are, call extrapolation with the same arguments.",
                AccuracyWarning,
            )


def _words(name: object) -> str:
    """A name as its words and numbers, so that bio1 lies within 'wc2_BIO_01' but not within 'bio12'."""
    parts = re.findall(r"[^\W\d_]+|\d+", str(name).casefold())
    return f" {' '.join(part.lstrip('0') or '0' for part in parts)} "


def _coded(column: pd.Series, levels: pd.Index | None, takes_any: bool) -> Array | pd.Categorical:
    refuse_missing(column.isna().to_numpy(), column.index, f"missing values of the covariate {column.name!r}")
    if levels is None:
        return as_floats(column.astype(float) if column.dtype.kind == "b" else column)
    codes = levels.get_indexer(column.astype(object))
    if takes_any and np.any(codes < 0):
        unknown = pd.unique(column[codes < 0].astype(object))
        labels = column.astype(object).map(dict(zip(unknown, match_labels(unknown, levels))) | {k: k for k in levels})
        levels = levels.append(pd.Index(pd.unique(labels), dtype=object).difference(levels, sort=False))
        codes = levels.get_indexer(labels)
    if np.any(codes < 0):
        unknown = column[codes < 0].tolist()[0]
        raise ValueError(f"{unknown!r} is not one of the classes of {column.name!r}, which are {list(levels)}.")
    return pd.Categorical.from_codes(codes, levels)
