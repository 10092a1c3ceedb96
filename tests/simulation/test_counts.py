"""Counts that are fixed for each type, and groups in which there can be no point."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, ELL, assert_mean, at_bounds, distances, spaced, uniform

import gibbsglm as gg

SQUARE = [(0, 1), (0, 1)]
GAMMAS = {"gamma[a,a]": 0.9, "gamma[a,b]": 0.2, "gamma[b,b]": 2.5}
METHODS = pytest.mark.parametrize("method", ["metropolis", "ripley"])


def counts(pattern):
    return pattern.marks.value_counts().to_dict()


@METHODS
def test_fixed_counts_give_the_distribution_that_weighing_uniform_points_gives(method):
    """Two points of a, which lean to the right, and two of b, which the trend alone would make 400 times rarer."""
    params = {"Intercept": 0, "type[T.b]": -6, "I(x * (type == 'a'))": 2} | GAMMAS
    formula = "~ type + I(x * (type == 'a')) + MultiStrauss(r=0.4)"
    process = gg.GibbsProcess(formula, params, SQUARE, marks=["a", "b"])

    def statistics(points):
        close = np.linalg.norm(points[:, :, None] - points[:, None], axis=3) <= 0.4
        pairs = close[:, 0, 1], close[:, :2, 2:].sum(axis=(1, 2)), close[:, 2, 3]
        return np.column_stack([*pairs, points[:, :2, 0].sum(axis=1), points[:, 2:, 0].sum(axis=1)])

    plain = statistics(np.random.default_rng(0).random((200_000, 4, 2)))
    expected = np.average(plain, axis=0, weights=np.exp(plain @ [*np.log(list(GAMMAS.values())), 2, 0]))
    patterns = process.simulate(300, n={"a": 2, "b": 2}, method=method, steps=1500, rng=1)
    assert all(counts(pattern) == {"a": 2, "b": 2} for pattern in patterns)
    assert_mean(statistics(np.array([p.coords[np.argsort(p.marks.cat.codes)] for p in patterns])), expected)


def test_each_type_of_a_poisson_process_follows_its_own_trend():
    params = {"Intercept": 0, "type[T.b]": -30, "type[a]:x": 2, "type[b]:x": -1}
    process = gg.GibbsProcess("~ type + type:x", params, SQUARE, marks=["a", "b"])
    table = process.simulate(n={"a": 500, "b": 3000}, rng=1).to_frame()
    for kind, slope, count in (("a", 2, 500), ("b", -1, 3000)):
        x = table.x[table.type == kind]
        assert len(x) == count
        assert_mean(x, 1 / -np.expm1(-slope) - 1 / slope)


@METHODS
def test_counts_include_the_held_points_and_keep_the_hard_core(method):
    cells = spaced(80, ELL).to_frame().assign(type=np.resize(["a", "b", "b", "c"], 80))
    fit = gg.ppm("~ type + x + StraussHard(r=0.6, h=0.2)", cells, window=ELL, marks="type").fit()
    pattern = fit.simulate(n=cells.type.value_counts(), method=method, rng=1)
    assert counts(pattern) == {"a": 20, "b": 40, "c": 20}
    assert np.sort(distances(pattern.coords, pattern.coords))[:, 1].min() > 0.2
    assert counts(fit.simulate(n={"a": 0, "b": 1, "c": 50}, edge="none", rng=1)) == {"a": 0, "b": 1, "c": 50}
    with pytest.raises(ValueError, match="of the type 'a' held in the border"):
        fit.simulate(n={"a": 0, "b": 40, "c": 20})


def plots(formula, **options):
    """A fit to two plots with points of two types, and a third with none."""
    frames = [
        spaced(n, seed=n).to_frame().assign(plot=k, type=np.resize(["a", "b"], n)) for k, n in (("p", 60), ("q", 40))
    ]
    cells = pd.concat(frames, ignore_index=True)
    windows = {"p": BOX, "q": BOX, "void": [(0, 30), (0, 30)]}
    return cells, gg.ppm(formula, cells, window=windows, groups="plot", marks="type", **options).fit()


def test_every_way_to_give_counts_by_group_and_type():
    cells, fit = plots("~ type + Hardcore(h=0.2)", edge="none")
    cells.loc[len(cells)] = {"x": 1, "y": 1, "plot": "void", "type": "b"}
    table = pd.crosstab(cells["plot"], cells["type"])
    for n in (table, table.to_dict("index"), cells.groupby(["plot", "type"]).size()):
        assert {plot: counts(own) for plot, own in fit.simulate(n=n, rng=1).items()} == table.to_dict("index")
    assert [counts(own) for own in fit.simulate(n={"a": 3, "b": 4}, rng=1).values()] == [{"a": 3, "b": 4}] * 3
    mixed = fit.simulate(n={"p": 5, "q": {"a": 0, "b": 2}, "void": {"a": 0, "b": 0}}, rng=1)
    assert [len(own) for own in mixed.values()] == [5, 2, 0]


@at_bounds
@pytest.mark.parametrize(
    ("n", "cause"),
    [
        ({"a": 3}, "no count for the type 'b'"),
        ({"p": 3, "q": 3}, "no entry for the group 'void'"),
        ({"p": 3, "q": {"a": 1, "B": 2}, "void": 0}, "in group 'q' names 'B', but the types are 'a', 'b'"),
        ({"a": 3, "b": -1}, "at least 0"),
        (30, "in group 'void', but the trend there is 0"),
        ({"a": 3, "b": 3}, "type 'a' in group 'void', but its trend there is 0"),
    ],
)
def test_counts_that_cannot_be_met(n, cause):
    with pytest.raises(ValueError, match=cause):
        plots("~ plot + type")[1].simulate(n=n)


def test_counts_by_type_need_types():
    with pytest.raises(ValueError, match="the model has no types"):
        gg.ppm("~ 1", uniform(20)).fit().simulate(n={"a": 3})


@at_bounds
@pytest.mark.parametrize("interaction", ["", " + Strauss(r=0.5)"])
@pytest.mark.parametrize("edge", ["none", "border", "expand"])
def test_a_group_that_had_no_points_gets_none(interaction, edge):
    _, fit = plots(f"~ plot + type + x{interaction}")
    assert [len(own) > 0 for own in fit.simulate(edge=edge, rng=1).values()] == [True, True, False]


def test_a_large_sparse_group_does_not_cut_short_the_tail_in_a_dense_one():
    def reach(windows, n):
        process = gg.GibbsProcess("~ Softcore(kappa=0.5)", {"sigma": 0.3}, windows)
        return process.plan(n=n).samplers[0].reach

    assert reach({"dense": BOX, "sparse": [(0, 99), (0, 99)]}, {"dense": 99, "sparse": 0}) == reach(BOX, 99)
