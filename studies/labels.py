"""Do the intervals of a model of types cover, when types are drawn from a known one at the trees of Lansing Woods?"""

import numpy as np

import gibbsglm as gg
from studies.tools import each

REPLICATES = 60
TERMS = ["MultiStrauss(r=0.02)", "MultiGeyer(r=0.03, sat=2)"]


def fit(term, trees):
    return gg.ppm(f"~ type + {term}", trees, positions="fixed").fit()


def coverage(term):
    truth = fit(term, gg.datasets.load("lansing"))
    contrasts, intercepts = truth.interactions()["coef"], truth.params.filter(like="type[")
    pairs, trend = [], []
    for trees in truth.simulate(REPLICATES, rng=1):
        res = fit(term, trees)
        table, limits = res.interactions(), res.conf_int().loc[intercepts.index]
        pairs.extend(contrasts.between(table["lower"], table["upper"])[table["status"] == "ok"])
        trend.extend(intercepts.between(limits[0], limits[1]))
    return {
        "true model": f"`{term}`",
        "95% intervals that cover, pairs": f"{np.mean(pairs):.1%} of {len(pairs):,}",
        "intercepts": f"{np.mean(trend):.1%} of {len(trend):,}",
    }


def tables():
    yield "label-coverage", each(coverage, TERMS)
