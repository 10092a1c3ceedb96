"""Maximum likelihood: closed forms, approximations, and the estimators that simulate."""

import math
import warnings

import numpy as np
import pytest
from helpers import ELL, assert_within, at_bounds, pair_distances, pines, spaced, uniform
from scipy import integrate, stats

import gibbsglm as gg
from gibbsglm.geometry.windows import ball_volume
from gibbsglm.models.mle.expansions import higher_clusters, triangle_integral

SQUARE = [(0, 1), (0, 1)]
dense = pytest.mark.filterwarnings("ignore:The pattern is too dense")


def numata(unit=0.1):
    pattern = gg.datasets.load("numata")
    return gg.PointPattern(pattern.coords / unit, [(0, 10 / unit)] * 2)


def test_table_7_of_ogata_and_tanemura():
    first, third = (gg.mle(f"~ {name}(alpha=0)", numata()).fit("ogata-tanemura") for name in ("OgataI", "OgataIII"))
    np.testing.assert_allclose(
        [first.params["beta"], first.aic, third.params["sigma"], third.llf], [0.4207, -13.875, 1.355, 11.238], atol=6e-4
    )
    assert list(gg.aic_table([first, third]).index) == ["~ OgataIII(alpha=0)", "~ OgataI(alpha=0)", "Poisson"]
    assert gg.mle("~ 1", numata()).fit().aic == 0


@pytest.mark.slow
def test_several_starts_find_both_maxima_and_simulation_tells_which_is_real():
    model = gg.mle("~ OgataI()", numata())
    with pytest.warns(gg.AccuracyWarning, match="too dense"):
        res = model.fit("ogata-tanemura")
    assert res.llf > 24
    assert "alpha = 0, beta = 0.4207" in res.notes[1]
    assert model.fit(size=200, rng=1).params["alpha"] < 0.1


@at_bounds
@pytest.mark.parametrize(
    "formula", ["~ OgataI(alpha=0)", "~ OgataIII()", "~ OgataIII(sigma=0.1 / u)", "~ Softcore(kappa=0.2)"]
)
def test_units_do_not_matter(formula):
    fits = [gg.mle(formula, numata(u), names={"u": u}).fit("ogata-tanemura") for u in (1, 1e-5, 1e5)]
    np.testing.assert_allclose([res.llf for res in fits], fits[0].llf, rtol=1e-7)
    np.testing.assert_allclose([res.tvalues for res in fits[1:]], [fits[0].tvalues] * 2, rtol=2e-3)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    "term",
    [
        gg.OgataI(5, 2),
        gg.OgataI(0, 0.4),
        gg.OgataII(3, 1),
        gg.OgataII(0.1, 7),
        gg.OgataIII(0, 10, 1),
        gg.OgataIII(4, 2, 0.2),
        gg.OgataIII(-1, 1, 1),
    ],
    ids=repr,
)
def test_cluster_integrals_equal_numerical_integration(term, dim):
    def shell(r):
        return -np.expm1(term.baseline(np.array([r]))[0]) * dim * ball_volume(r, dim) / r

    expected = sum(integrate.quad(shell, low, high)[0] for low, high in [(0, 0.3), (0.3, 2), (2, np.inf)])
    assert term.cluster_integral(dim) == pytest.approx(expected, rel=1e-7)


@dense
@pytest.mark.parametrize("window", [[(0, 10), (0, 8)], [(0, 5), (0, 4), (0, 4)]], ids=["2-D", "3-D"])
@pytest.mark.parametrize("edge", ["periodic", "none", "isotropic"])
def test_strauss_estimates_in_closed_form(window, edge):
    points = spaced(60, window)
    disc, pairs = ball_volume(0.7, points.dim), math.comb(60, 2)
    close = np.sum(pair_distances(points.coords, points.window.sides if edge == "periodic" else None) <= 0.7)
    if edge == "isotropic":
        close = gg.k_function(points, [0.7], correction="isotropic")["K"][0] * pairs / 80
    model = gg.mle("~ Strauss(r=0.7)", points, edge=edge)
    assert model.fit("ogata-tanemura").natural_params["gamma"] == pytest.approx(
        close * (80 - disc) / (disc * (pairs - close)), rel=1e-7
    )
    res = model.fit("penttinen")
    np.testing.assert_allclose(
        [res.natural_params["gamma"], res.bse.iloc[0]], [close * 80 / (pairs * disc), close**-0.5], rtol=1e-5
    )


