"""Covariates other than rasters, and the rule that turns what a user gives into one."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import count_of
from gibbsglm.data.alignment import refuse_other_order
from gibbsglm.data.columns import as_categories, as_floats, find_column
from gibbsglm.data.crs import declared_crs, projected_crs, taking_degrees
from gibbsglm.data.large_raster import SMALL, LargeRaster
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.pixels import Pixels
from gibbsglm.data.raster import Raster
from gibbsglm.data.raster_sources import ArraySource, FileSource
from gibbsglm.data.surface import Surface
from gibbsglm.geometry.buffers import union
from gibbsglm.geometry.partition import locate, overlay
from gibbsglm.geometry.segments import Segments, segments_of
from gibbsglm.geometry.windows import Window

RASTER_SUFFIXES = {".tif", ".tiff", ".asc", ".vrt", ".img", ".nc", ".grd", ".bil", ".jp2", ".hgt", ".sdat", ".rst"}

# Steps from a point on a side, in order of preference: south-east first, and at angles that no side is likely to have.
_TURNS = np.exp(1j * (np.pi / 8 * np.array([0, -4, 4, 8, -2, 2, -6, 6, -1, 1, -3, 3, -5, 5, -7, 7]) - 0.7))
_STEPS = np.column_stack([_TURNS.real, _TURNS.imag])

# One shapely geometry, a sequence of them, a GeoSeries or a GeoDataFrame
ShapesLike: TypeAlias = shapely.Geometry | Sequence[shapely.Geometry] | Array | pd.Series | pd.DataFrame

# A surface, a DataArray, a function of the coordinates, the path of a raster, or one number or label for a whole group
CovariateLike: TypeAlias = Surface | ArrayLike | Callable[..., ArrayLike] | os.PathLike[str]
Covariates: TypeAlias = Mapping[str, CovariateLike | Mapping[Hashable, CovariateLike]]


class Function(Surface):
    """A user's function of the coordinates."""

    def __init__(self, function: Callable[..., ArrayLike], name: str) -> None:
        self.function, self.name = function, name

    def numbers(self, points: Array) -> Array:
        try:
            given = self.function(*(column.copy() for column in points.T))
            values = np.asarray(given)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"The covariate {self.name!r} must be a function that takes {points.shape[1]} arrays, one for each "
                f"coordinate (np.vectorize makes one from a function of numbers). Calling it raised: {error}"
            ) from error
        if values.shape not in ((), (len(points),)):
            raise ValueError(
                f"The covariate {self.name!r} returned shape {values.shape} for {len(points)} locations. "
                "It must give one value at any location, not only at the data points."
            )
        values = np.broadcast_to(values, len(points))
        values = values.astype(float if values.dtype.kind in "biuf" else object)
        if np.ma.isMaskedArray(given):
            values[np.broadcast_to(np.ma.getmask(given), len(points))] = np.nan
        return values


class Distance(Surface):
    """The distance to the nearest of some lines, polygons or points.

    Parameters
    ----------
    to : shapely geometry, a sequence of them, GeoSeries, GeoDataFrame or PointPattern
        Inside a polygon the distance is 0; pass its ``.boundary`` to measure to the outline.

    Examples
    --------
    >>> import shapely, gibbsglm as gg
    >>> road = gg.Distance(shapely.LineString([(0, 0), (10, 0)]))
    >>> road([2, 13], [5, 4])
    array([5., 5.])
    """

    def __init__(self, to: ShapesLike | PointPattern) -> None:
        with taking_degrees(False):
            self.crs = projected_crs(to, "shapes")
        if isinstance(to, PointPattern):
            self.shapes = shapely.points(np.pad(to.coords, [(0, 0), (0, 3 - to.dim)]))
            self._dim = to.dim
        else:
            self.shapes = _shapes(to)
            self._dim = 3 if shapely.has_z(self.shapes).all() else 2
        if len(self.shapes) == 0:
            raise ValueError("Distance needs at least one shape or point to measure to.")
        if not np.isfinite(shapely.get_coordinates(self.shapes)).all():
            raise ValueError("Some of the shapes have missing or infinite coordinates. Drop them.")

    def numbers(self, points: Array) -> Array:
        if np.all(shapely.get_type_id(self.shapes) == shapely.GeometryType.POINT):
            return self._to_points(points)
        _require_plane(points.shape[1], "Distance to lines or polygons")
        outlines, ground = self._outlines_and_ground
        distance = np.full(len(points), np.nan)
        known = np.isfinite(points[:, 0] + points[:, 1])
        distance[known] = outlines.distance(points if known.all() else points[known])
        if not ground.is_empty:
            shapely.prepare(ground)  # pickling undoes it
            distance[shapely.intersects_xy(ground, *points.T)] = 0
        return distance

    def _to_points(self, points: Array) -> Array:
        """Heights are passed over for a pattern in the plane, as on a map. Nothing else is dropped or made up."""
        from scipy.spatial import KDTree

        dim, targets = points.shape[1], np.nan_to_num(shapely.get_coordinates(self.shapes, include_z=True))
        if dim > self._dim or (dim == 1 and targets[:, 1:].any()):
            raise ValueError(
                f"The points that Distance measures to have {count_of(self._dim, 'coordinate')}, but the pattern has "
                f"{dim}. Give both the same coordinates."
            )
        return KDTree(targets[:, :dim]).query(points)[0]

    @cached_property
    def _outlines_and_ground(self) -> tuple[Segments, shapely.Geometry]:
        """All the shapes as segments, a point being one of no length, and the union of those that are polygons."""
        parts = self.shapes
        while np.any(shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT):
            parts = shapely.get_parts(parts)
        points, lines, polygons = (parts[shapely.get_dimensions(parts) == dim] for dim in range(3))
        dots = np.repeat(shapely.get_coordinates(points)[:, None], 2, axis=1)
        ends = np.concatenate([dots, segments_of(lines), segments_of(shapely.get_rings(polygons))])
        return Segments(ends), union(shapely.make_valid(polygons))

    def __repr__(self) -> str:
        return f"<Distance to {len(self.shapes)} shapes>"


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
        shapes = _shapes(polygons)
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
        _require_plane(points.shape[1], "Zones")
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
        _require_plane(window.dim, "Zones")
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


