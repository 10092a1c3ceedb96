import numpy as np
import pandas as pd
import pytest
import shapely
import statsmodels.api as sm
from helpers import BOX, ELL, assert_within, at_bounds, coarse, distances, pines, spaced, uniform
from scipy import integrate, optimize

import gibbsglm as gg
from gibbsglm.estimation.covariance import _Score
from gibbsglm.models.ppm import glm, pseudolikelihood
from gibbsglm.quadrature.condensing import Condenser
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.quadrature.schemes import Scheme

STRAUSS = "~ Strauss(r=0.75)"


def strauss(side, seed=1, gamma=0.15):
    return gg.GibbsProcess("~ Strauss(r=0.7)", {"beta": 3, "gamma": gamma}, [(0, side)] * 2).simulate(rng=seed)


@coarse
@at_bounds
@pytest.mark.parametrize("window", [BOX, ELL], ids=["box", "polygon"])
@pytest.mark.parametrize(
    "scheme",
    [
        gg.Midpoint,
        gg.Counting,
        gg.Dirichlet,
        gg.ClydeStrauss,
        gg.Logistic,
        lambda k: gg.Counting(k, "random", rng=1),
        lambda k: gg.Dirichlet(k, "random"),
    ],
    ids=["midpoint", "counting", "dirichlet", "clyde-strauss", "logistic", "random counting", "random dirichlet"],
)
def test_every_scheme_converges_and_knows_its_error(scheme, window):
    points = spaced(70, window)
    exact = gg.ppm(STRAUSS, points, quadrature="exact", edge="none").fit()
    fits = [gg.ppm(STRAUSS, points, quadrature=scheme(k), edge="none").fit() for k in (11, 173)]
    gaps = [np.max(np.abs(res.params - exact.params) / exact.bse) for res in fits]
    assert gaps[1] < min(0.06, gaps[0])
    np.testing.assert_allclose([res.quadrature_error for res in fits], gaps, atol=0.04, rtol=0.03)
    assert fits[1].llf == pytest.approx(exact.llf, abs=0.5)


@pytest.mark.parametrize("rounding", [None, 1], ids=["plain", "rounded"])
@pytest.mark.parametrize(("side", "gamma", "edge"), [(30, 0.15, "border"), (100, 0.05, "periodic"), (150, 0.6, "none")])
@pytest.mark.filterwarnings("ignore::gibbsglm.DataWarning")
def test_default_is_within_a_tenth_of_a_standard_error(side, gamma, edge, rounding):
    points = strauss(side, gamma=gamma)
    points = points if rounding is None else gg.PointPattern(points.coords.round(rounding), points.window)
    default, exact = (
        gg.ppm("~ Strauss(r=0.69)", points, quadrature=scheme, edge=edge).fit() for scheme in (None, "exact")
    )
    assert default.quadrature_error <= 0.1
    assert_within(default.params, exact.params, exact.bse, 0.1)


@at_bounds
@pytest.mark.filterwarnings("ignore:.*none was expected so close")
@pytest.mark.parametrize("formula", ["~ Strauss(r=0.04)", "~ Hardcore(h=0.001)", "~ PairPiece(r=[0.3, 0.7, 3])"])
def test_default_sizes_itself_to_short_and_long_radii(formula):
    points = uniform(3000, shapely.transform(ELL, lambda corners: 6 * corners))
    default, exact = (gg.ppm(formula, points, quadrature=scheme).fit(constrain=False) for scheme in (None, "exact"))
    assert_within(default.params, exact.params, exact.bse, 0.1)


def test_counting_weights_on_a_large_pattern_get_a_warning():
    with pytest.warns(gg.AccuracyWarning, match="quadrature error is large"):
        res = gg.ppm("~ Strauss(r=0.7)", strauss(100), quadrature="counting").fit()
    assert res.quadrature_error > 8
    assert "standard errors from the exact" in str(res.summary()).replace("\n    ", " ")


