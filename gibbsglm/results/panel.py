"""The one group, and the one type, that a map shows."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.data.pattern import PointPattern
from gibbsglm.formula.model_data import ModelData
from gibbsglm.plotting.style import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Panel(NamedTuple):
    """The group at some `position`, which of its points are `shown`, and the `choice` as ``predict`` takes it."""

    position: int
    pattern: PointPattern
    shown: Array
    choice: dict[str, Hashable]
    title: str

    @classmethod
    def of(cls, seen: ModelData, mark: Hashable, group: Hashable, all_types: bool = False) -> Panel:
        """By default the first group; and the first type, unless `all_types` can be shown together."""
        position, space = 0 if group is None else seen.position_of(group), seen.marks
        pattern, group = seen.patterns[position], seen.settings[position].label
        mark = space.types[0] if mark is None and space.types and not all_types else mark
        shown = np.ones(len(pattern), bool)
        if mark is not None and space.types:
            kind = mark[0] if space.beside and isinstance(mark, tuple) else mark
            shown = space.encode(pattern.marks, len(pattern)) == space.encode(pd.Series([kind]), 1)
        title = ", ".join(
            f"{name} = {value}" for name, value in ((seen.groups, group), (space.name, mark)) if value is not None
        )
        choice = {name: value for name, value in (("mark", mark), ("group", group)) if value is not None}
        return cls(position, pattern, shown, choice, title)

    @property
    def points(self) -> PointPattern:
        return self.pattern.subset(self.shown)

    def titled(self, ax: Axes) -> Axes:
        if self.title:
            ax.set_title(plain(self.title))
        return ax
