"""The numbers of a fit of types."""

from __future__ import annotations

from dataclasses import dataclass

from gibbsglm.common.arrays import Array
from gibbsglm.results.estimates import Estimates


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelEstimates(Estimates):
    """Of the coefficients that do not cancel.

    Attributes
    ----------
    working : ndarray
        All coefficients of the specification, at values that give the fitted probabilities.
    contrasts, contrast_errors, contrast_df : ndarray
        For the rows of the table of interactions.
    pair_weights : ndarray or None
        By which the log gammas of a term are given a mean of 0.
    """

    working: Array
    contrasts: Array
    contrast_errors: Array
    contrast_df: Array | None = None
    pair_weights: Array | None = None
