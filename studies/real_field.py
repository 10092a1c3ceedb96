"""Fields on real trees: random covariates, pairs of species with a known truth, held-out trees, and tests of fit.

The folder holds bei.csv, scbi.csv.gz, clmfires.csv and clmfires.wkt. The rows for mgcv need R.
"""

import functools
import itertools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit

import gibbsglm as gg
from studies import real
from studies.field import covariate
from studies.real_clusters import bei
from studies.tools import each, quietly

SEED, FITS, RIVAL_FITS, SPLITS = 34, 20, 1, 3
SCALES = {f"z{scale}_{k}": scale for scale in (15, 50) for k in range(5)}  # the covariates of one fit, in metres
BAM = Path(__file__).with_name("bam.R")
# The share of the second species that is lost near the first, whether they share a habitat, and the number of pairs
CASES = {"independent": (0, False, 112), "30% avoid": (0.3, False, 56), "one habitat": (0, True, 56)}


@functools.cache
def stands(folder, species=5):
    trees = quietly(real.scbi, folder)
    found = {"bei": quietly(gg.PointPattern, bei(folder)["data"], (0, 0, 1000, 500))}
    for name in trees.marks.value_counts().index[:species]:
        found[name] = quietly(gg.PointPattern, trees.coords[trees.marks == name], trees.window)
    return found


def bam(pattern, maps):
    """The estimates and standard errors of mgcv, for counts in cells of 10 m; and its CPU time."""
    edges = [np.linspace(0, side, round(side / 10) + 1) for side in pattern.window.sides]
    x, y = (own.ravel() for own in np.meshgrid(*((lines[1:] + lines[:-1]) / 2 for lines in edges), indexing="ij"))
    cells = pd.DataFrame({"n": np.histogram2d(*pattern.coords.T, edges)[0].ravel(), "x": x, "y": y})
    for name, own in maps.items():
        cells[name] = np.mean([own(x + dx, y + dy) for dx in (-2.4, 2.4) for dy in (-2.4, 2.4)], axis=0)
    with tempfile.TemporaryDirectory() as folder:
        cells.to_csv(path := Path(folder, "cells.csv"), index=False)
        *values, seconds = map(float, subprocess.check_output(["Rscript", BAM, path]).split())
    return np.reshape(values, (2, -1)), seconds


def covariate_trial(pattern, seed):
    """Errors from blocks grow with the number of coefficients, so for those each covariate is fitted by itself."""
    rng = np.random.default_rng([SEED, seed, len(pattern)])
    maps = {name: covariate(pattern.window.sides, scale, 5, rng) for name, scale in SCALES.items()}
    trend = "~ " + " + ".join(maps)
    limits = {"field": gg.ppm(f"{trend} + Field()", pattern, covariates=maps).fit().conf_int().iloc[1:].to_numpy()}
    alone = (gg.ppm(f"~ {name}", pattern, covariates=maps).fit(cov_type="spatial") for name in maps)
    limits["blocks"] = np.array([res.conf_int().iloc[1] for res in alone])
    if seed < RIVAL_FITS:
        limits["kppm"] = gg.kppm(f"{trend} + LogGaussian()", pattern, covariates=maps).fit().conf_int().loc[list(maps)]
    if seed < RIVAL_FITS and shutil.which("Rscript"):
        (coef, error), _ = bam(pattern, maps)
        limits["bam"] = coef[:, None] + np.outer(error, [-1.96, 1.96])
    return [
        {"method": method, "scale": scale, "rejects": low > 0 or high < 0, "width": (high - low) / blocks}
        for method, own in limits.items()
        for (low, high), scale, blocks in zip(np.asarray(own), SCALES.values(), np.ptp(limits["blocks"], axis=1))
    ]


def covariate_rows(name, trials):
    for scale, own in pd.DataFrame(trials).groupby("scale"):
        row = {"trees": name, "scale, m": scale}
        for method, found in own.groupby("method", sort=False):
            width = "" if method == "blocks" else f" ({found['width'].median():.2f})"
            row[method] = f"{found['rejects'].sum()} of {len(found)}{width}"
        yield row


def covariates(folder):
    every = []
    for name, pattern in stands(folder).items():
        trials = [one for fit in each(functools.partial(covariate_trial, pattern), range(FITS)) for one in fit]
        yield from covariate_rows(name, trials)
        every += trials
    yield from covariate_rows("all", every)


