"""A heat map with a cell for each pair of types."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import suggestion
from gibbsglm.plotting.style import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREY = "0.72"
_MOST_NUMBERED = 10  # types whose cells have room for a number


def one_term(table: pd.DataFrame, term: str | None) -> pd.DataFrame:
    """The rows of one term that has pairs of types: by default the first."""
    typed = table[table["first"].notna()]
    if typed.empty:
        raise ValueError("A heat map needs a term with a coefficient for each pair of types, such as MultiGeyer.")
    terms = list(dict.fromkeys(typed["term"]))
    return typed[typed["term"] == checks.one_of("term", terms[0] if term is None else term, terms)]


def heat_map(
    table: pd.DataFrame,
    types: Sequence[Hashable],
    label: str,
    ax: Axes | None = None,
    *,
    term: str | None = None,
    order: str | Sequence[Hashable] = "similarity",
    alpha: float = 0.05,
) -> Axes:
    """Draw the `coef` of a table of interactions. A dot marks q < `alpha`, and a pair without a test is grey.

    `order` is "similarity", "given", or the types to show.
    """
    from matplotlib import colormaps

    rows, position = one_term(table, term), {name: k for k, name in enumerate(types)}
    first, second = ([position[name] for name in rows[column]] for column in ("first", "second"))
    values, q = np.full((2, len(types), len(types)), np.nan)
    values[first, second] = values[second, first] = rows["coef"].where(rows["p"].notna())
    q[first, second] = q[second, first] = rows["q"]
    shown = _order(values, position, order)
    values, marked = values[np.ix_(shown, shown)], q[np.ix_(shown, shown)] < checks.fraction("alpha", alpha)

    ax = ax or _axes_for(len(shown))
    sizes = np.abs(values[np.isfinite(values)])
    # Among many pairs a few wild estimates would leave all the others pale.
    span = float(np.quantile(sizes, 1 if len(shown) <= _MOST_NUMBERED else 0.97) if len(sizes) else 0) or 1.0
    image = ax.imshow(values, cmap=colormaps["RdBu_r"].with_extremes(bad=_GREY), vmin=-span, vmax=span)
    extend = "both" if sizes.max(initial=0) > span else "neither"
    ax.figure.colorbar(image, ax=ax, label=label, extend=extend, shrink=0.8, aspect=30, pad=0.03)
    if not np.equal(first, second).any():
        _blank_diagonal(ax, len(shown))
    cell = min(ax.bbox.width, ax.bbox.height) / ax.figure.dpi * 72 / len(shown)  # in points
    _mark(ax, values / span, values, marked, cell)
    names, size = [plain(types[k]) for k in shown], float(np.clip(0.8 * cell, 4, 10))
    ax.set_xticks(range(len(shown)), names, rotation=90 if sum(map(len, names)) > 30 else 0, size=size)
    ax.set_yticks(range(len(shown)), names, size=size)
    ax.tick_params(length=0)
    ax.set_xlabel(f"●  q < {alpha:g}" + "        grey: cannot be estimated" * bool(rows["p"].isna().any()))
    ax.set_title(plain(rows["term"].iloc[0]))
    return ax


def _axes_for(count: int) -> Axes:
    import matplotlib.pyplot as plt

    side = float(np.clip(3.6 + 0.14 * count, 4.8, 13))
    return plt.subplots(figsize=(side + 1, side), layout="compressed")[1]


def _order(values: Array, position: dict[Hashable, int], order: str | Sequence[Hashable]) -> Array:
    if not isinstance(order, str):
        if unknown := [name for name in order if name not in position]:
            raise ValueError(f"order names {unknown[0]!r}, which is not a type.{suggestion(unknown[0], position)}")
        return np.array([position[name] for name in order])
    if checks.one_of("order", order, ("similarity", "given")) == "given":
        return np.arange(len(values))
    return _by_similarity(values)


def _by_similarity(values: Array) -> Array:
    """Types that treat the others alike go side by side. Those with few estimates go last, so that grey keeps apart."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import pdist

    known = np.isfinite(values).sum(axis=1)
    is_rich = (known > 0) & (known >= known.max() / 4)
    rich, poor = np.flatnonzero(is_rich), np.flatnonzero(~is_rich)
    if len(rich) > 2:
        profiles = values[np.ix_(rich, rich)]
        limit = np.nanquantile(np.abs(values), 0.95)
        # A gap is filled from the means of its row and column, or types would be grouped by what they lack.
        means = np.nanmean(values[rich], axis=1)
        profiles = np.where(np.isnan(profiles), (means[:, None] + means) / 2, profiles)
        if np.isnan(np.diag(values)).all():  # a table of contrasts, which are 0 within a type
            np.fill_diagonal(profiles, 0)
        rich = rich[leaves_list(linkage(pdist(profiles.clip(-limit, limit)), "average", optimal_ordering=True))]
    return np.concatenate([rich, poor[np.argsort(-known[poor], kind="stable")]])


def _blank_diagonal(ax: Axes, count: int) -> None:
    """A table of contrasts has nothing to say there, which is not the same as a failure to estimate."""
    from matplotlib.patches import Rectangle

    for k in range(count):
        ax.add_patch(Rectangle((k - 0.5, k - 0.5), 1, 1, facecolor="white", linewidth=0))
    ax.plot([-0.5, count - 0.5], [-0.5, count - 0.5], color="0.6", linewidth=0.6, scalex=False, scaley=False)


def _mark(ax: Axes, shade: Array, values: Array, marked: Array, cell: float) -> None:
    """Dots for significance, under the numbers where there is room for those."""
    ink, numbered = np.where(np.abs(shade) > 0.6, "white", "black"), len(values) <= _MOST_NUMBERED
    row, column = np.nonzero(marked)
    diameter = float(np.clip(0.3 * cell, 1.5, 4.5))
    ax.scatter(column, row + 0.28 * numbered, s=diameter**2, c=ink[marked].tolist(), linewidths=0)
    for row, column in np.argwhere(np.isfinite(values)) if numbered else ():
        text = f"{values[row, column]:.2f}".replace("-", "−")
        ax.text(column, row, text, ha="center", va="center", color=ink[row, column], size=min(0.3 * cell, 10))
