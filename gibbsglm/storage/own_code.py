"""Checking the functions that a user passes to `load` against those that the fit was made with.

Code is never saved, so another function could come back under the same name, and change every prediction. A file
therefore holds a few of the values that each one gave.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import warn
from gibbsglm.data.covariates import Function
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.parsing import Factor, evaluate
from gibbsglm.storage.values import is_code
from gibbsglm.terms.base import Term

_PROBES = 16


def probe(seen: ModelData, sample: Mapping[str, Any]) -> dict[str, Array]:
    """A few values of each covariate, factor and pair potential that rests on the user's own code."""
    values = {}
    for name, compute in _calculations(seen, sample):
        # What gives no numbers here, such as a term that must first see the data, goes unchecked.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            every = np.asarray(compute(), float).ravel()
            values[name] = every[np.linspace(0, len(every) - 1, _PROBES).astype(int)]
    return values


def warn_if_changed(saved: Mapping[str, Array], seen: ModelData, sample: Mapping[str, Any]) -> None:
    now = probe(seen, sample) if saved else {}
    for name, before in saved.items():
        slack = 1e-5 * np.abs(before[np.isfinite(before)]).max(initial=0)
        if name not in now or not np.allclose(now[name], before, rtol=0, atol=slack, equal_nan=True):
            warn(
                f"{name} gives other values than when the fit was saved, so the coefficients do not belong to it. "
                "Pass the very functions that the fit was made with, or fit it again."
            )


def _calculations(seen: ModelData, sample: Mapping[str, Any]) -> Iterator[tuple[str, Callable[[], Any]]]:
    setting, pattern = max(zip(seen.settings, seen.patterns), key=lambda group: len(group[1]))
    for name, surface in setting.surfaces.items():
        if isinstance(surface, Function):
            yield f"The covariate {name!r}", functools.partial(surface.numbers, pattern.coords[:_PROBES])
    own = {name for name, value in seen.scope.items() if is_code(value)}
    for factor in seen.formula.factors:
        if factor.names & own:
            yield factor.code, functools.partial(_values, factor, seen.scope, sample)


def _values(factor: Factor, scope: Mapping[str, Any], sample: Mapping[str, Any]) -> Any:
    value: Any = evaluate(factor, scope, sample)
    if isinstance(value, Term):
        return value.potential(np.linspace(0.05, 0.95, _PROBES) * value.range)  # type: ignore[attr-defined]
    return value
