"""Geyer and MultiGeyer: each quick route gives what the definition does."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, distances, uniform
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import issparse

import gibbsglm as gg
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.terms import MultiGeyer, crowding
from gibbsglm.terms.base import TermContext
from gibbsglm.terms.local import TypedLocalInteraction

RADII = np.array([[1.5, np.nan, 1.0], [np.nan, 1.2, 1.9], [1.0, 1.9, 0.8]])
SATS = np.array([[1, 2, 0.5], [2, 2.5, 3], [0.5, 3, np.nan]])


def scattered(count, type_count, edge="none", seed=0, rounded=False):
    coords = uniform(count, seed=seed).coords
    types = np.random.default_rng(seed).integers(type_count, size=count)
    return IndexedPattern(np.round(2 * coords) / 2 if rounded else coords, types, gg.as_window(BOX), edge)


def bound(term, pattern, type_count):
    return term.bind(TermContext([pattern], list("abc")[:type_count]))


def total(coords, types, r, sat, sides):
    """The statistic of each two of three types, straight from its definition."""
    r, sat = np.broadcast_to(r, (3, 3)), np.broadcast_to(sat, (3, 3))
    near = (distances(coords, coords, sides) <= r[types][:, types]) & ~np.eye(len(coords), dtype=bool)
    one_way = np.eye(3)[types].T @ np.nan_to_num(np.minimum(near @ np.eye(3)[types], sat[types]))
    return one_way + one_way.T - np.diag(np.diag(one_way))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 1000),
    count=st.integers(1, 70),
    r=st.sampled_from([1.0, 1.5, RADII]),
    sat=st.sampled_from([0.5, 1, 2, 2.5, 100, SATS]),
    edge=st.sampled_from(["none", "periodic"]),
    rounded=st.booleans(),
)
def test_multigeyer_is_its_definition(seed, count, r, sat, edge, rounded):
    """Rounded coordinates put pairs exactly at r, and points on top of one another."""
    pattern = scattered(count, 3, edge, seed, rounded)
    term, coords, types = bound(MultiGeyer(r, sat), pattern, 3), pattern.coords, pattern.types
    sides = pattern.window.sides if edge == "periodic" else None

    def added(place, kind, *gone):
        rest, kinds = np.delete(coords, list(gone), axis=0), np.delete(types, list(gone))
        more = total(np.vstack([rest, place]), np.append(kinds, kind), r, sat, sides)
        return (more - total(rest, kinds, r, sat, sides))[kind]

    def check(sites, expected):
        np.testing.assert_allclose(term.own_statistic(pattern, sites).columns[: len(expected)], expected)
        compiled = TypedLocalInteraction.own_statistic(term, pattern, sites)
        np.testing.assert_allclose(compiled.columns[: len(expected)], expected)

    some, places = range(min(count, 8)), uniform(8, seed=seed + 1).coords
    check(pattern.sites, [added(coords[i], types[i], i) for i in some])
    for kind, (columns, offset) in enumerate(term.each_type(pattern, places, 3)):
        expected = [added(place, kind) for place in places]
        check(Sites(places, kind), expected)
        np.testing.assert_allclose(columns.toarray(), expected)
        assert not offset.any()
        check(replace(pattern.sites, types=kind), [added(coords[i], kind, i) for i in some])

    first, second = np.nonzero(~np.eye(count, dtype=bool))
    pairs = Pairs(slice(0, count), first, second, distances(coords, coords, sides)[first, second] ** 2)
    without = TypedLocalInteraction.own_statistic(term, pattern, pattern.sites.take(first).without(second))
    mutual = term.own_mutual(pattern, pairs)
    np.testing.assert_allclose(mutual, term.own_statistic(pattern, pattern.sites).columns[first] - without.columns)
    acting = mutual.any(axis=1)
    assert set(zip(first[acting], second[acting])) <= set(zip(*term.acting_pairs(pattern)))


@pytest.mark.parametrize("edge", ["none", "periodic"])
@pytest.mark.parametrize("sat", [0.4, 1, 2.5, 4])
@pytest.mark.parametrize("most_kept", [0, 10**6])
def test_geyer_from_counts_equals_its_compiled_rule(edge, sat, most_kept, monkeypatch):
    monkeypatch.setattr(crowding, "_MOST_KEPT", most_kept)
    pattern, term = scattered(150, 3, edge), gg.Geyer(0.8, sat)
    grid = Grid.over(pattern.window, (41, 37))

    def plain(sites):
        return gg.LocalInteraction.statistic(term, pattern, sites).columns

    for sites in (pattern.sites, Sites(grid.centres(), 2), Sites(pattern.coords + 0.01, omit=(np.arange(150),))):
        np.testing.assert_allclose(term.statistic(pattern, sites).columns, plain(sites))
    on_slabs = [term.on_cells(slab, pattern).columns for _, slab in grid.slabs(400)]
    np.testing.assert_allclose(np.concatenate(on_slabs), plain(Sites(grid.centres())))
    for pairs in pattern.pairs(pattern.sites, 2):
        expected = plain(pattern.sites)[pairs.site] - plain(pattern.sites.take(pairs.site).without(pairs.point))
        np.testing.assert_allclose(term.own_mutual(pattern, pairs), expected, atol=1e-12)


def test_a_subclass_with_its_own_rule_does_not_inherit_the_short_cuts():
    class Constant(gg.Geyer):
        @staticmethod
        def change(points, site, args):
            return 7.0

    pattern = scattered(30, 1)
    assert np.all(Constant(1, 2).statistic(pattern, pattern.sites).columns == 7)
    assert gg.Geyer.by_discs
    assert not Constant.by_discs


def test_multigeyer_with_one_type_is_geyer():
    redwood = gg.datasets.load("redwood")
    typed = gg.PointPattern(redwood.coords, redwood.window, marks=pd.Series(["a"] * len(redwood), name="type"))
    scheme = gg.Counting(40)
    one = gg.ppm("~ Geyer(r=0.053, sat=2)", redwood, quadrature=scheme).fit()
    multi = gg.ppm("~ MultiGeyer(r=0.053, sat=2)", typed, quadrature=scheme).fit()
    np.testing.assert_allclose([*multi.params, *multi.bse, multi.llf], [*one.params, *one.bse, one.llf])


@pytest.mark.parametrize(
    ("term", "edge"),
    [
        (gg.MultiStrauss(1.0), "none"),
        (gg.MultiStrauss(RADII), "translation"),
        (gg.MultiStraussHard(RADII, RADII / 3), "periodic"),
        (gg.MultiHard(0.4), "isotropic"),
        (gg.Strauss(1.0), "none"),
    ],
    ids=str,
)
@pytest.mark.parametrize(("count", "places"), [(80, 50), (0, 5), (5, 0)])
def test_each_type_gives_the_own_statistics(term, edge, count, places):
    pattern, coords = scattered(count, 3, edge), uniform(places, seed=3).coords
    term = bound(term, pattern, 3)
    found = list(term.each_type(pattern, coords, 3))
    assert len(found) == 3
    for kind, (columns, offset) in enumerate(found):
        expected = term.own_statistic(pattern, Sites(coords, kind))
        np.testing.assert_allclose(columns.toarray() if issparse(columns) else columns, expected.columns)
        np.testing.assert_array_equal(offset, expected.offset)


def test_types_with_one_radius_share_their_arrays():
    pattern, coords = scattered(80, 3), uniform(50, seed=3).coords
    first, _, last = bound(gg.MultiStrauss(1.0), pattern, 3).each_type(pattern, coords, 3)
    assert first.columns is last.columns
    first, _, last = bound(MultiGeyer(1.0, 2), pattern, 3).each_type(pattern, coords, 3)
    assert np.shares_memory(first.columns.indices, last.columns.indices)
    assert np.shares_memory(first.columns.indptr, last.columns.indptr)
