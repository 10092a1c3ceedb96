"""Files of shapes: GeoJSON, GeoPackage and shapefiles through geopandas, and well-known text."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeGuard

import numpy as np
import pandas as pd
import shapely

from gibbsglm.common.errors import DataWarning, optional_import, warn

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

VECTOR_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".fgb")


def existing_file(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"Expected the path of a file; got a {type(path).__name__}.")
    path = Path(os.path.expanduser(path))
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.{' That is a folder.' if path.is_dir() else ''}")
    return path


def has_shapes(data: object) -> TypeGuard[GeoDataFrame]:
    """Whether this is a GeoSeries or a GeoDataFrame, told without importing geopandas."""
    return isinstance(data, pd.Series | pd.DataFrame) and hasattr(type(data), "crs") and hasattr(data, "geometry")


def read_shapes(
    path: str | os.PathLike[str],
    layer: str | None = None,
    *,
    holding: Literal["Point", "Polygon"] | None = None,
    encoding: str | None = None,
) -> GeoDataFrame | shapely.Geometry:
    """A GeoDataFrame, or a shapely geometry for a .wkt file. Of several layers, the one `holding` such shapes."""
    path = existing_file(path)
    if path.suffix.lower() == ".wkt":
        try:
            return shapely.from_wkt(path.read_text(encoding="utf-8-sig"))
        except (shapely.errors.ShapelyError, UnicodeDecodeError) as error:
            raise ValueError(f"{path.name} is not well-known text: {error}") from None
    geopandas = optional_import("geopandas", f"Reading {path.name}")
    try:
        layer = _choose_layer(path, geopandas.list_layers(path), layer, holding)
        shapes = geopandas.read_file(path, layer=layer, encoding=encoding)
    except (RuntimeError, LookupError, UnicodeDecodeError) as error:
        raise ValueError(f"{path.name} cannot be read as a file of shapes: {error}") from None
    if path.suffix.lower() in (".geojson", ".json"):
        content = path.read_bytes()
        _check_none_skipped(path, content, len(shapes))
        if _is_planar_geojson(path, content, shapes):
            shapes = shapes.set_crs(None, allow_override=True)
    return shapes


def _choose_layer(path: Path, layers: pd.DataFrame, chosen: str | None, holding: str | None) -> str | None:
    names = layers["name"].tolist()
    if chosen is not None and chosen not in names and not isinstance(chosen, int):
        raise ValueError(f"{path.name} has no layer {chosen!r}; its layers are {names}.")
    if chosen is not None or len(names) <= 1:
        return chosen
    kinds = {name: kind for name, kind in zip(names, layers["geometry_type"]) if isinstance(kind, str)}
    fitting = [name for name, kind in kinds.items() if (holding or "") in kind]
    fitting = fitting or [name for name, kind in kinds.items() if kind == "Unknown"]  # shapes of several kinds
    if len(fitting) != 1:
        how = "with sheet=" if holding == "Point" else "with geopandas.read_file(path, layer=...), and pass that"
        raise ValueError(f"{path.name} has the layers {fitting or names}. Choose one {how}.")
    return str(fitting[0])


def _check_none_skipped(path: Path, content: bytes, count: int) -> None:
    """GDAL passes over a feature whose type is misspelt, without a word."""
    if content.count(b'"geometry"') <= count:
        return
    try:
        features = json.loads(content)["features"]
    except (ValueError, KeyError, TypeError):
        return
    if len(features) > count:
        raise ValueError(
            f"{path.name} lists {len(features):,} features, but only {count:,} can be read. Check that each has "
            '"type": "Feature", spelt just so.'
        )


def _is_planar_geojson(path: Path, content: bytes, shapes: GeoDataFrame) -> bool:
    """GeoJSON that names no system is degrees by its standard, but plots and images are saved in it all the same."""
    if not has_shapes(shapes) or shapes.crs is None or not shapes.crs.is_geographic:
        return False
    lower, upper = np.reshape(shapes.total_bounds, (2, 2))
    if np.any(np.abs([lower, upper]) > [360, 90]):
        return True
    # The coordinates of a plot start near 0. In degrees, that is open sea off West Africa.
    if b'"crs"' in content or not np.all(np.abs(lower) <= 0.1 * (upper - lower)):
        return False
    warn(
        f"{path.name} names no coordinate system. Its coordinates start near 0, so they were taken as planar. If "
        "they are degrees, read it with geopandas.read_file and project it with .to_crs.",
        DataWarning,
    )
    return True