@dense
def test_numerical_cluster_integrals_of_other_terms():
    points = spaced(60)
    fits = [
        gg.mle(f, points).fit("ogata-tanemura")
        for f in ("~ Strauss(r=0.6123)", "~ Pairwise(lambda d: d <= 0.6123, reach=1)")
    ]
    np.testing.assert_allclose(*([res.params.iloc[0], res.llf] for res in fits), rtol=1e-7)
    fits = [gg.mle(f, numata()).fit("penttinen") for f in ("~ Softcore(kappa=1 / 6, reach=20)", "~ OgataIII(alpha=0)")]
    assert fits[0].natural_params["sigma"] == pytest.approx(fits[1].params["sigma"], rel=1e-6)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_virial_coefficients_by_monte_carlo_integration(dim):
    model = gg.mle("~ Strauss(r=1)", uniform(5, [(0, 9)] * dim))
    curve, f = model.family.at(np.log([0.3])), -0.7
    a, b, c = np.random.default_rng(1).uniform(-2, 2, (3, 400_000 * dim, dim)) * [[[0.5]], [[1]], [[0.5]]]
    oa, ob, oc, ab, bc, ac = (f * (np.linalg.norm(gap, axis=1) <= 1) for gap in (a, b, c, a - b, b - c, a - c))
    samples = np.array([oa * oc * ac * 4**dim, oa * ab * bc * oc * (3 + 6 * ac + ac * ob) * 16**dim])
    assert_within(higher_clusters(curve, dim), samples.mean(axis=1), samples.std(axis=1) / np.sqrt(len(a)))
    distance, weight, mayer = curve.mayer(dim)
    assert triangle_integral(distance, weight * mayer, dim) == pytest.approx(higher_clusters(curve, dim)[0], rel=2e-3)


@dense
@pytest.mark.parametrize(
    ("formula", "params"),
    [
        ("~ Strauss(r=0.3)", {"gamma": 0.2}),
        ("~ Strauss(r=0.3)", {"gamma": 4}),
        ("~ OgataII()", {"alpha": 0.3, "beta": 80}),
        ("~ Hardcore(h=0.15)", {}),
    ],
)
def test_monte_carlo_likelihood_of_two_points_on_a_torus(formula, params):
    """For two points Ogata and Tanemura's approximation is exact."""
    model = gg.mle(formula, [[0.05, 0.5], [0.85, 0.5]], window=SQUARE)
    exact = model.loglike(params, "ogata-tanemura").value
    if "Strauss" in formula:
        assert exact == pytest.approx(math.log(params["gamma"] / (1 + (params["gamma"] - 1) * math.pi * 0.09)))
    for method in ("path", "harmonic")[: 1 + bool(params)]:
        value, error = model.loglike(params, method, size=8000, rng=1)
        assert error < 0.02
        assert_within(value, exact, error)
    if not params:
        with pytest.raises(ValueError, match="hard core"):
            model.loglike(params, "harmonic")


@pytest.mark.slow
@dense
@pytest.mark.parametrize(
    ("formula", "params"), [("~ Strauss(r=0.07)", {"gamma": 0.1}), ("~ OgataI(alpha=0)", {"beta": 400})]
)
def test_virial_series_agrees_with_path_sampling(formula, params):
    model = gg.mle(formula, uniform(50, SQUARE))
    value, error = model.loglike(params, size=1500, rng=1)
    assert_within(model.loglike(params, "virial").value, value, error)
    assert abs(model.loglike(params, "penttinen").value - value) > 4 * error


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0.3, 1.25])
def test_monte_carlo_estimators_agree(gamma):
    data = gg.GibbsProcess("~ Strauss(r=0.1)", {"gamma": gamma}, SQUARE).simulate(n=50, edge="periodic", rng=1)
    newton, robbins = (
        gg.mle("~ Strauss(r=0.1)", data).fit(method, rng=seed)
        for seed, method in enumerate(("newton-raphson", "robbins-monro"))
    )
    assert_within(newton.params, robbins.params, np.hypot(newton.mc_error, robbins.mc_error))
    assert_within(newton.llf, robbins.llf, np.hypot(newton.llf_error, robbins.llf_error))
    close = [np.sum(pair_distances(p.coords, 1) <= 0.1) for p in newton.simulate(300, rng=2)]
    spread = np.std(close)
    assert_within(np.mean(close), np.sum(pair_distances(data.coords, 1) <= 0.1), spread * np.sqrt(1 / 300 + 1 / 500))
    assert newton.bse.iloc[0] == pytest.approx(1 / spread, rel=0.2)


@pytest.mark.slow
def test_monte_carlo_error_is_the_spread_over_seeds():
    fits = [gg.mle("~ Strauss(r=0.75)", pines()).fit(size=160, rng=seed) for seed in range(16)]
    assert np.std([res.params.iloc[0] for res in fits]) == pytest.approx(
        np.mean([res.mc_error.iloc[0] for res in fits]), rel=0.6
    )


