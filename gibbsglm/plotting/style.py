"""What all the plots share."""

from __future__ import annotations

from typing import Any

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
MARKERS = "o^sDvPX"
BAND: dict[str, Any] = {"color": COLOURS[5], "alpha": 0.35, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 1}


def axes(ax: Any, **subplot: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained", subplot_kw=subplot)[1]


def plain(text: Any) -> str:
    """A user's name, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def colour_bar(ax: Any, image: Any, label: str, **options: Any) -> None:
    """A bar as tall as the axes are once their aspect is fixed."""
    ax.figure.colorbar(image, cax=ax.inset_axes([1.03, 0, 0.04, 1]), label=plain(label), **options)
