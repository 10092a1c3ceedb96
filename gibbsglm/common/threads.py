"""Threads inside one large fit. Results come back in order, so their sums are the same on any number of threads."""

from __future__ import annotations

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST = 8  # beyond that they wait for memory and for the interpreter
# A new thread or process starts from the default, so the tasks of a parallel loop make no threads of their own.
_allowed = ContextVar("threads", default=1)


@contextlib.contextmanager
def allowing_threads(n_jobs: int | None) -> Iterator[None]:
    """Let `thread_map` use that many threads within. As in joblib, -1 stands for all the cores."""
    count = 1
    if n_jobs not in (None, 1):
        import joblib

        cores = joblib.cpu_count()
        count = max(min(n_jobs if n_jobs > 0 else cores + 1 + n_jobs, _MOST), 1)
    token = _allowed.set(count)
    try:
        yield
    finally:
        _allowed.reset(token)


def thread_map(task: Callable[[Item], Result], items: Iterable[Item], pays: bool = True) -> Iterator[Result]:
    """``map(task, items)``, on threads if they are allowed and it `pays`. Only a few items are taken ahead."""
    count, items = _allowed.get() if pays else 1, iter(items)
    if count == 1:
        yield from map(task, items)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(count) as pool:
        pending = deque(pool.submit(task, item) for item in itertools.islice(items, 2 * count))
        while pending:
            result = pending.popleft().result()
            pending.extend(pool.submit(task, item) for item in itertools.islice(items, 1))
            yield result
