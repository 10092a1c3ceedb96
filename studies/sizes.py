"""Interactions by size: how often the intervals cover, and what the reference distribution does to a test."""

import numpy as np

import gibbsglm as gg
from studies.tools import quietly

PLOT = [(0, 60), (0, 60)]


def share(hits):
    return f"{np.mean(hits):.1%} ± {100 * np.std(hits) / len(hits) ** 0.5:.1f}"


def coverage(runs=400):
    params = {"Intercept": -1.2, "dbh": -3, "gamma": 0.3}
    process = gg.GibbsProcess("~ dbh + Overlap(3)", params, PLOT, marks={"dbh": (0.1, 0.6)})
    patterns = process.simulate(runs, rng=1)
    for reference in ("uniform", "data"):
        fits = (gg.ppm(process.formula, pattern, mark_reference=reference).fit() for pattern in patterns)
        hits = [np.prod(fit.conf_int().iloc[-1] - np.log(0.3)) < 0 for fit in fits]
        yield (
            f"true `Overlap`, about {np.mean([*map(len, patterns)]):.0f} trees",
            reference,
            "95% interval covers gamma",
            hits,
        )


def real_sizes(runs=100):
    rng, pines = np.random.default_rng(2), gg.datasets.load("longleaf")
    patterns = [gg.PointPattern(pines.window.uniform(584, rng), pines.window, marks=pines.sizes) for _ in range(runs)]
    for reference in ("uniform", "data"):
        fits = (gg.ppm("~ dbh + Overlap(0.08)", own, mark_reference=reference).fit(constrain=False) for own in patterns)
        yield (
            "longleaf's diameters at random places",
            reference,
            "5% test rejects",
            [f.pvalues.iloc[-1] < 0.05 for f in fits],
        )
    spruces = gg.datasets.load("spruces")
    halves = (spruces.subset(rng.random(134) < 0.5) for _ in range(runs // 2))
    tests = (
        gg.compare(*(gg.ppm(f, own, mark_reference="data").fit() for f in ("~ dbh", "~ dbh + Overlap(5)")))
        for own in halves
    )
    yield "a random half of the spruces", "data", "`compare` rejects", [test.pvalue < 0.05 for test in tests]


def rows():
    for data, reference, what, hits in (*coverage(), *real_sizes()):
        yield {"data": data, "reference": reference, "runs": len(hits), "outcome": what, "share": share(hits)}


def tables():
    yield "sizes", quietly(lambda: list(rows()))
