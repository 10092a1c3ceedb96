"""Areas of the Dirichlet tiles of a whole set of points."""

from __future__ import annotations

import numpy as np
import shapely

from gibbsglm.common.arrays import Array, quasi_random
from gibbsglm.geometry.windows import Window


def tile_areas(points: Array, window: Window) -> Array:
    """The area of each point's tile inside the window. Points that coincide share one tile equally."""
    scale = window.sides.max()
    _, first, which, copies = np.unique(
        np.round((points - window.lower) / scale, 7) + 0.0,
        axis=0,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    distinct = (points[first] - window.lower) / scale
    if window.dim == 1:
        areas = np.diff([0, *(distinct[1:, 0] + distinct[:-1, 0]) / 2, 1]) * scale
    else:
        shape = shapely.transform(window.geometry, lambda corners: (corners - window.lower) / scale)
        areas = _planar_areas(distinct, shape) * scale**2
    return (areas / copies)[which.ravel()]


def _planar_areas(points: Array, shape: shapely.Geometry) -> Array:
    if len(points) == 1:
        return np.array([shape.area])
    shapely.prepare(shape)
    for jitter in (1e-9, 1e-8):  # four points of a grid lie on one circle, which can give invalid tiles
        moved = shapely.multipoints(points + jitter * (quasi_random(len(points), 2) - 0.5))
        tiles = shapely.get_parts(shapely.voronoi_polygons(moved, extend_to=shapely.box(-1, -1, 2, 2), ordered=True))
        if shapely.is_valid(tiles).all():
            crossing = ~shapely.contains(shape, tiles)
            tiles[crossing] = shapely.intersection(tiles[crossing], shape)
            areas = shapely.area(tiles)
            if np.isclose(areas.sum(), shape.area, rtol=1e-7, atol=0):
                return areas
    raise ValueError("The Dirichlet tiles of these points do not add up to the window. Use another grid or scheme.")
