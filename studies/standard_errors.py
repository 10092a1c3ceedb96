"""Do errors from blocks and subjects hold their level, what power do they cost, and when does the default fit warn?

Every pattern is stationary, and every arm is drawn at random, so the coefficient that is tested is truly 0.
"""

import functools
import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import gibbsglm as gg
from studies.tools import each

SIZE = 300
STUDIES = 200
UNIT = [(0, 1), (0, 1)]


def thomas(parents, offspring, sigma):
    return gg.ClusterProcess("~ Thomas()", {"mu": parents, "nu": offspring, "sigma": sigma}, UNIT)


def log_gaussian(points, variance, scale):
    params = {"Intercept": np.log(points), "variance": variance, "scale": scale}
    return gg.ClusterProcess("~ LogGaussian()", params, UNIT)


def poisson(points):
    return gg.GibbsProcess("~ 1", {"beta": points}, UNIT)


def strauss(beta, r):
    return gg.GibbsProcess(f"~ Strauss(r={r})", {"beta": beta, "gamma": 0.3}, UNIT)


# The process, and the terms that are fitted beside the one that is tested.
PATTERNS = {
    "Poisson": (poisson(500), ""),
    "Strauss, fitted as such": (strauss(800, 0.025), " + Strauss(r=0.025)"),
    "Geyer, fitted as such": (
        gg.GibbsProcess("~ Geyer(r=0.02, sat=2)", {"beta": 250, "gamma": 1.4}, UNIT),
        " + Geyer(r=0.02, sat=2)",
    ),
    "Thomas, sigma 0.02": (thomas(50, 10, 0.02), ""),
    "Thomas, sigma 0.05": (thomas(25, 20, 0.05), ""),
    "Thomas, sigma 0.02, with a Geyer term": (thomas(50, 10, 0.02), " + Geyer(r=0.02, sat=2)"),
    "log-Gaussian, variance 1, scale 0.03": (log_gaussian(500, 1, 0.03), ""),
    "log-Gaussian, variance 1, scale 0.1": (log_gaussian(500, 1, 0.1), ""),
    "log-Gaussian, variance 1, scale 0.25": (log_gaussian(500, 1, 0.25), ""),
    "log-Gaussian, variance 0.25, scale 0.1": (log_gaussian(500, 0.25, 0.1), ""),
}
# For the images of a subject whose density is some factor times the mean.
IMAGES = {
    "Poisson": (lambda factor: poisson(80 * factor), ""),
    "Strauss": (lambda factor: strauss(120 * factor, 0.05), " + Strauss(r=0.05)"),
    "Thomas": (lambda factor: thomas(10 * factor, 8, 0.03), ""),
    "log-Gaussian": (lambda factor: log_gaussian(80 * factor, 1, 0.1), ""),
}
IMAGES_OF_SUBJECTS = [1, 1, 1, 1, 2, 2, 2, 3, 4, 6]


class Trial(NamedTuple):
    """One coefficient of one data set, with the model's errors and with the others."""

    estimate: float
    model_margin: float
    warned: bool
    margin: float
    units: int
    joint_pvalue: float = np.nan


def trial(model, name, joint=None, **choice):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plain = model.fit()
    warned = any(issubclass(warning.category, gg.DispersionWarning) for warning in caught)
    robust = model.fit(**choice)
    first, second = (res.conf_int().loc[name, 1] - res.params[name] for res in (plain, robust))
    pvalue = np.nan if joint is None else float(robust.wald_test(joint).pvalue)
    return Trial(plain.params[name], first, warned, second, robust.estimates.errors.units, pvalue)


def share(happened):
    """A percentage, with its Monte Carlo standard error."""
    mean = np.mean(happened)
    return f"{100 * mean:.1f} ± {100 * np.sqrt(mean * (1 - mean) / len(happened)):.1f}"


def outcomes(trials):
    """Power is against the value that a test with the true standard error would reject 80% of the time."""
    table = pd.DataFrame(trials)
    size, false_value = table.estimate.abs(), 2.8 * np.sqrt(np.mean(table.estimate**2))
    return {
        "rejected with the model's errors, %": share(size > table.model_margin),
        "warned, %": share(table.warned),
        "rejected, %": share(size > table.margin),
        "power, %": share((table.estimate - false_value).abs() > table.margin),
    }


