"""Edge correction by imputing the points beyond the window (Baddeley and Turner 2000, section 9.1.5)."""

from __future__ import annotations

import numpy as np

from gibbsglm.common.errors import FitError
from gibbsglm.common.parallel import streams
from gibbsglm.estimation.solution import solve
from gibbsglm.models.ppm.pseudolikelihood import Fit
from gibbsglm.quadrature.scenes import Scene, points_used
from gibbsglm.simulation.parameters import flaw
from gibbsglm.simulation.process import margin, warn_unsettled
from gibbsglm.simulation.sampler import Sampler

_COPIES = (4, 4, 8, 32)  # in each round; what a round leaves of the last one's error is the small share that is imputed
_FEWER_COPIES = (2, 2, 8)  # for large patterns, where the edge matters less
_LARGE = 5000


def augment(fit: Fit, constrain: bool, rng: np.random.Generator, warn: bool = False) -> Fit:
    """From a fit without correction: simulate the outside given the data, refit to the completed copies, and repeat."""
    spec, scenes, scheme, weights = fit.spec, fit.scenes, fit.scheme, fit.solution.weights
    if not spec.components:
        return fit
    settled = []
    for copies in _COPIES if points_used(scenes) < _LARGE else _FEWER_COPIES:
        theta = fit.solution.theta
        if reason := flaw(spec, theta, [scene.setting for scene in scenes]):
            raise FitError(f"edge='augment' must simulate the fitted process, which does not exist: {reason}.")
        samplers = []
        for scene in scenes:
            frame = scene.setting.window.dilated(margin(spec, scene.pattern.spacing))
            held = scene.coords, scene.marks
            samplers.append(Sampler(spec, theta, scene.setting, frame, frame, held=held, hollow=True))
        completed: list[Scene] = []
        for stream in streams(rng, copies):
            for scene, sampler in zip(scenes, samplers):
                draw = sampler.draw(stream)
                is_data = np.arange(len(draw.coords)) < len(scene.coords)
                completed.append(scene.with_points(draw.coords, draw.marks, is_data))
                settled.append(draw.settled)
        design = scheme.design(spec, completed)
        solution = solve(spec, design, completed, constrain, copies * weights)
        fit = Fit(spec, completed, scheme, design, solution, fit.error, copies)
    if warn:
        warn_unsettled(settled)
    return fit
