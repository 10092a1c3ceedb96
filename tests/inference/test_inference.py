"""Profiles, bootstraps, tests, envelopes, residuals and augmentation."""

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, ELL, assert_mean, assert_within, at_bounds, pines, uniform
from scipy import stats

import gibbsglm as gg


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_augmentation_removes_the_bias_of_no_correction():
    process = gg.GibbsProcess("~ Strauss(r=0.7)", {"beta": 3, "gamma": 0.15}, [(0, 5), (0, 5)])
    data = gg.Replicates(dict(enumerate(process.simulate(40, edge="expand", rng=1))))
    plain = gg.ppm(process.formula, data, edge="none").fit()
    res = gg.ppm(process.formula, data, edge="augment").fit(rng=1)
    assert_within(res.params, process.params, res.bse)
    assert (res.params - plain.params).iloc[0] > 2 * plain.bse.iloc[0]
    assert res.nobs == plain.nobs
    assert np.all(res.bse < gg.ppm(process.formula, data).fit().bse)


@pytest.mark.slow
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
