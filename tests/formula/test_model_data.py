"""Input to a model that would be ignored or misread gets an error, a warning or a note."""

import re

import numpy as np
import pytest
import shapely
from helpers import BOX, uniform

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
