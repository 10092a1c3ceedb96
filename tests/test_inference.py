"""Profiles, bootstraps, tests, envelopes, residuals and augmentation."""

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, ELL, assert_mean, assert_within, at_bounds, coarse, pines, spaced, uniform
from scipy import stats

import gibbsglm as gg
from gibbsglm.geometry.neighbours import NeighbourIndex
from gibbsglm.models.ppm import radius_sweep

STRAUSS = "~ Strauss(r=r)"
RADII = {"r": np.arange(30, 121, 5) / 100}


@at_bounds
@coarse
@pytest.mark.parametrize("scheme", ["exact", gg.Counting(30), gg.Logistic(50)])
def test_profile_equals_separate_fits_on_the_common_domain(scheme):
    prof = gg.profile(STRAUSS, pines(), grid={"r": [0.2, 0.75, 1.15, 1.6]}, quadrature=scheme)
    fits = [gg.ppm(STRAUSS, pines(), names={"r": r}, border=1.6, quadrature=scheme).fit() for r in prof.table["r"]]
    np.testing.assert_allclose(
        prof.table[["llf", "beta", "gamma"]], [[res.llf, *res.natural_params] for res in fits], atol=1e-6
    )
    assert prof.results.llf == pytest.approx(prof.table["llf"].max())


@at_bounds
@pytest.mark.parametrize("constrain", [True, False])
@pytest.mark.parametrize(
    ("points", "edge"),
    [
        (pines(), "periodic"),
        (spaced(80, ELL), "border"),
        (uniform(90, [(0, 5), (0, 4), (0, 4)]), "none"),
        (uniform(60, [(0, 90)]), "border"),
    ],
)
def test_sweep_over_radii_equals_the_plain_search(monkeypatch, points, edge, constrain):
    def table():
        return gg.profile(
            STRAUSS, points, grid={"r": np.linspace(0.2013, 1.1, 12)}, edge=edge, constrain=constrain
        ).table

    swept = table()
    monkeypatch.setattr(radius_sweep, "applies", lambda *_: False)
    pd.testing.assert_frame_equal(swept, table(), rtol=1e-7)


@coarse
def test_candidates_share_one_neighbour_search(monkeypatch):
    searches, pairs = [], NeighbourIndex.pairs
    monkeypatch.setattr(NeighbourIndex, "pairs", lambda self, sites: searches.append(len(sites)) or pairs(self, sites))
    gg.profile("~ x + Strauss(r=r)", pines(), grid=RADII, quadrature=gg.Counting(30), edge="none")
    assert len(searches) <= 4  # the data and the dummy points, for the search and for the final fit


def test_profile_of_the_pines_by_grid_and_within_bounds():
    assert gg.profile(STRAUSS, pines(), grid=RADII, edge="none").best == {"r": 0.7}
    prof = gg.profile(STRAUSS, pines(), bounds={"r": (0.3, 0.9)}, edge="none")
    assert prof.best["r"] == pytest.approx(0.7, abs=0.002)
    assert prof.results.llf == pytest.approx(prof.table["llf"].max())


def test_profile_over_the_trend_and_a_term_together():
    data = gg.GibbsProcess(
        "~ I(x > 12) + Geyer(r=0.4, sat=2)", {"beta": 0.8, "I(x > 12)[T.True]": 0.8, "gamma": 1.5}, [(0, 20)] * 2
    ).simulate(rng=1)
    prof = gg.profile(
        "~ I(x > cut) + Geyer(r=r, sat=2)",
        data,
        grid={"cut": [8, 12, 16], "r": [0.25, 0.4, 0.6]},
        quadrature=gg.Midpoint(200),
        edge="none",
    )
    assert prof.best == {"cut": 12, "r": 0.4}


def test_profile_reports_ends_impossible_candidates_and_bad_names():
    with pytest.warns(gg.BoundaryWarning, match="at an end"):
        gg.profile(STRAUSS, pines(), grid={"r": [0.3, 0.4, 0.5]})
    prof = gg.profile("~ Hardcore(h=h)", pines(), grid={"h": [0.1, 0.2, 0.3]})
    assert (prof.best, prof.table["llf"].iloc[-1]) == ({"h": 0.2}, -np.inf)
    with pytest.warns(gg.ConvergenceWarning, match="1 of 4 candidates"):
        gg.profile("~ StraussHard(r=r, h=0.2)", pines(), grid={"r": [0.1, 0.5, 0.7, 0.85]}, edge="none")
    for options, cause in [
        ({}, "what to search"),
        ({"grid": {"r": [1], "q": [1]}}, "does not appear"),
        ({"bounds": {"r": (2, 1)}}, "low, high"),
        ({"grid": RADII, "edge": "augment"}, "do not compare"),
    ]:
        with pytest.raises(ValueError, match=cause):
            gg.profile(STRAUSS, pines(), **options)


