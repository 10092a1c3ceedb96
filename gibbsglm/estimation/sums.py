"""The score and the curvature of a pseudolikelihood: in all, by group, or split over any sets of patches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from gibbsglm.common.arrays import Array, sum_by
from gibbsglm.estimation.directions import Directions, LocalDirections, directions_of
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.columns import Columns, SparseColumns
from gibbsglm.quadrature.design import Block, Design, Rows
from gibbsglm.quadrature.patches import Spread, off_the_lines
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.shares import Shares

_AT_ONCE = 6  # directions, up to which the squares of all labels are quicker to take together than in turn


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


def type_totals(design: Design, basis: Array) -> Array:
    """Shaped (types, directions): the sum of the rows of each type's data points."""
    totals = np.zeros((max(map(len, design.groups)), len(basis)))
    for group in design.groups:
        for total, block in zip(totals, group):
            total[block.index] += columns.total(block.data.columns, np.ones(len(block.data.node)))
    return totals @ basis


def information(design: Design, blocks: Iterable[Block], theta: Array, directions: Directions) -> Array:
    """Minus the second derivative of the part that some blocks make."""
    parts = ((block.index, rows) for block in blocks for rows in block.weighted)
    return directions.add_squares(
        (index, _square(index, rows.columns, design.moments(rows, theta[index])[1], directions))
        for index, rows in parts
    )


