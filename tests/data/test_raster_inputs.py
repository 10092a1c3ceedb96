"""Whatever is given with a covariate is used, or refused."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from geopandas import GeoDataFrame
from helpers import BOX, ELL, uniform
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS

import gibbsglm as gg
from gibbsglm.data.covariates import as_covariate

X, Y = np.arange(10) + 0.5, np.arange(8) + 0.5
CODES = np.arange(80, dtype="int16").reshape(8, 10)
ARRAY = xr.DataArray(CODES, {"y": Y[::-1], "x": X}, ["y", "x"])


def written(path, driver="GTiff"):
    place = rasterio.Affine(1, 0, 0, 0, -1, 8)
    with rasterio.open(path, "w", driver=driver, width=10, height=8, count=1, dtype="int16", transform=place) as file:
        file.write(CODES, 1)
    return path


@pytest.mark.filterwarnings("ignore:variable .* has multiple fill values")
@pytest.mark.parametrize(
    ("array", "attrs"),
    [
        (ARRAY, {"scale_factor": 0.01, "add_offset": 5.0, "_FillValue": np.int16(7)}),
        (ARRAY, {"_FillValue": 1, "missing_value": np.array([2, 3])}),
        ((ARRAY * 3).astype("int8"), {"_Unsigned": "true", "_FillValue": np.int8(-19), "scale_factor": 2.0}),
    ],
)
def test_a_packed_array_is_decoded_as_xarray_decodes_it(array, attrs):
    packed = array.assign_attrs(attrs)
    decoded = xr.decode_cf(packed.to_dataset(name="e"))["e"]
    for form in (packed, decoded, packed.T):
        np.testing.assert_allclose(gg.Raster.from_xarray(form).values, decoded.to_numpy()[::-1])


@pytest.mark.parametrize("attrs", [{"nodata": -3.4e38}, {"nodatavals": (np.float64(-3.4e38),)}, {"nodata": "-3.4e38"}])
def test_nodata_is_compared_in_the_precision_of_the_pixels(attrs):
    single = ARRAY.astype("float32").where(ARRAY != 33, np.float32(-3.4e38))
    assert np.isnan(gg.Raster.from_xarray(single.assign_attrs(attrs)).values).sum() == 1


@pytest.mark.parametrize("with_wkt", [True, False])
def test_the_system_is_found_by_the_grid_mapping(with_wkt):
    def mapped(code):
        attrs = {key: value for key, value in CRS(code).to_cf().items() if with_wkt or key != "crs_wkt"}
        return ARRAY.assign_coords(grid=xr.DataArray(0, attrs=attrs)).assign_attrs(grid_mapping="grid")

    assert CRS(gg.Raster.from_xarray(mapped(32633)).crs).coordinate_operation.params[1].value == 15
    for degrees in (mapped(4326), ARRAY.assign_coords(x=ARRAY.x.assign_attrs(units="degrees_east"))):
        assert CRS(gg.Raster.from_xarray(degrees).crs).is_geographic


def test_text_is_a_path_when_it_names_a_file(tmp_path):
    for name in ("dem.asc", "dem.unusual", "dem"):
        raster = as_covariate("e", str(written(tmp_path / name, "AAIGrid")))
        np.testing.assert_array_equal(raster.values, CODES[::-1])
    for mistyped in ("dme.asc", "maps/dem.unusual"):
        with pytest.raises(FileNotFoundError):
            as_covariate("e", mistyped)
    labels = ["north", "2.5 mg", "wt/ko", "mg/0.5", "St.Kilda", ""]
    assert [as_covariate("e", label) for label in labels] == labels
    (tmp_path / "notes.txt").write_text("no pixels here")
    with pytest.raises(ValueError, match="cannot be read as a raster"):
        as_covariate("e", str(tmp_path / "notes.txt"))


@pytest.mark.parametrize("band", [0, -1, 2, 1.5, True])
def test_a_band_must_exist(tmp_path, band):
    with pytest.raises((ValueError, TypeError), match="band"):
        gg.Raster.from_file(written(tmp_path / "a.tif"), band)


def test_values_whose_labels_contradict_the_axes_are_refused():
    square = ARRAY[:, :8]
    for values, x, y in [(square.T, Y, Y), (ARRAY, X, Y), (ARRAY.to_pandas(), X, Y)]:
        with pytest.raises(ValueError, match="labels of values"):
            gg.Raster(values, x, y)
    for values in (ARRAY, ARRAY.to_pandas(), pd.DataFrame(CODES)):
        np.testing.assert_array_equal(gg.Raster(values, X, Y[::-1]).values, CODES[::-1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gg.Raster(CODES, X, z=Y), "without y"),
        (lambda: gg.Raster(CODES, X, Y, categorical="no"), "True or False"),
        (lambda: gg.Raster(CODES.astype("datetime64[D]"), X, Y), "real numbers"),
        (lambda: gg.Raster(ARRAY.assign_attrs(scale_factor=0.1), X, Y[::-1]), "from_xarray"),
        (lambda: gg.Raster(ARRAY.assign_attrs(_FillValue=7), X, Y[::-1]), "from_xarray"),
        (lambda: gg.Raster.from_xarray(ARRAY.expand_dims(band=[1, 2])), "one band"),
        (lambda: gg.Raster([1, 2], [0, np.inf]), "pixel centres"),
        (lambda: gg.Raster.from_xarray(ARRAY.to_dataset(name="e")), "one variable"),
        (lambda: gg.Raster.from_xarray(ARRAY, window=(50, 50, 60, 60)), "outside the window"),
        (lambda: gg.Distance(uniform(5))(1, 1, 1), "have 2 coordinates"),
        (lambda: gg.Distance(uniform(5))(1), "have 2 coordinates"),
        (lambda: gg.kernel_density(uniform(3), 1, weights=pd.Series([1, 2, 3], [2, 0, 1])), "another order"),
        (lambda: gg.kernel_density(uniform(2), 1, weights=np.ma.array([1, 2], mask=[0, 1])), "finite number"),
        (lambda: gg.ppm("~ f", uniform(9), covariates={"f": lambda x, y: np.ma.log(x - 5)}).fit(), "no value at"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_rasters_from_points_say_when_they_cannot_follow_them():
    with pytest.warns(gg.AccuracyWarning, match="blur"):
        gg.kernel_density(uniform(20), 0.1, pixels=16)
    with pytest.warns(gg.DataWarning, match="extrapolated"):
        gg.interpolate(pd.DataFrame({"x": [500, 600, 500], "y": [0, 0, 9], "ph": [5, 6, 7]}), "ph", BOX)


def test_zones_pair_their_values_as_they_are_labelled():
    halves = GeoDataFrame(geometry=[shapely.box(0, 0, 5, 8), shapely.box(5, 0, 10, 8)], index=["west", "east"])
    assert gg.Zones(halves, {"east": 2, "west": 1})([1, 9], 4).tolist() == [1, 2]
    assert gg.Zones(list(halves.geometry), {1: 2, 0: 1})([1, 9], 4).tolist() == [1, 2]
    assert gg.Zones(halves, pd.Series([1.5, 2], dtype=object)).levels is None
    with pytest.raises(ValueError, match="another order"):
        gg.Zones(halves, pd.Series({"east": 2, "west": 1}))


@pytest.mark.parametrize("count", [50, 30000])
def test_distance_to_mixed_shapes_equals_that_of_shapely(count):
    rng = np.random.default_rng(0)
    lines = shapely.linestrings(rng.uniform(0, 40, (30, 1, 2)) + rng.normal(size=(30, 4, 2)))
    shapes = [
        *lines,
        ELL,
        shapely.GeometryCollection([shapely.MultiPoint([(20, 1), (30, 2)]), shapely.box(1, 1, 3, 30)]),
    ]
    points = rng.uniform(-5, 45, (count, 2))
    expected = shapely.distance(shapely.points(points[:400, None]), shapes).min(axis=1)
    np.testing.assert_allclose(gg.Distance(shapes)(*points.T)[:400], expected, atol=1e-12)


def test_filling_takes_the_nearest_pixel_and_leaves_the_original():
    raster = gg.Raster([["a", None, None], ["b", "b", "c"]], x=[0, 1, 2], y=[0, 1.5])
    assert raster.filled().values.tolist() == [["a", "a", "c"], ["b", "b", "c"]]
    assert raster.values[0, 1] is None


def test_filling_is_advised_for_specks_and_warned_of_for_a_sea():
    centres = np.arange(50) / 5 + 0.1
    x, y = np.meshgrid(centres, centres)
    specks, lake = np.random.default_rng(0).random(x.shape) < 0.01, np.hypot(x - 5, y - 5) < 1.2
    for gaps in (specks, lake, x > 6, x < 0.2):
        with pytest.warns(gg.DataWarning, match="missing") as caught:
            gg.ppm("~ e", uniform(50), covariates={"e": gg.Raster(np.where(gaps, np.nan, x), centres, centres)})
        assert ("filled()" in str(caught[0].message)) == (gaps is specks)
    coast = gg.Raster(np.where(x > 6, np.nan, x), centres, centres)
    with pytest.warns(gg.DataWarning, match="850 lie far from any value, up to 4 away"):
        coast.filled()
    np.testing.assert_array_equal(np.isnan(coast.filled(within=0.4).values), x > 6.4)
    assert np.isfinite(coast.filled(within=np.inf).values).all()


@pytest.mark.filterwarnings("ignore:The covariate .* is missing")
@settings(max_examples=5, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([0, 580440.38505253]))
def test_models_compare_whatever_the_order_and_rounding_of_their_gaps(seed, shift):
    rng, gaps = np.random.default_rng(seed), np.random.default_rng(seed).random((2, 8, 10)) < 0.15
    pattern = uniform(150, shapely.affinity.translate(ELL.intersection(shapely.box(0, 0, 10, 8)), shift, shift), seed)
    maps = {
        name: gg.Raster(np.where(gap, np.nan, rng.random((8, 10))), np.nextafter(X + shift, way), Y + shift)
        for name, gap, way in zip("abc", [*gaps, gaps[0]], [np.inf, np.inf, -np.inf])
    }
    small = gg.ppm("~ a + b", pattern, covariates=maps).fit()
    large = gg.ppm("~ a + b + c", pattern, covariates=dict(reversed(maps.items()))).fit()
    assert len({small.model.data.window, large.model.data.window}) == 1
    assert gg.compare(small, large).statistic == pytest.approx(2 * (large.llf - small.llf), abs=1e-6)
    assert len(gg.aic_table([small, large])) == 2

    smallest = gg.ppm("~ a", pattern, covariates=maps).fit()
    with pytest.raises(ValueError, match="res1.model.data"):
        gg.compare(smallest, large)
    assert gg.compare(gg.ppm("~ a", large.model.data, covariates=maps).fit(), large).df == 2
