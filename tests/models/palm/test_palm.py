import math

import numpy as np
import pytest
import shapely
from helpers import ELL, assert_mean, at_bounds, distances, uniform
from scipy import integrate

import gibbsglm as gg
from gibbsglm.models.palm.errors import PalmSplit

PLOT = [(0, 100), (0, 100)]
BIG_ELL = shapely.transform(ELL, lambda corners: 15 * corners)
TRUTH = {"mu": 0.01, "nu": 15, "sigma": 2}


def hill(x, y):
    return np.exp(-((x - 45) ** 2 + (y - 55) ** 2) / 1500)


def thinned(window=PLOT, term="Thomas()", link="logit", **params):
    survival = {"Intercept": -2, "hill": 6} if link == "logit" else {"hill": 1.5}
    return gg.ClusterProcess(
        f"~ hill + {term}", TRUTH | survival | params, window, covariates={"hill": hill}, link=link
    )


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_redwoods_in_any_unit(unit):
    redwood = gg.datasets.load("redwood")
    res = gg.palm(
        "~ Thomas()", redwood.coords * unit, window=np.multiply(redwood.window.bounds, unit), radius=0.153 * unit
    ).fit()
    np.testing.assert_allclose(res.natural_params * [unit**2, 1, 1 / unit], [6.718, 5.606, 0.04719], rtol=1e-4)
    assert res.llf + 2 * 271 * math.log(unit) == pytest.approx(1026.736, abs=1e-3)


@pytest.mark.parametrize("term", [gg.Thomas(), gg.MaternCluster()], ids=repr)
def test_sibling_density_matches_the_offsets(term):
    gaps = np.linalg.norm(np.subtract(*term.offsets(100_000, 0.7, np.random.default_rng(1)).reshape(2, -1, 2)), axis=1)
    for r in (0.4, 0.9, 1.3):
        assert_mean(
            gaps <= r, integrate.quad(lambda d: 2 * np.pi * d * term.density(np.array([d]), 0.7)[0][0], 0, r)[0]
        )


