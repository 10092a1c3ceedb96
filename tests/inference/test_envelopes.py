"""Tests and envelopes by extreme rank, over several curves, with an intensity, and adjusted for the fitting."""

import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, at_bounds, pines, uniform
from scipy import stats

import gibbsglm as gg
from gibbsglm.inference.curves import Curves
from gibbsglm.inference.orderings import ExtremeRankLength

R = np.linspace(0.2, 1.6, 8)


def three_types():
    """c follows a closely, and b is by itself."""
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0.3, 7.7, (2, 60, 2))
    points = np.vstack([a, b, a[:30] + rng.uniform(-0.25, 0.25, (30, 2))])
    return gg.PointPattern(points, [(0, 8), (0, 8)], marks=np.repeat(list("abc"), [60, 60, 30]))


@pytest.mark.parametrize("seed", range(4))
def test_extreme_rank_length_by_its_definition(seed):
    res = gg.ppm("~ 1", uniform(50, seed=seed)).fit()
    patterns = [res.model.data, *res.simulate(39, rng=seed)]
    curves = np.array([np.r_[gg.l_function(p, R)["L"], gg.g_function(p, R)["G"]] for p in patterns]).round(10)
    ranks = stats.rankdata(curves, axis=0)
    keys = [tuple(sorted(row)) for row in np.minimum(ranks, 41 - ranks)]
    pvalues = np.array([np.mean([other <= key for other in keys]) for key in keys])
    options = {"function": ["L", "G"], "r": R, "rng": seed}
    assert res.gof_test(39, statistic="rank", **options).pvalue == pytest.approx(pvalues[0])
    band, kept = res.envelope(39, kind="rank", alpha=0.5, **options), curves[pvalues > 0.5]
    np.testing.assert_allclose(band.table[["lower", "upper"]].T, [kept.min(axis=0), kept.max(axis=0)], atol=1e-9)
    assert band.outside.empty == (band.pvalue > 0.5)


def test_a_multitype_fit_is_tested_on_every_pair():
    res = gg.ppm("~ marks", three_types()).fit()
    test = res.gof_test(99, statistic="rank", rng=1)
    band, worst = test.envelope, test.envelope.outside.iloc[0]
    assert test.pvalue <= 0.05
    assert len(band.table.groupby(["first", "second"])) == 7
    pooled = band.table.query("first == 'pooled'")
    np.testing.assert_allclose(pooled["observed"], gg.l_function(three_types(), pooled["r"])["L"])
    assert (worst["first"], worst["second"], worst["below"]) == ("a", "c", 0)
    assert "L of a and c lies above the 95% envelope" in repr(test)
    pd.testing.assert_frame_equal(band.table, res.envelope(99, kind="rank", rng=1).table)
    assert [ax.get_title() for ax in band.plot()][:3] == ["a", "a and b", "a and c"]
    assert band.plot(types=("c", "a")).get_title() == "a and c"
    plt.close("all")
    assert res.envelope(19, kind="rank", types="pooled", rng=1).table.columns[0] == "r"
    for statistic in ("cvm", "mad"):
        assert res.gof_test(39, statistic=statistic, types="each", function=["pcf", "G"], rng=1).pvalue == 0.025


def test_the_correction_reaches_the_simulations():
    res = gg.ppm("~ 1", pines()).fit()
    band = res.envelope(19, r=[1, 2, 4.79], alpha=0.1, correction="border", rng=1)
    curves = [gg.l_function(pattern, [1, 2], correction="border")["L"] for pattern in res.simulate(19, rng=1)]
    np.testing.assert_allclose(band.table["lower"], [*np.min(curves, axis=0), np.nan])
    assert "1 of 3 distances are left out" in repr(band)


@pytest.mark.parametrize("source", ["fit", "kernel", "function"])
def test_each_simulation_gets_the_intensity_that_the_data_got(source):
    data = gg.GibbsProcess("~ x", {"Intercept": 0, "x": 0.1}, BOX).simulate(rng=1)
    res = gg.ppm("~ x", data).fit()
    made = {
        "fit": lambda pattern: gg.ppm("~ x", pattern).fit(),
        "kernel": lambda pattern: gg.kernel_density(pattern, 1.5),
        "function": lambda pattern: lambda x, y: np.exp(0.1 * x) * len(pattern) / len(data),
    }[source]
    table = res.envelope(5, r=R, intensity=made(data), rng=1).table
    observed, *curves = (gg.l_function(p, R, intensity=made(p))["L"] for p in [data, *res.simulate(5, rng=1)])
    np.testing.assert_allclose(table[["observed", "mean"]].T, [observed, np.mean(curves, axis=0)], rtol=1e-5)


