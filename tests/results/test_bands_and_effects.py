"""Predictions with errors, and effects with partial residuals."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import gibbsglm as gg

SPATSTAT = json.loads((Path(__file__).parents[1] / "reference" / "effects.json").read_text())
PINES, AMACRINE, REDWOOD = map(gg.datasets.load, ("swedishpines", "amacrine", "redwood"))
SQUARE = [(0, 1), (0, 1)]
COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.DispersionWarning")


@pytest.fixture(scope="module")
def quadratic():
    return gg.ppm("~ x + I(x**2) + y", PINES).fit()


@pytest.fixture(scope="module")
def plots():
    """Four plots of two types with a dose each, and a measurement on every point."""
    rng, counts = np.random.default_rng(3), [60, 80, 110, 150]
    table = pd.DataFrame(rng.random((sum(counts), 2)), columns=["x", "y"])
    table["plot"], table["dose"] = np.repeat(list("abcd"), counts), np.repeat([0.0, 1, 2, 3], counts)
    return table.assign(kind=rng.choice(["p", "q"], len(table)), size=rng.beta(1, 2, len(table)))


def numerical_errors(res, *arguments, **options):
    """The delta method, with slopes from differences of `predict`."""

    def at(theta):
        return np.ravel(type(res)(res.model, replace(res.estimates, theta=theta)).predict(*arguments, **options))

    theta, steps = res.estimates.theta, 1e-5 * np.eye(len(res.params))
    slopes = np.column_stack([at(theta + step) - at(theta - step) for step in steps]) / 2e-5
    return np.sqrt(np.sum(slopes @ res.estimates.cov * slopes, axis=1))


def test_predictions_as_in_spatstat(quadratic):
    found, theirs = quadratic.get_prediction(SPATSTAT["places"]), SPATSTAT["poisson"]
    assert found.summary_frame().columns.tolist() == COLUMNS
    assert_allclose([found.predicted_mean, found.se_mean], [theirs["mean"], theirs["se"]], rtol=2e-3)
    assert_allclose(found.conf_int(0.1), np.transpose(found.band(0.1)))


def test_effects_as_in_spatstat(quadratic):
    """Its intervals are symmetric about the mean, where ours are symmetric in the log."""
    theirs = SPATSTAT["poisson"]["effect"]
    found = quadratic.effect("x", at={"y": 3}, values=theirs["x"])
    assert_allclose(found[["mean", "mean_se"]].T, [theirs["lambda"], theirs["se"]], rtol=1e-3)


def test_partial_residuals_as_in_spatstat(quadratic):
    theirs = SPATSTAT["poisson"]["parres"]
    found = quadratic.effect("x", values=theirs["x"], bandwidth=0.6)
    assert_allclose(found["partial"] / found["mean"] - 1, np.subtract(theirs["h"], theirs["fit"]), atol=0.01)


@pytest.mark.parametrize(
    ("formula", "marks", "kind"),
    [
        ("~ kind * (x + y + dose) + kind:I(x**2) + MultiGeyer(r=0.06, sat=1)", "kind", "conditional"),
        ("~ size * x + dose", "size", "trend"),
    ],
)
def test_errors_with_marks_and_groups_are_those_of_the_delta_method(plots, formula, marks, kind):
    res = gg.ppm(formula, plots, window=SQUARE, marks=marks, groups="plot").fit()
    changed = plots[::80].assign(dose=1.5)
    for where in (changed, changed.drop(columns=marks)):
        found = res.get_prediction(where, kind)
        assert_allclose(found.predicted_mean, res.predict(where, kind))
        assert_allclose(found.summary_frame()["mean_se"], numerical_errors(res, where, kind), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["log", "logit"])
def test_errors_of_a_palm_fit_are_those_of_the_delta_method(link):
    data = gg.ClusterProcess("~ Thomas()", {"mu": 150, "nu": 12, "sigma": 0.01}, SQUARE)
    data = data.simulate(rng=2)
    data = data.subset(np.random.default_rng(2).random(len(data)) < 1 / (1 + np.exp(3 - 8 * data.coords[:, 0])))
    res, places = gg.palm("~ x + Thomas()", data, radius=0.05, link=link).fit(), [[0.2, 0.5], [0.9, 0.5]]
    assert_allclose(res.get_prediction(places).se_mean, numerical_errors(res, places), rtol=1e-5)
    assert_allclose(res.effect("x", values=[0.2, 0.9])["mean"], res.predict(places))


def test_rasters_come_by_group_and_type(plots):
    res = gg.ppm("~ kind * x + dose", plots, window=SQUARE, marks="kind", groups="plot").fit()
    found = res.get_prediction(pixels=4)
    assert_allclose(found.predicted_mean["c"]["q"].values, res.predict(pixels=4)["c"]["q"].values)
    frame = found.summary_frame()
    assert frame.index.names == ["plot", "kind", "x", "y"]
    one = res.get_prediction([0.375, 0.125], mark="q", group="c").summary_frame()
    assert_allclose(frame.loc["c", "q", 0.375, 0.125], one.iloc[0])
    assert np.isinf(found.df["a"]["p"].values).all()


def test_bands_follow_the_kind_of_errors():
    res = gg.ppm("~ x", REDWOOD).fit(cov_type="spatial", blocks=9)
    found = res.get_prediction([[0, -0.5]])
    assert_allclose(np.log(found.conf_int(0.1)[0]), res.conf_int(0.1).loc["Intercept"])
    assert found.df[0] == pytest.approx(res.df["Intercept"]) and found.df[0] < 9
    clustered = gg.kppm("~ x + Thomas()", REDWOOD).fit()
    assert_allclose(np.log(clustered.effect("x", values=[0])[COLUMNS[2:]])[:1], clustered.conf_int()[:1])


def test_an_infinite_coefficient_blanks_only_the_places_that_it_touches():
    cells = gg.datasets.load("cells")
    places = [cells.coords[20], cells.coords[20] + 0.01]
    found = gg.ppm("~ x + Strauss(r=0.08)", cells).fit().get_prediction(places, "conditional").summary_frame()
    assert found.iloc[0].gt(0).all() and found["mean"][1] == 0 and found.iloc[1, 1:].isna().all()
    known = gg.ppm("~ x + Hardcore(h=0.08)", cells).fit().get_prediction(places, "conditional").summary_frame()
    assert known.iloc[1].eq(0).all()


def test_a_coefficient_at_its_bound_spares_the_trend():
    with pytest.warns(gg.BoundaryWarning):
        res = gg.ppm("~ x + Strauss(r=0.05)", REDWOOD).fit()
    assert res.effect("x")[COLUMNS].gt(0).all(axis=None)


@pytest.mark.filterwarnings("ignore:The column .plot. names")
def test_probabilities_of_two_types_are_those_of_logistic_regression(plots):
    theirs = sm.GLM(plots["kind"] == "q", sm.add_constant(plots[["x", "size"]]), sm.families.Binomial()).fit()
    res = gg.ppm("~ kind + kind:x + kind:size", plots, marks="kind", positions="fixed").fit()
    assert_allclose(res.get_prediction(plots, mark="q").summary_frame(), theirs.get_prediction().summary_frame(), 1e-5)
    curve = res.effect("size", at={"x": 0.5}, values=[0.2, 0.4])
    assert_allclose(curve[COLUMNS][1::2], theirs.get_prediction([[1, 0.5, 0.2], [1, 0.5, 0.4]]).summary_frame(), 1e-5)
    assert_allclose(curve.groupby("size")["partial"].sum(), 1)


def test_probabilities_of_many_types_have_the_errors_of_a_multinomial():
    lansing = gg.datasets.load("lansing")
    found = gg.ppm(f"~ {lansing.marks.name}", lansing, positions="fixed").fit().effect(lansing.marks.name)
    share = lansing.marks.value_counts(sort=False, normalize=True).to_numpy()
    assert_allclose(found[["mean", "partial", "mean_se"]].T, [share, share, (share * (1 - share) / 2251) ** 0.5], 1e-5)


def test_partial_residuals_recover_a_shape_that_the_model_lacks():
    rng = np.random.default_rng(0)
    points = rng.random((40_000, 2))
    points = points[rng.random(len(points)) < np.exp(np.sin(6 * points[:, 0]) - 1)]
    res = gg.ppm("~ x", points, window=SQUARE).fit()
    found = res.effect("x", values=np.linspace(0.1, 0.9, 9), bandwidth=0.03)
    assert_allclose(found["partial"], 40_000 * np.exp(np.sin(6 * found["x"]) - 1), rtol=0.12)


def test_classes_have_the_rates_and_errors_of_their_counts():
    soil = gg.Raster(np.array([["clay", "sand"]] * 2, object), x=[2.4, 7.2], y=[2.5, 7.5])
    counts = np.bincount(PINES.coords[:, 0] >= 4.8)
    found = gg.ppm("~ soil", PINES, covariates={"soil": soil}).fit().effect("soil")
    assert found["soil"].tolist() == ["clay", "sand"]
    assert_allclose(found[["mean", "mean_se", "observed"]].T, [counts / 48, counts**0.5 / 48, counts], 1e-5)
    left_out = gg.ppm("~ 1", PINES, covariates={"soil": soil}).fit().effect("soil")
    assert_allclose(left_out["partial"], counts / 48, 0.02)


def test_effects_of_marks_groups_and_their_properties(plots):
    res = gg.ppm("~ size + dose", plots, window=SQUARE, marks="size", groups="plot").fit()
    assert res.effect("dose")["observed"].tolist() == res.effect("plot")["observed"].tolist() == [60, 80, 110, 150]
    assert_allclose(res.effect("plot")["mean"], res.effect("dose")["mean"])
    found = res.effect("size", group="b", values=[0.3], alpha=0.2)
    assert found.attrs["held"] == {}
    assert_allclose(found["mean"], res.predict([0.5, 0.5], mark=0.3, group="b"))
    assert_allclose(found["mean_ci_upper"], found["mean"] * np.exp(stats.norm.ppf(0.9) * found.mean_se / found["mean"]))


def test_plots_draw_the_table(tmp_path):
    gg.ppm("~ type + type:s(x)", AMACRINE).fit().save(tmp_path / "fit.zip")
    res = gg.load(tmp_path / "fit.zip")
    table, ax = res.effect("s(x)"), res.plot("effect", term="x")
    assert_allclose(ax.lines[2].get_ydata(), table.query("type == 'on'")["mean"])
    assert len(ax.lines) == 4 and len(res.plot("effect", term="x", mark="on", partial=False).lines) == 1
    assert [label.get_text() for label in res.plot("effect", term="type").get_xticklabels()] == ["off", "on"]
    assert len(gg.ppm("~ x", PINES).fit_regularized(alpha=0.01).plot("effect", term="x").lines) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"term": "elev"}, "not a variable"),
        ({"term": "x", "at": {"x": 1}}, "other variables"),
        ({"term": "x", "at": {"y": [1, 2]}}, "one value"),
        ({"term": "x", "mark": "a"}, "no marks"),
        ({"term": "x", "group": "a"}, "no group"),
        ({"term": "x", "bandwidth": 0}, "bandwidth"),
        ({"term": "x", "values": 3}, "values must list"),
        ({}, "whose effect"),
    ],
)
def test_bad_options_are_named(quadratic, options, message):
    with pytest.raises(ValueError, match=message):
        quadratic.plot("effect", **options)


def test_refusals_give_their_reason():
    with pytest.raises(ValueError, match="comes from simulation"):
        gg.ppm("~ Strauss(r=0.7)", PINES).fit().get_prediction(kind="intensity")
    with pytest.raises(ValueError, match="no trend"):
        gg.mle("~ OgataII(alpha=0)", gg.datasets.load("numata")).fit(method="ogata-tanemura").get_prediction()


@pytest.mark.filterwarnings("ignore::gibbsglm.BoundaryWarning")
@pytest.mark.parametrize("positions", ["random", "fixed"])
@pytest.mark.parametrize("formula", ["~ image:type", "~ image * type"])
def test_an_open_coefficient_leaves_other_predictions_their_errors(formula, positions):
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(rng.uniform(0, 10, (450, 2)), columns=["x", "y"])
    cells = cells.assign(image=np.repeat(list("ABC"), 150), type=rng.choice(list("abc"), 450))
    cells = cells.query("not (image == 'A' and type == 'a') and not (image == 'B' and type != 'a')")
    res = gg.ppm(formula, cells, groups="image", marks="type", window=(0, 0, 10, 10), positions=positions).fit()
    count = len(cells.query("image == 'C' and type == 'b'"))
    expected = np.sqrt(count) / 100 if positions == "random" else np.sqrt(count / 150 * (1 - count / 150) / 150)
    assert np.ravel(res.get_prediction([[5, 5]], group="C", mark="b").se_mean) == pytest.approx(expected, rel=1e-5)
    assert not np.ravel(res.get_prediction([[5, 5]], group="A", mark="a").se_mean) > 1e-6
