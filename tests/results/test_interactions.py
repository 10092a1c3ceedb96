"""The table of interactions of a Gibbs fit, its heat map, and summaries for many coefficients or for print."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import multipletests

import gibbsglm as gg
from gibbsglm.common.summary import Summary
from gibbsglm.plotting.pairs import heat_map

COLUMNS = ["term", "first", "second", "coef", "std_err", "lower", "upper", "p", "q", "pairs", "status"]


def uniform(types, seed=0):
    coords = np.random.default_rng(seed).random((len(types), 2))
    return gg.PointPattern(coords, (0, 0, 1, 1), marks=pd.Series(list(types), name="type"))


def test_the_table_repeats_the_fit_and_counts_the_pairs():
    cells = gg.datasets.load("amacrine")
    res = gg.ppm("~ type + MultiStrauss(r=0.06)", cells).fit()
    table = res.interactions(alpha=0.1)
    assert table.columns.tolist() == [*COLUMNS, "q_family"]
    for _, family in table.groupby(table["first"] == table["second"]):
        np.testing.assert_allclose(family["q_family"], multipletests(family["p"], method="fdr_bh")[1])
    expected = np.column_stack([res.params, res.bse, res.conf_int(0.1), res.pvalues])[2:]
    np.testing.assert_allclose(table[COLUMNS[3:8]], expected)
    np.testing.assert_allclose(table["q"], multipletests(table["p"], method="fdr_bh")[1])
    first, second = np.nonzero(np.triu(np.linalg.norm(cells.coords[:, None] - cells.coords, axis=2) <= 0.06, 1))
    is_on = (cells.marks == "on").to_numpy(int)
    assert table["pairs"].tolist() == np.bincount(is_on[first] + is_on[second]).tolist()


def test_a_term_without_types_has_a_row_for_each_band():
    pines = gg.datasets.load("swedishpines")
    table = gg.ppm("~ PairPiece(r=[0.45, 0.75])", pines, edge="none").fit().interactions()
    distance = np.linalg.norm(pines.coords[:, None] - pines.coords, axis=2)[np.triu_indices(71, 1)]
    assert table["pairs"].tolist() == np.histogram(distance, [0, 0.45, 0.75])[0].tolist()
    assert table["first"].isna().all()


@pytest.mark.filterwarnings("ignore::gibbsglm.BoundaryWarning")
def test_statuses_say_why_a_pair_has_no_test():
    table = gg.ppm("~ type + MultiGeyer(r=0.04, sat=2)", uniform("ab" * 200 + "ccz"), edge="none").fit().interactions()
    status = table.set_index(["first", "second"])["status"]
    assert status[status == "ok"].index.tolist() == [("a", "a"), ("a", "b"), ("b", "b")]
    assert (status["c", "c"], status["z", "z"]) == ("no pairs", "rare type")
    assert table.query("status != 'ok'")["p"].isna().all()
    assert not np.isinf(table["coef"]).any()
    held = gg.ppm("~ Strauss(r=0.053)", gg.datasets.load("redwood")).fit().interactions()
    assert held["status"].tolist() == ["at bound"]


def test_the_heat_map_gathers_guilds_marks_tests_and_greys_the_rest():
    guild = np.random.default_rng(0).permutation(60) % 3
    first, second = np.triu_indices(60)
    table = pd.DataFrame({"term": "t", "first": first, "second": second})
    table["coef"] = np.where(guild[first] == guild[second], 1.0, -0.5)
    table["p"] = table["q"] = np.where((first == 7) | (second == 7), np.nan, np.where(table["coef"] > 0, 0.01, 0.5))
    ax = heat_map(table, range(60), "coef")
    order = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert (np.count_nonzero(np.diff(guild[order[:-1]])), order[-1]) == (2, 7)
    shown = ax.images[0].get_array()
    assert shown.mask.sum() == 119
    assert len(ax.collections[0].get_offsets()) == np.sum(shown > 0)


@pytest.mark.filterwarnings("ignore::gibbsglm.GibbsWarning")
@pytest.mark.parametrize("positions", ["random", "fixed"])
def test_a_summary_of_many_types_stays_on_one_page(positions):
    points = uniform("abcdefghijklmn" * 50)
    res = gg.ppm("~ type + MultiStrauss(r=0.05)", points, positions=positions).fit()
    lines = str(res.summary()).splitlines()
    assert len(res.params) > 100
    assert len(lines) < 80
    assert max(map(len, lines)) <= 110


def test_latex_escapes_names_and_keeps_every_number():
    table = pd.DataFrame({"coef": [-1.5], "P>|z|": [0.25]}, ["[a_b] & 5% ~ $x^2$"])
    text = Summary("A #1 fit", {"Formula": "~ {x}"}, [table], ["q < 0.05"]).as_latex()
    assert r"{}[a\_b] \& 5\% $\sim$ \$x\textasciicircum{}2\$ & $-$1.5000 & 0.250 \\" in text
    assert r"P$>$$|$z$|$" in text
    assert text.count(r"\begin{") == text.count(r"\end{") == 4


def test_fits_stand_side_by_side_in_statsmodels_summary_col():
    cells = gg.datasets.load("amacrine")
    fits = [gg.ppm("~ type + MultiStrauss(r=0.06)", cells, positions=kind).fit() for kind in ("random", "fixed")]
    table = summary_col(fits, stars=True, info_dict={"N": lambda res: str(res.nobs)}).tables[0]
    assert table.loc["type[T.on]"].str.rstrip("*").tolist() == [f"{res.params['type[T.on]']:.4f}" for res in fits]
