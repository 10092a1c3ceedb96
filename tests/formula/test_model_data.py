"""Input to a model that would be ignored or misread gets an error, a warning or a note."""

import re

import numpy as np
import pytest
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
