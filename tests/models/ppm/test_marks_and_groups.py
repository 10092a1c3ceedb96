import numpy as np
import pandas as pd
import pytest
from helpers import BOX, ELL, assert_within, at_bounds, coarse, pines, spaced, uniform
from scipy import optimize

import gibbsglm as gg


def test_trends_by_type_are_separate_fits():
    amacrine = gg.datasets.load("amacrine")
    radii = pd.DataFrame([[0.05, np.nan], [np.nan, 0.06]], ["on", "off"], ["on", "off"])  # noqa: F841
    joint = gg.ppm(
        "~ 0 + type + type:x + MultiStrauss(r=radii)", amacrine, quadrature=gg.Midpoint(150), edge="none"
    ).fit()
    for label, r in (("on", 0.05), ("off", 0.06)):
        own = gg.ppm(
            f"~ x + Strauss(r={r})",
            amacrine.subset((amacrine.marks == label).to_numpy()),
            quadrature=gg.Midpoint(150),
            edge="none",
        ).fit()
        np.testing.assert_allclose(joint.params.filter(like=label), own.params, atol=1e-7)
        np.testing.assert_allclose(joint.bse.filter(like=label), own.bse, rtol=1e-6)


def test_a_formula_without_the_marks_ignores_them_and_says_so():
    ants = gg.datasets.load("ants")
    res = gg.ppm("~ 1", ants).fit()
    assert res.natural_params["beta"] == pytest.approx(97 / ants.window.area)
    assert "does not use the marks" in res.notes[0]
    by_type = gg.ppm("~ type", ants).fit().natural_params * ants.window.area
    np.testing.assert_allclose(by_type[["beta[Cataglyphis]", "beta[Messor]"]], [29, 68])


@at_bounds
def test_a_type_with_two_points_and_one_with_none():
    labels = pd.Categorical(["rare"] * 2 + ["common"] * 58, ["unseen", "rare", "common"])
    res = gg.ppm(
        "~ type + MultiStrauss(r=0.9)", spaced(60).to_frame().assign(type=labels), window=BOX, marks="type", edge="none"
    ).fit()
    assert res.natural_params["gamma[rare,rare]"] == 0
    assert "gamma[rare,rare] = 0" in " ".join(res.notes)
    assert "unseen" in res.notes[0]


@pytest.mark.filterwarnings("ignore::gibbsglm.AccuracyWarning")
@pytest.mark.parametrize(
    ("scheme", "limit"), [(None, 0.1), (gg.Counting(120), 0.1), (gg.Logistic(60), 0.1), (gg.ClydeStrauss(80), 0.1)]
)
def test_continuous_marks_against_the_closed_form(scheme, limit):
    size = 5 + np.random.default_rng(1).exponential(8, 300)
    res = gg.ppm("~ dbh", uniform(300).to_frame().assign(dbh=size), window=BOX, marks="dbh", quadrature=scheme).fit()
    span, low = np.ptp(size), size.min()
    slope = optimize.brentq(lambda b: low + span / -np.expm1(-span * b) - 1 / b - size.mean(), -5, -1e-3)
    assert_within(
        res.params, [np.log(300 / 80 * slope * span / np.expm1(slope * span)) - slope * low, slope], res.bse, limit
    )
    assert res.predict([[1, 1]])[0] == pytest.approx(300 / 80, rel=0.01)


def test_a_step_in_a_continuous_mark_refines_its_quadrature():
    size = np.random.default_rng(1).uniform(0, 1, 200)
    res = gg.ppm("~ I(m > 0.37)", uniform(200).to_frame().assign(m=size), window=BOX, marks="m").fit()
    shares = np.diff([size.min(), 0.37, size.max()]) / np.ptp(size)
    levels = np.log(np.bincount(size > 0.37) / 80 / shares)
    assert_within(res.params, [levels[0], levels[1] - levels[0]], res.bse, 0.1)


def test_continuous_marks_simulate_and_refit():
    process = gg.GibbsProcess(
        "~ m + m:x + Strauss(r=0.3)",
        {"beta": 9, "m": -1.5, "m:x": 0.1, "gamma": 0.3},
        [(0, 10), (0, 40)],
        marks={"m": (0, 2)},
    )
    res = gg.ppm(process.formula, process.simulate(rng=1), edge="none").fit()
    assert_within(res.params, process.params, res.bse)


def copies(count):
    return pd.concat([pines().to_frame().assign(image=k) for k in range(count)])


@coarse
@pytest.mark.parametrize("scheme", ["exact", gg.Midpoint(60), gg.Counting(40), gg.Dirichlet(20), gg.ClydeStrauss(70)])
def test_copies_keep_the_estimate_and_shrink_the_errors(scheme):
    formula = "~ Strauss(r=0.75)" if scheme == "exact" else "~ x + Strauss(r=0.75)"
    one = gg.ppm(formula, pines(), quadrature=scheme).fit()
    four = gg.ppm(formula, copies(4), window=pines().window, groups="image", quadrature=scheme).fit()
    np.testing.assert_allclose(
        [*four.params, *(2 * four.bse), four.llf / 4, four.nobs / 4],
        [*one.params, *one.bse, one.llf, one.nobs],
        rtol=1e-6,
    )


