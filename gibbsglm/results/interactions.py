"""The table of interactions: which types attract or avoid which, with tests that allow for their number."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.keywords import require_known
from gibbsglm.formula.specification import Component, Specification
from gibbsglm.plotting.pairs import heat_map
from gibbsglm.results.base import Results
from gibbsglm.results.close_pairs import OK, Neighbours, count_pairs, type_pairs_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = ["term", "first", "second", "coef", "std_err", "lower", "upper", "p", "q", "pairs", "status"]
UNDETERMINED = "not determined"


def reported_components(spec: Specification) -> list[Component]:
    """Hard cores have no coefficients, and those of a spline mean nothing one by one."""
    return [c for c in spec.components if c.term.symbols and c.term.roughness is None]


def require_interactions(spec: Specification) -> None:
    if not reported_components(spec):
        raise ValueError(
            "This model has no coefficients of interaction to list. Add a term such as MultiStrauss or MultiGeyer; "
            "for a smooth interaction, use pair_potential."
        )


def pair_names(label: str, pairs: Array, types: Sequence[Hashable]) -> pd.DataFrame:
    """The first three columns of the table, for some pairs of positions in `types`."""
    labels = pd.Index(list(types), dtype=object, tupleize_cols=False)
    first, second = (pd.Series(labels[column], dtype=object) for column in pairs.T)
    return pd.DataFrame({"term": pd.Series([label] * len(pairs), dtype=object), "first": first, "second": second})


def typeless_names(labels: Sequence[str]) -> pd.DataFrame:
    """The same, for coefficients that belong to no pair of types."""
    return pd.DataFrame({"term": list(labels), "first": None, "second": None}, dtype=object)


def coefficient_rows(spec: Specification, groups: Sequence[Neighbours], coef: Array, std_err: Array) -> pd.DataFrame:
    """A row for each coefficient of interaction, under its position among all coefficients, as yet without tests."""
    require_interactions(spec)
    parts = []
    for component in reported_components(spec):
        pairs, counts = type_pairs_of(component.term), count_pairs(component, groups, spec.marks.type_count, False)
        types = spec.marks.types or ()
        rows = typeless_names(component.names) if pairs is None else pair_names(component.label, pairs, types)
        own, errors, status = coef[component.columns], std_err[component.columns], counts.status
        lacking = (status == OK) & ~(np.isfinite(own) & (errors > 0))
        status[lacking] = np.where(own == 0, "at bound", UNDETERMINED)[lacking]
        rows = rows.assign(coef=np.where(own == 0, np.nan, own), std_err=errors, pairs=counts.pairs, status=status)
        parts.append(rows.set_axis(range(component.columns.start, component.columns.stop)))
    return pd.concat(parts)


def gibbs_interactions(results: Results, alpha: float) -> pd.DataFrame:
    """The table of a fit by `ppm` that models the positions too."""
    model, errors = results.model, results.contrast_errors()
    rows = coefficient_rows(model.spec, model.scenes, results.params.to_numpy(), errors.se)
    model.forget()
    table = with_tests(rows, errors.df[rows.index], alpha)
    # Nearly every type clumps. In one family with those tests, chance findings between types would pass too easily.
    is_within = (table["first"] == table["second"]) | table["first"].isna()
    return table.assign(q_family=table["p"].groupby(is_within).transform(lambda p: q_values(p.to_numpy())))


def with_tests(rows: pd.DataFrame, df: Array | float | None, alpha: float) -> pd.DataFrame:
    """Add intervals and p-values by Student's t, or without `df` by the normal law, to the rows that are `OK`.

    An estimate that is infinite is blanked, so that it is not taken for a measure of avoidance. Other columns of `rows`
    follow the usual ones.
    """
    from scipy.special import stdtr, stdtrit

    level = 1 - checks.fraction("alpha", alpha) / 2
    coef = np.where(np.isfinite(rows["coef"]), rows["coef"], np.nan)
    std_err = np.where(np.isnan(coef), np.nan, rows["std_err"])
    usable, freedom = np.where(rows["status"] == OK, std_err, np.nan), np.minimum(np.inf if df is None else df, 1e15)
    with np.errstate(divide="ignore", invalid="ignore"):
        width, p = stdtrit(freedom, level) * usable, 2 * stdtr(freedom, -np.abs(coef / usable))
    table = rows.assign(coef=coef, std_err=std_err, lower=coef - width, upper=coef + width, p=p, q=q_values(p))
    if table["pairs"].notna().all():
        table["pairs"] = table["pairs"].astype(int)
    table = table.astype({"term": str, "status": str}).reset_index(drop=True)
    return table[[*COLUMNS, *(name for name in rows if name not in COLUMNS)]]


def interaction_map(table: pd.DataFrame, spec: Specification, label: str, ax: Axes | None, **options: Any) -> Axes:
    require_known("plot('interactions')", options, ("term", "order", "alpha"))
    return heat_map(table, spec.marks.types or (), label, ax, **options)


def q_values(p: Array) -> Array:
    """Benjamini and Hochberg's adjustment, among the tests that could be made."""
    from scipy.stats import false_discovery_control

    q, made = np.full(len(p), np.nan), ~np.isnan(p)
    if made.any():
        q[made] = false_discovery_control(p[made])
    return q
