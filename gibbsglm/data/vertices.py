"""Polygons from tables: a row for each vertex, or a row for each rectangle."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from gibbsglm.common.arrays import Array
from gibbsglm.data import columns, layouts

_STRAY = 0.01  # the share of a hole that may lie beyond the side it touches, as when its vertices were rounded


def checked_polygon(polygon: shapely.Geometry) -> shapely.Geometry:
    if not polygon.is_valid:
        raise ValueError(
            f"The window is an invalid polygon: {shapely.is_valid_reason(polygon)}. "
            "Put its corners in order, or mend it with shapely.make_valid."
        )
    return polygon


def table_polygon(table: pd.DataFrame) -> shapely.Geometry:
    """The region that a table describes. Two vertices are the opposite corners of a rectangle."""
    reading = columns.coordinate_reading(list(table.columns), None, 2)
    if reading.layout.extents:
        limits = columns.points_of(table, layouts.Reading(reading.names))
        columns.refuse_missing(~np.isfinite(limits).all(axis=1), table.index, "a missing limit of the window")
        return shapely.union_all(shapely.box(*limits[:, [0, 2, 1, 3]].T))
    vertices = columns.points_of(table, reading)
    if len(vertices) == 2 and np.isfinite(vertices).all():
        return shapely.box(*vertices.min(axis=0), *vertices.max(axis=0))
    return polygon_through(vertices, _ring_starts(table.drop(columns=reading.names)))


def polygon_through(vertices: Array, starts: Array | None = None) -> shapely.Geometry:
    """The region inside one or more rings of vertices, of shape (n, 2). A ring inside another is a hole.

    A ring ends where it returns to its first vertex, or before a row that `starts` marks.
    """
    if not np.isfinite(vertices).all():
        row = np.argmin(np.isfinite(vertices).all(axis=1)) + 1
        raise ValueError(f"Vertex {row} of the window has a missing coordinate. Correct it, or take it out.")
    pieces = [vertices] if starts is None else np.split(vertices, np.flatnonzero(starts)[1:])
    rings = [ring for piece in pieces for ring in _split_where_closed(piece)]
    if not rings or min(map(len, rings)) < 3:
        raise ValueError("Each ring of a window needs three vertices or more, in their order along the boundary.")
    shapes = np.array([checked_polygon(shapely.Polygon(ring)) for ring in rings])
    depth = _depths(shapes)
    region = shapely.Polygon()
    for level in range(depth.max() + 1):
        layer = shapely.union_all(shapes[depth == level])
        region = region.difference(layer) if level % 2 else region.union(layer)
    return region


def _depths(rings: Array) -> Array:
    """How many rings lie around each. A ring may touch one around it, and one that is given twice counts once."""
    areas = shapely.area(rings)
    inner, outer = shapely.STRtree(rings).query(rings, "intersects")
    same = shapely.equals(rings[inner], rings[outer])
    counted = ~same & (areas[inner] < areas[outer]) & ~np.isin(outer, outer[same & (outer > inner)])
    inner, outer = inner[counted], outer[counted]
    beyond = shapely.area(shapely.difference(rings[inner], rings[outer]))
    # Two drawings of one boundary stray from each other too, but by about as much in both directions.
    inside = beyond <= _STRAY * np.minimum(areas[inner], areas[outer] - areas[inner])
    return np.bincount(inner[inside], minlength=len(rings))


def _ring_starts(others: pd.DataFrame) -> Array:
    """The rows at which a column that names the rings, such as 'part' or 'Selection', takes a new value.

    Columns that describe single vertices are told from those by changing before a ring could be complete.
    """
    starts = np.arange(len(others)) == 0
    for _, column in others.items():
        changes = np.diff(pd.factorize(column)[0], prepend=-2) != 0
        if np.all(np.diff(np.flatnonzero(changes), append=len(changes)) >= 3):
            starts |= changes
    return starts


def _split_where_closed(vertices: Array) -> list[Array]:
    moved = np.any(np.diff(vertices, axis=0, prepend=np.nan) != 0, axis=1)
    rest, rings = vertices[moved], []
    while len(rest):
        returns = np.flatnonzero(np.all(rest[1:] == rest[0], axis=1))
        end = returns[0] + 1 if len(returns) else len(rest)
        rings.append(rest[:end])
        rest = rest[end + 1 :]
    return rings
