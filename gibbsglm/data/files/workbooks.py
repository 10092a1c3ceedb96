"""Excel workbooks. A cell that holds a number is that number, whatever the locale; only text is parsed."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gibbsglm.common.errors import optional_import
from gibbsglm.data.columns import ROW
from gibbsglm.data.files.cells import Typist, drop_unlocated, lack_coordinates
from gibbsglm.data.files.header import TITLE_ROWS, Rows, find_sheet_header
from gibbsglm.data.files.request import Request, Table
from gibbsglm.data.files.unpacking import check_size

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell


@dataclass(frozen=True)
class _NoValue:
    """A cell that is not empty, but has no value: an error such as #DIV/0!, or a formula that was never worked out."""

    cell: str
    content: str


def read_workbook(path: Path, request: Request) -> Table:
    with _opened(path, values=True) as book:
        sheet = _choose_sheet(book, path, request)
        header = find_sheet_header(path.name, _head(book, sheet), request)
        rows = _read_rows(book, path, sheet, header.skip)
    names, used = header.names, request.locate(header.names)
    frame = pd.DataFrame(
        {k: [row[k] if k < len(row) else None for row in rows.values()] for k, name in enumerate(names) if name},
        index=pd.Index(list(rows), name=ROW, dtype=int),
        dtype=object,
    )
    for k in frame.columns:
        droppable = k in used.coords and request.drop_missing_coords
        frame[k] = _settled(frame[k], names[k], needed=k in used.all, droppable=droppable)
    if request.drop_missing_coords:
        frame = drop_unlocated(frame, lack_coordinates(frame[used.coords]))
    for k in frame.columns:
        frame[k] = _typed(frame[k], needed=k in used.all)
    return request.answer(Typist(frame, names, used, request, point_is_usual=True).typed(), names, used)


@contextmanager
def _opened(path: Path, values: bool) -> Iterator[Workbook]:
    """The workbook, with the `values` that its formulas had when it was saved, or else with the formulas."""
    openpyxl = optional_import("openpyxl", f"Reading {path.name}")
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(path, sum(info.file_size for info in archive.infolist()), path.stat().st_size)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts, which we do not read
            with closing(openpyxl.load_workbook(path, read_only=True, data_only=values)) as book:
                yield book
    except (zipfile.BadZipFile, KeyError, SyntaxError) as error:  # XML parsers raise a kind of SyntaxError
        raise ValueError(f"{path.name} is not an Excel workbook: {error}. Check its extension.") from None


def _cells(book: Workbook, sheet: str, skip: int = 0) -> Iterator[tuple[int, tuple[ReadOnlyCell, ...]]]:
    """Each row after the first `skip`, with its number as Excel shows it."""
    book[sheet].reset_dimensions()  # some programs state too small a size, at which reading would stop
    return enumerate(book[sheet].iter_rows(min_row=skip + 1), skip + 1)


def _head(book: Workbook, sheet: str) -> Rows:
    rows: Rows = {}
    for number, cells in _cells(book, sheet):
        if number > TITLE_ROWS:
            break
        if any(cell.value is not None for cell in cells):
            rows[number - 1] = ["" if cell.value is None else str(cell.value).strip() for cell in cells]
    return rows


def _choose_sheet(book: Workbook, path: Path, request: Request) -> str:
    sheets = [sheet.title for sheet in book.worksheets]
    if request.sheet is not None and request.sheet not in sheets:
        raise ValueError(f"{path.name} has no sheet {request.sheet!r}; its sheets are {sheets}.")
    heads = {name: head for name in sheets if request.sheet in (None, name) and (head := _head(book, name))}
    if not heads:
        raise ValueError(f"{path.name} is empty.")
    found = [name for name, head in heads.items() if request.positions or any(map(request.is_header, head.values()))]
    if len(found) > 1:
        raise ValueError(f"The sheets {found} of {path.name} all hold coordinates. Choose one with sheet=.")
    return found[0] if found else max(heads, key=lambda name: len(heads[name]))


def _read_rows(book: Workbook, path: Path, sheet: str, skip: int) -> dict[int, list[object]]:
    """The rows that hold something, by number."""
    rows: dict[int, list[object]] = {}
    unsure = set()  # cells that are written in the file with no value: formatted blanks, or formulas
    for number, cells in _cells(book, sheet, skip):
        rows[number] = [_NoValue(c.coordinate, c.value) if c.data_type == "e" else c.value for c in cells]
        unsure |= {
            (number, k) for k, c in enumerate(cells) if c.value is None and c.data_type == "n" and hasattr(c, "row")
        }
    if unsure:
        with _opened(path, values=False) as formulas:
            for number, cells in _cells(formulas, sheet, skip):
                for k, cell in enumerate(cells):
                    if cell.data_type == "f" and (number, k) in unsure:
                        rows[number][k] = _NoValue(cell.coordinate, "a formula")
    return {number: row for number, row in rows.items() if any(v is not None and str(v).strip() for v in row)}


def _settled(column: pd.Series, name: str, needed: bool, droppable: bool) -> pd.Series:
    """A column without cells that have no value. Those are errors in a `needed` column, and else missing."""
    for cell in column:
        if needed and isinstance(cell, _NoValue) and not (droppable and cell.content.startswith("#")):
            remedy = "Correct it." if cell.content.startswith("#") else "Open the workbook in Excel, and save it again."
            raise ValueError(f"The cell {cell.cell} in column {name!r} holds {cell.content}, and no value. {remedy}")
    cells = [np.nan if cell is None or isinstance(cell, _NoValue) else cell for cell in column]
    return pd.Series(cells, column.index, dtype=object)


def _typed(cells: pd.Series, needed: bool) -> pd.Series:
    """A column in the type that all its cells share, unless it is `needed` or they differ: then as numbers and text."""
    if not needed and cells.infer_objects().dtype.kind != "O":
        return cells.infer_objects()
    # To Python, True is the number 1. As a label or beside numbers it is a word, and so is a date.
    plain = [cell if type(cell) in (str, int, float) else str(cell) for cell in cells]
    return pd.Series(plain, cells.index, dtype=object)
