"""Penalised fits, against other solvers, the conditions for a maximum, and planted effects."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, at_bounds, pines, uniform
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from sklearn.linear_model import LogisticRegression

import gibbsglm as gg
from gibbsglm.estimation.sums import group_scores

pytestmark = at_bounds
SCALES = "~ type + MultiGeyer(r=0.15, sat=2) + MultiGeyer(r=0.3, sat=2)"


def sloped():
    points = uniform(1500).coords
    return points[np.random.default_rng(1).random(1500) < np.exp(0.2 * (points[:, 0] - 10))]


def planted():
    """Five types, of which b lies close to a, and the others anywhere."""
    table = uniform(750).to_frame().assign(type=np.repeat(list("abcde"), 150))
    table.iloc[150:300, :2] = (table.iloc[:150, :2].to_numpy() + np.random.default_rng(1).normal(0, 0.1, (150, 2))) % [
        10,
        8,
    ]
    return table


@pytest.mark.parametrize("l1", [0, 0.5, 1])
def test_a_poisson_trend_against_a_direct_search(l1):
    points, alpha, sides = sloped(), 0.08, np.array([10, 8])

    def loss(slopes):
        """The likelihood with the intercept maximised out, and a uniform coordinate's spread of side / sqrt(12)."""
        z, tilt = slopes * sides / np.sqrt(12), np.where(slopes == 0, 1e-12, slopes) * sides
        fit = points.mean(axis=0) @ slopes - np.log(np.expm1(tilt) / tilt).sum()
        return -fit + alpha * (l1 * np.abs(z).sum() + (1 - l1) / 2 * z @ z)

    expected = optimize.minimize(loss, [0.1, 0.1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-14}).x
    res = gg.ppm("~ x + y", points, window=BOX).fit_regularized(alpha=alpha, L1_wt=l1)
    np.testing.assert_allclose(res.params[["x", "y"]], expected, atol=2e-5)


@pytest.mark.parametrize("l1", [0, 1])
def test_two_types_at_fixed_positions_are_a_penalised_logistic_regression(l1):
    table = uniform(600).to_frame()
    table["type"] = np.where(np.random.default_rng(2).logistic(size=600) < 0.3 * (table["x"] - 5), "b", "a")
    res = gg.ppm("~ type + type:x + type:y", table, marks="type", positions="fixed").fit_regularized(0.1, l1)
    is_b = table["type"] == "b"
    spread = table[["x", "y"]].std(ddof=0) * is_b.std(ddof=0)
    exog = (table[["x", "y"]] - 5) / spread
    other = LogisticRegression(C=1 / 60, l1_ratio=l1, solver="saga", tol=1e-10, max_iter=10**4, **_elastic()).fit(
        exog, is_b
    )
    np.testing.assert_allclose(res.params.iloc[1:], other.coef_[0] / spread, atol=1e-6)


def _elastic():
    """scikit-learn before 1.8 must be told to use l1_ratio."""
    return {"penalty": "elasticnet"} if LogisticRegression().penalty == "l2" else {}


def test_no_penalty_is_the_plain_fit_and_a_large_one_leaves_the_intercepts():
    model = gg.ppm("~ type + x + MultiStrauss(r=0.06)", gg.datasets.load("amacrine"))
    plain = model.fit()
    assert np.all(np.abs(model.fit_regularized(alpha=0).params - plain.params) < 0.1 * plain.bse)
    heavy = model.fit_regularized(alpha=10)
    assert heavy.selected == []
    np.testing.assert_allclose(heavy.params.iloc[:2], gg.ppm("~ type", model.data, border=0.06).fit().params)


def test_a_pairs_scales_stand_or_fall_together_and_meet_the_conditions_for_a_maximum():
    model = gg.ppm(SCALES, planted(), window=BOX, marks="type")
    res = model.fit_regularized(alpha=0.05)
    near, far = res.params.to_numpy()[5:].reshape(2, 15)
    np.testing.assert_array_equal(near != 0, far != 0)
    assert 0 < np.count_nonzero(near) < 15
    theta, design = res.params.to_numpy(), res._fitted.scheme.design(model.spec, model.scenes)
    score = group_scores(design, theta, np.eye(35))[0] / model.nobs
    np.testing.assert_allclose(score[:5], 0, atol=1e-7)
    kept = np.tile(near != 0, 2)
    spread = res._strengths.to_numpy()[kept] / theta[5:][kept]
    pulls, z = (score[5:][kept] / spread).reshape(2, -1), res._strengths.to_numpy()[kept].reshape(2, -1)
    np.testing.assert_allclose(pulls, 0.05 * np.sqrt(2) * z / np.linalg.norm(z, axis=0), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"window": BOX}, {"positions": "fixed"}])
