"""Sums over the points near each cell of a grid, against all the distances."""

import numpy as np
import pytest
from helpers import distances

import gibbsglm as gg
from gibbsglm.geometry.grid import Grid


@pytest.mark.parametrize("shape", [(50,), (23, 19), (9, 8, 7)])
def test_sums_wrap_round_as_the_plain_sum_does(shape):
    rng, grid = np.random.default_rng(0), Grid.over(gg.as_window([(0, 1)] * len(shape)), shape)
    points, values = rng.uniform(-0.2, 1.2, (40, len(shape))), rng.integers(2**63, size=40)
    expected = (distances(grid.centres(), points) <= 0.3) @ values
    np.testing.assert_array_equal(grid.sums(points, 0.3, values), expected)
