"""Shrunken curves of many covariates."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within
from landscapes import BOUNDS, draw, layers, maps, pixels, truth
from numpy.testing import assert_allclose

import gibbsglm as gg
from gibbsglm.formula.niche import _centres

PIXELS, RECORDS = pixels(), draw(200)
NICHE = "~ Niche(heat, rain, noise)"


def fit(formula=NICHE, records=RECORDS, background=PIXELS, **options):
    return gg.ppm(formula, records, background=background, **options).fit()


def loss(res):
    """The Kullback-Leibler divergence of the fitted density from the true one."""
    true, found = np.exp(truth(PIXELS)), res.predict(PIXELS)
    return float(true @ np.log(true / true.sum() / found * found.sum()) / true.sum())


@pytest.mark.filterwarnings("ignore:.* places lie beyond")
@pytest.mark.parametrize("background", [PIXELS, PIXELS.sample(1500, replace=True, random_state=0)])
def test_more_records_give_a_better_map_and_few_do_no_harm(background):
    flat = loss(fit("~ 1"))
    few, some, many = (loss(fit(records=draw(count), background=background)) for count in (5, 200, 10_000))
    assert many < 0.015 < some < 0.08 < few < 1.2 * flat


def test_rasters_and_their_pixels_give_the_same_map():
    res = gg.ppm(NICHE, RECORDS[["x", "y"]], window=BOUNDS, covariates=maps()).fit()
    bands = fit().get_prediction(PIXELS)  # each learns its basis from another sample of the ground
    assert_within(res.predict(PIXELS), bands.predicted_mean, bands.se_mean, limit=0.5)


def test_units_signs_and_the_order_of_rows_do_not_matter():
    changed = [table.assign(heat=3 - 1e4 * table["heat"]).sample(frac=1, random_state=0) for table in (RECORDS, PIXELS)]
    assert_allclose(fit(NICHE, *changed).predict(changed[1]).sort_index(), fit().predict(PIXELS), rtol=1e-3)


def test_copies_and_constants_do_no_harm():
    tables = [table.assign(copy=table["heat"], sum=table["heat"] + table["rain"], one=1) for table in (RECORDS, PIXELS)]
    res = fit("~ Niche(heat, rain, copy, sum, one)", *tables)
    assert np.corrcoef(res.predict(tables[1]), np.exp(truth(PIXELS)))[0, 1] > 0.93


def test_curves_are_level_beyond_their_range():
    res, ends = fit(), PIXELS[:3].assign(rain=1, noise=0, heat=PIXELS["heat"].max() + np.array([0, 1, 100]))
    with pytest.warns(gg.AccuracyWarning, match="2 of 3 places .* holds it level"):
        assert np.ptp(res.predict(ends)) == 0
    assert res.extrapolation(ends).tolist() == [0, 1, 1]


@pytest.mark.parametrize("soil", ["soil", "C(code)"])
def test_empty_and_unseen_classes_get_finite_intensities(soil):
    codes = {"bog": 1, "clay": 4, "sand": 9, "rock": 5}
    records, background = (t.assign(code=t["soil"].map(codes)) for t in (RECORDS.query("soil != 'bog'"), PIXELS))
    res = fit(f"~ Niche(heat, {soil})", records, background)
    with pytest.warns(gg.AccuracyWarning, match="1 of 4 places"):
        bog, clay, sand, rock = res.predict(pd.DataFrame({"heat": 2, "soil": codes.keys(), "code": codes.values()}))
    assert 0 < bog < rock < max(clay, sand)


def test_a_class_that_only_the_records_have_does_not_run_off():
    records = RECORDS.assign(soil=RECORDS["soil"].where(RECORDS.index > 2, "rock"))
    assert fit("~ Niche(heat, soil)", records).fittedvalues.max() < 20


def test_the_joint_part_finds_what_no_sum_of_curves_can():
    records = draw(600, level=lambda table: 1.5 * table["noise"] * (table["heat"] - 1.5))
    assert fit(NICHE, records).aic < fit("~ Niche(heat, rain, noise, joint=False)", records).aic - 50


def test_beside_other_terms():
    records = draw(500, level=lambda table: truth(table) - table["noise"])
    res = fit("~ Niche(heat, rain) + noise", records)
    assert_within(res.params["noise"], -1, res.bse["noise"])
    options = {"window": BOUNDS, "covariates": maps(), "edge": "none"}
    gibbs = gg.ppm("~ Niche(heat) + Geyer(r=1, sat=2)", RECORDS[["x", "y"]], **options).fit()
    assert_within(gibbs.params.iloc[-1], 0, gibbs.bse.iloc[-1])


def test_sampled_places_agree_with_all_the_pixels_of_a_large_raster():
    x, y = (np.arange(330) + 0.5) / 5.5, (np.arange(220) + 0.5) / 5.5
    options = {"window": BOUNDS, "covariates": {k: gg.Raster(v, x, y) for k, v in layers(x, y).items()}}
    formula, records = "~ Niche(heat, joint=False) + noise", RECORDS[["x", "y"]]
    res, exact = (gg.ppm(formula, records, quadrature=scheme, **options).fit() for scheme in (None, "midpoint"))
    assert isinstance(res.scheme, gg.Sampled)
    assert np.abs((res.params - exact.params) / exact.bse).max() < max(4 * res.quadrature_error, 0.02) < 0.2


def test_a_class_too_rare_to_be_drawn_has_its_true_area():
    codes = np.zeros((400, 600))
    codes[105, 203] = 1
    rare = gg.Raster(codes, (np.arange(600) + 0.5) / 10, (np.arange(400) + 0.5) / 10)
    points = np.vstack([RECORDS[["x", "y"]], [(20.33, 10.54), (20.36, 10.57)]])
    res = gg.ppm("~ rare", points, window=BOUNDS, covariates={"rare": rare}, quadrature=gg.Sampled(count=999)).fit()
    assert res.predict(points[-1:]) == pytest.approx(2 / 0.01)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ I(2 * Niche(heat))", "lose its penalty"),
        ("~ Niche(heat, 3)", "each by itself"),
        ("~ Niche(heat, joint=2)", "joint"),
    ],
)
def test_mistakes_are_named(formula, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(formula)


@pytest.mark.parametrize("side", [3, 20, 48])
def test_rounding_does_not_move_the_bumps_that_a_saved_fit_rebuilds(side):
    places = np.indices((side, side)).reshape(2, -1) / (side - 1)
    rounded = places + np.random.default_rng(0).normal(0, 3e-16, places.shape)
    np.testing.assert_allclose(_centres(rounded), _centres(places), atol=1e-12)
