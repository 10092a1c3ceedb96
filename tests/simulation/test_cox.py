import numpy as np
import pytest
import shapely
from helpers import ELL, assert_mean
from scipy import integrate

import gibbsglm as gg
from gibbsglm.simulation.fields import GaussianField
from gibbsglm.terms.clusters import CauchyCluster, LogGaussian, MaternCluster, Thomas

PLOT = [(0, 60), (0, 40)]
FIELDS = [LogGaussian(), LogGaussian("gaussian"), LogGaussian("matern"), LogGaussian("matern", 0.3)]


def test_cauchy_siblings_are_as_far_apart_as_its_density_says():
    term = CauchyCluster()
    offsets = term.offsets(100_000, 0.7, np.random.default_rng(1))
    assert_mean(np.hypot(*offsets.T) < 0.7 * np.sqrt(3), 0.5)
    gaps = np.linalg.norm(np.subtract(*offsets.reshape(2, -1, 2)), axis=1)
    for r in (0.4, 2, 20):
        assert_mean(gaps <= r, integrate.quad(lambda d: 2 * np.pi * d * term.density(np.array(d), 0.7)[0], 0, r)[0])
    r = np.array([0.1, 1, 5])
    slope = (term.density(r, 0.7 * np.exp(1e-6))[0] - term.density(r, 0.7 * np.exp(-1e-6))[0]) / 2e-6
    np.testing.assert_allclose(term.density(r, 0.7)[1], slope, rtol=1e-6)


def test_matern_correlations_have_their_closed_forms():
    r = np.array([0, 1e-9, 0.3, 2, 7, 1e5])
    np.testing.assert_allclose(LogGaussian("matern", 0.5).correlation(r, 2), np.exp(-r / 2), atol=1e-12)
    t = np.sqrt(3) * r / 2
    np.testing.assert_allclose(LogGaussian("matern").correlation(r, 2), (1 + t) * np.exp(-t), atol=1e-12)
    np.testing.assert_allclose(LogGaussian("matern", 20).correlation(r, 2), np.exp(-r * r / 8), atol=0.02)


@pytest.mark.parametrize("term", [Thomas(), MaternCluster(), CauchyCluster(), *FIELDS], ids=repr)
def test_the_weight_for_a_peak_gives_that_peak(term):
    assert term.excess(np.zeros(1), term.weight_for(3.5, 0.2), 0.2) == pytest.approx(3.5)


@pytest.mark.parametrize("scale", [3, 80])
@pytest.mark.parametrize("term", FIELDS, ids=repr)
def test_the_embedding_has_the_covariance_between_all_cells(term, scale):
    """Filtered white noise has the squared filter as its spectrum, which gives the covariance exactly."""
    field = GaussianField(term.correlation, scale, gg.as_window(PLOT))
    (columns, rows), whole = field.grid.shape, np.fft.irfft2(field._roots**2, field._size)
    lags = np.linalg.norm(field.grid.centres() - field.grid.centres()[0], axis=1)
    np.testing.assert_allclose(whole[:rows, :columns].ravel(), term.correlation(lags, scale), atol=1e-3)


def test_drawn_fields_have_their_covariance():
    field, rng = GaussianField(LogGaussian().correlation, 8, gg.as_window(PLOT)), np.random.default_rng(1)
    draws = np.array([field.draw(rng).reshape(field.grid.shape[::-1]) for _ in range(150)])
    assert_mean(draws.mean(axis=(1, 2)))
    for dy, dx in [(0, 0), (0, 10), (21, 20), (0, draws.shape[2] - 1)]:
        products = draws[:, dy:, dx:] * draws[:, : draws.shape[1] - dy, : draws.shape[2] - dx]
        assert_mean(products.mean(axis=(1, 2)), np.exp(-np.hypot(dx, dy) * field.grid.step[0] / 8))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "params", "excess"),
    [
        ("CauchyCluster()", {"mu": 0.02, "nu": 10, "sigma": 1}, lambda r: (1 + r * r / 4) ** -1.5 / (0.16 * np.pi)),
        ("LogGaussian()", {"variance": 1, "scale": 5}, lambda r: np.expm1(np.exp(-r / 5))),
        ("LogGaussian('gaussian')", {"variance": 1, "scale": 5}, lambda r: np.expm1(np.exp(-r * r / 25))),
    ],
)
def test_patterns_have_the_intensity_and_the_k_function(term, params, excess):
    level = {} if "mu" in params else {"Intercept": np.log(0.2)}
    patterns = gg.ClusterProcess(f"~ {term}", params | level, PLOT).simulate(120, rng=1)
    assert_mean([len(p) for p in patterns], 480)
    pairs = [gg.k_function(p, [1, 6], correction="translation")["K"] * len(p) * (len(p) - 1) / 480**2 for p in patterns]
    assert_mean(pairs, [integrate.quad(lambda d: 2 * np.pi * d * (1 + excess(d)), 0, r)[0] for r in (1, 6)])


def test_cauchy_offspring_from_far_parents_are_not_lost():
    process = gg.ClusterProcess("~ CauchyCluster()", {"mu": 50, "nu": 2, "sigma": 0.3}, [(0, 1), (0, 1)])
    assert_mean([len(p) for p in process.simulate(300, rng=1)], 100)  # 5% come from beyond the margin


def test_a_log_gaussian_process_follows_its_trend_in_a_polygon():
    truth = {"Intercept": 1, "x": 0.2, "variance": 0.3, "scale": 1}
    patterns = gg.ClusterProcess("~ x + LogGaussian()", truth, ELL).simulate(60, rng=1)
    assert shapely.intersects_xy(ELL, *patterns[0].coords.T).all()
    assert_mean([np.exp(-1 - 0.2 * p.coords[:, 0]).sum() for p in patterns], ELL.area)


def test_thomas_patterns_are_those_of_their_seed():
    truth = {"mu": 0.01, "nu": 15, "sigma": 2, "Intercept": -1, "x": 0.03}
    pattern = gg.ClusterProcess("~ x + Thomas()", truth, PLOT).simulate(rng=1)
    assert (len(pattern), pattern.coords.sum()) == (208, pytest.approx(11616.0056))


def test_a_field_too_fine_for_memory_says_so(monkeypatch):
    monkeypatch.setattr("gibbsglm.simulation.fields._MOST_CELLS", 2**12)
    with pytest.warns(gg.AccuracyWarning, match="smaller window"):
        gg.ClusterProcess("~ LogGaussian()", {"Intercept": 0, "variance": 1, "scale": 0.5}, PLOT).simulate(rng=1)


@pytest.mark.parametrize(
    ("term", "options", "cause"),
    [
        ("LogGaussian()", {"link": "logit"}, "only the log link"),
        ("LogGaussian('spherical')", {}, "covariance must be"),
        ("LogGaussian(smoothness=2)", {}, "belongs to covariance='matern'"),
        ("LogGaussian('matern', 50)", {}, "at most 20"),
        ("x + LogGaussian()", {}, r"just \['variance', 'scale', 'Intercept', 'x'\]"),
    ],
)
def test_refused(term, options, cause):
    with pytest.raises(ValueError, match=cause):
        gg.ClusterProcess(f"~ {term}", {"Intercept": 0, "variance": 1, "scale": 2}, PLOT, **options)


def test_palm_sends_a_log_gaussian_model_to_kppm():
    with pytest.raises(ValueError, match="gg.kppm"):
        gg.palm("~ LogGaussian()", gg.datasets.load("redwood"), radius=0.15)
