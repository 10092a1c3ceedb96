"""Our side of each timing: ``python -m benchmarks.workloads WORK FOLDER [prepare]`` prints it as JSON.

The folder holds the simulated points, or for work on real data, those.
"""

import functools
import json
import math
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gibbsglm as gg
from benchmarks.tools import peak_gb
from studies import real

STRAUSS = "~ Strauss(r=0.7)"
TREND = "~ x + y + Strauss(r=0.7)"
ENOUGH = 3  # seconds of repeats
RADII = np.linspace(0.3, 1.25, 20)


def square(count):
    return [(0, math.sqrt(count))] * 2


def simulate(kind, count):
    """Points of unit intensity, in no order."""
    if kind == "clustered":
        return (
            gg.ClusterProcess("~ Thomas()", {"mu": 0.1, "nu": 10, "sigma": 0.5}, square(count)).simulate(rng=1).coords
        )
    copies = 4 if count > 10**6 else 1  # along each side: the largest pattern is a torus laid out 16 times
    own = count // copies**2
    formula = f"{STRAUSS} + Hardcore(h=0.2)" if kind == "hard" else STRAUSS
    points = gg.GibbsProcess(formula, {"gamma": 0.3}, square(own)).simulate(
        n=own, edge="periodic", steps=30 * own, rng=1
    )
    shifts = math.sqrt(own) * np.array([(i, j) for i in range(copies) for j in range(copies)])
    return (points.coords + shifts[:, None]).reshape(-1, 2)


def fit(formula, types=0, cov_type="model", **options):
    def work(points):
        model = gg.ppm(formula, with_types(points, types) if types else points, **options)
        res = model.fit(cov_type=cov_type)
        return {"params": res.params.tolist(), "bse": res.bse.tolist(), "error": res.quadrature_error}

    return work


def profile(formula, **grid):
    return lambda points: gg.profile(formula, points, grid=grid).best


def with_types(points, count=9):
    types = pd.Categorical(np.random.default_rng(1).integers(count, size=len(points)))
    return gg.PointPattern(points, marks=pd.Series(types, name="type"))


def chain(side, steps=10**7):
    process = gg.GibbsProcess(STRAUSS, {"beta": 3, "gamma": 0.15}, [(0, side)] * 2)
    return {"points": len(process.simulate(steps=steps, rng=1)), "units": steps}


def bootstrap(pines):
    gg.profile("~ Strauss(r=r)", pines, grid={"r": np.arange(25, 121) / 100}, edge="none").bootstrap(500, rng=1)
    return {"units": 501}


@functools.cache
def image_table():
    process = gg.GibbsProcess(STRAUSS, {"gamma": 0.3}, square(1000))
    return gg.Replicates(dict(enumerate(process.simulate(200, n=1000, steps=30_000, rng=1))), "image").to_frame()


def intercepts(_):
    rng = np.random.default_rng(1)
    cells = pd.DataFrame(rng.uniform(0, 20, (10**5, 2)), columns=["x", "y"])
    cells = cells.assign(type=rng.choice(list("abc"), len(cells)), image=rng.integers(247, size=len(cells)))
    return fit("~ image:type + MultiStrauss(r=0.7)", window=square(400), marks="type", groups="image")(cells)


def forest(formula, **options):
    return lambda folder: fit(formula, **options)(real.scbi(folder))


def pancreas(folder):
    cells = real.diabetes(folder)
    return fit("~ image:type + MultiStrauss(r=15)", window=real.frames(cells), marks="type", groups="image")(cells)


def bei(folder):
    """spatstat.R has exported the trees and their rasters from spatstat.data."""
    read = functools.partial(np.loadtxt, delimiter=",")
    axes = 5.0 * np.arange(201), 5.0 * np.arange(101)
    covariates = {name: gg.Raster(read(folder / f"bei_{name}.csv"), *axes) for name in ("elev", "grad")}
    model = gg.palm(
        "~ elev + grad + Thomas()", read(folder / "bei.csv"), window=(0, 0, 1000, 500), radius=50, covariates=covariates
    )
    return model.fit().natural_params.to_dict()


