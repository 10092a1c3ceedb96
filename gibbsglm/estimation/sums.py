"""The score and the curvature of a pseudolikelihood: in all, by group, or split over any sets of patches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array, sum_by
from gibbsglm.estimation.directions import Directions, directions_of
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.design import Block, Design, Rows
from gibbsglm.quadrature.patches import Spread
from gibbsglm.quadrature.scenes import Scene

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def design_directions(design: Design, basis: Array) -> Directions:
    return directions_of(basis, [block.index for block in design], design.split)


def group_scores(design: Design, theta: Array, basis: Array) -> Array:
    """Shaped (groups, directions)."""
    scores = np.zeros((len(design.groups), len(theta)))
    for score, group in zip(scores, design.groups):
        for block in group:
            score[block.index] += columns.total(block.observed.columns, block.observed.weight)
            for rows in block.weighted:
                score[block.index] -= columns.total(rows.columns, design.moments(rows, theta[block.index])[0])
    return scores @ basis


def information(design: Design, blocks: Iterable[Block], theta: Array, directions: Directions) -> Array:
    """Minus the second derivative of the part that some blocks make."""
    parts = ((block.index, rows) for block in blocks for rows in block.weighted)
    return directions.add_squares((index, _curvature(design, index, rows, theta, directions)) for index, rows in parts)


def _curvature(
    design: Design, index: Array, rows: Rows, theta: Array, directions: Directions, share: Array | float = 1
) -> Array:
    """That of some rows of a block, of which only a `share` counts, in the block's local coordinates."""
    variance = share * design.moments(rows, theta[index])[1]
    if isinstance(rows.columns, np.ndarray):  # a soft core's column can overflow where no point could be
        rows, variance = rows.take(variance > 0), variance[variance > 0]
    return columns.gram(directions.local(index, rows.columns), variance)


class SplitSums:
    """The sums of a design, for any labelling of its patches. A label is a whole number from 0 up.

    Attributes
    ----------
    group, area, count : ndarray, shaped (patches,)
        The position of each patch's scene, its area in the domain, and its data points. Empty patches are left out.
    centre : ndarray, shaped (patches, dim)
        The centre of its whole square, so that those of one row or column share a coordinate.
    """

    def __init__(self, design: Design, scenes: Sequence[Scene], theta: Array, basis: Array) -> None:
        self._design, self._theta, self._basis = design, theta, basis
        self._blocks: list[_SplitBlock] = []
        found, start = [], 0
        for position, (scene, group) in enumerate(zip(scenes, design.groups)):
            spread = _spread_of(group[0])
            patch_of_point = spread.patches.locate(scene.coords)
            area, count = spread.areas, np.bincount(patch_of_point[scene.kept], minlength=len(spread.patches))
            used = area > 0
            used[patch_of_point[np.concatenate([block.observed.node for block in group])]] = True
            number = np.where(used, start + np.cumsum(used) - 1, start)  # an empty patch adds nothing wherever it goes
            self._blocks += [_SplitBlock(design, block, theta, number, patch_of_point) for block in group]
            found.append((np.full(used.sum(), position), spread.patches.centres()[used], area[used], count[used]))
            start += used.sum()
        self.group, self.centre, self.area, self.count = map(np.concatenate, zip(*found))

    @cached_property
    def _directions(self) -> Directions:
        return design_directions(self._design, self._basis)

    def scores(self, labels: Array) -> Array:
        """Shaped (labels, directions)."""
        return self._by_label(labels, (block.scores for block in self._blocks)) @ self._basis

    def support(self, labels: Array) -> Array:
        """Shaped (labels, coefficients): the data points at which each coefficient's own column is not 0."""
        return self._by_label(labels, (block.support for block in self._blocks))

    def _by_label(self, labels: Array, by_patch: Iterable[Array]) -> Array:
        total = np.zeros((labels.max() + 1, len(self._theta)))
        for own, values in zip(self._blocks, by_patch):
            total[:, own.block.index] += sum_by(labels[own.number], values, len(total))
        return total

    def curvatures(self, labels: Array) -> Iterator[Array]:
        """For each label in turn, minus the second derivative, shaped (directions, directions)."""
        shares = self._shares(labels)
        for label in range(labels.max() + 1):
            yield self._directions.add_squares(
                (index, _curvature(self._design, index, rows.take(chosen), self._theta, self._directions, share))
                for index, rows, matrix in shares
                for chosen, share in _row_of(matrix, label)
            )

    def curvature_diagonals(self, labels: Array) -> Array:
        """The diagonals of `curvatures`, shaped (labels, directions), at far less cost."""
        total = np.zeros((labels.max() + 1, self._basis.shape[1]))
        for index, rows, matrix in self._shares(labels):
            variance = self._design.moments(rows, self._theta[index])[1]
            self._directions.add_diagonals(index, rows.columns, variance, matrix, total)
        return total

    def _shares(self, labels: Array) -> list[tuple[Array, Rows, csr_array]]:
        """All rows with a weight, after their block's index, and before the share of each that has each label."""
        from scipy.sparse import csr_array

        def membership(own: Array) -> csr_array:
            return csr_array((np.ones(len(own)), (own, np.arange(len(own)))), (labels.max() + 1, len(own)))

        found, spread, number = [], None, None
        for own in self._blocks:
            block, of_patch = own.block, labels[own.number]
            if block.spread is not spread or own.number is not number:
                spread, number = _spread_of(block), own.number
                by_node = spread.shares_by(of_patch, labels.max() + 1)
            found.append((block.index, block.dummy, _by_row(by_node, block.dummy)))
            if block.data.weight.any():
                found.append((block.index, block.data, membership(of_patch[own.patch_of_point[block.data.node]])))
        return found