@pytest.mark.slow
def test_refinement_solves_the_likelihood_equations():
    data = gg.GibbsProcess("~ x + Geyer(r=0.5, sat=2)", {"beta": 0.8, "x": 0.05, "gamma": 1.3}, ELL).simulate(rng=1)

    def statistics(p):
        near = (np.linalg.norm(p.coords[:, None] - p.coords, axis=2) <= 0.5).sum(axis=1) - 1
        return len(p), p.coords[:, 0].sum(), np.minimum(near, 2).sum()

    res = gg.ppm("~ x + Geyer(r=0.5, sat=2)", data).fit()
    refined, one_step = res.refine("mcmle", rng=1), res.refine("huang-ogata", rng=2)
    simulated = np.array([statistics(p) for p in refined.simulate(300, rng=3)])
    assert_within(simulated.mean(axis=0), statistics(data), simulated.std(axis=0) * np.sqrt(1 / 300 + 1 / 500))
    np.testing.assert_allclose(refined.bse, np.sqrt(np.diag(np.linalg.inv(np.cov(simulated.T)))), rtol=0.2)
    assert_within(one_step.params, refined.params, refined.bse, 0.3)


@pytest.mark.slow
def test_refinement_is_the_same_for_any_workers():
    res = gg.ppm("~ Strauss(r=0.75)", pines()).fit()
    assert res.refine(size=100, rng=1).params.equals(res.refine(size=100, rng=1, n_jobs=2).params)


def test_posterior_against_the_conjugate_one():
    """Under Penttinen's approximation a flat prior gives gamma a gamma distribution."""
    model, rate = gg.mle("~ Strauss(r=0.25)", numata(1)), math.comb(204, 2) * math.pi * 0.0625 / 100
    law = stats.gamma(1 + np.sum(pair_distances(numata(1).coords, 10) <= 0.25), scale=1 / rate)
    post = model.posterior({"gamma": stats.uniform(0, 1.5)}, 3000, method="penttinen", rng=1)
    np.testing.assert_allclose(post.to_frame().loc["gamma"], [law.mean(), *law.interval(0.95)], rtol=0.04)
    np.testing.assert_allclose(
        post.pair_potential([0.1, 0.3])[["lower", "upper"]], [law.interval(0.95), [1, 1]], rtol=0.04
    )
    assert post.ess == pytest.approx(3000 * 2 * np.sqrt(np.pi) * law.std() / 1.5, rel=0.1)
    with pytest.warns(gg.AccuracyWarning, match="effective sample size"):
        rough = gg.mle("~ Strauss(r=0.75)", pines()).posterior({"gamma": (0.05, 1)}, 12, rng=1)
    assert 0.15 < rough.to_frame().loc["gamma", "mean"] < 0.55


@pytest.mark.parametrize(
    ("formula", "options", "fit", "cause"),
    [
        ("~ x + Strauss(r=1)", {}, {}, "no trend"),
        ("~ Geyer(r=1, sat=1)", {}, {}, "not pairwise"),
        ("~ PairSpline(reach=1)", {}, {}, "penalised"),
        ("~ Thomas()", {}, {}, "gg.palm"),
        ("~ Hardcore(h=0.5)", {}, {}, "break the hard core"),
        ("~ Strauss(r=1)", {"edge": "border"}, {}, "edge must be one of"),
        ("~ Strauss(r=1)", {}, {"method": "newton"}, "method must be one of"),
        ("~ Strauss(r=1)", {}, {"method": "virial", "size": 100}, "no effect"),
    ],
)
def test_refused(formula, options, fit, cause):
    with pytest.raises(ValueError, match=cause):
        gg.mle(formula, pines(), **options).fit(**fit)


@pytest.mark.slow
def test_a_jump_to_one_heap_is_reported():
    model = gg.mle("~ Strauss(r=0.053)", gg.datasets.load("redwood"))
    with pytest.warns(gg.GibbsWarning, match="one tight clump"):
        res = model.fit(size=400, rng=1)
    assert res.llf > 0
    assert any("one tight clump" in note for note in model_notes(model))


def model_notes(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gg.AccuracyWarning)
        return model.fit("penttinen").notes


def test_a_process_gives_beta_to_the_potential_that_lacks_it():
    window = [(0, 30), (0, 30)]
    named = gg.GibbsProcess("~ OgataIII()", {"alpha": 0, "beta": 10, "sigma": 1}, window)
    written = gg.GibbsProcess("~ OgataIII(0, 10, 1)", {}, window)
    np.testing.assert_array_equal(named.simulate(n=60, rng=1).coords, written.simulate(n=60, rng=1).coords)
    assert gg.GibbsProcess("~ OgataIII(0, 10, 1)", {"beta": 3}, window).natural_params["beta"] == pytest.approx(3)
    with pytest.raises(ValueError, match="but the formula has"):
        gg.GibbsProcess("~ OgataI(alpha=0)", {"alpha": 1, "beta": 1}, window)


@pytest.mark.parametrize("dim", [2, 3])
def test_cluster_integral_of_an_extreme_well(dim):
    steep = gg.OgataIII(-30, 1, 1)
    numerical = integrate.quad(lambda d: -np.expm1(-(d**-12) - 30 * d**-6) * d ** (dim - 1), 0, np.inf)[0]
    assert steep.cluster_integral(dim) == pytest.approx(2 * (dim - 1) * np.pi * numerical, rel=1e-6)
    assert gg.OgataIII(1e6, 1, 1).cluster_integral(dim) == -np.inf
