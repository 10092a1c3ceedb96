"""Whether one model lies within another, and the adjusted pseudolikelihood ratio between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, linear
from gibbsglm.estimation.covariance import Sandwich, group_scores, score_moments
from gibbsglm.estimation.solution import Solution
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.quadrature.design import Design, GroupDesign, Rows, data_rows, node_rows
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Midpoint


class Nesting(NamedTuple):
    """The small model's coefficients theta are ``shift + embedding @ theta`` in the large one."""

    embedding: Array
    shift: Array
    same_support: bool  # false when the large model adds a hard core


def nesting(small: Specification, large: Specification, scenes: Sequence[Sequence[Scene]]) -> Nesting | None:
    """Express the small model's columns by the large one's, at the data and on a grid. None if that cannot be done."""
    sample = [_sample(spec, own) for spec, own in zip((small, large), scenes)]
    allowed = [rows.offset > -np.inf for rows in sample]
    if np.any(allowed[1] & ~allowed[0]):
        return None
    inner, outer = (rows.take(allowed[1]) for rows in sample)
    wanted = np.column_stack([inner.columns, inner.offset - outer.offset])
    # Rows and columns are brought to one size, since a soft core's values span hundreds of orders of magnitude.
    scale = [np.quantile(np.abs(matrix), 0.9, axis=0) for matrix in (outer.columns, wanted)]
    scale = [np.where(size > 0, size, 1) for size in scale]
    given, wanted = outer.columns / scale[0], wanted / scale[1]
    size = np.abs(given).max(axis=1, initial=1)[:, None]
    solution = np.linalg.lstsq(given / size, wanted / size, rcond=1e-15)[0]
    if np.abs((given @ solution - wanted) / size).max() > 1e-5:
        return None
    solution = np.where(np.abs(solution) > 1e-9, solution, 0) / scale[0][:, None] * scale[1]
    return Nesting(solution[:, :-1], solution[:, -1], np.array_equal(allowed[0], allowed[1]))


def _sample(spec: Specification, scenes: Sequence[Scene]) -> Rows:
    parts = []
    for scene in scenes:
        nodes = Midpoint(round((20_000 / len(scenes) + 64) ** (1 / scene.setting.window.dim))).nodes(spec, scene)
        data = data_rows(spec, scene)
        parts += [
            data.take(np.arange(0, len(data.weight), len(data.weight) // 20_000 + 1)),
            node_rows(spec, scene, Sites(nodes.coords), nodes.weight),
        ]
    return Rows.stack(parts)


def restricted(design: Design, nest: Nesting) -> Design:
    """The small model's design on the very quadrature of the large one's, so that their errors cancel."""

    def mapped(rows: Rows) -> Rows:
        return rows._replace(columns=rows.columns @ nest.embedding, offset=rows.offset + rows.columns @ nest.shift)

    return Design([GroupDesign(mapped(part.data), mapped(part.dummy), mapped(part.observed)) for part in design.parts])


def adjustment(
    large: Specification, scenes: Sequence[Scene], design: Design, whole: Solution, null: Solution, nest: Nesting
) -> tuple[float, int]:
    """The factor that makes the deviance chi-squared (Pace, Salvan and Sartori 2011), and its degrees of freedom.

    The score and its moments are those of the large model at the small one's estimate, as in Baddeley, Turner and
    Rubak (2016).
    """
    theta = nest.shift + linear(nest.embedding, null.theta)
    live = np.isfinite(theta)
    basis = whole.problem.transform[:, : int(np.isfinite(whole.theta[: large.split]).sum())]
    others = live & ~basis.any(axis=1)
    sizes = np.maximum.reduce([np.abs(part.data.columns).max(axis=0, initial=0) for part in design.parts])
    basis = np.hstack([basis, np.diag(1 / np.where(sizes > 0, sizes, 1))[:, others]])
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
    information = np.zeros((basis.shape[1],) * 2)
    for part in design.parts:
        for rows in (part.dummy, part.data.allowed()):
            mean = rows.weight * np.exp(rows.log_intensity(theta))
            columns = rows.columns[mean > 0] @ basis
            information += (columns.T * mean[mean > 0]) @ columns
    sums = score_moments(spec, scenes, design, theta, basis)
    return Sandwich(information, information + sums.meat - sums.bread)
