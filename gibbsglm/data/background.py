"""A background: places that stand for the region, at which, and at the records, the covariates may alone be known."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, classify, digest, keys_of
from gibbsglm.data import columns
from gibbsglm.data.surface import Surface
from gibbsglm.geometry.windows import Window

_IN_A_GRID = 0.9  # the share of places that have a neighbour at just the least spacing, if none were drawn at random


class Background(NamedTuple):
    """One group's places and the area of each, with the places of its records. Fields are saved by position."""

    coords: Array
    areas: Array
    records: Array

    @property
    def is_complete(self) -> bool:
        """Whether the places are all that a record could have, and no sample: a whole grid, or all sites visited."""
        return bool(np.isin(_keys(self.records), _keys(self.coords)).all()) or self.is_grid

    @property
    def is_grid(self) -> bool:
        from scipy.spatial import KDTree

        gaps = KDTree(self.coords).query(self.coords[:: len(self.coords) // 512 + 1], 3)[0][:, 2]
        return bool(np.mean(gaps <= 1.01 * gaps.min()) > _IN_A_GRID and gaps.min() > 0)

    @property
    def widest_gap(self) -> float:
        """The greatest distance from a record to its nearest place."""
        from scipy.spatial import KDTree

        return float(KDTree(self.coords).query(self.records)[0].max(initial=0))


def _keys(places: Array) -> Array:
    return digest(keys_of(places))


class KnownPlaces:
    """Finds places among some that are known. Many covariates ask for the same in turn, so the last answer is kept."""

    def __init__(self, coords: Array) -> None:
        self.coords, keys = coords, pd.Index(_keys(coords))
        first = np.flatnonzero(~keys.duplicated())
        self._keys, self._rows = keys[first], np.append(first, -1)
        self._last = coords[:0], first[:0]

    def rows_of(self, places: Array) -> Array:
        """-1 for a place that is not known."""
        last = self._last
        if not np.array_equal(places, last[0]):
            last = self._last = places.copy(), self._rows[self._keys.get_indexer(_keys(places))]
        return last[1]


class PlaceValues(Surface):
    """A covariate that is known at some places, and missing everywhere else."""

    def __init__(self, known: KnownPlaces, values: Array, levels: list[Any] | None = None) -> None:
        if len(known.coords) != len(values):
            raise ValueError("a covariate does not match its places")
        self.known, self.values, self.levels = known, values, levels

    def numbers(self, points: Array) -> Array:
        rows = self.known.rows_of(points)
        return np.where(rows < 0, np.nan, self.values[rows])

    def landmarks(self, window: Window) -> Array:
        inside = np.flatnonzero(window.contains(self.known.coords))
        first = inside[np.unique(self.values[inside], return_index=True)[1]]
        return self.known.coords[first if self.levels is not None or not len(first) else first[[0, -1]]]


def joined_column(name: str, parts: Mapping[str, pd.Series]) -> tuple[Array, list[Any] | None]:
    """A column of several tables, each under what it is called: as numbers, with the classes that they stand for."""
    is_labels = {}
    for table, column in parts.items():
        columns.refuse_missing(column.isna().to_numpy(), column.index, f"no {name!r} in the {table},")
        kind = pd.api.types.infer_dtype(column)
        is_labels[table] = kind not in ("floating", "integer", "mixed-integer-float", "decimal", "boolean")
    if not any(is_labels.values()):
        values = [columns.as_floats(own.astype(float) if own.dtype.kind == "b" else own) for own in parts.values()]
        return np.concatenate(values), None
    if not all(is_labels.values()):
        labelled, numeric = (next(table for table in parts if is_labels[table] is want) for want in (True, False))
        raise TypeError(
            f"The column {name!r} holds classes in the {labelled} and numbers in the {numeric}. Give both one type."
        )
    if dated := [table for table, column in parts.items() if column.dtype.kind in "mM"]:
        raise TypeError(f"The column {name!r} of the {dated[0]} holds times. Convert them to numbers or to classes.")
    labels = columns.as_categories(pd.concat(list(parts.values()), ignore_index=True)).remove_unused_categories()
    return labels.codes.astype(float), list(labels.categories)


def told_apart(places: Array, values: list[Array]) -> Array:
    """The places, with the last digits of x changed where one has several sets of values, as in different years."""
    coordinates = keys_of(places)
    place, (row, example) = classify(coordinates)[0], classify([*coordinates, *(own + 0.0 for own in values)])
    rank = pd.Series(place[example]).groupby(place[example]).cumcount().to_numpy()[row]
    x, moved = places[:, 0], places.copy()
    moved[:, 0] += rank * np.spacing(np.abs(x).max() or 1.0) * np.where(x > x.mean(), -1, 1)
    return moved
