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


def names_labels(name: str) -> bool:
    """Whether a heading such as 'patient', 'PlotNo' or 'tree_id' announces labels, as 'plot area' does not."""
    words = re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    if len(words) > 1 and words[-1] in ("no", "nr", "number"):
        words.pop()
    return bool(words and _LABEL_WORD.fullmatch(words[-1]))


def may_be_labels(numbers: pd.Series, name: str) -> bool:
    """Whether it is worth looking at how a column of numbers was written."""
    if names_labels(name) or max(numbers.max(), -numbers.min()) >= EXACT_INTEGERS:
        return True
    # Rounded measurements repeat too, but in no order, and those in their tails do not.
    first = numbers.iloc[:_ROWS_JUDGED].dropna()
    counts, changes = first.value_counts(), np.count_nonzero(np.diff(first))
    return _repeats(first) and bool(changes < 2 * len(counts) or counts.quantile(0.05) > 1)


def _repeats(values: pd.Series) -> bool:
    """Whether the typical value occurs more than once."""
    counts = values.iloc[:_ROWS_JUDGED].value_counts()
    return len(counts) > 0 and counts.median() > 1


def loses_spelling(text: TextColumn, values: Array) -> bool:
    """Whether the `values` of the entries would not show how they are told apart: 007, 1e5, or 1.10 beside 1.2."""
    written = [str(entry) for entry in text.entries[~text.missing]]
    decimals = [found[1] if (found := re.search(r"[.,](\d*)$", entry)) else "" for entry in written]
    # The same number of decimals throughout is a format, and so is the one zero in 2.0.
    uneven = len(set(map(len, decimals))) > 1 and any(len(own) > 1 and own.endswith("0") for own in decimals)
    odd = any(re.match(r"0\d|\d+[eE]\d", entry) for entry in written)
    return uneven or odd or _is_too_long(text, values) or _twins(text, values) is not None


def _is_too_long(text: TextColumn, values: Array) -> bool:
    """Whether the entries are whole numbers with more digits than their `values` have kept."""
    rounded = values.dtype.kind == "f" and np.any(np.abs(values) >= EXACT_INTEGERS)
    return bool(rounded) and _are_whole(text)


def _are_whole(text: TextColumn) -> bool:
    return all(str(entry).lstrip("-").isdigit() for entry in text.entries[~text.missing])


def _twins(text: TextColumn, values: Array) -> tuple[str, str] | None:
    """Two spellings of one number. 12 and 12.0 come last, since they so seldom mean two things."""
    shared = pd.Series(values).duplicated(keep=False).to_numpy() & ~text.missing
    first: dict[float, str] = {}
    spelt = zip(values[shared].tolist(), map(str, text.entries[shared]))
    pairs = [(first.setdefault(value, entry), entry) for value, entry in spelt]
    return min((pair for pair in pairs if pair[0] != pair[1]), key=_differ_by_a_point, default=None)


def _differ_by_a_point(pair: tuple[str, str]) -> bool:
    return len({re.sub(r"[.,]0*$", "", entry) for entry in pair}) == 1


def are_labels(text: TextColumn, values: Array, groups: pd.Series | None) -> bool:
    """Whether a column that has no part to play yet must keep its spelling, though its entries have these `values`."""
    if names_labels(text.name):
        return loses_spelling(text, values)
    if _is_too_long(text, values):
        return True
    twins = _twins(text, values)
    if twins is None or unit_of(text.name):
        return False
    if _are_whole(text):
        return True
    if not _repeats(pd.Series(text.codes)):
        return False
    in_blocks = np.count_nonzero(np.diff(text.codes)) < len(text.entries)
    by_group = groups is not None and pd.Series(text.codes).groupby(pd.factorize(groups)[0]).nunique().max() == 1
    doubt = f"In column {text.name!r}, {twins[0]!r} and {twins[1]!r} are one number in two spellings."
    if in_blocks or by_group:
        warn(
            f"{doubt} Each marks a set of rows, so they are kept apart as labels. If they are measurements, write "
            "them alike in the file.",
            DataWarning,
        )
    elif not _differ_by_a_point(twins):
        warn(
            f"{doubt} They were read as that number. If they are two labels, call the column '{text.name}_id'.",
            DataWarning,
        )
    return bool(in_blocks or by_group)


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
