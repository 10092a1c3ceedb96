"""Finding a table's columns by name, and turning pandas columns into plain ones."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from decimal import Decimal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, suggestion, warn
from gibbsglm.data.layouts import DEGREE_STEMS, CoordsLike, Reading, folded, ranked_readings, stem

MAX_INTEGER_TYPES = 50
MISSING_WORDS = frozenset(["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"])
LINE, ROW = "line", "row"  # what the index of a table is called when it numbers the lines of a file or rows of a sheet
ABOUT_DEGREES, ABOUT_DUPLICATES = "The columns .* look like longitude", "The data hold .* duplicate point"

_MOST_LISTED = 40
_FEW_TYPES = 10
_SAY_WHICH = (
    "Say which they are: marks_as='measurements' or marks_as='types' when reading a file, and .astype(float) or "
    ".astype('category') in a DataFrame."
)


def listed(names: Iterable[Hashable]) -> str:
    """Names as a list that a message has room for."""
    names = list(names)
    rest = len(names) - _MOST_LISTED
    return str(names) if rest <= 0 else f"{names[:_MOST_LISTED]} and {rest:,} more"


def matching(columns: Iterable[Hashable], name: Hashable) -> list[Hashable]:
    """The columns called `name`, or else those that differ from it by letter case or spaces."""
    columns = list(columns)
    return [c for c in columns if c == name] or [c for c in columns if folded(c) == folded(name)]


def find_column(columns: Iterable[Hashable], name: Hashable, argument: str) -> Hashable:
    """The one column that `name` stands for. `argument` is where the user gave the name."""
    columns = list(columns)
    found = matching(columns, name)
    if len(found) > 1:
        raise ValueError(f"{argument}={name!r} could mean any of the columns {found}. Rename all but one.")
    if not found:
        raise ValueError(
            f"{argument} names {name!r}, but the columns are {listed(columns)}.{suggestion(name, columns)}"
        )
    return found[0]


def coordinate_reading(columns: Sequence[Hashable], coords: CoordsLike | None, dim: int | None) -> Reading:
    """The columns that hold the coordinates: those named by `coords`, or else the ones with usual names."""
    if coords is not None:
        names = [find_column(columns, name, "coords") for name in coordinate_names(coords)]
        if len(set(names)) < len(names):
            raise ValueError(f"coords names one column twice: {names}.")
        return Reading(names)
    if ranks := ranked_readings(columns, dim):
        first, *rivals = ranks[0]
        if rivals:
            raise ValueError(f"The coordinates could be {first.names} or {rivals[0].names}. Choose with coords=.")
        return first
    if len(columns) == 1 and dim is None and stem(columns[0]) == "x":
        return Reading(list(columns))
    wanted = f"{dim} coordinate columns, as the window needs," if dim else "coordinate columns"
    raise ValueError(f"Found no {wanted} among {listed(columns)}. Name them, as in coords=['east', 'north'].")


def coordinate_names(coords: CoordsLike) -> list[Hashable]:
    if isinstance(coords, set | frozenset) or not isinstance(coords, Iterable):
        raise TypeError(f"coords must list the columns in the order x, y, z; got {coords!r}.")
    names: list[Hashable] = [coords] if isinstance(coords, str) else list(coords)
    if not 1 <= len(names) <= 3:
        raise ValueError(f"coords must name one, two or three columns; got {listed(names)}.")
    return names


def coordinate_columns(columns: Sequence[Hashable], coords: CoordsLike | None, dim: int | None) -> list[Hashable]:
    return coordinate_reading(columns, coords, dim).names


@contextmanager
def without_warning(start: str, applies: bool = True) -> Iterator[None]:
    """Hold back a warning about the data that does not concern the caller. `start` matches how it begins."""
    with warnings.catch_warnings() if applies else nullcontext():
        if applies:
            warnings.filterwarnings("ignore", start, DataWarning)
        yield


def looks_like_degrees(names: Iterable[Hashable]) -> bool:
    return any(stem(name) in DEGREE_STEMS for name in names)


def points_of(table: pd.DataFrame, reading: Reading) -> Array:
    """The coordinates, of shape (n, d)."""
    values = [as_floats(table[find_column(table.columns, name, "coords")]) for name in reading.names]
    if reading.layout.extents:
        values = [(low + high) / 2 for low, high in zip(values[::2], values[1::2])]
    return np.column_stack(values)


def first_place(bad: Array | np.bool, index: pd.Index) -> str:
    """Where the first bad row is, in the terms of its source: 'line 7' of a file, or 'index 5' of a DataFrame."""
    return f"{index.name if index.name in (LINE, ROW) else 'index'} {index[np.argmax(bad)]}"


def refuse_missing(
    bad: Array | np.bool, index: pd.Index, what: str, remedy: str = "Correct or drop those rows."
) -> None:
    if bad.any():
        rows = count_of(int(bad.sum()), "row")
        raise ValueError(f"The data have {what} in {rows}, the first at {first_place(bad, index)}. {remedy}")


def as_floats(column: pd.Series) -> Array:
    """A column of numbers as plain floats, with NaN for what is missing."""
    if column.dtype.kind in "mMbc":
        raise TypeError(f"Column {column.name!r} holds {column.dtype} values. Convert them to real numbers.")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return column.to_numpy(float, copy=True)
    try:
        return column.astype("Float64" if column.dtype == object else column.dtype).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        words = (numbers.isna() & column.notna()).to_numpy()
        if words.any():
            raise TypeError(
                f"Column {column.name!r} must hold numbers, but holds {column[words].iloc[0]!r} at "
                f"{first_place(words, column.index)}."
            ) from None
        return numbers.to_numpy(float)


def as_categories(values: ArrayLike | pd.Series) -> pd.Categorical:
    """Labels as a Categorical whose levels are plain Python objects, sorted unless they had an order already."""
    labels = pd.Categorical(_without_arrow_dictionary(values) if isinstance(values, pd.Series) else values)
    levels = pd.Index(labels.categories.tolist(), dtype=object)
    return pd.Categorical.from_codes(labels.codes, levels, ordered=bool(labels.ordered))


def match_labels(given: Iterable[Hashable], known: Iterable[Hashable]) -> list[Hashable]:
    """Each given label as `known` spells it, or else as it is. One table may hold 7 where another holds "7" or "007".

    Two texts never match by their number, nor does a number that has two spellings.

    >>> match_labels([7, "8", 1.1, "2.1", 3], ["007", 8, "1.1", "1.10", "2.10"])
    ['007', 8, 1.1, '2.1', 3]
    """
    given, known = list(given), list(dict.fromkeys(known))
    exact, taken = set(known), set(given)
    by_key: dict[Hashable, list[Hashable]] = {}
    for label in known:
        by_key.setdefault(_label_key(label), []).append(label)
    spellings = Counter(map(_label_key, taken))

    def match(label: Hashable) -> Hashable:
        rivals = by_key.get(key := _label_key(label), [])
        if label in exact or len(rivals) != 1 or spellings[key] > 1:
            return label
        two_texts = isinstance(label, str) and isinstance(rivals[0], str) and isinstance(key, Decimal)
        return label if two_texts else rivals[0]

    return [match(label) for label in given]


def _label_key(label: Hashable) -> Hashable:
    text = unicodedata.normalize("NFC", str(label))
    return Decimal(text) if re.fullmatch(r"-?\d+(\.\d*)?([eE][-+]?\d{1,3})?", text) else text


def _without_arrow_dictionary(column: pd.Series) -> pd.Series:
    """Arrow's form of a categorical column, in which Parquet files hold them, as pandas' own."""
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "index_type"):
        return column.array.__arrow_array__().to_pandas().set_axis(column.index).rename(column.name)
    return column


def as_marks(column: pd.Series) -> pd.Series:
    """Marks as types (categorical), or as floats when they are measurements."""
    name = column.name
    column = _without_arrow_dictionary(column)
    refuse_missing(column.isna().to_numpy(), column.index, f"missing marks in {name!r}")
    if column.dtype == object:
        column = column.infer_objects()
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if column.dtype.kind in "fmMc" or (not declared and len(column) and isinstance(column.iloc[0], Decimal)):
        values = as_floats(column.astype(float) if column.dtype.kind == "O" else column)
        refuse_missing(~np.isfinite(values), column.index, f"infinite marks in {name!r}")
        return pd.Series(values, name=name, copy=True)
    labels = as_categories(column)
    if not declared:
        check_types(pd.Series(labels, column.index, name=name))
    return pd.Series(labels, name=name, copy=True)


def check_types(column: pd.Series, numbers: Array | None = None) -> None:
    """Stop measurements from passing for types, which would give each value a coefficient of its own.

    `column` is categorical. `numbers` holds each of its categories as a number, and NaN for those that are words.
    """
    levels = column.cat.categories
    if numbers is None:
        numbers = pd.to_numeric(pd.Series(levels, dtype=object).astype(str), errors="coerce").to_numpy(float)
    is_word = ~np.isfinite(numbers)
    values = numbers[~is_word]
    if len(values) <= is_word.sum():
        return
    mostly_distinct = len(values) > len(column) / 2
    if is_word.any() and _are_measured(values, mostly_distinct, set(levels[is_word])):
        bad = column.isin(levels[is_word]).to_numpy()
        raise ValueError(
            f"The marks {column.name!r} look like measurements, but hold {column[bad].iloc[0]!r} at "
            f"{first_place(bad, column.index)} ({count_of(int(bad.sum()), 'row')} with a word or a missing value in "
            "all). Correct or drop those rows. If the marks are types, read the file with marks_as='types', or use "
            ".astype('category')."
        )
    if len(values) > MAX_INTEGER_TYPES and pd.api.types.infer_dtype(levels) == "integer":
        raise ValueError(f"The marks {column.name!r} are integers with {len(values)} different values. {_SAY_WHICH}")
    if mostly_distinct and len(values) >= _FEW_TYPES:
        warn(
            f"The marks {column.name!r} are taken as {len(levels)} types among {len(column)} points, but they look "
            f"like measurements. {_SAY_WHICH}",
            DataWarning,
        )


def _are_measured(values: Array, mostly_distinct: bool, words: set[Hashable]) -> bool:
    """Whether the distinct numbers that share a column with some words are too varied to be names of types."""
    if np.any(values % 1 != 0):
        return mostly_distinct or len(values) > _FEW_TYPES
    # Clusters are numbered from 0 or 1 without a gap, and may well stand beside one that is called "unassigned".
    numbered = values.min() in (0, 1) and np.ptp(values) < len(values) and not words & MISSING_WORDS
    return len(values) > MAX_INTEGER_TYPES and (mostly_distinct or not numbered)
