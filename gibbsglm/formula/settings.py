"""Where a model applies: each group's window and covariates."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, suggestion, warn
from gibbsglm.data.background import Background
from gibbsglm.data.covariates import Covariates, as_covariate
from gibbsglm.data.crs import common_crs
from gibbsglm.data.distortion import distortion, is_in_degrees
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.surface import Surface
from gibbsglm.geometry.windows import AXES, Window

Frame = Mapping[str, Any]  # an array or a Categorical for each variable, with an entry for each place


@dataclass(frozen=True, eq=False)
class GroupSetting:
    """One group's window and covariates: each a surface, or a value that holds everywhere.

    `levels` lists the classes of the categorical ones over all groups, so that every group is coded alike. The places
    of a `background` stand for the window, which may then be only a box round them.
    """

    window: Window
    covariates: Mapping[str, Any] = field(default_factory=dict)
    levels: Mapping[str, pd.Index] = field(default_factory=dict)
    label: Hashable = None
    background: Background | None = None

    @property
    def surfaces(self) -> dict[str, Surface]:
        return {name: value for name, value in self.covariates.items() if isinstance(value, Surface)}

    def frame(self, names: Collection[str], coords: Array) -> dict[str, Any]:
        """The values of the named coordinates and covariates at some places."""
        frame: dict[str, Any] = {axis: column for axis, column in zip(AXES, coords.T) if axis in names}
        for name in self.covariates.keys() & set(names):
            value, levels = self.covariates[name], self.levels.get(name)
            if isinstance(value, Surface):
                found = value.at(coords, self.window)
                frame[name] = found if levels is None else found.set_categories(levels)
            elif levels is None:
                frame[name] = np.full(len(coords), value)
            else:
                frame[name] = pd.Categorical.from_codes(np.full(len(coords), levels.get_loc(value)), levels)
        return frame

    def knows(self, names: Collection[str], coords: Array) -> Array:
        """Which of some places lie in the window, and have a value of all the named covariates."""
        known = (~pd.isna(values) for values in self.frame(names, coords).values())
        return np.all([self.window.holds(coords), *known], axis=0)


def supported_settings(
    settings: Sequence[GroupSetting], patterns: Sequence[PointPattern] = ()
) -> tuple[list[GroupSetting], list[PointPattern], list[str]]:
    """Shrink each window, and its pattern, to where every covariate has a value.

    The notes say what was lost. With patterns, as for a fit, they also say if the coordinates are untrue to the ground.
    """
    shrunk, names = [], set()
    for setting, points in zip_longest(settings, (pattern.coords for pattern in patterns)):
        window = setting.window
        for name, surface in sorted(setting.surfaces.items()):
            if (covered := surface.support(window, points)) is None:
                raise ValueError(
                    f"The covariate {name!r} has no value anywhere in the window{in_group(setting.label)}. "
                    "Check that it has the same coordinates and unit as the points."
                )
            if covered is not window:
                window = covered
                names.add(name)
        shrunk.append(setting if window is setting.window else replace(setting, window=window))
    left = []
    for setting, pattern in zip(shrunk, patterns):
        if setting.window is not pattern.window:
            pattern = pattern.subset(setting.knows(names, pattern.coords), setting.window)
        left.append(pattern)
    notes = [warn(doubt, DataWarning)] if patterns and (doubt := _coordinate_doubt(shrunk, patterns)) else []
    if not names:
        return shrunk, left, notes
    before, after = (sum(setting.window.area for setting in each) for each in (settings, shrunk))
    points = f" and {count_of(sum(map(len, patterns)) - sum(map(len, left)), 'point')}" if patterns else ""
    message = (
        f"The covariate {' and '.join(map(repr, sorted(names)))} is missing in part of the window. An area of "
        f"{before - after:.6g} ({1 - after / before:.1%}){points} are left out, of the fit and of all that follows."
    )
    if _has_specks(settings, shrunk, names):
        message += (
            " A model with a border loses one around each gap too. If the gaps are flaws in the map, and points could "
            "lie there, Raster.filled() closes them."
        )
    return shrunk, left, [warn(message, DataWarning), *notes]


def _has_specks(settings: Sequence[GroupSetting], shrunk: Sequence[GroupSetting], names: Collection[str]) -> bool:
    """Whether little ground was lost, in holes of a pixel or two. A sea or a lake is no flaw to be filled."""
    grids = [own.edges for setting in settings for name, own in setting.surfaces.items() if name in names and own.edges]
    if not grids or settings[0].window.dim != 2:
        return False
    (area, rim), (area_left, rim_left) = (
        np.sum([(own.window.area, own.window.geometry.length) for own in each], axis=0) for each in (settings, shrunk)
    )
    pixel = max(edges[0][1] - edges[0][0] for edges in grids)
    return bool(area - area_left <= min(0.1 * area, (rim_left - rim) * pixel))


def _coordinate_doubt(settings: Sequence[GroupSetting], patterns: Sequence[PointPattern]) -> str | None:
    """A warning if the declared projection distorts the windows, or if none is declared and a raster is in degrees."""
    declared = [own.crs for own in patterns] + [own.crs for setting in settings for own in setting.surfaces.values()]
    if (crs := next(filter(None, declared), None)) is not None:
        found = distortion(crs, [setting.window for setting in settings])
        return None if found is None else found.message
    for setting in settings:
        for name, surface in setting.surfaces.items():
            if surface.edges is not None and is_in_degrees(surface.edges, setting.window):
                return (
                    f"The raster {name!r} declares no coordinate system, and its grid looks like degrees of longitude "
                    "and latitude. They are used as planar coordinates, which overstates areas away from the equator "
                    "and can give false effects. If they are degrees, project the points and the rasters first; or, "
                    "in a model that measures no distance, declare them with crs=4326, or add "
                    "offset(log(cos(y * np.pi / 180))) to the formula."
                )
    return None


def make_settings(
    windows: Mapping[Hashable, Window], covariates: Covariates, crs: str | None, orders: Mapping[str, Any]
) -> list[GroupSetting]:
    """A setting for each group. A covariate is shared by all, or is a mapping from the groups' labels."""
    values: dict[Hashable, dict[str, Any]] = {label: {} for label in windows}
    levels = {}
    for name, given in covariates.items():
        for label, value in _by_group(name, given, list(windows), name in orders).items():
            if isinstance(value, float) and not np.isfinite(value):
                raise ValueError(f"The covariate {name!r} is missing or infinite{in_group(label)}.")
            values[label][name] = value
            crs = common_crs({"points": crs, f"covariate {name!r}": getattr(value, "crs", None)})
        if (found := _levels(name, [known[name] for known in values.values()], windows, orders)) is not None:
            levels[name] = found
    return [GroupSetting(window, values[label], levels, label) for label, window in windows.items()]


