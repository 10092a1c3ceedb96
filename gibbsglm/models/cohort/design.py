"""The design of a regression across subjects, and a check that they are separate subjects."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DispersionWarning, FormulaError, warn
from gibbsglm.formula.parsing import Formula
from gibbsglm.formula.tabular import Effects, columns_used, effects_of

_BAR = re.compile(r"(?:^|[~+])\s*\(([^()|]*)\|\|?([^()|]+)\)")
_SUBJECT = re.compile(r"(patient|subject|donor|participant|individual|animal|mouse)[\W_]*(id|no|number|name)?", re.I)


def design_of(formula: str, known: pd.DataFrame) -> Effects:
    """A row for each subject."""
    for left, right in _BAR.findall(formula) if isinstance(formula, str) else ():
        if not all(name.strip() in known and known[name.strip()].dtype == bool for name in (left, right)):
            raise FormulaError(
                f"({left}|{right}) is not understood. To compare within each {right.strip()}, make each image a "
                f"subject, with groups= and no subjects=, and write + C({right.strip()}) in its place."
            )
    used = known[columns_used(parsed := Formula(formula), known)]
    for name, column in used.items():
        if column.isna().any():
            raise ValueError(
                f"{name!r} is missing for the subjects {column.index[column.isna()].tolist()[:8]}. Fill it in, or fit "
                "the cohort without them."
            )
    return effects_of(parsed, used)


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
                f"subject, these errors are too small: pass groups={unit!r} and subjects={name!r}."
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
