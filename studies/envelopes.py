"""Do the tests of fit hold their level: by extreme rank, with an estimated intensity, and adjusted for the fitting?"""

import functools
import math

import gibbsglm as gg
from studies.tools import each

UNIT = [(0, 1), (0, 1)]
# The formula, its parameters and its marks. Each has 50 to 100 points.
UNIFORM = ("~ 1", {"beta": 50}, None)
SLOPE = ("~ x + y", {"beta": 15, "x": 1.5, "y": 1.0}, None)
TYPES = ("~ type", {"beta[a]": 40, "beta[b]": 20}, ["a", "b"])


def fitted(model, seed):
    formula, params, marks = model
    pattern = gg.GibbsProcess(formula, params, UNIT, marks=marks).simulate(rng=[seed, 0])
    return gg.ppm(formula, pattern).fit()


def given_the_count(res):
    """With the number of points fixed, nothing of a uniform model is left to fit, so the level should be exact."""
    return {"statistic": "rank", "function": ["L", "G"], "n": res.nobs}


def by_rank(res):
    return {"statistic": "rank"}


def by_default(res):
    return {}


def fit_as_intensity(res):
    return {"statistic": "rank", "intensity": res}


def kernel_as_intensity(res):
    return {"statistic": "rank", "intensity": gg.kernel_density(res.model.data, 0.15, pixels=32)}


def kernel_held(res):
    """A copy of the raster hides that it was made from the data, so it is not made again for the simulations."""
    raster = kernel_as_intensity(res)["intensity"]
    return {"statistic": "rank", "intensity": gg.Raster(raster.values, raster.x, raster.y)}


# What is tested, the model, the options, the simulations, the patterns, and whether to adjust as well.
ROWS = [
    ("rank, L and G together, given the number of points", UNIFORM, given_the_count, 19, 600, False),
    ("rank, inhomogeneous L, `intensity=` the fit", SLOPE, fit_as_intensity, 9, 200, False),
    ("the same, `intensity=` a `kernel_density`", SLOPE, kernel_as_intensity, 9, 200, False),
    ("the same, with that density held fixed", SLOPE, kernel_held, 9, 200, False),
    ("Cramér-von Mises, L", SLOPE, by_default, 19, 200, True),
    ("rank, L of both types and their pair", TYPES, by_rank, 9, 300, True),
]


def pvalues(model, options, size, adjust, seed):
    res = fitted(model, seed)
    return [res.gof_test(size, adjust=own, rng=[seed, 1], **options(res)).pvalue for own in (False, True)[: 1 + adjust]]


def rejected(found, alpha):
    share = sum(pvalue <= alpha + 1e-9 for pvalue in found) / len(found)
    return f"{share:.1%} ± {100 * math.sqrt(alpha * (1 - alpha) / len(found)):.1f}"


def tables():
    rows = []
    for name, model, options, size, patterns, adjust in ROWS:
        plain, *adjusted = zip(*each(functools.partial(pvalues, model, options, size, adjust), range(patterns)))
        alpha = 1 / (size + 1)
        rows.append(
            {
                "test": name,
                "model": f"`{model[0]}`",
                "patterns": patterns,
                "simulations": size,
                "level": f"{alpha:.0%}",
                "rejected": rejected(plain, alpha),
                "with `adjust=True`": rejected(adjusted[0], alpha) if adjust else "",
            }
        )
    yield "levels of tests of fit", rows
