"""Counting the close pairs of each two types, at several radii in one search."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.neighbours import NeighbourIndex

_ROUNDING = 16 * np.finfo(float).eps  # of a distance, next to the largest coordinate


class PairCounter:
    """Counts for some `pairs` of types, shaped (pairs, 2). `ties` gathers the pairs that rounding put just beyond."""

    def __init__(self, radii: Sequence[float], type_count: int, pairs: Array) -> None:
        self.radii, self.type_count, self.pairs = np.array(radii), type_count, pairs
        self.ties = np.zeros(len(radii), int)

    def __call__(self, coords: Array, types: Array, patch: Array | None = None) -> Array:
        """Shaped (patches, radii, pairs). Half of each pair goes to the patch of each of its points."""
        patch = np.zeros(len(coords), int) if patch is None else patch
        slack, size = _ROUNDING * np.abs(coords).max(), self.type_count
        reach = self.radii[-1] + slack
        order = np.lexsort((coords[:, 0], *np.floor(coords[:, 1:] / reach).T, patch))  # neighbours lie near in memory
        coords, types, patch = coords[order], types[order], patch[order]

        # The even bands each end at a radius, and the odd ones hold what lies beyond that by no more than rounding.
        edges = np.sort(np.concatenate([self.radii, self.radii + slack]))[:-1] ** 2
        tally = np.zeros((patch[-1] + 1, size, len(edges) + 1, size), int)
        start = (patch * size + types) * tally[0, 0].size
        for close in NeighbourIndex(coords, reach).pairs(coords):
            band = np.zeros(len(close), np.min_scalar_type(tally[0, 0].size))
            for edge in edges:
                band += close.squared > edge
            band *= size
            low = patch[close.block.start] * tally[0].size
            found = np.bincount(start[close.site] + types[close.point] + band - low)
            tally.ravel()[low : low + len(found)] += found
        np.subtract.at(tally, (patch, types, 0 * types, types), 1)  # each point has found itself

        self.ties += tally[:, :, 1::2].sum(axis=(0, 1, 3)) // 2
        within, (first, second) = np.cumsum(tally, axis=2)[:, :, ::2].transpose(0, 2, 1, 3), self.pairs.T
        return (within[..., first, second] + within[..., second, first]) / np.where(first == second, 4, 2)
