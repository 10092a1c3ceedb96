"""The numbers of a two-step fit, against spatstat and against sums taken pair by pair."""

import numpy as np
import pytest
import shapely
from helpers import ELL, distances, reference, uniform
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import gibbsglm as gg

PLOT = [(0, 100), (0, 100)]
THOMAS = {"mu": 0.01, "nu": 10, "sigma": 2}
any_radius = pytest.mark.filterwarnings("ignore:The answer depends on the radius")


def redwood():
    return gg.datasets.load("redwood")


def thomas(seed=1, window=PLOT, **changes):
    return gg.ClusterProcess("~ x + Thomas()", THOMAS | {"x": 0.005} | changes, window, link="log").simulate(rng=seed)


def cell_centres(window, count):
    areas, nodes, _ = window.cells([np.linspace(low, high, count + 1) for low, high in zip(window.lower, window.upper)])
    return areas[areas > 0], nodes[areas > 0]


def pairs_of(res, method="residual", radius=None, jackknife=False):
    model = res.model
    return model.second_step(model.scenes, res.estimates, method, [radius or res.radius], jackknife)


@any_radius
@pytest.mark.parametrize(
    "case",
    [case for case in reference("kppm")["cases"] if case["data"] == "redwood"],
    ids=lambda case: f"{case['formula']} by {case['method']}",
)
def test_estimates_and_errors_agree_with_spatstat(case):
    res = gg.kppm(case["formula"], redwood()).fit(case["method"], radius=case["radius"])
    np.testing.assert_allclose(res.params, case["params"], rtol=0.003)
    np.testing.assert_allclose(res.bse, case["bse"], rtol=0.01)
    np.testing.assert_allclose(res.natural_params.iloc[[0, -1]], case["clustering"], rtol=0.03)


@any_radius
@pytest.mark.parametrize("term", ["Thomas()", "LogGaussian()"])
def test_composite_likelihood_is_the_maximum_of_the_sum_over_pairs(term):
    """In the unit square the density of the distance between two uniform points has a closed form."""
    res, radius = gg.kppm(f"~ {term}", redwood()).fit("likelihood", radius=0.245), 0.245
    gaps = distances(redwood().coords, redwood().coords)[np.triu_indices(62, 1)]
    gaps, r = gaps[gaps <= radius], (np.arange(2000) + 0.5) * radius / 2000

    def loss(logs):
        at_pairs, at_nodes = (1 + res.model.term.excess(d, *np.exp(logs)) for d in (gaps, r))
        return len(gaps) * np.log(at_nodes @ (r * (np.pi - 4 * r + r * r))) - np.log(at_pairs).sum()

    found = np.log(res.natural_params.iloc[[0, -1]].to_numpy())
    best = optimize.minimize(loss, found, method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-8})
    np.testing.assert_allclose(found, best.x, atol=0.03)


@any_radius
@pytest.mark.parametrize("term", ["Thomas()", "MaternCluster()", "CauchyCluster()", "LogGaussian('matern')"])
def test_errors_equal_the_double_sum_over_cells(term):
    window = gg.as_window(shapely.transform(ELL, lambda corners: 8 * corners))
    res = gg.kppm(f"~ x + I(y**2) + {term}", thomas(window=window, sigma=3)).fit()
    areas, nodes = cell_centres(window, 50)
    columns, mass = np.column_stack([np.ones(len(nodes)), nodes[:, 0], nodes[:, 1] ** 2]), areas * res.predict(nodes)
    r = np.linspace(0, window.diameter, 4000)
    excess = np.interp(distances(nodes, nodes), r, res.model.term.excess(r, *res.natural_params.iloc[[0, -1]]))
    weighted = columns * mass[:, None]
    inverse, added = np.linalg.inv(columns.T @ weighted), weighted.T @ excess @ weighted
    np.testing.assert_allclose(res.bse, np.sqrt(np.diag(inverse + inverse @ added @ inverse)), rtol=0.01)
    assert res.aic == pytest.approx(
        -2 * res.llf + 2 * (3 + np.trace(inverse @ added)), abs=0.02 * (res.aic / 2 + res.llf)
    )


