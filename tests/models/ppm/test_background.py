"""A table of places as the quadrature, and rows that stand for several points."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import assert_within
from landscapes import BOUNDS, draw, maps, pixels
from numpy.testing import assert_allclose

import gibbsglm as gg

FORMULA = "~ heat + I(heat**2) + log(rain)"
PIXELS, RECORDS = pixels(), draw(300)


def columns(table):
    return np.column_stack([np.ones(len(table)), table["heat"], table["heat"] ** 2, np.log(table["rain"])])


def fit(formula=FORMULA, records=RECORDS, background=PIXELS, **options):
    return gg.ppm(formula, records, background=background, **options).fit()


def test_all_the_pixels_give_the_fit_to_the_rasters():
    res, exact = fit(), gg.ppm(FORMULA, RECORDS[["x", "y"]], window=BOUNDS, covariates=maps()).fit()
    assert_allclose([*res.params, *res.bse, res.llf], [*exact.params, *exact.bse, exact.llf], rtol=1e-6)
    assert res.quadrature_error == 0
    assert_allclose(res.get_influence().dfbetas, exact.get_influence().dfbetas, atol=1e-6)
    assert_allclose(res.effect("heat")["mean"], exact.effect("heat")["mean"], rtol=1e-6)
    assert_allclose(res.predict(covariates=maps()).values, exact.predict(covariates=maps()).values, rtol=1e-6)


def test_areas_weigh_the_places():
    merged = PIXELS.assign(area=np.resize([1, 3, 0], len(PIXELS)))
    repeated = PIXELS.loc[PIXELS.index.repeat(merged["area"])]
    assert_allclose(fit(background=merged).params, fit(background=repeated).params, rtol=1e-6)
    assert fit(background=merged).predict(PIXELS) @ merged["area"] == pytest.approx(300)


def test_a_window_gives_the_unit_of_area():
    some = PIXELS.query("x % 2 < 1 and y % 2 < 1")
    assert_allclose(fit(background=some).predict(some), 4 * fit(background=some, window=BOUNDS).predict(some))


def test_rows_at_one_place_keep_their_own_values():
    piled = [table.assign(x=table["x"] // 20, y=table["y"] // 20) for table in (RECORDS, PIXELS)]
    res = fit(FORMULA, *piled)
    assert_allclose(res.params, fit().params, rtol=1e-6)
    assert_allclose(res.fittedvalues, fit().predict(RECORDS), rtol=1e-6)
    assert gg.compare(fit("~ 1", *piled), res).statistic == pytest.approx(2 * (res.llf - fit("~ 1").llf))


@pytest.mark.parametrize(("loss", "trials"), [("logistic", 600), ("balanced", 300)])
def test_the_logistic_losses_are_those_of_statsmodels(loss, trials):
    some = PIXELS.sample(600, random_state=0)
    res, is_record = fit(background=some, quadrature=loss), np.arange(900) < 300
    options = {"offset": np.full(900, np.log(600 / trials)), "var_weights": np.where(is_record, 1, trials / 600)}
    glm = sm.GLM(1.0 * is_record, columns(pd.concat([RECORDS, some])), sm.families.Binomial(), **options).fit()
    assert_allclose([res.params, res.bse], [glm.params, glm.bse], rtol=1e-5)
    assert res.llf == pytest.approx(np.log(res.predict(RECORDS)).sum() - res.predict(some).sum())


@pytest.mark.slow
def test_a_thin_background_is_warned_of_with_the_size_of_its_error():
    records, exact = draw(2000), fit(records=draw(2000))
    with pytest.warns(gg.AccuracyWarning, match="few places where the records are"):
        fits = [fit(records=records, background=PIXELS.sample(500, replace=True, random_state=k)) for k in range(25)]
    spread, errors = np.std([res.params for res in fits], axis=0), np.mean([res.bse for res in fits], axis=0)
    assert np.mean([res.quadrature_error for res in fits]) == pytest.approx((spread / errors).max(), rel=0.35)
    assert_allclose(errors, np.hypot(exact.bse, spread), rtol=0.35)


@pytest.mark.parametrize("copies", [1, 2])
def test_errors_and_tests_allow_for_the_draw_of_a_background_once_however_many_groups_share_it(copies):
    some = PIXELS.sample(2500, replace=True, random_state=0).assign(x=lambda own: own["x"] + np.arange(2500) * 1e-7)
    records = pd.concat([RECORDS.assign(year=year) for year in range(copies)])
    options = {"records": records, "background": some, "groups": "year" if copies > 1 else None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gg.GibbsWarning)
        res, smaller = fit(**options), fit("~ heat + I(heat**2)", **options)
    rows, expected = columns(some), copies * np.exp(columns(some) @ res.params.to_numpy())
    inverse = np.linalg.inv(rows.T * expected @ rows)
    noise = len(some) * np.cov(rows.T * expected, ddof=0)
    assert_allclose(res.cov_params(), inverse + inverse @ noise @ inverse, rtol=1e-5)
    assert gg.compare(smaller, res).statistic < 0.95 * 2 * (res.llf - smaller.llf)


def test_the_sites_of_other_species_cancel_the_bias_of_collecting():
    sites = draw(4000, 1, lambda table: table["heat"] / 2)
    records = sites[np.random.default_rng(0).random(4000) < 0.2 * np.exp(-0.5 * sites["heat"].clip(-2))]
    res = fit("~ heat", records, sites)
    assert_within(res.params["heat"], -0.5, res.bse["heat"])
    assert abs(fit("~ heat", records).params["heat"]) < 0.2


def test_types_share_a_bias():
    levels = {"a": lambda t: t["heat"] / 2 - t["noise"], "b": lambda t: -t["heat"] / 2 - t["noise"]}
    records = pd.concat([draw(400, k, level).assign(kind=name) for k, (name, level) in enumerate(levels.items())])
    res = fit("~ 0 + kind + kind:heat + noise", records, marks="kind")
    assert_within(res.params[2:], [0.5, -0.5, -1], res.bse[2:])
    assert_allclose(res.predict(PIXELS[["heat", "noise"]]).sum(), 400)


def test_every_kind_of_error_and_a_penalty():
    model = gg.ppm(FORMULA, RECORDS, background=PIXELS)
    exact = gg.ppm(FORMULA, RECORDS[["x", "y"]], window=BOUNDS, covariates=maps())
    assert_allclose(model.fit(cov_type="spatial").bse, model.fit().bse, rtol=0.35)
    assert_allclose(model.fit_regularized(0.01).params, exact.fit_regularized(0.01).params, atol=1e-3)
    records, options = RECORDS.assign(year=np.arange(300) % 10), {"groups": "year"}
    shared = gg.ppm(FORMULA, records, background=PIXELS, **options).fit(cov_type="cluster")
    own = gg.ppm(FORMULA, records, background=pd.concat([PIXELS.assign(year=k) for k in range(10)]), **options)
    by_rasters = gg.ppm(FORMULA, records[["x", "y", "year"]], window=BOUNDS, covariates=maps(), **options)
    for other in (own, by_rasters):
        assert_allclose(shared.bse, other.fit(cov_type="cluster").bse, rtol=1e-5)


def test_a_field_at_all_the_pixels_is_that_on_the_rasters():
    records, formula = (
        draw(400, level=lambda table: table["noise"] / 2 + np.sin(table["x"] / 5)),
        "~ noise + Field(cell=6.6)",
    )
    res, exact = (
        fit(formula, records, window=BOUNDS),
        gg.ppm(formula, records[["x", "y"]], window=BOUNDS, covariates=maps()).fit(),
    )
    assert_within(res.params, exact.params, exact.bse, limit=0.2)
    assert_allclose(res.bse, exact.bse, rtol=0.1)
    assert res.predict(covariates=maps()).values.sum() == pytest.approx(400, rel=0.01)
    for call, message in [(res.cross_validate, "without it"), (res.simulate, "cannot simulate")]:
        with pytest.raises(ValueError, match=message):
            call()


def test_fits_are_compared_and_profiled_on_their_background():
    small, large = fit("~ heat"), fit()
    assert gg.compare(small, large).statistic == pytest.approx(2 * (large.llf - small.llf))
    with pytest.raises(ValueError, match="differ in their backgrounds"):
        gg.compare(small, fit(background=PIXELS.assign(area=2)))
    assert gg.profile("~ I((heat - c)**2)", RECORDS, background=PIXELS, grid={"c": [1, 2, 3]}).best == {"c": 2}


def test_a_saved_fit_predicts_alike(tmp_path):
    res = fit("~ Niche(heat, rain, soil)", background=PIXELS.sample(500, random_state=0))
    res.save(tmp_path / "fit.zip")
    loaded = gg.load(tmp_path / "fit.zip")
    assert_allclose(loaded.fittedvalues, res.fittedvalues)
    assert str(loaded.summary()) == str(res.summary())


def test_longitude_and_latitude_need_no_projection():
    named = [table.rename(columns={"x": "lon", "y": "lat"}) for table in (RECORDS, PIXELS)]
    with pytest.warns(gg.DataWarning, match="grid in degrees") as caught:
        assert_allclose(fit(FORMULA, *named).predict(named[0]), fit().predict(RECORDS))
    assert len(caught) == 1


@pytest.mark.parametrize("given", ["count", lambda table: table["count"].to_numpy(), lambda t: t["count"][::-1]])
def test_weights_are_repeated_rows(given):
    records = RECORDS.assign(count=np.arange(300) % 4)
    res = fit(records=records, weights=given(records) if callable(given) else given)
    plain = fit(records=records.loc[records.index.repeat(records["count"])])
    assert_allclose([*res.params, *res.bse, res.nobs], [*plain.params, *plain.bse, 450])
    assert gg.ppm("~ 1", records, window=BOUNDS, weights="count").fit().params.iloc[0] == pytest.approx(
        np.log(450 / 2400)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit("~ Strauss(r=1)"), "Poisson models only"),
        (lambda: gg.ppm("~ Strauss(r=1)", RECORDS, window=BOUNDS, weights=np.ones(300)), "Poisson models only"),
        (lambda: fit(weights=np.full(300, 0.5)), "not whole numbers"),
        (lambda: fit(weights=np.full(300, -1)), "negative weights"),
        (lambda: fit(background=PIXELS.rename(columns={"rain": "Rain"})), "'rain', but the background lacks.*'Rain'"),
        (lambda: fit(records=RECORDS.drop(columns="rain")), "'rain', but the records lack"),
        (lambda: fit(background=PIXELS.assign(rain=PIXELS["rain"].where(PIXELS.index != 7))), "background.*index 7"),
        (lambda: fit(background=PIXELS.astype({"rain": str})), "classes in the background and numbers in the rec"),
        (lambda: fit(background=PIXELS[:0]), "no places"),
        (lambda: fit(records=RECORDS.iloc[[0] * 9]), "All 9 records lie at one place"),
        (
            lambda: fit(
                records=RECORDS.assign(x=RECORDS["y"] + 99, y=RECORDS["x"]), background=PIXELS.eval("y = y + 99")
            ),
            "swapped",
        ),
        (lambda: fit(quadrature="counting"), "The background is the quadrature"),
        (lambda: fit("~ soil", background=PIXELS.query("soil != 'sand'")), "class 'sand' of 'soil', and no place"),
        (lambda: fit("~ Field(cell=1)", background=PIXELS[::37]), "peak of its own"),
        (lambda: fit("~ Field()", quadrature="balanced"), "no logistic loss"),
        (lambda: fit(border=2), "A border or an edge rule"),
        (lambda: fit("~ soil", marks="soil", positions="fixed"), "positions='fixed'"),
        (lambda: fit().simulate(), "cannot simulate"),
        (lambda: fit().predict(), "known only at the records and the background"),
        (lambda: fit().predict(PIXELS[["heat"]]), "neither coordinates nor the column 'rain'"),
        (lambda: fit().predict([[1.1, 1.1]]), "needs 'heat' at each place"),
        (lambda: gg.kppm("~ Thomas()", RECORDS, background=PIXELS), "Only ppm and profile"),
        (lambda: gg.cohort("~ x", RECORDS, subjects="soil", weights="heat"), "Only ppm and profile"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_reason(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_group_whose_weights_are_all_zero_counts_as_empty():
    plots = RECORDS.assign(year=list("abc") * 100, seen=[1, 2, 0] * 100)
    for data in (plots, gg.PointPattern(plots, BOUNDS)):
        model = gg.ppm("~ 1", data, window=BOUNDS, groups="year", weights="seen")
        assert {label: len(own) for label, own in model.data.items()} == {"a": 100, "b": 200, "c": 0}


def test_a_column_that_may_or_may_not_be_the_areas_is_warned_of():
    with pytest.warns(gg.DataWarning, match="'Area_km2' is not used"):
        assert_allclose(fit(background=PIXELS.assign(Area_km2=2.0)).params, fit().params)
    with pytest.warns(gg.DataWarning, match="the records have that column too"):
        fit(records=RECORDS.assign(area=1.0), background=PIXELS.assign(area=2.0))
    doubled = fit(background=PIXELS.assign(area=2.0).astype({"area": object}))
    assert_allclose(doubled.params["Intercept"], fit(background=PIXELS.assign(area=2.0)).params["Intercept"])


@pytest.mark.parametrize("code", [-9999, -3.4e38])
def test_an_undeclared_code_for_missing_values_is_warned_of(code):
    with pytest.warns(gg.DataWarning, match="'heat' has the value -.*code for a missing value"):
        gg.ppm("~ heat", RECORDS, background=PIXELS.assign(heat=PIXELS["heat"].where(PIXELS.index != 7, code)))
    heat = maps()["heat"]
    heat = gg.Raster(np.where(heat.values == heat.values.min(), code, heat.values), heat.x, heat.y)
    with pytest.warns(gg.DataWarning, match="code for a missing value"):
        gg.ppm("~ heat", RECORDS[["x", "y"]], window=BOUNDS, covariates={"heat": heat})


def test_errors_from_subjects_warn_that_they_cannot_see_the_draw_of_a_shared_background():
    records, some = RECORDS.assign(year=np.arange(300) % 10), PIXELS.sample(2500, replace=True, random_state=0)
    some = some.assign(x=some["x"] + np.arange(2500) * 1e-7)
    with pytest.warns(gg.AccuracyWarning, match="groups share a background"):
        gg.ppm(FORMULA, records, background=some, groups="year").fit(cov_type="cluster")
    own = some.assign(year=np.arange(2500) % 10)
    assert "share" not in " ".join(
        gg.ppm(FORMULA, records, background=own, groups="year").fit(cov_type="cluster").notes
    )


def test_a_penalised_fit_gives_the_reason_that_it_cannot_be_made():
    with pytest.raises(ValueError, match="Pass quadrature='sampled'"):
        gg.ppm(FORMULA, RECORDS, background=PIXELS, quadrature="logistic").fit_regularized(0.01)
    with pytest.raises(ValueError, match="has a penalty of its own"):
        gg.ppm("~ Niche(heat)", RECORDS, background=PIXELS, quadrature="logistic").fit_regularized(0.01)
