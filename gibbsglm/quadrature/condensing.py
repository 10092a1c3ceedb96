"""Fewer rows for cells that pooling cannot merge, at the price of holding only near one estimate."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, Classifier, sum_by


@functools.lru_cache(1)
def _shuffled(count: int) -> Array:
    """Most slabs have the same number of cells."""
    return np.random.default_rng(0).permutation(count)


class Condenser(NamedTuple):
    """Finite coefficients near the estimate, and the length of the runs of cells that are condensed together."""

    theta: Array
    run: int

    def condense(
        self, keys: list[Array], sizes: Array | None, values: Array, columns: list[int], classifier: Classifier
    ) -> tuple[Array, Array, Array]:
        """Two rows for the cells of a run that share their keys: one of those cells, a size and values for each row.

        `values` holds these `columns` of the design, and then the offset. Under the intensity at `theta` the two rows
        have the total and the mean of their cells, so the score there is exact. They lie on either side of the mean
        by the deviation of one cell, which gives the information without bias.
        """
        theta, count = self.theta[columns], len(values)
        row, example = classifier([*keys, np.arange(count) // self.run])
        shuffled = _shuffled(count)
        example[row[shuffled]] = shuffled  # any cell of the run, since its ends deviate more than its middle
        columns_of, classes = values[:, :-1], len(example)
        mass = np.exp(values[:, -1] + columns_of @ theta) * (1 if sizes is None else sizes)
        total, size = np.bincount(row, mass, classes), np.bincount(row, sizes, classes)
        share = mass / np.where(total > 0, total, 1)[row]
        mean = sum_by(row, columns_of * share[:, None], classes)
        arm = (columns_of[example] - mean) * np.sqrt(share[example] * np.bincount(row))[:, None]
        ends = np.vstack([mean + arm, mean - arm])
        with np.errstate(divide="ignore"):
            offset = np.tile(np.log(total / size), 2) - ends @ theta
        return np.tile(example, 2), np.tile(size / 2, 2), np.column_stack([ends, offset])
