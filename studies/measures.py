"""The level and the power of the tests that need no model, on random points and on real ones.

The folder holds scbi.csv, lung.csv and gorillas.wkt. Real types are made independent by taking them from different
images, or from different parts of a forest.
"""

import numpy as np
import pandas as pd
import shapely

import gibbsglm as gg
from gibbsglm.inference.curves import Curves
from gibbsglm.measures.arms import permuted
from studies.real import scbi
from studies.tools import quietly

SQUARE, FRAME = gg.as_window([(0, 200), (0, 200)]), gg.as_window([(0, 675), (0, 505)])
NOTCHED = gg.as_window(shapely.Polygon([(0, 0), (200, 0), (200, 90), (110, 110), (90, 200), (0, 170)]))
MOST = 150  # points of a type, to which a real pattern is thinned


def row(test, data, pvalues, alpha=0.05):
    share, runs = np.mean(np.array(pvalues) <= alpha), len(pvalues)
    return {
        "test": test,
        "data": data,
        "runs": runs,
        "rejects": f"{share:.1%} ± {100 * (share * (1 - share) / runs) ** 0.5:.1f}",
    }


def scattered(window, count, rng):
    return gg.PointPattern.trusted(window.uniform(count, rng), window)


def thinned(points, rng, most=MOST):
    return points[rng.permutation(len(points))[:most]]


def stands(forest, rng, window):
    """Without end: the trees of one species in a random part of the forest, where it has 30 at least."""
    species = [rows[["x", "y"]].to_numpy() for _, rows in forest.groupby("species", observed=True) if len(rows) > 300]
    while True:
        trees = species[rng.integers(len(species))] - rng.random(2) * [200, 440]
        if len(inside := trees[window.contains(trees)]) >= 30:
            yield thinned(inside, rng)


def first_looks(folder, forest):
    rng, park = np.random.default_rng(1), gg.as_window(shapely.from_wkt((folder / "gorillas.wkt").read_text()))
    real = stands(forest, rng, SQUARE)
    few = [gg.PointPattern.trusted(next(real)[:30], SQUARE) for _ in range(200)]
    for test, data, runs, pvalue in [
        ("Clark-Evans", "null: 25 random points in a square", 1000, lambda: gg.clark_evans(scattered(SQUARE, 25, rng))),
        ("Clark-Evans", "null: 600 in the gorillas' polygon", 1000, lambda: gg.clark_evans(scattered(park, 600, rng))),
        ("quadrats, 5 x 5", "null: 30 random points", 1000, lambda: gg.quadrat_test(scattered(SQUARE, 30, rng), 5)),
        (
            "quadrats, 3 x 3, of `~ x + y`",
            "null: 150 random points",
            200,
            lambda: gg.quadrat_test(gg.ppm("~ x + y", scattered(SQUARE, 150, rng)).fit(), 3),
        ),
    ]:
        yield row(test, data, [pvalue().pvalue for _ in range(runs)])
    for name, test in [("Clark-Evans", gg.clark_evans), ("quadrats", gg.quadrat_test)]:
        yield row(name, "power: 30 trees of one species of scbi", [test(pattern).pvalue for pattern in few])


def together(first, second, window):
    marks = pd.Series(pd.Categorical.from_codes(np.repeat([0, 1], [len(first), len(second)]), ["a", "b"]), name="type")
    return gg.PointPattern.trusted(np.vstack([first, second]), window, marks)


def drawn_near(first, second, window, rng, share, spread):
    """The second type, with a share of it moved beside points of the first."""
    near = first[rng.integers(len(first), size=len(second))] + rng.normal(0, spread, second.shape)
    return np.where(((rng.random(len(second)) < share) & window.contains(near))[:, None], near, second)


def shifts(forest, cells, runs=200):
    rng = np.random.default_rng(2)
    square, notched = stands(forest, rng, SQUARE), stands(forest, rng, NOTCHED)
    tumour, killers = (
        [
            thinned(rows[["x", "y"]].to_numpy(), rng)
            for _, rows in cells[cells["type"] == kind].groupby("image")
            if len(rows) >= 30
        ]
        for kind in ("tumour", "CD8")
    )

    def tied(trees):
        first = next(trees)
        return together(first, drawn_near(first, next(trees), SQUARE, rng, 0.2, 2), SQUARE)

    def count(pattern):
        first, second = (pattern.coords[pattern.marks.array.codes == kind] for kind in (0, 1))
        return np.sum(np.linalg.norm(first[:, None] - second, axis=2) < 10)

    slide, wrap = {"null": "shift"}, {"null": "shift", "wrap": True}
    both, trees = {"shift": slide, "shift, `wrap=True`": wrap}, np.linspace(0, 20, 41)
    for data, draw, r, tests in [
        (
            "null: two species from different parts of scbi",
            lambda: together(next(square), next(square), SQUARE),
            trees,
            both,
        ),
        (
            "null: the same, in a polygon",
            lambda: together(next(notched), next(notched), NOTCHED),
            trees,
            {
                "shift": slide,
                "shift, own count of close pairs": {"null": "shift", "function": count, "r": None, "statistic": "mad"},
            },
        ),
        (
            "null: tumour and CD8 cells of different lung images",
            lambda: together(*(own[rng.integers(len(own))] for own in (tumour, killers)), FRAME),
            3 * trees,
            both,
        ),
        ("power: a fifth of one species moved beside the other", lambda: tied(square), trees, both),
    ]:
        patterns = [draw() for _ in range(runs)]
        for name, options in tests.items():
            yield row(name, data, [gg.gof_test(p, 19, rng=rng, **{"r": r} | options).pvalue for p in patterns])


