"""A polygon made narrower or wider by some distance.

This is shapely's buffer, which draws an arc around the corners and then cuts away what overlaps. Along a
staircase of pixels, or among thousands of holes, nearly everything overlaps and that takes minutes. So a rough
outline is worn down in stages, and specks are taken out separately.
"""

from __future__ import annotations

import math

import numpy as np
import shapely

from gibbsglm.common.arrays import Array

_ARC_SEGMENTS = 128  # per quarter circle: an eroded corner has a relative area error of 3e-5
_ROUGH = 400  # right angles through which a rough boundary turns in all
_STAGES = 2.0 ** np.arange(-10, 0)  # shares of the distance
_SAG = 5e-5  # the share of the distance by which each stage may cut an arc short
_SPECK_VERTICES, _MANY_SPECKS = 16, 100


def erode(shape: shapely.Geometry, segments: Array, distance: float) -> shapely.Geometry:
    """What is left of a polygon, whose boundary is `segments`, without a border of this width."""
    if _right_angles(segments) <= _ROUGH:
        if not _has_shallow_corner(segments, distance):
            return shape.buffer(-distance, quad_segs=_ARC_SEGMENTS)
        return _short_sided(shape, distance).buffer(-distance, quad_segs=_ARC_SEGMENTS).simplify(1e-7 * distance)
    parts = shapely.get_parts(shape)
    holed = shapely.get_num_interior_rings(parts) > _MANY_SPECKS
    left = [_in_stages(shapely.multipolygons(parts[~holed]), distance)] if not holed.all() else []
    left += [_around_specks(part, distance) for part in parts[holed]]
    pieces = shapely.get_parts(left)
    return shapely.MultiPolygon(list(pieces[shapely.area(pieces) > 0]))


def dilate(shape: shapely.Geometry, segments: Array, distance: float) -> shapely.Geometry:
    """A polygon that holds everything within `distance` of this one. It is a little wider, to make up for shortcuts."""
    if _right_angles(segments) <= _ROUGH:
        return shape.buffer(1.01 * distance)
    return shape.simplify(0.05 * distance).buffer(1.06 * distance)


def _right_angles(segments: Array) -> float:
    """About how far the boundary turns in all, to either side."""
    sides = (segments[:, 1] - segments[:, 0]) @ [1, 1j]
    return float(np.abs(np.angle(sides[1:] / sides[:-1])).sum() / (math.pi / 2))


def _has_shallow_corner(segments: Array, distance: float) -> bool:
    """Whether a vertex lies so near the line between its neighbours that shapely's buffer might drop it."""
    sides = (segments[:, 1] - segments[:, 0]) @ [1, 1j]
    doubled_areas = np.abs((sides[1:] * sides[:-1].conj()).imag)
    return bool(np.any(doubled_areas < 0.02 * distance * np.abs(sides[1:] + sides[:-1])))


def _short_sided(shape: shapely.Geometry, distance: float) -> shapely.Geometry:
    """The same shape with its long sides divided.

    The buffer drops shallow corners one after another. Where a long side meets a finely drawn curve, that would tilt
    the whole side and leave the border too wide along it, by as much as a fifth.
    """
    return shape.segmentize(max(distance / 16, shape.length / 50_000))


def _in_stages(shape: shapely.Geometry, distance: float) -> shapely.Geometry:
    """Erosions add up, and each leaves the outline smoother for the next. The first is narrower than a side."""
    side = shape.length / shapely.get_num_coordinates(shape)
    for share in np.diff([0, *_STAGES[_STAGES * distance > side / 6], 1]):
        arc_segments = max(math.ceil(math.pi / 2 * math.sqrt(share / (8 * _SAG))), 12)
        shape = _short_sided(shape, distance).buffer(-share * distance, quad_segs=arc_segments)
        shape = shape.simplify(_SAG / 4 * distance, preserve_topology=False)
    return shape


def _around_specks(polygon: shapely.Polygon, distance: float) -> shapely.Geometry:
    """Erode a polygon without its specks (holes of few vertices), and then take a patch away around each."""
    outer, *rings = shapely.get_rings(polygon)
    holes = np.array(rings)
    is_speck = shapely.get_num_coordinates(holes) <= _SPECK_VERTICES + 1
    core = _in_stages(shapely.Polygon(outer, holes[~is_speck]), distance)
    specks = shapely.polygons(holes[is_speck])
    # The more patches, the fewer sides their arcs get. Such a patch would be too small, so it is drawn at the width w
    # that gives it its true area: perimeter * w + disc * w^2 = perimeter * distance + pi * distance^2.
    count = int(np.clip(50_000 / max(len(specks), 1), 4, _ARC_SEGMENTS))
    perimeter, disc = shapely.length(specks), 2 * count * math.sin(math.pi / (2 * count))
    area = (perimeter + math.pi * distance) * distance
    widths = 2 * area / (perimeter + np.sqrt(perimeter**2 + 4 * disc * area))
    return core.difference(union(shapely.buffer(specks, widths, quad_segs=count)))


def union(shapes: Array) -> shapely.Geometry:
    """The union of many polygons, quickly if most of them touch no other."""
    return shapely.disjoint_subset_union_all(shapes) if shapely.geos_version >= (3, 12) else shapely.union_all(shapes)
