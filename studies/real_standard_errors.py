"""The level of tests on real patterns, with covariates and arms that are drawn at random and so have no effect.

The folder holds bei.csv (x, y), scbi.csv.gz (x, y, species) and diabetes.csv.gz (x, y, type, image, patient).
"""

import functools

import numpy as np
import pandas as pd

import gibbsglm as gg
from studies.standard_errors import outcomes, share, trial
from studies.tools import each, quietly

COVARIATES = 300
PERMUTATIONS = 80
PIXEL = 10  # metres


def smooth_covariate(sides, scale, rng):
    """A random sum of waves, whose correlation at a distance d is about exp(-(d / scale)² / 2)."""
    x, y = (np.arange(PIXEL / 2, side, PIXEL) for side in sides)
    waves, phases = rng.normal(0, 1 / scale, (2, 40)), rng.uniform(0, 2 * np.pi, 40)
    values = np.cos(x[:, None] * waves[0] + y[:, None, None] * waves[1] + phases).sum(axis=2)
    return gg.Raster(values / values.std(), x=x, y=y)


def tree_trial(pattern, seed):
    rng = np.random.default_rng(seed)
    covariate = smooth_covariate(pattern.window.sides, (40, 80, 160)[seed % 3], rng)
    return trial(gg.ppm("~ noise", pattern, covariates={"noise": covariate}), "noise", cov_type="spatial")


def trees(folder):
    patterns = {"bei": (pd.read_csv(folder / "bei.csv"), (0, 0, 1000, 500))}
    plot = pd.read_csv(folder / "scbi.csv.gz")
    for species in plot["species"].value_counts().index[:5]:
        patterns[f"scbi, `{species}`"] = plot.loc[plot["species"] == species, ["x", "y"]], (0, 0, 400, 640)
    for name, (table, window) in patterns.items():
        trials = each(functools.partial(tree_trial, quietly(gg.PointPattern, table, window)), range(COVARIATES))
        blocks = f"{pd.DataFrame(trials).units.median():.0f}"
        yield {"trees": name, "points": f"{len(table):,}"} | outcomes(trials) | {"median blocks": blocks}


def donor_trial(images, donors, seed):
    names = sorted(set(donors.values()))
    treated = dict(zip(names, np.random.default_rng(seed).permutation(len(names)) % 2.0))
    model = gg.ppm("~ arm", images, covariates={"arm": {image: treated[donor] for image, donor in donors.items()}})
    by_image = model.fit(cov_type="cluster")
    doubted = any("resemble each other" in note for note in by_image.notes)
    return trial(model, "arm", cov_type="cluster", cluster="patient"), by_image.pvalues["arm"] < 0.05, doubted


def cells(folder):
    table = pd.read_csv(folder / "diabetes.csv.gz")
    windows = {image: (0, 0, own["x"].max(), own["y"].max()) for image, own in table.groupby("image")}
    donors = table.groupby("image")["patient"].first().to_dict()
    ductal = table.loc[table["type"] == "ductal", ["x", "y", "image", "patient"]]
    images = quietly(lambda: gg.ppm("~ 1", ductal, window=windows, groups="image").data)
    trials, rejected, doubted = zip(*each(functools.partial(donor_trial, images, donors), range(PERMUTATIONS)))
    yield outcomes(trials) | {"rejected by image, %": share(rejected), "warned by image, %": share(doubted)}


def tables(folder):
    yield "real trees", list(trees(folder))
    yield "real donors", list(cells(folder))
