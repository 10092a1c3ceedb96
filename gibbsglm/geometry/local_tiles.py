"""How Dirichlet tiles change when one point is added, worked out from the points nearby alone (compiled).

A `frame` describes the window as one array: whether it is a torus, its bounding box, and then its boundary
segments unless it is that box. A `site` is (x, y, z, radius): all the points within that radius are given.
"""

from __future__ import annotations

import math

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import inlined, jit

_HEADER = 5
_RINGS = 16


@inlined
def _clip(tile: Array, size: int, spare: Array, nx: float, ny: float, limit: float) -> int:
    """Keep the part of a convex polygon where nx x + ny y <= limit, and return its number of corners."""
    for i in range(size):
        if nx * tile[i, 0] + ny * tile[i, 1] > limit:
            break
    else:
        return size
    kept = 0
    x0, y0 = tile[size - 1, 0], tile[size - 1, 1]
    for i in range(size):
        x1, y1 = tile[i, 0], tile[i, 1]
        before, after = nx * x0 + ny * y0 - limit, nx * x1 + ny * y1 - limit
        if before * after < 0:
            share = before / (before - after)
            spare[kept, 0], spare[kept, 1] = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
            kept += 1
        if after <= 0:
            spare[kept, 0], spare[kept, 1] = x1, y1
            kept += 1
        x0, y0 = x1, y1
    for i in range(kept):
        tile[i, 0], tile[i, 1] = spare[i, 0], spare[i, 1]
    return kept


@inlined
def _bisect(tile: Array, size: int, spare: Array, px: float, py: float, qx: float, qy: float, torus: Array) -> int:
    """Keep the part of a tile that is nearer to p than to q, or than to any copy of q if `torus` has sides."""
    copies = 1 if torus[0] > 0 else 0
    if copies:
        qx -= torus[0] * np.rint((qx - px) / torus[0])
        qy -= torus[1] * np.rint((qy - py) / torus[1])
    for i in range(-copies, copies + 1):
        for j in range(-copies, copies + 1):
            x, y = qx + i * torus[0], qy + j * torus[1]
            size = _clip(tile, size, spare, x - px, y - py, ((x - px) * (x + px) + (y - py) * (y + py)) / 2)
    return size


@jit(borrowing=True)
def _tile(
    own: int, px: float, py: float, offsets: Array, site: Array, frame: Array, torus: Array, tile: Array, spare: Array
) -> int:
    """The tile of p among the offsets other than `own`, within the bounding box."""
    left, bottom, right, top = frame[1] - site[0], frame[2] - site[1], frame[3] - site[0], frame[4] - site[1]
    if frame[0]:
        width, height = right - left, top - bottom
        left, bottom, right, top = px - width / 2, py - height / 2, px + width / 2, py + height / 2
    tile[0, 0], tile[1, 0], tile[2, 0], tile[3, 0] = left, right, right, left
    tile[0, 1], tile[1, 1], tile[2, 1], tile[3, 1] = bottom, bottom, top, top
    size, farthest = 4, np.inf  # the squared distance beyond which no point can cut the tile
    for k in range(len(offsets)):
        qx, qy = offsets[k, 0], offsets[k, 1]
        if k != own and size > 0 and (torus[0] > 0 or (qx - px) ** 2 + (qy - py) ** 2 < farthest):
            size, farthest = _bisect(tile, size, spare, px, py, qx, qy, torus), 0.0
            for i in range(size):
                farthest = max(farthest, 4 * ((tile[i, 0] - px) ** 2 + (tile[i, 1] - py) ** 2))
    return size


@inlined
def _is_final(tile: Array, size: int, px: float, py: float, radius: float) -> bool:
    """Whether no point beyond `radius` from the site could cut the tile of p."""
    for i in range(size):
        x, y = tile[i, 0], tile[i, 1]
        if math.sqrt(x * x + y * y) + math.sqrt((x - px) ** 2 + (y - py) ** 2) > radius:
            return False
    return True


@inlined
def _shoelace(corners: Array, size: int) -> float:
    twice = 0.0
    for i in range(size):
        j = i + 1 if i + 1 < size else 0
        twice += corners[i, 0] * corners[j, 1] - corners[j, 0] * corners[i, 1]
    return twice / 2


@jit(borrowing=True)
def _area(tile: Array, size: int, site: Array, frame: Array, part: Array, spare: Array) -> float:
    """The area of a tile inside the window: the signed sum of its parts below each side of the window."""
    if len(frame) == _HEADER or size == 0:
        return _shoelace(tile, size)
    left, right = np.inf, -np.inf
    for i in range(size):
        left, right = min(left, tile[i, 0]), max(right, tile[i, 0])
    area = 0.0
    for k in range(_HEADER, len(frame), 4):
        x0, y0, x1, y1 = frame[k] - site[0], frame[k + 1] - site[1], frame[k + 2] - site[0], frame[k + 3] - site[1]
        if x0 == x1 or max(x0, x1) <= left or min(x0, x1) >= right:
            continue
        sign = 1.0 if x1 < x0 else -1.0
        for i in range(size):
            part[i, 0], part[i, 1] = tile[i, 0], tile[i, 1]
        kept = _clip(part, size, spare, 1.0, 0.0, max(x0, x1))
        kept = _clip(part, kept, spare, -1.0, 0.0, -min(x0, x1))
        nx, ny = sign * (y1 - y0), sign * (x0 - x1)
        area += sign * _shoelace(part, _clip(part, kept, spare, nx, ny, nx * x0 + ny * y0))
    return area


