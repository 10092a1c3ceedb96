"""The chance of presence, permutation importance, and cross-validation by blocks."""

import numpy as np
import pandas as pd
import pytest
from helpers import pines
from landscapes import BOUNDS, draw, maps, pixels
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import gibbsglm as gg
from gibbsglm.inference.discrimination import auc, boyce

PIXELS, RECORDS = pixels(), draw(400)
FORMULA = "~ heat + I(heat**2) + log(rain) + noise"


@pytest.fixture(scope="module", params=["background", "rasters"])
def res(request):
    if request.param == "background":
        return gg.ppm(FORMULA, RECORDS, background=PIXELS).fit()
    return gg.ppm(FORMULA, RECORDS[["x", "y"]], window=BOUNDS, covariates=maps()).fit()


def area_under(res, records=RECORDS, places=PIXELS):
    return roc_auc_score(np.r_[[1] * len(records), [0] * len(places)], res.predict(pd.concat([records, places])))


def test_the_auc_is_that_of_scikit_learn():
    rng = np.random.default_rng(0)
    records, places, areas = rng.integers(2, 9, 30), rng.integers(0, 8, 70), rng.random(70)
    expected = roc_auc_score([1] * 30 + [0] * 70, np.r_[records, places], sample_weight=np.r_[[1] * 30, areas])
    assert auc(records, places, areas) == pytest.approx(expected)


def test_the_boyce_index_runs_from_minus_one_to_one():
    places, areas = np.linspace(0, 1, 5000), np.ones(5000)
    assert boyce(places**0.5, places, areas) == pytest.approx(1)
    assert boyce(places**2, places, areas) == pytest.approx(-1)
    assert boyce(places**0.5, places, places**2 + 0.01) < -0.5


def test_cloglog_is_that_of_maxent(res):
    raw = res.predict(PIXELS) / res.predict(PIXELS).sum()
    expected = 1 - np.exp(-np.exp(-raw @ np.log(raw)) * raw)
    assert_allclose(res.predict(PIXELS, kind="cloglog"), expected, rtol=2e-3)


def test_importance_is_the_fall_in_the_auc(res):
    found, rng = res.importance(), np.random.default_rng(0)
    assert found.index.tolist() == ["heat", "rain", "noise"]
    for name, fall in found.items():
        tables = (pd.concat([table] * 5) for table in (RECORDS, PIXELS))
        shuffled = (table.assign(**{name: rng.choice(PIXELS[name], len(table))}) for table in tables)
        assert fall == pytest.approx(area_under(res) - area_under(res, *shuffled), abs=0.025)


def test_held_out_blocks_score_a_true_model_about_as_the_data_do(res):
    table = res.cross_validate()
    assert table["points"].sum() == 400
    assert np.ptp(table["points"]) < 20
    assert table["auc"].mean() == pytest.approx(area_under(res), abs=0.04)
    assert table["boyce"].mean() > 0.7


def test_held_out_blocks_see_through_a_fit_to_clumps():
    rng = np.random.default_rng(0)
    points = np.repeat(rng.uniform(2, [58, 38], (40, 2)), 8, axis=0) + rng.uniform(-0.3, 0.3, (320, 2))
    records = pd.DataFrame(points, columns=["x", "y"])
    res = gg.ppm("~ Niche(x, y)", records, background=PIXELS).fit()
    assert area_under(res, records) > 0.7
    assert res.cross_validate()["auc"].mean() < 0.6


def test_each_type_is_judged_by_itself():
    records = pd.concat([RECORDS.assign(kind="a"), draw(200, 1, lambda table: 2 * table["noise"]).assign(kind="b")])
    res = gg.ppm("~ kind + kind:Niche(heat, noise)", records, marks="kind", background=PIXELS).fit()
    assert res.importance().idxmax().to_dict() == {"a": "heat", "b": "noise"}
    assert res.cross_validate(3)["points"].groupby("kind").sum().to_dict() == {"a": 400, "b": 200}


@pytest.mark.parametrize("call", ["importance()", "cross_validate()", "predict(kind='cloglog')"])
def test_a_model_with_an_interaction_is_refused(call):
    with pytest.raises(ValueError, match="Poisson model, and this one has Strauss"):
        eval(f"res.{call}", {"res": gg.ppm("~ x + Strauss(r=0.7)", pines()).fit()})
