"""Weights that make up for the pairs that a window hides (Ripley 1988)."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from gibbsglm.common.arrays import Array, radix_order, ranges
from gibbsglm.geometry.windows import Box, Polygon, Window

_ANGLES, _SIDE_DIRECTIONS, _LENGTHS = 96, 48, 48  # nodes of the table of a polygon's overlaps
_TRANSECTS = 1024  # evenly spaced; up to as many again are added for the polygon's vertices
_ODD_ANGLE = 1.0  # in radians: a direction in which no side of a gridded window runs


def translation_weights(window: Window, offsets: Array, reach: float) -> Array:
    """|W| / |W ∩ (W + offset)|, for offsets no longer than `reach`."""
    if isinstance(window, Box):
        shares = (np.clip(1 - np.abs(gap) / side, 0, None) for gap, side in zip(offsets.T, window.sides))
        overlap = functools.reduce(np.multiply, shares)
    else:
        dx, dy = offsets.T
        angles, table = _overlap_table(window, reach)
        angle = np.arctan2(dy, dx)
        angle += math.pi * (angle < 0)
        row = np.interp(angle, angles, np.arange(len(angles)))
        overlap = _bilinear(table, row, np.minimum(np.sqrt(dx * dx + dy * dy) / (reach or 1), 1) * _LENGTHS)
    with np.errstate(divide="ignore"):
        return 1 / overlap


def _bilinear(table: Array, row: Array, column: Array) -> Array:
    """The table between its entries. It is asked about millions of pairs, for which SciPy's takes twice as long."""
    height, width = table.shape
    top, left = np.minimum(row.astype(np.intp), height - 2), np.minimum(column.astype(np.intp), width - 2)
    corner, across, steps = top * width + left, column - left, np.diff(table, append=0)
    upper, lower = (table.take(start) + across * steps.take(start) for start in (corner, corner + width))
    return upper + (row - top) * (lower - upper)


