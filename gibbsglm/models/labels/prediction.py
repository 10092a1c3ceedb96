"""The probability of each type, at the data points, at other places or on pixels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, blocks
from gibbsglm.data import columns
from gibbsglm.data.crs import common_crs
from gibbsglm.data.pattern import PointPattern, split_table
from gibbsglm.data.raster import Raster
from gibbsglm.data.replicates import PatternLike, Replicates
from gibbsglm.data.smoothing import on_grid, pixel_grid
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.geometry.windows import AXES
from gibbsglm.models.labels.data import LabelledGroup, with_columns
from gibbsglm.models.labels.design import POINTS_AT_ONCE, Alternatives, alternatives
from gibbsglm.models.labels.objective import log_shares

if TYPE_CHECKING:
    from gibbsglm.models.labels.model import LabelModel


class TypePredictor:
    """Probabilities given the types of the neighbours if `conditional`, and otherwise from the trend alone."""

    def __init__(self, model: LabelModel, theta: Array, conditional: bool) -> None:
        self.model, self.theta, self.conditional = model, theta, conditional
        self.types = pd.Index(model.spec.marks.types, dtype=object, tupleize_cols=False)

    def __call__(
        self, where: PatternLike | None, mark: Hashable, group: Hashable, pixels: int | Sequence[int] | None
    ) -> Any:
        """With the arguments of `LabelResults.predict`."""
        model = self.model
        if mark is not None:
            model.spec.marks.encode(pd.Series([mark]), 1)

        def chosen(by_type: Any) -> Any:
            return by_type if mark is None else by_type[mark]

        if where is not None:
            if pixels is not None:
                raise ValueError("pixels sizes a raster, so it does not apply to predictions at given places.")
            return chosen(self.at_places(where, group))
        if pixels is None and (not model.has_window or model.layouts[0].table.shape[1]):
            return chosen(self.at_points(group))
        if group is not None or model.observations.groups is None:
            return chosen(self.on_pixels(group, pixels))
        return {one.setting.label: chosen(self.on_pixels(one.setting.label, pixels)) for one in model.layouts}

    def at_points(self, group: Hashable) -> pd.DataFrame:
        """In the order of ``model.data.to_frame()``."""
        layouts = self.model.layouts if group is None else [self.layout(group)]
        parts = [self._shares(one, one.coords, one.table, np.arange(len(one.coords))) for one in layouts]
        return pd.DataFrame(np.concatenate(parts), columns=self.types)

    def on_pixels(self, group: Hashable, pixels: int | Sequence[int] | None) -> dict[Hashable, Raster]:
        layout = self.layout(group)
        if layout.table.shape[1]:
            raise ValueError(
                f"{layout.table.columns[0]!r} is known only at the points, so there can be no map. Give it in "
                "covariates= as a function or a Raster, or predict at the rows of a table that has the column."
            )
        grid = pixel_grid(layout.setting.window, pixels)
        areas, nodes, _ = layout.setting.window.cells(grid.edges)
        places, values = nodes[areas > 0], np.full((len(self.types), grid.size), np.nan)
        no_columns = pd.DataFrame(index=range(len(places)))
        values[:, areas > 0] = self._shares(layout, places, no_columns, np.full(len(places), -1)).T
        return {label: on_grid(grid, layer, self.model.observations.crs) for label, layer in zip(self.types, values)}

    def at_places(self, where: PatternLike, group: Hashable) -> pd.DataFrame:
        seen = self.model.observations
        places, others = self._read(where)
        labels = pd.Series([group] * len(places), dtype=object)
        if seen.groups is not None and group is None:
            if seen.groups not in others:
                raise ValueError(f"Say which group each place is in: add the column {seen.groups!r}, or pass group=.")
            labels = others[seen.groups]
        table, values = self._columns(others), np.empty((len(places), len(self.types)))
        types = self.types.get_indexer(others[seen.marks.name].astype(object)) if seen.marks.name in others else None
        codes, distinct = pd.factorize(labels, use_na_sentinel=False)
        for code, label in enumerate(distinct):
            rows, layout = np.flatnonzero(codes == code), self.layout(label if seen.groups else group)
            own = _own_points(layout, places[rows], None if types is None else types[rows])
            values[rows] = self._shares(layout, places[rows], table.iloc[rows], own)
        return pd.DataFrame(values, others.index, self.types)

    def layout(self, group: Hashable) -> LabelledGroup:
        if group is not None and self.model.observations.groups is None:
            raise ValueError("group does not apply, since this model has no groups.")
        labels = [layout.setting.label for layout in self.model.layouts]
        if group not in labels:
            raise ValueError(f"{group!r} is not one of the groups, which are {labels}.")
        return self.model.layouts[labels.index(group)]

    def _shares(self, layout: LabelledGroup, places: Array, table: pd.DataFrame, own: Array) -> Array:
        """Shaped (places, types). Each place leaves out its `own` data point, if that is not -1."""
        spec, pattern = self.model.spec, layout.indexed() if self.conditional else None
        shares = np.empty((len(places), len(self.types)))
        for block in blocks(len(places), POINTS_AT_ONCE):
            setting, sites = with_columns(layout.setting, places[block], table[block]), Sites(places[block])
            with np.errstate(invalid="ignore", divide="ignore"):  # where every type is forbidden, there is no answer
                shares[block] = self._evaluate(alternatives(spec, setting, sites.without(own[block]), pattern))
        return shares

    def _evaluate(self, found: Alternatives) -> Array:
        return np.exp(log_shares(found.levels(self.theta)))

    def _read(self, where: Any) -> tuple[Array, pd.DataFrame]:
        seen = self.model.observations
        dim, coords = seen.settings[0].window.dim, seen.coords
        if isinstance(where, PointPattern | Replicates):
            for pattern in where.values() if isinstance(where, Replicates) else [where]:
                common_crs({"points": seen.crs, "places": pattern.crs})
            where, coords = where.to_frame(), AXES[:dim]
        elif isinstance(where, dict):
            where = pd.DataFrame(where)
        elif not isinstance(where, pd.DataFrame | pd.Series) and np.shape(where) == (dim,):
            where = [where]
        named = isinstance(where, pd.DataFrame) and coords is not None and set(pd.Series(coords)) <= set(where)
        places, _, others, crs = split_table(where, coords if named else None, None, dim)
        common_crs({"points": seen.crs, "places": crs})
        return places, others.set_axis(where.index) if isinstance(where, pd.DataFrame | pd.Series) else others

    def _columns(self, others: pd.DataFrame) -> pd.DataFrame:
        """The point columns, and any column that stands in for a covariate, coded as in the fit."""
        first, groups = self.model.layouts[0], self.model.observations.groups
        if lacking := [name for name in first.table if name not in others]:
            raise ValueError(f"The model needs {lacking[0]!r} at each place. Give a table that has that column.")
        table = pd.DataFrame(index=range(len(others)))
        for name in (name for name in first.whole_setting.covariates if name in others and name != groups):
            column, levels = others[name], first.whole_setting.levels.get(name)
            columns.refuse_missing(column.isna().to_numpy(), column.index, f"missing values of {name!r}")
            if levels is None:
                table[name] = columns.as_floats(column.astype(float) if column.dtype.kind == "b" else column)
                continue
            codes = levels.get_indexer(column.astype(object))
            if np.any(codes < 0):
                unknown = column[codes < 0].tolist()[0]
                raise ValueError(f"{unknown!r} is not one of the classes of {name!r}, which are {list(levels)}.")
            table[name] = pd.Categorical.from_codes(codes, levels)
        return table


def is_conditional(kind: str) -> bool:
    return checks.one_of("With positions='fixed', kind", kind, ("conditional", "trend")) == "conditional"


def _own_points(layout: LabelledGroup, places: Array, types: Array | None) -> Array:
    """The data point at each place, or -1. Of several at one place, it is one of the given type if there is one."""

    def matches(known: Array, asked: Array) -> Array:
        index = pd.MultiIndex.from_arrays(list(known.T + 0.0))
        first = np.flatnonzero(~index.duplicated())
        return np.append(first, -1)[index[first].get_indexer(pd.MultiIndex.from_arrays(list(asked.T + 0.0)))]

    own = matches(layout.coords, places)
    if types is None:
        return own
    alike = matches(np.column_stack([layout.coords, layout.types]), np.column_stack([places, types]))
    return np.where(alike < 0, own, alike)
