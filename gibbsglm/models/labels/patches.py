"""The score and curvature of a model of types, patch by patch, for errors from blocks or subjects."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.patches import LocalFit, point_patches, summed
from gibbsglm.geometry.windows import Window
from gibbsglm.models.labels.data import LabelledGroup
from gibbsglm.models.labels.design import Chunk
from gibbsglm.models.labels.objective import chunk_derivatives, levels, log_shares, residuals, sums_over_types
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.models.labels.solver import Maximum


class TypeSplit:
    """A `Split` in some of the conditioned coefficients.

    `witness` names, for each reported quantity, the conditioned coefficient whose column shows which points bear on it.
    """

    def __init__(
        self,
        layouts: Sequence[LabelledGroup],
        maximum: Maximum,
        directions: Array,
        witness: Array,
        regions: Sequence[Window] | None,
    ) -> None:
        self.chunks, self.b = maximum.problem.regression.chunks, maximum.b
        self.directions, self.witness = directions, witness
        patches = point_patches([layout.coords[layout.kept] for layout in layouts], regions)
        self.group, self.centre, self.area, self.count = patches.group, patches.centre, patches.area, patches.count
        self._patches = np.split(patches.patch, np.cumsum([len(chunk.points) for chunk in self.chunks])[:-1])

    def scores(self, labels: Array) -> Array:
        each = (sums_over_types(chunk, residuals(chunk, self._chances(chunk))) for chunk in self.chunks)
        return self._by_label(each, labels)[:, self.directions]

    def point_squares(self, labels: Array) -> Iterator[Array]:
        """A point's row is taken less that of the commonest type, which is the same whatever the reference class."""
        from scipy.sparse import csr_array, eye_array, kron, vstack

        types = np.concatenate([chunk.types for chunk in self.chunks])
        counts = np.bincount(types, minlength=self.chunks[0].offset.shape[1])
        commonest = csr_array([(counts == counts.max()) / np.sum(counts == counts.max())])
        parts = []
        for chunk in self.chunks:
            wide = chunk.wide(len(self.b))
            parts.append(wide[chunk.observed] - kron(eye_array(len(chunk.points)), commonest, "csr") @ wide)
        own = labels[np.concatenate(self._patches)]
        rows = vstack(parts, "csr")[np.argsort(own, kind="stable")][:, self.directions]
        ends = np.cumsum(np.bincount(own, minlength=labels.max() + 1))
        for start, end in zip([0, *ends], ends):
            yield (rows[start:end].T @ rows[start:end]).toarray()

    def support(self, labels: Array) -> Array:
        each = ((chunk.rows[chunk.observed].toarray() != 0).astype(float) for chunk in self.chunks)
        return self._by_label(each, labels)[:, self.witness]

    def curvatures(self, labels: Array) -> Iterator[Array]:
        own_labels = [labels[patches] for patches in self._patches]
        for label in range(labels.max() + 1):
            total = np.zeros((len(self.b), len(self.b)))
            for chunk, own in zip(self.chunks, own_labels):
                if (inside := np.flatnonzero(own == label)).size:
                    total[np.ix_(chunk.columns, chunk.columns)] += chunk_derivatives(chunk.take(inside), self.b)[1]
            yield total[np.ix_(self.directions, self.directions)]

    def _chances(self, chunk: Chunk) -> Array:
        return np.exp(log_shares(levels(chunk, self.b)))

    def _by_label(self, by_point: Iterator[Array], labels: Array) -> Array:
        """From an array for each chunk, shaped (points, its columns), to sums shaped (labels, coefficients)."""
        total = np.zeros((labels.max() + 1, len(self.b)))
        for chunk, patches, values in zip(self.chunks, self._patches, by_point):
            total[np.ix_(np.unique(labels[patches]), chunk.columns)] += summed(values, labels[patches])
        return total


def local_fit(
    model: LabelProblem, maximum: Maximum, variance: Array, rows: Array, cov: Array, blind: Array
) -> LocalFit:
    """For the coefficients that do not cancel, which are ``rows @ b``."""
    directions, kept = np.flatnonzero(maximum.free), model.kept
    witness = (np.cumsum(maximum.problem.varied) - 1).clip(0)[kept]
    return LocalFit(
        model.exog_names,
        rows[:, directions],
        functools.partial(TypeSplit, model.layouts, maximum, directions, witness),
        maximum.restricted(maximum.information),
        cov,
        maximum.restricted(variance),
        model.spec.range,
        maximum.restricted(maximum.penalty),
        (maximum.penalty @ maximum.b)[directions],
        model.spec.smooth[kept],
        blind if blind.any() else None,
        _type_totals(maximum)[:, directions],
    )


def _type_totals(maximum: Maximum) -> Array:
    """(types, conditioned coefficients): the score of each type's points."""
    from scipy.sparse import csr_array

    chunks = maximum.problem.regression.chunks
    count = chunks[0].offset.shape[1]
    totals = np.zeros((count, len(maximum.b)))
    for chunk in chunks:
        weights = residuals(chunk, np.exp(log_shares(levels(chunk, maximum.b)))).ravel()
        of_type = csr_array((weights, (np.repeat(chunk.types, count), np.arange(len(weights)))), (count, len(weights)))
        totals[:, chunk.columns] += (of_type @ chunk.rows).toarray()
    return totals
