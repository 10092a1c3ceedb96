"""Shimatani's Table 1: a Thomas process thinned by a logistic survival."""

import functools
import warnings

import numpy as np

import gibbsglm as gg
from studies.tools import each

SIZE, RADIUS = 100, 20
TRUTH = {"sigma": 5, "mu": 0.008, "f": 8, "Intercept": -2}
PUBLISHED = {"sigma": "5.609 ± 1.588", "mu": "0.0130 ± 0.0185", "f": "8.083 ± 3.754", "Intercept": "-2.056 ± 0.525"}


def bumps(x, y):
    return sum(np.exp(-((x - centre) ** 2 + (y - centre) ** 2) / (2 * 15**2)) for centre in (35, 50, 65, 80))


def gradient(x, y):
    """Equation (9), scaled to peak at 1, and repeated every 100 in a larger plot."""
    return bumps(x % 100, y % 100) / bumps(57.5, 57.5)


def estimate(side, seed):
    covariates = {"f": gradient}
    pattern = gg.ClusterProcess("~ f + Thomas()", TRUTH | {"nu": 15}, [(0, side)] * 2, covariates=covariates).simulate(
        rng=seed
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gg.GibbsWarning)
        res = gg.palm("~ f + Thomas()", pattern, radius=RADIUS, covariates=covariates, shape="square").fit()
    warned = any(issubclass(warning.category, gg.GibbsWarning) for warning in caught)
    return *((res.natural_params.to_dict() | res.params.to_dict())[name] for name in TRUTH), warned


def tables():
    rows = [
        {"parameter": name, "true": value, "published mean ± s.d.": PUBLISHED[name]} for name, value in TRUTH.items()
    ]
    rows.append({"parameter": "fits with a warning", "true": "", "published mean ± s.d.": ""})
    for side in (100, 200):
        *found, warned = np.transpose(each(functools.partial(estimate, side), range(SIZE)))
        quiet = [f"{values[warned == 0].mean():.3g} ± {values[warned == 0].std(ddof=1):.2g}" for values in found]
        medians = ["{1:.3g} ({0:.3g} to {2:.3g})".format(*np.quantile(values, [0.25, 0.5, 0.75])) for values in found]
        for row, median, mean in zip(rows, [*medians, f"{warned.sum():.0f} of {SIZE}"], [*quiet, ""]):
            row |= {f"side {side}: median (quartiles)": median, f"side {side}: mean ± s.d. without a warning": mean}
    yield "shimatani", rows
