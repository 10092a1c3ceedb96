"""Predictions with errors, and influence, for a Gibbs or Poisson model."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, linear, sort_order
from gibbsglm.estimation.solution import solve
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.models.ppm.estimates import GibbsEstimates, RefinedEstimates
from gibbsglm.models.ppm.problem import GibbsProblem
from gibbsglm.models.ppm.pseudolikelihood import tune
from gibbsglm.models.ppm.score_changes import ScoreChanges
from gibbsglm.quadrature.sampled import Sampled
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.bands import Linearised
from gibbsglm.results.diagnostics import IntensityDiagnostics
from gibbsglm.results.influence import Deletions, Sensitivity
from gibbsglm.results.prediction import Predicted, Predictor, Query, over_marks, require_own_group, sites_in

_FEW_POINTS = 10
_GIBBS_PIXELS = (256, 64, 16)  # along each axis, by dimension: each pixel's leverage takes an integral


class GibbsDiagnostics(IntensityDiagnostics):
    """The hooks of `Diagnostics` for `GibbsResults`."""

    model: GibbsProblem
    estimates: GibbsEstimates

    @property
    @abstractmethod
    def scheme(self) -> Scheme:
        """The quadrature that was used."""

    def _checked_kind(self, kind: str) -> str:
        if kind == "cloglog":
            raise ValueError("The scale of cloglog is a convention, and has no standard error. Use kind='trend'.")
        if checks.one_of("kind", kind, ("trend", "conditional", "intensity")) != "intensity":
            return kind
        if self.model.spec.components:
            raise ValueError(
                "The intensity of a Gibbs model comes from simulation, and has no standard error. Use kind='trend' or "
                "'conditional', or predict(kind='intensity') for the estimate alone."
            )
        return "trend"

    def _linearised(self, kind: str, position: int, places: Array, marks: Array, setting: GroupSetting) -> Linearised:
        spec, scene = self.model.spec, self.model.scenes[position]
        own = int(spec.marks.types_of(marks)[0])
        (rows, offset), index = spec.trend.blocks.at(setting, places, marks, own), spec.trend.blocks.index(setting, own)
        if kind == "conditional":
            if any(component.groups for component in spec.components):
                require_own_group(setting, scene.setting)
            between = spec.own_interactions(scene.setting, scene.pattern, sites_in(scene, places, marks))
            slots = spec.slots(scene.setting)[own]
            rows, index = np.hstack([rows, between.columns[:, slots >= 0]]), np.r_[index, slots[slots >= 0]]
            offset = offset + between.offset
        # Where the model itself forbids a point, the prediction is 0 whatever the coefficients are.
        slopes = np.where(offset[:, None] == -np.inf, 0, rows)
        return Linearised(offset + linear(slopes, self.estimates.theta[index]), slopes, index)

    def _sensitivity(self) -> Sensitivity:
        model = self.model
        _require_local_score(model)
        by_likelihood = isinstance(self.estimates, RefinedEstimates) and bool(model.spec.components)
        root = _root_of_covariance(self.estimates.cov) if by_likelihood else self._root_of_curvature()
        measures = _Measures(model, self.estimates.theta, root, by_likelihood, self._steady_types())
        reading = np.where(np.isnan(np.diag(self.estimates.cov))[:, None], np.nan, root)
        return Sensitivity(measures.deletions(), reading, measures.leverage_map)

    def _steady_types(self) -> Array:
        """Where a fit leaves coefficients open, a rare type's intensity among other neighbours can be anything."""
        marks, scenes = self.model.spec.marks, self.model.scenes
        counts = sum(np.bincount(scene.pattern.types[scene.kept], minlength=marks.type_count) for scene in scenes)
        is_open = marks.types is not None and self.estimates.reported is not None
        return np.asarray(counts) >= (_FEW_POINTS if is_open else 0)

    def _root_of_curvature(self) -> Array:
        """R, shaped (coefficients, directions that were estimated), such that R R' inverts the penalised curvature."""
        model = self.model
        spec, scenes, constrain, weights = model.spec, model.scenes, self.estimates.constrain, self.estimates.weights
        if isinstance(self.scheme, Sampled):
            solution = solve(spec, self.scheme.plain().design(spec, scenes), scenes, constrain, weights)
        elif self.scheme.binary:  # its curvature is that of a logistic regression, not of the pseudolikelihood
            solution = tune(spec, scenes, constrain, weights=weights).solution
        else:
            solution = solve(spec, self.scheme.design(spec, scenes), scenes, constrain, weights)
        model.forget()
        return solution.problem.transform @ solution.root


