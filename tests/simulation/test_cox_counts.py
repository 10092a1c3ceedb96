"""Cluster fits simulated with a fixed number of points."""

import numpy as np
import pytest
from helpers import assert_within, pair_distances

import gibbsglm as gg


@pytest.mark.slow
def test_a_fixed_count_gives_the_patterns_that_happen_to_have_it():
    """Few points mean few parents, which thinning a larger pattern would not give."""
    res = gg.kppm("~ Thomas()", gg.datasets.load("redwood")).fit()
    small = [(0, 0.35), (-0.35, 0)]
    by_chance = [pattern for pattern in res.simulate(3000, window=small, rng=1) if len(pattern) == 4]
    fixed = res.simulate(300, window=small, n=4, rng=2)
    assert {len(pattern) for pattern in fixed} == {4}
    first, second = ([np.sum(pair_distances(p.coords) < 0.1) for p in each] for each in (by_chance, fixed))
    assert_within(np.mean(first), np.mean(second), np.sqrt(np.var(first) / len(first) + np.var(second) / len(second)))


@pytest.mark.filterwarnings("ignore::gibbsglm.GibbsWarning")
def test_counts_go_by_type_and_reach_envelopes():
    res = gg.kppm(
        "~ type + Thomas()",
        gg.PointPattern(gg.datasets.load("redwood"), marks=["a", "b"] * 31)
        .to_frame()
        .rename(columns={"marks": "type"}),
        window=[(0, 1), (-1, 0)],
        marks="type",
    ).fit()
    assert res.simulate(n={"a": 0, "b": 40}, rng=1).marks.value_counts().to_dict() == {"b": 40, "a": 0}
    assert res.envelope(3, function=len, n=55, rng=1).table["mean"].item() == 55
