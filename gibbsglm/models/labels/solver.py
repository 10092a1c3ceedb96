"""The maximum of a pseudolikelihood of types."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.estimation.newton import Stalled, maximise
from gibbsglm.estimation.optimum import Optimum, Posed, Range, infinite_estimates, optimum
from gibbsglm.formula.specification import Specification
from gibbsglm.models.labels.columns import Conditioning
from gibbsglm.models.labels.objective import Chunk, TypeLikelihood

_FLAT = 1e-6  # a curvature below this is none; a single point that matters gives about 1
_MANY = 300
_PLENTY, _STRIDE = 100, 8  # with so many points for each coefficient, the search starts from a fit to one in so many
_FIRST_STEP = 3.0  # a rare type's log odds are far from quadratic beyond this


Maximum: TypeAlias = Optimum[Posed[TypeLikelihood]]


def solve(spec: Specification, chunks: Sequence[Chunk], conditioning: Conditioning, label: str | None) -> Maximum:
    """`label` names a progress bar."""
    problem = pose(spec, chunks, conditioning, label)
    try:
        found = optimum(problem, spec.penalties, _start(problem))
    except Stalled:
        raise ConvergenceError(
            "The fit of the types did not converge. Merge or leave out the rarest types, or use a simpler trend."
        ) from None
    # The search has the curvature from before its last, tiny step. Few coefficients can afford it afresh.
    return found if len(found.b) > _MANY else replace(found, information=problem.regression.derivatives(found.b)[1])


def _start(problem: Posed[TypeLikelihood]) -> Array:
    """A ridge holds the coefficients that a share of the points would let run off."""
    size = len(problem.start)
    if problem.count < _PLENTY * max(size, _MANY):
        return problem.start
    some = TypeLikelihood([chunk.take(slice(None, None, _STRIDE)) for chunk in problem.regression.chunks], size)
    limits, ridge = (problem.lower, problem.upper), np.eye(size)
    return maximise(some, problem.start, *limits, ridge, problem.barrier, _FLAT, _FIRST_STEP)[0]


def pose(
    spec: Specification, chunks: Sequence[Chunk], conditioning: Conditioning, label: str | None
) -> Posed[TypeLikelihood]:
    seen, reached = np.zeros(len(spec), bool), Range(*np.zeros((2, len(spec))))
    for chunk in chunks:
        seen[chunk.rows.index[chunk.rows.of_type(chunk.types).indices]] = True
        chunk.rows.widen(reached)
    fixed = np.where(conditioning.kept, infinite_estimates(seen, reached, spec.smooth), 0)
    varied = conditioning.kept & (fixed == 0) & ((reached.largest > 0) | spec.smooth)
    transform = conditioning.transform[:, np.flatnonzero(varied[conditioning.kept])].toarray()
    size = transform.shape[1]
    parts = (transform[penalty.columns] for penalty in spec.penalties)
    return Posed(
        regression=TypeLikelihood([_in_terms_of(transform, fixed, chunk) for chunk in chunks], size),
        count=sum(len(chunk.types) for chunk in chunks),
        transform=transform,
        fixed=fixed,
        scale=reached.largest,
        start=np.zeros(size),
        lower=np.full(size, -np.inf),
        upper=np.full(size, np.inf),
        barrier=np.zeros(size, bool),
        roughness=[part.T @ matrix @ part for part, matrix in zip(parts, conditioning.roughness)],
        flat=_FLAT,
        longest=_FIRST_STEP,
        label=label,
    )


def _in_terms_of(transform: Array, fixed: Array, chunk: Chunk) -> Chunk:
    """The infinite coefficients go into the offset, where they rule types out."""
    chunk = chunk.with_offset(chunk.rows.levels(fixed)) if fixed[chunk.rows.index].any() else chunk
    return replace(chunk, rows=chunk.rows.mapped(transform))
