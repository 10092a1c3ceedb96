"""Fits with a latent field, against dense calculations and known truths."""

import functools

import numpy as np
import pandas as pd
import pytest
from helpers import ELL, assert_mean, assert_within, pines, uniform
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import expit, ndtr

import gibbsglm as gg
from gibbsglm.estimation.field.lattice import Lattice
from gibbsglm.estimation.field.matern import Matern

WINDOW = [(0, 12), (0, 8)]
NODES = Lattice(np.full(2, -0.5), np.array([13.0, 9.0]), (13, 9))
PIECES = Lattice(np.zeros(2), np.array([12.0, 8.0]), (36, 24))
TENTS = np.clip(1 - np.abs(PIECES.centres[:, None] - NODES.centres), 0, 1).prod(axis=2)
RAIN = gg.Raster(np.random.default_rng(0).normal(size=(8, 12)), x=np.arange(12) + 0.5, y=np.arange(8) + 0.5)
MAPS = {"covariates": {"rain": RAIN}}


def hills(x, y):
    return np.sin(x / 1.3) + np.cos(y / 1.1 + x / 4)


@functools.cache
def patchy(seed=1, interaction="", beta=4, window=None):
    truth = {"beta": beta, "rain": 0.3} | ({"gamma": 0.4} if interaction else {})
    maps = {"rain": RAIN, "hills": hills}
    formula = f"~ rain + offset(hills){interaction}"
    return gg.GibbsProcess(formula, truth, window or WINDOW, covariates=maps).simulate(rng=seed)


@functools.cache
def fitted(term="Field(cell=1)"):
    return gg.ppm(f"~ rain + {term}", patchy(), **MAPS).fit()


def marked(patterns):
    table = pd.concat([own.to_frame().assign(type=name) for name, own in patterns.items()], ignore_index=True)
    return gg.PointPattern(table, WINDOW, marks="type")


def precision(scale, variance):
    return Matern(NODES, scale, variance).times(np.eye(NODES.size))


def dense_fit(scale, variance):
    """The best normal approximation, by Newton's method on everything at once; and its restricted likelihood."""
    counts = np.bincount(PIECES.locate(patchy().coords), minlength=PIECES.size)
    rows = np.column_stack([np.ones(PIECES.size), RAIN(*PIECES.centres.T), TENTS])
    penalty, both, spread = np.pad(precision(scale, variance), (2, 0)), np.r_[1.5, np.zeros(NODES.size + 1)], 0
    for _ in range(10):
        expected = np.exp(rows @ both + spread / 2) / 9
        curvature = rows.T * expected @ rows + penalty
        both += np.linalg.solve(curvature, rows.T @ (counts - expected) - penalty @ both)
        spread = np.sum(TENTS @ np.linalg.inv(curvature[2:, 2:]) * TENTS, axis=1)
    value = counts @ rows @ both - expected.sum() - both @ penalty @ both / 2 + expected @ spread / 2
    value += (np.linalg.slogdet(penalty[2:, 2:])[1] - np.linalg.slogdet(curvature)[1]) / 2
    return both, np.linalg.inv(curvature), rows, 9 * expected, value


def test_a_fit_is_that_of_dense_algebra():
    res, (both, cov, rows, expected, _) = fitted("Field(2, 0.8, 1)"), dense_fit(2, 0.8)
    assert res.params.to_numpy() == pytest.approx(both[:2], abs=2e-3)
    assert res.cov_params().to_numpy() == pytest.approx(cov[:2, :2], rel=0.01, abs=1e-5)
    mean, sd = (own(*PIECES.centres.T) for own in res.field(pixels=PIECES.shape))
    assert mean == pytest.approx(TENTS @ both[2:], abs=5e-3)
    assert sd == pytest.approx(np.sum(TENTS @ cov[2:, 2:] * TENTS, axis=1) ** 0.5, rel=0.01)
    assert res.predict(PIECES.centres) == pytest.approx(expected, rel=5e-3)
    level, error = rows @ both, np.sqrt(np.sum(rows @ cov * rows, axis=1))
    limits = res.get_prediction(PIECES.centres).conf_int()
    assert np.log(limits) == pytest.approx(level[:, None] + np.outer(error, [-1.96, 1.96]), abs=0.02)
    assert res.exceedance(5, PIECES.centres) == pytest.approx(ndtr((level - np.log(5)) / error), abs=0.01)
    assert res.llf == pytest.approx(np.log(res.fittedvalues).sum() - len(patchy()))
    assert res.natural_conf_int().loc[["scale", "variance"]].isna().all(axis=None)


