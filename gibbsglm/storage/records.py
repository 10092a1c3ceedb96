"""The kinds of result that can be saved. Each is registered by the code that defines it, so storage knows none.

A record is a dict of plain values: numbers, text, lists, dicts, arrays, tables, windows and surfaces. Its entry
"kind" says how to put the result together again.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from gibbsglm.storage.archive import StorageError

Record = dict[str, Any]
T = TypeVar("T")


class _Kind(NamedTuple):
    cls: type
    describe: Callable[[Any], Record]
    restore: Callable[[Record], object]


_KINDS: dict[str, _Kind] = {}


def register(kind: str, cls: type[T], describe: Callable[[T], Record], restore: Callable[[Record], T]) -> None:
    """Let objects of exactly this class be saved. `kind` is written into files, so it can never change."""
    _KINDS[kind] = _Kind(cls, describe, restore)


def describe(thing: object) -> Record:
    """The record of a result. One result that holds another puts the other's record into its own."""
    for kind, known in _KINDS.items():
        if type(thing) is known.cls:
            return {"kind": kind, **known.describe(thing)}
    raise StorageError(f"A {type(thing).__name__} cannot be saved. Use pickle for a class of your own.")


def restore(record: Record) -> Any:
    """The result that a record describes. Nothing is refitted."""
    if record["kind"] not in _KINDS:
        raise StorageError(
            f"The file holds a {record['kind']!r:.40}, which this release does not know. It is damaged, or was saved "
            "by a newer version. Upgrade gibbsglm."
        )
    return _KINDS[record["kind"]].restore(record)
