"""Nearest distances, the Clark-Evans ratio and quadrats, against brute force and spatstat."""

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import BOX, ELL, assert_mean, distances, reference, uniform
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import KDTree

import gibbsglm as gg
from gibbsglm.geometry.nearest import kth_nearest

SPATSTAT = reference("measures")


def plots(count=60, seed=0):
    """Two plots of three types, whose rows are mixed."""
    rng = np.random.default_rng(seed + 1)
    table = uniform(count, seed=seed).to_frame()
    return table.assign(species=rng.choice(list("abc"), count), plot=rng.choice(["north", "south"], count))


@pytest.mark.parametrize("name", ["amacrine", "ants", "redwood", "longleaf"])
def test_first_looks_are_spatstats(name):
    pattern, known = gg.datasets.load(name), SPATSTAT[name]
    np.testing.assert_allclose(gg.nearest_distances(pattern, 3)[:10], known["third"])
    if pattern.types:
        np.testing.assert_allclose(gg.nearest_distances(pattern, to=pattern.types[1])[:10], known["to_second"])
    ratios = known["clark_evans"]
    assert gg.clark_evans(pattern, correction="none", size=1).statistic == pytest.approx(ratios["naive"])
    assert gg.clark_evans(pattern, correction="cdf", size=1).statistic == pytest.approx(ratios["cdf"], abs=0.012)
    if name != "ants":
        assert gg.clark_evans(pattern).statistic == pytest.approx(ratios["Donnelly"], rel=1e-4)
    test = gg.quadrat_test(pattern, (4, 3))
    np.testing.assert_allclose([test.statistic, test.df, test.pvalue], known["quadrats"], rtol=1e-5)


@pytest.mark.parametrize("index", [np.arange(60)[::-1], [f"t{k}" for k in range(60)], np.arange(60) % 7])
def test_distances_stay_within_groups_and_in_the_order_of_the_table(index):
    table = plots().set_axis(index)
    apart = distances(*[table[["x", "y"]].to_numpy()] * 2)
    apart[(table["plot"].to_numpy(object)[:, None] != table["plot"].to_numpy(object)) | np.eye(60, dtype=bool)] = np.inf
    found = gg.nearest_distances(table, [1, 2, 40], "each", marks="species", groups="plot")
    assert found.index.equals(table.index)
    for kind in "abc":
        own = np.sort(np.where(table["species"] == kind, apart, np.inf), axis=1)
        np.testing.assert_allclose(found[kind], own[:, [0, 1, 39]])
    np.testing.assert_allclose(gg.nearest_distances(table, groups="plot"), apart.min(axis=1))


def test_distances_to_a_second_pattern():
    first, second = uniform(20), uniform(9, seed=1)
    nearest = distances(first.coords, second.coords).min(axis=1)
    for other in (second, second.to_frame(), second.coords):
        np.testing.assert_allclose(gg.nearest_distances(first, to=other), nearest)


@pytest.mark.parametrize("shape", ["uniform", "clumps", "lattice", "line"])
def test_the_compiled_search_equals_the_tree(shape):
    rng = np.random.default_rng(1)
    points = rng.random((31_000, 2))
    points = {
        "uniform": points + 5e6,
        "clumps": np.where(rng.random((31_000, 1)) < 0.5, points, points[np.arange(31_000) % 9] + 1e-3 * points),
        "lattice": np.round(points * 150),
        "line": points * [1, 0],
    }[shape]
    places, tree = points[::-1] + rng.normal(0, 0.01, points.shape) * np.ptp(points[:, 0]), KDTree(points)
    np.testing.assert_allclose(kth_nearest(points, [3, 1]), tree.query(points, [4, 2])[0], rtol=1e-12)
    if shape != "line":  # from beside a line, a tree is slow
        np.testing.assert_allclose(kth_nearest(points, [1], places), tree.query(places, [1])[0], rtol=1e-12)


@pytest.mark.parametrize("window", [BOX, ELL, [(0, 5)], [(0, 1)] * 3])
def test_random_points_have_a_ratio_of_one(window):
    assert_mean([gg.clark_evans(uniform(150, window, seed), size=1).statistic for seed in range(20)], 1)