def _shapes(source: ShapesLike) -> Array:
    shapes = np.atleast_1d(np.array(getattr(source, "geometry", source), object))
    if not np.all(shapely.is_geometry(shapes)) or np.any(shapely.is_empty(shapes)):
        raise TypeError("Expected shapely geometries, a GeoSeries or a GeoDataFrame, with none missing or empty.")
    return shapes


def _require_plane(dim: int, what: str) -> None:
    if dim != 2:
        raise ValueError(f"{what} needs a pattern in two dimensions; this one has {dim}.")


def as_covariate(name: str, given: CovariateLike) -> Surface | float | str:
    """A surface, or a number or label that holds everywhere."""
    if isinstance(given := opened(given), Surface):
        projected_crs(given, "raster" if given.edges else "polygons")
        # A kernel density spans just its pattern's window, and envelopes must be able to tell it for one.
        is_kept = isinstance(given, LargeRaster) or getattr(given, "bandwidth", None) is not None
        return _held(given) if isinstance(given, Pixels) and not is_kept else given
    if isinstance(given, str):
        return given
    if isinstance(given, Real | np.bool_):
        return float(given)
    if callable(given):
        return Function(given, name)
    if hasattr(given, "crs") and hasattr(given, "read"):
        remedy = "the path of its file"
    elif isinstance(given, shapely.Geometry | PointPattern) or hasattr(given, "crs"):
        remedy = "gg.Distance(shapes), gg.Zones(polygons, values) or gg.kernel_density(pattern, bandwidth)"
    elif np.ndim(cast(ArrayLike, given)) >= 2 and not isinstance(given, pd.DataFrame):
        remedy = "gg.Raster(values, x=, y=), which says where the pixels lie"
    else:
        remedy = "a gg.Raster, a function of the coordinates, or gg.interpolate(measurements, column, window)"
    raise TypeError(
        f"The covariate {name!r} is a {type(given).__name__}, but a covariate must have a value everywhere in the "
        f"window, not only at the data points. Give {remedy}."
    )


def opened(given: CovariateLike) -> CovariateLike:
    """A reader in place of the path of a raster, or of a DataArray. Anything else is left as it is."""
    if isinstance(given, os.PathLike) or (isinstance(given, str) and _is_path(given)):
        return FileSource(given)
    if hasattr(given, "dims") and hasattr(given, "coords"):
        source = ArraySource(given)
        return Raster.from_source(source) if source.has_labels else source
    return given


def _is_path(text: str) -> bool:
    """Whether some text names a file, and is not a label such as "north", "2.5 mg" or "wt/ko"."""
    suffix, has_folder = Path(text).suffix.lower(), Path(text).name != text
    if suffix in RASTER_SUFFIXES or (has_folder and suffix[1:2].isalpha()):
        return True
    return bool(suffix or has_folder) and os.path.isfile(os.path.expanduser(text))


def _held(raster: Pixels) -> Pixels:
    """A small raster whole and in memory, and a large one only where it turns out to be needed."""
    if math.prod(map(len, raster.axes)) > SMALL:
        return LargeRaster.of(raster)
    if isinstance(raster, Raster):
        return raster
    whole = Raster(raster.block(tuple(slice(0, len(axis)) for axis in raster.axes[::-1])), *raster.axes)
    whole.levels, whole.crs = raster.levels, raster.crs
    return whole
