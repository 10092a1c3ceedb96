"""Every kind of two-step fit through the methods of its results."""

import functools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import ELL, assert_mean, uniform

import gibbsglm as gg

pytestmark = pytest.mark.filterwarnings("ignore:The answer depends on the radius")

PLOT = [(0, 60), (0, 60)]
BIG_ELL = shapely.transform(ELL, lambda corners: 8 * corners)
CENTRES = np.arange(2, 80, 4)
MAPS = {"h": gg.Raster(np.sin(CENTRES / 9) * np.cos(CENTRES / 7)[:, None], CENTRES, CENTRES)}


def clustered(seed=1, window=PLOT, sigma=1.0, h=0.8):
    truth = {"mu": 0.015, "nu": 8, "sigma": sigma, "h": h}
    return gg.ClusterProcess("~ h + Thomas()", truth, window, covariates=MAPS, link="log").simulate(rng=seed)


def typed():
    frames = [clustered(1, sigma=0.5).to_frame().assign(type="a"), clustered(2, sigma=2).to_frame().assign(type="b")]
    return {"data": pd.concat(frames), "window": PLOT, "marks": "type", "covariates": MAPS}


def grouped(count=4):
    windows = {f"plot {k}": BIG_ELL if k == 1 else PLOT for k in range(count)}
    frames = [
        clustered(k, window, 0.5 + k % 2).to_frame().assign(plot=label, arm="uv"[k % 2], site=k // 2)
        for k, (label, window) in enumerate(windows.items())
    ]
    return {"data": pd.concat(frames), "window": windows, "groups": "plot", "covariates": MAPS}


KINDS = {
    "polygon": lambda: gg.kppm("~ h + LogGaussian('matern', 2)", clustered(1, BIG_ELL), covariates=MAPS).fit(),
    "smooth": lambda: gg.kppm("~ s(h, k=5) + CauchyCluster()", clustered(), covariates=MAPS).fit("contrast"),
    "offset": lambda: gg.kppm("~ 0 + offset(h - 2.2) + Thomas()", clustered(), covariates=MAPS).fit(),
    "types": lambda: gg.kppm("~ type * h + Thomas()", **typed()).fit(),
    "groups": lambda: gg.kppm("~ arm + h + arm:MaternCluster()", **grouped()).fit("likelihood", radius=8),
    "spatial": lambda: gg.kppm("~ h + Thomas()", clustered(), covariates=MAPS).fit(cov_type="spatial", blocks=9),
}
all_fits = pytest.mark.parametrize("kind", KINDS)


@functools.cache
def fitted(kind):
    return KINDS[kind]()


@all_fits
def test_tables_predictions_and_plots(kind):
    res = fitted(kind)
    assert res.model.formula in repr(res)
    assert "Clustering" in str(res.summary())
    assert np.isfinite(res.to_frame().drop(columns="df", errors="ignore")).all(axis=None)
    limits = res.natural_conf_int()
    assert ((limits[0] < res.natural_params) & (res.natural_params < limits[1])).all()
    np.testing.assert_array_equal(res.predict(res.model.data), res.predict(res.model.data, "intensity"))
    assert kind == "offset" or abs(res.residuals().total) < 0.05 * np.sqrt(res.nobs)
    curve = res.pair_correlation()
    assert np.corrcoef(curve["empirical"], curve["fitted"])[0, 1] > 0.95
    figure = plt.figure(dpi=20)
    for what in ("correlation", "intensity", "residuals"):
        ax = figure.add_subplot()
        assert res.plot(what, ax) is ax


@all_fits
def test_pickled_and_saved_copies_behave_alike(kind, tmp_path):
    res = fitted(kind)
    res.save(tmp_path / "fit")
    for copy in (pickle.loads(pickle.dumps(res)), gg.load(tmp_path / "fit")):
        assert str(copy.summary()) == str(res.summary())
        pd.testing.assert_frame_equal(copy.pair_correlation(), res.pair_correlation())
        pd.testing.assert_frame_equal(copy.simulate(rng=1).to_frame(), res.simulate(rng=1).to_frame())


@pytest.mark.slow
@all_fits
def test_inference_by_simulation(kind):
    res = fitted(kind)
    boot = res.bootstrap(2, rng=1)
    assert boot.failed == 0
    np.testing.assert_allclose(np.log(boot.natural_params / res.natural_params), 0, atol=1.5)
    assert res.envelope(3, rng=1).to_frame().eval("lower <= upper").all()


@pytest.mark.slow
def test_a_refit_to_the_data_is_the_fit_and_the_rank_test_can_be_adjusted():
    res = fitted("types")
    again = res._refitted(res.model.data, np.random.default_rng(1))
    np.testing.assert_allclose(again.natural_params, res.natural_params, rtol=1e-3)
    assert 0 < fitted("offset").gof_test(3, statistic="rank", adjust=True, rng=1).pvalue <= 1


def test_types_are_fitted_as_if_each_were_alone():
    res, table = fitted("types"), typed()["data"]
    alone = gg.kppm("~ h + Thomas()", table[table["type"] == "a"][["x", "y"]], window=PLOT, covariates=MAPS).fit()
    np.testing.assert_allclose(res.natural_params[["mu[a]", "nu[a]", "sigma[a]"]], alone.natural_params, rtol=1e-3)
    np.testing.assert_allclose(res.to_frame().loc[["Intercept", "h"]], alone.to_frame(), rtol=5e-3, atol=1e-6)
    assert res.natural_params["sigma[b]"] == pytest.approx(2, rel=0.3)


def test_copies_of_a_pattern_keep_the_estimates_and_halve_the_variance():
    data = clustered()
    one = gg.kppm("~ h + Thomas()", data, covariates=MAPS).fit("likelihood")
    two = gg.kppm("~ h + Thomas()", gg.Replicates({1: data, 2: data}), covariates=MAPS).fit("likelihood")
    np.testing.assert_allclose(two.natural_params, one.natural_params, rtol=0.01)
    np.testing.assert_allclose(two.cov_params(), one.cov_params() / 2, rtol=0.02)
    np.testing.assert_allclose(fitted("groups").natural_params[["sigma[u]", "sigma[v]"]], [1, 3], rtol=0.25)


@pytest.mark.slow
def test_other_errors_are_those_of_ppm():
    poisson = gg.ppm("~ h", clustered(), covariates=MAPS).fit(cov_type="spatial", blocks=9)
    pd.testing.assert_frame_equal(fitted("spatial").to_frame(), poisson.to_frame())
    options, errors = grouped(8), {"cov_type": "cluster", "cluster": "site"}
    res = gg.kppm("~ h + Thomas()", **options).fit(**errors)
    pd.testing.assert_frame_equal(res.to_frame(), gg.ppm("~ h", **options).fit(**errors).to_frame())


def test_simulations_have_the_fitted_intensity_of_each_type_in_any_window():
    res, window = fitted("types"), shapely.box(50, 10, 80, 40)
    patterns = res.simulate(60, rng=1, window=window)
    places = gg.as_window(window).cells([np.linspace(50, 80, 31), np.linspace(10, 40, 31)])[1]
    assert_mean([p.marks.value_counts(sort=False) for p in patterns], res.predict(places).sum())
    with pytest.warns(gg.DataWarning, match="missing in part"):
        assert res.simulate(rng=1, window=[(70, 90), (0, 10)]).window.area == 100
    assert set(fitted("groups").simulate(rng=1).to_frame()) == {"plot", "x", "y", "arm"}


def test_trends_are_tested_and_ranked_and_so_are_families():
    data = clustered(window=[(0, 80), (0, 80)], h=1.5)
    flat, sloped, heavy = (
        gg.kppm(formula, data, covariates=MAPS).fit()
        for formula in ("~ Thomas()", "~ h + Thomas()", "~ h + CauchyCluster()")
    )
    assert gg.compare(flat, sloped).pvalue == pytest.approx(sloped.pvalues["h"])
    assert gg.aic_table([flat, sloped]).index[0] == "~ h + Thomas()"
    assert gg.aic_table([heavy, sloped])["misfit"].tolist() == sorted([sloped.misfit, heavy.misfit])
    with pytest.raises(ValueError, match="both their trend and their cluster family"):
        gg.aic_table([flat, heavy])
    with pytest.raises(ValueError, match="differ in their radius"):
        gg.aic_table([sloped, heavy.model.fit(radius=10)])
    with pytest.raises(ValueError, match="not a special case"):
        gg.compare(flat, heavy)


def test_a_type_with_two_points_and_a_group_with_none_are_explained():
    table = pd.concat([clustered().to_frame().assign(type="a"), pd.DataFrame({"x": [5, 40], "y": 9, "type": "rare"})])
    with pytest.warns(gg.BoundaryWarning, match="no clustering of rare"):
        res = gg.kppm("~ type + Thomas()", table, window=PLOT, marks="type").fit()
    assert res.natural_conf_int()[0].isna().tolist() == [False] * 3 + [True] * 3
    empty = gg.PointPattern(np.empty((0, 2)), PLOT)
    with pytest.warns(gg.BoundaryWarning, match="-inf"):
        res = gg.kppm("~ group + Thomas()", gg.Replicates({"full": clustered(), "void": empty})).fit()
    assert np.isfinite(res.bse["Intercept"])
    assert len(res.simulate(rng=1)["void"]) == 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gg.kppm("~ x", clustered()), "one cluster term"),
        (lambda: gg.kppm("~ Thomas() + Strauss(r=1)", clustered()), "one cluster term"),
        (lambda: gg.kppm("~ x:Thomas()", clustered()), "may multiply a cluster term"),
        (lambda: gg.kppm("~ site:Thomas()", **grouped()), "site"),
        (lambda: gg.kppm("~ Thomas()", uniform(50, [(0, 1)] * 3)), "in the plane"),
        (lambda: gg.kppm("~ m + Thomas()", uniform(9).to_frame().eval("m = x"), window=PLOT, marks="m"), "continuous"),
        (lambda: gg.kppm("~ Thomas()", clustered()).fit("mincon"), "method must be"),
        (lambda: gg.kppm("~ Thomas()", clustered()).fit(radius=50), "half of the window's diameter"),
        (lambda: gg.kppm("~ Thomas()", clustered()).fit(radius=0), "positive"),
        (lambda: gg.kppm("~ Thomas()", clustered()).fit(blocks=9), "no effect"),
        (lambda: fitted("offset").predict(kind="conditional"), "no conditional intensity"),
        (lambda: fitted("offset").envelope(3, steps=10), "does not apply"),
    ],
)
@pytest.mark.filterwarnings("ignore::gibbsglm.DataWarning")
def test_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_arguments_of_the_fit_are_sent_there():
    with pytest.raises(TypeError, match="belongs to fit"):
        gg.kppm("~ Thomas()", clustered(), radius=5)


def test_a_group_with_a_tiny_window_does_not_get_a_vast_grid():
    speck = gg.PointPattern([[0.01, 0.01]], [(0, 0.05), (0, 0.05)])
    res = gg.kppm("~ Thomas()", gg.Replicates({1: clustered(1), 2: clustered(2), 3: speck})).fit()
    without = gg.kppm("~ Thomas()", gg.Replicates({1: clustered(1), 2: clustered(2)})).fit()
    np.testing.assert_allclose(res.natural_params, without.natural_params, rtol=0.03)
