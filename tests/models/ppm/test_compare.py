import pytest
from helpers import assert_mean, at_bounds, pines
from scipy import stats

import gibbsglm as gg


def test_likelihood_ratio_of_poisson_models():
    small, large = (gg.ppm(formula, gg.datasets.load("numata")).fit() for formula in ("~ x", "~ poly(x, y, 2)"))
    test = gg.compare(small, large)
    assert (test.statistic, test.df) == (pytest.approx(2 * (large.llf - small.llf), abs=0.01), 4)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 4))


def test_tests_reject_poisson_for_the_pines():
    poisson, fitted = (gg.ppm(formula, pines()).fit() for formula in ("~ 1", "~ Strauss(r=0.7)"))
    adjusted, simulated = gg.compare(poisson, fitted), gg.compare(poisson, fitted, size=49, rng=1)
    assert adjusted.pvalue < 1e-4
    assert simulated.pvalue == 0.02
    assert simulated.statistic == pytest.approx(2 * (fitted.llf - gg.ppm("~ 1", pines(), border=0.7).fit().llf))
    assert all(poisson.gof_test(statistic=statistic, rng=1).pvalue <= 0.05 for statistic in ("cvm", "mad"))
    assert fitted.gof_test(99, rng=1).pvalue > 0.05


@pytest.mark.slow
@at_bounds
@pytest.mark.parametrize(
    ("null", "params", "larger"),
    [
        ("~ 1", {"beta": 1}, "~ Strauss(r=0.7)"),
        ("~ Strauss(r=0.7)", {"beta": 3, "gamma": 0.2}, "~ x + y + Strauss(r=0.7)"),
    ],
)
def test_adjusted_ratio_has_its_chi_squared_mean(null, params, larger):
    tests = []
    for data in gg.GibbsProcess(null, params, [(0, 17)] * 2).simulate(80, rng=1):
        tests.append(
            gg.compare(*(gg.ppm(formula, data, edge="none").fit(constrain=False) for formula in (null, larger)))
        )
    assert_mean([test.statistic for test in tests], tests[0].df)


@at_bounds
def test_what_is_nested_and_what_is_not():
    def fit(formula, data=pines(), **options):  # noqa: B008
        return gg.ppm(formula, data, **options).fit()

    amacrine = gg.datasets.load("amacrine")
    assert gg.compare(fit("~ Strauss(r=0.75)"), fit("~ PairPiece(r=[0.45, 0.75])")).df == 1
    assert gg.compare(fit("~ Strauss(r=0.06)", amacrine), fit("~ type + MultiStrauss(r=0.06)", amacrine)).df == 3
    assert gg.compare(fit("~ Softcore(kappa=0.3)"), fit("~ x + Softcore(kappa=0.3)")).df == 1
    assert gg.compare(fit("~ 1"), fit("~ Hardcore(h=0.22)"), size=19, rng=1).pvalue <= 0.1
    for first, second, cause in [
        (fit("~ Strauss(r=0.55)"), fit("~ x + Strauss(r=0.75)"), "not nested"),
        (fit("~ x + y"), fit("~ x"), "not nested"),
        (fit("~ x"), fit("~ x"), "the same"),
        (fit("~ 1"), fit("~ x", gg.datasets.load("cells")), "differ in their points"),
        (fit("~ 1", edge="none"), fit("~ Strauss(r=1)"), "differ in their edge"),
        (fit("~ 1"), fit("~ Hardcore(h=0.2)"), "size="),
        (fit("~ x"), fit("~ s(x)"), "size="),
    ]:
        with pytest.raises(ValueError, match=cause):
            gg.compare(first, second)


def test_aic_is_not_compared_across_borders():
    with pytest.raises(ValueError, match="border"):
        gg.aic_table([gg.ppm(f"~ Strauss(r={r})", pines()).fit() for r in (0.55, 0.75)])
    assert (
        gg.aic_table({r: gg.ppm(f"~ Strauss(r={r})", pines(), border=1).fit() for r in (0.55, 0.75)}).index[0] == 0.75
    )
