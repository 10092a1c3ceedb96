"""Faults in a user's own term, and arguments that must not be ignored."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, pines

import gibbsglm as gg


class Faulty(gg.LocalInteraction):
    """Counts the neighbours, but goes wrong in one of several ways where there are none."""

    def __init__(self, way):
        self.way, self.range, self.args = way, 0.75, (way,)

    @staticmethod
    def change(points, site, args):
        if len(points):
            return len(points)
        if args[0] == 0:
            raise KeyError("no neighbour")
        if args[0] == 1:
            return points[0, 0]
        return np.nan if args[0] == 2 else np.inf


class FaultyTyped(gg.TypedLocalInteraction):
    per_pair, range = True, 0.05

    def __init__(self):
        self.args = ()

    @staticmethod
    def change(points, types, site, kind, args, out):
        out[types[0]] += 1


@pytest.mark.parametrize(
    ("way", "error", "words"),
    [(0, KeyError, "no neighbour"), (1, IndexError, "bounds"), (2, ValueError, "NaN"), (3, ValueError, "infinite")],
)
def test_a_faulty_rule_stops_the_fit_and_the_chain(way, error, words):
    with pytest.raises(error, match=words):
        gg.ppm(f"~ Faulty({way})", pines()).fit()
    process = gg.GibbsProcess(f"~ Faulty({way})", {"beta": 1, "gamma": 0.5}, BOX)
    for options in ({}, {"n": 20}):
        with pytest.raises(error, match=words):
            process.simulate(rng=1, **options)


@pytest.mark.slow
def test_a_faulty_typed_rule_stops_them_too():
    with pytest.raises(IndexError) as caught:
        gg.ppm("~ type + FaultyTyped()", gg.datasets.load("amacrine")).fit()
    assert "FaultyTyped.change raised this at a place with 0 points" in caught.value.__notes__[0]
    with pytest.raises(IndexError):
        gg.GibbsProcess("~ FaultyTyped()", [0, -1, -1, -1], BOX, marks=["a", "b"]).simulate(rng=1)


def test_a_potential_of_nan_is_no_hard_core():
    class Rooted(gg.PairInteraction):
        range = 1.0

        def __init__(self, core):
            self.core = core

        def potential(self, distance):
            return np.sqrt(distance - 0.2)

    with pytest.raises(ValueError, match="NaN at the distance"):
        gg.ppm("~ Rooted(0)", pines()).fit()
    np.testing.assert_allclose(Rooted(0.2).log_interaction(np.ones(1), np.array([0.1, 0.45])), [-np.inf, 0.5])


def test_a_plain_rule_cannot_have_two_coefficients():
    class Two(Faulty):
        symbols = ("a", "b")

    with pytest.raises(ValueError, match="has one coefficient"):
        gg.GibbsProcess("~ Two(0)", {"beta": 1, "a": 0.5, "b": 0.5}, BOX)


@pytest.mark.parametrize("term", ["MultiStrauss(r=0.5)", "MultiGeyer(r=0.5, sat=1)"])
def test_labels_with_commas_and_brackets_give_unique_names(term):
    labels = ["a", "a,b", "b", "b,b", "c[1]"]
    process = gg.GibbsProcess(f"~ {term}", -np.arange(16) / 20, BOX, marks=labels)
    natural = process.natural_params
    assert process.params.index.is_unique
    assert len(natural) == 16
    assert {"gamma['a','b,b']", "gamma['a,b','b']", "gamma[a,a,b]", "gamma[a,c[1]]"} <= set(natural.index)
    for given in (natural, process.params):
        pd.testing.assert_series_equal(gg.GibbsProcess(f"~ {term}", given, BOX, marks=labels).params, process.params)


def test_a_coefficient_beside_natural_parameters_must_agree_with_them():
    params = {"beta": 1, "gamma[1]": 0.5, "gamma[2]": 0.5, "PairPiece([1, 2])[1]": -3}
    with pytest.raises(ValueError, match=r"gives PairPiece\(\[1, 2\]\)\[1\] = -3"):
        gg.GibbsProcess("~ PairPiece([1, 2])", params, BOX)


def test_types_are_not_taken_from_the_letters_of_a_word_or_the_order_of_a_set():
    with pytest.raises(TypeError, match="list of labels"):
        gg.GibbsProcess("~ 1", {"beta": 1}, BOX, marks={"species": "oak"})
    assert gg.GibbsProcess("~ 1", {"beta": 1}, BOX, marks=set("dcbae")).spec.marks.types == tuple("abcde")


def test_a_masked_radius_switches_its_pair_off():
    radii = np.ma.array([[1, 2], [2, 1]], mask=[[0, 1], [1, 0]])
    np.testing.assert_array_equal(gg.MultiStrauss(radii).r, [[1, np.nan], [np.nan, 1]])


def test_the_coordinate_system_of_another_window_is_checked_and_kept():
    geopandas = pytest.importorskip("geopandas")
    here, there = (geopandas.GeoSeries([gg.as_window(BOX).geometry], crs=crs) for crs in (32617, 32618))
    with pytest.raises(ValueError, match="CRS of the window"):
        gg.GibbsProcess("~ 1", {"beta": 1}, here).simulate(window=there)
    with pytest.raises(ValueError, match="CRS of the window"):
        gg.GibbsProcess("~ 1", {"beta": 1}, {"a": here, "b": there})
    assert "18N" in gg.GibbsProcess("~ 1", {"beta": 1}, BOX).simulate(window=there, rng=1).crs


def test_attraction_without_bound_is_refused_beside_multigeyer():
    formula = "~ MultiGeyer(0.5, 1) + PairSpline(1, k=4)"
    with pytest.raises(ValueError, match="attracts more than it repels"):
        gg.GibbsProcess(formula, [0, 0.1, 1, 1, 1, 0], BOX, marks=["a"]).simulate()


@pytest.mark.parametrize(
    ("term", "advice"),
    [("Strauss(radius=5)", "r="), ("MultiGeyer(r=1, saturation=2)", "sat="), ("Hardcore(hc=1)", "h=")],
)
def test_another_name_for_an_argument_points_to_ours(term, advice):
    with pytest.raises(TypeError, match=f"Use {advice}"):
        gg.ppm(f"~ {term}", pines())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gibbsglm.BoundaryWarning")
@pytest.mark.parametrize("term", ["Softcore(kappa=0.25)", "LennardJones()"])
def test_a_close_pair_in_the_border_does_not_shorten_a_power_law(term):
    plain = pines()
    paired = gg.PointPattern(np.vstack([plain.coords, [[0.05, 5], [0.05, 5.001]]]), plain.window)
    with_pair, without = (gg.ppm(f"~ {term}", points, border=1.0).fit() for points in (paired, plain))
    assert with_pair.llf == pytest.approx(without.llf, abs=0.05)