def test_bootstrap_of_a_poisson_intensity_and_its_intervals():
    boot = gg.ppm("~ 1", uniform(400)).fit().bootstrap(400, rng=1)
    beta = boot.natural_params["beta"]
    assert_mean(beta, 5)
    assert_within(boot.bse.iloc[0], 0.05, 0.05 / np.sqrt(800))
    low, high = np.quantile(beta, [0.05, 0.95])
    expected = {
        "percentile": [low, high],
        "basic": [10 - high, 10 - low],
        "normal": stats.norm.interval(0.9, 5, beta.std()),
    }
    for method, limits in expected.items():
        np.testing.assert_allclose(boot.conf_int(0.1, method, natural=True).loc["beta"], limits)
    assert boot.bias.iloc[0] == pytest.approx(np.log(beta / 5).mean())


def test_bootstrap_agrees_with_the_sandwich_and_with_reported_fits():
    res = gg.ppm(
        "~ x + Strauss(r=0.7)",
        gg.GibbsProcess("~ Strauss(r=0.7)", {"beta": 2, "gamma": 0.3}, [(0, 25)] * 2).simulate(rng=1),
        quadrature=gg.Midpoint(150),
    ).fit()
    boot = res.bootstrap(150, rng=2)
    np.testing.assert_allclose(boot.bse, res.bse, rtol=0.25)
    first = gg.ppm(res.model.formula, res.simulate(rng=2), quadrature=gg.Midpoint(150)).fit()
    np.testing.assert_allclose(boot.params.iloc[0], first.params, atol=1e-7)


def test_failed_and_boundary_replicates_are_reported():
    with pytest.warns(gg.ConvergenceWarning, match="could not be fitted"):
        boot = gg.ppm("~ 1", uniform(2)).fit().bootstrap(60, rng=1)
    assert len(boot.params) == 60
    assert boot.params["Intercept"].isna().sum() == boot.failed > 0
    with pytest.warns(gg.BoundaryWarning, match="boundary"):
        boot = gg.ppm("~ Strauss(r=0.25)", pines()).fit().bootstrap(60, rng=1)
    assert boot.at_boundary == boot.natural_params["gamma"].isin([0, 1]).sum() > 0
    assert boot.conf_int().iloc[1, 0] == -np.inf
    assert boot.conf_int(natural=True).loc["gamma", 0] == 0


@at_bounds
def test_bootstrap_of_a_profile_is_the_same_for_any_workers():
    prof = gg.profile(STRAUSS, pines(), grid=RADII, edge="none")
    one, two = (prof.bootstrap(40, rng=1, n_jobs=n_jobs) for n_jobs in (None, 2))
    pd.testing.assert_frame_equal(one.natural_params, two.natural_params, check_exact=True)
    assert one.natural_params["r"].median() == 0.7
    assert one.natural_params["r"].nunique() > 1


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
        (fit("~ 1"), fit("~ x", gg.datasets.load("cells")), "different data"),
        (fit("~ 1", edge="none"), fit("~ Strauss(r=1)"), "edge rules"),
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


@pytest.mark.parametrize(
    "window", [BOX, ELL, [(0, 60)], [(0, 5), (0, 4), (0, 4)]], ids=["box", "polygon", "1-D", "3-D"]
)
def test_summary_functions_of_uniform_points(window):
    patterns, r = [uniform(150, window, seed) for seed in range(40)], [0.3, 0.7]
    for function, name in [(gg.k_function, "K"), (gg.g_function, "G"), (gg.pair_correlation, "pcf")]:
        tables = [function(pattern, r) for pattern in patterns]
        assert_mean([table[name] - table["poisson"] for table in tables])
    np.testing.assert_allclose(gg.l_function(gg.Replicates(dict(enumerate(patterns))), r)["L"], r, rtol=0.05)


def test_cross_type_k_function():
    pattern = gg.PointPattern([[4, 4], [4.5, 4], [5, 4]], BOX, marks=["a", "b", "b"])
    np.testing.assert_allclose(gg.k_function(pattern, [0.6, 1.1], types=("a", "b"))["K"], [40, 80])
    np.testing.assert_allclose(gg.g_function(pattern, [0.6, 1.1], types=("b", "a"))["G"], [0.5, 1])


