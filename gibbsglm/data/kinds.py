"""Picking points by their type."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import suggestion
from gibbsglm.data.by_point import Data, by_group
from gibbsglm.data.columns import listed
from gibbsglm.data.pattern import PointPattern


def of_type(pattern: PointPattern, kind: Hashable) -> Array:
    """Which points have a type; all of them for None."""
    if kind is None:
        return np.ones(len(pattern), bool)
    if pattern.marks is None:
        raise ValueError("types needs marked patterns, and this model ignores the marks. Add them to the formula.")
    labels, types = pattern.marks.array, pattern.types or []
    return labels.codes == types.index(kind) if kind in types else np.zeros(len(pattern), bool)


def types_in(data: Data) -> list[Hashable]:
    return list(dict.fromkeys(kind for pattern in by_group(data).values() for kind in pattern.types or ()))


def count(data: Data, kind: Hashable = None) -> int:
    return sum(int(of_type(pattern, kind).sum()) for pattern in by_group(data).values())


def chosen_types(data: Data, given: object, argument: str = "types") -> tuple[list[Hashable], bool]:
    """The types that a label, a list or "each" stands for, and whether that may be several. None pools them all."""
    known = types_in(data)
    if given is None:
        return [None], False
    if not known:
        raise ValueError(f"{argument} needs points with types. Name the column that holds them, as in marks='species'.")
    if isinstance(given, str) and given == "each" and given not in known:
        return [kind for kind in known if count(data, kind)], True
    several = pd.api.types.is_list_like(given)
    wanted = list(dict.fromkeys(given if several else [given]))  # type: ignore[call-overload]
    for kind in wanted or [given]:
        if kind not in known:
            raise ValueError(f"{argument} names {kind!r}, but the types are {listed(known)}.{suggestion(kind, known)}")
    return [known[known.index(kind)] for kind in wanted], several
