"""Constraints, standard errors, results and summaries."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, assert_within, at_bounds, distances, pines, spaced, uniform
from scipy import stats

import gibbsglm as gg


def test_gamma_above_one_becomes_one_and_the_rest_is_refitted():
    redwood = gg.datasets.load("redwood")
    with pytest.warns(gg.BoundaryWarning, match="gamma = 1"):
        res = gg.ppm("~ x + Strauss(r=0.053)", redwood).fit()
    poisson = gg.ppm("~ x", redwood, border=0.053).fit()
    assert res.natural_params["gamma"] == 1
    np.testing.assert_allclose(
        [*res.params[:2], *res.bse[:2], res.llf], [*poisson.params, *poisson.bse, poisson.llf], rtol=1e-3
    )
    assert np.isnan(res.bse.iloc[2])
    free = gg.ppm("~ x + Strauss(r=0.053)", redwood).fit(constrain=False)
    assert free.natural_params["gamma"] > 1
    assert "define no process" in " ".join(free.notes)


def test_constrained_maximum_is_the_best_of_every_face():
    points = gg.PointPattern(np.vstack([spaced(40).coords, spaced(40).coords[:25] * 0.97 + [0.2, 0.1]]), BOX)
    options = {"quadrature": "exact", "border": 1.1}
    with pytest.warns(gg.BoundaryWarning):
        res = gg.ppm("~ Strauss(r=0.3) + Strauss(r=0.6) + Strauss(r=1.1)", points, **options).fit()
    faces = ["1", "A", "B", "C", "A + B", "A + C", "B + C", "A + B + C"]
    names = {"A": gg.Strauss(0.3), "B": gg.Strauss(0.6), "C": gg.Strauss(1.1)}
    fits = [gg.ppm(f"~ {face}", points, names=names, **options).fit(constrain=False) for face in faces]
    assert res.llf == pytest.approx(max(fit.llf for fit in fits if (fit.params[1:] <= 0).all()))


def test_a_hard_core_makes_attraction_valid():
    redwood = gg.datasets.load("redwood")
    fits = [
        gg.ppm(f, redwood).fit()
        for f in (
            "~ StraussHard(r=0.053, h=0.015)",
            "~ Hardcore(h=0.015) + Strauss(r=0.053)",
            "~ PairPiece(r=[0.015, 0.053])",
        )
    ]
    gammas = [res.natural_params.iloc[-1] for res in fits]
    assert gammas[0] > 1
    np.testing.assert_allclose(gammas, gammas[0], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::gibbsglm.AccuracyWarning")
@pytest.mark.parametrize("scheme", [None, "exact", "counting", "dirichlet", "logistic", "clyde-strauss"])
def test_no_close_pair_gives_gamma_zero_exactly(scheme):
    cells = gg.datasets.load("cells")
    res, hard = (
        gg.ppm(f"~ {term}", cells, quadrature=scheme).fit() for term in ("Strauss(r=0.08)", "Hardcore(h=0.08)")
    )
    assert res.natural_params["gamma"] == 0
    np.testing.assert_allclose(
        [res.params.iloc[0], res.bse.iloc[0], res.llf], [hard.params.iloc[0], hard.bse.iloc[0], hard.llf], rtol=1e-7
    )


@pytest.mark.slow
def test_hard_core_standard_error_matches_the_spread_of_estimates():
    process = gg.GibbsProcess("~ Hardcore(h=0.6)", {"beta": 2.5}, [(0, 16)] * 2)
    fits = [gg.ppm("~ Hardcore(h=0.6)", pattern, edge="none").fit() for pattern in process.simulate(200, rng=1)]
    spread, errors = np.std([res.params.iloc[0] for res in fits]), np.mean([res.bse.iloc[0] for res in fits])
    assert_within(errors, spread, spread / np.sqrt(400))
    assert errors > 1.5 / np.sqrt(np.mean([res.nobs for res in fits]))  # far above what the seen pairs alone give


def test_homogeneous_poisson_in_closed_form():
    res = gg.ppm("~ 1", pines()).fit()
    llf = 71 * (np.log(71 / 96) - 1)
    np.testing.assert_allclose(
        [res.natural_params["beta"], res.bse.iloc[0], res.llf, res.aic, res.nobs],
        [71 / 96, 71**-0.5, llf, 2 - 2 * llf, 71],
    )


def test_composite_aic_charges_the_trace():
    model = gg.ppm("~ x + Strauss(r=0.75)", pines())
    res, rows = model.fit(), model.design.query("is_data")[model.exog_names]
    assert res.aic == pytest.approx(-2 * res.llf + 2 * np.trace(rows.T @ rows @ res.cov_params()))


def test_results_in_the_manner_of_statsmodels():
    res = gg.ppm("~ x + y + Strauss(r=0.75)", pines()).fit()
    np.testing.assert_allclose(res.pvalues, 2 * stats.norm.sf(np.abs(res.params / res.bse)))
    np.testing.assert_allclose(res.conf_int(0.1)[1], res.params + stats.norm.ppf(0.95) * res.bse)
    np.testing.assert_allclose(res.natural_conf_int(), np.exp(res.conf_int().iloc[[0, 3]]))
    contrast, cov = np.array([0, 1, -1, 0]), res.cov_params().to_numpy()
    assert res.t_test("x = y").tvalue.item() == pytest.approx(
        contrast @ res.params / np.sqrt(contrast @ cov @ contrast)
    )
    assert res.t_test("Strauss(r=0.75) = 0").pvalue == pytest.approx(res.pvalues.iloc[3])
    slopes, wald = res.params[["x", "y"]], res.wald_test("x = 0, y = 0")
    assert wald.pvalue == pytest.approx(stats.chi2.sf(slopes @ np.linalg.solve(cov[1:3, 1:3], slopes), 2))
    assert res.glm_results.converged
    assert "coef" in str(res.t_test(np.eye(4)))


def test_natural_names_are_prefixed_only_where_they_clash():
    def names(formula):
        return list(gg.ppm(formula, pines()).spec.natural(np.ones(4)))

    assert names("~ Strauss(r=1) + Softcore(kappa=0.5)") == ["beta", "gamma", "sigma"]
    assert names("~ Strauss(r=1) + Geyer(r=1, sat=1)") == ["beta", "Strauss.gamma", "Geyer.gamma"]
    assert names("~ Strauss(r=1) + Strauss(r=2)") == ["beta", "Strauss(r=1).gamma", "Strauss(r=2).gamma"]


def test_summary_shows_what_was_done():
    summary = gg.ppm("~ x + y + Strauss(r=0.7)", pines()).fit().summary()
    for shown in ("Midpoint", "border, width 0.7", "55 of 71", "gamma", "Ties at the radius 0.7: 1 pair"):
        assert shown in str(summary)
        assert shown in summary._repr_html_()
    assert max(map(len, str(summary).splitlines())) == 78


def test_the_note_on_ties_tells_how_to_choose():
    gammas = [
        gg.ppm("~ Strauss(r=r)", pines(), edge="none", names={"r": r}).fit().natural_params["gamma"]
        for r in (0.6999993, 0.7, 0.7000007)
    ]
    assert gammas[0] == pytest.approx(gammas[1], rel=1e-3)
    assert gammas[2] > 1.05 * gammas[1]


def test_predictions():
    points = spaced(60)
    res, places = gg.ppm("~ x + Strauss(r=0.8)", points).fit(), uniform(30, seed=3).coords
    intercept, slope, log_gamma = res.params
    for where, own in ((places, 0), (points.coords, 1)):
        trend, near = (
            np.exp(intercept + slope * where[:, 0]),
            (distances(where, points.coords) <= 0.8).sum(axis=1) - own,
        )
        np.testing.assert_allclose(res.predict(where), trend)
        np.testing.assert_allclose(res.predict(where, "conditional"), trend * np.exp(log_gamma * near))
    frame = pd.DataFrame({"y": [1, 2], "x": [3, 4]}, index=["a", "b"])
    pd.testing.assert_series_equal(res.predict(frame), np.exp(intercept + slope * frame["x"]), check_names=False)
    raster = res.predict(pixels=(20, 10))
    np.testing.assert_allclose(raster.values, np.tile(np.exp(intercept + slope * raster.x), (10, 1)))


def test_intensity_is_the_mean_density_of_simulations():
    data = gg.GibbsProcess("~ x + Strauss(r=0.5)", {"beta": 0.7, "x": 0.1, "gamma": 0.2}, [(0, 20), (0, 10)]).simulate(
        rng=1
    )
    res = gg.ppm("~ x + Strauss(r=0.5)", data).fit()
    counts = [np.histogram(p.coords[:, 0], 4, (0, 20))[0] for p in res.simulate(100, edge="expand", rng=2)]
    predicted = res.predict(kind="intensity", pixels=(40, 2)).values[0].reshape(4, 10).mean(axis=1)
    np.testing.assert_allclose(50 * predicted, np.mean(counts, axis=0), rtol=0.04)


def test_offsets():
    res = gg.ppm("~ offset(np.log(1 + x)) + offset(log(2))", uniform(200)).fit()
    assert res.natural_params["beta"] == pytest.approx(200 / (2 * 8 * 60))
    assert res.predict([[4, 1]])[0] == pytest.approx(10 * res.natural_params["beta"])


def test_poly_spans_the_raw_powers():
    fits = [gg.ppm(f, pines()).fit() for f in ("~ poly(x, y, 2)", "~ x + y + I(x**2) + x:y + I(y**2)")]
    np.testing.assert_allclose(*(res.predict(pines()) for res in fits), rtol=1e-7)
    assert fits[0].names[3:5] == ["poly(x, y, 2)[x^2]", "poly(x, y, 2)[x y]"]


def test_the_callers_names_serve_as_values_but_never_hide_ours():
    I, C, s, x, radius = 1, 2, 0.75, np.arange(5), 0.75  # noqa: E741, F841
    res = gg.ppm("~ I(x) + Strauss(r=s)", pines()).fit()
    np.testing.assert_allclose(res.params, gg.ppm("~ x + gg.Strauss(r=radius)", pines()).fit().params)


@pytest.mark.parametrize(
    "trend", ["center(x)", "standardize(y)", "bs(x, df=4)", "cr(x, df=3, constraints='center')", "s(x)"]
)
def test_transforms_learn_once(trend):
    res = gg.ppm(f"~ {trend}", pines()).fit()
    np.testing.assert_allclose(res.predict(pines().coords[:2]), res.predict(pines().coords)[:2])
    assert np.isfinite(res.predict([[0, 0], [9.6, 10]])).all()


def wave(x):
    return np.sin(x * 1.2)


@pytest.mark.parametrize("rest", ["", " + Strauss(r=0.1)"])
def test_smooth_trend_follows_a_curve_and_straightens_without_one(rest):
    params = {"beta": 15} | ({"gamma": 0.3} if rest else {})
    data = gg.GibbsProcess(f"~ offset(wave(x) + 0.1 * y){rest}", params, BOX).simulate(rng=1)
    res, places = gg.ppm(f"~ s(x) + s(y){rest}", data).fit(), uniform(200, seed=2).coords
    error = np.log(res.predict(places) / 15) - wave(places[:, 0]) - 0.1 * places[:, 1]
    assert np.sqrt(np.mean(error**2)) < 0.12
    assert 5 < res.edf["s(x)"] < 11
    assert res.edf["s(y)"] < 3.5
    assert type(res.glm_results.model).__name__ == "GLMGam"
    assert "effective df" in str(res.summary())


def test_smooth_between_its_two_limits():
    data = gg.GibbsProcess("~ offset(wave(x))", {"beta": 10}, BOX).simulate(rng=1)
    stiff, line, loose = (
        gg.ppm(f"~ {trend}", data).fit() for trend in ("s(x, penalty=1e9)", "x", "s(x, k=8, penalty=0)")
    )
    np.testing.assert_allclose(stiff.predict(data), line.predict(data), rtol=1e-3)
    assert (stiff.edf.iloc[0], loose.edf.iloc[0]) == (pytest.approx(1, abs=1e-3), pytest.approx(7))
    assert stiff.aic == pytest.approx(line.aic, abs=0.01)


def test_smooth_surface_finds_a_bump():
    data = gg.GibbsProcess("~ offset(2 * exp(-((x - 3)**2 + (y - 5)**2) / 6))", {"beta": 10}, BOX).simulate(rng=1)
    surface = gg.ppm("~ s(x, y)", data).fit().predict().to_frame()
    np.testing.assert_allclose(surface.loc[surface["value"].idxmax()], [3, 5, 10 * np.e**2], rtol=0.2)


@pytest.mark.slow
def test_pair_spline_bands_cover_the_true_potential():
    def truth(d):
        return -2.5 * (1 - d) ** 2

    process, r = (
        gg.GibbsProcess("~ Pairwise(truth, reach=1)", {"beta": 3, "gamma": np.e}, [(0, 35)] * 2),
        np.linspace(0.1, 0.95, 12),
    )
    tables = [gg.ppm("~ PairSpline(reach=1)", data).fit().pair_potential(r) for data in process.simulate(12, rng=1)]
    assert np.mean([(t["lower"] <= np.exp(truth(r))) & (np.exp(truth(r)) <= t["upper"]) for t in tables]) > 0.85
    assert np.median([t["upper"] / t["lower"] for t in tables]) < 1.5


@at_bounds
def test_one_signed_pairwise_function_is_constrained_like_strauss():
    res = gg.ppm("~ Pairwise(lambda d: -np.ones_like(d), reach=0.053)", gg.datasets.load("redwood")).fit()
    assert res.params.iloc[1] == 0


def test_import_is_light_and_a_first_fit_compiles_nothing():
    code = """
import sys, warnings
import numpy, pandas, patsy, shapely
filters = list(warnings.filters)
import gibbsglm as gg
assert not {"numba", "statsmodels", "sklearn", "matplotlib", "scipy.stats"} & set(sys.modules)
assert warnings.filters == filters
gg.ppm("~ x + Strauss(r=0.7)", gg.datasets.load("swedishpines")).fit().summary()
assert "numba" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_public_names_have_docstrings_with_examples():
    lacking = [name for name in gg.__all__ if name != "__version__" and ">>>" not in (getattr(gg, name).__doc__ or "")]
    assert lacking == []
