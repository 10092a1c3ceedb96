"""The points and covariates of a model whose window comes from a stack, a background or the globe."""

from __future__ import annotations

import os
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data import columns, globe
from gibbsglm.data.bands import hold, same_grid
from gibbsglm.data.covariates import Distance, opened
from gibbsglm.data.crs import common_crs, declared_crs, is_geographic, projected_crs
from gibbsglm.data.files.tables import read_outlines
from gibbsglm.data.geofiles import has_shapes
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import PointPattern, box_round, check_inside, estimate_window
from gibbsglm.data.pixels import Pixels
from gibbsglm.data.replicates import PatternLike, Replicates, WindowsLike, indexed_patterns, is_patterns
from gibbsglm.data.splitting import MarksLike, TableLike
from gibbsglm.data.stack import Stack, is_stack
from gibbsglm.data.surface import Surface
from gibbsglm.data.tidying import refuse_one_pixel, refuse_swapped
from gibbsglm.data.windows import load_group_windows, load_window
from gibbsglm.data.zones import Zones
from gibbsglm.formula.background_table import BackgroundTable
from gibbsglm.formula.settings import GroupSetting, checked_covariates, in_group
from gibbsglm.geometry.windows import AXES, Box, Window

Patterns = dict[Hashable, PointPattern]


class Sources(NamedTuple):
    """The arguments of a model that say what lies where, and what has been found out about them."""

    data: PatternLike
    window: WindowsLike | None
    coords: CoordsLike | None
    marks: MarksLike | None
    groups: str | None
    covariates: Any
    background: TableLike | None
    in_degrees: bool
    is_weighted: bool

    @property
    def has_repeats(self) -> bool:
        """Whether points at one place are to be expected."""
        return self.is_weighted or self.background is not None


def gather(sources: Sources, names: Collection[str], needs_window: bool, is_planar: bool) -> Gathering:
    """`names` are those in the formula, and `is_planar` tells whether that measures distances."""
    data, window, coords, marks, groups, covariates, background, in_degrees, _ = sources
    stack = covariates if isinstance(covariates, Stack) else None
    is_plain = stack is None and background is None and not in_degrees
    with (
        columns.without_warning(columns.ABOUT_DEGREES, in_degrees or (background is not None and not is_planar)),
        columns.without_warning(columns.ABOUT_DUPLICATES, sources.has_repeats),
    ):
        own_window = window if is_plain or is_patterns(data) else None
        given = indexed_patterns(data, own_window, coords, marks, groups, boxed=not (is_plain and needs_window))
        patterns: Patterns = dict(given) if isinstance(given, Replicates) else {None: given}
        first, groups = next(iter(patterns.values())), given.name if isinstance(given, Replicates) else None
        if not any(map(len, patterns.values())):
            raise ValueError("The pattern is empty: it has no points, so there is nothing to fit.")
        taken = [*AXES[: first.dim], None if first.marks is None else str(first.marks.name), first.roles.sizes, groups]
        found = Gathering(patterns, checked_covariates(covariates, taken), names, groups, is_patterns(data))
        found.crs = common_crs({f"points{in_group(label)}": pattern.crs for label, pattern in patterns.items()})
        if background is not None:
            found.background = BackgroundTable(background, patterns, groups, names)
            found.crs = common_crs({"points": found.crs, "background": found.background.crs})
    if not is_plain:
        found.settle(window if own_window is None else None, stack, needs_window)
    if found.background is not None:
        found.join_columns(found.background, taken)
    return found


def is_mapping(covariates: object) -> bool:
    return isinstance(covariates, Mapping) and not isinstance(covariates, pd.DataFrame)


def opened_covariates(covariates: Any, used: Collection[str]) -> Any:
    """A `Stack` if the covariates are one. In any other mapping, the rasters that are `used` get their readers."""
    if is_stack(covariates):
        return covariates if isinstance(covariates, Stack) else Stack(covariates)
    if not is_mapping(covariates):
        return covariates
    return {name: opened(given) if name in used else given for name, given in covariates.items()}


def opened_window(window: WindowsLike | None, groups: str | None) -> WindowsLike | None:
    return read_outlines(window, groups) if isinstance(window, str | os.PathLike) else window


def declares_degrees(*sources: object) -> bool:
    """Whether one of some tables, windows or covariates does; or for a mapping of them, one of its values."""
    parts = (part for source in sources for part in (source.values() if isinstance(source, Mapping) else [source]))
    declared = (part for part in parts if has_shapes(part) or isinstance(part, PointPattern | Window | Surface))
    return any(is_geographic(declared_crs(part)) for part in declared)


