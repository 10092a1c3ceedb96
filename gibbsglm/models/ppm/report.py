"""From the maximum of a pseudolikelihood to what is reported: standard errors, notes and warnings."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import AccuracyWarning, BoundaryWarning, FitError, HardCoreError, warn
from gibbsglm.common.wording import listed
from gibbsglm.estimation.cov_types import CovChoice, blanked
from gibbsglm.estimation.covariance import Sandwich
from gibbsglm.estimation.patches import LocalFit
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.windows import ball_volume
from gibbsglm.models.ppm.augment import augment
from gibbsglm.models.ppm.estimates import GibbsEstimates, resolution_of
from gibbsglm.models.ppm.glm import confirm
from gibbsglm.models.ppm.leaning import leaning
from gibbsglm.models.ppm.local_fit import local_fit
from gibbsglm.models.ppm.problem import GibbsProblem
from gibbsglm.models.ppm.pseudolikelihood import Fit, estimate
from gibbsglm.quadrature.midpoint import TARGET, SizedMidpoint
from gibbsglm.quadrature.sampled import Sampled, sampling_doubt
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.close_pairs import ties
from gibbsglm.simulation.parameters import flaw

LARGE_ERROR = 0.5  # standard errors of quadrature error, at which a scheme that the user chose gets a warning
_NOTICED = 0.3  # standard errors that are left out, at which 95% intervals cover 94%
_NO_PAIRS = 0.5  # with fewer close pairs expected than this, finding none is the likeliest outcome


def fitted(
    model: GibbsProblem, scheme: Scheme, constrain: bool, choice: CovChoice, rng: Seed = None, n_jobs: int | None = None
) -> tuple[GibbsEstimates, Any]:
    """The estimates, and statsmodels' own results."""
    try:
        fit = estimate(model.spec, model.scenes, scheme, constrain, n_jobs, focus=model.edge != "augment")
        model.tuned = fit.scheme
        if model.edge == "augment":
            fit = augment(fit, constrain, np.random.default_rng(rng), warn=True)
        fit.solution, glm = confirm(fit.solution)
        estimates = reported(model, fit, constrain, choice, functools.partial(local_fit, fit))
        estimates.notes.extend(leaning(fit, estimates.cov))
        return estimates, glm
    except FitError as error:
        if not isinstance(error, HardCoreError):
            _require_radii_within_windows(model)
        raise
    finally:
        model.forget()


def _require_radii_within_windows(model: GibbsProblem) -> None:
    """Beyond the window's diameter every point has all the others for neighbours, which tells nothing."""
    window = max((scene.setting.window for scene in model.scenes), key=lambda window: window.diameter)
    for component in model.spec.components:
        radii = component.term.radii
        if radii and min(radii) >= window.diameter:
            raise FitError(
                f"The radius of {component.label} exceeds the window ({window}), so every point is a neighbour "
                "of every other. Check its unit: it must be that of the coordinates."
            ) from None


def reported(
    model: GibbsProblem, fit: Fit, constrain: bool, choice: CovChoice, local: Callable[[Array], LocalFit]
) -> GibbsEstimates:
    """`local` makes what other errors rest on, from the covariance under the model."""
    solution, notes, cov = fit.solution, list(model.observations.notes), _covariance(fit, fit.sandwich)
    lacking = np.isnan(np.diag(cov)) & solution.estimated
    cov, complexity, source, remarks = choice.errors(local(cov), model.observations)
    if choice.cov_type == "model":
        notes += _too_few(fit, lacking)
        source = replace(source, lone=lacking if lacking.any() else None)
    if complexity is None:
        complexity = math.nan if lacking.any() and np.isnan(cov).all() else fit.sandwich.complexity(fit.penalty)
    notes += [*remarks, *_boundaries(fit, constrain), *_quadrature(fit), *_shared(fit, choice)]
    notes += [*_tails(fit), *_edges(model)]
    notes += ties(fit.spec.radii, (scene.pattern for scene in model.scenes))
    shown = solution.reported if solution.undetermined.any() else None
    return GibbsEstimates(
        *(solution.theta, cov, fit.llf, complexity, notes, source, shown, solution.edf),
        constrain=constrain,
        error=fit.error,
        scheme=repr(fit.focused or fit.scheme),
        resolution=resolution_of(fit.scheme),
        weights=solution.weights / fit.copies,
        coarse_grid=fit.coarse_grid,
    )


