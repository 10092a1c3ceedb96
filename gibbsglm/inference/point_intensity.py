"""What ``intensity=`` stands for: a value at each point of the data, and at each point of a simulation.

A Monte Carlo test is fair only if the data and the simulations are treated alike. An intensity that was estimated from
the data follows the data's own accidents, which flattens their curve. So it is estimated again from each simulation.
One that was not, or that would itself take simulations to estimate, is scaled to each simulation's number of points.
"""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, FitError, count_of, suggestion, warn
from gibbsglm.data.alignment import refuse_other_order
from gibbsglm.data.bandwidths import KernelAtPoints, Masses
from gibbsglm.data.by_point import Data, by_group
from gibbsglm.data.covariates import CovariateLike, as_covariate
from gibbsglm.data.crs import common_crs
from gibbsglm.data.density import density_map
from gibbsglm.data.kinds import count, of_type, types_in
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.raster import Raster
from gibbsglm.data.replicates import Replicates
from gibbsglm.data.surface import Surface
from gibbsglm.formula.settings import in_group

_OUT_OF_SCALE = 1.6  # the factor by which an intensity may miss the number of points without a warning


@runtime_checkable
class Fit(Protocol):
    """What is needed of a fitted model, of any family. `SimulatedInference` explains each part."""

    model: Any

    @property
    def _types(self) -> tuple[Hashable, ...] | None: ...

    @property
    def _intensity_is_simulated(self) -> bool: ...

    def _intensity_at(self, coords: Array, group: Hashable, kind: Hashable) -> Array: ...

    def _refitted(self, data: Data, rng: np.random.Generator) -> Fit: ...


IntensityLike: TypeAlias = Fit | CovariateLike | pd.DataFrame | Mapping[Hashable, Any]


class Intensity(ABC):
    """Points per unit area."""

    @abstractmethod
    def at(self, pattern: PointPattern, keep: Array, group: Hashable, kind: Hashable) -> Array:
        """The intensity of one type (of all together for None) at the points of a group's pattern that are kept."""

    @abstractmethod
    def following(self, data: Data, rng: np.random.Generator, fully: bool = False) -> Intensity:
        """The intensity for a simulation. With `fully` it is estimated again, however long that takes."""

    @property
    def fits_the_count(self) -> bool:
        """Whether it was fitted to the data, so that its unit cannot be wrong."""
        return False

    def checked(self, pattern: PointPattern, keep: Array, group: Hashable, kind: Hashable) -> Array:
        values = self.at(pattern, keep, group, kind)
        if np.any(bad := ~(np.isfinite(values) & (values > 0))):
            first, place = values[bad][0], ", ".join(f"{x:.8g}" for x in pattern.coords[keep][bad][0])
            raise ValueError(
                f"The intensity{_of(kind)} is {'missing' if np.isnan(first) else f'{first:g}'} at the point ({place})"
                f"{in_group(group)}; {count_of(int(bad.sum()), 'point')} in all cannot be weighted by it. It must be "
                "positive and finite wherever there is a point: smooth it more, extend it, or use a smaller window."
            )
        return values


def _of(kind: Hashable) -> str:
    return "" if kind is None else f" of the type {kind!r}"


def warn_out_of_scale(inverse: Array, area: float, kind: Hashable) -> None:
    """Over the points, one over the right intensity adds up to the area on average (Stoyan and Grabarnik 1991)."""
    ratio, error = inverse.sum() / area, np.sqrt(inverse @ inverse) / area
    if not 1 / _OUT_OF_SCALE < ratio < _OUT_OF_SCALE and abs(ratio - 1) > 3 * error * max(1, 1 / ratio):
        warn(
            f"The intensity{_of(kind)} looks {max(ratio, 1 / ratio):.3g} times too {'low' if ratio > 1 else 'high'} "
            "for these points, which scales the whole curve. It must be in points per unit area, and with types= it "
            "must be each type's own: pass {type: intensity}. normpower=2 takes its scale from the points.",
            DataWarning,
        )


