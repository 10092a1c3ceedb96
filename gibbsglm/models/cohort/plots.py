"""The picture of one coefficient in each subject."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gibbsglm.data.columns import as_categories
from gibbsglm.models.cohort.pooling import pool
from gibbsglm.plotting.style import COLOURS, GUIDE, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def each_subject(estimates: pd.DataFrame, column: pd.Series | None, ax: Axes | None) -> Axes:
    """Each subject's `coef` with its own 95% interval, over the mean of its class and that mean's 95% interval."""
    from scipy.special import stdtrit

    coef, errors = estimates[["coef", "std_err"]].to_numpy().T
    by, column = (None, pd.Series("all", estimates.index)) if column is None else (column.name, column)
    ax = axes(ax)
    ax.axhline(0, **GUIDE)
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
    names = [plain(label) + " (none)" * bool(np.isnan(value)) for label, value in zip(estimates.index, coef)]
    ax.set_xticks(place, names, rotation=90, size=float(np.clip(400 / len(place), 4, 10)))
    ax.set_xlabel(plain(estimates.index.name))
    if by is not None:
        ax.legend(title=plain(by), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