def test_the_scale_and_variance_maximise_the_restricted_likelihood():
    def loss(logs):
        vague = ((logs - np.log([np.hypot(12, 8) / 25, 1])) / [2, 3]) ** 2
        return vague.sum() / 2 - dense_fit(*np.exp(logs))[-1]

    res = fitted()
    found, limits = np.log(res.natural_params[1:].to_numpy()), np.log(res.natural_conf_int()[1:].to_numpy())
    best = minimize(loss, found, method="Nelder-Mead", options={"xatol": 0.02, "fatol": 0.01})
    assert_within(found, best.x, np.ptp(limits, axis=1) / 3.92, limit=0.25)


def test_the_mean_over_all_fields_holds_far_from_the_data():
    res, place = fitted(), pd.DataFrame({"x": [3.0, 40.0], "y": 3.0, "rain": 1.0})
    mean = np.exp(res.params.sum() + res.natural_params["variance"] / 2)
    assert res.predict(place, field=False).to_numpy() == pytest.approx(mean)
    assert res.predict(place).iloc[1] == pytest.approx(mean)
    assert res.effect("rain", values=[1.0])["mean"].item() == pytest.approx(mean)
    assert res.residuals().total == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_simulations_follow_the_fitted_field_or_a_new_one():
    res, corner = fitted("Field(2, 0.3, 1)"), PIECES.centres[np.all(PIECES.centres < 3, axis=1)]
    for field, seen in (("fitted", True), ("new", False)):
        counts = [np.all(own.coords < 3, axis=1).sum() for own in res.simulate(60, field=field, rng=1)]
        assert_mean(counts, res.predict(corner, field=seen).sum() / 9)
    assert res.gof_test(19, rng=1).pvalue > 0.05


def test_fixed_positions_give_a_penalised_logistic_regression():
    data = marked({"case": patchy(), "control": uniform(400, WINDOW)})
    res = gg.ppm("~ type + type:rain + type:Field(2, 0.8, 1)", data, positions="fixed", **MAPS).fit()
    rows = np.column_stack([np.ones(len(data)), RAIN(*data.coords.T), TENTS[PIECES.locate(data.coords)]])
    penalty, both = np.pad(precision(2, 0.8), (2, 0)), np.zeros(NODES.size + 2)
    for _ in range(10):
        chance = expit(rows @ both)
        curvature = rows.T * (chance * (1 - chance)) @ rows + penalty
        both += np.linalg.solve(curvature, rows.T @ ((data.marks == "control") - chance) - penalty @ both)
    cov = np.linalg.inv(curvature)
    assert res.params.to_numpy() == pytest.approx(both[:2], abs=1e-5)
    assert res.cov_params().to_numpy() == pytest.approx(cov[:2, :2], rel=1e-3)
    assert res.fittedvalues["control"].to_numpy() == pytest.approx(chance, abs=1e-5)
    assert res.field("case", pixels=PIECES.shape).mean(*PIECES.centres.T) == pytest.approx(-TENTS @ both[2:], abs=1e-4)
    limits = res.get_prediction(data.coords, mark="control").conf_int()
    assert limits[:, 1] == pytest.approx(expit(rows @ both + 1.96 * np.sum(rows @ cov * rows, axis=1) ** 0.5), abs=1e-3)


