"""Cluster fits to simulations: which method and radius to take, and whether the intervals and warnings hold."""

import functools
import math

import numpy as np

import gibbsglm as gg
from studies.tools import each

SIDE = 100
WINDOW = [(0, SIDE), (0, SIDE)]
CENTRES = np.arange(SIDE) + 0.5
MAPS = {
    "slope": gg.Raster(np.tile(CENTRES / SIDE, (SIDE, 1)), CENTRES, CENTRES),
    "soil": gg.Raster(2 * np.sin(CENTRES / 9) * np.cos(CENTRES / 7 + 1)[:, None], CENTRES, CENTRES),
}
EFFECTS = {"slope": 0.0, "soil": 0.5}  # a gradient across the window, and patches about a quarter of its side wide
LEVEL = math.log(0.1)

# Each truth, and the wrong family that is also fitted to it. All have about 1,100 points.
TRUTHS = {
    "Thomas()": ({"mu": 0.005, "nu": 20, "sigma": 2.5}, "LogGaussian()"),
    "MaternCluster()": ({"mu": 0.01, "nu": 10, "sigma": 4}, "CauchyCluster()"),
    "CauchyCluster()": ({"mu": 0.005, "nu": 20, "sigma": 1.5}, "Thomas()"),
    "LogGaussian()": ({"Intercept": LEVEL, "variance": 1, "scale": 6}, "Thomas()"),
    "LogGaussian('gaussian')": ({"Intercept": LEVEL, "variance": 1, "scale": 6}, "CauchyCluster()"),
    "LogGaussian('matern')": ({"Intercept": LEVEL, "variance": 1, "scale": 5}, "MaternCluster()"),
}
PATTERNS, CHOICE_PATTERNS, POISSON_PATTERNS, RANKED_PATTERNS = 140, 20, 50, 20
CHOICES = [(method, share) for method in ("residual", "contrast", "likelihood") for share in (4, 16)]


@functools.cache
def process(term):
    return gg.ClusterProcess(f"~ slope + soil + {term}", TRUTHS[term][0] | EFFECTS, WINDOW, covariates=MAPS, link="log")


def covered(limits, truth):
    """1 or 0 for each true value, and NaN where there is no interval."""
    limits = limits.loc[list(truth)]
    return np.where(limits[0].isna(), np.nan, (limits[0] <= list(truth.values())) & (limits[1] >= list(truth.values())))


def warned(res, words):
    return any(words in note for note in res.notes)


def percent(share):
    return f"{share:.0%}"


def true_error(term):
    """The standard error of `slope` under a true cluster process, by a plain sum over pairs of cells."""
    from scipy.spatial.distance import cdist

    params, centres = TRUTHS[term][0], np.arange(1, SIDE, 2.0)
    places = np.array(np.meshgrid(centres, centres)).reshape(2, -1).T
    columns = np.column_stack([np.ones(len(places)), *(MAPS[name](*places.T) for name in EFFECTS)])
    weighted = columns * 4 * np.exp(columns @ [LEVEL, *EFFECTS.values()])[:, None]
    excess = process(term).form.cluster.excess(cdist(places, places), params["mu"], params["sigma"])
    inverse = np.linalg.inv(columns.T @ weighted)
    return math.sqrt((inverse + inverse @ weighted.T @ excess @ weighted @ inverse)[1, 1])


def one_choice(item):
    """The standard error of `slope` by each method and radius."""
    truth, seed = item
    model = gg.kppm("~ slope + soil + Thomas()", process(truth).simulate(rng=seed), covariates=MAPS)
    return [model.fit(method, radius=SIDE / share).bse["slope"] for method, share in CHOICES]


def choice():
    rows = [{"method": f"`{method}`", "radius": f"1/{share}"} for method, share in CHOICES]
    for title, truth in (("right family", "Thomas()"), ("wrong family", "CauchyCluster()")):
        errors = np.array(each(one_choice, [(truth, 10_000 + k) for k in range(CHOICE_PATTERNS)]))
        for row, (low, middle, high) in zip(rows, np.quantile(errors / true_error(truth), [0.1, 0.5, 0.9], axis=0).T):
            row[title] = f"{middle:.2f} ({low:.2f} to {high:.2f})"
    return rows


def one_coverage(item):
    term, seed = item
    (params, wrong_term), data = TRUTHS[term], process(term).simulate(rng=seed)
    right, wrong = (gg.kppm(f"~ slope + soil + {family}", data, covariates=MAPS).fit() for family in (term, wrong_term))
    clustering = covered(right.natural_conf_int(), {name: params[name] for name in right.model.term.symbols})
    alarm = warned(right, "depends on the radius") or warned(right, "not identified")
    return [*covered(right.conf_int(), EFFECTS), *covered(wrong.conf_int(), EFFECTS), *clustering, alarm]


def coverage():
    def row(truth, wrong, found):
        slope, soil, wrong_slope, wrong_soil, weight, scale, alarms = (f"{v:.1%}" for v in np.nanmean(found, axis=0))
        right = {"slope": slope, "soil": soil, "mu or variance": weight, "scale": scale, "warned": alarms}
        return {"truth": truth} | right | {"wrong family": wrong, "its slope": wrong_slope, "its soil": wrong_soil}

    found = {
        term: each(one_coverage, [(term, 1000 * position + k) for k in range(PATTERNS)])
        for position, term in enumerate(TRUTHS)
    }
    rows = [row(f"`{term}`", f"`{TRUTHS[term][1]}`", own) for term, own in found.items()]
    return [*rows, row("all", "", np.concatenate(list(found.values())))]


def one_poisson(seed):
    data = gg.GibbsProcess("~ slope + soil", {"Intercept": LEVEL} | EFFECTS, WINDOW, covariates=MAPS).simulate(rng=seed)
    res = gg.kppm("~ slope + soil + Thomas()", data, covariates=MAPS).fit()
    poisson = gg.ppm("~ slope + soil", data, covariates=MAPS).fit()
    return [warned(res, "no clustering"), *covered(res.conf_int(), EFFECTS), res.bse["slope"] / poisson.bse["slope"]]


def without_clustering():
    found = np.array(each(one_poisson, range(POISSON_PATTERNS)))
    said, slope, soil = map(percent, found[:, :3].mean(axis=0))
    return (
        f"Of {POISSON_PATTERNS} Poisson patterns, {said} were said to have no clustering. The intervals of `slope` "
        f"and `soil` covered in {slope} and {soil},\nand the error of `slope` was {found[:, 3].mean():.2f} times "
        "`ppm`'s on average."
    )


def one_ranking(item):
    """For each method, whether the truth has a smaller misfit than its rival."""
    truth, rival, seed = item
    data = process(truth).simulate(rng=seed)
    models = [gg.kppm(f"~ slope + soil + {term}", data, covariates=MAPS) for term in (truth, rival)]
    return [models[0].fit(method).misfit < models[1].fit(method).misfit for method in ("residual", "likelihood")]


def ranking():
    rows = []
    for truth, rival in (("Thomas()", "CauchyCluster()"), ("CauchyCluster()", "Thomas()")):
        shares = np.mean(each(one_ranking, [(truth, rival, 20_000 + k) for k in range(RANKED_PATTERNS)]), axis=0)
        row = {"truth": f"`{truth}`", "rival": f"`{rival}`"}
        rows.append(row | dict(zip(["`residual`", "`likelihood`"], map(percent, shares))))
    return rows


def tables():
    yield "cluster-choice", choice()
    yield "cluster-coverage", coverage()
    yield "cluster-ranking", ranking()
    yield "cluster-poisson", without_clustering()