def test_clusters_far_smaller_than_a_cell_inflate_the_variance_by_their_size():
    res = gg.kppm("~ Thomas()", thomas(sigma=0.03, x=0)).fit()
    poisson = res.model.poisson.fit_by(gg.Midpoint(), True, check_dispersion=False)
    np.testing.assert_allclose((res.bse / poisson.bse) ** 2, 1 + res.natural_params["nu"], rtol=0.02)
    assert res.natural_params["sigma"] == pytest.approx(0.03, rel=0.15)


def test_pairs_by_fft_are_those_counted_one_by_one(monkeypatch):
    monkeypatch.setattr("gibbsglm.models.kppm.pairs._FEW_PAIRS", 0)
    data = thomas()
    res = gg.kppm("~ Thomas()", data).fit()
    step, gaps = pairs_of(res), distances(data.coords, data.coords)[~np.eye(len(data), dtype=bool)]
    table, near, r = step.tables[0], step.rings.near, step.rings.edges[1:] / 100
    counted = np.histogram(gaps, step.rings.edges)[0]
    np.testing.assert_array_equal(table.seen[0, :near], counted[:near])
    np.testing.assert_allclose(np.cumsum(table.seen[0]), np.cumsum(counted), rtol=0.02)
    within = len(data) ** 2 * (np.pi * r**2 - 8 / 3 * r**3 + r**4 / 2)
    np.testing.assert_allclose(np.cumsum(table.expected[0]), within, rtol=0.002)
    monkeypatch.setattr("gibbsglm.models.kppm.pairs._MOST_CANDIDATES", 10_000)
    sampled = pairs_of(res).tables[0].seen[0, :near].sum()
    assert 0 < abs(sampled / counted[:near].sum() - 1) < 0.1


def test_the_jackknife_leaves_out_every_pair_that_touches_a_patch():
    data = thomas()
    step = pairs_of(gg.kppm("~ Thomas()", data).fit(), jackknife=True)
    table, near = step.tables[0], step.rings.near
    rest = data.coords[(data.coords > 25).any(axis=1)]  # the first patch is the lower left sixteenth
    gaps = distances(rest, rest)[~np.eye(len(rest), dtype=bool)]
    assert table.seen.shape[0] == 17
    assert table.points[1, 0] == len(rest)
    np.testing.assert_array_equal(table.seen[1, :near], np.histogram(gaps, step.rings.edges)[0][:near])


def test_what_the_trend_absorbs_is_what_projection_takes_from_the_covariance():
    data = thomas()
    res = gg.kppm("~ x + y + Thomas()", data).fit()
    step = pairs_of(res)
    fits = step.fit(res.radius)
    areas, nodes = cell_centres(data.window, 40)
    columns, mass, gaps = np.c_[np.ones(1600), nodes], areas * res.predict(nodes), distances(nodes, nodes)
    cov = np.diag(mass) + np.outer(mass, mass) * fits[0].excess(gaps)
    weighted = columns * mass[:, None]
    left = np.eye(1600) - weighted @ np.linalg.solve(columns.T @ weighted, columns.T)
    lost = (cov - left @ cov @ left.T)[gaps < 24].sum() / np.outer(mass, mass)[gaps < 24].sum()
    count = step.rings.within(24)
    assert step.absorbed(fits)[0][:count].sum() / step.tables[0].expected[0, :count].sum() == pytest.approx(lost, 0.03)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.floats(-1e5, 1e5), st.sampled_from(["residual", "contrast", "likelihood"]))
def test_unit_and_origin_change_nothing(power, origin, method):
    unit, data = 10.0**power, thomas()
    plain = gg.kppm("~ x + Thomas()", data).fit(method)
    moved = gg.kppm("~ x + Thomas()", (data.coords + origin) * unit, window=(np.array(PLOT) + origin) * unit).fit(
        method
    )
    np.testing.assert_allclose(moved.natural_params * [unit**2, 1, 1 / unit], plain.natural_params, rtol=2e-3)
    np.testing.assert_allclose([moved.bse["x"] * unit, moved.df["x"]], [plain.bse["x"], plain.df["x"]], rtol=5e-3)


