import _thread
import math
import signal
import threading

import numpy as np
import pytest
import shapely
from helpers import BOX, ELL, assert_mean, assert_within, distances, pair_distances, pines, spaced

import gibbsglm as gg
from gibbsglm.estimation.sums import group_scores
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.simulation.sampler import Sampler
from gibbsglm.terms.tables import tabulate

SQUARE = [(0, 1), (0, 1)]
NOISE = gg.Raster(np.random.default_rng(0).normal(size=(9, 10)), np.arange(10) + 0.5, np.arange(9) + 0.5)


def strauss(window=BOX, **params):
    return gg.GibbsProcess("~ Strauss(r=0.7)", {"beta": 2, "gamma": 0.2} | params, window)


def assert_gnz(process, patterns, **options):
    model = gg.ppm(process.formula, gg.Replicates(dict(enumerate(patterns))), **options)
    design = SizedMidpoint(Resolution(0.004 if patterns[0].dim > 1 else 2e-4, 1024)).design(model.spec, model.scenes)
    assert_mean(group_scores(design, process.theta, np.eye(len(process.theta))))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "params", "window", "simulated", "fitted"),
    [
        ("~ x + noise + Strauss(r=0.7)", {"x": 0.1, "noise": 0.5}, ELL, "none", "none"),
        ("~ offset(sin(3 * x)) + Strauss(r=0.7)", {}, BOX, "none", "none"),
        ("~ Strauss(r=0.7)", {}, ELL, "none", "none"),
        ("~ Strauss(r=0.7)", {}, BOX, "periodic", "periodic"),
        ("~ Strauss(r=1.3)", {"gamma": 0.7}, [(0, 2), (0, 9)], "periodic", "periodic"),
        ("~ Geyer(r=0.6, sat=2)", {"gamma": 0.7}, BOX, "periodic", "periodic"),
        ("~ y + Strauss(r=0.7)", {"y": -0.1}, ELL, "expand", "border"),
        ("~ x + Strauss(r=0.4)", {"x": 0.02}, [(0, 40)], "none", "none"),
        ("~ z + Strauss(r=0.7)", {"z": 0.2}, [(0, 4), (0, 3), (0, 3)], "none", "none"),
        ("~ Triplets(r=1)", {"gamma": 0.8}, [(0, 4), (0, 3), (0, 3)], "periodic", "periodic"),
    ],
)
def test_gnz_identity_with_trends_windows_and_edges(formula, params, window, simulated, fitted):
    process = gg.GibbsProcess(formula, {"beta": 2, "gamma": 0.2} | params, window, covariates={"noise": NOISE})
    assert_gnz(process, process.simulate(100, edge=simulated, rng=1), edge=fitted, covariates={"noise": NOISE})


def test_holding_the_border():
    given, process = spaced(70), strauss()
    patterns = process.simulate(150, edge="border", given=given, rng=1)
    held = given.coords[given.window.boundary_distance(given.coords) < 0.7]
    for pattern in patterns[:3]:
        np.testing.assert_array_equal(pattern.coords[pattern.window.boundary_distance(pattern.coords) < 0.7], held)
    assert_gnz(process, patterns)


@pytest.mark.slow
def test_an_expanded_window_has_the_stationary_density_up_to_its_edge():
    counts = {
        edge: [len(p) for p in strauss([(0, 4), (0, 4)]).simulate(400, edge=edge, rng=1)] for edge in ("expand", "none")
    }
    stationary = np.mean([len(p) for p in strauss([(0, 40), (0, 40)]).simulate(20, edge="periodic", rng=1)]) / 100
    assert_mean(counts["expand"], stationary)
    assert np.mean(counts["none"]) > 1.05 * stationary


def test_counts_when_every_pair_interacts():
    process = gg.GibbsProcess("~ Strauss(r=2)", {"beta": 6, "gamma": 0.6}, SQUARE)
    law = np.array([6**n * 0.6 ** math.comb(n, 2) / math.factorial(n) for n in range(12)])
    assert_mean(
        np.equal.outer([len(p) for p in process.simulate(1000, rng=1, steps=1500)], range(5)), law[:5] / law.sum()
    )


@pytest.mark.parametrize("method", ["metropolis", "ripley"])
@pytest.mark.parametrize("gamma", [0.2, 3])
def test_two_points_on_a_torus(method, gamma):
    process, disc = gg.GibbsProcess("~ Strauss(r=0.3)", {"gamma": gamma}, SQUARE), math.pi * 0.09
    patterns = process.simulate(1000, n=2, edge="periodic", method=method, steps=600, rng=1)
    assert_mean([pair_distances(p.coords, 1)[0] <= 0.3 for p in patterns], gamma * disc / (1 + (gamma - 1) * disc))


