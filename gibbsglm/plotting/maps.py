"""Pictures of patterns and surfaces in their windows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.windows import AXES, Window
from gibbsglm.plotting.style import COLOURS, MARKERS, axes, colour_bar, plain


class Points(Protocol):
    """What a map needs of a `PointPattern`."""

    coords: Array
    window: Window
    marks: pd.Series | None

    @property
    def dim(self) -> int: ...
    @property
    def types(self) -> Sequence[Hashable] | None: ...
    def __len__(self) -> int: ...


class Pixels(Protocol):
    """What a map needs of a `Raster`."""

    @property
    def numbers_on_grid(self) -> Array: ...
    @property
    def axes(self) -> Sequence[Array]: ...
    @property
    def edges(self) -> Sequence[Array]: ...
    @property
    def levels(self) -> Sequence[Hashable] | None: ...


def pick(found: Any, key: Any, argument: str) -> Any:
    """One entry of a mapping by group or type (the first by default), or the thing itself if it is no mapping."""
    if not isinstance(found, Mapping):
        if key is not None:
            raise ValueError(f"{argument} does not apply to this model. Leave it out.")
        return found
    if key is not None and key not in found:
        raise ValueError(f"{argument} must be one of {list(found)}; got {key!r}.")
    return next(iter(found.values())) if key is None else found[key]


def outline(ax: Any, window: Window, **style: Any) -> None:
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(list(window.segments), **{"color": "black", "linewidth": 0.8, **style}))
    ax.autoscale_view()
    ax.set(aspect="equal", xlabel="x", ylabel="y")


def _dot_size(count: int) -> float:
    return float(np.clip(3000 / max(count, 1), 0.3, 22))


def pattern(points: Points, ax: Any = None, title: str | None = None, **style: Any) -> Any:
    window, dim = points.window, points.dim
    ax = axes(ax, **({"projection": "3d"} if dim == 3 else {}))
    solid = hasattr(ax, "get_zlim")
    coords = points.coords if dim > 1 else np.column_stack([points.coords, np.zeros(len(points))])
    coords = coords if solid else coords[:, :2]
    style = {"s": _dot_size(len(points)), "linewidths": 0, "rasterized": len(points) > 5000} | style
    if points.marks is None:
        ax.scatter(*coords.T, **({} if "c" in style else {"color": COLOURS[0]}) | style)
    elif points.types is None:
        colour_bar(ax, ax.scatter(*coords.T, **{"c": points.marks, "cmap": "viridis"} | style), points.marks.name)
    else:
        own = [
            {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]} for k in range(len(points.types))
        ]
        handles = [
            ax.scatter(*coords[points.marks == label].T, **look | style) for label, look in zip(points.types, own)
        ]
        legend = {"title": plain(points.marks.name), "markerscale": (30 / np.mean(style["s"])) ** 0.5, "frameon": False}
        ax.legend(
            handles,
            list(map(plain, points.types)),
            loc="upper left",
            bbox_to_anchor=(1.15 if solid else 1, 1),
            **legend,
        )
    if dim == 2:
        outline(ax, window)
    else:
        for axis, low, high in zip(AXES[: 1 if dim == 1 else 2 + solid], window.lower, window.upper):
            ax.set(**{f"{axis}lim": (low, high), f"{axis}label": axis})
        if dim == 1:
            ax.set_yticks([])
        else:
            ax.set_aspect("equal")
    if title is not None:
        ax.set_title(plain(title))
    return ax


def raster(image: Pixels, ax: Any = None, *, label: str, diverging: bool = False, **style: Any) -> Any:
    """A curve in one dimension, a map in two, and in three the map of the middle layer."""
    from matplotlib.colors import CenteredNorm, ListedColormap

    ax, values, ticks = axes(ax), image.numbers_on_grid, {}
    if values.ndim == 1:
        ax.plot(image.axes[0], values, **{"color": COLOURS[0]} | style)
        ax.set(xlabel="x", ylabel=plain(label))
        return ax
    if values.ndim == 3:
        values, label = values[len(values) // 2], f"{label} at z = {image.axes[2][len(values) // 2]:.4g}"
    look: dict[str, Any] = {"cmap": "RdBu_r", "norm": CenteredNorm()} if diverging else {"cmap": "viridis"}
    if image.levels is not None:
        from matplotlib.ticker import FixedFormatter

        count = len(image.levels)
        look = {
            "cmap": ListedColormap(COLOURS[:count]) if count <= len(COLOURS) else "viridis",
            "vmin": -0.5,
            "vmax": count - 0.5,
        }
        ticks = {"ticks": range(count), "format": FixedFormatter(list(map(plain, image.levels)))}
    colour_bar(ax, ax.pcolormesh(*image.edges[:2], values, rasterized=True, **look | style), label, **ticks)
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    return ax


def surface(image: Pixels, points: Points, label: str, ax: Any = None) -> Any:
    """A fitted surface, under the points if they are few enough to leave it visible."""
    ax = raster(image, ax, label=label)
    if points.dim == 2:
        if len(points) <= 5000:
            size = _dot_size(len(points)) / 1.5
            ax.scatter(*points.coords.T, s=size, color="white", edgecolors="black", linewidths=min(size / 30, 0.5))
        outline(ax, points.window)
    return ax


def quadrature(design: pd.DataFrame, points: Points, region: Window, ax: Any = None) -> Any:
    """The dummy points by weight, the data, and the domain."""
    if points.dim != 2:
        raise ValueError("The quadrature is drawn in two dimensions only. Its points are in results.model.design.")
    ax, dummy = axes(ax), design[~design["is_data"]].dropna(subset=["x"]).drop_duplicates(["x", "y"])
    if len(dummy):
        size, weights = min(20000 / len(dummy), 12), dummy["weight"]
        dots = ax.scatter(
            dummy["x"],
            dummy["y"],
            c=weights,
            s=size,
            linewidths=0,
            cmap="cividis_r",
            vmin=0,
            vmax=1.5 * weights.max(),
            rasterized=True,
        )
        colour_bar(ax, dots, "weight of a dummy point")
    used = design[design["is_data"]]
    size = _dot_size(len(points))
    ax.scatter(*points.coords.T, s=size, facecolors="none", edgecolors=COLOURS[1], linewidths=0.8)
    ax.scatter(used["x"], used["y"], s=size, color=COLOURS[1], linewidths=0)
    outline(ax, region, linestyle=":")
    outline(ax, points.window)
    ax.set_title("Filled data points are in the domain", fontsize="medium")
    return ax
