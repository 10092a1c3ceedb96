"""Groups that are named by several columns, as where each patient has an "image 1"."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from gibbsglm.data import columns
from gibbsglm.data.pattern import CoordsLike, PointPattern
from gibbsglm.data.replicates import PatternLike, is_patterns
from gibbsglm.data.splitting import as_frame

T = TypeVar("T")


class Grouping(NamedTuple):
    """Data in which one column names the `groups`. If it is made of several `keys`, `labels` has one for each tuple."""

    data: PatternLike
    coords: CoordsLike | None
    groups: str | None
    keys: list[str] | None = None
    labels: Mapping[Hashable, str] = {}

    def relabelled(self, given: T) -> T:
        """Something that is given group by group under tuples, under the groups' labels instead."""
        if (
            self.labels
            and isinstance(given, Mapping | pd.Series)
            and any(key in self.labels for key, _ in given.items())
        ):
            return {self.labels.get(key, key): value for key, value in given.items()}  # type: ignore[return-value]
        return given


def grouping(
    data: PatternLike, coords: CoordsLike | None, groups: str | Sequence[str] | None, subjects: str | None
) -> Grouping:
    """Without groups, each subject is one, unless the data are in groups already."""
    if subjects is not None and not isinstance(subjects, str):
        raise TypeError(f"subjects must be the name of a column; got a {type(subjects).__name__}.")
    if groups is None:
        return Grouping(data, coords, None if isinstance(data, Mapping) and is_patterns(data) else subjects)
    if not isinstance(groups, list | tuple):
        return Grouping(data, coords, groups)  # type: ignore[arg-type]
    if len(groups) == 1:
        return Grouping(data, coords, groups[0])
    table, coords = (None, None) if is_patterns(data) else as_frame(data, coords, None)  # type: ignore[arg-type]
    if table is None or not groups:
        advice = " Pass data.to_frame()." if isinstance(data, PointPattern | Mapping) else ""
        raise TypeError(f"groups must name one or several columns, and for several, data must be a table.{advice}")
    keys = [str(columns.find_column(table.columns, name, "groups")) for name in dict.fromkeys(groups)]
    for key in keys:
        columns.refuse_missing(table[key].isna().to_numpy(), table.index, f"no group in {key!r}")
    classes = [columns.as_categories(table[key]) for key in keys]
    codes = pd.DataFrame({k: own.codes for k, own in enumerate(classes)}).groupby(list(range(len(keys)))).ngroup()
    first = np.unique(codes, return_index=True)[1]
    values = list(zip(*(own[first] for own in classes)))
    labels = [", ".join(map(str, own)) for own in values]
    labels = labels if len(set(labels)) == len(labels) else list(map(repr, values))
    name = "_".join(keys)
    while name in table or name in keys:
        name += "_"
    joined = pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))
    return Grouping(table.assign(**{name: joined}), coords, name, keys, dict(zip(values, labels)))
