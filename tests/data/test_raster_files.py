import numpy as np
import pytest
import rasterio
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
