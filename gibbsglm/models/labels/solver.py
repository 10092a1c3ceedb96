"""The maximum of a pseudolikelihood of types, also where the data leave some coefficients without one.

A rare type can often be told apart perfectly by its few neighbours, and its coefficients then run off without end. The
search follows them until nothing more is gained. The directions in which the function is flat by then are *not
determined*; any combination of coefficients that has no part in them is estimated as usual (Geyer 2009).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.common.parallel import progress
from gibbsglm.estimation.smoothing import choose_weights, combined
from gibbsglm.formula.specification import Specification
from gibbsglm.models.labels.columns import Conditioning
from gibbsglm.models.labels.design import Chunk
from gibbsglm.models.labels.objective import TypeLikelihood

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MAX_ITERATIONS = 200
_SETTLED = 1e-10  # the gain of a Newton step at which the search ends
_FLAT = 1e-6  # a curvature below this is none; a single point that matters gives about 1
_FIRST_STEP = 3.0  # the longest step allowed, until longer ones have proved their worth
_MANY = 300  # coefficients, beyond which the curvature is most of the work


@dataclass(frozen=True)
class Problem:
    """An objective in conditioned coefficients b, which stand for ``theta = fixed + transform @ b``.

    Attributes
    ----------
    fixed : ndarray
        Plus or minus infinity for the coefficients that are so, and 0 for the rest.
    is_free : ndarray
        Which coefficients have a counterpart in b, where they keep their order.
    split : int
        How many of b belong to the trend. Each of the others is one coefficient of an interaction.
    roughness : list of ndarray
        The matrix of each penalty, in b.
    """

    objective: TypeLikelihood
    transform: csr_array
    fixed: Array
    is_free: Array
    split: int
    roughness: list[Array]


@dataclass(frozen=True)
class Maximum:
    """The estimate of a `Problem`, with the curvature there, and the penalties' weights and their weighted sum."""

    problem: Problem
    b: Array
    curvature: Array
    weights: Array
    penalty: Array

    @property
    def theta(self) -> Array:
        """Coefficients that give the fitted probabilities. They mean nothing in the directions that are `flat`."""
        return self.problem.fixed + self.problem.transform @ self.b

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, Array]:
        sizes, directions = np.linalg.eigh(self.curvature + self.penalty)
        return sizes, directions, sizes < _FLAT + 1e-14 * sizes.max(initial=0)

    @property
    def flat(self) -> Array:
        """The directions that the data do not determine, shaped (b, directions)."""
        _, directions, is_flat = self._spectrum
        return directions[:, is_flat]

    @property
    def basis(self) -> Array:
        """The other directions, scaled so that the penalised curvature is the identity in them."""
        sizes, directions, is_flat = self._spectrum
        return directions[:, ~is_flat] / np.sqrt(sizes[~is_flat])

    def determines(self, rows: Array) -> Array:
        """Whether the data determine each of some combinations of b."""
        return np.linalg.norm(rows @ self.flat, axis=1) < 1e-5 * np.linalg.norm(rows, axis=1)


def pose(spec: Specification, chunks: Sequence[Chunk], conditioning: Conditioning) -> Problem:
    fixed, unused = _infinite_estimates(spec, chunks, conditioning.kept)
    is_free = conditioning.kept & (fixed == 0) & ~unused
    transform = conditioning.transform[:, np.flatnonzero(is_free[conditioning.kept])]
    posed = [_without(chunk, fixed).mapped(transform) for chunk in chunks]
    roughness = []
    for penalty, matrix in zip(spec.penalties, conditioning.roughness):
        part = transform[penalty.columns].toarray()
        roughness.append(part.T @ matrix @ part)
    objective = TypeLikelihood(posed, transform.shape[1])
    return Problem(objective, transform, fixed, is_free, int(is_free[: spec.split].sum()), roughness)


def _infinite_estimates(spec: Specification, chunks: Sequence[Chunk], kept: Array) -> tuple[Array, Array]:
    """A column that is 0 for every point's own type, and of one sign for other types, has an infinite coefficient.

    That is how a pair of types that never meet gets gamma = 0. Returns those coefficients, and which columns are all 0.
    """
    seen, above, below = np.zeros((3, len(spec)), bool)
    for chunk in chunks:
        seen[chunk.columns[chunk.rows[chunk.observed].indices]] = True
        above[chunk.columns[chunk.rows.indices[chunk.rows.data > 0]]] = True
        below[chunk.columns[chunk.rows.indices[chunk.rows.data < 0]]] = True
    for penalty in spec.penalties:
        seen[penalty.columns] = True
    runs_off = kept & ~seen & (above != below)
    return np.where(runs_off, np.where(above, -np.inf, np.inf), 0.0), ~(seen | above | below)


def _without(chunk: Chunk, fixed: Array) -> Chunk:
    """The chunk in which the types that infinite coefficients rule out are impossible."""
    ruled_out = abs(chunk.rows) @ np.isinf(fixed[chunk.columns]).astype(float) > 0
    return chunk._replace(offset=np.where(ruled_out.reshape(chunk.offset.shape), -np.inf, chunk.offset))


