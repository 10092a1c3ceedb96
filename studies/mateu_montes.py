"""Tables 1 to 3 of Mateu and Montes (2000): five estimators of the Strauss gamma, with 50 points on a torus."""

import functools
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import gibbsglm as gg
from studies.tools import each, quietly

PUBLISHED = pd.read_csv(Path(__file__).with_name("mateu_montes_published.csv"), comment="#", index_col=[0, 1, 2, 3])
RADII, GAMMAS, METHODS, EDGES = (list(PUBLISHED.index.unique(level)) for level in range(4))
SIZE, KNOTS = 100, 24


def draw(r, gamma):
    return gg.GibbsProcess(f"~ Strauss(r={r})", {"gamma": gamma}, (0, 0, 1, 1)).simulate(
        SIZE, n=50, edge="periodic", rng=1
    )


def estimate(r, method, edge, pattern):
    try:
        if method == "pseudolikelihood":
            return gg.ppm(f"~ Strauss(r={r})", pattern, edge=edge).fit(constrain=False).natural_params["gamma"]
        options = {"size": 800, "rng": 1} if method in METHODS[3:] else {}
        return gg.mle(f"~ Strauss(r={r})", pattern, edge=edge).fit(method, **options).natural_params["gamma"]
    except gg.FitError:
        return np.nan


def estimates(r):
    """By method and edge, an array of true gammas by patterns."""
    patterns, found = [p for own in each(functools.partial(draw, r), GAMMAS) for p in own], {}
    for method, edge in [*itertools.product(METHODS, EDGES), ("pseudolikelihood", "periodic")]:
        task = functools.partial(estimate, r, method, edge)
        if method not in METHODS[3:]:
            found[method, edge] = np.array(each(task, patterns))
            continue
        # These estimates depend on a pattern only through its count of close pairs, as Penttinen's does.
        # So they are made for a few counts, and interpolated.
        counts = found["penttinen", edge]
        distinct, examples = np.unique(counts, return_index=True)
        wanted = np.r_[
            np.quantile(counts, np.linspace(0, 1, KNOTS)), np.linspace(counts.min(), counts.max(), KNOTS // 3)
        ]
        knots = examples[np.unique(np.searchsorted(distinct, wanted).clip(max=len(distinct) - 1))]
        values = np.array(each(task, [patterns[k] for k in knots]))
        found[method, edge] = np.interp(counts, counts[knots][~np.isnan(values)], values[~np.isnan(values)])
    return {key: values.reshape(len(GAMMAS), SIZE) for key, values in found.items()}


def cell(values, published):
    failed = int(np.isnan(values).sum())
    ours = f"{np.nanmean(values):.2f} ± {np.nanstd(values, ddof=1):.2f}" if failed < SIZE - 1 else "none"
    return f"{ours}{f', {failed} failed' * bool(failed)} ({published['mean']:.2f} ± {published['sd']:.2f})"


def tables():
    errors = []
    for number, r in enumerate(RADII, 1):
        found = quietly(estimates, r)
        rows = [
            {"gamma": gamma, "edge": edge}
            | {method: cell(found[method, edge][k], PUBLISHED.loc[r, gamma, method, edge]) for method in METHODS}
            for (k, gamma), edge in itertools.product(enumerate(GAMMAS), EDGES)
        ]
        yield f"mm-table-{number}", rows
        for gamma in (0.1, 0.4, 0.8, 1.1):
            own = {
                method: values[GAMMAS.index(gamma)] for (method, edge), values in found.items() if edge == "periodic"
            }
            errors.append(
                {"r": r, "gamma": gamma}
                | {method: f"{np.sqrt(np.nanmean((values - gamma) ** 2)):.3f}" for method, values in own.items()}
            )
    yield "estimator-errors", errors
