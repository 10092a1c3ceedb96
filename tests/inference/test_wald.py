"""Tests by term, and the errors of contrasts."""

import numpy as np
import pytest
from helpers import pines, uniform
from scipy import stats

import gibbsglm as gg
from gibbsglm.estimation.contrasts import Uncertainty
from gibbsglm.inference.wald import WaldTests
from gibbsglm.results.natural_intervals import natural_intervals


@pytest.mark.parametrize("positions", ["random", "fixed"])
def test_terms_are_known_whatever_their_classes_are_called(positions):
    table = (
        uniform(300)
        .to_frame()
        .assign(type=np.resize(["B", "CD4)[", "CD8[hi]:act"], 300), arm=np.resize(["u]:", "v"], 300))
    )
    options = {"window": [(0, 10), (0, 8)], "marks": "type", "groups": "arm", "positions": positions}
    found = gg.ppm("~ type + type:x + arm:MultiStrauss(r=0.5)", table, **options).fit(False).wald_test_terms().table
    counts = {"Intercept": 1, "type": 2, "type:x": 3, "arm:MultiStrauss(r=0.5)": 12}
    free = {"type": 2, "type:x": 2, "arm:MultiStrauss(r=0.5)": 10}
    assert found["df_constraint"].to_dict() == (counts if positions == "random" else free)


def test_restrictions_that_contradict_each_other():
    res = gg.ppm("~ x + y", uniform(100)).fit()
    assert res.wald_test("x = 1, 2 * x = 2").pvalue == pytest.approx(res.wald_test("x = 1").pvalue)
    for text in ("x = 0, x = 5", "x = 1, y = 2, x + y = 4"):
        with pytest.raises(ValueError, match="contradict"):
            res.wald_test(text)


def test_a_mean_that_is_fixed_takes_up_no_block():
    table = uniform(400).to_frame().assign(type=np.resize(list("abc"), 400))
    res = gg.ppm("~ type + MultiStrauss(r=0.8)", table, marks="type", positions="fixed").fit(
        cov_type="spatial", blocks=6
    )
    differences = res.wald_test(np.c_[np.zeros((5, 2)), np.eye(5), -np.ones(5)])
    assert res.wald_test_terms().table["pvalue"].iloc[-1] == pytest.approx(differences.pvalue)


def test_terms_against_the_quadratic_form():
    res = gg.ppm("~ poly(x, y, 2) + Strauss(r=0.75)", pines()).fit()
    own = res.params.index[1:6]
    statistic = res.params[own] @ np.linalg.solve(res.cov_params().loc[own, own], res.params[own])
    tests = res.wald_test_terms(skip_single=True)
    assert tests.table.index.tolist() == ["poly(x, y, 2)"]
    np.testing.assert_allclose(tests.table.iloc[0], [statistic, stats.chi2.sf(statistic, 5), 5])
    assert "P>chi2" in str(tests)


def test_a_smooth_term_is_tested_on_its_effective_degrees_of_freedom():
    points = uniform(3000).coords
    wavy = points[np.random.default_rng(1).random(3000) < 0.6 + 0.4 * np.sin(points[:, 0])]
    res = gg.ppm("~ s(x) + s(y)", wavy, window=[(0, 10), (0, 8)]).fit()
    table = res.wald_test_terms().table
    np.testing.assert_allclose(table["df_constraint"].iloc[1:], res.edf, atol=1)
    assert table["pvalue"]["s(x)"] < 1e-10 < 0.01 < table["pvalue"]["s(y)"]


def test_equal_subjects_give_hotellings_test():
    sample = np.random.default_rng(0).normal(0.4, 1, (12, 3))
    mean, cov = sample.mean(axis=0), np.cov(sample.T) / 12
    parts = np.array([*[np.eye(3)] * 12, np.zeros((3, 3))])
    test = WaldTests(list("abc"), mean, Uncertainty(cov, np.full(3, np.inf), parts)).together(np.eye(3))
    assert test.pvalue == pytest.approx(stats.f.sf(mean @ np.linalg.solve(cov, mean) * 9 / 33, 3, 9))


def test_natural_intervals_of_many_coefficients_take_few_evaluations():
    rng, calls = np.random.default_rng(0), []
    theta, se = rng.normal(size=2000), rng.uniform(0.1, 1, 2000)

    def natural(theta):
        calls.append(1)
        return dict(enumerate([*np.exp(theta), np.exp(theta[3] - theta[1024])]))

    limits = natural_intervals(natural, theta, Uncertainty(np.diag(se**2), np.full(len(se), np.inf)), False, 0.05)
    centre, spread = np.r_[theta, theta[3] - theta[1024]], np.r_[se, np.hypot(se[3], se[1024])]
    np.testing.assert_allclose(np.log(limits), centre[:, None] + np.outer(spread, [-1.959964, 1.959964]), atol=1e-6)
    assert len(calls) < 100


def test_a_narrow_bump_in_a_smooth_term_is_found():
    bump = np.random.default_rng(2).normal([5, 4], [0.3, 1], (80, 2)).clip(0.1, 7.9)
    res = gg.ppm("~ s(x)", np.vstack([uniform(1000).coords, bump]), window=[(0, 10), (0, 8)]).fit()
    assert res.wald_test_terms().table["pvalue"]["s(x)"] < 0.01


def test_a_combination_that_the_model_fixes_is_not_counted():
    theta, cov = np.array([2.0, -0.5, -1.5]), np.eye(3) - 1 / 3
    test = WaldTests(list("abc"), theta, Uncertainty(cov, np.full(3, np.inf))).together(np.eye(3))
    assert test.pvalue == pytest.approx(stats.chi2.sf(theta @ theta, 2))