@pytest.mark.slow
def test_a_field_uncovers_repulsion_that_patchiness_hides():
    data = patchy(2, " + Strauss(r=0.25)", 7)
    plain, res = (gg.ppm(f"~ rain + Strauss(r=0.25){more}", data, **MAPS).fit() for more in ("", " + Field()"))
    assert_within(res.params.iloc[1:], [0.3, np.log(0.4)], res.bse.iloc[1:], limit=3)
    assert plain.conf_int().iloc[2, 0] > np.log(0.4)
    assert gg.compare(plain, res).pvalue < 1e-4
    assert gg.aic_table({"plain": plain, "field": res}).index[0] == "field"


def test_new_fields_of_a_huge_variance_bring_a_warning():
    with pytest.warns(gg.AccuracyWarning, match="Fix their number"):
        fitted("Field(0.5, 12, 1)").simulate(0, field="new")
    with pytest.warns(gg.AccuracyWarning, match="Read only ratios"):
        fitted("Field(0.5, 12, 1)").effect("rain")


def test_a_faint_field_leaves_the_fit_and_the_errors_of_a_plain_model():
    terms = "~ x + Strauss(r=0.75)"
    plain, res = (gg.ppm(terms + more, pines()).fit() for more in ("", " + Field(scale=2, variance=1e-6)"))
    assert_within(res.params, plain.params, plain.bse, limit=0.2)
    assert res.bse.to_numpy() == pytest.approx(plain.bse.to_numpy(), rel=0.15)


@pytest.mark.slow
def test_types_share_a_field_and_a_rare_one_borrows():
    data = marked({"a": patchy(1), "b": patchy(2), "rare": patchy(3).subset(np.arange(4))})
    res = gg.ppm("~ type + Field(cell=1) + type:Field()", data).fit()
    natural, truth = res.natural_params, hills(*PIECES.centres.T)
    assert natural["variance"] > 2 * natural["variance[a]"]
    assert np.corrcoef(res.field().mean(*PIECES.centres.T), truth)[0, 1] > 0.85
    own = gg.ppm("~ type + type:Field(cell=1)", data).fit()
    assert 0.5 < own.natural_params["scale[rare]"] / own.natural_params["scale[a]"] < 2
    assert list(own.field()) == ["a", "b", "rare"]


def test_groups_have_their_own_draws_of_one_field():
    table = pd.concat([patchy().to_frame().assign(plot=name) for name in "pq"], ignore_index=True)
    res = gg.ppm("~ rain + Field(2, 0.8, 1)", table, window=WINDOW, groups="plot", **MAPS).fit()
    one = fitted("Field(2, 0.8, 1)")
    assert res.params.to_numpy() == pytest.approx(one.params.to_numpy(), abs=1e-3)
    assert res.bse.to_numpy() == pytest.approx(one.bse.to_numpy() / np.sqrt(2), rel=1e-2)
    assert res.field(group="q").mean.values == pytest.approx(one.field().mean.values, abs=1e-2)


def test_holes_are_left_out():
    data = gg.GibbsProcess("~ offset(hills)", {"beta": 4}, ELL, covariates={"hills": hills}).simulate(rng=1)
    res = gg.ppm("~ Field(cell=0.5)", data).fit(cov_type="spatial")
    assert res.residuals().total == pytest.approx(0, abs=0.05)
    assert np.isnan(res.field().mean(7.5, 5))
    assert res.bse.notna().all()


def test_the_notes_say_what_cannot_be_told():
    def notes(formula, data):
        return " ".join(gg.ppm(formula, data, **MAPS).fit().notes)

    assert "no clear sign of a field" in notes("~ Field(cell=1)", uniform(300, WINDOW))
    assert "As smooth as the field: x." in notes("~ x + rain + Field(cell=1)", patchy())
    with pytest.warns(gg.AccuracyWarning, match="cannot be told apart"):
        notes("~ Field(scale=0.3, variance=0.3, cell=0.3) + Strauss(r=0.25)", patchy(2, " + Strauss(r=0.25)", 7))


