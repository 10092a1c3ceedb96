"""Tables, marks and windows as they are given in Python: nothing is ignored, and nothing realigned."""

from decimal import Decimal

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely

import gibbsglm as gg

WINDOW = (0, 0, 100, 100)
RING = [(0, 0), (100, 0), (100, 60), (50, 100), (0, 60)]
HOLE = [(40, 20), (60, 20), (60, 40), (40, 40)]


def table(count=40):
    points = np.random.default_rng(0).uniform(0, 100, (count, 2))
    return pd.DataFrame(points, columns=["x", "y"]).assign(side=np.where(points[:, 0] < 50, "west", "east"))


def has_own_marks(pattern):
    return np.array_equal(pattern.marks == "west", pattern.coords[:, 0] < 50)


def test_a_series_of_marks_goes_by_index_only_where_the_points_have_one():
    by_y = table().sort_values("y")
    assert has_own_marks(gg.PointPattern(by_y[["x", "y"]].to_numpy(), WINDOW, marks=by_y["side"]))
    assert has_own_marks(gg.PointPattern(table()[["x", "y"]], WINDOW, marks=by_y["side"]))
    assert has_own_marks(gg.PointPattern(by_y["x"], (0, 100), marks=table()["side"]))
    with pytest.warns(gg.DataWarning, match="no index"):
        assert has_own_marks(gg.PointPattern(gg.PointPattern(by_y, WINDOW), marks=by_y["side"]))
    repeated = table().set_axis(np.arange(40) % 20)
    with pytest.raises(ValueError, match="repeats labels"):
        gg.PointPattern(repeated, WINDOW, marks=repeated.sort_values("y")["side"])


@pytest.mark.parametrize("rows", [lambda t: t.sort_values("y"), lambda t: t[t["y"] > 20], lambda t: t.rename(str)])
@pytest.mark.filterwarnings("ignore:These values have the index")
def test_results_by_point_carry_the_index_of_a_patterns_table(rows):
    given = rows(table().assign(kind=list("aabab") * 8))
    pattern = gg.PointPattern(given, WINDOW, marks="kind")
    assert all(own.index.equals(pd.RangeIndex(len(given))) for own in (pattern.marks, pattern.to_frame()))
    halves = {side: gg.PointPattern(own, WINDOW, marks="kind") for side, own in given.groupby("side")}
    right = gg.ppm("~ kind + kind:x", given, marks="kind", positions="fixed").fit().fittedvalues
    for data, groups in [(pattern, None), (gg.PointPattern(pattern, WINDOW), None), (pattern, "side"), (halves, None)]:
        res = gg.ppm("~ kind + kind:x", data, groups=groups, positions="fixed").fit()
        pd.testing.assert_frame_equal(res.fittedvalues.loc[given.index], right, atol=1e-6)
    pd.testing.assert_series_equal(gg.nearest_distances(pattern), gg.nearest_distances(given))
    res = gg.ppm("~ x", pattern.subset(pattern.coords[:, 0] < 70)).fit()
    assert res.get_influence().leverage.index.equals(given.index[given["x"] < 70])
    assert res.predict(pattern).index.equals(given.index)


@pytest.mark.parametrize(
    "by_point",
    [
        lambda data: gg.ppm("~ x", data, window=WINDOW).fit().fittedvalues,
        lambda data: gg.ppm("~ x", data, window=WINDOW).fit().get_influence().leverage,
        lambda data: gg.ppm("~ kind", data, window=WINDOW, marks="kind", positions="fixed").fit().fittedvalues,
        lambda data: gg.ppm("~ x", table(), window=WINDOW).fit().predict(data),
        gg.nearest_distances,
    ],
)
def test_results_warn_if_they_would_join_the_wrong_rows_of_a_patterns_own_table(by_point):
    given = table().assign(kind=list("aabab") * 8).sort_values("y")
    with pytest.warns(gg.DataWarning, match="number the points from 0"):
        assert by_point(gg.PointPattern(given, WINDOW)).index.equals(given.index)
    assert by_point(given).index.equals(given.index)
    renumbered = gg.PointPattern(given.reset_index(drop=True), WINDOW)
    assert by_point(renumbered).index.equals(renumbered.to_frame().index)