def spatial_trial(case, seed):
    process, terms = PATTERNS[case]
    pattern = process.simulate(rng=seed, **({"edge": "expand"} if terms and "Thomas" not in case else {}))
    return trial(gg.ppm(f"~ x + y{terms}", pattern), "x", "x = 0, y = 0", cov_type="spatial")


def spatial():
    for case in PATTERNS:
        trials = each(functools.partial(spatial_trial, case), range(SIZE))
        table = pd.DataFrame(trials)
        joint = {"x and y jointly, %": share(table.joint_pvalue < 0.05), "median blocks": f"{table.units.median():.0f}"}
        yield {"pattern": case} | outcomes(trials) | joint


@functools.cache
def stock_of_images(case):
    """Patterns at each of 25 quantiles of a subject's density. Drawing from a stock saves most of the simulation."""
    from scipy.special import ndtri

    factors = np.exp(0.4 * ndtri((np.arange(25) + 0.5) / 25))
    return [IMAGES[case][0](factor).simulate(24, rng=k) for k, factor in enumerate(factors)]


def cluster_trial(case, differ, seed):
    rng, images, subjects, arms = np.random.default_rng(seed), {}, {}, {}
    treated = rng.permutation(10) < 5
    for subject, count in enumerate(IMAGES_OF_SUBJECTS):
        for k in range(count):
            subjects[f"{subject}.{k}"], arms[f"{subject}.{k}"] = subject, float(treated[subject])
    levels = rng.integers(25, size=10)
    for place, (image, subject) in zip(rng.permutation(24), subjects.items()):
        images[image] = (
            stock_of_images(case)[levels[subject]][place] if differ else IMAGES[case][0](1).simulate(rng=rng)
        )
    model = gg.ppm(f"~ arm{IMAGES[case][1]}", images, covariates={"arm": arms})
    return trial(model, "arm", cov_type="cluster", cluster=subjects)


def clustered():
    for case, differ in [("Poisson", False), *((case, True) for case in IMAGES)]:
        trials = each(functools.partial(cluster_trial, case, differ), range(STUDIES))
        yield {"images": case, "subjects": "differ" if differ else "alike"} | outcomes(trials)


def skewed_trial(spread, arms, seed):
    rng = np.random.default_rng(seed)
    counts = 1 + rng.poisson(30 * np.exp(spread * rng.standard_normal(sum(arms))))
    subject = np.repeat(np.arange(sum(arms)), counts)
    cells = pd.DataFrame(rng.random((len(subject), 2)), columns=["x", "y"]).assign(subject=subject)
    cells["arm"] = 1.0 * (subject < arms[0])
    res = gg.ppm("~ arm", cells, window=UNIT, groups="subject").fit(cov_type="cluster")
    return res.params["arm"], res.contrast_errors().margin(0.05)[1], any("very unevenly" in note for note in res.notes)


def skewed():
    for spread, arms in itertools.product((0.4, 1.4), ((3, 3), (5, 5), (8, 39))):
        estimate, margin, warned = np.array(each(functools.partial(skewed_trial, spread, arms), range(STUDIES))).T
        yield {
            "sd of the log density": spread,
            "subjects": f"{arms[0]} and {arms[1]}",
            "rejected, %": share(np.abs(estimate) > margin),
            "power, %": share(np.abs(estimate - 2.8 * estimate.std()) > margin),
            "warned of skew, %": share(warned),
        }


def large_trial(sigma, seed):
    pattern = thomas(10_000, 10, sigma).simulate(rng=seed)
    return np.ptp(gg.ppm("~ x", pattern).fit(cov_type="spatial").conf_int().loc["x"])


def large():
    """The slope's variance is 12 (1 + offspring) / points, but for the clusters that the window's edge cuts."""
    for sigma in (0.001, 0.003):
        ratios = np.array(each(functools.partial(large_trial, sigma), range(40))) / (2 * 1.96 * np.sqrt(12 * 11 / 1e5))
        yield {
            "sigma": sigma,
            "mean width over the true width": f"{ratios.mean():.2f} ± {ratios.std(ddof=1) / np.sqrt(len(ratios)):.2f}",
            "within 15%, %": share(np.abs(ratios - 1) <= 0.15),
        }


def tables():
    yield "spatial errors", list(spatial())
    yield "clustered errors", list(clustered())
    yield "skewed subjects", list(skewed())
    yield "large patterns", list(large())
