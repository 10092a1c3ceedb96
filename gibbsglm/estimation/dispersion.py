"""The check that every fit makes: does its score vary between blocks, or groups, as much as the model expects?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.dependence import Axes, PatchScores, principal_axes
from gibbsglm.estimation.patches import LocalFit, summed, whitening
from gibbsglm.estimation.subjects import possible_subjects
from gibbsglm.formula.model_data import ModelData
from gibbsglm.terms.field import Field

_LEVEL = 0.015  # shared among all directions and sizes of block, whose tests overlap, so false alarms are fewer
_LEVEL_WITH_REACH = 0.04  # what a model with interactions expects is known only by an upper bound
_MATTERS = 1.35  # a ratio of variances below which a 5% test rejects less than 9%
_SIZES = (4, 16)  # patches in a block
_FEWEST_POINTS = 10
_ENOUGH_GROUPS = 6


class _Excess(NamedTuple):
    """What the blocks with some labels show. `ratio` is the mean, over directions, of seen to expected variance."""

    labels: Array
    ratio: float
    pvalue: float  # of the clearest direction, times the number of directions


def overdispersion(fit: LocalFit, observations: ModelData) -> str | None:
    """A warning's text, if the standard errors under the model are clearly too small."""
    if observations.count < _FEWEST_POINTS:
        return None
    patches = PatchScores(fit, fit.split(None))
    grid = patches.grid
    within = [_excess(patches.of_patches, patches.squares(size)) for size in _SIZES]
    between = [_excess(patches.of_groups, grid.group)] if grid.group.min() < grid.group.max() else []
    level = (_LEVEL_WITH_REACH if fit.reach else _LEVEL) / len(within + between)

    # Errors from groups cover clustering within them too, so they are the advice wherever there are groups enough.
    enough = len(observations.settings) >= _ENOUGH_GROUPS
    if between and between[0].pvalue < level and (enough or between[0].ratio > within[-1].ratio):
        subject = _shared_subject(patches.scores, grid.group, observations)
        name, labels = subject or (None, grid.group)
        remedy = f"Use fit(cov_type='cluster', cluster={name!r})."
        if name is None:
            remedy = "Use fit(cov_type='cluster'), and if a subject has several groups, name its column with cluster=."
        return (
            f"The groups ({observations.groups}) differ more than this model expects, so "
            f"{_shortfall(fit, patches.root, patches.scores, labels)}. {remedy}"
        )
    if min(excess.pvalue for excess in within + between) < level:
        labels = max(within, key=lambda excess: excess.ratio).labels
        shortfall = _shortfall(fit, patches.root, patches.scores, labels)
        return f"The points are more clustered than this model expects, so {shortfall}. {_remedy(observations)}"
    return None


def _remedy(observations: ModelData) -> str:
    """For clustering within the windows. A Field takes neither degrees nor an interaction by size."""
    terms = [term for _, term, _ in observations.parts()[1]]
    has_sizes = observations.marks.beside or any(getattr(term, "sized", False) for term in terms)
    if has_sizes or observations.is_curved or any(isinstance(term, Field) for term in terms):
        return "Use fit(cov_type='spatial')."
    term = "Field()" if observations.marks.types is None else f"{observations.marks.name}:Field()"
    return f"Use fit(cov_type='spatial'), or model the patches by adding {term} to the formula."


def _excess(axes: Axes, labels: Array) -> _Excess:
    from scipy.special import chdtrc

    if not axes.principal.stop:
        return _Excess(labels, 0, 1)
    seen, df = axes.spread(labels)
    ratio = seen / axes.expected / axes.luck
    # An axis that rests on a few points, such as a rare type's, has a spread as unsteady as they are few.
    df = np.minimum(df, np.maximum(4 * (axes.carriers - 2), 1))
    pvalues = np.where(ratio > _MATTERS, chdtrc(df, df * ratio), 1)
    return _Excess(labels, float(ratio.mean()), float(pvalues.min() * len(ratio)))


def _shortfall(fit: LocalFit, root: Array, scores: Array, labels: Array) -> str:
    """In words, how the model's errors fall short of the plain spread of some blocks' whitened scores."""
    variances = []
    for own in np.atleast_2d(labels):
        sums = summed(scores, own)
        squares = np.sum((fit.basis @ (root @ sums.T)) ** 2, axis=1)
        variances.append(squares * len(sums) / max(len(sums) - sums.shape[1], 0.75 * len(sums)))
    variance = np.mean(variances, axis=0)
    factors = np.nan_to_num(np.sqrt(variance / np.diag(fit.cov)))
    # Some coefficients can be untouched, such as those of rare types. They should not water down the figure.
    touched = factors[factors >= min(_MATTERS**0.5, factors.max())]
    typical, worst = max(float(np.median(touched)), _MATTERS**0.5), int(factors.argmax())
    text = f"standard errors are too small by a factor of about {_rounded(typical)}"
    if factors[worst] > 1.5 * typical:
        text += f" ({_rounded(factors[worst])} for {fit.names[worst]})"
    return text + ", and p-values are too small as well"


def _rounded(factor: float) -> str:
    return f"{factor:.1f}" if factor < 9.95 else f"{factor:.0f}"


def related_groups(fit: LocalFit, scores: Array, observations: ModelData) -> str | None:
    """A warning's text, if groups (a row of `scores` each) were taken as independent, but some column ties them."""
    root = whitening(fit.curvature + fit.penalty)
    scores = scores @ root
    subject = _shared_subject(scores, np.arange(len(scores)), observations)
    if subject is None:
        return None
    return (
        f"Groups ({observations.groups}) with the same {subject[0]} resemble each other, so "
        f"{_shortfall(fit, root, scores, subject[1])}. Use fit(cov_type='cluster', cluster={subject[0]!r})."
    )


def _shared_subject(scores: Array, group: Array, observations: ModelData) -> tuple[str, Array] | None:
    """The finest column within whose values the groups' scores go together, and its label for each row of scores."""
    from scipy.special import chdtrc

    by_group, present = summed(scores, group), np.unique(group)
    by_group = by_group @ principal_axes(by_group)
    squares = by_group**2
    total = squares.sum(axis=0)
    for name, subjects in sorted(possible_subjects(observations), key=lambda found: -found[1].max()):
        ratio = np.sum(summed(by_group, subjects[present]) ** 2, axis=0) / total
        # Only the products of different groups are in doubt: the ratio would be 1 without them.
        products = np.sum(summed(squares, subjects[present]) ** 2, axis=0) - np.sum(squares**2, axis=0)
        df = np.minimum(total**2 / np.maximum(products, 1e-300), subjects.max())
        if np.any((ratio > _MATTERS) & (chdtrc(df, df * ratio) * len(ratio) < _LEVEL)):
            return name, subjects[group]
    return None
