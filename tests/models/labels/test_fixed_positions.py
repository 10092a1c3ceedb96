"""Models of types given positions, against logistic regression, brute force and enumeration."""

import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

import gibbsglm as gg
from gibbsglm.models.labels.covariance import score_variance
from gibbsglm.models.labels.relabelling import Relabeller

pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.DispersionWarning")

RADII = np.array([[0.2, 0.12, 0.16], [0.12, 0.1, 0.2], [0.16, 0.2, 0.14]])
SATS = np.array([[1, 2, 1.5], [2, 1, 3], [1.5, 3, 2]])
NAMES = {"radii": RADII, "sats": SATS}
MIXED = "~ type + type:x + MultiGeyer(r=radii, sat=sats) + MultiStrauss(r=0.09)"


def points(count, types="abc", seed=0, dim=2):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((count, dim)), columns=list("xyz"[:dim]))
    return table.assign(type=rng.choice(list(types), count), size=rng.normal(size=count))


def fixed(formula, data, **options):
    return gg.ppm(formula, data, marks="type", positions="fixed", **options)


def statistic(coords, types):
    """The whole statistic of MIXED, from the definitions, in the order of its coefficients."""
    distance = np.linalg.norm(coords[:, None] - coords, axis=2) + np.diag(np.full(len(coords), np.inf))
    is_type = types[:, None] == np.arange(3)
    saturated = is_type.T @ np.minimum((distance <= RADII[types][:, types]) @ is_type.astype(float), SATS[types])
    close = is_type.T.astype(float) @ (distance <= 0.09) @ is_type
    geyer, strauss = saturated + saturated.T - np.diag(np.diag(saturated)), close - np.diag(np.diag(close)) / 2
    upper = np.triu_indices(3)
    return np.concatenate([is_type.sum(axis=0)[1:], coords[:, 0] @ is_type[:, 1:], geyer[upper], strauss[upper]])


def terms_of_score(coords, types, theta):
    """Each point's term in the score, its curvature, and its probabilities."""
    scores, curvature, chances = [], 0, []
    for i, own in enumerate(types):
        rows = np.array([statistic(coords, np.where(np.arange(len(types)) == i, k, types)) for k in range(3)])
        chances.append(softmax(rows @ theta))
        centred = rows - chances[-1] @ rows
        scores.append(centred[own])
        curvature = curvature + centred.T * chances[-1] @ centred
    return np.array(scores), curvature, np.array(chances)


def test_two_types_are_a_logistic_regression():
    homes = gg.datasets.load("chorley").to_frame().eval("d = ((x - 354.5) ** 2 + (y - 413.6) ** 2) ** 0.5")
    with pytest.warns(gg.DataWarning, match="duplicate"):
        res = fixed("~ type + type:log(d) + x", homes).fit()
    logit = sm.Logit(homes["type"] == "lung", sm.add_constant(np.log(homes["d"]))).fit(disp=False)
    assert res.names == ["type[T.lung]", "type[lung]:log(d)"]
    np.testing.assert_allclose(
        [*res.params, *res.bse, res.llf, res.aic], [*logit.params, *logit.bse, logit.llf, logit.aic]
    )
    np.testing.assert_allclose(res.predict(homes, mark="lung"), logit.predict())
    np.testing.assert_allclose(
        res.get_prediction(homes, mark="lung").summary_frame(), logit.get_prediction().summary_frame(), rtol=1e-6
    )
    assert any("Intercept, type[larynx]:log(d), x" in note for note in res.notes)


def test_many_types_and_a_class_of_points_are_a_multinomial_regression():
    table = points(400, "abcd").assign(old=lambda t: np.where(t["y"] > 0.4, "yes", "no"))
    res = fixed("~ type*old + type:size", table).fit()
    exog = sm.add_constant(np.column_stack([table["old"] == "yes", table["size"]]))
    reference = sm.MNLogit(table["type"], exog).fit(disp=False)
    np.testing.assert_allclose(res.params, reference.params.to_numpy().ravel(), atol=1e-7)
    np.testing.assert_allclose(res.bse, reference.bse.to_numpy().ravel(), atol=1e-7)
    np.testing.assert_allclose(res.predict(), reference.predict(), atol=1e-7)


def test_a_covariate_may_be_given_as_a_value_for_each_point():
    table = points(80)
    expected = fixed("~ type + type:size", table).fit().params.to_numpy()
    pattern = gg.PointPattern(table, (0, 0, 1, 1), marks="type")
    for data, values in ((table, table["size"][::-1]), (pattern, table["size"].to_numpy())):
        res = gg.ppm("~ type + type:d", data, marks=table["type"], covariates={"d": values}, positions="fixed").fit()
        np.testing.assert_allclose(res.params, expected)


