"""Errors that are at least as wide as the spread of the score between small blocks shows.

Real points clump more finely than any lattice, as the stems of one shrub do. A field misses that, and so its errors are
too small for a covariate or an interaction that changes over as short a distance. But what it misses is nearly
independent between blocks a few cells wide, and there are enough of those to measure it well.
"""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.dependence import PatchScores
from gibbsglm.estimation.patches import summed

_CELLS, _REACHES = 3.5, 2  # along the side of a block
_MOST_LOST = 0.3
_MOST_PATCHES = 16  # in a block
_LEAST = 0.1  # of a variance, next to the curvature: sums over few pairs can give less, or none


def widened(patches: PatchScores, cell: float, variance: Array, covariates: Array, interactions: Array) -> Array:
    """The `variance` of the score, raised where the blocks show more. `cell` is the width of the lattice's cells.

    The last two arguments have a row for each effect, in the directions of the score. Each interaction is judged by
    itself. The covariates are judged along their principal axes, so that it does not matter how they are written.
    """
    from scipy.linalg import orth

    sizes, ways = np.linalg.eigh(patches.root.T @ (variance + patches.fit.penalty) @ patches.root)
    roots = np.sqrt(np.maximum(sizes, _LEAST))
    # From here on the model gives the score a variance of 1 in every direction.
    area = np.median(patches.grid.area)
    partitions = patches.squares(
        round(np.clip((_CELLS * cell + _REACHES * patches.fit.reach) ** patches.grid.dim / area, 1, _MOST_PATCHES))
    )
    scores = (
        np.vstack([summed(patches.scores, labels) for labels in partitions]) @ ways / roots / len(partitions) ** 0.5
    )
    together, alone = (_unit(rows @ patches.root @ ways * roots) for rows in (covariates, interactions))
    axes, ratios = _principal(scores, orth(together.T) if len(together) else together.T, len(partitions))
    axes, ratios = np.vstack([axes, alone]), np.r_[ratios, np.sum((scores @ alone.T) ** 2, axis=0)]
    # The fit makes the scores add up to 0, which takes the more from their squares the fewer blocks carry them.
    squares = (scores @ axes.T) ** 2
    ratios /= 1 - np.minimum(len(partitions) * np.sum(squares**2, 0) / squares.sum(0).clip(1e-12) ** 2, _MOST_LOST)

    added, reached = np.zeros(len(axes)), np.ones(len(axes))
    for k in np.argsort(-ratios):  # what one effect gets, those that are correlated with it get in part
        added[k] = max(ratios[k] - reached[k], 0)
        reached += added[k] * (axes @ axes[k]) ** 2
    pulls = np.linalg.solve(patches.root.T, ways * roots @ axes.T)
    return variance + pulls * added @ pulls.T


def _unit(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    return rows[lengths > 0] / lengths[lengths > 0, None]


def _principal(scores: Array, basis: Array, partitions: int) -> tuple[Array, Array]:
    """The principal axes of the scores within a basis, and the variance along each.

    The longest of k axes of n independent scores has about (1 + root(k / n))² times their mean square by chance alone,
    and that is taken off.
    """
    variances, ways = np.linalg.eigh((scores @ basis).T @ (scores @ basis))
    squares = (scores @ basis @ ways) ** 2
    if variances.sum() <= 0:
        return ways.T @ basis.T, variances
    shares = partitions * squares.sum(axis=1) @ squares / variances.sum() / variances.clip(1e-12)
    luck = np.clip(variances / variances.mean(), 1, (1 + np.sqrt((len(variances) - 1) * shares)) ** 2)
    return ways.T @ basis.T, variances / luck
