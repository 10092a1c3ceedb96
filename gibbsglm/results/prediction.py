"""A fitted surface at given places or on pixels, for any mix of types and groups."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, blocks, classify
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.columns import as_floats, refuse_missing
from gibbsglm.data.crs import common_crs
from gibbsglm.data.pattern import CoordsLike, PointPattern, split_table
from gibbsglm.data.raster import Raster
from gibbsglm.data.replicates import PatternLike, Replicates
from gibbsglm.data.smoothing import on_grid, pixel_grid
from gibbsglm.data.surface import Surface
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.geometry.windows import AXES
from gibbsglm.quadrature.scenes import Scene

LogSurface = Callable[..., Array]  # of a group's position, places and marks; see `Predictor`
Pixels: TypeAlias = int | Sequence[int]  # along every axis, or along each

_ROWS_AT_ONCE = 2**16  # few enough for a trend to evaluate them in one piece


class _Column(Surface):
    """A covariate whose values come with the rows of a table, and hold for just those rows."""

    def __init__(self, values: Array, levels: pd.Index | None) -> None:
        self._values, self.levels = values, None if levels is None else list(levels)

    def numbers(self, points: Array) -> Array:
        assert len(points) == len(self._values)
        return self._values

    def take(self, rows: Array) -> _Column:
        return _Column(self._values[rows], None if self.levels is None else pd.Index(self.levels, dtype=object))


class Predictor:
    """Evaluates ``exp(surface(position, places, marks))`` wherever a user asks.

    With `columns`, the surface takes a fourth argument: the setting in which to evaluate the trend. In it, a table's
    columns replace the covariates of the same names. Without, columns that differ from those covariates are refused.
    """

    def __init__(
        self,
        surface: LogSurface,
        settings: Sequence[GroupSetting],
        marks: MarkSpace,
        groups: str | None,
        crs: str | None,
        columns: bool = False,
    ) -> None:
        self.surface, self.settings, self.marks, self.groups, self.crs = surface, settings, marks, groups, crs
        self.columns = columns

    @memory_advice("prediction")
    def __call__(
        self,
        where: PatternLike | None,
        mark: Hashable,
        group: Hashable,
        pixels: Pixels | None,
        coords: CoordsLike | None = None,
    ) -> Any:
        if mark is not None and self.marks.name is None:
            raise ValueError("mark does not apply, since this model has no marks.")
        if group is not None and self.groups is None:
            raise ValueError("group does not apply, since this model has no groups.")
        if where is not None:
            if pixels is not None:
                raise ValueError("pixels sizes a raster, so it does not apply to predictions at given places.")
            return self._at_places(where, mark, group, coords)
        if self.groups is None or group is not None:
            return self._on_pixels(self._position(group), mark, pixels)
        return {setting.label: self._on_pixels(k, mark, pixels) for k, setting in enumerate(self.settings)}

    def _position(self, group: Hashable) -> int:
        labels = [setting.label for setting in self.settings]
        if group not in labels:
            raise ValueError(f"{group!r} is not one of the groups, which are {labels}.")
        return labels.index(group)

    def _values(self, position: int, places: Array, marks: Array | None, setting: GroupSetting | None = None) -> Array:
        """At given marks; otherwise a column for each type, or the integral over a continuous mark."""
        more = [setting or self.settings[position]] * self.columns

        def at(marks: Array) -> Array:
            return np.exp(self.surface(position, places, marks, *more))

        if marks is not None:
            return at(marks)[:, None]
        nodes, weights = self.marks.rule
        values = np.column_stack([at(np.full(len(places), mark)) for mark in nodes])
        return values if self.marks.limits is None else values @ weights[:, None]

    def _repeated(self, mark: Hashable, count: int) -> Array | None:
        if mark is None:
            return None
        return np.full(count, checks.finite("mark", mark) if self.marks.limits else self.marks.encode([mark], 1)[0])

    def _on_pixels(self, position: int, mark: Hashable, pixels: Pixels | None) -> Raster | dict[Hashable, Raster]:
        window = self.settings[position].window
        grid = pixel_grid(window, pixels)
        areas, nodes, _ = window.cells(grid.edges)
        inside = self._values(position, nodes[areas > 0], self._repeated(mark, int(np.sum(areas > 0))))
        values = np.full((inside.shape[1], grid.size), np.nan)
        values[:, areas > 0] = inside.T
        rasters = [on_grid(grid, layer, self.crs) for layer in values]
        return dict(zip(self.marks.types, rasters)) if self.marks.types and mark is None else rasters[0]

    def _at_places(
        self, where: PatternLike, mark: Hashable, group: Hashable, coords: CoordsLike | None
    ) -> Array | pd.Series | pd.DataFrame:
        places, others, labelled = self._read(where, coords)
        marks = self._repeated(mark, len(places))
        if mark is None and self.marks.name in others:
            marks = self.marks.encode(others[self.marks.name], len(places))
        labels = pd.Series([group] * len(places), dtype=object)
        if self.groups is not None and group is None:
            if self.groups not in others:
                raise ValueError(f"Say which group each place is in: add the column {self.groups!r}, or pass group=.")
            labels = others[self.groups]
        given = others[[name for name in self.settings[0].covariates if name in others and name != self.groups]]
        by_type = self.marks.types if marks is None else None
        values = np.empty((len(places), len(by_type or [0])))
        codes, found = pd.factorize(labels, use_na_sentinel=False)
        distinct = list(found)
        # A trend is built type by type, and a column can stand in only for all the places that are asked at once.
        types = self.marks.types_of(marks) if marks is not None and given.shape[1] else np.zeros(len(places), int)
        for (code, _), members in pd.Series(codes).groupby([codes, types]).indices.items():
            position = self._position(distinct[code]) if self.groups else 0
            for block in blocks(len(members), _ROWS_AT_ONCE if given.shape[1] else len(members)):
                rows = members[block]
                setting = self._with_columns(self.settings[position], places[rows], given.iloc[rows])
                values[rows] = self._values(position, places[rows], None if marks is None else marks[rows], setting)
        if by_type:
            return pd.DataFrame(values, others.index, list(by_type))
        return pd.Series(values[:, 0], others.index) if labelled else values[:, 0]

    def _read(self, where: Any, coords: Any) -> tuple[Array, pd.DataFrame, bool]:
        """The places, the other columns under the index of the result, and whether the result shows that index."""
        dim = self.settings[0].window.dim
        if isinstance(where, PointPattern | Replicates):
            for pattern in where.values() if isinstance(where, Replicates) else [where]:
                common_crs({"points": self.crs, "places": pattern.crs})
                if pattern.dim != dim:
                    raise ValueError(f"The places have {pattern.dim} coordinates, but the model has {dim}.")
            where, coords = where.to_frame(), AXES[:dim]
        elif isinstance(where, dict):
            where = pd.DataFrame(where)
        elif not isinstance(where, pd.DataFrame | pd.Series) and np.shape(where) == (dim,):
            where = [where]
        named = isinstance(where, pd.DataFrame) and coords is not None and set(np.atleast_1d(coords)) <= set(where)
        places, _, others, crs = split_table(where, coords if named else None, None, dim)
        common_crs({"points": self.crs, "places": crs})
        labelled = isinstance(where, pd.DataFrame | pd.Series)
        return places, others.set_axis(where.index) if labelled else others, labelled

    def _with_columns(self, setting: GroupSetting, places: Array, table: pd.DataFrame) -> GroupSetting:
        """The setting in which a table's columns stand for the covariates that they differ from."""
        changed = {}
        for name, column in table.items():
            levels, own = setting.levels.get(name), setting.frame([name], places)[name]
            numbers = _as_numbers(column, levels)
            if not np.array_equal(numbers, own if levels is None else own.codes):
                changed[name] = _Column(numbers, levels)
        if changed and not self.columns:
            raise ValueError(
                f"The column {next(iter(changed))!r} differs from the covariate of that name, and this kind of fit "
                "predicts only from its own covariates. Drop the column."
            )
        return replace(setting, covariates={**setting.covariates, **changed}) if changed else setting