@pytest.mark.filterwarnings("ignore:These values have the index")
def test_values_for_a_pattern_may_come_from_its_table_or_from_itself():
    given = table().assign(n=np.arange(40) % 3 + 1, kind=list("aabab") * 8).sort_values("y")
    pattern = gg.PointPattern(given, WINDOW, marks="kind")

    def answers(values):
        return [
            *gg.ppm("~ x", pattern, weights=values).fit().params,
            *gg.ppm("~ kind:v", pattern, covariates={"v": values}, positions="fixed").fit().params,
            *gg.kernel_density(pattern, 20, weights=values, at="points"),
            gg.Crowding(pattern, 20, weights=values)(50, 50),
        ]

    right = answers(given["n"].to_numpy())
    assert answers(given["n"]) == answers(pattern.others["n"]) == right
    with pytest.raises(ValueError, match="labels of the points, or their numbers"):
        answers(given.sort_values("x")["n"])


@pytest.mark.parametrize("form", [lambda t: t.to_dict("list"), lambda t: gg.PointPattern(t.rename(bool), WINDOW)])
@pytest.mark.filterwarnings("ignore:These values have the index")
def test_groups_keep_values_with_their_rows_whatever_the_index(form):
    options = {"weights": np.arange(40.0), "at": "points", "groups": "side", "window": WINDOW}
    np.testing.assert_allclose(
        gg.kernel_density(form(table()), 20, **options), gg.kernel_density(table(), 20, **options)
    )


def test_named_columns_are_never_taken_by_position():
    swapped = table()[["y", "x"]]
    for data in (swapped.to_dict("list"), swapped.to_records(index=False), pa.Table.from_pandas(swapped)):
        np.testing.assert_array_equal(gg.PointPattern(data, WINDOW).coords, table()[["x", "y"]])
    with pytest.raises(TypeError, match="in the order"):
        gg.PointPattern(swapped, WINDOW, coords={"x", "y"})


def test_a_pattern_shares_nothing_with_its_table():
    given = table().assign(size=1.0)
    pattern = gg.PointPattern(given, WINDOW, marks="side")
    given.loc[:, ["x", "size"]] = 0.0
    assert (list(given), pattern.others["size"].min(), has_own_marks(pattern)) == (["x", "y", "side", "size"], 1, True)


def test_dtypes_of_marks():
    ranked = table().assign(side=lambda t: pd.Categorical(t["side"], ["west", "east"], ordered=True))
    arrow = pa.Table.from_pandas(ranked).to_pandas(types_mapper=pd.ArrowDtype)
    for data in (ranked, arrow):
        fit = gg.ppm("~ I(side > 'west')", data, window=WINDOW, marks="side").fit()
        counts = ranked["side"].value_counts()
        assert fit.params.iloc[1] == pytest.approx(np.log(counts["east"] / counts["west"]))
    tenths = [Decimal(k) / 10 for k in range(40)]
    for dbh in (tenths, pd.array(tenths, pd.ArrowDtype(pa.decimal128(6, 2)))):
        np.testing.assert_allclose(gg.PointPattern(table(), WINDOW, marks=dbh).marks, np.arange(40) / 10)


def test_a_subset_must_lie_in_its_new_window():
    pattern = gg.PointPattern(table(), WINDOW)
    assert pattern.subset(pattern.coords[:, 0] < 50, (0, 0, 50, 100)).window.area == 5000
    with pytest.raises(ValueError, match="outside the window"):
        pattern.subset(pattern.coords[:, 0] < 70, gg.as_window((0, 0, 50, 100)))


def test_groups_cannot_relabel_a_mapping_of_patterns():
    images = gg.Replicates({k: gg.PointPattern(table().assign(patient="p"), WINDOW) for k in "ab"}, "image")
    with pytest.raises(ValueError, match="in groups already"):
        gg.ppm("~ 1", images, groups="patient")


def test_a_window_far_larger_than_the_points_is_warned_of():
    with pytest.warns(gg.DataWarning, match="1e-06 of the window.*unit"):
        gg.PointPattern(table(200), (0, 0, 1e5, 1e5))
    tiles = pd.concat([table().assign(image=k, x=lambda t, k=k: t["x"] + 2000 * k) for k in range(3)])
    with pytest.warns(gg.DataWarning, match="In 3 groups"):
        gg.ppm("~ 1", tiles, window=(0, 0, 5000, 5000), groups="image")


def test_groups_without_a_window_are_told_that_they_share_a_box():
    with pytest.warns(gg.DataWarning, match=r"share this one box.*gg.outline\(data, distance, groups='side'\)"):
        gg.ppm("~ 1", table(), groups="side")


def vertices(*rings):
    return pd.concat([pd.DataFrame(ring, columns=["x", "y"]).assign(part=k) for k, ring in enumerate(rings)])


