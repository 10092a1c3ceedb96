"""What is saved of each kind of result, and how it is put together again. Nothing is refitted."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.data.covariates import as_covariate
from gibbsglm.data.pattern import PointPattern
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.parsing import Formula
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.inference.bootstrap import Bootstrap
from gibbsglm.models.base import Estimates, Results
from gibbsglm.models.cluster.palm import PalmModel, PalmResults
from gibbsglm.models.mle.model import GibbsMLE
from gibbsglm.models.mle.results import MLEResults
from gibbsglm.models.ppm.model import SCHEMES, GibbsGLM
from gibbsglm.models.ppm.profile import Profile
from gibbsglm.models.ppm.refined import RefinedResults
from gibbsglm.models.ppm.results import GibbsResults
from gibbsglm.models.ppm.search import Space
from gibbsglm.storage.archive import StorageError
from gibbsglm.storage.safety import check_formula
from gibbsglm.storage.values import Named

_RESULTS: dict[str, type[Results]] = {
    "ppm": GibbsResults,
    "refined": RefinedResults,
    "mle": MLEResults,
    "palm": PalmResults,
}
_BOOTSTRAP = ("estimate", "natural_estimate", "params", "natural_params", "status", "notes")
_OBSERVED = ("groups", "variables", "notes", "crs", "coords", "mark_name")


def describe(thing: Any) -> dict[str, Any]:
    if isinstance(thing, Bootstrap):
        return {"kind": "bootstrap", **{name: getattr(thing, name) for name in _BOOTSTRAP}}
    if isinstance(thing, Profile):
        space = {"grid": thing.space.grid, "bounds": thing.space.bounds}
        return {
            "kind": "profile",
            **space,
            "table": thing.table,
            "best": thing.best,
            "results": describe(thing.results),
        }
    kind, model = next(name for name, known in _RESULTS.items() if type(thing) is known), thing.model
    record = {"kind": kind, "names": thing.names, "estimates": dataclasses.asdict(thing.estimates)}
    if kind == "palm":
        options = {"radius": model.radius, "link": model.link, "shape": model.shape}
        return record | {
            "observations": _describe_observations(model.observations, model.form.trend),
            "options": options,
        }
    if kind == "mle":
        return record | {
            "observations": _describe_observations(model.observations, model.trend),
            "options": {"edge": model.edge},
        }
    scheme = next((name for name, known in SCHEMES.items() if type(model.quadrature) is known), None)
    if scheme is None or model.within is not None:
        raise StorageError(
            "A fit by a scheme of your own, or to the training blocks of a cross-validation, cannot be saved."
        )
    return record | {
        "observations": _describe_observations(model.observations, model.spec.trend),
        "options": {"edge": model.edge, "border": model.border if model.edge in ("border", "hybrid") else None},
        "scheme": [scheme, vars(model.quadrature)],
        "ranges": [component.term.range for component in model.spec.components],
    }


def restore(record: dict[str, Any]) -> Any:
    kind = record["kind"]
    if kind == "bootstrap":
        return Bootstrap(*(record[name] for name in _BOOTSTRAP))
    if kind == "profile":
        return Profile(
            Space(record["grid"], record["bounds"]), record["table"], record["best"], restore(record["results"])
        )
    seen, options = _restore_observations(record["observations"]), record["options"]
    model: Any
    if kind == "palm":
        model = PalmModel(seen, **options)
    elif kind == "mle":
        model = GibbsMLE(seen, **options)
    else:
        model = GibbsGLM(seen, SCHEMES[record["scheme"][0]](**record["scheme"][1]), **options)
        model.spec = _cut_as_saved(model.spec, record["ranges"])
    results = _RESULTS[kind](model, Estimates(**record["estimates"]))
    size = len(record["names"])
    if (
        len(results.names) != size
        or results.estimates.theta.shape != (size,)
        or results.estimates.cov.shape != (size, size)
    ):
        raise ValueError("its estimates do not match its formula")
    return results


def _cut_as_saved(spec: Specification, ranges: list[float]) -> Specification:
    """Keep the cut-offs of unbounded potentials, whatever rule a later release has for choosing them."""
    components = [dataclasses.replace(component, term=copy.copy(component.term)) for component in spec.components]
    for component, reach in zip(components, ranges, strict=True):
        if not component.term.bounded:
            component.term.range = float(reach)
    return Specification(spec.trend, components, spec.marks)


def _describe_observations(seen: ModelData, trend: Any) -> dict[str, Any]:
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


def _restore_observations(record: dict[str, Any]) -> ModelData:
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