def test_both_methods_agree_with_a_trend_on_a_polygon():
    process = gg.GibbsProcess("~ x + Strauss(r=0.8)", {"x": 0.2, "gamma": 0.3}, ELL)
    values = [
        [
            (p.coords[:, 0].mean(), np.sum(pair_distances(p.coords) <= 0.8))
            for p in process.simulate(120, n=40, method=method, steps=8000, rng=1)
        ]
        for method in ("metropolis", "ripley")
    ]
    assert_mean(np.subtract(*values))


def test_dense_hard_cores_are_never_broken_and_impossible_ones_refused():
    process = gg.GibbsProcess("~ Hardcore(h=0.1)", {}, SQUARE)
    pattern = process.simulate(n=72, edge="periodic", rng=1)  # denser than placing points one by one can reach
    assert len(pattern) == 72
    assert pair_distances(pattern.coords, 1).min() > 0.1
    with pytest.raises(ValueError, match="could be placed"):
        process.simulate(n=200, rng=1)


def test_multitype_hard_cores_are_never_broken():
    process = gg.GibbsProcess(
        "~ kind + MultiHard([[0.2, 0.7], [0.7, np.nan]])", {"beta[a]": 1, "beta[b]": 1}, BOX, marks="kind"
    )
    split = [[pattern.coords[pattern.marks == label] for label in "ab"] for pattern in process.simulate(10, rng=1)]
    assert min(distances(a, b).min() for a, b in split) > 0.7
    assert min(pair_distances(a).min() for a, _ in split) > 0.2 > min(pair_distances(b).min() for _, b in split)


@pytest.mark.parametrize(
    "formula",
    [
        "~ offset(sin(5 * x) + y / 4)",
        "~ offset(noise)",
        "~ offset(3 * (hypot(x - 4, y - 6) < 0.2))",
        "~ offset(log(x > 3.33))",
    ],
)
def test_poisson_patterns_have_the_trend_as_their_intensity(formula):
    process = gg.GibbsProcess(formula, {"beta": 4}, ELL, covariates={"noise": NOISE})
    window = gg.as_window(ELL)
    areas, nodes, _ = window.cells([np.linspace(0, 10, 1001), np.linspace(0, 9, 901)])
    intensity = np.exp(process.spec.trend.log_intensity(process.theta, process.settings[0], nodes[areas > 0], 0.0))
    edges = np.arange(11)
    expected = np.histogram(nodes[areas > 0, 0], edges, weights=areas[areas > 0] * intensity)[0]
    counts = np.array([np.histogram(p.coords[:, 0], edges)[0] for p in process.simulate(150, rng=1)])
    assert_mean(counts, expected)
    assert_within(counts.sum(axis=1).var(), expected.sum(), expected.sum() * np.sqrt(2 / 150))


def test_seeds():
    first, again, other = (strauss().simulate(4, rng=seed) for seed in (1, np.random.default_rng(1), 2))
    workers = strauss().simulate(4, rng=1, n_jobs=2)
    for same in (again, workers):
        assert all(np.array_equal(a.coords, b.coords) for a, b in zip(first, same))
    assert len({p.coords.tobytes() for p in first + other}) == 8


def test_results_simulate_by_their_own_edge_rule():
    for edge, expected in {"none": "none", "periodic": "periodic", "border": "border", "translation": "expand"}.items():
        res = gg.ppm("~ Strauss(r=0.75)", pines(), edge=edge).fit()
        same = res.process.simulate(edge=expected, rng=1, **({"given": pines()} if edge == "border" else {}))
        np.testing.assert_array_equal(res.simulate(rng=1).coords, same.coords)
    elsewhere = res.simulate(window=shapely.Point(50, 50).buffer(3), rng=1)
    assert np.all(np.hypot(*(elsewhere.coords - 50).T) <= 3)


def test_a_short_or_stuck_chain_gets_a_warning():
    with pytest.warns(gg.ConvergenceWarning, match="not settled"):
        strauss([(0, 50), (0, 50)]).simulate(steps=2000, rng=1)
    with pytest.warns(gg.ConvergenceWarning, match="not settled"):
        gg.GibbsProcess("~ Hardcore(h=0.3)", {"beta": 1e12}, SQUARE).simulate(rng=1)


