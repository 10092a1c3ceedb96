"""Weights that make up for the pairs that a window hides (Ripley 1988)."""

from __future__ import annotations

import functools
import math

import numpy as np
import shapely

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.windows import Box, Window

_ANGLES, _SIDE_DIRECTIONS, _LENGTHS = 48, 48, 12  # nodes of the table of a polygon's overlaps


def translation_weights(window: Window, offsets: Array, reach: float) -> Array:
    """|W| / |W ∩ (W + offset)|, for offsets no longer than `reach`."""
    if isinstance(window, Box):
        shares = (np.clip(1 - np.abs(gap) / side, 0, None) for gap, side in zip(offsets.T, window.sides))
        overlap = functools.reduce(np.multiply, shares)
    else:
        angle = np.arctan2(offsets[:, 1], offsets[:, 0]) % math.pi
        length = np.minimum(np.hypot(*offsets.T), reach)
        overlap = _overlap_table(window, reach)((angle, length))
    with np.errstate(divide="ignore"):
        return 1 / overlap


@functools.lru_cache(maxsize=8)
def _overlap_table(window: Window, reach: float) -> functools.partial[Array]:
    """The share of a polygon that a shifted copy covers, interpolated between exact values.

    The share has a kink in the direction of each side, so the directions of the longest sides are among the nodes.
    """
    from scipy.interpolate import RegularGridInterpolator

    sides = window.segments[:, 1] - window.segments[:, 0]
    longest = sides[np.argsort(-np.hypot(*sides.T), kind="stable")[:_SIDE_DIRECTIONS]]
    kinks = np.arctan2(longest[:, 1], longest[:, 0]) % math.pi
    angles = np.union1d(np.linspace(0, math.pi, _ANGLES + 1), kinks)
    lengths = np.linspace(0, reach, _LENGTHS + 1)
    shape = shapely.transform(window.geometry, lambda corners: corners - window.lower)
    shifts = np.stack([np.outer(np.cos(angles), lengths), np.outer(np.sin(angles), lengths)], axis=-1)
    copies = [shapely.transform(shape, shift.__add__) for shift in shifts.reshape(-1, 2)]
    shares = shapely.area(shapely.intersection(shape, copies)).reshape(shifts.shape[:2]) / shape.area
    return functools.partial(RegularGridInterpolator((angles, lengths), shares))


def ripley_weights(window: Window, centres: Array, radii: Array) -> Array:
    """One over the share of each circle's circumference (or sphere's surface) that lies in the window."""
    share = np.ones(len(radii))
    depth = window.boundary_distance(centres) if isinstance(window, Box) else 0  # too dear a shortcut on a polygon
    crossing = radii > np.maximum(depth, 0)
    centres, radii = centres[crossing], radii[crossing]
    if window.dim == 1:
        share[crossing] = np.mean([window.contains(centres + sign * radii[:, None]) for sign in (-1, 1)], axis=0)
    elif window.dim == 2:
        share[crossing] = 1 - _hidden_share(window.segments, centres, radii)
    else:
        share[crossing] = _sphere_share(window, centres, radii)
    with np.errstate(divide="ignore"):
        return 1 / np.where(share > 1e-12, share, 0)


def isotropic_weights(window: Window, first: Array, second: Array, distances: Array) -> Array:
    """The mean of Ripley's two weights for each pair, which is symmetric in the pair."""
    return (ripley_weights(window, first, distances) + ripley_weights(window, second, distances)) / 2


def _hidden_share(segments: Array, centres: Array, radii: Array) -> Array:
    """Seen from a centre in the window, the boundary within the circle covers just the angle of the arcs outside."""
    order = np.argsort(centres[:, 0])
    xs, ys, radii, reach = centres[order, 0], centres[order, 1], radii[order], radii.max(initial=0)
    spans = np.searchsorted(xs, np.sort(segments[:, :, 0], axis=1) + np.array([-reach, reach]))
    angle, rim = np.zeros(len(radii)), np.zeros(len(radii), bool)
    for (start, end), (low, high) in zip(segments, spans):
        length = math.dist(start, end)
        dx, dy = (end - start) / length
        x, y = start[0] - xs[low:high], start[1] - ys[low:high]
        height, first = x * dy - y * dx, x * dx + y * dy
        squared = (height**2 + np.clip(0, first, first + length) ** 2) / radii[low:high] ** 2
        rim[low:high] |= squared < 1e-12
        cut = np.flatnonzero(squared < 1)
        height, first = height[cut], first[cut]
        chord = np.sqrt(radii[low + cut] ** 2 - height**2)
        turn = np.arctan2(np.clip([-chord, chord], first, first + length), np.abs(height))
        angle[order[low + cut]] += np.sign(height) * (turn[1] - turn[0])
    share = angle / (2 * math.pi)
    if rim.any():
        share[order[rim]] = 1 - _circle_share(segments, centres[order[rim]], radii[rim])
    return share


def _circle_share(segments: Array, centres: Array, radii: Array) -> Array:
    """Seen from the centre, the boundary beyond the circle covers just the angle of the arcs inside the window.

    Every side counts, so this is slower than `_hidden_share`, but it holds for a centre on the boundary too.
    """
    angle = np.zeros(len(radii))
    for start, end in segments:
        length = math.dist(start, end)
        dx, dy = (end - start) / length
        x, y = start[0] - centres[:, 0], start[1] - centres[:, 1]
        height, first = x * dy - y * dx, x * dx + y * dy
        chord = np.sqrt(np.maximum(radii**2 - height**2, 0))
        ends = np.stack([first, np.clip(-chord, first, first + length), np.clip(chord, first, first + length)])
        turn = np.arctan2([*ends, first + length], np.abs(height))
        angle += np.sign(height) * (turn[1] - turn[0] + turn[3] - turn[2])
    return angle / (2 * math.pi)


def _sphere_share(box: Window, centres: Array, radii: Array) -> Array:
    """A sphere's surface is uniform in height, so its share is the mean share of its horizontal circles."""
    floor = Box(box.lower[:2], box.upper[:2]).segments
    low = np.maximum((box.lower[2] - centres[:, 2]) / radii, -1)
    high = np.minimum((box.upper[2] - centres[:, 2]) / radii, 1)
    share = np.zeros(len(radii))
    for node, weight in zip(*np.polynomial.legendre.leggauss(48)):
        height = low + (high - low) * (node + 1) / 2
        share += weight * _circle_share(floor, centres[:, :2], radii * np.sqrt(1 - height**2))
    return share * (high - low) / 4
