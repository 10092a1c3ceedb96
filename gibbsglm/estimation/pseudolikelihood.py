"""A whole pseudolikelihood fit: the design, its maximum, its covariance, and the error of its quadrature."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import FitError, HardCoreError
from gibbsglm.design.exact import Exact
from gibbsglm.design.lattice import TARGET, Lattice, finer, first_resolution
from gibbsglm.design.layout import Resolution
from gibbsglm.design.matrix import Design, TooLarge
from gibbsglm.design.scenes import Scene, points_used
from gibbsglm.design.schemes import Midpoint, Scheme
from gibbsglm.design.specification import Specification
from gibbsglm.estimation.covariance import Sandwich, group_scores, sandwich
from gibbsglm.estimation.solution import Solution, solve

_ROUNDS = 7
_ENTRIES = 4e7  # of a design, beyond which the default scheme stops refining; more for over 100,000 points
_CELLS_PER_POINT = 5000


@dataclass
class Fit:
    """The maximum on one design. `error` is its estimated distance from the exact one, in standard errors.

    With data augmentation the scenes are several completed `copies` of the data, one after another.
    """

    spec: Specification
    scenes: Sequence[Scene]
    scheme: Scheme
    design: Design
    solution: Solution
    error: float = math.nan
    copies: int = 1
    llf_error: float = 0.0

    @cached_property
    def sandwich(self) -> Sandwich:
        moments = sandwich(self.spec, self.scenes, self.design, self.solution)
        if self.copies == 1:
            return moments
        between = np.atleast_2d(np.cov(self._scores().sum(axis=1), rowvar=False))  # Rubin's rule for imputations
        return Sandwich(moments.bread, moments.meat + (self.copies + 1) * between)

    def clustered(self) -> Sandwich:
        """From the spread of the groups' scores, which assumes only that groups are independent."""
        scores = self._scores().mean(axis=0)
        spread = len(scores) * np.atleast_2d(np.cov(scores, rowvar=False))
        return Sandwich(self.solution.restricted(self.solution.information), self.copies * spread)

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

    def influence(self) -> Callable[[Array], Array]:
        """What an error in the score does to the coefficients, in standard errors."""
        basis = self.solution.basis
        curvature = self.solution.restricted(self.solution.information) + self.penalty
        response = np.linalg.solve(curvature, (basis / self.yardstick[:, None]).T)
        return lambda scores: scores @ basis @ response


def maximum(
    spec: Specification, scenes: Sequence[Scene], scheme: Scheme, constrain: bool, n_jobs: int | None = 1
) -> Fit:
    """Fit by a scheme as it stands, without measuring its error: the inner step of profiles and bootstraps."""
    design = scheme.design(spec, scenes, n_jobs)
    return Fit(spec, scenes, scheme, design, solve(spec, design, scenes, constrain))


def is_automatic(scheme: Scheme) -> bool:
    return isinstance(scheme, Midpoint) and scheme.grid is None


def estimate(
    spec: Specification, scenes: Sequence[Scene], scheme: Scheme, constrain: bool, n_jobs: int | None = 1
) -> Fit:
    """Fit by any scheme, and measure its error."""
    if is_automatic(scheme) or isinstance(scheme, Lattice):
        return tune(spec, scenes, constrain, scheme if isinstance(scheme, Lattice) else None, n_jobs=n_jobs)
    fit = maximum(spec, scenes, scheme, constrain, n_jobs)
    if isinstance(scheme, Exact):
        fit.error = 0.0
        return fit
    try:
        reference = tune(spec, scenes, constrain, weights=fit.solution.weights, n_jobs=n_jobs)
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
    lattice: Lattice | None = None,
    weights: Array | None = None,
    n_jobs: int | None = 1,
) -> Fit:
    """Refine the default scheme until it meets its target, or would grow too large."""
    lattice = lattice or Lattice(first_resolution([spec], scenes))
    count, dim = points_used(scenes), scenes[0].setting.window.dim
    area = sum(scene.domain.region.area for scene in scenes)
    best: Fit | None = None
    for attempt in range(_ROUNDS):
        try:
            design, audit = lattice.audited(spec, scenes, n_jobs)
            fit = Fit(spec, scenes, lattice, design, solve(spec, design, scenes, constrain, weights))
        except (FitError, TooLarge) as failure:
            if best is not None:
                return best
            # The first grid may simply have missed a narrow feature that the data points show.
            if attempt or isinstance(failure, HardCoreError | TooLarge) or count > 10**5:
                raise
            old = lattice.resolution
            lattice = Lattice(replace(old, cell=old.cell / 16, tiles=old.tiles * 16))
            continue
        error = audit(fit.solution.theta, fit.influence())
        best, fit.error, fit.llf_error = fit, error.total, error.llf
        if error.total <= TARGET:
            break
        entries = sum(part.dummy.columns.size for part in design.parts)
        wanted = _affordable(lattice.resolution, finer(lattice.resolution, error, dim), entries, count, area, spec)
        if wanted is None:
            break
        lattice = Lattice(wanted)
    assert best is not None
    return best


def _affordable(
    old: Resolution, new: Resolution, entries: int, count: int, area: float, spec: Specification
) -> Resolution | None:
    """The new resolution, cut back to what memory and time allow, or None if that is hardly finer than the old."""
    room = _ENTRIES * max(1, count / 10**5) ** 0.5 / max(entries, 1) / (new.order / old.order)
    tiles = min(new.tiles, old.tiles * max(room, 1))
    cell = max(new.cell, min(old.cell, area / max(_CELLS_PER_POINT * count, 2**23)))
    if any(len(c.term.symbols) > 1 and not getattr(c.term, "stepped", False) for c in spec.components):
        cell = max(cell, old.cell / max(room, 1))  # several smooth columns leave no two cells alike
    order = new.order if room >= 1 and new.order < 1000 else old.order
    gains = tiles > 1.05 * old.tiles or cell < old.cell / 1.05 or order > old.order
    return Resolution(cell, tiles, order) if gains else None
