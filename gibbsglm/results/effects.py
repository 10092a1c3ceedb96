"""The fitted trend along one variable with the others held, and the partial residuals that check its shape.

Near each value of the variable, `observed` counts the points and `expected` is what the fit expects of that count. The
partial residual is the curve times their ratio. To first order its logarithm is the smoothed partial residual of
Baddeley, Chang, Song and Turner (2013), in which ``observed / expected - 1`` stands for the log of the ratio.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import suggestion
from gibbsglm.formula.trend import Trend

_STEPS = 100  # values along a curve
_FEW_VALUES = 12  # a number with no more values than this is shown at just those
_BINS = 4096
_LEAST_BANDWIDTH = 1 / 200  # of the variable's range
_LEAST_FOR_MARKS = 1 / 25  # a continuous mark is integrated on few nodes, which a narrower kernel would show
_THIN = 3.0  # with fewer points than this both observed and expected, a smoothed ratio is only noise


class Exposure(NamedTuple):
    """Rows that each have a value of the variable and a type, with the points that they hold and are expected to."""

    values: pd.Series
    types: Array
    seen: Array
    expected: Array


def variable_of(term: str, trend: Trend, variables: Collection[str]) -> str:
    """The variable that `term` names: by itself, or as the only one in a factor of the formula, such as s(elev)."""
    if not isinstance(term, str):
        raise TypeError(f"term names a coordinate, a covariate, the marks or the groups; got {term!r}.")
    if term in variables:
        return term
    for factor in (factor for product in trend.products for factor in product):
        if factor.code.replace(" ", "") == term.replace(" ", ""):
            if len(used := sorted(factor.values & trend.variables)) == 1:
                return used[0]
            raise ValueError(f"{term} has the variables {used}. Name one as term=, and hold the others with at=.")
    raise ValueError(
        f"{term!r} is not a variable of this fit, which has {sorted(variables)}.{suggestion(term, list(variables))} "
        "For an interaction between points, use pair_potential or interactions."
    )


def checked_holds(
    at: Mapping[str, Hashable] | None, variable: str, trend: Trend, groups: str | None
) -> dict[str, Hashable]:
    marks = trend.marks.name
    if at is not None and not isinstance(at, Mapping):
        raise TypeError(f"at maps each variable to the value at which to hold it, as in at={{'y': 5}}; got {at!r}.")
    for name, value in (at or {}).items():
        if name in (marks, groups):
            raise ValueError(f"Hold {name!r} with {'mark' if name == marks else 'group'}=, not with at=.")
        if name not in (others := trend.variables - {variable, marks, groups}):
            raise ValueError(f"at= holds the trend's other variables, which are {sorted(others)}; got {name!r}.")
        if not pd.api.types.is_scalar(value):
            raise ValueError(f"at= takes one value for {name!r}. For several, call this once for each.")
    return dict(at or {})


def held_values(points: pd.DataFrame, at: Mapping[str, Hashable]) -> dict[str, Hashable]:
    """For each column, what `at` gives; or else its median over the points, or its commonest class."""
    return {name: at[name] if name in at else _typical(points[name]) for name in points}


def _typical(column: pd.Series) -> Hashable:
    if column.dtype.kind == "f":  # a value that occurs, since C(...) may make classes of them
        return float(column.quantile(0.5, interpolation="lower"))
    return column.value_counts(sort=False).idxmax()


def bandwidth_for(variable: str, trend: Trend, exposure: Exposure, given: float | None) -> float | None:
    """None for a variable that is taken value by value: classes, or a number with few values."""
    as_classes = any(f.calls("C") and variable in f.values for product in trend.products for f in product)
    values, few = exposure.values, _STEPS if as_classes else _FEW_VALUES
    if values.dtype.kind != "f" or (values.iloc[: 100 * few].nunique() <= few and values.nunique() <= few):
        if given is not None:
            raise ValueError(f"{variable!r} is taken class by class, so bandwidth has no effect. Leave it out.")
        return None
    if given is not None:
        return checks.positive("bandwidth", given)
    return _default_bandwidth(exposure, _LEAST_FOR_MARKS if variable in trend.marks.names else _LEAST_BANDWIDTH)


def steps(values: pd.Series, discrete: bool, given: ArrayLike | None) -> pd.Index:
    """The values of the variable at which the curve is wanted."""
    if given is not None:
        if np.ndim(given) != 1 or np.size(given) == 0:
            raise ValueError(f"values must list the values of the term at which the effect is wanted; got {given!r}.")
        return pd.Index(list(given), dtype=float if values.dtype.kind == "f" else object)  # type: ignore[arg-type]
    if values.dtype.kind != "f":
        return pd.Categorical(values).categories
    return pd.Index(np.unique(values) if discrete else np.linspace(values.min(), values.max(), _STEPS))


def _default_bandwidth(exposure: Exposure, least_share: float) -> float:
    """Silverman's rule at the data points, but at least a share of the variable's range."""
    values = exposure.values[exposure.seen > 0]
    spread = min(values.std(ddof=0), (values.quantile(0.75) - values.quantile(0.25)) / 1.34) or values.std(ddof=0)
    each = len(values) / max(len(np.unique(exposure.types[exposure.seen > 0])), 1)
    rule = 0.9 * spread * each**-0.2 if len(values) else 0.0
    return float(max(rule, least_share * np.ptp(exposure.values.to_numpy())))


def local_counts(exposure: Exposure, at: pd.Index, type_count: int, bandwidth: float | None) -> tuple[Array, Array]:
    """The observed and the expected points near each value, shaped (values, types).

    With a bandwidth they are weighted by a Gaussian kernel of height 1. Without, they are those with just that value.
    """
    if bandwidth is None:
        bins, distinct = pd.factorize(exposure.values)
        kernel = (np.asarray(at, object)[:, None] == np.asarray(distinct, object)).astype(float)
    else:
        values = exposure.values.to_numpy()
        centres = np.linspace(values.min(), values.max(), _BINS)
        bins = np.rint((values - centres[0]) / (centres[1] - centres[0])).astype(int)
        kernel = np.exp(-0.5 * ((at.to_numpy()[:, None] - centres) / bandwidth) ** 2)
    cell, size = bins * type_count + exposure.types, kernel.shape[1] * type_count
    seen, expected = (np.bincount(cell, mass, size).reshape(-1, type_count) for mass in exposure[2:])
    return kernel @ seen, kernel @ expected


def partial_residuals(table: pd.DataFrame, trials: Array | None, smoothed: bool) -> Array:
    """The curve times the ratio of the counts. For a probability out of some `trials`, that holds for the odds."""
    mean, seen, expected = table[["mean", "observed", "expected"]].to_numpy().T
    with np.errstate(divide="ignore", invalid="ignore"):
        if trials is None:
            partial = mean * seen / expected
        else:
            for_it, against = mean * seen / expected, (1 - mean) * (trials - seen) / (trials - expected)
            partial = for_it / (for_it + against)
    return np.where(smoothed & (np.maximum(seen, expected) < _THIN), np.nan, partial)