def _too_few(fit: Fit, lacking: Array) -> Iterator[str]:
    if lacking.any():
        names = [fit.spec.names[k] for k in np.flatnonzero(lacking)]
        which = "this fit" if lacking[fit.solution.estimated].all() else listed(names)
        cause = f"The data are too few to estimate the variance of {which}, so bse is NaN."
    elif not fit.sandwich.is_definite(fit.penalty):
        cause = "The data are so few that the covariance is not positive definite, and bse is rough."
    else:
        return
    yield warn(f"{cause} Use results.bootstrap, or a simpler model.", AccuracyWarning)


def _covariance(fit: Fit, moments: Sandwich) -> Array:
    """Sums over few points can give a coefficient a variance that is not positive. It alone is then left out."""
    solution = fit.solution
    if not moments.has_inverse(fit.penalty):
        return np.full((len(fit.spec),) * 2, np.nan)
    cov = fit.copies * (solution.basis @ moments.covariance(fit.penalty) @ solution.basis.T)
    is_open = solution.undetermined & solution.problem.varied
    return blanked((cov + cov.T) / 2, ~is_open & ~(solution.estimated & (np.diag(cov) > 0)))


def _named(spec: Specification, theta: Array, which: Array) -> str:
    """Coefficients with their values, by their natural names where they have one each."""
    names = {k: f"{spec.names[k]} = {theta[k]:g}" for k in np.flatnonzero(which).tolist()}
    natural = spec.natural(theta)
    for component, spelt in zip(spec.components, spec.natural_names):
        for k, (symbol, suffix) in enumerate(zip(component.term.symbols, component.term.suffixes), component.start):
            if k in names and suffix in symbol:
                names[k] = f"{spelt[symbol]} = {natural[spelt[symbol]]:g}"
    return listed(list(names.values()))


def _boundaries(fit: Fit, constrain: bool) -> Iterator[str]:
    spec, theta = fit.spec, fit.solution.theta
    infinite, in_trend = np.isinf(theta), np.arange(len(spec)) < spec.split
    if fit.solution.undetermined.any():
        yield warn(
            f"The data do not determine {listed([spec.names[k] for k in np.flatnonzero(fit.solution.undetermined)])}: "
            "some type, group or class has too few points for its own coefficients. They are shown as infinite or "
            "NaN, with no standard error; the other estimates and the predictions hold.",
            BoundaryWarning,
        )
    if (held := fit.solution.held).any():
        yield warn(
            f"The constraint {_named(spec, theta, held)} is active: the data lean to values for which the process does "
            "not exist, so the rest was refitted and these have no standard error. If the points cluster, use "
            + ("MultiGeyer, which lets types attract" if spec.marks.types else "Geyer or AreaInter")
            + ("; fit(constrain=False) shows the unconstrained value." if constrain else "."),
            BoundaryWarning,
        )
    for component in spec.components:
        unseen = bool(component.term.symbols) and infinite[component.columns].all()
        if unseen and (expected := _close_pairs(fit, component.term.range)) < _NO_PAIRS:
            yield warn(
                f"{component.label} finds no pair of points, but none was expected so close: independent points would "
                f"have {expected:.1g} pairs. So the fit says nothing of repulsion. Check the unit of the radius, which "
                "must be that of the coordinates.",
                AccuracyWarning,
            )
    if (infinite & ~in_trend).any():
        named = _named(spec, theta, infinite & ~in_trend)
        if spec.typed and not infinite[~in_trend].all():
            yield (
                f"Some pairs of types have no points close enough to interact, so {named} exactly, with no standard "
                "error. For a rare type that may well be chance, and not avoidance."
            )
        else:
            yield (
                f"No points are close enough to interact, so {named} exactly, with no standard error: the fit is a "
                "hard core."
            )
    if (infinite & in_trend).any():
        yield warn(
            f"{_named(spec, theta, infinite & in_trend)}: no data point lies where such a column is non-zero, so the "
            "fitted intensity there is 0, with no standard error.",
            BoundaryWarning,
        )
    if reason := flaw(spec, theta, [scene.setting for scene in fit.scenes]):
        message = f"These estimates define no process, since {reason}. They describe the data, but cannot be simulated."
        yield warn(message, BoundaryWarning) if constrain else message


