"""A random-effects regression across subjects, for many coefficients at once.

Subject s gives the estimate y(s), with the variance v(s). The model is

    y(s) = X(s) beta + a departure of variance tau^2 + an error of variance v(s).

tau^2 makes the weighted sum of squared residuals equal to its degrees of freedom (Paule and Mandel 1982). The errors of
beta are scaled by that sum, and go with Student's t (Knapp and Hartung 2003), so they hold with few subjects, and also
when every v(s) is too small.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array


class Pooled(NamedTuple):
    """For some coefficients and the effects of a design.

    Attributes
    ----------
    coef, std_err : ndarray, shaped (coefficients, effects)
        NaN for an effect that the subjects with an estimate do not determine. `std_err` is NaN too if `df` is 0.
    spread, df, subjects : ndarray, shaped (coefficients,)
        tau; the degrees of freedom; and how many subjects have an estimate.
    cov : ndarray, shaped (coefficients, effects, effects)
    influence : ndarray, shaped (coefficients, effects, subjects)
        What each subject's residual adds to each estimate.
    """

    coef: Array
    std_err: Array
    spread: Array
    df: Array
    subjects: Array
    cov: Array
    influence: Array


def pool(estimates: Array, errors: Array, design: Array) -> Pooled:
    """`estimates` and `errors` are shaped (coefficients, subjects), with NaN for none; `design` (subjects, effects)."""
    known = np.isfinite(estimates) & (errors > 0)
    values, variances = np.where(known, estimates, 0), np.where(known, errors, np.inf) ** 2
    basis, to_effects, determined = _spanned(design, known)
    unused: Array = np.abs(basis).sum(axis=1) == 0
    df = known.sum(axis=1) - np.sum(~unused, axis=1)

    def weighted_fit(tau_squared: Array) -> tuple[Array, Array, Array]:
        """The coefficients of the basis, their precision, and the weighted sum of squared residuals."""
        weights = 1 / (variances + tau_squared[:, None])
        weighted = (basis * weights[:, :, None]).transpose(0, 2, 1)
        precision = weighted @ basis + unused[:, :, None] * np.eye(unused.shape[1])
        fitted = np.linalg.solve(precision, weighted @ values[:, :, None])
        return fitted, precision, np.sum(weights * (values - (basis @ fitted)[:, :, 0]) ** 2, axis=1)

    # The sum falls as tau^2 grows, and is below df once tau^2 is the plain residual variance.
    residuals = values - (basis @ (basis.transpose(0, 2, 1) @ values[:, :, None]))[:, :, 0]
    low, high = np.zeros(len(df)), np.sum(residuals**2, axis=1) / np.maximum(df, 1)
    for _ in range(50):
        middle = (low + high) / 2
        too_small = weighted_fit(middle)[2] > df
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)

    fitted, precision, squares = weighted_fit(low)
    scale = squares / np.where(df > 0, df, np.nan)
    bread = to_effects @ np.linalg.inv(precision)
    cov = bread @ to_effects.transpose(0, 2, 1) * scale[:, None, None]
    scores = (values - (basis @ fitted)[:, :, 0]) / (variances + low[:, None])
    return Pooled(
        np.where(determined, (to_effects @ fitted)[:, :, 0], np.nan),
        np.where(determined, np.sqrt(np.diagonal(cov, axis1=1, axis2=2)), np.nan),
        np.where(df > 0, np.sqrt(low), np.nan),
        df,
        known.sum(axis=1),
        cov,
        bread @ basis.transpose(0, 2, 1) * scores[:, None, :],
    )


def _spanned(design: Array, known: Array) -> tuple[Array, Array, Array]:
    """What is left of the design among the subjects that have each coefficient.

    Returns an orthonormal basis, shaped (coefficients, subjects, directions), with 0 in the directions that are lost;
    the effects of a step in each direction; and which effects are determined.
    """
    sizes = np.linalg.norm(design, axis=0)
    sizes = np.where(sizes > 0, sizes, 1)
    left, singular, right = np.linalg.svd(known[:, :, None] * (design / sizes), full_matrices=False)
    alive = singular > 1e-10
    directions = right.transpose(0, 2, 1) * alive[:, None, :]
    to_effects = directions / np.where(alive, singular, 1)[:, None, :] / sizes[:, None]
    return left * alive[:, None, :], to_effects, np.sum(directions**2, axis=2) > 1 - 1e-9
