"""Records set against the pixels of some rasters: their values, those just off the coast, and repeats."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import shapely

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data import columns, globe
from gibbsglm.data.bands import same_grid, strips
from gibbsglm.data.crs import common_crs, is_geographic, taking_degrees
from gibbsglm.data.geofiles import has_shapes
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pixels import Pixels
from gibbsglm.data.roles import Roles
from gibbsglm.data.splitting import split_table
from gibbsglm.geometry.windows import Window

_LONGEST_MOVE = 50  # pixels


def values_at(
    rasters: Mapping[str, Pixels], crs: str | None, records: pd.DataFrame, coords: CoordsLike | None
) -> pd.DataFrame:
    places, _ = _places(rasters, crs, records, coords)
    return pd.DataFrame({name: raster.at(places) for name, raster in rasters.items()}, records.index)


def snapped(
    rasters: Mapping[str, Pixels], crs: str | None, records: pd.DataFrame, within: float, coords: CoordsLike | None
) -> pd.DataFrame:
    if checks.positive("within", within) > _LONGEST_MOVE:
        raise ValueError(f"within counts pixels, and can be at most {_LONGEST_MOVE}; got {within}.")
    (places, roles), valid = _places(rasters, crs, records, coords), _ValidPixels(rasters)
    moves, is_off = np.zeros_like(places), np.isnan(valid.numbers(places))
    for row in np.flatnonzero(is_off):
        moves[row] = valid.move_from(places[row], within, is_geographic(crs))
    is_moved, table = moves.any(axis=1), records.copy()
    for name, move in zip(roles.coords, np.repeat(moves.T, 2 if roles.extents else 1, axis=0)):
        table[name] = table[name] + move
    if has_shapes(table) and (roles.crs or not roles.coords):
        shapes = np.array(table.geometry)
        shapes[is_moved] = shapely.points(shapely.get_coordinates(shapes[is_moved]) + moves[is_moved])
        table = table.set_geometry(shapes, crs=table.crs)
    moved, far = int(is_moved.sum()), int(np.sum(is_off & ~is_moved))
    if moved or far:
        rest = f" Another {far:,} lie over {within:g} pixels from any, and a fit will leave them out." * (far > 0)
        warn(
            f"Of {count_of(len(table), 'record')}, {moved:,} were moved to the nearest valid pixel.{rest}", DataWarning
        )
    table.attrs |= {"moved": moved, "too_far": far}
    return table


def thinned(
    rasters: Mapping[str, Pixels], crs: str | None, records: pd.DataFrame, by: Hashable, coords: CoordsLike | None
) -> pd.DataFrame:
    pixel = PixelNumbers(_one_grid(rasters).axes).numbers(_places(rasters, crs, records, coords)[0])
    kinds = 0 if by is None else records[columns.find_column(records.columns, by, "by")].to_numpy()
    repeats = pd.DataFrame({"pixel": pixel, "kind": kinds}).duplicated().to_numpy() & ~np.isnan(pixel)
    table = records[~repeats].copy()
    if dropped := int(repeats.sum()):
        warn(f"Of {count_of(len(records), 'record')}, {dropped:,} were dropped as repeats within a pixel.", DataWarning)
    table.attrs["dropped"] = dropped
    return table


def refuse_swapped(records: Array, window: Window, what: str) -> None:
    """Refuse records that would fit a window, called `what`, far better with their two coordinates exchanged."""
    if not (records.shape[1] == window.dim == 2 and len(records)):
        return
    is_inside, is_inside_if_swapped = window.contains(records), window.contains(records[:, ::-1])
    if is_inside_if_swapped.mean() > max(0.8, is_inside.mean() + 0.4):
        raise ValueError(
            f"Only {is_inside.sum():,} of {count_of(len(is_inside), 'record')} lie in {what}, but "
            f"{is_inside_if_swapped.sum():,} would with x and y exchanged. Longitude and latitude seem to be swapped: "
            "the longitude is x, and comes first. Name the columns in that order with coords=."
        )


def refuse_one_pixel(raster: Pixels, places: Array) -> None:
    pixel = PixelNumbers(raster.axes).numbers(places)
    if len(places) > 1 and np.all(pixel == pixel[0]):
        raise ValueError(
            f"All {len(places):,} records lie in one pixel, at {tuple(places[0].tolist())}, so they show nothing of "
            "how the intensity changes. Check that their coordinates are not rounded or those of a default place, "
            "and that they are in the unit of the rasters."
        )


def _places(
    rasters: Mapping[str, Pixels], crs: str | None, records: pd.DataFrame, coords: CoordsLike | None
) -> tuple[Array, Roles]:
    if not isinstance(records, pd.DataFrame):
        raise TypeError(f"records must be a DataFrame or a GeoDataFrame; got a {type(records).__name__}.")
    with taking_degrees(), columns.without_warning(columns.ABOUT_DEGREES, crs is not None):
        places, _, _, roles = split_table(records, coords, None, 2)
    if is_geographic(common_crs({"rasters": crs, "records": roles.crs})):
        globe.require_on_globe(places, "records")
        places = globe.turned_to(places, *next(iter(rasters.values())).edges[0][[0, -1]])
    return places, roles


def _one_grid(rasters: Mapping[str, Pixels]) -> Pixels:
    (name, first), *others = rasters.items()
    if odd := [other for other, raster in others if not same_grid(first, raster)]:
        raise ValueError(f"The pixels of {odd[0]!r} are not those of {name!r}. Make a stack of bands on one grid.")
    return first


class PixelNumbers(Pixels):
    """Each pixel has its own number for a value, so that a place finds its pixel by the rule of all rasters."""

    def block(self, spans: tuple[slice, ...]) -> Array:
        return self.take(tuple(np.mgrid[spans]))

    def take(self, index: tuple[Array, ...]) -> Array:
        return np.ravel_multi_index(index, [len(axis) for axis in self.axes[::-1]]).astype(float)


class _ValidPixels(Pixels):
    """0 where all of some rasters have values, and missing elsewhere."""

    def __init__(self, rasters: Mapping[str, Pixels]) -> None:
        super().__init__(_one_grid(rasters).axes)
        self.valid = np.empty([len(axis) for axis in self.axes[::-1]], bool)
        for rows, strip in strips(rasters, self.all_spans):
            self.valid[rows] = np.all([np.isfinite(values) for values in strip.values()], axis=0)

    def block(self, spans: tuple[slice, ...]) -> Array:
        return np.where(self.valid[spans], 0, np.nan)

    def take(self, index: tuple[Array, ...]) -> Array:
        return np.where(self.valid[index], 0, np.nan)

    def move_from(self, place: Array, within: float, in_degrees: bool) -> Array:
        """The step to the centre of the nearest valid pixel on the ground, among those `within` so many pixels."""
        sizes, reach = np.array([axis[1] - axis[0] for axis in self.axes]), math.ceil(within) + 1
        middles = [int(np.searchsorted(axis, value)) for axis, value in zip(self.axes, place)]
        columns, rows = (slice(max(middle - reach, 0), middle + reach) for middle in middles)
        row, column = np.nonzero(self.valid[rows, columns])
        steps = np.column_stack([self.axes[0][columns][column], self.axes[1][rows][row]]) - place
        steps = steps[np.hypot(*(steps / sizes).T) <= within]
        lengths = np.hypot(steps[:, 0] * (math.cos(math.radians(place[1])) if in_degrees else 1), steps[:, 1])
        return steps[lengths.argmin()] if len(steps) else np.zeros(2)
