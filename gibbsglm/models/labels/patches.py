"""The score and curvature of a model of types, patch by patch, for errors from blocks or subjects."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from gibbsglm.common.arrays import Array, members
from gibbsglm.estimation.patches import LocalFit, point_patches
from gibbsglm.geometry.windows import Window
from gibbsglm.models.labels.data import LabelledGroup
from gibbsglm.models.labels.objective import Chunk, derivatives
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
        self._patches = np.split(patches.patch, np.cumsum([len(chunk.types) for chunk in self.chunks])[:-1])

    def scores(self, labels: Array) -> Array:
        total = np.zeros((labels.max() + 1, len(self.b)))
        for chunk, patches in zip(self.chunks, self._patches):
            used, own = np.unique(labels[patches], return_inverse=True)
            total[np.ix_(used, chunk.rows.index)] += chunk.scores(self.b, own, len(used))
        return total[:, self.directions]

    def curvatures(self, labels: Array) -> Iterator[Array]:
        for chunks in self._by_label(labels):
            yield derivatives(chunks, self.b)[1][np.ix_(self.directions, self.directions)]

    def point_squares(self, labels: Array) -> Iterator[Array]:
        """A point's row is taken less that of the commonest type, which is the same whatever the reference class."""
        counts = np.bincount(np.concatenate([chunk.types for chunk in self.chunks]))
        commonest = np.flatnonzero(counts == counts.max()).tolist()
        for chunks in self._by_label(labels):
            total = np.zeros((len(self.b), len(self.b)))
            for chunk in chunks:
                rows = chunk.rows.of_type(chunk.types) - sum(map(chunk.rows.of_type, commonest)) / len(commonest)
                total[np.ix_(chunk.rows.index, chunk.rows.index)] += (rows.T @ rows).toarray()
            yield total[np.ix_(self.directions, self.directions)]

    def support(self, labels: Array) -> Array:
        total = np.zeros((labels.max() + 1, len(self.b)))
        for own, chunks in zip(total, self._by_label(labels)):
            for chunk in chunks:
                own[chunk.rows.index] += (chunk.rows.of_type(chunk.types) != 0).sum(axis=0)
        return total[:, self.witness]

    def _by_label(self, labels: Array) -> Iterator[list[Chunk]]:
        each = [members(labels[patches], labels.max() + 1) for patches in self._patches]
        return ([chunk.take(own) for chunk, own in zip(self.chunks, points) if len(own)] for points in zip(*each))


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
    chunks = maximum.problem.regression.chunks
    totals = np.zeros((chunks[0].rows.table.shape[1], len(maximum.b)))
    for chunk in chunks:
        totals[:, chunk.rows.index] += chunk.scores(maximum.b, chunk.types, len(totals))
    return totals
