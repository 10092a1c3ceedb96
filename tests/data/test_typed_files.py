"""Formats that know the types of their cells: workbooks, Parquet, AnnData and files of shapes."""

import datetime
import shutil
import sqlite3
import sys
import zipfile

import anndata
import geopandas as gpd
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pyogrio
import pyproj
import pytest
import shapely

import gibbsglm as gg
from gibbsglm.data.crs import common_crs

WINDOW = (0, 0, 100, 100)
POINTS = np.array([[1.234, 2.251], [30.0, 70.5], [55.5, 4.0]])


def workbook(tmp_path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def test_cells_keep_their_types(tmp_path):
    day = datetime.datetime(2020, 5, 1)
    rows = [["x", "y", "dbh", "alive", "seen"], [1.234, 2.251, "12,5", True, day], ["30,0", 70.5, 20, False, day]]
    for decimal in (None, ","):
        pattern = gg.read_pattern(workbook(tmp_path, rows), WINDOW, marks="dbh", decimal=decimal)
        assert (pattern.coords.tolist(), pattern.marks.tolist()) == (POINTS[:2].tolist(), [12.5, 20])
        assert pattern.others.to_numpy().tolist() == [[True, day], [False, day]]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (["=A2+1", "=B2+1", "=C2"], "A3.*formula.*save it again"),
        ([3, 4, "#REF!"], "C3.*#REF!"),
        ([3, None, "oak"], "missing coordinates.*row 3"),
        ([3, datetime.date(2020, 5, 1), "oak"], "2020-05-01.*row 3"),
    ],
)
def test_cells_without_a_value_are_errors(tmp_path, row, cause):
    with pytest.raises(ValueError, match=cause):
        gg.read_pattern(workbook(tmp_path, [["x", "y", "type"], [1, 2, "oak"], row]), WINDOW, marks="type")


def test_a_sheet_without_a_header_and_with_gaps(tmp_path):
    path = workbook(tmp_path, [[7, *POINTS[0], "#DIV/0!"], [], [8, "#N/A", "#N/A"], [7, *POINTS[1]]])
    with pytest.warns(gg.DataWarning, match="Left out 1 row of 3.*row 3"):
        pattern = gg.read_pattern(path, WINDOW, coords=[1, 2], marks=0, drop_missing_coords=True)
    assert (pattern.coords.tolist(), pattern.types) == (POINTS[:2].tolist(), [7])


def test_parquet(tmp_path):
    table = pd.DataFrame(POINTS, columns=["x_location", "y_location"]).assign(
        gene=[b"INS", b"GCG", b"INS"], n=[1, 2, 3]
    )
    table.set_index(pd.Index(["a", "a", "b"], name="image")).to_parquet(path := tmp_path / "transcripts.parquet")
    pattern = gg.read_pattern(path, WINDOW, marks="gene")
    assert (pattern.coords.tolist(), pattern.types) == (POINTS.tolist(), ["GCG", "INS"])
    images = gg.read_pattern(path, WINDOW, marks="n", marks_as="measurements", groups="image")
    assert images["a"].marks.tolist() == [1.0, 2.0]
    trees(4326).to_parquet(path)
    with pytest.raises(ValueError, match="degrees"):
        gg.read_pattern(path, WINDOW)
    path.write_text("x,y\n1,2\n")
    with pytest.raises(ValueError, match="cannot be read as Parquet"):
        gg.read_pattern(path, WINDOW)


def cells():
    obs = pd.DataFrame(
        {
            "type": pd.Categorical(["beta", "alpha", "beta"], ["beta", "alpha"], ordered=True),
            "image": ["a", "a", "b"],
            "count": pd.array([1, None, 3], "Int64"),
            "x": [9.0, 8.0, 7.0],
            "v": [1.0, 2.0, 3.0],
        },
        index=["c3", "c1", "c2"],
    )
    return anndata.AnnData(
        np.ones((3, 4)),
        obs,
        obsm={"spatial": POINTS.copy(), "aligned": pd.DataFrame(POINTS[:, ::-1] + 1, obs.index, ["y", "x"])},
    )


