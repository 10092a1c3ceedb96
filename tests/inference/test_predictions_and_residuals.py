"""Predictions use all that they are given, and curves of residuals have no steps of the quadrature's making."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, ELL, assert_within, uniform

import gibbsglm as gg

UNIT = [(0, 1), (0, 1)]
CENTRES = np.arange(10) + 0.5
HEIGHT = gg.Raster(np.tile(CENTRES, (10, 1)), x=CENTRES, y=CENTRES)
SOIL = gg.Raster(np.tile(np.where(CENTRES < 4, "clay", "sand")[:, None], (1, 10)), x=CENTRES, y=CENTRES)


@pytest.mark.filterwarnings("ignore:.* places lie beyond the range")
def test_columns_take_the_place_of_covariates():
    res = gg.ppm("~ height + soil", uniform(200), covariates={"height": HEIGHT, "soil": SOIL}).fit()
    base, sand, slope = res.params
    table = pd.DataFrame({"x": 2.2, "y": 1.0, "height": [-3, 20]}, index=["low", "high"])
    pd.testing.assert_series_equal(res.predict(table), np.exp(base + slope * table["height"]), check_names=False)
    table["soil"] = ["sand", "clay"]
    for kind in ("trend", "conditional", "intensity"):
        np.testing.assert_allclose(res.predict(table, kind), np.exp(base + slope * table["height"] + [sand, 0]))
    many = pd.DataFrame({"x": 1.0, "y": 1.0, "height": np.linspace(0, 9, 140_000)})
    np.testing.assert_allclose(res.predict(many), np.exp(base + slope * many["height"]))
    with pytest.raises(ValueError, match="'peat' is not one of the classes of 'soil'"):
        res.predict(table.assign(soil="peat"))
    with pytest.raises(ValueError, match="missing values of the covariate 'height'"):
        res.predict(table.assign(height=[1, np.nan]))


def test_a_column_takes_the_place_of_a_property_of_the_group():
    ponds = gg.Replicates({k: gg.datasets.load(f"waterstriders{k}") for k in (1, 2, 3)})
    arms = {"arm": {1: "a", 2: "b", 3: "b"}}
    res = gg.ppm("~ arm + arm:Strauss(r=5)", ponds, covariates=arms).fit()
    table = pd.DataFrame({"x": 20, "y": 20, "group": 1, "arm": ["a", "b"]})
    np.testing.assert_allclose(res.predict(table), np.exp(np.cumsum(res.params[:2])))
    assert len(res.predict(table[:1], "conditional")) == 1
    with pytest.raises(ValueError, match="'arm' differs from its value in group 1"):
        res.predict(table, "conditional")


def test_places_keep_their_index_and_their_dimension():
    res = gg.ppm("~ x", uniform(50, [(0, 10)])).fit()
    assert res.predict(pd.Series([1.0, 2.0], index=[7, 3])).index.tolist() == [7, 3]
    with pytest.raises(ValueError, match="have 2 coordinates, but the model has 1"):
        res.predict(uniform(5))


def test_the_intensity_under_a_free_edge_is_that_of_the_simulations():
    data = gg.GibbsProcess("~ Strauss(r=0.1)", {"beta": 200, "gamma": 0.2}, UNIT).simulate(rng=1)
    res = gg.ppm("~ Strauss(r=0.1)", data, edge="none").fit()
    predicted, patterns = res.predict(kind="intensity", pixels=100).values, res.simulate(250, rng=2)
    depth = data.window.boundary_distance(np.dstack(np.meshgrid(*[np.arange(100) / 100 + 0.005] * 2)).reshape(-1, 2))
    bands = [0, 0.03, 0.12, 0.25, 0.5]
    counts = np.array([np.histogram(data.window.boundary_distance(p.coords), bands)[0] for p in patterns])
    expected = np.histogram(depth, bands, weights=predicted.ravel() / 100**2)[0]
    assert_within(counts.mean(axis=0), expected, np.hypot(counts.std(axis=0) / 250**0.5, 0.005 * expected))
    assert predicted[50, 0] > 1.3 * predicted[50, 50]


def _closed_form(values, levels, slope, low, high):
    share = np.expm1(slope * (levels - low)) / np.expm1(slope * (high - low))
    return np.searchsorted(np.sort(values), levels, "right") - len(values) * share


@pytest.mark.parametrize("formula", ["~ dbh", "~ dbh + x"])
def test_residuals_against_a_continuous_mark(formula):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(2000), "y": rng.random(2000), "dbh": 10 + rng.exponential(8, 2000)})
    res = gg.ppm(formula, table, window=UNIT, marks="dbh").fit()
    curve, dbh = res.residuals().against("dbh"), table["dbh"]
    expected = _closed_form(dbh, curve["dbh"], res.params["dbh"], dbh.min(), dbh.max())
    np.testing.assert_allclose(curve["residual"], expected, atol=0.01)


@pytest.mark.parametrize("formula", ["~ 1", "~ x", "~ height"])
def test_residuals_against_a_coordinate_that_the_trend_lacks(formula):
    points = uniform(10_000)
    residuals = gg.ppm(formula, points, covariates={"height": HEIGHT}).fit().residuals()
    curve = residuals.against("y")
    np.testing.assert_allclose(curve["residual"], _closed_form(points.coords[:, 1], curve["y"], 1e-9, 0, 8), atol=4)
    assert abs(residuals.total) < 1e-5


def test_residuals_against_groups_that_the_formula_lacks():
    plots = gg.Replicates({2: uniform(30), 1: uniform(50, BOX, 1)}, "plot")
    residuals = gg.ppm("~ 1", plots).fit().residuals()
    table = residuals.against("plot")
    assert table["plot"].tolist() == [2, 1]
    np.testing.assert_allclose(table["residual"], [-10, 10])
    with pytest.raises(ValueError, match="nothing in group 1"):
        residuals.against({2: HEIGHT})


def test_residuals_of_a_trend_in_a_polygon_sum_to_zero():
    assert abs(gg.ppm("~ x + y", uniform(300, ELL)).fit().residuals().total) < 1e-6


def test_a_column_stands_in_for_a_covariate_at_places_of_several_types():
    """A trend this wide is built type by type."""
    lansing = gg.datasets.load("lansing")
    res = gg.ppm("~ type * h", lansing, covariates={"h": lambda x, y: x}).fit(cov_type="spatial", blocks=9)
    where = lansing.to_frame()[::300]
    np.testing.assert_allclose(res.predict(where.assign(h=0.5)), res.predict(where.assign(x=0.5)))
