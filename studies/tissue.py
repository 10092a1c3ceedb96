"""The diabetes cohort: tests that must find nothing, one that must find a planted effect, and the real analysis."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial import KDTree

import gibbsglm as gg
from gibbsglm.models.cohort.pooling import Values, pool
from studies import real
from studies.tools import each, quietly

STRAUSS, GEYER = "MultiStrauss(r=15)", "MultiGeyer(r=15, sat=3)"
PERMUTATIONS = 200
ISLET = [("alpha", "beta"), ("alpha", "delta"), ("beta", "delta")]
OTHERS = [("acinar", "alpha"), ("acinar", "beta"), ("acinar", "delta"), ("alpha", "ductal"), ("acinar", "ductal")]


def rate(p):
    p = pd.Series(p).dropna()
    return f"{(p < 0.05).mean():.1%} of {len(p):,}"


def shuffled(task):
    """The tests of one image whose types have been shuffled."""
    image, term, cov_type, seed = task
    image = image.assign(type=np.random.default_rng(seed).permutation(image["type"].to_numpy()))
    return gg.ppm(f"~ type + {term}", image, marks="type", positions="fixed").fit(cov_type=cov_type).interactions()


def shuffles(cells):
    images = [image for _, image in cells.groupby("image")]
    common = cells["type"].value_counts().index[:7]
    cases = [
        ("all 16", STRAUSS, "model", images),
        ("all 16", GEYER, "model", images),
        ("the 7 commonest", STRAUSS, "model", [image[image["type"].isin(common)] for image in images]),
        ("all 16", STRAUSS, "spatial", images[::2]),
    ]
    for case, (types, term, cov_type, data) in enumerate(cases):
        found = each(shuffled, [(image, term, cov_type, [case, k]) for k, image in enumerate(data)])
        yield {
            "types": types,
            "term": f"`{term}`",
            "`cov_type`": cov_type,
            "pairs with p < 0.05": rate(pd.concat(found)["p"]),
            "images with any q < 0.05": f"{np.mean([(table['q'] < 0.05).any() for table in found]):.1%}",
        }


def fit(cells, **options):
    return quietly(lambda: gg.cohort(f"~ type + {STRAUSS}", cells, **real.COHORT, **options).fit(n_jobs=-1))


def permuted(study, arms, rng):
    """The p-values of all pairs, with the donors dealt into arms at random."""
    for _ in range(PERMUTATIONS):
        dealt = pd.DataFrame({"arm": rng.permutation(list(arms))}, study.subject_data.index)
        yield from study.regress("~ arm", dealt).query("effect != 'Intercept'")["p"]


def planted(cells, share, rng):
    """A share of each image's cytotoxic T cells trade places with acinar cells that touch an alpha cell."""
    types = cells["type"].to_numpy(object, copy=True)
    for rows in cells.groupby("image").indices.values():
        own, coords = types[rows], cells[["x", "y"]].to_numpy()[rows]
        is_beside = KDTree(coords[own == "alpha"]).query(coords)[0] <= 15
        movers = rows[(own == "Tc") & (rng.random(len(rows)) < share)]
        places = rng.permutation(rows[(own == "acinar") & is_beside])[: len(movers)]
        types[movers[: len(places)]], types[places] = "acinar", "Tc"
    return cells.assign(type=types)


def power(cells, study, share, rng):
    """Each donor is fitted once with the effect and once without, and then dealt into an arm many times."""
    pair, changed = f"{STRAUSS}[Tc,alpha]", fit(planted(cells, share, rng), positions="fixed")
    treated = np.array([rng.permutation(12) < 6 for _ in range(PERMUTATIONS)])
    values = [
        np.where(treated, changed.by_subject(value)[pair], study.by_subject(value)[pair])
        for value in ("coef", "std_err")
    ]
    found = [
        pool(Values(coef[None], errors[None]), np.column_stack([np.ones(12), arm]))
        for coef, errors, arm in zip(*values, treated)
    ]
    return rate([2 * stats.t.sf(abs(one.coef[0, 1] / one.std_err[0, 1]), one.df[0, 1]) for one in found])


def cell(table, pair):
    row = table.set_index(["first", "second"]).loc[pair]
    return f"{row['coef']:.2f} ({row['lower']:.2f} to {row['upper']:.2f})"


def tables(folder):
    cells, rng = real.diabetes(folder), np.random.default_rng(1)
    yield "shuffled-labels", list(shuffles(cells))

    fixed, free = fit(cells, positions="fixed"), fit(cells, window=real.frames(cells))
    rows = [
        {
            "arms": f"{len(set(arms))} arms, dealt at random",
            "positions": kind,
            "tests with p < 0.05": rate(permuted(study, arms, rng)),
        }
        for arms in ("ab" * 6, "abc" * 4)
        for kind, study in (("fixed", fixed), ("random", free))
    ]
    for share in (0.1, 0.25):
        arms = f"in 6 donors, {share:.0%} of Tc cells moved beside alpha cells: that pair"
        rows.append({"arms": arms, "positions": "fixed", "tests with p < 0.05": power(cells, fixed, share, rng)})
    yield "permuted-arms", rows

    counts = fixed.counts.groupby(fixed.subject_data["stage"], observed=True).sum()
    columns = {kind: counts[kind].map("{:,}".format) for kind in ("alpha", "beta", "delta", "Tc", "B")}
    yield "diabetes-counts", pd.DataFrame(columns).reset_index().to_dict("records")

    means = {"log mixing ratio": fixed.interactions(), "log gamma": free.interactions()}
    changes = fixed.regress("~ stage").query("effect == 'stage[T.Long-duration]'").set_index(["first", "second"])
    yield (
        "diabetes-pairs",
        [
            {"pair": " – ".join(pair)}
            | {name: cell(table, pair) for name, table in means.items()}
            | {"donors": changes.loc[pair, "subjects"], "test of long duration": changes.loc[pair, "status"]}
            for pair in ISLET + OTHERS
        ],
    )
