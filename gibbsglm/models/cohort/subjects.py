"""Who the subjects are, what is known of them, and the model of each one alone."""

from __future__ import annotations

import copy
import keyword
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.errors import suggestion
from gibbsglm.data import columns
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.parsing import Factor, Formula, is_term
from gibbsglm.formula.settings import GroupSetting


def members(seen: ModelData, subjects: str) -> dict[Hashable, list[int]]:
    """The positions of each subject's groups. A group without points has no row to say whose it is, and is left out."""
    found: dict[Hashable, list[int]] = {}
    order: list[Hashable] = []
    for position, (setting, pattern) in enumerate(zip(seen.settings, seen.patterns)):
        if len(pattern) == 0:
            continue
        if subjects == seen.groups:
            found[setting.label] = [position]
            continue
        if subjects not in pattern.others:
            raise ValueError(
                f"subjects names the column {subjects!r}, which the data lack.{suggestion(subjects, pattern.others)}"
            )
        column, where = pattern.others[subjects], f"{seen.groups} {setting.label!r}"
        if column.isna().any():
            raise ValueError(f"The column {subjects!r} has missing values in {where}. Fill them in.")
        if column.nunique() > 1:
            raise ValueError(
                f"The column {subjects!r} varies within {where}: it holds {column.unique().tolist()[:4]}. Each group "
                f"must belong to one subject. If different subjects use the same {seen.groups} names, make them unique."
            )
        found.setdefault(column.iloc[:1].tolist()[0], []).append(position)
        order = list(column.cat.categories) if column.dtype == "category" else order
    if subjects != seen.groups:
        order = order if set(found) <= set(order) else list(columns.as_categories(pd.Series(list(found))).categories)
        found = {label: found[label] for label in order if label in found}
    return found


def subject_table(seen: ModelData, groups_of: Mapping[Hashable, Sequence[int]], name: str) -> pd.DataFrame:
    """The columns of the data that hold one value in every subject."""
    rows, varying = [], set()
    for positions in groups_of.values():
        table = pd.concat([seen.patterns[position].others for position in positions])
        varying |= {label for label, column in table.items() if _varies(column)}
        rows.append(table.iloc[:1])
    table = pd.concat(rows).drop(columns=[*varying, name], errors="ignore")
    return table.set_axis(pd.Index(list(groups_of), name=name, tupleize_cols=False))


def _varies(column: pd.Series) -> bool:
    try:
        return bool(column.nunique(dropna=False) > 1)
    except TypeError:  # lists, say, which no formula can use
        return True


def spelt(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def own_formula(
    seen: ModelData, groups_of: Mapping[Hashable, Sequence[int]], varying: Sequence[str], subjects: str
) -> Formula:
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
        if paired := sorted(used & of_groups - of_subjects) * (is_trend and used <= {*cells, *of_groups}):
            raise product[0].error(
                f"In a cohort each {seen.groups} has intercepts of its own, which take up the effect of {paired[0]}. "
                f"Leave it out, and subjects= too, and use .regress('~ {spelt(paired[0])} + C({spelt(subjects)})')."
            )
        if is_trend and used <= {*cells, *of_groups}:
            _refuse(product, used & of_groups, f"each {seen.groups} has intercepts of its own, which take up")
        if used & of_subjects and not any(factor.calls("offset") for factor in product):
            _refuse(product, used & of_subjects, "each subject is fitted alone, so its fit cannot see")
        kept.append(":".join(factor.code for factor in product))
        has_main_effect |= is_trend and len(product) == 1
    # Without a common intercept patsy would give one to the first main effect, whose classes would lose their meaning.
    start = "1" if has_main_effect else "0"
    return Formula("~ " + " + ".join([start, ":".join(map(spelt, cells)), *kept]))


def _is_constant(name: str, settings: Sequence[GroupSetting], groups_of: Mapping[Hashable, Sequence[int]]) -> bool:
    return all(len({settings[k].covariates[name] for k in positions}) == 1 for positions in groups_of.values())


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