def test_poisson_trend_against_its_closed_form():
    x = 10 * np.random.default_rng(1).beta(1, 6, 20000)
    points = np.column_stack([x, np.random.default_rng(2).uniform(0, 8, len(x))])
    slope = optimize.brentq(lambda b: 10 / -np.expm1(-10 * b) - 1 / b - x.mean(), -5, -1e-3)
    res = gg.ppm("~ x", points, window=BOX).fit()
    assert_within(res.params, [np.log(len(x) * slope / (8 * np.expm1(10 * slope))), slope], res.bse, 0.1)
    moments = [8 * integrate.quad(lambda t, k=k: t**k * np.exp(res.params @ [1, t]), 0, 10)[0] for k in range(3)]
    np.testing.assert_allclose(res.cov_params(), np.linalg.inv([moments[:2], moments[1:]]), rtol=2e-3)


@pytest.mark.parametrize("cut", [3.3333, 5.013, 0.21])
def test_default_refines_at_a_step_in_the_trend(cut):
    points = uniform(4000)
    res = gg.ppm("~ I(x > cut)", points).fit()
    high = np.sum(points.coords[:, 0] > cut)
    low_level, high_level = np.log([(4000 - high) / (8 * cut), high / (8 * (10 - cut))])
    assert_within(res.params, [low_level, high_level - low_level], res.bse, 0.1)


@pytest.mark.parametrize(
    "formula", ["~ poly(x, y, 3) + Strauss(r=0.7)", "~ noise + Strauss(r=0.7)", "~ x + AreaInter(r=0.35)"]
)
@pytest.mark.filterwarnings("ignore::gibbsglm.AccuracyWarning")
def test_default_with_trends_against_a_very_fine_grid(formula):
    centres = np.arange(0.75, 30, 1.5)
    covariates = {"noise": gg.Raster(np.random.default_rng(1).normal(size=(20, 20)), centres, centres)}
    default, fine = (
        gg.ppm(formula, strauss(30), covariates=covariates, quadrature=q, edge="none").fit()
        for q in (None, gg.Midpoint(1020))
    )
    assert_within(default.params, fine.params, fine.bse, 0.1)


@pytest.mark.parametrize("window", [[(0, 70)], [(0, 5), (0, 4), (0, 4)]], ids=["1-D", "3-D"])
@pytest.mark.parametrize("edge", ["border", "periodic", "isotropic"])
def test_default_in_other_dimensions(window, edge):
    points = spaced(80, window)
    grid = 200_003 if len(window) == 1 else 61 if edge == "isotropic" else 101
    default, fine = (
        gg.ppm("~ x + Strauss(r=0.6)", points, quadrature=q, edge=edge).fit() for q in (None, gg.Midpoint(grid))
    )
    assert_within(default.params, fine.params, fine.bse, 0.1)


@pytest.mark.parametrize(
    ("formula", "window", "edge", "tolerance"),
    [
        ("~ type + Strauss(r=0.7)", BOX, "border", 1e-10),
        ("~ type + PairPiece(r=[0.5, 1]) + Hardcore(h=0.2)", BOX, "periodic", 1e-10),
        ("~ type + MultiStraussHard(r=[[0.9, 0.6], [0.6, 0.7]], h=0.2)", ELL, "border", 1e-10),
        ("~ type + Strauss(r=4.5)", BOX, "periodic", 1e-10),
        ("~ type + Geyer(r=0.6, sat=2) + Strauss(r=0.4)", ELL, "none", 1e-10),
        ("~ type + MultiStrauss(r=0.8)", BOX, "translation", 1e-5),
        ("~ type + Fiksel(r=1, h=0.2, kappa=2)", ELL, "none", 1e-5),
    ],
)
def test_pooled_rows_equal_the_plain_ones(formula, window, edge, tolerance):
    frame = spaced(60, window).to_frame().assign(type=np.resize(["a", "b"], 60))
    model = gg.ppm(formula, frame, window=window, marks="type", edge=edge)
    lattice, theta = SizedMidpoint(Resolution(0.004, 256)), -np.linspace(0.1, 0.7, len(model.spec))
    for pooled, plain in zip(
        lattice.design(model.spec, model.scenes), Scheme.part(lattice, model.spec, model.scenes[0])
    ):
        assert len(pooled.dummy.weight) < len(plain.dummy.weight) / 4
        integrals = [block.dummy.mass(theta[block.index]) @ block.dummy.columns for block in (pooled, plain)]
        np.testing.assert_allclose(*integrals, rtol=tolerance)


