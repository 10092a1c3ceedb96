import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import BOX, ELL, assert_within, spaced, uniform

import gibbsglm as gg

X, Y = np.arange(10) + 0.5, np.arange(8) + 0.5


def test_raster_takes_the_nearest_pixel_in_any_orientation():
    values, (x, y) = np.arange(80.0).reshape(8, 10), uniform(50).coords.T
    expected = values[y.astype(int), x.astype(int)]
    np.testing.assert_array_equal(gg.Raster(values, x=X, y=Y)(x, y), expected)
    np.testing.assert_array_equal(gg.Raster(values[::-1, ::-1], x=X[::-1], y=Y[::-1])(x, y), expected)
    assert np.isnan(gg.Raster(values, X, Y)(10.1, 1))
    with pytest.raises(ValueError, match=r"values\.T"):
        gg.Raster(values.T, X, Y)


@pytest.mark.parametrize("form", ["text", "codes", "C", "zones", "function"])
def test_classes_have_their_own_densities(form):
    codes = np.tile(np.repeat([0, 1, 2], [3, 5, 2]), (8, 1))
    soil = {
        "text": gg.Raster(np.array(["clay", "loam", "sand"])[codes], X, Y),
        "codes": gg.Raster(codes, X, Y, categorical=True),
        "C": gg.Raster(codes, X, Y),
        "zones": gg.Zones([shapely.box(a, 0, b, 8) for a, b in [(0, 3), (3, 8), (8, 10)]], ["clay", "loam", "sand"]),
        "function": lambda x, y: np.array(["clay", "loam", "sand"])[np.searchsorted([3, 8], x)],
    }[form]
    points = uniform(100)
    res = gg.ppm("~ 0 + C(soil)" if form == "C" else "~ 0 + soil", points, covariates={"soil": soil}).fit()
    expected = np.log(np.histogram(points.coords[:, 0], [0, 3, 8, 10])[0] / [24, 40, 16])
    assert_within(res.params, expected, res.bse, 0.1 if form == "function" else 1e-6)


def holed():
    values = np.add.outer(Y, X)
    values[2:4, 3:6] = values[7, 0] = np.nan
    return gg.Raster(values, X, Y), shapely.box(0, 0, 10, 8) - shapely.box(3, 2, 6, 4) - shapely.box(0, 7, 1, 8)


@pytest.mark.parametrize("formula", ["~ h", "~ h + Strauss(r=0.7)"])
def test_missing_pixels_shrink_the_domain_for_every_step(formula):
    (raster, left), points = holed(), spaced(90)
    inside = shapely.contains_xy(left, *points.coords.T)
    with pytest.warns(gg.DataWarning, match=rf"area of 7 \(8.8%\) and {np.sum(~inside)} points"):
        res = gg.ppm(formula, points, covariates={"h": raster}).fit()
    same = gg.ppm(formula, points.coords[inside], window=left, covariates={"h": raster}).fit()
    np.testing.assert_allclose(res.params, same.params, rtol=1e-9)
    for edge in ("none", "expand", None):
        assert all(np.isfinite(raster(*p.coords.T)).all() for p in res.simulate(5, rng=1, edge=edge))
    assert np.isnan(res.predict()(4.5, 3))
    assert abs(res.residuals().total) < 0.2
    assert "left out" in res.notes[0]


def test_a_raster_that_covers_only_a_part_or_nothing():
    with pytest.warns(gg.DataWarning, match="area of 40"):
        model = gg.ppm("~ h", uniform(50), covariates={"h": gg.Raster(np.add.outer(Y, X[:5]), X[:5], Y)})
    assert model.data.window == gg.as_window([(0, 5), (0, 8)])
    with pytest.raises(ValueError, match="no value anywhere"):
        gg.ppm("~ h", uniform(50), covariates={"h": gg.Raster(np.ones((8, 10)), X + 100, Y)})


def test_pixels_missing_outside_the_window_or_in_an_unused_covariate_do_not_matter():
    raster, left = holed()
    assert gg.ppm("~ h", uniform(50, left), covariates={"h": raster}).fit().nobs == 50
    assert gg.ppm("~ x", uniform(50), covariates={"h": raster}).fit().nobs == 50


@pytest.mark.parametrize("target", [shapely.LineString([(0, 1), (9, 7)]), ELL, shapely.MultiPoint([(1, 1), (7, 3)])])
def test_distance(target):
    places = uniform(100).coords
    np.testing.assert_allclose(gg.Distance(target)(*places.T), shapely.distance(target, shapely.points(places)))


def test_distance_to_a_pattern_recovers_its_coefficient():
    covariates = {"d": gg.Distance(uniform(6))}
    process = gg.GibbsProcess("~ d", {"beta": 30, "d": -0.8}, BOX, covariates=covariates)
    res = gg.ppm("~ d", process.simulate(rng=1), covariates=covariates).fit()
    assert_within(res.params, process.params, res.bse)


def test_kernel_density_is_a_gaussian_sum_corrected_at_the_edge():
    from scipy.stats import norm

    points, places = uniform(200), np.array([[5, 4], [0.2, 0.3], [9.7, 4]])
    sums = np.prod(norm.pdf(places[:, None], points.coords, 1.0), axis=2).sum(axis=1)
    share = np.prod(norm.cdf([10, 8] - places) - norm.cdf(-places), axis=1)
    np.testing.assert_allclose(gg.kernel_density(points, 1.0, pixels=500)(*places.T), sums / share, rtol=0.01)
    assert (
        gg.ppm("~ offset(log(risk))", uniform(50, ELL), covariates={"risk": gg.kernel_density(uniform(300, ELL), 2)})
        .fit()
        .nobs
        == 50
    )


@pytest.mark.parametrize(("method", "tolerance"), [("linear", 0.1), ("spline", 0.1), ("nearest", 1.5)])
def test_interpolation_of_a_plane(method, tolerance):
    cores = pd.DataFrame(uniform(400, [(-1, 11), (-1, 9)]).coords, columns=["x", "y"]).eval("ph = x - 0.5 * y")
    x, y = uniform(50, seed=1).coords.T
    np.testing.assert_allclose(gg.interpolate(cores, "ph", BOX, method=method)(x, y), x - 0.5 * y, atol=tolerance)


def test_overlapping_zones_are_refused_and_gaps_are_missing():
    with pytest.raises(ValueError, match="overlap"):
        gg.Zones([shapely.box(0, 0, 6, 8), shapely.box(5, 0, 10, 8)], [1, 2])
    zones = gg.Zones([shapely.box(0, 0, 4, 8), shapely.box(5, 0, 10, 8)], [1.0, 2.0])
    with pytest.warns(gg.DataWarning, match="area of 8 "):
        assert np.isfinite(gg.ppm("~ s(x) + z", uniform(80), covariates={"z": zones}).fit().llf)


def test_a_smooth_with_nothing_to_follow_becomes_the_straight_line():
    pines = gg.datasets.load("swedishpines")
    smooth, line = (
        gg.ppm(f"~ {trend} + Geyer(0.7, 2)", pines, quadrature=gg.Midpoint(100)).fit() for trend in ("s(x)", "x")
    )
    assert smooth.llf == pytest.approx(line.llf, abs=0.01)
    assert smooth.params.iloc[-1] == pytest.approx(line.params.iloc[-1], abs=1e-3)
