"""What a trend learns from its sample, and which expressions it refuses."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import BOX, ELL, pines, uniform

import gibbsglm as gg

UNIT = [(0, 1), (0, 1)]


def typed(window=BOX):
    table = uniform(90, window).to_frame().assign(type=np.resize(["a", "b", "c"], 90))
    return gg.PointPattern(table, window, marks="type")


@pytest.mark.parametrize("window", [BOX, ELL, [(0, 1.6), (0, 1)], [(5e5, 5.001e5), (4e6, 4.0003e6)]], ids=str)
@pytest.mark.parametrize(
    "code",
    [
        "I(x > x.mean())",
        "I(y > np.median(y))",
        "I(x / x.max())",
        "I(x - x[0])",
        "I(x * len(x))",
        "np.minimum(x, np.quantile(x, 0.99))",
        "np.cumsum(y)",
        "np.sort(x)",
        "np.roll(y, 1)",
        "np.maximum.accumulate(x)",
        "C(pd.qcut(x, 3, labels=False))",
        "C(pd.cut(y, 2, labels=False))",
        "I(pd.Series(x).rank())",
        "I(x * pd.factorize(type)[0])",
        "I(x - x[type == 'a'].mean())",
        "poly(x - x.mean(), 2)",
        "patsy.center(x)",
        "type:I(x > x.mean())",
        "offset(x / x.max())",
        "I(x + np.random.default_rng(0).random(len(x)))",
    ],
)
def test_an_expression_of_other_rows_is_refused(code, window):
    with pytest.raises(gg.FormulaError, match="changes with the places"):
        gg.ppm(f"~ {code}", typed(window), names={"pd": pd, "patsy": patsy})


@pytest.mark.parametrize(
    "code",
    [
        "I(x.clip(2, 5))",
        "C(pd.cut(x, [0, 4, 10], include_lowest=True))",
        "bs(x, knots=np.quantile(x, [0.5]))",
        "np.isin(type, ['a'])",
        "I(np.column_stack([x, y]).astype('f4') @ np.array([0.3, 0.7], 'f4'))",
        "np.interp(x, [0, 10], [1, 2])",
        "I(np.vectorize(max)(x, y))",
        "np.where(x > 5, 'east', 'west')",
    ],
)
def test_an_expression_of_its_own_row_is_accepted(code):
    assert len(gg.ppm(f"~ {code}", typed(), names={"pd": pd}).exog_names) > 1


@pytest.mark.parametrize(
    "function", [lambda x, y: (x - x.mean()) / x.std(), lambda x, y: y > np.median(y), lambda x, y: np.argsort(x)]
)
def test_a_covariate_of_other_rows_is_refused(function):
    with pytest.raises(ValueError, match="'v' gives one place different values"):
        gg.ppm("~ v", pines(), covariates={"v": function})


@pytest.mark.parametrize("term", ["Pairwise(lambda d: d > d.mean(), 1)", "Ord(lambda area: area / area.max())"])
def test_a_potential_of_other_pairs_is_refused(term):
    with pytest.raises(gg.FormulaError, match="changes with the other values"):
        gg.ppm(f"~ {term}", pines())


def wave(x, y):
    """It keeps time with the sample's grid, on which it takes only eight values."""
    return np.abs(np.sin(3 * np.pi * x))


def waved_points():
    rng = np.random.default_rng(1)
    points = rng.random((900, 2))
    return points[rng.random(900) < 0.1 + 0.9 * wave(*points.T)]


def poisson_fit(basis, points, places):
    """The fitted intensity for a basis in x alone, by Newton's method on a fine grid."""
    columns, total = basis((np.arange(30000) + 0.5) / 30000), basis(points[:, 0]).sum(axis=0)
    theta = np.linalg.lstsq(columns, np.full(len(columns), np.log(len(points))))[0]
    for _ in range(30):
        mass = np.exp(columns @ theta) / len(columns)
        theta += np.linalg.solve((columns.T * mass) @ columns, total - mass @ columns)
    return np.exp(basis(places[:, 0]) @ theta)


@pytest.mark.parametrize("v", ["v", "np.abs(np.sin(3 * pi * x))"])
@pytest.mark.parametrize(
    ("code", "basis"),
    [
        ("bs({}, df=3)", lambda v: np.vander(v, 4)),
        ("s({}, k=4, penalty=0)", lambda v: np.vander(v, 4)),
        ("0 + cr({}, knots=[0.5])", lambda v: patsy.cr(v, knots=[0.5], lower_bound=0, upper_bound=1)),
        ("0 + te(cr({}, knots=[0.5]))", lambda v: patsy.cr(v, knots=[0.5], lower_bound=0, upper_bound=1)),
        ("0 + cc({}, knots=[0.3, 0.6])", lambda v: patsy.cc(v, knots=[0.3, 0.6], lower_bound=0, upper_bound=1)),
    ],
)
def test_a_spline_spans_the_true_range_of_its_variable(code, basis, v):
    points, places = waved_points(), np.array([[0.003, 0.5], [0.05, 0.5], [0.15, 0.5]])
    fit = gg.ppm(f"~ {code.format(v)}", points, window=UNIT, covariates={"v": wave}).fit()
    expected = poisson_fit(lambda x: basis(wave(x, 0)), points, places)
    np.testing.assert_allclose(fit.predict(places), expected, rtol=0.02)


def test_bs_goes_straight_on_past_a_learned_bound_and_stops_at_a_set_one():
    places = np.column_stack([[10.07, 10.08, 11, 12, 13], np.ones(5)])  # the bound is at 10.08
    slopes = np.diff(np.log(gg.ppm("~ bs(x, df=4)", pines()).fit().predict(places))) / np.diff(places[:, 0])
    np.testing.assert_allclose(slopes, slopes[-1], rtol=0.01)
    with pytest.raises(gg.FormulaError, match="outside the bounds of bs"):
        gg.ppm("~ bs(x, df=4, upper_bound=9.6)", pines()).fit().predict(places)


@pytest.mark.parametrize(
    "code", ["I({} - 2000)", "log({} - 1999)", "poly({}, 2)", "C({} // 3)", "I({} > 2002):x", "center({})", "bs({}, 3)"]
)
def test_numbers_that_label_groups_take_arithmetic(code, tmp_path):
    table = uniform(300).to_frame().assign(year=np.random.default_rng(0).integers(2000, 2006, 300))
    table["copy"] = table["year"]
    copied, labelled = (
        gg.ppm(f"~ {code.format(name)}", table, window=BOX, groups="year").fit() for name in ("copy", "year")
    )
    np.testing.assert_allclose(labelled.params, copied.params, rtol=1e-6)
    labelled.save(tmp_path / "fit")
    for fit in (gg.load(tmp_path / "fit"), pickle.loads(pickle.dumps(labelled))):
        np.testing.assert_allclose(fit.predict([[1, 1]], group=2003), copied.predict([[1, 1]], group=2003), rtol=1e-6)
    for plain in ("year", "I(year)", "C(year)"):
        assert len(gg.ppm(f"~ {plain}", table, window=BOX, groups="year").exog_names) == 6


def test_classes_that_are_numbers_are_named_plainly():
    cover = gg.Raster([[0, 1], [2.5, 1]], [2.4, 7.2], [2.5, 7.5])
    names = gg.ppm("~ C(cover) + C(cover):x", pines(), covariates={"cover": cover}).exog_names
    assert names[1:4] == ["C(cover)[T.1]", "C(cover)[T.2.5]", "C(cover)[0]:x"]
