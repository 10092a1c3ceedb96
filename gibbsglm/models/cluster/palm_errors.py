"""Standard errors for the Palm likelihood, by a jackknife over blocks of inner points.

The likelihood is a sum over the inner points, whose terms share pairs and clusters, so its curvature alone would give
errors that are far too small. Blocks a few radii wide are nearly independent. Leaving one out moves the estimate by
(H - H_g)⁻¹ U_g, from that block's score U_g and information H_g, and the squares of these moves sum to the covariance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, sum_by
from gibbsglm.models.cluster.palm_likelihood import PalmLikelihood, PalmMaximum, log_survival

_FEWEST_BLOCKS, _MOST_BLOCKS = 9, 36
_BLOCK_WIDTH = 3  # in radii


class PalmErrors(NamedTuple):
    """The covariance of (x, log nu), where x is as in `PalmLikelihood`, and its degrees of freedom."""

    cov: Array
    df: float
    blocks: int


def palm_errors(likelihood: PalmLikelihood, found: PalmMaximum) -> PalmErrors | None:
    """None if the estimate rests on a single block."""
    scores, information = block_scores(likelihood, found)
    whole = information.sum(axis=0)
    try:
        np.linalg.cholesky(whole - information)
    except np.linalg.LinAlgError:
        return None
    moves = np.linalg.solve(whole - information, scores[..., None])[..., 0]
    shares = information[:, -1, -1] / whole[-1, -1]  # of the pairs; the less even, the fewer blocks in effect
    return PalmErrors(moves.T @ moves, max(1 / np.sum(shares**2) - 1, 1), len(scores))


def block_scores(likelihood: PalmLikelihood, found: PalmMaximum) -> tuple[Array, Array]:
    """The score of each block in (x, log nu), and its information."""
    block = _blocks(likelihood.coords[likelihood.centres], likelihood.around.radius)
    scores, information = _over_pairs(likelihood, found.x, block)
    for position, score in enumerate(scores):
        expected, slope = likelihood.integral(found.x, centres=likelihood.centres[block == position])
        score -= found.nu * np.append(slope, expected)
    return scores, information


def _blocks(centres: Array, radius: float) -> Array:
    """The block of each inner point, from 0 without gaps: a grid of nearly square ones over them all."""
    lower, sides = centres.min(axis=0), np.maximum(np.ptp(centres, axis=0), 1e-9 * radius)
    wanted = np.clip(sides.prod() / (_BLOCK_WIDTH * radius) ** 2, _FEWEST_BLOCKS, _MOST_BLOCKS)
    rows = int(np.clip(round(math.sqrt(wanted * sides[1] / sides[0])), 1, wanted))
    shape = np.array([math.ceil(wanted / rows - 1e-6), rows])
    column, row = np.minimum((centres - lower) / sides * shape, shape - 1).astype(int).T
    return np.unique(row * shape[0] + column, return_inverse=True)[1]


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