def planted(first, second, loss, shares_habitat, rng):
    """One species is mirrored and shifted on the torus. A share of the other's trees within 5 m of it is removed."""
    sides = first.window.sides
    a, b = (np.abs(first.coords - sides * rng.integers(0, 2, 2)) + rng.uniform(0, sides)) % sides, second.coords
    b = b[(KDTree(a).query(b)[0] > 5) | (rng.random(len(b)) >= loss)]
    if shares_habitat:
        habitat = covariate(sides, 30, 5, rng)
        a, b = (own[rng.random(len(own)) < expit(2 * habitat(*own.T))] for own in (a, b))
    table = pd.DataFrame(np.vstack([a, b]), columns=["x", "y"]).assign(species=["a"] * len(a) + ["b"] * len(b))
    return gg.PointPattern(table, first.window, marks="species")


def given_first(trees):
    """The fit of the second species, with being within 5 m of the first as a covariate."""
    first, second = (trees.coords[trees.marks == name] for name in "ab")
    x, y = (np.arange(0.8, side, 1.6) for side in trees.window.sides)
    gaps = KDTree(first).query(np.stack(np.meshgrid(x, y), axis=2), distance_upper_bound=6)[0]
    near = gg.Raster((gaps <= 5).astype(float), x, y)
    return gg.ppm("~ near + Field()", second, window=trees.window, covariates={"near": near}).fit()


def pair_trial(case, numbered):
    """For each method, the estimate in units of half its 95% interval."""
    seed, (first, second) = numbered
    trees = planted(first, second, *CASES[case][:2], np.random.default_rng([SEED, seed, list(CASES).index(case)]))
    terms = "~ species + MultiGeyer(r=5, sat=1)"
    limits = {
        "second given first, with a field": given_first(trees).conf_int().loc["near"],
        "`MultiGeyer` with blocks": gg.ppm(terms, trees).fit(cov_type="spatial").conf_int().iloc[3],
        "`MultiGeyer` with fields": gg.ppm(f"{terms} + species:Field()", trees).fit().conf_int().iloc[3],
    }
    return {name: (low + high) / (high - low) for name, (low, high) in limits.items()}


def pairs(folder, cases=CASES):
    species = list(stands(folder, 8).values())[1:]
    for case in cases:
        couples = itertools.islice(itertools.cycle(itertools.permutations(species, 2)), CASES[case][2])
        found = pd.DataFrame(each(functools.partial(pair_trial, case), enumerate(couples)))
        found = -found if CASES[case][0] else found.abs()
        yield {"the two species": case} | {name: f"{sum(own > 1)} of {len(own)}" for name, own in found.items()}


def held_out(pattern, seed):
    """The log likelihood of the other half for each of its trees, above that of an even intensity."""
    is_seen = np.random.default_rng([SEED, seed]).random(len(pattern)) < 0.5
    seen, unseen, area = pattern.subset(is_seen), pattern.coords[~is_seen], pattern.window.area
    pixels = np.rint(pattern.window.sides / 1.25).astype(int).tolist()

    def score(raster):
        return np.mean(np.log(np.maximum(raster(*unseen.T) / raster.values.mean(), 1 / area)))

    kernels = {width: score(gg.kernel_density(seen, width, pixels=pixels)) for width in 2 ** (np.arange(2, 21) / 4)}
    best = max(kernels, key=kernels.get)
    return score(gg.ppm("~ Field()", seen).fit().predict(pixels=pixels)), kernels[best], best


def map_row(name, pattern):
    field, kernel, width = np.transpose(each(functools.partial(held_out, pattern), range(SPLITS)))
    return {
        "trees": name,
        "field": f"{field.mean():.3f}",
        "best kernel": f"{kernel.mean():.3f}",
        "its bandwidth, m": f"{np.median(width):.1f}",
        "the field wins": f"{np.sum(field > kernel)} of {SPLITS}",
    }


def rank_test(case):
    name, pattern, formula = case
    res = gg.ppm(formula, pattern).fit()
    ways = {"fitted": {}, "new": {"field": "new", "n": len(pattern)}}
    tests = {field: res.gof_test(99, statistic="rank", rng=1, **options) for field, options in ways.items()}
    return {"pattern": name, "formula": f"`{formula}`"} | {f"p, {key} field": own.pvalue for key, own in tests.items()}


def rank_tests(folder):
    fires = quietly(gg.PointPattern, pd.read_csv(folder / "clmfires.csv")[["x", "y"]], folder / "clmfires.wkt")
    cases = [("clmfires", fires, "~ Field()"), ("lansing", gg.datasets.load("lansing"), "~ type + type:Field()")]
    return each(rank_test, cases)


def tables(folder):
    yield "field-pairs", list(pairs(folder))
    yield "field-covariates", list(covariates(folder))
    yield "field-maps", [map_row(*own) for own in stands(folder).items()]
    yield "field-rank-tests", list(rank_tests(folder))
