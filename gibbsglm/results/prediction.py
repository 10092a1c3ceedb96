"""A fitted surface at given places or on pixels, for any mix of types and groups."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, blocks, classify
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.columns import ABOUT_DEGREES, match_labels, matching, without_warning
from gibbsglm.data.crs import is_geographic, taking_degrees
from gibbsglm.data.globe import require_on_globe
from gibbsglm.data.new_stack import NewStack
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.places import lacks_coordinates, read_places
from gibbsglm.data.raster import Raster
from gibbsglm.data.replicates import PatternLike, has_two_indexes, warn_of_two_indexes
from gibbsglm.data.smoothing import on_grid, pixel_grid
from gibbsglm.data.stack import StackLike
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.new_values import NewValues
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.geometry.windows import AXES
from gibbsglm.quadrature.scenes import Scene

Pixels: TypeAlias = int | Sequence[int]  # along every axis, or along each
Predicted: TypeAlias = Array | pd.Series | pd.DataFrame | Raster | Mapping[Hashable, "Predicted"]
_ROWS_AT_ONCE = 2**16  # few enough for a trend to evaluate them in one piece
_PIXELS_AT_ONCE = 2**14  # of a map, whose trend may have hundreds of columns


class Query(NamedTuple):
    """The arguments of ``predict`` that say what is wanted where."""

    where: PatternLike | None = None
    mark: Hashable = None
    group: Hashable = None
    pixels: Pixels | None = None
    covariates: StackLike | None = None


class Places(NamedTuple):
    """Places in the group at some `position`, perhaps with marks, and the setting that has their covariates."""

    position: int
    coords: Array
    marks: Array | None
    setting: GroupSetting


Values: TypeAlias = Callable[[Places], Array]  # shaped (places, 1), or without marks (places, types)


def over_marks(space: MarkSpace, surface: Callable[[int, Array, Array, GroupSetting], Array]) -> Values:
    """A surface at the given marks; or else with a column for each type, or integrated over a continuous mark."""

    def values(at: Places) -> Array:
        cases = space.cases(at.marks, len(at.coords))
        each = ((share * surface(at.position, at.coords, marks, at.setting) for marks, share in own) for own in cases)
        return np.column_stack([sum(parts) for parts in each])

    return values


@dataclass(frozen=True)
class Predictor:
    """Lays out some `values` wherever a user asks.

    Attributes
    ----------
    values : callable or None
        None stands for the number of covariates that lie beyond what the fit saw.
    trend : Trend or None
        If given, a table's columns replace its covariates of the same names. If not, any that differ are refused.
    every_type : bool
        Whether the values are for all types, even at places that have marks.
    """

    seen: ModelData
    settings: Sequence[GroupSetting]
    values: Values | None
    trend: Trend | None = None
    every_type: bool = False

    @memory_advice("prediction")
    def __call__(self, query: Query) -> Predicted:
        where, mark, group, pixels, covariates = query
        seen = self.seen
        if mark is not None and seen.marks.name is None:
            raise ValueError("mark does not apply, since this model has no marks.")
        if pixels is not None and (where is not None or covariates is not None):
            cause = "given places" if where is not None else "the pixels of other covariates"
            raise ValueError(f"pixels sizes a raster, so it does not apply to predictions at {cause}.")
        new = NewValues(self.settings[0], self.trend, seen.roles)
        stack = None if covariates is None else NewStack.of(covariates, new.surface_names, seen.crs)
        if where is not None:
            found = self._at_places(where, mark, group, new, stack)
        elif seen.groups is None or group is not None:
            found = self._map(seen.position_of(group), mark, pixels, new, stack)
        else:
            found = {own.label: self._map(k, mark, pixels, new, stack) for k, own in enumerate(self.settings)}
        if self.values is not None:
            new.warn_if_beyond()
        return found

    def _types(self, marks: Array | None) -> Sequence[Hashable] | None:
        """Those that each get a column or a map."""
        return self.seen.marks.types if self.values is not None and (marks is None or self.every_type) else None

    def _evaluated(self, at: Places, new: NewValues, is_new: bool) -> Array:
        """`is_new` says whether the setting has other covariates than the fit's own."""
        beyond = new.count_beyond(at.setting, at.coords, is_new)
        return beyond[:, None] if self.values is None else self.values(at)

    def _map(
        self, position: int, mark: Hashable, pixels: Pixels | None, new: NewValues, stack: NewStack | None
    ) -> Predicted:
        setting, types = self.settings[position], self.seen.marks.types if self.values is not None else None
        if stack is None:
            new.require_maps()
        if stack is None and pixels is None and self.seen.is_stacked and self.trend is not None:
            stack = NewStack.own(setting.surfaces, setting.window, self.seen.crs)
        if stack is None:
            rasters = self._on_pixels(position, mark, pixels, new)
        else:
            layers = np.full((len(self._types(self._repeated(mark, 1)) or [0]), *stack.shape), np.nan)
            for pixel, centres, table in stack.pieces(_PIXELS_AT_ONCE):
                places = self.seen.turned(centres)
                at = Places(position, places, self._repeated(mark, len(places)), new.with_table(setting, places, table))
                layers.reshape(len(layers), -1)[:, pixel] = self._evaluated(at, new, is_new=True).T
            rasters = [stack.raster(layer) for layer in layers]
        return dict(zip(types, rasters)) if types and mark is None else rasters[0]

    def _repeated(self, mark: Hashable, count: int) -> Array | None:
        space = self.seen.marks
        if mark is None:
            return None
        if space.beside and isinstance(mark, tuple) and len(mark) == 2:
            size = np.full(count, checks.finite(f"The {space.beside} in mark", mark[1]))
            return space.joined(space.encode(pd.Series([mark[0]]), 1), size)
        return np.full(count, space.encode(pd.Series([mark]), 1)[0] if space.types else checks.finite("mark", mark))

    def _on_pixels(self, position: int, mark: Hashable, pixels: Pixels | None, new: NewValues) -> list[Raster]:
        setting = self.settings[position]
        grid = pixel_grid(setting.window, pixels)
        areas, nodes, _ = setting.window.cells(grid.edges)
        at = Places(position, nodes[areas > 0], self._repeated(mark, int(np.sum(areas > 0))), setting)
        inside = self._evaluated(at, new, is_new=False)
        values = np.full((inside.shape[1], grid.size), np.nan)
        values[:, areas > 0] = inside.T
        return [on_grid(grid, layer, self.seen.crs) for layer in values]

    def _read(self, where: PatternLike, new: NewValues, stack: NewStack | None) -> tuple[Array, pd.DataFrame]:
        """The places and their columns. Where only covariates matter, any one place stands in for lacking ones."""
        seen, window = self.seen, self.settings[0].window
        if stack is None and self.trend is not None and lacks_coordinates(where, seen.roles):
            table = pd.DataFrame(where)
            if not (seen.formula.values & {*AXES[: window.dim]} or seen.parts()[1]):
                new.require_columns(table)
                return np.tile(np.concatenate([own.coords[:1] for own in seen.patterns])[0], (len(table), 1)), table
        in_degrees = is_geographic(seen.crs)
        with (
            taking_degrees(in_degrees or seen.has_background),
            without_warning(ABOUT_DEGREES, in_degrees or seen.has_background),
        ):
            places, others = read_places(where, seen.roles, window.dim)
            if has_two_indexes(where):
                warn_of_two_indexes()
        if in_degrees:
            require_on_globe(places, "places")
            places = seen.turned(places)
        return places, others if stack is None else stack.beside(places, others)

    def _at_places(
        self, where: PatternLike, mark: Hashable, group: Hashable, new: NewValues, stack: NewStack | None
    ) -> Predicted:
        space, (places, others) = self.seen.marks, self._read(where, new, stack)
        marks, positions = self._repeated(mark, len(places)), self._positions(others, group)
        if mark is None and space.name and (found := matching(others, space.name)):
            marks = space.encode(others[found[0]], len(places), strict=not self.every_type)
        if space.beside and not isinstance(mark, tuple) and (found := matching(others, space.beside)):
            if marks is None:
                raise ValueError(f"The places have a {space.beside!r}. Give them a {space.name!r} too, or pass mark=.")
            marks = space.joined(marks, others[found[0]].to_numpy(float))
        given, by_type = new.columns_of(others, places), self._types(marks)
        values = np.empty((len(places), len(by_type or [0])))
        # A trend is built type by type, and a column can stand in only for all the places that are asked at once.
        types = space.types_of(marks) if marks is not None and given.shape[1] and not by_type else 0 * positions
        for (position, _), members in pd.Series(positions).groupby([positions, types]).indices.items():
            for block in blocks(len(members), _ROWS_AT_ONCE if given.shape[1] else len(members)):
                rows = members[block]
                setting = new.setting(self.settings[position], places[rows], given.iloc[rows])
                at = Places(position, places[rows], marks if marks is None else marks[rows], setting)
                values[rows] = self._evaluated(at, new, is_new=setting is not self.settings[position])
        if by_type:
            columns = pd.Index(by_type, object, tupleize_cols=False) if self.every_type else list(by_type)
            return pd.DataFrame(values, others.index, columns)
        has_index = isinstance(where, pd.DataFrame | pd.Series | PointPattern | Mapping)
        return pd.Series(values[:, 0], others.index) if has_index else values[:, 0]

    def _positions(self, others: pd.DataFrame, group: Hashable) -> Array:
        """That of the group of each row."""
        seen = self.seen
        if seen.groups is None or group is not None:
            return np.full(len(others), seen.position_of(group))
        if not (found := matching(others, seen.groups)):
            raise ValueError(f"Say which group each place is in: add the column {seen.groups!r}, or pass group=.")
        codes, labels = pd.factorize(others[found[0]], use_na_sentinel=False)
        labels = match_labels(labels, [setting.label for setting in seen.settings])
        return np.array([seen.position_of(label) for label in labels], int)[codes]


