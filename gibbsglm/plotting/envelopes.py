"""Pictures of summary functions in their envelopes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.plotting.style import BAND, COLOURS, GUIDE, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Panel(NamedTuple):
    """One curve's rows of an envelope's table. With `marked`, the distances outside the band get a dot."""

    table: pd.DataFrame
    function: str
    types: str
    inhomogeneous: bool
    marked: bool

    @property
    def outside(self) -> pd.Series:
        return (self.table["observed"] < self.table["lower"]) | (self.table["observed"] > self.table["upper"])

    @property
    def label(self) -> str:
        name = plain(self.function).replace("mark_", "mark ")
        return f"{'inhomogeneous ' * self.inhomogeneous}{name}{'(r)' * (len(self.table) > 1)}{' − r' * (name == 'L')}"


def _draw(panel: Panel, band: str, ax: Axes) -> None:
    """L is drawn less r, so that the band fills the picture."""
    r = panel.table["r"]
    curves = panel.table[["observed", "mean", "lower", "upper"]].sub(r * (panel.function == "L"), axis=0)
    if len(r) == 1:  # one number, which is drawn as a short level stretch
        r, curves = r.iloc[0] + pd.Series([-0.5, 0.5]), pd.concat([curves] * 2, ignore_index=True)
        panel = panel._replace(marked=False)
        ax.set_xticks([])
    ax.fill_between(r, curves["lower"], curves["upper"], label=band, **BAND)
    ax.plot(r, curves["mean"], label="mean of simulations", **GUIDE)
    ax.plot(r, curves["observed"], color=COLOURS[1], label="data")
    if panel.marked:
        ax.plot(r[panel.outside], curves["observed"][panel.outside], ".", color="black", ms=3, label="outside")


def single(panel: Panel, band: str, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    _draw(panel, band, ax)
    ax.set(xlabel="distance r" * (len(panel.table) > 1), ylabel=panel.label)
    if panel.types:
        ax.set_title(plain(panel.types))
    ax.margins(y=0.15)
    ax.legend(frameon=False)
    return ax


def grid(panels: list[Panel], band: str, title: str | None) -> Array:
    """A panel for each curve, with a bold title where it leaves the band. Returns the axes, one for each."""
    import matplotlib.pyplot as plt

    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    size = (max(2.6 * columns, 7), 2 * rows + 1.2)
    figure, cells = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    one_function = len({panel.function for panel in panels}) == 1
    for panel, ax in zip(panels, cells.flat):
        _draw(panel, band, ax)
        ax.set_title(plain(panel.types), size="medium", weight="bold" if panel.outside.any() else "normal")
        ax.set_ylabel("" if one_function else panel.label)
        ax.tick_params(labelsize="small")
    for ax in cells.flat[len(panels) :]:
        ax.remove()
    for ax in cells.flat[max(len(panels) - columns, 0) : len(panels)]:
        ax.set_xlabel("distance r")
    if one_function:
        figure.supylabel(panels[0].label, size="medium")
    if title:
        figure.suptitle(title)
    figure.legend(*cells[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return cells.ravel()[: len(panels)]
