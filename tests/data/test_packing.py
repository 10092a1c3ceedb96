"""Scales, offsets and valid ranges are applied once, to the numbers that they describe."""

import numpy as np
import pytest
import rasterio
import xarray as xr

import gibbsglm as gg

CENTRES = {"y": np.arange(8) + 0.5, "x": np.arange(10) + 0.5}
AXES = {k: (k, v, {"standard_name": f"projection_{k}_coordinate", "units": "m"}) for k, v in CENTRES.items()}
CODES = np.arange(80, dtype="int16").reshape(8, 10)
ARRAY = xr.DataArray(CODES, AXES, ["y", "x"], "lai")


@pytest.mark.parametrize("scale", [None, 0.1, -0.3])
@pytest.mark.parametrize(
    ("limits", "low", "high"),
    [
        ({"valid_range": np.int16([3, 70])}, 3, 70),
        ({"valid_min": np.int16(3), "valid_max": np.int16(70)}, 3, 70),
        ({"valid_max": np.int16(70)}, 0, 70),
        ({"valid_min": np.int16(3), "_FillValue": np.int16(79)}, 3, 78),
    ],
)
def test_values_outside_the_valid_range_are_missing_by_every_route(tmp_path, limits, low, high, scale):
    packed = ARRAY.assign_attrs(limits | ({"scale_factor": np.float32(scale), "add_offset": 2.0} if scale else {}))
    packed.to_netcdf(path := tmp_path / "lai.nc", engine="scipy")
    expected = np.where(CODES.clip(low, high) == CODES, CODES * scale + 2 if scale else CODES, np.nan)
    with xr.open_dataset(path) as decoded, xr.open_dataset(path, mask_and_scale=False) as raw:
        rasters = [gg.Raster.from_file(path), *map(gg.Raster.from_xarray, [packed, decoded["lai"], raw["lai"]])]
    for raster in rasters:
        np.testing.assert_allclose(raster.values, expected, atol=1e-5)


def test_limits_as_text_as_unsigned_bytes_and_in_the_unpacked_unit(tmp_path):
    in_unit = ARRAY.assign_attrs(scale_factor=0.1, valid_range=[0.0, 7.0])
    as_bytes = (ARRAY * 3).astype("int8").assign_attrs(_Unsigned="true", valid_range=np.int8([0, 210 - 256]))
    decoded = [xr.decode_cf(array.to_dataset())["lai"] for array in (in_unit, as_bytes)]
    for array in (ARRAY.assign_attrs(valid_range="0, 70"), in_unit, as_bytes, *decoded):
        np.testing.assert_array_equal(np.isnan(gg.Raster.from_xarray(array).values), CODES > 70)
    place = rasterio.Affine(1, 0, 0, 0, -1, 8)
    with rasterio.open(tmp_path / "lai.tif", "w", "GTiff", 10, 8, 1, dtype="int16", transform=place) as file:
        file.write(CODES[::-1], 1)
        file.update_tags(valid_range="0, 70")
    assert gg.Raster.from_file(tmp_path / "lai.tif", categorical=True).levels == list(range(71))
    with pytest.raises(ValueError, match="from_xarray"):
        gg.Raster(ARRAY.assign_attrs(valid_max=70), **CENTRES)


@pytest.mark.parametrize("attrs", [{"scale_factor": 0.01}, {"add_offset": 3.0}, {"valid_range": np.int16([0, 100])}])
@pytest.mark.parametrize("values", [CODES * 0.01, (CODES - CODES.mean()) / CODES.std()])
def test_attributes_that_outlive_arithmetic_are_not_applied_again(attrs, values):
    computed = ARRAY.copy(data=values).assign_attrs(attrs)
    with pytest.warns(gg.DataWarning, match="used as they stand"):
        np.testing.assert_array_equal(gg.Raster.from_xarray(computed).values, values)
    np.testing.assert_array_equal(gg.Raster(computed, **CENTRES).values, values)
    computed.attrs.clear()
    np.testing.assert_array_equal(gg.Raster.from_xarray(computed).values, values)


def test_a_nodata_value_that_was_unpacked_with_the_rest_stays_missing():
    with pytest.warns(gg.DataWarning, match="scale_factor"):
        raster = gg.Raster.from_xarray((ARRAY * 0.01).assign_attrs(scale_factor=0.01, _FillValue=79))
    np.testing.assert_array_equal(np.isnan(raster.values), CODES == 79)


def test_packed_integers_that_were_only_masked_are_still_unpacked():
    masked, expected = ARRAY.where(ARRAY > 4).assign_attrs(scale_factor=0.5), np.where(CODES > 4, CODES / 2, np.nan)
    with pytest.warns(gg.DataWarning, match="were applied"):
        np.testing.assert_array_equal(gg.Raster.from_xarray(masked).values, expected)
    masked.encoding["dtype"] = "int16"  # as from open_rasterio(masked=True)
    np.testing.assert_array_equal(gg.Raster.from_xarray(masked).values, expected)
    above = (ARRAY > 4).assign_attrs(scale_factor=0.5, _FillValue=0)
    np.testing.assert_array_equal(gg.Raster.from_xarray(above).values, CODES > 4)
