"""Interactions that depend on size, against brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import BOX, ELL, assert_mean, assert_within, at_bounds, coarse, distances, uniform

import gibbsglm as gg
from gibbsglm.common.gauss import gauss_rule

pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.DispersionWarning")
BOTH = ["species", "dbh"]


def stand(count=90, window=BOX, seed=0, sizes=None):
    """Skewed sizes, whose zones of half their size seldom overlap. No sampler of ours is used."""
    rng, kept = np.random.default_rng(seed + 1), np.empty((0, 3))
    for place in uniform(40 * count, window, seed).coords:
        size = 0.2 + 1.3 * rng.random() ** 2 if sizes is None else rng.choice(sizes)
        overlaps = np.sum(np.linalg.norm(kept[:, :2] - place, axis=1) <= 0.5 * (kept[:, 2] + size))
        if len(kept) < count and rng.random() < 0.3**overlaps:
            kept = np.vstack([kept, [*place, size]])
    return pd.DataFrame(kept, columns=["x", "y", "dbh"]).assign(species=rng.choice(["ash", "oak"], len(kept)))


def overlaps(table, places, sizes, sides=None):
    apart = distances(places, table[["x", "y"]].to_numpy(), sides)
    return np.sum((apart <= 0.5 * (table["dbh"].to_numpy() + np.reshape(sizes, (-1, 1)))) & (apart > 0), axis=1)


def by_brute_force(table, window, reference, edge, types=False):
    """Berman and Turner's regression for `~ dbh + x + Overlap(0.5)`, on a fine grid of places and sizes."""
    window, (low, high) = gg.as_window(window), table["dbh"].agg(["min", "max"])
    domain, sides = window.eroded(high) if edge == "border" else window, window.sides if edge == "periodic" else None
    areas, places, _ = domain.cells([np.linspace(a, b, 131) for a, b in zip(domain.lower, domain.upper)])
    areas, places = areas[areas > 0], places[areas > 0]
    sizes = table["dbh"].to_numpy() if reference == "data" else low + (high - low) * (np.arange(40) + 0.5) / 40
    gaps = 2 * distances(places, table[["x", "y"]].to_numpy(), sides) - table["dbh"].to_numpy()
    gaps = np.sort(gaps, axis=1)[:, :12]  # the least size at which a place overlaps each of its nearest trees
    rows = [
        pd.DataFrame({"dbh": m, "x": places[:, 0].round(9), "t": np.sum(gaps <= m, axis=1), "w": areas / len(sizes)})
        for m in sizes
    ]
    rows = pd.concat(rows).assign(bin=lambda d: (d["x"] * 4).astype(int), wx=lambda d: d["w"] * d["x"])
    rows = rows.groupby(["dbh", "bin", "t"], as_index=False)[["w", "wx"]].sum().eval("x = wx / w").assign(z=0)
    data = table.assign(t=overlaps(table, table[["x", "y"]].to_numpy(), table["dbh"], sides), w=1e-12, z=1)
    data = data[domain.contains(table[["x", "y"]].to_numpy())].eval("oak = species == 'oak'")
    rows = pd.concat([data, *(rows.assign(oak=oak) for oak in [False, True][: 1 + types])])
    design = sm.add_constant(rows[["oak"] * types + ["dbh", "x", "t"]].astype(float))
    return sm.GLM(rows["z"], design, sm.families.Poisson(), offset=np.log(rows["w"])).fit().params.to_numpy()


@pytest.mark.parametrize(
    ("window", "reference", "edge", "types"),
    [
        (BOX, "uniform", "border", False),
        (ELL, "data", "none", True),
        pytest.param(BOX, "data", "periodic", False, marks=pytest.mark.slow),
    ],
)
def test_the_default_fit_is_the_brute_force_one(window, reference, edge, types):
    table, formula = stand(window=window), f"~ {'species + ' * types}dbh + x + Overlap(scale=0.5)"
    res = gg.ppm(formula, table, window=window, marks=BOTH, edge=edge, mark_reference=reference).fit()
    assert res.quadrature_error < 0.1
    assert_within(res.params, by_brute_force(table, window, reference, edge, types), res.bse, 0.1)


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("scheme", [gg.Midpoint(100), gg.Counting(100), gg.Logistic(80), gg.ClydeStrauss(100)])
def test_every_scheme_agrees(scheme):
    options = {"window": BOX, "marks": BOTH, "edge": "none", "mark_reference": "data"}
    default, other = (
        gg.ppm("~ species * dbh + Overlap(0.5)", stand(), quadrature=q, **options).fit() for q in (None, scheme)
    )
    assert_within(other.params, default.params, default.bse, 0.25)
    np.testing.assert_allclose(other.bse, default.bse, rtol=0.1)


