"""A path of penalties, and the choice of one by cross-validation over spatial blocks."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import FitError
from gibbsglm.common.parallel import progress
from gibbsglm.estimation.blocks import PatchGrid, partition
from gibbsglm.estimation.elastic_net import ElasticNet, centring, maximise_penalised, null_fit, proximal_step, spreads
from gibbsglm.estimation.newton import Concave
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification

FINE, _ROUGH = 1e-12, 1.0  # tolerances in the log pseudolikelihood: for the reported fit, and along the path
_FOLDS, _BLOCKS = 5, 25
_FACTOR, _SPAN = 0.7, 1e-4  # from one alpha to the next, and from the first that keeps nothing to the last
_PATIENCE, _WORSE = 3, 2.0  # the path ends after this many alphas that all score this much below the best


@dataclass(frozen=True)
class PenaltyChoice:
    """The arguments of ``fit_regularized``, once checked."""

    alpha: float | None
    l1: float
    blocks: int | None

    @classmethod
    def of(cls, alpha: float | None, l1: float, blocks: int | None) -> PenaltyChoice:
        if np.ndim(alpha):  # type: ignore[arg-type]
            raise TypeError(
                "alpha must be one number, or None to have it chosen. Columns are weighted by their spread."
            )
        if not 0 <= checks.finite("L1_wt", l1) <= 1:
            raise ValueError(f"L1_wt must be from 0 (ridge) to 1 (lasso); got {l1!r}.")
        if alpha is not None and blocks is not None:
            raise ValueError("blocks serve to choose alpha, so they have no effect once it is given. Leave one out.")
        return cls(
            None if alpha is None else checks.non_negative("alpha", alpha),
            float(l1),
            None if blocks is None else checks.whole("blocks", blocks),
        )


class Penalisable(NamedTuple):
    """What a family hands over.

    Attributes
    ----------
    objective : callable
        Of a mask of the patches to keep, or None for all; and of a basis, whose coefficients the objective takes.
    points : ndarray, shaped (patches,)
    group, lower, upper : ndarray, shaped (coefficients,)
        As in `ElasticNet`.
    scale, start : ndarray, shaped (coefficients,)
        The size of each column, and rough values of the unpenalised coefficients.
    split : int
        Where the coefficients of the interactions start.
    """

    objective: Callable[[Array | None, Array], Concave]
    patches: PatchGrid
    points: Array
    group: Array
    lower: Array
    upper: Array
    scale: Array
    start: Array
    split: int


class Path(NamedTuple):
    """Fits at falling alphas, of which one is `chosen`.

    Attributes
    ----------
    coefficients : ndarray, shaped (alphas, coefficients)
        In the `basis`, which only scales those that are penalised.
    held_out : ndarray, shaped (alphas, folds)
        The objective on each fold, of the fit to the others. There are no folds if alpha was given.
    """

    net: ElasticNet
    basis: Array
    alphas: Array
    coefficients: Array
    held_out: Array
    chosen: int


def penalty_groups(spec: Specification, setting: GroupSetting) -> Array:
    """The group of each coefficient: -1 for the intercepts, one for each pair of types, one for each other."""
    if spec.penalties:
        raise ValueError(
            f"{spec.penalties[0].label} has a penalty of its own, which fit() chooses. For fit_regularized, write it "
            "with poly or bs, or as PairPiece."
        )
    keys: list[Hashable] = [k if varies else None for k, varies in enumerate(spec.trend.blocks.varies(setting))]
    for component in spec.components:
        pairs = getattr(component.term, "type_pairs", ())
        if len(pairs) == len(component.term.symbols):
            keys += [(component.level, *pair) for pair in np.asarray(pairs).tolist()]
        else:
            keys += range(component.columns.start, component.columns.stop)
    numbers = {key: number for number, key in enumerate(dict.fromkeys([None, *keys]), -1)}
    if len(numbers) == 1:
        raise ValueError("This model has only intercepts, which are not penalised. Use fit().")
    return np.array([numbers[key] for key in keys])


def _prepared(problem: Penalisable, l1: float) -> tuple[Concave, Array, ElasticNet, Array, Array]:
    """The whole objective, its basis and its penalty; and its maximum and score with nothing selected."""
    count, free, basis = float(problem.points.sum()), np.flatnonzero(problem.group < 0), np.diag(1 / problem.scale)
    whole = problem.objective(None, basis)
    null = null_fit(whole, problem.start * problem.scale, free, count)
    score, information = whole.derivatives(null)
    covariates = np.flatnonzero(problem.group[: problem.split] >= 0)
    if (change := centring(information, free, covariates, count)) is not None:
        basis = basis @ change
        whole = problem.objective(None, basis)
        score, information = whole.derivatives(null)
    bounds = problem.lower * problem.scale, problem.upper * problem.scale
    return whole, basis, ElasticNet(problem.group, spreads(information, free, count), *bounds, l1, count), null, score


def follow_path(problem: Penalisable, choice: PenaltyChoice) -> Path:
    whole, basis, net, null, score = _prepared(problem, choice.l1)
    count = net.count
    if choice.alpha is not None:
        b = maximise_penalised(whole, net, choice.alpha * count, null, FINE)
        return Path(net, basis, np.array([choice.alpha]), b[None], np.empty((1, 0)), 0)

    fold = _folds(problem, choice.blocks)
    shares = np.bincount(fold, problem.points) / count
    parts = [problem.objective(fold == k, basis) for k in range(len(shares))]
    alphas, coefficients, held_out, b = _alphas(net.entry_strength(score) / count, choice.l1), [], [], null
    with progress(len(alphas), "choosing alpha") as bar:
        for alpha in alphas:
            coefficients.append(b := maximise_penalised(whole, net, alpha * count, b, _ROUGH))
            held_out.append(_held_out(parts, shares, net, alpha * count, b))
            totals = np.sum(held_out, axis=1)
            bar.update()
            if len(totals) > _PATIENCE and totals[-_PATIENCE:].max() < totals.max() - _WORSE:
                break
    scores, path = np.array(held_out), np.array(coefficients)
    chosen = int(np.argmax(shortfalls(scores) <= shortfall_errors(scores)))
    path[chosen] = maximise_penalised(whole, net, alphas[chosen] * count, path[chosen], FINE)
    return Path(net, basis, alphas[: len(path)], path, scores, chosen)


def _held_out(parts: Sequence[Concave], shares: Array, net: ElasticNet, strength: float, b: Array) -> list[float]:
    """The value of each part at the fit to the others, which is taken as one Newton step from `b`, the fit to all."""
    each = [part.derivatives(b) for part in parts]
    score, information = sum(own for own, _ in each), sum(own for _, own in each)
    return [
        part.value(b + proximal_step(net, strength * (1 - share), b, score - own_score, information - own, _ROUGH))
        for part, share, (own_score, own) in zip(parts, shares, each)
    ]


def shortfalls(held_out: Array) -> Array:
    """How far the total held-out score of each alpha is below the best."""
    return held_out.sum(axis=1).max() - held_out.sum(axis=1)


def shortfall_errors(held_out: Array) -> Array:
    """Their standard errors, from the spread between folds."""
    with np.errstate(invalid="ignore"):
        gaps = held_out[held_out.sum(axis=1).argmax()] - held_out
        return np.nan_to_num(gaps.std(axis=1, ddof=1)) * math.sqrt(held_out.shape[1])


def _alphas(entry: float, l1: float) -> Array:
    """A ridge keeps everything at any alpha, so its path starts where it has shrunk everything a hundredfold."""
    entry = entry or 1.0  # every coefficient leans against its bound
    first = min(entry * (1 + 1e-6) / l1, max(100.0, entry)) if l1 else 100.0
    return first * _FACTOR ** np.arange(math.ceil(math.log(entry * _SPAN / first, _FACTOR)) + 1)


def _folds(problem: Penalisable, blocks: int | None) -> Array:
    """The fold of each patch. Blocks are dealt out in turn, shifted at each round so that no fold is one strip."""
    members = problem.patches.members
    each = blocks or max(round(_BLOCKS / len(members)), 1)
    if each > (most := max(map(len, members))) and blocks:
        raise ValueError(f"blocks can be at most {most} for these windows; got {blocks}.")
    block = partition(problem.patches, [min(each, len(own)) for own in members], problem.points)
    fold = np.unique((block + 2 * (block // _FOLDS)) % _FOLDS, return_inverse=True)[1]
    if np.count_nonzero(np.bincount(fold, problem.points)) < 3:
        raise FitError("Fewer than three folds hold points, too few to choose alpha. Use more blocks, or give alpha.")
    return fold
