"""A pseudolikelihood fit with latent fields, on a lattice and a quadrature that are both refined as needed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.common.threads import allowing_threads
from gibbsglm.estimation.covariance import Absorbed, Sandwich, floored, pair_sums
from gibbsglm.estimation.field.counts import Counts, Located
from gibbsglm.estimation.field.errors import FieldErrors, ScoreVariance
from gibbsglm.estimation.field.fitted import FieldLevels, FittedFields, Posterior
from gibbsglm.estimation.field.ladder import Ladder, Rung, covariates_of, effects_of, least_width
from gibbsglm.estimation.field.lattice import Lattice
from gibbsglm.estimation.field.pixels import from_pixels
from gibbsglm.estimation.field.search import Found, search
from gibbsglm.estimation.field.sheet import Sheet
from gibbsglm.estimation.newton import Stalled
from gibbsglm.estimation.patches import LocalFit
from gibbsglm.estimation.problem import pose
from gibbsglm.estimation.solution import no_maximum, require_some_estimate
from gibbsglm.formula.latent import Latent
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.models.ppm.local_fit import reach_of
from gibbsglm.models.ppm.pseudolikelihood import ROUNDS, Fit, affordable
from gibbsglm.quadrature.audit import Error, PooledDomain, audit
from gibbsglm.quadrature.design import Block, Design, TooLarge
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import TARGET, SizedMidpoint, first_resolution
from gibbsglm.quadrature.sampled import Sampled
from gibbsglm.quadrature.scenes import Scene, points_used
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.quadrature.shares import Shares

_PLACES_IN_A_CELL = {True: 4, False: 16}  # at least, of a background that is complete or a random sample
_DISPERSIONS = (1.0, 10.0)  # attraction would give less than 1, and with that a field could take its place
# The counts of neighbours tell of the field too, so the data say more of it than its score alone does. With this share
# of the excess, gamma is least biased over the cases of studies/field.py.
_EXCESS = 0.85


@dataclass(kw_only=True)
class FieldFit(Fit):
    """Its `spec` has the fitted fields in its offset, but its design has not."""

    found: Found
    fields: FittedFields
    domains: Sequence[PooledDomain]
    lattice_error: float = 0.0

    @cached_property
    def score_variance(self) -> ScoreVariance:
        steps = from_pixels(self.found, self.spec.trend, [scene.setting for scene in self.scenes])
        return ScoreVariance(*(own + steps for own in ScoreVariance.of(self.found)))

    @cached_property
    def sandwich(self) -> Sandwich:
        solution = self.solution
        bread = solution.restricted(solution.information)
        meat = solution.restricted(self.score_variance.whole)
        if self.spec.components:
            meat += self._pair_sums(solution.basis, self._imitated)
        return Sandwich(bread, floored(meat, bread, self.penalty))

    @cached_property
    def errors(self) -> FieldErrors:
        return FieldErrors(self.found, [scene.domain.region for scene in self.scenes], self.solution.problem.transform)

    @property
    def covariates(self) -> Array:
        return covariates_of(self.spec, self.scenes[0].setting)

    def local(self, cov: Array) -> LocalFit:
        spec, variance = self.spec, self.sandwich.meat
        return self.errors.local_fit(spec.names, cov, variance, reach_of(self), spec.smooth, self.solution.blind)

    @property
    def llf(self) -> float:
        """At the fitted intensity, which is a mean over the fields given the data."""
        offsets = sum(block.data.offset.sum() for block in self.design)
        return float(offsets + sum(sheet.evidence.at_mean(sheet.values) for sheet in self.found.sheets))  # type: ignore[attr-defined]

    def _pair_sums(self, basis: Array, absorbed: Absorbed) -> Array:
        return pair_sums(self.spec, self.scenes, self.design, self.solution.theta, basis, absorbed)

    def _imitated(self, scene: Scene, kind: int, places: Array) -> Array:
        """What the fields can imitate of a type's rows at some places, in the free directions."""
        sheet = self.found.sheets[self.fields.layer_of(self.scenes.index(scene), kind)]
        loading, rows = (
            sheet.layer.loadings[sheet.layer.kinds.index(kind)],
            np.zeros((len(places), len(self.solution.b))),
        )
        at_places = sheet.mesh.interpolation[sheet.mesh.pieces.locate(places)]
        rows[:, sheet.evidence.columns] = at_places @ (loading @ sheet.sway)
        return rows[:, self.solution.free]

    def dispersions(self) -> Array:
        """For each type: the variance of the points less those expected, in its layers, over the number of points.

        Points that repel vary less in number than Poisson's, but they vary more about their conditional intensity.
        """
        first = np.array([self.fields.layers[self.fields.layer_of(0, k)][0].kinds[0] for k in range(self._kinds)])
        ones = np.eye(self._kinds)[first]
        sums = self._pair_sums(np.zeros((len(self.spec), self._kinds)), lambda _, kind, __: -ones[kind])
        return np.clip(1 + _EXCESS * np.diag(sums) / np.maximum(self.design.type_counts @ ones, 1), *_DISPERSIONS)[
            first
        ]

    @property
    def _kinds(self) -> int:
        return self.spec.marks.type_count

    def quadrature_error(self) -> Error:
        domains = []
        for domain in self.domains:
            layout = domain.layout
            trends = self.spec.trend.blocks.by_mark(layout.domain.setting, layout.trend_nodes, layout.marks.rule[0])
            domains.append(domain._replace(trends=list(trends)))
        return audit(self.spec, domains, self.solution.theta, self._held_influence())

    def sampling_error(self, scheme: Sampled) -> float:
        design = scheme.design(self.spec, self.scenes)
        return scheme.error(self.spec, self.scenes, design, self.solution.theta, self._held_influence())

    def _held_influence(self) -> Array:
        """`influence`, with the fields held."""
        solution = self.solution
        curvature = solution.penalty.copy()
        for sheet in self.found.sheets:
            own = sheet.evidence.columns
            curvature[np.ix_(own, own)] += sheet.evidence.in_coefficients(sheet.values)[1][0]
        cov = solution.basis @ np.linalg.solve(solution.restricted(curvature), solution.basis.T)
        # The fields take up an error in the level of a region, so the trend is judged by its errors with them free.
        errors = np.linalg.norm(solution.problem.transform @ solution.root, axis=1)
        return cov / np.where(solution.estimated, errors, np.inf)


