"""Who the subjects are, which groups of points are theirs, and what is known of each."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import suggestion
from gibbsglm.data import columns
from gibbsglm.data.identifiers import rows_of
from gibbsglm.data.replicates import Replicates


@dataclass(frozen=True)
class Roster:
    """The groups that have points. Fields are saved by name.

    Attributes
    ----------
    groups : DataFrame
        A row for each group, with the columns that hold one value in every group.
    keys : list of str
        The columns that name a group.
    subjects : Index
        Its name is that of the subjects' column.
    owner : ndarray
        The position of each group's subject.
    counts : DataFrame
        The points of each group, by type.
    varying : list of str
        The columns that differ from point to point.
    """

    groups: pd.DataFrame
    keys: list[str]
    subjects: pd.Index
    owner: Array
    counts: pd.DataFrame
    varying: list[str]

    @classmethod
    def of(cls, patterns: Replicates, keys: list[str] | None, subjects: str | None, counts: pd.DataFrame) -> Roster:
        """From patterns that all have points. `keys` are the columns of which their labels were made, if of several."""
        name, keys, subjects = patterns.name, keys or [patterns.name], subjects or patterns.name
        sizes = np.array([len(pattern) for pattern in patterns.values()])
        points = pd.concat([pattern.others for pattern in patterns.values()], ignore_index=True)
        points = points.loc[:, ~points.columns.duplicated(keep=False)]
        groups, varying = _constant(points, np.repeat(np.arange(len(sizes)), sizes))
        if len(keys) == 1 or subjects == name:
            groups[name] = pd.Index(list(patterns), tupleize_cols=False)
        if subjects not in groups or groups[subjects].isna().any():
            raise _no_subjects(patterns, keys, subjects)
        if subjects == name:
            owner, labels = np.arange(len(sizes)), list(patterns)
        else:
            classes = columns.as_categories(groups[subjects]).remove_unused_categories()
            owner, labels = classes.codes.astype(int), list(classes.categories)
        return cls(groups, keys, pd.Index(labels, name=subjects, tupleize_cols=False), owner, counts, varying)

    @classmethod
    def of_subjects(cls, known: pd.DataFrame, counts: pd.DataFrame) -> Roster:
        """In which each subject is one group."""
        known = known.rename_axis(name := known.index.name or "subject")
        return cls(known.reset_index(), [name], known.index, np.arange(len(known)), counts.reset_index(drop=True), [])

    @property
    def name(self) -> str:
        return str(self.subjects.name)

    @property
    def facts(self) -> dict[str, str]:
        groups = f"{len(self.groups):,} ({', '.join(self.keys)})"
        return {"Subjects": f"{len(self.subjects):,} ({self.name})", "Groups": groups}

    @cached_property
    def subject_data(self) -> pd.DataFrame:
        """The columns that hold one value in each subject."""
        labels = self.groups.columns.intersection([self.name, *self.keys * (len(self.keys) == 1)])
        return _constant(self.groups.drop(columns=labels), self.owner)[0].set_axis(self.subjects)

    @property
    def within(self) -> list[Hashable]:
        """The columns that differ between some subject's groups, other than one that only names the groups."""
        return [
            name for name in self.groups if name not in self.subject_data and [name] not in ([self.name], self.keys)
        ]

    def rows(self, names: Sequence[Hashable], kept: Array | slice = slice(None)) -> Array:
        """A number for each kept group, shared by those of one subject that agree in some columns; else -1."""
        codes = [self.owner, *(pd.factorize(self.groups[name])[0] for name in names)]
        rows = np.full(len(self.owner), -1)
        rows[kept] = np.unique(np.column_stack(codes)[kept], axis=0, return_inverse=True)[1].ravel()
        return rows

    def joined(self, data: pd.DataFrame | pd.Series | None, complete: bool = True) -> Roster:
        """With the columns of a user's table, which has a row for each subject, each of its conditions, or each group.

        Unless it must be `complete`, those that have no row get missing values.
        """
        if data is None:
            return self
        if not isinstance(data, pd.DataFrame | pd.Series):
            raise TypeError(f"data must be a DataFrame with a row for each subject; got a {type(data).__name__}.")
        table = pd.DataFrame(data)
        keys = self.groups[self._keys_of(table)].astype(object)
        labels = pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else pd.Index(keys.iloc[:, 0], tupleize_cols=False)
        given = rows_of(labels, table, complete).set_axis(self.groups.index)
        groups = pd.concat([self.groups.drop(columns=given.columns, errors="ignore"), given], axis=1)
        return replace(self, groups=groups, varying=[name for name in self.varying if name not in given])

    def _keys_of(self, table: pd.DataFrame) -> list[Hashable]:
        has = {*table.columns, *table.index.names}
        if self.name not in has:
            labels = table.index.to_flat_index()
            by_group = not labels.isin(self.subjects).any() and labels.isin(self.groups[self.keys[0]]).any()
            return list(self.keys) if set(self.keys) <= has or (by_group and len(self.keys) == 1) else [self.name]
        subjects = table[self.name] if self.name in table else table.index.get_level_values(self.name)
        if not subjects.dropna().duplicated().any():
            return [self.name]
        finer = self.keys if set(self.keys) <= has else [name for name in self.within if name in has]
        return list(dict.fromkeys([self.name, *finer]))

    def refuse_varying(self, names: Sequence[str]) -> None:
        if found := [name for name in names if name in self.varying]:
            raise ValueError(
                f"{found[0]!r} is not known for each subject: it varies within an image or other group "
                f"({', '.join(self.keys)}). Give one value for each, such as its mean; or if it tells parts of an "
                f"image apart, make those the groups with groups={[*self.keys, found[0]]}."
            )