@pytest.mark.slow
def test_a_field_and_a_soft_core_that_feed_each_other_still_settle():
    """On these pines a little less dispersion lets the field peak at every point, and a little more leaves none."""
    res = gg.ppm("~ Field() + Softcore(kappa=0.5)", gg.datasets.load("numata")).fit()
    assert 20 < res.edf.item() < 100
    assert res.natural_conf_int().loc["variance", 0] > 0


def stems(count, each, seed):
    """Shrubs of several stems, which no lattice can tell apart."""
    centres = np.repeat(uniform(count, WINDOW, seed).coords * 0.98 + 0.05, each, axis=0)
    return gg.PointPattern(centres + np.random.default_rng(seed).uniform(0, 0.02, centres.shape), WINDOW)


@functools.cache
def shrubs_among_trees():
    table = pd.concat([stems(100, 8, 1).to_frame(), stems(50, 1, 2).to_frame()])
    return marked({"a": gg.PointPattern(table, WINDOW), "b": uniform(600, WINDOW, 3)})


@pytest.mark.filterwarnings("ignore:The lattice of the field")
def test_tight_clumps_do_not_pass_for_avoidance_with_a_field_and_bring_a_warning_without():
    terms, name = "~ type + MultiGeyer(r=0.3, sat=1)", "MultiGeyer(r=0.3, sat=1)[a,b]"
    with pytest.warns(gg.AccuracyWarning, match=r"may be false: a with b\. Add type:Field"):
        plain = gg.ppm(terms, shrubs_among_trees()).fit(cov_type="spatial")
    res = gg.ppm(f"{terms} + type:Field(cell=2)", shrubs_among_trees()).fit()
    assert abs(res.tvalues[name]) < 2 < -plain.tvalues[name]
    assert not any("avoidance" in note for note in res.notes)


@pytest.mark.filterwarnings("ignore:The lattice of the field")
@pytest.mark.parametrize("sat", [1, 2.5])
def test_estimates_between_types_match_the_neighbours_that_each_type_has_of_the_other(sat):
    """By brute force on a fine grid. Each type's equation has the weight of the whole column over its own part."""
    data = shrubs_among_trees()
    res = gg.ppm(f"~ type + type:Field(cell=2) + MultiGeyer(r=0.3, sat={sat})", data, edge="none").fit()
    places, total, variance = Lattice(np.zeros(2), np.array([12.0, 8.0]), (360, 240)).centres, 0, 0
    for own, other in ("ab", "ba"):
        first, second = (data.coords[data.marks == name] for name in (own, other))
        seen, grid = (
            np.minimum(KDTree(second).query_ball_point(at, 0.3, return_length=True), sat) for at in (first, places)
        )
        close = cdist(first, second) <= 0.3
        weight = np.rint(4 + 4 * np.sum(close * np.clip(sat + 1 - close.sum(axis=0), 0, 1)) / seen.sum())
        total += weight * (seen.sum() - 96 * np.mean(grid * res.predict(places, "conditional", mark=own)))
        variance += weight**2 * len(seen) * seen.var()
    assert abs(total) < 0.15 * np.sqrt(variance)


@pytest.mark.filterwarnings("ignore:The lattice of the field")
def test_errors_allow_for_clumps_that_are_finer_than_the_lattice():
    """Four stems in one place say no more of a covariate than one does."""
    speckle = gg.Raster(
        np.random.default_rng(4).normal(size=(32, 48)), np.arange(48) / 4 + 0.125, np.arange(32) / 4 + 0.125
    )
    res = gg.ppm("~ speckle + Field(cell=1)", stems(600, 4, 5), covariates={"speckle": speckle}).fit()
    assert res.bse["speckle"] == pytest.approx(1 / np.sqrt(600), rel=0.2)


