"""Fits of many types to the real data in a folder. Each runs in a process of its own, on one core."""

import multiprocessing
import resource
import time
from pathlib import Path

import gibbsglm as gg
from studies import real
from studies.tools import quietly

FORMULA = "~ type + MultiStrauss(r=15)"


def fixed_cohort(folder):
    return gg.cohort(FORMULA, real.diabetes(folder), positions="fixed", **real.COHORT)


def random_cohort(folder):
    cells = real.diabetes(folder)
    return gg.cohort(FORMULA, cells, window=real.frames(cells), **real.COHORT)


def fixed_forest(folder):
    return gg.ppm("~ species + MultiGeyer(r=5, sat=3)", real.scbi(folder), positions="fixed")


WORK = {
    "cohort of 253,777 cells of 16 types, `MultiStrauss(r=15)`, fixed positions": fixed_cohort,
    "the same, with the positions modelled too": random_cohort,
    "38,144 trees of 63 species, `MultiGeyer(r=5, sat=3)`, fixed positions": fixed_forest,
}


def measure(name, folder):
    started = time.process_time()
    table = quietly(lambda: WORK[name](folder).fit().interactions())
    return {
        "fit, with errors": name,
        "pairs tested": f"{table['p'].count():,} of {len(table):,}",
        "processor time": f"{time.process_time() - started:.0f} s",
        "peak memory": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB",
    }


def rows(folder: Path | None) -> list[dict]:
    if folder is None:
        return []
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as workers:
        return [workers.apply(measure, (name, folder)) for name in WORK]
