"""A fit whose simulations are nothing like its data says so, and a chain that runs away is stopped."""

import warnings

import numba
import numpy as np
import pytest
from helpers import BOX, uniform

import gibbsglm as gg
from gibbsglm.common.compiled import announcing
from gibbsglm.simulation.soundness import Census, Outcome, warn_unsettled

HARD = "StraussHard(r=0.3, h=0.05)"


def as_if_fitted(formula, params, data):
    known = gg.GibbsProcess(formula, params, BOX)
    return gg.GibbsProcess.of(formula, known.spec, known.theta, known.settings, None, None, data)


def test_a_runaway_chain_is_stopped_unless_its_length_is_given():
    process = as_if_fitted(f"~ {HARD}", {"beta": 1, "gamma": 3}, uniform(80))
    with pytest.warns(gg.ConvergenceWarning, match="2 of 2 simulations ran away .* data's 80, .* MultiGeyer"):
        patterns = process.simulate(2, rng=1)
    assert all(1800 < len(pattern) < 3700 for pattern in patterns)
    with pytest.warns(gg.ConvergenceWarning, match="far more points than its data"):
        assert len(process.simulate(rng=1, steps=300_000)) > 3700


@pytest.mark.parametrize(("beta", "word"), [(10, "more"), (0.2, "fewer")])
def test_counts_far_from_the_data_are_reported(beta, word):
    process = as_if_fitted("~ Strauss(r=0.1)", {"beta": beta, "gamma": 0.5}, uniform(160))
    with pytest.warns(gg.ConvergenceWarning, match=f"far {word} points than its data: about .* against 160"):
        process.simulate(3, rng=1)
    assert len(process.simulate(n=700, rng=1)) == 700
    assert process.simulate(window=[(0, 1), (0, 1)], rng=1).window.area == 1


def test_compiling_is_announced_once(capsys):
    double, other = numba.njit(lambda x: 2 * x), numba.njit(lambda x: x)
    with announcing(double, "compiling"):
        assert double(1) + double(2) + other(3) == 9
    assert capsys.readouterr().err == "compiling\n"


def test_one_type_can_be_far_out_while_the_total_is_not():
    census = Census(np.array([1000, 100, 2]), ("oak", "ash", "elm"), 1.0)
    assert warn_unsettled([Outcome(True, False, np.array([1100, 130, 9]), census)]) is None
    with pytest.warns(gg.ConvergenceWarning, match="far more points of the type 'ash' .* 400 against 100"):
        warn_unsettled([Outcome(True, False, np.array([900, 400, 2]), census)])


@pytest.fixture(scope="module")
def attractive_fit():
    """Tight clumps of discs that cannot overlap, as cells are, under a Strauss model that attracts."""
    rng = np.random.default_rng(0)
    clump = np.array([(i, j) for i in range(3) for j in range(3)]) * 0.1
    points = np.concatenate([clump + 2 * np.array(corner) + 0.5 for corner in np.ndindex(5, 4)])
    points += rng.uniform(-0.02, 0.02, points.shape)
    with warnings.catch_warnings(action="ignore"):
        return [gg.ppm(f"~ {term}", points, window=BOX, edge="none").fit() for term in (HARD, f"x + {HARD}")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "use",
    [
        lambda res, _: res.simulate(rng=1),
        lambda res, _: res.bootstrap(2, rng=1),
        lambda res, _: res.envelope(3, alpha=0.5, rng=1),
        lambda res, _: res.gof_test(2, rng=1),
        lambda res, larger: gg.compare(res, larger, size=2, rng=1),
    ],
    ids=["simulate", "bootstrap", "envelope", "gof_test", "compare"],
)
def test_all_that_simulates_from_a_fit_warns(attractive_fit, use):
    with pytest.warns(gg.GibbsWarning) as caught:
        use(*attractive_fit)
    assert sum("does not reproduce the data" in str(warning.message) for warning in caught) == 1