class FieldFitter:
    """Fits one model to some points, and remembers the last fit to start the next from."""

    def __init__(
        self, spec: Specification, latent: Latent, scenes: Sequence[Scene], constrain: bool, n_jobs: int | None = 1
    ) -> None:
        self.spec, self.latent, self.scenes, self.constrain, self.n_jobs = spec, latent, scenes, constrain, n_jobs
        self.settings = [scene.setting for scene in scenes]
        spacing = max(scenes, key=lambda scene: len(scene.coords)).pattern.spacing
        windows = [setting.window for setting in self.settings]
        grain = max(_least_for_places(setting, latent.cell) for setting in self.settings)
        self.ladder = Ladder(latent, windows, points_used(scenes), least_width(spec, spacing), grain)
        self.resolution = first_resolution([spec], scenes)
        self._last: tuple[Rung, FieldFit] | None = None

    def tuned(self) -> FieldFit:
        """On the lattice that the estimates need, and then with the quadrature that they need."""
        watched = effects_of(self.spec, self.settings[0])
        with allowing_threads(self.n_jobs):
            _, lattice_error = self.ladder.climb(lambda *both: self.on(*both).found, watched)
            assert self._last is not None
            rung, fit = self._last
            if (
                not self.spec.components
                and fit.domains
                and all(own.layout.flat_tiles for own in fit.domains)
                and not self.spec.marks.limits
            ):
                fit.error, fit.lattice_error = 0.0, lattice_error  # the intensity is constant on every tile
                return fit
            if isinstance(fit.scheme, Sampled):
                fit.error, fit.lattice_error = fit.sampling_error(fit.scheme), lattice_error
                return fit
            for _ in range(ROUNDS):
                error = fit.quadrature_error()
                fit.error, fit.llf_error, fit.lattice_error = error.total, error.llf, lattice_error
                wanted = affordable(self.spec, self.scenes, fit.design, self.resolution, error)
                if error.total <= TARGET or wanted is None:
                    break
                try:
                    fit = self.on(rung, fit.found, wanted)
                except TooLarge:
                    break
        return fit

    def on(self, rung: Rung, near: Found | None = None, resolution: Resolution | None = None) -> FieldFit:
        """On given lattices. A search that is not `near` another also measures the fields' dispersion."""
        is_sized = near is not None and resolution is not None
        self.resolution, self._last = resolution or self.resolution, None
        lattices = {setting.label: mesh.pieces for setting, mesh in zip(self.settings, rung.meshes)}
        zeros = {label: np.zeros((own.size + 1, self.spec.marks.type_count)) for label, own in lattices.items()}
        spec = self.spec.with_field(FieldLevels(self.spec.marks, zeros, lattices))
        scheme, design, domains, located = self._laid_out(spec, list(lattices.values()))
        problem = pose(spec, design, self.settings, self.constrain)
        sheets, indexes = [], []
        for layer in self.latent.layers:
            own = [located[layer.position][kind] for kind in layer.kinds]
            sheets.append(Sheet(layer, rung.meshes[layer.position], Counts(problem, spec.split, own, layer.loadings)))
            indexes.append(np.unique(np.concatenate([each.block.index for each in own])))

        def searched(start: Found | None) -> FieldFit:
            try:
                found = search(problem, sheets, spec.penalties, rung.shapes, start)
            except Stalled as stalled:
                raise no_maximum(spec, problem, stalled.direction) from None
            except np.linalg.LinAlgError:
                raise ConvergenceError("The field did not converge. Give its variance, or wider cells.") from None
            require_some_estimate(spec, found.solution)  # type: ignore[arg-type]
            posteriors = Posterior.each(found, problem.transform, indexes)
            fields = FittedFields(self.latent, self.settings, spec.marks, posteriors, found.logs, averaged=True)
            parts = spec.with_field(fields.levels()), self.scenes, scheme, design, found.solution
            return FieldFit(*parts, found=found, fields=fields, domains=domains)  # type: ignore[arg-type]

        fit = searched(near)
        for _ in range(ROUNDS if spec.components and not is_sized else 0):
            wanted = fit.dispersions()[[sheet.layer.kinds[0] for sheet in sheets]]
            used = np.array([sheet.dispersion for sheet in sheets])
            if np.allclose(wanted, used, rtol=0.05):
                break
            # More dispersion gives a smoother field, and that a weaker repulsion and less dispersion.
            for sheet, dispersion in zip(sheets, used**0.25 * wanted**0.75):
                sheet.dispersion = float(dispersion)
            fit = searched(fit.found)
        self._last = rung, fit
        return fit

    def _laid_out(
        self, spec: Specification, lattices: Sequence[Lattice]
    ) -> tuple[Scheme, Design, Sequence[PooledDomain], list[list[Located]]]:
        """The design, on tiles that follow the pieces of the lattices or on a background, and where its rows lie."""
        if self.settings[0].background is not None:
            design = Sampled().design(spec, self.scenes, self.n_jobs)
            return Sampled(), design, [], list(map(_located_places, design.groups, self.scenes, lattices))
        scheme = SizedMidpoint(self.resolution)
        design, domains = scheme.pooled(spec, self.scenes, self.n_jobs)
        each = zip(range(len(domains)), self.scenes, domains, lattices)
        return scheme, design, domains, [_located(design, *own) for own in each]


