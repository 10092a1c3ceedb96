"""Sums of the squares of a block's rows."""

import numpy as np
import pytest

from gibbsglm.estimation.directions import WholeDirections
from gibbsglm.estimation.sums import _square


@pytest.mark.parametrize("chosen", [[2, 0, 3, 1], [0, 0, 1, 2, 3], [3, 1]], ids=["unsorted", "repeated", "some"])
def test_each_weight_goes_to_the_row_that_was_chosen(chosen):
    rows, weights = np.random.default_rng(0).normal(size=(4, 2)), np.arange(1.0, len(chosen) + 1)
    found = _square(np.arange(2), rows, weights, WholeDirections(np.eye(2), 2), np.array(chosen))
    np.testing.assert_allclose(found, rows[chosen].T * weights @ rows[chosen])