def test_a_long_run_stops_on_an_interrupt():
    process = strauss()
    process.simulate(rng=1)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background starts out deaf to it
    try:
        threading.Timer(0.2, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            process.simulate(steps=10**9)
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    ("formula", "params", "options", "cause"),
    [
        ("~ Strauss(r=1)", {"beta": 1, "gamma": 1.2}, {}, "does not exist"),
        ("~ Triplets(r=1)", {"beta": 1, "gamma": 1.2}, {}, "does not exist"),
        ("~ OgataII(alpha=2, beta=1)", {"beta": 1}, {}, "does not exist"),
        (
            "~ MultiStrauss(r=1)",
            {"beta": 1, "gamma[a,a]": 1, "gamma[a,b]": 1.1, "gamma[b,b]": 0.5},
            {},
            r"gamma\[a,b\] = 1.1",
        ),
        ("~ Softcore(kappa=0.5)", {"beta": 1, "sigma": -1}, {"n": 5}, "negative"),
        ("~ Strauss(r=1)", {"beta": 1, "gamma": -1}, {}, "negative"),
        ("~ Strauss(r=1)", {"beta": 1, "gama": 0.5}, {}, "Did you mean 'gamma'"),
        ("~ Strauss(r=1)", {"beta": 1}, {}, "lacks 'gamma'"),
        ("~ x", {"beta": 1}, {}, "lacks the coefficients"),
        ("~ 1", {"beta": 1, "Intercept": 1}, {}, "other entries"),
        ("~ 1", [1, 2], {}, "1 coefficients"),
        ("~ Strauss(r=1)", {"gamma": 0.5}, {}, "no beta"),
        ("~ 1", {"beta": 1e9}, {}, "beyond the limit"),
        ("~ 1", {"beta": 1}, {"method": "ripley"}, "n="),
        ("~ 1", {"beta": 1}, {"edge": "expand", "n": 3}, "cannot be fixed"),
        ("~ 1", {"beta": 1}, {"edge": "border"}, "given="),
        ("~ 1", {"beta": 1}, {"edge": "periodic", "window": ELL}, "polygon"),
    ],
)
def test_refused(formula, params, options, cause):
    with pytest.raises(ValueError, match=cause):
        gg.GibbsProcess(formula, params, BOX).simulate(rng=1, **options)


@pytest.mark.parametrize(
    "formula", ["~ type + MultiStrauss(r=0.06)", "~ poly(x, 2) + AreaInter(r=0.02)", "~ Softcore(kappa=0.4)"]
)
def test_a_process_can_be_rebuilt_from_a_fit(formula):
    res = gg.ppm(formula, gg.datasets.load("amacrine"), edge="none").fit()
    marks = {"marks": ["off", "on"]} if "type" in formula else {}
    for params in (
        res.params,
        res.params.to_numpy(),
        res.natural_params.to_dict() | res.params.filter(like="poly").to_dict(),
    ):
        np.testing.assert_allclose(
            gg.GibbsProcess(formula, params, res.model.data.window, **marks).params, res.params, atol=1e-12
        )


def test_tables_are_exact_at_steps_that_they_were_not_told_of():
    def function(x):
        return np.where(x <= 0.3137, -2, np.sin(5 * x))[:, None]

    knots, values = tabulate(function, np.linspace(0, 1, 65), ())
    places = np.r_[0.3137, np.nextafter(0.3137, 1), np.random.default_rng(1).random(1000)]
    np.testing.assert_allclose(np.interp(places, knots, values[:, 0]), function(places)[:, 0], atol=1e-5)


@pytest.mark.parametrize("hollow", [False, True])
def test_proposals_take_short_cuts_that_change_nothing(hollow):
    process = gg.GibbsProcess("~ x + type", {"Intercept": 0, "x": 2, "type[T.b]": 1}, ELL, marks=["a", "b"])
    (setting,), region = process.settings, gg.as_window(ELL).dilated(1.5)
    proposals = Sampler(process.spec, process.theta, setting, region, region, hollow=hollow).proposals
    shares = np.r_[np.random.default_rng(0).random(5000), np.arange(2**15) / 2**15]
    masses = proposals._cumulative
    np.testing.assert_array_equal(proposals._pick(shares), np.searchsorted(masses, masses[-1] * shares, "right"))

    quick = proposals.draw(50_000, np.random.default_rng(1))
    assert proposals._whole.mean() > 0.5
    proposals._whole[:] = False
    np.testing.assert_array_equal(quick, proposals.draw(50_000, np.random.default_rng(1)))
