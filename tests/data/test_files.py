"""Files as people save them, geographic formats, and the command line."""

import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import BOX, ELL, uniform

import gibbsglm as gg

WINDOW = [(0, 2000), (0, 10)]
CLEAN = "x,y,type\n1.5,2.25,oak\n1234.5,0.5,NA\n3,7,érable\n"
UTM = "EPSG:32633"


def read(tmp_path, content, name="points.csv", **options):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return gg.read_pattern(path, WINDOW, **options)


def assert_clean(pattern):
    assert pattern.coords.tolist() == [[1.5, 2.25], [1234.5, 0.5], [3, 7]]
    assert pattern.marks.tolist() == ["oak", "NA", "érable"]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", "|", "   ", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")),
        *(
            CLEAN.replace("x,y", names)
            for names in (
                "X,Y",
                "Easting,Northing",
                "gx,gy",
                "x_centroid,y_centroid",
                "Centroid X µm,Centroid Y µm",
                " x (m) , y (m) ",
            )
        ),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("type", "TYPE"),
        "Plot 7: x and y of trees\nSurveyed 2020, by tape\n\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        '"x" "y" "type"\n"1" 1.5 2.25 "oak"\n"2" 1234.5 0.5 "NA"\n"3" 3 7 "érable"\n',
        ",type,y,x\n0,oak,2.25,1.5\n1,NA,.5,1.2345E+03\n2,érable,7.,+3\n",
        'x,y,type\n"1,5","2,25",oak\n"1234,5","0,5",NA\n3,7,érable',
    ],
)
def test_variants_equal_the_clean_file(tmp_path, content):
    assert_clean(read(tmp_path, content, marks="type"))


def test_legacy_code_pages(tmp_path):
    with pytest.warns(gg.DataWarning, match="cp1252.*érable"):
        assert_clean(read(tmp_path, CLEAN.encode("cp1252"), marks="type"))
    assert_clean(read(tmp_path, CLEAN.encode("mac-roman"), marks="type", encoding="mac-roman"))


def test_workbooks(tmp_path):
    path, table = tmp_path / "plot.xlsx", read(tmp_path, CLEAN).to_frame()
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="Read me")
        table.to_excel(book, sheet_name="Trees", startrow=3, startcol=1, index=False)
    assert_clean(gg.read_pattern(path, WINDOW, marks="type"))
    with pd.ExcelWriter(path, mode="a") as book:
        table[:1].to_excel(book, sheet_name="Stumps")
    with pytest.raises(ValueError, match="sheet="):
        gg.read_pattern(path, WINDOW)
    assert len(gg.read_pattern(path, WINDOW, sheet="Stumps")) == 1


def test_kinds_of_marks(tmp_path):
    for values, types in [("1 2", [1, 2]), ("1 NA", ["1", "NA"]), ("01 1", ["01", "1"]), ("1.5 2", None)]:
        assert read(tmp_path, "x,y,m\n1,1,{}\n2,2,{}".format(*values.split()), marks="m").types == types
    with pytest.warns(gg.DataWarning, match="letter case"):
        read(tmp_path, "x,y,m\n1,1,Oak\n2,2,oak", marks="m")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x;y\n1,234;5,678\n", "ambiguous.*decimal="),
        ("x;y\n1.234;5.678\n", "ambiguous"),
        ("x,y\n1,5,2,25\n", "Line 2 has more values"),
        ("x y type\n1 2 red oak\n3 4 ash\n", "Line 2 has 4 values"),
        ("x,y\n1,2\n\nTotal,2\n", "'Total' on line 4"),
        ("x,y\n1,2\n,3\n", "missing coordinates.*line 3"),
        ("x,y,x\n1,2,3\n", "could"),
        ("gx,gy,easting,northing\n1,2,3,4\n", "could be.*coords="),
        ("1,2\n3,4\n", "header"),
        ("", "empty"),
        (bytes(range(256)), "text|no row"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, content)


def test_a_stated_decimal_sign_settles_it(tmp_path):
    assert read(tmp_path, "x;y\n1,234;5,678\n", decimal=",").coords.tolist() == [[1.234, 5.678]]


def test_pandas_dtypes():
    plain = uniform(30).to_frame().assign(type=np.resize(["a", "b"], 30))
    expected = gg.ppm("~ x + type", plain, window=BOX, marks="type").fit().params
    for dtypes in ({"x": "Float64", "type": "string"}, {"x": object, "type": "category"}):
        pd.testing.assert_series_equal(
            gg.ppm("~ x + type", plain.astype(dtypes), window=BOX, marks="type").fit().params, expected
        )
    for marks in (pd.array(np.resize([1, 2], 30), "Int64"), pd.array(np.resize([False, True], 30), "boolean")):
        np.testing.assert_allclose(
            gg.ppm("~ x + type", plain.assign(type=marks), window=BOX, marks="type").fit().params, expected
        )


def trees(crs=UTM):
    points = uniform(30, ELL).coords
    return gpd.GeoDataFrame(
        {"kind": np.resize(["a", "NA"], 30)}, geometry=shapely.points(points), crs=crs
    ), gpd.GeoSeries([ELL], crs=crs)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_vector_files(tmp_path, suffix):
    points, plot = trees()
    points.to_file(tmp_path / f"trees.{suffix}")
    plot.to_file(tmp_path / f"plot.{suffix}")
    pattern = gg.read_pattern(tmp_path / f"trees.{suffix}", tmp_path / f"plot.{suffix}", marks="kind")
    np.testing.assert_allclose(pattern.coords, points.get_coordinates())
    assert (pattern.window.area, pattern.types) == (pytest.approx(ELL.area), ["NA", "a"])


def test_coordinate_systems():
    points, plot = trees()
    for data, window, cause in [
        (trees("EPSG:4326")[0], ELL, r"to_crs\(points.estimate_utm_crs\(\)\)"),
        (points, trees("EPSG:4326")[1], "to_crs"),
        (points, trees("EPSG:3857")[1], r"to_crs\('EPSG:32633'\)"),
    ]:
        with pytest.raises(ValueError, match=cause):
            gg.PointPattern(data, window)
    with pytest.raises(ValueError, match="covariate 'd'.*differs"):
        gg.ppm("~ d", points, window=plot, covariates={"d": gg.Distance(trees("EPSG:3857")[0])})
    with pytest.warns(gg.DataWarning, match="longitude"):
        gg.PointPattern(pd.DataFrame({"lat": [1, 2], "Lon": [3, 4]}), BOX)


@pytest.mark.parametrize(("package", "name"), [("openpyxl", "a.xlsx"), ("geopandas", "a.gpkg")])
def test_a_missing_package_is_named(tmp_path, monkeypatch, package, name):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        read(tmp_path, "", name)


@pytest.mark.parametrize("name", gg.datasets.catalogue().index)
def test_data_sets_carry_their_source_and_terms(name):
    pattern = gg.datasets.load(name)
    assert len(pattern) > 30
    assert "(19" in pattern.attrs["source"]
    assert "General Public License" in pattern.attrs["terms"]