def test_anndata_as_an_object_and_as_a_file(tmp_path):
    given = cells()
    pattern = gg.PointPattern(given, WINDOW, marks="type")
    assert (pattern.coords.tolist(), pattern.types) == (POINTS.tolist(), ["beta", "alpha"])
    pd.testing.assert_frame_equal(given.obs, cells().obs)
    fit = gg.ppm("~ image", given, window=WINDOW, groups="image").fit()
    np.testing.assert_allclose(fit.params, np.log([2e-4, 1 / 2]))

    with anndata.settings.override(allow_write_nullable_strings=True):
        given.write_h5ad(path := tmp_path / "cells.h5ad")
    with h5py.File(path, "a") as file:  # to touch the expression matrix would now be an error
        del file["X"]
        file["X"] = h5py.SoftLink("/nowhere")
    expected = gg.PointPattern(given, WINDOW, marks="type").to_frame()
    pd.testing.assert_frame_equal(gg.read_pattern(path, WINDOW, marks="type").to_frame(), expected, check_dtype=False)
    for make in (
        lambda **options: gg.read_pattern(path, WINDOW, **options),
        lambda **o: gg.PointPattern(given, WINDOW, **o),
    ):
        assert make(coords="aligned").coords.tolist() == (POINTS + 1).tolist()
        assert make(coords=["x", "v"]).coords.tolist() == [[9, 1], [8, 2], [7, 3]]
        with pytest.raises(ValueError, match=r"no obsm\['umap'\].*aligned"):
            make(coords="umap")


@pytest.mark.parametrize(("package", "name"), [("pyarrow", "a.parquet"), ("h5py", "a.h5ad")])
def test_a_missing_package_is_named(tmp_path, monkeypatch, package, name):
    (tmp_path / name).touch()
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        gg.read_pattern(tmp_path / name, WINDOW)


def trees(crs, points=POINTS):
    return gpd.GeoDataFrame({"type": ["дуб", "ива", "дуб"]}, geometry=shapely.points(points), crs=crs)


def test_the_layers_that_hold_points_and_polygons_are_found(tmp_path):
    path = tmp_path / "a.gpkg"
    gpd.GeoSeries([shapely.box(*WINDOW)], crs=27700).to_file(path, layer="plot")
    trees(27700).to_file(path, layer="trees")
    pyogrio.write_dataframe(pd.DataFrame({"styleName": ["default"]}), path, layer="layer_styles")
    pattern = gg.read_pattern(path, path)
    assert (len(pattern), pattern.window.bounds) == (3, WINDOW)
    trees(27700)[:1].to_file(path, layer="stumps")
    with pytest.raises(ValueError, match="trees.*stumps.*sheet="):
        gg.read_pattern(path, path)
    assert len(gg.read_pattern(path, path, sheet="stumps")) == 1


def test_shapefiles_in_a_code_page_and_in_a_zip(tmp_path):
    (folder := tmp_path / "trees").mkdir()
    trees(27700).to_file(folder / "a.shp", encoding="cp1251")
    (folder / "a.cpg").unlink()
    for path in (folder / "a.shp", shutil.make_archive(str(folder), "zip", folder)):
        pattern = gg.read_pattern(path, WINDOW, marks="type", encoding="cp1251")
        assert (pattern.types, pyproj.CRS(pattern.crs).to_epsg()) == (["дуб", "ива"], 27700)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_files_that_name_no_system(tmp_path):
    trees(None).to_file(tmp_path / "a.gpkg")
    with sqlite3.connect(tmp_path / "a.gpkg") as database:
        for table in ("gpkg_geometry_columns", "gpkg_contents"):
            database.execute(f"update {table} set srs_id=0")
    assert gg.read_pattern(tmp_path / "a.gpkg", WINDOW).crs is None

    trees(None).to_file(path := tmp_path / "a.geojson")
    with pytest.warns(gg.DataWarning, match="taken as planar"):
        assert gg.read_pattern(path, WINDOW).crs is None
    for degrees in (trees(4326), trees(None, POINTS / 100 + [7, 48])):
        degrees.to_file(path)
        with pytest.raises(ValueError, match="degrees.*set_crs"):
            gg.read_pattern(path, WINDOW)


