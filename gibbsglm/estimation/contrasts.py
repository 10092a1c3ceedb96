"""The variance and the degrees of freedom of any linear combinations of a fit's coefficients."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, blocks

_AT_ONCE = 2**22  # numbers in the products that are held at one time
_SEEN = 1e-5  # next to its standard error, a move along a blind direction that is more than rounding


class ContrastErrors(NamedTuple):
    """For each contrast, its variance and the degrees of freedom of Student's t: infinite for the normal law.

    Both are NaN for a contrast that involves a coefficient without a standard error.
    """

    variance: Array
    df: Array

    @property
    def se(self) -> Array:
        return np.sqrt(self.variance)

    def critical(self, alpha: float) -> Array:
        """The standard errors on each side of an interval of level 1 - alpha."""
        from scipy.special import ndtri, stdtrit

        level, normal = 1 - checks.fraction("alpha", alpha) / 2, np.isinf(self.df)
        critical = np.full(len(self.df), ndtri(level))
        critical[~normal] = stdtrit(self.df[~normal], level)
        return critical

    def margin(self, alpha: float) -> Array:
        """Half the width of an interval of level 1 - alpha."""
        return self.critical(alpha) * self.se

    def pvalues(self, estimates: Array) -> Array:
        """Of the two-sided tests that each contrast is 0."""
        from scipy.special import ndtr, stdtr

        with np.errstate(divide="ignore", invalid="ignore"):
            size, normal = -np.abs(estimates / self.se), np.isinf(self.df)
        return 2 * np.where(normal, ndtr(size), stdtr(np.where(normal, 1, self.df), size))


@dataclass(frozen=True)
class Uncertainty:
    """A covariance (p, p), and how well it is itself known.

    Attributes
    ----------
    df : ndarray, (p,)
        The most degrees of freedom that each coefficient can have. A contrast gets a mean of its coefficients'.
    parts : ndarray or None
        For errors from blocks or subjects, `Jackknife.parts`. The less even they are, the fewer the degrees of freedom.
    blind : ndarray or None, (p, directions)
        Moves of the coefficients that the errors cannot measure, each about as long as a standard error would be. A
        contrast that they change has no error. Any other has one, even if its coefficients have none by themselves.
    """

    cov: Array
    df: Array
    parts: Array | None = None
    blind: Array | None = None

    @property
    def is_normal(self) -> bool:
        return self.parts is None and not np.isfinite(self.df).any()

    def coefficients(self) -> ContrastErrors:
        """Of each coefficient by itself."""
        variance, df = np.diag(self.cov), self.df
        if self.blind is not None:
            variance = np.where(_is_moved(self.blind, variance), np.nan, variance)
        if self.parts is not None:
            own = np.diagonal(self.parts, axis1=1, axis2=2) if self.parts.ndim == 3 else self.parts
            df = np.minimum(df, _evenness(own))
        return ContrastErrors(variance, np.where(np.isnan(variance), np.nan, df))

    def contrasts(self, rows: Array) -> ContrastErrors:
        """Of ``rows @ coefficients``, for rows of shape (contrasts, p)."""
        unknown, used = np.isnan(np.diag(self.cov)), rows.any(axis=0)
        lacking, moves = rows[:, unknown].any(axis=1), None if self.blind is None else rows @ self.blind
        rows, own = rows[:, used & ~unknown], self.only(used & ~unknown)
        with np.errstate(over="ignore", invalid="ignore"):
            variance, df = np.sum(rows @ own.cov * rows, axis=1).clip(0), own._mean_df(rows)
            if own.parts is not None:
                for some in blocks(len(rows), _AT_ONCE // (len(own.parts) * (rows.shape[1] + 1)) + 1):
                    df[some] = np.minimum(df[some], _evenness(_parts_of(own.parts, rows[some])))
        lacking |= moves is not None and _is_moved(moves, variance)
        return ContrastErrors(np.where(lacking, np.nan, variance), np.where(lacking, np.nan, df))

    def joint_df(self, rows: Array) -> float:
        """The degrees of freedom of the Wishart law nearest to that of some independent contrasts' covariance.

        The two have the same total variance (Pustejovsky and Tipton 2018). For one contrast it is that one's df.
        """
        used = np.count_nonzero(rows, axis=0) > 0
        size, own, rows = len(rows), self.only(used), rows[:, used]
        with np.errstate(divide="ignore"):
            df = 1 / np.mean(1 / own._mean_df(rows))
        if own.parts is not None:
            each = (rows @ own.parts if own.parts.ndim == 3 else rows * own.parts[:, None, :]) @ rows.T
            shares = np.linalg.solve(each.sum(axis=0), each[:-1])
            scatter = np.sum(shares * shares.transpose(0, 2, 1)) + np.sum(np.trace(shares, axis1=1, axis2=2) ** 2)
            df = min(df, size * (size + 1) / scatter - 1)
        return float(max(df, size))

    def only(self, which: Array) -> Uncertainty:
        """Of some coefficients, given by a mask or by their positions."""
        parts = None if self.parts is None else self.parts[..., which]
        parts = parts[:, which] if parts is not None and parts.ndim == 3 else parts
        blind = None if self.blind is None else self.blind[which]
        return Uncertainty(self.cov[np.ix_(which, which)], self.df[which], parts, blind)

    def _mean_df(self, rows: Array) -> Array:
        """The harmonic mean over each contrast's coefficients, weighted by the variance that each brings."""
        if not np.isfinite(self.df).any():
            return np.full(len(rows), math.inf)
        weights = rows**2 * np.diag(self.cov)
        total, unsteady = weights.sum(axis=1), weights @ (1 / self.df)
        return np.divide(total, unsteady, out=np.full(len(rows), math.inf), where=unsteady > 0)


def _is_moved(moves: Array, variance: Array) -> Array:
    return np.sum(moves**2, axis=1) > _SEEN**2 * variance


def _parts_of(parts: Array, rows: Array) -> Array:
    """(G + 1, contrasts). With only the diagonals kept, a contrast gets the mixture of its coefficients' parts."""
    if parts.ndim == 2:
        return parts @ rows.T**2
    return np.einsum("gcp,cp->gc", rows @ parts, rows)


def _evenness(parts: Array) -> Array:
    """Satterthwaite's degrees of freedom for each column of variances, less one for the fit: G - 1 if all are equal."""
    total = parts.sum(axis=0)
    shares = parts[:-1] / np.where(total > 0, total, 1)
    return np.maximum(1 / np.maximum(np.sum(shares**2, axis=0), 1e-9) - 1, 1)
