"""A pseudolikelihood fit with latent fields, on a lattice and a quadrature that are both refined as needed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.estimation.covariance import Sandwich, floored
from gibbsglm.estimation.field.errors import FieldErrors, ScoreVariance, held_influence
from gibbsglm.estimation.field.fitted import FittedFields
from gibbsglm.estimation.field.instruments import Matched, between_types, extended, matched, with_counts
from gibbsglm.estimation.field.ladder import Ladder, Rung, covariates_of, interactions_of, least_width
from gibbsglm.estimation.field.pairs import at_own_dispersions, pair_variance
from gibbsglm.estimation.field.pixels import from_pixels
from gibbsglm.estimation.field.placing import Placed, least_for_places
from gibbsglm.estimation.field.search import Found, search
from gibbsglm.estimation.newton import Stalled
from gibbsglm.estimation.patches import LocalFit
from gibbsglm.estimation.problem import pose
from gibbsglm.estimation.solution import no_maximum, require_some_estimate
from gibbsglm.formula.latent import Latent
from gibbsglm.formula.specification import Specification
from gibbsglm.models.ppm.local_fit import reach_of
from gibbsglm.models.ppm.pseudolikelihood import ROUNDS, Fit, affordable
from gibbsglm.quadrature.audit import Error, audit
from gibbsglm.quadrature.design import TooLarge
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import TARGET, first_resolution
from gibbsglm.quadrature.sampled import Sampled
from gibbsglm.quadrature.scenes import Scene, points_used


@dataclass(kw_only=True)
class FieldFit(Fit):
    """Its `spec` has the fitted fields in its offset, but its design has not.

    With a `match`, all but the spec and the solution have the further columns that it needs.
    """

    placed: Placed
    found: Found
    fields: FittedFields
    match: Matched | None = None
    lattice_error: float = 0.0

    @cached_property
    def score_variance(self) -> ScoreVariance:
        steps = from_pixels(self.found, self.spec.trend, self.fields.settings)
        return ScoreVariance(*(own + steps for own in ScoreVariance.of(self.found)))

    @cached_property
    def errors(self) -> FieldErrors:
        rows = self.solution.problem.transform if self.match is None else self.match.rows
        return FieldErrors(self.found, [scene.domain.region for scene in self.scenes], rows)

    @property
    def covariates(self) -> Array:
        return covariates_of(self.spec, self.scenes[0].setting)

    @cached_property
    def _meat(self) -> Array:
        own, rows = self.found.solution, self.errors.rows
        meat = own.restricted(self.score_variance.whole)
        if self.spec.components:
            meat += pair_variance(self.placed, self.found)
        meat = floored(meat, own.restricted(own.information), own.restricted(own.penalty))
        return self.errors.widened(meat, reach_of(self), rows[self.covariates], rows[interactions_of(self.spec)])

    @cached_property
    def sandwich(self) -> Sandwich:
        meat = self._meat if self.match is None else self.match.variance(self._meat)
        return Sandwich(self.solution.restricted(self.solution.information), meat)

    def local(self, cov: Array) -> LocalFit:
        spec = self.spec
        return self.errors.local_fit(spec.names, cov, self._meat, reach_of(self), spec.smooth, self.solution.blind)

    @property
    def llf(self) -> float:
        """At the fitted intensity, which is a mean over the fields given the data."""
        return float(sum(block.data.offset.sum() for block in self.design) + self.found.at_mean)

    def quadrature_error(self) -> Error:
        domains = []
        for domain in self.placed.domains:
            layout = domain.layout
            trends = self.spec.trend.blocks.by_mark(layout.domain.setting, layout.trend_nodes, layout.marks.rule[0])
            domains.append(domain._replace(trends=list(trends)))
        return audit(self.spec, domains, self.solution.theta, held_influence(self.found))

    def sampling_error(self, scheme: Sampled) -> float:
        design = scheme.design(self.spec, self.scenes)
        return scheme.error(self.spec, self.scenes, design, self.solution.theta, held_influence(self.found))


class FieldFitter:
    """Fits one model to some points, on any lattices."""

    def __init__(
        self, spec: Specification, latent: Latent, scenes: Sequence[Scene], constrain: bool, n_jobs: int | None = 1
    ) -> None:
        self.spec, self.latent, self.scenes, self.constrain, self.n_jobs = spec, latent, scenes, constrain, n_jobs
        self.settings = [scene.setting for scene in scenes]
        spacing = max(scenes, key=lambda scene: len(scene.coords)).pattern.spacing
        windows = [setting.window for setting in self.settings]
        grain = max(least_for_places(setting, latent.cell) for setting in self.settings)
        self.ladder = Ladder(latent, windows, points_used(scenes), least_width(spec, spacing), grain)
        self.resolution = first_resolution([spec], scenes)
        self._last: tuple[Rung, FieldFit] | None = None

    def tuned(self) -> FieldFit:
        """On the lattice that the estimates need, and then with the quadrature that they need."""
        watched = covariates_of(self.spec, self.settings[0]) | interactions_of(self.spec)
        watched[between_types(self.spec)] = False  # their last estimates do not rest on the clumps within a cell
        lattice_error = self.ladder.climb(lambda *both: self.on(*both).found, watched)[1]
        fit = self.matched(self._on_enough_cells())
        fit.lattice_error = lattice_error
        return fit

    def _on_enough_cells(self) -> FieldFit:
        assert self._last is not None
        rung, fit = self._last
        if isinstance(fit.scheme, Sampled):
            return replace(fit, error=fit.sampling_error(fit.scheme))
        is_flat = all(own.layout.flat_tiles for own in fit.placed.domains)
        if is_flat and not self.spec.components and not self.spec.marks.limits:
            return replace(fit, error=0.0)  # the intensity is constant on every tile
        for _ in range(ROUNDS):
            error = fit.quadrature_error()
            fit.error, fit.llf_error = error.total, error.llf
            wanted = affordable(self.spec, self.scenes, fit.design, self.resolution, error)
            if error.total <= TARGET or wanted is None:
                break
            try:
                fit = self.on(rung, fit.found, wanted)
            except TooLarge:
                break
        return fit

    def on(self, rung: Rung, near: Found | None = None, resolution: Resolution | None = None) -> FieldFit:
        """On given lattices. It measures the dispersions too, unless only the quadrature is not that of `near`."""
        placed = Placed.of(self.spec, self.scenes, rung.meshes, resolution or self.resolution, self.n_jobs)
        self.resolution, self._last = resolution or self.resolution, None
        problem = pose(placed.spec, placed.design, self.settings, self.constrain)
        sheets = placed.sheets(problem, self.latent)

        def searched(start: Found | None) -> Found:
            try:
                found = search(problem, sheets, self.spec.penalties, rung.shapes, start)
            except Stalled as stalled:
                raise no_maximum(placed.spec, problem, stalled.direction) from None
            except np.linalg.LinAlgError:
                raise ConvergenceError("The field did not converge. Give its variance, or wider cells.") from None
            require_some_estimate(placed.spec, found.solution)  # type: ignore[arg-type]
            return found

        found = searched(near)
        if self.spec.components and not (near and resolution):
            found = at_own_dispersions(placed, found, searched)
        self._last = rung, self._fit(placed, found)
        return self._last[1]

    def matched(self, fit: FieldFit) -> FieldFit:
        """With the estimates between types of `instruments`, if the model has any and they can be had."""
        if not fit.solution.estimated[between_types(self.spec)].any():
            return fit
        try:
            wider = with_counts(self.spec, self.scenes)
            placed = Placed.of(wider, self.scenes, fit.placed.meshes, self.resolution, self.n_jobs)
        except TooLarge:
            return fit
        problem = extended(fit.solution.problem, self.spec)
        if (match := matched(fit.found, problem, placed.sheets(problem, self.latent), self.spec)) is None:
            return fit
        return replace(self._fit(placed, match.found, match), error=fit.error, llf_error=fit.llf_error)

    def _fit(self, placed: Placed, found: Found, match: Matched | None = None) -> FieldFit:
        fields = placed.fields(found, self.latent, len(self.spec))
        parts = self.spec.with_field(fields.levels()), self.scenes, placed.scheme, placed.design
        return FieldFit(*parts, (match or found).solution, placed=placed, found=found, fields=fields, match=match)  # type: ignore[arg-type]
