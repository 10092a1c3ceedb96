"""The sums of the commonest curves in the plane, compiled. Import this module only on first use.

They equal those of `pair_counts` and `thinned` but for rounding. Each gives None where the pairs may be too many, which
the plain search then judges.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import inlined, jit
from gibbsglm.geometry.cell_lists import CellList, gather
from gibbsglm.geometry.neighbours import MAX_PAIRS
from gibbsglm.geometry.windows import Window

_SLOTS = 4096
_LANES = 32  # places whose products over the rings are taken side by side


class _Rings(NamedTuple):
    """The squares of some edges; and for even steps of squared distance, the first edge that is not below each."""

    limits: Array
    guide: Array
    scale: float

    @classmethod
    def of(cls, edges: Array) -> _Rings:
        limits = edges * edges
        scale = _SLOTS / float(limits[-1])
        below = np.bincount((limits * scale).astype(np.intp) + 1, minlength=_SLOTS + 2)
        return cls(limits, np.cumsum(below, dtype=np.uint32), scale)


@inlined
def _ring(rings: _Rings, squared: float) -> int:
    """The first edge that a pair does not exceed."""
    ring = np.uint64(rings.guide[np.uint32(squared * rings.scale)])
    while squared > rings.limits[ring]:
        ring += np.uint64(1)
    return ring  # type: ignore[return-value]


def isotropic_sums(box: Window, coords: Array, kinds: Array, factors: Array, row: Array, edges: Array) -> Array | None:
    """In a rectangle: Ripley's weight of each pair, times its two `factors`, by the `row` of its types and its ring.

    A pair is counted once, in the row of its types in either order.
    """
    cells = CellList.of(coords, box, edges[-1])
    if (most := cells.most_near) * len(coords) > MAX_PAIRS:
        return None
    (x, y), (left, bottom, right, top) = cells.coords.T, box.bounds
    gaps = np.maximum([x - left, y - bottom, right - x, top - y], 0)
    sums = np.zeros((row.max() + 1, len(edges) + 1))
    _add_pairs(cells, gaps, kinds[cells.source], factors[cells.source], row, _Rings.of(edges), most, sums)
    return sums


@jit
def _add_pairs(
    cells: CellList, gaps: Array, kinds: Array, factors: Array, row: Array, rings: _Rings, most: int, sums: Array
) -> None:
    near, squares, clear = np.empty(most + 1, np.uint32), np.empty(most + 1), np.empty(len(kinds))
    for i in range(len(kinds)):
        clear[i] = min(gaps[0, i], gaps[1, i], gaps[2, i], gaps[3, i]) ** 2
    for i in range(len(kinds)):
        rows, factor, own_clear = row[kinds[i]], factors[i], clear[i]
        for k in range(gather(cells, cells.coords[i, 0], cells.coords[i, 1], i + 1, near, squares)):
            j, squared = near[k], squares[k]
            weight = factor * factors[j]
            if squared > min(own_clear, clear[j]):
                distance = math.sqrt(squared)
                weight *= (_ripley(gaps, i, distance) + _ripley(gaps, j, distance)) / 2
            sums[np.uint32(rows[np.uint32(kinds[j])]), _ring(rings, squared)] += weight


@inlined
def _ripley(gaps: Array, i: int, radius: float) -> float:
    """As `ripley_weights`, for a point with these gaps to the left, bottom, right and top of a rectangle."""
    left, bottom = _lost(gaps[0, i], radius), _lost(gaps[1, i], radius)
    right, top = _lost(gaps[2, i], radius), _lost(gaps[3, i], radius)
    lower, upper = math.pi / 2 - bottom, math.pi / 2 - top
    arc = max(lower - left, 0.0) + max(lower - right, 0.0) + max(upper - left, 0.0) + max(upper - right, 0.0)
    return 2 * math.pi / arc if arc > 2e-12 * math.pi else math.inf


@inlined
def _lost(gap: float, radius: float) -> float:
    return math.acos(gap / radius) if gap < radius else 0.0


def none_kept(
    window: Window, points: Array, chances: Array, places: Array | None, reached: Array, r: Array
) -> Array | None:
    """For each r, the sum over some places of the product of the `chances` of the points within r.

    A place counts only for the first `reached` distances. Without places, each point is one, and leaves itself out.
    """
    cells = CellList.of(points, window, r[-1])
    sites = cells if places is None else CellList.of(places, window, r[-1])
    if (most := cells.most_near) * len(sites.coords) > MAX_PAIRS:
        return None
    own = chances[cells.source], sites.coords, reached[sites.source]
    return _products(cells, *own, places is None, _Rings.of(r), most).sum(axis=1)


@jit
def _products(
    cells: CellList, chances: Array, places: Array, reached: Array, same: bool, rings: _Rings, most: int
) -> Array:
    near, squares, count = np.empty(most + 1, np.uint32), np.empty(most + 1), len(rings.limits)
    factors, sums, running = np.ones((count + 1, _LANES)), np.zeros((count, _LANES)), np.empty(_LANES)
    for start in range(0, len(places), _LANES):
        running[:] = 0
        for i in range(start, min(start + _LANES, len(places))):
            lane = np.uint32(i - start)
            running[lane], factors[reached[i], lane] = 1, 0
            for k in range(gather(cells, places[i, 0], places[i, 1], 0, near, squares)):
                if not (same and near[k] == i):
                    factors[_ring(rings, squares[k]), lane] *= chances[near[k]]
        for ring in range(count):
            for k in range(len(running)):
                running[k] *= factors[ring, k]
                sums[ring, k] += running[k]
                factors[ring, k] = 1
    return sums
