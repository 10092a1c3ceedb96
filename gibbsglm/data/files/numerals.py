"""Turning text into numbers, without guessing at an ambiguous one."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.data.columns import MISSING_WORDS, first_place

SIGNS = (".", ",")
_OTHER_SIGN = {".": ",", ",": "."}
_SPACERS = " '\u2019\u00a0\u202f"  # which only ever separate thousands


def _written(sign: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_SIGN[sign]}{_SPACERS}]\d{{3}})+"
    return re.compile(rf"[-+\u2212]?(?:(?:{grouped}|\d+)(?:[{sign}]\d*)?|[{sign}]\d+)(?:[eE][-+]?\d+)?")


# For each decimal sign: numbers as people write them, and in the plain form that a parser of CSV takes.
_WRITTEN = {sign: _written(sign) for sign in SIGNS}
_PLAIN = {sign: re.compile(rf"[-+]?(?:\d+[{sign}]?\d*|[{sign}]\d+)(?:[eE][-+]?\d+)?", re.ASCII) for sign in SIGNS}
_TO_PLAIN = {
    sign: str.maketrans({**dict.fromkeys(_SPACERS + _OTHER_SIGN[sign]), sign: ".", "\u2212": "-"}) for sign in SIGNS
}


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _WRITTEN.values())


def are_plain(entries: Iterable[str], sign: str) -> bool:
    return all(map(_PLAIN[sign].fullmatch, entries))


def possible_signs(entries: list[str]) -> set[str]:
    """The decimal signs under which all these entries are numbers."""
    return {sign for sign in SIGNS if all(map(_WRITTEN[sign].fullmatch, entries))}


class TextColumn:
    """A column of text, in which a workbook may have numbers too. The work is done on its distinct entries.

    Attributes
    ----------
    entries : ndarray of objects
        The distinct entries, trimmed. An empty cell is "".
    codes : ndarray
        For each row, the position of its entry.
    """

    def __init__(self, column: pd.Series, name: str, decimal: str | None) -> None:
        self.name, self.index, self.signs = name, column.index, SIGNS if decimal is None else (decimal,)
        codes, raw = pd.factorize(column)
        trimmed = [entry.strip() if isinstance(entry, str) else entry for entry in raw.tolist()]
        merged, self.entries = pd.factorize(np.array(trimmed + [""] * bool(np.any(codes < 0)), object))
        self.codes: Array = merged[codes]  # the code of an empty cell is -1, which picks the "" at the end

    @cached_property
    def missing(self) -> Array:
        """Which entries stand for a missing value."""
        return np.array([entry in MISSING_WORDS for entry in self.entries], bool)

    @cached_property
    def numbers(self) -> dict[str, Array]:
        """The entries as floats under each decimal sign, with NaN for words."""
        return {sign: np.array([_number(entry, sign) for entry in self.entries], float) for sign in self.signs}

    @cached_property
    def sound_signs(self) -> list[str]:
        """The signs under which every entry is a number or is missing."""
        return [sign for sign in self.signs if not np.isnan(self.numbers[sign][~self.missing]).any()]

    @property
    def best_sign(self) -> str:
        return min(self.signs, key=lambda sign: np.isnan(self.numbers[sign]).sum())

    def values(self, evidence: set[str], point_is_usual: bool) -> Array | None:
        """The entries as numbers, or None if there is a word among them.

        `evidence` holds the signs of those columns of the file that can be read only one way.
        """
        if not self.sound_signs:
            return None
        sign = self.sound_signs[0] if len(self.sound_signs) == 1 else self._choose_sign(evidence, point_is_usual)
        plain = [
            str(entry).translate(_TO_PLAIN[sign]) if isinstance(entry, str) else str(entry) for entry in self.entries
        ]
        if all(len(entry) < 21 and entry.lstrip("+-").isdigit() and abs(int(entry)) < 2**63 for entry in plain):
            return np.array([int(entry) for entry in plain], np.int64)
        return self.numbers[sign]

    def _choose_sign(self, evidence: set[str], point_is_usual: bool) -> str:
        unclear = (self.numbers["."] != self.numbers[","]) & ~self.missing
        if not unclear.any():
            return "."
        if len(evidence) == 1:
            return next(iter(evidence))
        if point_is_usual and "," not in evidence and not any("," in entry for entry in self.entries[unclear]):
            return "."
        k = np.argmax(unclear)
        raise ValueError(
            f"In column {self.name!r}, {self.place_of(unclear)}, {self.entries[k]!r} is ambiguous: it could be "
            f"{self.numbers['.'][k]:g} or {self.numbers[','][k]:g}. Say which sign is the decimal one: "
            "decimal='.' or ','."
        )

    def first_word(self) -> str:
        """The first entry that keeps the column from being numbers, and where it is."""
        words = np.isnan(self.numbers[self.best_sign]) & ~self.missing
        return f"{self.entries[np.argmax(words)]!r} on {self.place_of(words)}"

    def place_of(self, chosen: Array) -> str:
        return first_place(chosen[self.codes], self.index)


def _number(entry: object, sign: str) -> float:
    if isinstance(entry, str):
        return float(entry.translate(_TO_PLAIN[sign])) if _WRITTEN[sign].fullmatch(entry) else np.nan
    return entry if isinstance(entry, int | float) else np.nan
