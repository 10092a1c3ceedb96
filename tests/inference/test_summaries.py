"""Summary functions, against spatstat's values, brute force and closed forms."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, ELL, assert_mean, distances, reference, uniform
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbsglm as gg

UNIT = [(0, 1), (0, 1)]
R = np.array([0.3, 0.6, 0.9])


def typed(count, window=BOX, seed=0, shares=(0.5, 0.3, 0.2)):
    points = uniform(count, window, seed)
    marks = np.random.default_rng(seed + 1).choice(list("abc"), count, p=shares)
    return gg.PointPattern(points.coords, window, marks=marks)


def tilted(pattern, count):
    window = pattern.window
    return lambda x, y: count / window.area * np.exp((x - window.lower[0]) / window.sides[0] - 0.5)


@pytest.mark.parametrize("correction", ["isotropic", "translation", "border"])
@pytest.mark.parametrize("name", ["amacrine", "ants"])
def test_k_functions_match_spatstat(name, correction):
    pattern, known = gg.datasets.load(name), reference("curves")[name]
    pair, by_type = (
        tuple(sorted(pattern.types)),
        {t: tilted(pattern, n) for t, n in pattern.marks.value_counts().items()},
    )
    # spatstat takes a polygon's overlaps from pixels.
    tolerance = 3e-3 if (name, correction) == ("ants", "translation") else 1e-9

    def k(**options):
        return gg.k_function(pattern, known["r"], correction=correction, **options)["K"]

    np.testing.assert_allclose(k(), known[f"K {correction}"], rtol=tolerance)
    np.testing.assert_allclose(
        k(intensity=tilted(pattern, len(pattern))), known[f"Kinhom {correction}"], rtol=tolerance
    )
    cross = np.array(known[f"Kcross.inhom {correction}"])
    if correction == "isotropic":  # ours is symmetric in the types
        cross = (cross + known["Kcross.inhom reversed isotropic"]) / 2
        renormalised = k(intensity=tilted(pattern, len(pattern)), normpower=1)
        np.testing.assert_allclose(renormalised, known["Kinhom renormalised"], rtol=tolerance)
    elif correction == "border":  # spatstat bins the distances to the boundary, which moves one point in or out
        tolerance = 6e-3
    np.testing.assert_allclose(k(types=pair, intensity=by_type), cross, rtol=tolerance)


@pytest.mark.parametrize("name", ["amacrine", "ants"])
def test_other_functions_match_spatstat(name):
    pattern, known = gg.datasets.load(name), reference("curves")[name]
    r, options = np.array(known["r"]), {"intensity": tilted(pattern, len(pattern))}
    pcf = gg.pair_correlation(pattern, r, bandwidth=pattern.window.sides[0] / 100, **options)
    np.testing.assert_allclose(pcf["pcf"], known["pcfinhom"], rtol=1e-3)
    for correction in ("kaplan-meier", "border"):
        for letter, function, error in [("G", gg.g_function, 1e-3), ("F", gg.f_function, 3e-3)]:
            found = function(pattern, r / 2, correction=correction)[letter]
            np.testing.assert_allclose(found, known[f"{letter} {correction}"], atol=error)
    sound = np.array(known["F kaplan-meier"]) < 0.9
    np.testing.assert_allclose(
        gg.j_function(pattern, r / 2)["J"][sound], np.array(known["J kaplan-meier"])[sound], rtol=0.02
    )


@pytest.mark.parametrize("window", [ELL, [(0, 30)], [(0, 5), (0, 4), (0, 4)]], ids=["polygon", "1-D", "3-D"])
def test_border_correction_by_brute_force(window):
    pattern, r = typed(150, window), [0.2, 0.5, 0.6, 1.0]
    intensity = len(pattern) / pattern.window.area / 2 * np.random.default_rng(1).uniform(0.6, 1.2, len(pattern))
    a, b = ((pattern.marks == kind).to_numpy() for kind in "ab")
    apart, depth = distances(pattern.coords[a], pattern.coords[b]), pattern.window.boundary_distance(pattern.coords[a])
    counts = [np.mean(np.sum(apart[depth >= s] <= s, axis=1)) * pattern.window.area / b.sum() for s in r]
    weighted = [np.average((apart <= s) @ (1 / intensity[b]), weights=(depth >= s) / intensity[a]) for s in r]
    options = {"r": r, "correction": "border", "types": ("a", "b")}
    np.testing.assert_allclose(gg.k_function(pattern, **options)["K"], counts)
    np.testing.assert_allclose(gg.k_function(pattern, intensity=intensity, **options)["K"], weighted)
    np.testing.assert_allclose(
        gg.g_function(pattern, **options)["G"], [np.mean(apart.min(1)[depth >= s] <= s) for s in r]
    )
    assert gg.k_function(pattern, [100], correction="border")["K"].isna().all()


def test_a_pair_exactly_r_apart_counts():
    lattice = gg.PointPattern([(x, y) for x in range(1, 10) for y in range(1, 8)], BOX)
    apart = distances(lattice.coords, lattice.coords)
    for r in (np.arange(0, 5.5, 0.5), np.array([1, 2, 5])):
        expected = [80 * (np.sum(apart <= s) - 63) / (63 * 62) for s in r]
        np.testing.assert_allclose(gg.k_function(lattice, r, correction="none")["K"], expected)


@pytest.mark.parametrize("correction", ["isotropic", "translation", "border", "periodic"])
def test_the_true_intensity_takes_a_trend_out(correction):
    process = gg.GibbsProcess("~ x", {"Intercept": 0.2, "x": 0.2}, BOX)
    patterns = process.simulate(30, rng=1)
    options = {"correction": correction, "intensity": lambda x, y: np.exp(0.2 + 0.2 * x)}
    for function, name in [(gg.k_function, "K"), (gg.pair_correlation, "pcf")]:
        tables = [function(pattern, R, **options) for pattern in patterns]
        assert_mean([table[name] - table["poisson"] for table in tables])
    pooled = gg.Replicates(dict(enumerate(patterns)))
    np.testing.assert_allclose(gg.l_function(pooled, R, **options)["L"], R, rtol=0.03)
    assert np.all(gg.l_function(pooled, R, correction=correction)["L"] > 1.05 * R)


def test_every_form_of_intensity_gives_the_same_curve():
    table = typed(200).to_frame()
    res = gg.ppm("~ marks * x", table, window=BOX, marks="marks").fit()
    own, by_type = res.predict(table), res.predict(table[["x", "y"]])
    pattern = gg.PointPattern(table.assign(own=own), BOX, marks="marks")
    apart = {kind: gg.ppm("~ x", table[table["marks"] == kind], window=BOX).fit() for kind in "abc"}
    lists = {kind: own[table["marks"] == kind] for kind in "abc"}
    expected = gg.k_function(pattern, R, types="each", intensity=res)
    for intensity in (own, list(own), "own", by_type, apart, lists, res.predict(pixels=(2000, 2))):
        pd.testing.assert_frame_equal(gg.k_function(pattern, R, types="each", intensity=intensity), expected, rtol=1e-3)
    pooled = gg.k_function(pattern, R, intensity=by_type.sum(axis=1))
    for intensity in (res, apart):
        pd.testing.assert_frame_equal(gg.k_function(pattern, R, intensity=intensity), pooled, rtol=1e-3)


def test_a_constant_intensity_gives_the_ordinary_curve():
    pattern = typed(200)
    plain, cross = gg.k_function(pattern, R)["K"], gg.k_function(pattern, R, types=("a", "c"))["K"]
    res = gg.ppm("~ 1", pattern).fit()
    np.testing.assert_allclose(gg.k_function(pattern, R, intensity=res)["K"], plain * 199 / 200)
    np.testing.assert_allclose(gg.k_function(pattern, R, intensity=7.0, normpower=2)["K"], plain * 199 / 200)
    np.testing.assert_allclose(gg.k_function(pattern, R, intensity=res, types=("a", "c"))["K"], cross)


def test_each_replicate_gets_its_own_intensity():
    plots = gg.Replicates({"p": uniform(60), "q": uniform(300, ELL, 1)}, "plot")
    areas = [pattern.window.area for pattern in plots.values()]
    levels = {label: len(pattern) / pattern.window.area for label, pattern in plots.items()}
    each = [gg.k_function(pattern, R, intensity=levels[label])["K"] for label, pattern in plots.items()]
    for intensity in (levels, gg.ppm("~ plot", plots).fit()):
        np.testing.assert_allclose(gg.k_function(plots, R, intensity=intensity)["K"], np.average(each, 0, areas))
    with pytest.raises(ValueError, match="name of a column"):
        gg.k_function(plots, R, intensity=np.ones(360))


@pytest.mark.parametrize(
    ("intensity", "message"),
    [
        (lambda x, y: 1.0 * (x > 5), r"The intensity is 0 at the point \("),
        (np.r_[-1, np.ones(79)], "is -1 at the point"),
        (gg.Raster(np.ones((2, 2)), x=[1, 3], y=[1, 3]), "is missing at the point"),
        (np.ones(5), "5 values for 80 points"),
        (pd.Series(np.ones(80))[::-1], "cannot be aligned"),
        (np.ones((4, 4)), "must be a fit, a Raster"),
        ("density", "not a column"),
        ({"a": 1.0}, r"nothing for \['b', 'c'\]"),
        ({"oak": 1.0}, "must be all the groups"),
        (gg.ppm("~ 1", uniform(9)), "has not been fitted"),
    ],
)
def test_a_bad_intensity_is_named(intensity, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gg.k_function(typed(80), R, intensity=intensity)


def test_the_intensity_of_all_types_is_not_taken_for_one():
    with pytest.warns(gg.DataWarning, match="of the type 'c' looks .* times too high"):
        gg.k_function(typed(400), R, types=("c", "c"), intensity=5.0)


@pytest.mark.parametrize("function", [gg.k_function, gg.pair_correlation, gg.g_function, gg.j_function])
@pytest.mark.parametrize("correction", [None, "border", "periodic"])
def test_all_pairs_at_once_are_each_pair_alone(function, correction):
    pattern = typed(200)
    options = {"correction": correction} | ({"bandwidth": 0.2} if function is gg.pair_correlation else {})
    for pair, rows in function(pattern, R, types="each", **options).groupby(["first", "second"]):
        np.testing.assert_allclose(rows.iloc[:, 2:], function(pattern, R, types=pair, **options))


@pytest.mark.parametrize("window", [ELL, [(0, 60)], [(0, 5), (0, 4), (0, 4)]], ids=["polygon", "1-D", "3-D"])
def test_empty_space_around_one_point_and_many(window):
    tables = [gg.j_function(uniform(150, window, seed), [0.15, 0.3]) for seed in range(12)]
    assert_mean([table["J"] - table["poisson"] for table in tables])
    pair = gg.PointPattern([[2, 2], [7, 5]], BOX, marks=["a", "b"])
    np.testing.assert_allclose(
        gg.f_function(pair, [1, 2], types="b", correction="none")["F"], np.pi * np.array([1, 4]) / 80, atol=1e-3
    )


def test_pooled_curves_of_unequal_intensities_lie_on_their_poisson_column():
    counts, r = np.array([50, 1000] * 10), np.array([0.01, 0.02, 0.03])
    data = gg.Replicates({k: uniform(n, UNIT, k) for k, n in enumerate(counts)})
    chances = -np.expm1(-np.outer(np.pi * r**2, counts))
    for function, name, expected in [
        (gg.g_function, "G", chances @ counts / counts.sum()),
        (gg.f_function, "F", chances.mean(1)),
    ]:
        table = function(data, r)
        np.testing.assert_allclose(table["poisson"], expected)
        np.testing.assert_allclose(table[name], expected, atol=0.02)


@pytest.mark.parametrize("function", [gg.k_function, gg.pair_correlation, gg.g_function])
def test_a_rare_type_has_the_scales_that_it_would_have_alone(function):
    mixed = typed(2000, shares=(0.9, 0.08, 0.02))
    alone = gg.PointPattern(mixed.coords[mixed.marks == "c"], BOX)
    pd.testing.assert_frame_equal(function(mixed, types=("c", "c")), function(alone))


def test_a_type_without_points_is_refused():
    marks = pd.Categorical(["a", "a", "b"], categories=["a", "b", "c"])
    pattern = gg.PointPattern(uniform(3).coords, BOX, marks=marks)
    with pytest.raises(ValueError, match="No point has the type 'c'"):
        gg.k_function(pattern, types=("a", "c"))
    with pytest.raises(ValueError, match="only one has the type 'b'"):
        gg.g_function(pattern, types=np.array(["b", "b"]))


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.floats(1e-3, 1e3), st.floats(-1e4, 1e4), st.sampled_from(["isotropic", "border"]))
def test_curves_do_not_depend_on_unit_origin_or_order(seed, unit, origin, correction):
    pattern, order = typed(120, seed=seed), np.random.default_rng(seed).permutation(120)
    intensity = np.random.default_rng(seed).uniform(0.4, 0.6, 120)
    box = [(origin, origin + unit * side) for side in (10, 8)]
    moved = gg.PointPattern(origin + unit * pattern.coords[order], box, marks=pattern.marks.to_numpy()[order])
    options = {"types": "each", "correction": correction, "normpower": 2}
    found = gg.l_function(moved, unit * R, intensity=intensity[order] / unit**2, **options)["L"] / unit
    np.testing.assert_allclose(
        found, gg.l_function(pattern, R, intensity=intensity, **options)["L"], rtol=1e-5, atol=1e-6
    )


def test_a_series_of_intensities_must_follow_the_index_of_the_points():
    pattern = uniform(80).indexed(pd.Index(np.arange(80)[::-1]))
    values = gg.kernel_density(pattern, 2, at="points")
    by_label, by_position = (gg.k_function(pattern, R, intensity=own) for own in (values, values.to_numpy()))
    pd.testing.assert_frame_equal(by_label, by_position)
    with pytest.raises(ValueError, match="in another order"):
        gg.k_function(pattern, R, intensity=values.sort_index())
