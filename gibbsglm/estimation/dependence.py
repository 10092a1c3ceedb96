"""How far the dependence between patches reaches, and so how many blocks a pattern can bear.

Errors from blocks miss the dependence between one block and the next. Large blocks miss little, but there are few of
them, so intervals are wide. To choose, see how the variance of the score grows from single patches to blocks of 16:
it stays the same if patches are independent, and grows the more the farther dependence reaches.

The score is looked at along its own principal axes and along the level of each type, in units of the curvature. These
are the same however the model is written: whichever class is the reference, and wherever the origin is.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.blocks import PatchGrid, mirrored, partition, shifted
from gibbsglm.estimation.jackknife import MOST_KEPT
from gibbsglm.estimation.patches import LocalFit, Split, summed, whitening

# The blocks that 256 patches get at the first growths, and that a whole fit gets at the last, however many groups it
# has. studies/standard_errors.py has the levels of tests that result.
_GROWTHS, _BLOCKS, _LAST_BLOCKS = (1.15, 1.27, 1.37, 1.65, 2.15, 2.7, 5.0), (256, 56, 28, 13, 7), (5, 4)
_FEWEST, _MOST = 6, 512  # the fewest is for a single partition; shifted ones have more, with their pieces at the edges
_WORK = 4e11  # each block costs the cube of the number of coefficients
_MOST_SHIFTED = 600  # blocks in all the partitions together
_MANY_PATCHES, _MANY_SCORES = 5000, 3e6
_ROUNDING = 1e-4  # a variance, next to the model's, that only the tolerance of a fit leaves
_STEADIER = 1.3  # for each axis, the gain in degrees of freedom from a mean over two shifts


class Spread(NamedTuple):
    """For each axis, an estimate of the variance of the whole score, and its degrees of freedom."""

    variance: Array
    df: Array


class PatchScores:
    """The score of each patch of `grid`, in directions in which the curvature is 1.

    With very many groups the split's own patches are merged first, and `labels` says into which.
    """

    def __init__(self, fit: LocalFit, split: Split) -> None:
        self.fit, self.grid = fit, PatchGrid(split.group, split.centre, split.area)
        self.labels = np.arange(len(self.grid))
        if len(self.grid) > _MANY_PATCHES or len(self.grid) * len(fit.curvature) > _MANY_SCORES:
            self.grid, self.labels = self.grid.merged(16 ** (1 / self.grid.dim))
        self.count, scores = np.bincount(self.labels, split.count), split.scores(self.labels)
        # A penalty, for one, keeps them from summing to 0.
        scores -= np.outer(self.count / max(self.count.sum(), 1), scores.sum(axis=0))
        self.root = whitening(fit.curvature + fit.penalty)
        self.scores = scores @ self.root

    def squares(self, patches: int) -> Array:
        """Partitions into square blocks of about so many patches."""
        return self.grid.tilings(patches ** (1 / self.grid.dim), 2)

    @cached_property
    def of_patches(self) -> Axes:
        return Axes(self, self.scores)

    @cached_property
    def of_groups(self) -> Axes:
        return Axes(self, summed(self.scores, self.grid.group))


class Axes:
    """The principal axes of the scores of some `units`, which are patches or groups; then the level of each type."""

    def __init__(self, patches: PatchScores, units: Array) -> None:
        self._patches, self._units, ways = patches, units, principal_axes(units)
        self.principal = slice(ways.shape[1])
        if (totals := patches.fit.type_totals) is not None and len(patches.root) > 1:
            levels = (totals @ patches.root).T
            levels /= np.linalg.norm(levels, axis=0).clip(1e-9)
            ways = np.hstack([ways, levels[:, np.sum((units @ levels) ** 2, axis=0) > _ROUNDING]])
        self.ways, self.scores = ways, patches.scores @ ways
        self.fine = np.sum(self.scores**2, axis=0)
        self._shares = self.scores**2 / self.fine
        self.carriers = 1 / np.sum(self._shares**2, axis=0)  # the effective number of patches: few if some stand out

    def spread(self, labels: Array) -> Spread:
        """As the blocks with these labels show it; or on average, for several rows of labels."""
        from scipy.sparse import csc_array

        rows, sums = np.atleast_2d(labels), np.zeros((2, len(self.fine)))
        for row in rows:
            adding = csc_array((np.ones(len(row)), np.unique(row, return_inverse=True)[1], np.arange(len(row) + 1)))
            sums += [np.square(adding @ values).sum(axis=0) for values in (self.scores, self._shares)]
        variance, together = sums / len(rows)
        # The fit makes the scores sum to 0, which shrinks their squares by the chance that two patches share a block.
        alone = 1 / self.carriers
        lost = np.clip((together - alone) / np.maximum(1 - alone, 1e-9), 1 / len(self.scores), 0.9)
        steadier = _STEADIER**self._patches.grid.dim if len(rows) > 1 else 1
        return Spread(variance / (1 - lost), np.maximum((1 / lost - 1) * steadier, 1))

    @cached_property
    def expected(self) -> Array:
        """The model's variance along each axis.

        Blocks much smaller than the model's reach vary as their curvature, and much larger ones as the whole score.
        """
        fit, ways = self._patches.fit, self._patches.root @ self.ways
        variance = fit.curvature if fit.score_variance is None else fit.score_variance
        return np.maximum(*(np.sum(matrix @ ways * ways, axis=0) for matrix in (fit.curvature, variance))).clip(1e-9)

    @cached_property
    def luck(self) -> Array:
        """The factor by which each axis may stand above the others, just because it was chosen for its length.

        The longest of k axes of n independent scores has about (1 + root(k / n))² times their mean square.
        """
        (units, size), rank, luck = self._units.shape, self.principal.stop, np.ones(len(self.fine))
        if 4 * rank <= units:  # the other directions do not vary at all, as with an intercept for each group
            size = rank
        squares, lengths = (self._units @ self.ways[:, :rank]) ** 2, np.sum(self._units**2, axis=1)
        ratios = squares.sum(axis=0) / self.expected[:rank]
        share = lengths @ squares / lengths.sum() / squares.sum(axis=0)
        luck[:rank] = np.clip(ratios * size / ratios.sum(), 1, (1 + np.sqrt((size - 1) * share)) ** 2)
        return luck


def principal_axes(scores: Array) -> Array:
    """(k, axes): unit vectors, for those along which some whitened scores vary by more than a fit's rounding."""
    wide = scores.shape[1] > len(scores)
    squares, ways = np.linalg.eigh(scores @ scores.T if wide else scores.T @ scores)
    real = squares > _ROUNDING
    return scores.T @ (ways[:, real] / np.sqrt(squares[real])) if wide else ways[:, real]


