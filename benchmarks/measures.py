"""The timings of the first looks beside spatstat, and of `Overlap`; and how both grow, with the tests of nulls."""

from __future__ import annotations

import functools
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

import gibbsglm as gg
from benchmarks.tools import megabytes, seconds, tenfold
from studies.tools import quietly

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
        peak = megabytes(work)
        row = {"model": f"`{trend} + Overlap(5)`", "reference": reference}
        yield row | {"time": f"{seconds(work, 1):.1f} s", "arrays at their peak": f"{peak:.0f} MB"}


def wood(count: int) -> gg.PointPattern:
    """Random trees of three species, one to 25 m², in a polygon of 200 sides."""
    rng, angles = np.random.default_rng(1), np.linspace(0, 2 * np.pi, 200, endpoint=False)
    radii = np.sqrt(25 * count / np.pi) * (1 + 0.1 * np.sin(7 * angles))
    window = gg.as_window(shapely.Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])))
    trees = pd.DataFrame(window.uniform(count, rng), columns=["x", "y"])
    trees = trees.assign(species=rng.choice(list("abc"), count), dbh=rng.uniform(0.05, 0.5, count).round(3))
    return gg.PointPattern(trees, window, marks=["species", "dbh"])


def at_size(count: int) -> dict[str, Callable[[], object]]:
    """Work on so many points at a fixed density: in one wood, or in plots of about 500."""
    trees, clusters = wood(count), {"mu": 0.004, "nu": 10, "sigma": 3}
    window, plain = trees.window, gg.PointPattern(trees.coords, trees.window)
    plots = dict(
        enumerate(gg.ClusterProcess("~ Thomas()", clusters, [(0, 112), (0, 112)]).simulate(count // 500, rng=1))
    )
    arm = {k: "ab"[k % 2] for k in plots}
    adults, saplings = trees.subset(trees.sizes > 0.3), trees.subset(trees.sizes <= 0.3)
    strauss = gg.GibbsProcess("~ MultiStrauss(r=3)", [-4, *[-1] * 3], window, marks=["a", "b"])
    overlap = gg.GibbsProcess("~ Overlap(5)", {"beta": 0.06, "gamma": 0.3}, window, marks={"dbh": (0.05, 0.5)})
    thomas = gg.kppm("~ Thomas()", gg.ClusterProcess("~ Thomas()", clusters, window).simulate(rng=1)).fit(radius=15)

    def by_arm() -> object:
        fits = (gg.kppm(f"~ {own}Thomas()", plots, covariates={"arm": arm}).fit() for own in ("", "arm:"))
        return gg.compare(*fits)

    def shade(d: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.maximum(1 - d / (5 * (a + b)), 0)

    def gap(pattern: gg.PointPattern) -> float:
        return gg.nearest_distances(pattern, to="a")[pattern.marks == "b"].mean()

    def fit(formula: str) -> object:
        return gg.ppm(formula, trees, mark_reference="data", names={"shade": shade}).fit(constrain=False)

    return {
        "nearest of each type": lambda: gg.nearest_distances(trees, to="each"),
        "Clark-Evans test": lambda: gg.clark_evans(trees),
        "quadrat test of a fit of `~ x`": lambda: gg.quadrat_test(gg.ppm("~ x", plain).fit(), 5),
        "density at the points, with its bandwidth chosen": lambda: gg.kernel_density(trees, at="points"),
        "mark correlation": lambda: gg.mark_correlation(trees),
        "inhomogeneous J": lambda: gg.j_function(plain, intensity=0.04),
        "9 relabellings, L of each pair": lambda: gg.envelope(trees, 9, null="relabel", rng=1),
        "9 relabellings, own statistic": lambda: gg.envelope(trees, 9, null="relabel", function=gap, rng=1),
        "9 shifts": lambda: gg.envelope(trees, 9, null="shift", types=("a", "b"), rng=1),
        "`compare_curves`, plots of 500": lambda: gg.compare_curves(plots, arm, rng=1),
        "`kppm` by arm and `compare`, plots of 500": by_arm,
        "simulation with a count of each type": lambda: strauss.simulate(n={"a": count // 2, "b": count // 2}, rng=1),
        "5 simulations of `kppm` with a count": lambda: thomas.simulate(5, n=count, rng=1),
        "fit of `dbh + Overlap(5)`": lambda: fit("~ dbh + Overlap(5)"),
        "fit of `species + dbh + Overlap(5)`": lambda: fit("~ species + dbh + Overlap(5)"),
        "fit of `dbh + SizedPairwise`": lambda: fit("~ dbh + SizedPairwise(shade, reach=5)"),
        "simulation of `Overlap`": lambda: overlap.simulate(rng=1),
        "fit to `Crowding`": lambda: gg.ppm("~ c", saplings, covariates={"c": gg.Crowding(adults, 5)}).fit(),
    }


def growth(count: int = 10_000) -> Iterator[dict[str, str]]:
    small, large = (quietly(at_size, size) for size in (count, 10 * count))
    for title in ("nearest of each type", "inhomogeneous J"):  # these load the code that only large patterns use
        large[title]()
    return tenfold(count, small, large)