def test_systems_are_compared_in_the_plane():
    def wkt(code):
        return pyproj.CRS(code).to_wkt()

    renamed = pyproj.CRS(3067).to_wkt("WKT1_GDAL").replace('DATUM["', 'DATUM["Another_name_for_')
    for first, second in [(wkt(27700), wkt(7405)), (wkt(3067), renamed)]:
        assert common_crs({"points": first, "raster": second}) == first
    with pytest.raises(ValueError, match="differs"):
        common_crs({"points": wkt(32118), "raster": wkt(2263)})  # one projection, in metres and in feet


def test_a_declared_system_is_never_lost():
    plot = gpd.GeoSeries([shapely.box(*WINDOW)], crs=32633)
    copied = {"x": POINTS[:, 0], "y": POINTS[:, 1]}
    grouped = gg.PointPattern(trees(27700), WINDOW)
    for make, cause in [
        (lambda: gg.PointPattern(trees(4326).assign(**copied), WINDOW, coords=["x", "y"]), "degrees"),
        (lambda: gg.PointPattern(trees(27700).assign(**copied), plot, coords=["x", "y"]), "differs"),
        (lambda: gg.PointPattern(POINTS, gg.as_window(plot.set_crs(4326, allow_override=True))), "degrees"),
        (lambda: gg.PointPattern(trees(27700), gg.as_window(plot)), "differs"),
        (lambda: gg.ppm("~ 1", grouped, window=gg.as_window(plot), groups="type"), "differs"),
        (lambda: gg.Replicates({1: grouped, 2: gg.PointPattern(POINTS, plot)}), "differs"),
    ]:
        with pytest.raises(ValueError, match=cause):
            make()
    # Columns of the plot's own coordinates are not in the system of the shapes beside them.
    surveyed = trees(4326, POINTS / 1000 + [7, 48]).assign(**copied)
    assert gg.PointPattern(surveyed, WINDOW, coords=["x", "y"]).crs is None


def test_a_feature_is_never_skipped(tmp_path):
    trees(27700).to_file(path := tmp_path / "a.geojson")
    path.write_bytes(path.read_bytes().replace(b'"Feature"', b'"feature"', 1))
    with pytest.raises(ValueError, match="3 features, but only 2"):
        gg.read_pattern(path, WINDOW)


def test_labels_are_tidied_in_every_format(tmp_path):
    trees(27700).assign(type=["\u00e9rable", "e\u0301rable", "\u00e9rable "]).to_file(path := tmp_path / "a.gpkg")
    with pytest.warns(gg.DataWarning, match="differ only in"):
        assert gg.read_pattern(path, WINDOW, marks="type").types == ["\u00e9rable", "\u00e9rable "]


@pytest.mark.parametrize("name", ["a.parquet", "a.geoparquet", "a.gpkg", "a.geojson", "a.shp", "a.csv", "a.xlsx"])
def test_integers_beside_nulls_stay_integers(tmp_path, name):
    base = 100 if name == "a.xlsx" else 2**53  # Excel itself keeps 15 digits
    columns = {"code": [1, None, 2, 1], "visit": [3, None, 4, 5], "tag": [base, 5, base + 1, None]}
    table = pd.DataFrame({key: pd.array(values, "Int64") for key, values in columns.items()})
    x, y = np.insert(POINTS, 1, np.nan, axis=0).T
    path, plain = tmp_path / name, table.assign(x=x, y=y)
    shapes = gpd.GeoDataFrame(table, geometry=np.where(np.isnan(x), None, shapely.points(x, y)), crs=32617)
    if name == "a.parquet":  # without pandas' note of the types, as other programs write it
        pyarrow.parquet.write_table(pyarrow.table(plain).replace_schema_metadata(), path)
    elif name == "a.geoparquet":
        shapes.to_parquet(path)
        written = pyarrow.parquet.read_table(path)
        pyarrow.parquet.write_table(written.replace_schema_metadata({b"geo": written.schema.metadata[b"geo"]}), path)
    else:
        {"a.csv": plain.to_csv, "a.xlsx": plain.to_excel}.get(name, shapes.to_file)(path, index=False)
    with pytest.warns(gg.DataWarning, match="Left out 1 row"):
        pattern = gg.read_pattern(path, WINDOW, marks="code", drop_missing_coords=True)
    assert (pattern.types, pattern.others["visit"].dtype) == ([1, 2], np.int64)
    assert [int(tag) for tag in pattern.others["tag"].dropna()] == [base, base + 1]


