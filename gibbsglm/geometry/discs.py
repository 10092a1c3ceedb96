"""Exact areas of the regions into which discs cut a window.

Every circle and every side of the window is cut wherever it meets another. Each piece then separates two regions
with known counts of covering discs, and by Green's theorem adds to the area of one what it takes from the other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array, classify, radix_order, ranges, sort_order
from gibbsglm.geometry.neighbours import NeighbourIndex
from gibbsglm.geometry.windows import Window

MAX_ARCS = 30_000_000
_TOUCH = 1 + 1e-9  # curves that all but touch are cut too, so that no piece is judged at a point of tangency
_PROBE = math.sqrt(2) - 1  # where along a piece it is judged: off centre, since data are often symmetric


def coverage_areas(window: Window, families: Sequence[tuple[Array, float]]) -> tuple[Array, Array]:
    """Areas of the window by how many discs of each family cover it.

    Parameters
    ----------
    families : sequence of (centres, radius)

    Returns
    -------
    counts : ndarray
        One row for each combination that occurs, and one column for each family.
    areas : ndarray
    """
    origin = (window.lower + window.upper) / 2
    circles = np.concatenate([np.column_stack([at - origin, np.full(len(at), r)]) for at, r in families])
    family = np.repeat(np.arange(len(families)), [len(at) for at, _ in families])
    which, example = classify(list(np.ascontiguousarray(circles.T + 0.0)))
    copies = np.zeros((len(example), len(families)), np.int64)  # coincident circles are one curve
    np.add.at(copies, (which, family), 1)
    circles, segments = circles[example], window.segments - origin

    circle, angle, segment, along = _boundary_crossings(circles, segments)
    met, turn = _circle_crossings(circles)
    arc, arc_probe, arc_integral = _arcs(circles, np.concatenate([circle, met]), np.concatenate([angle, turn]))
    inside = window.contains(arc_probe + origin)
    arc, arc_probe, arc_integral = arc[inside], arc_probe[inside], arc_integral[inside]
    side_probe, side_integral = _sides(segments, segment, along)

    outer = _cover(circles, copies, arc_probe, arc)
    counts = np.concatenate([outer + copies[arc], outer, _cover(circles, copies, side_probe, None)])
    region, example = classify(list(np.ascontiguousarray(counts.T)))
    areas = np.bincount(region, np.concatenate([arc_integral, -arc_integral, side_integral]))
    real = areas > 1e-11 * window.area
    return counts[example[real]], areas[real]


def _circle_crossings(circles: Array) -> tuple[Array, Array]:
    found, angles = [np.empty(0, np.int64)], [np.empty(0)]
    centres, radii = circles[:, :2], circles[:, 2]
    index = NeighbourIndex(centres, 2 * radii.max(initial=1e-300) * _TOUCH)
    if (arcs := index.candidates(centres)) > MAX_ARCS:
        raise ValueError(
            f"The exact scheme would cut these discs into about {arcs:.2g} arcs, beyond the limit of {MAX_ARCS:.0g}. "
            "Use the default scheme."
        )
    for pairs in index.pairs(centres):
        own, other, apart = radii[pairs.site], radii[pairs.point], np.sqrt(pairs.squared)
        meet = (apart > 0) & (apart <= (own + other) * _TOUCH) & (apart * _TOUCH >= np.abs(own - other))
        site, own, other, apart = pairs.site[meet], own[meet], other[meet], apart[meet]
        dx, dy = (centres[pairs.point[meet]] - centres[site]).T
        towards = np.arctan2(dy, dx)
        spread = np.arccos(np.clip((apart**2 + (own - other) * (own + other)) / (2 * apart * own), -1, 1))
        found += [site, site]
        angles += [towards - spread, towards + spread]
    return np.concatenate(found), np.concatenate(angles)


def _boundary_crossings(circles: Array, segments: Array) -> tuple[Array, Array, Array, Array]:
    """Each meeting of a circle and a side: the circle, the angle on it, the side, and the share of the side."""
    reach = circles[:, 2].max(initial=1e-300)
    start, vector = segments[:, 0], segments[:, 1] - segments[:, 0]
    length = np.hypot(*vector.T)
    posts = np.ceil(np.minimum(length / reach, 4096)).astype(np.int64)  # the search goes out from posts on each side
    owner = np.repeat(np.arange(len(segments)), posts)
    sites = start[owner] + vector[owner] * ((ranges(0 * posts, posts) + 0.5) / posts[owner])[:, None]
    index = NeighbourIndex(circles[:, :2], reach + (length / posts).max())
    near = np.unique(np.concatenate([owner[p.site] * len(circles) + p.point for p in index.pairs(sites)]))
    side, circle = np.divmod(near, max(len(circles), 1))

    unit, offset, radius = vector[side] / length[side, None], start[side] - circles[circle, :2], circles[circle, 2]
    height = offset[:, 0] * unit[:, 1] - offset[:, 1] * unit[:, 0]
    chord = np.sqrt(np.maximum(radius**2 - height**2, 0))
    distance = np.array([[-1], [1]]) * chord - np.sum(offset * unit, axis=1)
    slack = (_TOUCH - 1) * radius
    root, pair = np.nonzero(
        (np.abs(height) <= radius * _TOUCH) & (distance >= -slack) & (distance <= length[side] + slack)
    )
    distance = distance[root, pair]
    dx, dy = (offset[pair] + unit[pair] * distance[:, None]).T
    return circle[pair], np.arctan2(dy, dx), side[pair], np.clip(distance / length[side[pair]], 0, 1)


def _pieces(curves: int, curve: Array, cut: Array, end: float) -> tuple[Array, Array, Array]:
    """Cut each curve, whose parameter runs from 0 to `end`: the curve, start and stop of each piece."""
    every = np.arange(curves)
    curve = np.concatenate([every, curve, every])
    cut = np.concatenate([np.zeros(curves), cut, np.full(curves, end)])
    order = sort_order(cut)
    order = order[radix_order(curve[order])]
    curve, cut = curve[order], cut[order]
    real = np.flatnonzero((curve[1:] == curve[:-1]) & (cut[1:] > cut[:-1]))
    return curve[real], cut[real], cut[real + 1]


def _arcs(circles: Array, circle: Array, angle: Array) -> tuple[Array, Array, Array]:
    """Each arc's circle, a point on it, and its integral of (x dy - y dx) / 2."""
    circle, start, stop = _pieces(len(circles), circle, angle % (2 * math.pi), 2 * math.pi)
    x, y, r = circles[circle].T
    integral = r * (r * (stop - start) + x * (np.sin(stop) - np.sin(start)) - y * (np.cos(stop) - np.cos(start))) / 2
    probe = start + _PROBE * (stop - start)
    return circle, np.column_stack([x + r * np.cos(probe), y + r * np.sin(probe)]), integral


def _sides(segments: Array, side: Array, along: Array) -> tuple[Array, Array]:
    """A point on each piece of the boundary, and the piece's integral of (x dy - y dx) / 2."""
    side, start, stop = _pieces(len(segments), side, along, 1.0)
    a, b = segments[side, 0], segments[side, 1]
    probe = a + (b - a) * (start + _PROBE * (stop - start))[:, None]
    return probe, (stop - start) * (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def _cover(circles: Array, copies: Array, probes: Array, own: Array | None) -> Array:
    """How many discs of each family cover each probe, leaving out the circle that it lies on."""
    counts = np.zeros((len(probes), copies.shape[1]), np.int64)
    for family, weights in enumerate(copies.T):
        members = np.flatnonzero(weights)
        if len(members) == 0:
            continue
        for pairs in NeighbourIndex(circles[members, :2], circles[members[0], 2]).pairs(probes):
            circle = members[pairs.point]
            weight = weights[circle] if own is None else weights[circle] * (circle != own[pairs.site])
            block = pairs.block
            counts[block, family] = np.bincount(pairs.site - block.start, weight, block.stop - block.start)
    return counts
