"""Observation windows: boxes in one to three dimensions, and polygons."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.buffers import dilate, erode
from gibbsglm.geometry.coverage import coverage
from gibbsglm.geometry.segments import Segments, segments_of

AXES = ("x", "y", "z")
_SLACK = 64  # times `rounding`: how far the same corner can move when it is worked out in another way


def ball_volume(radius: Any, dim: int) -> Any:
    return (2.0, math.pi, 4 * math.pi / 3)[dim - 1] * radius**dim


def product(axes: Sequence[Array]) -> Array:
    """Every combination of one value per axis, as rows in which x varies fastest."""
    return np.stack([mesh.ravel() for mesh in np.meshgrid(*axes[::-1], indexing="ij")[::-1]], axis=1)


class Window(ABC):
    """The region in which a pattern was observed. Make one with `as_window`.

    Attributes
    ----------
    lower, upper : ndarray
        Corners of the bounding box.
    area : float
        Length, area or volume, according to the dimension.
    crs : str or None
        The coordinate system, when the window was made from shapes that declare one.
    unit : str or None
        The unit of length, such as 'px' or 'µm', when the window's source states one.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> window = gg.as_window([(0, 9.6), (0, 10)])
    >>> window.area, window.bounds
    (96.0, (0.0, 0.0, 9.6, 10.0))
    """

    lower: Array
    upper: Array
    area: float
    crs: str | None = None
    unit: str | None = None

    @property
    def dim(self) -> int:
        return len(self.lower)

    @property
    def sides(self) -> Array:
        return self.upper - self.lower

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.sides))

    @property
    def bounds(self) -> tuple[float, ...]:
        """The lower corner and then the upper one, as in shapely."""
        return (*self.lower.tolist(), *self.upper.tolist())

    @cached_property
    def rounding(self) -> float:
        """The distance within which floating point cannot tell two places in this window apart."""
        return 8 * float(np.finfo(float).eps * np.abs(self.bounds).max())

    @property
    @abstractmethod
    def geometry(self) -> shapely.Geometry:
        """The window as a shapely geometry (two dimensions only)."""

    @abstractmethod
    def contains(self, points: Array) -> Array:
        """Which points lie in the window, its boundary included."""

    def holds(self, points: Array) -> Array:
        """Like `contains`, but forgiving a point that rounding has put just beyond a slanted side."""
        inside = self.contains(points)
        inside[~inside] = np.abs(self.boundary_distance(points[~inside])) <= self.rounding
        return inside

    @abstractmethod
    def boundary_distance(self, points: Array, limit: float = math.inf) -> Array:
        """Distances of points inside to the boundary. One beyond `limit` may be returned as infinite."""

    @abstractmethod
    def eroded(self, distance: float) -> Window | None:
        """The part at least `distance` from the boundary, or None when nothing is left."""

    @abstractmethod
    def dilated(self, distance: float) -> Window:
        """A window that holds everything within `distance` of this one."""

    @abstractmethod
    def cells(self, edges: Sequence[Array]) -> tuple[Array, Array, Array]:
        """Cut the window along grid lines.

        Returns, for each cell with x varying fastest: its area inside the window, a central point of that part,
        and whether the boundary passes through it.
        """

    def intersection(self, other: Window | shapely.Geometry) -> Window | None:
        """The part shared with another window or a shapely geometry, or None when there is none."""
        if isinstance(self, Box) and isinstance(other, Box):
            lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
            return Box(lower, upper) if np.all(lower < upper) else None
        return from_geometry(shapely.intersection(self.geometry, getattr(other, "geometry", other)))

    def nearly_covers(self, other: Window, distance: float) -> bool:
        """Whether all of a window, of which this one is a part, lies within a very short `distance` of this one."""
        if self is other or self.dim != 2:
            return self == other
        if other.area - self.area > distance * self.geometry.length:
            return False
        whole, part = (shapely.transform(own.geometry, lambda xy: xy - self.lower) for own in (other, self))
        return bool(part.buffer(distance, quad_segs=2).covers(whole))

    def uniform(self, count: int, rng: np.random.Generator) -> Array:
        """Independent uniform points."""
        share = self.area / np.prod(self.sides)
        found = np.empty((0, self.dim))
        while len(found) < count:
            tries = min(math.ceil((count - len(found)) / share), 2**22)
            points = self.lower + self.sides * rng.random((tries, self.dim))
            found = np.concatenate([found, points[self.contains(points)]])
        return found[:count]

    @cached_property
    def segments(self) -> Array:
        """The boundary as (start, end) pairs, each with the window on its left (two dimensions only)."""
        rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(self.geometry)))
        segments = segments_of(rings)
        return segments[np.any(segments[:, 0] != segments[:, 1], axis=1)]

    def __eq__(self, other: object) -> bool:
        """Whether two windows are the same ground but for rounding, as when gaps are cut out in another order."""
        if self is other:
            return True
        if not isinstance(other, Window) or self.dim != other.dim:
            return False
        slack = _SLACK * max(self.rounding, other.rounding)
        if np.abs(np.subtract(self.bounds, other.bounds)).max() > slack:
            return False
        if (isinstance(self, Box) and isinstance(other, Box)) or self.geometry.equals_exact(other.geometry, 0):
            return True
        sliver = slack * max(self.geometry.length, other.geometry.length)
        return abs(self.area - other.area) <= sliver and (self.geometry ^ other.geometry).area <= sliver

    def __hash__(self) -> int:
        # Coarse, and offset from all round numbers, so that windows which differ by rounding hash alike.
        return hash(tuple(math.floor(100 * bound / self.diameter + 1 / math.pi) for bound in self.bounds))

    def _extent(self) -> str:
        return " x ".join(f"[{low:.10g}, {high:.10g}]" for low, high in zip(self.lower, self.upper))


class Box(Window):
    """An interval, a rectangle or a cuboid."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower, self.upper = np.array(lower, float), np.array(upper, float)
        self.area = float(np.prod(self.sides))

    def __repr__(self) -> str:
        return f"box {self._extent()}"

    @property
    def geometry(self) -> shapely.Geometry:
        if self.dim != 2:
            raise ValueError(f"Polygons have two dimensions, and this window has {self.dim}. Use boxes throughout.")
        return shapely.box(*self.bounds)

    def contains(self, points: Array) -> Array:
        return self.boundary_distance(points) >= -self.rounding

    def boundary_distance(self, points: Array, limit: float = math.inf) -> Array:
        gaps = (np.minimum(x - low, high - x) for x, low, high in zip(points.T, self.lower, self.upper))
        return reduce(np.minimum, gaps)

    def eroded(self, distance: float) -> Window | None:
        left = self.sides.min() - 2 * distance > self.rounding
        return Box(self.lower + distance, self.upper - distance) if left else None

    def dilated(self, distance: float) -> Window:
        return Box(self.lower - distance, self.upper + distance)

    def cells(self, edges: Sequence[Array]) -> tuple[Array, Array, Array]:
        edges = [np.clip(lines, low, high) for lines, low, high in zip(edges, self.lower, self.upper)]
        areas = reduce(np.multiply.outer, [np.diff(lines) for lines in edges[::-1]]).ravel()
        return areas, product([(lines[:-1] + lines[1:]) / 2 for lines in edges]), np.zeros(len(areas), bool)


