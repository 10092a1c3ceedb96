"""Coordinate reference systems. Distances mean something only in one projected system."""

from __future__ import annotations

from typing import Any

from gibbsglm.common.errors import optional_import


def projected_crs(source: Any, name: str) -> str | None:
    """The WKT of the system that `source` declares in its ``crs``, refusing a geographic one."""
    crs = getattr(source, "crs", None)
    if not crs:
        return None
    if not hasattr(crs, "is_geographic"):
        crs = _parsed(crs)
    if crs.is_geographic:
        raise ValueError(
            f"The coordinates of the {name} are degrees ({crs.to_string()}), in which distances mean nothing. "
            f"Project them first: {name} = {name}.to_crs({name}.estimate_utm_crs()) for vector data, or "
            "raster.rio.reproject(points.crs) for a raster."
        )
    return str(crs.to_wkt())


def common_crs(systems: dict[str, str | None]) -> str | None:
    """The one system that all the named things share. A thing that declares none is taken on trust."""
    declared = [(name, crs) for name, crs in systems.items() if crs is not None]
    if not declared:
        return None
    first_name, first = declared[0]
    for name, crs in declared[1:]:
        if crs != first and not _parsed(crs).equals(_parsed(first), ignore_axis_order=True):
            target = _short(first)
            raise ValueError(
                f"The CRS of the {name} ({_short(crs)}) differs from that of the {first_name} ({target}). "
                f"Convert it first: .to_crs({target!r}) for vector data, or .rio.reproject({target!r}) for a raster."
            )
    return first


def _parsed(crs: Any) -> Any:
    return optional_import("pyproj", "Comparing coordinate systems").CRS.from_user_input(crs)


def _short(crs: str) -> str:
    authority = _parsed(crs).to_authority()
    return ":".join(authority) if authority else crs
