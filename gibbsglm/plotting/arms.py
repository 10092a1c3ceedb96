"""The curves of subjects, by arm."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gibbsglm.plotting.style import COLOURS, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def arm_curves(subjects: pd.DataFrame, arms: pd.DataFrame, pvalue: float, ax: Axes | None = None) -> Axes:
    """A thin line for each subject, and a thick one for each arm with dots where it differs. L is drawn less r.

    Where each subject has a single number, the arms stand side by side.
    """
    ax, name, by = axes(ax), arms["function"].iloc[0], arms.columns[0]
    less, is_single = name == "L", arms["r"].nunique() == 1
    for k, (arm, mean) in enumerate(arms.groupby(by, sort=False)):
        look = {"color": COLOURS[k % len(COLOURS)], "marker": "_" * is_single, "markersize": 40}
        at = np.array([k]) if is_single else mean["r"].to_numpy()
        for _, own in subjects[subjects.iloc[:, 1] == arm].groupby(subjects.columns[0], sort=False):
            ax.plot(at, own["value"] - less * own["r"], linewidth=0.6, alpha=0.35, **look)
        level, outside = mean["mean"] - less * mean["r"], (mean["t"] < mean["lower"]) | (mean["t"] > mean["upper"])
        ax.plot(at, level, linewidth=2.5, markeredgewidth=3, label=plain(arm), **look)
        ax.plot(at[outside], level[outside], ".", color="black", markersize=3)
    first, second = (arms[end].iloc[0] if end in arms else "" for end in ("first", "second"))
    types = "" if first == "" else f"{first} {'to' if name in ('G', 'J') else 'and'} {second}: "
    ax.set_ylabel(plain(f"{name}{'(r)' * (less or not is_single)}{' − r' * less}"))
    ax.set_title(plain(f"{types}p = {pvalue:.3g}; dots mark where an arm differs"), size="medium")
    if is_single:
        labels = list(map(plain, arms[by]))
        ax.set(xlabel=plain(by), xlim=(-0.5, len(labels) - 0.5), xticks=range(len(labels)), xticklabels=labels)
    else:
        ax.set_xlabel("distance r")
        ax.legend(title=plain(by), frameon=False)
    return ax
