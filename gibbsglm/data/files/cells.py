"""Giving each column of a text file or a sheet its type: numbers, labels or text."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data import columns
from gibbsglm.data.columns import MISSING_WORDS
from gibbsglm.data.files.numerals import TextColumn, is_number
from gibbsglm.data.files.request import Request, Roles
from gibbsglm.data.layouts import folded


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
    return frame[~unlocated]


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
        self, frame: pd.DataFrame, header: Sequence[str], roles: Roles, request: Request, point_is_usual: bool
    ) -> None:
        self.frame, self.roles, self.request, self.point_is_usual = frame, roles, request, point_is_usual
        self.texts = {
            k: TextColumn(column, header[k], request.decimal)
            for k, column in frame.items()
            if is_text(column) and (k in roles.all or _may_be_numbers(column))
        }
        self.evidence = {text.sound_signs[0] for text in self.texts.values() if len(text.sound_signs) == 1}

    def typed(self) -> pd.DataFrame:
        return pd.DataFrame({k: self._column(k) for k in self.frame.columns}, index=self.frame.index, copy=False)

    def _column(self, k: int) -> pd.Series:
        if k not in self.texts:
            return _trimmed(self.frame[k]) if is_text(self.frame[k]) else self.frame[k]
        text = self.texts[k]
        if k in self.roles.coords:
            return self._numbers(text, "coordinate column", "Correct or remove that row.")
        if k == self.roles.marks and self.request.marks_as == "measurements":
            return self._numbers(text, "column of marks", "Correct or remove that row.").astype(float)
        if k == self.roles.groups or (k == self.roles.marks and self.request.marks_as == "types"):
            return self._labels(text)
        if k == self.roles.marks:
            return self._marks(text)
        values = text.values(self.evidence, self.point_is_usual)
        return _trimmed(self.frame[k]) if values is None else pd.Series(values[text.codes], text.index)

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
        if values is not None and not (digits and (text.missing.any() or _has_leading_zeros(text))):
            return pd.Series(values[text.codes], text.index)
        labels = self._labels(text).rename(text.name)
        if not _has_leading_zeros(text) or not digits:
            numbers = dict(zip(map(str, text.entries), text.numbers[text.best_sign]))
            columns.check_types(labels, np.array([numbers[str(level)] for level in labels.cat.categories], float))
        return labels

    def _labels(self, text: TextColumn) -> pd.Series:
        """Categories: numbers if nothing is lost by it, which it would be with "01", or "1.1" beside "1.10"."""
        values = None
        if not text.missing.any() and not _has_leading_zeros(text):
            values = text.values(self.evidence, self.point_is_usual)
        if values is None or len(np.unique(values)) < len(values):
            values = np.array([str(entry) or None for entry in text.entries], object)
            _warn_of_near_labels(text)
        return pd.Series(pd.Categorical(values).take(text.codes), text.index)


def _may_be_numbers(column: pd.Series) -> bool:
    """A look at the first entries spares most columns of names any further work."""
    entries = (entry.strip() for entry in column.iloc[:100] if isinstance(entry, str))
    return all(entry in MISSING_WORDS or is_number(entry) for entry in entries)


def _trimmed(column: pd.Series) -> pd.Series:
    """Text without spaces at its ends, and NaN in empty cells."""
    few = isinstance(column.dtype, pd.CategoricalDtype)
    entries = [*column.cat.categories, np.nan] if few else column.tolist()
    trimmed = np.array([(entry.strip() or np.nan) if isinstance(entry, str) else entry for entry in entries], object)
    return pd.Series(trimmed[column.cat.codes] if few else trimmed, column.index, dtype=object)


def _has_leading_zeros(text: TextColumn) -> bool:
    return any(re.match(r"0\d", str(entry)) for entry in text.entries)


def _warn_of_near_labels(text: TextColumn) -> None:
    seen: dict[str, str] = {}
    twins = [(seen.setdefault(folded(label), label), label) for label in map(str, text.entries)]
    if twins := [(first, second) for first, second in twins if first != second]:
        more = f" (and so do {count_of(len(twins) - 1, 'more pair')})" if len(twins) > 1 else ""
        warn(
            f"In column {text.name!r}, {twins[0][0]!r} and {twins[0][1]!r} differ only in letter case or spacing"
            f"{more}. They are kept apart; make them the same in the file if they mean one thing.",
            DataWarning,
        )
