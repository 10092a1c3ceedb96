"""Which columns cancel must not depend on the origin, on empty ground or on empty groups."""

import numpy as np
import pandas as pd
import pytest

import gibbsglm as gg


def points(count=300, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.uniform(0, 1, (count, 2)), columns=["x", "y"]).assign(type=rng.choice(list("abc"), count))


def fixed(formula, table, **options):
    return gg.ppm(formula, table, marks="type", positions="fixed", **options)


@pytest.mark.parametrize("formula", ["~ type + type:y", "~ type * (x + y)", "~ 0 + C(type, Sum) * y"])
def test_a_plot_of_one_metre_in_utm(formula):
    near, far = (fixed(formula, points().assign(y=points()["y"] + origin)).fit() for origin in (0, 5_432_109))
    slopes = near.params.index.str.endswith(":y")
    np.testing.assert_allclose(far.to_frame()[slopes], near.to_frame()[slopes], rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_risk_map_with_empty_corners(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(0.5, 0.13, (600, 2)).clip(0, 1), columns=["x", "y"])
    res = fixed("~ type + type:s(x, y)", table.assign(type=rng.random(600) < 0.2), window=(0, 0, 1, 1)).fit()
    assert len(res.params) == 49 and res.wald_test_terms().table["pvalue"].notna().all()
    assert 1 <= res.get_prediction([[0.5, 0.5]], mark=True).se_mean.item() / np.sqrt(0.14 / 600) < 2.5


def test_an_empty_first_group_is_no_reference():
    table, windows = points().assign(g=np.resize(list("vw"), 300)), dict.fromkeys("uvw", (0, 0, 1, 1))
    res = fixed("~ type + type:g", table, groups="g", window=windows).fit()
    assert res.llf == pytest.approx(fixed("~ type + type:g", table, groups="g").fit().llf)


def test_only_a_penalised_fit_takes_collinear_columns():
    model = fixed("~ type + type:(x + y + I(x - y))", points())
    with pytest.raises(gg.FitError, match="collinear"):
        model.fit()
    ridge = model.fit_regularized(1e-9, L1_wt=0).fittedvalues
    np.testing.assert_allclose(ridge, fixed("~ type + type:(x + y)", points()).fit().fittedvalues, atol=1e-4)


def test_the_limit_on_pairs_is_for_the_whole_search(monkeypatch):
    monkeypatch.setattr("gibbsglm.geometry.neighbours.MAX_PAIRS", 20_000)
    monkeypatch.setattr("gibbsglm.models.labels.alternatives.POINTS_AT_ONCE", 20)
    with pytest.raises(ValueError, match="beyond the limit"):
        fixed("~ type + MultiStrauss(r=0.5)", points()).fit()
