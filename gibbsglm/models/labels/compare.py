"""The rows at which one model of types is checked to lie within another."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.models.labels.alternatives import POINTS_AT_ONCE, Alternatives
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.results.nesting import Sample

_EVENLY, _OF_A_COLUMN = 4000, 8  # rows in all, and at least so many in which each column is not 0


def paired_rows(small: LabelProblem, large: LabelProblem) -> Iterator[tuple[Sample, Sample]]:
    """The same rows of both, each less that of its point's own type, since only that difference counts."""
    from scipy.sparse import hstack, vstack

    count, size = large.spec.marks.type_count, len(small.exog_names)
    found, stride = np.zeros(size + len(large.exog_names), int), large.nobs * count // _EVENLY + 1
    for inner, outer in zip(small.layouts, large.layouts):
        counterpart = np.empty(len(outer.types), int)
        counterpart[np.lexsort([outer.types, *outer.coords.T])] = np.lexsort([inner.types, *inner.coords.T])
        patterns = inner.pattern, outer.pattern
        for points in (outer.kept[block] for block in blocks(len(outer.kept), POINTS_AT_ONCE)):
            parts, offsets, indexes = [], [], []
            for model, layout, pattern, its in zip(
                (small, large), (inner, outer), patterns, (counterpart[points], points)
            ):
                sites, own = Sites(layout.coords[its], omit=(its,)), outer.types[points]
                rows = Alternatives.of(model.spec, layout.setting_at(its), sites, pattern)
                kept, observed = model.kept[rows.index], rows.of_type(own)
                parts.append(vstack([rows.of_type(kind) - observed for kind in range(count)], "csr")[:, kept])
                offsets.append((rows.offset.T - rows.offset[np.arange(len(own)), own]).ravel())
                indexes.append((np.cumsum(model.kept) - 1)[rows.index[kept]])
            both = hstack(parts, "csc")
            picks: list[Array] = [np.flatnonzero(np.arange(both.shape[0]) * 0.618034 % 1 * stride < 1)]
            picks.append(np.flatnonzero(np.isinf(offsets[0]) != np.isinf(offsets[1]))[:_EVENLY])
            columns = np.r_[indexes[0], size + indexes[1]]
            for k in np.flatnonzero(found[columns] < _OF_A_COLUMN):
                filled = both.indices[both.indptr[k] : both.indptr[k + 1]]
                picks.append(filled[:: len(filled) // _OF_A_COLUMN + 1])
                found[columns[k]] += len(filled)
            chosen = np.unique(np.concatenate(picks))
            used = [np.unique(part[chosen].indices) for part in parts]
            first, second = (
                Sample(index[k], part[chosen][:, k].toarray(), offset[chosen])
                for index, k, part, offset in zip(indexes, used, parts, offsets)
            )
            yield first, second