def test_raw_powers_of_map_coordinates_keep_their_precision():
    data, corner = thomas(), np.array([5e5, 5e6])
    far = gg.kppm("~ y + I(y**2) + Thomas()", data.coords + corner, window=np.array(PLOT) + corner[:, None]).fit()
    assert far.bse.iloc[2] == pytest.approx(gg.kppm("~ y + I(y**2) + Thomas()", data).fit().bse.iloc[2], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["residual", "contrast", "likelihood"])
@pytest.mark.parametrize(
    ("term", "truth"),
    [
        ("Thomas()", THOMAS),
        ("MaternCluster()", THOMAS | {"sigma": 4}),
        ("CauchyCluster()", THOMAS | {"sigma": 1}),
        ("LogGaussian()", {"Intercept": -2, "variance": 1, "scale": 4}),
    ],
)
def test_the_truth_is_recovered(term, truth, method):
    data = gg.ClusterProcess(f"~ x + {term}", truth | {"x": 0.002}, [(0, 200)] * 2, link="log").simulate(rng=1)
    res = gg.kppm(f"~ x + {term}", data).fit(method, radius=20)
    for name in res.model.term.symbols:
        lower, upper = res.natural_conf_int(0.001).loc[name]
        assert truth[name] / 5 < lower < truth[name] < upper < truth[name] * 5
    assert abs(res.params["x"] - 0.002) < 4 * res.bse["x"]


@pytest.mark.parametrize("term", ["Thomas()", "LogGaussian()"])
@pytest.mark.parametrize("data", [uniform(500), gg.datasets.load("cells")], ids=["poisson", "regular"])
def test_no_clustering_gives_a_warning_and_no_intervals(term, data):
    with pytest.warns(gg.BoundaryWarning, match="no clustering"):
        res = gg.kppm(f"~ x + {term}", data).fit()
    assert res.natural_conf_int().isna().all(axis=None)
    np.testing.assert_allclose(res.bse, gg.ppm("~ x", data).fit().bse, rtol=0.25)
    assert abs(np.mean([len(p) for p in res.simulate(10, rng=1)]) - len(data)) < 4 * np.sqrt(len(data) / 10) * 1.25


@any_radius
@pytest.mark.parametrize("method", ["residual", "contrast"])
def test_a_missing_gradient_is_a_scale_that_the_window_cannot_show(method):
    data = gg.GibbsProcess("~ x", {"Intercept": -4, "x": 0.03}, PLOT).simulate(rng=1)
    with pytest.warns(gg.BoundaryWarning, match="reaches further"):
        res = gg.kppm("~ Thomas()", data).fit(method)
    assert res.natural_conf_int().isna().all(axis=None)


@pytest.mark.slow
@any_radius
def test_duplicates_are_not_taken_for_a_scale():
    with pytest.warns(gg.DataWarning, match="duplicate"):
        data = gg.PointPattern(np.tile(uniform(200).coords, (2, 1)), uniform(1).window)
    with pytest.warns(gg.BoundaryWarning, match="duplicate points"):
        res = gg.kppm("~ Thomas()", data).fit()
    assert res.bse.iloc[0] == pytest.approx(200**-0.5, rel=0.1)


@pytest.mark.slow
def test_clustering_on_two_scales_depends_on_the_radius():
    wide = thomas(mu=0.002, nu=100, sigma=6, x=0).coords
    coords = np.repeat(wide[::4], 4, axis=0)[: len(wide)] + np.random.default_rng(1).normal(0, 0.2, wide.shape)
    model = gg.kppm("~ x + Thomas()", coords.clip(0.01, 99.99) + 1e-9 * wide, window=PLOT)
    with pytest.warns(gg.AccuracyWarning, match="With 25 in place of 1.5, the standard error"):
        model.fit(radius=1.5)


def test_a_class_too_small_for_the_grid_is_named(monkeypatch):
    monkeypatch.setattr("gibbsglm.models.kppm.layers._MOST_PIXELS", 0)
    data, centres = thomas(), np.arange(0.25, 100, 0.5)
    spot = np.zeros((200, 200))
    spot[tuple((2 * data.coords[0, ::-1]).astype(int))] = 1
    with pytest.warns(gg.AccuracyWarning, match="spot changes too sharply"):
        gg.kppm("~ spot + Thomas()", data, covariates={"spot": gg.Raster(spot, centres, centres)}).fit()
