"""The variance and the degrees of freedom of any linear combinations of a fit's coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, blocks
from gibbsglm.common.errors import AccuracyWarning, warn

FEWEST_DF = 2.0  # that the doubt about a model's own covariance can leave
_AT_ONCE = 2**22  # numbers in the products that are held at one time
_BALANCED, _STEEP = 0.8, 2.5  # see `balanced`
_LARGE = 1e3  # a value of a column, or a step of a coefficient, beyond which sums may cancel
_FRAYED, _LOST = 1e-12, 1e-14  # a variance that is this share of its terms' has four digits left, or two
_SEEN = 1e-5  # next to its standard error, a move along a blind direction that is more than rounding
_CENTRE = "Some columns are huge next to their spread: write poly(x, y, 2) for raw powers, or centre the variables."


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


class Detail(NamedTuple):
    """What else sets the error of a contrast, besides the covariance and the `Uncertainty.parts` of G blocks.

    Attributes
    ----------
    points : ndarray or None, (G + 1, p, p)
        Like the parts, but summed over each block's points. The model spreads a species over the whole window, and
        only these show that it grows in two clumps.
    levers : ndarray or None, (G, k, p)
        For subjects. The fit makes the moves of two subjects covary, by minus the product of their levers.
    partitions, steadier
        Over how many partitions the blocks are spread, and how many times the degrees of freedom of one they have.
    wobbles : ndarray or None, (any, p, p)
        For a covariance that rests on estimated parameters: how it changes with each of their independent errors.
    root : ndarray or None, (p, any)
        See `precise_root`.
    """

    points: Array | None = None
    levers: Array | None = None
    partitions: int = 1
    steadier: float = 1.0
    wobbles: Array | None = None
    root: Array | None = None


@dataclass(frozen=True)
class Uncertainty:
    """A covariance (p, p), and how well it is itself known.

    Attributes
    ----------
    df : ndarray, (p,)
        The most degrees of freedom that each coefficient can have. A contrast gets a mean of its coefficients'.
    parts : ndarray or None, (G + 1, p, p) or (G + 1, p)
        What each of G blocks or subjects is expected to add to the covariance, or to its diagonal; and last the share
        of a penalty, which is not estimated. The less even they are, the fewer the degrees of freedom.
    blind : ndarray or None, (p, directions)
        Moves of the coefficients that the errors cannot measure, each about as long as a standard error would be. A
        contrast that they change has no error. Any other has one, even if its coefficients have none by themselves.
    """

    cov: Array
    df: Array
    parts: Array | None = None
    blind: Array | None = None
    detail: Detail = Detail()  # noqa: RUF009

    @property
    def is_normal(self) -> bool:
        return self.parts is None and not np.isfinite(self.df).any()

    @property
    def units(self) -> float:
        """The blocks in a partition, or the subjects."""
        return math.inf if self.parts is None else round((len(self.parts) - 1) / self.detail.partitions)

    def coefficients(self) -> ContrastErrors:
        """Of each coefficient by itself."""
        variance, df = np.diag(self.cov), self.df
        if self.blind is not None:
            variance = np.where(_is_moved(self.blind, variance), np.nan, variance)
        if self.parts is not None:
            df = np.minimum(df, self._df_of_parts(None))
        return ContrastErrors(variance, np.where(np.isnan(variance), np.nan, df))

    def contrasts(self, rows: Array) -> ContrastErrors:
        """Of ``rows @ coefficients``, for rows of shape (contrasts, p)."""
        unknown, used = np.isnan(np.diag(self.cov)), rows.any(axis=0)
        lacking, moves = rows[:, unknown].any(axis=1), None if self.blind is None else rows @ self.blind
        rows, own = rows[:, used & ~unknown], self.only(used & ~unknown)
        with np.errstate(over="ignore", invalid="ignore"):
            variance, df = np.sum(rows @ own.cov * rows, axis=1).clip(0), own._mean_df(rows)
            if own.detail.wobbles is not None:
                unsteadiness = sum(np.sum(rows @ wobble * rows, axis=1) ** 2 for wobble in own.detail.wobbles)
                df = np.fmax(2 * variance**2 / np.maximum(unsteadiness, 1e-300), FEWEST_DF)
            if own.parts is not None:
                width = 0 if own.detail.levers is None else own.detail.levers.shape[1]
                for some in blocks(len(rows), _AT_ONCE // (len(own.parts) * (max(rows.shape[1], width) + 1)) + 1):
                    df[some] = np.minimum(df[some], own._df_of_parts(rows[some]))
        if np.abs(rows).max(initial=0) > _LARGE:
            variance, df = own._despite_rounding(rows, variance, df)
            lacking |= np.isnan(variance)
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
        if (wobbles := own.detail.wobbles) is not None:
            standard = _joint_shares(own.cov[None], rows)[1].T @ rows
            df = max(size * (size + 1) / (np.sum((standard @ wobbles @ standard.T) ** 2) + 1e-300), FEWEST_DF)
        if own.parts is not None:
            points, levers, shares, standard = *own.detail[:2], *_joint_shares(own.parts, rows)
            held = None if points is None else 1 / _scatter(_joint_shares(points, rows)[0])
            exact = None if levers is None else 1 / (_scatter(shares) + _crossed(levers @ rows.T @ standard))
            df = min(df, own._combined(1 / _scatter(shares), held, exact))
        return float(max(df, size))

    def only(self, which: Array) -> Uncertainty:
        """Of some coefficients, given by a mask or by their positions."""

        def cut(parts: Array | None, both: bool = True) -> Array | None:
            parts = None if parts is None else parts[..., which]
            return parts[:, which] if both and parts is not None and parts.ndim == 3 else parts

        points, levers, _, _, wobbles, root = self.detail
        detail = self.detail._replace(points=cut(points), levers=cut(levers, both=False), wobbles=cut(wobbles))
        detail = detail._replace(root=None if root is None else root[which])
        blind = None if self.blind is None else self.blind[which]
        return Uncertainty(self.cov[np.ix_(which, which)], self.df[which], cut(self.parts), blind, detail)

    def _despite_rounding(self, rows: Array, variance: Array, df: Array) -> ContrastErrors:
        """Variances from the root, where huge terms cancel. If the df are lost too, the coefficients' fewest serve."""
        terms = (np.abs(rows) @ np.sqrt(np.abs(np.diag(self.cov)))) ** 2
        frayed, lost = variance < _FRAYED * terms, variance < _LOST * terms
        if self.detail.root is not None:
            variance[frayed] = np.sum((rows[frayed] @ self.detail.root) ** 2, axis=1)
            df[lost] = np.fmin.reduce(np.where(rows[lost] != 0, self.coefficients().df, math.inf), 1, initial=math.inf)
        elif lost.any():
            warn(f"Rounding leaves {lost.sum():,} values without a standard error. {_CENTRE}", AccuracyWarning)
            variance[lost] = np.nan
        return ContrastErrors(variance, df)

    def _df_of_parts(self, rows: Array | None) -> Array:
        """For each contrast; or for each coefficient, without `rows`."""
        assert self.parts is not None
        points, levers, variances, exact = *self.detail[:2], _parts_of(self.parts, rows), None
        if levers is not None:
            each = (levers if rows is None else levers @ rows.T).transpose(2, 0, 1)  # (contrasts, G, k)
            products = each @ each.mT if each.shape[1] < each.shape[2] else each.mT @ each
            crossed = np.sum(products**2, axis=(1, 2)) - np.sum(np.sum(each**2, axis=2) ** 2, axis=1)
            exact = 1 / (1 / _evenness(variances) + crossed / np.maximum(variances.sum(axis=0) ** 2, 1e-300))
        held = None if points is None else _evenness(_parts_of(points, rows))
        return np.maximum(self._combined(_evenness(variances), held, exact), 1)

    def _combined(self, even: Array, held: Array | None, exact: Array | None) -> Array:
        """From the effective number of blocks by their parts and by their points, and Bell and McCaffrey's figure."""
        if exact is not None and held is not None:
            return balanced(exact, held / even)
        partitions, steadier = self.detail[2:4]
        df = (even / partitions - 1) * steadier
        return df if held is None else np.minimum(df, 1 + (held / partitions - 1) * steadier)

    def _mean_df(self, rows: Array) -> Array:
        """The harmonic mean over each contrast's coefficients, weighted by the variance that each brings."""
        if not np.isfinite(self.df).any():
            return np.full(len(rows), math.inf)
        weights = rows**2 * np.diag(self.cov)
        total, unsteady = weights.sum(axis=1), weights @ (1 / self.df)
        return np.divide(total, unsteady, out=np.full(len(rows), math.inf), where=unsteady > 0)


