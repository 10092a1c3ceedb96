"""Counts over their expected values, as estimates that a regression can weigh.

The log of a small count is biased, by more as cells get fewer, and that of 0 is infinite. So each count is taken to be
Poisson about its subject's own ratio, and the log ratios to be normal. A subject's value is the straight line that
touches the log at its likeliest ratio, as in Breslow and Clayton (1993). With many pairs that is the log ratio itself.
"""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.models.cohort.pooling import Values

_STEPS = 30
_LEADERS = 5


def log_ratio(seen: Array, expected: Array) -> Array:
    """NaN where none are expected. Where none are seen, half a pair is added to both."""
    half = 0.5 * (seen == 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(expected > 0, np.log((seen + half) / (expected + half)), np.nan)


def steadied(seen: Array, expected: Array, dispersion: Array, extra: Array) -> Values:
    """All are shaped (coefficients, rows). About a mean m, a count has the variance ``dispersion m + extra m^2``.

    The formula plays no part here, so an arm in which no pair is seen still has a finite mean.
    """
    known = expected > 0
    expected, extra = np.where(known, expected, 1.0), np.where(known, extra, np.inf)
    dispersion = np.where(known, dispersion, 1.0).clip(0.01)
    shares = known * expected / np.maximum(np.sum(known * expected, axis=1, keepdims=True), 1e-300)
    seen = np.where(known, np.where(seen.any(axis=1, keepdims=True), seen, 0.5 * shares), 1.0)
    df = np.maximum(known.sum(axis=1, keepdims=True) - 1, 1)

    likeliest, spread = np.log((seen + 0.5) / (expected + 0.5)), np.zeros(df.shape)
    for _ in range(_STEPS):
        mean = expected * np.exp(likeliest)
        values, least = likeliest + seen / mean - 1, dispersion / mean
        for _ in range(2):  # Newton's steps towards the variance of Paule and Mandel
            weights = 1 / (least + extra + spread)
            centre = _total(weights * values) / np.maximum(_total(weights), 1e-300)
            squares = weights * (values - centre) ** 2
            ratio = _total(squares) / df
            step = df * (ratio - 1) * np.maximum(ratio, 1) / np.maximum(_total(weights * squares), 1e-100)
            spread = np.maximum(spread + step, 0)
        target = values - (values - centre) * least / (least + extra + spread)
        likeliest = likeliest + known * 0.7 * np.clip(target - likeliest, -1.5, 1.5)
    return Values(np.where(known, values, np.nan), np.sqrt(_levelled(least + extra)), least)


def _levelled(variances: Array) -> Array:
    """The few most precise subjects count alike. Otherwise two of them could decide a test, with no spread to go by."""
    last = np.minimum(np.isfinite(variances).sum(axis=1, keepdims=True) // 2, _LEADERS - 1)
    return np.maximum(variances, np.take_along_axis(np.sort(variances, axis=1), last, axis=1))


def _total(values: Array) -> Array:
    return values.sum(axis=1, keepdims=True)
