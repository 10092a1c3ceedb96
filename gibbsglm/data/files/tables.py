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

from gibbsglm.common.errors import optional_import
from gibbsglm.common.memory import memory_advice
from gibbsglm.data import columns
from gibbsglm.data.annotated import read_h5ad
from gibbsglm.data.files.cells import drop_unlocated, is_text, lack_coordinates
from gibbsglm.data.files.labels import tidy_labels
from gibbsglm.data.files.request import Request, Table
from gibbsglm.data.files.text import read_text
from gibbsglm.data.files.unpacking import WORKBOOK_SUFFIXES, unpacked
from gibbsglm.data.files.workbooks import read_workbook
from gibbsglm.data.geofiles import VECTOR_SUFFIXES, existing_file, has_shapes, read_shapes
from gibbsglm.data.layouts import CoordsLike

_PARQUET_SUFFIXES = (".parquet", ".pq", ".geoparquet")
_NOT_READ = {
    (".xls", ".ods"): "Save it as .xlsx or .csv, or read it with pandas.",
    (".rds", ".rda", ".rdata"): "In R, save the points with write.csv(as.data.frame(pattern), ...).",
}


@memory_advice("reading")
def read_table(path: str | os.PathLike[str], request: Request) -> Table:
    """The points in a file. The rows of a text file are indexed by line, and those of a sheet by row."""
    with _plain_file(path, request) as (plain, request):
        table = _read(plain, request)
    if request.marks_as is not None:
        name = columns.find_column(table.frame.columns, table.marks, "marks")
        table = replace(table, frame=_with_marks_as(table.frame, name, request.marks_as))
    return table


def read_outlines(path: str | os.PathLike[str], groups: str | None = None) -> pd.DataFrame | shapely.Geometry:
    """The polygons in a file, or its table of vertices. If it has the column `groups`, that is read as labels."""
    with _plain_file(path, Request(dim=2, groups=groups, outlines=True)) as (plain, request):
        if plain.suffix.lower() in (*VECTOR_SUFFIXES, ".wkt") or not _is_table(plain):
            return read_shapes(plain, holding="Polygon")
        return _read(plain, request).frame


def _is_table(path: Path) -> bool:
    """GDAL reads scores of formats, so a file of windows goes to it unless it is plainly a table."""
    return path.suffix.lower() in (".csv", ".tsv", ".txt", ".dat", ".tab", *WORKBOOK_SUFFIXES, *_PARQUET_SUFFIXES)


@contextmanager
def _plain_file(path: str | os.PathLike[str], request: Request) -> Iterator[tuple[Path, Request]]:
    with unpacked(existing_file(path), request.sheet) as (plain, sheet):
        yield plain, replace(request, sheet=sheet)


def _read(path: Path, request: Request) -> Table:
    suffix = path.suffix.lower()
    for suffixes, remedy in _NOT_READ.items():
        if suffix in suffixes:
            raise ValueError(f"{suffix} files are not read. {remedy}")
    if suffix in WORKBOOK_SUFFIXES:
        request.refuse(path, "encoding")
        return read_workbook(path, request)
    if suffix in VECTOR_SUFFIXES:
        request.refuse(path, "decimal", *(["encoding"] if suffix != ".shp" else []))
        shapes = read_shapes(path, request.sheet, holding="Point", encoding=request.encoding)
        return _typed_table(shapes, request.coords, request)
    if suffix in _PARQUET_SUFFIXES:
        request.refuse(path, "encoding", "decimal", "sheet")
        return _typed_table(_read_parquet(path), request.coords, request)
    if suffix == ".h5ad":
        request.refuse(path, "encoding", "decimal", "sheet")
        return _typed_table(*read_h5ad(path, request.coords, request.dim), request)
    request.refuse(path, "sheet")
    return read_text(path, request)


def _read_parquet(path: Path) -> pd.DataFrame:
    arrow = optional_import("pyarrow", f"Reading {path.name}")
    parquet = optional_import("pyarrow.parquet", f"Reading {path.name}")
    try:
        schema = parquet.read_schema(path)
        if b"geo" in (schema.metadata or {}):
            return optional_import("geopandas", f"Reading {path.name}").read_parquet(path)
        frame = parquet.read_table(path).to_pandas()
    except (arrow.ArrowInvalid, arrow.ArrowNotImplementedError, OSError) as error:
        raise ValueError(f"{path.name} cannot be read as Parquet: {error}") from None
    for field in schema:  # early Xenium files hold the names of genes and cells as bytes
        if field.type in (arrow.binary(), arrow.large_binary()) and field.name in frame:
            frame[field.name] = frame[field.name].str.decode("utf-8", errors="backslashreplace")
    return frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])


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
    for given in (request.marks, request.groups):
        for name in columns.matching(frame.columns, given)[:1] if isinstance(given, str) else ():
            if frame[name].ndim == 1 and is_text(frame[name]):
                labels = frame[name].dropna().unique().tolist()
                if (tidy := tidy_labels(labels, name)) != labels:
                    frame = frame.assign(**{str(name): frame[name].map(dict(zip(labels, tidy)))})
    return Table(frame, coords, request.marks, None if request.groups is None else str(request.groups))


def _with_marks_as(frame: pd.DataFrame, name: object, kind: str) -> pd.DataFrame:
    column = frame[name]
    if kind == "measurements":
        values = columns.as_floats(column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column)
    else:
        values = columns.as_categories(column)
    frame = frame.copy(deep=False)
    frame[name] = values
    return frame
