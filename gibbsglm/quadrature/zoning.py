"""Tiles cut along the sides of zones, so that no tile has two values of a zoned covariate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from gibbsglm.common.arrays import Array
from gibbsglm.data.zones import Zones
from gibbsglm.geometry.partition import locate, overlay, parts_in_cells
from gibbsglm.geometry.windows import Window


class Zoning:
    """The boxes of a grid, each divided into a part for every zone that meets it. The parts are the tiles.

    A box's first part keeps the box's number, and the other parts are numbered on from the last box.

    Attributes
    ----------
    parts : Parts
    numbers : ndarray, shaped (parts,)
    is_divided : ndarray, shaped (boxes,)
    """

    def __init__(self, region: Window, layers: Sequence[Zones], edges: Sequence[Array]) -> None:
        zones = np.array([region.geometry])
        for layer in layers:
            zones = overlay(zones, layer.by_value, layer.hair)
        self.parts = parts = parts_in_cells(zones, edges)
        self._polygons, self._zone_of = shapely.get_parts(zones, return_index=True)
        self._zone_count, self._keys = len(zones), parts.cell * len(zones) + parts.polygon
        boxes, is_further = (len(edges[0]) - 1) * (len(edges[1]) - 1), np.diff(parts.cell, prepend=-1) == 0
        self.numbers = np.where(is_further, boxes + np.cumsum(is_further) - 1, parts.cell)
        self.is_divided = np.bincount(parts.cell, minlength=boxes) > 1

    def zones_at(self, points: Array) -> Array:
        """The zone of each point, or -1."""
        return np.append(self._zone_of, -1)[locate(self._polygons, points)]

    def tiles_at(self, boxes: Array, points: Array) -> Array:
        """The tile of each point, given its box. One in a sliver that is no part goes with the first."""
        zones = self.zones_at(points)
        keys = boxes * self._zone_count + zones
        part = np.searchsorted(self._keys[:-1], keys)
        return np.where((self._keys[part] == keys) & (zones >= 0), self.numbers[part], boxes)
