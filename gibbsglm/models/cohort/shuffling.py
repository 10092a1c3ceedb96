"""The close pairs that are expected when the labels of some types are shuffled over their points."""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array


class Shuffle:
    """`among` tells which types are shuffled.

    Attributes
    ----------
    pairs : ndarray, shaped (pairs, 2)
        Each two types of which at least one is shuffled, a type with itself included.
    """

    def __init__(self, among: Array) -> None:
        self.among, pairs = among, np.column_stack(np.triu_indices(len(among)))
        self.pairs = pairs[among[pairs].any(axis=1)]
        # Shuffling moves close pairs only within a pool: those of two shuffled types, or of one with a certain other.
        self._pool = np.unique(np.where(among[self.pairs], -1, self.pairs).max(axis=1), return_inverse=True)[1]
        self._is_like = self.pairs[:, 0] == self.pairs[:, 1]

    def expected(self, seen: Array, counts: Array) -> Array:
        """From the pairs `seen`, shaped (images, radii, pairs), and the `counts` of the types, (images, types)."""
        pooled = seen @ np.eye(self._pool.max() + 1)[self._pool]
        own, total = counts[:, self.pairs].astype(float), counts[:, self.among].sum(axis=1, keepdims=True) * 1.0
        both = np.where(self._is_like, own[..., 0] * (own[..., 0] - 1), 2 * own.prod(axis=2))
        one = np.sum(own * self.among[self.pairs], axis=2) / np.maximum(total, 1)
        chance = np.where(self.among[self.pairs].all(axis=1), both / np.maximum(total * (total - 1), 1), one)
        return pooled[..., self._pool] * chance[:, None]

    def noise(self, counts: Array) -> tuple[Array, Array]:
        """A count of pairs with the mean m is taken to have the variance ``dispersion m + extra m^2``.

        The first part is what shuffling gives if all points have as many neighbours. The second is that of a mean over
        the points of each type, if their numbers of neighbours vary by about as much as their mean.
        """
        total = np.maximum(counts[:, self.among].sum(axis=1), 1)[:, None, None]
        shares = counts[:, self.pairs] / total * self.among[self.pairs]
        dispersion = (1 - shares).prod(axis=2) + ~self._is_like * shares.prod(axis=2)
        return dispersion, np.sum(1 / np.maximum(counts[:, self.pairs], 1), axis=2) * (1 + self._is_like)
