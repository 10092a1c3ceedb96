"""Tests by term, and the errors of contrasts."""

import numpy as np
import pytest
from helpers import pines, uniform
from scipy import stats

import gibbsglm as gg
from gibbsglm.estimation.contrasts import Uncertainty
from gibbsglm.inference.wald import WaldTests, term_of
from gibbsglm.results.natural_intervals import natural_intervals


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("species[T.oak]:poly(x, y, 2)[x y]", "species:poly(x, y, 2)"),
        ("C(zone)[T.(0, 5]]:x", "C(zone):x"),
        ("arm[b]:PairPiece(r=[1, 2])[1]", "arm:PairPiece(r=[1, 2])"),
        ("MultiStrauss(r=8)[a,b]", "MultiStrauss(r=8)"),
    ],
)
def test_the_term_of_a_coefficient(name, term):
    assert term_of(name) == term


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
