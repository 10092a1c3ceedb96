"""The errors of a regression across subjects, from its residuals.

The fit is by least squares on an orthonormal `basis`, shaped (coefficients, subjects, conditions, directions).
`to_effects`, shaped (coefficients, effects, directions), turns a step in each direction into the effects.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array


class Errors(NamedTuple):
    """As in `Pooled`, with the covariance of the effects. `f_scale` turns each term's Wald statistic into its F."""

    cov: Array
    df: Array
    influence: Array
    f_scale: Array
    f_df: Array


def common_spread(basis: Array, residuals: Array, to_effects: Array, df: Array, terms: Sequence[slice]) -> Errors:
    """Those of Knapp and Hartung (2003), which with equal weights are Student's."""
    scale = np.sum(residuals**2, axis=(1, 2)) / np.where(df > 0, df, np.nan)
    cov = to_effects @ to_effects.transpose(0, 2, 1) * scale[:, None, None]
    influence = to_effects @ np.einsum("cgmp,cgm->cpg", basis, residuals)
    sizes, ones = np.array([term.stop - term.start for term in terms]), np.ones((len(df), len(terms)))
    return Errors(cov, df[:, None] * np.ones(to_effects.shape[1]), influence, ones / sizes, ones * df[:, None])


def own_spreads(basis: Array, residuals: Array, to_effects: Array, terms: Sequence[slice]) -> Errors:
    """Those of Bell and McCaffrey (2002), which let each subject have a spread of its own.

    With equal weights they are those of Welch's test for two arms, and of the paired test for two visits.
    """
    leverage, axes = np.linalg.eigh(basis @ basis.transpose(0, 1, 3, 2))
    alone = leverage > 1 - 1e-8  # these residuals are 0, whatever the data
    loadings = axes.transpose(0, 1, 3, 2) @ basis @ to_effects.transpose(0, 2, 1)[:, None]
    is_unseen = np.sum(alone[..., None] * loadings**2, axis=(1, 2)) > 1e-10 * np.sum(loadings**2, axis=(1, 2))
    loadings = axes @ (loadings * (np.where(alone, np.inf, 1 - leverage) ** -0.5)[..., None])
    influence = np.einsum("cgme,cgm->ceg", loadings, residuals)
    overlaps = basis.transpose(0, 1, 3, 2) @ loadings

    def freedom(own: slice) -> Array:
        found = _freedom(loadings[..., own], overlaps[..., own], to_effects[:, own])
        return np.where(is_unseen[:, own].any(axis=1), 0, found)

    df = np.column_stack([freedom(slice(k, k + 1)) for k in range(to_effects.shape[1])])
    f_scale, f_df = np.zeros((2, len(df), len(terms)))
    for k, term in enumerate(terms):  # Hotelling's law
        size, whole = term.stop - term.start, freedom(term)
        f_df[:, k] = np.maximum(whole - size + 1, 0)
        f_scale[:, k] = f_df[:, k] / np.maximum(whole * size, 1e-9)
    return Errors(influence @ influence.transpose(0, 2, 1), df, influence, f_scale, f_df)


def _freedom(loadings: Array, overlaps: Array, to_effects: Array) -> Array:
    """The degrees of freedom of the Wishart law that is as steady as some effects' covariance.

    That is as in Pustejovsky and Tipton (2018). With U and K a subject's `loadings` and `overlaps`, the parts of the
    subjects g and h have the covariance U'U - K'K if they are the same, and otherwise -K(g)'K(h).
    """
    size = to_effects.shape[1]
    lengths = np.linalg.norm(to_effects, axis=2, keepdims=True).clip(1e-300)
    spreads, axes = np.linalg.eigh((to_effects / lengths) @ (to_effects / lengths).transpose(0, 2, 1))
    standard = (axes / lengths / np.sqrt(spreads.clip(1e-14))[:, None, :])[:, None]
    loadings, overlaps = loadings @ standard, overlaps @ standard

    def scatter(parts: Array) -> Array:
        return np.sum(parts**2, axis=(1, 2, 3)) + np.sum(np.trace(parts, axis1=2, axis2=3) ** 2, axis=1)

    taken = overlaps.transpose(0, 1, 3, 2) @ overlaps
    own = loadings.transpose(0, 1, 3, 2) @ loadings - taken
    flat = overlaps.reshape(*overlaps.shape[:2], -1)
    both = (flat.transpose(0, 2, 1) @ flat).reshape(len(flat), *overlaps.shape[2:] * 2)
    total = scatter(own) - scatter(taken) + np.sum(both * (both + both.swapaxes(2, 4)), axis=(1, 2, 3, 4))
    return size * (size + 1) / np.where(total > 0, total, np.inf)