@at_bounds
@pytest.mark.parametrize("edge", ["none", "translation"])
@pytest.mark.parametrize("core", [False, True])
def test_two_sizes_are_two_types(edge, core):
    """With the data's own distribution on two sizes, the model is a Strauss model whose radii depend on the types."""
    table, scale = stand(70, sizes=[0.4, 0.4, 1.0]), 0.5
    while core and (count := overlaps(table, table[["x", "y"]].to_numpy(), table["dbh"])).any():
        table = table.drop(table.index[count.argmax()])

    class ByType(gg.PairInteraction):
        typed, repulsive, range, radii = True, True, 1.0, (0.4, 0.7, 1.0)

        def typed_potential(self, distance, first, second):
            return (distance <= 0.4 + 0.3 * (first + second)).astype(float)[:, None], np.zeros(len(distance))

    options = {"window": BOX, "edge": edge, "names": {"s": scale}}
    sized = gg.ppm("~ I(dbh > 0.5) + Overlap(s)", table, marks="dbh", mark_reference="data", **options).fit()
    typed = gg.ppm("~ big + ByType()", table.eval("big = dbh > 0.5"), window=BOX, edge=edge, marks="big").fit()
    share = np.mean(table["dbh"] > 0.5)
    known = typed.params.to_numpy() - np.r_[np.log(1 - share), np.log(share / (1 - share)), 0]
    assert_within(sized.params[: 3 - core], known[: 3 - core], typed.bse[: 3 - core], 0.15)
    np.testing.assert_allclose(sized.bse, typed.bse, rtol=0.03)


@pytest.fixture(scope="module")
def fitted():
    return gg.ppm("~ species + dbh + Overlap(0.5)", stand(), window=BOX, marks=BOTH, edge="none").fit()


def test_predictions_take_a_type_a_size_both_or_neither(fitted):
    table, (a, b, c, g) = stand(), fitted.params
    places = table[["x", "y"]].to_numpy()
    known = a + b * (table["species"] == "oak") + c * table["dbh"] + g * overlaps(table, places, table["dbh"])
    np.testing.assert_allclose(fitted.predict(table, "conditional"), np.exp(known))
    np.testing.assert_allclose(fitted.get_prediction(table, "conditional").predicted_mean, np.exp(known))
    low, high = table["dbh"].agg(["min", "max"])
    mean = np.exp(a) * (np.exp(c * high) - np.exp(c * low)) / c / (high - low)
    np.testing.assert_allclose(fitted.predict([[1, 1]]), [[mean, mean * np.exp(b)]])
    np.testing.assert_allclose(fitted.get_prediction([[1, 1]], mark="ash").predicted_mean, mean)
    np.testing.assert_allclose(fitted.predict([[1, 1]], mark=("oak", 1.0)), np.exp(a + b + c))


@pytest.mark.slow
def test_the_potential_the_pairs_and_the_residuals_follow_the_sizes(fitted):
    table, gamma = stand(), fitted.natural_params["gamma"]
    np.testing.assert_allclose(fitted.pair_potential([0.69, 0.71], sizes=(0.4, 1))["interaction"], [gamma, 1])
    assert (
        2 * fitted.interactions()["pairs"].item() == overlaps(table, table[["x", "y"]].to_numpy(), table["dbh"]).sum()
    )
    residuals = fitted.residuals()
    np.testing.assert_allclose(residuals.against("species")["residual"], 0, atol=0.3)
    assert abs(residuals.against("dbh")["residual"].iloc[-1]) < 0.3


@pytest.mark.slow
def test_a_users_potential_can_be_the_overlap(fitted):
    formula = "~ species + dbh + SizedPairwise(lambda d, a, b: d <= (a + b) / 2, reach=1.5)"
    own = gg.ppm(formula, stand(), window=BOX, marks=BOTH, edge="none").fit()
    assert_within(own.params, fitted.params.to_numpy(), fitted.bse.to_numpy(), 0.1)
    np.testing.assert_allclose(own.bse, fitted.bse, rtol=0.02)


def overlapping(distance, first, second):
    return distance <= (first + second) / 2


