"""The data and the work that the benchmarks time. Each workload prepares its input, and returns the call to time."""

import functools
import math
from pathlib import Path

import numpy as np
import pandas as pd

import gibbsglm as gg

R = 0.7
PROFILE_RADII = np.linspace(0.3, 1.25, 20)
PINES_RADII = np.arange(25, 121) / 100
SAMPLER = {"beta": 3, "gamma": 0.15}
SAMPLER_STEPS = 10**7


def square(count):
    return [(0, math.sqrt(count))] * 2


def make(kind, count, folder):
    """Write `count` points of unit intensity, unless they are there already."""
    path = Path(folder) / f"{kind}-{count}.npy"
    if path.exists():
        return path
    if kind == "clustered":
        process = gg.ClusterProcess("~ Thomas()", {"mu": 0.05, "nu": 20, "sigma": 0.5}, square(count))
        points = process.simulate(rng=1).coords
    else:
        copies = 4 if count > 10**6 else 1  # along each side: the largest pattern is a torus laid out 16 times
        own = count // copies**2
        process = gg.GibbsProcess(f"~ Strauss(r={R})", {"gamma": 0.3}, square(own))
        points = process.simulate(n=own, edge="periodic", steps=30 * own, rng=1).coords
        shifts = math.sqrt(own) * np.array([(i, j) for i in range(copies) for j in range(copies)])
        points = (points + shifts[:, None]).reshape(-1, 2)
    np.save(path, np.random.default_rng(1).permutation(points))
    return path


def pattern(kind, count, folder):
    if kind == "pines":
        return gg.datasets.load("swedishpines")
    return gg.PointPattern(np.load(make(kind, count, folder)), square(count))


def fit(points, formula, **options):
    def call():
        res = gg.ppm(formula, points, **options).fit()
        return {"params": res.params.tolist()[:4], "bse": res.bse.tolist()[:4], "error": res.quadrature_error}

    return call


def pines(points):
    return fit(points, f"~ Strauss(r={R})", quadrature=gg.Counting(50))


def profile(points):
    return lambda: gg.profile("~ Strauss(r=r)", points, grid={"r": PROFILE_RADII}).best


def sampler(side):
    process = gg.GibbsProcess(f"~ Strauss(r={R})", SAMPLER, [(0, side)] * 2)
    return lambda: {"points": len(process.simulate(steps=SAMPLER_STEPS, rng=1))}


def bootstrap(points):
    def call():
        options = {"grid": {"r": PINES_RADII}, "quadrature": None, "edge": "none"}
        spread = gg.profile("~ Strauss(r=r)", points, **options).bootstrap(500, rng=1).natural_params.std()
        return {"sd": spread.tolist()}

    return call


def nine_types(points, radii=None):
    table = points.to_frame().assign(type=np.random.default_rng(1).choice(list("abcdefghi"), len(points)))
    typed = gg.PointPattern(table, points.window, marks="type")
    if radii is None:
        return fit(typed, f"~ type + MultiStrauss(r={R})")
    return lambda: gg.profile("~ type + MultiStrauss(r=r)", typed, grid={"r": radii}).best


def images():
    process = gg.GibbsProcess(f"~ Strauss(r={R})", {"gamma": 0.3}, square(1000))
    frames = [one.to_frame() for one in process.simulate(200, n=1000, steps=30_000, rng=1)]
    table = pd.concat(frames, keys=range(200), names=["image"]).reset_index(0)
    return fit(table, f"~ Strauss(r={R})", window=square(1000), groups="image")


def bei(folder):
    """The trees and rasters come from spatstat.data, by way of spatstat.R."""
    read = functools.partial(np.loadtxt, delimiter=",")
    axes = 5.0 * np.arange(201), 5.0 * np.arange(101)
    covariates = {name: gg.Raster(read(Path(folder) / f"bei_{name}.csv"), *axes) for name in ("elev", "grad")}
    trees = gg.PointPattern(read(Path(folder) / "bei.csv"), [(0, 1000), (0, 500)])
    return lambda: {
        "params": gg.palm("~ elev + grad + Thomas()", trees, radius=50, covariates=covariates)
        .fit()
        .natural_params.tolist()
    }
