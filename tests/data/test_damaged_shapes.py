"""Zeros in the place of records, as an interrupted copy leaves them, are never read as points or as gaps."""

import struct

import geopandas as gpd
import numpy as np
import pytest
import shapely

import gibbsglm as gg

WINDOW = (0, 0, 100, 100)
X = np.linspace(11, 90, 20)


def written(path):
    gpd.GeoDataFrame({"kind": "oak", "dbh": X / 7}, geometry=shapely.points(X, X[::-1]), crs=32632).to_file(path)
    return path


def overwrite(path, start, content):
    whole = bytearray(path.read_bytes())
    whole[start : start + len(content)] = content
    path.write_bytes(whole)


def record(path, number):
    """Where a record starts, and its length."""
    fixed = {".shp": (100, 28), ".shx": (100, 8)}
    start, length = fixed.get(path.suffix) or struct.unpack("<HH", path.read_bytes()[8:12])
    return start + (number - 1) * length, length


@pytest.mark.parametrize("part", ["a.shp", "a.shx", "a.dbf"])
@pytest.mark.parametrize("number", [1, 7, 20])
def test_a_zeroed_record_is_refused(tmp_path, part, number):
    path = written(tmp_path / "a.shp")
    start, length = record(tmp_path / part, number)
    overwrite(tmp_path / part, start, bytes(length))
    with pytest.raises(ValueError, match=f"{part} has zeros in place of 1 record, from record {number}\\."):
        gg.read_pattern(path, WINDOW, drop_missing_coords=True)


@pytest.mark.parametrize("name", ["a.shp", "a.fgb"])
def test_zeroed_coordinates_are_refused(tmp_path, name):
    path = written(tmp_path / name)
    overwrite(path, path.read_bytes().rindex(struct.pack("<2d", X[5], X[-6])), bytes(16))
    with pytest.raises(ValueError, match="coordinate of 0, outside the bounds"):
        gg.read_pattern(path, WINDOW)


def test_zeros_within_a_record_are_warned_of(tmp_path):
    path, table = written(tmp_path / "a.shp"), tmp_path / "a.dbf"
    overwrite(table, record(table, 5)[0] - 20, bytes(20))
    with pytest.warns(gg.DataWarning, match="null characters in 1 record, the first in record 4"):
        gg.read_pattern(path, WINDOW)


def test_a_deleted_record_is_no_damage(tmp_path):
    path, table = written(tmp_path / "a.shp"), tmp_path / "a.dbf"
    overwrite(table, record(table, 3)[0], b"*")
    assert gg.read_pattern(path, WINDOW).coords[:, 0].tolist() == np.delete(X, 2).tolist()


@pytest.mark.parametrize("name", ["a.shp", "a.fgb"])
def test_a_point_at_the_origin_is_no_damage(tmp_path, name):
    gpd.GeoSeries(shapely.points([0, 5], [0, 7]), crs=32632).to_file(tmp_path / name)
    assert sorted(gg.read_pattern(tmp_path / name, WINDOW).coords.tolist()) == [[0, 0], [5, 7]]
