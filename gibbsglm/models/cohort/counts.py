"""What is measured by counting: close pairs against shuffled labels, and the shares of the types."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.models.cohort.design import Design
from gibbsglm.models.cohort.measure import Evidence, Measure
from gibbsglm.models.cohort.pooling import Pooled
from gibbsglm.models.cohort.ratios import log_ratio, steadied
from gibbsglm.models.cohort.roster import summed
from gibbsglm.models.cohort.shuffling import Shuffle
from gibbsglm.results.close_pairs import OK, PairCounts
from gibbsglm.results.interactions import pair_names


class BlockErrors(NamedTuple):
    """The errors of a lone subject's proximities, and their degrees of freedom."""

    std_err: Array
    df: Array


class Closeness(Measure):
    """The log of the close pairs that are seen over those expected, for each radius and each pair of types.

    `seen` is shaped (groups, radii, pairs of types), and `counts` (groups, types).
    """

    label = "log(seen / expected)"
    errors: BlockErrors | None = None

    def __init__(
        self, radii: Sequence[float], types: Sequence[Hashable], shuffle: Shuffle, seen: Array, counts: Array
    ) -> None:
        self.radii, self.shuffle, self.seen = list(radii), shuffle, seen
        self.terms = [f"proximity(r={r:.12g})" for r in radii]
        rows = pd.concat([pair_names(term, shuffle.pairs, types) for term in self.terms], ignore_index=True)
        self.rows = rows.assign(in_trend=False, part_of=rows["term"])
        self.notes = ["A pair's coef is the log of its close pairs over their mean with shuffled labels."]

        expected = shuffle.expected(seen, counts)
        dispersion, extra = (values[:, None] for values in shuffle.noise(counts))
        together = counts[:, shuffle.pairs].min(axis=2)[:, None] > 0
        parts = np.broadcast_arrays(seen, expected, dispersion * expected, extra * expected**2, together)
        self._sums = np.reshape(parts, (len(parts), len(seen), -1)).transpose(0, 2, 1)

    def term_at(self, r: float) -> str:
        if r not in self.radii:
            raise ValueError(f"r must be one of this study's radii, {self.radii}; got {r!r}.")
        return self.terms[self.radii.index(r)]

    def totals(self, rows: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The pairs seen and expected, their noise as `steadied` takes it, and whether an image has both types."""
        seen, expected, dispersion, extra, together = summed(self._sums, rows)
        with np.errstate(invalid="ignore"):
            return seen, expected, dispersion / expected, extra / expected**2, together > 0

    def each(self, rows: Array) -> Mapping[str, Array]:
        seen, expected, dispersion, extra, together = self.totals(rows)
        errors = np.sqrt(dispersion / np.maximum(seen, 0.5) + extra)
        return {
            "coef": log_ratio(seen, expected),
            "std_err": errors if self.errors is None else self.errors.std_err[:, None],
            "seen": seen.astype(int),
            "expected": expected,
            "status": np.select([~together, expected == 0], ["absent type", "few pairs"], OK).astype(object),
        }

    def evidence(self, rows: Array) -> Evidence:
        *counts, together = self.totals(rows)
        seen, expected = counts[0].sum(axis=1), counts[1].sum(axis=1)
        # To see none is evidence here, so the pairs are judged as if one had been seen.
        status = PairCounts(seen, np.maximum(seen, 1), expected, np.where(together.any(axis=1), np.inf, 0)).status
        return Evidence(steadied(*counts), {"pairs": seen, "expected": expected}, status)

    def pooled(self, design: Design, joint: bool = False) -> tuple[Pooled, Evidence]:
        found, evidence = super().pooled(design, joint)
        if self.errors is not None:
            errors = np.where(evidence.status == OK, self.errors.std_err, np.nan)[:, None]
            coef, df = self.each(design.rows)["coef"], self.errors.df[:, None]
            found = found._replace(coef=coef, std_err=errors, df=df, f=(coef / errors) ** 2, f_df=df)
        return found, evidence

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        radii = table["term"].map(dict(zip(self.terms, self.radii))).astype(float)
        table = table.assign(term=radii).rename(columns={"term": "r", "pairs": "seen"})
        table.insert(table.columns.get_loc("seen") + 1, "expected", table.pop("expected"))
        return table


class Shares(Measure):
    """The log of each type's share of the points. `counts` has a row for each group."""

    label = "log share"

    def __init__(self, counts: pd.DataFrame) -> None:
        self._counts, self.notes = counts.to_numpy(float).T, []
        self.rows = pd.DataFrame({"term": "share", "first": counts.columns, "second": None}, dtype=object)

    def each(self, rows: Array) -> Mapping[str, Array]:
        own = summed(self._counts, rows)
        return {"points": own, "all": np.broadcast_to(own.sum(axis=0), own.shape)}

    def evidence(self, rows: Array) -> Evidence:
        own, total = self.each(rows).values()
        points = own.sum(axis=1)
        values = steadied(own, total, 1 - points[:, None] / points.sum(), np.zeros(own.shape))
        return Evidence(values, {"pairs": points}, np.where(points > 0, OK, "absent type"))

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.drop(columns=["term", "second"]).rename(columns={"first": "type", "pairs": "points"})
