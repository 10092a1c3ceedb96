"""The maximum of a pseudolikelihood of types."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.estimation.newton import Stalled
from gibbsglm.estimation.optimum import Optimum, Posed, Range, infinite_estimates, optimum
from gibbsglm.formula.specification import Specification
from gibbsglm.models.labels.columns import Conditioning
from gibbsglm.models.labels.design import Chunk
from gibbsglm.models.labels.objective import TypeLikelihood

_FLAT = 1e-6  # a curvature below this is none; a single point that matters gives about 1
_MANY = 300
_FIRST_STEP = 3.0  # a rare type's log odds are far from quadratic beyond this


Maximum: TypeAlias = Optimum[Posed[TypeLikelihood]]


def solve(spec: Specification, chunks: Sequence[Chunk], conditioning: Conditioning, label: str | None) -> Maximum:
    """`label` names a progress bar."""
    problem = pose(spec, chunks, conditioning, label)
    try:
        found = optimum(problem, spec.penalties, problem.start)
    except Stalled:
        raise ConvergenceError(
            "The fit of the types did not converge. Merge or leave out the rarest types, or use a simpler trend."
        ) from None
    # The search has the curvature from before its last, tiny step. Few coefficients can afford it afresh.
    return found if len(found.b) > _MANY else replace(found, information=problem.regression.derivatives(found.b)[1])


def pose(
    spec: Specification, chunks: Sequence[Chunk], conditioning: Conditioning, label: str | None
) -> Posed[TypeLikelihood]:
    seen, reached = np.zeros(len(spec), bool), Range(*np.zeros((2, len(spec))))
    for chunk in chunks:
        seen[chunk.columns[chunk.rows[chunk.observed].indices]] = True
        for end, extreme in zip(reached, (np.minimum, np.maximum)):
            extreme.at(end, chunk.columns[chunk.rows.indices], chunk.rows.data)
    fixed = np.where(conditioning.kept, infinite_estimates(seen, reached, spec.smooth), 0)
    varied = conditioning.kept & (fixed == 0) & ((reached.largest > 0) | spec.smooth)
    sparse = conditioning.transform[:, np.flatnonzero(varied[conditioning.kept])]
    transform, size = sparse.toarray(), sparse.shape[1]
    parts = (transform[penalty.columns] for penalty in spec.penalties)
    return Posed(
        regression=TypeLikelihood([_without(chunk, fixed).mapped(sparse) for chunk in chunks], size),
        count=sum(len(chunk.points) for chunk in chunks),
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


def _without(chunk: Chunk, fixed: Array) -> Chunk:
    """The chunk in which the types that infinite coefficients rule out are impossible."""
    ruled_out = abs(chunk.rows) @ np.isinf(fixed[chunk.columns]).astype(float) > 0
    return chunk._replace(offset=np.where(ruled_out.reshape(chunk.offset.shape), -np.inf, chunk.offset))
