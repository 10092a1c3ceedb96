"""The adjusted pseudolikelihood ratio between a model and a larger one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gibbsglm.common.arrays import Array, linear
from gibbsglm.estimation.covariance import Sandwich, score_moments
from gibbsglm.estimation.solution import Solution
from gibbsglm.estimation.sums import design_directions, group_scores, information
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.design import Block, Design, Rows
from gibbsglm.quadrature.rows import data_rows, node_rows
from gibbsglm.quadrature.sampled import Sampled, background_noise, has_noisy_background
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Midpoint
from gibbsglm.results.nesting import Nesting, Sample


def sample(spec: Specification, scenes: Sequence[Scene]) -> Iterator[Sample]:
    """For each block, its rows at some data points and on a grid."""
    places = 20_000 / len(scenes) / max(spec.marks.type_count / 8, 1) + 64
    for scene in scenes:
        grid = Midpoint(round(places ** (1 / scene.setting.window.dim)))
        nodes = (grid if scene.setting.background is None else Sampled()).nodes(spec, scene)
        on_grid = node_rows(spec, scene, Sites(nodes.coords), nodes.weight)
        for kind, data in enumerate(data_rows(spec, scene)):
            some = data.take(np.arange(0, len(data.weight), len(data.weight) // 20_000 + 1))
            rows = Rows.stack([some, on_grid[kind]])
            yield Sample(spec.own_index(scene.setting, kind), columns.dense(rows.columns), rows.offset)


def restricted(design: Design, nest: Nesting, split: int) -> Design:
    """The small model's design on the very quadrature of the large one's, so that their errors cancel."""

    def mapped(block: Block) -> Block:
        embedding, shift = nest.embedding[block.index], nest.shift[block.index]
        index = np.flatnonzero(embedding.any(axis=0))

        def own(rows: Rows) -> Rows:
            offset = rows.offset + columns.linear(rows.columns, shift) if shift.any() else rows.offset
            return rows._replace(
                columns=columns.times(rows.columns, embedding[:, index], int(np.sum(index < split))), offset=offset
            )

        return Block(index, own(block.data), own(block.dummy), own(block.observed), block.spread)

    return Design([[mapped(block) for block in group] for group in design.groups], split)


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
    if not (large.components or has_noisy_background(scenes, design)) or len(tested) == 0:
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
    if has_noisy_background(scenes, design):
        noise = background_noise(scenes, design, theta, basis)
        return Sandwich(curvature, curvature + noise.T @ noise)
    sums = score_moments(spec, scenes, design, theta, basis)
    return Sandwich(curvature, curvature + sums.meat - sums.bread)