@at_bounds
@pytest.mark.parametrize(
    ("window", "term", "link", "shape"),
    [
        (PLOT, "Thomas()", "logit", "disc"),
        (PLOT, "Thomas()", "log", "square"),
        (BIG_ELL, "MaternCluster()", "logit", "square"),
        (BIG_ELL, "Thomas()", "log", "disc"),
    ],
)
def test_likelihood_equals_the_sum_point_by_point_and_has_its_gradient(window, term, link, shape):
    data, radius = thinned(window, term, link, nu=5).simulate(rng=1), 9
    model = gg.palm(f"~ hill + {term}", data, radius=radius, covariates={"hill": hill}, link=link, shape=shape)
    res = model.fit()
    (mu, nu, sigma), points, order = res.natural_params, data.coords, 2 if shape == "disc" else np.inf

    def palm(centre, places):
        level = res.params.get("Intercept", 0) + res.params["hill"] * hill(*places.T)
        survival = np.exp(level) if link == "log" else 1 / (1 + np.exp(-level))
        return survival * nu * (mu + model.form.cluster.density(distances(centre[None], places)[0], sigma)[0])

    nodes, weights = np.polynomial.legendre.leggauss(120)
    a, b, weight = *(mesh.ravel() for mesh in np.meshgrid(nodes, nodes)), np.outer(weights, weights).ravel() * radius**2
    lags = radius * np.column_stack([a, b])
    if shape == "disc":
        lags, weight = (
            radius * (a + 1)[:, None] / 2 * np.column_stack([np.cos(np.pi * b), np.sin(np.pi * b)]),
            weight * np.pi * (a + 1) / 4,
        )
    total = inner = 0
    for k, centre in enumerate(points):
        around = (
            shapely.box(*(centre - radius), *(centre + radius))
            if shape == "square"
            else shapely.Point(centre).buffer(radius, quad_segs=256)
        )
        if data.window.geometry.covers(around):
            near = (np.linalg.norm(points - centre, order, axis=1) <= radius) & (np.arange(len(points)) != k)
            total, inner = (
                total + np.log(palm(centre, points[near])).sum() - weight @ palm(centre, centre + lags),
                inner + 1,
            )
    assert res.nobs == inner
    assert res.llf == pytest.approx(total, abs=1e-4 * res.estimates.pairs)

    likelihood = model.likelihood(data)
    x = np.array([0.3, -1.2, 0.4, 0.2])[: len(res.params) - 1]
    slopes = [(likelihood(x + h)[0] - likelihood(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(likelihood(x)[1], slopes, rtol=1e-5)


def test_simulation_has_the_predicted_intensity_and_k_function():
    process = thinned(BIG_ELL)
    areas, nodes, _ = gg.as_window(BIG_ELL).cells([np.linspace(0, 150, 301)] * 2)
    assert_mean(
        [len(p) for p in process.simulate(100, rng=1)], 0.15 * areas @ (1 / (1 + np.exp(2 - 6 * hill(*nodes.T))))
    )
    patterns = gg.ClusterProcess("~ Thomas()", TRUTH, PLOT).simulate(100, rng=1)
    pairs = [gg.k_function(p, [3])["K"][0] * len(p) * (len(p) - 1) / 1500**2 for p in patterns]
    assert_mean(pairs, 9 * np.pi + (1 - np.exp(-9 / 16)) / 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("term", ["Thomas()", "MaternCluster()"])
def test_bootstrap_intervals_hold_the_truth(term):
    res = gg.palm(f"~ {term}", gg.ClusterProcess(f"~ {term}", TRUTH, [(0, 200)] * 2).simulate(rng=1), radius=12).fit()
    limits = res.bootstrap(60, rng=2).conf_int(0.001, "normal", natural=True)
    assert np.all((limits[0] < list(TRUTH.values())) & (list(TRUTH.values()) < limits[1]))
    assert np.all(limits[1] - limits[0] < list(TRUTH.values()))
    np.testing.assert_allclose(*res.palm_intensity()[["empirical", "fitted"]].to_numpy().T, rtol=0.25)


def test_survival_is_recovered_from_a_raster():
    centres = np.arange(2, 300, 4)
    raster = gg.Raster(np.sin(centres / 9) * np.cos(centres / 7)[:, None], centres, centres)
    process = gg.ClusterProcess(
        "~ h + Thomas()", TRUTH | {"Intercept": 0, "h": 4}, [(0, 300)] * 2, covariates={"h": raster}
    )
    res = gg.palm("~ h + Thomas()", process.simulate(rng=1), radius=15, covariates={"h": raster}).fit()
    np.testing.assert_allclose([*res.natural_params, res.params["h"]], [*TRUTH.values(), 4], rtol=0.25)


def test_it_says_what_the_data_cannot_tell():
    data = gg.ClusterProcess("~ Thomas()", TRUTH, PLOT).simulate(rng=1)
    with pytest.warns(gg.BoundaryWarning, match="no clustering"):
        flat = gg.palm("~ Thomas()", uniform(500), radius=1).fit()
    assert_mean([len(p) for p in flat.simulate(20, rng=1)], flat.predict([[1, 1]])[0] * 80)
    with pytest.warns(gg.BoundaryWarning, match="several times sigma"):
        gg.palm("~ Thomas()", gg.ClusterProcess("~ Thomas()", TRUTH, [(0, 400)] * 2).simulate(rng=1), radius=2.5).fit()
    with pytest.warns(gg.BoundaryWarning, match="link='log'"):
        gg.palm("~ I(x > 50) + Thomas()", data, radius=12).fit()
    with pytest.warns(gg.AccuracyWarning, match="inner points"):
        gg.palm("~ Thomas()", gg.datasets.load("redwood"), radius=0.27).fit()
    with pytest.warns(gg.AccuracyWarning, match="bootstrap"):
        assert flat.bse.isna().all()


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("~ Thomas()", {"radius": 0.49}, "inner points"),
        ("~ Thomas()", {"radius": 0.001}, "Hardly any pairs"),
        ("~ Thomas()", {"radius": -1}, "positive"),
        ("~ x", {}, "one cluster term"),
        ("~ Thomas() + Strauss(r=1)", {}, "one cluster term"),
        ("~ s(x) + Thomas()", {}, "penalty"),
        ("~ x + I(2 * x) + Thomas()", {}, "collinear"),
        ("~ x + Thomas()", {"link": "probit"}, "link must be"),
    ],
)
def test_refused(formula, options, cause):
    with pytest.raises(ValueError, match=cause):
        gg.palm(formula, gg.datasets.load("redwood"), **{"radius": 0.15} | options).fit()


@pytest.mark.slow
def test_errors_from_blocks_match_the_spread_of_the_estimates():
    fits = [gg.palm("~ Thomas()", data, radius=10).fit() for data in thinned(link="log", hill=0).simulate(25, rng=1)]
    errors = np.sqrt(np.mean([res.bse**2 for res in fits], axis=0))
    assert np.all(np.abs(np.log(errors / np.std([res.params for res in fits], axis=0, ddof=1))) < np.log(1.8))


@pytest.mark.parametrize("link", ["log", "logit"])
def test_the_scores_of_the_blocks_sum_to_nothing(link):
    model = gg.palm(
        "~ hill + Thomas()", thinned(link=link).simulate(rng=1), radius=9, covariates={"hill": hill}, link=link
    )
    likelihood = model.likelihood(model.data)
    split = PalmSplit(likelihood, model.maximum(likelihood)[1])
    labels = np.arange(len(split.group)) % 9
    scores, information = split.scores(labels), np.array(list(split.curvatures(labels)))
    assert len(scores) >= 9
    np.testing.assert_allclose(scores.sum(axis=0) / np.sqrt(np.diag(information.sum(axis=0))), 0, atol=0.02)


def test_residuals_and_the_warning_show_a_count_far_from_the_data():
    """All points crowd into the middle, where the inner points are, and that is taken for the density everywhere."""
    data = gg.PointPattern(gg.ClusterProcess("~ Thomas()", TRUTH, PLOT).simulate(rng=1).coords, [(-50, 150)] * 2)
    with pytest.warns(gg.AccuracyWarning, match=f"the data have {len(data):,}.*gg.kppm"):
        res = gg.palm("~ Thomas()", data, radius=10).fit()
    intensity = res.natural_params["mu"] * res.natural_params["nu"]
    assert res.expected_count == pytest.approx(intensity * 200**2)
    assert res.residuals().total == pytest.approx(len(data) - res.expected_count)
    assert res.residuals("inverse").total == pytest.approx(len(data) / intensity - 200**2)
    assert res.plot("residuals").get_xlabel() == "x"


def test_a_table_may_give_the_covariates_values():
    data = thinned(link="log").simulate(rng=1)
    res = gg.palm("~ hill + Thomas()", data, radius=9, covariates={"hill": hill}, link="log").fit()
    low, high = res.predict({"x": [5, 5], "y": [5, 5], "hill": [0, 1]})
    assert np.log(high / low) == pytest.approx(res.params["hill"])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_log_link_in_utm_coordinates(sign):
    """There nu, which is that of x = 0, overflows or vanishes. No two trees are just the radius apart."""
    trees = gg.datasets.load("redwood").to_frame().eval(f"x = {sign} * x")
    near, far = (
        gg.palm(formula, trees.eval(f"x = x + {east}"), window=window, radius=0.213, link="log").fit()
        for formula, east in (("~ center(x) + Thomas()", 0), ("~ x + Thomas()", 654321))
        for window in [[sorted([east, east + sign]), (-1, 0)]]
    )
    assert far.expected_count == pytest.approx(near.expected_count, rel=1e-4)
    np.testing.assert_allclose(far.palm_intensity(), near.palm_intensity(), rtol=0.01)
    assert len(far.simulate(rng=1)) == len(near.simulate(rng=1))


def test_pairs_at_just_the_radius_are_noted():
    redwood = gg.datasets.load("redwood")
    distances = np.linalg.norm(redwood.coords[:, None] - redwood.coords, axis=2)
    tied = np.isclose(distances, 0.2, rtol=1e-12, atol=0).sum() // 2
    assert f"Ties at the radius 0.2: {tied} pairs" in gg.palm("~ Thomas()", redwood, radius=0.2).fit().notes[0]
    assert not gg.palm("~ Thomas()", redwood, radius=0.2000002).fit().notes


def test_a_far_origin_under_the_log_link_is_noted_and_the_advice_works():
    coords = gg.datasets.load("redwood").coords * 100 + [5e5, 4e6]
    far = gg.PointPattern(coords, [(5e5, 5e5 + 100), (4e6 - 100, 4e6)])
    raw, centred = (gg.palm(f"~ {x} + Thomas()", far, radius=15.3, link="log").fit() for x in ("x", "center(x)"))
    assert "center(x)" in raw.notes[-1] and not centred.notes
    assert 1 < centred.natural_params["nu"] < 10
    np.testing.assert_allclose(centred.predict(coords), raw.predict(coords), rtol=1e-4)
