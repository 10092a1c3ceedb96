"""One step of Newton's method: the top of a quadratic, within a box and a limit on its length."""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array

_LARGE = 64  # coefficients, beyond which a bounded step exchanges whole sets of bounds at once


def damped_step(curvature: Array, slope: Array, low: Array, high: Array, limit: float) -> Array:
    """The Newton step, with just enough damping to keep within a limit in the nearly flat directions.

    Shortening the whole step instead would hold the common types back for the sake of the rare.
    """
    damping = 0.0
    while True:
        try:
            step = bounded_step(curvature + damping * np.eye(len(slope)) if damping else curvature, slope, low, high)
        except np.linalg.LinAlgError:  # rounding can make a flat direction bend the wrong way
            if limit == np.inf or damping > 1:
                raise
            damping = max(100 * damping, 1e-8)
            continue
        if np.abs(step).max(initial=0) <= limit or limit == np.inf:
            return step
        # The curvature along the step says how much damping it takes to have any effect.
        damping = max(4 * damping, 0.5 * (slope @ step) / (step @ step))


def bounded_step(curvature: Array, slope: Array, low: Array, high: Array) -> Array:
    """The maximiser of a quadratic within a box."""
    from scipy.linalg import lapack

    if not ((curvature.diagonal() > 0).all() and np.isfinite(curvature).all()):
        raise np.linalg.LinAlgError
    scale = np.sqrt(curvature.diagonal())
    curvature, slope = curvature / (scale[:, None] * scale), slope / scale
    if len(slope) > _LARGE:
        return _pivoted_step(curvature, slope, low, high, scale)
    if len(slope) == 0:
        return slope
    factor, step, failed = lapack.dposv(curvature, slope, lower=True)
    if failed:
        raise np.linalg.LinAlgError
    step /= scale
    if ((low <= step) & (step <= high)).all():
        return step
    from scipy.optimize import lsq_linear

    root = np.tril(factor)
    found = lsq_linear(root.T, np.linalg.solve(root, slope), (low * scale, high * scale), method="bvls", tol=1e-14)
    return np.select([found.active_mask < 0, found.active_mask > 0], [low, high], found.x / scale)


def _pivoted_step(curvature: Array, slope: Array, low: Array, high: Array, scale: Array) -> Array:
    """`bounded_step` for a curvature and a slope already divided by `scale`, by block pivoting (Júdice and Pires 1994).

    It guesses which coefficients end at a bound, solves for the rest, and corrects all the wrong guesses at once. If
    that stops making them fewer, it corrects one at a time, which cannot cycle.
    """
    from scipy.linalg import cho_factor, cho_solve

    at_low, at_high = (low >= 0) & (slope < 0), (high <= 0) & (slope > 0)
    fewest, patience = len(slope) + 1, 0
    for _ in range(20 * len(slope)):
        free = ~(at_low | at_high)
        step = np.select([at_low, at_high], [low * scale, high * scale], 0.0)
        root = cho_factor(curvature[np.ix_(free, free)], overwrite_a=True, check_finite=False)
        step[free] = cho_solve(root, (slope - curvature @ step)[free], check_finite=False)
        pull, slack = slope - curvature @ step, 1e-10 * (1 + np.abs(slope).max())
        below, above = free & (step < low * scale), free & (step > high * scale)
        wrong = below | above | (at_low & (pull > slack)) | (at_high & (pull < -slack))
        if not wrong.any():
            return np.select([at_low, at_high], [low, high], step / scale)
        fewest, patience = (wrong.sum(), 5) if wrong.sum() < fewest else (fewest, patience - 1)
        if patience < 0:
            wrong[: np.flatnonzero(wrong)[-1]] = False
        at_low, at_high = np.where(wrong, below, at_low), np.where(wrong, above, at_high)
    raise np.linalg.LinAlgError
