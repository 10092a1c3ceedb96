"""Finding where a table starts among the first rows of a file, and what separates its values."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from gibbsglm.common.errors import DataWarning, count_of, suggestion, warn
from gibbsglm.data import columns
from gibbsglm.data.files.numerals import is_number
from gibbsglm.data.files.request import Request

WHITESPACE = r"\s+"
TITLE_ROWS = 100  # the header is sought among so many
_DELIMITERS = ("\t", ";", ",", "|")
_COMMENT_SIGNS = ("#", "%", "//")

Rows = dict[int, list[str]]  # the rows that hold something, by their number counted from 0


@dataclass(frozen=True)
class Header:
    """The name of each column ("" where it has none), and how many rows come before the data."""

    names: list[str]
    skip: int


def fields(line: str, separator: str) -> list[str]:
    """The values on one line, trimmed."""
    if separator == WHITESPACE:
        line, separator = re.sub(r"[ \t]+", " ", line).strip(" "), " "
    if '"' not in line:
        return [field.strip() for field in line.split(separator)]
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def is_blank(line: str) -> bool:
    return not re.search(r'[^\s,;|"]', line)


def find_text_header(name: str, lines: Sequence[str], request: Request) -> tuple[Header, str]:
    """The header among the first lines of the file `name`, and the separator."""
    filled = {number: line for number, line in enumerate(lines) if not is_blank(line)}
    if not filled:
        raise ValueError(f"{name} is empty.")
    usual = _usual_separator(list(filled.values()))
    if request.positions is None:
        # A title may mention x and y too, but it has no numbers below it, or does not fit them.
        mentions, misfit = [], None
        for number, separator in product(list(filled)[:TITLE_ROWS], (*_DELIMITERS, WHITESPACE)):
            names, end = _heading_at(lines, number, separator)
            below = [line for later, line in filled.items() if later >= end][:5]
            if request.is_header(names) and (separator != WHITESPACE or not _is_delimited(filled[number], below)):
                under = [fields(line, separator) for line in below]
                names = _without_comment_sign(names, under) if separator == WHITESPACE else names
                if _is_remark(names, under, separator):
                    misfit = misfit or _misfit(name, number, names)
                    continue
                mentions.append((Header(_tidy(names), end), separator))
                if not below or _has_digits(under[0], request):
                    return mentions[-1]
        if mentions:
            return mentions[0]
        if misfit:
            raise misfit
    rows = {number: fields(line, usual) for number, line in filled.items()}
    return _header_by_position(name, rows, request, ragged=usual != WHITESPACE), usual


def find_sheet_header(name: str, rows: Rows, request: Request) -> Header:
    """The header among the first rows of a sheet."""
    if request.positions is None:
        for number, row in rows.items():
            if request.is_header(row):
                return Header(_tidy(row), number + 1)
    return _header_by_position(name, rows, request, ragged=True)


def _heading_at(lines: Sequence[str], number: int, separator: str) -> tuple[list[str], int]:
    """The names in the row that starts on a line, and the line after it. A spreadsheet wraps long names, in quotes."""
    end = number + 1
    if separator != WHITESPACE and lines[number].count('"') % 2:
        for last in range(end, len(lines)):
            if sum(map(is_number, lines[last].split(separator))) >= 2:
                break  # this is data, so the quote was a stray one
            if sum(line.count('"') for line in lines[number : last + 1]) % 2 == 0:
                end = last + 1
                break
    return fields(" ".join(lines[number:end]), separator), end


def _without_comment_sign(names: list[str], below: list[list[str]]) -> list[str]:
    """NumPy and gnuplot put # before a header, where it heads no column."""
    signed = names[0] in _COMMENT_SIGNS and below and len(below[0]) == len(names) - 1
    return names[1:] if signed else names


def _is_remark(names: list[str], below: list[list[str]], separator: str) -> bool:
    """Whether a row that mentions the coordinates cannot be the header of the rows below it."""
    if not below:
        return False
    widest = max(map(len, below))
    if separator != WHITESPACE:
        return 2 * widest < sum(map(bool, names))
    if names[0].startswith(_COMMENT_SIGNS) and all(len(row) != len(names) for row in below):
        return True
    # Above a column of row numbers, # is a heading.
    return widest < len(names) or (names[0] in _COMMENT_SIGNS and not any(row[0].isdigit() for row in below if row))


def _misfit(name: str, number: int, names: list[str]) -> ValueError:
    return ValueError(
        f"{name} has no header row that fits its table: line {number + 1} mentions the coordinates, but its "
        f"{len(names)} words do not match the values below. If it is the header, give it one name for each column, in "
        "quotes where a name holds spaces. If not, give the positions of the columns, counted from 0, as in "
        "coords=[0, 1]."
    )


def _tidy(names: Sequence[str]) -> list[str]:
    return [" ".join(name.split()) for name in names]


