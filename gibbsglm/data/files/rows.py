"""The rows of a text table that the parser lets pass: blank, short, long or cut off."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data.files import numerals
from gibbsglm.data.files.cells import is_text
from gibbsglm.data.files.header import WHITESPACE, fields, is_blank
from gibbsglm.data.files.parsing import Parser, Sample
from gibbsglm.data.files.request import ColumnPositions

_ENOUGH_ROWS = 8  # to show how many decimals a column has


def without_blank_rows(frame: pd.DataFrame, parser: Parser) -> pd.DataFrame:
    """A row of NA is parsed like a blank one, but it is a point that lacks its coordinates. The text tells which."""
    column = frame[parser.coords[0] if parser.coords else 0]
    blank = np.array(column.isna() | column.isin(["\t", "\u00a0"]) if is_text(column) else column.isna())
    if blank.any():
        blank[blank] = [not line or is_blank(line) for line in parser.lines_at(frame.index[blank])]
    return frame[~blank].copy(deep=False) if blank.any() else frame


def refuse_ragged_rows(frame: pd.DataFrame, parser: Parser) -> None:
    width = parser.width
    beyond = np.zeros(len(frame), bool)
    for k in frame.columns[width:]:
        if filled := [entry for entry in frame[k].dropna().unique() if str(entry).strip()]:
            beyond |= frame[k].isin(filled).to_numpy()
    if parser.separator == WHITESPACE:  # an empty cell leaves no trace, so a short row is as unclear as a long one
        suspects = frame.index[beyond | frame[width - 1].isna().to_numpy()]
        for number, line in zip(suspects, parser.lines_at(suspects)):
            if (count := len(fields(line, WHITESPACE))) != width:
                raise ValueError(
                    f"Line {number} has {count} values under {width} headings, so it is unclear which is which. "
                    "Quote names that hold spaces and fill empty cells, or save the file as CSV."
                )
    if beyond.any():
        raise ValueError(
            f"Line {frame.index[beyond][0]} has more values than the header has names ({width}). Look for a decimal "
            "comma or a label that needs quotes, or add the missing heading."
        )


def warn_of_uneven_rows(frame: pd.DataFrame, parser: Parser) -> None:
    """The parser pads a short row and trims an empty end. If a value was lost or split, the others have moved."""
    unfilled = frame[parser.width - 1].isna().to_numpy()
    if parser.separator == WHITESPACE or not unfilled.any():
        return
    widths = parser.widths_at(frame.index)
    usual = max(parser.width, np.bincount(widths).argmax())  # a separator may end every row
    located = frame[parser.coords].notna().all(axis=1).to_numpy()  # any other row is an error in any case
    for uneven, fault, cause in (
        (unfilled & (widths < usual), "fewer values than there are columns", "lost a value, or was cut off"),
        (~unfilled & (widths > usual), "more separators than the others", "has a value split in two"),
    ):
        if len(lines := frame.index[uneven & located]):
            more = f" (and so do {count_of(len(lines) - 1, 'more line')})" if len(lines) > 1 else ""
            warn(
                f"Line {lines[0]} of {parser.file.name} has {fault}{more}. Its values were given to the columns from "
                f"the left, which is wrong if it {cause}. Check it, and give it one value for each column.",
                DataWarning,
            )


def warn_if_cut_off(parser: Parser, sample: Sample, used: ColumnPositions) -> None:
    """A file that stops within its last number has a full last row, but no line end, and too few decimals."""
    last, ending = parser.width - 1, parser.file.unfinished_line
    above = sample.entries[last][:-1]
    if last not in used.all or len(above) < _ENOUGH_ROWS or not numerals.are_plain(above, sample.sign):
        return
    if len(values := fields(ending, parser.separator)) == parser.width and numerals.is_number(values[last]):
        *usual, own = (len(entry.partition(sample.sign)[2]) for entry in [*above, values[last]])
        if own < min(usual) - (max(usual) - min(usual)):
            warn(
                f"{parser.file.name} ends in {values[last]!r}, with fewer decimals than the numbers above and no line "
                "end. Check that the file was not cut off.",
                DataWarning,
            )
