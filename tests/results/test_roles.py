"""A table is read once, and every later call reads in the same way."""

import anndata
import numpy as np
import pandas as pd
import pytest

import gibbsglm as gg

WINDOW = (0, 0, 100, 100)
both_positions = pytest.mark.parametrize("positions", ["random", "fixed"])


def cells(count=200):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": 100 * rng.random(count) ** 0.5, "y": 100 * rng.random(count)})
    return table.assign(type=np.where(rng.random(count) < table["x"] / 120, "a", "b"), part=rng.choice([2, 1], count))


def fit_and_copy(data, path, **options):
    res = gg.ppm("~ type + type:x", data, window=WINDOW, marks="type", **options).fit()
    res.save(path / "fit")
    return res, gg.load(path / "fit")


def annotated(table):
    places, obs = table[["x", "y"]].to_numpy(), table[["type"]].assign(x=1.0, y=2.0).set_axis(table.index.astype(str))
    return anndata.AnnData(obs=obs, obsm={"spatial": 2 * places, "spatial_um": places})


FORMS = {
    "obsm": (annotated, {"coords": "spatial_um"}),
    "fields of view": (
        lambda t: t.assign(fov=t["part"], global_x=30 + t["x"] / 9, global_y=t["y"] / 9),
        {"groups": "fov"},
    ),
    "other letter case": (lambda t: t.assign(EAST=t["x"], NORTH=t["y"], x=0.0, y=0.0), {"coords": ["east", "north"]}),
}


@both_positions
@pytest.mark.parametrize("form", FORMS)
def test_places_are_read_as_the_points_were(form, positions, tmp_path):
    table, (remake, options) = cells(), FORMS[form]
    plain = gg.ppm("~ type + type:x", table, window=WINDOW, marks="type", positions=positions).fit().predict(table)
    for res in fit_and_copy(remake(table), tmp_path, positions=positions, **options):
        halved = 2 if "groups" in options and positions == "random" else 1
        np.testing.assert_allclose(halved * res.predict(remake(table)), plain, rtol=0.01)


def test_a_pattern_remembers_how_its_file_was_read(tmp_path):
    table = cells()
    annotated(table).write_h5ad(tmp_path / "cells.h5ad")
    res = gg.ppm("~ x", gg.read_pattern(tmp_path / "cells.h5ad", WINDOW, coords="spatial_um")).fit()
    np.testing.assert_allclose(res.predict(annotated(table)), res.predict(table))


def test_places_in_another_unit_or_from_rival_columns():
    table = cells().rename(columns={"x": "x_um", "y": "y_um"}).assign(x=1.0, y=2.0)
    res = gg.ppm("~ x", table, window=WINDOW, coords=["x_um", "y_um"]).fit()
    with pytest.raises(ValueError, match="places are in px, and the fitted points in µm"):
        res.predict(pd.DataFrame({"x_px": [1], "y_px": [2]}))
    with pytest.warns(gg.DataWarning, match=r"coordinates came from \['x_um', 'y_um'\]"):
        res.predict(table[["x", "y"]])


INDEXES = {
    "shuffled": lambda n: pd.Index(np.random.default_rng(1).permutation(n) * 3, name="stem"),
    "text": lambda n: pd.Index([f"cell {k}" for k in range(n)]),
    "two levels": lambda n: pd.MultiIndex.from_product([["u", "v"], range(n // 2)], names=["slide", None]),
    "times": lambda n: pd.date_range("2020", periods=n),
}


@both_positions
@pytest.mark.parametrize("groups", [None, "part"])
@pytest.mark.parametrize("index", INDEXES)
def test_results_by_point_carry_the_index(index, groups, positions, tmp_path):
    table = cells().set_axis(INDEXES[index](200))
    rows = table if groups is None else table.sort_values("part", kind="stable")
    for res in fit_and_copy(table, tmp_path, positions=positions, groups=groups):
        fitted = res.fittedvalues if positions == "fixed" else res.predict(res.model.data)
        for found in (fitted, res.get_influence().summary_frame(), res.get_influence().dfbetas):
            assert found.index.equals(rows.index) and found.index.names == rows.index.names
        np.testing.assert_allclose(fitted, res.predict(rows))


def test_points_without_a_covariate_leave_gaps_in_the_index():
    table, soil = cells(), gg.Raster([[1, np.nan], [2, 3]], [25, 75], [25, 75])
    with pytest.warns(gg.DataWarning, match="missing in part"):
        res = gg.ppm("~ soil", table[["x", "y"]].to_numpy(), window=WINDOW, covariates={"soil": soil}).fit()
    assert res.get_influence().leverage.index.tolist() == table.query("x < 50 or y > 50").index.tolist()


def test_an_index_that_repeats_cannot_pair_the_wrong_rows():
    table = pd.concat([cells(50).assign(part=2), cells(50).assign(part=1, x=lambda t: 100 - t["x"])])
    res = gg.ppm("~ type + type:x", table, marks="type", groups="part", positions="fixed").fit()
    assert res.fittedvalues.index[:2].tolist() == [(1, 0), (1, 1)]


def test_a_pattern_numbers_its_own_table_and_a_fit_keeps_the_index_that_it_was_made_from():
    pattern = gg.PointPattern(cells().iloc[::-1], WINDOW, marks="type")
    assert pattern.subset(pattern.marks == "a").to_frame().index[:3].tolist() == [0, 1, 2]
    res = gg.ppm("~ x", pattern).fit()
    with pytest.warns(gg.DataWarning, match="number the points from 0"):
        assert res.get_influence().leverage.index.equals(cells().index[::-1])
    assert res.model.data.to_frame().index.equals(cells().index[::-1])


@pytest.fixture(scope="module")
def climate():
    ramp = gg.Raster(np.tile(np.arange(20.0), (20, 1)), np.arange(5, 200, 10), np.arange(5, 200, 10))
    return gg.ppm("~ bio1", cells(), window=WINDOW, covariates={"bio1": ramp}).fit()


def test_places_beyond_the_range_of_a_covariate_are_counted(climate):
    climate.predict(pd.DataFrame({"x": 1, "y": 1, "bio1": [0, 9]}))
    with pytest.warns(gg.AccuracyWarning, match="2 of 3 places lie beyond .* bio1 from 0 to 9"):
        climate.predict(pd.DataFrame({"x": 1, "y": 1, "bio1": [-0.5, 4, 25]}))
    with pytest.warns(gg.AccuracyWarning, match="1 of 2 places"):
        climate.get_prediction([[150, 50], [50, 150]])


def test_a_column_that_nearly_names_a_covariate(climate):
    climate.predict(pd.DataFrame({"x": [1], "y": 1, "bio12": 3}))
    for name in ("bio_1", "BIO01", "wc2.1_30s_bio_1"):
        with pytest.warns(gg.DataWarning, match=f"{name}' is not used, and 'bio1' is taken"):
            climate.predict(pd.DataFrame({"x": [1], "y": 1, name: 3}))