def _has_digits(row: Sequence[str], request: Request) -> bool:
    return sum(any(map(str.isdigit, field)) for field in row) >= (request.dim or 2)


def _is_delimited(line: str, below: Sequence[str]) -> bool:
    """Whether these lines make a table by a delimiter and not by spaces, as under 'Atlas X mm<tab>Atlas Y mm'."""

    def widths(separator: str) -> set[int]:
        return {len(fields(each, separator)) for each in (line, *below)}

    return len(widths(WHITESPACE)) > 1 and any(len(widths(d)) == 1 and widths(d) != {1} for d in _DELIMITERS)


def _usual_separator(lines: Sequence[str]) -> str:
    """The separator that splits most of the lines alike, and into the most numbers."""
    lines = lines[-20:]

    def merit(separator: str) -> tuple[bool, int]:
        rows = [fields(line, separator) for line in lines]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        return width > 1 and 2 * count >= len(rows), sum(any(map(is_number, row)) for row in rows)

    return max((*_DELIMITERS, WHITESPACE), key=merit)


def _header_by_position(name: str, rows: Rows, request: Request, ragged: bool) -> Header:
    """The data start at the first row with numbers at the positions of the coordinates. There may be no header.

    Unless rows may be `ragged`, that row must also be as long as most.
    """
    positions = request.positions
    if positions is None:
        raise _no_header(name, rows, request)
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    if _is_numbered_header(rows[min(rows)], positions, name):
        return Header(rows[min(rows)], min(rows) + 1)

    def holds(row: list[str]) -> list[str]:
        fits = (ragged or len(row) == width) and all(0 <= k < len(row) for k in positions)
        return [row[k] for k in positions] if fits else []

    start = next((number for number, row in rows.items() if holds(row) and all(map(is_number, holds(row)))), None)
    if start is None:
        raise ValueError(
            f"No row of {name} has numbers at the positions {positions}, counted from 0. "
            f"The first row is {columns.listed(rows[min(rows)])}."
        )
    above = [number for number in rows if number < start]
    # A row whose coordinates are missing or mistyped is data, and is reported or dropped like any other.
    while above and any(is_number(x) or x in columns.MISSING_WORDS - {""} for x in holds(rows[above[-1]])):
        start = above.pop()
    if above and holds(rows[above[-1]]) and all(holds(rows[above[-1]])):
        return Header(_tidy(rows[above[-1]]), above[-1] + 1)
    if above:
        warn(f"Passed over {count_of(len(above), 'row')} of {name}, above the table on line {start + 1}.", DataWarning)
    width = max(len(row) for number, row in rows.items() if number >= start) if ragged else width
    return Header([f"column{k}" for k in range(width)], start)


def _is_numbered_header(row: list[str], positions: list[int], name: str) -> bool:
    """Whether a row heads the columns with numbers, as pandas does when they have no names: 0, 1, 2 and so on."""
    numbers = list(filter(is_number, row))
    counts = any(numbers == [str(first + k) for k in range(len(numbers))] for first in (0, 1))
    if not counts or not set(map(str, positions)) <= set(numbers):
        return False
    if row[0]:  # the heading of pandas' index is empty, which leaves no doubt
        warn(
            f"The first row of {name}, {columns.listed(row)}, was taken as a header that numbers the columns. "
            "If it is a point, add a header above it.",
            DataWarning,
        )
    return True


def _no_header(name: str, rows: Rows, request: Request) -> ValueError:
    """The error for a file whose coordinates were not found, which lists its columns if it has any."""
    numbers = list(rows)
    first_data = next((k for k, number in enumerate(numbers) if sum(map(is_number, rows[number])) >= 2), len(numbers))
    above = [rows[number] for number in numbers[:first_data]]
    names = [field for field in max(above, key=lambda row: sum(map(bool, row)), default=[]) if field]
    if not request.located:
        wanted = " or ".join(map(repr, request.labels))
        return ValueError(f"{name} has no column {wanted} to say whose each row is. It has {columns.listed(names)}.")
    if len(names) < 2:
        return ValueError(
            f"{name} has no header row that names its coordinates; it starts with {columns.listed(rows[numbers[0]])}. "
            "Add one, or give the positions of the columns, counted from 0, as in coords=[0, 1]."
        )
    if request.coords is None:
        wanted = f"{request.dim} coordinate columns, as the window needs," if request.dim else "coordinate columns"
        return ValueError(
            f"Found no {wanted} with usual names such as x and y in {name}. Its columns are {columns.listed(names)}. "
            "Name them with coords=."
        )
    given = columns.coordinate_names(request.coords)
    lacking = next((each for each in given if not columns.matching(names, each)), given[0])
    return ValueError(
        f"coords names {lacking!r}, but the columns of {name} are {columns.listed(names)}.{suggestion(lacking, names)}"
    )
