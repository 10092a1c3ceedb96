"""The design that a formula makes from a table with a row for each subject, with the helpers of any other formula."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy

from gibbsglm.common.errors import DataWarning, FormulaError, suggestion, warn
from gibbsglm.formula.factors import LiveFactor
from gibbsglm.formula.parsing import Formula, caller_names, namespace
from gibbsglm.formula.trend import column_names
from gibbsglm.terms import TERMS

_NOT_HERE = {
    **dict.fromkeys(
        ["s", "Niche"], "A regression across subjects has no penalty. For a curve write poly(age, 2) or bs(age, df=4)."
    ),
    "offset": "A regression across subjects takes no offset. Leave it out.",
    **dict.fromkeys(TERMS, "An interaction between points belongs in the formula of gg.cohort. Leave it out here."),
}


class Effects(NamedTuple):
    """A column for each effect, and the columns of each term of the formula."""

    matrix: pd.DataFrame
    terms: dict[str, slice]


def columns_used(formula: Formula, table: pd.DataFrame) -> list[str]:
    """The columns that a formula names. Each of its factors must name one."""
    columns = [name for name in table if isinstance(name, str)]
    for factor in formula.factors:
        if refused := factor.called & set(_NOT_HERE):
            raise factor.error(_NOT_HERE[min(refused)])
        if not factor.values & set(columns):
            name = min(factor.values or {factor.code})
            raise factor.error(
                f"{name!r} is not known for each subject.{suggestion(name, columns)} The columns that are known are "
                f"{columns}; give others in data=."
            )
    return [name for name in columns if name in formula.values]


def effects_of(formula: Formula, table: pd.DataFrame) -> Effects:
    """From a table without missing values. No row is dropped, and no column may repeat the others."""
    scope = formula.capture(caller_names(), list(table))
    formula.check_names(scope, list(table))
    plain = {name: _plain(column) for name, column in table.items()}
    # A table shows all its values, so splines need no room beyond them.
    names = patsy.EvalEnvironment([namespace(list(formula.factors), scope) | {"bs": patsy.bs}])
    products = [patsy.Term([LiveFactor(factor, ()) for factor in product]) for product in formula.products]
    try:
        with np.errstate(all="ignore"):
            values = patsy.dmatrix(patsy.ModelDesc([], products), plain or table, names, "raise")
    except patsy.PatsyError as error:
        raise FormulaError(f"The formula cannot be evaluated for the subjects: {error}") from None
    matrix = pd.DataFrame(np.asarray(values), table.index, column_names(values.design_info))
    if not np.isfinite(matrix.to_numpy()).all():
        raise ValueError(f"{matrix.columns[~np.isfinite(matrix).all()][0]} is infinite for some subject.")
    if len(matrix) <= matrix.shape[1]:
        raise ValueError(f"Too few subjects: {len(matrix)} leave no spread to test {matrix.shape[1]} effects by.")
    if np.linalg.matrix_rank(matrix / np.linalg.norm(matrix, axis=0).clip(1e-300), 1e-10) < matrix.shape[1]:
        raise ValueError(f"The effects {list(matrix.columns)} are collinear among these subjects. Drop one of them.")
    terms = {term: own for term, own in values.design_info.term_name_slices.items() if own.stop > own.start}
    if constant := [term for term in values.design_info.term_names if term not in terms]:
        warn(f"{constant[0]} is the same for all these subjects, so it has no effect to test.", DataWarning)
    return Effects(matrix, terms)


def _plain(column: pd.Series) -> pd.Categorical | np.ndarray:
    """Without classes that nobody is in, and without the types of pandas that patsy does not know."""
    if column.dtype == "category":
        return column.cat.remove_unused_categories().array
    column = column.infer_objects()
    return np.asarray(column.tolist(), None if column.dtype.kind in "biuf" else object)