class Polygon(Window):
    """A region of the plane with straight sides, which may have holes and several parts."""

    def __init__(self, geometry: shapely.Geometry) -> None:
        self._geometry = geometry
        self.lower, self.upper = np.reshape(geometry.bounds, (2, 2))
        self.area = float(geometry.area)
        self._eroded: dict[float, Window | None] = {}

    def __repr__(self) -> str:
        return f"polygon in {self._extent()}"

    @property
    def geometry(self) -> shapely.Geometry:
        shapely.prepare(self._geometry)  # pickling undoes it
        return self._geometry

    @cached_property
    def outline(self) -> Segments:
        """The boundary, arranged for searches."""
        return Segments(self.segments)

    def contains(self, points: Array) -> Array:
        return shapely.intersects_xy(self.geometry, points[:, 0], points[:, 1])

    def boundary_distance(self, points: Array, limit: float = math.inf) -> Array:
        return self.outline.distance(points, limit)

    def eroded(self, distance: float) -> Window | None:
        if distance == 0:
            return self
        if distance not in self._eroded:
            self._eroded[distance] = from_geometry(erode(self.geometry, self.segments, distance))
        return self._eroded[distance]

    def dilated(self, distance: float) -> Window:
        return Polygon(dilate(self.geometry, self.segments, distance))

    def cells(self, edges: Sequence[Array]) -> tuple[Array, Array, Array]:
        xs, ys = edges
        covered = coverage(self.segments, xs, ys, lambda points: shapely.contains_xy(self.geometry, *points.T))
        nodes, cut = product([(lines[:-1] + lines[1:]) / 2 for lines in edges]), np.zeros(len(covered.areas), bool)
        nodes[covered.cut], cut[covered.cut] = covered.nodes, True
        return covered.areas, nodes, cut


def areal_part(geometry: shapely.Geometry) -> shapely.Geometry:
    """A geometry without the stray lines and points that an overlay can leave."""
    if geometry.geom_type in ("Polygon", "MultiPolygon"):
        return geometry
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])


def from_geometry(geometry: shapely.Geometry) -> Window | None:
    geometry = areal_part(geometry)
    if geometry.is_empty or geometry.area == 0:
        return None
    envelope = geometry.envelope
    if math.isclose(geometry.area, envelope.area) and geometry.equals(envelope):
        return Box(*np.reshape(geometry.bounds, (2, 2)))
    return Polygon(geometry)
