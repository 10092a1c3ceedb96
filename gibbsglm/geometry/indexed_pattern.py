"""A pattern as the surroundings of the places where a statistic is wanted."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.edge_weights import isotropic_weights, translation_weights
from gibbsglm.geometry.neighbours import NeighbourIndex, Pairs, wrapped
from gibbsglm.geometry.windows import Box, Window

PAIR_WEIGHTS = ("translation", "isotropic")
_MAX_REMEMBERED = 40_000_000  # candidate pairs
_MAX_DERIVED = 8  # enough for the terms of one model, and few enough for a search over many

T = TypeVar("T")


def require_torus(windows: Iterable[Window]) -> None:
    if not all(isinstance(window, Box) for window in windows):
        raise ValueError(
            "edge='periodic' joins the opposite sides of a rectangular box, and this window is a polygon "
            "(missing covariate pixels make it one too). Use another edge rule."
        )


@dataclass(frozen=True, eq=False)
class Sites:
    """Places at which to evaluate a statistic.

    Attributes
    ----------
    types : ndarray or int
        The type of the point imagined at each site.
    omit : tuple of ndarray
        Points that each site does not see, by index: a data point leaves out itself.
    before : ndarray, optional
        Each site sees only the points whose index is below this.
    lasting : bool
        Whether the sites will be asked about again, so that their pairs are worth remembering.
    sizes : ndarray, optional
        The measurement of the point imagined at each site.
    """

    coords: Array
    types: Array | int = 0
    omit: tuple[Array, ...] = ()
    before: Array | None = None
    lasting: bool = False
    sizes: Array | None = None

    def __len__(self) -> int:
        return len(self.coords)

    def types_of(self, index: Array) -> Array:
        return self.types[index] if isinstance(self.types, np.ndarray) else np.full(len(index), self.types)

    def take(self, index: Array) -> Sites:
        before = None if self.before is None else self.before[index]
        omit, sizes = tuple(own[index] for own in self.omit), None if self.sizes is None else self.sizes[index]
        return Sites(self.coords[index], self.types_of(index), omit, before, sizes=sizes)

    def without(self, index: Array) -> Sites:
        return replace(self, omit=(*self.omit, index))

    def visible(self, pairs: Pairs) -> Pairs:
        for own in self.omit:
            pairs = pairs.where(pairs.point != own[pairs.site])
        return pairs if self.before is None else pairs.where(pairs.point < self.before[pairs.site])


class IndexedPattern:
    """Points with their types, their window and its edge rule.

    Parameters
    ----------
    horizon : float
        The longest radius that will be asked for. Lasting sites are searched once, at this radius, and shorter
        ones are filtered from the result.
    sizes : ndarray, optional
        The measurement that each point carries.
    """

    sizes: Array | None = None
    new_size: float | None = None  # of a point at any site that has none of its own

    def __init__(
        self,
        coords: Array,
        types: Array,
        window: Window,
        edge: str = "none",
        horizon: float = 0,
        sizes: Array | None = None,
    ) -> None:
        self.coords, self.types, self.window, self.edge = coords, types, window, edge
        self.torus = window if edge == "periodic" else None
        self.horizon, self.sizes = horizon, sizes
        self._indexes: dict[float, NeighbourIndex] = {}
        self._remembered: dict[int, tuple[Array, list[Pairs] | None]] = {}
        self._derived: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.coords)

    @cached_property
    def sites(self) -> Sites:
        """The points themselves, each without itself."""
        return Sites(self.coords, self.types, (np.arange(len(self)),), lasting=True, sizes=self.sizes)

    def for_new_size(self, size: float) -> IndexedPattern:
        """The same points and searches, as the surroundings of new points that all have one size."""
        pattern = object.__new__(type(self))
        vars(pattern).update(vars(self), new_size=size)
        return pattern

    def sizes_at(self, sites: Sites) -> Array:
        if sites.sizes is None and self.new_size is None:
            raise ValueError("This calculation does not follow the sizes of points, on which the interaction depends.")
        return np.broadcast_to(np.array(self.new_size), len(sites)) if sites.sizes is None else sites.sizes

    @property
    def spacing(self) -> float:
        """The side of a cube that holds one point on average."""
        return (self.window.area / max(len(self), 1)) ** (1 / self.window.dim)

    def pairs(self, sites: Sites, radius: float) -> Iterator[Pairs]:
        """The points within `radius` of each site, in chunks."""
        found = self._recall(sites) if sites.lasting and radius <= self.horizon else None
        if found is None:
            return map(sites.visible, self._index(radius).pairs(sites.coords))
        return (sites.visible(pairs.where(pairs.squared <= radius * radius)) for pairs in found)

    def offsets(self, sites: Sites, pairs: Pairs) -> Array:
        """Where the point of each pair lies, as seen from its site."""
        return wrapped(self.coords.take(pairs.point, axis=0) - sites.coords.take(pairs.site, axis=0), self.torus)

    def weights(self, sites: Sites, pairs: Pairs, reach: float) -> Array | None:
        """How many times each pair counts, or None under an edge rule that counts each once."""
        if self.edge not in PAIR_WEIGHTS:
            return None
        if self.edge == "translation":
            weights = translation_weights(self.window, self.offsets(sites, pairs), max(reach, self.horizon))
        else:
            ends = sites.coords[pairs.site], self.coords[pairs.point]
            weights = isotropic_weights(self.window, *ends, np.sqrt(pairs.squared))
        if not np.isfinite(weights).all():
            raise ValueError(
                f"The {self.edge} weight of a pair {math.sqrt(pairs.squared[~np.isfinite(weights)].min()):.4g} "
                "apart is infinite: the window is too small for such distances. Use a shorter reach, or edge='none'."
            )
        return weights

    def remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        """Something that a term derives from these points, made once and kept until `forget`."""
        if key not in self._derived:
            if len(self._derived) >= _MAX_DERIVED:
                del self._derived[next(iter(self._derived))]
            self._derived[key] = make()
        return self._derived[key]

    def _index(self, radius: float) -> NeighbourIndex:
        if radius not in self._indexes:
            if len(self._indexes) >= 4:
                del self._indexes[next(iter(self._indexes))]
            self._indexes[radius] = NeighbourIndex(self.coords, radius, self.torus)
        return self._indexes[radius]

    def _recall(self, sites: Sites) -> list[Pairs] | None:
        key = id(sites.coords)  # the entry keeps the array alive, so its id cannot be reused
        if key not in self._remembered:
            index = self._index(self.horizon)
            small = len(sites) * len(self) <= _MAX_REMEMBERED or index.candidates(sites.coords) <= _MAX_REMEMBERED
            self._remembered[key] = sites.coords, list(index.pairs(sites.coords)) if small else None
        return self._remembered[key][1]

    def forget(self) -> None:
        self._indexes, self._remembered, self._derived = {}, {}, {}
        vars(self).pop("sites", None)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_indexes": {}, "_remembered": {}, "_derived": {}}
