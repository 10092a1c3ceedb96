"""Measuring a piece of work in a process of its own."""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def in_fresh_process(task: Callable[..., T], *args: object) -> T:
    """Run a function of some module where no earlier work has taken memory or filled a cache."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        return worker.submit(task, *args).result()


def peak_gb() -> float:
    """The most memory that this process has held, on Linux. `ru_maxrss` will not do: it starts at its parent's peak."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 2**20
