"""Cohorts, against single fits, t tests and statsmodels' meta-analysis."""

import functools
import pickle

import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import stats

import gibbsglm as gg

FORMULA = "~ type + type:size + MultiStrauss(r=0.07)"
PAIR = "MultiStrauss(r=0.07)[a,b]"


@functools.cache
def tissue():
    """Eight patients with two images each. In the sick, a and b keep apart, and there is no c."""
    rng, images = np.random.default_rng(0), []
    for patient in range(8):
        sick = patient >= 4
        for image in range(2):
            count = rng.integers(200, 400)
            table = pd.DataFrame({"x": rng.random(count), "y": rng.random(count), "size": rng.normal(size=count)})
            stripes = rng.random(count) < 0.5 + 0.4 * sick * np.sin(20 * table["x"])
            types = np.where(rng.random(count) < 0.3 * (not sick), "c", np.where(stripes, "a", "b"))
            known = {"patient": f"p{patient}", "arm": "sick" if sick else "healthy", "age": 30.0 + patient % 3}
            images.append(table.assign(type=types, image=f"p{patient}-{image}", **known))
    return pd.concat(images, ignore_index=True)


def model(formula=FORMULA, data=None, **options):
    options = {"marks": "type", "groups": "image", "subjects": "patient", "positions": "fixed"} | options
    return gg.cohort(formula, tissue() if data is None else data, **options)


@functools.cache
def study():
    return model().fit()


@pytest.mark.filterwarnings("ignore::gibbsglm.DispersionWarning")
@pytest.mark.parametrize("patient", ["p0", "p7"])
def test_each_subject_has_the_estimates_of_a_fit_of_its_own(patient):
    own = tissue().query("patient == @patient")
    formula = "~ 0 + image:type + type:size + MultiStrauss(r=0.07)"
    alone = gg.ppm(formula, own, marks="type", groups="image", positions="fixed").fit()
    row, errors = study().by_subject().loc[patient], study().by_subject("std_err").loc[patient]
    assert (row[PAIR], errors[PAIR]) == pytest.approx(tuple(alone.interactions().iloc[0][["coef", "std_err"]]))
    assert row["type[b]:size"] == pytest.approx(alone.params["type[b]:size"])


def test_a_planted_difference_is_found_and_an_absent_type_stops_nothing():
    rows = (
        study().regress("~ arm").query("effect == 'arm[T.sick]'").dropna(subset="first").set_index(["first", "second"])
    )
    assert rows.loc[("a", "b"), "upper"] < 0
    assert rows["status"].tolist() == ["ok", "absent from an arm", "absent from an arm"]
    assert rows["subjects"].tolist() == [8, 4, 4]
    assert rows["coef"].isna().tolist() == [False, True, True]
    assert (study().interactions()["status"] == "ok").all()
    assert study().by_subject("status").loc["p5", "MultiStrauss(r=0.07)[a,c]"] == "absent type"
    assert study().counts.equals(pd.crosstab(tissue()["patient"], tissue()["type"]).astype(int))


def test_a_table_of_subjects_is_matched_by_its_index():
    known = pd.DataFrame({"years": study().subject_data["age"]}).iloc[::-1]
    by_table, by_column = study().regress("~ log(years)", known), study().regress("~ log(age)")
    np.testing.assert_allclose(by_table["p"], by_column["p"])
    with pytest.raises(ValueError, match=r"no row for the subjects \['p7'\]"):
        study().regress("~ years", known[1:])


@functools.cache
def numbered():
    return model(data=tissue().assign(patient=lambda cells: cells["patient"].str[1].astype(int))).fit()


REGISTER = pd.DataFrame({"patient": [9, 3, 1, 0, 2, 7, 8, 5, 6, 4]}).assign(ill=lambda table: table["patient"] >= 4)


@pytest.mark.parametrize(
    "register",
    [
        REGISTER,
        REGISTER.astype({"patient": str}),
        REGISTER.assign(patient=REGISTER["patient"].map("{:03}".format)),
        REGISTER.astype({"patient": float}),
        REGISTER.assign(site="x").set_index(["site", "patient"]),
        REGISTER.set_index("patient").rename_axis("id"),
        pd.Series({patient: patient >= 4 for patient in range(8)}, name="ill"),
    ],
)
def test_subjects_are_found_by_their_labels_also_after_loading(register, tmp_path):
    numbered().save(tmp_path / "study")
    for results in (numbered(), gg.load(tmp_path / "study")):
        np.testing.assert_allclose(results.regress("~ ill", register)["p"], study().regress("~ arm")["p"])


