"""Values that are paired with rows by position, though they carry labels of their own."""

from __future__ import annotations

import pandas as pd


def refuse_other_order(given: pd.Index, rows: pd.Index, argument: str, things: str) -> None:
    """Raise if pairing by position and pairing by label would both work, and would not agree."""
    if len(given) == len(rows) and not given.equals(rows) and set(given) == set(rows):
        raise ValueError(
            f"{argument} has the same index as the {things}, but in another order, so it is unclear which belongs to "
            f"which. To pair them by label, reindex {argument} first; to pair them by position, pass "
            f"{argument}.to_numpy()."
        )
