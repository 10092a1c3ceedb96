"""The fitted pair interaction as a curve with bands."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.estimation.contrasts import Uncertainty
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.results.estimates import Estimates
from gibbsglm.terms.curve import Curve
from gibbsglm.terms.pairwise import PairInteraction
from gibbsglm.terms.sized import SizedInteraction


def distances(r: ArrayLike | None, reach: float, jumps: Sequence[float] = ()) -> Array:
    """The user's distances, or a range that goes a little past the reach and shows each jump sharply."""
    if r is None:
        return np.unique([*np.linspace(0, 1.15 * reach, 301)[1:], *jumps, *np.multiply(jumps, 1 + 1e-9)])
    r = np.array(r, float, ndmin=1)
    if r.ndim != 1 or not np.all(r >= 0):
        raise ValueError("r must be distances that are not negative.")
    return r


def curve_table(r: Array, log_interaction: Array, low: Array, high: Array) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        curves = {"interaction": np.exp(log_interaction), "lower": np.exp(low), "upper": np.exp(high)}
    return pd.DataFrame({"r": r} | curves | {"potential": 0.0 - log_interaction})


def banded(r: Array, log_interaction: Array, slopes: Array, uncertainty: Uncertainty, alpha: float) -> pd.DataFrame:
    """The curve with bands from its derivatives. They are NaN where it depends on a parameter without a variance."""
    margin = uncertainty.contrasts(slopes).margin(alpha)
    with np.errstate(invalid="ignore"):
        return curve_table(r, log_interaction, log_interaction - margin, log_interaction + margin)


def visible_range(curve: Curve) -> float:
    """How far a potential differs from none by enough to see."""
    distance, _, mayer = curve.mayer(1)
    seen = distance[np.abs(mayer) > 0.002]
    return float(seen.max()) if len(seen) else curve.range


def pair_potential(
    spec: Specification,
    estimates: Estimates,
    scenes: Sequence[Scene],
    r: ArrayLike | None,
    types: Sequence[Hashable] | None,
    group: Hashable,
    alpha: float,
    sizes: Sequence[float] | None = None,
) -> pd.DataFrame:
    labels = [scene.setting.label for scene in scenes]
    if (group is not None or any(c.groups for c in spec.components)) and group not in labels:
        raise ValueError(f"group must be one of {labels}; got {group!r}.")
    if (types is not None) != spec.typed or (types is not None and (isinstance(types, str) or len(types) != 2)):
        wanted = (
            f"a pair of the types {list(spec.marks.types or ())}" if spec.typed else "left out, as no term uses them"
        )
        raise ValueError(f"types must be {wanted}.")
    kinds = (0, 0) if types is None else spec.marks.encode(list(types), 2).astype(int)
    scene = scenes[0 if group is None else labels.index(group)]
    terms = [(c.term, c.columns) for c in spec.active(scene.setting) if isinstance(c.term, PairInteraction)]
    sized = [(c.term, c.columns) for c in spec.active(scene.setting) if isinstance(c.term, SizedInteraction)]
    if not terms and not sized:
        raise ValueError("This model has no pairwise term, and so no pair potential.")
    if sizes is not None and (not sized or np.shape(sizes) != (2,)):
        raise ValueError(
            f"sizes must be {'the measurements of two points' if sized else 'left out, as no term uses them'}."
        )
    if sized and sizes is None:
        sizes = [float(np.median(np.concatenate([np.asarray(own.pattern.sizes) for own in scenes])))] * 2
    ends = [checks.finite("Each of sizes", size) for size in (() if sizes is None else sizes)]

    jumps = [*spec.radii, *(term.reach_between(*ends) for term, _ in sized)]
    reach = visible_range(Curve([(term, estimates.theta[own]) for term, own in terms], spec.radii)) if terms else 0
    r = distances(r, max([reach, *jumps[len(spec.radii) :], *(term.range for term, _ in terms if term.bounded)]), jumps)
    pairs = [r * r, *(np.full(len(r), size) for size in ends)]
    slopes = np.zeros((len(r), len(spec)))
    for term, columns in terms:
        slopes[r <= term.range, columns] = term.pair(r[r <= term.range], *kinds).columns
    curve = spec.log_interaction(estimates.theta, scene.setting, r, *kinds)
    for own, columns in sized:
        slopes[:, columns] = own.pair(*pairs).columns
        curve += own.log_pair(estimates.theta[columns], *pairs)
    return banded(r, curve, slopes, estimates.uncertainty, alpha)
