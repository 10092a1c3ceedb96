"""Reading the shapes of a saved file, which are in the well-known binary format."""

from __future__ import annotations

import struct

import shapely

_POINT, _LINE, _POLYGON, _LAST_KIND = 1, 2, 3, 7  # the kinds after a polygon are collections of other shapes
_HAS_Z, _HAS_M = 1 << 31, 1 << 30
_MAX_DEPTH = 32


def read_shape(data: bytes) -> shapely.Geometry:
    """GEOS follows collections within collections to any depth, until the process crashes. So look first."""
    _end_of_shape(data, 0, _MAX_DEPTH)
    return shapely.from_wkb(data)


def _end_of_shape(data: bytes, start: int, depth: int) -> int:
    number = {0: ">I", 1: "<I"}[data[start]]
    (code,), place = struct.unpack_from(number, data, start + 1), start + 5
    kind, vertex = code & ~(_HAS_Z | _HAS_M), 8 * (2 + bool(code & _HAS_Z) + bool(code & _HAS_M))
    if not _POINT <= kind <= _LAST_KIND or depth == 0:
        raise ValueError("a shape is of an unknown kind, or is nested too deeply")
    if kind == _POINT:
        return place + vertex
    (count,), place = struct.unpack_from(number, data, place), place + 4
    if kind == _LINE:
        return place + count * vertex
    for _ in range(count):
        if kind == _POLYGON:
            place += 4 + struct.unpack_from(number, data, place)[0] * vertex
        else:
            place = _end_of_shape(data, place, depth - 1)
    return place
