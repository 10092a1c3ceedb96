"""The timings of the first looks on 100,000 points with a trend, beside spatstat; and of `Overlap` on 20,000 trees."""

from __future__ import annotations

import functools
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import gibbsglm as gg

COUNT, REACH = 100_000, 0.0158  # five spacings
SQUARE = [(0, 1), (0, 1)]


def tasks(table: pd.DataFrame) -> dict[str, tuple[str, Callable[[], object]]]:
    """By their names in measures.R."""
    points, sized = gg.PointPattern(table[["x", "y"]], SQUARE), gg.PointPattern(table, SQUARE, marks="size")
    first, second = (points.subset(table["type"] == kind) for kind in "ab")
    few, r = points.subset(np.arange(0, COUNT, 10)), np.linspace(0, REACH, 129)
    trend = COUNT * np.exp(table["x"].to_numpy()) / (np.e - 1)
    return {
        "nearest": ("nearest neighbour", lambda: gg.nearest_distances(points)),
        "fifth": ("fifth nearest", lambda: gg.nearest_distances(points, 5)),
        "cross": ("nearest of another type", lambda: gg.nearest_distances(first, to=second)),
        "clark_evans": ("Clark-Evans ratio; ours with its test", lambda: gg.clark_evans(points)),
        "quadrats": ("quadrat test, 10 x 10", lambda: gg.quadrat_test(points, 10)),
        "bandwidth": ("bandwidth by cross-validation, on a tenth of the points", lambda: gg.kernel_density(few)),
        "left_out": ("density at the points, each left out", lambda: gg.kernel_density(points, 0.01, at="points")),
        "correlation": ("mark correlation", lambda: gg.mark_correlation(sized, r)),
        "variogram": ("mark variogram", lambda: gg.mark_variogram(sized, r)),
        "G": ("inhomogeneous G", lambda: gg.g_function(points, 0.3 * r, intensity=trend)),
        "F": ("inhomogeneous F", lambda: gg.f_function(points, 0.3 * r, intensity=trend)),
        "J": ("inhomogeneous J", lambda: gg.j_function(points, 0.3 * r, intensity=trend)),
    }


def seconds(work: Callable[[], object], runs: int = 3) -> float:
    times = []
    for _ in range(runs):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def sloped() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x, y = np.log1p(rng.random(COUNT) * (np.e - 1)), rng.random(COUNT)
    return pd.DataFrame({"x": x, "y": y, "size": rng.gamma(2, size=COUNT), "type": rng.choice(["a", "b"], COUNT)})


def rows() -> Iterator[dict[str, str]]:
    table = sloped()
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "points.csv"), index=False)
        work = tasks(table)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(path), str(REACH), *work]
        words = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    for name, theirs in zip(words[::2], map(float, words[1::2])):
        title, ours = work[name][0], seconds(work[name][1])
        yield {
            "work": title,
            "gibbsglm": f"{ours:.3f} s",
            "spatstat": f"{theirs:.3f} s",
            "ratio": f"{theirs / ours:.1f}x",
        }


def forest() -> pd.DataFrame:
    """20,000 trees of five species on 50 ha, with skewed diameters in metres, and fewer overlaps than by chance."""
    rng, count = np.random.default_rng(1), 27_000
    places, dbh = rng.random((count, 2)) * [1000, 500], np.clip(0.15 * rng.lognormal(0, 0.7, count), 0.02, 1.5).round(3)
    first, second = KDTree(places).query_pairs(15, output_type="ndarray").T
    overlap = np.linalg.norm(places[first] - places[second], axis=1) <= 5 * (dbh[first] + dbh[second])
    trees = pd.DataFrame(places, columns=["x", "y"]).assign(dbh=dbh, species=rng.choice(list("abcde"), count))
    return trees.drop(np.unique(second[overlap & (rng.random(len(second)) < 0.6)]))[:20_000]


def forests() -> Iterator[dict[str, str]]:
    fit = functools.partial(gg.ppm, data=forest(), window=[(0, 1000), (0, 500)], marks=["species", "dbh"])
    for trend, reference in [("dbh", "uniform"), ("dbh", "data"), ("species + x + y + log(dbh)", "data")]:
        work = fit(f"~ {trend} + Overlap(5)", mark_reference=reference).fit
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row = {"model": f"`{trend} + Overlap(5)`", "reference": reference}
        yield row | {"time": f"{seconds(work, 1):.1f} s", "arrays at their peak": f"{peak / 2**20:.0f} MB"}
