"""Finding the rows of a user's table by the labels of subjects or groups."""

from __future__ import annotations

import pandas as pd

from gibbsglm.data.columns import match_labels


def rows_of(labels: pd.Index, table: pd.DataFrame, complete: bool = True) -> pd.DataFrame:
    """The table's row for each of some labels, which are in its index or in the columns that have their names.

    Row numbers are never taken for labels. Unless the table must be `complete`, a label may get missing values.
    """
    names, what = list(labels.names), " and ".join(map(repr, labels.names))
    table = table.reset_index([name for name in table.index.names if name in names and name not in table.columns])
    if all(name in table.columns for name in names):
        table = table.set_index(names)
    elif table.index.nlevels != len(names):
        raise ValueError(f"data must be indexed by {what}, or have such columns. Its columns are {list(table)}.")
    else:
        _refuse_row_numbers(labels, table, what)
    levels = [match_labels(table.index.get_level_values(k), labels.get_level_values(k)) for k in range(len(names))]
    wanted = labels.to_flat_index()
    given = pd.Index(list(zip(*levels)) if len(names) > 1 else levels[0], dtype=object, tupleize_cols=False)
    used = given.isin(wanted)
    if (repeated := given.duplicated() & used).any():
        first = int(repeated.argmax())
        differing = [
            name for name, column in table[given.isin(given[[first]])].items() if column.astype(str).nunique() > 1
        ]
        raise ValueError(
            f"data has several rows for {table.index.tolist()[first]!r}"
            + (f", in which {differing[0]!r} varies. " if differing else ". ")
            + f"Give one for each value of {what}."
        )
    if (lacking := labels[~wanted.isin(given)].unique().tolist()) and (complete or not used.any()):
        remedy = " To leave those out, pass missing='drop'." if used.any() else ""
        raise ValueError(
            f"data has no row for the subjects {lacking[:8]}. It must be indexed by {what}, or have that column, and "
            f"its labels start with {table.index[:3].tolist()}.{remedy}"
        )
    return table[used].reset_index(drop=True).reindex(given[used].get_indexer(wanted)).set_axis(labels)


def _refuse_row_numbers(labels: pd.Index, table: pd.DataFrame, what: str) -> None:
    index = table.index
    if index.name is not None or index.dtype.kind not in "iu":
        return
    wanted = set(labels)
    rivals = [name for name, column in table.items() if wanted <= set(match_labels(column.map(_hashable), labels))]
    counts_rows = set(index) == set(range(len(index))) and (
        isinstance(index, pd.RangeIndex) or len(index) > len(wanted)
    )
    if rivals or counts_rows:
        remedy = f"set_index({rivals[0]!r})" if rivals else f"rename_axis({labels.names[0]!r})"
        raise ValueError(
            f"data has no column {what}, and its index looks like row numbers, which do not say whose a row is. Add "
            f"that column. If the labels are in {repr(rivals[0]) if rivals else 'the index'}, pass data.{remedy}."
        )


def _hashable(value: object) -> object:
    return value if pd.api.types.is_hashable(value) else None