def precise_root(basis: Array, inner: Callable[[], Array]) -> Array | None:
    """R such that R R' is ``basis @ inner() @ basis.T``, or None where that product serves as well.

    With raw powers of coordinates as large as UTM's, the variance of a prediction is a sum of huge terms that cancel.
    Summing through a root loses half as many digits.
    """
    if np.abs(basis).max(initial=0) <= _LARGE or not np.isfinite(matrix := inner()).all():
        return None
    sizes, ways = np.linalg.eigh(matrix)
    return basis @ (ways * np.sqrt(sizes.clip(0)))


def _is_moved(moves: Array, variance: Array) -> Array:
    return np.sum(moves**2, axis=1) > _SEEN**2 * variance


def balance_of(parts: Array, points: Array) -> Array:
    """For each column: the effective number of subjects by their points, over that by their expected parts."""
    return _evenness(points) / _evenness(parts)


def balanced(df: Array, balance: Array) -> Array:
    """Fewer degrees of freedom where a few subjects hold far more of the points than the model expects.

    The estimate is then skewed, and its error is smallest in the samples that miss those subjects. The rule is
    empirical: studies/standard_errors.py has the levels that result.
    """
    return df * np.minimum(balance / _BALANCED, 1) ** _STEEP


def _parts_of(parts: Array, rows: Array | None) -> Array:
    """(G + 1, contrasts). With only the diagonals kept, a contrast gets the mixture of its coefficients' parts."""
    if parts.ndim == 2:
        return parts if rows is None else parts @ rows.T**2
    return np.diagonal(parts, axis1=1, axis2=2) if rows is None else np.einsum("gcp,cp->gc", rows @ parts, rows)


