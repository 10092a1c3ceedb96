"""Envelopes without a model, and tests between arms."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, ELL, distances, uniform
from scipy import stats

import gibbsglm as gg

R = [0.3, 0.6, 0.9]


def two_types(window=BOX, seed=0, tied=False, count=60):
    first, second = uniform(count, window, seed), uniform(count, window, seed + 1000)
    near = first.coords + np.random.default_rng(seed).normal(0, 0.1, (count, 2))
    other = near[first.window.contains(near)] if tied else second.coords
    return gg.PointPattern(np.vstack([first.coords, other]), window, marks=["a"] * count + ["b"] * len(other))


def marked(marks):
    return gg.PointPattern(uniform(len(marks)), marks=list(marks))


def seen_by(data, **options):
    """The patterns that a null hands to a statistic, after the data."""
    seen = []
    gg.envelope(data, 4, function=lambda pattern: seen.append(pattern) or 1.0, rng=1, **options)
    return seen[-4:]


def close_pairs(pattern):
    return np.sum(distances(*(pattern.coords[pattern.marks == kind] for kind in "ab")) < 0.8)


def test_relabelling_keeps_places_groups_and_each_points_size_with_its_type():
    table = uniform(40).to_frame().assign(kind=list("abcd") * 10, dbh=np.arange(40.0), half=[1] * 20 + [2] * 20)
    options = {"window": BOX, "marks": ["kind", "dbh"], "groups": "half", "null": "relabel"}
    for drawn in seen_by(table, among=["a", "b"], **options):
        own = drawn.to_frame()
        np.testing.assert_array_equal(own[["x", "y"]], table[["x", "y"]])
        assert (own["dbh"] != table["dbh"]).any() and (own["dbh"] == table["dbh"])[table["kind"] > "b"].all()
        assert (
            own.sort_values("dbh")[["kind", "half"]].to_numpy().tolist() == table[["kind", "half"]].to_numpy().tolist()
        )


def test_a_shift_moves_one_type_rigidly_and_keeps_the_shared_ground():
    data = two_types(ELL)
    data = data.with_columns(data.marks, pd.DataFrame({"row": range(120)}))
    for drawn in seen_by(data, null="shift"):
        moves = drawn.coords - data.coords[drawn.others["row"]]
        shift = moves[drawn.marks == "b"][0]
        np.testing.assert_allclose(moves, np.outer(drawn.marks == "b", shift), atol=1e-12)
        places = data.coords + np.outer(data.marks == "b", shift)
        assert len(drawn) == np.sum(data.window.contains(places) & data.window.contains(places - shift))


def test_wrapping_keeps_each_types_distances_on_the_torus():
    data = two_types()
    for drawn in seen_by(data, null="shift", wrap=True):
        before, after = (distances(*[own.coords[60:]] * 2, np.array([10, 8])) for own in (data, drawn))
        np.testing.assert_allclose(before, after, atol=1e-12)
        assert not np.allclose(data.coords[60:], drawn.coords[60:])


@pytest.mark.parametrize(
    ("window", "options"),
    [
        (BOX, {"null": "shift", "r": R}),
        (BOX, {"null": "shift", "wrap": True, "r": R}),
        pytest.param(ELL, {"null": "shift", "r": R[:1], "function": "J"}, marks=pytest.mark.slow),
        (ELL, {"null": "shift", "function": close_pairs}),
        (ELL, {"null": "relabel", "r": [0.2]}),
    ],
)
def test_types_that_keep_together_are_found(window, options):
    assert gg.gof_test(two_types(window, tied=True), 19, statistic="mad", rng=1, **options).pvalue == 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"null": "shift", "r": R}, {"null": "shift", "function": close_pairs}, {"null": "relabel", "r": R}]
)
def test_p_values_are_uniform_for_independent_types(options):
    pvalues = [gg.gof_test(two_types(seed=k), 9, statistic="mad", rng=k, **options).pvalue for k in range(80)]
    assert stats.binomtest(int(np.sum(np.array(pvalues) <= 0.3)), 80, 0.3).pvalue > 0.001


def test_a_users_own_patterns_make_the_band():
    data, others = uniform(50), [uniform(50, seed=seed) for seed in range(1, 6)]
    curves = [gg.l_function(own, R)["L"] for own in others]
    for null in (others, [own.to_frame() for own in others], (own.coords for own in others)):
        table = gg.envelope(data, null=null, r=R, kind="pointwise").table
        np.testing.assert_allclose(table[["lower", "upper"]].T, [np.min(curves, axis=0), np.max(curves, axis=0)])
    drawn = gg.envelope(data, 5, null=lambda rng: data.window.uniform(50, rng), r=R, rng=1)
    pd.testing.assert_frame_equal(drawn.table, gg.envelope(data, 5, r=R, rng=1).table)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (uniform(9), {"null": "relabel"}, "shuffles marks"),
        (uniform(9), {"null": "shift"}, "one type against another"),
        (uniform(9), {"wrap": True}, "belongs to null='shift'"),
        (uniform(9), {"null": [uniform(9, ELL)] * 3}, "the data's window"),
        (uniform(9), {"intensity": 0.11}, "no trend"),
        (two_types(), {"null": [uniform(9)] * 3, "types": "each"}, "the data's types"),
        (two_types(), {"null": [marked("AB" * 4)] * 3, "types": "each"}, r"one has \['A', 'B'\]"),
        (marked(np.arange(9.0)), {"null": [two_types()] * 3, "function": "mark_correlation"}, "marks as the data do"),
        (marked("abc" * 3), {"null": "relabel", "among": ["a", "b"], "types": ("c", "c")}, "as they are"),
        (two_types(), {"null": "relabel", "types": "pooled"}, "cannot vary"),
        (two_types(), {"null": "shift", "types": ("a", "a")}, "as it was"),
        (two_types(), {"null": "shift", "intensity": 1}, "stationary"),
        (two_types(ELL), {"null": "shift", "wrap": True}, "polygon"),
        (marked("abc" * 3), {"null": "shift"}, "shifted='a'"),
    ],
)
def test_nulls_that_cannot_apply_are_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        gg.envelope(data, 3, **options)


def study(tied=False):
    """Two images of each of ten patients."""
    images = (two_types(seed=k, tied=tied and k >= 10, count=30).to_frame().assign(image=k) for k in range(20))
    return pd.concat(images, ignore_index=True).eval("patient = image // 2").eval("arm = patient // 5")


STUDY = {"window": BOX, "marks": "marks", "groups": "image", "types": ("a", "b"), "r": R}


def test_a_subjects_curve_pools_its_images_and_a_missing_type_has_none():
    cells = study().query("image > 1 or marks == 'a'")
    table = gg.group_curves(cells, subjects="patient", **STUDY).set_index("patient")["value"]
    own = gg.Replicates({k: two_types(seed=k, count=30) for k in (6, 7)})
    np.testing.assert_allclose(table[3], gg.l_function(own, R, types=("a", "b"))["L"])
    assert table[0].isna().all()


def test_arms_are_compared_by_welchs_t_over_permutations_of_subjects():
    test = gg.compare_curves(study(tied=True), "arm", subjects="patient", rng=1, **STUDY)
    arms = [rows["value"].to_numpy().reshape(5, 3) for _, rows in test.curves.groupby("arm")]
    np.testing.assert_allclose(test.table["t"][:3], stats.ttest_ind(*arms, equal_var=False).statistic, rtol=1e-6)
    assert test.pvalue == pytest.approx(2 / 252, abs=0.008)  # the arms as they are, or swapped
    assert test.plot().get_legend().get_title().get_text() == "arm"


def test_one_number_is_tested_as_by_an_exact_permutation_test():
    options = {name: STUDY[name] for name in ("window", "marks", "groups")}
    test = gg.compare_curves(study(), "arm", close_pairs, subjects="patient", size=4999, rng=1, **options)
    arms = [rows["value"] for _, rows in test.curves.groupby("arm")]
    assert test.pvalue == pytest.approx(stats.permutation_test(arms, lambda a, b: a.mean() - b.mean()).pvalue, abs=0.03)
    assert [label.get_text() for label in test.plot().get_xticklabels()] == ["0", "1"]


def test_images_are_not_taken_for_subjects_in_silence():
    cells = study()
    with pytest.warns(gg.DataWarning, match="subjects='patient'"):
        gg.compare_curves(cells, "arm", size=19, **STUDY)
    with pytest.raises(ValueError, match="varies within patient"):
        gg.compare_curves(cells.eval("visit = image % 2"), "visit", subjects="patient", **STUDY)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gibbsglm.GibbsWarning")
def test_compare_tests_whether_arms_cluster_alike():
    def fits(sigmas, formula="~ arm:Thomas()"):
        plots = {
            k: gg.ClusterProcess("~ Thomas()", {"mu": 0.4, "nu": 6, "sigma": sigmas[k % 2]}, BOX).simulate(rng=k)
            for k in range(10)
        }
        arm = {"arm": {k: "ab"[k % 2] for k in plots}}
        return [gg.kppm(own, plots, covariates=arm).fit() for own in ("~ Thomas()", formula)]

    alike, unlike = fits([0.15, 0.15]), fits([0.15, 0.3])
    assert gg.compare(*unlike).pvalue < 0.05 < gg.compare(*alike).pvalue
    assert "The trend alone" in gg.compare(*fits([0.15, 0.3], "~ arm * Thomas()")).notes[0]
    with pytest.raises(ValueError, match="not nested"):
        gg.compare(*alike[::-1])


def fits_by_arm(arms, types=None):
    """Clusters are three times as wide in the arm b."""

    def plot(k, arm):
        process = gg.ClusterProcess("~ Thomas()", {"mu": 0.4, "nu": 6, "sigma": {"a": 0.1, "b": 0.3}[arm]}, BOX)
        each = [process.simulate(rng=10 * k + j).to_frame().assign(type=kind) for j, kind in enumerate(types or "t")]
        return pd.concat(each, ignore_index=True).assign(plot=k, arm=arm)

    table, trend = pd.concat([plot(*own) for own in enumerate(arms)], ignore_index=True), "type" if types else "1"
    options = {"window": BOX, "groups": "plot", "marks": types and "type"}
    return [gg.kppm(f"~ {trend} + {own}", table, **options).fit() for own in ("Thomas()", "arm:Thomas()")]


@pytest.mark.slow
def test_arms_are_permuted_whenever_that_can_reject():
    assert gg.compare(*fits_by_arm("aaabbbb")).name.startswith("Permutation")
    few = fits_by_arm("aaabbb")
    with pytest.warns(gg.DataWarning, match="too few subjects to permute"):
        assert gg.compare(*few).pvalue < 0.01


@pytest.mark.slow
def test_many_types_leave_the_test_between_arms_its_power():
    assert gg.compare(*fits_by_arm("ab" * 4, "pqrs")).pvalue < 0.05


def test_a_series_of_arms_is_read_by_what_its_index_names():
    cells = study().sample(frac=1, random_state=0).reset_index(drop=True)
    cells["patient"] = 9 - cells["patient"]
    options = {"subjects": "patient", "size": 19, "rng": 1, **STUDY}
    right = gg.compare_curves(cells, "arm", **options).curves
    for by in (cells.groupby("patient")["arm"].first(), cells.set_index("image")["arm"]):
        pd.testing.assert_frame_equal(gg.compare_curves(cells, by, **options).curves, right)
    with pytest.raises(ValueError, match="1,200 values for 20 groups"):
        gg.compare_curves(cells, cells["arm"], **options)
    with pytest.raises(ValueError, match="several values for one image"):
        gg.compare_curves(cells, cells.set_index("image")["marks"], **options)


def test_what_the_tables_of_arms_cannot_show_is_refused():
    with pytest.raises(ValueError, match="column 't' of their own"):
        gg.compare_curves(study().eval("t = arm"), "t", subjects="patient", size=19, **STUDY)
    pooled = gg.compare_curves(study(), "arm", subjects="patient", size=19, **STUDY | {"types": None})
    with pytest.raises(ValueError, match="pooled the types"):
        pooled.plot(types=("a", "b"))