def test_options_that_cannot_apply_are_refused():
    res = gg.ppm("~ 1", pines()).fit()
    for options, message in [
        ({"intensity": np.full(71, 0.74)}, "simulations have points elsewhere"),
        ({"intensity": res, "function": "G", "correction": "kaplan-meier"}, "correction must be one of"),
        ({"correction": "isotropic", "function": "J"}, "correction must be one of"),
        ({"bandwidth": 0.1}, "belongs to the pair correlation"),
        ({"adjust": True}, "pointwise"),
        ({"types": "each"}, "types must be"),
        ({"r": [50], "correction": "border"}, "At no distance"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.envelope(3, rng=1, **options)


@pytest.mark.parametrize(("kind", "statistic"), [("rank", "rank"), ("global", "mad")])
def test_an_adjusted_envelope_is_the_adjusted_test(kind, statistic):
    for seed in range(5):
        res, options = gg.ppm("~ 1", uniform(40, seed=seed)).fit(), {"r": R, "adjust": True, "rng": seed}
        band = res.envelope(5, kind=kind, alpha=0.5, **options)
        assert band.outside.empty == (band.pvalue > 0.5)
    assert band.pvalue == res.gof_test(5, statistic=statistic, **options).pvalue


@pytest.mark.slow
def test_adjusting_restores_the_level_of_a_very_conservative_test():
    """G at a fitted intensity lies close to the mean of its simulations, so the plain test seldom rejects."""
    fits = [gg.ppm("~ 1", uniform(n, seed=k)).fit() for k, n in enumerate(np.random.default_rng(0).poisson(40, 100))]
    options = {"statistic": "mad", "function": "G", "r": [0.8], "correction": "none"}
    pvalues = [res.gof_test(9, adjust=True, rng=k, **options).pvalue for k, res in enumerate(fits)]
    assert (
        stats.chisquare(np.bincount((np.round(10 * np.array(pvalues)).astype(int) - 1) // 2, minlength=5)).pvalue > 1e-3
    )


FITS = {
    "gibbs": lambda: gg.ppm("~ Strauss(r=0.7)", pines()).fit(),
    "refined": lambda: gg.ppm("~ Strauss(r=0.7)", pines()).fit().refine("huang-ogata", size=100, rng=1),
    "mle": lambda: gg.mle("~ OgataII(alpha=0)", gg.datasets.load("numata")).fit(method="ogata-tanemura"),
    "palm": lambda: gg.palm("~ Thomas()", gg.datasets.load("redwood"), radius=0.153).fit(),
    "groups": lambda: gg.ppm("~ group + marks", gg.Replicates({1: three_types(), 2: three_types()})).fit(),
}


@at_bounds
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in ("gibbs", "refined"))) for n in FITS]
)
def test_every_family_after_loading(name, tmp_path):
    res = FITS[name]()
    res.save(tmp_path / "fit.zip")
    tests = [
        each.gof_test(3, statistic="rank", intensity=each, adjust=True, rng=1)
        for each in (res, gg.load(tmp_path / "fit.zip"))
    ]
    pd.testing.assert_frame_equal(tests[0].envelope.table, tests[1].envelope.table)
    assert tests[0].pvalue == tests[1].pvalue
    assert "by 3 refits" in repr(tests[0])


def test_ranking_takes_memory_in_proportion_to_the_curves():
    curves = Curves.suited_to(pines(), "L", np.linspace(0.1, 1, 10))
    values = np.random.default_rng(0).normal(size=(5000, 10))
    ExtremeRankLength(values[:9], curves)  # whatever it imports is not counted
    tracemalloc.start()
    ordering = ExtremeRankLength(values, curves)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * values.nbytes
    most = values[ordering.statistics.argmax()]
    assert np.any((most == values.max(axis=0)) | (most == values.min(axis=0)))
