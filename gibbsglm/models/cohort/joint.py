"""Tests of several of a cohort's estimates at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.estimation.contrasts import Uncertainty
from gibbsglm.inference.wald import NoTest, Restrictions, WaldTests
from gibbsglm.models.cohort.pooling import Pooled
from gibbsglm.results.interactions import q_values

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

_COLUMNS = ["statistic", "pvalue", "df_constraint", "df_denom"]


def tests_of(found: Pooled, names: Sequence[str], rows: Array | slice, effects: slice) -> WaldTests:
    """Of some effects on some coefficients. How these go together is learned from the subjects, as by Hotelling."""
    errors = found.std_err[rows, effects]
    pulls = found.influence[rows, effects].reshape(errors.size, -1)
    with np.errstate(all="ignore"):
        pulls = pulls * (errors.ravel() / np.linalg.norm(pulls, axis=1))[:, None]
    df = np.nan_to_num(found.df[rows, effects]).ravel().clip(1)
    return WaldTests(names, found.coef[rows, effects].ravel(), Uncertainty(pulls @ pulls.T, df))


def together(tests: WaldTests, restrictions: Restrictions, scalar: bool = True) -> ContrastResults:
    test = tests.together(restrictions, scalar)
    if test.df_num > 1 and test.df_denom < 2:
        raise NoTest(
            "A joint test needs more subjects than restrictions. Test fewer, or read the least q, which is a p-value "
            "for all of them at once (Simes 1986)."
        )
    return test


def term_p(found: Pooled, effects: Mapping[str, slice]) -> Array:
    """The p-value of each term of the design, shaped (coefficients, terms)."""
    from scipy.special import fdtrc

    return fdtrc([own.stop - own.start for own in effects.values()], found.f_df, found.f)


def each_coefficient(found: Pooled, names: Sequence[str], effects: Mapping[str, slice]) -> pd.DataFrame:
    """For each term of the design and each coefficient, the F test of that term's effects."""
    tables = {
        effect: pd.DataFrame(dict(zip(_COLUMNS, [f, p, own.stop - own.start, df])), names).assign(q=q_values(p))
        for (effect, own), f, p, df in zip(effects.items(), found.f.T, term_p(found, effects).T, found.f_df.T)
    }
    return pd.concat(tables, names=["effect", "coefficient"])


def simes(p: Array) -> float:
    """One p-value for tests that go together, as those of nearby radii do."""
    return np.nan if np.isnan(p).all() else float(np.nanmin(q_values(p)))


def over_radii(
    found: Pooled, pairs: pd.DataFrame, radii: Sequence[float], effects: Mapping[str, slice]
) -> pd.DataFrame:
    """The coefficients are those of all `pairs` at the first radius, then at the second, and so on."""
    tables = []
    for effect, each in zip(effects, term_p(found, effects).T):
        by_pair = each.reshape(len(radii), -1).T
        p, clearest = np.array([simes(own) for own in by_pair]), np.take(radii, np.nan_to_num(by_pair, nan=2).argmin(1))
        tables.append(pairs.assign(effect=effect, r=np.where(np.isnan(p), np.nan, clearest), p=p, q=q_values(p)))
    return pd.concat(tables, ignore_index=True)


def each_term(found: Pooled, terms: Array, effects: Mapping[str, slice]) -> pd.DataFrame:
    """For each term of the design and each of the model, one test over those coefficients that have errors."""
    table = {}
    for effect, own in effects.items():
        for term in dict.fromkeys(terms):
            rows = (terms == term) & (found.std_err[:, own] > 0).all(axis=1)
            size = int(rows.sum()) * (own.stop - own.start)
            try:
                if size == 0:
                    raise NoTest("None of its coefficients has a standard error.")
                test = together(tests_of(found, [str(k) for k in range(size)], rows, own), np.eye(size))
                table[effect, term] = [test.statistic, float(test.pvalue), int(test.df_num), test.df_denom]
            except NoTest as reason:
                warn(f"The term {term} has no test. {reason}", AccuracyWarning)
                table[effect, term] = [np.nan, np.nan, size, np.nan]
    return pd.DataFrame(list(table.values()), pd.MultiIndex.from_tuples(table, names=["effect", "term"]), _COLUMNS)
