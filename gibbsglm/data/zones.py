"""A covariate that is constant on each of some polygons."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array
from gibbsglm.data.alignment import refuse_other_order
from gibbsglm.data.columns import as_categories, as_floats, find_column
from gibbsglm.data.covariates import ShapesLike, as_shapes, require_plane
from gibbsglm.data.crs import declared_crs
from gibbsglm.data.surface import Surface
from gibbsglm.geometry.partition import locate, overlay
from gibbsglm.geometry.windows import Window

# Steps from a point on a side, in order of preference: south-east first, and at angles that no side is likely to have.
_TURNS = np.exp(1j * (np.pi / 8 * np.array([0, -4, 4, 8, -2, 2, -6, 6, -1, 1, -3, 3, -5, 5, -7, 7]) - 0.7))
_STEPS = np.column_stack([_TURNS.real, _TURNS.imag])


class Zones(Surface):
    """Polygons that each carry a value, such as soil types or districts. Outside them all it is missing.

    A point on a shared side belongs to the zone south-east of it, as with the pixels of a raster.

    Parameters
    ----------
    polygons : sequence of polygons, GeoSeries or GeoDataFrame
        They must not overlap.
    values : sequence or str
        One number or label for each polygon, or a column of the GeoDataFrame. A mapping is looked up by the polygons'
        index, or their positions.

    Examples
    --------
    >>> import shapely, gibbsglm as gg
    >>> soil = gg.Zones([shapely.box(0, 0, 4, 10), shapely.box(4, 0, 10, 10)], ["clay", "sand"])
    >>> soil([1, 9], [5, 5]).tolist()
    ['clay', 'sand']
    """

    def __init__(self, polygons: ShapesLike, values: ArrayLike | Mapping[Hashable, object] | str) -> None:
        self.crs = declared_crs(polygons)
        if isinstance(values, str) and isinstance(polygons, pd.DataFrame):
            values = polygons[find_column(polygons.columns, values, "values")]
        shapes = as_shapes(polygons)
        column = _in_order(values, polygons.index if isinstance(polygons, pd.Series | pd.DataFrame) else len(shapes))
        if len(column) != len(shapes):
            raise ValueError(f"Zones needs one value for each of its {len(shapes)} polygons; got {len(column)}.")
        if not np.all(shapely.is_valid(shapes) & (shapely.area(shapes) > 0)):
            raise ValueError("Every zone must be a valid polygon. Mend them with shapely.make_valid.")
        if shapely.union_all(shapes).area < (1 - 1e-6) * shapely.area(shapes).sum():
            raise ValueError("The zones overlap, so some places would have two values. Cut the overlaps away.")
        known = column.notna().to_numpy()
        self.shapes, self.values = shapes[known], column[known].tolist()
        if column.dtype.kind in "biuf":
            self._numbers = as_floats(column[known].astype(float))
        else:
            labels = as_categories(column[known])
            self.levels, self._numbers = list(labels.categories), labels.codes.astype(float)

    @cached_property
    def hair(self) -> float:
        """The width of the cracks and overlaps that rounding leaves between zones."""
        bounds = shapely.total_bounds(self.shapes)
        return float(max(1e-13 * np.abs(bounds).max(), 1e-9 * np.sqrt(np.median(shapely.area(self.shapes)))))

    @cached_property
    def by_value(self) -> Array:
        """The ground that has each of the values."""
        order = np.argsort(self._numbers, kind="stable")
        alike = np.split(self.shapes[order], np.flatnonzero(np.diff(self._numbers[order])) + 1)
        return np.array([own[0] if len(own) == 1 else shapely.union_all(own) for own in alike], object)

    @cached_property
    def _ground(self) -> shapely.Geometry:
        """All the zones together, without the cracks that open where a corner of one lies on a side of another."""
        ground = shapely.union_all(self.by_value)
        corner = np.array(ground.bounds[:2])
        grown = shapely.transform(ground, lambda xy: xy - corner).buffer(self.hair, join_style="mitre")
        closed = shapely.transform(grown.buffer(-self.hair, join_style="mitre"), lambda xy: xy + corner)
        is_sound = closed.is_valid and abs(closed.area - ground.area) < self.hair * ground.length
        return closed if is_sound and closed.length < (1 - 1e-7) * ground.length else ground

    def numbers(self, points: Array) -> Array:
        return self.numbers_in(None, points)

    def numbers_in(self, window: Window | None, points: Array) -> Array:
        require_plane(points.shape[1], "Zones")
        steps = 4 * self.hair * (np.zeros((1, 2)) if self.old_ties else _STEPS)
        moved = points + steps[0]
        if window is not None:
            waiting = np.flatnonzero(~window.contains(moved))
            for step in steps[1:] if len(waiting) else ():
                is_in = window.contains(points[waiting] + step)
                moved[waiting[is_in]], waiting = points[waiting[is_in]] + step, waiting[~is_in]
        zones = locate(self.shapes, moved)
        if len(stray := np.flatnonzero(zones < 0)):  # outside all zones, or on an outer side, or in a crack
            point, zone = shapely.STRtree(self.shapes).query(shapely.points(points[stray]), "dwithin", 2 * self.hair)
            zones[stray[point]], waiting = zone, stray[np.unique(point)]
            for step in steps[1:]:
                found = locate(self.shapes, points[waiting] + step)
                zones[waiting[found >= 0]], waiting = found[found >= 0], waiting[found < 0]
        return np.append(self._numbers, np.nan)[zones]

    def support(self, window: Window, points: Array | None = None) -> Window | None:
        require_plane(window.dim, "Zones")
        covered = window.intersection(self._ground) if len(self.shapes) else None
        return window if covered is not None and covered.nearly_covers(window, self.hair) else covered

    def landmarks(self, window: Window) -> Array:
        pieces = overlay(np.array([window.geometry]), self.shapes, self.hair) if len(self.shapes) else self.shapes
        return shapely.get_coordinates(shapely.point_on_surface(pieces))

    def __repr__(self) -> str:
        return f"<Zones: {len(self.shapes)} polygons>"


def _in_order(values: ArrayLike | Mapping[Hashable, object], polygons: pd.Index | int) -> pd.Series:
    """The values of zones in the order of their polygons, of which the index or just the number is known."""
    labels = pd.RangeIndex(polygons) if isinstance(polygons, int) else polygons
    if isinstance(values, Mapping) and all(label in values for label in labels):
        return pd.Series([values[label] for label in labels])
    column = pd.Series(values).infer_objects()
    if isinstance(values, Mapping) or (isinstance(values, pd.Series) and isinstance(polygons, pd.Index)):
        refuse_other_order(column.index, labels, "values", "polygons")
    return column
