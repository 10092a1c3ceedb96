"""What is compared between subjects, and the table that a regression makes of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.models.cohort.design import Design
from gibbsglm.models.cohort.pooling import Pooled, Values, pool
from gibbsglm.results.close_pairs import OK
from gibbsglm.results.interactions import q_values, with_tests

KEY = ["term", "first", "second"]


class Evidence(NamedTuple):
    """What the rows of a design say of each coefficient.

    `tallies` are totals to show beside it, among them "pairs". A `status` other than `OK` bars its tests.
    """

    values: Values
    tallies: Mapping[str, Array]
    status: Array


class Measure(ABC):
    """Some coefficients, which can be had for any union of a subject's groups.

    Attributes
    ----------
    rows : DataFrame
        For each coefficient its `KEY`, whether it is `in_trend`, and the term of the model that it is `part_of`.
    label : str
        What a pair's coefficient is.
    notes : list of str
        How to read it.
    robust : bool
        Whether errors let the spread differ between subjects even where each has just one row.
    """

    rows: pd.DataFrame
    label: str
    notes: list[str]
    robust = True

    @property
    def names(self) -> list[str]:
        return [term if a is None else f"{term}[{a},{b}]" for term, a, b in self.rows[KEY].to_numpy(object)]

    @abstractmethod
    def evidence(self, rows: Array) -> Evidence:
        """`rows` has the row of each group, or -1."""

    @abstractmethod
    def each(self, rows: Array) -> Mapping[str, Array]:
        """Each row's own "coef", "std_err", "status" and counts, shaped (coefficients, rows)."""

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of interactions with the columns that users see."""
        return table

    def pooled(self, design: Design, joint: bool = False) -> tuple[Pooled, Evidence]:
        """With `joint`, each term of the design gets its F."""
        evidence, terms = self.evidence(design.rows), list(design.terms.values()) if joint else []
        found = pool(evidence.values, design.matrix.to_numpy(float), design.owner, self.robust, terms)
        found.std_err[evidence.status != OK] = found.f[evidence.status != OK] = np.nan
        return found, evidence

    def table(self, design: Design, alpha: float, which: Array | slice = slice(None)) -> pd.DataFrame:
        """A row for each effect on each of some coefficients."""
        found, evidence = self.pooled(design)
        causes = {
            "too few subjects": (found.df < 1 - 1e-6) & (np.isnan(found.spread)[:, None] | ~np.isnan(found.coef)),
            "absent from an arm": np.isnan(found.coef),
            "no spread": ~(found.std_err > 0),
        }
        status = np.select(np.broadcast_arrays(*causes.values()), list(causes), OK)
        status = np.where(evidence.status[:, None] == OK, status, evidence.status[:, None])
        by_effect = {"coef": found.coef, "std_err": found.std_err, "status": status, "df": found.df}
        by_coefficient = {**evidence.tallies, "subjects": found.subjects, "spread": found.spread}

        chosen, count = np.arange(len(self.rows))[which], design.matrix.shape[1]
        each = np.tile(chosen, count)
        rows = self.rows[KEY].iloc[each].assign(effect=np.repeat(design.matrix.columns, len(chosen)))
        rows = rows.assign(**{name: values[each] for name, values in by_coefficient.items()})
        rows = rows.assign(**{name: values[chosen].T.ravel() for name, values in by_effect.items()})
        table = with_tests(rows, rows["df"].to_numpy(float), alpha)
        table["df"] = table["df"].astype(int) if not self.robust and (table["df"] % 1 == 0).all() else table["df"]
        return table.assign(q=np.concatenate([q_values(p) for p in np.split(table["p"].to_numpy(), count)]))
