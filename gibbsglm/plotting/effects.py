"""Pictures of effects with their partial residuals, and of a number at each point."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.plotting.maps import Points, outline
from gibbsglm.plotting.style import COLOURS, axes, colour_bar, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TYPES = 6
_ROOM = 20.0  # how many times further than the curves a logarithmic axis may reach, to show bands and residuals


def effect_plot(table: pd.DataFrame, label: str, logarithmic: bool, partial: bool, ax: Axes | None = None) -> Axes:
    """From the table of ``effect``. Of many types, the commonest are drawn."""
    ax, term = axes(ax), table.columns[0]
    by = None if table.columns[1] == "mean" else table.columns[1]
    curves, title = _curves(table, by)
    classes = list(dict.fromkeys(table[term])) if table[term].dtype.kind != "f" else None
    for k, (name, curve) in enumerate(curves.items()):
        colour = COLOURS[k]
        residuals = curve["partial"] if partial else None
        look = {"color": colour if len(curves) > 1 else COLOURS[1], "label": "partial residual" if k == 0 else None}
        if table.attrs["bandwidth"] is not None:
            curve = curve.sort_values(term)
            ax.fill_between(curve[term], curve["mean_ci_lower"], curve["mean_ci_upper"], color=colour, alpha=0.2, lw=0)
            ax.plot(curve[term], curve["mean"], color=colour, label=name)
            if residuals is not None:
                ax.plot(curve[term], curve["partial"], linestyle="--", linewidth=1.2, **look)
        else:
            place = curve[term].to_numpy() if classes is None else np.arange(len(curve), dtype=float)
            gap = np.diff(np.sort(place)).min() if len(place) > 1 else 1.0
            place = place + gap * 0.6 * ((k + 0.5) / len(curves) - 0.5)
            ax.vlines(place, curve["mean_ci_lower"], curve["mean_ci_upper"], color=colour)
            ax.plot(place, curve["mean"], "o", color=colour, label=name)
            if residuals is not None:
                ax.plot(place, residuals, "x", **look)
    if classes is not None:
        _name_classes(ax, classes, table.groupby(term, sort=False, observed=True)["mean"].max().to_numpy())
    if logarithmic:
        _logarithmic(ax, pd.concat(curves.values()), partial)
    held = (f"{k} = {v:.4g}" if isinstance(v, float) else f"{k} = {v}" for k, v in table.attrs["held"].items())
    if text := ", ".join(held):
        ax.set_title(plain(textwrap.fill(f"at {text}", 70)), fontsize="medium")
    ax.set(xlabel=plain(term), ylabel=label)
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(curves) > 1 else {}
    handles, names = ax.get_legend_handles_labels()
    order = sorted(range(len(names)), key=lambda k: names[k] == "partial residual")
    ax.legend([handles[k] for k in order], [names[k] for k in order], frameon=False, title=title, **beside)
    return ax


def _curves(table: pd.DataFrame, by: str | None) -> tuple[dict[str, pd.DataFrame], str | None]:
    """The rows of each curve by its name, and the title of the legend."""
    if by is None:
        return {"estimate": table}, None
    sizes = table.groupby(by, observed=True)["observed"].sum()
    shown = sizes.index[sizes.index.isin(sizes.nlargest(_MOST_TYPES).index)]
    title = by if len(shown) == len(sizes) else f"{by}: the {len(shown)}\ncommonest of {len(sizes)}"
    return {plain(name): table[table[by] == name] for name in shown}, plain(title)


def _name_classes(ax: Axes, classes: list[object], heights: Array) -> None:
    labels = [plain(name) + " (none)" * int(height == 0) for name, height in zip(classes, heights)]
    crowded = sum(map(len, labels)) > 40
    slanted = {"rotation": 45 if len(labels) < 25 else 90, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(range(len(labels)))
    ax.set_xticklabels(labels, fontdict={"fontsize": "medium" if len(labels) < 25 else "x-small", **slanted})
    ax.set_xlim(-0.5, len(labels) - 0.5)


def _logarithmic(ax: Axes, table: pd.DataFrame, partial: bool) -> None:
    """A band can run off where there are no points, and must not flatten the curve."""
    means = table["mean"][np.isfinite(table["mean"]) & (table["mean"] > 0)]
    if len(means) == 0:
        return
    drawn = table[["mean", "mean_ci_lower", "mean_ci_upper", *["partial"] * partial]].to_numpy()
    drawn = drawn[drawn > 0].clip(means.min() / _ROOM, means.max() * _ROOM)
    ax.set_yscale("log")
    ax.set_ylim(drawn.min() / 1.15, drawn.max() * 1.15)


def point_values(points: Points, values: Array, label: str, signed: bool, ax: Axes | None = None) -> Axes:
    """Each point sized and coloured by its value, the largest on top; on a line, as a spike. A cross marks no value."""
    ax, known = axes(ax), np.isfinite(values)
    if points.dim == 1:
        ax.vlines(points.coords[known, 0], 0, values[known], color=COLOURS[0])
        ax.set(xlabel="x", ylabel=plain(label))
        return ax
    order = np.flatnonzero(known)[np.argsort(np.abs(values[known]))]
    top = float(np.abs(values[order]).max(initial=0)) or 1.0
    look = {"cmap": "RdBu_r", "vmin": -top} if signed else {"cmap": "viridis_r", "vmin": values[order].min(initial=0)}
    sizes = 2 + np.clip(2e4 / max(len(order), 1), 50, 150) * np.abs(values[order]) / top
    edges = {"edgecolors": "0.3", "linewidths": 0.3 if len(order) < 1000 else 0.1, "rasterized": len(order) > 5000}
    dots = ax.scatter(*points.coords[order, :2].T, c=values[order], s=sizes, vmax=top, **look, **edges)
    ax.scatter(*points.coords[~known, :2].T, marker="x", s=10, color="0.6", linewidths=0.6)
    colour_bar(ax, dots, label)
    if points.dim == 2:
        outline(ax, points.window)
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    return ax
