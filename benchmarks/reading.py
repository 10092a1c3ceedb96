"""The time and memory of read_pattern beside those of pandas.read_csv.

Each reading runs in a fresh process. Memory is the growth of its peak beyond what the imports took.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

_MEASURE = """
import re, sys, time
import pandas as pd
import gibbsglm as gg

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000

path, before, start = sys.argv[1], peak(), time.process_time()
{call}
print(time.process_time() - start, peak() - before)
"""
_CALLS = {"pandas": "pd.read_csv(path)", "gibbsglm": "gg.read_pattern(path, (0, 0, 1000, 1000), marks='type')"}
_REPEATS = 2


def cells(count: int, measurements: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 1000, (count, 2)), columns=["x", "y"])
    table["type"] = rng.choice(["alpha", "beta", "ductal", "T cell"], count)
    return table.join(pd.DataFrame(rng.random((count, measurements)).round(4)).add_prefix("marker"))


def write_wide(path: Path) -> None:
    """100,000 rows of 200 columns. The measurements repeat, since writing them all would take a minute."""
    header, *lines = cells(1000, 197).iloc[:, 3:].to_csv(index=False).splitlines()
    first, *places = cells(100_000, 0).to_csv(index=False).splitlines()
    with path.open("w") as file:
        file.write(f"{first},{header}\n")
        file.writelines(f"{place},{lines[k % 1000]}\n" for k, place in enumerate(places))


def with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """The subjects 1.1 to 3.20 in turn, which must keep their spelling."""
    return table.assign(who=np.resize([f"{a}.{b}" for a in range(1, 4) for b in range(1, 21)], len(table)))


def with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """A last column that is half empty, which the parser does not tell from rows that are too short."""
    return table.assign(last=table["x"].where(table["y"] < 500))


FILES: dict[str, Callable[[Path], object]] = {
    "long.csv": lambda path: cells(10**6, 1).to_csv(path, index=False),
    "long-rounded.csv": lambda path: cells(10**6, 1).round(3).to_csv(path, index=False),
    "long-labels.csv": lambda path: with_labels(cells(10**6, 1).round(3)).to_csv(path, index=False),
    "long-gaps.csv": lambda path: with_gaps(cells(10**6, 1).round(3)).to_csv(path, index=False),
    "long-ids.csv.gz": lambda path: (cells(10**6, 0).round(3).rename(index="cell-{}".format).rename_axis("id")).to_csv(
        path, compression={"method": "gzip", "compresslevel": 1}
    ),
    "wide.csv": write_wide,
}


def measure(call: str, path: Path) -> tuple[float, float]:
    """The least CPU seconds and megabytes of a few runs."""
    command = [sys.executable, "-W", "ignore", "-c", _MEASURE.format(call=call), str(path)]
    runs = [subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() for _ in range(_REPEATS)]
    seconds, megabytes = np.array(runs, float).min(axis=0)
    return seconds, megabytes


def rows() -> Iterator[dict[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        for name, write in FILES.items():
            write(path := Path(folder, name))
            theirs, ours = (measure(call, path) for call in _CALLS.values())
            path.unlink()
            yield {
                "file": name,
                "pandas": "{:.2f} s, {:.0f} MB".format(*theirs),
                "read_pattern": "{:.2f} s, {:.0f} MB".format(*ours),
                "ratio of times": f"{ours[0] / theirs[0]:.1f}",
                "ratio of memory": f"{ours[1] / theirs[1]:.1f}",
            }