@pytest.mark.parametrize(
    ("term", "size", "steps"),
    [("Overlap(0.5)", 60, 6000), pytest.param("SizedPairwise(overlapping, 1.5)", 25, 3000, marks=pytest.mark.slow)],
)
@pytest.mark.filterwarnings("ignore::gibbsglm.ConvergenceWarning")
def test_simulations_satisfy_the_identity_of_georgii_nguyen_and_zessin(term, size, steps):
    """A sum over the points has the mean of its integral against the conditional intensity."""
    params, marks = (
        {"Intercept": 0.5, "species[T.oak]": -0.5, "dbh": -1, "gamma": 0.3},
        {"species": ["ash", "oak"], "dbh": (0.2, 1.5)},
    )
    process, rng, gaps = (
        gg.GibbsProcess(f"~ species + dbh + {term}", params, BOX, marks=marks),
        np.random.default_rng(1),
        [],
    )
    for pattern in process.simulate(size, steps=steps, rng=1):
        table, places, sizes = pattern.to_frame(), pattern.window.uniform(3000, rng), rng.uniform(0.2, 1.5, 3000)
        own, others = overlaps(table, pattern.coords, table["dbh"]), overlaps(table, places, sizes)
        mass = 80 / 3000 * np.exp(0.5 - sizes) * 0.3**others
        seen = len(table), np.sum(table["species"] == "oak"), table["dbh"].sum(), own.sum()
        gaps.append(
            seen
            - (1 + np.exp(-0.5)) * np.array([mass.sum(), mass.sum() / (1 + np.exp(0.5)), mass @ sizes, mass @ others])
        )
    assert_mean(gaps)


def test_with_the_datas_reference_sizes_are_drawn_from_the_data():
    pines = gg.datasets.load("longleaf")
    res = gg.ppm("~ dbh", pines, mark_reference="data").fit()
    np.testing.assert_allclose(res.params, [np.log(584 / 200**2), 0], atol=1e-6)
    drawn = res.simulate(n=5000, rng=1).sizes
    assert drawn.isin(pines.sizes).all()
    assert_mean(np.column_stack([drawn, drawn < 5]), [pines.sizes.mean(), np.mean(pines.sizes < 5)])


def test_the_datas_rule_gives_their_moments():
    sample = np.random.default_rng(1).lognormal(0, 1, 2000)
    nodes, weights = gauss_rule(sample, 24)
    np.testing.assert_allclose([weights @ nodes**k for k in range(12)], [np.mean(sample**k) for k in range(12)])


@pytest.mark.slow
def test_a_profile_finds_the_scale():
    found = gg.profile(
        "~ dbh + Overlap(s)", stand(), window=BOX, marks="dbh", grid={"s": [0.3, 0.5, 0.7]}, mark_reference="data"
    )
    assert found.best == {"s": 0.5}
    assert found.results.model.border == pytest.approx(1.4 * stand()["dbh"].max())


@pytest.mark.slow
def test_a_saved_fit_keeps_both_marks_and_their_reference(tmp_path):
    shade = gg.Crowding(gg.PointPattern(stand(9, seed=3), BOX, marks="dbh"), 2)
    options = {"marks": BOTH, "mark_reference": "data", "covariates": {"shade": shade}, "edge": "none"}
    res = gg.ppm("~ species + dbh + shade + Overlap(0.5)", stand(), window=BOX, **options).fit()
    res.save(tmp_path / "fit")
    again = gg.load(tmp_path / "fit")
    np.testing.assert_array_equal(again.fittedvalues, res.fittedvalues)
    pd.testing.assert_frame_equal(*(fit.simulate(rng=1).to_frame() for fit in (again, res)))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ Overlap(1)", {"marks": "species"}, "needs a measurement"),
        ("~ Overlap(1)", {"marks": BOTH, "positions": "fixed"}, "cancels"),
        ("~ dbh:Overlap(1)", {"marks": "dbh"}, "no valid process"),
        ("~ SizedPairwise(lambda d, a, b: a / b, 1)", {"marks": "dbh"}, "swapped"),
        ("~ Pairwise(lambda d, a, b: d, 1)", {"marks": "dbh"}, "SizedPairwise"),
        ("~ species", {"marks": BOTH, "mark_reference": "data"}, "has none"),
        ("~ Overlap(0.5)", {"marks": "dbh", "quadrature": "exact"}, "(?i)exact"),
    ],
)
def test_what_sizes_cannot_do_is_refused(formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gg.ppm(formula, stand(30), window=BOX, **options).fit()


@pytest.mark.parametrize(
    ("kernel", "shape"),
    [("gaussian", lambda d: np.exp(-(d**2) / 2)), ("exponential", lambda d: np.exp(-d)), ("disc", lambda d: d <= 1)],
)
def test_crowding_is_a_weighted_sum_over_the_other_pattern(kernel, shape):
    adults, places = gg.PointPattern(stand(30), BOX, marks=BOTH), uniform(50, seed=9).coords
    known = shape(distances(places, adults.coords) / 0.7) @ adults.sizes**2
    np.testing.assert_allclose(gg.Crowding(adults, 0.7, power=2, kernel=kernel)(*places.T), known, atol=2e-5)


def test_points_that_crowd_themselves_are_noticed():
    trees = gg.PointPattern(stand(30), BOX, marks="dbh")
    with pytest.warns(gg.DataWarning, match="drawn to itself"):
        gg.ppm("~ shade", trees, covariates={"shade": gg.Crowding(trees, 1)})