@pytest.mark.slow
def test_the_lattice_is_made_finer_only_where_the_map_gains():
    clumps = gg.ClusterProcess("~ Thomas()", {"mu": 0.3, "nu": 30, "sigma": 0.2}, WINDOW).simulate(rng=1)
    sharp, flat = (gg.ppm("~ Field()", own).fit() for own in (clumps, uniform(len(clumps), WINDOW)))
    assert sharp.field().mean.values.size > 3 * flat.field().mean.values.size


@pytest.mark.filterwarnings("ignore:The lattice of the field")
def test_a_lean_within_pixels_does_not_pass_for_an_effect():
    """A covariate that is smooth but for its steps, and points that are all a fiftieth of a pixel off their centres."""
    slope = gg.Raster(np.tile(np.arange(12.0), (8, 1)), *RAIN.axes)
    x, y = uniform(60_000, WINDOW).coords.T
    data = np.column_stack([np.floor(x) + (x % 1) ** 1.083, y])
    res = gg.ppm("~ slope + Field(3, 50, 1)", data, window=WINDOW, covariates={"slope": slope}).fit()
    assert abs(res.tvalues["slope"]) < 2 < 4 < abs(res.params["slope"]) * np.sqrt(len(x) / 12)


def test_compare_tests_terms_with_the_errors_of_the_field():
    smaller = gg.ppm("~ Field(cell=1)", patchy()).fit()
    assert gg.compare(smaller, fitted()).pvalue == pytest.approx(fitted().pvalues["rain"])
    with pytest.raises(ValueError, match="one thing at a time"):
        gg.compare(gg.ppm("~ 1", patchy()).fit(), fitted())
    with pytest.raises(ValueError, match="not nested"):
        gg.compare(smaller, gg.ppm("~ rain", patchy(), **MAPS).fit())


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: gg.ppm("~ Field()", pines(), quadrature="logistic"), "follows its cells"),
        (lambda: gg.ppm("~ Field() + Strauss(r=1)", pines(), edge="augment"), "where a Field is unknown"),
        (lambda: gg.ppm("~ x:Field()", pines()), "Only the types"),
        (lambda: gg.ppm("~ Field() + Field(scale=2)", pines()), "cannot be told apart"),
        (lambda: gg.ppm("~ Field(scale=-1)", pines()), "must be positive"),
        (lambda: gg.ppm("~ Field(cell=1e-3)", pines()).fit(), "Give a wider cell"),
        (lambda: gg.ppm("~ Field(cell=100)", pines()).fit(), "one cell"),
        (lambda: gg.ppm("~ Field()", pines()).fit_regularized(), "no lasso"),
        (lambda: gg.ppm("~ type + Field()", gg.datasets.load("amacrine"), positions="fixed"), "type:Field"),
        (lambda: gg.profile("~ Field() + Strauss(r=r)", pines(), grid={"r": [0.5, 1]}), "cannot be profiled"),
        (lambda: gg.mle("~ Field() + Strauss(r=1)", pines()), "gg.ppm alone"),
        (lambda: gg.kppm("~ Field() + Thomas()", pines()), r"Field\(\) belong to gg.ppm"),
        (lambda: gg.palm("~ Field()", pines(), radius=1), r"Field\(\) belong to gg.ppm"),
        (lambda: gg.GibbsProcess("~ Field()", {"beta": 1}, WINDOW), "gg.ClusterProcess"),
        (lambda: fitted().get_influence(), "moves the field"),
        (lambda: fitted().simulate(window=[(0, 20), (0, 20)]), "cannot go to another"),
    ],
)
def test_what_a_field_cannot_do_is_refused(call, reason):
    with pytest.raises((ValueError, gg.FormulaError), match=reason):
        call()