def test_the_normal_approximation_agrees_with_simulation():
    pattern = uniform(60, seed=5)
    assert gg.clark_evans(pattern).pvalue == pytest.approx(gg.clark_evans(pattern, size=1499).pvalue, abs=0.06)
    redwood = gg.datasets.load("redwood")
    assert gg.clark_evans(redwood, alternative="clustered", size=19).pvalue == 0.05
    assert gg.clark_evans(redwood, alternative="regular").pvalue > 0.999


def test_groups_and_types_are_measured_each_by_itself():
    table, options = plots(300), {"window": BOX, "marks": "species", "groups": "plot", "types": "each"}
    parts = [gg.PointPattern(rows, BOX) for _, rows in table.groupby(["plot", "species"])]
    ratio, each = gg.clark_evans(table, **options), [gg.clark_evans(part) for part in parts]
    np.testing.assert_allclose(ratio.table[["R", "p"]], [(own.statistic, own.pvalue) for own in each])
    assert ratio.statistic == pytest.approx(np.average(ratio.table["R"], weights=list(map(len, parts))))
    counts = gg.quadrat_test(table, 2, **options)
    assert counts.statistic == pytest.approx(sum(gg.quadrat_test(part, 2).statistic for part in parts))
    assert counts.df == 18
    assert "south, b" in counts.plot(group="south", mark="b").get_title()


def test_quadrats_are_clipped_to_a_polygon():
    pattern = uniform(900, ELL)
    test = gg.quadrat_test(pattern, (3, 2), alternative="clustered")
    boxes = shapely.box(*test.table[["x_min", "y_min", "x_max", "y_max"]].to_numpy().T)
    seen = [shapely.contains_xy(box, *pattern.coords.T).sum() for box in boxes]
    known = stats.chisquare(seen, 900 * shapely.area(shapely.intersection(boxes, ELL)) / ELL.area)
    assert (test.statistic, test.pvalue) == pytest.approx(tuple(known))


def test_points_on_the_edge_of_an_empty_quadrat_are_counted():
    window = shapely.box(0, 0, 2, 2).difference(shapely.box(0, 0, 1, 1))
    points = gg.PointPattern([[1, 0.5], [0.5, 1], [1.5, 1.5], [2, 2]], window)
    assert gg.quadrat_test(points, 2).table["observed"].tolist() == [1, 1, 2]


def test_sparse_quadrats_are_simulated():
    """Of four points in 100 quadrats, two share one with the chance 1 - 0.99 * 0.98 * 0.97."""
    points = gg.PointPattern([[0.1, 0.1], [0.2, 0.2], [5.5, 5], [9, 7]], BOX)
    assert gg.quadrat_test(points, 10, alternative="clustered").pvalue == pytest.approx(0.0589, abs=0.015)


@pytest.mark.filterwarnings("ignore::gibbsglm.DispersionWarning")
@pytest.mark.parametrize("name", ["redwood", "longleaf"])
def test_quadrats_of_a_poisson_fit_expect_its_integral(name):
    """spatstat sums its quadrature in each quadrat, which is rougher, so only its degrees of freedom are matched."""
    res = gg.ppm("~ x + y", gg.datasets.load(name)).fit()
    test, expected = gg.quadrat_test(res, (4, 3)), np.exp(res.params["Intercept"])
    for axis, slope in res.params[["x", "y"]].items():
        expected *= np.diff(np.exp(slope * test.table[[f"{axis}_min", f"{axis}_max"]].to_numpy()))[:, 0] / slope
    np.testing.assert_allclose(test.table["expected"], expected, rtol=1e-5)
    assert test.df == SPATSTAT[name]["quadrats_of_fit"][1]


def test_a_covariate_that_quadrats_cannot_see_costs_no_degree_of_freedom():
    pattern = uniform(300)
    plain, rough = (gg.quadrat_test(gg.ppm(f, pattern).fit(), 3) for f in ("~ 1", "~ np.sin(20 * x)"))
    assert plain.statistic == pytest.approx(gg.quadrat_test(pattern, 3).statistic)
    assert plain.df == rough.df == 8


