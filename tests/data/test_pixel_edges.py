"""Points on the lines between pixels follow one rule, and nothing outside the window has any effect."""

import warnings

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import gibbsglm as gg
from gibbsglm.data import covariates

pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.DataWarning", "ignore::gibbsglm.DispersionWarning")
UTM = np.array([580440.38505253, 5674156.51146465])
OUTLINES = [
    shapely.box(3, 3, 13, 12),
    shapely.Polygon([(3, 3), (13, 3), (13, 7), (8, 7), (8, 12), (3, 12)]),
    shapely.Polygon([(3, 3), (13, 5), (6, 12)]),
]


def test_a_point_on_a_line_has_the_pixel_that_rasterio_gives_it(tmp_path):
    values, place = np.arange(80.0).reshape(8, 10), rasterio.Affine(2, 0, 100, 0, -2, 16)
    points = np.mgrid[100:120, 1:17].reshape(2, -1).T
    with rasterio.open(path := tmp_path / "e.tif", "w+", "GTiff", 10, 8, 1, None, place, "float64") as file:
        file.write(values, 1)
        expected = np.ravel(list(file.sample(points)))
    np.testing.assert_array_equal(gg.Raster.from_file(path)(*points.T), expected)


@pytest.mark.parametrize("kind", ["float32", "float64"])
def test_rounded_centres_move_no_point_across_a_line(kind):
    centres, lines = (0.1 * np.arange(900) + 0.05).astype(kind), np.arange(1, 900)
    raster = gg.Raster(np.add.outer(1000 * np.arange(900), np.arange(900)), centres, centres)
    np.testing.assert_array_equal(raster(lines / 10, lines / 10), 1000 * (lines - 1) + lines)


def test_the_edge_of_a_gap_and_of_the_raster_have_the_value_beside_them():
    raster = gg.Raster([[1, None, 3], [4, 5, None]], [0.5, 1.5, 2.5], [0.5, 1.5])
    assert raster([1, 1.5, 2, 3, 0, 1], [0.5, 1, 1.5, 1, 0, 1]).tolist() == [1, 5, 5, 3, 1, 1]
    assert np.isnan(raster([1.5, 3], [0, 1.5])).all()


@settings(max_examples=25, phases=[Phase.generate], deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    outline=st.sampled_from(OUTLINES),
    crop=st.tuples(*[st.integers(0, 3)] * 4),
    flips=st.tuples(*[st.sampled_from([1, -1])] * 2),
    step=st.sampled_from([1, 0.1, 30.70932]),
    error=st.sampled_from([0, 1e-9, -1e-9]),
    beyond=st.sampled_from([None, np.nan, 77]),
    form=st.sampled_from(["small", "large", "lazy", "classes"]),
    is_far=st.booleans(),
    has_gaps=st.booleans(),
)
def test_a_fit_ignores_cropping_padding_flipping_and_moving(
    seed, outline, crop, flips, step, error, beyond, form, is_far, has_gaps
):
    rng, (column, row) = np.random.default_rng(seed), np.meshgrid(np.arange(16), np.arange(15))
    values = np.where(rng.random(row.shape) < 0.15 * has_gaps, np.nan, rng.integers(0, 3, row.shape))
    points = np.unique(rng.integers(6, 27, (300, 2)) / 2, axis=0)
    points = points[shapely.intersects_xy(outline, *points.T)]

    def fit(covariate, step, origin):
        window = shapely.transform(outline, lambda xy: xy * step + origin)
        return gg.ppm("~ e", points * step + origin, window=window, covariates={"e": covariate}).fit()

    plain = fit(gg.Raster(values, column[0] + 0.5, row[:, 0] + 0.5, categorical=form == "classes"), 1, 0)
    if beyond is not None:
        values[shapely.area(shapely.intersection(outline, shapely.box(column, row, column + 1, row + 1))) == 0] = beyond
    origin, rows, columns = UTM * is_far, np.r_[crop[0] : 15 - crop[1]], np.r_[crop[2] : 16 - crop[3]]
    rows, columns = rows[:: flips[0]], columns[:: flips[1]]
    x, y = ((own + 0.5 + error) * step + start for own, start in zip((columns, rows), origin))
    values = values[np.ix_(rows, columns)]
    raster = gg.Raster(values, x, y, categorical=form == "classes")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(covariates, "SMALL", np.inf if form == "small" else 0)
        other = fit(xr.DataArray(values, {"y": y, "x": x}) if form == "lazy" else raster, step, origin)
    assert other.nobs == plain.nobs
    np.testing.assert_allclose(other.params.iloc[1:], plain.params.iloc[1:], atol=1e-5)
    np.testing.assert_allclose(other.predict(other.model.data) * step**2, plain.predict(plain.model.data), rtol=1e-5)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.permutations([0, 0, 1e-9, -1e-7, 2e-4, -1e-3]), st.sampled_from([30.70955, 30.70932]))
def test_rasters_masked_to_one_outline_leave_no_sliver_without_a_value(shifts, step):
    rng, outline, maps = np.random.default_rng(0), shapely.Point(UTM + 300).buffer(280, 3), {}
    for name, shift, own in zip("abc", shifts, [step, 30.70932, 30.70932]):
        x, y = UTM[:, None] + (np.arange(20) + 0.5) * own
        inside = shapely.contains_xy(outline, *np.meshgrid(x, y))
        maps[name] = gg.Raster(np.where(inside, rng.random(inside.shape), np.nan), x + shift, y - shift)
    res = gg.ppm("~ a + b + c", UTM + rng.uniform(150, 450, (100, 2)), window=outline, covariates=maps).fit()
    window = res.model.data.window
    assert res.nobs == 100
    assert all(np.isfinite(raster(*window.segments.mean(axis=1).T)).all() for raster in maps.values())
    with warnings.catch_warnings():
        warnings.simplefilter("error", gg.DataWarning)
        assert gg.ppm("~ c + b + a", res.model.data, covariates=maps).data.window is window


def test_a_saved_fit_keeps_the_rule_that_it_was_made_with(tmp_path):
    raster, points = gg.Raster([[0, 1, 2, 3]] * 2, np.arange(4) + 0.5, [0.5, 1.5]), [[1, 0.5], [2, 0.7], [3, 1.2]]
    for old_ties, pixels in [(False, [1, 2, 3]), (True, [0, 2, 2])]:
        raster.old_ties = old_ties
        res = gg.ppm("~ e", np.array(points), window=(0, 0, 4, 2), covariates={"e": raster}).fit()
        res.save(tmp_path / "fit.zip")
        expected = np.exp(res.params["Intercept"] + res.params["e"] * np.array(pixels))
        np.testing.assert_allclose(gg.load(tmp_path / "fit.zip").predict(points), expected)