def relabelling(runs=200):
    rng, pines = np.random.default_rng(3), gg.datasets.load("longleaf")
    some = [pines.subset(rng.permutation(len(pines))[:100]) for _ in range(runs)]
    shuffled = [own.with_columns(own.marks.iloc[rng.permutation(100)], own.others) for own in some]
    for data, patterns in [
        ("null: 100 longleaf pines, diameters shuffled", shuffled),
        ("power: the same, as they are", some[:50]),
    ]:
        pvalues = [gg.gof_test(p, 19, null="relabel", r=np.arange(2, 30), rng=rng).pvalue for p in patterns]
        yield row("relabel, mark correlation", data, pvalues)


def arms(cells, runs=400):
    """The curves are measured once, and the patients are dealt into arms again and again."""
    rng, cells = np.random.default_rng(4), cells[cells["type"].isin(["tumour", "CD8"])]
    planted = cells.copy()
    for _, rows in cells.groupby("image"):
        first, second = (rows.loc[rows["type"] == kind, ["x", "y"]] for kind in ("tumour", "CD8"))
        if len(first) and len(second):
            planted.loc[second.index, ["x", "y"]] = drawn_near(first.to_numpy(), second.to_numpy(), FRAME, rng, 0.2, 5)
    r, options = np.linspace(0, 40, 41), {"window": FRAME, "marks": "type", "groups": "image", "subjects": "patient"}
    plain, changed = (
        gg.group_curves(own, r=r, types=("tumour", "CD8"), **options)["value"].to_numpy().reshape(-1, len(r))
        for own in (cells, planted)
    )
    curves = Curves.suited_to(scattered(FRAME, 2, rng), "L", r)
    for data, size, other in [
        ("null: lung patients in random arms of 25 and 25", 25, plain),
        ("null: the same, 8 and 42", 8, plain),
        ("power: a fifth of one arm's CD8 cells moved beside tumour", 25, changed),
    ]:
        dealt = ((rng.permutation(len(plain)) < size).astype(int) for _ in range(runs))
        pvalues = [permuted(np.where(arm[:, None], other, plain), arm, curves, 199, rng).pvalue for arm in dealt]
        yield row("`compare_curves`", data, pvalues)


def cluster_arms(forest, runs=45):
    def thomas(sigma, rng):
        process = gg.ClusterProcess("~ Thomas()", {"mu": 25 / SQUARE.area, "nu": 4, "sigma": sigma}, SQUARE)
        return process.simulate(rng=rng)

    def stand(k, rng):
        return gg.PointPattern.trusted(next(real), SQUARE)

    def alike(k, rng):
        return thomas(5, rng)

    def varying(k, rng):
        return thomas(5 * rng.lognormal(0, 0.3), rng)

    real = stands(forest, np.random.default_rng(6), SQUARE)
    for test, data, plot, arms, count in [
        ("", "null: 6 plots an arm, whose sigma varies by 30%", varying, "ab" * 6, runs),
        ("", "null: the same, 2 plots and 5", varying, "aabbbbb", 2 * runs),
        ("", "null: 6 stands of scbi an arm", stand, "ab" * 6, runs),
        ("", "power: sigma 4 against 6", lambda k, rng: thomas(4 + 2 * (k % 2), rng), "ab" * 6, runs // 3),
        (", Wald", "null: 1 plot an arm, of one process", alike, "ab", 4 * runs),
        (", Wald", "null: 3 plots an arm, of one process", alike, "ab" * 3, 2 * runs),
        (", Wald", "null: 3 plots an arm, whose sigma varies by 30%", varying, "ab" * 3, 2 * runs),
    ]:
        pvalues, rng, arm = [], np.random.default_rng(5), {"arm": dict(enumerate(arms))}
        for _ in range(count):
            plots = {k: plot(k, rng) for k in range(len(arms))}
            fits = [gg.kppm(f"~ C(group) + {own}", plots, covariates=arm).fit() for own in ("Thomas()", "arm:Thomas()")]
            pvalues.append(gg.compare(*fits).pvalue)
        yield row(f"`compare` of `kppm`{test}", data, pvalues)


def tables(folder):
    forest, cells = scbi(folder).to_frame(), pd.read_csv(next(folder.glob("lung.csv*")))
    parts = first_looks(folder, forest), shifts(forest, cells), relabelling(), arms(cells), cluster_arms(forest)
    yield "measures", quietly(lambda: [own for part in parts for own in part])
