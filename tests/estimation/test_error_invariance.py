"""Errors from blocks and subjects depend on the data, and not on how they were laid out or named."""

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import coarse
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbsglm as gg
from gibbsglm.estimation import jackknife
from gibbsglm.estimation.blocks import PatchGrid, mirrored, partition, shifted

pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.GibbsWarning")

SQUARE = shapely.box(0, 0, 10, 10)
NOTCHED = shapely.Polygon([(0, 0), (10, 0), (10, 4.3), (6.2, 5.1), (5.7, 10), (0, 9.1)])
UTM = np.array([654321, 5432109])
# Each as what it does to the coordinates, and the name that y then has.
MOVES = {
    "mirror": (lambda xy: xy * [-1, 1] + [10, 0], "y"),
    "turn": (lambda xy: xy[:, ::-1] * [1, -1], "x"),
    "UTM": (lambda xy: xy + UTM, "y"),
}


def forest(window=SQUARE, seed=0):
    """Three kinds in clumps, rounded so that many trees lie on lines of the patches."""
    rng = np.random.default_rng(seed)
    parents = np.repeat(np.arange(90), rng.poisson(7, 90))
    xy = (rng.uniform(0, 10, (90, 2))[parents] + rng.normal(0, 0.3, (len(parents), 2))).round(2)
    kind = np.where(rng.random(len(xy)) < 0.6, np.array(list("aabc"))[parents % 4], rng.choice(list("abc"), len(xy)))
    table = pd.DataFrame(xy, columns=["x", "y"]).assign(kind=kind).drop_duplicates(["x", "y"])
    return table[shapely.contains_xy(window, table["x"], table["y"])]


def moved(table, window, move):
    xy = move(table[["x", "y"]].to_numpy())
    return table.assign(x=xy[:, 0], y=xy[:, 1]).iloc[::-1], shapely.transform(window, move)


def with_reference(table, kind):
    return table.assign(kind=pd.Categorical(table["kind"], sorted("abc", key=lambda own: own != kind)))


@coarse
@pytest.mark.parametrize("blocks", [None, 7])
@pytest.mark.parametrize(("window", "positions"), [(SQUARE, "random"), (NOTCHED, "random"), (NOTCHED, "fixed")])
def test_a_plot_may_be_moved(window, positions, blocks):
    def errors(table, window, axis):
        model = gg.ppm(
            f"~ kind * center({axis}) + MultiGeyer(r=0.413, sat=2)", table, window=window, marks="kind", **options
        )
        res = model.fit(cov_type="spatial", blocks=blocks)
        return np.column_stack([res.bse, res.df])[["(" in name for name in res.params.index]]

    options = {"positions": "fixed"} if positions == "fixed" else {}
    first = errors(forest(window), window, "y")
    for move, axis in MOVES.values():
        np.testing.assert_allclose(errors(*moved(forest(window), window, move), axis), first, rtol=2e-3)


@pytest.mark.parametrize("options", [{}, {"positions": "fixed"}], ids=["random", "fixed"])
@pytest.mark.parametrize("seed", range(3))
def test_any_class_may_be_the_reference(seed, options):
    fits = [
        gg.ppm("~ kind * x", with_reference(forest(seed=seed), kind), window=SQUARE, marks="kind", **options).fit(
            cov_type="spatial"
        )
        for kind in "ac"
    ]
    names = [[name for name in fit.params.index if name.endswith(":x")] for fit in fits]
    own = [next(name for name in each if f"{kind}]" in name) for each, kind in zip(names, "ca")]
    assert fits[0].bse[own[0]] == pytest.approx(fits[1].bse[own[1]], rel=1e-5)
    assert fits[0].df[own[0]] == pytest.approx(fits[1].df[own[1]], rel=1e-5)
    joint = [fit.wald_test(np.eye(len(fit.params))[fit.params.index.isin(each)]) for fit, each in zip(fits, names)]
    assert joint[0].pvalue == pytest.approx(joint[1].pvalue, rel=1e-4)


def test_the_warning_is_the_same_for_every_layout():
    """The clumps are thinned until the warning stops, which it must do for all layouts at once."""
    table, found = forest(), []
    for share in (1, 0.5, 0.3, 0.2, 0.15, 0.1):
        some = table.sample(frac=share, random_state=0)
        layouts = [(some, SQUARE), (with_reference(some, "c"), SQUARE), moved(some, SQUARE, MOVES["turn"][0])]
        fits = [gg.ppm("~ kind * (x + y)", own, window=window, marks="kind").fit() for own, window in layouts]
        found.append({any("more clustered" in note for note in fit.notes) for fit in fits})
    assert found[0] == {True}
    assert found[-1] == {False}
    assert all(len(own) == 1 for own in found)


def test_one_point_more_or_less_changes_little():
    table = forest()
    errors = [gg.ppm("~ x", table.iloc[k:], window=SQUARE).fit(cov_type="spatial").bse["x"] for k in range(20)]
    assert np.abs(np.diff(np.log(errors))).max() < 0.05


