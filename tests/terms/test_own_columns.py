"""The few columns that a point of one type touches hold all that the term's full statistic does."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, uniform

import gibbsglm as gg

RADII = np.array([[0.9, np.nan, 0.5], [np.nan, 0.7, 1.1], [0.5, 1.1, 0.8]])


def spread(own, slots, width):
    full = np.zeros((len(own), width + 1))
    np.put_along_axis(full, slots, own, axis=1)
    assert not full[:, -1].any()
    return full[:, :-1]


@pytest.mark.parametrize("edge", ["none", "periodic", "translation"])
@pytest.mark.parametrize("term", ["MultiStrauss(r=RADII)", "MultiStraussHard(r=RADII, h=0.3)", "PairPiece([0.5, 1])"])
def test_own_columns_equal_the_full_ones(term, edge):
    points = gg.PointPattern(uniform(90).coords, BOX, marks=pd.Series(list("abc") * 30, name="type"))
    model = gg.ppm(f"~ type + {term}", points, edge=edge)
    term, pattern = model.spec.components[0].term, model.scenes[0].pattern
    slots, width = term.own_columns(3)[pattern.types], len(term.symbols)

    own, full = term.own_statistic(pattern, pattern.sites), term.statistic(pattern, pattern.sites)
    np.testing.assert_allclose(spread(own.columns, slots, width), full.columns)
    np.testing.assert_array_equal(own.offset, full.offset)
    for pairs in pattern.pairs(pattern.sites, 1.5):
        np.testing.assert_allclose(
            spread(term.own_mutual(pattern, pairs), slots[pairs.site], width), term.mutual(pattern, pairs)
        )
