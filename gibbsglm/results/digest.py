"""Tables for a summary that must stay on one page, however many coefficients the fit has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.specification import Specification
from gibbsglm.results.close_pairs import OK

MANY = 60  # coefficients, or pairs, beyond which a summary shows only the strongest
_SHOWN = 12

MIXING_NOTE = "A pair's coef is 0 when types are assigned at random, and below 0 when its two types keep apart."


def given_values(seen: ModelData) -> dict[str, str]:
    """The line of a summary for the numbers that the formula names."""
    values = {name: value for name, value in seen.scope.items() if np.isscalar(value)}
    return {"With": spelt(values)} if values else {}


def spelt(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {v:.6g}" if isinstance(v, float) else f"{name} = {v!r}" for name, v in values.items())


def edge_rule(edge: str, border: float | None) -> dict[str, str]:
    return {"Edge rule": edge if border is None else f"{edge}, width {border:.6g}"}


def long_tables(
    spec: Specification, coefficients: pd.DataFrame, pairs: pd.DataFrame | None, alpha: float
) -> list[pd.DataFrame]:
    """For a Gibbs model that `is_long`: the clearest of its trend, and of its interactions if it has any."""
    trend = coefficients[: spec.split][~spec.smooth[: spec.split]]
    return [coefficient_table(trend), *([] if pairs is None else pair_tables(pairs, alpha, 30))]


def is_long(spec: Specification) -> bool:
    return int(np.count_nonzero(~spec.smooth)) > MANY


def coefficient_table(coefficients: pd.DataFrame, most: int = _SHOWN) -> pd.DataFrame:
    """Of a table as `to_frame` gives it, all the rows, or if there are over `most` the ones with the least p-values."""
    if len(coefficients) <= most:
        return coefficients
    strength = coefficients.iloc[:, 2].abs().fillna(-1).to_numpy()
    rows = np.sort(np.argsort(-strength, kind="stable")[:_SHOWN])
    return coefficients.iloc[rows].rename_axis(f"The {_SHOWN} clearest of {len(coefficients):,} (all: to_frame)")


def pair_tables(
    table: pd.DataFrame, alpha: float, most: int = MANY, more: Sequence[str] = ("pairs",)
) -> list[pd.DataFrame]:
    """A table of interactions, term by term; or if it has over `most` rows, a tally and its strongest rows."""
    names = [f"{a} – {b}" if a is not None else term for term, a, b in table[["term", "first", "second"]].to_numpy()]
    shown = table[["coef", "std_err", "p", "q", *more, "status"]].rename(columns={"std_err": "std err"})
    shown = shown.set_axis(names)
    terms = table["term"].where(table["first"].notna(), "").to_numpy()
    if len(table) <= most:
        shown = shown.drop(columns="status") if (table["status"] == OK).all() else shown
        return [shown[terms == term].rename_axis(term) for term in dict.fromkeys(terms)]

    significant = table["q"] < alpha
    kinds = {
        "pairs of types": pd.Series(True, table.index),
        "tested": table["status"] == OK,
        f"q<{alpha:g}, +": significant & (table["coef"] > 0),
        f"q<{alpha:g}, −": significant & (table["coef"] < 0),
    }
    tally = pd.DataFrame(kinds).groupby(table["term"], sort=False).sum().rename_axis("Interactions")
    if len(set(terms)) > 1:
        shown = shown.set_axis([f"{name}, {term}" if term else name for name, term in zip(names, terms)])
    strength, extremes = (-np.sign(table["coef"]) * np.log(table["p"].clip(1e-300))).to_numpy(), []
    for sign, word in ((1, "positive"), (-1, "negative")):
        rows = [row for row in np.argsort(-sign * strength)[: _SHOWN // 2] if sign * strength[row] > 0]
        extremes.append(shown.iloc[rows].drop(columns="status").rename_axis(f"Clearest {word} (all: interactions)"))
    return [tally, *extremes]


def untested_note(table: pd.DataFrame) -> list[str]:
    """A note that counts the rows of a table of interactions which have no test, by their cause."""
    causes = table.loc[table["status"] != OK, "status"].value_counts()
    listed = ", ".join(f"{count:,} {cause}" for cause, count in causes.items())
    return [f"{causes.sum():,} of {len(table):,} interactions have no test. By status: {listed}."] * (len(causes) > 0)