@jit
def _nearest_first(points: Array, site: Array) -> tuple[Array, Array]:
    """The points as seen from the site, the nearest first so that tiles shrink early, and the index of each."""
    rings = np.empty(len(points), np.int64)
    starts = np.zeros(_RINGS + 2, np.int64)
    for k in range(len(points)):
        rings[k] = min(
            int(_RINGS * math.sqrt((points[k, 0] - site[0]) ** 2 + (points[k, 1] - site[1]) ** 2) / site[3]), _RINGS
        )
        starts[rings[k] + 1] += 1
    for ring in range(_RINGS):
        starts[ring + 1] += starts[ring]
    offsets, order = np.empty((len(points), 2)), np.empty(len(points), np.int64)
    for k in range(len(points)):
        at = starts[rings[k]]
        offsets[at, 0], offsets[at, 1], order[at] = points[k, 0] - site[0], points[k, 1] - site[1], k
        starts[rings[k]] += 1
    return offsets, order


@jit
def tile_changes(points: Array, site: Array, frame: Array, before: Array, after: Array) -> float:
    """The area of the tile of a new point at the site, or NaN if points from farther away are needed.

    The areas of the neighbours whose tiles it cuts go into `before` and `after`, and NaN for the others.
    """
    width, height, radius = frame[3] - frame[1], frame[4] - frame[2], site[3]
    complete = radius >= math.sqrt(width * width + height * height)
    torus = np.zeros(2)
    if frame[0] and complete:
        torus[0], torus[1] = width, height
    elif frame[0]:
        radius = min(radius, width / 2, height / 2)
    offsets, order = _nearest_first(points, site)
    work = np.empty((4, 4 * len(offsets) + 16, 2))
    mine, theirs, part, spare = work[0], work[1], work[2], work[3]

    corners = _tile(-1, 0.0, 0.0, offsets, site, frame, torus, mine, spare)
    if not (complete or _is_final(mine, corners, 0.0, 0.0, radius)):
        return np.nan
    for k in range(len(offsets)):
        px, py = offsets[k, 0], offsets[k, 1]
        own = order[k]
        before[own] = after[own] = np.nan
        touches = torus[0] > 0
        for i in range(corners):
            touches |= px * mine[i, 0] + py * mine[i, 1] >= (px * px + py * py) * (0.5 - 1e-9)
        if touches:
            size = _tile(k, px, py, offsets, site, frame, torus, theirs, spare)
            if not (complete or _is_final(theirs, size, px, py, radius)):
                return np.nan
            before[own] = _area(theirs, size, site, frame, part, spare)
            after[own] = _area(theirs, _bisect(theirs, size, spare, px, py, 0.0, 0.0, torus), site, frame, part, spare)
    return _area(mine, corners, site, frame, part, spare)


@jit
def all_tile_changes(points: Array, starts: Array, sites: Array, frame: Array) -> tuple[Array, Array, Array]:
    """`tile_changes` at many sites, whose neighbours are the rows ``starts[i]:starts[i + 1]`` of `points`."""
    own, before, after = np.empty(len(sites)), np.empty(len(points)), np.empty(len(points))
    for i in range(len(sites)):
        low, high = starts[i], starts[i + 1]
        own[i] = tile_changes(points[low:high], sites[i], frame, before[low:high], after[low:high])
    return own, before, after


@jit
def _look_up(area: float, knots: Array, values: Array) -> float:
    k = min(max(int(np.searchsorted(knots, area)), 1), len(knots) - 1)
    share = min(max((area - knots[k - 1]) / (knots[k] - knots[k - 1]), 0.0), 1.0)
    return values[k - 1] + share * (values[k] - values[k - 1])


def tile_rule(points: Array, site: Array, args: Array) -> float:
    """The change in the sum of a function of tile area. `args` is a size, that many knots and values, and a frame."""
    size = int(args[0])
    knots, values, frame = args[1 : 1 + size], args[1 + size : 1 + 2 * size], args[1 + 2 * size :]
    before, after = np.empty(len(points)), np.empty(len(points))
    own = tile_changes(points, site, frame, before, after)
    if np.isnan(own):
        return np.nan
    change = _look_up(own, knots, values)
    for k in range(len(points)):
        if not np.isnan(before[k]):
            change += _look_up(after[k], knots, values) - _look_up(before[k], knots, values)
    return change
