"""The compiled sums give what the plain ones do."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, ELL, uniform

import gibbsglm as gg
from gibbsglm.inference import compiled_sums
from gibbsglm.inference.curves import Curves

pytestmark = pytest.mark.slow


def stand(window=BOX, rounded=False, origin=0):
    """Rounding makes duplicates, points on the boundary, and pairs at just the distances that are asked for."""
    table = uniform(300, window).to_frame()
    table = (table * 2).round() / 2 if rounded else table
    table = (table + origin).assign(type=np.resize(list("aabc"), 300))
    window = window if window is ELL else [(low + origin, high + origin) for low, high in window]
    return gg.PointPattern(table, window, marks="type")


def trend(x, y):
    return 3 + np.sin(x) + np.cos(y)


@pytest.fixture
def served(monkeypatch):
    """Whether each call of the compiled code gave an answer."""
    answers = []

    def watch(name):
        def watched(*arguments):
            answers.append((found := function(*arguments)) is not None)
            return found

        function = getattr(compiled_sums, name)
        monkeypatch.setattr(compiled_sums, name, watched)

    watch("isotropic_sums")
    watch("none_kept")
    return answers


def assert_alike(served, pattern, *arguments, **options):
    curves = Curves.suited_to(pattern, *arguments, **options)
    plain = curves(pattern)
    assert not served
    np.testing.assert_allclose(curves.repeated(10**6)(pattern), plain, rtol=1e-9, atol=1e-11)
    assert set(served) == {True}


@pytest.mark.filterwarnings("ignore::gibbsglm.DataWarning")
@pytest.mark.parametrize("layout", [{}, {"rounded": True}, {"rounded": True, "origin": 4e6}])
@pytest.mark.parametrize("r", [None, [0, 0.5, 1, 1.01, 2.5], [5.0]])
@pytest.mark.parametrize("types", [None, "each", ("b", "b"), [("a", "c"), ("c", "a")]])
@pytest.mark.parametrize("intensity", [None, trend])
def test_sums_over_pairs(served, layout, r, types, intensity):
    assert_alike(served, stand(**layout), ["K", "pcf"], r, types=types, intensity=intensity)


@pytest.mark.filterwarnings("ignore::gibbsglm.DataWarning")
@pytest.mark.parametrize("layout", [{}, {"rounded": True, "origin": 4e6}, {"window": ELL}])
@pytest.mark.parametrize("r", [None, [0, 0.5, 1, 1.01]])
@pytest.mark.parametrize("types", [None, [("a", "b"), ("c", "c")]])
@pytest.mark.parametrize("correction", ["border", "none"])
def test_thinned_distances(served, layout, r, types, correction):
    assert_alike(served, stand(**layout), ["G", "F"], r, types=types, intensity=trend, correction=correction)


def test_a_group_without_points(served):
    plots = gg.Replicates({1: stand(), 2: stand().subset(np.zeros(300, bool))})
    assert_alike(served, plots, ["L", "G", "F"], intensity=3.75)


def test_refusals_stand():
    corners = gg.PointPattern(pd.DataFrame({"x": [0, 1], "y": [0, 1]}), [(0, 1), (0, 1)])
    with pytest.raises(ValueError, match="infinite"):
        Curves.suited_to(corners, "K", [1.5]).repeated(10**6)(corners)
    with pytest.raises(ValueError, match="beyond the limit"):
        gg.k_function(uniform(70_000), [9])
