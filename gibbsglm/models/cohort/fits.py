"""The coefficients of a model that was fitted to each subject, and to each of a subject's conditions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.models.cohort.measure import KEY, Evidence, Measure
from gibbsglm.models.cohort.pooling import Values
from gibbsglm.models.cohort.roster import firsts, summed
from gibbsglm.results.close_pairs import OK
from gibbsglm.results.digest import MIXING_NOTE


class Pieces(NamedTuple):
    """Separate fits to some unions of groups. Fields are saved by name.

    `estimates` has a row for each coefficient of each piece, whose number is in the column "subject".
    """

    estimates: pd.DataFrame
    of_group: Array
    notes: list[str]

    def can_make(self, rows: Array) -> bool:
        """Whether each piece lies within one of these rows."""
        return bool(np.all(rows == rows[firsts(self.of_group)][self.of_group]))


class Fits(Measure):
    """`pieces` starts with the subjects. `refit` fits other pieces, while the points are at hand."""

    robust = False
    refit: Callable[[Array], Pieces] | None = None

    def __init__(self, fixed: bool, pieces: list[Pieces]) -> None:
        self.pieces, self._refitted = pieces, list[Pieces]()
        self.label, self.notes = "log mixing ratio" if fixed else "log gamma", [MIXING_NOTE] * fixed
        estimates = pieces[0].estimates
        estimates = estimates if "part_of" in estimates else estimates.assign(part_of=estimates["term"])
        self.rows = estimates[[*KEY, "in_trend", "part_of"]][~_keys(estimates).duplicated()].reset_index(drop=True)

    def each(self, rows: Array) -> Mapping[str, Array]:
        """Several pieces in one row are averaged by their precision. An estimate without a test of its own is NaN."""
        pieces = self._pieces_for(rows)
        row_of = rows[firsts(pieces.of_group)]
        coef, errors, pairs, status = self._matrices(pieces)
        usable = status == OK
        coef, errors = np.where(usable, coef, np.nan), np.where(usable, errors, np.nan)
        if np.bincount(row_of[row_of >= 0]).max() == 1:
            own = {"coef": coef, "std_err": errors, "pairs": pairs, "status": status}
            return {name: values[:, firsts(row_of)] for name, values in own.items()}
        precision = summed(np.nan_to_num(errors**-2), row_of)
        precision[precision == 0] = np.nan
        return {
            "coef": summed(np.nan_to_num(coef / errors**2), row_of) / precision,
            "std_err": precision**-0.5,
            "pairs": np.where(summed(np.isfinite(pairs) * 1, row_of), summed(np.nan_to_num(pairs), row_of), np.nan),
            "status": np.where(precision > 0, OK, status[:, firsts(row_of)]),
        }

    def evidence(self, rows: Array) -> Evidence:
        own = self.each(rows)
        pairs = np.where(np.isnan(own["pairs"]).all(axis=1), np.nan, np.nansum(own["pairs"], axis=1))
        status = [OK if OK in row else max(sorted(set(row)), key=row.count) for row in own["status"].tolist()]
        return Evidence(Values(own["coef"], own["std_err"]), {"pairs": pairs}, np.array(status, object))

    def _pieces_for(self, rows: Array) -> Pieces:
        pieces = next((own for own in self.pieces + self._refitted if own.can_make(rows)), None)
        if pieces is None:
            if self.refit is None:
                raise ValueError(
                    "These results hold no separate fits for the parts of a subject that this asks for. Put the column "
                    "that tells them apart into the table of points, and fit the cohort again."
                )
            parts = np.unique(np.column_stack([self.pieces[0].of_group, rows]), return_inverse=True, axis=0)[1]
            self._refitted = [pieces := self.refit(parts.ravel())]
        for note in pieces.notes:
            warn(note, AccuracyWarning)
        return pieces

    def _matrices(self, pieces: Pieces) -> list[Array]:
        row, shape = _keys(self.rows).get_indexer(_keys(pieces.estimates)), (len(self.rows), pieces.of_group.max() + 1)
        matrices = [*np.full((3, *shape), np.nan), np.full(shape, "not fitted", object)]
        table = pieces.estimates[row >= 0]
        for matrix, name in zip(matrices, ("coef", "std_err", "pairs", "status")):
            matrix[row[row >= 0], table["subject"]] = table[name]
        return matrices


def _keys(table: pd.DataFrame) -> pd.Index:
    return pd.Index(list(zip(*(table[name].tolist() for name in KEY))), dtype=object, tupleize_cols=False)
