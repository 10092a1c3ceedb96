"""The coverage of intervals for Gibbs patterns over true fields, and how often a field is seen where none is."""

import functools

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import gibbsglm as gg
from gibbsglm.simulation.fields import GaussianField
from studies.tools import each

PATTERNS = 100
WINDOW = gg.as_window((0, 0, 50, 50))
# gamma, beta, scale and variance. The share of the dispersion that a fit uses was chosen on the first three.
CASES = [(0.4, 0.5, 7, 0.5), (0.15, 1.0, 10, 0.5), (0.7, 0.4, 5, 1.0), (0.25, 0.6, 14, 1.2), (0.4, 0.5, 7, 0.0)]
TYPE_CASES = [(1, 0.6, 1.3), (3, 1.2, 0.8)]  # the saturation, and gamma between and within the types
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


def true_field(scale, variance, rng):
    grid = sampler(scale).grid
    return gg.Raster(np.sqrt(variance) * sampler(scale).draw(rng).reshape(grid.shape[::-1]), *grid.axes)


def trial(case, seed):
    (gamma, beta, scale, variance), rng = case, np.random.default_rng([31, CASES.index(case), seed])
    field = true_field(scale, variance, rng)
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


def type_trial(case, seed):
    """For the two types and for the first with itself: how many standard errors log gamma lies from the truth."""
    (sat, between, within), rng = case, np.random.default_rng([32, TYPE_CASES.index(case), seed])
    term, maps = f"MultiGeyer(r=1, sat={sat})", {name: true_field(8, 0.5, rng) for name in "uv"}
    truth = {"beta": 0.15, "gamma[a,a]": within, "gamma[a,b]": between, "gamma[b,b]": within}
    formula = f"~ offset(u * (type == 'a') + v * (type == 'b')) + {term}"
    pattern = gg.GibbsProcess(formula, truth, WINDOW, covariates=maps, marks={"type": ["a", "b"]}).simulate(rng=rng)
    res = gg.ppm(f"~ type + type:Field() + {term}", pattern).fit()
    return ((res.params.iloc[[3, 2]] - np.log([between, within])) / res.bse.iloc[[3, 2]]).to_numpy()


def type_row(case):
    between, within = np.transpose(each(functools.partial(type_trial, case), range(PATTERNS // 2)))
    found = {"sat, gamma between, within": ", ".join(map(str, case))}
    for name, own in (("between", between), ("within", within)):
        found |= {f"{name}, %": f"{100 * np.mean(np.abs(own) < 1.96):.0f}", f"{name}, bias": f"{own.mean():.2f}"}
    return found


def row(label, trials):
    means = pd.DataFrame(trials).mean()
    shares = {f"{name}, %": f"{100 * share:.0f}" for name, share in means.iloc[:-2].items()}
    return (
        {"gamma, scale, variance": label, "points": f"{means['points']:.0f}"}
        | shares
        | {"bias": f"{means['bias']:.2f}"}
    )


def tables():
    found = {
        case: each(functools.partial(trial, case), range(PATTERNS if case[3] else PATTERNS // 2)) for case in CASES
    }
    rows = [
        row(f"{case[0]}, {case[2]}, {case[3]}" if case[3] else f"{case[0]}, no field", own)
        for case, own in found.items()
    ]
    yield "field-strauss", [*rows, row("all with a field", [one for case in CASES if case[3] for one in found[case]])]
    yield "field-types", [type_row(case) for case in TYPE_CASES]
