"""Proximity on real tissue: changes that a test must find, changes that it must not, and the levels of tests."""

import numpy as np
import pandas as pd
from scipy import ndimage, stats
from scipy.spatial import KDTree

import gibbsglm as gg
from studies import real
from studies.tools import each, quietly

RADIUS, PLANTINGS, DEALS, PERMUTATIONS = 15, 5, 120, 600


def lung_cohort(folder):
    """285,412 cells of 7 types in 247 images of 50 patients, from VectraPolarisData; and the patients' survival."""
    cells = pd.read_csv(next(folder.glob("lung.csv*"))).sort_values("image", kind="stable")
    return cells, pd.read_csv(folder / "lung_patients.csv")


def beside(places, movers, hosts, rng):
    """The movers go to within two thirds of a radius of some host."""
    if hosts.any():
        angle, length = rng.uniform(0, 2 * np.pi, movers.sum()), RADIUS * rng.uniform(0.4, 0.67, movers.sum())
        steps = length[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        places = places.copy()
        places[movers] = rng.choice(places[hosts], movers.sum()) + steps
    return places


def altered(image, change, rng):
    places, luck = image[["x", "y"]].to_numpy(), rng.random(len(image))
    cd8, tumour = (image["type"].to_numpy() == kind for kind in ("CD8", "tumour"))
    match change:
        case "approach", share:
            places = beside(places, cd8 & (luck < share), tumour, rng)
        case "leave", share:
            inside = tumour[KDTree(places).query(places, min(11, len(places)))[1][:, 1:]].mean(axis=1) >= 0.5
            places = beside(places, cd8 & inside & (luck < share), ~inside & ~tumour, rng)
        case "clump", share:
            places = beside(places, cd8 & (luck < share), cd8 & (luck >= share), rng)
        case kind, share:
            return image[(luck < share) | ~{"CD8": cd8, "tumour": tumour, "all": luck >= 0}[kind]]
    return image.assign(x=places[:, 0], y=places[:, 1])


CHANGES = {
    "a tenth of the CD8 cells move beside tumour cells": ("approach", 0.1),
    "a quarter do": ("approach", 0.25),
    "half of those in the tumour leave it": ("leave", 0.5),
    "false: nothing changes": ("all", 1),
    "false: a quarter of the CD8 cells move beside the others": ("clump", 0.25),
    "false: a third of the CD8 cells remain": ("CD8", 1 / 3),
    "false: half of the tumour cells remain": ("tumour", 0.5),
    "false: 60% of all cells remain": ("all", 0.6),
}


def doubled(cells, change, rng):
    """Each patient as it is, and changed under a negative number."""
    copies = pd.concat([altered(image, change, rng) for _, image in cells.groupby("image")])
    return pd.concat([cells, copies.assign(patient=-copies["patient"], image=copies["image"] + "'")])


def deal(patients, changed, rng):
    order, arm = rng.permutation(patients), np.arange(len(patients)) < changed
    return pd.DataFrame({"patient": np.where(arm, -order, order), "arm": arm})


def p_of_arm(study, arms):
    rows = study.regress("~ arm", arms, missing="drop")
    return rows.query("effect != 'Intercept' and first == 'CD8' and second == 'tumour'")["p"].item()


def planting(task):
    """The rates of rejection for one planting. Types other than the two are merged, which changes nothing."""
    cells, change, seed = task
    rng, patients = np.random.default_rng(seed), cells["patient"].unique()
    both = doubled(cells, change, rng)
    study = gg.proximity(
        both.assign(type=both["type"].where(both["type"].isin(["CD8", "tumour"]), "")), RADIUS, **real.COHORT
    )
    seen, expected = (study.by_subject(value).filter(like="[CD8,tumour]").squeeze() for value in ("seen", "expected"))
    plain, rates = np.log((seen + 0.5) / (expected + 0.5))[expected > 0], {}
    for changed in (25, 8):
        deals = [deal(patients, changed, rng) for _ in range(DEALS)]
        sides = [[plain.reindex(own["patient"]).dropna() for _, own in arms.groupby("arm")] for arms in deals]
        rates[f"{changed} against {50 - changed}: proximity"] = np.mean(
            [p_of_arm(study, arms) < 0.05 for arms in deals]
        )
        rates[f"{changed} against {50 - changed}: t test"] = np.mean([stats.ttest_ind(*s).pvalue < 0.05 for s in sides])
    return rates


def by_model(task):
    cells, change, seed = task
    rng = np.random.default_rng(seed)
    formula = f"~ type + MultiStrauss(r={RADIUS})"
    study = gg.cohort(formula, doubled(cells, change, rng), positions="fixed", **real.COHORT).fit()
    return np.mean([p_of_arm(study, deal(cells["patient"].unique(), 25, rng)) < 0.05 for _ in range(300)])


def level(what, p):
    """`p` has a row for each permutation, and a column for each test."""
    p = pd.DataFrame(np.array(p))
    rates = (p < 0.05).sum()[p.count() > len(p) / 2] / p.count()
    highest = f"{rates.max():.1%}" if rates.count() > 1 else ""
    return {
        "test": what,
        "draws": f"{len(p):,}",
        "tests": rates.count(),
        "mean": f"{rates.mean():.1%}",
        "highest": highest,
    }


def levels(lung, clinic, diabetes, rng):
    study = gg.proximity(lung, [15, 30, 60], **real.COHORT)
    donors, near = gg.proximity(diabetes, 15, **real.COHORT), gg.proximity(lung, 15, **real.COHORT)

    def dealt(found, *sizes, draws=PERMUTATIONS):
        arms = np.repeat(list("abc"[: len(sizes)]), sizes)
        return (pd.DataFrame({"arm": rng.permutation(arms)}, found.counts.index) for _ in range(draws))

    def of_arm(table):
        return table.query("effect != 'Intercept'")["p"]

    for name, found, sizes in (("lung", study, (25, 25)), ("lung", study, (8, 42)), ("pancreas", donors, (6, 6))):
        what = f"{name}, `regress`, {sizes[0]} against {sizes[1]}"
        yield level(what, [of_arm(found.regress("~ arm", arms)) for arms in dealt(found, *sizes)])
    yield level("lung, `shares`, 8 against 42", [of_arm(near.shares("~ arm", arms)) for arms in dealt(near, 8, 42)])
    p = [of_arm(study.over_radii("~ arm", arms)) for arms in dealt(study, 25, 25, draws=250)]
    yield level("lung, `over_radii`, 25 against 25", p)
    for together, sizes in ((False, (8, 17, 25)), (True, (25, 25))):
        tests = [near.wald_test_terms("~ arm", arms, together=together) for arms in dealt(near, *sizes, draws=250)]
        what = "all 28 pairs together, 25 against 25" if together else "arms of 8, 17 and 25"
        yield level(f"lung, `wald_test_terms`, {what}", [test.table.loc["arm", "pvalue"] for test in tests])

    images, p = lung[["patient", "image"]].drop_duplicates(), []
    for arms in dealt(near, 25, 25, draws=250):
        known = images.assign(visit=rng.random(len(images)) < 0.5, arm=arms["arm"][images["patient"]].to_numpy())
        p.append(of_arm(near.regress("~ visit * arm", known)))
    yield level("lung, `~ visit * arm`, with the images dealt into visits", p)
    outcomes = (clinic.assign(patient=rng.permutation(clinic["patient"])) for _ in range(150))
    yield level(
        "lung, `survival`, with the outcomes dealt", [near.survival("days", "dead", data=o)["p"] for o in outcomes]
    )

    def shuffled():
        return lung["type"].to_numpy()[np.lexsort((rng.random(len(lung)), lung["image"].factorize()[0]))]

    p = [gg.proximity(lung.assign(type=shuffled()), 15, **real.COHORT).pvalues for _ in range(100)]
    yield level("lung, `interactions`, with the labels shuffled", p)
    alone = (image for _, image in lung.assign(type=shuffled()).groupby("image") if image["type"].nunique() > 1)
    p = pd.concat([gg.proximity(image, 15, marks="type").pvalues for image in alone]).dropna()
    yield level("each lung image alone, with the labels shuffled", p) | {"draws": 1, "tests": f"{len(p):,}"}


def patchy(task):
    """2,000 uniform cells in a square of side 100, whose three types each follow a smooth random field."""
    scale, seed = task
    rng = np.random.default_rng(seed)
    places, noise = rng.uniform(0, 100, (2000, 2)), rng.normal(size=(3, 100, 100))
    fields = ndimage.gaussian_filter(noise, (0, scale, scale), mode="wrap") * 2 * np.sqrt(np.pi) * scale
    odds = fields[:, *places.astype(int).T] + np.c_[[0, -1, 1]] + rng.gumbel(size=(3, 2000))
    return gg.proximity(places, 3, marks=np.array(list("abc"))[odds.argmax(axis=0)]).to_frame()


def coverage(scale):
    table = pd.concat(each(patchy, [(scale, seed) for seed in range(200)])).dropna(subset="p")
    centre = table.groupby(level=0)["coef"].transform("mean")
    rates = centre.between(table["lower"], table["upper"]).groupby(level=0).mean()
    row = {"scale of the patches, in a square of side 100": scale}
    return row | {"mean coverage": f"{rates.mean():.0%}", "that of the worst pair": f"{rates.min():.0%}"}


def tables(folder):
    lung, clinic = lung_cohort(folder)
    rows = []
    for number, (name, change) in enumerate(CHANGES.items()):
        rates = pd.DataFrame(each(planting, [(lung, change, [number, k]) for k in range(PLANTINGS)])).mean()
        model = f"{quietly(by_model, (lung, change, number)):.0%}" if change[0] in ("leave", "clump") else ""
        rows.append({"change in one arm": name, **rates.map("{:.0%}".format), "25 against 25: `cohort`": model})
    yield "proximity-power", rows
    yield (
        "proximity-level",
        quietly(lambda: list(levels(lung, clinic, real.diabetes(folder), np.random.default_rng(1)))),
    )
    yield "proximity-coverage", [coverage(scale) for scale in (2, 5, 10, 20)]
