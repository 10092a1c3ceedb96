"""The answers do not depend on how the data were written down."""

import functools

import numpy as np
import pandas as pd
import pytest
from battery.calls import attempt
from battery.kinds import KINDS, QUICK, cohort, every_kind, proximity
from battery.surveys import AS_GIVEN, CHANGES
from scipy.stats import norm

import gibbsglm as gg


def predictions(fit, kind, change):
    """At the survey's own points, by their ids; and if each has a row for every type, by the types' first names."""
    table = change.table(kind.survey)
    if isinstance(fit, gg.RegularizedResults):
        found = pd.DataFrame(fit.predict(table, kind.fitted)).stack().to_frame("mean").assign(mean_se=np.nan)
    else:
        found = fit.get_prediction(table, kind.fitted).summary_frame()
    found = pd.DataFrame({"value": found["mean"], "error": found["mean_se"], "upper": found.get("mean_ci_upper")})
    ids = table["id"].loc[found.index.get_level_values(0)].to_numpy()
    if isinstance(fit.model, gg.LabelModel):
        return found.astype(float).set_axis([ids, [change.old_name(own) for _, own in found.index]])
    return found.astype(float).set_axis(ids) * change.unit ** len(kind.survey.axes)


def term_tests(fit, kind, change):
    """Of the terms that are no part of another. The rest are tested at the origin and in the reference class."""
    table = fit.wald_test_terms().table.rename(change.formula)
    factors = [set(term.split(":")) for term in table.index]
    written = [own for own in factors if all(factor in kind.formula for factor in own)]
    table = table.loc[[own in written and not any(own < other for other in written) for own in factors]]
    pvalues = table["pvalue"].astype(float)
    return pd.DataFrame({"z": norm.isf(pvalues / 2), "df": table["df_constraint"].where(pvalues.notna())})


def interactions(fit, kind, change):
    return by_pair(fit.interactions(), change)


def arms(fit, kind, change):
    return by_pair(fit.regress("~ 0 + arm"), change)


def by_pair(table, change):
    if "r" in table:  # of proximity
        table = table.assign(term=(table["r"] / change.unit).map("{:.3g}".format), pairs=table["seen"])
    terms = (table["term"] + table.get("effect", "")).map(change.old_text)
    pairs = [str(sorted(str(change.old_name(own)) for own in pair)) for pair in zip(table["first"], table["second"])]
    unit = np.where(table["term"].str.startswith("Softcore(kappa=0.2)"), change.unit**10, 1)  # that of sigma ** 10
    found = {"value": table["coef"] / unit, "error": table["std_err"] / unit, "z": norm.isf(table["p"] / 2)}
    return pd.DataFrame(found).join(table[["pairs", "status"]]).set_axis([terms, pairs])


def answers(kind, change):
    result = kind.result if change is AS_GIVEN else kind.fit(change)
    fit = result.results if isinstance(result, gg.Profile) else result
    return {read.__name__: attempt(read, fit, kind, change) for read in (predictions, term_tests, interactions, arms)}


first_answers = functools.cache(functools.partial(answers, change=AS_GIVEN))


def assert_agree(found, expected, slack, what):
    """Values agree to `slack` standard errors; errors, limits and z scores to that share of their size."""
    found, expected = found.sort_index(), expected.sort_index()
    assert found.index.tolist() == expected.index.tolist(), what
    for name, column in expected.items():
        if name == "value":
            scale = expected["error"].fillna(column.abs() / 10).replace(np.inf, 0)
        elif name in ("error", "upper", "z"):
            scale = column.abs().replace(np.inf, 0).fillna(0) + (name == "z")
        else:
            assert found[name].tolist() == pytest.approx(column.tolist(), nan_ok=True), f"{what}: {name}"
            continue
        close = np.isclose(found[name], column, rtol=0, atol=slack * scale.fillna(0) + 1e-9, equal_nan=True)
        assert close.all(), f"{what}: {name} is {found[name][~close].iloc[0]}, and was {column[~close].iloc[0]}"


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        pytest.param(kind, change, id=f"{name}, {how}", marks=() if name in QUICK else pytest.mark.slow)
        for name, kind in KINDS.items()
        for how, change in CHANGES.items()
        if kind.takes(change)
    ],
)
def test_the_answers_stay_the_same(kind, change):
    found = answers(kind, change)
    assert isinstance(found["predictions"], pd.DataFrame) or kind.make in (gg.mle, cohort, proximity)
    for what, expected in first_answers(kind).items():
        assert type(found[what]) is type(expected), f"{what} gives {found[what]}, and gave {expected}"
        if isinstance(expected, pd.DataFrame):
            assert_agree(found[what], expected, kind.slack, what)


@pytest.mark.parametrize("change", [pytest.param(own, id=how) for how, own in CHANGES.items() if own.rows])
@every_kind(lambda kind: kind.is_one_fit and kind.make is not gg.mle, quick=QUICK)
def test_results_by_point_carry_the_users_index(kind, change):
    table, fit = change.table(kind.survey), kind.fit(change)
    axes, points = kind.survey.axes, fit.model.data.to_frame()
    labels = pd.Index(points[axes].merge(table.rename_axis("label").reset_index(), "left", on=axes)["label"])
    assert sorted(labels) == sorted(table.index)

    fitted, predicted = fit.fittedvalues, fit.predict(table, kind.fitted)
    assert (fitted.index.tolist(), fitted.index.name) == (labels.tolist(), table.index.name)
    pd.testing.assert_index_equal(predicted.index, table.index)
    np.testing.assert_allclose(fitted.loc[table.index], predicted)
    if isinstance(influence := attempt(lambda: fit.get_influence()), gg.Influence):
        used = influence.summary_frame()
        assert (used.index.tolist(), used.index.name) == (labels[labels.isin(used.index)].tolist(), table.index.name)
        np.testing.assert_array_equal(used[axes], table.loc[used.index, axes])
        assert all(own.index.equals(used.index) for own in (influence.dfbeta, influence.dfbetas, influence.leverage))