def test_a_named_index_of_geoparquet_is_a_column(tmp_path):
    shapes = gpd.GeoDataFrame(geometry=shapely.points(POINTS), index=pd.Index(list("aab"), name="plot"), crs=32617)
    shapes.to_parquet(tmp_path / "a.parquet")
    assert list(gg.read_pattern(tmp_path / "a.parquet", WINDOW, groups="plot")) == ["a", "b"]


def test_gpx_and_kml_are_read_in_a_projection(tmp_path):
    (tmp_path / "a.gpx").write_text('<?xml version="1.0"?><gpx version="1.1"><wpt lat="48" lon="7"/></gpx>')
    kml = "<kml><Placemark><Point><coordinates>7,48</coordinates></Point></Placemark></kml>"
    for name in ("a.kml", "a.txt"):
        (tmp_path / name).write_text(kml)
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml)
        archive.writestr("icon.png", "")
    plot = shapely.box(6.99, 47.99, 7.01, 48.01)
    gpd.GeoSeries([plot], crs=4326).to_file(tmp_path / "plot.geojson")
    for name in ("a.gpx", "a.kml", "a.kmz"):
        with pytest.raises(ValueError, match=r"degrees.*EPSG:32632.*with crs="):
            gg.read_pattern(tmp_path / name)
        pattern = gg.read_pattern(tmp_path / name, tmp_path / "plot.geojson", crs="EPSG:32632")
        np.testing.assert_allclose(pattern.coords, [pyproj.Proj("EPSG:32632")(7, 48)])
        assert pattern.window.area == pytest.approx(
            abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(plot)[0]), 1e-3
        )
    for crs, complaint in (4326, "not a projected system"), ("UTM", "no known system"):
        with pytest.raises(ValueError, match=complaint):
            gg.read_pattern(tmp_path / "a.gpx", crs=crs)
    (tmp_path / "a.csv").write_text("x,y\n7,48\n")
    with pytest.raises(ValueError, match="plain numbers"):
        gg.read_pattern(tmp_path / "a.csv", crs=32632)
    with pytest.raises(ValueError, match="a.txt is XML.*KML"):
        gg.read_pattern(tmp_path / "a.txt")


def test_an_xls_file_is_read_if_it_is_text(tmp_path):
    path = tmp_path / "Results.xls"
    path.write_text(" \tX\tY\n" + "".join(f"{k}\t{x}\t{y}\n" for k, (x, y) in enumerate(POINTS)))
    assert gg.read_pattern(path, WINDOW).coords.tolist() == POINTS.tolist()
    for content in (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", b"<html><table><tr><td>x</td><td>y</td></tr>"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"as \.xlsx or \.csv"):
            gg.read_pattern(path, WINDOW)


def test_one_kml_file_holds_the_points_and_a_window_whose_sides_bend(tmp_path):
    region, places = shapely.box(0, 40, 20, 60), shapely.points([10, 3, 19], [40.01, 50, 59])
    gpd.GeoSeries([*places, region], crs=4326).to_file(path := tmp_path / "a.kml", driver="KML")
    with pytest.warns(gg.DataWarning, match="Passed over 1 shape"):
        pattern = gg.read_pattern(path, path, crs=3035)
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(region.segmentize(0.01))[0]
    assert (len(pattern), pattern.window.area) == (3, pytest.approx(abs(area), rel=1e-5))
