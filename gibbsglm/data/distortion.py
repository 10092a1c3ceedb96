"""How far a map's areas and distances are from those on the ground, and what would be a better map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import shapely

from gibbsglm.common.arrays import Array, quasi_random
from gibbsglm.geometry.windows import Box, Window

_TOLERANCE = 0.05  # of areas or distances; UTM is within 0.002 in its zone, and national grids are within 0.03
_CONTINENT = 1e6  # metres; over such a span no map keeps both areas and distances
_RADIUS = 6.371e6  # metres
_STEP = 10.0  # metres on the map, over which the scale is measured
_PLACES = 128  # on the boundaries, and as many inside
_PER_DEGREE = np.array([6, 12, 24, 60, 120, 240, 360, 1200, 3600])  # pixels of the usual grids, from 10' down to 1"


@dataclass(frozen=True)
class Distortion:
    """What a projection does within some windows.

    Attributes
    ----------
    name : str
    areas, lengths : (float, float)
        The least and the greatest size on the map of what has size 1 on the ground.
    span : float
        About the greatest distance on the ground between two places, in metres.
    better : str
        A projection that suits the windows.
    """

    name: str
    areas: tuple[float, float]
    lengths: tuple[float, float]
    span: float
    better: str

    @property
    def message(self) -> str | None:
        """What is wrong, if anything that another projection would mend."""
        (least, most), (shortest, longest), faults = self.areas, self.lengths, []
        keeps_areas = most <= (1 + _TOLERANCE) * least
        if not keeps_areas:
            ratio = round(most / least, 1 if most > 2 * least else 2)
            faults.append(
                f"Its scale of areas varies {ratio}-fold, which gives a false effect to any covariate that "
                "varies with it."
            )
        is_best = keeps_areas and self.span > _CONTINENT
        if not is_best and max(longest, 1 / shortest) > 1 + _TOLERANCE:
            ends = dict.fromkeys([f"{shortest:.2f}", f"{longest:.2f}"])
            faults.append(
                f"Distances are {' to '.join(ends)} times those on the ground, and so is any radius or scale."
            )
        if not faults:
            return None
        return (
            f"The projection ({self.name}) distorts areas or distances in the window. {' '.join(faults)} Convert the "
            f"points and the window with .to_crs({self.better!r}), and rasters with .rio.reproject or gdalwarp."
        )


def distortion(crs: str, windows: Sequence[Window]) -> Distortion | None:
    """None if the system is no projection of the globe, or the windows lie off its map, or pyproj is lacking."""
    if windows[0].dim < 2 or find_spec("pyproj") is None:
        return None
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(crs).to_2d()
        if not system.is_projected or (globe := system.get_geod()) is None:
            return None
        projection = pyproj.Proj(system)
    except (pyproj.exceptions.CRSError, pyproj.exceptions.ProjError):
        return None
    # Two short steps at right angles on the map make a triangle on the ground, whose sides give the scale every way.
    places, step = _places(windows), _STEP / system.axis_info[0].unit_conversion_factor
    corners = np.array([projection(x, y, inverse=True) for x, y in places.T + step * np.eye(3, 2, -1)[..., None]])
    corners = corners[..., np.isfinite(corners).all(axis=(0, 1))]
    east, north, across = ((globe.inv(*corners[a], *corners[b])[2] / _STEP) ** 2 for a, b in [(0, 1), (0, 2), (1, 2)])
    shear = (east + north - across) / 2
    squares = np.linalg.eigvalsh(np.nan_to_num([[east, shear], [shear, north]]).transpose(2, 0, 1))
    if not (is_sound := squares[:, 0] > 1e-12).any():
        return None
    lengths, (longitude, latitude) = squares[is_sound] ** -0.5, corners[0][:, is_sound]
    areas, middle = lengths.prod(axis=1), _middle(longitude, latitude)
    span = 2 * float(globe.inv(0 * longitude + middle[0], 0 * latitude + middle[1], longitude, latitude)[2].max())
    scales = ((float(own.min()), float(own.max())) for own in (areas, lengths))
    return Distortion(system.name, next(scales), next(scales), span, suitable_projection(*middle, span))


def suitable_projection(longitude: float, latitude: float, span: float) -> str:
    """For a region with this middle and this span in metres: UTM, an equal-area map centred on it, or Equal Earth."""
    if span <= _CONTINENT and abs(latitude) < 80:
        return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"
    if span <= 20 * _CONTINENT:
        return f"+proj=laea +lat_0={round(latitude)} +lon_0={round(longitude)} +datum=WGS84"
    return "EPSG:8857"


def projection_for(longitude: Array, latitude: Array) -> str:
    """The `suitable_projection` for a region that takes in these places."""
    middle = _middle(longitude, latitude)
    east, north, level = np.radians(longitude - middle[0]), np.radians(latitude), math.radians(middle[1])
    nearness = np.sin(north) * math.sin(level) + np.cos(north) * math.cos(level) * np.cos(east)
    return suitable_projection(*middle, 2 * _RADIUS * float(np.arccos(nearness.clip(-1, 1)).max()))


def _places(windows: Sequence[Window]) -> Array:
    """Places spread over the windows and their boundaries, in the plane."""
    picked = np.unique(np.linspace(0, len(windows) - 1, _PLACES // 4).astype(int))
    lower = np.array([window.lower[:2] for window in windows])
    found = []
    for window in (windows[k] for k in {*picked, *lower.argmin(axis=0), *lower.argmax(axis=0)}):
        flat, count = window if window.dim == 2 else Box(window.lower[:2], window.upper[:2]), _PLACES // len(picked)
        inner, rim = flat.lower + flat.sides * quasi_random(count, 2), shapely.get_coordinates(flat.geometry)
        found += [inner[flat.contains(inner)], rim[:: math.ceil(len(rim) / count)]]
    return np.concatenate(found)


def _middle(longitude: Array, latitude: Array) -> tuple[float, float]:
    """The direction of the mean of places on a sphere, which the date line does not upset."""
    level = np.mean(np.cos(np.radians(latitude)) * np.exp(1j * np.radians(longitude)))
    return math.degrees(np.angle(level)), math.degrees(math.atan2(np.sin(np.radians(latitude)).mean(), abs(level)))


def is_in_degrees(edges: Sequence[Array], window: Window) -> bool:
    """Whether a grid that declares no system looks like one of longitude and latitude.

    It does if it goes round the globe. Otherwise it must keep clear of the places where the origin of a plot or an
    image is put, and have pixels of arc minutes or seconds, or else small ones and a window whose areas would be
    far out.
    """
    if len(edges) != 2:
        return False
    (west, east), (south, north), step = edges[0][[0, -1]], edges[1][[0, -1]], float(edges[0][1] - edges[0][0])
    if west < -180 - step or east > 360 + step or east - west > 360 + 2 * step or max(-south, north) > 90 + step:
        return False
    if east - west >= 360 - step / 2 and (south < -step or west < -step):
        return True
    lower, upper = np.array([west, south]), np.array([east, north])
    origins = np.abs([lower, upper, (lower + upper) / 2]).min(axis=0)
    if np.all(origins <= 0.1 * (upper - lower)) or np.abs([lower, upper]).max() <= 5:
        return False
    if np.isclose(step * _PER_DEGREE, 1, rtol=1e-4).any():
        return True
    latitudes = np.linspace(window.lower[1], window.upper[1], 9).clip(-89, 89)
    widths = np.cos(np.radians(latitudes))
    is_far = np.abs([lower, upper]).max() > 30 and (step < 1 or (step == 1 and lower.min() < -30))
    return bool(is_far and widths.max() > (1 + 2 * _TOLERANCE) * widths.min())