@functools.lru_cache(maxsize=8)
def _overlap_table(window: Window, reach: float) -> tuple[Array, Array]:
    """Some angles, and for each the share of a polygon that a copy covers when shifted that way by even lengths.

    The share has a kink in the direction of each side, so the directions of the longest sides are among the nodes.
    """
    segments = window.segments - window.lower
    sides = segments[:, 1] - segments[:, 0]
    spans = np.hypot(*sides.T)
    count = min(np.sum(spans > spans.sum() / 400), _SIDE_DIRECTIONS)  # a shorter side makes too slight a kink
    longest = sides[np.argsort(-spans, kind="stable")[:count]]
    kinks = np.arctan2(longest[:, 1], longest[:, 0]) % math.pi
    # Many short sides make the share smooth in the angle, and make each angle dearer.
    even = np.linspace(0, math.pi, (_ANGLES if len(sides) < _TRANSECTS else _ANGLES // 2) + 1)
    angles = np.union1d(even, kinks)
    lengths = np.linspace(0, reach, _LENGTHS + 1)
    shares = np.array([_overlaps(*_transects(segments, angle), lengths) for angle in angles])
    return angles, shares


def _transects(segments: Array, angle: float) -> tuple[Array, Array, Array]:
    """Where parallel lines at this angle cross the boundary, in order along each line.

    Returns each crossing's line, its position along the line, and the width of the strip that the line stands for,
    which is negative where the line leaves the polygon. Where the vertices are few, each lies between two strips.
    """
    cos, sin = math.cos(angle), math.sin(angle)
    x, y = segments[..., 0], segments[..., 1]  # segment, start or end
    along, across = x * cos + y * sin, y * cos - x * sin
    vertices = across[:: len(across) // _TRANSECTS + 1, 0]
    strips = np.union1d(np.linspace(across.min(), across.max(), _TRANSECTS + 1), vertices)
    lines = (strips[:-1] + strips[1:]) / 2
    before, after = np.searchsorted(lines, across).T
    counts = np.abs(after - before)
    segment, line = np.repeat(np.arange(len(segments)), counts), ranges(np.minimum(before, after), counts)
    (x0, x1), (y0, y1) = along[segment].T, across[segment].T
    position = x0 + (x1 - x0) * (lines[line] - y0) / (y1 - y0)
    order = np.argsort(position)
    order = order[radix_order(line[order])]
    return line[order], position[order], (np.diff(strips)[line] * np.sign(y0 - y1))[order]


def _overlaps(line: Array, position: Array, width: Array, lengths: Array) -> Array:
    """The share of a polygon that it still covers when shifted along its transects by each of some even `lengths`.

    A short shift t loses t from each chord. Two crossings a gap g < t apart correct that by t - g: upward if one is an
    entry and the other an exit, and downward otherwise.
    """
    slopes, intercepts = np.zeros((2, len(lengths)))
    slopes[0] = -np.abs(width).sum() / 2
    first = np.arange(len(line))
    for lag in itertools.count(1):
        first = first[first + lag < len(line)]
        gap = position[first + lag] - position[first]
        near = (line[first + lag] == line[first]) & (gap < lengths[-1])
        first, gap = first[near], gap[near]
        if not len(first):
            break
        weight, beyond = -width[first] * np.sign(width[first + lag]), np.searchsorted(lengths, gap)
        slopes += np.bincount(beyond, weight, len(lengths))
        intercepts -= np.bincount(beyond, weight * gap, len(lengths))
    shares = 1 + (slopes.cumsum() * lengths + intercepts.cumsum()) / -(width @ position)
    return np.where(shares > 1e-9, shares, 0)


def ripley_weights(window: Window, centres: Array, radii: Array) -> Array:
    """One over the share of each circle's circumference (or sphere's surface) that lies in the window."""
    share = np.ones(len(radii))
    if isinstance(window, Polygon):
        crossing = radii > window.rounding
        share[crossing] = _polygon_share(window, centres[crossing], radii[crossing])
    else:
        crossing = radii > np.maximum(window.boundary_distance(centres), 0)
        share_in_box = (_interval_share, _rectangle_share, _cuboid_share)[window.dim - 1]
        share[crossing] = share_in_box(window, centres[crossing], radii[crossing])
    with np.errstate(divide="ignore"):
        return 1 / np.where(share > 1e-12, share, 0)


def isotropic_weights(window: Window, first: Array, second: Array, distances: Array) -> Array:
    """The mean of Ripley's two weights for each pair, which is symmetric in the pair."""
    return (ripley_weights(window, first, distances) + ripley_weights(window, second, distances)) / 2


def _polygon_share(window: Polygon, centres: Array, radii: Array) -> Array:
    """An arc inside the window starts where the boundary leaves the circle, and ends where it next enters.

    The angles of those crossings give the share up to a whole turn. That leaves a doubt only between nothing and all,
    which is settled by the point of the circle at which the angles jump.
    """
    turns = window.outline.crossing_angles(centres, radii, _ODD_ANGLE) / (2 * math.pi)
    share, excess = turns % 1, turns - np.round(turns)
    doubtful = np.flatnonzero(np.abs(excess) < 1e-6)
    jump = centres[doubtful] - radii[doubtful, None] * [math.cos(_ODD_ANGLE), math.sin(_ODD_ANGLE)]
    share[doubtful] = np.clip(excess[doubtful] + window.contains(jump), 0, 1)
    return share


def _interval_share(box: Window, centres: Array, radii: Array) -> Array:
    return np.mean([box.contains(centres + sign * radii[:, None]) for sign in (-1, 1)], axis=0)


def _rectangle_share(box: Window, centres: Array, radii: Array) -> Array:
    """Each quarter of the circle loses an arc at both ends, to the two sides that it faces."""

    def lost(axis: int) -> list[Array]:
        gaps = centres[:, axis] - box.lower[axis], box.upper[axis] - centres[:, axis]
        return [np.arccos(np.clip(gap / radii, 0, 1)) for gap in gaps]

    quarters = [np.maximum(math.pi / 2 - first - second, 0) for first, second in itertools.product(lost(0), lost(1))]
    return np.sum(quarters, axis=0) / (2 * math.pi)


def _cuboid_share(box: Window, centres: Array, radii: Array) -> Array:
    """A sphere's surface is uniform in height, so its share is the mean share of its horizontal circles."""
    low = np.maximum((box.lower[2] - centres[:, 2]) / radii, -1)
    high = np.minimum((box.upper[2] - centres[:, 2]) / radii, 1)
    share = np.zeros(len(radii))
    for node, weight in zip(*np.polynomial.legendre.leggauss(48)):
        height = low + (high - low) * (node + 1) / 2
        share += weight * _rectangle_share(box, centres, radii * np.sqrt(1 - height**2))
    return share * (high - low) / 4
