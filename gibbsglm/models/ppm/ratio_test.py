"""Whether one model lies within another, and the adjusted pseudolikelihood ratio between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, linear, upper_triangle
from gibbsglm.estimation.covariance import Sandwich, score_moments
from gibbsglm.estimation.solution import Solution
from gibbsglm.estimation.sums import design_directions, group_scores, information
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.design import Block, Design, Rows
from gibbsglm.quadrature.rows import data_rows, node_rows
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Midpoint


class Nesting(NamedTuple):
    """The small model's coefficients theta are ``shift + embedding @ theta`` in the large one."""

    embedding: Array
    shift: Array
    same_support: bool  # false when the large model adds a hard core
    split: int  # where the small model's interactions start


def nesting(small: Specification, large: Specification, scenes: Sequence[Sequence[Scene]]) -> Nesting | None:
    """Express the small model's columns by the large one's, at the data and on a grid. None if that cannot be done."""
    samples, same_support = [], True
    for (own, inner), (index, outer) in zip(_sample(small, scenes[0]), _sample(large, scenes[1]), strict=True):
        allowed = outer.offset > -np.inf
        if np.any(allowed & (inner.offset == -np.inf)):
            return None
        same_support &= bool(np.all(allowed == (inner.offset > -np.inf)))
        inner, outer = inner.take(allowed), outer.take(allowed)
        table = np.column_stack(
            [columns.dense(outer.columns), columns.dense(inner.columns), inner.offset - outer.offset]
        )
        if len(table):
            samples.append(_Sample(np.r_[index, len(large) + own, len(large) + len(small)], table, len(index)))

    # Rows and columns are brought to one size, since a soft core's values span hundreds of orders of magnitude.
    scale = np.zeros(len(large) + len(small) + 1)
    for index, table, _ in samples:
        scale[index] = np.maximum(scale[index], np.quantile(np.abs(table), 0.9, axis=0))
    scale[scale == 0] = 1
    for index, table, given in samples:
        table /= scale[index]
        table /= np.abs(table[:, :given]).max(axis=1, initial=1)[:, None]
    solution = _least_squares(samples, len(large), len(scale))
    for index, table, given in samples:
        gaps = table[:, :given] @ solution[index[:given]]
        gaps[:, index[given:] - len(large)] -= table[:, given:]
        if np.abs(gaps).max() > 1e-5:
            return None
    solution = np.where(np.abs(solution) > 1e-9, solution, 0) / scale[: len(large), None] * scale[len(large) :]
    return Nesting(solution[:, :-1], solution[:, -1], same_support, small.split)


class _Sample(NamedTuple):
    """Rows of one block: the large model's `given` columns, then the small one's, and last the gap in their offsets."""

    position: Array  # of each column, among all those of both models
    table: Array
    given: int


def _sample(spec: Specification, scenes: Sequence[Scene]) -> Iterator[tuple[Array, Rows]]:
    """For each block, its index and its rows at some data points and on a grid."""
    places = 20_000 / len(scenes) / max(spec.marks.type_count / 8, 1) + 64
    for scene in scenes:
        nodes = Midpoint(round(places ** (1 / scene.setting.window.dim))).nodes(spec, scene)
        on_grid = node_rows(spec, scene, Sites(nodes.coords), nodes.weight)
        for kind, data in enumerate(data_rows(spec, scene)):
            some = data.take(np.arange(0, len(data.weight), len(data.weight) // 20_000 + 1))
            yield spec.own_index(scene.setting, kind), Rows.stack([some, on_grid[kind]])


def _least_squares(samples: Sequence[_Sample], given: int, width: int) -> Array:
    """The later columns on the first `given`. Each block is first reduced to as many rows as it has columns."""
    triangles: dict[bytes, tuple[Array, Array]] = {}
    for index, table, _ in samples:
        _, known = triangles.get(index.tobytes(), (index, table[:0]))
        triangles[index.tobytes()] = index, upper_triangle(np.vstack([known, table]))
    whole = np.vstack([columns.widened(triangle, index, width) for index, triangle in triangles.values()])
    return np.linalg.lstsq(whole[:, :given], whole[:, given:], rcond=1e-15)[0]


def restricted(design: Design, nest: Nesting) -> Design:
    """The small model's design on the very quadrature of the large one's, so that their errors cancel."""

    def mapped(block: Block) -> Block:
        embedding, shift = nest.embedding[block.index], nest.shift[block.index]
        index = np.flatnonzero(embedding.any(axis=0))

        def own(rows: Rows) -> Rows:
            offset = rows.offset + columns.linear(rows.columns, shift) if shift.any() else rows.offset
            return rows._replace(
                columns=columns.times(rows.columns, embedding[:, index], int(np.sum(index < nest.split))), offset=offset
            )

        return Block(index, own(block.data), own(block.dummy), own(block.observed), block.spread)

    return Design([[mapped(block) for block in group] for group in design.groups], nest.split)


def adjustment(
    large: Specification, scenes: Sequence[Scene], design: Design, whole: Solution, null: Solution, nest: Nesting
) -> tuple[float, int]:
    """The factor that makes the deviance chi-squared (Pace, Salvan and Sartori 2011), and its degrees of freedom.

    The score and its moments are those of the large model at the small one's estimate, as in Baddeley, Turner and
    Rubak (2016).
    """
    theta = nest.shift + linear(nest.embedding, null.theta)
    live = np.isfinite(theta)
    trend = whole.problem.transform[: large.split].any(axis=0)
    basis = whole.problem.transform[:, trend]
    live &= np.where(
        np.arange(len(large)) < large.split, basis.any(axis=1), whole.problem.varied | np.isinf(whole.theta)
    )
    others = live & ~basis.any(axis=1)
    basis = np.hstack([basis, np.diag(1 / np.abs(whole.problem.scale))[:, others]])
    inside = np.linalg.solve(basis[live], nest.embedding[live] @ null.problem.transform)
    tested = np.linalg.qr(inside, mode="complete")[0][:, inside.shape[1] :].T
    if not large.components or len(tested) == 0:
        return 1.0, len(tested)

    moments = _moments(large, scenes, design, theta, basis)
    inverse = np.linalg.inv(moments.bread)
    direction = tested @ inverse @ group_scores(design, theta, basis).sum(axis=0)
    robust = direction @ np.linalg.solve(tested @ inverse @ moments.meat @ inverse @ tested.T, direction)
    naive = direction @ np.linalg.solve(tested @ inverse @ tested.T, direction)
    return float(robust / naive), len(tested)


def _moments(spec: Specification, scenes: Sequence[Scene], design: Design, theta: Array, basis: Array) -> Sandwich:
    """The moments of the score under the null model.

    Sums over the data would be 0 for a column of close pairs when there is none, which is just when the evidence is
    strongest. So the information is integrated, and the data tell only how much the variance exceeds it.
    """
    curvature = information(design, design, theta, design_directions(design, basis))
    sums = score_moments(spec, scenes, design, theta, basis)
    return Sandwich(curvature, curvature + sums.meat - sums.bread)