def as_intensity(given: IntensityLike, data: Data) -> Intensity:
    """Make sense of what a user gave as the intensity of `data`."""
    if isinstance(given, Fit):
        return _Fitted(given, _counts(data), _same_points(given.model.data, data))
    if isinstance(given, Mapping | pd.DataFrame):
        return _split(dict(given.items()), data)
    if isinstance(given, list | tuple | np.ndarray | pd.Series) and np.ndim(given) == 1:
        return _Listed(_in_order(given, data))
    if hasattr(given, "fit") and hasattr(given, "formula"):
        raise TypeError("intensity is a model that has not been fitted. Call .fit() first.")
    if not (callable(given) or isinstance(given, Real | str | os.PathLike) or hasattr(given, "dims")) or isinstance(
        given, bool
    ):
        raise TypeError(_EXPECTED.format(type(given).__name__))
    if isinstance(given, str) and all(given in p.others for p in by_group(data).values() if len(p)):
        return _Listed(given)
    surface = as_covariate("intensity", cast("CovariateLike", given))
    if isinstance(surface, str):
        columns = [name for pattern in by_group(data).values() for name in pattern.others]
        raise ValueError(f"intensity names {given!r}, which is not a column of the points.{suggestion(given, columns)}")
    if isinstance(surface, Surface):
        if surface.levels is not None:
            raise TypeError(_EXPECTED.format("categorical map"))
        common_crs({"points": next(iter(by_group(data).values())).crs, "intensity": surface.crs})
    if isinstance(surface, Raster) and isinstance(data, PointPattern) and _is_smoothed_from(surface, data):
        return _Smoothed(data, cast(float, surface.bandwidth))
    return _Mapped(surface, _counts(data))


_EXPECTED = (
    "intensity must be a fit, a Raster, a function of the coordinates, a value for each point, the name of a column, "
    "or a mapping from the groups or the types to these; got a {}."
)


def _counts(data: Data) -> dict[Hashable, int]:
    return {kind: count(data, kind) for kind in [None, *types_in(data)]}


def _scales(before: Mapping[Hashable, int], data: Data) -> dict[Hashable, float]:
    return {kind: now / before[kind] for kind, now in _counts(data).items() if before.get(kind)}


def _same_points(first: Data, second: Data) -> bool:
    ours, theirs = by_group(first), by_group(second)
    return list(ours) == list(theirs) and all(
        pattern.window == other.window and pattern.has_points(other.coords)
        for pattern, other in zip(ours.values(), theirs.values())
    )


def _in_order(values: Any, data: Data) -> Array:
    if isinstance(data, Replicates):
        raise ValueError(
            "Replicates keep their points by group, not in the order of your table, so one array of intensities "
            "cannot be matched to them. Give the name of a column of the table, or {group: values}. The maps of "
            "kernel_density also serve, and leave each point out."
        )
    if isinstance(values, pd.Series) and not values.index.equals(data.index):
        if not (values.index.dtype.kind in "iu" and values.index.is_monotonic_increasing):
            raise ValueError(
                "This Series of intensities has another index than the pattern, so it cannot be aligned with it. Give "
                "the name of a column of the table, or values.to_numpy() if they are in the order of the points."
            )
        refuse_other_order(values.index, data.index, "intensity", "pattern's points")
    return pd.Series(values).to_numpy(float, na_value=np.nan)


def _split(parts: dict[Hashable, Any], data: Data) -> Intensity:
    groups, types = list(data) if isinstance(data, Replicates) else [], types_in(data)
    if isinstance(data, Replicates) and all(group in parts for group in groups):
        if set(groups) == set(types):
            raise ValueError("The groups and the types have the same labels, so intensity is ambiguous. Rename one.")
        return _ByGroup({group: as_intensity(parts[group], data[group]) for group in groups})
    if parts and all(kind in types for kind in parts):
        return _ByType({kind: as_intensity(part, _only(data, kind)) for kind, part in parts.items()})
    raise ValueError(
        f"The keys of intensity, {list(parts)}, must be all the groups ({groups or 'there are none'}) or some of the "
        f"types ({types or 'there are none'})."
    )


def _only(data: Data, kind: Hashable) -> Data:
    patterns = {group: pattern.subset(of_type(pattern, kind)) for group, pattern in by_group(data).items()}
    return Replicates(patterns, data.name) if isinstance(data, Replicates) else patterns[None]


@dataclass(frozen=True)
class _ByGroup(Intensity):
    parts: dict[Hashable, Intensity]

    def at(self, pattern: PointPattern, keep: Array, group: Hashable, kind: Hashable) -> Array:
        return self.parts[group].at(pattern, keep, group, kind)

    def following(self, data: Data, rng: np.random.Generator, fully: bool = False) -> Intensity:
        return _ByGroup({group: self.parts[group].following(own, rng, fully) for group, own in by_group(data).items()})


@dataclass(frozen=True)
class _ByType(Intensity):
    parts: dict[Hashable, Intensity]

    def at(self, pattern: PointPattern, keep: Array, group: Hashable, kind: Hashable) -> Array:
        kinds = [kind] if kind is not None else [own for own in pattern.types or () if of_type(pattern, own).any()]
        if lacking := [own for own in kinds if own not in self.parts]:
            raise ValueError(f"intensity is a mapping by type, but has nothing for {lacking}.")
        return np.sum([self.parts[own].at(pattern, keep, group, None) for own in kinds], axis=0)

    def following(self, data: Data, rng: np.random.Generator, fully: bool = False) -> Intensity:
        return _ByType({kind: part.following(_only(data, kind), rng, fully) for kind, part in self.parts.items()})


