"""Reading a pattern from a file as people save it."""

from __future__ import annotations

import codecs
import csv
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gibbsglm.common.errors import DataWarning, optional_import, warn
from gibbsglm.data import columns
from gibbsglm.data.files.numerals import typed_columns
from gibbsglm.data.geofiles import VECTOR_SUFFIXES, existing_file, read_shapes
from gibbsglm.data.pattern import PointPattern, load_window

_WHITESPACE = r"\s+"
_SEPARATORS = ("\t", ";", ",", "|", _WHITESPACE)
_TITLE_ROWS = 100
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_pattern(
    path: Any,
    window: Any = None,
    *,
    coords: Any = None,
    marks: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> PointPattern:
    """Read a pattern from a text table, an Excel workbook, GeoJSON, a GeoPackage or a shapefile.

    Parameters
    ----------
    path : str or Path
    window, coords, marks
        As for `PointPattern`. Column names match in any letter case.
    encoding : str, optional
        The code page of a text file, when the guess is wrong.
    decimal : {".", ","}, optional
        The decimal sign, when the file leaves it open.
    sheet : str, optional
        The sheet of a workbook or the layer of a GeoPackage, when several hold points.

    Examples
    --------
    >>> import pathlib, tempfile, gibbsglm as gg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "plot.csv")
    ...     _ = path.write_text("Plot 7\\nEasting;Northing\\n1,5;2,25\\n3,0;0,5\\n")
    ...     gg.read_pattern(path, window=[(0, 4), (0, 4)]).coords.tolist()
    [[1.5, 2.25], [3.0, 0.5]]
    """
    region, _ = load_window(window)
    dim = None if region is None else region.dim
    table = read_table(path, coords, dim, labels=[marks], encoding=encoding, decimal=decimal, sheet=sheet)
    return PointPattern(table, window, coords=coords, marks=marks)


def read_table(
    path: Any,
    coords: Any = None,
    dim: int | None = None,
    *,
    labels: Sequence[str | None] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """The table in a file, indexed by line number. `labels` names the columns that hold types or groups."""
    path = existing_file(path)
    suffix = path.suffix.lower()
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {decimal!r}.")
    if suffix in VECTOR_SUFFIXES:
        _refuse_options(path, encoding=encoding, decimal=decimal)
        return read_shapes(path, sheet)
    if suffix in (".xls", ".ods", ".parquet"):
        raise ValueError(f"{suffix} files are not read. Save it as .xlsx or .csv, or read it with pandas.")
    if suffix in (".xlsx", ".xlsm"):
        _refuse_options(path, encoding=encoding)
        cells, separator = _sheet_cells(path, sheet, coords, dim), ""
    else:
        _refuse_options(path, sheet=sheet)
        cells, separator = _text_cells(path, _decode(path, encoding), coords, dim)
    table = _under_header(cells, separator)
    names = columns.coordinate_columns(list(table.columns), coords, dim)
    labelled = [columns.find_column(table.columns, name, "An argument") for name in labels if isinstance(name, str)]
    return typed_columns(table, names, labelled, decimal, point_is_usual=separator != ";")


def _refuse_options(path: Path, **options: str | None) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name} does not apply to a {path.suffix} file. Leave it out.")


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    encoding = encoding or next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    try:
        text = raw.decode(encoding or "utf-8")
        if encoding or "\0" not in text:
            return text.replace("\ufeff", "").rstrip("\x1a")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise ValueError(f"{path.name} cannot be read as {encoding}: {error}. Pass the right encoding=.") from None
    from charset_normalizer import from_bytes

    # A few odd bytes fit dozens of code pages. Windows' western one is by far the likeliest, if it reads as text.
    likely = ["utf_16_le", "utf_16_be"] if b"\0" in raw else ["cp1252"]
    guess = from_bytes(raw, cp_isolation=likely, threshold=0.2).best() or from_bytes(raw).best()
    if guess is None:
        raise ValueError(f"{path.name} does not look like text. If it is, name its code page with encoding=.")
    text = str(guess)
    if not guess.encoding.startswith("utf"):
        example = next((line for line in text.splitlines() if not line.isascii()), "")
        warn(
            f"{path.name} is not Unicode, and does not say which code page it uses. It was read as {guess.encoding}, "
            f"which gives {example[:60]!r}. If that is misspelt, pass encoding=.",
            DataWarning,
        )
    return text


def _is_header(fields: Sequence[str], coords: Any, dim: int | None) -> bool:
    if coords is None:
        return bool(columns.usual_coordinates(fields, dim))
    wanted = [coords] if isinstance(coords, str) else coords
    return {columns.folded(name) for name in wanted} <= {columns.folded(field) for field in fields}


def _no_header(path: Path, first: object, coords: Any) -> ValueError:
    wanted = "usual names such as x and y" if coords is None else f"the names {coords}"
    return ValueError(
        f"Found no row of {path.name} that heads the coordinates with {wanted}; it starts with {first!r}. "
        "Add a header row, or name the columns with coords=."
    )


def _fields(line: str, separator: str) -> list[str]:
    if separator == _WHITESPACE:
        line, separator = " ".join(line.split()), " "
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _text_cells(path: Path, text: str, coords: Any, dim: int | None) -> tuple[pd.DataFrame, str]:
    """Every cell as text from the header on, indexed by line number, and the separator."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    filled = [number for number, line in enumerate(lines[: 2 * _TITLE_ROWS]) if line.strip(" \t,;|")]
    if not filled:
        raise ValueError(f"{path.name} is empty.")
    found = [
        (number, separator)
        for number in filled[:_TITLE_ROWS]
        for separator in _SEPARATORS
        if _is_header(_fields(lines[number], separator), coords, dim)
    ]
    if not found:
        raise _no_header(path, lines[filled[0]][:80], coords)

    def is_followed_by_numbers(number: int, separator: str) -> bool:  # a title may mention x and y too
        below = [_fields(lines[k], separator) for k in filled if k > number][:1]
        return all(sum(any(map(str.isdigit, field)) for field in row) >= (dim or 2) for row in below)

    number, separator = next((option for option in found if is_followed_by_numbers(*option)), found[0])
    body = lines[number:]
    width = 1 + max(len(line.split()) if separator == _WHITESPACE else line.count(separator) for line in body)
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(body)),
            sep=separator,
            header=None,
            names=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != "\t",
        )
    except pd.errors.ParserError as error:
        raise ValueError(f"{path.name} is not a well-formed table (is a quote left open?): {error}") from None
    return cells.set_axis(cells.index + number + 1), separator


def _sheet_cells(path: Path, sheet: str | None, coords: Any, dim: int | None) -> pd.DataFrame:
    """The cells of the one sheet that holds coordinates, from the header on, indexed by row number."""
    optional_import("openpyxl", f"Reading {path.name}")
    try:
        sheets = pd.read_excel(path, None, header=None, dtype=object, na_filter=False, engine="openpyxl")
    except (zipfile.BadZipFile, KeyError) as error:
        raise ValueError(f"{path.name} is not an Excel workbook: {error}. Check its extension.") from None
    if sheet is not None and sheet not in sheets:
        raise ValueError(f"{path.name} has no sheet {sheet!r}; its sheets are {list(sheets)}.")
    found = {}
    for name in sheets if sheet is None else [sheet]:
        cells = sheets[name].map(str)
        headers = (k for k, row in cells.head(_TITLE_ROWS).iterrows() if _is_header(row.tolist(), coords, dim))
        if (number := next(headers, None)) is not None:
            found[name] = cells.loc[number:].rename(index=lambda k: k + 1)
    if len(found) > 1:
        raise ValueError(f"The sheets {list(found)} of {path.name} all hold coordinates. Choose one with sheet=.")
    if not found:
        raise _no_header(path, next(iter(sheets.values())).head(1).to_numpy().ravel().tolist(), coords)
    return next(iter(found.values()))


def _under_header(cells: pd.DataFrame, separator: str) -> pd.DataFrame:
    """The rows that hold something, trimmed, under the names in the first row."""
    cells = cells.fillna("").map(str.strip)
    filled = cells.to_numpy() != ""
    header, rows = cells.iloc[0].tolist(), cells.iloc[1:][filled[1:].any(axis=1)]
    counts = (rows.to_numpy() != "").sum(axis=1)
    width = max(k for k, name in enumerate(header) if name) + 1
    if separator == _WHITESPACE:
        if len(rows) and (counts == width + 1).all() and rows[0].is_unique and rows[0].str.isdigit().all():
            rows = rows.iloc[:, 1:]  # R writes row numbers, with no heading above them
        elif (counts != width).any():
            line = rows.index[counts != width][0]
            raise ValueError(
                f"Line {line} has {counts[counts != width][0]} values under {width} headings, so it is unclear which "
                "is which. Quote names that hold spaces and fill empty cells, or save the file as CSV."
            )
    beyond = (rows.iloc[:, width:].to_numpy() != "").any(axis=1)
    if beyond.any() and separator:
        raise ValueError(
            f"Line {rows.index[beyond][0]} has more values than the header has names ({width}). Look for a decimal "
            "comma or a label that needs quotes, or add the missing heading."
        )
    named = [k for k in range(width) if header[k]]
    return rows.iloc[:, named].set_axis([" ".join(header[k].split()) for k in named], axis=1)