@coarse
@pytest.mark.parametrize("edge", ["none", "border", "periodic", "translation", "isotropic"])
def test_counting_fit_equals_a_brute_force_glm(edge):
    points, k, r = spaced(60).coords, 21, 0.8
    dummy = np.array([(x, y) for y in (np.arange(k) + 0.5) * 8 / k for x in (np.arange(k) + 0.5) * 10 / k])
    every = np.vstack([points, dummy])
    cell = (every[:, 0] * k / 10).astype(int) + k * (every[:, 1] * k / 8).astype(int)
    weight, apart = (
        80 / k**2 / np.bincount(cell)[cell],
        distances(every, points, np.array([10, 8]) if edge == "periodic" else None),
    )
    close = (apart <= r) * (1 - np.eye(len(every), 60))
    if edge == "translation":
        close /= np.prod(1 - np.abs(every[:, None] - points) / [10, 8], axis=2)
    if edge == "isotropic":
        turn = np.exp(2j * np.pi * (np.arange(20000) + 0.5) / 20000)
        for i, j in np.argwhere(close):
            circles = (np.array([every[i], points[j]]) @ [1, 1j])[:, None] + apart[i, j] * turn
            close[i, j] = np.mean(
                1 / np.mean((np.abs(circles.real - 5) <= 5) & (np.abs(circles.imag - 4) <= 4), axis=1)
            )
    kept = np.minimum(every, [10, 8] - every).min(axis=1) >= r * (edge == "border")
    exog, z = (
        np.column_stack([np.ones(len(every)), every[:, 0], close.sum(axis=1)])[kept],
        (np.arange(len(every)) < 60)[kept],
    )
    expected = sm.GLM(z * 1.0, exog, sm.families.Poisson(), offset=np.log(weight[kept])).fit(tol=1e-13).params
    res = gg.ppm("~ x + Strauss(r=0.8)", points, window=BOX, quadrature=gg.Counting(k), edge=edge).fit()
    np.testing.assert_allclose(res.params, expected, atol=1e-4 if edge == "isotropic" else 1e-8)
    assert res.llf == pytest.approx(
        z @ exog @ res.params - weight[kept] @ np.exp(exog @ res.params), abs=1e-2 if edge == "isotropic" else 1e-9
    )


SMOOTH = [
    ("~ x + PairSpline(reach=1.2)", "border"),
    ("~ Pairwise(lambda d: np.column_stack([1 - d, (1 - d) ** 3]), reach=1)", "translation"),
    ("~ Fiksel(r=1, h=0.2, kappa=2) + AreaInter(r=0.4) + Strauss(r=0.5)", "periodic"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "edge"), SMOOTH)
def test_focused_rows_have_the_score_and_information_of_their_cells(formula, edge):
    model = gg.ppm(formula, pines(), edge=edge)
    theta, lattice = model.fit(constrain=False).params.to_numpy(), SizedMidpoint(Resolution(cell=4e-4, tiles=256))
    moments = []
    # One random cell speaks for each run, which leaves 2% of noise in a column that few cells touch. So take a mean.
    for focus in (None, *(Condenser(theta, run) for run in range(13, 20))):
        rows = lattice.audited(model.spec, model.scenes, condenser=focus)[0].groups[0][0].dummy
        mass = rows.weight * np.exp(rows.log_intensity(theta))
        moments.append((mass @ rows.columns, mass @ rows.columns**2))
    (score, information), (focused_score, focused_information) = moments[0], np.swapaxes(moments[1:], 0, 1)
    assert np.all(np.abs(focused_score - score) < 0.01 * np.sqrt(information))
    np.testing.assert_allclose(focused_information.mean(axis=0), information, rtol=0.02)


