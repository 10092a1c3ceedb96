"""Pictures of a fitted cohort."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.data.columns import as_categories, find_column
from gibbsglm.models.cohort.pooling import pool
from gibbsglm.plotting.pairs import heat_map
from gibbsglm.plotting.style import COLOURS, GUIDE, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from gibbsglm.models.cohort.results import CohortResults


def _measure(results: CohortResults) -> str:
    return "log mixing ratio" if results.fixed else "log gamma"


def _means(results: CohortResults, ax: Axes | None, **options: Any) -> Axes:
    label = f"mean {_measure(results)} (below 0: the types keep apart)"
    return heat_map(results.interactions(), list(results.counts.columns), label, ax, **options)


def _differences(
    results: CohortResults,
    ax: Axes | None,
    formula: str | None = None,
    data: pd.DataFrame | None = None,
    effect: str | None = None,
    **options: Any,
) -> Axes:
    if formula is None:
        raise ValueError("Say what to compare the subjects by, as in plot('differences', formula='~ stage').")
    table = results.regress(formula, data)
    effects = list(dict.fromkeys(table["effect"]))
    effect = checks.one_of("effect", effects[-1] if effect is None else effect, effects)
    rows, label = table[table["effect"] == effect], f"change in {_measure(results)} (above 0: more together)"
    ax = heat_map(rows, list(results.counts.columns), label, ax, **options)
    ax.set_title(f"{ax.get_title()}\n{plain(effect)}")
    return ax


def _pair(
    results: CohortResults,
    ax: Axes | None,
    types: Sequence[Hashable] | None = None,
    term: str | None = None,
    by: str | None = None,
    data: pd.DataFrame | None = None,
) -> Axes:
    """Each subject's estimate with its own 95% interval, over the mean of its class and that mean's 95% interval."""
    from scipy.special import stdtrit

    position, known = results.position(term, types), results.known(data)
    coef, errors = (results.by_subject(value).iloc[:, position].to_numpy() for value in ("coef", "std_err"))
    column = pd.Series("all", known.index) if by is None else known[find_column(known.columns, by, "by")]
    ax = axes(ax)
    ax.axhline(0, **GUIDE)
    ax.set(ylabel="coefficient" if types is None else _measure(results), title=plain(results.names[position]))
    if column.dtype.kind in "iuf" and column.nunique() > 4:
        ax.errorbar(column, coef, 1.96 * errors, fmt="o", color=COLOURS[0])
        ax.set_xlabel(plain(by))
        return ax

    classes = as_categories(column.astype(object).fillna("unknown") if column.isna().any() else column)
    order = np.argsort(classes.codes, kind="stable")
    place = np.argsort(order) + classes.codes
    for code in np.unique(classes.codes):
        own, colour = classes.codes == code, COLOURS[code % len(COLOURS)]
        ax.errorbar(
            place[own], coef[own], 1.96 * errors[own], fmt="o", color=colour, label=plain(classes.categories[code])
        )
        mean = pool(coef[None, own], errors[None, own], np.ones((own.sum(), 1)))
        ends, centre = [place[own].min() - 0.4, place[own].max() + 0.4], mean.coef.item()
        width = stdtrit(mean.df.item(), 0.975) * mean.std_err.item()
        ax.plot(ends, [centre] * 2, color=colour, linewidth=1)
        if mean.df.item() > 1:  # the interval from two subjects would dwarf the rest of the picture
            ax.fill_between(ends, centre - width, centre + width, color=colour, alpha=0.15, linewidth=0)
    names = [plain(label) + " (none)" * bool(np.isnan(value)) for label, value in zip(known.index, coef)]
    ax.set_xticks(place, names, rotation=90, size=float(np.clip(400 / len(place), 4, 10)))
    ax.set_xlabel(plain(known.index.name))
    if by is not None:
        ax.legend(title=plain(by), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


KINDS: dict[str, Callable[..., Axes]] = {"interactions": _means, "differences": _differences, "pair": _pair}
