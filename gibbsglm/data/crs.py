"""Coordinate reference systems. Distances mean something only in one projected system."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
import shapely

from gibbsglm.common.errors import optional_import
from gibbsglm.data.distortion import projection_for
from gibbsglm.geometry.windows import Window

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pyproj import CRS

_WGS84 = (  # for the one system that is known without pyproj
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
_PIECES = 128  # into which a side as long as the whole region is cut before it is projected
_TAKING_DEGREES = ContextVar("taking_degrees", default=False)


def declared_crs(source: object) -> str | None:
    """The WKT of the system that `source` declares in its ``crs``, or None."""
    crs = getattr(source, "crs", None)
    if crs is None or not crs:
        return None
    if isinstance(crs, str | int) and str(crs).upper() in ("EPSG:4326", "4326") and find_spec("pyproj") is None:
        return _WGS84
    is_wkt = isinstance(crs, str) and crs.startswith(("GEOGC", "PROJC"))
    text = crs if is_wkt else str((crs if hasattr(crs, "is_geographic") else _parsed(crs)).to_wkt())
    # A GeoPackage cannot leave the system out, and has two stand-ins that are called "Undefined ... SRS".
    return None if text.partition('"')[2].lower().startswith("undefined") else text


def is_geographic(crs: str | None) -> bool:
    """Whether a system, given as WKT, is one of longitude and latitude."""
    if crs is None or crs.startswith("PROJ"):
        return False
    return crs.startswith("GEOG") or _parsed(crs).is_geographic


@contextmanager
def taking_degrees(allowed: bool = True) -> Iterator[None]:
    """Let `projected_crs` pass degrees, while the data of something that measures no distance are read."""
    token = _TAKING_DEGREES.set(allowed)
    try:
        yield
    finally:
        _TAKING_DEGREES.reset(token)


def projected_crs(source: object, name: str) -> str | None:
    """Like `declared_crs`, but refusing a geographic system, unless this is within `taking_degrees`."""
    text = declared_crs(source)
    if is_geographic(text) and not _TAKING_DEGREES.get():
        raise ValueError(
            f"The coordinates of the {name} are degrees ({_short(str(text))}), in which distances mean nothing. "
            f"Project them first: {name} = {name}.to_crs({name}.estimate_utm_crs()) for vector data, or "
            f"raster.rio.reproject(points.crs) for a raster.{_suggested(source)} Only gg.ppm takes degrees, for a "
            "formula that measures no distance. If they are not degrees at all, drop the system with "
            f"{name}.set_crs(None, allow_override=True). For a file, do this after geopandas.read_file, or project "
            "it as it is read, with crs=."
        )
    return text


def projected_to(shapes: GeoDataFrame, crs: str | int) -> GeoDataFrame:
    """Shapes that declare their system, in a projected one."""
    pyproj = optional_import("pyproj", "Projecting coordinates")
    try:
        target = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise ValueError(f"crs={crs!r} is no known system. Give a code, such as 'EPSG:32632'.") from None
    if not target.is_projected:
        raise ValueError(f"crs={crs!r} is not a projected system. Give one in metres, such as a zone of UTM.")
    if np.any(shapely.get_dimensions(np.asarray(shapes.geometry)) > 0):  # straight sides may bend
        extent = np.ptp(np.reshape(shapes.total_bounds, (2, 2)), axis=0).max()
        shapes = shapes.set_geometry(shapes.segmentize(extent / _PIECES), crs=shapes.crs)
    return shapes.to_crs(target)


def _suggested(source: object) -> str:
    """A sentence that names a projection for shapes, a pattern, a raster or a window in degrees."""
    region = getattr(source, "extent", None) or getattr(source, "window", source)
    if isinstance(region, Window):
        places = np.array([region.lower[:2], (region.lower + region.upper)[:2] / 2, region.upper[:2]])
    elif hasattr(source, "total_bounds"):
        places = shapely.get_coordinates(np.asarray(source.geometry))  # type: ignore[attr-defined]
    else:
        return ""
    if not len(places) or places.shape[1] < 2 or not np.all(np.abs(places) <= [540, 91]):
        return ""
    return f" For this extent, the system {projection_for(*places.T)!r} suits."


def common_crs(systems: dict[str, str | None]) -> str | None:
    """The one system that all the named things share. A thing that declares none is taken on trust."""
    declared = [(name, crs) for name, crs in systems.items() if crs is not None]
    if not declared:
        return None
    first_name, first = declared[0]
    for name, crs in declared[1:]:
        if crs != first and not _agree_in_the_plane(crs, first):
            target = _short(first)
            raise ValueError(
                f"The CRS of the {name} ({_short(crs)}) differs from that of the {first_name} ({target}). "
                f"Convert it first: .to_crs({target!r}) for vector data, or .rio.reproject({target!r}) for a raster."
            )
    return first


@lru_cache(maxsize=64)
def _agree_in_the_plane(first: str, second: str) -> bool:
    one, other = _horizontal(_parsed(first)), _horizontal(_parsed(second))
    # Libraries carry their own copies of the register of systems, whose editions may word the same entry differently.
    code = _code(one)
    return one.equals(other, ignore_axis_order=True) or (code is not None and code == _code(other))


def _horizontal(crs: CRS) -> CRS:
    """A system without its heights, and without any hint at how to convert it to another."""
    flat = crs.to_2d()
    return (flat.source_crs or flat) if flat.is_bound else flat


def _code(crs: CRS) -> tuple[str, str] | None:
    stated = crs.to_json_dict().get("id")
    return (stated["authority"], str(stated["code"])) if stated else crs.to_authority()


def _parsed(crs: object) -> CRS:
    return optional_import("pyproj", "Comparing coordinate systems").CRS.from_user_input(crs)


def _short(crs: str) -> str:
    if find_spec("pyproj") is None:
        return crs.split('"')[1]
    authority = _parsed(crs).to_authority()
    return ":".join(authority) if authority else crs
