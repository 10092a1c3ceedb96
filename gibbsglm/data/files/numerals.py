"""Turning the text of a table into numbers, without guessing at an ambiguous one."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.errors import DataWarning, warn

_MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"]
_OTHER_SIGN = {".": ",", ",": "."}
_SPACERS = " '\u2019\u00a0\u202f"  # which only ever separate thousands


def typed_columns(
    table: pd.DataFrame, coords: Sequence[Any], labels: Sequence[Any], decimal: str | None, point_is_usual: bool
) -> pd.DataFrame:
    """Numbers for the coordinates, and for each other column that holds nothing else. Text stays as it is."""
    texts = [table.iloc[:, k] for k in range(table.shape[1])]
    readings = [_readings(text, decimal) for text in texts]
    # A column that can be read only one way tells how the file writes its numbers.
    evidence = {sign for options in readings if len(options) == 1 for sign in options}
    parsed = []
    for text, options in zip(texts, readings):
        values = _choose(text, options, evidence, point_is_usual)
        if values is None and text.name in coords:
            raise _not_numbers(text, decimal)
        if text.name in labels and _holds_labels(text, values):
            values = None
            _warn_of_near_labels(text)
        parsed.append(text.where(text != "") if values is None else values)
    return pd.concat(parsed, axis=1)


def _pattern(sign: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_SIGN[sign]}{_SPACERS}]\d{{3}})+"
    return re.compile(rf"[-+\u2212]?(?:(?:{grouped}|\d+)(?:[{sign}]\d*)?|[{sign}]\d+)(?:[eE][-+]?\d+)?")


def _readings(text: pd.Series, decimal: str | None) -> dict[str, pd.Series]:
    """The column as numbers, under each decimal sign that makes sense of all its entries."""
    present = text[~text.isin(_MISSING)]
    options = {}
    for sign in [decimal] if decimal else _OTHER_SIGN:
        if (len(present) or not len(text)) and all(map(_pattern(sign).fullmatch, present)):
            table = str.maketrans({**dict.fromkeys(_SPACERS + _OTHER_SIGN[sign]), sign: ".", "\u2212": "-"})
            plain = [entry.translate(table) for entry in present]
            whole = len(present) == len(text) and all(len(e) < 19 and e.lstrip("+-").isdigit() for e in plain)
            numbers = np.array(plain, object).astype(np.int64 if whole else float)
            options[sign] = pd.Series(numbers, present.index, name=text.name).reindex(text.index)
    return options


def _choose(text: pd.Series, options: dict[str, pd.Series], evidence: set[str], point_is_usual: bool) -> Any:
    if len(options) < 2 or options["."].equals(options[","]):
        return next(iter(options.values()), None)
    if len(evidence) == 1:
        return options[next(iter(evidence))]
    unclear = text[(options["."] != options[","]) & options["."].notna()]
    if point_is_usual and "," not in evidence and not any("," in entry for entry in unclear):
        return options["."]
    line = unclear.index[0]
    raise ValueError(
        f"In column {text.name!r}, line {line}, {unclear.iloc[0]!r} is ambiguous: it could be "
        f"{options['.'][line]:g} or {options[','][line]:g}. Say which sign is the decimal one: decimal='.' or ','."
    )


def _not_numbers(text: pd.Series, decimal: str | None) -> ValueError:
    present = text[~text.isin(_MISSING)]
    if present.empty:
        return ValueError(f"The coordinate column {text.name!r} is empty.")
    signs = [decimal] if decimal else _OTHER_SIGN
    wrong = min((present[[not _pattern(sign).fullmatch(entry) for entry in present]] for sign in signs), key=len)
    return ValueError(
        f"The coordinate column {text.name!r} holds {wrong.iloc[0]!r} on line {wrong.index[0]}, which is not a number "
        "written like the others. Correct or remove that line."
    )


def _holds_labels(text: pd.Series, values: pd.Series | None) -> bool:
    """Whether a column of marks must stay text: "NA" beside whole numbers, and "01", are names of types."""
    if values is None:
        return True
    return all(entry.isdigit() or entry in _MISSING for entry in text.unique()) and (
        values.dtype.kind == "f" or any(re.match(r"0\d", entry) for entry in text.unique())
    )


def _warn_of_near_labels(text: pd.Series) -> None:
    seen: dict[str, str] = {}
    for label in text.unique():
        twin = seen.setdefault(unicodedata.normalize("NFKC", " ".join(label.split())).casefold(), label)
        if twin != label:
            warn(
                f"In column {text.name!r}, {twin!r} and {label!r} differ only in letter case or spacing. They are "
                "kept apart; make them the same in the file if they mean one thing.",
                DataWarning,
            )
