"""What is saved of the formula and the data that every model starts from."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import FormulaError
from gibbsglm.data.background import Background
from gibbsglm.data.covariates import as_covariate
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.roles import Roles
from gibbsglm.data.surface import Surface
from gibbsglm.formula.interpreter import unsupported
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.parsing import Formula, namespace
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import split_terms, variable_names
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.windows import Window
from gibbsglm.storage import own_code
from gibbsglm.storage.archive import StorageError
from gibbsglm.storage.records import Record
from gibbsglm.storage.values import Named

_MAX_LENGTH = 20_000
_MAX_TYPES = 2048  # a multitype term has a coefficient for every pair of them
_OBSERVED = ("variables", "notes")


def describe_observations(seen: ModelData, trend: Trend) -> Record:
    """The formula and its data, with the sample from which the transforms of the trend learned."""
    try:  # interpret the formula once now, so that no file is written that would not load
        split_terms(_saved_formula(seen.formula.text, seen), seen.scope, seen.variables)
        trend.interpreted()
    except FormulaError as error:
        raise StorageError(f"This formula cannot be saved. {error}") from None
    _check_types(seen.marks.types)
    labels = [setting.label for setting in seen.settings]
    return {
        **{name: getattr(seen, name) for name in _OBSERVED},
        "roles": vars(seen.roles),
        "indexes": [pattern._index for pattern in seen.patterns],  # None where the points are merely numbered
        "formula": seen.formula.text,
        "scope": {name: Named(name, value) for name, value in seen.scope.items()},
        "marks": [seen.marks.name, seen.marks.types, seen.marks.limits, seen.marks.ordered],
        "sizes": _describe_sizes(seen),
        "labels": labels,
        "patterns": [[p.coords, p.window, p.indexed(None).marks] for p in seen.patterns],
        "covariates": {
            name: Named(name, {s.label: s.covariates[name] for s in seen.settings})
            for name in seen.settings[0].covariates
        },
        "backgrounds": [None if s.background is None else list(s.background) for s in seen.settings],
        "is_stacked": seen.is_stacked,
        "levels": {name: levels.tolist() for name, levels in seen.settings[0].levels.items()},
        "sample": trend.sample,
        "probes": own_code.probe(seen, trend.sample),
    }


def restore_observations(record: Record) -> ModelData:
    """The formula and its data again. The formula is marked as saved, so no part of it is ever run as Python."""
    seen = ModelData.__new__(ModelData)
    vars(seen).update({name: record[name] for name in (*_OBSERVED, "scope", "sample")})
    seen.marks, seen.covariates = _mark_space(*record["marks"]), {}
    seen.roles = Roles(**record["roles"]) if "roles" in record else _roles_before_version_3(record)
    parts = zip(record["patterns"], record.get("indexes", [None] * len(record["patterns"])), strict=True)
    seen.patterns = [_pattern(coords, window, marks, seen.roles, index) for (coords, window, marks), index in parts]
    if record.get("sizes"):
        _restore_sizes(seen, **record["sizes"])
    levels = {name: pd.Index(labels, dtype=object) for name, labels in record["levels"].items()}
    seen.settings = [
        GroupSetting(pattern.window, _covariates(record["covariates"], label), levels, label)
        for label, pattern in zip(record["labels"], seen.patterns, strict=True)
    ]
    for position, background in enumerate(record.get("backgrounds", ())):
        if background is not None:
            seen.settings[position] = replace(seen.settings[position], background=_background(*background))
    seen.is_stacked = record.get("is_stacked", False)
    seen.formula = _saved_formula(record["formula"], seen)
    _check_sample(record["sample"], seen)
    own_code.warn_if_changed(record.get("probes", {}), seen, record["sample"])
    return seen


def _describe_sizes(seen: ModelData) -> Record | None:
    """A measurement that the points carry beside their types, and the reference distribution, where there is either."""
    if seen.marks.limits is None or (seen.roles.sizes is None and seen.marks.observed is None):
        return None
    columns = [np.asarray(pattern.sizes, float) for pattern in seen.patterns] if seen.roles.sizes else None
    observed = None if seen.marks.observed is None else np.array(seen.marks.observed)
    return {"columns": columns, "beside": seen.marks.beside, "observed": observed}


def _restore_sizes(seen: ModelData, columns: list[Array] | None, beside: str | None, observed: Array | None) -> None:
    seen.marks = replace(seen.marks, beside=beside, observed=None if observed is None else tuple(observed.tolist()))
    seen.mark_reference = "uniform" if observed is None else "data"
    if columns is not None:
        pairs = zip(seen.patterns, columns, strict=True)
        seen.patterns = [p.with_columns(p.marks, pd.DataFrame({seen.roles.sizes: own})) for p, own in pairs]


def saved_names(record: Record) -> set[str]:
    """The names that the formulas in a record, or in those within it, took from covariates or from the caller."""
    inner = (saved_names(part) for part in record.values() if isinstance(part, dict))
    return (
        {*record["scope"], *record["covariates"]} if "formula" in record and "scope" in record else set().union(*inner)
    )


def _roles_before_version_3(record: Record) -> Roles:
    """Those files hold the argument ``coords`` as it was given: columns, or perhaps one key of ``obsm``."""
    coords = record["coords"]
    names = () if coords is None else (coords,) if isinstance(coords, str) else tuple(coords)
    key = names[0] if len(names) == 1 else None
    return Roles(names, bool(names), obsm=key, crs=record["crs"], marks=record["mark_name"], groups=record["groups"])


def _mark_space(
    name: str | None, types: tuple[Hashable, ...] | None, limits: tuple[float, float] | None, ordered: bool = False
) -> MarkSpace:
    _check_types(types)
    return MarkSpace(name, types, limits, ordered=ordered)


def _check_types(types: tuple[Hashable, ...] | None) -> None:
    if len(types or ()) > _MAX_TYPES:
        raise StorageError(f"A saved file may hold at most {_MAX_TYPES:,} types.")


def _pattern(
    coords: Array, window: Window, marks: pd.Series | None, roles: Roles, index: pd.Index | None
) -> PointPattern:
    if any(part is not None and len(part) != len(coords) for part in (marks, index)):
        raise ValueError("its marks or its index do not match its points")
    pattern = PointPattern.trusted(coords, window, marks, None, roles.crs, roles, index)
    if pattern.coords.shape[1:] != (pattern.dim,) or not np.isfinite(pattern.coords).all():
        raise ValueError("its points do not match their window")
    return pattern


def _background(coords: Array, areas: Array, records: Array) -> Background:
    if areas.shape != coords.shape[:1] or coords.shape[1:] != records.shape[1:]:
        raise ValueError("the places of its background do not match their areas")
    return Background(coords, areas, records)


def _covariates(saved: Record, label: Hashable) -> dict[str, Any]:
    """One group's covariates. A function that the user has passed in again may serve all groups."""
    values = {name: given[label] if isinstance(given, Mapping) else given for name, given in saved.items()}
    functions = {name: value for name, value in values.items() if callable(value) and not isinstance(value, Surface)}
    return values | {name: as_covariate(name, function) for name, function in functions.items()}


def _saved_formula(text: str, seen: ModelData) -> Formula:
    """The formula as one to interpret, or an error that names what the interpreter lacks."""
    if len(text) > _MAX_LENGTH:
        raise StorageError(f"The formula is longer than the {_MAX_LENGTH:,} characters that a saved file may hold.")
    formula, variables = Formula(text, saved=True), dict.fromkeys(variable_names(seen.marks, seen.settings[0]))
    for factor in formula.factors:
        if (culprit := unsupported(factor.tree, variables | namespace([factor], seen.scope))) is not None:
            raise StorageError(
                f"The formula holds {culprit!r}, which a saved file may not, since loading must run no code from it. "
                "Move it into a function of your own, or into a covariate."
            )
    return formula


def _check_sample(sample: Record, seen: ModelData) -> None:
    variables = set(variable_names(seen.marks, seen.settings[0]))
    used = {name for product in seen.parts()[0] for factor in product for name in factor.values}
    if (
        not isinstance(sample, dict)
        or not used & variables <= sample.keys() <= variables
        or not all(isinstance(values, np.ndarray | pd.Categorical) and values.ndim == 1 for values in sample.values())
        or len({len(values) for values in sample.values()}) > 1
    ):
        raise ValueError("its sample does not match its formula")
