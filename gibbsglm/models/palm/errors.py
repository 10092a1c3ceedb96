"""Standard errors for the Palm likelihood, by a jackknife over blocks of inner points.

The likelihood is a sum over the inner points, whose terms share pairs and clusters, so its curvature alone would give
errors that are far too small. Blocks a few radii wide are nearly independent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, sum_by
from gibbsglm.estimation.blocks import PatchGrid, shifted
from gibbsglm.estimation.contrasts import Uncertainty
from gibbsglm.estimation.jackknife import jackknife
from gibbsglm.estimation.patches import LocalFit, point_patches, summed
from gibbsglm.models.palm.likelihood import PalmLikelihood, PalmMaximum, log_survival

_FEWEST_BLOCKS, _MOST_BLOCKS = 9, 36
_BLOCK_WIDTH = 3  # in radii
_SHIFTS = 2  # along each axis; every piece that they cut costs as much as the likelihood


class PalmErrors(NamedTuple):
    """The covariance of (x, log nu), where x is as in `PalmLikelihood`, and its degrees of freedom."""

    cov: Array
    df: float
    blocks: int


def palm_errors(likelihood: PalmLikelihood, found: PalmMaximum) -> PalmErrors | None:
    """None if the estimate rests on a single block."""
    split = PalmSplit(likelihood, found)
    count = np.clip(split.area.sum() / (_BLOCK_WIDTH * likelihood.around.radius) ** 2, _FEWEST_BLOCKS, _MOST_BLOCKS)
    rows = shifted(PatchGrid(split.group, split.centre, split.area), np.array([count]), _SHIFTS)
    partitions = np.array([np.unique(own, return_inverse=True)[1] for own in rows])
    whole = next(split.curvatures(split.group))
    if not partitions.max(axis=1).all() or np.linalg.matrix_rank(whole) < len(whole):
        return None
    errors = jackknife(LocalFit((), np.eye(len(whole)), lambda _: split, whole, whole), split, partitions, False)
    if errors.lone.size:
        return None
    uncertainty = Uncertainty(errors.cov, np.full(len(whole), math.inf), errors.parts, None, errors.detail)
    return PalmErrors(errors.cov, float(np.median(uncertainty.coefficients().df)), int(uncertainty.units))


class PalmSplit:
    """A `Split` over the inner points, in (x, log nu). The squares of the pairs' terms stand for the curvature."""

    def __init__(self, likelihood: PalmLikelihood, found: PalmMaximum) -> None:
        self._likelihood, self._found = likelihood, found
        self._patch, self.group, self.centre, self.area, self.count = point_patches(
            [likelihood.coords[likelihood.centres]]
        )
        self._sums, self._squares = _over_pairs(likelihood, found.x, self._patch)

    def scores(self, labels: Array) -> Array:
        scores, centres = summed(self._sums, labels), self._likelihood.centres
        for label, score in enumerate(scores):
            expected, slope = self._likelihood.integral(self._found.x, centres=centres[labels[self._patch] == label])
            score -= self._found.nu * np.append(slope, expected)
        return scores

    def curvatures(self, labels: Array) -> Iterator[Array]:
        return iter(summed(self._squares, labels))

    point_squares = curvatures

    def support(self, labels: Array) -> Array:
        return np.outer(summed(self.count, labels), np.ones(self._sums.shape[1]))


def _over_pairs(likelihood: PalmLikelihood, x: Array, block: Array) -> tuple[Array, Array]:
    """For each block, the sum over its pairs of the log Palm intensity's gradient in (x, log nu), and of its square."""
    count, size, mu, survival = block.max() + 1, len(x) + 1, math.exp(x[0]), likelihood.survival
    by_point = np.zeros((len(likelihood.coords), len(x) - 2))  # the gradient of each point's log survival
    if survival is not None:
        columns, offset = survival.trend.at(survival.setting, likelihood.coords)
        columns = columns @ likelihood.basis
        by_point = columns * log_survival(likelihood.link, offset + columns @ x[2:])[1][:, None]
    sums, squares = np.zeros((count, size)), np.zeros((count, size, size))
    for pairs in likelihood.close_pairs():
        kernel, slope = likelihood.cluster.density(np.sqrt(pairs.squared) / likelihood.around.radius, math.exp(x[1]))
        rows = np.column_stack([mu / (mu + kernel), slope / (mu + kernel), by_point[pairs.point], np.ones(len(pairs))])
        own = block[pairs.site]
        sums += sum_by(own, rows, count)
        for k, column in enumerate(rows.T):
            squares[:, k] += sum_by(own, rows * column[:, None], count)
    return sums, squares
