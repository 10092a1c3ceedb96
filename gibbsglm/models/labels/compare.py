"""The rows at which one model of types is checked to lie within another."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.models.labels.design import POINTS_AT_ONCE, alternatives
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.results.nesting import Sample

_EVENLY, _OF_A_COLUMN = 4000, 8  # rows in all, and at least so many in which each column is not 0


def paired_rows(small: LabelProblem, large: LabelProblem) -> Iterator[tuple[Sample, Sample]]:
    """The same rows of both, each less that of its point's own type, since only that difference counts."""
    from scipy.sparse import hstack

    count, size = large.spec.marks.type_count, len(small.exog_names)
    found, stride = np.zeros(size + len(large.exog_names), int), large.nobs * count // _EVENLY + 1
    for inner, outer in zip(small.layouts, large.layouts):
        counterpart = np.empty(len(outer.types), int)
        counterpart[np.lexsort([outer.types, *outer.coords.T])] = np.lexsort([inner.types, *inner.coords.T])
        patterns = inner.indexed(), outer.indexed()
        for points in (outer.kept[block] for block in blocks(len(outer.kept), POINTS_AT_ONCE)):
            own, parts, offsets = np.repeat(np.arange(len(points)) * count + outer.types[points], count), [], []
            for model, layout, pattern, its in zip(
                (small, large), (inner, outer), patterns, (counterpart[points], points)
            ):
                rows, offset = alternatives(
                    model.spec, layout.setting_at(its), Sites(layout.coords[its], omit=(its,)), pattern
                )
                parts.append((rows - rows[own])[:, np.flatnonzero(model.kept)])
                offsets.append(offset.ravel() - offset.ravel()[own])
            both = hstack(parts, "csc")
            picks: list[Array] = [np.flatnonzero(np.arange(len(own)) * 0.618034 % 1 * stride < 1)]
            picks.append(np.flatnonzero(np.isinf(offsets[0]) != np.isinf(offsets[1]))[:_EVENLY])
            for k in np.flatnonzero(found < _OF_A_COLUMN):
                filled = both.indices[both.indptr[k] : both.indptr[k + 1]]
                picks.append(filled[:: len(filled) // _OF_A_COLUMN + 1])
                found[k] += len(filled)
            chosen = np.unique(np.concatenate(picks))
            used = [np.unique(part[chosen].indices) for part in parts]
            first, second = (
                Sample(k, part[chosen][:, k].toarray(), o[chosen]) for k, part, o in zip(used, parts, offsets)
            )
            yield first, second
