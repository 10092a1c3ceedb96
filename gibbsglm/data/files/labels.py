"""Labels that look like numbers, and labels that look like one another.

Any column may later name the subjects, the groups or a class. As numbers, the patients 1.1 and 1.10 would be one,
whereas the diameters 1.5 and 1.50 must be one. Where numbers would lose a spelling, the column's name and the way in
which its values repeat tell which it holds.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data.files.numerals import TextColumn
from gibbsglm.data.layouts import folded, unit_of

EXACT_INTEGERS = 2**53  # up to which floats hold every one

_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")  # soft hyphens, and spaces and marks of no width
_NAMED_THINGS = (
    "patient|subject|participant|donor|case|individual|animal|mouse|sample|specimen|batch|group|cluster|clone|"
    "image|slide|section|core|roi|fov|well|site|plot|subplot|quadrat|transect|block|stand|tag"
)
_LABEL_WORD = re.compile(rf"({_NAMED_THINGS})(id|no|nr|number)?|id|pid|uid|code|barcode|label|name")
_ROWS_JUDGED = 10_000
_MOST_DECIMALS = 3  # of a label
_OPENS_VALUE, _IS_DIGIT = (np.isin(np.arange(256), list(chars)) for chars in (b'\n\t ,;|"', b"0123456789"))


def names_labels(name: str) -> bool:
    """Whether a heading such as 'patient', 'PlotNo' or 'tree_id' announces labels, as 'plot area' does not."""
    words = re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    if len(words) > 1 and words[-1] in ("no", "nr", "number"):
        words.pop()
    return bool(words and _LABEL_WORD.fullmatch(words[-1]))


def starts_like_labels(entries: list[str]) -> bool:
    """Whether the first entries of a column of decimals repeat, or show that they may be spelt as 1.1 and 1.10 are."""
    decimals, distinct = _decimals(entries), len(set(entries))
    is_short = 0 < max(map(len, decimals), default=0) <= _MOST_DECIMALS
    return is_short and (2 * distinct <= len(entries) or (distinct < len(entries) and _are_uneven(decimals)))


def may_be_labels(numbers: pd.Series, first: list[str]) -> bool:
    """Whether some numbers repeat, and the `first` of them are not plainly measured, as 1.05 and 1.2345 are."""
    if any(len(own) > _MOST_DECIMALS or re.match(r"0\d", own) for own in _decimals(first)):
        return False
    judged = numbers.iloc[:_ROWS_JUDGED].dropna()
    return judged.nunique() < 0.9 * len(judged)


def has_padded_numbers(lines: str, sign: str) -> bool:
    """Whether some lines hold a value that starts as 007 does, or ends as 1.10 does."""
    codes = np.frombuffer(("\n" + lines).encode(), np.uint8)
    zeros = np.flatnonzero(codes == ord("0"))
    goes_on = _IS_DIGIT[codes[zeros + 1]]
    before = codes[zeros[goes_on] - 1]
    if np.any(_OPENS_VALUE[before] & (before != ord(sign))):
        return True
    places = zeros[~goes_on] - 1
    for _ in range(_MOST_DECIMALS - 1):
        places = places[_IS_DIGIT[codes[places]]] - 1
        if np.any(codes[places] == ord(sign)):
            return True
    return False


def _decimals(entries: Iterable[str]) -> list[str]:
    return [found[1] if (found := re.search(r"[.,](\d*)$", entry)) else "" for entry in entries]


def _are_uneven(decimals: list[str]) -> bool:
    """The same number of decimals throughout is a format, and so is the one zero in 2.0."""
    return len(set(map(len, decimals))) > 1 and any(len(own) > 1 and own.endswith("0") for own in decimals)


def loses_spelling(text: TextColumn, values: Array) -> bool:
    """Whether the `values` of the entries would not show how they are told apart: 007, 1e5, or 1.10 beside 1.2."""
    written = [str(entry) for entry in text.entries[~text.missing]]
    odd = any(re.match(r"0\d|\d+[eE]\d", entry) for entry in written)
    return odd or _are_uneven(_decimals(written)) or _is_too_long(text, values) or bool(_twins(text, values))


def _is_too_long(text: TextColumn, values: Array) -> bool:
    """Whether the entries are whole numbers with more digits than their `values` have kept."""
    rounded = values.dtype.kind == "f" and np.any(np.abs(values) >= EXACT_INTEGERS)
    return bool(rounded) and _are_whole(text)


def _are_whole(text: TextColumn) -> bool:
    return all(str(entry).lstrip("-").isdigit() for entry in text.entries[~text.missing])


def _twins(text: TextColumn, values: Array) -> list[tuple[str, str]]:
    """Pairs of spellings of one number. 12 and 12.0 come last, since they so seldom mean two things."""
    shared = pd.Series(values).duplicated(keep=False).to_numpy() & ~text.missing
    first: dict[float, str] = {}
    spelt = zip(values[shared].tolist(), map(str, text.entries[shared]))
    pairs = [(first.setdefault(value, entry), entry) for value, entry in spelt]
    return sorted((pair for pair in pairs if pair[0] != pair[1]), key=_differ_by_a_point)


def _differ_by_a_point(pair: tuple[str, str]) -> bool:
    return len({re.sub(r"[.,]0*$", "", entry) for entry in pair}) == 1


def are_labels(text: TextColumn, values: Array, groups: pd.Series | None) -> bool:
    """Whether a column of a neutral name must keep its spelling, though its entries have these `values`."""
    if _is_too_long(text, values):
        return True
    twins = _twins(text, values)
    if not twins or unit_of(text.name):
        return False
    if _are_whole(text):
        return True
    counts = dict(zip(map(str, text.entries), np.bincount(text.codes)))
    if all(counts[first] == counts[second] == 1 for first, second in twins):
        return False
    in_blocks = np.count_nonzero(np.diff(text.codes)) < len(counts) <= len(text.codes) / 2
    by_group = groups is not None and pd.Series(text.codes).groupby(pd.factorize(groups)[0]).nunique().max() == 1
    doubt = f"In column {text.name!r}, {twins[0][0]!r} and {twins[0][1]!r} are one number in two spellings."
    if in_blocks or by_group or _count_past_nine(text, twins):
        warn(
            f"{doubt} Each marks a set of rows, so they are kept apart as labels. If they are measurements, write "
            "them alike in the file.",
            DataWarning,
        )
        return True
    if not _differ_by_a_point(twins[0]):
        warn(
            f"{doubt} They were read as that number. If they are two labels, call the column '{text.name}_id'.",
            DataWarning,
        )
    return False


def _count_past_nine(text: TextColumn, twins: list[tuple[str, str]]) -> bool:
    """Whether the decimals count parts, as in 1.1, 1.2 and on to 1.10. Measurements would have a 1.05, 2.0 or 2."""
    decimals = _decimals(map(str, text.entries[~text.missing]))
    are_counts = all(own[:1] not in ("", "0") for own in decimals)
    return are_counts and any(set(_decimals(pair)) == {"1", "10"} for pair in twins)


def tidy_labels(labels: Iterable[Hashable], name: Hashable) -> list[Hashable]:
    """Labels with one spelling of each accent, which macOS writes apart from its letter. Near twins are warned of."""
    tidy = [unicodedata.normalize("NFC", label) if isinstance(label, str) else label for label in labels]
    seen: dict[str, str] = {}
    texts = dict.fromkeys(label for label in tidy if isinstance(label, str))
    twins = [(seen.setdefault(_INVISIBLE.sub("", folded(text)).rstrip(".,;"), text), text) for text in texts]
    if twins := [(first, second) for first, second in twins if first != second]:
        more = f" (and so do {count_of(len(twins) - 1, 'more pair')})" if len(twins) > 1 else ""
        warn(
            f"In column {name!r}, {twins[0][0]!r} and {twins[0][1]!r} differ only in letter case, spacing or a final "
            f"stop{more}. They are kept apart; make them the same in the file if they mean one thing.",
            DataWarning,
        )
    return tidy
