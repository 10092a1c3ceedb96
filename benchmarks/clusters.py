"""The time and memory of kppm.

The folder of real data holds the bei trees. spatstat's times are those that tests/reference/kppm.R stored.
Each large fit runs in a fresh process, whose peak memory is the one reported.
"""

import json
import time
from pathlib import Path

import numpy as np

import gibbsglm as gg
from benchmarks.tools import in_fresh_process, peak_gb
from studies.real_clusters import SPATSTAT, bei
from studies.tools import quietly

WINDOW = [(0, 1000), (0, 1000)]
LARGE = {
    "Thomas()": {"mu": 0.02, "nu": 45, "sigma": 2},
    "LogGaussian()": {"Intercept": -0.1, "variance": 1, "scale": 20},
}


def maps():
    centres = np.arange(1000) + 0.5
    return {"soil": gg.Raster(2 * np.sin(centres / 90) * np.cos(centres / 70 + 1)[:, None], centres, centres)}


def seconds(formula, **data):
    """The CPU time of a whole fit, with its errors and intervals."""
    started = time.process_time()
    quietly(lambda: gg.kppm(formula, **data).fit().summary())
    return time.process_time() - started


def large_fit(term, coords):
    return seconds(f"~ x + soil + {term}", data=coords, window=WINDOW, covariates=maps()), peak_gb()


def trees(folder):
    data = bei(folder)
    for case in json.loads(SPATSTAT.read_text())["cases"]:
        if case["data"] == "bei" and case["method"] == "contrast":
            ours = min(seconds(case["formula"], **data) for _ in range(4))
            theirs = f"{case['seconds']:.1f} s, {case['seconds'] / ours:.0f} times as long"
            yield {"fit": f"bei, `{case['formula']}`", "time": f"{ours:.2f} s", "memory": "", "spatstat": theirs}


def millions():
    for term, truth in LARGE.items():
        process = gg.ClusterProcess(f"~ soil + {term}", truth | {"soil": 0.5}, WINDOW, covariates=maps(), link="log")
        coords = process.simulate(rng=1).coords
        taken, peak = in_fresh_process(large_fit, term, coords)
        fit = f"{len(coords):,} points, `~ x + soil + {term}`"
        yield {"fit": fit, "time": f"{taken:.0f} s", "memory": f"{peak:.1f} GB", "spatstat": ""}


def rows(folder: Path | None) -> list[dict]:
    return [*(trees(folder) if folder else ()), *millions()]
