"""pandas' parser of text tables, set up from the first rows, and with the line on which each row starts."""

from __future__ import annotations

import csv
import warnings
from collections.abc import Collection, Iterator
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.data.columns import LINE, MISSING_WORDS
from gibbsglm.data.files import numerals
from gibbsglm.data.files.cells import is_text
from gibbsglm.data.files.decoding import TextFile
from gibbsglm.data.files.header import WHITESPACE, fields, is_blank
from gibbsglm.data.files.labels import starts_like_labels
from gibbsglm.data.files.request import ColumnPositions, Request

# Up to this size numbers are rounded exactly as Python rounds them. Beyond it, the default of pandas before 3.1 is
# three times as fast, and can differ in the last digit of a number that has more than 15.
_EXACT_BYTES = 5_000_000
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))


class Sample:
    """What the first rows tell about each column.

    Attributes
    ----------
    entries : list of list of str
        For each column, the entries that are not missing.
    proven : dict
        The decimal sign of each column whose entries allow only one.
    sign : str
        The decimal sign for the parser.
    whole, like_labels
        The columns that start with whole numbers, and with decimals that may be labels.
    """

    def __init__(self, rows: list[list[str]], width: int, decimal: str | None) -> None:
        self.widest = max([width, *map(len, rows)])
        self.entries = [[row[k] for row in rows if k < len(row) and row[k] not in MISSING_WORDS] for k in range(width)]
        signs = [numerals.possible_signs(entries) for entries in self.entries]
        self.proven = {k: own.pop() for k, own in enumerate(signs) if len(own) == 1}
        self.sign = decimal or ("," if set(self.proven.values()) == {","} else ".")
        self.whole = [k for k, own in enumerate(self.entries) if all(entry.lstrip("+-").isdigit() for entry in own)]
        self.like_labels = {k for k, own in enumerate(self.entries) if starts_like_labels(own)}

    def text_columns(self, names: list[str], used: ColumnPositions, request: Request) -> set[int]:
        """The columns that the parser must not turn into numbers."""
        labels = {used.groups, *self.like_labels} - set(used.coords)
        if used.marks is not None:
            may_be_types = used.marks in self.whole or request.has_labels_in(names[used.marks])
            if request.marks_as == "types" or (request.marks_as is None and may_be_types):
                labels.add(used.marks)
            elif request.marks_as == "measurements":
                labels.discard(used.marks)
        return {
            k
            for k, entries in enumerate(self.entries)
            if k in labels or not entries or not numerals.are_plain(entries, self.sign)
        }

    def settles(self, evidence: set[str], point_is_usual: bool) -> bool:
        """Whether the file, with the `evidence` of its columns of text, bears out the parser's decimal sign."""
        signs = evidence | set(self.proven.values())
        return signs == {self.sign} or (not signs and point_is_usual)


