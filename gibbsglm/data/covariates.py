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
from gibbsglm.data.crs import projected_crs, taking_degrees
from gibbsglm.data.large_raster import SMALL, LargeRaster
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.pixels import Pixels
from gibbsglm.data.raster import Raster
from gibbsglm.data.raster_sources import ArraySource, FileSource
from gibbsglm.data.surface import Surface
from gibbsglm.geometry.buffers import union
from gibbsglm.geometry.segments import Segments, segments_of

RASTER_SUFFIXES = {".tif", ".tiff", ".asc", ".vrt", ".img", ".nc", ".grd", ".bil", ".jp2", ".hgt", ".sdat", ".rst"}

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
            self.shapes = as_shapes(to)
            self._dim = 3 if shapely.has_z(self.shapes).all() else 2
        if len(self.shapes) == 0:
            raise ValueError("Distance needs at least one shape or point to measure to.")
        if not np.isfinite(shapely.get_coordinates(self.shapes)).all():
            raise ValueError("Some of the shapes have missing or infinite coordinates. Drop them.")

    def numbers(self, points: Array) -> Array:
        if np.all(shapely.get_type_id(self.shapes) == shapely.GeometryType.POINT):
            return self._to_points(points)
        require_plane(points.shape[1], "Distance to lines or polygons")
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


def as_shapes(source: ShapesLike) -> Array:
    shapes = np.atleast_1d(np.array(getattr(source, "geometry", source), object))
    if not np.all(shapely.is_geometry(shapes)) or np.any(shapely.is_empty(shapes)):
        raise TypeError("Expected shapely geometries, a GeoSeries or a GeoDataFrame, with none missing or empty.")
    return shapes


def require_plane(dim: int, what: str) -> None:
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
    whole = Raster(raster.block(raster.all_spans), *raster.axes)
    whole.levels, whole.crs = raster.levels, raster.crs
    return whole
