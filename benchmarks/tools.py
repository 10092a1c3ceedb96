"""Measuring a piece of work in a process of its own."""

import multiprocessing
import re
import time
import tracemalloc
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

from studies.tools import quietly

T = TypeVar("T")
Works = Mapping[str, Callable[[], object]]


def in_fresh_process(task: Callable[..., T], *args: object) -> T:
    """Run a function of some module where no earlier work has taken memory or filled a cache."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        return worker.submit(task, *args).result()


def peak_gb() -> float:
    """The most memory that this process has held, on Linux. `ru_maxrss` will not do: it starts at its parent's peak."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 2**20


def seconds(work: Callable[[], object], runs: int = 3) -> float:
    times = []
    for _ in range(runs):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def megabytes(work: Callable[[], object]) -> float:
    """The peak of the arrays that some work makes."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def factors(small: tuple[float, float], large: tuple[float, float]) -> dict[str, str]:
    """The last columns of a table of growth, from the time and the memory at two sizes."""
    return {"time grows": f"{large[0] / small[0]:.1f}x", "memory grows": f"{large[1] / small[1]:.1f}x"}


def tenfold(count: int, small: Works, large: Works) -> Iterator[dict[str, str]]:
    """The costs of the same works on `count` points and on ten times as many."""
    for title in small:
        works = small[title], large[title]
        quietly(works[0])
        peaks, times = [quietly(megabytes, own) for own in works], [quietly(seconds, own, 1) for own in works]
        yield {
            "work": title,
            f"{count:,} points": f"{times[0]:.2g} s, {peaks[0]:.1f} MB",
            f"{10 * count:,} points": f"{times[1]:.3g} s, {peaks[1]:.0f} MB",
        } | factors(*zip(times, peaks))
