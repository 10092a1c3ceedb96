"""A fitted surface at given places or on pixels, for any mix of types and groups."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, classify
from gibbsglm.data.crs import common_crs
from gibbsglm.data.pattern import PointPattern, split_table
from gibbsglm.data.replicates import Replicates
from gibbsglm.data.smoothing import on_grid, pixel_grid
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.geometry.windows import AXES
from gibbsglm.quadrature.scenes import Scene

LogSurface = Callable[[int, Array, Array], Array]  # of a group's position, places and marks


class Predictor:
    def __init__(
        self,
        surface: LogSurface,
        settings: Sequence[GroupSetting],
        marks: MarkSpace,
        groups: str | None,
        crs: str | None,
    ) -> None:
        self.surface, self.settings, self.marks, self.groups, self.crs = surface, settings, marks, groups, crs

    def __call__(self, where: Any, mark: Any, group: Any, pixels: Any, coords: Any = None) -> Any:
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

    def _position(self, group: Any) -> int:
        labels = [setting.label for setting in self.settings]
        if group not in labels:
            raise ValueError(f"{group!r} is not one of the groups, which are {labels}.")
        return labels.index(group)

    def _values(self, position: int, places: Array, marks: Any) -> Array:
        """At given marks; otherwise a column for each type, or the integral over a continuous mark."""
        if marks is not None:
            return np.exp(self.surface(position, places, marks))[:, None]
        nodes, weights = self.marks.rule
        values = np.column_stack([np.exp(self.surface(position, places, np.full(len(places), mark))) for mark in nodes])
        return values if self.marks.limits is None else values @ weights[:, None]

    def _repeated(self, mark: Any, count: int) -> Array | None:
        if mark is None:
            return None
        return np.full(count, checks.finite("mark", mark) if self.marks.limits else self.marks.encode([mark], 1)[0])

    def _on_pixels(self, position: int, mark: Any, pixels: Any) -> Any:
        window = self.settings[position].window
        grid = pixel_grid(window, pixels)
        areas, nodes, _ = window.cells(grid.edges)
        inside = self._values(position, nodes[areas > 0], self._repeated(mark, int(np.sum(areas > 0))))
        values = np.full((inside.shape[1], grid.size), np.nan)
        values[:, areas > 0] = inside.T
        rasters = [on_grid(grid, layer, self.crs) for layer in values]
        return dict(zip(self.marks.types, rasters)) if self.marks.types and mark is None else rasters[0]

    def _at_places(self, where: Any, mark: Any, group: Any, coords: Any) -> Any:
        dim = self.settings[0].window.dim
        if isinstance(where, PointPattern | Replicates):
            where, coords = where.to_frame(), AXES[:dim]
        elif isinstance(where, dict):
            where = pd.DataFrame(where)
        elif not isinstance(where, pd.DataFrame | pd.Series) and np.shape(where) == (dim,):
            where = [where]
        named = isinstance(where, pd.DataFrame) and coords is not None and set(np.atleast_1d(coords)) <= set(where)
        places, _, others, crs = split_table(where, coords if named else None, None, dim)
        common_crs({"points": self.crs, "places": crs})
        marks = self._repeated(mark, len(places))
        if mark is None and self.marks.name in others:
            marks = self.marks.encode(others[self.marks.name], len(places))
        labels = pd.Series([group] * len(places), dtype=object)
        if self.groups is not None and group is None:
            if self.groups not in others:
                raise ValueError(f"Say which group each place is in: add the column {self.groups!r}, or pass group=.")
            labels = others[self.groups]
        by_type = self.marks.types if marks is None else None
        values = np.empty((len(places), len(by_type or [0])))
        codes, distinct = pd.factorize(labels, use_na_sentinel=False)
        for code, label in enumerate(distinct):
            rows = codes == code
            position = self._position(label) if self.groups else 0
            values[rows] = self._values(position, places[rows], None if marks is None else marks[rows])
        if by_type:
            return pd.DataFrame(values, others.index, list(by_type))
        return pd.Series(values[:, 0], others.index) if isinstance(where, pd.DataFrame | pd.Series) else values[:, 0]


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
