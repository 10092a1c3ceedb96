"""A Gibbs model under a lasso, ridge or elastic net."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NoReturn

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.estimation.blocks import PatchGrid
from gibbsglm.estimation.elastic_net import ElasticNet, maximise_penalised
from gibbsglm.estimation.penalty_path import FINE, Path, Penalisable, PenaltyChoice, follow_path, penalty_groups
from gibbsglm.estimation.problem import column_scales, plain_regression
from gibbsglm.estimation.regression import BlockRegression
from gibbsglm.estimation.sums import SplitSums
from gibbsglm.models.ppm.estimates import GibbsEstimates, resolution_of
from gibbsglm.models.ppm.problem import GibbsProblem
from gibbsglm.models.ppm.pseudolikelihood import ROUNDS, affordable, is_automatic
from gibbsglm.models.ppm.report import LARGE_ERROR
from gibbsglm.models.ppm.results import GibbsResults
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.design import Design
from gibbsglm.quadrature.midpoint import TARGET, SizedMidpoint, first_resolution
from gibbsglm.quadrature.sampled import Sampled, sampling_doubt
from gibbsglm.results.interactions import reported_components
from gibbsglm.results.regularized import RegularizedResults


class PenalisedGibbs(GibbsResults):
    """The fitted process of a penalised fit. Refitting it without its penalty would be another estimator."""

    def _refit(self) -> NoReturn:
        raise ValueError("adjust=True refits each simulation, which a penalised fit does not do. Leave it out.")


def fit_regularized(model: GibbsProblem, choice: PenaltyChoice, constrain: bool) -> RegularizedResults:
    """Alpha is chosen on the first grid of the default scheme. The fit at that alpha is then refined as any other."""
    spec, scenes = model.spec, model.scenes
    group = penalty_groups(spec, scenes[0].setting)
    sampled = model.quadrature if isinstance(model.quadrature, Sampled) else None
    if sampled and sampled.binary:
        raise ValueError(
            f"fit_regularized needs the Poisson likelihood, and this model has the {sampled.loss} loss. Pass "
            "quadrature='sampled' to ppm."
        )
    if not (is_automatic(model.quadrature) or sampled):
        raise ValueError("fit_regularized can measure the error of the default quadrature only. Leave quadrature out.")
    if model.edge in ("augment", "hybrid"):
        raise ValueError(f"With edge={model.edge!r} the fit is no sum over blocks of the window. Use edge='border'.")
    scheme = sampled or SizedMidpoint(first_resolution([spec], scenes))
    design = scheme.design(spec, scenes)
    scale, barrier = column_scales(spec, design)
    if barrier.any():
        raise ValueError(
            f"{spec.names[barrier.argmax()]} has no bound, and so no spread to be penalised by. Use fit()."
        )

    no_interaction = np.zeros(len(spec))
    packed = {scene.setting: spec.packed(no_interaction, scene.setting) for scene in scenes}
    lower, upper = spec.bounds(packed if constrain else {})
    split = SplitSums(design, scenes, no_interaction, np.empty((len(spec), 0)))

    def objective(keep: Array | None, basis: Array) -> BlockRegression:
        return plain_regression(design if keep is None else _compact(split.design_on(keep)), basis)

    patches, start = PatchGrid(split.group, split.centre, split.area), _intercepts(design, group < 0)
    problem = Penalisable(objective, patches, split.count, group, lower, upper, scale, start, spec.split)
    path = follow_path(problem, choice)
    path.coefficients[path.chosen], estimates = _refined(model, path, scheme, constrain)
    pairs = [estimates.theta[component.columns] for component in reported_components(spec)]
    return RegularizedResults.of(PenalisedGibbs(model, estimates), path, np.concatenate([[], *pairs]))


def _compact(design: Design) -> Design:
    """Without the rows of no weight, which are most of a fold's."""
    groups = [[replace(b, dummy=b.dummy.take(b.dummy.weight > 0)) for b in group] for group in design.groups]
    return replace(design, groups=groups)


def _intercepts(design: Design, free: Array) -> Array:
    """Values of the unpenalised coefficients at which each block expects about the points that it has."""
    rows, levels = [], []
    for block in design:
        if expected := block.dummy.mass(np.zeros(len(block.index))).sum():
            first = columns.take(block.dummy.columns, np.zeros(1, int))
            rows.append(columns.widened(first, block.index, len(free))[0, free])
            levels.append(np.log(max(len(block.data.weight), 0.1) / expected))
    theta = np.zeros(len(free))
    theta[free] = np.linalg.lstsq(np.array(rows), np.array(levels))[0]
    return theta


def _refined(
    model: GibbsProblem, path: Path, scheme: SizedMidpoint | Sampled, constrain: bool
) -> tuple[Array, GibbsEstimates]:
    """The chosen coefficients of the path on a fine enough grid, and as they are reported."""
    spec, scenes, net, b = model.spec, model.scenes, path.net, path.coefficients[path.chosen]
    strength, notes = path.alphas[path.chosen] * net.count, list(model.observations.notes)
    for attempt in range(ROUNDS):
        design, audit = (
            (scheme.design(spec, scenes), None) if isinstance(scheme, Sampled) else scheme.audited(spec, scenes)
        )
        regression = plain_regression(design, path.basis)
        b = maximise_penalised(regression, net, strength, b, FINE)
        influence = path.basis @ _response(regression.derivatives(b)[1], net, strength, b)
        if isinstance(scheme, Sampled):
            distance = scheme.error(spec, scenes, design, path.basis @ b, influence)
            notes += [warn(sampling_doubt(distance, spec, scenes), AccuracyWarning)] if distance > LARGE_ERROR else []
            break
        assert audit is not None
        error = audit(path.basis @ b, influence)
        distance = error.total
        finer = None if error.total <= TARGET else affordable(spec, scenes, design, scheme.resolution, error)
        if finer is None or attempt == ROUNDS - 1:
            break
        scheme = SizedMidpoint(finer)
    if isinstance(scheme, SizedMidpoint) and distance > TARGET:
        message = f"The quadrature stopped refining at its size limit, {distance:.2g} standard errors from exact."
        notes.append(warn(message, AccuracyWarning))
    theta, unknown = path.basis @ b, np.full((len(b), len(b)), np.nan)
    return b, GibbsEstimates(
        *(theta, unknown, design.log_pseudolikelihood(theta), math.nan, notes),
        edf=(b != 0).astype(float),
        constrain=constrain,
        error=distance,
        scheme=repr(scheme),
        resolution=resolution_of(scheme),
    )


def _response(information: Array, net: ElasticNet, strength: float, b: Array) -> Array:
    """What an error in the score does to the coefficients that are not 0, in their Fisher standard errors."""
    curvature = information + np.diag(strength * (1 - net.l1) * net.spread**2 * (net.group >= 0) + 1e-10 * net.count)
    moving, response = np.flatnonzero((b != 0) | (net.group < 0)), np.zeros_like(information)
    inverse = np.linalg.inv(curvature[np.ix_(moving, moving)])
    response[np.ix_(moving, moving)] = inverse / np.sqrt(np.abs(np.diag(inverse)))
    return response
