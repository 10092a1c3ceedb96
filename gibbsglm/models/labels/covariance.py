"""The variance of the score of a model of types, whose terms are not independent.

A close pair enters the terms of both its points, so the curvature H alone would make the errors of the interactions
too small by a factor of about the root of 2. With u(i) the term of point i, and U the whole score,

    var U = sum E u(i) U' = sum E u(i) (U - U without i)' = E H + sum E u(i) d(i)'

because u(i) has mean 0 whatever the other types are, and the score of the pattern without point i does not depend on
its type. Here d(i) is what point i adds to the terms of the other points. This is the counterpart, for fixed positions,
of the sums of Coeurjolly and Rubak (2013).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.formula.specification import Specification
from gibbsglm.models.labels.data import LabelledGroup
from gibbsglm.models.labels.neighbourhood import graph_of, layers_of
from gibbsglm.models.labels.objective import Chunk
from gibbsglm.models.labels.relabelling import trend_at
from gibbsglm.models.labels.solver import Maximum

_ENTRIES_AT_ONCE = 2**19
_NEVER = -60.0  # a log gamma that stands for minus infinity, in a chance that must be divided by it again


def score_variance(spec: Specification, layouts: Sequence[LabelledGroup], maximum: Maximum) -> Array:
    """In the conditioned coefficients."""
    shared = np.zeros_like(maximum.information)
    for layout, chunk in zip(layouts, maximum.problem.regression.chunks, strict=True):
        if len(layout.kept) and spec.active(layout.setting):
            shared[np.ix_(chunk.rows.index, chunk.rows.index)] += _shared(spec, layout, chunk, maximum)
    return maximum.information + (shared + shared.T) / 2


def _shared(spec: Specification, layout: LabelledGroup, chunk: Chunk, maximum: Maximum) -> Array:
    """The sum of u(i) d(i)' over one group, in the coefficients that its rows touch."""
    from gibbsglm.models.labels import kernels

    theta, rows, size = maximum.theta, chunk.rows, len(chunk.rows.index) + 1
    graph, layers = graph_of(spec, layout), layers_of(spec, layout, theta)
    counts = kernels.neighbour_counts(graph, layers, layout.types)
    layers, fitted = layers._replace(log_gamma=layers.log_gamma.clip(_NEVER)), trend_at(spec, layout, theta)
    kernels.fill_chances(graph, layers, layout.types, counts, layout.kept, fitted)
    row_of = np.full(len(layout.types), -1)
    row_of[layout.kept] = np.arange(len(layout.kept))
    column_of = np.full(len(spec) + 1, -1)  # the last entry serves the pairs that have no coefficient
    coefficients, conditioned = maximum.problem.transform[spec.split :][:, rows.index].nonzero()
    column_of[spec.split + coefficients] = conditioned
    layers, by_slot = layers._replace(column=column_of[layers.column]), np.zeros((*rows.columns.shape, size))
    spare, effects = kernels.scratch(graph, layers), np.empty((min(len(rows), _ENTRIES_AT_ONCE // size + 1), size))
    for some in blocks(len(rows), len(effects)):
        part, points, effects[:] = chunk.take(some), layout.kept[some], 0
        kernels.score_effects(graph, layers, layout.types, counts, row_of, fitted, rows.arrays, points, spare, effects)
        surprise = part.residuals(fitted[some])
        for codes, total in zip(part.rows.codes.T, by_slot):
            filled = np.flatnonzero(codes)
            total += (rows.table[codes[filled]] * surprise[filled]).T @ effects[filled]
    total = np.zeros((size, size))
    np.add.at(total, rows.columns, by_slot)
    return total[:-1, :-1]
