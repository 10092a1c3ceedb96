"""The formula and the data of one subject alone."""

from __future__ import annotations

import copy
import keyword
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.parsing import Factor, Formula, is_term
from gibbsglm.formula.settings import GroupSetting


def spelt(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def own_formula(seen: ModelData, groups_of: Sequence[Sequence[int]], varying: Sequence[str]) -> Formula:
    """The formula with an intercept for each group and type, in place of whatever those take up.

    `varying` names the columns that differ from point to point.
    """
    assert seen.groups is not None
    cells = [seen.groups, *([str(seen.marks.name)] if seen.marks.types else [])]
    first = seen.settings[0]
    of_groups = set(first.covariates) - {*cells, *varying} - {name for s in seen.settings for name in s.surfaces}
    of_subjects = {name for name in of_groups if _is_constant(name, seen.settings, groups_of)}
    kept, has_main_effect = [], False
    for product in seen.formula.products:
        trend = [factor for factor in product if not is_term(factor, seen.scope, seen.variables)]
        used = {name for factor in trend for name in factor.values} & set(seen.variables)
        is_trend = len(trend) == len(product) and not any(factor.calls("offset") for factor in product)
        if is_trend and used <= set(cells):
            continue
        if is_trend and used <= {*cells, *of_groups}:
            _refuse(product, used & of_groups, f"each {seen.groups} has intercepts of its own, which take up")
        if used & of_subjects and not any(factor.calls("offset") for factor in product):
            _refuse(product, used & of_subjects, "each subject is fitted alone, so its fit cannot see")
        kept.append(":".join(factor.code for factor in product))
        has_main_effect |= is_trend and len(product) == 1
    # Without a common intercept patsy would give one to the first main effect, whose classes would lose their meaning.
    start = "1" if has_main_effect else "0"
    return Formula("~ " + " + ".join([start, ":".join(map(spelt, cells)), *kept]))


def _is_constant(name: str, settings: Sequence[GroupSetting], groups_of: Sequence[Sequence[int]]) -> bool:
    return all(len({settings[k].covariates[name] for k in positions}) == 1 for positions in groups_of)


def _refuse(product: Sequence[Factor], names: set[str], cause: str) -> None:
    name = min(names)
    raise next(factor for factor in product if name in factor.values).error(
        f"In a cohort {cause} the effect of {name}. Leave it out of the formula, and compare subjects with "
        f".regress('~ {spelt(name)}') on the results."
    )


def own_data(seen: ModelData, formula: Formula, positions: Sequence[int], sample: Mapping[str, Any]) -> ModelData:
    """One subject's part of the data. The types, and all that the transforms have learned, are the whole cohort's."""
    own, name = copy.copy(seen), str(seen.groups)
    levels = pd.Index([seen.settings[k].label for k in positions], dtype=object, tupleize_cols=False)
    own.formula, own.notes, own.patterns = formula, [], [seen.patterns[k] for k in positions]
    own.covariates = {}
    own.settings = [
        replace(s, covariates={**s.covariates, name: s.label}, levels={**s.levels, name: levels})
        for s in (seen.settings[k] for k in positions)
    ]
    size = max([len(values) for values in sample.values()], default=max(len(levels), seen.marks.type_count))
    own.sample = {**sample, name: pd.Categorical.from_codes(np.arange(size) % len(levels), levels)}
    if seen.marks.types:
        own.sample.setdefault(str(seen.marks.name), seen.marks.decode(np.resize(seen.marks.rule[0], size)))
    return own
