"""The coverage of intervals for Strauss patterns over a true field, and how often a field is seen where none is."""

import functools

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import gibbsglm as gg
from gibbsglm.simulation.fields import GaussianField
from studies.tools import each

PATTERNS = 40
WINDOW = gg.as_window((0, 0, 50, 50))
CASES = [
    (0.4, 0.5, 7, 0.5),
    (0.15, 1.0, 10, 0.5),
    (0.7, 0.4, 5, 1.0),
    (0.4, 0.5, 7, 0.0),
]  # gamma, beta, scale, variance
SLOPE = 0.3


def covariate(sides, scale, pixel, rng):
    """White noise under a Gaussian kernel of this scale, with a standard deviation of 1."""
    nx, ny = (round(side / pixel) for side in sides)
    values = gaussian_filter(rng.normal(size=(2 * ny, 2 * nx)), scale / pixel, mode="wrap")
    return gg.Raster(
        (values / values.std())[:ny, :nx], x=(np.arange(nx) + 0.5) * pixel, y=(np.arange(ny) + 0.5) * pixel
    )


@functools.cache
def sampler(scale):
    """By circulant embedding, which has nothing in common with the lattice of the fit."""
    return GaussianField(gg.LogGaussian("matern", smoothness=1).correlation, scale, WINDOW)


def trial(case, seed):
    (gamma, beta, scale, variance), rng = case, np.random.default_rng([20, CASES.index(case), seed])
    grid = sampler(scale).grid
    field = gg.Raster(np.sqrt(variance) * sampler(scale).draw(rng).reshape(grid.shape[::-1]), *grid.axes)
    maps, truth = {"soil": covariate(WINDOW.sides, 2, 1, rng)}, {"beta": beta, "soil": SLOPE, "gamma": gamma}
    process = gg.GibbsProcess("~ soil + offset(u) + Strauss(r=1)", truth, WINDOW, covariates=maps | {"u": field})
    pattern = process.simulate(rng=rng)
    res = gg.ppm("~ soil + Field() + Strauss(r=1)", pattern, covariates=maps).fit()
    blocks = gg.ppm("~ soil + Strauss(r=1)", pattern, covariates=maps).fit(cov_type="spatial")

    def covers(limits, value):
        return limits.iloc[0] <= value <= limits.iloc[1]

    natural = res.natural_conf_int()
    return {
        "gamma": covers(natural.loc["gamma"], gamma),
        "covariate": covers(res.conf_int().loc["soil"], SLOPE),
        "scale": covers(natural.loc["scale"], scale),
        "variance": covers(natural.loc["variance"], variance),
        "gamma, by blocks": covers(blocks.natural_conf_int().loc["gamma"], gamma),
        "field seen": natural.loc["variance", 0] > 0,
        "dispersion warnings": res.estimates.errors.overdispersion is not None,
        "bias": (res.params.iloc[-1] - np.log(gamma)) / res.bse.iloc[-1],
        "points": len(pattern),
    }


def row(label, trials):
    means = pd.DataFrame(trials).mean()
    shares = {f"{name}, %": f"{100 * share:.0f}" for name, share in means.iloc[:-2].items()}
    return (
        {"gamma, scale, variance": label, "points": f"{means['points']:.0f}"}
        | shares
        | {"bias": f"{means['bias']:.2f}"}
    )


def tables():
    found = {case: each(functools.partial(trial, case), range(PATTERNS)) for case in CASES}
    rows = [
        row(f"{case[0]}, {case[2]}, {case[3]}" if case[3] else f"{case[0]}, no field", own)
        for case, own in found.items()
    ]
    yield "field-strauss", [*rows, row("all with a field", [one for case in CASES if case[3] for one in found[case]])]
