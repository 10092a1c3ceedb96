"""Blocks of neighbouring patches, laid out so that mirroring a window, or swapping its axes, changes nothing.

A *partition* is a label for each patch. No single one is better than its shifted or mirrored copies, and errors from a
few blocks differ widely between them. So the functions here give several partitions, a row each, to be averaged over.
"""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array


class PatchGrid:
    """Where some patches lie, as in `Split`."""

    def __init__(self, group: Array, centre: Array, area: Array) -> None:
        self.group, self.centre, self.area, self.dim = group, centre, area, centre.shape[1]
        self.owner = np.unique(group, return_inverse=True)[1]  # the group, numbered without gaps

    def __len__(self) -> int:
        return len(self.group)

    @cached_property
    def side(self) -> float:
        """That of a patch which no boundary cuts."""
        return float(np.quantile(self.area, 0.75)) ** (1 / self.dim)

    @cached_property
    def members(self) -> list[Array]:
        """The patches of each group that has any."""
        order = np.argsort(self.group, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.group[order])) + 1)

    @cached_property
    def _index(self) -> Array:
        """(dim, patches): the column, row and layer of each patch in its group's grid."""
        index = np.zeros(self.centre.shape[::-1], int)
        for own, values in zip(index, self.centre.T):
            order = np.lexsort((values, self.group))
            group, values = self.group[order], values[order]
            own[order[1:]] = np.cumsum(values[1:] != values[:-1])
            own[order] -= own[order[np.searchsorted(group, group)]]  # each group counts from its own first patch
        return index

    @cached_property
    def extent(self) -> Array:
        """(dim, groups): the columns, rows and layers of each group's grid."""
        extent = np.zeros((self.dim, self.owner.max() + 1), int)
        for own, index in zip(extent, self._index):
            np.maximum.at(own, self.owner, index + 1)
        return extent

    @cached_property
    def place(self) -> Array:
        """(dim, patches): how many patches each lies from the middle of its grid. A mirror changes only the sign."""
        return self._index - (self.extent[:, self.owner] - 1) / 2

    def tilings(self, width: Array | float, shifts: int) -> Array:
        """The partitions by a lattice, at `shifts` positions along each axis. `width` is in patches."""
        return self._numbered(self._tiles(width, shifts))

    def merged(self, width: float) -> tuple[PatchGrid, Array]:
        """A grid whose patches are each about `width` of these across, and which of them each of these is in."""
        tiles = self._tiles(width, 1)
        _, first, labels = np.unique(self._numbered(tiles)[0], return_index=True, return_inverse=True)
        return PatchGrid(self.group[first], tiles[0].T[first], np.bincount(labels, self.area)), labels

    def _tiles(self, width: Array | float, shifts: int) -> Array:
        """(partitions, dim, patches). The positions are symmetric, and no line runs through a patch's centre."""
        steps = np.array(list(itertools.product(range(shifts), repeat=self.dim)))[..., None]
        offsets = (steps + self.extent[:, self.owner] % 2 / 2) / shifts
        return np.floor(self.place * (1 - 1e-6) / width + offsets).astype(int) * np.isfinite(width)

    def _numbered(self, tiles: Array) -> Array:
        labels, tiles = self.owner, tiles - tiles.min()
        for axis in range(self.dim):
            labels = labels * (tiles.max() + 1) + tiles[:, axis]
        return labels


def shifted(grid: PatchGrid, counts: Array, shifts: int) -> Array:
    """Partitions by a shifted lattice, which on average cuts each group into its count of blocks, whole or not."""
    extent = grid.extent.astype(float)
    in_box = counts * extent.prod(axis=0) / np.bincount(grid.owner)
    across = np.ones_like(extent)
    free = np.ones(extent.shape, bool)
    for _ in range(grid.dim):  # an axis that is shorter than a block is not cut, so the others are cut less
        width = (extent.prod(axis=0, where=free) / in_box) ** (1 / np.maximum(free.sum(axis=0), 1))
        across = np.where(free, extent / width, 1)
        free &= across > 1
    with np.errstate(divide="ignore"):
        return grid.tilings((extent / np.maximum(across - 1 / np.maximum(across, 1), 0))[:, grid.owner], shifts)


def mirrored(grid: PatchGrid, counts: list[int], points: Array) -> Array:
    """The distinct partitions that `partition` makes of the grid's mirror images."""
    upright, found = _upright(grid, points), {}
    for axes in itertools.permutations(range(grid.dim)):
        for signs in itertools.product((1, -1), repeat=grid.dim):
            labels = _partition(grid, upright[:, axes] * signs, counts, points)
            first = np.unique(labels, return_index=True)[1]
            found[first[labels].tobytes()] = labels
    return np.array(list(found.values()))


def partition(grid: PatchGrid, counts: list[int], points: Array) -> Array:
    """One partition, which cuts each group into its count of compact blocks of about equal area.

    The `points` in each patch decide from which corner the cutting starts, so the blocks follow a mirrored pattern.
    """
    return _partition(grid, _upright(grid, points), counts, points)


def _upright(grid: PatchGrid, points: Array) -> Array:
    """(patches, dim): the places, with each group turned so that its points lean to the upper end of the first axis."""
    place = grid.place.T
    lean = np.array([np.bincount(grid.owner, points * own) for own in np.arcsinh(grid.place)]).T
    axes = np.argsort(-np.abs(lean), axis=1, kind="stable")
    return np.take_along_axis(place * np.where(lean < 0, -1, 1)[grid.owner], axes[grid.owner], axis=1)


def _partition(grid: PatchGrid, place: Array, counts: list[int], points: Array) -> Array:
    """The groups are numbered by their points, and not by their order."""
    labels, blocks = np.empty(len(grid), int), []
    spread = np.bincount(grid.owner, points * np.sum(place**2, axis=1))
    for group in np.lexsort((spread, np.bincount(grid.owner, points))):
        blocks += _cut(place, grid.area, grid.members[group], counts[group], list(range(grid.dim)))
    for label, own in enumerate(blocks):
        labels[own] = label
    return labels


def _cut(place: Array, areas: Array, own: Array, count: int, axes: list[int]) -> list[Array]:
    """Cut some patches into slabs across the longest of these axes, and each slab likewise along the others."""
    if count == 1:
        return [own]
    centres = place[own]
    sides = np.ptp(centres[:, axes], axis=0) + 1
    longest = int(np.argmax(sides))
    own = own[np.lexsort([*centres.T, centres[:, axes[longest]]])]
    if count == len(own):
        return list(own[:, None])
    slabs = int(np.clip(round(sides[longest] * (count / np.prod(sides)) ** (1 / len(axes))), 1, count))
    counts = np.diff(np.rint(np.linspace(0, count, slabs + 1))).astype(int)

    area, before = areas[own], np.cumsum(counts)[:-1]
    runs = np.arange(len(own) + 1)
    if sides[longest] >= 3 * slabs:  # wide slabs get straight sides, at a small cost in the equality of their areas
        runs = np.flatnonzero(np.diff(place[own, axes[longest]], prepend=-np.inf, append=np.inf))
    reached = np.append(0, np.cumsum(area))[runs] / area.sum()
    ends = runs[np.searchsorted((reached[1:] + reached[:-1]) / 2, before / count + 1e-7)]
    # However uneven the areas are, each slab needs a patch for each of its blocks.
    ends = before + np.maximum.accumulate(np.clip(ends - before, 0, len(own) - count))
    others = axes[:longest] + axes[longest + 1 :]
    slices = zip(np.split(own, ends), counts)
    return [block for slab, each in slices for block in _cut(place, areas, slab, each, others)]