def summed(values: Array, rows: Array) -> Array:
    """The sums over the groups of each row, along the last axis."""
    order = np.argsort(rows, kind="stable")[np.count_nonzero(rows < 0) :]
    return np.add.reduceat(values[..., order], np.flatnonzero(np.diff(rows[order], prepend=-1)), axis=-1)


def firsts(rows: Array) -> Array:
    """The first group of each row."""
    return np.unique(rows, return_index=True)[1][int(rows.min() < 0) :]


def _constant(table: pd.DataFrame, parts: Array) -> tuple[pd.DataFrame, list[str]]:
    """A row for each part, with the columns that hold one value in all of them; and the names of the others."""
    first = firsts(parts)

    def is_constant(column: pd.Series, count: int) -> bool:
        try:
            codes = pd.factorize(column.iloc[:count])[0]
        except TypeError:  # lists, say, which no formula can use
            return False
        return bool(np.all(codes == codes[first[parts[:count]]]))

    kept = [name for name, column in table.items() if is_constant(column, 64) and is_constant(column, len(column))]
    return table[kept].iloc[first].reset_index(drop=True), [str(name) for name in table if name not in kept]


def _no_subjects(patterns: Replicates, keys: list[str], name: str) -> ValueError:
    for label, pattern in patterns.items():
        if name not in pattern.others:
            hint = suggestion(name, pattern.others)
            return ValueError(f"subjects names the column {name!r}, which the data lack.{hint}")
        column, where = pattern.others[name], f"{', '.join(keys)} {label!r}"
        if column.isna().to_numpy().any():
            return ValueError(f"The column {name!r} has missing values in {where}. Fill them in.")
        if len(values := column.drop_duplicates()) > 1:
            return ValueError(
                f"The column {name!r} varies within {where}: it holds {values.to_numpy()[:4].tolist()}. Each group "
                f"must belong to one subject. If different subjects use the same names, pass groups={[name, *keys]}."
            )
    return ValueError(f"subjects={name!r} could mean several columns. Rename all but one.")
