"""The rows of a text table that the parser lets pass: blank, short, long or cut off."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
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


def check_uneven_rows(frame: pd.DataFrame, parser: Parser) -> None:
    """The parser pads a short row and trims an empty end. If a value was lost or split, the others have moved."""
    unfilled = frame[parser.width - 1].isna().to_numpy()
    if parser.separator == WHITESPACE or not unfilled.any():
        return
    widths = parser.widths_at(frame.index)
    usual = max(parser.width, np.bincount(widths).argmax())  # a separator may end every row
    located = frame[parser.coords].notna().all(axis=1).to_numpy()  # any other row is an error in any case
    short, long = located & unfilled & (widths < usual), located & ~unfilled & (widths > usual)

    def found(rows: Array, fault: str) -> str:
        more = f" (and so do {count_of(int(rows.sum()) - 1, 'more line')})" if rows.sum() > 1 else ""
        return f"Line {frame.index[rows][0]} of {parser.file.name} has {fault}{more}"

    if short.any() and (moved := _may_have_moved(frame, np.where(short, usual - widths, 0))).any():
        raise ValueError(
            f"{found(moved, 'fewer values than there are columns')}, and it is unclear which is lacking. Give it one "
            "value for each column, with a separator for each empty cell. A spreadsheet saves it so."
        )
    for rows, fault, cause in (
        (short, "fewer values than there are columns", "lost a value, or was cut off"),
        (long, "more separators than the others", "has a value split in two"),
    ):
        if rows.any():
            warn(
                f"{found(rows, fault)}. Its values were given to the columns from the left, which is wrong if it "
                f"{cause}. Check it, and give it one value for each column.",
                DataWarning,
            )


def _may_have_moved(frame: pd.DataFrame, lacking: Array) -> Array:
    """Which rows could have lost a value before their end, given how many each is `lacking`.

    Any such loss moves the last value to the left. So a row is sound if that value would not suit a later column, to
    judge by the full rows: a number where they have only words, or a word that is known only where it stands.
    """
    full, short = frame[lacking == 0], np.flatnonzero(lacking)
    last = frame.columns[::-1][frame.iloc[short, ::-1].notna().to_numpy().argmax(axis=1)]
    moved = np.zeros(len(frame), bool)
    for own in last.unique():
        rows = short[last == own]
        values = frame[own].iloc[rows]
        is_word, is_known = _are_words(values), values.isin(full[own]).to_numpy()
        for later in frame.columns[frame.columns > own]:
            theirs = full[later].dropna()
            words = _are_words(theirs)
            as_word = words.any() & (~is_known | values.isin(theirs).to_numpy())
            moved[rows] |= (lacking[rows] >= later - own) & np.where(is_word, as_word, not words.all())
    return moved


def _are_words(values: pd.Series) -> Array:
    if not is_text(values):
        return np.zeros(len(values), bool)
    codes, entries = pd.factorize(values)
    return np.array([not numerals.is_number(str(entry)) for entry in entries], bool)[codes]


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
