"""From a pseudolikelihood estimate to the likelihood's (Baddeley and Turner 2000, rejoinder)."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import BoundaryWarning, ConvergenceError, ConvergenceWarning, FitError, warn
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.data.by_point import Data
from gibbsglm.estimation.contrasts import precise_root
from gibbsglm.estimation.cov_types import Errors, ErrorSource
from gibbsglm.inference.bootstrap import Replicate
from gibbsglm.models.ppm import importance
from gibbsglm.models.ppm.augment import augment
from gibbsglm.models.ppm.estimates import GibbsEstimates, RefinedEstimates
from gibbsglm.models.ppm.problem import GibbsProblem
from gibbsglm.models.ppm.pseudolikelihood import Fit, maximum
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.simulation.parameters import flaw
from gibbsglm.simulation.process import Plan, warn_unsettled
from gibbsglm.simulation.sampler import Draw, Sampler

METHODS = ("mcmle", "huang-ogata")
_CHAINS = 4
_ROUNDS = 15


class _Refined(NamedTuple):
    theta: Array
    cov: Array
    mc_error: Array
    settled: list[bool]
    effective: float
    root: Array | None


def refine(
    model: GibbsProblem, estimates: GibbsEstimates, method: str, size: int, rng: Seed, n_jobs: int | None
) -> tuple[GibbsProblem, RefinedEstimates]:
    """The model, whose edge rule may have had to change, and its estimates by maximum likelihood."""
    checks.one_of("method", method, METHODS)
    given, notes, names, cov_type = model, list(model.observations.notes), model.spec.names, estimates.errors.cov_type
    size = checks.whole("size", size, max(10 * len(names), 4 * _CHAINS))
    own: dict[str, Any] = {"method": method, "size": size, "constrain": True, "mc_error": np.zeros(len(model.spec))}
    refined = RefinedEstimates(**vars(estimates) | own)
    if cov_type != "model":
        raise ValueError(
            f"The likelihood's standard errors rest on the model, not on blocks or clusters, so a fit with "
            f"cov_type={cov_type!r} cannot be refined. Keep this fit, or refine a plain fit()."
        )
    if not model.spec.components:
        note = "For a Poisson model the pseudolikelihood is the likelihood, so nothing was simulated."
        return model, replace(refined, notes=[*estimates.notes, note])
    notes += filter(None, [estimates.errors.overdispersion])
    notes += estimates.grid_caveats()
    if model.edge not in ("border", "none", "periodic"):
        notes.append(f"edge={model.edge!r} has no likelihood, so this one is conditional on the points in the border.")
        model = type(model)(model.observations, model.quadrature)
    fit = maximum(model.spec, model.scenes, estimates.sized(model.quadrature), True)
    start = estimates.theta if model is given else fit.solution.theta
    found = _refine(fit, start, method, size, np.random.default_rng(rng), n_jobs)
    llf = fit.design.log_pseudolikelihood(found.theta)
    model.forget()

    notes += filter(None, [warn_unsettled(found.settled)])
    if held := [name for name, error in zip(names, found.mc_error) if np.isnan(error)]:
        message = f"{', '.join(held)} lies at the boundary of the valid range, and has no standard error."
        is_hard_core = np.isinf(found.theta[np.isnan(found.mc_error)]).all()
        notes.append(message if is_hard_core else warn(message, BoundaryWarning))
    if method == "huang-ogata" and found.effective < 0.02:
        message = "The Newton step was long, so one step may fall short. Use method='mcmle'."
        notes.append(warn(message, ConvergenceWarning))
    source = ErrorSource(overdispersion=estimates.errors.overdispersion, root=found.root)
    cov, _, source, _ = Errors.of(found.cov, fit.solution.blind, source, [])
    refined = replace(refined, theta=found.theta, cov=cov, llf=llf, notes=notes, errors=source, error=0.0)
    is_open = fit.solution.undetermined
    reported = np.where(is_open, fit.solution.reported, found.theta) if is_open.any() else None
    return model, replace(refined, reported=reported, mc_error=np.where(is_open, np.nan, found.mc_error))


def _refine(
    fit: Fit, theta: Array, method: str, size: int, rng: np.random.Generator, n_jobs: int | None = 1
) -> _Refined:
    solution = fit.solution
    if solution.undetermined[fit.spec.split :].any():
        raise FitError("The data do not determine every coefficient, so the likelihood has no maximum to refine to.")
    # A class without points has no likelihood to climb, so one coefficient for each such direction stays where it is.
    spec, scenes, whole = fit.spec, fit.scenes, solution.problem
    moving = solution.free | (np.arange(len(solution.b)) >= whole.varied[: spec.split].sum())
    b = np.clip(np.linalg.solve(whole.transform[whole.varied], theta[whole.varied]), whole.lower, whole.upper)
    ends = {name: getattr(whole, name)[moving] for name in ("lower", "upper", "barrier")}
    problem = replace(whole, fixed=whole.theta(b * ~moving), transform=whole.transform[:, moving], **ends)
    b, basis, penalty = b[moving], problem.transform, solution.penalty[np.ix_(moving, moving)]
    observed = sum(
        importance.totals(spec, s.setting, [_held_first(s)], len(s.coords) - len(s.kept), s.pattern.edge, basis)[0]
        for s in scenes
    )
    for _ in range(_ROUNDS):
        plan, label = _plan(fit, problem.theta(b)), None if n_jobs == 1 else "refining"
        task = functools.partial(importance.simulated_totals, plan, basis, math.ceil(size / _CHAINS))
        simulated, settled = zip(*parallel_map(task, streams(rng, _CHAINS), n_jobs, label))
        lower = np.where(problem.barrier, np.maximum(problem.lower, b / 10), problem.lower)
        step = importance.step(np.vstack(simulated) - observed, b, lower, problem.upper, penalty, method == "mcmle")
        b = np.clip(b + step.move, problem.lower, problem.upper)
        if method == "huang-ogata" or step.effective > 0.7 * math.exp(-4 * len(b) / size):
            break
    else:
        raise ConvergenceError("The Monte Carlo likelihood did not converge. Raise size=, or simplify the model.")

    inside = (problem.lower + 1e-12 < b) & (b < problem.upper - 1e-12)
    own, directions = np.ix_(inside, inside), basis[:, inside]
    unknown = np.where(directions.any(axis=1) | (solution.undetermined & whole.varied), 0, np.nan)
    inner = np.linalg.inv((step.information + penalty)[own])
    cov = directions @ inner @ directions.T + np.add.outer(unknown, unknown)
    errors = np.sqrt(np.sum(directions @ step.mc_cov[own] * directions, axis=1)) + unknown
    root = precise_root(directions, lambda: inner)
    return _Refined(problem.theta(b), cov, errors, list(settled), step.effective, root)


def _held_first(scene: Scene) -> Draw:
    order = np.r_[np.setdiff1d(np.arange(len(scene.coords)), scene.kept), scene.kept]
    return Draw(scene.coords[order], scene.marks[order])


def _plan(fit: Fit, theta: Array) -> Plan:
    """Samplers of each domain, given the points outside it."""
    if reason := flaw(fit.spec, theta, [scene.setting for scene in fit.scenes]):
        raise FitError(f"The likelihood needs a process that exists, and here {reason}.")
    samplers = []
    for scene in fit.scenes:
        data, held = _held_first(scene), slice(len(scene.coords) - len(scene.kept))
        frame = scene.domain.region, scene.setting.window, scene.pattern.torus is not None
        samplers.append(Sampler(fit.spec, theta, scene.setting, *frame, (data.coords[held], data.marks[held])))
    return Plan(samplers, [None] * len(samplers), None, False, None, None)


def refit(
    model: GibbsProblem,
    scheme: Scheme,
    constrain: bool,
    refining: tuple[str, int] | None,
    data: Data,
    rng: np.random.Generator,
) -> Replicate:
    """The estimate for a simulation. `refining` has the method and the size of a move on to the likelihood's."""
    spec, fit = model.spec, maximum(model.spec, model.scenes_of(data), scheme.reseeded(rng), constrain)
    solution = (augment(fit, constrain, rng) if model.edge == "augment" else fit).solution
    theta, at_boundary = solution.theta, not solution.estimated.all()
    if refining and spec.components:
        found = _refine(fit, theta, *refining, rng)
        theta, at_boundary = found.theta, bool(np.isnan(found.mc_error).any())
    shown = np.where(solution.undetermined, solution.reported, theta)
    # As in the fit's own report, the trend's working values still give the right sums, such as each type's beta.
    natural = spec.natural(np.r_[theta[: spec.split], shown[spec.split :]])
    return Replicate(dict(zip(spec.names, shown)), natural, at_boundary, theta)