def test_row_numbers_are_not_taken_for_subjects():
    renamed = REGISTER.rename(columns={"patient": "id"})
    for table in (renamed, renamed.sort_values("id"), renamed[renamed["id"] != 8]):
        with pytest.raises(ValueError, match=r"row numbers.*set_index\('id'\)"):
            numbered().regress("~ ill", table)
    with pytest.raises(ValueError, match=r"row numbers.*rename_axis\('patient'\)"):
        numbered().plot("pair", types=("a", "b"), by="ill", data=REGISTER[["ill"]][:8])


def test_a_regression_has_the_helpers_of_any_formula():
    curved, plain = study().regress("~ poly(age, 2)"), study().regress("~ age + I(age**2)")
    assert curved["effect"].unique().tolist() == ["Intercept", "poly(age, 2)[age]", "poly(age, 2)[age^2]"]
    np.testing.assert_allclose(curved["p"][-len(study().names) :], plain["p"][-len(study().names) :])


def test_a_regression_has_the_splines_of_patsy():
    ages = study().subject_data["age"]
    columns = pd.DataFrame(np.asarray(patsy.bs(ages, df=2, degree=2)), ages.index, ["b0", "b1"])
    by_hand = study().regress("~ b0 + b1", columns)
    np.testing.assert_allclose(study().regress("~ bs(age, df=2, degree=2)")["coef"], by_hand["coef"])


@pytest.mark.parametrize("column", ["patient", "block"])
def test_images_that_pass_for_subjects_are_noticed(column):
    """By the column's name, or else by the likeness of its images."""
    cells = tissue().drop(columns="patient").assign(**{column: tissue()["patient"]})
    if column == "block":
        cells = cells.assign(image=cells["image"] + (cells["size"] > 0).astype(str))
    with pytest.warns(gg.DispersionWarning, match=f"subjects='{column}'"):
        assert f"subjects='{column}'" in model(data=cells, subjects=None).fit().notes[-1]
    unknown = model(data=cells.drop(columns=[column, "age"]), subjects=None).fit()
    with pytest.warns(gg.DispersionWarning, match=f"subjects='{column}'"):
        unknown.regress("~ arm", cells[["image", column]].drop_duplicates())


def made_up(values, **known):
    """A cohort whose subjects have these estimates, all with one small error."""
    subject, pair = np.indices(values.shape).reshape(2, -1)
    rows = {"term": "T", "part_of": "T", "first": "a", "second": pair, "subject": subject, "coef": values.ravel()}
    estimates = pd.DataFrame(rows | {"std_err": 0.01, "pairs": 1, "status": "ok", "in_trend": False})
    table = pd.DataFrame(known, pd.RangeIndex(len(values), name="patient"))
    return gg.CohortResults("~ T", True, estimates, table, table[[]], {}, [])


def test_with_equal_errors_the_joint_tests_are_the_classical_ones():
    from statsmodels.stats import multivariate

    values, stage = np.random.default_rng(3).normal(size=(12, 3)).cumsum(axis=1), np.array(list("abc") * 4)
    results = made_up(values, stage=stage, late=stage == "c")
    by_stage = stats.f_oneway(*(values[stage == name] for name in "abc"))
    np.testing.assert_allclose(results.wald_test_terms("~ stage").table.loc["stage", "pvalue"], by_stage.pvalue)
    assert results.t_test("T[a,0] = T[a,2]").pvalue == pytest.approx(stats.ttest_rel(*values.T[::2]).pvalue)
    hotelling = multivariate.test_mvmean(values).pvalue
    assert results.wald_test(np.eye(3)).pvalue == pytest.approx(hotelling)
    assert results.wald_test_terms().table.loc["T", "pvalue"] == pytest.approx(hotelling)
    halves = made_up(values, late=np.arange(12) < 6).wald_test_terms("~ late", together=True).table
    two_samples = multivariate.test_mvmean_2indep(values[:6], values[6:]).pvalue
    assert halves.loc[("late", "T"), "pvalue"] == pytest.approx(two_samples)


def test_a_joint_test_of_more_pairs_than_subjects_says_why_it_cannot_be_made():
    results = made_up(np.random.default_rng(3).normal(size=(5, 8)))
    with pytest.warns(gg.AccuracyWarning, match="more subjects than restrictions"):
        assert results.wald_test_terms().table["pvalue"].isna().all()


