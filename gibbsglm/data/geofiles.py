"""Files of shapes: GeoJSON, GeoPackage, shapefiles, GPX and KML through geopandas, and well-known text."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeGuard

import numpy as np
import pandas as pd
import shapely

from gibbsglm.common.errors import DataWarning, optional_import, warn
from gibbsglm.data.shape_damage import refuse_damaged, refuse_skipped
from gibbsglm.data.units import is_from_qupath

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

VECTOR_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".fgb", ".gpx", ".kml")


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
    content = path.read_bytes() if path.suffix.lower() in (".geojson", ".json") else b""
    source: Path | bytes = path
    if content.lstrip().startswith(b"["):  # QuPath may list its features bare
        source = content = b'{"type": "FeatureCollection", "name": "features", "features": ' + content + b"}"
    pyogrio = optional_import("pyogrio", f"Reading {path.name}")
    try:
        layer = _choose_layer(path, _filled_layers(source, layer), layer, holding)
        shapes = geopandas.read_file(source, layer=layer, encoding=encoding, engine="pyogrio")
        stated = pyogrio.read_info(source, layer=layer, encoding=encoding)
        _restore_integers(shapes, source, layer, encoding, dict(zip(stated["fields"], stated["dtypes"])))
    except (RuntimeError, LookupError, UnicodeDecodeError) as error:
        raise ValueError(f"{path.name} cannot be read as a file of shapes: {error}") from None
    refuse_damaged(path, shapes, stated["features"], stated["total_bounds"])
    if content:
        refuse_skipped(path, content, len(shapes))
        if _is_planar_geojson(path, content, shapes):
            shapes = shapes.set_crs(None, allow_override=True)
    return shapes


def _filled_layers(source: Path | bytes, chosen: str | None) -> dict[str, str | None]:
    """The kind of shape in each layer. Empty ones are left out if others are not: a GPX file always has five."""
    pyogrio = optional_import("pyogrio", "Reading shapes")
    layers = dict(pyogrio.list_layers(source).tolist())
    if len(layers) == 1 or chosen is not None:
        return layers
    counts = {name: pyogrio.read_info(source, layer=name, force_feature_count=True)["features"] for name in layers}
    return {name: kind for name, kind in layers.items() if counts[name]} or layers


def _restore_integers(
    shapes: GeoDataFrame, source: Path | bytes, layer: str | None, encoding: str | None, dtypes: dict[str, str]
) -> None:
    """pyogrio makes floats of the integers and booleans in a column that has nulls, which rounds long ids."""
    pyogrio = optional_import("pyogrio", "Reading shapes")
    for name, dtype in dtypes.items():
        if not dtype.startswith(("int", "bool")) or name not in shapes or shapes[name].dtype.kind != "f":
            continue
        values = shapes[name]
        if values.abs().max() >= 2**53:
            options = {"layer": layer, "encoding": encoding, "read_geometry": False, "fid_as_index": True}
            known = '"{}" IS NOT NULL'.format(name.replace('"', '""'))
            exact = pyogrio.read_dataframe(source, columns=[name], where=known, **options)[name].astype("Int64")
            values = exact.reindex(pyogrio.read_dataframe(source, columns=[name], **options).index)
        shapes[name] = values.astype("boolean" if dtype == "bool" else "Int64").array


def _choose_layer(path: Path, layers: dict[str, str | None], chosen: str | None, holding: str | None) -> str | None:
    names = list(layers)
    if chosen is not None and chosen not in names and not isinstance(chosen, int):
        raise ValueError(f"{path.name} has no layer {chosen!r}; its layers are {names}.")
    if chosen is not None or len(names) <= 1:
        return next(iter(names), None) if chosen is None else chosen
    kinds = {name: kind for name, kind in layers.items() if isinstance(kind, str)}
    fitting = [name for name, kind in kinds.items() if (holding or "") in kind]
    fitting = fitting or [name for name, kind in kinds.items() if kind == "Unknown"]  # shapes of several kinds
    if len(fitting) != 1:
        how = "with sheet=" if holding == "Point" else "with geopandas.read_file(path, layer=...), and pass that"
        raise ValueError(f"{path.name} has the layers {fitting or names}. Choose one {how}.")
    return str(fitting[0])


def _is_planar_geojson(path: Path, content: bytes, shapes: GeoDataFrame) -> bool:
    """GeoJSON that names no system is degrees by its standard, but plots and images are saved in it all the same."""
    if not has_shapes(shapes) or shapes.crs is None or not shapes.crs.is_geographic:
        return False
    lower, upper = np.reshape(shapes.total_bounds, (2, 2))
    if np.any(np.abs([lower, upper]) > [360, 90]) or is_from_qupath(shapes):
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
