"""Leverage and influence, against spatstat and against refitting without a point."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import gibbsglm as gg
from gibbsglm.models.ppm import score_changes
from gibbsglm.results import influence

SPATSTAT = json.loads((Path(__file__).parents[1] / "reference" / "effects.json").read_text())
PINES, AMACRINE = gg.datasets.load("swedishpines"), gg.datasets.load("amacrine")
pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.DispersionWarning")


def relative_error(found, wanted):
    return np.linalg.norm(np.asarray(found) - wanted) / np.linalg.norm(wanted)


def without(pattern, row):
    return pattern.subset(np.arange(len(pattern)) != row)


def scattered(count, dim, seed=1):
    rng = np.random.default_rng(seed)
    return gg.PointPattern(rng.random((count, dim)), window=[(0, 1)] * dim)


@pytest.mark.parametrize(
    ("case", "formula", "options", "tolerance"),
    [
        ("poisson", "~ x + I(x**2) + y", {}, 0.005),
        ("strauss", "~ x + Strauss(r=0.75)", {"quadrature": gg.Counting(100)}, 0.05),
        ("geyer", "~ Geyer(r=0.55, sat=1)", {"edge": "none"}, 0.05),
    ],
)
def test_as_in_spatstat(case, formula, options, tolerance):
    """spatstat takes the integral around a point on its grid, and reads the leverage from pixels."""
    found, theirs = gg.ppm(formula, PINES, **options).fit().get_influence(), SPATSTAT[case]
    assert relative_error(found.dfbeta, theirs["dfbeta"]) < tolerance
    assert relative_error(found.influence, theirs["influence"]) < 2 * tolerance
    assert relative_error(found.leverage_at(SPATSTAT["places"]), theirs["leverage"]) < 2 * tolerance


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("~ s(x, penalty=1)", AMACRINE, {}),
        ("~ x + Strauss(r=0.05)", AMACRINE, {"edge": "periodic", "quadrature": gg.Midpoint(200)}),
        ("~ Strauss(r=0.05)", AMACRINE, {"edge": "translation", "quadrature": gg.Midpoint(200)}),
        ("~ Strauss(r=0.05)", AMACRINE, {"quadrature": "logistic"}),
        ("~ Geyer(r=0.05, sat=2)", AMACRINE, {"quadrature": gg.Midpoint(150)}),
        ("~ x + Geyer(r=0.002, sat=1)", scattered(300, 1), {"quadrature": gg.Midpoint(20000)}),
        ("~ z + Geyer(r=0.1, sat=1)", scattered(300, 3), {"edge": "none", "quadrature": gg.Midpoint(40)}),
        ("~ type * x + MultiStrauss(r=0.04)", gg.datasets.load("lansing"), {"positions": "fixed", "border": 0.1}),
    ],
)
def test_dfbeta_is_the_change_on_refitting(formula, data, options):
    """One Newton step is off by about the share of the information that the point holds."""
    res = gg.ppm(formula, data, **options).fit()
    found = res.get_influence()
    rows = found.influence[found.influence > 0].sort_values().index
    rows = rows[[len(rows) // 2, len(rows) * 4 // 5]]
    refitted = [(res.params - gg.ppm(formula, without(data, row), **options).fit().params) / res.bse for row in rows]
    assert relative_error(found.dfbetas.loc[rows], np.array(refitted)) < 0.15


def score_and_curvature(model, theta):
    table = model.design.assign(Intercept=1.0)
    rows = table[model.exog_names].to_numpy()
    mass = table["weight"].to_numpy() * np.exp(rows @ theta + np.asarray(table.get("offset", 0)))
    return (table["is_data"].to_numpy() - mass) @ rows, rows.T @ (mass[:, None] * rows)


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("~ x + Strauss(r=0.75)", PINES, {"quadrature": gg.Midpoint(500)}),
        ("~ type + MultiStrauss(r=0.08)", AMACRINE, {"quadrature": gg.Midpoint(400)}),
        ("~ StraussHard(r=0.75, h=0.2)", PINES, {"quadrature": "exact"}),
    ],
)
def test_dfbeta_and_leverage_come_from_the_scores_of_whole_designs(formula, data, options):
    res = gg.ppm(formula, data, **options).fit()
    found, theta = res.get_influence(), res.params.to_numpy()
    score, curvature = score_and_curvature(res.model, theta)
    rows = found.influence.nlargest(30).index[::14]
    fewer = [score_and_curvature(gg.ppm(formula, without(data, row), **options), theta)[0] for row in rows]
    assert relative_error(found.dfbeta.loc[rows], (score - np.array(fewer)) @ np.linalg.inv(curvature)) < 0.02

    new = data.to_frame().loc[rows[:1]].assign(x=lambda t: t["x"] + 0.41 * data.window.area**0.5 / 10)
    larger = gg.ppm(
        formula,
        pd.concat([data.to_frame(), new]),
        window=data.window,
        marks="type" if "type" in new else None,
        **options,
    )
    own = larger.design.assign(Intercept=1.0).merge(new).query("is_data")[res.params.index].to_numpy()[0]
    move = np.linalg.solve(curvature, score_and_curvature(larger, theta)[0] - score)
    assert found.leverage_at(new).iloc[0] == pytest.approx(np.exp(own @ theta) * own @ move, rel=0.03)


@pytest.mark.parametrize("edge", ["border", "periodic"])
def test_new_points_that_join_together_do_not_see_each_other(edge):
    found = gg.ppm("~ x + Geyer(r=0.5, sat=2)", PINES, edge=edge).fit().get_influence()
    places = np.random.default_rng(0).random((150, 2)) * [9.6, 10]
    assert_allclose(found.leverage_at(places)[:25], [found.leverage_at(place)[0] for place in places[:25]])
    assert_allclose(found.leverage_at(PINES), found.leverage)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gibbsglm.GibbsWarning")
def test_the_sparse_path_for_many_types_equals_the_plain_one(monkeypatch):
    table = scattered(600, 2).to_frame().assign(type=np.resize(list("abcdefghijkl"), 600))
    res = gg.ppm("~ type + x + MultiStrauss(r=0.04)", table, window=[(0, 1), (0, 1)], marks="type").fit()
    places = table[:30].assign(x=lambda rows: 1 - rows["x"])
    monkeypatch.setattr(score_changes, "_PROBES", 1)
    quick = res.get_influence()
    leverage = quick.leverage_at(places)
    monkeypatch.setattr(score_changes, "is_sparse", lambda spec, scene: False)
    plain = res.get_influence()
    assert_allclose(quick.dfbeta, plain.dfbeta, atol=1e-10)
    assert_allclose(leverage, plain.leverage_at(places))


def test_the_leverage_of_a_poisson_model_integrates_to_the_number_of_coefficients():
    table = PINES.to_frame().assign(size=np.random.default_rng(0).random(len(PINES)))
    res = gg.ppm("~ x * size + y", table, window=PINES.window, marks="size").fit()
    assert res.get_influence().leverage_at(pixels=64).values.mean() * 96 == pytest.approx(5, rel=1e-2)


def test_two_types_without_interaction_are_logistic_regression():
    table = AMACRINE.to_frame()
    theirs = sm.GLM(table["type"] == "on", sm.add_constant(table["x"]), sm.families.Binomial()).fit()
    found = gg.ppm("~ type + type:x", AMACRINE, positions="fixed").fit().get_influence()
    hat = theirs.get_influence().hat_matrix_diag
    assert_allclose(found.leverage, hat, rtol=1e-5)
    assert_allclose(found.influence, theirs.get_influence().cooks_distance[0] * (1 - hat) ** 2, rtol=1e-5)


def test_groups_keep_the_order_of_their_rows():
    table = pd.concat([PINES.to_frame().assign(plot="a"), PINES.to_frame()[::-2].assign(plot="b")])
    together = gg.ppm("~ 0 + plot + plot:x", table, window=PINES.window, groups="plot").fit().get_influence()
    alone = gg.ppm("~ x", table[table["plot"] == "b"], window=PINES.window).fit().get_influence().summary_frame()
    frame = together.summary_frame().query("plot == 'b'")
    assert_allclose(frame[["x", "leverage", "dfb_plot[b]:x"]], alone[["x", "leverage", "dfb_x"]], rtol=1e-2, atol=1e-4)


@pytest.mark.slow
def test_a_refined_fit_moves_by_its_covariance_times_the_statistic_of_the_point():
    res = gg.ppm("~ Strauss(r=0.75)", PINES).fit().refine("huang-ogata", size=100, rng=1)
    gaps = np.linalg.norm(PINES.coords[:, None] - PINES.coords, axis=2)
    wanted = np.column_stack([np.ones(len(PINES)), (gaps <= 0.75).sum(axis=1) - 1]) @ res.cov_params().to_numpy()
    wanted[PINES.window.boundary_distance(PINES.coords, 0.75) < 0.75] = np.nan
    assert_allclose(res.get_influence().dfbeta, wanted)


def test_an_infinite_coefficient_has_no_change_and_spares_the_others():
    found = gg.ppm("~ x + Strauss(r=0.08)", gg.datasets.load("cells")).fit().get_influence()
    assert found.dfbeta.isna().all().tolist() == [False, False, True]
    assert found.influence.notna().all()
    assert found.leverage_at(found.summary_frame()[["x", "y"]][20:21] + 0.01).tolist() == [0]


def test_a_large_table_of_changes_is_kept_only_for_the_coefficients_named(monkeypatch):
    res = gg.ppm("~ x + y", PINES).fit()
    whole = res.get_influence()
    monkeypatch.setattr(influence, "_MOST_KEPT", 100)
    assert_allclose(res.get_influence("y").dfbetas, whole.dfbetas[["y"]])
    assert res.get_influence().summary_frame().columns.tolist() == ["x", "y", "leverage", "influence"]
    with pytest.raises(ValueError, match="params="):
        _ = res.get_influence().dfbetas
    with pytest.raises(ValueError, match="not one of the coefficients"):
        res.get_influence(["z"])


def test_kppm_has_the_changes_of_its_trend_in_its_own_errors():
    redwood = gg.datasets.load("redwood")
    res, poisson = gg.kppm("~ x + Thomas()", redwood).fit(), gg.ppm("~ x", redwood).fit()
    assert_allclose(res.get_influence().dfbetas * res.bse, poisson.get_influence().dfbeta, atol=1e-4)


@pytest.mark.parametrize(
    ("fit", "reason"),
    [
        (lambda: gg.ppm("~ Strauss(r=0.7)", PINES, edge="hybrid").fit(), "edge='border'"),
        (lambda: gg.palm("~ Thomas()", gg.datasets.load("redwood"), radius=0.153).fit(), "gg.kppm"),
        (lambda: gg.mle("~ OgataII(alpha=0)", gg.datasets.load("numata")).fit(method="ogata-tanemura"), "gg.ppm"),
        (lambda: gg.ppm("~ x + y", PINES).fit_regularized(alpha=0.1), "no standard errors"),
    ],
)
def test_refusals_give_their_reason(fit, reason):
    with pytest.raises(ValueError, match=reason):
        fit().plot("influence")


def test_maps():
    found = gg.ppm("~ type * x", AMACRINE).fit().get_influence()
    assert len(found.plot(mark="on").collections[0].get_offsets()) == (AMACRINE.marks == "on").sum()
    assert found.plot("leverage", pixels=8).get_title() == "type = off"
    assert_allclose(np.sort(found.plot("dfbetas", param="x").collections[0].get_array()), np.sort(found.dfbetas["x"]))
    with pytest.raises(ValueError, match="param names"):
        found.plot("dfbetas")


@pytest.mark.filterwarnings("ignore::gibbsglm.GibbsWarning")
def test_types_of_one_point_do_not_swamp_the_influence():
    table = scattered(300, 2).to_frame().assign(type=["a"] * 294 + list("bcdefg"))
    options = {"window": [(0, 1), (0, 1)], "marks": "type", "edge": "none"}
    found = gg.ppm("~ type + type:x + MultiStrauss(r=0.06)", table, **options).fit().get_influence()
    assert found.influence.notna().all() and found.influence.max() < 100