@pytest.mark.parametrize("function", ["K", "L", "G", "pcf"])
def test_envelopes_are_made_of_the_simulations(function):
    res = gg.ppm("~ 1", pines()).fit()
    estimate = {"K": gg.k_function, "L": gg.l_function, "G": gg.g_function, "pcf": gg.pair_correlation}[function]
    table = res.envelope(39, function=function, rng=1).table
    assert np.any((table["observed"] < table["lower"]) | (table["observed"] > table["upper"]))
    if function != "pcf":  # whose bandwidth would follow each pattern's own density
        curves = [estimate(pattern, table["r"])[function] for pattern in res.simulate(39, rng=1)]
        np.testing.assert_allclose(table[["lower", "upper"]].T, [np.min(curves, axis=0), np.max(curves, axis=0)])


def test_a_global_envelope_is_the_maximum_deviation_test():
    for seed in range(12):
        res = gg.ppm("~ 1", uniform(40, seed=seed)).fit()
        table = res.envelope(19, kind="global", alpha=0.5, rng=seed).table
        assert table["observed"].between(table["lower"], table["upper"]).all() == (
            res.gof_test(19, statistic="mad", rng=seed).pvalue > 0.5
        )


def test_residuals_of_a_poisson_fit_in_closed_form():
    points = uniform(100)
    res = gg.ppm("~ 1", points).fit()
    for kind, scale in {"raw": 1, "inverse": 0.8, "pearson": 0.8**0.5}.items():
        table = res.residuals(kind).against("x", 9)
        expected = scale * (np.searchsorted(np.sort(points.coords[:, 0]), table["x"], "right") - 10 * table["x"])
        np.testing.assert_allclose(table["residual"], expected, atol=0.45)
    smooth = res.residuals().smooth(1.0, pixels=200)
    np.testing.assert_allclose(smooth.values, gg.kernel_density(points, 1.0, pixels=200).values - 1.25, atol=0.02)


def test_residuals_show_a_missing_trend_and_sum_to_zero():
    data = gg.GibbsProcess("~ x + Strauss(r=0.4)", {"beta": 1, "x": 0.25, "gamma": 0.3}, BOX).simulate(rng=1)
    wrong, right = (gg.ppm(f"~ {trend} + Strauss(r=0.4)", data).fit().residuals() for trend in ("1", "x"))
    assert abs(wrong.total) < 1e-6
    assert np.any(wrong.against("x").eval("residual < lower"))
    assert right.against(lambda x, y: x)["residual"].abs().max() < wrong.against("x")["residual"].abs().max() / 3


def test_augmentation_removes_the_bias_of_no_correction():
    process = gg.GibbsProcess("~ Strauss(r=0.7)", {"beta": 3, "gamma": 0.15}, [(0, 5), (0, 5)])
    data = gg.Replicates(dict(enumerate(process.simulate(40, edge="expand", rng=1))))
    plain = gg.ppm(process.formula, data, edge="none").fit()
    res = gg.ppm(process.formula, data, edge="augment").fit(rng=1)
    assert_within(res.params, process.params, res.bse)
    assert (res.params - plain.params).iloc[0] > 2 * plain.bse.iloc[0]
    assert res.nobs == plain.nobs
    assert np.all(res.bse < gg.ppm(process.formula, data).fit().bse)


@at_bounds
@pytest.mark.filterwarnings("ignore:.*(Sending large graph|Port)")
def test_a_dask_cluster_gives_the_same_results():
    distributed = pytest.importorskip("distributed")

    def cone(d):
        return 1 - d

    def work(n_jobs):
        res = gg.ppm("~ x + Pairwise(cone, reach=1)", pines(), names={"cone": cone}).fit()
        prof = gg.profile(
            "~ Pairwise(cone, reach=r)", pines(), grid={"r": [0.6, 0.8, 1]}, n_jobs=n_jobs, names={"cone": cone}
        )
        ponds = gg.Replicates({k: gg.datasets.load(f"waterstriders{k}") for k in (1, 2, 3)})
        replicated = gg.ppm("~ x + Pairwise(lambda d: cone(d / 5), reach=5)", ponds, names={"cone": cone}).fit(
            n_jobs=n_jobs
        )
        return [
            res.bootstrap(6, rng=1, n_jobs=n_jobs).params,
            prof.table,
            res.envelope(6, rng=1, n_jobs=n_jobs).table,
            replicated.to_frame(),
        ]

    expected = work(None)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        found = work(-1)
        assert cluster.scheduler.n_tasks >= 4
    for ours, theirs in zip(expected, found):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-12)
