"""Pictures of functions: potentials, profiles, bootstraps, envelopes and residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.plotting.style import BAND, COLOURS, GUIDE, axes, plain

if TYPE_CHECKING:
    from gibbsglm.inference.bootstrap import Bootstrap
    from gibbsglm.inference.monte_carlo import Envelope


def potential(table: pd.DataFrame, ax: Any = None) -> Any:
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


def profile(table: pd.DataFrame, name: str, best: Any, ax: Any = None) -> Any:
    ax, numeric = axes(ax), table[name].dtype.kind in "iuf"
    curve = table["llf"].groupby(table[name] if numeric else table[name].map(plain)).max().replace(-np.inf, np.nan)
    ax.plot(
        curve.index, curve, color=COLOURS[0], marker="." if len(curve) < 40 else "", linestyle="-" if numeric else ""
    )
    ax.axvline(best if numeric else plain(best), label=plain(f"{name} = {best:.4g}" if numeric else "best"), **GUIDE)
    ax.set(xlabel=plain(name), ylabel="log pseudolikelihood")
    ax.legend(frameon=False)
    return ax


def bootstrap(result: Bootstrap, name: str | None, ax: Any = None) -> Any:
    names = list(dict.fromkeys([*result.params, *result.natural_params]))
    if not names:
        raise ValueError("This model has no parameters, so there is no histogram to draw.")
    name = checks.one_of("param", [*names, *result.natural_params][-1] if name is None else name, names)
    natural = name in result.natural_params
    draws, row = (result.natural_params if natural else result.params)[name], result.to_frame(natural=natural).loc[name]
    ax, finite = axes(ax), draws[np.isfinite(draws)]
    ax.hist(finite, bins="sqrt", color=COLOURS[5], edgecolor="white", linewidth=0.5)
    ax.axvline(row["estimate"], color=COLOURS[1], label="estimate")
    for k, limit in enumerate(row.iloc[-2:]):
        ax.axvline(limit, label=None if k else "95% percentile interval", **GUIDE)
    hidden = f" ({len(draws) - len(finite)} infinite or failed)" * (len(finite) < len(draws))
    ax.set(xlabel=plain(name), ylabel=f"replicates{hidden}")
    ax.margins(y=0.3)
    ax.legend(framealpha=1, edgecolor="white", loc="upper right")
    return ax


def envelope(result: Envelope, ax: Any = None) -> Any:
    """L is drawn less r, so that the band fills the picture."""
    ax, table, centred = axes(ax), result.table, result.function == "L"
    curves = table.drop(columns="r").sub(table["r"] * centred, axis=0)
    ax.fill_between(
        table["r"], curves["lower"], curves["upper"], label=f"{100 * result.level:.3g}% {result.kind} envelope", **BAND
    )
    ax.plot(table["r"], curves["mean"], label="mean of simulations", **GUIDE)
    ax.plot(table["r"], curves["observed"], color=COLOURS[1], label="data")
    ax.set(xlabel="distance r", ylabel="L(r) − r" if centred else f"{result.function}(r)")
    ax.margins(y=0.15)
    ax.legend(frameon=False)
    return ax


def lurking(table: pd.DataFrame, kind: str, ax: Any = None) -> Any:
    ax, name, guide = axes(ax), table.columns[0], "±2 s.d. for a Poisson model"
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


def palm(table: pd.DataFrame, ax: Any = None) -> Any:
    ax = axes(ax)
    ax.plot(table["r"], table["empirical"], "o", color=COLOURS[1], markersize=4, label="data")
    ax.plot(table["r"], table["fitted"], color=COLOURS[0], label="fitted")
    ax.set(xlabel="distance", ylabel="Palm intensity", xlim=(0, None), ylim=(0, None))
    ax.legend(frameon=False)
    return ax
