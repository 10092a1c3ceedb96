"""Functions of marks, the inhomogeneous G, F and J, and users' own statistics."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, ELL, assert_mean, distances, pines, reference, uniform

import gibbsglm as gg

SPATSTAT = reference("measures")


def stand(count=150, seed=0, window=BOX):
    rng = np.random.default_rng(seed + 1)
    table = uniform(count, window, seed).to_frame()
    return table.assign(species=rng.choice(["ash", "oak"], count), dbh=rng.gamma(2, size=count) + table["x"] / 5)


@pytest.mark.parametrize("name", ["spruces", "longleaf", "ants", "amacrine"])
def test_functions_of_marks_are_spatstats(name):
    pattern, known = gg.datasets.load(name), SPATSTAT[f"marks of {name}"]
    options = {"r": known["r"], "bandwidth": known["bandwidth"]}
    for correction in ("isotropic", "translation"):
        found = gg.mark_correlation(pattern, correction=correction, **options)
        np.testing.assert_allclose(found["k"], known[f"k {correction}"], rtol=0.003)
    if "gamma" in known:
        np.testing.assert_allclose(gg.mark_variogram(pattern, **options)["gamma"], known["gamma"], rtol=0.003)


@pytest.mark.parametrize("types", [None, ("ash", "oak"), ("oak", "oak")])
def test_functions_of_marks_are_means_over_pairs(types):
    table = stand(window=ELL)
    first, second = (table if kind is None else table[table["species"] == kind] for kind in types or (None, None))
    apart = distances(first[["x", "y"]].to_numpy(), second[["x", "y"]].to_numpy())
    weights, a, b = (1 - ((apart - 1) / 0.5) ** 2).clip(0), first["dbh"].to_numpy()[:, None], second["dbh"].to_numpy()
    options = {"window": ELL, "marks": ["species", "dbh"], "types": types, "bandwidth": 0.5, "correction": "none"}
    k, gamma = gg.mark_correlation(table, [1], **options), gg.mark_variogram(table, [1], **options)
    assert k["k"][0] == pytest.approx(np.average(a * b, weights=weights) / a.mean() / b.mean(), rel=1e-3)
    assert gamma["gamma"][0] == pytest.approx(np.average((a - b) ** 2 / 2, weights=weights), rel=1e-3)
    assert gamma["independent"][0] == pytest.approx(np.mean(((a - b) ** 2 / 2)[apart > 0]))


def test_a_difference_between_groups_is_no_correlation():
    table = stand()
    both = pd.concat([table.assign(plot=1), table.assign(plot=2, dbh=table["dbh"] * 9)], ignore_index=True)
    pooled = gg.mark_correlation(both, [1, 2], bandwidth=0.3, window=BOX, marks="dbh", groups="plot")
    np.testing.assert_allclose(pooled, gg.mark_correlation(table, [1, 2], bandwidth=0.3, window=BOX, marks="dbh"))


def test_distances_without_pairs_have_no_mean():
    assert gg.mark_correlation(gg.datasets.load("spruces"), [0.1, 3], bandwidth=0.5)["k"].isna().tolist() == [
        True,
        False,
    ]


def test_a_pattern_carries_a_type_and_a_measurement():
    table = stand().assign(dbh=np.arange(150), half=[1, 2] * 75)
    for marks in (["species", "dbh"], ("dbh", "species")):
        pattern = gg.PointPattern(table, BOX, marks=marks)
        assert pattern.types == ["ash", "oak"]
        np.testing.assert_array_equal(gg.PointPattern(pattern.subset([3, 5]), [(0, 11), (0, 9)]).sizes, [3.0, 5.0])
    assert gg.PointPattern(pattern, marks="half").sizes is None
    assert "2 types (species), marked by dbh" in repr(pattern)
    plain = gg.mark_correlation(table.astype({"dbh": float}), window=BOX, marks="dbh", groups="half")
    np.testing.assert_allclose(gg.mark_correlation(pattern, groups="half"), plain)
    for marks, message in [(["species", "species"], "one of numbers"), (["species", "dhb"], "Did you mean")]:
        with pytest.raises(ValueError, match=message):
            gg.PointPattern(table, BOX, marks=marks)
    with pytest.raises(ValueError, match="missing marks"):
        gg.PointPattern(table.assign(dbh=table["dbh"].where(table["x"] > 1)), BOX, marks=["species", "dbh"])


def test_marks_that_cannot_serve_are_refused():
    negative = gg.PointPattern(stand().eval("dbh = dbh - 3"), BOX, marks="dbh")
    for function, pattern, message in [
        (gg.mark_correlation, pines(), "needs points with marks"),
        (gg.mark_correlation, negative, "none may be negative"),
        (gg.mark_variogram, gg.datasets.load("ants"), "needs a measurement"),
    ]:
        with pytest.raises(ValueError, match=message):
            function(pattern)


@pytest.mark.parametrize("name", ["amacrine", "ants", "redwood", "longleaf"])
def test_the_inhomogeneous_g_f_and_j_are_spatstats(name):
    pattern, known = gg.datasets.load(name), SPATSTAT[name]
    window = pattern.window
    tilt = len(pattern) / window.area * np.exp((pattern.coords[:, 0] - window.lower[0]) / window.sides[0] - 0.5)
    for key, function, close in [("G", gg.g_function, 0.003), ("F", gg.f_function, 0.005), ("J", gg.j_function, 0.03)]:
        found = function(pattern, known["r"], intensity=tilt, lmin=known["lmin"])
        np.testing.assert_allclose(found[key], known[key], atol=close)


def test_the_inhomogeneous_g_is_a_mean_of_products():
    pattern = gg.PointPattern(stand(window=ELL), ELL, marks="species")
    (first, second), r = (pattern.coords[pattern.marks == kind] for kind in ("ash", "oak")), [0.3, 0.4, 0.9]
    dropped = 1 - (1 + second[:, 0].min()) / (1 + second[:, 0])
    empty = [np.where(distances(first, second) <= own, dropped, 1).prod(axis=1) for own in r]
    known = [1 - values[pattern.window.boundary_distance(first) >= own].mean() for values, own in zip(empty, r)]
    found = gg.g_function(pattern, r, types=("ash", "oak"), intensity=lambda x, y: (1 + x) / 4)
    np.testing.assert_allclose(found["G"], known)


@pytest.mark.parametrize("correction", ["border", "periodic", "none"])
@pytest.mark.parametrize("function", [gg.g_function, gg.f_function, gg.j_function])
def test_an_even_intensity_thins_nothing(function, correction):
    options = {"r": [0.33, 0.65], "correction": correction}
    np.testing.assert_allclose(*(function(pines(), **options, **own).iloc[:, 1] for own in ({}, {"intensity": 0.74})))


def test_a_trend_alone_leaves_the_inhomogeneous_functions_at_their_poisson_values():
    patterns = gg.GibbsProcess("~ x", {"Intercept": 0, "x": 0.2}, BOX).simulate(25, rng=1)
    for function in (gg.g_function, gg.f_function):
        tables = [function(p, [0.3, 0.6], intensity=lambda x, y: np.exp(0.2 * x), lmin=1) for p in patterns]
        assert_mean([table.iloc[:, 1] for table in tables], tables[0]["poisson"])
    with pytest.raises(ValueError, match="lmin must not exceed"):
        gg.g_function(patterns[0], intensity=lambda x, y: np.exp(0.2 * x), lmin=2)


@pytest.mark.parametrize(
    "own",
    [gg.l_function, lambda p, d: gg.l_function(p, d)["L"].to_numpy(), lambda p: gg.l_function(p, [0.5, 1, 2])["L"]],
)
def test_a_users_l_function_gives_the_envelope_of_ours(own):
    res, options = gg.ppm("~ 1", pines()).fit(), {"r": [0.5, 1, 2], "kind": "rank", "rng": 1}
    pd.testing.assert_frame_equal(res.envelope(5, function=own, **options).table, res.envelope(5, **options).table)


@pytest.mark.parametrize("statistic", ["cvm", "mad", "rank"])
def test_a_statistic_may_be_one_number(statistic):
    def spacing(pattern):
        return gg.nearest_distances(pattern).mean()

    res = gg.ppm("~ 1", gg.datasets.load("cells")).fit()
    test = res.gof_test(19, function=spacing, statistic=statistic, n=42, rng=1)
    assert test.pvalue <= 0.1 and "spacing" in test.name
    assert len(res.envelope(5, function=[spacing, "G"], rng=1).plot()) == 2


def test_statistics_that_cannot_be_compared_are_refused():
    res = gg.ppm("~ 1", pines()).fit()
    for options, message in [
        ({"function": gg.nearest_distances}, "same places for every pattern"),
        ({"function": lambda p: None}, "must return a number"),
        ({"function": len, "r": [1, 2]}, "1 values for 2 distances"),
        ({"function": len, "correction": "none"}, "gets the whole pattern"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            res.envelope(3, rng=1, **options)
