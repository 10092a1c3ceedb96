"""What ``n=`` stands for: how many points each group is to have, in all or of each type."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.wording import listed
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.settings import in_group

Count: TypeAlias = int | Array  # of all the points, or of each type in its order
CountsLike: TypeAlias = int | Mapping[Hashable, "CountsLike"] | pd.Series | pd.DataFrame


def counts_by_group(n: CountsLike, groups: Sequence[Hashable], marks: MarkSpace) -> list[Count]:
    """The count of each group. Keys that name every group are taken for groups, even if types have those names too."""
    if isinstance(n, pd.DataFrame):
        n = n.to_dict("index")
    elif isinstance(n, pd.Series):
        n = n.unstack(fill_value=0).to_dict("index") if n.index.nlevels == 2 else n.to_dict()
    if isinstance(n, Mapping):
        lacking = [group for group in groups if group not in n]
        if not lacking:
            return [_count(n[group], group, marks) for group in groups]
        if lacking != [None] and not (n and set(n) <= set(marks.types or ())):
            raise ValueError(f"n is a mapping, but has no entry for the group {lacking[0]!r}.")
    return [_count(n, None, marks)] * len(groups)


def _count(given: CountsLike, group: Hashable, marks: MarkSpace) -> Count:
    if not isinstance(given, Mapping | pd.Series):
        return checks.whole("n", given, 0)
    if marks.types is None:
        raise ValueError(
            f"n{in_group(group)} gives a count for each of {_named(given.keys())}, but the model has no types. "
            "Give one number."
        )
    if unknown := [key for key, count in given.items() if key not in marks.types and count != 0]:
        raise ValueError(f"n{in_group(group)} names {_named(unknown)}, but the types are {_named(marks.types)}.")
    if lacking := [kind for kind in marks.types if kind not in given]:
        raise ValueError(f"n{in_group(group)} has no count for the type {lacking[0]!r}. Give 0 to leave it out.")
    return np.array([checks.whole(f"n[{kind!r}]", given[kind], 0) for kind in marks.types])


def _named(labels: Iterable[Hashable]) -> str:
    return listed([repr(label) for label in labels])


def less_held(count: Count, held_types: Array, group: Hashable, marks: MarkSpace) -> Count:
    """The points that are left to place, beside those that are held, whose types these are."""
    free: Count
    if isinstance(count, int):
        free, which = count - len(held_types), ""
    else:
        free = count - np.bincount(held_types.astype(int), minlength=len(count))
        which = f" of the type {(marks.types or ())[np.argmin(free)]!r}"
    if np.min(free) < 0:
        raise ValueError(
            f"n is less than the number of points{which} held in the border{in_group(group)}. Raise it, or use "
            "edge='none'."
        )
    return free
