"""The curves of subjects, by arm."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from gibbsglm.plotting.style import COLOURS, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def arm_curves(subjects: pd.DataFrame, arms: pd.DataFrame, pvalue: float, ax: Axes | None = None) -> Axes:
    """A thin line for each subject, and a thick one for each arm with dots where it differs. L is drawn less r."""
    ax, name, by = axes(ax), arms["function"].iloc[0], arms.columns[0]
    less, mark = name == "L", "_" if arms["r"].nunique() == 1 else ""
    for k, (arm, mean) in enumerate(arms.groupby(by, sort=False)):
        look = {"color": COLOURS[k % len(COLOURS)], "marker": mark, "markersize": 40}
        for _, own in subjects[subjects.iloc[:, 1] == arm].groupby(subjects.columns[0], sort=False):
            ax.plot(own["r"], own["value"] - less * own["r"], linewidth=0.6, alpha=0.35, **look)
        level, outside = mean["mean"] - less * mean["r"], (mean["t"] < mean["lower"]) | (mean["t"] > mean["upper"])
        ax.plot(mean["r"], level, linewidth=2.5, markeredgewidth=3, label=plain(arm), **look)
        ax.plot(mean["r"][outside], level[outside], ".", color="black", markersize=3)
    types = f"{arms['first'].iloc[0]} and {arms['second'].iloc[0]}: " if "first" in arms else ""
    ax.set(xlabel="distance r", ylabel=plain(f"{name}(r){' − r' * less}"))
    ax.set_title(plain(f"{types}p = {pvalue:.3g}; dots mark where an arm differs"), size="medium")
    ax.legend(title=plain(by), frameon=False)
    return ax
