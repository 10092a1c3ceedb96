"""The table in a file, by whichever reader suits it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from gibbsglm.common.errors import DataWarning, count_of, optional_import, warn
from gibbsglm.common.memory import memory_advice
from gibbsglm.data import columns
from gibbsglm.data.annotated import read_h5ad
from gibbsglm.data.crs import declared_crs, projected_to
from gibbsglm.data.files.cells import drop_unlocated, is_text, lack_coordinates
from gibbsglm.data.files.labels import EXACT_INTEGERS, tidy_labels
from gibbsglm.data.files.request import Request, Table
from gibbsglm.data.files.text import read_text
from gibbsglm.data.files.unpacking import WORKBOOK_SUFFIXES, unpacked
from gibbsglm.data.files.workbooks import read_workbook
from gibbsglm.data.geofiles import VECTOR_SUFFIXES, existing_file, has_shapes, read_shapes
from gibbsglm.data.layouts import CoordsLike

_PARQUET_SUFFIXES = (".parquet", ".pq", ".geoparquet")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab")
_XLS_STARTS = (b"\xd0\xcf\x11\xe0", b"\x09\x00", b"\x09\x02", b"\x09\x04", b"\x09\x08")
_NOT_READ = {
    (".xls", ".xlsb", ".ods"): "Save it as .xlsx or .csv, or read it with pandas.",
    (".feather", ".arrow", ".zst", ".pkl", ".h5", ".hdf5"): "Read it with pandas, and pass the table to PointPattern.",
    (".rds", ".rda", ".rdata"): "In R, save the points with write.csv(as.data.frame(pattern), ...).",
}


@memory_advice("reading")
def read_table(path: str | os.PathLike[str], request: Request) -> Table:
    """The points in a file. The rows of a text file are indexed by line, and those of a sheet by row."""
    with _plain_file(path, request) as (plain, request):
        table = _read(plain, request)
    if request.crs is not None:
        if not has_shapes(table.frame) or declared_crs(table.frame) is None or table.coords is not None:
            raise ValueError(
                "crs= projects the shapes of a file that declares its own system, as GPX, KML and GeoPackage do. "
                "These coordinates are plain numbers, so leave it out, or project them with geopandas."
            )
        table = replace(table, frame=projected_to(table.frame, request.crs))
    if request.marks_as is not None:
        name = columns.find_column(table.frame.columns, table.marks, "marks")
        table = replace(table, frame=_with_marks_as(table.frame, name, request.marks_as))
    return table


def read_by_label(path: str | os.PathLike[str], request: Request) -> pd.DataFrame:
    """A table without coordinates, such as one of subjects. NA is missing in any column but those of the labels."""
    with _plain_file(path, replace(request, located=False)) as (plain, request):
        frame = _read(plain, request).frame.reset_index(drop=True)
    for k, (name, column) in enumerate(frame.items()):
        if column.dtype == object and not columns.matching(request.labels, name):
            column = column.mask(column.isin(columns.MISSING_WORDS))
            truths = column.dropna().astype(str).str.lower().map({"true": True, "false": False})
            frame.isetitem(k, truths.reindex(column.index) if truths.notna().all() else column)
    return frame


def read_outlines(path: str | os.PathLike[str], groups: str | None = None) -> pd.DataFrame | shapely.Geometry:
    """The polygons in a file, or its table of vertices. If it has the column `groups`, that is read as labels."""
    with _plain_file(path, Request(dim=2, groups=groups, outlines=True)) as (plain, request):
        if plain.suffix.lower() in (*VECTOR_SUFFIXES, ".wkt") or not _is_table(plain):
            return read_shapes(plain, holding="Polygon")
        return _read(plain, request).frame


def _is_table(path: Path) -> bool:
    """GDAL reads scores of formats, so a file of windows goes to it unless it is plainly a table."""
    return path.suffix.lower() in (*_TEXT_SUFFIXES, ".xls", *WORKBOOK_SUFFIXES, *_PARQUET_SUFFIXES)


@contextmanager
def _plain_file(path: str | os.PathLike[str], request: Request) -> Iterator[tuple[Path, Request]]:
    with unpacked(existing_file(path), request.sheet) as (plain, sheet):
        yield plain, replace(request, sheet=sheet)


def _read(path: Path, request: Request) -> Table:
    suffix = path.suffix.lower()
    for suffixes, remedy in _NOT_READ.items():
        if suffix in suffixes and not _is_text_for_excel(path):
            raise ValueError(f"{suffix} files are not read. {remedy}")
    if suffix in WORKBOOK_SUFFIXES:
        request.refuse(path, "encoding")
        return read_workbook(path, request)
    if suffix in VECTOR_SUFFIXES:
        request.refuse(path, "decimal", *(["encoding"] if suffix != ".shp" else []))
        shapes = read_shapes(path, request.sheet, holding="Point", encoding=request.encoding)
        shapes = _placemarks(shapes, path) if suffix == ".kml" else shapes
        return _typed_table(shapes, request.coords, request)
    if suffix in _PARQUET_SUFFIXES:
        request.refuse(path, "encoding", "decimal", "sheet")
        return _typed_table(_read_parquet(path), request.coords, request)
    if suffix == ".h5ad":
        request.refuse(path, "encoding", "decimal", "sheet")
        return _typed_table(*read_h5ad(path, request.coords, request.dim), request)
    request.refuse(path, "sheet")
    return read_text(path, request)


def _placemarks(shapes: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The points of a KML file, which has no layers to keep them apart from a plot's outline or a track."""
    is_drawn = shapely.get_dimensions(np.asarray(shapes.geometry)) > 0
    if is_drawn.all() or not is_drawn.any():
        return shapes
    warn(f"Passed over {count_of(int(is_drawn.sum()), 'shape')} of {path.name}, and read only its points.", DataWarning)
    return shapes[~is_drawn]