def test_copies_under_the_default_scheme():
    one = gg.ppm("~ x + Strauss(r=0.75)", pines()).fit()
    nine = gg.ppm("~ x + Strauss(r=0.75)", copies(9), window=pines().window, groups="image").fit()
    assert_within(nine.params, one.params, nine.bse, 0.1)
    np.testing.assert_allclose(3 * nine.bse, one.bse, rtol=0.01)


def experiment():
    windows = {"a": BOX, "b": ELL, "c": [(0, 7), (0, 7)], "d": BOX}
    frames = [
        spaced(50, window, seed, 0.15 + 0.05 * seed)
        .to_frame()
        .assign(image=label, treatment="uv"[seed % 2], dose=seed % 2)
        for seed, (label, window) in enumerate(windows.items())
    ]
    return pd.concat(frames), windows


@pytest.mark.parametrize(
    "formula",
    [
        "~ 0 + treatment + treatment:Strauss(r=0.9)",
        "~ 0 + treatment*Strauss(r=0.9)",
        "~ 0 + C(dose) + C(dose):Strauss(r=0.9)",
    ],
)
def test_an_interaction_by_treatment_is_a_fit_for_each(formula):
    table, windows = experiment()
    joint = gg.ppm(formula, table, window=windows, groups="image", quadrature="exact").fit()
    for k, (_, part) in enumerate(table.groupby("treatment")):
        own = gg.ppm(
            "~ Strauss(r=0.9)",
            part,
            window={label: windows[label] for label in part["image"]},
            groups="image",
            quadrature="exact",
        ).fit()
        np.testing.assert_allclose([joint.params.iloc[k::2], joint.bse.iloc[k::2]], [own.params, own.bse], rtol=1e-6)
    assert len(joint.natural_params.filter(like="gamma[")) == 2


def test_a_simulated_experiment_goes_straight_back_into_a_fit():
    table, windows = experiment()
    res = gg.ppm("~ treatment + treatment:Strauss(r=0.9)", table, window=windows, groups="image").fit()
    again = gg.ppm(res.model.formula, res.simulate(rng=1)).fit()
    assert again.names == res.names
    assert_within(again.params, res.params, res.bse)


def test_empty_groups_count_as_empty_ground():
    table = uniform(30).to_frame().assign(image="a")
    for options in ({"window": {"a": BOX, "b": BOX, "c": BOX}}, {"window": BOX}):
        res = gg.ppm("~ 1", table.astype({"image": pd.CategoricalDtype(list("abc"))}), groups="image", **options).fit()
        assert res.natural_params["beta"] == pytest.approx(30 / 240)
    with pytest.raises(ValueError, match="no row gives their 'dose'"):
        gg.ppm("~ dose", table.assign(dose=1.0), window={"a": BOX, "b": BOX}, groups="image")
    res = gg.ppm(
        "~ Strauss(r=0.9)", spaced(50).to_frame().assign(image="a"), window={"a": BOX, "b": BOX}, groups="image"
    ).fit(constrain=False)
    assert set(res.simulate(rng=1, n=10, edge="none")) == {"a", "b"}


def test_covariates_by_group():
    table = pd.concat([uniform(40 * k, seed=k).to_frame().assign(image=k) for k in (1, 2)])
    res = gg.ppm(
        "~ dose", table, window=BOX, groups="image", covariates={"dose": {1: 0.0, 2: lambda x, y: 1 + 0 * x}}
    ).fit()
    np.testing.assert_allclose(np.exp(res.params), [0.5, 2])
    np.testing.assert_allclose(res.predict(pd.DataFrame({"x": 1, "y": 1, "image": [2, 1]})), [1, 0.5])


def test_clustered_errors_in_closed_form():
    sizes = np.array([30, 60, 25, 55, 40, 35])
    table = pd.concat([uniform(size, seed=k).to_frame().assign(image=k) for k, size in enumerate(sizes)])
    res = gg.ppm("~ 1", table, window=BOX, groups="image").fit(cov_type="cluster")
    assert res.bse.iloc[0] == pytest.approx(sizes.std(ddof=1) / np.sqrt(6) / sizes.mean())
    assert np.ptp(res.conf_int().iloc[0]) == pytest.approx(2 * 2.570582 * res.bse.iloc[0])


@pytest.mark.parametrize(
    ("formula", "change", "cause"),
    [
        ("~ dose:Strauss(r=1)", {}, r"C\(dose\)"),
        ("~ 1", {"window": {"a": BOX}}, "No window was given for"),
        ("~ 1", {"groups": None}, "needs groups="),
        ("~ h", {"covariates": {"h": {"a": 1}}}, "nothing for the groups"),
    ],
)
def test_bad_groups(formula, change, cause):
    table, windows = experiment()
    with pytest.raises(ValueError, match=cause):
        gg.ppm(formula, table, **{"window": windows, "groups": "image"} | change)
