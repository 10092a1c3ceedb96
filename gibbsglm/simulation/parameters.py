"""From the parameters that a user writes to the coefficients of a model, and whether that model exists."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import suggestion
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Component, Specification
from gibbsglm.terms.ogata import Potential
from gibbsglm.terms.pairwise import has_typed_pairs

ParamsLike: TypeAlias = Mapping[str, float] | pd.Series | ArrayLike
MarkValues: TypeAlias = str | Collection[Hashable] | Mapping[str, Collection[Hashable]]


def fill_potentials(components: Sequence[Component], params: ParamsLike) -> tuple[list[Component], ParamsLike]:
    """Give Ogata and Tanemura's potentials their values, and return the parameters that are left."""
    if not isinstance(params, Mapping | pd.Series):
        return list(components), params
    left, filled = dict(params), []
    for component in components:
        term = component.term
        if isinstance(term, Potential):
            keys = {name: f"{type(term).__name__}.{name}" for name in term.values}
            keys = {name: key if key in left else name for name, key in keys.items()}
            if term.values["beta"] is not None and keys["beta"] == "beta" and "beta" not in term.presumed:
                del keys["beta"]  # the formula has settled the potential's, so this one is the intensity
            given = {name: left.pop(key) for name, key in keys.items() if key in left}
            for name, value in given.items():
                fixed = None if name in term.presumed else term.values[name]
                if fixed is not None and not np.isclose(value, fixed, atol=0):
                    raise ValueError(f"params gives {name} = {value:g}, but the formula has {component.label}.")
            component = replace(component, term=term.at(**given))
        filled.append(component)
    return filled, left


def mark_space(marks: MarkValues | None, params: ParamsLike) -> MarkSpace:
    """The marks that a user lists, or else the types that the names in `params` mention."""
    if marks is None or isinstance(marks, str):
        names = params.keys() if isinstance(params, Mapping | pd.Series) else ()
        found = (
            re.fullmatch(r"beta\[(.+)\]|.*(?:gamma|Multi.*\))\[([^,\[]+),([^,\[]+)\]", str(name)) for name in names
        )
        types = tuple(dict.fromkeys(label for match in found if match for label in match.groups() if label))
        if marks is not None and not types:
            raise ValueError(f"Say what the marks can be, as in marks={{{marks!r}: ['a', 'b']}}.")
        return MarkSpace(marks or "type", types) if types else MarkSpace()
    if isinstance(marks, Mapping) and len(marks) != 1:
        each = sorted((mark_space({name: values}, params) for name, values in marks.items()), key=lambda s: not s.types)
        if [space.limits is None for space in each] != [True, False]:
            raise ValueError("marks must map one name to a list of types, or to a (low, high) tuple, or one to each.")
        return replace(each[0], limits=each[1].limits, beside=each[1].name)
    name, values = next(iter(marks.items())) if isinstance(marks, Mapping) else ("type", marks)
    if isinstance(values, str):
        raise TypeError(f"The types must be a list of labels, as in marks={{{name!r}: ['a', 'b']}}; got {values!r}.")
    if isinstance(values, set | frozenset):  # whose order differs from run to run, and would scramble a matrix of radii
        values = sorted(values, key=lambda label: (isinstance(label, str), label))
    elif not isinstance(marks, Mapping):
        values = list(values)
    if isinstance(values, tuple) and len(values) == 2 and not any(isinstance(value, str) for value in values):
        low, high = (checks.finite("Each limit of the marks", value) for value in values)
        return MarkSpace(name, limits=(low, low + checks.positive("The range of the marks", high - low)))
    if not 0 < len(set(values)) == len(values):
        raise ValueError(f"The types must be one or more different labels; got {values!r}.")
    return MarkSpace(name, types=tuple(values))


