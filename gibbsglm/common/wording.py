"""Pieces of messages."""

from __future__ import annotations

from collections.abc import Sequence


def listed(items: Sequence[str], most: int = 6) -> str:
    """'a, b, c', or the first few and how many more there are."""
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")
