"""Probabilities with errors, effects and influence, for a model of types."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.stack import StackLike
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.models.labels import report
from gibbsglm.models.labels.alternatives import Alternatives
from gibbsglm.models.labels.data import LabelledGroup
from gibbsglm.models.labels.estimates import LabelEstimates
from gibbsglm.models.labels.prediction import predict_types
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.results.bands import Ledger, Linearised, Prediction
from gibbsglm.results.diagnostics import Diagnostics
from gibbsglm.results.influence import Deletions, Sensitivity
from gibbsglm.results.prediction import Pixels, Predicted, Query

_ENTRIES_AT_ONCE = 2**22
_ABSENT = 1e-6  # the share of a type that has run off, and whose coefficients then do not matter to the others


class LabelDiagnostics(Diagnostics):
    """The hooks of `Diagnostics` for `LabelResults`."""

    model: LabelProblem
    estimates: LabelEstimates
    _link = "logit"

    @property
    def _point_settings(self) -> Sequence[GroupSetting]:
        return [layout.whole_setting for layout in self.model.layouts]

    def get_prediction(
        self,
        where: PatternLike | None = None,
        kind: str = "conditional",
        *,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
        covariates: StackLike | None = None,
    ) -> Prediction:
        """The probabilities that `predict` gives for the same arguments, with errors, and intervals from the log odds.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> res = gg.ppm("~ type + type:x", gg.datasets.load("amacrine"), positions="fixed").fit()
        >>> res.get_prediction([[0.8, 0.5]], mark="on").conf_int().round(2)
        array([[0.46, 0.57]])
        """
        return super().get_prediction(where, kind, mark=mark, group=group, pixels=pixels, covariates=covariates)

    def _lay_out(self, ledger: Ledger, kind: str, query: Query) -> Predicted:
        """The ledger gets the log odds of each type, or of just the one that is asked for."""
        marks, kept = self.model.spec.marks, self.model.kept
        wanted = marks.rule[0] if query.mark is None else marks.encode(pd.Series([query.mark]), 1)

        def entered(found: Alternatives, position: int, places: Array) -> Array:
            levels, used = found.levels(self.estimates.working), kept[found.index]
            index, numbers = (np.cumsum(kept) - 1)[found.index[used]], np.full(levels.shape, np.nan)
            for block in blocks(len(levels), _ENTRIES_AT_ONCE // (len(index) + 1) + 1):
                for own in marks.types_of(wanted).tolist():
                    odds, weights = _log_odds(levels[block], own)
                    fitted = Linearised(odds, found.take(block).summed(weights)[:, used], index)
                    numbers[block, own] = ledger.enter(self._widened(fitted, position, places[block], own, weights))
            return numbers

        return predict_types(self.model, entered, kind, query)

    def _widened(
        self, fitted: Linearised, position: int, places: Array, kind: int, weights: Array | None
    ) -> Linearised:
        """With the uncertainty of any latent fields."""
        return fitted

    def _sensitivity(self) -> Sensitivity:
        model, maximum = self.model, self.model.maximum()
        rows = report.read(model.spec, maximum, report.pair_weights(maximum)).rows[: len(model.spec)]
        reading = rows[model.kept] @ maximum.root
        reading[np.isnan(np.diag(self.estimates.cov))] = np.nan
        return Sensitivity(_deletions(model, maximum.theta, maximum.problem.transform @ maximum.root), reading, None)


def _log_odds(levels: Array, kind: int) -> tuple[Array, Array]:
    """Of one type against all others; and its slope in each type's level: 1, or minus that type's share of the rest."""
    from scipy.special import logsumexp

    others = np.where(np.arange(levels.shape[1]) == kind, -np.inf, levels)
    with np.errstate(divide="ignore", invalid="ignore"):
        rest = logsumexp(others, axis=1)
        shares, odds = np.exp(others - rest[:, None]), levels[:, kind] - rest
    weights = -np.where(shares > _ABSENT, shares, 0)
    weights /= np.maximum(-weights.sum(axis=1, keepdims=True), _ABSENT)
    weights[:, kind] = 1
    return odds, weights


def _deletions(model: LabelProblem, theta: Array, root: Array) -> Iterator[Deletions]:
    """A deleted point takes its own term from the score, and changes the terms of its neighbours."""
    spec, inverse = model.spec, root @ root.T
    for position, layout in enumerate(model.layouts):
        pattern, is_kept = layout.pattern, np.isin(np.arange(len(layout.coords)), layout.kept)
        for block in blocks(len(pattern), min(_ENTRIES_AT_ONCE // len(spec) + 1, 2**12)):
            points = np.arange(block.start, block.stop)
            found, chances, residuals = _choices(model, layout, pattern, theta, pattern.sites.take(points), points)
            score = found.summed(residuals * is_kept[points, None])
            centres = Sites(layout.coords[points], omit=(points,))
            for pairs in pattern.pairs(centres, spec.range) if spec.range else ():
                near = np.flatnonzero(is_kept[pairs.point])
                for some in blocks(len(near), _ENTRIES_AT_ONCE // (8 * spec.marks.type_count) + 1):
                    owner, others = pairs.site[near[some]], pairs.point[near[some]]
                    with_it = pattern.sites.take(others)
                    for sign, sites in ((1, with_it), (-1, with_it.without(points[owner]))):
                        theirs, _, errors = _choices(model, layout, pattern, theta, sites, others)
                        score += theirs.summed(sign * errors, owner, len(points))
            used, own = score.any(axis=0), inverse[np.ix_(found.index, found.index)]
            leverage = _hat_values(found, chances, own) * is_kept[points]
            yield Deletions(position, points, score[:, used] @ root[found.index[used]], leverage)


def _choices(
    model: LabelProblem, layout: LabelledGroup, pattern: IndexedPattern, theta: Array, sites: Sites, points: Array
) -> tuple[Alternatives, Array, Array]:
    """At the sites of some points: their rows, the chance of each type, and whether it is theirs less that chance."""
    found = Alternatives.of(model.spec, layout.setting_at(points), sites, pattern)
    chances = np.nan_to_num(found.chances(theta))
    return found, chances, (layout.types[points, None] == np.arange(chances.shape[1])) - chances


def _hat_values(rows: Alternatives, chances: Array, inverse: Array) -> Array:
    """The trace of the inverse curvature times each point's own curvature. Over all points they sum to p."""
    total, means = np.zeros(len(rows)), rows.summed(chances)
    for kind, shares in enumerate(chances.T):
        own = rows.of_type(kind)
        total += shares * (own * (own @ inverse)).sum(axis=1)
    return total - np.sum(means @ inverse * means, axis=1)
