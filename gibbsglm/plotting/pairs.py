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
    means: pd.DataFrame | None = None,
) -> Axes:
    """Draw the `coef` of a table of interactions. A dot marks q < `alpha`, and a pair without a test is grey.

    `order` is "similarity", "given", or the types to show. A table of changes is ordered as that of the `means` is.
    Among many types its largest values are the least certain, so a cell with p of `alpha` or more is drawn small.
    """
    from matplotlib import colormaps

    rows, position = one_term(table, term), {name: k for k, name in enumerate(types)}
    shown = _order(_matrices(rows if means is None else one_term(means, term), position)[0], position, order)
    values, p, q = _matrices(rows, position)[:, shown][:, :, shown]
    marked, is_many = q < checks.fraction("alpha", alpha), len(shown) > _MOST_NUMBERED

    ax = ax or _axes_for(len(shown))
    sizes = np.abs(values[np.isfinite(values)])
    # Among many pairs a few wild estimates would leave all the others pale, and so would each type's own clustering.
    unlike = np.abs(values[np.isfinite(values) & ~np.eye(len(shown), dtype=bool)])
    scale = unlike if len(unlike) > 6 else sizes
    span = float(np.quantile(scale, 0.97 if is_many else 1) if len(scale) else 0) or 1.0
    image = ax.imshow(values, cmap=colormaps["RdBu_r"].with_extremes(bad=_GREY), vmin=-span, vmax=span)
    extend = "both" if sizes.max(initial=0) > span else "neither"
    ax.figure.colorbar(image, ax=ax, label=label, extend=extend, shrink=0.8, aspect=30, pad=0.03)
    if not (rows["first"] == rows["second"]).any():
        _blank_diagonal(ax, len(shown))
    cell = min(ax.bbox.width, ax.bbox.height) / ax.figure.dpi * 72 / len(shown)  # in points
    if shrinks := means is not None and is_many:
        _shrink(ax, p >= alpha)
    _mark(ax, values / span, values, marked, cell)
    names, size = [plain(types[k]) for k in shown], float(np.clip(0.8 * cell, 4, 10))
    ax.set_xticks(range(len(shown)), names, rotation=90 if sum(map(len, names)) > 30 else 0, size=size)
    ax.set_yticks(range(len(shown)), names, size=size)
    ax.tick_params(length=0)
    keys = [f"●  q < {alpha:g}", *[f"small: p ≥ {alpha:g}"] * shrinks]
    ax.set_xlabel("        ".join(keys + ["grey: cannot be estimated"] * bool(rows["p"].isna().any())))
    ax.set_title(plain(rows["term"].iloc[0]))
    return ax


def _matrices(rows: pd.DataFrame, position: dict[Hashable, int]) -> Array:
    """The `coef` of each pair that has a test, its `p` and its `q`: shaped (3, types, types)."""
    first, second = ([position[name] for name in rows[column]] for column in ("first", "second"))
    matrices = np.full((3, len(position), len(position)), np.nan)
    values = [rows["coef"].where(rows["p"].notna()), rows["p"], rows["q"]]
    matrices[:, first, second] = matrices[:, second, first] = values
    return matrices


def _shrink(ax: Axes, cells: Array) -> None:
    """Cover the rim of each of these cells."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    rings = [Path(centre[::-1] + ring) for centre in np.argwhere(cells) for ring in (0.5 * square, 0.22 * square[::-1])]
    if rings:
        ax.add_artist(PathPatch(Path.make_compound_path(*rings), facecolor="white", linewidth=0))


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
        text = f"{values[row, column]:z.2f}".replace("-", "−")
        ax.text(column, row, text, ha="center", va="center", color=ink[row, column], size=min(0.3 * cell, 10))
