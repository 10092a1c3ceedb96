"""Giving each column of a text file or a sheet its type: numbers, labels or text."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data import columns
from gibbsglm.data.columns import MISSING_WORDS
from gibbsglm.data.files.labels import are_labels, loses_spelling, tidy_labels
from gibbsglm.data.files.numerals import TextColumn, is_number
from gibbsglm.data.files.request import ColumnPositions, Request

_FEW_ROWS = 4  # among which one may be the sum of the others by chance


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O"


def drop_unlocated(frame: pd.DataFrame, unlocated: Array) -> pd.DataFrame:
    if not unlocated.any():
        return frame
    warn(
        f"Left out {count_of(int(unlocated.sum()), 'row')} of {len(frame):,} for lack of coordinates, the first at "
        f"{columns.first_place(unlocated, frame.index)}.",
        DataWarning,
    )
    return frame[~unlocated].copy(deep=False)  # which pandas no longer takes for a view of the whole


def lack_coordinates(coordinates: pd.DataFrame) -> Array:
    """The rows with a missing coordinate, or with words for all, as in a footer. One mistyped number is an error."""
    missing, words = np.zeros(len(coordinates), bool), np.ones(len(coordinates), bool)
    for _, column in coordinates.items():
        if is_text(column):
            text = TextColumn(column, "", None)
            missing |= text.missing[text.codes]
            words &= np.array([not re.search(r"\d", str(entry)) for entry in text.entries], bool)[text.codes]
        else:
            missing |= column.isna().to_numpy()
            words[:] = False
    return missing | words


class Typist:
    """Types the columns of one table, which are labelled by position. Those that are numbers already stay so.

    Attributes
    ----------
    evidence : set of str
        The decimal signs of the columns that can be read only one way, which tell how the file writes its numbers.
    """

    def __init__(
        self, frame: pd.DataFrame, header: Sequence[str], used: ColumnPositions, request: Request, point_is_usual: bool
    ) -> None:
        self.header = header
        self.frame, self.used, self.request, self.point_is_usual = frame, used, request, point_is_usual
        self.texts = {
            k: TextColumn(column, header[k], request.decimal)
            for k, column in frame.items()
            if is_text(column) and (k in used.all or _may_be_numbers(column))
        }
        self.evidence = {text.sound_signs[0] for text in self.texts.values() if len(text.sound_signs) == 1}

    def typed(self, written: Mapping[int, pd.Series] | None = None) -> pd.DataFrame:
        """The table. `written` has the text of those columns that are numbers already, but may be labels."""
        typed = {k: self._column(k) for k in self.frame.columns}
        for k, column in (written or {}).items():
            text = TextColumn(column, self.header[k], None)
            values = np.empty(len(text.entries), typed[k].dtype)
            values[text.codes] = typed[k]
            if self._are_labels(text, values):
                typed[k] = self._labels(text) if k == self.used.marks else _as_written(text)
        frame = pd.DataFrame(typed, index=self.frame.index, copy=False)
        if self.used.coords:
            _warn_of_totals(frame[self.used.coords])
        return frame

    def _column(self, k: int) -> pd.Series:
        if k not in self.texts:
            return _trimmed(self.frame[k]) if is_text(self.frame[k]) else self.frame[k]
        text = self.texts[k]
        if k in self.used.coords:
            return self._numbers(text, "coordinate column", "Correct or remove that row.")
        if k == self.used.marks and self.request.marks_as == "measurements":
            return self._numbers(text, "column of marks", "Correct or remove that row.").astype(float)
        if k == self.used.groups or (k == self.used.marks and self.request.marks_as == "types"):
            return self._labels(text)
        if k == self.used.marks:
            return self._marks(text)
        values = text.values(self.evidence, self.point_is_usual)
        if values is None or text.missing.all():  # with no number beside it, "NA" may well be a name
            return _trimmed(self.frame[k])
        return _as_written(text) if self._are_labels(text, values) else pd.Series(values[text.codes], text.index)

    def _are_labels(self, text: TextColumn, values: Array) -> bool:
        """Whether a column that could be these numbers must keep its spelling."""
        if self.request.has_labels_in(text.name):
            return loses_spelling(text, values)
        return are_labels(text, values, None if self.used.groups is None else self.frame[self.used.groups])

    def _numbers(self, text: TextColumn, what: str, remedy: str) -> pd.Series:
        values = text.values(self.evidence, self.point_is_usual)
        if values is None:
            raise ValueError(
                f"The {what} {text.name!r} holds {text.first_word()}, which is not a number written like the others. "
                f"{remedy}"
            )
        return pd.Series(values[text.codes], text.index)

    def _marks(self, text: TextColumn) -> pd.Series:
        """Numbers with decimals are measurements. "NA" beside a few whole numbers, and "01", are names of types."""
        values = text.values(self.evidence, self.point_is_usual)
        digits = all(str(entry).isdigit() for entry in text.entries[~text.missing])
        spelt = values is not None and (loses_spelling if digits else self._are_labels)(text, values)
        if values is not None and not spelt and not (digits and text.missing.any()):
            return pd.Series(values[text.codes], text.index)
        labels = self._labels(text).rename(text.name)
        if not spelt:
            numbers = dict(zip(map(str, text.entries), text.numbers[text.best_sign]))
            columns.check_types(
                labels, np.array([numbers.get(str(level), np.nan) for level in labels.cat.categories], float)
            )
        return labels

    def _labels(self, text: TextColumn) -> pd.Series:
        """Categories: numbers if nothing is lost by it, which it would be with "01", or "1.1" beside "1.10"."""
        values = None
        if not text.missing.any() and not _has_leading_zeros(text):
            values = text.values(self.evidence, self.point_is_usual)
        if values is None or loses_spelling(text, values):
            values = np.array(tidy_labels([str(entry) or None for entry in text.entries], text.name), object)
        return pd.Series(pd.Categorical(values).take(text.codes), text.index)


def _as_written(text: TextColumn) -> pd.Series:
    entries = np.array([np.nan if gap else str(entry) for entry, gap in zip(text.entries, text.missing)], object)
    return pd.Series(entries[text.codes], text.index, dtype=object)


def _may_be_numbers(column: pd.Series) -> bool:
    """A look at the first entries spares most columns of names any further work."""
    entries = (entry.strip() for entry in column.iloc[:100] if isinstance(entry, str))
    return all(entry in MISSING_WORDS or is_number(entry) for entry in entries)


def _trimmed(column: pd.Series) -> pd.Series:
    """Text without spaces at its ends, and NaN in empty cells."""
    repeats = column.iloc[:100].nunique() <= 50  # then it is quicker to trim each distinct entry once
    codes, entries = pd.factorize(column, use_na_sentinel=False) if repeats else (slice(None), column)
    trimmed = [(entry.strip() or np.nan) if isinstance(entry, str) else entry for entry in entries.tolist()]
    return pd.Series(np.array(trimmed, object)[codes], column.index, dtype=object)


def _has_leading_zeros(text: TextColumn) -> bool:
    return any(re.match(r"0\d", str(entry)) for entry in text.entries)


def _warn_of_totals(coordinates: pd.DataFrame) -> None:
    """A spreadsheet often ends with the sums of its columns, which would pass for a far-off point."""
    if len(coordinates) > _FEW_ROWS and all(
        np.isclose(column.iloc[-1], column.iloc[:-1].sum(), rtol=1e-6, atol=0) and column.iloc[-1] > column.iloc[0]
        for _, column in coordinates.items()
    ):
        warn(
            f"The coordinates on {coordinates.index.name} {coordinates.index[-1]} are the sums of those above. If it "
            "holds totals and not a point, take it out.",
            DataWarning,
        )
