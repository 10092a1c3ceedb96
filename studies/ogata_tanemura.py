"""Tables 1 to 5 and 7 of Ogata and Tanemura (1981)."""

import functools

import numpy as np

import gibbsglm as gg
from studies.tools import each, listed, quietly

TORUS = [(0, 100), (0, 100)]
PATTERNS = 20
METHOD = "ogata-tanemura"
# The table, the number of points, the true potential, and the published AIC at the truth.
# Then for each fit, the published estimates and AIC of their patterns.
EXPERIMENTS = [
    (
        1,
        500,
        "1",
        "",
        {"OgataI()": ("13.25, 77.28", "3.7"), "OgataII()": ("0, 55400", "4.0"), "OgataIII()": ("2.56, 0.145", "2.2")},
    ),
    (
        2,
        500,
        "OgataI(5, 2)",
        "-20.9; -14.7; 7.4",
        {
            "OgataI()": ("3.97, 1.52; 7.34, 3.56; 2.22, 1.50", "-17.8; -15.1; -11.2"),
            "OgataI(alpha=0)": ("37.6; 37.8; 43.2", "1.4; 0.6; 0.9"),
        },
    ),
    (
        2,
        500,
        "OgataI(0, 1)",
        "-24.0; -36.6; -30.5",
        {
            "OgataI()": ("0, 1.11; 0, 0.86; 0, 1.05", "-20.1; -33.1; -26.5"),
            "OgataI(alpha=0)": ("1.11; 0.86; 1.05", "-22.1; -35.1; -28.5"),
        },
    ),
    (
        3,
        270,
        "OgataII(3, 1)",
        "-12.2; -54.8; -30.1",
        {
            "OgataII()": ("3.18, 1.53; 12.11, 3.78; 3.70, 0.85", "-8.9; -72.0; -28.8"),
            "OgataII(alpha=0)": ("563; 565; 225", "2.0; 2.0; 1.9"),
        },
    ),
    (
        3,
        500,
        "OgataII(0, 1)",
        "-20.7; -35.4; -29.4",
        {
            "OgataII()": ("0.13, 0.87; 0, 0.87; 0, 0.90", "-18.1; -31.8; -25.6"),
            "OgataII(alpha=0)": ("1.12; 0.87; 0.90", "-18.9; -33.8; -27.6"),
        },
    ),
    (
        4,
        429,
        "OgataIII(0, 10, 1)",
        "-78.7; -105.0; -103.0",
        {
            "OgataIII()": ("0, 1.13; 0.48, 1.31; 0.85, 1.35", "-79.6; -101.7; -102.0"),
            "OgataIII(alpha=0)": ("1.14; 1.26; 1.25", "-81.6; -102.7; -99.9"),
        },
    ),
    (
        4,
        500,
        "OgataIII(4, 2, 0.2)",
        "-18.2; -28.0; -17.7",
        {
            "OgataIII()": ("3.04, 0.223; 3.28, 0.220; 3.01, 0.223", "-14.7; -25.2; -13.1"),
            "OgataIII(alpha=0)": ("0.160; 0.157; 0.159", "3.3; 2.4; 2.3"),
        },
    ),
]
TABLE_5 = {
    "OgataI(5, 2)": (-9.1, -6.1, 4.2),
    "OgataII(1.8, 1)": (-4.1, -9.8, 1.8),
    "OgataIII(4, 2, 0.2)": (-4.1, -5.5, -22.9),
}
TABLE_7 = {
    "OgataI()": "0, 0.42; -11.9",
    "OgataI(alpha=0)": "0.42; -13.9",
    "OgataII()": "0, 0.42; -11.9",
    "OgataII(alpha=0)": "0.42; -13.9",
    "OgataIII()": "0.13, 1.352; -15.9",
    "OgataIII(alpha=0)": "1.335; -17.9",
}
FAMILIES = ["OgataI()", "OgataII()", "OgataIII()"]


def experiment(count, truth, fitted, seed):
    # Left long enough, an attractive potential gathers every point into a heap. So the run has a fixed length.
    pattern = gg.GibbsProcess(f"~ {truth}", {}, TORUS).simulate(n=count, edge="periodic", steps=200 * count, rng=seed)
    return [
        (res.params.to_numpy(), res.aic)
        for res in (gg.mle(f"~ {term}", pattern).fit(METHOD) for term in [truth, *fitted])
    ]


def spread(values):
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    return f"{middle:.3g} ({low:.3g} to {high:.3g})"


def tables_1_to_4():
    rows = []
    for table, count, truth, at_truth, fitted in EXPERIMENTS:
        found = zip(*each(functools.partial(experiment, count, truth, fitted), range(PATTERNS)))
        for (term, (estimates, aic)), own in zip({"the truth": ("", at_truth), **fitted}.items(), found):
            params, aics = zip(*own)
            row = {
                "table": table,
                "points": count,
                "true": f"`{truth}`",
                "fitted": f"`{term}`" if estimates else term,
                "published estimates": estimates,
            }
            rows += [
                row
                | {"ours": ", ".join(map(spread, np.transpose(params))), "published AIC": aic, "our AIC": spread(aics)}
            ] * bool(aic)
    return rows


def table_5():
    rows = []
    for k, (truth, published) in enumerate(TABLE_5.items()):
        aics = np.array(
            [
                [aic for _, aic in fits[1:]]
                for fits in each(functools.partial(experiment, 500, truth, FAMILIES), range(PATTERNS))
            ]
        )
        cells = {
            f"`{term}`": f"{ours:.1f} ({theirs})"
            for term, ours, theirs in zip(FAMILIES, np.median(aics, axis=0), published)
        }
        rows.append(
            {"true": f"`{truth}`"} | cells | {"true family best": f"{np.sum(aics.argmin(axis=1) == k)} of {PATTERNS}"}
        )
    return rows


def numata_row(term):
    model = gg.mle(f"~ {term}", 10 * gg.datasets.load("numata").coords, window=TORUS)
    approximate, simulated = model.fit(METHOD), model.fit(size=800, rng=1)
    cells = [f"{listed(res.params)}; {res.aic:.1f}" for res in (approximate, simulated)]
    dense = " (warns: too dense)" * any("too dense" in note for note in approximate.notes)
    return {
        "fitted": f"`{term}`",
        "published estimates; AIC": TABLE_7[term],
        "ours, their approximation": cells[0] + dense,
        "ours, by simulation": cells[1],
    }


def tables():
    yield "ot-tables-1-4", quietly(tables_1_to_4)
    yield "ot-table-5", quietly(table_5)
    yield "ot-table-7", each(numata_row, TABLE_7)