def _square(index: Array, table: Columns, weights: Array, directions: Directions, chosen: Array | None = None) -> Array:
    """The weighted sum of the squares of a block's rows, or of the `chosen` ones, in the block's local coordinates."""
    counts = weights > 0  # a soft core's column can overflow where no point could be
    is_whole = chosen is None and counts.all()
    chosen, weights = np.flatnonzero(counts) if chosen is None else chosen[counts], weights[counts]
    if isinstance(table, SparseColumns) and isinstance(directions, LocalDirections) and len(table.trend) <= len(chosen):
        local = cast(SparseColumns, directions.local(index, table))
        return columns.sparse_moments(local, chosen.astype(np.uint32), weights)[1]
    return columns.gram(directions.local(index, table if is_whole else columns.take(table, chosen)), weights)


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
        self._patch_scores: Array | None = None  # once they are known, they give those of any blocks
        found, start = [], 0
        for position, (scene, group) in enumerate(zip(scenes, design.groups)):
            spread = _spread_of(group[0])
            patch_of_point = spread.patches.locate(off_the_lines(scene.coords))
            area, count = spread.areas, np.bincount(patch_of_point[scene.kept], minlength=len(spread.patches))
            used = area > 0
            used[patch_of_point[np.concatenate([block.observed.node for block in group])]] = True
            number = start + np.maximum(np.cumsum(used) - 1, 0)  # an empty patch adds nothing wherever it goes
            self._blocks += [_SplitBlock(block, number, patch_of_point) for block in group]
            found.append((np.full(used.sum(), position), spread.patches.centres()[used], area[used], count[used]))
            start += used.sum()
        self.group, self.centre, self.area, self.count = map(np.concatenate, zip(*found))

    @cached_property
    def _directions(self) -> Directions:
        return design_directions(self._design, self._basis)

    def scores(self, labels: Array) -> Array:
        """Shaped (labels, directions)."""
        if self._patch_scores is not None:
            return sum_by(labels, self._patch_scores, labels.max() + 1)
        total = np.zeros((labels.max() + 1, len(self._theta)))
        for index, rows, shares in self._shares(labels):
            mean = self._design.moments(rows, self._theta[index])[0]
            total[:, index] -= columns.grouped_totals(rows.columns, mean, shares)
        for own in self._blocks:
            total[:, own.block.index] += own.totals(own.block.observed, labels)
        if np.array_equal(labels, np.arange(len(labels))):
            self._patch_scores = total @ self._basis
            return self._patch_scores.copy()
        return total @ self._basis

    def support(self, labels: Array) -> Array:
        """Shaped (labels, coefficients): the data points at which each coefficient's own column is not 0."""
        total = np.zeros((labels.max() + 1, len(self._theta)))
        for own in self._blocks:
            data = own.block.data
            present = data._replace(columns=columns.dense(data.columns) != 0, weight=np.ones(len(data.node)))
            total[:, own.block.index] += own.totals(present, labels)
        return total

    def curvatures(self, labels: Array) -> Iterator[Array]:
        """For each label in turn, minus the second derivative, shaped (directions, directions)."""
        parts = [
            (index, rows, self._design.moments(rows, self._theta[index])[1], shares)
            for index, rows, shares in self._shares(labels)
        ]
        return self._squares(parts, labels.max() + 1)

    def point_squares(self, labels: Array) -> Iterator[Array]:
        """For each label in turn, the sum of the squares of its data points' rows."""
        parts, count = [], labels.max() + 1
        for own in self._blocks:
            data = own.block.data
            of_point = Shares.of_labels(labels[own.number[own.patch_of_point[data.node]]], count)
            parts.append((own.block.index, data, np.ones(len(data.node)), of_point))
        return self._squares(parts, count)

    def _squares(self, parts: Sequence[tuple[Array, Rows, Array, Shares]], count: int) -> Iterator[Array]:
        """From rows, after their block's index, and before their weights and their shares in each label."""
        directions, size = self._directions, self._basis.shape[1]
        if size <= _AT_ONCE:
            total = np.zeros((count, size, size))
            for index, rows, weights, shares in parts:
                with np.errstate(over="ignore", invalid="ignore"):  # as in `_square`
                    local = columns.dense(rows.columns) @ self._basis[index] * np.sqrt(weights)[:, None]
                local[weights == 0] = 0
                for k in range(size):
                    total[:, k, k:] += shares @ (local[:, k:] * local[:, k, None])
            yield from total + np.triu(total, 1).mT
            return
        holders: list[list[int]] = [[] for _ in range(count)]
        for position, (*_, shares) in enumerate(parts):
            for label in np.flatnonzero(np.diff(shares.matrix.indptr)).tolist():
                holders[label].append(position)
        for label, own in enumerate(holders):
            squares = []
            for index, rows, weights, shares in (parts[position] for position in own):
                chosen, share = shares.members(label)
                squares.append((index, _square(index, rows.columns, share * weights[chosen], directions, chosen)))
            yield directions.add_squares(squares)

    def design_on(self, keep: Array) -> Design:
        """The part of a Poisson regression that lies in the patches of a mask."""
        parts = iter(own.on(keep[own.number]) for own in self._blocks)
        return replace(self._design, groups=[[next(parts) for _ in group] for group in self._design.groups])

    def _shares(self, labels: Array) -> list[tuple[Array, Rows, Shares]]:
        """All rows with a weight, after their block's index, and before the share of each that has each label."""
        found, count, known = [], labels.max() + 1, dict[tuple[int, int], Shares]()
        for own in self._blocks:
            block, of_patch = own.block, labels[own.number]
            key = id(block.spread), id(own.number)  # the types of a group mostly have the same nodes
            if key not in known:
                known[key] = _spread_of(block).shares(of_patch, count)
            found.append((block.index, block.dummy, known[key].for_rows(block.dummy.node)))
            if block.data.weight.any():
                of_point = Shares.of_labels(of_patch[own.patch_of_point[block.data.node]], count)
                found.append((block.index, block.data, of_point))
        return found


class _SplitBlock(NamedTuple):
    """A block, the `number` among all patches of each patch of its scene, and the patch of each point."""

    block: Block
    number: Array
    patch_of_point: Array

    def on(self, keep: Array) -> Block:
        """The rows that lie in some of the scene's patches, each with the share of its weight that does."""
        block, shares = self.block, _spread_of(self.block).shares()
        share = np.bincount(shares.node, shares.share * keep[shares.group], shares.shape[1])
        dummy = block.dummy._replace(weight=block.dummy.weight * share[block.dummy.node % len(share)])
        data, observed = (rows.take(keep[self.patch_of_point[rows.node]]) for rows in (block.data, block.observed))
        return Block(block.index, data, dummy.allowed(), observed)

    def totals(self, points: Rows, labels: Array) -> Array:
        """The weighted sums of the rows of some points, shaped (labels, own columns)."""
        of_point = labels[self.number[self.patch_of_point[points.node]]]
        return columns.totals_by_label(points.columns, points.weight, of_point, labels.max() + 1)


def _spread_of(block: Block) -> Spread:
    assert block.spread is not None, "the rows of the exact scheme lie nowhere"
    return block.spread