def _is_text_for_excel(path: Path) -> bool:
    """ImageJ and many instruments save text as .xls, so that Excel opens it."""
    with path.open("rb") as file:
        return path.suffix.lower() == ".xls" and not file.read(4).startswith(_XLS_STARTS)


def _read_parquet(path: Path) -> pd.DataFrame:
    arrow = optional_import("pyarrow", f"Reading {path.name}")
    parquet = optional_import("pyarrow.parquet", f"Reading {path.name}")
    try:
        schema = parquet.read_schema(path)
        if b"geo" in (schema.metadata or {}):
            frame = optional_import("geopandas", f"Reading {path.name}").read_parquet(path)
        else:
            frame = parquet.read_table(path).to_pandas()
        frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])
        for field in [field for field in schema if list(frame.columns).count(field.name) == 1]:
            column = frame[field.name]
            if arrow.types.is_integer(field.type) and column.dtype.kind == "f":  # for the sake of its nulls
                exact = parquet.read_table(path, columns=[field.name])[field.name]
                frame[field.name] = pd.array(exact.to_pylist(), "UInt64" if field.type == arrow.uint64() else "Int64")
            elif field.type in (arrow.binary(), arrow.large_binary()) and column.dtype == object:
                frame[field.name] = column.str.decode("utf-8", errors="backslashreplace")  # as in early Xenium files
    except (arrow.ArrowInvalid, arrow.ArrowNotImplementedError, OSError) as error:
        raise ValueError(f"{path.name} cannot be read as Parquet: {error}") from None
    return frame


def _typed_table(frame: pd.DataFrame, coords: CoordsLike | None, request: Request) -> Table:
    """The table from a format that knows the types of its columns."""
    if request.drop_missing_coords:
        if has_shapes(frame) and coords is None:
            shapes = np.asarray(frame.geometry)
            unlocated = shapely.is_missing(shapes) | shapely.is_empty(shapes)
        else:
            names = columns.coordinate_columns(list(frame.columns), coords, request.dim)
            unlocated = lack_coordinates(frame[names])
        frame = drop_unlocated(frame, unlocated)
    frame = _with_plain_integers(frame)
    for given in (request.marks, request.groups):
        for name in columns.matching(frame.columns, given)[:1] if isinstance(given, str) else ():
            if frame[name].ndim == 1 and is_text(frame[name]):
                labels = frame[name].dropna().unique().tolist()
                if (tidy := tidy_labels(labels, name)) != labels:
                    frame = frame.assign(**{str(name): frame[name].map(dict(zip(labels, tidy)))})
    return Table(frame, coords, request.marks, None if request.groups is None else str(request.groups))


def _with_plain_integers(frame: pd.DataFrame) -> pd.DataFrame:
    """Integers that may be null, as a text file gives them: plain if none is, and else floats if those are exact."""
    frame = frame.copy(deep=False)
    for k, (_, column) in enumerate(frame.items()):
        if isinstance(column.array, pd.arrays.IntegerArray):
            if not column.hasnans:
                frame.isetitem(k, column.to_numpy(column.dtype.numpy_dtype))
            elif not (column.abs() >= EXACT_INTEGERS).any():
                frame.isetitem(k, column.to_numpy(float, na_value=np.nan))
    return frame


def _with_marks_as(frame: pd.DataFrame, name: object, kind: str) -> pd.DataFrame:
    column = frame[name]
    if kind == "measurements":
        values = columns.as_floats(column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column)
    else:
        values = columns.as_categories(column)
    frame = frame.copy(deep=False)
    frame[name] = values
    return frame
