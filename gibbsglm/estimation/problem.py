"""From a design to a small, well-posed regression: rows merged, infinite estimates taken out, columns conditioned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array, blocks, classify
from gibbsglm.common.errors import FitError
from gibbsglm.estimation.newton import Regression
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature.design import Design, Rows

_COLLINEAR = 2e-14  # a combination of columns this small, next to the columns themselves, is rounding
_HEAVY = 1e3  # a column that exceeds its values at the data by this much somewhere is taken to have no bound


@dataclass(frozen=True)
class Problem:
    """A regression in conditioned coefficients b, which stand for ``theta = fixed + transform @ b``.

    Attributes
    ----------
    fixed : ndarray
        Plus or minus infinity for the coefficients that are so, and 0 for the rest.
    successes : ndarray or None
        For a logistic regression, the data points in each row.
    roughness : list of ndarray
        The matrix of each penalty, in the conditioned coefficients.
    """

    regression: Regression
    count: float
    successes: Array | None
    transform: Array
    fixed: Array
    start: Array
    lower: Array
    upper: Array
    barrier: Array
    roughness: list[Array]

    def theta(self, b: Array) -> Array:
        return self.fixed + self.transform @ b + 0.0


def pose(spec: Specification, design: Design, settings: Sequence[GroupSetting], constrain: bool) -> Problem:
    observed = Rows.stack([part.observed for part in design.parts])
    count = float(observed.weight.sum())
    if count == 0:
        raise FitError("No data point lies in the domain, so there is nothing to fit. Use a narrower border.")
    rows, trials, successes = _regression_rows(design)
    loose = np.ones(spec.marks.type_count, bool)
    lower, upper = spec.bounds(dict.fromkeys(settings, loose))
    fixed, keep = _infinite_estimates(spec, observed.columns, rows.columns, lower if constrain else -np.inf)
    if not keep.all():
        rows, trials, successes = rows.take(keep), _picked(trials, keep), _picked(successes, keep)
    if len(rows.weight) == 0:
        raise FitError("The model leaves no room for a point at any quadrature point. Use a finer grid.")
    free = np.flatnonzero(fixed == 0)
    scale, barrier = _scales(spec, observed.columns, rows.columns)
    probe = np.where(barrier | (lower == 0), 1 / scale, 0) + fixed
    lower, upper = spec.bounds({setting: spec.packed(probe, setting) for setting in settings} if constrain else {})

    exog = np.empty((len(rows.weight), len(free)), order="F")
    for column, k in zip(exog.T, free):
        np.clip(rows.columns[:, k] / scale[k], -1e100, 1e100, out=column)
    offset, start = rows.offset + np.log(rows.weight), barrier[free].astype(float)
    level = offset + exog @ start
    mass = np.exp(level - level.max()) * (1 if trials is None else trials)
    roughness = [_embedded(penalty.matrix, penalty.columns, len(spec)) for penalty in spec.penalties]
    scaled = [(matrix / np.outer(scale, scale))[np.ix_(free, free)] for matrix in roughness]
    trend = int(np.sum(free < spec.split))
    mixing, constant = conditioning(exog, mass / mass.sum(), scaled, trend, [spec.names[k] for k in free])
    for block in blocks(len(exog), 2**15):
        exog[block] = exog[block] @ mixing
    transform = np.zeros((len(spec), len(free)))
    transform[free] = mixing / scale[free, None]

    start = start / np.diag(mixing) + constant * (np.log(count / mass.sum()) - level.max())
    total = sum(
        (
            observed.weight[block] @ (observed.columns[block] @ transform)
            for block in blocks(len(observed.weight), 2**15)
        ),
        np.zeros(len(free)),
    )
    ends = np.sort(np.stack([lower[free], upper[free]]) / transform[free, np.arange(len(free))], axis=0)
    roughness = [transform.T @ matrix @ transform for matrix in roughness]
    regression = Regression(exog, offset, total, trials)
    return Problem(regression, count, successes, transform, fixed, start, ends[0], ends[1], barrier[free], roughness)


def _picked(values: Array | None, keep: Array) -> Array | None:
    return None if values is None else values[keep]


def _embedded(matrix: Array, columns: slice, size: int) -> Array:
    whole = np.zeros((size, size))
    whole[columns, columns] = matrix
    return whole


def _regression_rows(design: Design) -> tuple[Rows, Array | None, Array | None]:
    """The rows that carry weight, equal ones merged; and for a logistic regression their trials and successes."""
    data = [part.data.allowed() for part in design.parts if part.data.weight.any()]
    rows = Rows.stack([*data, *(part.dummy for part in design.parts)])
    if not design.binary and (len(rows.weight) < 256 or not _repeats(rows)):
        return rows, None, None
    keys = [column + 0.0 for column in (*rows.columns.T, rows.offset, *[rows.weight] * design.binary)]
    which, example = classify(keys)
    if not design.binary:
        return rows.take(example)._replace(weight=np.bincount(which, rows.weight)), None, None
    points = which[: sum(len(part.weight) for part in data)]
    return rows.take(example), np.bincount(which).astype(float), np.bincount(points, minlength=len(example))


def _repeats(rows: Rows) -> bool:
    """Whether a sample of the rows suggests that merging is worth its cost."""
    sample = rows.take(np.arange(0, len(rows.weight), len(rows.weight) // 2048 + 1))
    return len(classify([column + 0.0 for column in (*sample.columns.T, sample.offset)])[1]) < 0.8 * len(sample.weight)


def _infinite_estimates(spec: Specification, data: Array, rows: Array, lower: Array | float) -> tuple[Array, Array]:
    """A column that is 0 at every data point and of one sign elsewhere is best served by an infinite coefficient.

    That is how no close pair gives gamma = 0. Returns those coefficients, and the rows that can still hold a point.
    """
    fixed, keep = np.zeros(len(spec)), np.ones(len(rows), bool)
    unseen = np.array([not column.any() for column in data.T], bool)
    for penalty in spec.penalties:
        unseen[penalty.columns] = False
    for k in np.flatnonzero(unseen):
        above, below = np.any(rows[:, k] > 0), np.any(rows[:, k] < 0)
        if above != below and (below or np.broadcast_to(lower, len(spec))[k] == -np.inf):
            fixed[k] = -np.inf if above else np.inf
            keep &= rows[:, k] == 0
    return fixed, keep


def _scales(spec: Specification, data: Array, rows: Array) -> tuple[Array, Array]:
    """The size of each column at the data, and which coefficients are barriers (their scale makes them positive)."""
    low, high = rows.min(axis=0), rows.max(axis=0)
    largest, seen = np.maximum(-low, high), np.maximum(-data.min(axis=0), data.max(axis=0))
    scale = np.where(seen > 0, seen, np.where(largest > 0, largest, 1))
    # Dividing by a power of 2 is exact. Raw squares of UTM coordinates would show any rounding that the data rows lack.
    scale[: spec.split] = np.exp2(np.ceil(np.log2(np.maximum(scale, largest)[: spec.split])))
    barrier = np.zeros(len(spec), bool)
    for component in spec.components:
        excess = (largest / scale * ((low >= 0) | (high <= 0)))[component.columns]
        if component.term.roughness is None and excess.max(initial=0) > _HEAVY:
            k = component.columns.start + excess.argmax()
            barrier[k], scale[k] = True, scale[k] if low[k] < 0 else -scale[k]
    for penalty in spec.penalties:  # a spline that barely reaches the domain must not look as large as the rest
        scale[penalty.columns] = np.where(largest > 0, scale, 0)[penalty.columns].max() or 1
    return scale, barrier


def conditioning(exog: Array, mass: Array, roughness: list[Array], trend: int, names: list[str]) -> tuple[Array, Array]:
    """A matrix that makes the trend columns orthonormal and scales the rest, and the coefficients of a constant.

    The interaction columns are not mixed, so that their bounds stay a box.
    """
    size, root = len(names), np.sqrt(mass)
    triangle: Any = np.zeros((size + 1, size + 1))
    for matrix in roughness:
        values, vectors = np.linalg.eigh(matrix / np.abs(matrix).max())
        rough = (vectors * np.sqrt(np.where(values > 1e-10, values, 0))).T
        triangle = np.vstack([triangle, np.pad(1e-3 * rough, [(0, 0), (0, 1)])])
    for block in blocks(len(exog), 2**13):
        weighted = np.column_stack([exog[block] * root[block, None], root[block]])
        triangle = np.linalg.qr(np.vstack([triangle, weighted]), mode="r")
    norms = np.linalg.norm(triangle[:, :size], axis=0)
    if size:
        _check_rank(triangle[:size, :size], norms, names)
    mixing = np.diag(1 / norms)
    signs = np.sign(np.diag(triangle)[:trend])
    mixing[:trend, :trend] = np.linalg.inv(triangle[:trend, :trend] * signs[:, None])
    return mixing, np.r_[triangle[:trend, size] * signs, np.zeros(size - trend)]


def _check_rank(triangle: Array, norms: Array, names: list[str]) -> None:
    if not norms.all():
        raise FitError(
            f"The column {names[norms.argmin()]} is 0 wherever a point could be, so its coefficient cannot be "
            "estimated. Drop it, or look for a radius inside a hard core or too small for the quadrature to see, or "
            "for a type or class absent from the domain."
        )
    _, sizes, directions = np.linalg.svd(triangle / norms)
    if sizes[-1] < _COLLINEAR:
        involved = np.abs(directions[sizes < _COLLINEAR]).max(axis=0) > 1e-6
        raise FitError(
            f"The columns {', '.join(np.array(names)[involved])} are collinear, so their coefficients cannot be told "
            "apart. Drop one of them. Write powers of large coordinates with poly(x, y, 2), which keeps its precision."
        )