def solve(spec: Specification, problem: Problem, label: str | None = None) -> Maximum:
    """Maximise, and choose the weights of the penalties that have none. `label` names a progress bar."""
    objective, roughness = problem.objective, problem.roughness
    chosen = np.array([p.weight is None and matrix.any() for p, matrix in zip(spec.penalties, roughness)], bool)
    weights = np.array([1.0 if penalty.weight is None else penalty.weight for penalty in spec.penalties])
    b = _start(problem, combined(weights, roughness, objective.size))
    for _ in range(30):
        penalty = combined(weights, roughness, objective.size)
        b, score, curvature = maximise(objective, b, penalty, label=label)
        found = Maximum(problem, b, curvature, weights, penalty)
        if not chosen.any():
            break
        # Penalties are kept lighter than elsewhere, so that their rounding cannot hide a flat direction.
        used, count = [k for k, matrix in enumerate(roughness) if matrix.any()], 1e-3 * np.trace(curvature) / len(b)
        weights, matrices, firm = weights.copy(), [roughness[k] for k in used], curvature + found.flat @ found.flat.T
        weights[used], moved = choose_weights(firm, score, b, matrices, weights[used], chosen[used], count)
        if moved < 1e-3:
            break
    return found


def _start(problem: Problem, penalty: Array) -> Array:
    """A rough fit of the trend alone, which is cheap, and brings types of very different abundance into place."""
    b, in_trend = np.zeros(problem.objective.size), np.arange(problem.objective.size) < problem.split
    return b if in_trend.all() else _maximised_in(problem.objective, b, penalty, in_trend, settled=1.0)


def _maximised_in(objective: TypeLikelihood, b: Array, penalty: Array, moving: Array, settled: float) -> Array:
    """Move only some coefficients, which no penalty may tie to the others."""
    b, within = b.copy(), np.ix_(moving, moving)
    b[moving] = maximise(objective.restricted(moving, b), b[moving], penalty[within], settled)[0]
    return b


def maximise(
    objective: TypeLikelihood, b: Array, penalty: Array, settled: float = _SETTLED, label: str | None = None
) -> tuple[Array, Array, Array]:
    """Newton's method for ``objective - b' penalty b / 2``. Returns b, and the objective's derivatives there."""

    def penalised(b: Array) -> float:
        return objective.value(b) - b @ penalty @ b / 2

    value, longest = penalised(b), _FIRST_STEP
    with progress(0, label) as bar:
        for _ in range(_MAX_ITERATIONS):
            score, curvature = objective.derivatives(b)
            slope = score - penalty @ b
            step = _damped_step(curvature + penalty, slope, longest)
            gain, rounding = slope @ step, 1e-15 * (1e3 + abs(value) + np.abs(b) @ np.abs(penalty) @ np.abs(b))
            if gain < settled + rounding:
                if len(b) > _MANY:
                    return b, score, curvature
                return b + step, *objective.derivatives(b + step)  # one more step leaves only its square
            length, reached = 1.0, penalised(b + step)
            while not reached >= value + 1e-4 * length * slope @ step - 10 * rounding and length > 1e-12:
                length /= 2
                reached = penalised(b + length * step)
            # Along a ridge that rises for ever, Newton's steps are all of one size. Longer ones end the search sooner.
            while 1 <= length < 8 and (farther := penalised(b + 2 * length * step)) > reached + 10 * rounding:
                length, reached = 2 * length, farther
            b, value = b + length * step, reached
            # A type that its covariate tells apart by a narrow margin has thousands of units to go.
            longest = max(_FIRST_STEP, min(length, 1) * longest, 2 * (length >= 1) * length * np.abs(step).max())
            # Once the common types have settled, the rare are followed by themselves, which costs far less.
            moving = (np.abs(step) > 0.02) & ~penalty.any(axis=0)
            if len(b) > _MANY and gain < 30 and 0 < moving.sum() < len(b) / 3:
                b = _maximised_in(objective, b, penalty, moving, max(settled, gain * 1e-6) / 10)
                value = penalised(b)
            bar.update()
    raise ConvergenceError(
        "The fit of the types did not converge. Merge or leave out the rarest types, or use a simpler trend."
    )


def _damped_step(curvature: Array, slope: Array, longest: float) -> Array:
    """The Newton step, with just enough damping to stand still in flat directions, and to be short in nearly flat ones.

    Shortening the whole step instead would hold the common types back for the sake of the rare.
    """
    from scipy.linalg import cho_factor, cho_solve

    if len(slope) == 0:
        return slope
    rounding, damping = 1e-12 * np.diag(curvature).clip(0), 1e-11
    while True:
        try:
            step = cho_solve(cho_factor(curvature + np.diag(rounding + damping)), slope)
        except np.linalg.LinAlgError:  # rounding has made a flat direction bend the wrong way
            damping *= 100
            continue
        if np.abs(step).max() <= longest:
            return step
        # The curvature along the step says how much damping it takes to have any effect.
        damping = max(4 * damping, 0.5 * (slope @ step) / (step @ step))
