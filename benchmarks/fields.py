"""The CPU time and memory of fits with a latent field, with their errors, and how they grow at ten times the size.

Each runs in a fresh process. The folder of real data holds the bei trees and scbi.csv.gz.
"""

import functools
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gibbsglm as gg
from benchmarks.tools import in_fresh_process, peak_gb
from studies.forest import common_trees
from studies.real_clusters import bei
from studies.real_field import bam
from studies.tools import quietly

FOREST = "~ species + species:Field() + MultiGeyer(r=5, sat=3)"
BY_TYPE = "~ type + type:Field() + MultiStrauss(r=1)"


def patchy(count, scale, seed=1):
    """About so many points over a field of variance 1, at one for each unit of area."""
    truth, side = {"Intercept": 0, "variance": 1, "scale": scale}, count**0.5
    return gg.ClusterProcess("~ LogGaussian('matern', 1)", truth, [(0, side), (0, side)]).simulate(rng=seed)


def stacked(count, scale, column, labels):
    """One such pattern for each label, and their window."""
    each = [patchy(count, scale, seed) for seed in range(len(labels))]
    return pd.concat([own.to_frame().assign(**{column: label}) for own, label in zip(each, labels)]), each[0].window


def trees(folder):
    return gg.ppm("~ elev + grad + Field()", **bei(folder))


def forest(folder):
    return gg.ppm(FOREST, common_trees(folder))


def points(count):
    return gg.ppm("~ x + Field(cell=4)", patchy(count, 30))


def two_types(count):
    table, window = stacked(count / 2, 10, "type", "ab")
    return gg.ppm("~ type + type:Field() + MultiGeyer(r=0.5, sat=1)", table, window=window, marks="type")


def tissue(count):
    table, window = stacked(count / 3, 10, "type", "abc")
    return gg.ppm(BY_TYPE, table, window=window, marks="type", positions="fixed")


def groups(count):
    table, window = stacked(500, 4, "plot", np.arange(count))
    return gg.ppm("~ x + Field()", table, window=window, groups="plot")


SIMULATED = {
    "{:,} points, `~ x + Field()`, with 16 points to a cell": (points, 100_000),
    "{:,} points of 2 types, `~ type + type:Field() + MultiGeyer(r=0.5, sat=1)`": (two_types, 5000),
    f"{{:,}} points of 3 types, `{BY_TYPE}`, fixed positions": (tissue, 10_000),
    "{:,} groups of 500 points, `~ x + Field()`": (groups, 10),
}


def measure(make):
    """A small fit comes first, so that no import is timed."""
    quietly(lambda: gg.ppm("~ x + Field(cell=0.2)", gg.datasets.load("redwood")).fit().summary())
    unfitted, started = quietly(make), time.process_time()
    quietly(lambda: unfitted.fit().summary())
    return time.process_time() - started, peak_gb()


def row(label, make, size):
    taken, peak = in_fresh_process(measure, functools.partial(make, size))
    return {"fit": label, "time": f"{taken:.1f} s", "memory": f"{peak:.1f} GB", "mgcv's bam": ""}


def rows(folder: Path | None) -> list[dict]:
    found = []
    if folder:
        found += [
            row("bei, `~ elev + grad + Field()`", trees, folder),
            row(f"17 species of scbi, `{FOREST}`", forest, folder),
        ]
    if folder and shutil.which("Rscript"):
        model = quietly(trees, folder)
        found[0]["mgcv's bam"] = f"{bam(model.data, model.observations.covariates)[1]:.1f} s"
    for label, (make, size) in SIMULATED.items():
        found += [row(label.format(count), make, count) for count in (size, 10 * size)]
    return found
