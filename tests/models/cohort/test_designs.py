"""The designs of studies, for cohorts and for proximity alike."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import gibbsglm as gg

KINDS = pytest.mark.parametrize("kind", ["cohort", "proximity"])


@functools.cache
def cells():
    """Twelve patients, each with two images at two visits. After treatment, a and b mix freely."""
    rng, images = np.random.default_rng(0), []
    for patient in range(12):
        purity, arm = rng.uniform(0.2, 0.45), ["control", "treated"][patient % 2]
        for image in range(4):
            x, y = rng.uniform(0, 100, (2, 300))
            own = 0 if arm == "treated" and image >= 2 else purity
            types = np.where(rng.random(300) < 0.5 + own * np.sign(np.sin(x / 8)), "a", "b")
            types[rng.random(300) < (0.2 if arm == "treated" else 0.1)] = "c"
            known = {"patient": f"p{patient}", "arm": arm, "visit": "12"[image // 2], "slide": f"{patient}.{image}"}
            images.append(pd.DataFrame({"x": x, "y": y, "type": types, "area": rng.random(300), **known}))
    return pd.concat(images, ignore_index=True)


def fit(kind, data, **options):
    options = {"marks": "type", "groups": "slide", "subjects": "patient"} | options
    if kind == "proximity":
        return gg.proximity(data, 7, **options)
    return gg.cohort("~ type + MultiStrauss(r=7)", data, positions="fixed", **options).fit()


@functools.cache
def study(kind):
    return fit(kind, cells())


def ab(table):
    return table.query("first == 'a' and second == 'b'").set_index("effect" if "effect" in table else "first")


def clinic():
    rng = np.random.default_rng(1)
    known = {"days": rng.exponential(500, 12).round(-2), "dead": np.arange(12) % 4 > 0, "age": rng.normal(60, 9, 12)}
    return pd.DataFrame({"patient": [f"p{k}" for k in range(12)], **known})


@KINDS
def test_visits_are_compared_within_patients(kind):
    rows = ab(study(kind).regress("~ visit * arm"))
    assert rows["lower"].iloc[-1] > 0 and rows.loc["visit[T.2]", "p"] > 0.05
    assert (rows["subjects"] == 12).all() and rows["df"].max() <= 10
    apart = fit(kind, cells().assign(case=lambda c: c["patient"] + c["visit"]).drop(columns="patient"), subjects="case")
    values = apart.by_subject().filter(like="[a,b]").squeeze().to_numpy().reshape(12, 2)
    change, treated = values[:, 1] - values[:, 0], apart.subject_data["arm"][::2] == "treated"
    plain = stats.ttest_ind(change[treated], change[~treated]).confidence_interval()
    # The weights differ from the plain test's, but not by much.
    assert tuple(rows.iloc[-1][["lower", "upper"]]) == pytest.approx(plain, abs=0.2 * (plain.high - plain.low))


@KINDS
@pytest.mark.parametrize("term", ["(1|patient)", "(1 + visit | patient)", "(1|patient/slide)", "(1||slide)"])
def test_a_random_effect_for_patients_is_understood(kind, term):
    for formula in (f"~ visit + {term}", f"~ {term} + visit"):
        pd.testing.assert_frame_equal(study(kind).regress(formula), study(kind).regress("~ visit"))


@KINDS
def test_a_random_effect_makes_patients_the_unit_of_a_study_of_images(kind):
    with pytest.warns(gg.DispersionWarning, match="subjects='patient'"):
        images = fit(kind, cells(), subjects=None)
    row, right = (ab(table).iloc[-1] for table in (images.regress("~ arm + (1|patient)"), study(kind).regress("~ arm")))
    assert row["subjects"] == 12
    assert (row["std_err"], row["df"]) == pytest.approx((right["std_err"], 10), rel=0.15)


@KINDS
def test_a_table_may_describe_the_images_or_the_visits(kind):
    bare, right = fit(kind, cells().drop(columns="visit")), study(kind).regress("~ visit")
    by_image = cells()[["slide", "visit"]].drop_duplicates()[::-1]
    pd.testing.assert_frame_equal(bare.regress("~ visit", by_image), right)
    unnamed = by_image.set_index("slide").rename_axis(None)
    pd.testing.assert_frame_equal(bare.regress("~ visit", unnamed), right)
    by_visit = cells()[["patient", "visit"]].drop_duplicates().assign(late=lambda table: table["visit"] == "2")
    np.testing.assert_allclose(study(kind).regress("~ late", by_visit)["p"], right["p"])


def test_a_loaded_cohort_says_when_it_lacks_the_fits_for_a_design(tmp_path):
    fit("cohort", cells().drop(columns="visit")).save(tmp_path / "study")
    with pytest.raises(ValueError, match="into the table of points"):
        gg.load(tmp_path / "study").regress("~ visit", cells()[["slide", "visit"]].drop_duplicates())


def test_a_visit_in_the_formula_of_a_cohort_is_sent_to_regress():
    options = {"marks": "type", "groups": "slide", "subjects": "patient", "positions": "fixed"}
    with pytest.raises(gg.FormulaError, match=r"regress\('~ visit'\)"):
        gg.cohort("~ type + visit*MultiStrauss(r=7)", cells(), **options)
    by_visit = gg.cohort("~ type + visit:MultiStrauss(r=7)", cells(), **options).fit()
    assert len(by_visit.interactions()) == 6
    with pytest.raises(ValueError, match="in the cohort's own formula"):
        by_visit.regress("~ visit")


@KINDS
def test_groups_may_be_several_columns(kind):
    numbered = cells().assign(slide=cells()["slide"].str[-1].astype(int) % 2)
    found = fit(kind, numbered, groups=["patient", "visit", "slide"])
    pd.testing.assert_frame_equal(found.interactions(), study(kind).interactions(), rtol=1e-5)
    table = numbered[["patient", "visit", "slide"]].drop_duplicates().assign(late=lambda t: t["visit"] == "2")
    pd.testing.assert_frame_equal(
        found.regress("~ late", table).drop(columns="effect"), found.regress("~ visit").drop(columns="effect")
    )


def test_windows_of_groups_in_several_columns_are_given_by_tuples():
    few = cells().query("slide in ['0.0', '0.2', '1.0', '1.2']")
    windows = dict.fromkeys(zip(few["patient"], few["visit"]), (0, 0, 100, 100))
    model = gg.cohort("~ x", few, groups=["patient", "visit"], subjects="patient", window=windows)
    assert list(model.model_of("p1").data) == ["p1, 1", "p1, 2"]


@KINDS
def test_to_drop_subjects_is_to_study_the_others(kind):
    known = clinic().assign(age=lambda table: table["age"].mask(table.index < 2))[:-1]
    with pytest.warns(gg.DataWarning, match="3 of 12 subjects"):
        dropped = study(kind).regress("~ age", known, missing="drop")
    rest = fit(kind, cells().query("patient not in ['p0', 'p1', 'p11']"))
    pd.testing.assert_frame_equal(dropped, rest.regress("~ age", known), rtol=1e-5)


@KINDS
def test_survival_is_a_cox_model_on_each_subjects_value(kind):
    row = ab(study(kind).survival("days", "dead", adjust="~ age + arm", data=clinic())).iloc[0]
    known = study(kind).known(clinic()).assign(value=study(kind).by_subject().filter(like="[a,b]").squeeze())
    cox = PHReg.from_formula("days ~ value + age + arm", known, status=known["dead"].to_numpy(), ties="efron").fit()
    expected = cox.params[1], cox.bse[1], cox.pvalues[1], np.exp(cox.params[1]), 9
    assert tuple(row[["coef", "std_err", "p", "hazard_ratio", "events"]]) == pytest.approx(expected, rel=1e-5)


def test_shrinking_keeps_a_subject_of_a_few_cells_from_deciding_survival():
    scrap = pd.DataFrame(
        {"x": np.r_[:4, 50:54], "y": 0.0, "type": np.repeat(["a", "b"], 4), "patient": "scrap", "slide": "s"}
    )
    known = pd.concat([clinic(), pd.DataFrame({"patient": ["scrap"], "days": 300.0, "dead": True})])
    found = fit("proximity", pd.concat([cells(), scrap]))
    plain, shrunk = (ab(found.survival("days", "dead", data=known, shrink=s))["spread"].item() for s in (False, True))
    without = ab(study("proximity").survival("days", "dead", data=known))["spread"].item()
    assert abs(shrunk - without) < (plain - without) / 4


@KINDS
def test_shares_are_compared_between_arms(kind):
    rows = study(kind).shares("~ arm").query("effect != 'Intercept'").set_index("type")
    totals = pd.crosstab(cells()["type"], cells()["arm"], normalize="columns")
    np.testing.assert_allclose(rows["coef"], np.log(totals["treated"] / totals["control"]), atol=0.01)
    assert rows.loc["c", "lower"] < np.log(2) < rows.loc["c", "upper"] and rows.loc["c", "q"] < 1e-4


@KINDS
def test_a_saved_study_answers_every_question(kind, tmp_path):
    known = cells().assign(dose=pd.array(cells()["patient"].str[1:].astype(int), "Int64"))
    found = fit(
        kind, known.assign(dose=known["dose"].mask(known["dose"] == 3), arm=known["arm"].mask(known["dose"] == 4))
    )
    found.save(tmp_path / "study")
    with pytest.warns(gg.DataWarning, match="2 of 12"):
        tables = [s.regress("~ visit * arm + dose", missing="drop") for s in (found, gg.load(tmp_path / "study"))]
    pd.testing.assert_frame_equal(*tables)
    pd.testing.assert_frame_equal(gg.load(tmp_path / "study").shares("~ visit"), found.shares("~ visit"))
    assert str(gg.load(tmp_path / "study").summary()) == str(found.summary())


@KINDS
def test_the_picture_of_a_paired_design_joins_each_patients_visits(kind):
    ax = study(kind).plot("pair", types=("a", "b"), by="visit")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2"]
    assert sum(line.get_color() == "0.75" for line in ax.lines) == 12


@KINDS
@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda s: s.regress("~ area"), "'area' .* varies within an image"),
        (lambda s: s.regress("~ area", cells()[["patient", "slide", "area"]]), "'area' varies"),
        (lambda s: s.regress("~ arm + (1|visit)"), r"cuts across .* C\(visit\)"),
        (lambda s: s.regress("~ arm + (1|patent)"), "Did you mean 'patient'"),
        (lambda s: s.regress("~ age", clinic()[1:]), "missing='drop'"),
        (lambda s: s.regress("~ arm", missing="omit"), "missing must be one of"),
        (lambda s: s.survival("days", "dead", data=clinic().assign(dead=0)), "no events"),
        (lambda s: s.survival("days", "dead", data=clinic().assign(dead=clinic()["dead"] + 1)), "1 or True"),
        (lambda s: s.survival("days", "dead", data=clinic().assign(days=-1.0)), "not negative"),
        (lambda s: s.survival("day", "dead", data=clinic()), "Did you mean 'days'"),
        (lambda s: s.survival("days", "dead", "~ visit", clinic()), "'visit' varies within subjects"),
    ],
)
def test_bad_designs_are_named(kind, attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(study(kind))