# The kind of data, the number of points to simulate, and the work to time on them.
WORK = {
    "pines": ("pines", 0, fit(STRAUSS, quadrature=gg.Counting(50))),
    "stationary": ("regular", 10**5, fit(STRAUSS)),
    "stationary_1e7": ("regular", 10**7, fit(STRAUSS)),
    "trend": ("regular", 10**5, fit(TREND)),
    "trend_1e6": ("regular", 10**6, fit(TREND)),
    "clustered": ("clustered", 10**5, fit(TREND)),
    "clustered_1e6": ("clustered", 10**6, fit(TREND)),
    "geyer": ("clustered", 10**5, fit("~ Geyer(r=0.5, sat=3)")),
    "geyer_1e6": ("clustered", 10**6, fit("~ Geyer(r=0.5, sat=3)")),
    "pairpiece": ("regular", 2000, fit("~ PairPiece(r=[0.35, 0.7, 1.05])")),
    "softcore": ("regular", 2000, fit("~ Softcore(kappa=0.5)")),
    "area": ("regular", 2000, fit("~ AreaInter(r=0.35)")),
    "translation": ("regular", 2000, fit(STRAUSS, edge="translation")),
    "profile": ("regular", 10**4, profile("~ Strauss(r=r)", r=RADII)),
    "geyer_trend": ("clustered", 20_000, fit("~ x + Geyer(r=0.5, sat=3)")),
    "geyer_two": ("clustered", 2000, fit("~ Geyer(r=0.25, sat=2) + Geyer(r=0.5, sat=3)")),
    "geyer_profile": ("clustered", 2000, profile("~ Geyer(r, sat)", r=[0.2, 0.35, 0.5, 0.65, 0.8], sat=[1, 2, 3, 4])),
    "sampler_small": ("pines", 0, lambda _: chain(9.3)),
    "sampler_large": ("pines", 0, lambda _: chain(112)),
    "bootstrap": ("pines", 0, bootstrap),
    "types": ("regular", 70_000, fit("~ type + MultiStrauss(r=0.7)", types=9)),
    "types_profile": ("regular", 70_000, lambda own: profile("~ type + MultiStrauss(r=r)", r=RADII)(with_types(own))),
    "forty_types": ("regular", 6000, fit("~ type + MultiStrauss(r=1.5)", types=40)),
    "intercepts": ("pines", 0, intercepts),
    "forest": ("real", 0, forest("~ species + MultiStrauss(r=5)")),
    "forest_geyer": ("real", 0, forest("~ species + MultiGeyer(r=5, sat=3)", cov_type="spatial")),
    "pancreas": ("real", 0, pancreas),
    "images": ("pines", 0, lambda _: fit(STRAUSS, window=square(1000), groups="image")(image_table())),
    "bei": ("folder", 0, bei),
    "MultiStraussHard": ("hard", 10**5, fit("~ type + MultiStraussHard(r=0.7, h=0.2)", types=9)),
}
for term in [
    *(
        "Softcore(0.5)",
        "LennardJones()",
        "DiggleGratton(0.2, 0.9)",
        "Fiksel(0.7, 0.2, 1)",
        "PairSpline(1)",
        "PairPiece([0.4, 0.7, 1])",
    ),
    *(
        "Pairwise(lambda d: 1 - d, 1)",
        "Geyer(0.7, 2)",
        "Triplets(0.9)",
        "AreaInter(0.35)",
        "OrdThresh(0.7)",
        "Ord(np.sqrt)",
    ),
]:
    WORK[term.partition("(")[0]] = "hard", 10**4 if term.startswith("Ord") else 10**5, fit(f"~ {term}")


def main(name, folder, prepare=None):
    warnings.simplefilter("ignore", gg.GibbsWarning)
    (kind, count, work), folder = WORK[name], Path(folder)
    path = folder / f"{kind}-{count}.bin"
    if prepare:
        if count and not path.exists():
            np.random.default_rng(1).permutation(simulate(kind, count)).tofile(path)
        return
    pines = gg.datasets.load("swedishpines")
    if count:
        data = gg.PointPattern(np.fromfile(path).reshape(-1, 2), square(count))
    else:
        data = pines if kind == "pines" else folder
    # A first run loads the libraries and the compiled code. For long work, a small fit of the same kind does that.
    if kind == "real" or name == "intercepts":
        fit("~ type + MultiStrauss(r=1)", types=12, edge="none")(pines)
    elif count:
        side = 110 if kind == "hard" and count > 110**2 else 30  # sums over 10,000 points or more are compiled
        work(gg.PointPattern(data.coords[np.all(data.coords < side, axis=1)], square(side**2)))
    else:
        work(data)
    seconds = []
    while len(seconds) < 50 and sum(seconds) <= ENOUGH:
        started = time.perf_counter()
        found = work(data)
        seconds.append(time.perf_counter() - started)
    print(json.dumps(found | {"seconds": min(seconds), "gb": peak_gb()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
