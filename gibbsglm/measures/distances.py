"""The distance from each point to its nearest neighbours."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.data.by_point import PointRows, by_group
from gibbsglm.data.crs import common_crs
from gibbsglm.data.kinds import chosen_types, of_type
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import PatternLike, WindowsLike, indexed_patterns, is_patterns
from gibbsglm.data.splitting import MarksLike
from gibbsglm.formula.settings import in_group
from gibbsglm.geometry.nearest import kth_nearest


def nearest_distances(
    data: PatternLike,
    k: int | Sequence[int] = 1,
    to: Hashable | Sequence[Hashable] | PatternLike = None,
    *,
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    groups: str | None = None,
) -> Any:
    """The distance from each point to the k-th nearest other point of its group. It is not corrected at the edge.

    Parameters
    ----------
    data : PointPattern, DataFrame, GeoDataFrame, array or Replicates
    k : int or list of int
    to : label, list of labels, "each", or other points, optional
        Measure to the points of one type; to those of each of several; or to a second pattern or table.
    window, coords, marks, groups
        As for `ppm`. No window is needed.

    Returns
    -------
    Series, or a DataFrame with a column for each of several `k` or types
        In the order of the table, under its index. A distance is infinite where there are too few points to measure to.

    Examples
    --------
    >>> import pandas as pd, gibbsglm as gg
    >>> trees = pd.DataFrame({"x": [0, 3, 3], "y": [0, 0, 4], "species": ["oak", "ash", "oak"]}, index=list("abc"))
    >>> gg.nearest_distances(trees).to_dict()
    {'a': 3.0, 'b': 3.0, 'c': 4.0}
    >>> gg.nearest_distances(trees, to="oak", marks="species").tolist()
    [5.0, 3.0, 5.0]
    """
    ranks = [checks.whole("k", rank) for rank in np.atleast_1d(np.asarray(k, object)).tolist() or [k]]
    rows = PointRows(data, window, coords, marks, groups, boxed=True)
    patterns, levels = by_group(rows.patterns), {}
    if is_patterns(to) or isinstance(to, pd.DataFrame) or (isinstance(to, np.ndarray) and to.ndim == 2):
        grouped = groups if isinstance(to, pd.DataFrame) else None
        named = coords if isinstance(to, pd.DataFrame) else None
        others = by_group(indexed_patterns(to, None, named, None, grouped, boxed=True))  # type: ignore[arg-type]
        if None not in (*patterns, *others) and not patterns.keys() & others.keys():
            raise ValueError(
                f"The data have the groups {[*patterns][:4]}, and the points to measure to have none of them: theirs "
                f"begin {[*others][:4]}. Label them alike."
            )
        parts = [_to_others(pattern, group, others, ranks) for group, pattern in patterns.items()]
    else:
        kinds, several = chosen_types(rows.patterns, to, "to")
        levels = {"to": pd.Index(kinds, object, tupleize_cols=False)} if several else {}
        parts = [np.hstack([_to_type(pattern, kind, ranks) for kind in kinds]) for pattern in patterns.values()]
    levels |= {"k": pd.Index(ranks)} if np.ndim(k) else {}
    if not levels:
        return rows.table(parts, ["distance"])["distance"]
    columns = pd.MultiIndex.from_product([*levels.values()], names=[*levels])
    return rows.table(parts, columns if len(levels) > 1 else columns.get_level_values(0))


def _to_type(pattern: PointPattern, kind: Hashable, ranks: Sequence[int]) -> Array:
    if kind is None:
        return kth_nearest(pattern.coords, ranks)
    own, found = of_type(pattern, kind), np.empty((len(pattern), len(ranks)))
    targets = pattern.coords.compress(own, axis=0)
    found[own] = kth_nearest(targets, ranks)
    found[~own] = kth_nearest(targets, ranks, pattern.coords.compress(~own, axis=0))
    return found


def _to_others(
    pattern: PointPattern, group: Hashable, others: Mapping[Hashable, PointPattern], ranks: Sequence[int]
) -> Array:
    if group is None and None not in others:
        raise ValueError("The points to measure to are in groups, and the data are not. Pass groups=.")
    if (targets := others.get(group, others.get(None))) is None:
        return np.full((len(pattern), len(ranks)), np.inf)
    if targets.dim != pattern.dim:
        raise ValueError(f"The data have {pattern.dim} coordinates{in_group(group)}, and to has {targets.dim}.")
    common_crs({"points": pattern.crs, "points to measure to": targets.crs})
    return kth_nearest(targets.coords, ranks, pattern.coords)
