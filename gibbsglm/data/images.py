"""Noticing that a table holds several images or plots, each with coordinates of its own."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.data import columns
from gibbsglm.data.layouts import stem

# In the exports of CellProfiler, QuPath, HALO and inForm, these tell apart images whose coordinates all start from 0.
_SURE_NAMES = ("ImageNumber", "Image", "Image Location", "Image File Name", "Sample Name")
# These may also name the parts of one map, so the points have to bear them out. The finest divisions come first.
_LIKELY_NAMES = [
    re.compile(rf"(metadata|unique|tma)?({words})(id|name|filename|number|num|nb|no|nr|index|code|key|label)?")
    for words in (
        "image|img|fov|fieldofview|roi|acquisition|scene|tile|file",
        "core|section|slice|slide|library|well|plot|transect",
        "sample|specimen|patient|subject|donor|mouse|animal",
    )
]
_LEAST_POINTS = 3  # that give an image an extent
_MOST_JUDGED = 200


def warn_of_piled_images(
    table: pd.DataFrame, points: Array, coords: Sequence[Hashable] = (), *, marks: object = None, groups: object = None
) -> None:
    """Warn if a column tells apart images that lie on one another in one pattern, or in one of the `groups`.

    `coords` are the columns from which the `points` came. `marks` and `groups` count if they name a column.
    """
    marked, grouped = (columns.matching(table, given) if isinstance(given, str) else [] for given in (marks, groups))
    if not len(points) or any("global" in stem(name) for name in coords):
        return
    within = pd.factorize(table[grouped[0]])[0] if len(grouped) == 1 else np.zeros(len(table), int)
    names = [name for name in table.columns[~table.columns.duplicated(keep=False)] if name not in marked + grouped]
    likely = [name for pattern in _LIKELY_NAMES for name in names if pattern.fullmatch(stem(name))]
    sure = [name for name in _SURE_NAMES if name in names and not grouped]
    for name in dict.fromkeys([*sure, *likely]):
        try:
            images, labels = pd.factorize(table[name])
        except TypeError:  # lists or the like, which label nothing
            continue
        if len(labels) > 1 and (name in sure or _are_piled(points, images, within)):
            warn(_message(name, len(labels), grouped), DataWarning)
            return


def _are_piled(points: Array, images: Array, within: Array) -> bool:
    """Whether the middles of half the images lie in the box of another image of their group. Those of tiles do not."""
    known = images >= 0
    parts = pd.DataFrame(points[known]).groupby([within[known], images[known]])
    large = parts.size() >= _LEAST_POINTS
    group = large.index.get_level_values(0).to_numpy()[large]
    lower, upper = parts.min()[large].to_numpy(), parts.max()[large].to_numpy()
    judged = np.flatnonzero(pd.Index(group).duplicated(keep=False))
    judged = judged[:: len(judged) // _MOST_JUDGED + 1]
    middles = (lower + upper)[judged, None] / 2
    covers = np.all((lower <= middles) & (middles <= upper), axis=2) & (group == group[judged, None])
    return len(judged) > 0 and bool(np.mean(covers.sum(axis=1) > 1) >= 0.5)


def _message(name: Hashable, count: int, grouped: list[Hashable]) -> str:
    if grouped:
        return (
            f"Within the groups of {grouped[0]!r}, the column {name!r} tells apart points that lie over one another. "
            "If each has coordinates of its own, give groups= a column that has one label for each image, such as "
            f"{grouped[0]!r} and {name!r} joined."
        )
    return (
        f"The column {name!r} names {count:,} images or plots, whose points are all in one pattern. If each has "
        f"coordinates of its own, keep them apart with groups={name!r}."
    )