class Parser:
    """Reads the rows of a file into a frame whose columns are labelled by position, and its rows by line."""

    def __init__(self, file: TextFile, skip: int, separator: str, sample: Sample, coords: list[int]) -> None:
        self.file, self.skip, self.separator, self.coords = file, skip, separator, coords
        self.sign, self.width, self.widest = sample.sign, len(sample.entries), sample.widest
        self.repeating = {k for k, own in enumerate(sample.entries) if 2 * len(set(own)) <= len(own)}
        self.repeating |= sample.like_labels
        self.quoting = True
        self.engine: Literal["c", "python"] = "c"
        self.index = pd.RangeIndex(0)

    def read(self, text: Collection[int]) -> pd.DataFrame:
        """Every row. Values that have no heading go into spare columns, of which there is always one."""
        try:
            frame = self._parse(text)
        except pd.errors.ParserError as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            frame = None  # a longer row than any of the first, or a quote that is never closed
        if frame is not None and (not self.file.has_quotes or len(frame) == self.file.count_lines(self.skip)):
            self.index = pd.RangeIndex(self.skip + 1, self.skip + 1 + len(frame), name=LINE)
        else:
            self._number_rows()
            if frame is None or not self.quoting:
                frame = self._parse_counted(text)
        if len(self.index) != len(frame):
            raise ValueError(f"{self.file.name} is not a well-formed table. Look for a quote that is left open.")
        frame.index = self.index
        # In a column that started with numbers and went on with words, the parser has lost how they were written.
        self.read_as_text(frame, [k for k in range(self.width) if k not in text and frame[k].dtype.kind not in "if"])
        return frame

    def read_as_text(self, frame: pd.DataFrame, columns: Collection[int]) -> None:
        """Replace some columns of `frame` by their text."""
        for k, column in self.text_of(frame.index, columns).items():
            frame[k] = column

    def text_of(self, lines: pd.Index, columns: Collection[int]) -> dict[int, pd.Series]:
        """Some columns as they are written, in the rows that start on these lines."""
        if not columns:
            return {}
        again, rows = self._parse(columns), self.index.get_indexer(lines)
        return {k: pd.Series(again[k].to_numpy()[rows], lines, dtype=object) for k in columns}

    def _parse_counted(self, text: Collection[int]) -> pd.DataFrame:
        """Parse rows whose widths are known. The C parser can overrun its buffer when it pads many blank ones."""
        try:
            return self._parse(text)
        except pd.errors.ParserError:
            self.engine = "python"
        try:
            return self._parse(text)
        except pd.errors.ParserError as error:
            raise ValueError(f"{self.file.name} is not a well-formed table: {error}") from None

    def _parse(self, text: Collection[int]) -> pd.DataFrame:
        count = self.widest + 1
        # Entries that repeat are read fastest as categories, but pandas 3.1 would make the number 1 of the label 01.
        dtypes = {k: "category" if k in self.repeating and _PANDAS < (3, 0) else object for k in text}
        dtypes |= dict.fromkeys(range(self.width, count), "category")
        exact = {"float_precision": "round_trip"} if self.file.path.stat().st_size <= _EXACT_BYTES else {}
        with self.file.open(self.skip) as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                stream,
                sep=self.separator,
                engine=self.engine,
                header=None,
                names=range(count),
                index_col=False,
                dtype=dtypes,
                decimal=self.sign,
                na_values={k: [""] if k in dtypes else MISSING_WORDS for k in range(count)},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                quoting=csv.QUOTE_MINIMAL if self.quoting else csv.QUOTE_NONE,
                **({} if _PANDAS >= (3, 1) or self.engine == "python" else exact),
            )
        if not self.quoting:
            for k in [k for k in frame.columns if is_text(frame[k])]:
                frame[k] = frame[k].astype(object).map(_unquoted).astype(object)
        return frame

    def _number_rows(self) -> None:
        """Find the line on which each row starts, and the longest row, when the two cannot be taken for granted.

        A value in quotes may run over several lines. But if two of those lines look like rows, then a ditto mark or
        an inch sign has been taken for a quote.
        """
        starts, self.widest = [], max(self.widest, self.width)
        for number, lines, values in self._records():
            if values is None or (len(lines) > 1 and self._swallows_rows(lines, values)):
                self._stop_quoting(number)
                return
            starts.append(number)
            self.widest = max(self.widest, len(values))
        self.index = pd.Index(starts, name=LINE)

    def _records(self) -> Iterator[tuple[int, list[str], list[str] | None]]:
        """The first line number, the lines and the values of each row. It has no values if its quote never closes."""
        taken: list[str] = []
        ended = False

        def feed() -> Iterator[str]:
            nonlocal ended
            for line in self.file.lines(self.skip):
                taken.append(line)
                yield line.replace("\t", " ") if self.separator == WHITESPACE else line
            ended = True

        number = self.skip + 1
        delimiter = " " if self.separator == WHITESPACE else self.separator
        try:
            for values in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
                yield number, taken, None if ended else values
                number += len(taken)
                taken.clear()
        except csv.Error:  # a value longer than any note
            yield number, taken, None

    def _split_plainly(self, line: str) -> list[str]:
        return line.split(None if self.separator == WHITESPACE else self.separator)

    def _swallows_rows(self, lines: list[str], values: list[str]) -> bool:
        rows = list(filter(self._looks_like_row, lines))
        # The two halves of a row that is broken in the middle may each have numbers in the right places by chance.
        halves = len(values) == self.width and all(len(self._split_plainly(row)) < self.width for row in rows)
        return len(rows) > (2 if halves else 1)

    def _looks_like_row(self, line: str) -> bool:
        def is_row(values: list[str]) -> bool:
            entries = [values[k].strip(' "') if k < len(values) else "" for k in self.coords]
            lacks_coordinates = len(values) == self.width and any(values[:-1]) and set(entries) <= MISSING_WORDS
            return lacks_coordinates or all(map(numerals.is_number, entries))

        return is_row(self._split_plainly(line)) or is_row(fields(line, self.separator))

    def _stop_quoting(self, stray: int) -> None:
        """Take quotes as plain characters, if that makes a sound table. `stray` is the line of a stray one."""
        widths = [0 if is_blank(line) else len(self._split_plainly(line)) for line in self.file.lines(self.skip)]
        if not set(widths) <= {0, self.width}:
            raise ValueError(
                f'Line {stray} of {self.file.name} opens a quote (") and does not close it, which would swallow the '
                "rows below. Take it out, or double it inside a quoted value."
            )
        warn(
            f'Line {stray} of {self.file.name} opens a quote (") and does not close it. Each line was read as one '
            "row, and stray quotes were kept as they stand.",
            DataWarning,
        )
        self.quoting = False
        self.index = pd.RangeIndex(self.skip + 1, self.skip + 1 + len(widths), name=LINE)

    def widths_at(self, numbers: pd.Index) -> Array:
        """How many values there are in the rows that start on some lines."""
        if not isinstance(self.index, pd.RangeIndex):
            widths = pd.Series({number: len(values or ()) for number, _, values in self._records()})
            return widths[numbers].to_numpy()
        quoted = self.file.has_quotes and self.quoting
        counted = np.concatenate([_widths(block, self.separator, quoted) for block in self.file.blocks(self.skip)])
        counted = counted[numbers - self.skip - 1]
        if quoted and (odd := counted != self.width).any():  # a quote in the middle of a value opens nothing
            counted[odd] = [len(fields(line, self.separator)) for line in self.lines_at(numbers[odd])]
        return counted

    def lines_at(self, numbers: pd.Index) -> Iterator[str]:
        """Some lines of the file, whose numbers are given in order."""
        wanted = np.zeros(numbers[-1] - self.skip if len(numbers) else 0, bool)
        wanted[numbers - self.skip - 1] = True
        return compress(self.file.lines(self.skip), wanted.tobytes())


def _widths(lines: str, separator: str, quoted: bool) -> Array:
    """The number of values on each of some lines, if separators between `quoted` pairs of quotes do not count."""
    codes = np.frombuffer(lines.encode(), np.uint8)
    ends, separators = np.flatnonzero(codes == ord("\n")), codes == ord(separator)
    if quoted:
        quotes = codes == ord('"')
        left_open = np.logical_xor.accumulate(quotes)[ends]
        quotes[ends] = np.diff(left_open, prepend=False)  # the end of a line closes an odd one
        separators &= ~np.logical_xor.accumulate(quotes)
    return np.diff(np.searchsorted(np.flatnonzero(separators), ends), prepend=0) + 1


def _unquoted(entry: str | float) -> str | float:
    return entry[1:-1] if isinstance(entry, str) and len(entry) > 1 and entry[0] == entry[-1] == '"' else entry