def _least_for_places(setting: GroupSetting, cell: float | None) -> float:
    """A field that is finer than a background would peak at the records that lie between its places."""
    if (background := setting.background) is None:
        return 0.0
    window, gap = setting.window, background.widest_gap
    if cell is not None and cell < gap:
        raise ValueError(
            f"A record lies {gap:.3g} from the nearest place of the background, so cells of {cell:g} would give it a "
            "peak of its own. Give a wider cell or more places, or leave cell out."
        )
    places = _PLACES_IN_A_CELL[background.is_complete]
    return min(max((places * window.area / len(background.coords)) ** (1 / window.dim), 2 * gap), window.diameter / 4)


def _located_places(blocks: Sequence[Block], scene: Scene, lattice: Lattice) -> list[Located]:
    assert scene.setting.background is not None
    places, found = scene.setting.background.coords, []
    for block in blocks:
        place = block.dummy.node % len(places)
        piece, of_point = lattice.locate(places[place]), lattice.locate(scene.coords[block.data.node])
        found.append(Located(block, piece, Shares.of_labels(piece, lattice.size), of_point, places, place))
    return found


def _located(design: Design, position: int, scene: Scene, domain: PooledDomain, lattice: Lattice) -> list[Located]:
    """Every tile lies within one piece of a cell. Types that share their rows share the pieces of those too."""
    of_tile, of_point = lattice.locate(domain.layout.nodes), lattice.locate(scene.coords)
    found, known = [], dict[tuple[int, int], tuple[Array, Array, Shares]]()
    for block, pool in zip(design.groups[position], domain.pools):
        if (key := (id(pool.tile), id(block.dummy.node))) not in known:
            tile = pool.tile[block.dummy.node]
            known[key] = tile, of_tile[tile], Shares.of_labels(of_tile[tile], lattice.size)
        tile, cell, sums = known[key]
        found.append(Located(block, cell, sums, of_point[block.data.node], domain.layout.nodes, tile))
    return found
