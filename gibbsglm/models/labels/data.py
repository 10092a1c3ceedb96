"""What a model of types takes from its data: it needs no window, and a covariate need be known only at the points."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.data import columns
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import PatternLike, index_meant, is_patterns
from gibbsglm.data.stack import StackLike
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.parsing import is_term
from gibbsglm.formula.row_values import with_columns
from gibbsglm.formula.settings import GroupSetting, in_group
from gibbsglm.geometry.indexed_pattern import IndexedPattern
from gibbsglm.geometry.windows import AXES

_SAMPLE = 4096  # points from which the transforms of a trend learn


class LabelledData(ModelData):
    """`ModelData` in which the formula may name columns that differ from point to point.

    Attributes
    ----------
    point_columns : list of str
    """

    needs_window = False

    def _read(self, data: PatternLike, covariates: Any) -> tuple[PatternLike, StackLike | None]:
        is_columns = isinstance(data, Mapping) and not is_patterns(data)
        return _as_columns(pd.DataFrame(data) if is_columns else data, covariates)

    def _add_group_columns(
        self,
        patterns: Mapping[Any, PointPattern],
        used: dict[str, Any],
        outer: Mapping[str, Any],
        explicit: Mapping[str, Any],
    ) -> dict[str, Any]:
        """Set aside the columns that vary within a group, and leave the others to become properties of the groups."""
        known = {name for pattern in patterns.values() for name in pattern.others} - {*self.variables, *explicit}
        trend = (factor for factor in self.formula.factors if not is_term(factor, outer, [*self.variables, *known]))
        self.point_columns = [
            name
            for name in sorted(known & {name for factor in trend for name in factor.values})
            if self.groups is None or any(name in p.others and p.others[name].nunique() > 1 for p in patterns.values())
        ]
        self.variables += self.point_columns
        return super()._add_group_columns(patterns, used, outer, explicit)

    def _main_effects(self) -> list[str]:
        """The types have intercepts, so the first class of any covariate is a reference."""
        return list(self.settings[0].levels)

    def tables(self) -> list[pd.DataFrame]:
        """The point columns of each group, as floats or as categories that all groups share."""
        if not self.point_columns:
            return [pd.DataFrame(index=range(len(pattern))) for pattern in self.patterns]
        for setting, pattern in zip(self.settings, self.patterns):
            for name in self.point_columns if len(pattern) else ():
                if name not in pattern.others or pattern.others[name].isna().any():
                    raise ValueError(
                        f"The column {name!r} has missing values{in_group(setting.label)}. Fill them in, or drop "
                        "those points."
                    )
        whole = pd.concat([p.others[self.point_columns] for p in self.patterns if len(p)], ignore_index=True)
        whole = pd.DataFrame({name: _cleaned(column) for name, column in whole.items()})
        ends = np.cumsum([0, *map(len, self.patterns)])
        return [whole.iloc[start:stop].reset_index(drop=True) for start, stop in itertools.pairwise(ends)]


def _as_columns(data: Any, covariates: Covariates | None) -> tuple[PatternLike, Covariates | None]:
    """Make a column of the data from each covariate that is given as one value for each point."""
    if not isinstance(covariates, Mapping) or not isinstance(data, pd.DataFrame | PointPattern | np.ndarray):
        return data, covariates
    rows = pd.RangeIndex(len(data)) if isinstance(data, np.ndarray) else data.index
    added: dict[str, Any] = {}
    for name, given in covariates.items():
        index = index_meant(given, data) if isinstance(data, PointPattern) else rows
        if isinstance(given, pd.Series) and given.index.equals(index):
            added[name] = given.array
        elif isinstance(given, pd.Series) and len(given) == len(index) and given.index.isin(index).all():
            added[name] = given.reindex(index).array
        elif isinstance(given, np.ndarray | list | pd.Categorical) and np.ndim(given) == 1:
            if len(given) != len(index):
                raise ValueError(f"The covariate {name!r} has {len(given):,} values for {len(index):,} points.")
            added[name] = given
    if not added:
        return data, covariates
    rest = {name: given for name, given in covariates.items() if name not in added}
    if isinstance(data, PointPattern):
        return data.with_columns(data.marks, data.others.assign(**added)), rest
    if isinstance(data, np.ndarray):
        data = pd.DataFrame(data.reshape(len(data), -1)).rename(columns=dict(enumerate(AXES)))
    return data.assign(**added), rest


def _cleaned(column: pd.Series) -> Array | pd.Categorical:
    column = column.infer_objects()
    if column.dtype.kind in "iufmM":
        return columns.as_floats(column)
    labels = columns.as_categories(column).remove_unused_categories()
    return labels.set_categories(pd.Index(list(labels.categories), dtype=object))


@dataclass(frozen=True, eq=False)
class LabelledGroup:
    """The points of one group. The types of those in `kept` are modelled; all count as neighbours.

    `kept` is in an order that keeps points which are close in space close in the list.
    """

    setting: GroupSetting
    coords: Array
    types: Array
    table: pd.DataFrame
    kept: Array
    edge: str

    @classmethod
    def of(
        cls, setting: GroupSetting, coords: Array, types: Array, table: pd.DataFrame, edge: str, border: float
    ) -> LabelledGroup:
        from scipy.spatial import KDTree

        kept = np.arange(len(coords))
        if border:
            kept = kept[setting.window.boundary_distance(coords, border) >= border]
        order = KDTree(coords[kept]).indices if len(kept) else kept
        return cls(setting, coords, types, table, kept[order], edge)

    @property
    def pattern(self) -> IndexedPattern:
        return IndexedPattern(self.coords, self.types, self.setting.window, self.edge)

    def setting_at(self, rows: Array) -> GroupSetting:
        return with_columns(self.setting, self.coords[rows], self.table.iloc[rows])

    @cached_property
    def whole_setting(self) -> GroupSetting:
        return with_columns(self.setting, self.coords, self.table)


def point_sample(variables: Collection[Hashable], marks: MarkSpace, layouts: Sequence[LabelledGroup]) -> dict[str, Any]:
    """What the transforms of the trend learn from: the points themselves, or of very many a share and the extremes."""
    names = {name for name in variables if isinstance(name, str) and name != marks.name}
    frames = [
        pd.DataFrame(layout.whole_setting.frame(names, layout.coords), range(len(layout.coords))) for layout in layouts
    ]
    table = pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
    if len(table) > _SAMPLE:
        telling: list[Any] = [np.linspace(0, len(table) - 1, _SAMPLE).astype(int)]
        for _, column in table.items():
            # Every value of a column with few is needed, since C(...) may make classes of them.
            few = column.dtype == "category" or column.nunique() <= _SAMPLE // 8
            telling.append(column.drop_duplicates().index if few else [column.idxmin(), column.idxmax()])
        table = table.iloc[np.unique(np.concatenate(telling))]
    sample = {str(name): c.array if c.dtype == "category" else c.to_numpy() for name, c in table.items()}
    if marks.name in variables:
        sample[str(marks.name)] = marks.decode(np.resize(marks.rule[0], len(table)))
    return sample
