"""Files of shapes: GeoJSON, GeoPackage and shapefiles through geopandas, and well-known text."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from gibbsglm.common.errors import optional_import

VECTOR_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".fgb")


def existing_file(path: Any) -> Path:
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    return path


def read_shapes(path: Any, layer: str | None = None) -> Any:
    """A GeoDataFrame, or a shapely geometry for a .wkt file."""
    path = existing_file(path)
    if path.suffix.lower() == ".wkt":
        try:
            return shapely.from_wkt(path.read_text(encoding="utf-8-sig"))
        except shapely.errors.ShapelyError as error:
            raise ValueError(f"{path.name} is not well-known text: {error}") from None
    geopandas = optional_import("geopandas", f"Reading {path.name}")
    try:
        if layer is None and len(layers := geopandas.list_layers(path)["name"].tolist()) > 1:
            raise ValueError(
                f"{path.name} has the layers {layers}. Read one with geopandas.read_file(path, layer=...)."
            )
        shapes = geopandas.read_file(path, layer=layer)
    except RuntimeError as error:
        raise ValueError(f"{path.name} cannot be read as a file of shapes: {error}") from None
    # GeoJSON that names no system is read as degrees, even when its numbers cannot be.
    unlabelled = path.suffix.lower() in (".geojson", ".json") and shapes.crs is not None and shapes.crs.is_geographic
    if unlabelled and np.any(np.abs(shapes.total_bounds) > [360, 90, 360, 90]):
        shapes = shapes.set_crs(None, allow_override=True)
    return shapes