def chosen_blocks(fit: LocalFit, split: Split) -> Array:
    """Partitions of the split's patches, into as many blocks as the dependence between them allows."""
    patches, directions = PatchScores(fit, split), len(fit.curvature)
    grid = patches.grid
    totals = [*np.maximum(np.array(_BLOCKS) / 256 * len(grid), _FEWEST), *_LAST_BLOCKS]
    total = math.exp(np.interp(_growth(patches), _GROWTHS, np.log(totals)))
    if fit.reach:
        total = min(total, _most_for_reach(grid, directions, fit.reach))
    total = min(total, max(_WORK / directions**3, 36), _MOST)

    sizes = np.bincount(grid.owner)
    counts = np.clip(total * sizes / len(grid), 1, sizes)
    partitions = spread_out(grid, counts, patches.count, directions)
    if len(sizes) >= _FEWEST and _groups_differ(patches, partitions):
        partitions = grid.group[None]
    return partitions[:, patches.labels]


def spread_out(grid: PatchGrid, counts: Array, points: Array, directions: int) -> Array:
    """As many partitions as can be afforded, with about these counts of blocks in each group."""
    shifts = int((_affordable(counts.sum(), directions) + 1e-6) ** (1 / grid.dim))
    if shifts > 1:
        return shifted(grid, counts, min(shifts, 4))
    whole = np.maximum(np.rint(counts + 1e-6), math.ceil(_FEWEST / len(counts))).astype(int)
    return partition(grid, np.minimum(whole, np.bincount(grid.owner)).tolist(), points)[None]


def counted_blocks(split: Split, count: int, directions: int) -> Array:
    """Partitions of each group into exactly `count` blocks, if it has as many patches."""
    grid, points = PatchGrid(split.group, split.centre, split.area), int(split.count.sum())
    sizes = np.bincount(grid.owner)
    if count * len(sizes) > points and count > 1:
        raise ValueError(
            f"blocks={count} makes {count * len(sizes):,} blocks for {points:,} points, so many blocks would hold no "
            "points. Use fewer, or leave blocks out to have them chosen."
        )
    if count > (most := sizes.max()):
        raise ValueError(f"blocks can be at most {most} for these windows; got {count}. Give smaller ones as polygons.")
    counts = np.minimum(count, sizes).tolist()
    affordable = _affordable(sum(counts), directions)
    if affordable >= 2 and len(found := mirrored(grid, counts, split.count)) <= affordable:
        return found
    return partition(grid, counts, split.count)[None]


def _affordable(blocks: float, directions: int) -> float:
    """How many partitions into so many blocks."""
    return min(_MOST_SHIFTED, MOST_KEPT / 2 / directions**2) / blocks


def _most_for_reach(grid: PatchGrid, directions: int, reach: float) -> float:
    """Pairs that interact across a side are counted as independent, so blocks should be five reaches wide.

    Three will do where that would leave few blocks for each coefficient, and a small window still gets 16.
    """
    wide, narrow = (len(grid) * (grid.side / (reaches * reach)) ** grid.dim for reaches in (5, 3))
    return max(wide, min(narrow, 5 * directions), 16)


def _growth(patches: PatchScores) -> float:
    """How many times the variance of the score grows from patches to blocks of 16 patches."""
    axes = patches.of_patches
    if not axes.principal.stop:
        return 1.0
    fine, (coarse, df) = axes.fine, axes.spread(patches.squares(16))
    # The chance of single points never grows, and would hide weak dependence that reaches far. So most of it is taken
    # off. Taking it all would leave a Poisson pattern with 0 / 0.
    before, after = fine[axes.principal].sum(), coarse[axes.principal].sum()
    chance = 0.7 * min(before, len(patches.root))
    together = (after - chance) / (before - chance)
    # One type's dependence must not be lost among the others, if it is beyond what luck gives the largest of so many.
    luck = np.sqrt(2 * np.log(1 + len(fine))) * np.sqrt(1 / df + 1 / axes.carriers)
    alone = coarse / np.maximum(fine, 0.5) * np.exp(-luck)
    return float(max(together, alone.max()))


def _groups_differ(patches: PatchScores, partitions: Array) -> bool:
    """Whether whole groups show more variance than these blocks do, so that the blocks of a group go together."""
    from scipy.special import fdtrc

    axes = patches.of_groups
    (between, df), (within, df_within) = axes.spread(patches.grid.group), axes.spread(partitions)
    pvalues = fdtrc(df, df_within, between / axes.luck / np.maximum(within, 1e-6))
    return bool(len(pvalues) and pvalues.min() * len(pvalues) < 0.3)
