"""Pictures of functions: potentials, profiles and residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gibbsglm.plotting.style import BAND, COLOURS, GUIDE, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def potential(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax, curve = axes(ax), table["interaction"]
    ax.fill_between(table["r"], table["lower"], table["upper"].replace(np.inf, np.nan), label="pointwise band", **BAND)
    ax.plot(table["r"], curve, color=COLOURS[0], label="estimate")
    ax.axhline(1, label="no interaction", **GUIDE)
    height = max(curve[np.isfinite(curve)].max(), 1)
    top = 1.08 * np.clip(np.nan_to_num(table["upper"].max()), height, 2 * height)
    ax.set(
        xlabel="distance",
        ylabel="pair interaction, exp(−potential)",
        xlim=(0, table["r"].max()),
        ylim=(-0.02 * top, top),
    )
    ax.legend(frameon=False)
    return ax


def profile(table: pd.DataFrame, name: str, best: Any, ax: Axes | None = None) -> Axes:
    ax, numeric = axes(ax), table[name].dtype.kind in "iuf"
    curve = table["llf"].groupby(table[name] if numeric else table[name].map(plain)).max().replace(-np.inf, np.nan)
    ax.plot(
        curve.index, curve, color=COLOURS[0], marker="." if len(curve) < 40 else "", linestyle="-" if numeric else ""
    )
    ax.axvline(best if numeric else plain(best), label=plain(f"{name} = {best:.4g}" if numeric else "best"), **GUIDE)
    ax.set(xlabel=plain(name), ylabel="log pseudolikelihood")
    ax.legend(frameon=False)
    return ax


def lurking(table: pd.DataFrame, kind: str, ax: Axes | None, model: str) -> Axes:
    ax, name, guide = axes(ax), table.columns[0], f"±2 s.d. for {model}"
    if table[name].dtype.kind == "f":
        ax.fill_between(table[name], table["lower"], table["upper"], label=guide, **BAND)
        ax.plot(table[name], table["residual"], color=COLOURS[1], label="residual")
        kind = f"cumulative {kind}"
    else:
        labels = list(map(plain, table[name]))
        ax.bar(labels, 2 * table["upper"], bottom=table["lower"], label=guide, **BAND)
        ax.plot(labels, table["residual"], "o", color=COLOURS[1], label="residual")
    ax.axhline(0, **GUIDE)
    ax.set(xlabel=plain(name), ylabel=f"{kind} residual")
    ax.legend(frameon=False)
    return ax


def palm(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    ax.plot(table["r"], table["empirical"], "o", color=COLOURS[1], markersize=4, label="data")
    ax.plot(table["r"], table["fitted"], color=COLOURS[0], label="fitted")
    ax.set(xlabel="distance", ylabel="Palm intensity", xlim=(0, None), ylim=(0, None))
    ax.legend(frameon=False)
    return ax
