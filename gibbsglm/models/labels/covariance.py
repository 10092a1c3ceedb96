"""The variance of the score of a model of types, whose terms are not independent.

A close pair enters the terms of both its points, so the curvature H alone would make the errors of the interactions
too small by a factor of about the root of 2. With u(i) the term of point i, and U the whole score,

    var U = sum E u(i) U' = sum E u(i) (U - U without i)' = E H + sum E u(i) d(i)'

because u(i) has mean 0 whatever the other types are, and the score of the pattern without point i does not depend on
its type. Here d(i) is what point i adds to the terms of the other points. This is the counterpart, for fixed positions,
of the sums of Coeurjolly and Rubak (2013).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.specification import Specification
from gibbsglm.models.labels.data import LabelledGroup
from gibbsglm.models.labels.design import Chunk
from gibbsglm.models.labels.neighbourhood import graph_of, layers_of
from gibbsglm.models.labels.objective import levels, log_shares, residuals, sums_over_types
from gibbsglm.models.labels.relabelling import trend_levels
from gibbsglm.models.labels.solver import Maximum


def score_variance(spec: Specification, layouts: Sequence[LabelledGroup], maximum: Maximum) -> Array:
    """In the conditioned coefficients."""
    shared = np.zeros_like(maximum.information)
    for group, layout in enumerate(layouts):
        chunks = [chunk for chunk in maximum.problem.regression.chunks if chunk.group == group]
        if not chunks or not spec.active(layout.setting):
            continue
        for chunk, columns, effects in _effects_on_others(spec, layout, chunks, maximum):
            own = sums_over_types(chunk, residuals(chunk, np.exp(log_shares(levels(chunk, maximum.b)))))
            shared[np.ix_(chunk.columns, columns)] += own.T @ effects
    return maximum.information + (shared + shared.T) / 2


def _effects_on_others(
    spec: Specification, layout: LabelledGroup, chunks: Sequence[Chunk], maximum: Maximum
) -> Iterator[tuple[Chunk, Array, Array]]:
    """For each chunk of one group: some columns, and d(i) in them, shaped (points, columns)."""
    from scipy.sparse import vstack

    from gibbsglm.models.labels import kernels

    problem, theta = maximum.problem, maximum.theta
    graph, layers = graph_of(spec, layout), layers_of(spec, layout, theta)
    counts = kernels.neighbour_counts(graph, layers, layout.types)
    trend = trend_levels(spec, layout, theta)
    fitted = kernels.log_intensities(graph, layers, layout.types, counts, layout.kept, trend)
    row_of = np.full(len(layout.types), -1)
    row_of[layout.kept] = np.arange(len(layout.kept))

    design = vstack([chunk.wide(problem.regression.size) for chunk in chunks], format="csr")
    whole = Chunk.of(0, layout.kept, layout.types[layout.kept], design, trend)
    column_of = np.full(len(spec) + 1, -1)  # the last entry serves the pairs that have no coefficient
    coefficients, conditioned = problem.transform[spec.split :][:, whole.columns].nonzero()
    column_of[spec.split + coefficients] = conditioned
    layers = layers._replace(column=column_of[layers.column])
    rows = whole.rows.data, whole.rows.indices, whole.rows.indptr
    for chunk in chunks:
        effects = np.zeros((len(chunk.points), len(whole.columns)))
        kernels.score_effects(graph, layers, layout.types, counts, row_of, fitted, rows, chunk.points, effects)
        touched = effects.any(axis=0)
        yield chunk, whole.columns[touched], effects[:, touched]
