"""The Monte Carlo error of a mean over the successive states of a chain."""

from __future__ import annotations

import math

import numpy as np

from gibbsglm.common.arrays import Array


def mean_covariance(series: Array) -> Array:
    """The covariance of the mean of a Markov chain's rows, from the means of batches."""
    batches = max(2, min(math.isqrt(len(series)), len(series) // 2))
    means = np.array([batch.mean(axis=0) for batch in np.array_split(series, batches)])
    return np.atleast_2d(np.cov(means, rowvar=False)) / batches