def coefficients(spec: Specification, params: ParamsLike) -> Array:
    """Coefficients from an array of them, or from a mapping by natural or coefficient names.

    The intercept alone may be left out, and is then NaN: a pattern with a fixed number of points does not need it.
    """
    if not isinstance(params, Mapping | pd.Series):
        theta = np.array(params, float)
        if theta.shape != (len(spec),) or np.isnan(theta).any():
            raise ValueError(f"params must be a dict, or {len(spec)} coefficients in the order {spec.names}.")
        return theta
    given = {str(name): _number(name, value) for name, value in params.items()}
    with np.errstate(all="ignore"):
        natural = list(spec.natural(np.ones(len(spec))))
    known = {*natural, *spec.names}
    for name in [name for name in given if name not in known]:
        turned = re.sub(r"\[([^,\[]+),([^,\[]+)\]$", r"[\2,\1]", name)  # a pair of types has no order
        if turned in known:
            value = given.pop(name)
            if given.setdefault(turned, value) != value:
                raise ValueError(f"{name} and {turned} are one parameter, but params gives them different values.")
    for name in given:
        if name not in known:
            raise ValueError(
                f"The model has no parameter {name!r}.{suggestion(name, [*natural, *spec.names])} "
                f"It has {natural}, or as coefficients {spec.names}."
            )
    theta = np.array([given.get(name, np.nan) for name in spec.names])
    with np.errstate(divide="ignore", invalid="ignore"):
        _fill_trend(spec, theta, given)
        for component, names in zip(spec.components, spec.natural_names):
            if np.isnan(theta[component.columns]).any():
                try:
                    own = {name: given[key] for name, key in names.items() if key in given}
                    theta[component.columns] = component.term.coefficients(own)
                except KeyError as error:
                    raise ValueError(f"params lacks {names[error.args[0]]!r}, for {component.label}.") from None
                if np.isnan(theta[component.columns]).any():
                    raise ValueError(f"The parameters {own} of {component.label} are not valid: none may be negative.")
    if lacking := [name for name, value in zip(spec.names, theta) if np.isnan(value) and name != "Intercept"]:
        raise ValueError(f"params lacks the coefficients {lacking}.")
    _require_agreement(given, spec.natural(theta), atol=0)
    _require_agreement(given, dict(zip(spec.names, theta)), atol=1e-9)
    return theta


def _require_agreement(given: Mapping[str, float], implied: Mapping[str, float], atol: float) -> None:
    """A parameter that is given in two ways must come out the same in both."""
    names = [name for name in implied if name in given]
    agree = np.isclose([implied[k] for k in names], [given[k] for k in names], rtol=1e-6, atol=atol, equal_nan=True)
    if not agree.all():
        name = names[agree.argmin()]
        raise ValueError(f"params gives {name} = {given[name]:g}, but its other entries make that {implied[name]:g}.")


def _number(name: object, value: object) -> float:
    return (
        float(value)
        if isinstance(value, float) and not np.isfinite(value)
        else checks.finite(f"params[{name!r}]", value)
    )


def _fill_trend(spec: Specification, theta: Array, given: Mapping[str, float]) -> None:
    by_type = [given.get(name) for name in spec.type_symbols]
    if spec.type_rows is not None and None not in by_type and np.isnan(theta[: spec.split]).any():
        levels = np.log([checks.positive(name, value) for name, value in zip(spec.type_symbols, by_type)])
        theta[: spec.split] = np.linalg.lstsq(spec.type_rows, levels - spec.trend.by_type().offset)[0]
    if "beta" in given and np.isnan(theta[0]):
        theta[0] = np.log(checks.positive("beta", given["beta"]))


def flaw(spec: Specification, theta: Array, settings: Sequence[GroupSetting], fixed_count: bool = False) -> str | None:
    """Why these coefficients define no process, if they can be seen not to."""
    packed = {s: spec.packed(theta, s) | fixed_count for s in settings}
    lower, upper = spec.bounds(packed)
    for component, names in zip(spec.components, spec.natural_names):
        own = theta[component.columns]
        if np.any(outside := (own < lower[component.columns]) | (own > upper[component.columns])):
            name = names.get(component.term.symbols[outside.argmax()])
            value = spec.natural(theta).get(name or "", np.nan)
            shown = f"{name} = {value:.4g}" if np.isfinite(value) else f"the coefficient {own[outside.argmax()]:.4g}"
            fault = "attracts without bound" if np.any(own > upper[component.columns]) else "is out of its valid range"
            return f"{component.label} with {shown} {fault}"
    if not spec.range or any(has_typed_pairs(component.term) for component in spec.components):
        return None
    # Points could pile up at one place, or in a ball, with an energy that grows as the square of their number.
    distance = (np.arange(2048) + 0.5) / 2048 * spec.range
    for setting, types in packed.items():
        if not types.all():
            pair = spec.log_interaction(theta, setting, distance)
            if pair[0] > 1e-12 or pair @ distance ** (setting.window.dim - 1) > 1e-9 * spec.range ** (
                setting.window.dim - 1
            ):
                return "the pair interaction attracts more than it repels, and has no hard core"
    return None
