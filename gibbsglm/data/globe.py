"""Longitude and latitude as coordinates: true areas, and the turn of the globe at the date line."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import shapely
from shapely.affinity import translate

from gibbsglm.common.arrays import Array
from gibbsglm.data.pixels import Pixels, Spans
from gibbsglm.data.zones import Zones
from gibbsglm.geometry.windows import Window, from_geometry

TURN = 360.0
_RADIUS, _FLATTENING = 6378.137, 1 / 298.257223563  # of WGS 84, in km; other datums differ by less than 1 in 3,000
_STRIPS = 4096
_WIDE_GAP = 90.0  # degrees of longitude; the Atlantic does not part a map of the world


def km2_per_square_degree(latitude: Array) -> Array:
    """On the ellipsoid: the product of its two radii of curvature, times the cosine of the latitude."""
    squared, angle = _FLATTENING * (2 - _FLATTENING), np.radians(np.clip(latitude, -90 + 1e-9, 90 - 1e-9))
    return np.radians(_RADIUS) ** 2 * (1 - squared) * np.cos(angle) / (1 - squared * np.sin(angle) ** 2) ** 2


def true_area(window: Window) -> float:
    """In km², of a window whose sides are straight in longitude and latitude."""
    (west, south), (east, north) = window.lower, window.upper
    areas, nodes, _ = window.cells([np.array([west, east]), np.linspace(south, north, _STRIPS + 1)])
    return float(areas @ km2_per_square_degree(nodes[:, 1]))


def turned_to(places: Array, west: float, east: float) -> Array:
    """The same places, with each longitude that is out of a range moved by whole turns to lie in it, or nearest."""
    middle, longitude = (west + east) / 2, places[:, 0]
    turns = np.where((longitude < west) | (longitude > east), np.round((middle - longitude) / TURN), 0)
    return np.column_stack([longitude + TURN * turns, places[:, 1:]]) if turns.any() else places


def narrowest_range(longitudes: Array) -> tuple[float, float]:
    """The shortest way round that takes in all these longitudes. It ends beyond 180 if it crosses the date line."""
    ordered = np.unique(longitudes)
    gaps = np.diff(ordered, append=ordered[0] + TURN)
    if gaps[-1] < 0 or gaps.max() <= 2 * gaps[-1] + 1:
        return ordered[0], ordered[-1]
    return ordered[gaps.argmax() + 1], ordered[gaps.argmax()] + TURN


def in_one_piece(windows: Mapping[Hashable, Window]) -> dict[Hashable, Window]:
    """Windows that are cut in two at the date line, joined up east of 180; and any others counted in the same way."""
    if any(window.dim != 2 for window in windows.values()):
        return dict(windows)
    distinct = {id(window): window for window in windows.values()}
    parts = {key: shapely.get_parts(window.geometry) for key, window in distinct.items()}
    bounds = shapely.bounds(np.concatenate(list(parts.values())))
    west, east = np.sort(bounds[:, 0]), np.sort(bounds[:, 2])
    gaps = west[1:] - east[:-1]
    if east[-1] < TURN / 2 or gaps.max(initial=0) <= max(_WIDE_GAP, west[0] + TURN - east[-1]):
        return dict(windows)
    for key, own in parts.items():
        if (is_west := shapely.bounds(own)[:, 2] <= east[gaps.argmax()]).any():
            own[is_west] = [translate(part, TURN) for part in own[is_west]]
            distinct[key] = from_geometry(shapely.union_all(own)) or distinct[key]
    return {label: distinct[id(window)] for label, window in windows.items()}


def require_on_globe(places: Array, what: str) -> None:
    """Refuse numbers that are declared to be degrees, and cannot be."""
    if places.shape[1] != 2:
        raise ValueError(f"In degrees there are two coordinates, and the {what} have {places.shape[1]}.")
    longitude, latitude = np.abs(places).max(axis=0, initial=0)
    if latitude > 90 + 1e-6 and latitude <= TURN and longitude <= 90:
        raise ValueError(
            f"The latitudes of the {what} reach {latitude:g}, so longitude and latitude seem to be swapped. The "
            "longitude is x, and comes first: name the columns in that order with coords=."
        )
    if latitude > 90 + 1e-6 or longitude > 1.5 * TURN:
        raise ValueError(
            f"The coordinate system is one of degrees, but the {what} reach ({longitude:g}, {latitude:g}). Convert "
            "them with .to_crs. If nothing here is in degrees, drop the system with .set_crs(None, "
            "allow_override=True)."
        )


class Turned(Pixels):
    """A raster in degrees whose columns are renumbered, so that they run on from one side of a window to the other."""

    def __init__(self, raster: Pixels, longitudes: Array, columns: Array) -> None:
        super().__init__([longitudes, raster.axes[1]])
        self.raster, self.columns, self.levels, self.crs = raster, columns, raster.levels, raster.crs

    def block(self, spans: Spans) -> Array:
        columns = self.columns[spans[1]]
        runs = np.split(columns, np.flatnonzero(np.diff(columns) != 1) + 1)
        return np.hstack([self.raster.block((spans[0], slice(int(run[0]), int(run[-1]) + 1))) for run in runs])

    def take(self, index: tuple[Array, ...]) -> Array:
        return self.raster.take((index[0], self.columns[index[1]]))


def facing(raster: Pixels, window: Window) -> Pixels:
    """A raster in degrees, with its longitudes counted as those of a window are."""
    longitudes, (first, last) = raster.axes[0], raster.edges[0][[0, -1]]
    west, east, step = window.lower[0], window.upper[0], longitudes[1] - longitudes[0]
    if first - step / 2 <= west and east <= last + step / 2:
        return raster
    if last - first < TURN - step / 2:
        shift = TURN * round((west + east - first - last) / 2 / TURN)
        return Turned(raster, longitudes + shift, np.arange(len(longitudes))) if shift else raster
    once = np.flatnonzero(longitudes < longitudes[0] + TURN - step / 2)  # some grids have the date line at both ends
    repeated = np.add.outer(TURN * np.arange(-2, 3), longitudes[once]).ravel()
    near = np.abs(repeated - (west + east) / 2) <= TURN / 2 + step
    return Turned(raster, repeated[near], np.tile(once, 5)[near])


def zones_facing(zones: Zones, window: Window) -> Zones:
    """Zones in degrees, with a copy of each a turn east or west, where that is how a window counts it."""
    west, _, east, _ = shapely.bounds(zones.shapes).T
    shapes, values = list(zones.shapes), list(zones.values)
    for shift in (-TURN, TURN):
        for k in np.flatnonzero((west + shift < window.upper[0]) & (east + shift > window.lower[0])):
            shapes.append(translate(zones.shapes[k], shift))
            values.append(zones.values[k])
    if len(shapes) == len(zones.shapes):
        return zones
    turned = Zones(shapes, values if zones.levels is None else pd.Categorical(values, zones.levels))
    turned.crs = zones.crs
    return turned
