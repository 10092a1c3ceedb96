"""The regression across subjects, against t tests, statsmodels and sums over whole matrices."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, stats
from statsmodels.stats.meta_analysis import combine_effects

from gibbsglm.models.cohort.pooling import Values, pool
from gibbsglm.models.cohort.ratios import steadied


def alike(values):
    return Values(values[None], np.full((1, len(values)), 1e-4))


def test_pooling_matches_statsmodels_meta_analysis():
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.1, 0.5, 9)
    values = rng.normal(1, np.hypot(0.6, errors))
    found, reference = pool(Values(values[None], errors[None]), np.ones((9, 1))), combine_effects(values, errors**2)
    assert found.spread.item() ** 2 == pytest.approx(reference.tau2, rel=1e-5)
    assert (found.coef.item(), found.std_err.item()) == pytest.approx(
        (reference.mean_effect_re, reference.sd_eff_w_re_hksj)
    )


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_pooling_is_weighted_least_squares_on_the_subjects_that_have_an_estimate(spread):
    rng = np.random.default_rng(1)
    design, errors = sm.add_constant(rng.normal(50, 9, (12, 2))), rng.uniform(0.5, 1, 12)
    values = np.append(rng.normal(0, 0.3 + 2 * spread, 11), np.nan)
    found = pool(Values(values[None], errors[None]), design)
    reference = sm.WLS(values[:11], design[:11], 1 / (errors[:11] ** 2 + found.spread**2)).fit()
    np.testing.assert_allclose([found.coef[0], found.std_err[0]], [reference.params, reference.bse])
    assert reference.scale == pytest.approx(1) if spread else found.spread == 0


def test_with_equal_errors_two_arms_are_compared_by_students_test():
    values, arm = np.random.default_rng(2).normal(size=7), np.arange(7) < 3
    found = pool(Values(values[None], np.full((1, 7), 0.2)), np.column_stack([np.ones(7), arm]))
    assert found.coef[0, 1] / found.std_err[0, 1] == pytest.approx(stats.ttest_ind(values[arm], values[~arm]).statistic)


def test_robust_errors_of_two_arms_are_welchs():
    values, arm = np.random.default_rng(2).normal(size=12) * np.repeat([3, 1], [4, 8]), np.arange(12) < 4
    found = pool(alike(values), np.column_stack([np.ones(12), arm]), robust=True)
    welch = stats.ttest_ind(values[arm], values[~arm], equal_var=False)
    assert found.coef[0, 1] / found.std_err[0, 1] == pytest.approx(welch.statistic)
    assert found.df[0].tolist() == pytest.approx([7, (1 / 4 + 1 / 8) ** 2 / (1 / 4**2 / 3 + 1 / 8**2 / 7)])


def test_two_visits_are_compared_by_the_paired_test_and_their_change_between_arms():
    values = np.random.default_rng(3).normal(size=(10, 2)) + 5 * np.random.default_rng(4).normal(size=(10, 1))
    patient, visit = np.indices(values.shape).reshape(2, -1)
    found = pool(alike(values.ravel()), np.column_stack([np.ones(20), visit]), patient)
    paired = stats.ttest_rel(values[:, 1], values[:, 0])
    assert (found.coef[0, 1] / found.std_err[0, 1], found.df[0, 1]) == pytest.approx((paired.statistic, 9))
    arm, change = patient >= 5, values[:, 1] - values[:, 0]
    found = pool(alike(values.ravel()), np.column_stack([np.ones(20), visit, arm, visit * arm]), patient)
    between = stats.ttest_ind(change[5:], change[:5])
    assert (found.coef[0, 3] / found.std_err[0, 3], found.df[0, 3]) == pytest.approx((between.statistic, 8))
    assert found.subjects.item() == 10


def test_errors_and_their_freedom_are_those_of_the_whole_matrices():
    rng, patient = np.random.default_rng(5), np.repeat(np.arange(9), [1, 2, 3] * 3)
    design, errors = sm.add_constant(rng.normal(size=(18, 2))), rng.uniform(50, 100, 18)
    values = rng.normal(size=18)  # far within their errors, so the weights are those errors'
    found = pool(Values(values[None], errors[None]), design, patient, terms=[slice(1, 3)])
    x, y = design / errors[:, None], values / errors
    rest = np.eye(18) - x @ np.linalg.pinv(x)
    adjust = linalg.block_diag(*(linalg.inv(linalg.sqrtm(rest[np.ix_(k, k)])) for k in patient == np.c_[:9]))
    each = (np.linalg.pinv(x) @ adjust * (patient == np.c_[:9])[:, None]) @ rest  # (patients, effects, rows)
    cov = (each @ y).T @ (each @ y)
    np.testing.assert_allclose(found.std_err[0], np.sqrt(np.diag(cov)))
    for k in range(3):
        gram = each[:, k] @ each[:, k].T
        assert found.df[0, k] == pytest.approx(np.trace(gram) ** 2 / np.sum(gram**2))
    standard = linalg.inv(linalg.sqrtm(linalg.inv(x.T @ x)[1:, 1:])) @ each[:, 1:]
    parts = np.einsum("gsn,htn->ghst", standard, standard)
    df = 6 / (np.einsum("ghst,ghts->", parts, parts) + np.einsum("ghss,ghtt->", parts, parts))
    wald = found.coef[0, 1:] @ linalg.solve(cov[1:, 1:], found.coef[0, 1:])
    assert (found.f.item(), found.f_df.item()) == pytest.approx((wald * (df - 1) / (2 * df), df - 1))


def test_an_arm_of_one_subject_has_no_robust_error():
    found = pool(alike(np.arange(6.0)), np.column_stack([np.ones(6), np.arange(6) == 0]), robust=True)
    assert np.isnan(found.std_err[0]).tolist() == [False, True]


def test_small_counts_bias_neither_a_mean_nor_a_difference():
    """The log of such counts, with a half added, is wrong in most of these tests."""
    expected = np.tile(np.repeat([1.5, 40.0], 30), (400, 1))
    seen = np.random.default_rng(6).poisson(0.3 * expected)
    values = steadied(seen, expected, np.ones(seen.shape), np.zeros(seen.shape))
    found = pool(values, np.column_stack([np.ones(60), np.arange(60) < 30]), robust=True)
    misses = np.abs(found.coef - [np.log(0.3), 0]) / found.std_err > stats.t.ppf(0.975, found.df)
    assert misses.mean(axis=0).max() < 0.07
