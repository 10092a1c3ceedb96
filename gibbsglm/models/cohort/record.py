"""What is saved of a cohort or of a study of proximity: estimates or counts, and no points."""

from __future__ import annotations

import datetime

import numpy as np
import pandas as pd

from gibbsglm.data.roles import Roles
from gibbsglm.models.cohort.counts import BlockErrors, Closeness
from gibbsglm.models.cohort.fits import Fits, Pieces
from gibbsglm.models.cohort.measure import Measure
from gibbsglm.models.cohort.roster import Roster
from gibbsglm.models.cohort.shuffling import Shuffle
from gibbsglm.storage.records import Record


def describe(measure: Measure, roster: Roster, roles: Roles) -> Record:
    # Text, numbers, dates and classes are all that a formula can use, and all that a file can hold.
    usable = {name: _plain(c) for name, c in roster.groups.items() if c.astype(object).map(_is_plain).all()}
    who = {"groups": pd.DataFrame(usable), "keys": roster.keys, "subjects": pd.DataFrame(index=roster.subjects)}
    who |= {"owner": roster.owner, "counts": roster.counts, "varying": roster.varying}
    record: Record = {"roster": who, "roles": vars(roles)}
    if isinstance(measure, Fits):
        return record | {"pieces": [own._asdict() for own in measure.pieces]}
    assert isinstance(measure, Closeness)
    errors = None if measure.errors is None else measure.errors._asdict()
    return record | {"radii": measure.radii, "among": measure.shuffle.among, "seen": measure.seen, "errors": errors}


def restore(record: Record) -> tuple[Measure, Roster, Roles]:
    roster = Roster(**record["roster"] | {"subjects": record["roster"]["subjects"].index})
    numberings = [roster.owner, *(own["of_group"] for own in record.get("pieces", []))]
    if any(len(own) != len(roster.groups) or set(own) != set(range(len(set(own)))) for own in numberings):
        raise ValueError("its groups do not match its subjects")
    if "pieces" in record:
        return Fits(record["fixed"], [Pieces(**own) for own in record["pieces"]]), roster, Roles(**record["roles"])
    types, counts = list(roster.counts.columns), roster.counts.to_numpy()
    if record["among"].shape != (len(types),) or record["seen"].shape[:2] != (len(counts), len(record["radii"])):
        raise ValueError("its counts of pairs do not match its types")
    measure = Closeness(record["radii"], types, Shuffle(record["among"]), record["seen"], counts)
    measure.errors = None if record["errors"] is None else BlockErrors(**record["errors"])
    return measure, roster, Roles(**record["roles"])


def _is_plain(value: object) -> bool:
    return isinstance(value, str | int | float | np.generic | datetime.date | tuple) or pd.isna(value) is True


def _plain(column: pd.Series) -> pd.Series:
    """With NaN for each of pandas' ways to mark a missing value."""
    if column.dtype == "category" or not column.isna().any():
        return column
    values = column.astype(object).where(column.notna(), np.nan)
    return values.astype(float) if column.dtype.kind in "iuf" else values
