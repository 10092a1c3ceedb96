"""What is saved of the formula and the data that every model starts from."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gibbsglm.data.covariates import as_covariate
from gibbsglm.data.pattern import PointPattern
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.parsing import Formula
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Trend
from gibbsglm.storage.records import Record
from gibbsglm.storage.safety import check_formula
from gibbsglm.storage.values import Named

_OBSERVED = ("groups", "variables", "notes", "crs", "coords", "mark_name")


def describe_observations(seen: ModelData, trend: Trend) -> Record:
    """The formula and its data, with the sample from which the transforms of the trend learned."""
    check_formula(seen.formula.text, seen.scope, _model_variables(seen))
    labels = [setting.label for setting in seen.settings]
    return {
        **{name: getattr(seen, name) for name in _OBSERVED},
        "formula": seen.formula.text,
        "scope": {name: Named(name, value) for name, value in seen.scope.items()},
        "marks": [seen.marks.name, seen.marks.types, seen.marks.limits],
        "labels": labels,
        "patterns": [[pattern.coords, pattern.window, pattern.marks] for pattern in seen.patterns],
        "covariates": {
            name: Named(name, {s.label: s.covariates[name] for s in seen.settings})
            for name in seen.settings[0].covariates
        },
        "levels": {name: levels.tolist() for name, levels in seen.settings[0].levels.items()},
        "sample": trend.sample,
    }


def _model_variables(seen: ModelData) -> list[str]:
    """The names that the trend will really find among its data."""
    setting = seen.settings[0]
    return [*"xyz"[: setting.window.dim], *setting.covariates, *filter(None, [seen.marks.name])]


def restore_observations(record: Record) -> ModelData:
    seen = ModelData.__new__(ModelData)
    vars(seen).update({name: record[name] for name in (*_OBSERVED, "scope", "sample")})
    seen.marks = MarkSpace(*record["marks"])
    seen.patterns = [
        PointPattern.trusted(coords, window, marks, None, seen.crs) for coords, window, marks in record["patterns"]
    ]
    if not all(p.coords.shape[1:] == (p.dim,) and np.isfinite(p.coords).all() for p in seen.patterns):
        raise ValueError("its points do not match their window")
    levels = {name: pd.Index(labels, dtype=object) for name, labels in record["levels"].items()}
    seen.settings = []
    for label, pattern in zip(record["labels"], seen.patterns, strict=True):
        values = {
            name: given[label] if isinstance(given, dict) else given for name, given in record["covariates"].items()
        }
        values = {name: as_covariate(name, value) if callable(value) else value for name, value in values.items()}
        seen.settings.append(GroupSetting(pattern.window, values, levels, label))
    seen.covariates = {}
    check_formula(record["formula"], seen.scope, _model_variables(seen))
    seen.formula = Formula(record["formula"])
    used = {name for product in seen.parts()[0] for factor in product for name in factor.values}
    if not used & set(_model_variables(seen)) <= set(record["sample"]):
        raise ValueError("its sample does not match its formula")
    return seen
