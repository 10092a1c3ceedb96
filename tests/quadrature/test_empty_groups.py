import numpy as np
import pytest
from helpers import BOX, pines

import gibbsglm as gg


@pytest.mark.parametrize("formula", ["~ Strauss(r=0.75)", "~ PairPiece([0.55, 0.95])"])
def test_the_exact_scheme_counts_the_whole_of_an_empty_group(formula):
    plots = gg.Replicates({"pines": pines(), "bare": gg.PointPattern(np.empty((0, 2)), BOX)})
    exact, grid = (gg.ppm(formula, plots, quadrature=own, edge="none").fit(constrain=False) for own in ("exact", None))
    assert np.all(np.abs(exact.params - grid.params) < 0.1 * exact.bse)