def _as_numbers(column: pd.Series, levels: pd.Index | None) -> Array:
    """A covariate's column as floats: its values, or the position of each in `levels`."""
    refuse_missing(column.isna().to_numpy(), column.index, f"missing values of the covariate {column.name!r}")
    if levels is None:
        return as_floats(column.astype(float) if column.dtype.kind == "b" else column)
    codes = levels.get_indexer(column.astype(object))
    if np.any(codes < 0):
        unknown = column[codes < 0].tolist()[0]
        raise ValueError(f"{unknown!r} is not one of the classes of {column.name!r}, which are {list(levels)}.")
    return codes.astype(float)


def require_own_group(changed: GroupSetting, own: GroupSetting) -> None:
    """Refuse a table's column that changes a property of a group, for a model whose interaction differs by group."""
    if names := sorted(changed.surfaces.keys() - own.surfaces.keys()):
        raise ValueError(
            f"The column {names[0]!r} differs from its value in group {own.label!r}, and the interaction belongs to "
            "the group. Drop the column, name another group, or use kind='trend'."
        )


def for_rows(setting: GroupSetting, rows: Array) -> GroupSetting:
    """The setting for some of the rows of a table whose columns stand for covariates."""
    columns = {name: value.take(rows) for name, value in setting.covariates.items() if isinstance(value, _Column)}
    return replace(setting, covariates={**setting.covariates, **columns}) if columns else setting


def sites_in(scene: Scene, places: Array, marks: Array) -> Sites:
    """Places as sites of a pattern. One that is a data point leaves that point out (Baddeley and Turner's (4))."""
    if not scene.setting.window.holds(places).all():
        raise ValueError(
            "The conditional intensity depends on the points nearby, so it is known only inside the window."
        )
    both = np.vstack([np.column_stack([scene.coords, scene.marks]), np.column_stack([places, marks])])
    classes, example = classify([column + 0.0 for column in both.T])
    own = np.full(len(example), -1)
    own[classes[: len(scene.coords)]] = np.arange(len(scene.coords))
    return Sites(places, scene.space.types_of(marks), (own[classes[len(scene.coords) :]],))
