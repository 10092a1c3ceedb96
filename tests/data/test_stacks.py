"""Stacks of rasters as covariates, and maps written from them."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from landscapes import BOUNDS, X, Y, draw, layers, pixels, write
from numpy.testing import assert_allclose, assert_array_equal

import gibbsglm as gg
from gibbsglm.data import bands
from gibbsglm.results import prediction

SEA = np.add.outer(Y, X) < 20
LAND = {name: np.where(SEA, np.nan, values.astype("f4")) for name, values in layers().items()}
RECORDS = draw(300, table=pixels()[~SEA.ravel()])[["x", "y"]]
FORMULA, UTM = "~ heat + log(rain)", "EPSG:32631"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write(tmp_path_factory.mktemp("stack") / "now.tif", LAND, crs=UTM)


@pytest.fixture(scope="module")
def res(path):
    return gg.ppm(FORMULA, RECORDS, covariates=str(path)).fit()


def test_the_window_is_the_valid_pixels(res):
    with pytest.warns(gg.DataWarning, match="missing in part"):
        plain = gg.ppm(FORMULA, RECORDS, window=BOUNDS, covariates={k: gg.Raster(v, X, Y) for k, v in LAND.items()})
    assert res.model.data.window.area == (~SEA).sum()
    assert_allclose(res.params, plain.fit().params)
    assert not res.notes or "clustered" in res.notes[0]


def test_every_form_of_stack_gives_the_same_fit(res, tmp_path):
    for name, values in LAND.items():
        write(tmp_path / f"{name}.tif", {"band": values})
    dataset = xr.Dataset({name: (("y", "x"), values) for name, values in LAND.items()}, {"x": X, "y": Y})
    (tmp_path / "more").mkdir()
    unnamed = write(tmp_path / "more/all.tif", LAND, named=False)
    mixed = {**gg.Stack(unnamed, {"band1": "heat"}), "rain": gg.Raster(LAND["rain"], X, Y)}
    for stack in (tmp_path, dataset, dataset.to_array("band"), gg.Stack(unnamed, list(LAND)), mixed):
        assert_allclose(gg.ppm(FORMULA, RECORDS, covariates=stack).fit().params, res.params)


def test_a_stack_serves_other_models_and_a_window_of_your_own(path):
    inside, box = RECORDS.query("x < 30.3"), (0, 0, 30.3, 40)
    rasters = {"heat": gg.Raster(LAND["heat"], X, Y)}
    for make, formula in [(gg.ppm, "~ heat + Strauss(r=0.5)"), (gg.kppm, "~ heat + Thomas()")]:
        with pytest.warns(gg.DataWarning, match="missing in part"):
            plain = make(formula, inside, window=box, covariates=rasters)
        assert make(formula, inside, window=box, covariates=path).data.window == plain.data.window


def test_a_map_is_on_the_grid_of_its_stack_whatever_the_pieces(res, path, tmp_path, monkeypatch):
    a, b, c = res.params
    x, y = X[::2] + 100, Y[::2]
    later = {"rain": LAND["rain"][::2, ::2], "heat": LAND["heat"][::2, ::2] + 1}
    assert_allclose(res.predict().values, np.exp(a + b * LAND["heat"]) * LAND["rain"] ** c, rtol=1e-6)
    monkeypatch.setattr(bands, "_PIXELS_AT_ONCE", 70)
    monkeypatch.setattr(prediction, "_PIXELS_AT_ONCE", 17)
    future, beyond = write(tmp_path / "later.tif", later, x, y, UTM), later["heat"] > np.nanmax(LAND["heat"])
    with pytest.warns(gg.AccuracyWarning, match=f"{beyond.sum()} of {np.isfinite(later['heat']).sum()} places"):
        res.predict(covariates=future).to_file(tmp_path / "range.tif")
    with rasterio.open(tmp_path / "range.tif") as found, rasterio.open(future) as source:
        assert (found.crs, found.transform) == (source.crs, source.transform)
        assert_allclose(found.read(1)[::-1], np.exp(a + b * later["heat"]) * later["rain"] ** c, rtol=1e-5)
    assert_array_equal(res.extrapolation(covariates=future).values, np.where(np.isnan(later["heat"]), np.nan, beyond))


def test_a_number_holds_a_covariate_and_places_look_a_stack_up(res, path):
    held = {**gg.Stack(path), "rain": 1}
    expected = np.exp(res.params.iloc[0] + res.params["heat"] * gg.Stack(path).at(RECORDS)["heat"])
    assert_allclose(res.predict(RECORDS, covariates=held), expected)
    assert_allclose(res.get_prediction(covariates=held).predicted_mean(*RECORDS.to_numpy().T), expected)


def test_a_fit_keeps_no_piece_of_a_map(path):
    res = gg.ppm("~ Niche(heat, rain)", RECORDS, covariates=path).fit()
    res.predict()
    assert list(res.model.spec.trend.blocks._pieces) == res.model.observations.settings


def test_the_chances_of_types_are_mapped_on_a_stack(path):
    records = RECORDS.assign(kind=np.arange(300) % 2)
    res = gg.ppm("~ kind + kind:heat", records, marks="kind", positions="fixed", covariates=path).fit()
    with pytest.warns(gg.AccuracyWarning, match="of 2,210 places lie beyond"):  # it saw the points' values alone
        found = res.get_prediction(covariates=path, mark=1).predicted_mean
    assert_allclose(found(*RECORDS.to_numpy().T), res.predict(RECORDS, mark=1))


def test_a_saved_fit_keeps_its_grid(res, tmp_path):
    res.save(tmp_path / "fit.zip")
    assert_allclose(gg.load(tmp_path / "fit.zip").predict().values, res.predict().values)


@pytest.mark.parametrize("as_shapes", [False, True])
def test_records_off_the_coast_are_counted_and_moved_on_request(path, as_shapes):
    records = pd.concat([RECORDS, pd.DataFrame({"x": [9.6, 2], "y": [9.4, 2]})], ignore_index=True)
    if as_shapes:
        records = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*records.to_numpy().T), crs=UTM)
    with pytest.warns(gg.DataWarning, match="Of 302 records, 2 lie where the stack has no value"):
        assert gg.ppm(FORMULA, records, covariates=path).nobs == 300
    with pytest.warns(gg.DataWarning, match="1 were moved .* Another 1 "):
        moved = gg.Stack(path).snap(records)
    assert moved.attrs == {"moved": 1, "too_far": 1}
    places = moved.get_coordinates() if as_shapes else moved
    assert_allclose(places, [*RECORDS.to_numpy(), (10.5, 9.5), (2, 2)])


def test_repeats_within_a_pixel_are_dropped_on_request(path):
    records = RECORDS.assign(kind=np.arange(300) % 2)
    for by, keys in [(None, ["x", "y"]), ("kind", ["x", "y", "kind"])]:
        repeats = np.floor(records).duplicated(keys)
        with pytest.warns(gg.DataWarning, match=f"{repeats.sum()} were dropped"):
            assert gg.Stack(path).thin(records, by).index.equals(records.index[~repeats])


def test_bad_input_is_named(res, path, tmp_path):
    far = write(tmp_path / "far.tif", LAND, X + 500, Y)
    renamed = write(tmp_path / "renamed.tif", {"heat": LAND["heat"], "Rain": LAND["rain"]})
    swapped = pd.DataFrame({"x": RECORDS["y"], "y": RECORDS["x"] + 500})
    for call, message in [
        (lambda: gg.ppm(FORMULA, RECORDS, covariates=renamed), "unknown name 'rain'.*'Rain'"),
        (lambda: res.predict(covariates=renamed), r"needs \['rain'\].*'Rain'"),
        (lambda: res.predict(covariates=write(tmp_path / "a.tif", LAND, crs=32632)), "CRS of the stack"),
        (lambda: res.predict(covariates=path, pixels=9), "pixels"),
        (lambda: gg.ppm(FORMULA, swapped, covariates=far), "swapped"),
        (lambda: gg.ppm(FORMULA, RECORDS, covariates=far), "None of the records"),
        (lambda: gg.ppm(FORMULA, RECORDS / 100 + 30, covariates=path), "All 300 records lie in one pixel"),
        (lambda: gg.Stack(path, ["a"]), "1 name for 3 bands"),
        (lambda: gg.Stack(path, ["a", "a", "b"]), "Several bands are called 'a'"),
        (lambda: res.predict().to_file(tmp_path / "a.png"), "must end in .tif"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_stack_keeps_its_ground_when_other_covariates_are_added():
    stack = gg.Stack({"heat": gg.Raster([[1, 2], [3, None]], x=[0, 1], y=[0, 1])}) | {"road": lambda x, y: x * y}
    assert gg.ppm("~ heat + road", [[0, 0], [1, 0.2], [0.1, 1]], covariates=stack).data.window.area == 3


def test_objects_that_are_given_by_their_ends_are_snapped_whole():
    stack = gg.Stack({"heat": gg.Raster([[1, None], [None, None]], x=[0, 1], y=[0, 1])})
    with pytest.warns(gg.DataWarning, match="1 were moved"):
        moved = stack.snap(pd.DataFrame({"xmin": [0.75], "xmax": 1.25, "ymin": 0.0, "ymax": 0.5}))
    assert moved.iloc[0].tolist() == [-0.25, 0.25, -0.25, 0.25]
