"""Input to a model that would be ignored or misread gets an error, a warning or a note."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import BOX, pines, uniform

import gibbsglm as gg


def table(**columns):
    return uniform(60).to_frame().assign(**{name: np.resize(values, 60) for name, values in columns.items()})


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("~ tree.type", "Q('tree.type')"),
        ("~ x:C(tree.type)", "Q('tree.type')"),
        ("~ x.slope", "Q('x.slope')"),
        ("~ plot.name", "Q('plot.name')"),
        ("~ soil-pH", "Q('soil-pH')"),
        ("~ factor(x > 1)", "C(...)"),
        ("~ as.factor(x > 1)", "C(...)"),
        ("~ x + Poisson()", "'~ 1'"),
        ("~ polynom(x, y, 2)", "poly(x, y, 2)"),
    ],
)
def test_habits_from_r_are_answered(formula, advice):
    data, maps = table(**{"tree.type": ["a", "b"], "plot.name": "p"}), dict.fromkeys(["soil-pH", "x.slope"], np.hypot)
    with pytest.raises(gg.FormulaError, match=re.escape(advice)):
        gg.ppm(formula, data, window=BOX, marks="tree.type", covariates=maps)


@pytest.mark.filterwarnings("ignore::gibbsglm.BoundaryWarning")
@pytest.mark.parametrize("formula", ["~ land", "~ C(land)"])
def test_an_empty_class_is_not_the_reference(formula, tmp_path):
    points = uniform(200, [(3, 10), (0, 8)]).coords
    strips = [shapely.box(0, 0, 3, 8), shapely.box(3, 0, 6, 8), shapely.box(6, 0, 10, 8)]
    fit = gg.ppm(formula, points, window=BOX, covariates={"land": gg.Zones(strips, ["bog", "forest", "grass"])}).fit()
    fit.save(tmp_path / "fit")
    expected = [0, np.sum(points[:, 0] < 6) / 24, np.sum(points[:, 0] > 6) / 32]
    for own in (fit, gg.load(tmp_path / "fit")):
        np.testing.assert_allclose(own.predict([[1, 1], [5, 1], [8, 1]]), expected, rtol=0.01)
        assert any("'forest' is the reference class" in note for note in own.notes)


def test_a_series_with_a_value_for_each_point_is_not_read_by_group():
    data = table(plot=np.repeat([0, 1, 2], 20), dose=np.repeat([1.0, 2, 4], 20))
    options = {"window": BOX, "groups": "plot"}
    with pytest.raises(ValueError, match="a value for each point"):
        gg.ppm("~ d", data, covariates={"d": data["dose"]}, **options)
    with pytest.warns(gg.DataWarning, match="row numbers"):
        gg.ppm("~ d", data[5:], covariates={"d": data["dose"]}, **options)
    by_group = gg.ppm("~ d", data[25:], covariates={"d": data.groupby("plot")["dose"].first()}, **options).fit()
    assert by_group.params["d"] == pytest.approx(np.log(20 / 15) / 2)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pines(), {"covariates": {"v": "soil"}}, "names no raster file"),
        (pines(), {"covariates": {1: {"v": 2}}}, "keys of covariates"),
        (pines(), {"names": ["v"]}, "names must map"),
        (gg.PointPattern(table(v=[1, 2], a=1, b=2), BOX), {"groups": "v", "coords": ["a", "b"]}, "coords does not"),
        ({k: gg.PointPattern(table(v=["a", "b"]), BOX) for k in (1, 2)}, {"groups": "v"}, "in groups already"),
    ],
)
def test_input_that_would_be_passed_over_is_refused(data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gg.ppm("~ v", data, **options)


def test_groups_in_different_coordinate_systems_are_refused():
    pytest.importorskip("pyproj")
    plots = {k: gg.PointPattern.trusted(pines().coords, pines().window, crs=f"EPSG:{k}") for k in (27700, 32630)}
    with pytest.raises(ValueError, match="CRS"):
        gg.ppm("~ x", plots)


@pytest.mark.parametrize(
    ("formula", "names", "message"),
    [
        ("~ I(x * y)", {"y": 2}, "takes that from the data"),
        ("~ center(x)", {"center": np.sqrt}, "package's own function"),
        ("~ Strauss(r=radius)", {"Radius": 0.3}, "from your own variables"),
    ],
)
def test_a_name_that_the_formula_does_not_take_gets_a_warning(formula, names, message):
    radius = 0.7  # noqa: F841
    with pytest.warns(gg.GibbsWarning, match=message):
        gg.ppm(formula, pines(), names=names)


def test_a_hidden_column_and_a_single_class_get_notes():
    maps = {"v": np.hypot, "soil": gg.Zones([shapely.box(0, 0, 10, 8)], ["clay"])}
    notes = " ".join(gg.ppm("~ v + soil", table(v=1.0), window=BOX, covariates=maps).fit().notes)
    assert "not from the table's column" in notes
    assert "only the class 'clay'" in notes


@pytest.mark.parametrize("cuts", [{"x": 5.0}, pd.Series({"x": 5.0})])
def test_a_fit_keeps_the_values_that_it_was_given(cuts):
    fit = gg.ppm("~ I(x > cuts['x'])", pines()).fit()
    before = fit.predict([[3, 3]])
    cuts["x"] = 1.0
    assert fit.predict([[3, 3]]) == before


def test_row_numbers_are_not_taken_for_groups_in_silence():
    table = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["x", "y"]).assign(g=np.arange(30) % 3)
    with pytest.warns(gg.DataWarning, match="row numbers"):
        gg.ppm("~ age", table, window=(0, 0, 1, 1), groups="g", covariates={"age": pd.Series([50.0, 60, 40])})
