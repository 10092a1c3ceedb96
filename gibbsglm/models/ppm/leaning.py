"""The remark that a pseudolikelihood can take the clumps of one type for its avoidance of another."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.common.wording import listed
from gibbsglm.estimation.field.instruments import between_types
from gibbsglm.models.ppm.pseudolikelihood import Fit
from gibbsglm.terms.saturated import MultiGeyer

_CLEAR = 1.96  # standard errors


def leaning(fit: Fit, cov: Array, unbiased: Array | None = None) -> Iterator[str]:
    """A note if a type clumps, and a warning if it then seems to avoid another. See `field.instruments` for why.

    `cov` is the covariance that is reported. A fit with fields lists the coefficients that are `unbiased`.
    """
    spec, theta = fit.spec, fit.solution.theta
    if not len(between_types(spec)):
        return
    with np.errstate(invalid="ignore"):
        errors = np.sqrt(np.diag(cov))
        attracts, avoids = theta > _CLEAR * np.fmin(fit.yardstick, errors), theta < -_CLEAR * errors
    leans = np.isfinite(theta) & np.isfinite(errors)
    remedy = f"Add {spec.marks.name}:Field(), with which the estimates between types are free of that."
    if unbiased is not None:
        leans[unbiased], remedy = False, "Where nearly every point has such a neighbour, use a shorter radius."
    for own in spec.components:
        if not isinstance(own.term, MultiGeyer):
            continue
        pairs, types = own.term.type_pairs, spec.marks.types or ()
        is_within = pairs[:, 0] == pairs[:, 1]
        clumped = pairs[is_within & attracts[own.columns], 0]
        doubted = leans[own.columns] & ~is_within & np.isin(pairs, clumped).any(axis=1)
        if doubted.any():
            named = listed([str(types[k]) for k in np.intersect1d(clumped, pairs[doubted])])
            text = f"Some types clump ({named}), and {own.label} can take tight clumps for avoidance of other types."
            if len(found := np.flatnonzero(doubted & avoids[own.columns])):
                couples = listed([f"{types[a]} with {types[b]}" for a, b in pairs[found]])
                yield warn(f"{text} So the avoidance that it finds may be false: {couples}. {remedy}", AccuracyWarning)
            else:
                yield f"{text} That can hide an attraction. {remedy}"
