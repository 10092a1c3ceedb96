"""What a newcomer is told."""

import numpy as np
import pytest

import gibbsglm as gg

POINTS = gg.PointPattern(np.random.default_rng(0).uniform(0, 100, (200, 2)), (0, 0, 100, 100))


@pytest.mark.parametrize("term", ["Strauss(r=5000)", "Geyer(r=5000, sat=2)"])
def test_a_radius_beyond_the_window(term):
    with pytest.raises(gg.FitError, match="exceeds the window.*unit"):
        gg.ppm(f"~ {term}", POINTS, edge="none").fit()


def test_a_radius_at_which_no_pair_was_expected():
    with pytest.warns(gg.AccuracyWarning, match=r"none was expected so close.* 0.0002 pairs.*unit"):
        gg.ppm("~ Strauss(r=0.005)", POINTS).fit()


def test_a_true_hard_core_gets_no_such_warning():
    assert gg.ppm("~ Strauss(r=0.08)", gg.datasets.load("cells")).fit().natural_params["gamma"] == 0


@pytest.mark.parametrize(
    ("name", "advice"),
    [("interaction", "in the formula"), ("correction", "edge="), ("cov_type", r"fit\(\)"), ("widow", "'window'")],
)
def test_an_unknown_argument(name, advice):
    with pytest.raises(TypeError, match=f"no argument '{name}'.*{advice}"):
        gg.ppm("~ 1", POINTS, **{name: 1})


def test_a_model_is_not_yet_its_results():
    model = gg.ppm("~ 1", POINTS)
    with pytest.raises(AttributeError, match=r"Call \.fit\(\) first"):
        model.summary()
    with pytest.raises(AttributeError, match="no attribute 'nonsense'"):
        model.nonsense  # noqa: B018


@pytest.mark.filterwarnings("ignore::gibbsglm.DispersionWarning")
def test_attraction_between_types_is_sent_to_multigeyer():
    redwood = gg.datasets.load("redwood")
    table = redwood.to_frame().assign(kind=np.resize(["a", "b"], len(redwood)))
    with pytest.warns(gg.BoundaryWarning, match="MultiGeyer"):
        gg.ppm("~ kind + MultiStrauss(r=0.07)", table, window=redwood.window, marks="kind").fit()


def test_a_type_with_too_few_points_leaves_the_others_their_estimates():
    table = POINTS.to_frame().assign(kind=["rare"] + ["common"] * 199)
    model = gg.ppm("~ kind + kind:poly(x, y, 2)", table, window=POINTS.window, marks="kind", quadrature=gg.Midpoint(20))
    with pytest.warns(gg.GibbsWarning) as caught:
        res = model.fit()
    assert any("do not determine kind[T.rare]" in str(warning.message) for warning in caught)
    rare = res.params.index.str.contains("rare")
    assert np.isfinite(res.params[~rare] / res.bse[~rare]).all()
    assert not np.isfinite(res.params["kind[T.rare]"])


def test_a_radius_too_long_for_a_dense_regular_pattern():
    lattice = np.indices((20, 20)).reshape(2, -1).T + np.random.default_rng(0).uniform(0.4, 0.6, (400, 2))
    with pytest.raises(gg.ConvergenceError, match="dense, regular pattern.*shorter radius"):
        gg.ppm("~ Strauss(r=0.9)", lattice, window=(0, 0, 20, 20)).fit()


def test_random_effects_are_not_taken_for_a_bitwise_or():
    with pytest.raises(gg.FormulaError, match="no random effects"):
        gg.ppm("~ x + (1|y)", POINTS)
