"""The CPU time and memory of fits with a latent field, with their errors. Each runs in a fresh process.

The folder of real data holds the bei trees and scbi.csv.gz.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import gibbsglm as gg
from studies.forest import common_trees
from studies.real_clusters import bei
from studies.real_field import bam
from studies.tools import quietly

FITS = {
    "trees": "bei, `~ elev + grad + Field()`",
    "forest": "17 species of scbi, `~ species + species:Field() + MultiGeyer(r=5, sat=3)`",
    "million": "A million points, `~ x + Field()` on 250 x 250 cells",
}


def model(name, folder):
    if name == "trees":
        return gg.ppm("~ elev + grad + Field()", **bei(folder))
    if name == "forest":
        return gg.ppm("~ species + species:Field() + MultiGeyer(r=5, sat=3)", common_trees(folder))
    truth = {"Intercept": 0, "variance": 1, "scale": 30}
    process = gg.ClusterProcess("~ LogGaussian('matern', 1)", truth, [(0, 1000), (0, 1000)])
    return gg.ppm("~ x + Field(cell=4)", process.simulate(rng=1))


def measure(name, folder):
    """Run in a process of its own. A small fit comes first, so that no import is timed."""
    quietly(lambda: gg.ppm("~ x + Field(cell=0.2)", gg.datasets.load("redwood")).fit().summary())
    unfitted, started = quietly(model, name, Path(folder)), time.process_time()
    quietly(lambda: unfitted.fit().summary())
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    print(time.process_time() - started, int(peak.split()[1]) / 1e6)


def rows(folder: Path | None) -> list[dict]:
    found = []
    for name in FITS if folder else ["million"]:
        code = f"from benchmarks.fields import measure; measure({name!r}, {str(folder)!r})"
        taken, peak = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
        found.append({"fit": FITS[name], "time": f"{taken:.2g} s", "memory": f"{peak:.1f} GB", "mgcv's bam": ""})
        if name == "trees" and shutil.which("Rscript"):
            trees = model(name, folder)
            found[-1]["mgcv's bam"] = f"{bam(trees.data, trees.observations.covariates)[1]:.2g} s"
    return found
