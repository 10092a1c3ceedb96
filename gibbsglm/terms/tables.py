"""Functions as tables that compiled code can interpolate."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from gibbsglm.common.arrays import Array

FORBIDDEN = -1e300  # finite, so that interpolation never makes a NaN of it
_NEGLIGIBLE = -60.0
_TOLERANCE = 2e-6
_MAX_KNOTS = 200_000


def tabulate(function: Callable[[Array], Array], knots: Array, jumps: Iterable[float]) -> tuple[Array, Array]:
    """Knots, and rows of log factors at them, between which straight lines follow `function`.

    A step becomes two adjacent floats, and so is exact. Those in `jumps` are placed at once; others are found by
    the same halving that refines the curves.
    """

    def values_at(where: Array) -> Array:
        return np.nan_to_num(np.maximum(function(where), FORBIDDEN), nan=FORBIDDEN)

    steps = np.array([jump for jump in jumps if knots[0] <= jump < knots[-1]])
    knots = np.unique([*knots, *steps, *np.nextafter(steps, np.inf)])
    values = values_at(knots)
    unsure = np.arange(len(knots) - 1)
    while len(unsure):
        if len(knots) > _MAX_KNOTS:
            raise ValueError("The potential is too rough to tabulate for simulation. Use a smoother function.")
        middle = (knots[unsure] + knots[unsure + 1]) / 2
        left, truth, right = values[unsure], values_at(middle), values[unsure + 1]
        allowed = _TOLERANCE * (1 + np.minimum(np.abs(truth), -_NEGLIGIBLE)) ** 2
        wrong = (np.abs(truth - left / 2 - right / 2) > allowed) & (np.max([left, truth, right], axis=0) > _NEGLIGIBLE)
        split = wrong.any(axis=1) & (knots[unsure] < middle) & (middle < knots[unsure + 1])
        split &= middle > 1e-30 * knots[-1]
        at = unsure[split] + 1
        knots, values = np.insert(knots, at, middle[split]), np.insert(values, at, truth[split], axis=0)
        placed = at + np.arange(len(at))
        unsure = np.column_stack([placed - 1, placed]).ravel()
    flat = np.all((values[1:-1] == values[:-2]) & (values[1:-1] == values[2:]), axis=1)
    keep = np.r_[True, ~flat, True]
    return knots[keep], values[keep]
