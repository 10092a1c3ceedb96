"""Our side of each timing: ``python -m benchmarks.workloads WORK FOLDER [prepare]`` prints it as JSON."""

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

STRAUSS = "~ Strauss(r=0.7)"
TREND = "~ x + y + Strauss(r=0.7)"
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


def fit(formula, typed=False, **options):
    def work(points):
        res = gg.ppm(formula, with_types(points) if typed else points, **options).fit()
        return {"params": res.params.tolist(), "bse": res.bse.tolist(), "error": res.quadrature_error}

    return work


def with_types(points):
    types = pd.Categorical.from_codes(np.random.default_rng(1).integers(9, size=len(points)), list("abcdefghi"))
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
    "profile": ("regular", 10**4, lambda points: gg.profile("~ Strauss(r=r)", points, grid={"r": RADII}).best),
    "sampler_small": ("pines", 0, lambda _: chain(9.3)),
    "sampler_large": ("pines", 0, lambda _: chain(112)),
    "bootstrap": ("pines", 0, bootstrap),
    "types": ("regular", 70_000, fit("~ type + MultiStrauss(r=0.7)", typed=True)),
    "types_profile": (
        "regular",
        70_000,
        lambda points: gg.profile("~ type + MultiStrauss(r=r)", with_types(points), grid={"r": RADII}).best,
    ),
    "images": ("pines", 0, lambda _: fit(STRAUSS, window=square(1000), groups="image")(image_table())),
    "bei": ("folder", 0, bei),
    "MultiStraussHard": ("hard", 10**5, fit("~ type + MultiStraussHard(r=0.7, h=0.2)", typed=True)),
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
    data = (
        gg.PointPattern(np.fromfile(path).reshape(-1, 2), square(count))
        if count
        else folder
        if kind == "folder"
        else pines
    )
    work(gg.PointPattern(data.coords[np.all(data.coords < 30, axis=1)], square(900)) if count else data)  # warm
    seconds = []
    while len(seconds) < 5 and sum(seconds) <= 6:
        started = time.perf_counter()
        found = work(data)
        seconds.append(time.perf_counter() - started)
    print(json.dumps(found | {"seconds": min(seconds)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
