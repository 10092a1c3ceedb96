"""Compiled searches in the tree of `segments.py`. Import this module only on first use, since it loads numba."""

from __future__ import annotations

import math

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import inlined, jit

_DEPTH = 64  # more than that of any tree


@inlined
def _squared_to_box(boxes: Array, node: int, x: float, y: float) -> float:
    dx = max(boxes[node, 0] - x, x - boxes[node, 2], 0.0)
    dy = max(boxes[node, 1] - y, y - boxes[node, 3], 0.0)
    return dx * dx + dy * dy


@inlined
def _squared_to_leaf(ends: Array, leaf: int, x: float, y: float) -> float:
    least = math.inf
    for k in range(ends.shape[1]):
        ax, ay, bx, by = ends[leaf, k, 0] - x, ends[leaf, k, 1] - y, ends[leaf, k, 2] - x, ends[leaf, k, 3] - y
        dx, dy = bx - ax, by - ay
        along, squared_length = -(ax * dx + ay * dy), dx * dx + dy * dy
        if along <= 0:
            squared = ax * ax + ay * ay
        elif along >= squared_length:
            squared = bx * bx + by * by
        elif dx == 0 or dy == 0:  # free of rounding, since gridded points often lie exactly a border's width away
            squared = ax * ax if dx == 0 else ay * ay
        else:
            squared = (ax * dy - ay * dx) ** 2 / squared_length
        least = min(least, squared)
    return least


@jit
def nearest_distances(boxes: Array, ends: Array, points: Array, limit: float, out: Array) -> None:
    """Search the nearer child first, and pass over any box that is farther than the best segment so far."""
    leaves, bound = len(ends), (limit * (1 + 1e-9)) ** 2
    waiting, gaps = np.empty(_DEPTH, np.int64), np.empty(_DEPTH)
    last = 0  # the leaf nearest to the last point, which is a good first guess when points come row by row
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        best = _squared_to_leaf(ends, last, x, y)
        waiting[0], gaps[0], count = 1, 0.0, 1
        while count:
            count -= 1
            node, gap = waiting[count], gaps[count]
            while node < leaves and gap < best and gap <= bound:
                left, right = _squared_to_box(boxes, 2 * node, x, y), _squared_to_box(boxes, 2 * node + 1, x, y)
                node, gap = 2 * node + (right < left), min(left, right)
                waiting[count], gaps[count] = node ^ 1, max(left, right)
                count += gaps[count] < best
            if gap < best and gap <= bound and node - leaves != last:
                squared = _squared_to_leaf(ends, node - leaves, x, y)
                if squared < best:
                    best, last = squared, node - leaves
        out[i] = math.sqrt(best) if best <= bound else math.inf


@inlined
def _squared_to_far_corner(boxes: Array, node: int, x: float, y: float) -> float:
    dx = max(x - boxes[node, 0], boxes[node, 2] - x)
    dy = max(y - boxes[node, 1], boxes[node, 3] - y)
    return dx * dx + dy * dy


@inlined
def _entry_less_exit(
    ax: float, ay: float, bx: float, by: float, squared_radius: float, cos: float, sin: float
) -> float:
    """The signed angles at which the segment from a to b crosses a circle around (0, 0)."""
    # A vertex is judged once, by the same sum for both of its segments, so entries and exits always pair up.
    starts_outside, ends_outside = ax * ax + ay * ay >= squared_radius, bx * bx + by * by >= squared_radius
    if not (starts_outside or ends_outside):
        return 0.0
    dx, dy = bx - ax, by - ay
    along, across, squared_length = -(ax * dx + ay * dy), ax * dy - ay * dx, dx * dx + dy * dy
    room = squared_radius * squared_length - across * across
    if starts_outside and ends_outside and not (0 < along < squared_length and room > 0):
        return 0.0
    # The crossings lie half a chord before and after the foot of the perpendicular. Only directions matter, so all
    # is left multiplied by the squared length.
    dx, dy = dx * cos + dy * sin, dy * cos - dx * sin
    half_chord, angle = math.sqrt(max(room, 0.0)), 0.0
    if starts_outside:
        angle += math.atan2(-across * dx - half_chord * dy, across * dy - half_chord * dx)
    if ends_outside:
        angle -= math.atan2(-across * dx + half_chord * dy, across * dy + half_chord * dx)
    return angle


@inlined
def _gather(boxes: Array, x: float, y: float, reach: float, waiting: Array, nodes: Array, spans: Array) -> int:
    """List the leaves, or small nodes, within `reach` of a place, each with its least and greatest squared distance."""
    waiting[0], count, found = 1, 1, 0
    while count:
        count -= 1
        node = waiting[count]
        near = _squared_to_box(boxes, node, x, y)
        if near >= reach * reach:
            continue
        size = max(boxes[node, 2] - boxes[node, 0], boxes[node, 3] - boxes[node, 1])
        if 2 * node >= len(boxes) or size < reach / 6:
            nodes[found], spans[found, 0], spans[found, 1] = node, near, _squared_to_far_corner(boxes, node, x, y)
            found += 1
        else:
            waiting[count], waiting[count + 1] = 2 * node, 2 * node + 1
            count += 2
    return found


@jit
def crossing_angles(boxes: Array, ends: Array, centres: Array, radii: Array, origin: float, out: Array) -> None:
    """Visit only the boxes that lie partly inside a circle and partly outside it.

    Circles come in runs with one centre, so the top of the tree is searched once for each run.
    """
    leaves, cos, sin = len(ends), math.cos(origin), math.sin(origin)
    waiting, nodes, spans = np.empty(leaves + _DEPTH, np.int64), np.empty(leaves, np.int64), np.empty((leaves, 2))
    run_end = found = 0
    for i in range(len(radii)):
        x, y, squared_radius = centres[i, 0], centres[i, 1], radii[i] * radii[i]
        if i == run_end:
            reach, run_end = radii[i], i + 1
            while run_end < len(radii) and centres[run_end, 0] == x and centres[run_end, 1] == y:
                reach, run_end = max(reach, radii[run_end]), run_end + 1
            found = _gather(boxes, x, y, reach, waiting, nodes, spans)
        count, angle = 0, 0.0
        for k in range(found):
            waiting[count] = nodes[k]
            count += (spans[k, 0] < squared_radius) & (spans[k, 1] >= squared_radius)
        while count:
            count -= 1
            node = waiting[count]
            if node < leaves:
                for child in range(2 * node, 2 * node + 2):
                    near, far = _squared_to_box(boxes, child, x, y), _squared_to_far_corner(boxes, child, x, y)
                    waiting[count] = child
                    count += (near < squared_radius) & (far >= squared_radius)
                continue
            leaf = node - leaves
            for k in range(ends.shape[1]):
                ax, ay, bx, by = ends[leaf, k, 0] - x, ends[leaf, k, 1] - y, ends[leaf, k, 2] - x, ends[leaf, k, 3] - y
                angle += _entry_less_exit(ax, ay, bx, by, squared_radius, cos, sin)
        out[i] = angle