@dataclass
class Gathering:
    """Brings the records, the covariates and the background into one window for each group.

    Attributes
    ----------
    patterns : dict
        By group, or under None. At first their windows are mere boxes, unless they came with their own.
    covariates : dict
        All that were given, of which the formula has the `names`.
    is_bounded : bool
        Whether the windows are the region, and not just boxes round the places.
    """

    patterns: Patterns
    covariates: dict[str, Any]
    names: Collection[str]
    groups: str | None
    is_bounded: bool
    background: BackgroundTable | None = None
    notes: list[str] = field(default_factory=list)
    crs: str | None = None

    @property
    def _used(self) -> dict[str, Any]:
        return {name: given for name, given in self.covariates.items() if name in self.names}

    @property
    def _rasters(self) -> dict[str, Pixels]:
        return {name: given for name, given in self._used.items() if isinstance(given, Pixels)}

    @property
    def _records(self) -> Array:
        return np.concatenate([pattern.coords for pattern in self.patterns.values()])

    @property
    def _everywhere(self) -> Array:
        return self._records if self.background is None else np.concatenate([self._records, self.background.coords])

    def settle(self, window: WindowsLike | None, stack: Stack | None, needs_window: bool) -> None:
        """Give each group its window: the one given, or the ground of a stack, or else a box."""
        systems = {f"covariate {name!r}": getattr(given, "crs", None) for name, given in self._used.items()}
        systems = {"points": self.crs, **systems}
        in_degrees = any(map(is_geographic, systems.values())) or declares_degrees(window)
        windows, systems["window"] = self._given_windows(_past_date_line(window) if in_degrees else window)
        bands = {} if stack is None else self._rasters or dict([next(iter(stack.rasters.items()))])
        self.crs = common_crs(systems | {f"band {name!r}": band.crs for name, band in bands.items()})
        is_own = windows is None and bool(bands) and not self.is_bounded
        if is_own:
            windows = dict.fromkeys(self.patterns, next(iter(bands.values())).extent)
        elif self.is_bounded and windows is None:
            windows = {label: pattern.window for label, pattern in self.patterns.items()}
        if is_geographic(self.crs):
            windows = windows and globe.in_one_piece(windows)
            span = self._face(windows)
            self.covariates |= {name: globe.facing(raster, span) for name, raster in (self._rasters | bands).items()}
            zones = {name: given for name, given in self._used.items() if isinstance(given, Zones)}
            self.covariates |= {name: globe.zones_facing(given, span) for name, given in zones.items()}
            bands = {name: self.covariates[name] for name in bands}

        self.is_bounded = windows is not None
        for label, region in (windows or self._boxes(needs_window)).items():
            pattern = self.patterns[label]
            if not is_own:
                _check_inside(pattern, region, label)
            self._put(label, pattern.coords, region)
        if bands and len({id(pattern.window) for pattern in self.patterns.values()}) == 1:
            self._keep_to_ground(bands, is_own)
        if self.background is not None and not self.is_bounded:
            refuse_swapped(self._records, box_round(self.background.coords), "the bounds of the background")

    def _given_windows(self, window: WindowsLike | None) -> tuple[dict[Hashable, Window] | None, str | None]:
        if window is None:
            return None, None
        if self.groups is None:
            region, crs = load_window(window)  # type: ignore[arg-type]
            return {None: region}, crs  # type: ignore[dict-item]
        given = load_group_windows(window, self.groups)
        if given.shared is not None:
            return dict.fromkeys(self.patterns, given.shared), given.crs
        windows, first = given.of_groups(list(self.patterns)), next(iter(self.patterns.values()))
        self.patterns = {label: self.patterns.get(label) or first.subset(np.empty(0, int)) for label in windows}
        return windows, given.crs

    def _put(self, label: Hashable, coords: Array, window: Window) -> None:
        old = self.patterns[label]
        self.patterns[label] = PointPattern.trusted(
            coords, window, old.marks, old.others, self.crs, old.roles, old.index
        )

    def _face(self, windows: Mapping[Hashable, Window] | None) -> Box:
        """Count longitudes as the windows do, or else so that the date line parts no places. Returns their span."""
        globe.require_on_globe(self._records, "records")
        globe.require_on_globe(self._everywhere, "places of the background")
        projected_crs(SimpleNamespace(crs=self.crs, window=box_round(self._records)), "points")
        if distances := [name for name, given in self._used.items() if isinstance(given, Distance)]:
            raise ValueError(
                f"The covariate {distances[0]!r} is a distance, and the coordinates are degrees, in which distances "
                "mean nothing. Project everything first, or give the distance as a raster."
            )
        if windows is None:
            west, east = globe.narrowest_range(self._everywhere[:, 0])
        else:
            corners = np.array([corner for window in windows.values() for corner in (window.lower, window.upper)])
            globe.require_on_globe(corners / 1.02, "window's corners")  # pixels that are centred on a pole overhang it
            west, east = corners[:, 0].min(), corners[:, 0].max()
        for label, pattern in self.patterns.items():
            self._put(label, globe.turned_to(pattern.coords, west, east), pattern.window)
        if self.background is not None:
            self.background.coords = globe.turned_to(self.background.coords, west, east)
        return Box([west, -90], [east, 90])

    def _boxes(self, needs_window: bool) -> dict[Hashable, Window]:
        if self.background is None:
            box = estimate_window(self._records, self.groups) if needs_window else box_round(self._records)
            return dict.fromkeys(self.patterns, box)
        places = {label: np.vstack([own.coords, self.background.of(label)]) for label, own in self.patterns.items()}
        return {label: box_round(own if len(own) else self._everywhere) for label, own in places.items()}

    def _keep_to_ground(self, bands: Mapping[str, Pixels], is_own: bool) -> None:
        """Cut the window down to where the bands on the first grid have values. Any others are dealt with later."""
        records, window, grid = self._records, next(iter(self.patterns.values())).window, next(iter(bands.values()))
        if window.dim != 2 or len(grid.axes) != 2:
            raise ValueError("A stack serves points in two dimensions. In one or three, give window= and a dict.")
        held, ground = hold({name: own for name, own in bands.items() if same_grid(own, grid)}, window, records)
        if ground is None:
            raise ValueError(
                f"No pixel in the window ({window}) has a value in all of the bands {columns.listed(held)}. Look for "
                "a band that is empty, or a window in other coordinates."
            )
        self.covariates |= held
        refuse_swapped(records, ground, "the valid pixels of the stack")
        for label, pattern in self.patterns.items():
            is_kept = np.all([np.isfinite(band.numbers_in(ground, pattern.coords)) for band in held.values()], axis=0)
            self.patterns[label] = pattern.subset(is_kept & ground.holds(pattern.coords), None)
            self._put(label, self.patterns[label].coords, ground)
        if not len(self._records):
            raise ValueError(
                f"None of the records lies on a valid pixel of the stack. They lie in the {box_round(records)}, and "
                f"its pixels in the {ground}. Give both the same coordinates, as with records.to_crs(stack.crs)."
            )
        refuse_one_pixel(grid, self._records)
        if not is_own and ground is not window:
            self.notes.append(f"{1 - ground.area / window.area:.1%} of the window has no valid pixel, and is left out.")
        if lost := len(records) - len(self._records):
            message = (
                f"Of {count_of(len(records), 'record')}, {lost:,} lie where the stack has no value, and are left out. "
                "To move those just off the coast onto it, use gg.Stack(...).snap(records)."
            )
            self.notes.append(warn(message, DataWarning))

    def join_columns(self, background: BackgroundTable, taken: Collection[str | None]) -> None:
        """Make a covariate of each name in the formula that is a column of both the records and the background."""
        covariates, places = background.joined(self.patterns, sorted(set(self.names) - {*self.covariates, *taken}))
        self.covariates |= covariates
        for (label, pattern), coords in zip(self.patterns.items(), places):
            self.patterns[label] = pattern.with_columns(pattern.marks, pattern.others.drop(columns=list(covariates)))
            self._put(label, coords, pattern.window)

    def with_background(self, setting: GroupSetting, pattern: PointPattern) -> GroupSetting:
        """A setting, whose window has its final shape, with the places that lie in it."""
        assert self.background is not None
        area = globe.true_area(setting.window) if is_geographic(self.crs) else setting.window.area
        places, notes = self.background.within(setting, pattern, area if self.is_bounded else None)
        self.notes += [note for note in notes if note not in self.notes]
        return replace(setting, background=places)


def _past_date_line(window: Any) -> Any:
    """Bounds that run east from 170 to -170 as ones that run to 190."""
    if isinstance(window, Mapping):
        return {label: _past_date_line(own) for label, own in window.items()}
    if not isinstance(window, tuple | list | np.ndarray) or np.shape(window) not in ((4,), (2, 2)):
        return window
    if np.asarray(window).dtype.kind not in "iuf":
        return window
    (west, east), (south, north) = np.reshape(window, (2, 2)).T if np.ndim(window) == 1 else window
    return [(west, east + globe.TURN), (south, north)] if east < 0 < west else window


def _check_inside(pattern: PointPattern, window: Window, label: Hashable) -> None:
    if pattern.dim != window.dim:
        raise ValueError(f"The points have {pattern.dim} coordinates, but the window has {window.dim}.")
    refuse_swapped(pattern.coords, window, "the window")
    check_inside(pattern.coords, window, pattern.index, f"the window{in_group(label)}")
