"""The neighbour kernel: all pairs within a distance, found sparsely and handed out in chunks.

Points are sorted into rows one radius high, and along each row into narrow cells. The candidates of a site are then
one run of consecutive points in each adjacent row, so their number is known before any memory is taken.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array, blocks, radix_order, ranges
from gibbsglm.geometry.windows import Window

MAX_PAIRS = 2_000_000_000
CHUNK = 2**17  # candidate pairs held at once
_SITES_AT_ONCE = 2**14
_CELLS_PER_RADIUS = 4
_MAX_CELLS_PER_AXIS = 2**20


@dataclass(frozen=True)
class Pairs:
    """Every close pair of the sites in `block`, ordered by site."""

    block: slice
    site: Array
    point: Array
    squared: Array

    def __len__(self) -> int:
        return len(self.site)

    def where(self, keep: Array) -> Pairs:
        if keep.all():
            return self
        index = np.flatnonzero(keep)
        return Pairs(self.block, self.site[index], self.point[index], self.squared[index])


def wrapped(offsets: Array, torus: Window | None) -> Array:
    """Differences of coordinates, taken the short way round on a torus."""
    return offsets if torus is None else offsets - torus.sides * np.round(offsets / torus.sides)


def squared_distances(first: Array, second: Array, torus: Window | None) -> Array:
    """Between matching rows, rounded just as a search rounds them, so that the two agree about every tie."""
    squared = np.zeros(len(first))
    for axis in range(first.shape[1]):
        gap = np.abs(first[:, axis] - second[:, axis])
        squared += (gap if torus is None else np.minimum(gap, torus.sides[axis] - gap)) ** 2
    return squared


def periodic_images(points: Array, torus: Window, margin: float | Array) -> tuple[Array, Array]:
    """The points and those of their copies that lie within `margin` of the torus's box, with the index of each."""
    index = np.arange(len(points))
    for axis, (side, width) in enumerate(zip(torus.sides, np.broadcast_to(margin, torus.dim))):
        shift = side * np.eye(torus.dim)[axis]
        low = np.flatnonzero(points[:, axis] <= torus.lower[axis] + width)
        high = np.flatnonzero(points[:, axis] >= torus.upper[axis] - width)
        points = np.concatenate([points, points[low] + shift, points[high] - shift])
        index = np.concatenate([index, index[low], index[high]])
    return points, index


