"""The errors of one subject's proximities, from how far they move when each block of its tissue is left out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.dependence import chosen_blocks
from gibbsglm.estimation.patches import LocalFit, PointPatches, Split, point_patches, summed
from gibbsglm.models.cohort.close_counts import PairCounter
from gibbsglm.models.cohort.counts import BlockErrors
from gibbsglm.models.cohort.shuffling import Shuffle

_AXES = 12  # of the patches' moves, by which the size of the blocks is chosen
_STEADIER = 1.3  # the gain in degrees of freedom from a mean over shifted blocks


def counted_in_blocks(
    counter: PairCounter, shuffle: Shuffle, coords: Sequence[Array], types: Sequence[Array]
) -> tuple[Array, BlockErrors]:
    """The pairs seen in each image, shaped (images, radii, pairs), and the errors of their sum's proximities."""
    patches = point_patches(coords)
    each = np.split(patches.patch, np.cumsum([len(own) for own in coords])[:-1])
    seen = np.concatenate([counter(xy, own, patch - patch.min()) for xy, own, patch in zip(coords, types, each)])
    counts = np.zeros((len(seen), counter.type_count))
    np.add.at(counts, (patches.patch, np.concatenate(types)), 1)
    found = [_Tissue(shuffle, patches, seen[:, k], counts).errors(radius) for k, radius in enumerate(counter.radii)]
    return summed(seen, patches.group), BlockErrors(*map(np.concatenate, zip(*found)))


class _Moves(NamedTuple):
    """As much of a `Split` as the choice of blocks needs."""

    group: Array
    centre: Array
    area: Array
    count: Array  # type: ignore[assignment]
    moves: Array

    def scores(self, labels: Array) -> Array:
        return summed(self.moves, labels)


class _Tissue:
    """For one radius: the pairs `seen` in each patch, and the `counts` of its types."""

    def __init__(self, shuffle: Shuffle, patches: PointPatches, seen: Array, counts: Array) -> None:
        self._shuffle, self._patches, self._seen, self._counts = shuffle, patches, seen, counts
        self._image_seen, self._image_counts = summed(seen, patches.group), summed(counts, patches.group)
        self._image_expected = self._expected(self._image_seen, self._image_counts)
        self._totals = self._image_seen.sum(axis=0) + 0.5, self._image_expected.sum(axis=0) + 0.5

    def errors(self, radius: float) -> BlockErrors:
        """Never less than those of counting alone, since a few blocks may agree by luck."""
        partitions, shares = self._partitions(radius), self._counts / self._counts.sum(axis=0)
        variance = np.mean([np.sum(self._moves(labels) ** 2, axis=0) for labels in partitions], axis=0)
        # A type has in effect one over this many blocks: the chance that two of its points share one.
        sharing = np.mean([np.sum(summed(shares, labels) ** 2, axis=0) for labels in partitions], axis=0)
        df = (1 / sharing[self._shuffle.pairs].max(axis=1) - 1) * (_STEADIER if len(partitions) > 1 else 1)
        return BlockErrors(np.sqrt(np.maximum(variance, self._least_variance)), np.maximum(df, 1))

    @property
    def _least_variance(self) -> Array:
        """That of a count whose mean lies between those seen and expected."""
        dispersion = np.sum(self._shuffle.noise(self._image_counts)[0] * self._image_expected, axis=0) + 0.5
        return dispersion / self._totals[1] / np.sqrt(self._totals[0] * self._totals[1])

    def _partitions(self, radius: float) -> Array:
        moves = self._moves(np.arange(len(self._seen)))
        moves -= moves.mean(axis=0)
        axes, sizes, _ = np.linalg.svd(moves / np.sqrt(np.sum(moves**2, axis=0) + self._least_variance), False)
        axes = (axes * sizes)[:, :_AXES]
        split, unit = cast(Split, _Moves(*self._patches[1:], axes)), np.eye(axes.shape[1])
        return chosen_blocks(LocalFit((), unit, lambda _: split, unit, unit, reach=radius), split)

    def _moves(self, labels: Array) -> Array:
        """Of each log ratio, when the patches of each label are left out."""
        seen, counts = summed(self._seen, labels), summed(self._counts, labels)
        image = self._patches.group[np.unique(labels, return_index=True)[1]]
        rest = self._expected(self._image_seen[image] - seen, self._image_counts[image] - counts)
        return np.log1p(-seen / self._totals[0]) - np.log1p((rest - self._image_expected[image]) / self._totals[1])

    def _expected(self, seen: Array, counts: Array) -> Array:
        return self._shuffle.expected(seen[:, None], counts)[:, 0]
