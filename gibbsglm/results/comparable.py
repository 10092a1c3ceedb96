"""The one rule for whether two fits can be compared or ranked."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from gibbsglm.common.arrays import Array, digest
from gibbsglm.estimation.cov_types import CovChoice
from gibbsglm.formula.model_data import ModelData
from gibbsglm.results.estimates import Estimates

_SHRUNK = "A missing covariate pixel shrinks the window, so fit the smaller model to res1.model.data."
_REMEDIES = {"points": _SHRUNK, "windows": _SHRUNK, "marks": "Give both the same marks=, and use them in both."}


def data_basis(seen: ModelData) -> dict[str, object]:
    """The points of each group and the marks that the model uses, whatever the order of their rows."""
    points, marks = [], []
    for pattern in seen.patterns:
        columns = _rounded(pattern.coords) if seen.has_background else [column + 0.0 for column in pattern.coords.T]
        points.append(np.sort(digest(columns)).tobytes())
        marks.append(np.sort(digest([*columns, np.array(seen.marks.of_points(pattern))])).tobytes())
    backgrounds = (setting.background for setting in seen.settings if setting.background)
    places = [np.sort(digest(_rounded(np.c_[own.coords, own.areas]))).tobytes() for own in backgrounds]
    windows = [pattern.window for pattern in seen.patterns]
    return {"points": points, "marks": (seen.marks, marks), "backgrounds": places, "windows": windows}


def _rounded(table: Array) -> list[Array]:
    """Its columns without their last digits, which beside a background depend on the covariates in the formula."""
    sizes = np.abs(table).max(axis=0, initial=1e-30).astype("f4")
    return list((np.round(table / sizes * 1e7 + np.pi) * sizes).T.copy())


def require_same(
    first: Mapping[str, object], second: Mapping[str, object], what: str = "These fits", but: Collection[str] = ()
) -> None:
    """Each mapping holds all that the objective of a fit rests on, other than its formula."""
    for name in first:
        if name not in but and first[name] != second.get(name):
            remedy = _REMEDIES.get(name, "Make them the same in both.")
            raise ValueError(f"{what} do not compare, since they differ in their {name}. {remedy}")


def shared_choice(first: Estimates, second: Estimates, seen: ModelData) -> CovChoice:
    """The kind of errors for a test between two fits: that of either, if it does not take its model as true."""
    one, other = (CovChoice.recorded(estimates.errors, seen) for estimates in (first, second))
    if "model" not in (one.cov_type, other.cov_type) and not one.same_as(other):
        raise ValueError("The two fits differ in cov_type, blocks or cluster. Give both the same.")
    return one if other.cov_type == "model" else other


def refuse_size(size: int | None) -> None:
    if size is not None:
        raise ValueError("These fits are compared by a test that simulates nothing. Leave size out.")
