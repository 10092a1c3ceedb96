"""A whole pseudolikelihood fit: the design, its maximum, its covariance, and the error of its quadrature."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import FitError, HardCoreError
from gibbsglm.estimation.covariance import Sandwich, sandwich
from gibbsglm.estimation.solution import Solution, solve
from gibbsglm.estimation.sums import SplitSums, group_scores
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature.audit import Error
from gibbsglm.quadrature.condensing import Condenser
from gibbsglm.quadrature.design import Design, TooLarge
from gibbsglm.quadrature.exact import Exact
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import TARGET, SizedMidpoint, finer, first_resolution
from gibbsglm.quadrature.rows import is_sparse
from gibbsglm.quadrature.sampled import Sampled
from gibbsglm.quadrature.scenes import Scene, points_used
from gibbsglm.quadrature.schemes import Midpoint, Scheme

ROUNDS = 7
_ENTRIES = 4e7  # of a design, beyond which the default scheme stops refining; more for over 100,000 points
_TILES = 1.5e6  # likewise, of all domains and for all marks: each takes about 600 bytes, however few its columns
_UNPOOLED = 0.4  # the share of that for cells that do not pool, since the attempt holds several copies of them
_CELLS_PER_POINT = 5000
_CELLS_PER_ENTRY = 12
_HOPELESS = 2.5  # an expected error of this many times the target does not meet it by luck


@dataclass
class Fit:
    """The maximum on one design. `error` is its estimated distance from the exact one, in standard errors.

    With data augmentation the scenes are several completed `copies` of the data, one after another. A `focused` fit
    has its design from that finer lattice, which holds only near the estimate: other data and models get `scheme`,
    whose own error is `unfocused_error`.
    """

    spec: Specification
    scenes: Sequence[Scene]
    scheme: Scheme
    design: Design
    solution: Solution
    error: float = math.nan
    copies: int = 1
    llf_error: float = 0.0
    focused: SizedMidpoint | None = None
    unfocused_error: float = math.nan

    @property
    def coarse_grid(self) -> str | None:
        """A warning's text for whatever goes on to use `scheme`, if that is the default one and misses its target."""
        error = self.unfocused_error if self.focused else self.error
        if not (isinstance(self.scheme, SizedMidpoint) and error > TARGET):
            return None
        return (
            "This refits the model on the finest grid that can be kept in memory, where an estimate may be "
            f"{error:.2g} standard errors from the exact one, not {TARGET}. Allow for that in a close call, or use a "
            "smaller window."
        )

    @cached_property
    def sandwich(self) -> Sandwich:
        moments = sandwich(self.spec, self.scenes, self.design, self.solution)
        if self.copies == 1:
            return moments
        between = np.atleast_2d(np.cov(self._scores().sum(axis=1), rowvar=False))  # Rubin's rule for imputations
        return Sandwich(moments.bread, moments.meat + (self.copies + 1) * between)

    def split(self) -> SplitSums:
        """The score and the curvature, patch by patch. For the exact scheme, a fine grid stands in."""
        design = self.design
        if isinstance(self.scheme, Exact):
            first = first_resolution([self.spec], self.scenes)
            design = SizedMidpoint(first).design(self.spec, self.scenes)
        if self.scenes[0].pattern.edge == "hybrid":  # it also observes the border, where nothing is integrated
            design = replace(
                design, groups=[[block.with_data_observed() for block in group] for group in design.groups]
            )
        return SplitSums(design, self.scenes, self.solution.theta, self.solution.basis)

    def _scores(self) -> Array:
        """By copy, group and direction."""
        scores = group_scores(self.design, self.solution.theta, self.solution.basis)
        return scores.reshape(self.copies, len(scores) // self.copies, scores.shape[1])

    @property
    def llf(self) -> float:
        return self.design.log_pseudolikelihood(self.solution.theta) / self.copies

    @property
    def penalty(self) -> Array:
        return self.solution.restricted(self.solution.penalty)

    @cached_property
    def yardstick(self) -> Array:
        """Standard errors to measure quadrature error by: from the information alone when there are no others."""
        information, basis = self.solution.restricted(self.solution.information), self.solution.basis
        moments = self.sandwich if self.sandwich.is_definite(self.penalty) else Sandwich(information, information)
        size = np.abs(basis).max(axis=1, initial=0)[:, None]
        unit = basis / np.where(size > 0, size, 1)
        variance = np.sum(unit @ moments.covariance(self.penalty) * unit, axis=1)
        return np.where(self.solution.estimated, size[:, 0] * np.sqrt(np.abs(variance)), np.inf)

    def influence(self) -> Array:
        """What an error in the score does to the coefficients, in standard errors: it is multiplied by this."""
        basis = self.solution.basis
        curvature = self.solution.restricted(self.solution.information) + self.penalty
        return basis @ np.linalg.solve(curvature, (basis / self.yardstick[:, None]).T)


def maximum(
    spec: Specification, scenes: Sequence[Scene], scheme: Scheme, constrain: bool, n_jobs: int | None = 1
) -> Fit:
    """Fit by a scheme as it stands, without measuring its error: the inner step of profiles and bootstraps."""
    design = scheme.design(spec, scenes, n_jobs)
    return Fit(spec, scenes, scheme, design, solve(spec, design, scenes, constrain))


def is_automatic(scheme: Scheme) -> bool:
    return isinstance(scheme, Midpoint) and scheme.grid is None


def estimate(
    spec: Specification,
    scenes: Sequence[Scene],
    scheme: Scheme,
    constrain: bool,
    n_jobs: int | None = 1,
    focus: bool = True,
) -> Fit:
    """Fit by any scheme, and measure its error. `n_jobs` shares out the groups."""
    if is_automatic(scheme) or isinstance(scheme, SizedMidpoint):
        lattice = scheme if isinstance(scheme, SizedMidpoint) else None
        return tune(spec, scenes, constrain, lattice, n_jobs=n_jobs, focus=focus)
    fit = maximum(spec, scenes, scheme, constrain, n_jobs)
    if isinstance(scheme, Exact):
        fit.error = 0.0
        return fit
    if isinstance(scheme, Sampled):
        fit.error = scheme.error(spec, scenes, fit.design, fit.solution.theta, fit.influence())
        return fit
    try:
        reference = tune(spec, scenes, constrain, weights=fit.solution.weights, n_jobs=n_jobs, focus=focus)
    except (FitError, TooLarge):
        return fit
    fit.llf_error = abs(fit.llf - reference.llf)
    ours, theirs = fit.solution.theta, reference.solution.theta
    gap = np.subtract(ours, theirs, out=np.zeros(len(ours)), where=ours != theirs)
    scale = np.where(np.isfinite(reference.yardstick), reference.yardstick, fit.yardstick)
    with np.errstate(invalid="ignore"):
        fit.error = float(np.nan_to_num(np.abs(gap) / scale, nan=np.inf, posinf=np.inf).max(initial=0))
    return fit


def tune(
    spec: Specification,
    scenes: Sequence[Scene],
    constrain: bool,
    lattice: SizedMidpoint | None = None,
    weights: Array | None = None,
    n_jobs: int | None = 1,
    focus: bool = False,
) -> Fit:
    """Refine the default scheme until it meets its target, or would grow too large even with a `focus`."""
    lattice = lattice or SizedMidpoint(first_resolution([spec], scenes, hopeful=True))
    count = points_used(scenes)
    best: Fit | None = None
    for attempt in range(ROUNDS):
        try:
            design, audit = lattice.audited(spec, scenes, n_jobs)
            solution = solve(spec, design, scenes, constrain, weights, best.solution if best else None)
            fit = Fit(spec, scenes, lattice, design, solution)
        except (FitError, TooLarge) as failure:
            if best is not None:
                break
            # The first grid may simply have missed a narrow feature that the data points show.
            if attempt or isinstance(failure, HardCoreError | TooLarge) or count > 10**5:
                raise
            old = lattice.resolution
            lattice = SizedMidpoint(replace(old, cell=old.cell / 16, tiles=old.tiles * 16))
            continue
        error = audit(fit.solution.theta, fit.influence())
        best, fit.error, fit.llf_error = fit, error.total, error.llf
        if error.total <= TARGET:
            break
        wanted = affordable(spec, scenes, design, lattice.resolution, error)
        if wanted is None:
            break
        lattice = SizedMidpoint(wanted)
        # The finest grid that can be kept is not worth making, if it is sure to fall short and can be passed over.
        hoped = _with_finer_cells(fit, error, wanted) if focus and _can_focus(fit) else None
        if hoped is not None and hoped.cells.max() > _HOPELESS * TARGET:
            beyond = _focused(replace(fit, scheme=lattice, error=hoped.total), hoped, constrain, weights, n_jobs)
            if beyond.focused:
                return beyond
    assert best is not None
    return _focused(best, error, constrain, weights, n_jobs) if focus and _can_focus(best) else best


def _can_focus(fit: Fit) -> bool:
    """Condensed rows forget the ground where the intensity is 0, on which infinite coefficients and barriers rest."""
    solution = fit.solution
    tame = np.isfinite(solution.theta[fit.spec.split :]).all() and not solution.problem.barrier.any()
    return bool(tame) and _is_unpooled(fit.spec)


def _with_finer_cells(fit: Fit, error: Error, wanted: Resolution) -> Error | None:
    """The error to expect at the `wanted` resolution, or None if more than the cells is to change."""
    assert isinstance(fit.scheme, SizedMidpoint)
    old, dim = fit.scheme.resolution, fit.scenes[0].setting.window.dim
    if replace(wanted, cell=old.cell) != old:
        return None
    return replace(error, cells=error.cells * (wanted.cell / old.cell) ** ((dim + 1) / (2 * dim)))


def _is_unpooled(spec: Specification) -> bool:
    """Several smooth columns leave hardly two cells alike, so the design has about a row for each."""
    terms = [component.term for component in spec.components]
    return sum(len(term.symbols) for term in terms if not (getattr(term, "stepped", False) or term.by_discs)) > 1


def _limits(scenes: Sequence[Scene]) -> tuple[float, float, float]:
    """The most entries of a design, the smallest cell, and the area of all domains."""
    count, area = points_used(scenes), sum(scene.domain.region.area for scene in scenes)
    return _ENTRIES * max(1, count / 10**5) ** 0.5, area / max(_CELLS_PER_POINT * count, 2**23), area


def affordable(
    spec: Specification, scenes: Sequence[Scene], design: Design, old: Resolution, error: Error
) -> Resolution | None:
    """The next resolution, cut back to what memory and time allow, or None if that is hardly finer than the old."""
    new, (most, smallest, area) = finer(old, error, scenes[0].setting.window.dim), _limits(scenes)
    room = most / max(design.entries, 1) / (new.order / old.order)
    most_tiles = _TILES * most / _ENTRIES / len(scenes) / len(spec.marks)
    tiles = min(new.tiles, old.tiles * max(room, 1), max(old.tiles, most_tiles))
    cell = new.cell
    if cell < old.cell and is_sparse(spec, scenes[0]):  # a round costs far more than the cells that it pools
        cell = min(cell, area / (_CELLS_PER_ENTRY * design.entries))
    cell = max(cell, min(old.cell, smallest))
    if _is_unpooled(spec):
        cell = max(cell, old.cell / max(_UNPOOLED * room, 1))
    order = new.order if room >= 1 and new.order < 1000 else old.order
    gains = tiles > 1.05 * old.tiles or cell < old.cell / 1.05 or order > old.order
    return Resolution(cell, tiles, order) if gains else None


def _focused(fit: Fit, error: Error, constrain: bool, weights: Array | None, n_jobs: int | None) -> Fit:
    """Go on to cells too many to keep, by condensing them around the last estimate as they are made."""
    spec, scenes, (most, smallest, area) = fit.spec, fit.scenes, _limits(fit.scenes)
    rows, unfocused_error = _UNPOOLED * most / len(spec) / len(spec.marks) / 2, fit.error
    for _ in range(ROUNDS):
        last = fit.focused or fit.scheme
        assert isinstance(last, SizedMidpoint)
        old = last.resolution
        # The error of a smooth integrand ends by falling faster than `finer` expects, so the steps are short.
        cell = max(finer(old, error, scenes[0].setting.window.dim).cell, old.cell / 8, smallest)
        if error.total <= TARGET or cell > old.cell / 1.05:
            break
        lattice = SizedMidpoint(replace(old, cell=cell))
        run = max(math.ceil(4 * area / cell / rows), 8)  # each has two rows for each colour of the chessboard
        try:
            design, audit = lattice.audited(spec, scenes, n_jobs, Condenser(fit.solution.theta, run))
            solution = solve(spec, design, scenes, constrain, weights)
        except (FitError, TooLarge):
            break
        fit = Fit(spec, scenes, fit.scheme, design, solution, focused=lattice, unfocused_error=unfocused_error)
        error = audit(fit.solution.theta, fit.influence())
        fit.error, fit.llf_error = error.total, error.llf
    return fit
