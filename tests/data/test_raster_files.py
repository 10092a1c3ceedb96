import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from helpers import uniform

import gibbsglm as gg

UTM = "EPSG:32633"


def test_geotiff_and_xarray_equal_a_raster(tmp_path):
    values, x, y = np.arange(80, dtype="int16").reshape(8, 10), np.arange(10) + 0.5, np.arange(8) + 0.5
    values[1, 2] = -9999
    profile = {
        "width": 10,
        "height": 8,
        "count": 1,
        "dtype": "int16",
        "nodata": -9999,
        "crs": UTM,
        "transform": rasterio.Affine(1, 0, 0, 0, -1, 8),
    }
    with rasterio.open(tmp_path / "h.tif", "w", driver="GTiff", **profile) as file:
        file.write(values[::-1], 1)
    array = xr.DataArray(
        values[::-1].T[None], {"band": [1], "x": x, "y": y[::-1]}, ["band", "x", "y"], attrs={"_FillValue": -9999}
    )
    fits = []
    for form in (gg.Raster(np.where(values < 0, np.nan, values), x, y), tmp_path / "h.tif", array):
        with pytest.warns(gg.DataWarning, match="area of 1 "):
            fits.append(gg.ppm("~ h", uniform(50), covariates={"h": form}).fit().params)
    np.testing.assert_allclose(fits[1:], [fits[0]] * 2)


@pytest.mark.parametrize(
    ("driver", "suffix"),
    [("GTiff", "tif"), ("AAIGrid", "asc"), ("ENVI", "dat"), ("EHdr", "bil"), ("netCDF", "nc"), ("HFA", "img")],
)
@pytest.mark.parametrize("virtual", [False, True])
def test_a_file_that_is_cut_off_is_refused_by_name(tmp_path, driver, suffix, virtual):
    values, place = np.random.default_rng(0).random((200, 200), "float32"), rasterio.Affine(1, 0, 0, 0, -1, 200)
    with rasterio.open(tmp_path / "whole.tif", "w", "GTiff", 200, 200, 1, UTM, place, "float32") as file:
        file.write(values, 1)
    rasterio.shutil.copy(tmp_path / "whole.tif", path := tmp_path / f"cut.{suffix}", driver=driver)
    rasterio.shutil.copy(path, tmp_path / "cut.vrt", driver="VRT")
    given = tmp_path / "cut.vrt" if virtual else path
    np.testing.assert_allclose(gg.Raster.from_file(given).values, values[::-1])
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(ValueError, match=given.name):
        gg.Raster.from_file(given)
