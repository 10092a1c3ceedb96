"""Cluster fits to real patterns: beside spatstat's, and whether the best family passes a rank test.

The folder holds NAME.csv (x, y) and NAME.wkt for gorillas, murchison and clmfires; their rasters as NAME/*.npz (values,
x, y); murchison_faults.wkt and murchison_greenstone.wkt; and bei.csv with bei_elev.csv and bei_grad.csv, which may
instead be in ../reference/data.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import gibbsglm as gg
from studies.tools import each, quietly

SPATSTAT = Path(__file__).parents[1] / "tests" / "reference" / "kppm.json"
FAMILIES = ["Thomas()", "MaternCluster()", "CauchyCluster()", "LogGaussian()", "LogGaussian('matern', 0.25)"]
SIMULATIONS = 99
# The trend of each data set, and the effect that is shown.
TRENDS = {
    "bei": ("elev + grad", "grad"),
    "gorillas": ("elevation + waterdist + vegetation", "elevation"),
    "murchison": ("fault + greenstone", "fault"),
    "clmfires": ("elevation + slope + landuse", "slope"),
}


def bei(folder):
    folder = folder if (folder / "bei.csv").exists() else folder.parent / "reference" / "data"
    x, y = 5.0 * np.arange(201), 5.0 * np.arange(101)
    maps = {name: gg.Raster(np.loadtxt(folder / f"bei_{name}.csv", delimiter=","), x, y) for name in ("elev", "grad")}
    return {"data": pd.read_csv(folder / "bei.csv")[["x", "y"]], "window": (0, 0, 1000, 500), "covariates": maps}


def raster(path):
    saved = np.load(path)
    values = saved["values"]
    values = np.where(values == "", None, values.astype(object)) if values.dtype.kind == "U" else values
    return gg.Raster(values, saved["x"], saved["y"])


def data_set(folder, name):
    """The data, window and covariates of a model."""

    def shape(stem):
        return shapely.from_wkt((folder / f"{stem}.wkt").read_text())

    if name in ("bei", "redwood"):
        return bei(folder) if name == "bei" else {"data": gg.datasets.load(name)}
    window, maps = shape(name), {path.stem: raster(path) for path in (folder / name).glob("*.npz")}
    if name == "murchison":
        rock = shape("murchison_greenstone")
        maps = {"fault": gg.Distance(shape("murchison_faults"))}
        maps["greenstone"] = gg.Zones([window.difference(rock), rock], [0, 1])
    return {"data": pd.read_csv(folder / f"{name}.csv")[["x", "y"]], "window": window, "covariates": maps}


def beside_spatstat(item):
    folder, case = item
    res = gg.kppm(case["formula"], **data_set(folder, case["data"])).fit(case["method"], radius=case["radius"])
    ours = [res.params.iloc[-1], res.bse.iloc[-1], *res.natural_params.iloc[[0, -1]]]
    theirs = [case["params"][-1], case["bse"][-1], *case["clustering"]]
    row = {"data": case["data"], "term": f"`{res.model.term}`", "method": f"{case['method']}, {case['radius']:g}"}
    titles = ["last effect", "its error", "mu or variance", "scale"]
    return row | {title: f"{a:.3g} / {b:.3g}" for title, a, b in zip(titles, ours, theirs)}


def best_model(item):
    folder, name = item
    (trend, effect), data = TRENDS[name], data_set(folder, name)
    fits = {term: gg.kppm(f"~ {trend} + {term}", **data).fit() for term in FAMILIES}
    best = fits[term := gg.aic_table(fits).index[0]]
    poisson = best.model.poisson
    errors = [best.bse[effect], poisson.fit(cov_type="spatial").bse[effect], poisson.fit().bse[effect]]
    test = best.gof_test(SIMULATIONS, statistic="rank", function=["L", "G"], correction="none", rng=1)
    doubts = {"depends on the radius": "radius", "reaches further": "too wide", "too few clusters": "few clusters"}
    return {
        "data": f"{name}, `~ {trend}`",
        "best": f"`{term}`",
        "effect": f"{effect} {best.params[effect]:.3g}",
        "error: kppm, spatial, Poisson": ", ".join(f"{error:.2g}" for error in errors),
        "warnings": ", ".join(short for words, short in doubts.items() if any(words in note for note in best.notes)),
        "rank test": f"{'passes' if test.pvalue > 0.05 else '**fails**'}, p = {test.pvalue:.2f}",
    }


def tables(folder):
    cases = json.loads(SPATSTAT.read_text())["cases"]
    shown = [case for case in cases if case["data"] != "redwood" or "Thomas" in case["formula"]]
    yield "cluster-spatstat", each(beside_spatstat, [(folder, case) for case in shown])
    yield "cluster-real", [quietly(best_model, (folder, name)) for name in TRENDS]
