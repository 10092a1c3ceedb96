"""Against spatstat, and against the figures of Baddeley and Turner (2000)."""

import numpy as np
import pytest
from helpers import assert_within, at_bounds, coarse, pair_distances, pines, reference

import gibbsglm as gg


def named(case):
    return f"{case['data']} {case['formula']} {case['edge']}"


def fit(case, quadrature):
    return gg.ppm(case["formula"], gg.datasets.load(case["data"]), quadrature=quadrature, edge=case["edge"]).fit(
        constrain=False
    )


@pytest.mark.filterwarnings("ignore::gibbsglm.AccuracyWarning")
@pytest.mark.parametrize("case", reference("cases"), ids=named)
def test_spatstat_fits(case):
    res = fit(case, getattr(gg, case["scheme"])(grid=case["grid"]))
    assert res.llf == pytest.approx(case["llf"], abs=10 * case["tol"])
    if "params" in case:
        np.testing.assert_allclose(res.params, list(case["params"].values()), atol=case["tol"])
    if "bse" in case:
        np.testing.assert_allclose(
            res.bse, list(case["bse"].values()), rtol=0.02 if "Geyer" in case["formula"] else 1e-5
        )


@pytest.mark.parametrize("case", reference("exact"), ids=named)
def test_exact_and_default_schemes(case):
    exact, default = fit(case, "exact"), fit(case, None)
    np.testing.assert_allclose(exact.params, case["params"], atol=2e-4)
    assert exact.llf == pytest.approx(case["llf"], abs=5e-3)
    assert_within(default.params, case["params"], default.bse, 0.1)


@pytest.mark.parametrize(
    ("edge", "beta", "gamma"), [("none", 1.9781, 0.2131), ("periodic", 2.085, 0.240), ("translation", 1.978, 0.233)]
)
def test_pines_with_counting_weights(edge, beta, gamma):
    res = gg.ppm("~ Strauss(r=0.7)", pines(), quadrature=gg.Counting(grid=50), edge=edge).fit()
    np.testing.assert_allclose(res.natural_params, [beta, gamma], rtol=2e-3)


def test_pines_with_ripleys_hybrid():
    """Baddeley and Turner quote Ripley's 3.11 and 0.15."""
    beta, gamma = gg.ppm("~ Strauss(r=0.7)", pines(), quadrature="exact", edge="hybrid").fit().natural_params
    assert (beta, gamma) == (pytest.approx(3.11, abs=0.05), pytest.approx(0.15, abs=0.006))


@pytest.mark.slow
@coarse
def test_pines_with_ords_model():
    res = gg.ppm("~ OrdThresh(v0=1.1)", pines(), quadrature=gg.Counting(23), edge="none").fit()
    np.testing.assert_allclose([*res.natural_params, res.llf], [1.9354, 0.3905, -69.249], atol=5e-4)


@at_bounds
def test_numata_profile_ends_at_a_hard_core():
    prof = gg.profile(
        "~ poly(x, y, 3) + Strauss(r=r)",
        gg.datasets.load("numata"),
        grid={"r": [0.1, 0.13, 0.14, 0.15, 0.2, 0.6]},
        edge="none",
    )
    assert prof.best == {"r": 0.14}
    assert prof.results.natural_params["gamma"] == 0


@pytest.mark.parametrize("name", ["numata", "ants"])
def test_summary_functions(name):
    known, pattern = reference("spatstat")["curves"][name], gg.datasets.load(name)
    np.testing.assert_allclose(gg.k_function(pattern, known["r"])["K"], known["isotropic"], rtol=1e-6)
    # We interpolate a polygon's overlaps, and spatstat bins the distances behind G.
    translated = gg.k_function(pattern, known["r"], correction="translation")["K"]
    np.testing.assert_allclose(translated, known["translation"], rtol=1e-6 if name == "numata" else 1e-4)
    np.testing.assert_allclose(gg.g_function(pattern, known["r"])["G"], known["G"], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("known", reference("spatstat")["strauss"], ids=lambda known: f"gamma {known['gamma']}")
def test_sampler_against_exact_strauss_simulation(known):
    process = gg.GibbsProcess(
        f"~ Strauss(r={known['r']})", {name: known[name] for name in ("beta", "gamma")}, [(0, known["side"])] * 2
    )
    values = np.array([(len(p), np.sum(pair_distances(p.coords) <= known["r"])) for p in process.simulate(1000, rng=1)])
    assert_within(
        values.mean(axis=0), known["mean"], np.array(known["sd"]) * np.sqrt(1 / 1000 + 1 / known["size"]) + 1e-12
    )
