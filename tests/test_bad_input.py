"""Bad input gets an error that names its cause."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import BOX, ELL, pines, spaced, uniform

import gibbsglm as gg


def frame(**changes):
    return spaced(40).to_frame().assign(**changes)


def with_value(value):
    table = frame()
    table.loc[7, "x"] = value
    return table


BOW_TIE = shapely.Polygon([(0, 0), (10, 8), (10, 0), (0, 8)])
AB = np.resize(["a", "b"], 40)


@pytest.mark.parametrize(
    ("formula", "data", "options", "cause"),
    [
        ("~ 1", with_value(np.nan), {}, "missing coordinates.*index 7"),
        ("~ 1", with_value(np.nan).astype("Float64"), {}, "missing coordinates"),
        ("~ 1", with_value(np.inf), {}, "infinite coordinates"),
        ("~ 1", with_value(11), {}, "1 point outside the window"),
        ("~ 1", frame(x="a"), {}, "must hold numbers"),
        ("~ 1", frame()[:0], {}, "empty"),
        ("~ 1", np.empty((0, 2)), {"window": None}, "empty"),
        ("~ 1", frame().rename(columns={"x": "u"}), {}, "coords="),
        ("~ 1", frame(), {"coords": ["x", "yy"]}, "Did you mean 'y'"),
        ("~ 1", np.zeros((5, 4)), {}, "4 coordinates"),
        ("~ 1", "pines.csv", {}, "read_pattern"),
        ("~ 1", frame(), {"window": BOW_TIE}, "invalid polygon: Self-intersection"),
        ("~ 1", frame(), {"window": (0, 10, 0, 8)}, "increasing"),
        ("~ 1", frame(), {"window": shapely.LineString([(0, 0), (1, 1)])}, "Polygon"),
        ("~ Strauss(r=0)", frame(), {}, "radius r must be positive"),
        ("~ Strauss(r=4)", frame(), {}, "border of 4 leaves nothing"),
        ("~ Strauss(r=3.99)", frame(), {}, "leaves none of the points"),
        ("~ Strauss(r=1)", frame(), {"border": -1}, "must not be negative"),
        ("~ Strauss(r=1)", frame(), {"edge": "none", "border": 1}, "no meaning"),
        ("~ Hardcore(h=0.9)", frame(), {}, "break the hard core"),
        ("~ Strauss(r=1)", spaced(40, ELL), {"window": None, "edge": "periodic"}, "periodic.*polygon"),
        ("~ Straus(r=1)", frame(), {}, "Did you mean 'Strauss'"),
        ("~ elv", frame(), {"covariates": {"elev": np.hypot}}, "Did you mean 'elev'"),
        ("~ z", frame(), {}, "unknown name 'z'"),
        ("~ Strauss", frame(), {}, "must be called"),
        ("~ 1", frame(), {"edge": "periodc"}, "Did you mean 'periodic'"),
        ("~ 1", frame(), {"quadrature": "count"}, "Did you mean 'counting'"),
        ("~ x^2", frame(), {}, r"I\(x\*\*2\)"),
        ("~ I(x^2)", frame(), {}, r"I\(x\*\*2\)"),
        ("~ (x + y)^2", frame(), {}, "not a power"),
        ("~ y + x**2", frame(), {}, r"I\(x\*\*2\)"),
        ("~ x*x", frame(), {}, r"I\(x\*\*2\)"),
        ("y ~ x", frame(), {}, "left of the ~"),
        ("~ x +", frame(), {}, "cannot be read"),
        ("~ I(x - x.mean())", frame(), {}, "center"),
        ("~ np.log(x - 1)", frame(), {}, "missing or infinite"),
        ("~ offset(np.log(x > 5))", frame(), {}, "intensity 0 at"),
        ("~ x:offset(y)", frame(), {}, "offset"),
        ("~ x + y + I(x + y)", frame(), {}, r"x, y, I\(x \+ y\) are collinear"),
        ("~ x + s(x)", frame(), {}, "collinear"),
        ("~ Strauss(r=1) + PairPiece(r=[1])", frame(), {}, "collinear"),
        ("~ x:Strauss(r=1)", frame(), {}, "no valid process"),
        ("~ type:Strauss(r=1)", frame(type=AB), {"marks": "type"}, "MultiStrauss"),
        ("~ Strauss(r=1):Hardcore(h=0.1)", frame(), {}, "product of two"),
        ("~ I(2 * Strauss(r=1))", frame(), {}, "stand by itself"),
        ("~ Strauss(r=x)", frame(), {}, "fixed numbers"),
        ("~ height", frame(height=np.arange(40.0)), {}, "known only at the data points"),
        ("~ AB", frame(), {}, "no value away from the data points"),
        ("~ h", frame(), {"covariates": {"h": np.arange(40.0)}}, "not only at the data points"),
        ("~ h", frame(), {"covariates": {"h": lambda x, y: np.arange(40.0)}}, "not only at the data points"),
        ("~ h", frame(), {"covariates": {"h": lambda p: p}}, "takes 2 arrays"),
        ("~ h", frame(), {"covariates": {"h": lambda x, y: np.where(x < 1, np.nan, x)}}, "has no value at"),
        ("~ x", frame(), {"covariates": {"x": np.hypot}}, "Rename"),
        ("~ type", frame(type=[None, *AB[1:]]), {"marks": "type"}, "missing marks"),
        ("~ MultiStrauss(r=1)", frame(), {}, "needs points with types"),
        ("~ Thomas()", frame(), {}, "gg.palm"),
        ("~ x + Strauss(r=1)", frame(), {"quadrature": "exact"}, "exact scheme does not apply"),
        ("~ Geyer(r=1, sat=1)", frame(), {"quadrature": "exact"}, "exact scheme does not apply"),
        ("~ Strauss(r=1)", frame(), {"quadrature": "exact", "edge": "translation"}, "exact scheme does not apply"),
        ("~ Geyer(r=1, sat=1)", frame(), {"edge": "translation"}, "not a sum over pairs"),
        ("~ Geyer(r=2.5, sat=1)", frame(), {"edge": "periodic"}, "half way round"),
        ("~ x + Strauss(r=1)", frame(), {"edge": "hybrid"}, "stationary"),
        ("~ Strauss(r=1)", frame(), {"edge": "hybrid", "quadrature": "logistic"}, "logistic"),
        ("~ 1", frame(), {"quadrature": gg.Counting((5, 5, 5))}, "3 counts"),
    ],
)
def test_refused(formula, data, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        gg.ppm(formula, data, **{"window": BOX} | options).fit()


@pytest.mark.parametrize(
    ("count", "formula", "scheme"),
    [
        (50, "~ Strauss(r=1)", gg.Counting(100_000)),
        (50, "~ x", gg.Midpoint(50_000)),
        (100_000, "~ Strauss(r=5)", None),
        (20_000, "~ Strauss(r=2)", "exact"),
    ],
)
def test_sizes_are_refused_before_memory_is_taken(count, formula, scheme):
    model = gg.ppm(formula, uniform(count), quadrature=scheme, edge="none")
    import scipy.sparse  # noqa: F401 - so that its import is not measured

    tracemalloc.start()
    with pytest.raises(ValueError, match="beyond the limit"):
        model.fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_errors_underline_the_formula():
    with pytest.raises(gg.FormulaError) as caught:
        gg.ppm("~ x + heigth + y", pines())
    assert str(caught.value).endswith("    ~ x + heigth + y\n          ^^^^^^")


def test_duplicates_are_counted_kept_and_are_neighbours():
    table = pd.concat([frame(), frame()[:3]])
    with pytest.warns(gg.DataWarning, match="3 duplicate points") as caught:
        model = gg.ppm("~ Strauss(r=0.2)", table, window=BOX, edge="none")
    assert caught[0].filename == __file__
    assert model.design.query("is_data").iloc[:, -1].sum() == 6
    with pytest.raises(gg.HardCoreError, match="duplicate"):
        gg.ppm("~ Softcore(kappa=0.5)", model.data)


def test_a_window_is_estimated_with_a_warning():
    with pytest.warns(gg.DataWarning, match="estimated from the points"):
        pattern = gg.PointPattern([[1, 1], [2, 5], [3, 3]])
    assert pattern.window.bounds == (0, -1, 4, 7)


def test_the_users_frame_is_never_changed():
    table = frame(type=AB, note="text").set_index(np.arange(40)[::-1] * 2)
    before = table.copy(deep=True)
    res = gg.ppm("~ type + x + Strauss(r=0.8)", table, window=BOX, marks="type").fit()
    predicted = res.predict(table, "conditional")
    pd.testing.assert_frame_equal(table, before)
    table["x"] = 0.0
    table.loc[:, "y"] = 0.0
    pd.testing.assert_series_equal(res.predict(before, "conditional"), predicted)


def test_points_on_a_slanted_side_are_inside():
    along = np.linspace(0, 1, 23)[:, None] * [10, 0.5]
    assert len(gg.PointPattern(along, ELL)) == 23


def test_too_few_points_for_a_variance_is_said():
    with pytest.warns(gg.AccuracyWarning, match="few"):
        gg.ppm("~ x + y + Strauss(r=3)", [[1, 1], [2, 2], [8, 6]], window=BOX, edge="none").fit(constrain=False)


@pytest.mark.parametrize("options", [{"constrain": "yes"}, {"cov_type": "cluster"}, {"rng": 1}])
def test_options_of_fit_are_not_ignored(options):
    with pytest.raises((ValueError, TypeError), match="constrain|groups|augment"):
        gg.ppm("~ 1", pines()).fit(**options)


def test_one_point_cannot_size_a_soft_core():
    with pytest.raises(gg.FitError, match="No pattern has two points"):
        gg.ppm("~ Softcore(kappa=0.5)", [[5, 5]], window=[(0, 10), (0, 10)]).fit()