def test_a_cluster_fit_explains_counts_that_random_points_cannot():
    redwood = gg.datasets.load("redwood")
    res = gg.kppm("~ Thomas()", redwood).fit()
    assert gg.quadrat_test(redwood, 5).pvalue < 1e-3 < 0.2 < gg.quadrat_test(res, 5, size=39).pvalue
    with pytest.raises(ValueError, match="vary too much"):
        gg.quadrat_test(res, alternative="regular")


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(1e-3, 1e3), st.floats(-1e4, 1e4), st.integers(0, 99))
def test_the_unit_the_origin_and_the_order_do_not_matter(scale, shift, seed):
    pattern = uniform(50, seed=seed)
    moved = gg.PointPattern(pattern.coords[::-1] * scale + shift, (np.array(BOX) * scale + shift).tolist())
    for test in (gg.clark_evans, gg.quadrat_test):
        assert test(moved).pvalue == pytest.approx(test(pattern).pvalue, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gg.nearest_distances(plots(), 0), "k must"),
        (lambda: gg.nearest_distances(uniform(9), to="a"), "marks='species'"),
        (lambda: gg.nearest_distances(plots(), to="d", marks="species", groups="plot"), "the types are"),
        (lambda: gg.clark_evans(uniform(1)), "two points"),
        (lambda: gg.clark_evans(uniform(9, ELL), correction="donnelly"), "for rectangles"),
        (lambda: gg.quadrat_test(uniform(9), (1, 1)), "from 2"),
        (lambda: gg.quadrat_test(uniform(9), (2, 2, 2)), "2 axes"),
        (lambda: gg.quadrat_test(gg.ppm("~ 1", uniform(9)).fit(), window=BOX), "its own data"),
        (lambda: gg.quadrat_test(pd.DataFrame({"x": [], "y": []}), window=BOX), "empty"),
    ],
)
def test_what_cannot_be_measured_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_groups_to_measure_to_must_be_labelled_alike():
    trees = uniform(20).to_frame().assign(plot=np.resize([1, 2], 20))
    with pytest.raises(ValueError, match="none of them"):
        gg.nearest_distances(trees, to=trees.astype({"plot": str}), groups="plot")


def test_a_poisson_fit_is_tested_within_its_border():
    pattern, inner = uniform(400), gg.as_window(BOX).eroded(2)
    kept = gg.PointPattern(pattern.coords[inner.contains(pattern.coords)], inner)
    found, right = (gg.quadrat_test(m.fit(), 3) for m in (gg.ppm("~ x", pattern, border=2), gg.ppm("~ x", kept)))
    pd.testing.assert_frame_equal(found.table, right.table, rtol=1e-4)
    assert found.df == right.df == 7
    simulated = gg.quadrat_test(gg.ppm("~ x", pattern, border=2).fit(), 3, size=19)
    assert simulated.table["observed"].equals(right.table["observed"])


def test_a_fit_to_a_background_has_no_quadrats():
    with pytest.raises(ValueError, match="no window to cut up"):
        gg.quadrat_test(gg.ppm("~ x", uniform(50).to_frame(), background=uniform(500, seed=1).to_frame()).fit())


@pytest.mark.slow
def test_a_few_large_patterns_give_the_law_of_the_ratio():
    pattern = uniform(700, [(0, 1)] * 3)
    few, full = gg.clark_evans(pattern).simulated, gg.clark_evans(pattern, size=999, rng=1).simulated
    assert few.mean() == pytest.approx(full.mean(), abs=3 * full.std() / 49**0.5)
    assert few.std() == pytest.approx(full.std(), rel=3 / 96**0.5)
    assert stats.normaltest(full).pvalue > 0.01


def test_the_counts_of_clipped_quadrats_are_written_in_the_window():
    ax = gg.quadrat_test(uniform(200, ELL), (3, 3)).plot()
    assert gg.as_window(ELL).contains(np.array([text.get_position() for text in ax.texts])).all()