@functools.cache
def parted():
    """In the last four of ten patients, a keeps to the left and b to the right."""
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"x": rng.random(2000), "y": rng.random(2000), "type": rng.choice(["a", "b"], 2000)})
    cells = cells.assign(patient=np.arange(2000) // 200, late=np.arange(2000) >= 1000)
    return cells.assign(x=cells["x"].where(cells["patient"] < 6, 0.45 * cells["x"] + 0.55 * (cells["type"] == "b")))


@pytest.mark.parametrize("term", ["MultiStrauss(r=0.05)", "MultiGeyer(r=0.05, sat=1)"])
def test_types_that_never_meet_count_as_the_strongest_avoidance(term):
    options = {"groups": None, "positions": "random", "window": (0, 0, 1, 1), "edge": "none"}
    row = model(f"~ type + {term}", parted(), **options).fit().regress("~ late").query("first != second").iloc[-1]
    assert (row["subjects"], row["upper"] < 0) == (10, True)


def test_an_infinite_estimate_is_not_left_out_in_silence():
    with pytest.warns(gg.BoundaryWarning, match=r"\[a,b\] in 6, .* left out"):
        model("~ type + MultiStrauss(r=0.05)", parted(), groups=None).fit()
    side = {"side": gg.Raster([["left", "right"]] * 2, x=[0.25, 0.75], y=[0.25, 0.75])}
    options = {"groups": None, "marks": None, "positions": "random", "window": (0, 0, 1, 1), "covariates": side}
    with pytest.warns(gg.BoundaryWarning, match=r"side\[T.right\] in 6, "):
        model("~ side", parted().query("type == 'a'"), **options).fit()


def test_images_that_differ_in_density_do_not_look_like_attraction():
    rng = np.random.default_rng(0)
    sizes = [40, 400] * 5
    points = pd.DataFrame(rng.random((sum(sizes), 2)), columns=["x", "y"]).assign(image=np.repeat(range(10), sizes))
    points["patient"] = points["image"] // 2
    found = gg.cohort("~ x + Strauss(r=0.04)", points, window=(0, 0, 1, 1), groups="image", subjects="patient").fit()
    assert found.params.index.tolist() == ["x", "Strauss(r=0.04)"]
    assert abs(found.params["Strauss(r=0.04)"]) < 0.1


def test_many_types_with_random_positions():
    data = tissue().query("patient in ['p0', 'p1', 'p6', 'p7'] and x < 0.7")
    found = model("~ type + MultiGeyer(r=0.05, sat=1)", data, positions="random", window=(0, 0, 0.7, 1)).fit()
    assert found.interactions()["subjects"].tolist() == [4, 4, 2, 4, 2, 2]


def test_a_class_of_places_keeps_its_reference():
    side = gg.Raster([["left", "right"]] * 2, x=[0.25, 0.75], y=[0.25, 0.75])
    data = tissue().query("patient < 'p3' and (x < 0.5 or type == 'a')")
    found = model("~ side", data, positions="random", marks=None, window=(0, 0, 1, 1), covariates={"side": side}).fit()
    assert found.params.to_dict() == {"side[T.right]": pytest.approx(np.log(0.35), abs=0.15)}


def test_workers_and_dask_give_the_same_fit():
    distributed = pytest.importorskip("distributed")
    few = model(data=tissue().query("patient < 'p3'"))
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(**options), joblib.parallel_config(backend="dask"):
        spread_out = few.fit(n_jobs=2)
    pd.testing.assert_frame_equal(spread_out.by_subject(), study().by_subject()[:3])


def test_copies_summaries_and_plots(tmp_path):
    study().save(tmp_path / "study")
    for copy in (gg.load(tmp_path / "study"), pickle.loads(pickle.dumps(study()))):
        assert str(copy.summary()) == str(study().summary())
        pd.testing.assert_frame_equal(copy.regress("~ arm + age"), study().regress("~ arm + age"))
    differences = study().plot("differences", formula="~ arm", order="given").images[0].get_array()
    assert differences.mask.sum() == 7
    assert differences[0, 1] < 0
    assert len(study().plot("pair", types=("b", "a"), by="arm").get_xticklabels()) == 8


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: model("~ type*arm + MultiStrauss(r=0.07)"), r"regress\('~ arm'\)"),
        (lambda: model("~ arm:MultiStrauss(r=0.07)"), "fitted alone"),
        (lambda: model(subjects="size"), "varies within image"),
        (lambda: model(subjects="patent"), "Did you mean 'patient'"),
        (lambda: model(subjects=None, groups=None), "needs subjects="),
        (lambda: model(data=tissue().query("patient == 'p0'")), "Too few subjects"),
        (lambda: study().regress("~ size"), "not known for each subject"),
        (lambda: study().regress("~ s(age)"), "no penalty"),
        (lambda: study().regress("~ offset(age)"), "no offset"),
        (lambda: study().regress("~ factor(age)"), r"write C\(...\)"),
        (lambda: study().regress("~ age + I(2 * age)"), "collinear"),
        (lambda: study().regress("~ C(k)", pd.DataFrame({"k": range(8)}, study().counts.index)), "Too few subjects"),
        (lambda: study().regress("~ k", pd.DataFrame({"k": [np.nan, 1] * 4}, study().counts.index)), "is missing for"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