def require_own_group(changed: GroupSetting, own: GroupSetting) -> None:
    """Refuse a table's column that changes a property of a group, for a model whose interaction differs by group."""
    if names := sorted(changed.surfaces.keys() - own.surfaces.keys()):
        raise ValueError(
            f"The column {names[0]!r} differs from its value in group {own.label!r}, and the interaction belongs to "
            "the group. Drop the column, name another group, or use kind='trend'."
        )


def same_rows(known: Array, asked: Array) -> Array:
    """For each row that is `asked`, the position of an equal one that is `known`, or -1."""
    classes, example = classify([column + 0.0 for column in np.vstack([known, asked]).T])
    own = np.full(len(example), -1)
    own[classes[: len(known)]] = np.arange(len(known))
    return own[classes[len(known) :]]


def sites_in(scene: Scene, places: Array, marks: Array) -> Sites:
    """Places as sites of a pattern. One that is a data point leaves that point out (Baddeley and Turner's (4))."""
    if not scene.setting.window.holds(places).all():
        raise ValueError(
            "The conditional intensity depends on the points nearby, so it is known only inside the window."
        )
    own = same_rows(np.column_stack([scene.coords, scene.marks]), np.column_stack([places, marks]))
    return Sites(places, scene.space.types_of(marks), (own,), sizes=scene.space.sizes_of(marks))