def _require_local_score(model: GibbsProblem) -> None:
    if model.spec.components and model.edge in ("hybrid", "augment"):
        raise ValueError(
            f"With edge={model.edge!r} a point also changes how the edge is corrected, so its influence has no "
            "formula. Fit with edge='border', whose influential points are much the same."
        )
    for component in model.spec.components:
        if component.term.sized:
            raise ValueError(
                f"The influence of a point has no formula here for {component.label}, which depends on size. Refit "
                "without the points that you doubt."
            )
        if not component.term.range and not component.term.bounded:
            raise ValueError(
                f"The influence of a point is summed within the range of the interactions, and {component.label} has "
                "none. Refit without the points that you doubt."
            )


def _root_of_covariance(cov: Array) -> Array:
    known = ~np.isnan(np.diag(cov))
    root = np.zeros((len(cov), int(known.sum())))
    root[known] = np.linalg.cholesky(cov[np.ix_(known, known)])
    return root


class _Measures:
    """Leverage and deletions, for an estimate that maximises the pseudolikelihood or, `by_likelihood`, the likelihood.

    The likelihood is conditional on the points in a border, and the fit cannot tell what those do to it.
    """

    def __init__(self, model: GibbsProblem, theta: Array, root: Array, by_likelihood: bool, steady: Array) -> None:
        self.model, self.theta, self.root, self.by_likelihood = model, theta, root, by_likelihood
        self.neighbours = steady & (not by_likelihood)

    def _at(self, position: int, sites: Sites, marks: Array, count: int) -> Iterator[tuple[Array, Array, Array]]:
        """For chunks of the sites: which they are, their moves, and their leverage."""
        scene = self.model.scenes[position]
        changes = ScoreChanges(self.model.spec, scene, self.theta, self.neighbours, count)
        root = self.root[changes.columns]
        for which, rows, score, intensity in changes.at(sites, marks):
            moves, used = score @ root, rows.any(axis=0)
            if self.by_likelihood:
                moves[~scene.domain.keeps(sites.coords[which])] = np.nan
            leverage = intensity * np.sum(rows[:, used] @ root[used] * moves, axis=1)
            yield which, moves, np.where(intensity > 0, leverage, 0)
        scene.forget()

    def deletions(self) -> Iterator[Deletions]:
        seen = self.model.observations
        for position, (scene, pattern) in enumerate(zip(self.model.scenes, seen.patterns)):
            row_in_pattern = sort_order(pattern.coords[:, -1])  # as the scene sorted them
            for which, moves, leverage in self._at(position, scene.pattern.sites, scene.marks, seen.count):
                yield Deletions(position, row_in_pattern[which], moves, leverage)

    def _leverage(self, position: int, places: Array, marks: Array, setting: GroupSetting) -> Array:
        leverage, sites = np.empty(len(places)), sites_in(self.model.scenes[position], places, marks)
        for which, _, found in self._at(position, sites, marks, len(places) * len(self.model.spec.marks)):
            leverage[which] = found
        return leverage * np.exp(-self.model.observations.log_area(places))

    def leverage_map(self, query: Query) -> Predicted:
        seen = self.model.observations
        if query.where is None and query.pixels is None and self.model.spec.components:
            query = query._replace(pixels=_GIBBS_PIXELS[seen.settings[0].window.dim - 1])
        return Predictor(seen, seen.settings, over_marks(seen.marks, self._leverage))(query)
