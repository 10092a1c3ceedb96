"""The mean of some function of two points' marks, over the pairs at each distance (Stoyan 1984).

Each is a ratio of two sums over the same pairs. Replicates are pooled by adding up both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.windows import ball_volume
from gibbsglm.inference.pair_counts import PairSums, Points, ring_edges, smoothed

FUNCTIONS = ("mark_correlation", "mark_variogram")


def default_bandwidth(count: float, spacing: float, reach: float, dim: int) -> float:
    """Silverman's rule for the distances of the pairs of random points within `reach`, as a kernel's half-width."""
    spread = reach * math.sqrt(dim / (dim + 2)) / (dim + 1)
    return math.sqrt(5) * 0.9 * spread * max(count * ball_volume(reach / spacing, dim), 1) ** -0.2


def mark_means(
    name: str, patterns: Sequence[Points], kinds: Array, r: Array, bandwidths: Array, correction: str
) -> Array:
    """Shaped (pairs of types, distances); NaN where no pair is near.

    The correlation compares each pattern's pairs with its own marks, lest differences between groups pass for it.
    """
    edges = ring_edges(len(kinds), r[-1] + bandwidths.max())
    tested, weights, pairs = np.zeros((3, len(kinds), len(edges) - 1))
    for points in patterns:
        own = PairSums(points, kinds, edges[1:], correction).of_marks(_test_of(name, points))
        scale = _independent(name, points, kinds)[:, None] if name == "mark_correlation" else 1.0
        tested, weights, pairs = tested + own[0], weights + scale * own[1], pairs + own[1]
    middles, widths = edges[1:] - edges[1] / 2, np.maximum(bandwidths, edges[1])
    tested, weights, pairs = (smoothed(sums, middles, r, widths) for sums in (tested, weights, pairs))
    return np.divide(tested.clip(0), weights, out=np.full(tested.shape, np.nan), where=(pairs > 1e-3) & (weights > 0))


def without_dependence(name: str, patterns: Sequence[Points], kinds: Array) -> Array:
    """For each pair of types, the value if the marks were shuffled within each group and type."""
    if name == "mark_correlation":
        return np.ones(len(kinds))
    counts = np.array([np.bincount(points.kinds, minlength=kinds.max() + 1) for points in patterns])
    shares = counts[:, kinds[:, 0]] * (counts[:, kinds[:, 1]] - (kinds[:, 0] == kinds[:, 1]))
    shares = shares / np.array([[points.window.area] for points in patterns])
    values = np.array([_independent(name, points, kinds) for points in patterns])
    return np.sum(shares * values, axis=0) / shares.sum(axis=0).clip(1e-300)


def _test_of(name: str, points: Points) -> Callable[[Array, Array], Array]:
    assert points.marks is not None
    return np.equal if points.marks.dtype.kind == "i" else np.multiply if name == "mark_correlation" else _half_square


def _half_square(first: Array, second: Array) -> Array:
    return (first - second) ** 2 / 2


def _independent(name: str, points: Points, kinds: Array) -> Array:
    assert points.marks is not None
    if points.marks.dtype.kind == "i":
        return np.full(len(kinds), np.sum((np.bincount(points.marks) / max(len(points.marks), 1)) ** 2))
    counts = np.bincount(points.kinds, minlength=kinds.max() + 1)
    mean = np.bincount(points.kinds, points.marks, len(counts)) / counts.clip(1)
    first, second = kinds.T
    if name == "mark_correlation":
        return mean[first] * mean[second]
    squares = np.bincount(points.kinds, (points.marks - mean[points.kinds]) ** 2, len(counts))
    spread = squares / counts.clip(1)
    across = (spread[first] + spread[second] + (mean[first] - mean[second]) ** 2) / 2
    return np.where(first == second, (squares / (counts - 1).clip(1))[first], across)
