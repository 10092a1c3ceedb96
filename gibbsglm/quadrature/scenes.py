"""The part of a window that a fit covers, and the points that it sees there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array, sort_order
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.settings import GroupSetting, in_group
from gibbsglm.geometry.indexed_pattern import IndexedPattern
from gibbsglm.geometry.windows import Window


@dataclass(frozen=True, eq=False)
class FitDomain:
    """The part of a setting's window over which a pseudolikelihood is taken."""

    setting: GroupSetting
    border: float = 0.0
    within: Window | None = None

    @cached_property
    def region(self) -> Window:
        window = self.setting.window
        region = window.eroded(self.border) if self.border else window
        if region is not None and self.within is not None:
            region = region.intersection(self.within)
        if region is None:
            raise ValueError(
                f"A border of {self.border:g} leaves nothing of the window ({window}){in_group(self.setting.label)}. "
                "Use a shorter radius or border, or another edge rule."
            )
        return region

    def require_room(self) -> None:
        """Raise now if the border leaves nothing."""
        _ = self.region

    def keeps(self, coords: Array) -> Array:
        """Which of some points of the window lie in the domain."""
        kept = np.ones(len(coords), bool)
        if self.border:
            kept = self.setting.window.boundary_distance(coords, self.border) >= self.border
        return kept if self.within is None else kept & self.within.contains(coords)


class Scene:
    """The points of one group, in a domain. Those in `kept` enter the pseudolikelihood; all count as neighbours.

    The points are sorted by their last coordinate, which keeps neighbours close in memory.
    """

    def __init__(
        self, domain: FitDomain, coords: Array, marks: Array, space: MarkSpace, edge: str, kept: Array | None = None
    ) -> None:
        order = sort_order(coords[:, -1])
        self.domain, self.setting, self.space = domain, domain.setting, space
        self.coords, self.marks = coords.take(order, axis=0), marks if space.name is None else marks[order]
        self.kept = np.flatnonzero(domain.keeps(self.coords) if kept is None else kept[order])
        self.pattern = IndexedPattern(
            self.coords, space.types_of(self.marks), self.setting.window, edge, sizes=space.sizes_of(self.marks)
        )
        self.memo: dict[Any, Any] = {}  # what several candidate models can share

    def with_points(self, coords: Array, marks: Array, kept: Array | None = None) -> Scene:
        return Scene(self.domain, coords, marks, self.space, self.pattern.edge, kept)

    def for_new_size(self, size: float) -> Scene:
        """The same scene and memory, for new points that all have one size."""
        scene = object.__new__(type(self))
        vars(scene).update(vars(self), pattern=self.pattern.for_new_size(size))
        return scene

    def forget(self) -> None:
        """Give back the memory that a fit has used."""
        self.memo = {}
        self.pattern.forget()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "memo": {}}


def points_used(scenes: Sequence[Scene]) -> int:
    return sum(len(scene.kept) for scene in scenes)
