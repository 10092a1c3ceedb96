"""Which of the common species of a temperate forest attract or avoid which."""

import gibbsglm as gg
from studies import real
from studies.tools import quietly

FEWEST = 300  # trees of a species
COMMON_NAMES = {"libe": "spicebush", "astr": "pawpaw", "caca": "hornbeam", "litu": "tulip tree", "qual": "white oak"}
FITS = {
    "blocks": ("~ species + MultiGeyer(r=5, sat=3)", "spatial"),
    "fields": ("~ species + species:Field() + MultiGeyer(r=5, sat=3)", "model"),
}


def common_trees(folder):
    trees = real.scbi(folder)
    return trees.subset((trees.marks.groupby(trees.marks, observed=True).transform("size") >= FEWEST).to_numpy())


def analyse(folder, formula, cov_type):
    return gg.ppm(formula, common_trees(folder)).fit(cov_type=cov_type).interactions()


def tally(name, table):
    is_own = table["first"] == table["second"]
    for kind, rows in (("of one species", table[is_own]), ("of two species", table[~is_own])):
        yield {
            "fit": name,
            "pairs of trees": kind,
            "tested": rows["p"].count(),
            "attract": len(rows.query("q_family < 0.05 and coef > 0")),
            "repel": len(rows.query("q_family < 0.05 and coef < 0")),
            "median log gamma": f"{rows['coef'].median():.2f}",
        }


def tables(folder):
    fits = {name: quietly(analyse, folder, *how) for name, how in FITS.items()}
    yield "forest-tally", [row for name, table in fits.items() for row in tally(name, table)]
    rows = [{"log gamma with itself": name} for name in COMMON_NAMES.values()]
    for name, table in fits.items():
        own = table[table["first"] == table["second"]].set_index("first").loc[list(COMMON_NAMES)]
        for row, found in zip(rows, own.itertuples()):
            row[name] = f"{found.coef:.2f} ({found.lower:.2f} to {found.upper:.2f})"
    yield "forest-species", rows
