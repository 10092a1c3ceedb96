"""A model of types under a lasso, ridge or elastic net."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NoReturn

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.data.by_point import Data
from gibbsglm.estimation.blocks import PatchGrid
from gibbsglm.estimation.optimum import Range
from gibbsglm.estimation.patches import point_patches
from gibbsglm.estimation.penalty_path import Penalisable, PenaltyChoice, follow_path, penalty_groups
from gibbsglm.models.labels.contrasts import contrast_matrix
from gibbsglm.models.labels.estimates import LabelEstimates
from gibbsglm.models.labels.objective import TypeLikelihood
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.models.labels.results import LabelResults
from gibbsglm.results.regularized import RegularizedResults


class PenalisedLabels(LabelResults):
    """The fitted model of a penalised fit. Refitting it without its penalty would be another estimator."""

    def _refitted(self, data: Data, rng: np.random.Generator) -> NoReturn:
        raise ValueError("adjust=True refits each simulation, which a penalised fit does not do. Leave it out.")


def fit_regularized(model: LabelProblem, choice: PenaltyChoice) -> RegularizedResults:
    from scipy.sparse import csr_array, eye_array

    spec = model.spec
    group = penalty_groups(spec, model.layouts[0].whole_setting)
    kept = np.flatnonzero(model.kept)
    chunks, reached = model.chunks(), Range(*np.zeros((2, len(spec))))
    for chunk in chunks:
        chunk.rows.widen(reached)
    scale = np.where((reached.largest > 0) & (np.arange(len(spec)) < spec.split), reached.largest, 1)[kept]
    to_kept = csr_array(eye_array(len(spec)))[:, kept]
    patches = point_patches([layout.coords[layout.kept] for layout in model.layouts])
    patch_by_chunk = np.split(patches.patch, np.cumsum([len(chunk.types) for chunk in chunks])[:-1])

    def objective(keep: Array | None, basis: Array) -> TypeLikelihood:
        parts, transform = chunks, to_kept @ basis
        if keep is not None:
            masks = (keep[own] for own in patch_by_chunk)
            parts = [chunk.take(np.flatnonzero(mask)) for chunk, mask in zip(chunks, masks) if mask.any()]
        return TypeLikelihood([replace(own, rows=own.rows.mapped(transform)) for own in parts], len(kept))

    grid, everywhere = PatchGrid(patches.group, patches.centre, patches.area), np.full(len(kept), np.inf)
    start, split = np.zeros(len(kept)), int(np.sum(kept < spec.split))
    problem = Penalisable(objective, grid, patches.count, group[kept], -everywhere, everywhere, scale, start, split)
    path = follow_path(problem, choice)

    theta = path.basis @ path.coefficients[path.chosen]
    working = to_kept @ theta
    contrasts = contrast_matrix(spec) @ working
    unknown, notes = np.full((len(kept), len(kept)), np.nan), list(model.observations.notes)
    estimates = LabelEstimates(
        *(theta, unknown, TypeLikelihood(chunks, len(spec)).value(working), math.nan, notes),
        edf=(theta != 0).astype(float),
        working=working,
        contrasts=contrasts,
        contrast_errors=np.full(len(contrasts), np.nan),
    )
    return RegularizedResults.of(PenalisedLabels(model, estimates), path, contrasts)
