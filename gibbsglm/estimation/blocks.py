"""Blocks of neighbouring patches, and how many of them a pattern can bear.

Errors from blocks miss the dependence between one block and the next. Large blocks miss little, but there are few of
them, so intervals are wide. To choose, see how the variance of the score grows from single patches to blocks of 16:
it stays the same if patches are independent, and grows the more the farther dependence reaches.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.patches import Split, summed

# The blocks that a window of 256 patches gets, by the most growth that allows them. studies/standard_errors.py has
# the levels of tests that result.
_LADDER = ((1.25, 256), (1.45, 64), (1.65, 36), (2.0, 16), (3.0, 9), (math.inf, 6))
_FEWEST = _LADDER[-1][1]
_REACHES = 5  # a block is at least this many times as wide as the model's reach, if that leaves _FEW_FOR_REACH
_FEW_FOR_REACH = 16
_WORK = 4e11  # each block costs the cube of the number of coefficients


class PatchScores:
    """The score of each patch, and the share of the curvature that it has: both (patches, k)."""

    def __init__(self, split: Split) -> None:
        self.split, each = split, np.arange(len(split.group))
        diagonals = split.curvature_diagonals(each)
        self.scores, self.curvature = split.scores(each), np.maximum(diagonals.sum(axis=0), 1e-300)
        self.shares = diagonals / self.curvature
        self.dim = split.centre.shape[1]
        self.side = float(split.area.max()) ** (1 / self.dim)

    @cached_property
    def members(self) -> list[Array]:
        """The patches of each group that has any."""
        order = np.argsort(self.split.group, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.split.group[order])) + 1)

    @cached_property
    def _index(self) -> Array:
        """(patches, dim): the column, row and layer of each patch in its grid."""
        index = np.empty(self.split.centre.shape, int)
        for own in self.members:
            for axis, values in enumerate(self.split.centre[own].T):
                index[own, axis] = np.searchsorted(np.unique(values), values)
        return index

    def width(self, patches: int) -> float:
        """The side, in patches, of a square block with so many."""
        return patches ** (1 / self.dim)

    def tiling(self, patches: int, shift: float = 0.0) -> Array:
        """Labels for square blocks of about so many patches, moved along the diagonal by a share of their side."""
        tile = ((self._index + 0.5) / self.width(patches) + shift).astype(int)
        return np.ravel_multi_index((self.split.group, *tile.T), (self.split.group.max() + 1, *(tile.max(axis=0) + 1)))

    def spread(self, labels: Array) -> tuple[Array, Array]:
        """For each direction, the variance of the whole score as these blocks show it, and its degrees of freedom."""
        scores, shares = summed(self.scores, labels), summed(self.shares, labels)
        lost = np.minimum(np.sum(shares**2, axis=0), 0.99)  # the fit makes the scores sum to 0, which shrinks them
        return np.sum(scores**2, axis=0) / (1 - lost), 1 / np.maximum(lost, 1e-9) - 1

    def shifted_spread(self, patches: int) -> tuple[Array, Array]:
        """`spread`, averaged over where the lines between blocks fall."""
        variances, dfs = zip(*(self.spread(self.tiling(patches, shift)) for shift in (0, 0.25, 0.5, 0.75)))
        return np.mean(variances, axis=0), np.mean(dfs, axis=0)

    @cached_property
    def carriers(self) -> Array:
        """For each direction, the effective number of patches behind its spread: few if some stand far out."""
        squares = self.scores**2 / self.curvature
        return np.sum(squares, axis=0) ** 2 / np.maximum(np.sum(squares**2, axis=0), 1e-300)


def chosen_blocks(patches: PatchScores, reach: float) -> Array:
    """A label for each patch, for as many blocks as the dependence between patches allows."""
    groups, growth = len(patches.members), _growth(patches)
    share = next(count for most, count in _LADDER if growth <= most) / _LADDER[0][1]
    if reach:
        share = min(
            share, max((patches.side / (_REACHES * reach)) ** patches.dim, _FEW_FOR_REACH / len(patches.scores))
        )
    affordable = max(_WORK / max(patches.scores.shape[1], 1) ** 3, 36)
    share = min(share, affordable / len(patches.scores))
    if growth > _LADDER[-2][0]:  # the top of the ladder says only that dependence reaches far
        share = _FEWEST / len(patches.scores)
    fewest = math.ceil(_FEWEST / groups)
    labels = partition(patches, [min(max(round(share * len(own)), fewest), len(own)) for own in patches.members])
    return partition(patches, [1] * groups) if groups >= _FEWEST and _groups_differ(patches, labels) else labels


def _growth(patches: PatchScores) -> float:
    """How many times the variance of the score grows from patches to blocks of 16 patches."""
    fine = patches.spread(np.arange(len(patches.scores)))[0] / patches.curvature
    coarse, df = patches.shifted_spread(16)
    coarse = coarse / patches.curvature
    if not fine.any():
        return 1.0
    # The chance of single points never grows, and would hide weak dependence that reaches far. So half of it is taken
    # off. Taking it all would leave a Poisson pattern with 0 / 0.
    chance = np.minimum(fine, 1) / 2
    together = np.sum(coarse - chance) / np.sum(fine - chance)
    # One type's dependence must not be lost among the others, if it is beyond what luck gives the largest of so many.
    luck = np.sqrt(2 * np.log(1 + len(fine))) * np.sqrt(1 / np.maximum(df, 1) + 1 / np.maximum(patches.carriers, 1))
    alone = coarse / np.maximum(fine, 0.5) * np.exp(-luck)
    return float(max(together, alone.max()))


def _groups_differ(patches: PatchScores, labels: Array) -> bool:
    """Whether whole groups show more variance than these blocks do, so that the blocks of a group go together."""
    from scipy.special import fdtrc

    (between, df), (within, df_within) = patches.spread(patches.split.group), patches.spread(labels)
    pvalues = fdtrc(np.maximum(df, 1), np.maximum(df_within, 1), between / np.maximum(within, 1e-6 * patches.curvature))
    return bool(pvalues.min(initial=1) * len(pvalues) < 0.3)


def partition(patches: PatchScores, counts: list[int]) -> Array:
    """A label for each patch, which cuts each group into its count of compact blocks of about equal area."""
    labels, blocks = np.empty(len(patches.scores), int), []
    for own, count in zip(patches.members, counts):
        blocks += _cut(patches, own, count, list(range(patches.dim)))
    for label, own in enumerate(blocks):
        labels[own] = label
    return labels


def _cut(patches: PatchScores, own: Array, count: int, axes: list[int]) -> list[Array]:
    """Cut some patches into slabs across the longest of these axes, and each slab likewise along the others."""
    if count == 1:
        return [own]
    if count == len(own):
        return list(own[:, None])
    centres = patches.split.centre[own]
    sides = np.ptp(centres[:, axes], axis=0) + patches.side
    longest = int(np.argmax(sides > 0.999 * sides.max()))
    slabs = int(np.clip(round(sides[longest] * (count / np.prod(sides)) ** (1 / len(axes))), 1, count))
    counts = np.diff(np.rint(np.linspace(0, count, slabs + 1))).astype(int)

    own = own[np.lexsort([*centres.T, centres[:, axes[longest]]])]
    area = patches.split.area[own]
    before = np.cumsum(counts)[:-1]
    ends = np.searchsorted(np.cumsum(area) - area / 2, area.sum() * before / count)
    # However uneven the areas are, each slab needs a patch for each of its blocks.
    ends = before + np.maximum.accumulate(np.clip(ends - before, 0, len(own) - count))
    others = axes[:longest] + axes[longest + 1 :]
    return [block for slab, each in zip(np.split(own, ends), counts) for block in _cut(patches, slab, each, others)]
