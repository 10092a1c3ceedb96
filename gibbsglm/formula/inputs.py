"""Checks for input to a model that would otherwise be passed over, or read as something that it is not."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.data.pattern import PointPattern
from gibbsglm.formula.parsing import FALLBACK, RESERVED, Formula
from gibbsglm.formula.settings import GroupSetting

Patterns = Mapping[Hashable, PointPattern]


def check_covariates(covariates: Mapping[str, Any], patterns: Patterns) -> None:
    """A Series is read by group. One with a value for each point would give each group that of some unrelated point."""
    for name, given in covariates.items():
        if None in patterns or not isinstance(given, pd.Series):
            continue
        is_counted = isinstance(given.index, pd.RangeIndex) and given.index.name is None
        if given.index.isin(list(patterns)).all() and not is_counted:
            continue
        remedy = f"Index it by group, as from table.groupby(...)[{name!r}].first(), or just leave it in the table."
        if len(given) == sum(map(len, patterns.values())):
            raise ValueError(f"The covariate {name!r} has a value for each point, not one for each group. {remedy}")
        if given.index.name is None and given.index.dtype.kind == "i" and all(key in given for key in patterns):
            warn(f"The covariate {name!r} has row numbers, which are read as the groups' labels. {remedy}", DataWarning)


def covariate_notes(covariates: Mapping[str, Any], setting: GroupSetting, pattern: PointPattern) -> Iterator[str]:
    """What becomes of covariates with one class, and of columns that share a covariate's name."""
    for name, given in covariates.items():
        if isinstance(given, str) and isinstance(setting.covariates[name], str):
            raise ValueError(
                f"The covariate {name!r} is the text {given!r}, which names no raster file. Give a Raster, a path or "
                "a function of the coordinates. A column with one value in each group needs no covariates=."
            )
        if name in setting.levels and len(setting.levels[name]) == 1:
            yield f"The covariate {name!r} has only the class {setting.levels[name][0]!r}, so it has no effect to fit."
        if name in pattern.others:
            yield f"The values of {name!r} come from covariates, not from the table's column of that name."


def check_names(names: Mapping[str, Any], formula: Formula, scope: Mapping[str, Any], data: Collection[str]) -> None:
    """Warn of an entry of ``names=`` that the formula seems to use, but does not. `data` are the model's variables."""
    called = {name for factor in formula.factors for name in factor.called}
    from_caller = {name.lower(): name for name in scope if name not in names}
    for name, value in names.items():
        if name in data and name in formula.values:
            warn(f"names gives {name!r}, but the formula takes that from the data or the covariates. Rename it.")
        elif name in called and name in RESERVED and not _is_same_function(value, RESERVED[name]):
            warn(f"names gives {name!r}, but in a formula that is always the package's own function. Rename it.")
        elif name not in {*formula.values, *called, *FALLBACK} and (other := from_caller.get(str(name).lower())):
            warn(f"names gives {name!r}, but the formula has {other!r}, and takes that from your own variables.")


def _is_same_function(given: object, ours: object) -> bool:
    """Whether this is the function that a formula means anyway, or no function, and so not meant for the call."""
    return given is ours or not callable(given) or getattr(given, "__module__", "").startswith("patsy")
