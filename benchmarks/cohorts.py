"""Proximity, and fits of many types to the real data in a folder. Each runs in a process of its own, on one core."""

import functools
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gibbsglm as gg
from benchmarks.tools import in_fresh_process, peak_gb, tenfold
from studies import real
from studies.proximity import lung_cohort
from studies.tools import quietly

FORMULA = "~ type + MultiStrauss(r=15)"


def fixed_cohort(folder):
    return gg.cohort(FORMULA, real.diabetes(folder), positions="fixed", **real.COHORT)


def random_cohort(folder):
    cells = real.diabetes(folder)
    return gg.cohort(FORMULA, cells, window=real.frames(cells), **real.COHORT)


def fixed_forest(folder):
    return gg.ppm("~ species + MultiGeyer(r=5, sat=3)", real.scbi(folder), positions="fixed")


def section(count, types):
    """Cells at one to 100 square microns, with types in patches."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 10 * np.sqrt(count), (2, count))
    codes = (x // 300 + 7 * (y // 300) + rng.geometric(0.2, count)).astype(int) % types
    return pd.DataFrame({"x": x, "y": y, "type": pd.Categorical.from_codes(codes, [f"t{k}" for k in range(types)])})


def fixed_section(count):
    def work(cells):
        return gg.ppm("~ type + MultiStrauss(r=12.6)", cells, marks="type", positions="fixed").fit(cov_type="spatial")

    return lambda _: functools.partial(work, section(count, 30))


def fitted(model):
    return lambda folder: lambda: model(folder).fit()


def proximity(read, radii, **options):
    """Reading the data is not timed."""
    return lambda folder: functools.partial(gg.proximity, read(folder), radii, **{"marks": "type"} | options)


RADII = [15, 30, 60]
WORK = {
    "`proximity` of 285,412 lung cells of 7 types in 247 images, r = 15, 30 and 60": proximity(
        lambda folder: lung_cohort(folder)[0], RADII, **real.COHORT
    ),
    "`proximity` in one section of a million cells of 30 types, with 113 neighbours within r = 60": proximity(
        lambda _: section(10**6, 30), RADII
    ),
    "the same with r = 15 and 30, and so a quarter of the pairs": proximity(lambda _: section(10**6, 30), RADII[:2]),
    "the same with all three radii and 3 types": proximity(lambda _: section(10**6, 3), RADII),
    "cohort of 253,777 cells of 16 types, `MultiStrauss(r=15)`, fixed positions": fitted(fixed_cohort),
    "the same, with the positions modelled too": fitted(random_cohort),
    "38,144 trees of 63 species, `MultiGeyer(r=5, sat=3)`, fixed positions": fitted(fixed_forest),
    "a million cells of 30 types with 5 neighbours, `MultiStrauss`, fixed, spatial errors": fixed_section(10**6),
    "the same with a tenth of the cells": fixed_section(10**5),
}


def measure(name, folder):
    work, started = WORK[name](folder), time.process_time()
    table = quietly(lambda: work().interactions())
    return {
        "fit, with errors": name,
        "pairs tested": f"{table['p'].count():,} of {len(table):,}",
        "processor time": f"{time.process_time() - started:.1f} s",
        "peak memory": f"{peak_gb():.1f} GB",
    }


def rows(folder: Path | None) -> list[dict]:
    return [in_fresh_process(measure, name, folder) for name in WORK] if folder else []


def at_size(count):
    """Work on so many cells of 8 types: in one section, or in images of 500 with two to a patient."""
    cells, rng = section(count, 8), np.random.default_rng(0)
    image = np.arange(count) // 500
    many = section(500, 8).iloc[np.arange(count) % 500].reset_index(drop=True)
    many = many.assign(type=cells["type"], image=image, patient=image // 2, visit=image % 2, arm=image // 2 % 2)
    many = many.assign(days=rng.exponential(size=count)[image // 2], dead=1)
    study = gg.proximity(many, RADII, **real.COHORT)
    fixed, profiled = {"marks": "type", "positions": "fixed"}, "~ type + MultiStrauss(r=r)"
    model, points = gg.ppm(FORMULA, cells, **fixed), gg.PointPattern(cells, [(0, 10 * np.sqrt(count))] * 2)
    fit = model.fit()
    return {
        "`proximity` of one section, with errors from blocks": lambda: gg.proximity(cells, RADII, marks="type"),
        "`proximity` of patients": lambda: gg.proximity(many, RADII, **real.COHORT),
        "`regress` on `visit * arm`": lambda: study.regress("~ visit * arm"),
        "`wald_test_terms` of `visit * arm`": lambda: study.wald_test_terms("~ visit * arm"),
        "`survival`": lambda: study.survival("days", "dead"),
        "`cohort`, fixed positions": lambda: gg.cohort(FORMULA, many, positions="fixed", **real.COHORT).fit(),
        "fixed positions, spatial errors": lambda: model.fit(cov_type="spatial"),
        "fixed positions, profile of 3 radii": lambda: gg.profile(profiled, cells, grid={"r": [10, 15, 20]}, **fixed),
        "fixed positions, residuals": fit.residuals,
        "`x + Strauss`, spatial errors": lambda: gg.ppm("~ x + Strauss(r=8)", points).fit(cov_type="spatial"),
    }


def growth(count=20_000):
    return tenfold(count, *(quietly(at_size, size) for size in (count, 10 * count)))