def test_estimates_and_score_variance_match_brute_force():
    table = points(70, seed=3)
    model = fixed(MIXED, table, names=NAMES)
    res, maximum, kept = model.fit(), model.maximum(), model.conditioning.kept
    coords, types, theta = table[["x", "y"]].to_numpy(), model.layouts[0].types, res.params.to_numpy()
    scores, curvature, chances = terms_of_score(coords, types, theta)
    np.testing.assert_allclose(scores.sum(axis=0), 0, atol=1e-7)
    np.testing.assert_allclose(res.fittedvalues, chances, atol=1e-9)
    assert res.llf == pytest.approx(np.log(chances[np.arange(70), types]).sum())

    shared = 0
    for i in range(70):
        without = terms_of_score(np.delete(coords, i, axis=0), np.delete(types, i), theta)[0].sum(axis=0)
        shared = shared + np.outer(scores[i], scores.sum(axis=0) - scores[i] - without)
    variance, transform = curvature + (shared + shared.T) / 2, maximum.problem.transform[kept]
    found = score_variance(model.spec, model.layouts, maximum)
    np.testing.assert_allclose(found, transform.T @ variance @ transform, atol=1e-7)

    contrast, row = np.zeros(16), res.interactions().iloc[3]
    contrast[[11, 10, 13]] = 1, -0.5, -0.5
    response = np.linalg.pinv(curvature, 1e-10) @ contrast
    assert (row["term"], row["first"], row["second"]) == ("MultiStrauss(r=0.09)", "a", "b")
    assert (row["coef"], row["std_err"] ** 2) == pytest.approx((contrast @ theta, response @ variance @ response))


def test_relabelling_draws_from_the_enumerated_law():
    table = points(6, seed=1).assign(type=list("abcabc"), x=lambda t: t["x"] / 5, y=lambda t: t["y"] / 5)
    model, theta = fixed(MIXED, table, names=NAMES), np.random.default_rng(2).normal(0, 0.3, 16)
    states = np.array(list(itertools.product(range(3), repeat=6)))
    statistics = np.array([statistic(table[["x", "y"]].to_numpy(), state) for state in states])
    law, whole = softmax(statistics @ theta), np.zeros(len(model.spec))
    whole[np.r_[1:3, 4:18]] = theta
    relabeller, rng = Relabeller(model.spec, model.layouts, whole, 12), np.random.default_rng(0)
    drawn = statistics[[relabeller.draw(rng)[0][0] @ 3 ** np.arange(5, -1, -1) for _ in range(2000)]]
    spread = np.sqrt(law @ (statistics - law @ statistics) ** 2 / 2000)
    assert np.all(np.abs(drawn.mean(axis=0) - law @ statistics) <= 4 * spread)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([1e-3, 1.0, 300.0]), st.permutations("abc"))
