"""A random-effects regression across subjects, for many coefficients at once.

A row of data gives the estimate y, with the variance v. It is a whole subject, or one of a subject's conditions:

    y = X beta + the subject's departure + the row's own departure + an error of variance v.

The variance of each departure makes a weighted sum of squared residuals equal to its degrees of freedom (Paule and
Mandel 1982). That sets the weights. The errors of beta come from the residuals, so they hold when every v is too small.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.models.cohort.sandwich import Errors, common_spread, own_spreads

_AT_ONCE = 2**22  # numbers in the largest array


class Values(NamedTuple):
    """Estimates and their errors, shaped (coefficients, rows), with NaN for none.

    `least` is the variance that counting alone gives each. No error of a regression is less than that implies.
    """

    coef: Array
    std_err: Array
    least: Array | None = None


class Pooled(NamedTuple):
    """For some coefficients and the effects of a design.

    Attributes
    ----------
    coef, std_err, df : ndarray, shaped (coefficients, effects)
        NaN for an effect that the subjects with an estimate do not determine. `df` is 0 if they leave it no error.
    influence : ndarray, shaped (coefficients, effects, subjects)
        What each subject's residuals add to each estimate.
    f, f_df : ndarray, shaped (coefficients, terms)
        The F statistic of each term, and the degrees of freedom of its denominator.
    spread, subjects : ndarray, shaped (coefficients,)
        The standard deviation of the departures; and how many subjects have an estimate.
    """

    coef: Array
    std_err: Array
    df: Array
    influence: Array
    f: Array
    f_df: Array
    spread: Array
    subjects: Array


def pool(
    values: Values, design: Array, owner: Array | None = None, robust: bool = False, terms: Sequence[slice] = ()
) -> Pooled:
    """`design` is shaped (rows, effects), and `owner` numbers the subject of each row from 0.

    Unless the errors are `robust`, or a subject has several rows, all subjects are taken to have one spread.
    """
    owner = np.arange(len(design)) if owner is None else owner
    place = pd.Series(owner).groupby(owner).cumcount().to_numpy()
    rows = np.full((owner.max() + 1, place.max() + 1), -1)
    rows[owner, place] = np.arange(len(owner))
    size = len(rows) * max(rows.shape[1], design.shape[1]) ** 2
    parts = [
        _pool(Values(*(None if x is None else x[some] for x in values)), design, rows, robust, terms)  # type: ignore[arg-type]
        for some in blocks(len(values.coef), _AT_ONCE // size + 1)
    ]
    return Pooled(*map(np.concatenate, zip(*parts)))


def _pool(values: Values, design: Array, rows: Array, robust: bool, terms: Sequence[slice]) -> Pooled:
    """`rows` is shaped (subjects, conditions), with -1 for none."""
    known = (np.isfinite(values.coef) & (values.std_err > 0))[:, rows] & (rows >= 0)
    basis, to_effects, determined = _spanned(design[rows.ravel()], known.reshape(len(known), -1))
    columns = np.concatenate([basis.reshape(*known.shape, -1), np.where(known, values.coef[:, rows], 0)[..., None]], -1)
    problem = _Problem(columns, np.where(known, values.std_err[:, rows], np.inf) ** 2, np.abs(basis).sum(axis=1) == 0)
    df = known.sum(axis=(1, 2)) - np.sum(~problem.unused, axis=1)
    own, shared = problem.departures(df)

    # In the whitened rows the fit is by plain least squares, on an orthonormal basis.
    white = problem.whitened(own, shared)
    inverse_root = np.linalg.inv(np.linalg.cholesky(problem.products(white)[0])).transpose(0, 2, 1)
    basis, to_effects = white[..., :-1] @ inverse_root[:, None], to_effects @ inverse_root
    fitted = np.einsum("cgmp,cgm->cp", basis, white[..., -1])
    residuals = white[..., -1] - np.einsum("cgmp,cp->cgm", basis, fitted)
    coef = np.where(determined, np.einsum("cep,cp->ce", to_effects, fitted), np.nan)
    if robust or rows.shape[1] > 1:
        errors = own_spreads(basis, residuals, to_effects, terms)
    else:
        errors = common_spread(basis, residuals, to_effects, df, terms)

    covariances = [errors.cov]
    if values.least is not None:
        weights = problem.weights_of(basis @ to_effects.transpose(0, 2, 1)[:, None], own, shared)
        covariances.append(np.einsum("cgme,cgm,cgmf->cef", weights, np.where(known, values.least[:, rows], 0), weights))
    variance = np.max([np.diagonal(cov, axis1=1, axis2=2) for cov in covariances], axis=0)
    std_err = np.where(determined & (errors.df > 0), np.sqrt(variance), np.nan)
    f = _statistics(coef, std_err, covariances, errors, terms)
    spread = np.where(df > 0, np.sqrt(own + (0 if shared is None else shared)), np.nan)
    return Pooled(coef, std_err, errors.df, errors.influence, f, errors.f_df, spread, known.any(axis=2).sum(axis=1))


def _statistics(coef: Array, std_err: Array, covariances: list[Array], errors: Errors, terms: Sequence[slice]) -> Array:
    """The F of each term, by whichever covariance makes it least."""
    f = np.full((len(coef), len(terms)), np.nan)
    for k, own in enumerate(terms):
        made = (std_err[:, own] > 0).all(axis=1) & (errors.f_df[:, k] > 0)
        scale = std_err[made, own]
        t, each = coef[made, own] / scale, []
        for cov in covariances:
            correlation = cov[made, own, own] / scale[:, :, None] / scale[:, None, :] + 1e-13 * np.eye(t.shape[1])
            each.append(np.sum(t * np.linalg.solve(correlation, t[:, :, None])[:, :, 0], axis=1))
        f[made, k] = np.min(each, axis=0) * errors.f_scale[made, k]
    return f


@dataclass(frozen=True)
class _Problem:
    """`columns` is shaped (coefficients, subjects, conditions, directions + 1), with the estimates last."""

    columns: Array
    variances: Array
    unused: Array

    def departures(self, df: Array) -> tuple[Array, Array | None]:
        """The variance of a row's own departure; and of its subject's, if subjects have several rows."""
        plain = self._residual_squares(self.columns)
        if self.variances.shape[2] == 1:
            return _root(lambda own: self.squares(own, None), df, plain / np.maximum(df, 1)), None
        # The differences within subjects are what is left if their departures have no bound.
        known, unbounded = np.isfinite(self.variances), np.full(len(df), 1e30)
        centred = _Problem(self.columns, np.where(known, 1.0, np.inf), self.unused).whitened(0 * df, unbounded)
        rank = np.linalg.matrix_rank(centred[..., :-1].reshape(len(df), known[0].size, -1), 1e-8)
        within = known.sum(axis=(1, 2)) - known.any(axis=2).sum(axis=1) - rank
        own = _root(lambda own: self.squares(own, unbounded), within, plain / np.maximum(within, 1))
        target = np.minimum(self.squares(own, unbounded), within) + df - within
        return own, _root(lambda shared: self.squares(own, shared), target, 4 * plain / np.maximum(df - within, 1))

    def whitened(self, own: Array, shared: Array | None) -> Array:
        roots = 1 / np.sqrt(self.variances + own[:, None, None])[..., None]
        return _decorrelated(self.columns * roots, roots, shared)

    def weights_of(self, loadings: Array, own: Array, shared: Array | None) -> Array:
        """The weights of the rows in some sums of the whitened rows."""
        roots = 1 / np.sqrt(self.variances + own[:, None, None])[..., None]
        return _decorrelated(loadings, roots, shared) * roots

    def products(self, columns: Array) -> tuple[Array, Array]:
        """X'X, filled in where a direction is lost, and X'y."""
        flat = columns.reshape(len(columns), -1, columns.shape[-1])
        both = flat.transpose(0, 2, 1) @ flat
        return both[:, :-1, :-1] + self.unused[:, :, None] * np.eye(self.unused.shape[1]), both[:, :-1, -1:]

    def squares(self, own: Array, shared: Array | None) -> Array:
        return self._residual_squares(self.whitened(own, shared))

    def _residual_squares(self, columns: Array) -> Array:
        precision, right = self.products(columns)
        ridge = 1e-14 * np.trace(precision, axis1=1, axis2=2)[:, None, None] + 1e-20  # for effects between subjects
        fitted = np.linalg.solve(precision + ridge * np.eye(precision.shape[1]), right)
        flat = columns.reshape(len(columns), -1, columns.shape[-1])
        return np.sum((flat[..., -1:] - flat[..., :-1] @ fitted) ** 2, axis=(1, 2))


def _decorrelated(columns: Array, roots: Array, shared: Array | None) -> Array:
    """Take from each subject's weighted rows the part of their mean that its departure explains."""
    if shared is None:
        return columns
    total = np.sum(roots**2, axis=2, keepdims=True)
    part = (1 - 1 / np.sqrt(1 + shared[:, None, None, None] * total)) / np.where(total > 0, total, 1)
    return columns - part * roots * np.sum(roots * columns, axis=2, keepdims=True)


def _root(squares: Callable[[Array], Array], target: Array, high: Array) -> Array:
    """The variance, from 0 to `high`, at which a falling sum of squares meets its target."""
    low, high = np.zeros(len(target)), np.where(target > 0, high, 0)
    for _ in range(40):
        middle = (low + high) / 2
        too_small = squares(middle) > target
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    return low


def _spanned(design: Array, known: Array) -> tuple[Array, Array, Array]:
    """What is left of the design among the rows that have each coefficient.

    Returns an orthonormal basis, shaped (coefficients, rows, directions), with 0 in the directions that are lost;
    the effects of a step in each direction; and which effects are determined.
    """
    sizes = np.linalg.norm(design, axis=0)
    sizes = np.where(sizes > 0, sizes, 1)
    left, singular, right = np.linalg.svd(known[:, :, None] * (design / sizes), full_matrices=False)
    alive = singular > 1e-10
    directions = right.transpose(0, 2, 1) * alive[:, None, :]
    to_effects = directions / np.where(alive, singular, 1)[:, None, :] / sizes[:, None]
    return left * alive[:, None, :] * known[:, :, None], to_effects, np.sum(directions**2, axis=2) > 1 - 1e-9
