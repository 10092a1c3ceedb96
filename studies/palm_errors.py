"""Whether the Palm likelihood's intervals, from blocks of inner points, cover the truth."""

import numpy as np

import gibbsglm as gg
from studies.clusters import covered, percent, warned
from studies.tools import each

TRUTH = {"mu": 0.01, "nu": 15, "sigma": 2}
PATTERNS = {"~ Thomas()": 100, "~ x + Thomas()": 40}
SLOPE = {"x": -0.005}


def one(item):
    formula, seed = item
    slope = SLOPE if "x" in formula else {}
    data = gg.ClusterProcess(formula, TRUTH | slope, [(0, 200), (0, 100)], link="log").simulate(rng=seed)
    res = gg.palm(formula, data, radius=10, link="log").fit()
    effect = covered(res.conf_int(), slope)[0] if slope else np.nan
    return [*covered(res.natural_conf_int(), TRUTH), effect, warned(res, "sums to")]


def tables():
    rows = []
    for formula, count in PATTERNS.items():
        found = np.ma.masked_invalid(each(one, [(formula, seed) for seed in range(count)])).mean(axis=0)
        shares = ["" if share is np.ma.masked else percent(share) for share in found]
        rows.append(
            {"model": f"`{formula}`", "patterns": count} | dict(zip([*TRUTH, "x", "warned of its count"], shares))
        )
    yield "palm-coverage", rows