def test_blocks_choose_a_penalty_that_keeps_the_planted_pair(options, tmp_path):
    res = gg.ppm(SCALES, planted(), marks="type", **options).fit_regularized()
    table = res.interactions()
    strongest = table.loc[table["coef"].idxmax()]
    assert (strongest["first"], strongest["second"], strongest["status"]) == ("a", "b", "selected")
    assert table.query("first > 'b'")["coef"].abs().max() < strongest["coef"] / 2
    assert table[["std_err", "lower", "upper", "p", "q"]].isna().all(axis=None)
    assert res.cv["selected"].iloc[0] == 0
    pd.testing.assert_series_equal(res.path.loc[res.alpha], res.params, check_names=False)

    res.save(tmp_path / "fit.zip")
    again = gg.load(tmp_path / "fit.zip")
    assert str(again.summary()) == str(res.summary())
    np.testing.assert_array_equal(again.predict([[5, 4]]), res.predict([[5, 4]]))
    assert len(res.simulate(rng=1)) > 400
    assert [res.plot(kind).has_data() for kind in ("path", "cv", "interactions")] == [True] * 3


def test_gamma_keeps_its_bound_and_a_pair_that_never_meets_stays_finite():
    table = planted().query("not (type == 'd' and x > 4) and not (type == 'e' and x < 6)")
    model = gg.ppm("~ type + MultiStrauss(r=0.3)", table, window=BOX, marks="type")
    gammas = model.fit_regularized(alpha=0.01).natural_params.filter(like="gamma")
    assert gammas.max() == gammas["gamma[a,b]"] == 1
    assert 0 < gammas["gamma[d,e]"] < 1
    assert model.fit_regularized(alpha=0.01, constrain=False).natural_params["gamma[a,b]"] > 1


@pytest.mark.slow
def test_a_type_absent_from_an_image_stops_nothing():
    table = planted().assign(image=np.arange(750) % 150 // 30).query("not (type == 'a' and image == 0)")
    res = gg.ppm(
        "~ image:type + MultiGeyer(r=0.2, sat=2)", table, window=BOX, marks="type", groups="image"
    ).fit_regularized()
    assert "MultiGeyer(r=0.2, sat=2)[a,b]" in res.selected
    assert res.predict([[5, 4]], mark="a", group=0)[0] < 1e-8


@settings(max_examples=4)
@given(st.sampled_from([1e-3, 40, 1e4]), st.sampled_from([0, 5e5]))
def test_the_unit_and_the_origin_change_nothing(unit, origin):
    def slopes(unit, origin):
        window = (np.array(BOX) + origin) * unit
        return gg.ppm("~ x + y", (sloped() + origin) * unit, window=window).fit_regularized(0.05).params.iloc[1:] * unit

    np.testing.assert_allclose(slopes(unit, origin), slopes(1, 0), atol=1e-4)


@pytest.mark.parametrize("name", ["bse", "pvalues", "conf_int", "wald_test", "bootstrap"])
def test_there_are_no_naive_tests(name):
    with pytest.raises(AttributeError, match="no standard errors or p-values"):
        getattr(gg.ppm("~ x", pines()).fit_regularized(0.01), name)


@pytest.mark.parametrize(
    ("formula", "options", "arguments", "message"),
    [
        ("~ 1", {}, {}, "only intercepts"),
        ("~ s(x)", {}, {}, "penalty of its own"),
        ("~ Softcore(0.5)", {}, {}, "no bound"),
        ("~ x", {"quadrature": "counting"}, {}, "default quadrature"),
        ("~ Strauss(0.7)", {"edge": "augment"}, {}, "no sum over blocks"),
        ("~ x", {}, {"alpha": -1}, "alpha"),
        ("~ x", {}, {"alpha": [0.1, 0.2]}, "one number"),
        ("~ x", {}, {"L1_wt": 2}, "L1_wt"),
        ("~ x", {}, {"alpha": 1, "blocks": 9}, "no effect"),
        ("~ x", {}, {"blocks": 2}, "three folds"),
    ],
)
def test_refused(formula, options, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gg.ppm(formula, pines(), **options).fit_regularized(**arguments)


def test_a_penalty_on_differences_from_a_reference_class_is_noted():
    def notes(classes):
        soil = gg.Raster([classes, classes], np.linspace(0, 10, len(classes)), [0, 10])
        return str(
            gg.ppm("~ soil + y", gg.datasets.load("swedishpines"), covariates={"soil": soil})
            .fit_regularized(0.01)
            .notes
        )

    assert "the classes in soil towards their reference" in notes(["a", "b", "c"])
    assert "reference" not in notes(["a", "b"])


def test_the_table_and_the_potential_of_a_penalised_fit():
    res = gg.ppm("~ x + y + Strauss(r=0.7)", gg.datasets.load("swedishpines")).fit_regularized(alpha=0.2)
    assert res.to_frame()[["penalised", "selected"]].sum().tolist() == [3, 1]
    curve = res.pair_potential([0.5, 0.8])
    np.testing.assert_allclose(curve["interaction"], [res.natural_params["gamma"], 1])
    assert np.isnan(curve["lower"][0])


def test_a_penalised_fit_of_types_gives_its_reason_under_its_own_name():
    res = gg.ppm("~ type + MultiStrauss(r=0.06)", gg.datasets.load("amacrine"), positions="fixed").fit_regularized(0.01)
    with pytest.raises(AttributeError, match=r"RegularizedResults has no pair_potential\. With fixed positions"):
        res.pair_potential()