@pytest.mark.parametrize("options", [{}, {"positions": "fixed"}], ids=["random", "fixed"])
def test_a_reference_class_in_one_block_costs_the_others_nothing(options):
    table = forest().query("kind != 'a' or (x < 4.5 and y < 4.5)")
    first, second = (
        gg.ppm("~ kind", with_reference(table, kind), window=SQUARE, marks="kind", **options).fit(
            cov_type="spatial", blocks=4
        )
        for kind in "ab"
    )
    assert first.bse.isna().all()
    assert second.bse.iloc[-2:].isna().tolist() == [True, False]
    difference = first.contrast_errors([0, -1, 1][-len(first.params) :])
    np.testing.assert_allclose(np.ravel(difference), [second.bse.iloc[-1] ** 2, second.df.iloc[-1]], rtol=1e-5)


@pytest.mark.parametrize("most_kept", [jackknife.MOST_KEPT, 0], ids=["matrices", "diagonals"])
@pytest.mark.parametrize("origin", [0 * UTM, UTM], ids=["origin", "UTM"])
def test_whether_a_contrast_rests_on_one_subject_is_its_own_affair(origin, most_kept, monkeypatch):
    """The first site has one image, and the others four each."""
    monkeypatch.setattr(jackknife, "MOST_KEPT", most_kept)
    rng = np.random.default_rng(0)
    image = rng.integers(9, size=900)
    table = pd.DataFrame(origin + rng.uniform(0, 100, (900, 2)), columns=["x", "y"])
    table = table.assign(image=image, site=np.array(list("abc"))[(image + 3) // 4])
    res = gg.ppm("~ site + y", table, window=(*origin, *origin + 100), groups="image").fit(cov_type="cluster")
    assert res.bse.isna().tolist() == [True, True, True, False]
    bands = pd.concat(res.get_prediction([origin + 50], group=group).summary_frame() for group in (0, 1))
    counts = np.bincount(image)[1:5]
    expected = [np.nan, counts.std(ddof=1) / 2 / counts.mean()]
    np.testing.assert_allclose(bands["mean_se"] / bands["mean"], expected, rtol=0.05)


def test_groups_may_come_in_any_order():
    table = pd.concat(forest(seed=seed).assign(plot=seed) for seed in range(3))
    models = [
        gg.ppm("~ x + y", own, window=SQUARE, groups="plot") for own in (table, table.assign(plot=2 - table["plot"]))
    ]
    for fit in (lambda model: model.fit(cov_type="spatial").conf_int(), lambda model: model.fit_regularized().params):
        np.testing.assert_allclose(*map(fit, models), rtol=1e-5)


@pytest.mark.parametrize("move", ["mirror", "turn"])
def test_the_folds_follow_a_mirrored_plot(move):
    first, second = (
        gg.ppm("~ kind * (x + y)", table, window=window, marks="kind").fit_regularized(L1_wt=0)
        for table, window in ((forest(), SQUARE), moved(forest(), SQUARE, MOVES[move][0]))
    )
    np.testing.assert_allclose(second.cv, first.cv, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("window", [SQUARE, NOTCHED], ids=["square", "notched"])
@pytest.mark.parametrize("family", [gg.kppm, lambda *args, **options: gg.palm(*args, radius=1.003, **options)])
def test_cluster_parameters_have_the_same_intervals(family, window):
    table = forest(window)[["x", "y"]]
    first = family("~ Thomas()", table, window=window).fit().natural_conf_int()
    assert first.notna().all().all()
    for move, _ in MOVES.values():
        points, shape = moved(table, window, move)
        np.testing.assert_allclose(
            family("~ Thomas()", points, window=shape).fit().natural_conf_int(), first, rtol=0.01
        )


def test_a_cluster_fit_has_the_same_degrees_of_freedom_for_any_reference():
    first, second = (
        gg.kppm("~ kind + x + Thomas()", with_reference(forest(), kind), window=SQUARE, marks="kind").fit()
        for kind in "ac"
    )
    np.testing.assert_allclose(first.contrast_errors(np.eye(4)), first.contrast_errors())
    np.testing.assert_allclose(first.contrast_errors([1, 0, 1, 0]), second.contrast_errors([1, 0, 0, 0]), rtol=1e-3)
    assert first.wald_test("x = 0").df_denom == pytest.approx(first.df["x"])
    joint = [fit.wald_test(np.eye(4)[1:3]).df_denom for fit in (first, second)]
    assert joint[0] == pytest.approx(joint[1], rel=1e-3)


def together(partitions):
    """How often each two patches share a block."""
    return np.mean(partitions[:, :, None] == partitions[:, None], axis=0)


@settings(max_examples=30)
@given(st.lists(st.integers(2, 7), min_size=1, max_size=3), st.integers(2, 9), st.integers(1, 4), st.integers(0, 99))
def test_partitions_follow_every_mirror(shape, count, shifts, seed):
    rng = np.random.default_rng(seed)
    centre = np.indices(shape).reshape(len(shape), -1).T.astype(float)
    area, points, group = rng.uniform(0.5, 1, len(centre)), rng.random(len(centre)), np.zeros(len(centre), int)
    turned = centre[:, rng.permutation(len(shape))] * rng.choice([-1, 1], len(shape))
    counts = [min(count, len(centre))]
    for make in (
        lambda grid: shifted(grid, np.array(counts) - 0.3, shifts),
        lambda grid: mirrored(grid, counts, points),
        lambda grid: partition(grid, counts, points)[None],
    ):
        first, second = (together(make(PatchGrid(group, own, area))) for own in (centre, turned))
        np.testing.assert_allclose(first, second)