def test_contrasts_ignore_the_unit_the_origin_the_order_and_the_names(seed, unit, renamed):
    table = points(250, seed=seed)
    moved = table.assign(x=(table["x"] + 2e4) * unit, y=table["y"] * unit).sample(frac=1, random_state=seed)
    moved["type"] = pd.Categorical(moved["type"], list(renamed))
    found = []
    for data, r in ((table, 0.1), (moved, 0.1 * unit)):
        rows = fixed("~ type + type:x + MultiStrauss(r=r)", data, names={"r": r}).fit().interactions()
        found.append(rows.set_axis(["".join(sorted(pair)) for pair in zip(rows["first"], rows["second"])]).sort_index())
    np.testing.assert_allclose(*(rows[["coef", "std_err", "pairs"]] for rows in found), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("term", ["MultiStrauss(r=0.06)", "MultiGeyer(r=0.06, sat=2)"])
@pytest.mark.parametrize("cov_type", ["model", "spatial"])
def test_rare_types_cost_the_others_nothing(term, cov_type):
    table = points(700, "bcd")
    common = fixed(f"~ type + type:x + {term}", table).fit(cov_type=cov_type).interactions()
    close = pd.DataFrame({"x": [0.3, 0.5, 0.51], "y": 0.5, "type": ["a", "e", "e"]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gg.BoundaryWarning)
        res = fixed(f"~ type + type:x + {term}", pd.concat([table, close])).fit(cov_type=cov_type)
    rows = res.interactions().set_index(["first", "second"])
    tested = rows[rows["status"] == "ok"]
    assert tested.index.tolist() == [("b", "c"), ("b", "d"), ("c", "d")]
    assert np.all(np.abs(tested["coef"].to_numpy() - common["coef"]) < common["std_err"] / 4)  # three points of 703
    np.testing.assert_allclose(tested["std_err"], common["std_err"], rtol=0.05 if cov_type == "model" else 0.3)
    assert set(rows.loc["a", "status"]) == {"rare type"}
    assert rows.drop(tested.index)[["lower", "upper", "p", "q"]].isna().all(axis=None)


def test_a_type_told_apart_by_a_narrow_margin_leaves_the_rest_as_they_are():
    table = points(200, "ab")
    outlier = pd.DataFrame({"x": [table["x"].max() + 1e-3], "y": 0.5, "type": "c"})
    with pytest.warns(gg.BoundaryWarning, match=r"do not determine type\[T.c\]"):
        res = fixed("~ type + type:x", pd.concat([table, outlier])).fit()
    alone = fixed("~ type + type:x", table).fit()
    np.testing.assert_allclose(res.to_frame().loc[alone.names], alone.to_frame(), atol=1e-6)


def test_a_type_absent_from_an_image_leaves_the_rest_as_they_are():
    images = pd.concat([points(300, seed=1).assign(image="one"), points(300, "bc", seed=2).assign(image="two")])
    with pytest.warns(gg.BoundaryWarning, match=r"do not determine image\[two\]:type\[a\]"):
        res = fixed("~ 0 + image:type + MultiStrauss(r=0.08)", images, groups="image").fit()
    assert res.bse.isna().sum() == 1
    assert (res.interactions()["status"] == "ok").all()
    assert "a" not in set(res.simulate(rng=1)["two"].marks)


def test_contrasts_on_a_lattice_are_determined_though_the_gammas_are_not():
    grid = pd.DataFrame(itertools.product(range(30), repeat=2), columns=["x", "y"]) + 0.5
    grid["type"] = np.random.default_rng(0).choice(["a", "b"], 900)
    with pytest.warns(gg.BoundaryWarning):
        res = fixed("~ type + MultiStrauss(r=1.1)", grid, window=(0, 0, 30, 30), edge="periodic").fit()
    is_b = (grid["type"] == "b").to_numpy(float).reshape(30, 30)
    alike = sum(np.roll(is_b, shift, axis) for shift in (1, -1) for axis in (0, 1))
    logit = sm.Logit(is_b.ravel(), sm.add_constant(alike.ravel())).fit(disp=False)
    row = res.interactions().iloc[0]
    assert row["coef"] == pytest.approx(-logit.params[1] / 2)
    assert row["std_err"] == pytest.approx(logit.bse[1] / np.sqrt(2), rel=0.03)


def test_hard_cores_hold_in_simulations_and_are_checked_in_the_data():
    cells, h = gg.datasets.load("amacrine"), [[0.02, np.nan], [np.nan, 0.02]]
    drawn = gg.ppm("~ type + MultiHard(h)", cells, positions="fixed", names={"h": h}).fit().simulate(rng=1)
    distance = np.linalg.norm(drawn.coords[:, None] - drawn.coords, axis=2) + np.eye(len(drawn))
    assert distance[drawn.marks.to_numpy()[:, None] == drawn.marks.to_numpy()].min() > 0.02
    assert (drawn.marks != cells.marks).mean() > 0.3
    with pytest.raises(gg.HardCoreError, match="forbids the type"):
        gg.ppm("~ type + MultiHard(h=0.05)", cells, positions="fixed").fit()


def test_a_smooth_finds_a_bump_in_risk():
    table, rng = points(1500), np.random.default_rng(1)
    chance = 0.15 + 0.6 * np.exp(-(((table["x"] - 0.5) / 0.15) ** 2))
    table["type"] = np.where(rng.random(1500) < chance, "case", "control")
    res = fixed("~ type + type:s(x)", table).fit()
    assert np.abs(res.predict(mark="case") - chance).mean() < 0.04
    assert 3 < res.edf.iloc[0] < 11
    assert res.wald_test_terms().table["pvalue"].iloc[-1] < 1e-10


def test_smooths_favour_no_type_as_the_reference():
    table = points(500).assign(type=lambda t: t["type"].mask((t["x"] - 0.5).abs() + t["y"] / 4 < 0.2, "c"))
    turned = table.assign(type=pd.Categorical(table["type"], list("cab")))
    first, second = (fixed("~ type + type:s(x, k=6)", data).fit().fittedvalues for data in (table, turned))
    np.testing.assert_allclose(first, second[first.columns], atol=1e-4)


def test_clustered_errors_follow_the_spread_between_subjects():
    rng, parts = np.random.default_rng(0), []
    for subject in range(12):
        table = points(300, seed=subject)
        chance = 1 / (1 + np.exp(-rng.normal() * table["size"]))
        parts.append(table.assign(type=np.where(rng.random(300) < chance, "b", "a"), image=subject))
    model = fixed("~ type + type:size + MultiStrauss(r=0.08)", pd.concat(parts), groups="image")
    with pytest.warns(gg.DispersionWarning):
        plain = model.fit()
    robust, name = model.fit(cov_type="cluster"), "type[b]:size"
    slopes = [fixed("~ type + type:size", part).fit().params[name] for part in parts]
    assert robust.bse[name] == pytest.approx(np.std(slopes, ddof=1) / np.sqrt(12), rel=0.3)
    assert robust.bse[name] > 4 * plain.bse[name]
    row = robust.interactions().iloc[0]
    assert 2.1 < (row["upper"] - row["coef"]) / row["std_err"] < 2.4


KINDS = {
    "1-D": lambda: fixed("~ type + MultiGeyer(r=0.02, sat=1)", points(150, dim=1), coords=["x"]).fit(),
    "3-D": lambda: fixed("~ type + type:z + MultiStrauss(r=0.2)", points(150, dim=3)).fit(),
    "border": lambda: fixed("~ MultiStrauss(r=0.1)", points(200), window=(0, 0, 1, 1), edge="border").fit(),
    "groups": lambda: fixed(
        "~ type*image + type:size + type:C(big) + image:MultiStrauss(r=0.12)",
        points(400).assign(image=["u", "v"] * 200, big=lambda t: t["y"] > 0.5),
        groups="image",
    ).fit(cov_type="spatial"),
    "no coefficients": lambda: fixed("~ x", points(50)).fit(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_predicts_simulates_and_is_saved(kind, tmp_path):
    res = KINDS[kind]()
    res.save(tmp_path / "fit")
    table = res.model.data.to_frame()
    np.testing.assert_allclose(res.predict(table), res.fittedvalues)
    np.testing.assert_allclose(res.predict(table, "trend").sum(axis=1), 1)
    for copy in (pickle.loads(pickle.dumps(res)), gg.load(tmp_path / "fit")):
        assert str(copy.summary()) == str(res.summary())
        assert copy.simulate(rng=1).to_frame()["type"].equals(res.simulate(rng=1).to_frame()["type"])
    assert res.natural_conf_int().index.equals(res.natural_params.index)
    assert res.bootstrap(2, rng=1).failed == 0


def test_nested_models_are_compared_by_their_added_coefficients():
    table = points(300)
    small, large = (fixed(formula, table).fit() for formula in ("~ type", "~ type + type:x + MultiStrauss(r=0.1)"))
    test, added = gg.compare(small, large), large.params.index[2:]
    expected = large.params[added] @ np.linalg.pinv(large.cov_params().loc[added, added], 1e-10) @ large.params[added]
    assert (test.statistic, test.df) == (pytest.approx(expected), 7)
    with pytest.raises(ValueError, match="smaller one first"):
        gg.compare(large, small)


def test_tests_by_relabelling_see_the_types():
    res = gg.ppm("~ type", gg.datasets.load("amacrine"), positions="fixed").fit()
    assert res.gof_test(19, rng=1).pvalue == 0.05
    assert 0 < res.gof_test(3, statistic="rank", adjust=True, rng=1).pvalue <= 1


def test_maps_of_probability_and_risk():
    res = gg.ppm("~ type + type:x", gg.datasets.load("chorley"), positions="fixed").fit()
    maps = res.predict(pixels=16)
    assert np.nanmax(np.abs(maps["larynx"].values + maps["lung"].values - 1)) < 1e-12
    risk = res.plot("risk", pixels=16).collections[0].get_array()
    assert risk.min() < 1 < risk.max()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ type + Strauss(r=0.1)", {}, "treats all types alike"),
        ("~ type", {"quadrature": "logistic"}, "no quadrature"),
        ("~ type", {"edge": "border"}, "Give window="),
        ("~ type", {"edge": "translation"}, "edge must be one of"),
        ("~ type + type:x + type:I(2 * x)", {}, "collinear"),
        ("~ type + type:gaps", {}, "'gaps' has missing values"),
        ("~ type + C(size):MultiStrauss(r=0.1)", {}, "no valid process"),
        ("~ 1", {"marks": "size"}, "models the types"),
        ("~ 1", {"marks": "same"}, "nothing to model"),
        ("~ 1", {"positions": "fix"}, "Did you mean 'fixed'"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    table = points(60).assign(gaps=[np.nan, 1.0, 2.0] * 20, same="a")
    with pytest.raises(ValueError, match=message):
        gg.ppm(formula, table, **{"marks": "type", "positions": "fixed"} | options).fit()
