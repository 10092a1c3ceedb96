"""Blocks of neighbouring patches, and how many of them a pattern can bear.

Errors from blocks miss the dependence between one block and the next. Large blocks miss little, but there are few of
them, so intervals are wide. To choose, see how the variance of the score grows from single patches to blocks of 16:
it stays the same if patches are independent, and grows the more the farther dependence reaches.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.patches import Split

# The blocks that a window of 256 patches gets, by the most growth that allows them. studies/standard_errors.py has
# the levels of tests that result.
_LADDER = ((1.22, 256), (1.32, 64), (1.42, 36), (2.0, 16), (3.0, 9))
_FEWEST, _MOST = 6, 512
_WORK = 4e11  # each block costs the cube of the number of coefficients
_MANY_PATCHES, _MANY_SCORES = 5000, 3e6
_SHIFTS = np.array([[0, 0, 0], [1, 3, 2], [2, 2, 1], [3, 1, 3]]) / 4  # in sides of a block
_STEADIER = 1.3  # for each axis, the gain in degrees of freedom from a mean over the shifts


class PatchGrid:
    """Where some patches lie, as in `Split`."""

    def __init__(self, group: Array, centre: Array, area: Array) -> None:
        self.group, self.centre, self.area, self.dim = group, centre, area, centre.shape[1]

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

    def tilings(self, patches: int) -> Array:
        """(4, patches): labels for square blocks of about so many patches, with their lines in four places."""
        tiles = ((self._index + 0.5) / patches ** (1 / self.dim) + _SHIFTS[:, : self.dim, None]).astype(int)
        labels, across = self.group, tiles.max() + 1
        for axis in range(self.dim):
            labels = labels * across + tiles[:, axis]
        return labels

    def merged(self, patches: int) -> tuple[PatchGrid, Array]:
        """A grid whose patches are each about so many of these, and which of them each of these is in."""
        _, first, labels = np.unique(self.tilings(patches)[0], return_index=True, return_inverse=True)
        return PatchGrid(self.group[first], self.centre[first], np.bincount(labels, self.area)), labels


class Spread(NamedTuple):
    """For each direction, an estimate of the variance of the whole score, and its degrees of freedom."""

    variance: Array
    df: Array


class PatchScores:
    """The score of each patch of `grid`, and its share of the curvature: both (patches, k).

    With very many groups the split's own patches are merged first, and `labels` says into which.
    """

    def __init__(self, split: Split, directions: int) -> None:
        self.grid = PatchGrid(split.group, split.centre, split.area)
        self.labels = np.arange(len(self.grid))
        if len(self.grid) > _MANY_PATCHES or len(self.grid) * directions > _MANY_SCORES:
            self.grid, self.labels = self.grid.merged(16)
        diagonals = split.curvature_diagonals(self.labels)
        self.curvature = np.maximum(diagonals.sum(axis=0), 1e-300)
        self.shares, scores = diagonals / self.curvature, split.scores(self.labels)
        self.scores = scores - self.shares * scores.sum(axis=0)  # a penalty, for one, keeps them from summing to 0

    def spread(self, labels: Array) -> Spread:
        """As the blocks with these labels show it; or on average, for several rows of labels."""
        rows = np.atleast_2d(labels)
        apart = rows + np.arange(len(rows))[:, None] * (rows.max() + 1)
        order = np.argsort(apart, axis=None, kind="stable")
        patch, starts = order % len(self.grid), np.flatnonzero(np.diff(apart.ravel()[order], prepend=-1))
        scores, shares = (np.add.reduceat(values[patch], starts) for values in (self.scores, self.shares))
        # The fit makes the scores sum to 0, which shrinks their squares by this share.
        lost = np.minimum(np.einsum("bk,bk->k", shares, shares) / len(rows), 0.99) + 1e-9
        variance = np.einsum("bk,bk->k", scores, scores) / len(rows) / (1 - lost)
        return Spread(variance, (1 / lost - 1) * (_STEADIER**self.grid.dim if len(rows) > 1 else 1))

    @cached_property
    def carriers(self) -> Array:
        """For each direction, the effective number of patches behind its spread: few if some stand far out."""
        squares = self.scores**2 / self.curvature
        return np.sum(squares, axis=0) ** 2 / np.maximum(np.sum(squares**2, axis=0), 1e-300)


def chosen_blocks(split: Split, directions: int, reach: float) -> Array:
    """A label for each patch, for as many blocks as the dependence between patches allows."""
    patches = PatchScores(split, directions)
    grid, growth = patches.grid, _growth(patches)
    # The top of the ladder says only that dependence reaches far, so it gets the fewest blocks in all.
    total = next((count / 256 * len(grid) for most, count in _LADDER if growth <= most), _FEWEST)
    if reach:
        total = min(total, _most_for_reach(grid, directions, reach))
    total = min(total, max(_WORK / directions**3, 36), _MOST)

    groups = len(grid.members)
    counts = [max(round(total * len(own) / len(grid)), math.ceil(_FEWEST / groups)) for own in grid.members]
    labels = partition(grid, [min(count, len(own)) for count, own in zip(counts, grid.members)])
    return (grid.group if groups >= _FEWEST and _groups_differ(patches, labels) else labels)[patches.labels]


def _most_for_reach(grid: PatchGrid, directions: int, reach: float) -> float:
    """Pairs that interact across a side are counted as independent, so blocks should be five reaches wide.

    Three will do where that would leave few blocks for each coefficient, and a small window still gets 16.
    """
    wide, narrow = (len(grid) * (grid.side / (reaches * reach)) ** grid.dim for reaches in (5, 3))
    return max(wide, min(narrow, 5 * directions), 16)


def _growth(patches: PatchScores) -> float:
    """How many times the variance of the score grows from patches to blocks of 16 patches."""
    fine = patches.spread(np.arange(len(patches.scores))).variance / patches.curvature
    coarse, df = patches.spread(patches.grid.tilings(16))
    coarse = coarse / patches.curvature
    if not fine.any():
        return 1.0
    # The chance of single points never grows, and would hide weak dependence that reaches far. So most of it is taken
    # off. Taking it all would leave a Poisson pattern with 0 / 0.
    chance = 0.7 * np.minimum(fine, 1)
    together = np.sum(coarse - chance) / np.sum(fine - chance)
    # One type's dependence must not be lost among the others, if it is beyond what luck gives the largest of so many.
    luck = np.sqrt(2 * np.log(1 + len(fine))) * np.sqrt(1 / np.maximum(df, 1) + 1 / np.maximum(patches.carriers, 1))
    alone = coarse / np.maximum(fine, 0.5) * np.exp(-luck)
    return float(max(together, alone.max()))


def _groups_differ(patches: PatchScores, labels: Array) -> bool:
    """Whether whole groups show more variance than these blocks do, so that the blocks of a group go together."""
    from scipy.special import fdtrc

    (between, df), (within, df_within) = patches.spread(patches.grid.group), patches.spread(labels)
    pvalues = fdtrc(np.maximum(df, 1), np.maximum(df_within, 1), between / np.maximum(within, 1e-6 * patches.curvature))
    return bool(pvalues.min(initial=1) * len(pvalues) < 0.3)


def partition(patches: PatchGrid, counts: list[int]) -> Array:
    """A label for each patch, which cuts each group into its count of compact blocks of about equal area."""
    labels, blocks = np.empty(len(patches), int), []
    for own, count in zip(patches.members, counts):
        blocks += _cut(patches, own, count, list(range(patches.dim)))
    for label, own in enumerate(blocks):
        labels[own] = label
    return labels


def _cut(patches: PatchGrid, own: Array, count: int, axes: list[int]) -> list[Array]:
    """Cut some patches into slabs across the longest of these axes, and each slab likewise along the others."""
    if count == 1:
        return [own]
    if count == len(own):
        return list(own[:, None])
    centres = patches.centre[own]
    sides = np.ptp(centres[:, axes], axis=0) + patches.side
    longest = int(np.argmax(sides > 0.999 * sides.max()))
    slabs = int(np.clip(round(sides[longest] * (count / np.prod(sides)) ** (1 / len(axes))), 1, count))
    counts = np.diff(np.rint(np.linspace(0, count, slabs + 1))).astype(int)

    own = own[np.lexsort([*centres.T, centres[:, axes[longest]]])]
    area = patches.area[own]
    before = np.cumsum(counts)[:-1]
    ends = np.searchsorted(np.cumsum(area) - area / 2, area.sum() * before / count)
    # However uneven the areas are, each slab needs a patch for each of its blocks.
    ends = before + np.maximum.accumulate(np.clip(ends - before, 0, len(own) - count))
    others = axes[:longest] + axes[longest + 1 :]
    return [block for slab, each in zip(np.split(own, ends), counts) for block in _cut(patches, slab, each, others)]
