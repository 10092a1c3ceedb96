"""Many line segments, arranged for finding the nearest one and those that a circle crosses."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from gibbsglm.common.arrays import Array

_LEAF = 4  # the most segments in a leaf of the tree
_FEW = 2_000_000  # pairs of a point and a segment; shapely tries them all in less time than numba takes to load
_POINT_COST = 100  # what it costs shapely to make a point, in such pairs


class Tree(NamedTuple):
    """A complete binary tree of bounding boxes. Node 1 is the root, and node k has the children 2k and 2k + 1.

    Attributes
    ----------
    boxes : ndarray of shape (2 * leaves, 4)
        Left, bottom, right and top of each node. The second half are the leaves.
    ends : ndarray of shape (leaves, segments in a leaf, 4)
        x and y of each segment's start, and then of its end.
    """

    boxes: Array
    ends: Array


class Segments:
    """Segments in the plane, from an array of shape (count, 2, 2): segment, start or end, axis."""

    def __init__(self, ends: Array) -> None:
        self.ends = ends

    @cached_property
    def tree(self) -> Tree:
        """Made by halving each node's segments across the direction in which they are most spread out."""
        depth = max(math.ceil(math.log2(len(self.ends) / _LEAF)), 0)
        leaves = 2**depth
        # Segments of no length fill the leaves up. They lie on the others, so they change no answer.
        spare = np.linspace(0, len(self.ends) - 1, -len(self.ends) % leaves).astype(np.intp)
        ends = np.concatenate([self.ends, self.ends[spare][:, [0, 0]]])
        middles = ends.mean(axis=1).T
        order: Array = np.arange(len(ends))
        for level in range(depth):
            order = order.reshape(2**level, -1)
            x, y = middles[:, order]
            position = np.where((np.ptp(x, axis=1) >= np.ptp(y, axis=1))[:, None], x, y)
            order = np.take_along_axis(order, np.argpartition(position, order.shape[1] // 2, axis=1), axis=1)
        corners = ends[order.ravel()].reshape(leaves, -1, 2)
        boxes = np.zeros((2 * leaves, 4))
        boxes[leaves:] = np.hstack([corners.min(axis=1), corners.max(axis=1)])
        for level in reversed(range(depth)):
            children = boxes[2 ** (level + 1) : 2 ** (level + 2)].reshape(-1, 2, 4)
            boxes[2**level : 2 ** (level + 1)] = np.hstack([children[..., :2].min(1), children[..., 2:].max(1)])
        return Tree(boxes, corners.reshape(leaves, -1, 4))

    @cached_property
    def _lines(self) -> shapely.Geometry:
        return shapely.multilinestrings(shapely.linestrings(self.ends))

    def distance(self, points: Array, limit: float = math.inf) -> Array:
        """From each point to the nearest segment. One beyond `limit` may be returned as infinite."""
        if len(points) * (len(self.ends) + _POINT_COST) <= _FEW and len(self.ends) * _POINT_COST <= _FEW:
            return shapely.distance(self._lines, shapely.points(points))
        from gibbsglm.geometry.segment_search import nearest_distances

        distance = np.empty(len(points))
        nearest_distances(*self.tree, np.ascontiguousarray(points, float), float(limit), distance)
        return distance

    def crossing_angles(self, centres: Array, radii: Array, origin: float) -> Array:
        """For each circle, the sum of the angles at which segments enter it, less those at which they leave it.

        The angles are seen from the centre, and run from -pi to pi around the direction `origin`.
        """
        from gibbsglm.geometry.segment_search import crossing_angles

        angles = np.empty(len(radii))
        centres, radii = np.ascontiguousarray(centres, float), np.ascontiguousarray(radii, float)
        crossing_angles(*self.tree, centres, radii, origin, angles)
        return angles


def segments_of(lines: Array) -> Array:
    """The (start, end) pairs of some shapely line strings or rings."""
    corners, line = shapely.get_coordinates(lines, return_index=True)
    return np.stack([corners[:-1], corners[1:]], axis=1)[line[:-1] == line[1:]]