class _SplitBlock:
    """One block's sums in each patch of its scene, shaped (patches, own columns).

    Attributes
    ----------
    number : ndarray
        The number of each of those patches among all.
    """

    def __init__(self, design: Design, block: Block, theta: Array, number: Array, patch_of_point: Array) -> None:
        self.design, self.block, self.number, self.patch_of_point = design, block, number, patch_of_point
        self.coefficients = theta[block.index]

    @cached_property
    def scores(self) -> Array:
        block = self.block
        mean = self.design.moments(block.dummy, self.coefficients)[0]
        expected = columns.grouped_totals(block.dummy.columns, mean, _by_row(_spread_of(block).shares, block.dummy))
        if block.data.weight.any():
            expected += self._over_points(block.data, self.design.moments(block.data, self.coefficients)[0])
        return self._over_points(block.observed, block.observed.weight) - expected

    @property
    def support(self) -> Array:
        data = self.block.data
        return self._over_points(data._replace(columns=columns.dense(data.columns) != 0), np.ones(len(data.node)))

    def _over_points(self, rows: Rows, weights: Array) -> Array:
        return columns.totals_by_label(rows.columns, weights, self.patch_of_point[rows.node], len(self.number))


def _spread_of(block: Block) -> Spread:
    assert block.spread is not None, "the rows of the exact scheme lie nowhere"
    return block.spread


def _by_row(by_node: csr_array, rows: Rows) -> csr_array:
    """A matrix with a column for each node, as one with a column for each of some dummy rows."""
    count = by_node.shape[1]
    if len(rows.node) == count and (count == 0 or np.all(np.diff(rows.node % count) == 1)):
        return by_node
    return by_node[:, rows.node % count]


def _row_of(matrix: csr_array, row: int) -> list[tuple[Array, Array]]:
    """The columns and the values of one row's entries, if it has any."""
    entries = slice(*matrix.indptr[row : row + 2])
    return [(matrix.indices[entries], matrix.data[entries])] if entries.stop > entries.start else []