@dataclass(frozen=True)
class _Listed(Intensity):
    """A value for each point, or the name of the column that holds them."""

    values: Array | str

    def at(self, pattern: PointPattern, keep: Array, group: Hashable, kind: Hashable) -> Array:
        if isinstance(self.values, str):
            return pattern.others[self.values].to_numpy(float, na_value=np.nan)[keep]
        if len(self.values) == len(pattern):
            return self.values[keep]
        if kind is None and len(self.values) == keep.sum():  # those of one type, under its key in a mapping
            return self.values
        raise ValueError(f"intensity has {len(self.values)} values for {len(pattern)} points{in_group(group)}.")

    def following(self, data: Data, rng: np.random.Generator, fully: bool = False) -> Intensity:
        raise ValueError(
            "The intensity is known only at the data's points, and simulations have points elsewhere. "
            "Give a fit, a Raster or a function of the coordinates."
        )


@dataclass(frozen=True)
class _Mapped(Intensity):
    """A surface or a constant that owes nothing to the data, whose numbers of points by type are `counts`."""

    surface: Surface | float
    counts: dict[Hashable, int]
    scales: Mapping[Hashable, float] | None = None

    def at(self, pattern: PointPattern, keep: Array, group: Hashable, kind: Hashable) -> Array:
        places, scale = pattern.coords[keep], (self.scales or {}).get(kind, 1.0)
        values = self.surface.at(places) if isinstance(self.surface, Surface) else np.full(len(places), self.surface)
        return scale * np.asarray(values, float)

    def following(self, data: Data, rng: np.random.Generator, fully: bool = False) -> Intensity:
        return replace(self, counts=_counts(data), scales=_compounded(self.scales, _scales(self.counts, data)))


def _compounded(old: Mapping[Hashable, float] | None, new: Mapping[Hashable, float]) -> dict[Hashable, float]:
    return {kind: scale * (old or {}).get(kind, 1.0) for kind, scale in new.items()}


def _is_smoothed_from(raster: Raster, data: PointPattern) -> bool:
    if raster.bandwidth is None or len(raster.axes) != data.dim:
        return False
    points, pixels = Masses(data.coords, np.ones(len(data)), data.window), [len(axis) for axis in raster.axes]
    return np.allclose(density_map(points, raster.bandwidth, pixels, None).values, raster.values, 1e-9, 0, True)


@dataclass(frozen=True)
class _Smoothed(Intensity):
    """The `kernel_density` of the data's `own` points. A point would raise its own intensity, so each is left out."""

    own: PointPattern
    bandwidth: float

    def at(self, pattern: PointPattern, keep: Array, group: Hashable, kind: Hashable) -> Array:
        places = np.vstack([self.own.coords, pattern.coords[keep]])
        masses = (np.arange(len(places)) < len(self.own)).astype(float)
        return KernelAtPoints(Masses(places, masses, self.own.window)).at(self.bandwidth)[len(self.own) :]

    def following(self, data: Data, rng: np.random.Generator, fully: bool = False) -> Intensity:
        return replace(self, own=cast(PointPattern, data))


@dataclass(frozen=True)
class _Fitted(Intensity):
    """A fit, which is the data's `own` or was made from other points."""

    fit: Fit
    counts: dict[Hashable, int]
    own: bool
    scales: Mapping[Hashable, float] | None = None

    @property
    def fits_the_count(self) -> bool:
        return self.own

    def at(self, pattern: PointPattern, keep: Array, group: Hashable, kind: Hashable) -> Array:
        places, scales = pattern.coords[keep], self.scales or {}
        if kind is not None and self.fit._types is None and self.own:  # the types share one surface
            share = self.counts[kind] / self.counts[None]
            return share * scales.get(None, 1.0) * self.fit._intensity_at(places, group, None)
        return scales.get(kind, 1.0) * self.fit._intensity_at(places, group, kind if self.fit._types else None)

    def following(self, data: Data, rng: np.random.Generator, fully: bool = False) -> Intensity:
        marked = all(pattern.marks is not None for pattern in by_group(data).values())
        can_refit = self.own and (marked or self.fit.model.observations.marks.name is None)
        if can_refit and (fully or not self.fit._intensity_is_simulated):
            try:
                return _Fitted(self.fit._refitted(data, rng), _counts(data), True)
            except FitError:
                pass  # as when a simulation has next to no points; the data's fit must then serve
        return replace(self, counts=_counts(data), scales=_compounded(self.scales, _scales(self.counts, data)))