def _close_pairs(fit: Fit, radius: float) -> float:
    """About how many pairs would lie within a radius if the points were independent and evenly spread."""
    if not radius:  # a term without a radius, such as Ord's
        return math.inf
    ball = ball_volume(radius, fit.scenes[0].setting.window.dim)
    return sum(len(s.kept) * len(s.coords) / 2 * ball / s.setting.window.area for s in fit.scenes) / fit.copies


def _quadrature(fit: Fit) -> Iterator[str]:
    if fit.llf_error > 0.5:
        yield (
            f"The quadrature leaves an error of about {fit.llf_error:.2g} in llf, and twice that in aic. To tell close "
            "models apart use gg.compare or gg.profile, which put them on one quadrature."
        )
    if isinstance(fit.scheme, SizedMidpoint) and fit.error > TARGET:
        yield warn(
            f"The quadrature stopped refining at its size limit, and may be {fit.error:.2g} standard errors from the "
            f"exact estimate, not {TARGET}. The usual causes are sharp steps in a covariate function (give it as a "
            "Raster), and a noisy raster with over a million pixels in the window (resample it to larger pixels).",
            AccuracyWarning,
        )
    elif isinstance(fit.scheme, Sampled) and fit.error > LARGE_ERROR:
        yield warn(sampling_doubt(fit.error, fit.spec, fit.scenes), AccuracyWarning)
    elif fit.error > LARGE_ERROR:
        yield warn(
            f"The quadrature error is large: this estimate is about {fit.error:.3g} standard errors from the exact "
            "one. Use a finer grid, or the default quadrature.",
            AccuracyWarning,
        )
    elif math.isnan(fit.error):
        yield warn(
            "The quadrature error is unknown, since the default scheme could not fit this model.", AccuracyWarning
        )


def _shared(fit: Fit, choice: CovChoice) -> Iterator[str]:
    """Errors from blocks or subjects see the draw of a background, unless several groups have the same places."""
    backgrounds = [own.coords.tobytes() for scene in fit.scenes if (own := scene.setting.background) is not None]
    if choice.cov_type != "model" and len(set(backgrounds)) < len(backgrounds) and fit.error > _NOTICED:
        yield warn(
            f"The groups share a background whose draw could move an estimate by {fit.error:.2g} of the model's "
            f"standard errors, and cov_type={choice.cov_type!r} cannot see that. Give more places, or give each group "
            "its own in a column of the background.",
            AccuracyWarning,
        )


def _tails(fit: Fit) -> Iterator[str]:
    scenes = fit.scenes
    count = sum(len(scene.kept) for scene in scenes) / fit.copies
    window = max((scene.setting.window for scene in scenes), key=lambda window: window.diameter)
    density = count * fit.copies / sum(scene.domain.region.area for scene in scenes)
    for component in fit.spec.components:
        if tail := abs(component.term.neglected(fit.solution.theta[component.columns], density, window)):
            message = (
                f"{component.label} is cut off at a distance of {component.term.range:.4g}. Its tail would move the "
                f"intercept by at most about {tail:.1g}."
            )
            large = tail * math.sqrt(count) > LARGE_ERROR
            yield warn(f"{message} That is not negligible: set a longer reach=.", AccuracyWarning) if large else message


def _edges(model: GibbsProblem) -> Iterator[str]:
    reach = model.spec.reach
    if model.edge in ("border", "hybrid") and model.border < reach:
        if math.isinf(reach):
            yield f"The reach has no bound, and the border is {model.border:g}. Set border= wider to lessen edge bias."
        else:
            yield f"The border, {model.border:g}, is narrower than the reach, {reach:g}, so some edge bias remains."
    if model.edge == "hybrid" and model.spec.components:
        yield "The standard errors are those of the border method, which the hybrid's are close to."
