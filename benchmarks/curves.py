"""The timings of summary functions, envelopes and the intensity, beside spatstat.

The folder holds NAME.csv and NAME.wkt for clmfires, lansing and vesicles, as exported from spatstat.data. Both sides
use the same distances and the isotropic correction.
"""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import shapely

import gibbsglm as gg
from studies.tools import quietly


class Row(NamedTuple):
    """One piece of work. `name` is its name in curves.R, whose time is multiplied by `scale`."""

    title: str
    name: str
    work: Callable[[], object]
    reach: float = 1.0
    scale: float = 1.0


def real(folder: Path, name: str, marks: str | None = None) -> gg.PointPattern:
    window = shapely.from_wkt((folder / f"{name}.wkt").read_text())
    return gg.PointPattern(pd.read_csv(folder / f"{name}.csv"), window, marks=marks)


def sloped(count: int) -> gg.GibbsResults:
    return gg.ppm("~ x", gg.GibbsProcess("~ x", {"x": 1}, [(0, 1), (0, 1)]).simulate(n=count, rng=1)).fit()


def reach(pattern: gg.PointPattern, types: str | None = None) -> float:
    return float(gg.l_function(pattern, types=types)["r"].max())


def tasks(folder: Path) -> list[Row]:
    fires, woods = real(folder, "clmfires"), real(folder, "lansing", "type")
    uniform, by_type = gg.ppm("~ 1", fires).fit(), gg.ppm("~ type", woods).fit()
    vesicles = gg.ppm("~ x + y + Hardcore(28)", real(folder, "vesicles")).fit()
    small, large = sloped(2000), sloped(20_000)
    vesicles.simulate(rng=1)  # these load the compiled code, as `reach` does for the rest
    small.envelope(39, rng=1)
    return [
        Row(
            "clmfires, `gof_test()`; spatstat's time is from 3 simulations of the 199",
            "fires_test",
            lambda: uniform.gof_test(rng=1),
            reach(fires),
            scale=200 / 4,
        ),
        Row(
            "inhomogeneous K, 20,000 points",
            "inhomogeneous",
            lambda: gg.k_function(large.model.data, intensity=large),
            reach(large.model.data),
        ),
        Row(
            "envelope of L, 2,000 points, 39 simulations",
            "envelope",
            lambda: small.envelope(39, rng=1),
            reach(small.model.data),
        ),
        Row(
            "the same, inhomogeneous, with a refit to each",
            "refitted",
            lambda: small.envelope(39, intensity=small, rng=1),
            reach(small.model.data),
        ),
        Row(
            "lansing, envelopes of all pairs of 6 types, 19 simulations; spatstat's time is from 3",
            "types",
            lambda: by_type.envelope(19, kind="rank", rng=1),
            reach(woods, "each"),
            scale=20 / 4,
        ),
        Row(
            "vesicles, intensity of `x + y + Hardcore(28)`; spatstat's is an approximation",
            "vesicles",
            lambda: vesicles.predict(kind="intensity", rng=1),
        ),
    ]


def timed(row: Row) -> dict[str, str]:
    started = time.process_time()
    row.work()
    ours = time.process_time() - started
    command = ["Rscript", str(Path(__file__).with_suffix(".R")), row.name, repr(row.reach)]
    theirs = row.scale * float(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1])
    return {
        "work": row.title,
        "gibbsglm": f"{ours:.2f} s",
        "spatstat": f"{theirs:.2f} s",
        "ratio": f"{theirs / ours:.1f}x",
    }


def rows(folder: Path) -> list[dict[str, str]]:
    return quietly(lambda: [timed(row) for row in tasks(folder)])
