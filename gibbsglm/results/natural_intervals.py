"""Intervals for the natural parameters, which are known only as a function of all the coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.contrasts import Uncertainty

_STEP = 1e-4  # in standard errors


def natural_intervals(
    natural: Callable[[Array], Mapping[str, float]],
    theta: Array,
    uncertainty: Uncertainty,
    lone: Array | bool,
    alpha: float,
) -> Array:
    """(parameters, 2). A coefficient at a bound counts as known; a `lone` one leaves its parameters no interval."""
    errors = uncertainty.coefficients()
    margin = np.nan_to_num(errors.margin(alpha))
    steps = _STEP * np.where(lone, 1, np.nan_to_num(errors.se))

    def at(move: Array) -> Array:
        return np.array(list(natural(theta + move).values()), float)

    def log_change(move: Array) -> Array:
        return np.nan_to_num(np.log(at(move) / at(-move)), nan=0)

    with np.errstate(all="ignore"):
        causes = _possible_causes(log_change, steps)
        single, several = causes.sum(axis=1) == 1, causes.sum(axis=1) > 1
        limits = np.full((len(causes), 2), np.nan)

        # These each feel one coefficient, so all can be moved to their ends at once.
        ends = np.column_stack([at(-margin), at(margin)])
        single &= ~(causes & lone).any(axis=1)
        limits[single] = np.where(np.isnan(ends), 0, ends)[single]  # an end outside the domain of a root is 0

        slopes = np.zeros((int(several.sum()), len(theta)))
        for k in np.flatnonzero(causes[several].any(axis=0)):
            slopes[:, k] = log_change(np.where(np.arange(len(theta)) == k, steps, 0))[several] / (2 * steps[k])
        spread = uncertainty.contrasts(slopes).margin(alpha)
        limits[several] = at(0 * steps)[several, None] * np.exp(np.outer(spread, [-1, 1]))
    return np.sort(limits, axis=1)


def _possible_causes(change: Callable[[Array], Array], steps: Array) -> Array:
    """(parameters, coefficients): which coefficients each parameter may depend on. A single cause is found exactly.

    Moving one at a time is too slow with thousands. So half are moved at once, by each binary digit of their positions
    in turn, and a parameter that stays still is cleared of them all.
    """
    position = np.arange(len(steps))
    uneven = steps * (1 + np.sqrt(position + 2) % 1 + position / (len(steps) + np.pi))  # so that no two cancel
    causes = np.outer(change(uneven) != 0, steps > 0)
    for digit in range(max(len(steps) - 1, 0).bit_length()):
        for moved in (position >> digit & 1 == 0, position >> digit & 1 == 1):
            causes[np.ix_(change(np.where(moved, uneven, 0)) == 0, moved)] = False
    return causes