@pytest.mark.parametrize(
    ("window", "expected"),
    [
        (RING, shapely.Polygon(RING)),
        (np.array([*RING, RING[0]]), shapely.Polygon(RING)),
        (vertices(RING)[["y", "x"]].assign(order=range(5)), shapely.Polygon(RING)),
        (vertices(RING[:3]), shapely.Polygon(RING[:3])),
        (vertices(HOLE, RING), shapely.Polygon(RING, [HOLE])),
        ([*RING, RING[0], *HOLE, HOLE[0]], shapely.Polygon(RING, [HOLE])),
        (pd.DataFrame({"x": [0, 10], "y": [5, 20]}), shapely.box(0, 5, 10, 20)),
        (pd.DataFrame({"xmin": [0], "xmax": [10], "ymin": [20], "ymax": [30]}), shapely.box(0, 20, 10, 30)),
        (pd.Series({"xmin": 0, "xmax": 10, "ymin": 20, "ymax": 30}), shapely.box(0, 20, 10, 30)),
        (gpd.GeoSeries([shapely.Point(1, 2), shapely.Polygon(RING), shapely.LineString(HOLE)]), shapely.Polygon(RING)),
        (
            shapely.make_valid(shapely.Polygon([(0, 0), (9, 0), (12, 0), (9, 0), (9, 9), (0, 9)])),
            shapely.box(0, 0, 9, 9),
        ),
    ],
)
def test_forms_of_a_window(window, expected):
    assert gg.as_window(window).geometry.equals(expected)


def test_vertices_out_of_order_and_triangles_are_explained():
    with pytest.raises(ValueError, match="corners in order"):
        gg.as_window([(0, 0), (1, 1), (1, 0), (0, 1)])
    for triangle in ([(0, 0), (4, 0), (0, 2)], [(0, 1), (4, 5), (0, 9)]):
        with pytest.raises(ValueError, match=r"shapely.Polygon\(vertices\)"):
            gg.PointPattern([[1, 3]], triangle)


@pytest.mark.parametrize("form", ["bounds.csv", "vertices.csv.gz", "shapes.gpkg", "mapping"])
def test_one_file_of_many_images_with_a_window_for_each(tmp_path, form):
    sides = {"01": 100, "02": 200, "10": 50}
    cells = pd.concat([(table()[["x", "y"]] * side / 100).assign(image=image) for image, side in sides.items()])
    cells.to_csv(tmp_path / "cells.csv", index=False)
    shapes = gpd.GeoDataFrame(
        {"Image": list(sides)}, geometry=[shapely.box(0, 0, s, s) for s in sides.values()], crs=3067
    )
    window = tmp_path / form
    match form:
        case "bounds.csv":
            shapes.bounds.join(shapes["Image"]).to_csv(window, index=False)
        case "vertices.csv.gz":
            shapes.get_coordinates().join(shapes["Image"]).to_csv(window, index=False)
        case "shapes.gpkg":
            shapes.to_file(window)
        case _:
            window = dict(zip(sides, shapes.geometry))
    images = gg.read_pattern(tmp_path / "cells.csv", window, groups="image")
    assert {image: own.window.bounds for image, own in images.items()} == {k: (0, 0, s, s) for k, s in sides.items()}
    expected = np.log(120 / sum(side**2 for side in sides.values()))
    for model in (gg.ppm("~ 1", images), gg.ppm("~ 1", cells, window=window, groups="image")):
        assert model.fit().params.iloc[0] == pytest.approx(expected)


def test_windows_and_groups_that_do_not_match():
    frames = pd.DataFrame({"side": ["west", "east", "north"], "xmin": 0, "xmax": 100, "ymin": 0, "ymax": 100})
    with pytest.warns(gg.DataWarning, match=r"1 group with no points: \['north'\]"):
        gg.ppm("~ 1", table(), window=frames, groups="side")
    with pytest.raises(ValueError, match=r"No window was given for the groups \['east'\]"):
        gg.ppm("~ 1", table(), window=frames[:1], groups="side")


def test_patterns_in_groups_can_take_other_windows_and_marks():
    halves = {
        side: gg.PointPattern(own.assign(size=own["y"]), WINDOW, marks="side") for side, own in table().groupby("side")
    }
    windows = {"east": (50, 0, 100, 100), "west": (0, 0, 50, 100)}
    moved = gg.ppm("~ 1", halves, window=windows).data
    assert {side: (own.window.bounds, own.types) for side, own in moved.items()} == {
        side: (bounds, ["east", "west"]) for side, bounds in windows.items()
    }
    measured = gg.ppm("~ size", moved, marks="size").data["west"]
    assert (measured.window.area, measured.marks.tolist()) == (5000, measured.coords[:, 1].tolist())