def _by_group(name: str, given: Any, labels: list[Hashable], is_classes: bool) -> dict[Hashable, Any]:
    """Each group's surface, number or class, from one for all groups or from a mapping by label."""
    if not (isinstance(given, Mapping) or (isinstance(given, pd.Series) and None not in labels)):
        return dict.fromkeys(labels, as_covariate(name, given))
    if None in labels:
        raise ValueError(f"The covariate {name!r} is a mapping, which needs groups= to say what its keys are.")
    if lacking := [label for label in labels if label not in given]:
        raise ValueError(f"The covariate {name!r} has nothing for the groups {lacking}.")
    return {label: given[label] if is_classes else as_covariate(name, given[label]) for label in labels}


def _levels(
    name: str, values: list[Any], windows: Mapping[Hashable, Window], orders: Mapping[str, Any]
) -> pd.Index | None:
    """The classes of a categorical covariate that occur in the windows."""
    kinds = {name in orders or isinstance(value, str) or getattr(value, "levels", None) is not None for value in values}
    if len(kinds) > 1:
        raise TypeError(f"The covariate {name!r} is categorical in some groups and numeric in others.")
    if not kinds.pop():
        return None
    present: set[Any] = set()
    for value, window in zip(values, windows.values()):
        present.update(value.at(value.landmarks(window), window).dropna() if isinstance(value, Surface) else [value])
    listed = orders.get(name) or [label for value in values for label in getattr(value, "levels", ())]
    ordered = [label for label in dict.fromkeys([*listed, *sorted(present, key=str)]) if label in present]
    return pd.Index(ordered, dtype=object)


def with_occupied_reference(
    name: str, settings: Sequence[GroupSetting], patterns: Sequence[PointPattern]
) -> tuple[list[GroupSetting], list[str]]:
    """Put a class that holds points first among those of a covariate, and return a note if that changes anything.

    The first class is the reference. Were it empty, the intercept and every contrast would be infinite.
    """
    levels = settings[0].levels[name]
    occupied = np.zeros(len(levels), bool)
    for setting, pattern in zip(settings, patterns):
        codes = setting.frame([name], pattern.coords)[name].codes
        occupied[codes[codes >= 0]] = True
        if occupied[0]:
            return list(settings), []
    first = int(occupied.argmax())
    reordered = {**settings[0].levels, name: levels[np.r_[first, np.delete(np.arange(len(levels)), first)]]}
    note = f"No point lies in the class {levels[0]!r} of {name!r}, so {levels[first]!r} is the reference class."
    return [replace(setting, levels=reordered) for setting in settings], [note]


def checked_covariates(covariates: Covariates | None, taken: Collection[str | None]) -> dict[str, Any]:
    if covariates is None:
        return {}
    if isinstance(covariates, pd.DataFrame) or not isinstance(covariates, Mapping):
        raise TypeError(
            "covariates must map each name to a Raster or a function of the coordinates. For a table of scattered "
            "measurements, use gg.interpolate. A table of places that stand for the region is ppm's background=."
        )
    if odd := [name for name in covariates if not isinstance(name, str)]:
        raise TypeError(f"The keys of covariates are names in the formula; got {odd[0]!r}. Groups go one level in.")
    if clash := [name for name in covariates if name in taken]:
        raise ValueError(f"{clash[0]!r} names a covariate and also a coordinate, the marks or the groups. Rename it.")
    return dict(covariates)


def group_column(patterns: Mapping[Any, PointPattern], name: str) -> tuple[dict[Any, Any], list[Any] | None] | None:
    """A column's value in each group and the order of its classes, or None when it varies within a group."""
    values, order = {}, None
    for label, pattern in patterns.items():
        if len(pattern) and name not in pattern.others:
            raise ValueError(f"The column {name!r} is lacking{in_group(label)}.{suggestion(name, pattern.others)}")
        if len(pattern):
            column = pattern.others[name]
            if column.isna().any():
                raise ValueError(f"The column {name!r} has missing values{in_group(label)}. Fill them in.")
            if column.nunique() > 1:
                return None
            values[label] = column.iloc[:1].tolist()[0]
            if isinstance(column.dtype, pd.CategoricalDtype):
                order = column.cat.categories.tolist()
            elif column.dtype.kind not in "iuf":
                order = order or []
    if empty := [label for label in patterns if label not in values]:
        raise ValueError(
            f"The groups {empty} have no points, so no row gives their {name!r}. "
            f"Pass it for every group, as covariates={{{name!r}: {{group: value, ...}}}}."
        )
    return values, order


def in_group(label: Hashable) -> str:
    return "" if label is None else f" in group {label!r}"
