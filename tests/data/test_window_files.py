"""Windows from tables and files: rings inside one another, and units that differ from those of the points."""

import numpy as np
import pandas as pd
import pytest

import gibbsglm as gg

SQUARE = [(0, 0), (10, 0), (10, 10), (0, 10)]
SLANTED = [(0, 0), (30, 10), (0, 30)]


@pytest.mark.parametrize(
    ("rings", "area"),
    [
        ([SQUARE, [(5, 0), (7, 4), (3, 4)]], 92),  # touches a side
        ([SQUARE, [(0, 0), (6, 2), (2, 6)]], 84),  # shares the first corner
        ([SQUARE, [(0, 5), (5, 2), (10, 5), (5, 8)]], 70),  # cuts the window in two
        ([SQUARE, [(2, 2), (8, 2), (8, 8), (2, 8)], [(2, 5), (5, 4), (5, 6)]], 67),  # an island touches its shore
        ([SLANTED, [(10, 3.333), (10, 10), (4, 10)]], 430),  # rounded to just beyond a side
        ([SQUARE, [(0.01, 0.01), (9.99, 0.01), (9.99, 9.99), (0.01, 9.99)]], 100 - 9.98**2),
        ([SQUARE, SQUARE[::-1], [(1, 1), (3, 1), (1, 3)]], 98),
        ([SQUARE, [(5, 0), (15, 0), (15, 10), (5, 10)]], 150),
    ],
)
def test_a_ring_inside_another_is_a_hole_though_they_touch(rings, area):
    for order in (rings, rings[::-1]):
        table = pd.concat([pd.DataFrame(ring, columns=["x", "y"]).assign(part=k) for k, ring in enumerate(order)])
        assert gg.as_window(table).area == pytest.approx(area, abs=2e-3)
        assert gg.as_window(np.concatenate([[*ring, ring[0]] for ring in order])).area == pytest.approx(area, abs=2e-3)
