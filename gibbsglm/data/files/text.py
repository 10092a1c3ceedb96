"""Tables in text files. We find the layout from the first lines, pandas' parser reads the rest, and we check its work.

The parser turns plain numbers into numbers. Every other column comes back as text, for `cells` to judge.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.data.files import numerals
from gibbsglm.data.files.cells import Typist, drop_unlocated, is_text, lack_coordinates
from gibbsglm.data.files.decoding import TextFile
from gibbsglm.data.files.header import TITLE_ROWS, WHITESPACE, fields, find_text_header, is_blank
from gibbsglm.data.files.labels import EXACT_INTEGERS, has_padded_numbers, may_be_labels
from gibbsglm.data.files.parsing import Parser, Sample
from gibbsglm.data.files.request import ColumnPositions, Request, Table
from gibbsglm.data.files.rows import refuse_ragged_rows, warn_if_cut_off, warn_of_uneven_rows, without_blank_rows

_SAMPLE_ROWS = 100
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|gpx|kml)\b", re.IGNORECASE)
_ID_HEADING = re.compile(
    r"(^|[\W_])(no|nr|n|#)\.?$|(id|tag|index|number|label|name|row|tree|cell|stem)$", re.IGNORECASE
)


def read_text(path: Path, request: Request) -> Table:
    file = TextFile(path, request.encoding)
    head = file.head(2 * TITLE_ROWS + _SAMPLE_ROWS)
    if _MARKUP.match("\n".join(head[:5])):
        raise ValueError(
            f"{file.name} is XML or HTML, and not a table of text. If it is GPX or KML, give it that extension. If a "
            "spreadsheet opens it, save it from there as .xlsx or .csv."
        )
    header, separator = find_text_header(file.name, head, request)
    lines = [line for line in head[header.skip : header.skip + _SAMPLE_ROWS] if not is_blank(line)]
    names = header.names
    used = request.locate(names)
    if _has_row_names(file.name, names, lines, separator, used):
        names, used = ["", *names], used.shifted()
    width = max(k for k, name in enumerate(names) if name) + 1
    sample = Sample([fields(line, separator) for line in lines], width, request.decimal)

    parser = Parser(file, header.skip, separator, sample, used.coords)
    frame = parser.read(sample.text_columns(names, used, request))
    frame = without_blank_rows(frame, parser)
    if request.drop_missing_coords:
        frame = drop_unlocated(frame, lack_coordinates(frame[used.coords]))
    refuse_ragged_rows(frame, parser)
    for k in [k for k in frame.columns if k >= width or not names[k]]:
        del frame[k]

    point_is_usual = separator != ";"
    typist = Typist(frame, names, used, request, point_is_usual)
    if request.decimal is None and not sample.settles(typist.evidence, point_is_usual):
        # The parser may have taken a separator of thousands for the decimal sign, so have a look at the text.
        parser.read_as_text(frame, [k for k in frame if frame[k].dtype.kind == "f" and k not in sample.proven])
        typist = Typist(frame, names, used, request, point_is_usual)
    typist.evidence |= {sign for k, sign in sample.proven.items() if k in frame and not is_text(frame[k])}
    written = parser.text_of(frame.index, _possible_labels(frame, names, used, request, sample, file))
    _restore_integers(frame, sample.whole)
    typed = typist.typed(written)
    warn_of_uneven_rows(frame, parser)
    warn_if_cut_off(parser, sample, used)
    return request.answer(typed, names, used)


def _possible_labels(
    frame: pd.DataFrame, names: list[str], used: ColumnPositions, request: Request, sample: Sample, file: TextFile
) -> list[int]:
    """The columns whose spelling may matter, but which the parser has turned into numbers. They cost a second pass."""
    settled = [*used.coords, used.marks if request.marks_as else None]
    sure, if_padded = [], []
    for k in (k for k in frame.columns if k not in settled and frame[k].dtype.kind in "if"):
        numbers, is_named = frame[k], request.has_labels_in(names[k])
        if numbers.dtype.kind == "f" and (is_named or _may_be_respelt(numbers, sample.entries[k], sample.sign)):
            sure.append(k)
        elif is_named or may_be_labels(numbers, sample.entries[k]):
            if_padded.append(k)
    is_padded = if_padded and any(has_padded_numbers(block, sample.sign) for block in file.blocks())
    return sure + if_padded if is_padded else sure


def _may_be_respelt(floats: pd.Series, first: list[str], sign: str) -> bool:
    """Whether floats may have rounded long ids; or come from a 1e5 or a 1.0 among whole numbers, and not from gaps."""
    is_whole = sign not in "".join(first) and not floats.hasnans
    return is_whole or max(floats.max(), -floats.min()) >= EXACT_INTEGERS


def _has_row_names(file: str, names: list[str], lines: list[str], separator: str, used: ColumnPositions) -> bool:
    """Whether each row starts with a name that has no heading above it, as R's write.table leaves it."""
    rows = [fields(line, separator) for line in lines]
    if not rows or not names[0] or any(len(row) != len(names) + 1 for row in rows):
        return False
    first = [row[0] for row in rows]
    numbered = all(map(str.isdigit, first))
    if len(set(first)) < len(first) or not (numbered or not any(map(numerals.is_number, first))):
        return False
    quoted = all(line.lstrip().startswith('"') for line in lines)
    if any(row[-1] for row in rows):
        if separator == WHITESPACE:
            return numbered or quoted
        # Otherwise the extra value may come from a decimal comma, or belong to a last column that lacks its heading.
        return quoted or (separator != "," and not _ID_HEADING.search(names[0]))
    if len(rows) > 1 and first == [str(k + 1) for k in range(len(rows))] and not _ID_HEADING.search(names[0]):
        doubt = (
            f"Each row of {file} starts with its number and has one value more than the header, the last one empty. "
            f"The numbers could be the column {names[0]!r}, or row names as R writes them"
        )
        remedy = "If they are row names, add a heading for them; if not, take out the separator that ends each row."
        if 0 in used.all:
            raise ValueError(f"{doubt}. {remedy}")
        warn(f"{doubt}, and were taken as that column. {remedy}", DataWarning)
    return False


def _restore_integers(frame: pd.DataFrame, whole: list[int]) -> None:
    """The parser makes floats of a column of integers if any row lacks it, also one that has since been left out."""
    for k in whole:
        if k in frame and frame[k].dtype.kind == "f":
            values: Array = frame[k].to_numpy()
            if np.all(np.abs(values) < EXACT_INTEGERS) and np.all(values == np.floor(values)):
                frame[k] = values.astype(np.int64)