class NeighbourIndex:
    """Points arranged so that those within `radius` of any site are found in constant time each.

    A pair is close when ``dx*dx + dy*dy <= radius*radius`` on the coordinates as given. On a torus each pair is
    taken once, at its shortest distance.
    """

    def __init__(self, points: Array, radius: float, torus: Window | None = None) -> None:
        self.radius, self.torus = radius, torus
        dim = points.shape[1]
        self._search = radius * (1 + 1e-9) + 8 * np.finfo(float).eps * np.abs(points).max(initial=0)
        # Along an axis that the search all but spans, a point and its copy could both be found: leave it uncut.
        self._cut = np.ones(dim, bool) if torus is None else 3.5 * self._search < torus.sides
        placed, index = points, None
        if torus is not None:
            placed, index = periodic_images(points, torus, np.where(self._cut, self._search, -np.inf))

        columns = [np.ascontiguousarray(column) for column in placed.T]
        self._origin = np.array([column.min() if len(column) else 0.0 for column in columns])
        extent = np.array([column.max() if len(column) else 0.0 for column in columns]) - self._origin
        self._width = np.full(dim, self._search)
        self._width[0] /= _CELLS_PER_RADIUS
        self._width = np.where(self._cut, np.maximum(self._width, extent / _MAX_CELLS_PER_AXIS), np.inf)
        self._shape = (extent / self._width).astype(np.int64) + 1
        self._strides = np.cumprod([1, *self._shape[:-1]])

        keys = np.zeros(len(placed), np.int64)
        for axis, column in enumerate(columns):
            keys += self._strides[axis] * ((column - self._origin[axis]) / self._width[axis]).astype(np.int64)
        order = radix_order(keys)
        self._keys = keys[order]
        self._index = order if index is None else index[order]
        self._columns = [column[self._index] for column in points.T]
        cells = int(np.prod(self._shape))
        self._starts = None
        if cells <= 12 * len(keys) + 2**16:  # a table is quicker than a search, while it stays linear in the points
            self._starts = np.zeros(cells + 1, np.int64)
            np.cumsum(np.bincount(keys, minlength=cells), out=self._starts[1:])

    def pairs(self, sites: Array) -> Iterator[Pairs]:
        """The close pairs, in chunks whose blocks cover the sites in order."""
        self._check_size(sites)
        for block in blocks(len(sites), _SITES_AT_ONCE):
            starts, counts = self._runs(sites[block])
            per_site = counts.sum(axis=0)
            ends = np.cumsum(per_site)
            cuts = np.searchsorted(ends, np.arange(CHUNK, ends[-1], CHUNK))
            for low, high in itertools.pairwise(np.unique([0, *cuts, len(ends)]).tolist()):
                candidates = ranges(starts[:, low:high].T.ravel(), counts[:, low:high].T.ravel())
                part = slice(block.start + low, block.start + high)
                yield self._close(sites, part, per_site[low:high], candidates)

    def candidates(self, sites: Array) -> float:
        """About how many pairs a search from these sites would examine."""
        sample = sites[:: len(sites) // 2048 + 1]
        return float(self._runs(sample)[1].sum()) * len(sites) / len(sample) if len(sites) else 0.0

    def _check_size(self, sites: Array) -> None:
        if len(sites) * len(self._keys) > MAX_PAIRS and (pairs := self.candidates(sites)) > MAX_PAIRS:
            raise ValueError(
                f"A search within {self.radius:.6g} would examine about {pairs:.2g} pairs, beyond the limit of "
                f"{MAX_PAIRS:.0g}. Check that the radius is in the unit of the coordinates, or use a shorter one."
            )

    def _runs(self, sites: Array) -> tuple[Array, Array]:
        """Where the candidates of each site (a column) start in each adjacent row, and how many there are."""
        x = sites[:, 0] - self._origin[0]
        first = np.clip((x - self._search) / self._width[0], 0, self._shape[0]).astype(np.int64)
        last = np.clip((x + self._search) / self._width[0] + 1, 0, self._shape[0]).astype(np.int64)
        base, valid = np.zeros((1, len(sites)), np.int64), np.ones((1, len(sites)), bool)
        for axis in range(1, sites.shape[1]):
            row = np.floor(np.clip((sites[:, axis] - self._origin[axis]) / self._width[axis], -2, 2**21))
            rows = row.astype(np.int64) + np.array([-1, 0, 1] if self._cut[axis] else [0])[:, None, None]
            base = (base + rows * self._strides[axis]).reshape(-1, len(sites))
            valid = (valid & (rows >= 0) & (rows < self._shape[axis])).reshape(base.shape)
        base *= valid
        starts = self._position(base + first)
        return starts, (self._position(base + last) - starts) * valid

    def _position(self, keys: Array) -> Array:
        return np.searchsorted(self._keys, keys) if self._starts is None else self._starts[keys]

    def _close(self, sites: Array, block: slice, per_site: Array, candidates: Array) -> Pairs:
        squared = np.zeros(len(candidates))
        for axis, column in enumerate(self._columns):
            gap = np.repeat(sites[block, axis], per_site)
            gap -= column[candidates]
            if self.torus is not None:
                np.abs(gap, out=gap)
                np.minimum(gap, self.torus.sides[axis] - gap, out=gap)
            gap *= gap
            squared += gap
        close = np.flatnonzero(squared <= self.radius * self.radius)
        site = np.repeat(np.arange(block.start, block.stop), per_site)
        return Pairs(block, site[close], self._index[candidates[close]], squared[close])


def nearest_distances(points: Array, torus: Window | None = None) -> Array:
    """The distance from each point to its nearest neighbour (infinite for a lone point)."""
    from scipy.spatial import KDTree

    if torus is None:
        return KDTree(points).query(points, k=2)[0][:, 1]
    points = np.clip(points - torus.lower, 0, None) % torus.sides
    return KDTree(points, boxsize=torus.sides).query(points, k=2)[0][:, 1]