@pytest.mark.parametrize(("formula", "edge"), SMOOTH)
def test_a_design_too_large_to_keep_still_meets_the_target(formula, edge, monkeypatch):
    model = gg.ppm(formula, pines(), edge=edge)
    plain = model.fit(constrain=False)
    monkeypatch.setattr(pseudolikelihood, "_ENTRIES", 3000)
    first = SizedMidpoint(Resolution(cell=0.3, tiles=256))
    fit = pseudolikelihood.tune(model.spec, model.scenes, False, first, focus=True)
    assert fit.focused.resolution.cell < fit.scheme.resolution.cell
    assert fit.error <= 0.1
    assert np.all(np.abs(fit.solution.theta - plain.params) < 0.1 * plain.bse)


def test_condensed_rows_give_statsmodels_the_same_fit(monkeypatch):
    model = gg.ppm("~ poly(x, y, 2) + Strauss(r=0.75)", pines())
    monkeypatch.setattr(glm, "MAX_ENTRIES", 10**9)
    whole = model.fit()
    monkeypatch.setattr(glm, "MAX_ENTRIES", 0)
    condensed = model.fit()
    assert condensed.glm_results.nobs == 15 < whole.glm_results.nobs
    np.testing.assert_allclose(condensed.params, whole.params, atol=1e-8)
    np.testing.assert_allclose(condensed.glm_results.bse, whole.glm_results.bse, rtol=1e-6)


@coarse
@pytest.mark.parametrize(
    "scheme", [None, "exact", gg.Midpoint(30), gg.Counting((30, 20)), gg.Dirichlet(15), gg.ClydeStrauss(40)]
)
def test_the_design_shows_the_work(scheme):
    model = gg.ppm(STRAUSS, spaced(60, ELL), quadrature=scheme, edge="none")
    design, res = model.design, model.fit()
    assert design["weight"].sum() == pytest.approx(ELL.area)
    level = design[res.params.index] @ res.params
    assert level[design["is_data"]].sum() - design["weight"] @ np.exp(level) == pytest.approx(res.llf)


@coarse
@pytest.mark.parametrize("scheme", [gg.Counting, gg.Dirichlet])
def test_own_dummy_points(scheme):
    dummy = pd.DataFrame(uniform(4000, seed=4).coords, columns=["x", "y"])
    model = gg.ppm(STRAUSS, spaced(60), quadrature=scheme(dummy=dummy), edge="none")
    assert len(model.design.merge(dummy)) == 4000
    assert model.design["weight"].sum() == pytest.approx(80)
    assert model.fit().quadrature_error < 0.4


@coarse
def test_random_dummy_points_follow_their_seed_and_add_their_variance(monkeypatch):
    def fit(seed):
        return gg.ppm("~ x + Strauss(r=0.7)", points, quadrature=gg.Logistic(30, rng=seed)).fit()

    points = strauss(25)
    fits = [fit(seed) for seed in range(60)]
    assert fit(0).params.equals(fits[0].params)
    monkeypatch.setattr(_Score, "dummy_variance", lambda *_: 0)
    added = np.sqrt(np.mean([fits[seed].bse ** 2 - fit(seed).bse ** 2 for seed in range(8)], axis=0))
    assert_within(np.std([res.params for res in fits], axis=0, ddof=1), added, added / np.sqrt(2 * 60))


def test_exact_scheme_for_types_and_hard_cores():
    formula, amacrine = (
        "~ type + MultiStraussHard(r=[[0.06, 0.04], [0.04, 0.07]], h=0.005)",
        gg.datasets.load("amacrine"),
    )
    exact, fine = (
        gg.ppm(formula, amacrine, quadrature=q, edge="periodic").fit() for q in ("exact", gg.Midpoint((1201, 751)))
    )
    assert_within(fine.params, exact.params, exact.bse, 0.02)