def _evenness(parts: Array) -> Array:
    """The effective number of blocks behind each column of variances: G if all are equal."""
    total = parts.sum(axis=0)
    shares = parts[:-1] / np.where(total > 0, total, 1)
    return 1 / np.maximum(np.sum(shares**2, axis=0), 1e-9)


def _joint_shares(parts: Array, rows: Array) -> tuple[Array, Array]:
    """The blocks' parts, (G, q, q), for the combinations of the rows whose total is the identity; and those."""
    each = (rows @ parts if parts.ndim == 3 else rows * parts[:, None, :]) @ rows.T
    total = each.sum(axis=0)
    scale = np.sqrt(np.maximum(np.diag(total), 1e-300))
    sizes, ways = np.linalg.eigh(total / scale / scale[:, None])
    standard = ways / np.sqrt(np.maximum(sizes, 1e-13)) / scale[:, None]
    return standard.T @ each[:-1] @ standard, standard


def _scatter(covariances: Array) -> Array:
    """What some (q, q) covariances between blocks' moves add to one over the Wishart's degrees of freedom."""
    size, traces = covariances.shape[1], np.trace(covariances, axis1=1, axis2=2)
    return (np.sum(covariances * covariances.mT) + np.sum(traces**2)) / size / (size + 1) + 1e-12


def _crossed(levers: Array) -> Array:
    """The `_scatter` of the covariances between different subjects."""
    return 2 * np.sum([_scatter(own.T @ levers[:subject]) for subject, own in enumerate(levers)])
