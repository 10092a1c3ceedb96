"""Sums over the points near each cell of a grid, against all the distances."""

import numpy as np
import pytest
from helpers import distances

import gibbsglm as gg
from gibbsglm.geometry.grid import Grid
from gibbsglm.terms.pairwise import LARGE_PATTERN


@pytest.mark.parametrize("shape", [(50,), (23, 19), (9, 8, 7)])
def test_sums_wrap_round_as_the_plain_sum_does(shape):
    rng, grid = np.random.default_rng(0), Grid.over(gg.as_window([(0, 1)] * len(shape)), shape)
    points, values = rng.uniform(-0.2, 1.2, (40, len(shape))), rng.integers(2**63, size=40)
    expected = (distances(grid.centres(), points) <= 0.3) @ values
    np.testing.assert_array_equal(grid.sums(points, 0.3, values), expected)


@pytest.mark.parametrize("shape", [(300,), (23, 19), (9, 8, 7)])
@pytest.mark.parametrize(
    "term",
    [gg.Softcore(0.5, 2), gg.Softcore(0.4, 2), gg.Softcore(0.3, 2), gg.LennardJones(2), gg.PairSpline(2, k=5)],
    ids=str,
)
def test_compiled_sums_equal_those_over_pairs(term, shape):
    grid = Grid(np.zeros(len(shape)), np.full(len(shape), 0.5), shape)
    points = np.random.default_rng(0).uniform(-1, LARGE_PATTERN ** (1 / len(shape)), (LARGE_PATTERN, len(shape)))
    points[0] = 0.25  # the centre of a cell, where a power law is infinite
    points = points[np.argsort(points[:, -1])]
    found, expected = term.on_grid(grid, points), gg.PairInteraction.on_grid(term, grid, points)
    np.testing.assert_array_equal(found.offset, expected.offset)
    np.testing.assert_allclose(found.columns[1:], expected.columns[1:], rtol=1e-10, atol=1e-12)
