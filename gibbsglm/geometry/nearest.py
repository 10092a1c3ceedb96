"""The distances from places to their k nearest points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array

_MANY = 30_000  # places, from which the compiled search saves more time than a few calls take to load it
_MOST_RANK, _MOST_CROWDING = 32, 24


def kth_nearest(points: Array, ranks: Sequence[int], places: Array | None = None) -> Array:
    """Shaped (places, ranks); infinite where points are too few. Without places, from each point to the others."""
    ranks = [rank + (places is None) for rank in ranks]  # a point finds itself first
    places = points if places is None else places
    if len(points) == 0 or len(places) == 0:
        return np.full((len(places), len(ranks)), np.inf)
    if len(places) < _MANY or points.shape[1] != 2 or max(ranks) > _MOST_RANK or len(points) < 16 * max(ranks):
        return _by_tree(points, ranks, places)
    from gibbsglm.geometry.nearest_in_cells import search

    found = search(points, places, np.array(ranks), _MOST_CROWDING)
    if len(left := np.flatnonzero(np.isnan(found[:, 0]))):
        found[left] = _by_tree(points, ranks, places[left])
    return found


def _by_tree(points: Array, ranks: Sequence[int], places: Array) -> Array:
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False).query(places, ranks)[0]
