"""Windows from tables and files: rings inside one another, and units that differ from those of the points."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import gibbsglm as gg
from gibbsglm.data import units

SQUARE = [(0, 0), (10, 0), (10, 10), (0, 10)]
SLANTED = [(0, 0), (30, 10), (0, 30)]


@pytest.mark.parametrize(
    ("rings", "area"),
    [
        ([SQUARE, [(5, 0), (7, 4), (3, 4)]], 92),  # touches a side
        ([SQUARE, [(0, 0), (6, 2), (2, 6)]], 84),  # shares the first corner
        ([SQUARE, [(0, 5), (5, 2), (10, 5), (5, 8)]], 70),  # cuts the window in two
        ([SQUARE, [(2, 2), (8, 2), (8, 8), (2, 8)], [(2, 5), (5, 4), (5, 6)]], 67),  # an island touches its shore
        ([SLANTED, [(10, 3.333), (10, 10), (4, 10)]], 430),  # rounded to just beyond a side
        ([SQUARE, [(0.01, 0.01), (9.99, 0.01), (9.99, 9.99), (0.01, 9.99)]], 100 - 9.98**2),
        ([SQUARE, SQUARE[::-1], [(1, 1), (3, 1), (1, 3)]], 98),
        ([SQUARE, [(5, 0), (15, 0), (15, 10), (5, 10)]], 150),
    ],
)
def test_a_ring_inside_another_is_a_hole_though_they_touch(rings, area):
    for order in (rings, rings[::-1]):
        table = pd.concat([pd.DataFrame(ring, columns=["x", "y"]).assign(part=k) for k, ring in enumerate(order)])
        assert gg.as_window(table).area == pytest.approx(area, abs=2e-3)
        assert gg.as_window(np.concatenate([[*ring, ring[0]] for ring in order])).area == pytest.approx(area, abs=2e-3)


def qupath_file(path, side, bare=False):
    ring = [[0, 0], [side, 0], [side, side], [0, side], [0, 0]]
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    features = [{**feature, "properties": {"objectType": "annotation"}}]
    path.write_text(json.dumps(features if bare else {"type": "FeatureCollection", "features": features}))
    return path


@pytest.mark.parametrize(
    ("names", "unit"),
    [
        (["Centroid X µm", "Centroid Y µm"], "µm"),
        (["Position X [nm]", "Position Y [nm]"], "nm"),
        (["CenterX_global_px", "CenterY_global_px"], "px"),
        (["pxl_col_in_fullres", "pxl_row_in_fullres"], "px"),
        (["x_centroid", "y_centroid", "transcript_counts"], "µm"),
        (["X_centroid", "Y_centroid", "CellID"], None),
        (["PX", "PY"], None),
    ],
)
def test_the_unit_of_points(names, unit):
    assert units.unit_of_columns(names[:2], names) == unit


def test_axes_in_different_units_are_warned_of():
    with pytest.warns(gg.DataWarning, match="different units, µm and px"):
        units.unit_of_columns(["x_um", "y_um", "z_px"])


def test_the_unit_of_a_window(tmp_path):
    for bare in (False, True):
        window = gg.as_window(qupath_file(tmp_path / "a.geojson", 80, bare))  # small enough to pass for degrees
        assert (window.unit, window.crs, window.area) == ("px", None, 6400)
    assert gg.as_window(pd.DataFrame(SQUARE, columns=["x (mm)", "y (mm)"])).unit == "mm"
    for code, unit in [(32617, "m"), (2263, "ft"), (None, None)]:
        assert gg.as_window(gpd.GeoSeries([shapely.box(0, 0, 1, 1)], crs=code)).unit == unit


def test_points_and_a_window_in_different_units(tmp_path):
    roi, names = qupath_file(tmp_path / "roi.geojson", 1000), ["Centroid X µm", "Centroid Y µm"]
    cells = pd.DataFrame(np.random.default_rng(0).uniform(0, 500, (200, 2)), columns=names).assign(slide="a")
    cells.to_csv(tmp_path / "cells.csv", index=False)
    doubt = "points are in µm, but the window is in px"
    for groups in (None, "slide"):
        with pytest.warns(gg.DataWarning, match=doubt):
            gg.read_pattern(tmp_path / "cells.csv", roi, groups=groups)
    with pytest.warns(gg.DataWarning, match=doubt), pytest.raises(ValueError, match="outside"):
        gg.PointPattern(cells[names] * 3, roi)
    # The remedy in the message, and points that show by filling the window that it was rescaled already
    assert gg.PointPattern(cells, shapely.affinity.scale(gg.as_window(roi).geometry, 0.5, 0.5, origin=(0, 0)))
    assert gg.PointPattern(cells[names] * 2, roi)
