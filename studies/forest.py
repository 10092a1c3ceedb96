"""Which of the common species of a temperate forest attract or avoid which."""

import gibbsglm as gg
from studies import real
from studies.tools import quietly

FEWEST = 300  # trees of a species
COMMON_NAMES = {"libe": "spicebush", "astr": "pawpaw", "caca": "hornbeam", "litu": "tulip tree", "qual": "white oak"}


def analyse(folder, blocks):
    trees = real.scbi(folder)
    common = trees.subset((trees.marks.groupby(trees.marks, observed=True).transform("size") >= FEWEST).to_numpy())
    res = gg.ppm("~ species + MultiGeyer(r=5, sat=3)", common).fit(cov_type="spatial", blocks=blocks)
    return res.summary().facts["Blocks"], res.interactions()


def tally(blocks, table):
    is_own = table["first"] == table["second"]
    for kind, rows in (("of one species", table[is_own]), ("of two species", table[~is_own])):
        yield {
            "blocks": blocks,
            "pairs of trees": kind,
            "tested": rows["p"].count(),
            "attract, q < 0.05": len(rows.query("q < 0.05 and coef > 0")),
            "repel, q < 0.05": len(rows.query("q < 0.05 and coef < 0")),
            "median log gamma": f"{rows['coef'].median():.2f}",
        }


def tables(folder):
    fits = dict(quietly(analyse, folder, blocks) for blocks in (None, 40))
    yield "forest-tally", [row for blocks, table in fits.items() for row in tally(blocks, table)]
    rows = [{"species": name} for name in COMMON_NAMES.values()]
    for blocks, table in fits.items():
        own = table[table["first"] == table["second"]].set_index("first").loc[list(COMMON_NAMES)]
        for row, found in zip(rows, own.itertuples()):
            row["log gamma with itself"] = f"{found.coef:.2f}"
            row[f"95% interval; blocks: {blocks}"] = f"{found.lower:.2f} to {found.upper:.2f}"
    yield "forest-species", rows
