"""A user's background: the group of each place, its covariates, and the ground that it stands for."""

from __future__ import annotations

import os
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, members
from gibbsglm.common.errors import DataWarning, suggestion, warn
from gibbsglm.data import columns
from gibbsglm.data.background import Background, KnownPlaces, PlaceValues, joined_column, told_apart
from gibbsglm.data.crs import is_geographic, projected_crs
from gibbsglm.data.geofiles import has_shapes
from gibbsglm.data.globe import km2_per_square_degree
from gibbsglm.data.layouts import folded
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.places import read_places
from gibbsglm.data.replicates import PatternLike
from gibbsglm.formula.settings import GroupSetting, in_group

Patterns = Mapping[Hashable, PointPattern]

_AREA = "area"  # the column that says how much ground each place stands for
_UNEVEN = 1.1  # the ratio of the largest pixel to the smallest that is warned of


class BackgroundTable:
    """With `groups`, a table that has their column is shared out by it, and any other serves them all.

    `names` are those in the formula.
    """

    def __init__(self, given: PatternLike, patterns: Patterns, groups: str | None, names: Collection[str]) -> None:
        first = next(iter(patterns.values()))
        try:
            if isinstance(given, str | os.PathLike):
                raise TypeError("background must be a table of places, and not a path. Read it with pandas first.")
            self.coords, self.table = read_places(given, first.roles, first.dim)
            if not len(self.coords):
                raise ValueError("The background has no places. Give places that stand for the region.")
        except (TypeError, ValueError) as error:
            error.add_note("This is about the background, which needs coordinates as the records have them.")
            raise
        self.crs = projected_crs(given, "background") if has_shapes(given) or isinstance(given, PointPattern) else None
        self.groups, self._members = groups, self._shared_out(patterns, groups)
        self._areas = self._stated_areas([name for name in self.table if name not in (*names, groups)], first.others)
        self._in_degrees = columns.looks_like_degrees(first.roles.coords)

    def _shared_out(self, patterns: Patterns, groups: str | None) -> dict[Hashable, Array] | None:
        if groups is None or not (found := columns.matching(self.table, groups)):
            return None
        codes, labels = pd.factorize(self.table[found[0]], use_na_sentinel=False)
        labels = columns.match_labels(labels, patterns)
        if unknown := [label for label in labels if label not in patterns]:
            raise ValueError(
                f"The background has places for the groups {columns.listed(unknown)}, which have no records. "
                f"Drop those places, or list every group in a categorical column {groups!r} of the records."
            )
        return dict(zip(labels, members(codes, len(labels))))

    def _stated_areas(self, unused: list[Hashable], records: pd.DataFrame) -> Array | None:
        """A column that the records have too may be a covariate, and one that only mentions area may be meant."""
        numeric = [name for name in unused if _AREA in folded(name) and _is_numeric(self.table[name])]
        if _AREA in numeric:
            if _AREA in records:
                warn(
                    f"Each place of the background counts by its {_AREA!r}, though the records have that column too. "
                    "If it is a covariate, and not the ground that a place stands for, rename it.",
                    DataWarning,
                )
            return columns.as_floats(self.table[_AREA])
        if alike := [name for name in numeric if name not in records]:
            warn(
                f"The background's column {alike[0]!r} is not used, and all places count alike. If it is the ground "
                f"that each stands for, rename it {_AREA!r}; if not, drop it.",
                DataWarning,
            )
        return None

    def _rows(self, label: Hashable) -> Array:
        return np.arange(len(self.coords)) if self._members is None else self._members.get(label, np.empty(0, int))

    def of(self, label: Hashable) -> Array:
        """The places that serve a group."""
        return self.coords[self._rows(label)]

    def joined(self, patterns: Patterns, wanted: Sequence[str]) -> tuple[dict[str, PlaceValues], list[Array]]:
        """The `wanted` columns of both tables as covariates, and each group's records at the places that those know."""
        records = pd.concat([pattern.others for pattern in patterns.values() if len(pattern)])
        for name in wanted:
            self._require_in_both(name, records, patterns)
        joined = {
            name: joined_column(name, {"records": records[name], "background": self.table[name]})
            for name in wanted
            if name in self.table
        }
        places = np.concatenate([*(pattern.coords for pattern in patterns.values()), self.coords])
        places = told_apart(places, [values for values, _ in joined.values()])
        if len(records) > 1 and not np.ptp(places[: len(records)], axis=0).any():
            raise ValueError(
                f"All {len(records):,} records lie at one place, {tuple(places[0].tolist())}, so they show nothing of "
                "how the intensity changes. Check that their coordinates are not rounded or those of a default place."
            )
        *own, self.coords = np.split(places, np.cumsum([len(pattern) for pattern in patterns.values()]))
        known = KnownPlaces(places)
        return {name: PlaceValues(known, *column) for name, column in joined.items()}, own

    def _require_in_both(self, name: str, records: pd.DataFrame, patterns: Patterns) -> None:
        if name in self.table and name not in records:
            raise ValueError(
                f"The background has the column {name!r}, but the records lack it.{suggestion(name, records)} A "
                "covariate must be a column of both tables, or be given in covariates=."
            )
        if name in records and name not in self.table:
            varies = (name in own.others and own.others[name].nunique() > 1 for own in patterns.values())
            if self.groups is None or any(varies):
                raise ValueError(
                    f"The records have the column {name!r}, but the background lacks it."
                    f"{suggestion(name, self.table)} A covariate must be a column of both tables. If it is the kind "
                    f"of record, such as the species, pass marks={name!r}."
                )

    def within(self, setting: GroupSetting, pattern: PointPattern, area: float | None) -> tuple[Background, list[str]]:
        """A group's places that lie in its window, whose `area` is given if it is the region; and notes on them."""
        given, where, notes = self._rows(setting.label), in_group(setting.label), []
        if not len(given):
            raise ValueError(f"The background has no places{where}. Give places that stand for the region.")
        maps = [name for name, surface in setting.surfaces.items() if not isinstance(surface, PlaceValues)]
        rows = given[setting.knows(maps, self.coords[given])]
        if not len(rows):
            raise ValueError(f"No place of the background lies in the window{where}. Give both the same coordinates.")
        if lost := len(given) - len(rows):
            message = f"Of the background's {len(given):,} places{where}, {lost:,} lie outside the window"
            notes.append(warn(f"{message} or have no covariates, and are left out.", DataWarning))
        if self._areas is not None:
            areas = self._areas[rows]
            is_bad = ~(np.isfinite(areas) & (areas >= 0)) | (not areas.any())
            columns.refuse_missing(
                is_bad, self.table.index[rows], f"a missing or negative {_AREA!r} in the background,"
            )
            note = f"Each place of the background stands for its {_AREA!r}, and the intensity is per unit of that."
        elif area is not None:
            areas = np.full(len(rows), area / len(rows))
            note = "The places of the background share the area of the window equally."
        else:
            areas = np.ones(len(rows))
            note = f"The intensity is per place of the background. For one per unit area, give that a column {_AREA!r}."
        places = Background(self.coords[rows[areas > 0]], areas[areas > 0], pattern.coords)
        if self._areas is None and (self._in_degrees or is_geographic(pattern.crs)):
            notes += _uneven_grid(places)
        return places, [*notes, note]


def _is_numeric(column: pd.Series) -> bool:
    return column.ndim == 1 and column.infer_objects().dtype.kind in "iuf"


def _uneven_grid(places: Background) -> list[str]:
    """A warning if places in degrees, which count alike, are the pixels of a grid that spans many latitudes."""
    sizes = km2_per_square_degree(places.coords[:, -1])
    if sizes.max() <= _UNEVEN * sizes.min() or not places.is_grid:
        return []
    message = (
        f"The background is a grid in degrees, whose pixels differ {sizes.max() / sizes.min():.2g}-fold in area but "
        "count alike. That gives a false effect to any covariate that varies with latitude. Give it a column "
        f"{_AREA!r}, such as np.cos(np.radians(latitude))."
    )
    return [warn(message, DataWarning)]
