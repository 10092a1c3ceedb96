"""Poisson models in longitude and latitude."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from helpers import assert_within
from landscapes import write
from numpy.testing import assert_allclose

import gibbsglm as gg


def even(count, west, south, east, north, seed=0):
    """Points that are uniform on the ellipsoid, by way of an equal-area projection."""
    rng, forward = np.random.default_rng(seed), pyproj.Proj("EPSG:6933")
    y = rng.uniform(forward(0, south)[1], forward(0, north)[1], count)
    longitude = (rng.uniform(west, east, count) + 180) % 360 - 180
    return geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(longitude, forward(0 * y, y, True)[1]), crs=4326)


def km2(*bounds):
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(*bounds).segmentize(0.05))[0]) / 1e6


NORTH = (0, 10, 40, 75)
POINTS = even(1500, *NORTH)


def test_the_intensity_is_per_km2_and_latitude_has_no_false_effect():
    flat, sloped = (gg.ppm(formula, POINTS, window=NORTH).fit() for formula in ("~ 1", "~ y"))
    assert_allclose([flat.natural_params["beta"], *flat.predict(POINTS[:5])], 1500 / km2(*NORTH), rtol=1e-4)
    assert_allclose(flat.get_prediction(pixels=4).predicted_mean.values, 1500 / km2(*NORTH), rtol=1e-4)
    assert_within(sloped.params["y"], 0, sloped.bse["y"])
    assert np.allclose(flat.cross_validate()["auc"], 0.5)


def test_simulations_are_even_on_the_ground(tmp_path):
    gg.ppm("~ 1", POINTS, window=NORTH).fit().save(tmp_path / "fit.zip")
    drawn, share = gg.load(tmp_path / "fit.zip").simulate(rng=1), km2(0, 50, 40, 75) / km2(*NORTH)
    assert_within(np.sum(drawn.coords[:, 1] > 50), 1500 * share, np.sqrt(1500 * share))


@pytest.mark.parametrize("west", [-180, pytest.param(0, marks=pytest.mark.slow)])
def test_a_window_may_cross_the_date_line(tmp_path, west):
    x, y = np.arange(west, west + 360, 2) + 1, np.arange(-89, 90, 2)
    path = write(tmp_path / "globe.tif", {"heat": np.add.outer(y / 50, np.sin(np.radians(9 * x)))}, x, y, 4326)
    points, halves = even(400, 160, -50, 200, -10), [shapely.box(160, -50, 180, -10), shapely.box(-180, -50, -160, -10)]
    moved = points.set_geometry(points.translate(np.float64(0)).map(lambda p: shapely.Point(p.x % 360 - 160, p.y)))
    expected = gg.ppm("~ heat", moved.set_crs(4326), window=(0, -50, 40, -10), covariates=path).fit()
    for window in [(160, -50, 200, -10), (160, -50, -160, -10), geopandas.GeoSeries(halves, crs=4326)]:
        for covariates in (path, {"heat": path}):
            res = gg.ppm("~ heat", points, window=window, covariates=covariates).fit()
            assert_allclose(res.params, expected.params, atol=1e-3)
            assert_allclose(res.predict(points), expected.fittedvalues, rtol=1e-3)


PACIFIC = even(400, 160, -50, 200, -10)
HALVES = shapely.MultiPolygon([shapely.box(160, -50, 180, -10), shapely.box(-180, -50, -160, -10)])


def heat(west, east):
    x, y = np.arange(west, east, 2) + 1, np.arange(-89, 90, 2)
    return gg.Raster(np.add.outer(y / 50, np.sin(np.radians(9 * x))), x, y, crs=4326)


@pytest.mark.parametrize("form", [dict, gg.Stack])
def test_a_fit_to_rasters_in_degrees_is_saved_and_loaded(tmp_path, form):
    res = gg.ppm("~ heat", PACIFIC, window=(160, -50, -160, -10), covariates=form({"heat": heat(-180, 180)})).fit()
    res.save(tmp_path / "fit.zip")
    assert_allclose(gg.load(tmp_path / "fit.zip").predict(PACIFIC), res.predict(PACIFIC))


@pytest.mark.parametrize("window", [HALVES, {0: HALVES, 1: (160, -50, -160, -10)}])
def test_the_halves_of_a_window_at_the_date_line_are_joined(window):
    points = PACIFIC.assign(year=np.arange(400) % 2)
    options = {"groups": "year", "covariates": {"heat": heat(150, 210)}}
    expected = gg.ppm("~ heat + x", points, window=(160, -50, 200, -10), **options).fit()
    assert_allclose(gg.ppm("~ heat + x", points, window=window, **options).fit().params, expected.params, rtol=1e-6)


@pytest.mark.parametrize("window", [HALVES, (160, -50, 200, -10)])
def test_zones_serve_both_sides_of_the_date_line(window):
    sides = gg.Zones(geopandas.GeoSeries(list(HALVES.geoms), crs=4326), pd.Categorical(["b", "a"], ["b", "a"]))
    res, west = gg.ppm("~ side", PACIFIC, window=window, covariates={"side": sides}).fit(), (PACIFIC.geometry.x < 0)
    assert res.params["side[T.a]"] == pytest.approx(np.log(west.sum() / (~west).sum()), abs=1e-4)


def test_a_stack_in_degrees_says_what_plain_columns_are(tmp_path):
    x, y = np.arange(40) + 0.5, np.arange(10, 75) + 0.5
    path = write(tmp_path / "north.tif", {"heat": np.add.outer(-y, 0 * x)}, x, y, 4326)
    records = POINTS.get_coordinates().set_axis(["decimalLongitude", "decimalLatitude"], axis=1)
    flat = gg.ppm("~ 1", records, covariates=path).fit()  # it uses no band, and still takes the stack's ground
    assert flat.natural_params["beta"] == pytest.approx(1500 / km2(*NORTH), rel=1e-4)
    res = gg.ppm("~ Niche(heat)", records, covariates=path).fit()
    assert_allclose(res.predict(records), 1500 / km2(*NORTH), rtol=0.15)
    assert_allclose(res.predict(pd.DataFrame({"heat": [-70.5]})), res.predict([[3, 70.5]]))
    with pytest.raises(ValueError, match=r"degrees.*\+proj=laea"):
        gg.ppm("~ heat + Strauss(r=1)", records.set_axis(["x", "y"], axis=1), covariates=path)
    with pytest.raises(ValueError, match="swapped"):
        gg.ppm("~ heat", records.assign(decimalLatitude=120.0, decimalLongitude=records.iloc[:, 1]), covariates=path)


@pytest.mark.parametrize(
    "call",
    [
        lambda: gg.ppm("~ Strauss(r=1)", POINTS, window=NORTH),
        lambda: gg.ppm("~ Field()", POINTS, window=NORTH),
        lambda: gg.outline(gg.ppm("~ 1", POINTS, window=NORTH).data, 1),
        lambda: gg.kppm("~ Thomas()", POINTS, window=NORTH),
        lambda: gg.ppm("~ d", POINTS, window=NORTH, covariates={"d": gg.Distance(shapely.Point(0, 0))}),
        lambda: gg.ppm("~ 1", POINTS, window=NORTH, border=1),
        lambda: gg.ppm("~ 1", POINTS, window=NORTH).fit().envelope(19),
        lambda: gg.ppm("~ 1", POINTS, window=NORTH).fit().residuals().smooth(),
        lambda: gg.k_function(gg.ppm("~ 1", POINTS, window=NORTH).data),
        lambda: gg.kernel_density(gg.ppm("~ 1", POINTS, window=NORTH).data, 1),
        lambda: gg.ppm("~ Strauss(r=1)", gg.ppm("~ 1", POINTS, window=NORTH).data),
    ],
)
def test_whatever_measures_a_distance_refuses_degrees(call):
    with pytest.raises(ValueError, match="degrees"):
        call()


def test_the_refusal_suggests_a_projection_for_the_extent():
    with pytest.raises(ValueError, match="EPSG:32632"):
        gg.ppm("~ Strauss(r=1)", even(50, 8, 47, 10, 49))
    with pytest.raises(ValueError, match="laea .lat_0=-2. .lon_0=-?1[78]"):
        gg.ppm("~ Strauss(r=1)", even(50, 160, -50, 200, -10))


def test_a_background_that_is_a_grid_in_degrees_needs_areas():
    grid = pd.DataFrame([(x, y) for x in np.arange(40) + 0.5 for y in np.arange(10, 75) + 0.5], columns=["lon", "lat"])
    records = POINTS.get_coordinates().set_axis(["lon", "lat"], axis=1)
    for data in (records, POINTS):
        with pytest.warns(gg.DataWarning, match="grid in degrees, whose pixels differ 3.6-fold"):
            gg.ppm("~ y", data, background=grid)
    res = gg.ppm("~ y", records, background=grid.assign(area=np.cos(np.radians(grid["lat"])))).fit()
    assert_within(res.params["y"], 0, res.bse["y"])
    gg.ppm("~ y", POINTS, background=even(2000, *NORTH, seed=1))  # a sample of the ground, which needs none


@pytest.mark.filterwarnings("ignore:.*beyond the range")
def test_a_map_counts_longitude_as_its_fit_does():
    res = gg.ppm("~ heat + x", PACIFIC, window=(160, -50, 200, -10), covariates={"heat": heat(150, 210)}).fit()
    assert_allclose(res.predict(covariates={"heat": heat(-180, 180)})(-171, -21), res.predict([[189, -21]]))
