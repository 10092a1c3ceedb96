"""The design of a regression across subjects, and a check that they are separate subjects."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, DispersionWarning, FormulaError, count_of, suggestion, warn
from gibbsglm.common.wording import listed
from gibbsglm.formula.parsing import Formula
from gibbsglm.formula.tabular import columns_used, effects_of
from gibbsglm.models.cohort.roster import Roster, firsts

_BAR = re.compile(r"(^|[~+])\s*\(([^()|]*)\|\|?([^()|]+)\)")
_SUBJECT = re.compile(r"(patient|subject|donor|participant|individual|animal|mouse)[\W_]*(id|no|number|name)?", re.I)


class Design(NamedTuple):
    """A row for each subject, or for each of its conditions if the formula tells those apart.

    Attributes
    ----------
    matrix : DataFrame
        A column for each effect.
    terms : dict
        The columns of each term of the formula.
    rows : ndarray
        The row of each group of points, or -1 for one that is left out.
    owner : ndarray
        A number from 0 for the subject of each row.
    """

    matrix: pd.DataFrame
    terms: dict[str, slice]
    rows: Array
    owner: Array


def mean_design(roster: Roster) -> Design:
    ones = pd.DataFrame({"Intercept": np.ones(len(roster.subjects))})
    return Design(ones, {"Intercept": slice(0, 1)}, roster.owner, np.arange(len(ones)))


def design_of(formula: str, roster: Roster, missing: str) -> Design:
    parsed, unit = without_random_effects(formula, roster)
    roster.refuse_varying(sorted(parsed.values))
    used = columns_used(parsed, roster.groups)
    rows = roster.rows(used, complete_groups(roster, [*used, unit], missing))
    known = roster.groups.iloc[firsts(rows)]
    return Design(*effects_of(parsed, known[used]), rows, pd.factorize(known[unit])[0])


def without_random_effects(formula: str, roster: Roster) -> tuple[Formula, str]:
    """The formula without terms such as ``(1|patient)``, and the column between whose values errors are taken."""
    units, known = set(), roster.groups

    def understood(bar: re.Match[str]) -> str:
        if all(part.strip() in known and known[part.strip()].dtype == bool for part in bar.group(2, 3)):
            return bar[0]  # one condition or the other
        name = re.split("[/:]", bar[3])[0].strip()
        roster.refuse_varying([name])
        if name not in known:
            raise FormulaError(
                f"({bar[2]}|{bar[3]}) names no known column.{suggestion(name, known)} The subjects ({roster.name}) are "
                "the unit of every test already, so it can be left out."
            )
        if name in roster.subject_data:
            units.add(name)
        elif (
            name not in (roster.name, *roster.keys)
            and known.groupby(name, observed=True)[roster.name].nunique().max() > 1
        ):
            raise FormulaError(f"({bar[2]}|{bar[3]}) cuts across the subjects. Write C({name}) in its place.")
        return "" if bar[1] == "+" else f"{bar[1]} 1"

    text = _BAR.sub(understood, formula) if isinstance(formula, str) else formula
    if len(units) > 1:
        raise FormulaError(f"Only one of {sorted(units)} can be the unit. Write the other as in C({max(units)}).")
    return Formula(text), units.pop() if units else roster.name


def complete_groups(roster: Roster, names: Sequence[str], missing: str) -> Array:
    """Which groups have a value in all these columns."""
    checks.one_of("missing", missing, ("raise", "drop"))
    lacking = roster.groups[list(dict.fromkeys(names))].isna()
    kept = ~lacking.any(axis=1).to_numpy()
    if kept.all():
        return kept
    what = " or ".join(map(repr, lacking.columns[lacking.any()]))
    touched, left = roster.subjects[np.unique(roster.owner[~kept])], len(np.unique(roster.owner[kept]))
    if missing == "raise":
        raise ValueError(
            f"{what} is missing for the subjects {touched.tolist()[:8]}. Fill it in, or pass missing='drop'."
        )
    if left < 2:
        raise ValueError(f"Too few subjects: {what} is missing for all but {left}. Do the tables name them alike?")
    lost = len(roster.subjects) - left
    parts = [f"{lost} of {len(roster.subjects)} subjects"] * (lost > 0)
    parts += [f"some groups of {count_of(len(touched) - lost, 'subject')}"] * (len(touched) > lost)
    warn(f"Left out for lack of {what}: {' and '.join(parts)} ({listed(list(map(str, touched)))}).", DataWarning)
    return kept


def warn_of_shared_subjects(values: Array, known: pd.DataFrame) -> list[str]:
    """Warn if a column gathers what were taken for subjects into true ones, by its name or by their likeness.

    `values` is shaped (coefficients, subjects).
    """
    unit = str(known.index.name)
    for name, column in () if _SUBJECT.fullmatch(unit) else known.items():
        owners = pd.factorize(column.astype(str).where(column.notna()))[0]
        count = owners.max() + 1
        if 1 < count < np.sum(owners >= 0) and (
            _SUBJECT.fullmatch(str(name)) or (count > 3 and _alike(values, owners))
        ):
            message = (
                f"Each {unit} counts as a subject of its own, but several have the same {name}. If that is the "
                f"subject, these errors are too small: pass subjects={name!r}, and the images as groups=."
            )
            return [warn(message, DispersionWarning)]
    return []


def _alike(values: Array, owners: Array) -> bool:
    """Whether some coefficient's ranks differ between the owners beyond doubt, by an analysis of variance."""
    from scipy.special import fdtrc

    ranks = pd.DataFrame(values.T[owners >= 0]).rank()
    by_owner = ranks.groupby(owners[owners >= 0])
    between, within = ((by_owner.count() > 0).sum() - 1).to_numpy(), (by_owner.count() - 1).clip(0).sum().to_numpy()
    means = by_owner.transform("mean").where(ranks.notna())
    with np.errstate(all="ignore"):
        ratio = (((means - ranks.mean()) ** 2).sum() / between) / (((ranks - means) ** 2).sum() / within)
    return bool(np.any(fdtrc(between, within, ratio.to_numpy())[within > 3] < 0.01 / len(values)))
