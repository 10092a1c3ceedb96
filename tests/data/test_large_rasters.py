"""Rasters far larger than the window, or with far more pixels than a quadrature can follow."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import shapely
import xarray as xr
from helpers import BOX, ELL, uniform
from scipy.optimize import brentq

import gibbsglm as gg
from gibbsglm.data import covariates, pixels

CENTRES = np.arange(-100, 600) + 0.5
VALUES = np.random.default_rng(0).integers(0, 1000, (700, 700)).astype("int16")  # the first row is the northernmost
VALUES[595, 103] = -1
WHOLE = gg.Raster(np.where(VALUES < 0, np.nan, VALUES / 100), CENTRES, CENTRES[::-1])
FAR = pd.DataFrame({"x": [1.2, -99.9, 599.9, 300.2], "y": [2.3, 599.9, -99.9, 450.7]})

pytestmark = pytest.mark.filterwarnings("ignore:The covariate .* is missing")


def write(path, side=700):
    place = rasterio.Affine(1, 0, -100, 0, -1, 600)
    layout = {"width": side, "height": side, "count": 1, "dtype": "int16", "tiled": True, "sparse_ok": True}
    with rasterio.open(path, "w", driver="GTiff", transform=place, nodata=-1, **layout) as file:
        file.write(VALUES, 1, window=((0, 700), (0, 700)))
        file.scales = [0.01]
    return path


@pytest.fixture(params=["file", "array", "raster"])
def large(request, tmp_path):
    attrs = {"scale_factor": 0.01, "_FillValue": -1}
    array = xr.DataArray(VALUES.T, {"x": CENTRES, "y": CENTRES[::-1]}, ["x", "y"], attrs=attrs)
    return {"file": write(tmp_path / "large.tif"), "array": array, "raster": WHOLE}[request.param]


def test_a_part_gives_all_that_the_whole_does(large, monkeypatch):
    res = pickle.loads(pickle.dumps(gg.ppm("~ e", uniform(200, ELL), covariates={"e": large}).fit()))
    flat = gg.ppm("~ 1", uniform(200, (5, 0, 10, 8)), covariates={"e": large}).fit().residuals()
    curve = flat.against("e")["residual"]
    monkeypatch.setattr(covariates, "SMALL", np.inf)
    whole = gg.ppm("~ e", uniform(200, ELL), covariates={"e": WHOLE}).fit()
    np.testing.assert_allclose(res.params, whole.params)
    np.testing.assert_allclose(res.predict(FAR), whole.predict(FAR))
    first, second = (fit.simulate(window=(200, 300, 210, 305), rng=1) for fit in (res, whole))
    np.testing.assert_allclose(first.coords, second.coords)
    np.testing.assert_allclose(curve, flat.against(WHOLE)["residual"], atol=1e-9)


def test_a_saved_fit_has_the_pixels_of_each_window_and_says_why_it_has_no_more(large, tmp_path):
    plots = gg.Replicates({"a": uniform(80, BOX), "b": uniform(80, (500, 500, 510, 508))}, "plot")
    res = gg.ppm("~ e", plots, covariates={"e": large}).fit()
    res.save(tmp_path / "fit.zip")
    assert (tmp_path / "fit.zip").stat().st_size < 60_000
    loaded = gg.load(tmp_path / "fit.zip")
    np.testing.assert_array_equal(loaded.predict(res.model.data), res.predict(res.model.data))
    np.testing.assert_allclose(loaded.model.fit().params, res.params)
    for beyond in (lambda: loaded.predict(FAR, group="a"), lambda: loaded.simulate(window=(50, 50, 60, 60))):
        with pytest.raises(ValueError, match="loaded from a file"):
            beyond()


def test_a_file_too_large_for_memory_is_read_only_under_the_window(tmp_path):
    path = write(tmp_path / "country.tif", 60_000)
    tracemalloc.start()
    model, part = gg.ppm("~ e", uniform(100), covariates={"e": path}), gg.Raster.from_file(path, window=BOX)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    np.testing.assert_allclose(part.values, WHOLE.values[98:110, 98:112])
    path.unlink()
    res = model.fit()
    assert np.isfinite(res.predict(FAR[:1])).all()
    with pytest.raises(ValueError, match="changed or gone"):
        res.predict(FAR)


@pytest.mark.parametrize("depth", [1, 2])
def test_a_change_behind_a_virtual_raster_is_noticed(tmp_path, depth):
    path = tile = write(tmp_path / "tile.tif")
    for level in range(depth):
        rasterio.shutil.copy(tile, tmp_path / f"{level}.vrt", driver="VRT")
        text = (tmp_path / f"{level}.vrt").read_text().replace(tile.name, path.name)
        (path := tmp_path / f"{level}.vrt").write_text(text)
    res = gg.ppm("~ e", uniform(100), covariates={"e": path}).fit()
    with rasterio.open(tile) as file:
        file.stats()  # a viewer leaves these beside the file, and they change no pixel
    assert np.isfinite(res.predict(FAR)).all()
    with rasterio.open(tile, "r+") as file:
        file.write(VALUES[:9, :9] // 2, 1, window=((0, 9), (0, 9)))
    with pytest.raises(ValueError, match="tile.tif, but it has changed"):
        res.predict(FAR)


def test_a_change_behind_an_array_is_noticed(tmp_path):
    array = xr.DataArray(VALUES / 100, {"y": CENTRES[::-1], "x": CENTRES}, ["y", "x"], "e")
    array.to_netcdf(path := tmp_path / "e.nc", engine="scipy")
    with xr.open_dataarray(path, cache=False) as lazy:
        read = xr.load_dataarray(path)
        lazy.encoding["source"] = read.encoding["source"] = str(path)  # as the other engines record it
        *stale, sound = (gg.ppm("~ e", uniform(100), covariates={"e": e}).fit() for e in (array, lazy, read))
        array *= 2
        array.to_netcdf(tmp_path / "new.nc", engine="scipy")
        (tmp_path / "new.nc").replace(path)
        for res in stale:
            with pytest.raises(ValueError, match="has changed"):
                res.predict(FAR)
    assert np.isfinite(sound.predict(FAR)).all()


@pytest.mark.parametrize("distinct", [40, 10**6])
def test_landmarks_are_the_values_in_the_window_or_their_extremes(distinct, monkeypatch):
    monkeypatch.setattr(pixels, "_PIXELS_AT_ONCE", 300)
    centres, values = (np.arange(50) + 0.5) / 5, np.random.default_rng(1).integers(0, distinct, (50, 50))
    x, y = np.meshgrid(centres, centres)
    inside = shapely.area(shapely.intersection(ELL, shapely.box(x - 0.1, y - 0.1, x + 0.1, y + 0.1))) > 1e-10
    raster, expected = gg.Raster(np.where(inside, values, -values), centres, centres), np.unique(values[inside])
    found = raster.numbers(raster.landmarks(gg.as_window(ELL)))
    np.testing.assert_array_equal(found, expected if distinct == 40 else expected[[0, -1]])


def test_gaps_too_many_to_cut_out_are_refused_with_a_remedy(monkeypatch):
    monkeypatch.setattr(pixels, "_MAX_GAPS", 0)
    with pytest.raises(ValueError, match="filled"):
        gg.ppm("~ e", uniform(50), covariates={"e": WHOLE})
    assert gg.ppm("~ e", uniform(50), covariates={"e": WHOLE.filled()}).data.window.area == 80


@pytest.mark.slow
def test_a_noisy_raster_with_a_gap_in_every_tile_is_integrated_to_the_target():
    rng, centres = np.random.default_rng(2), (np.arange(1100) + 0.5) / 110
    values = rng.standard_normal((1100, 1100)) * 0.3 + np.sin(centres)
    values[2::8, 2::8] = np.nan
    res = gg.ppm("~ e", uniform(4000, (0, 0, 10, 10)), covariates={"e": gg.Raster(values, centres, centres)}).fit()
    known, seen = values[~np.isnan(values)], gg.Raster(values, centres, centres)(*res.model.data.coords.T).mean()
    exact = brentq(lambda slope: np.average(known, weights=np.exp(slope * known)) - seen, -1, 1)
    assert abs(res.params["e"] - exact) < 0.1 * res.bse["e"]
    assert 0.001 < res.quadrature_error <= 0.1
