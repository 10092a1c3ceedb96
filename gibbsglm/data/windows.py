"""Windows in the forms that users give them."""

from __future__ import annotations

import os
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from gibbsglm.geometry.windows import AXES, Box, Window, from_geometry

# A window, a shapely polygon, a GeoSeries or GeoDataFrame, the bounds of a box, or the path of a file of polygons
WindowLike: TypeAlias = Window | shapely.Geometry | pd.Series | pd.DataFrame | ArrayLike | os.PathLike[str]


def as_window(window: WindowLike) -> Window:
    """Make a `Window`.

    Parameters
    ----------
    window : shapely (Multi)Polygon, GeoSeries, GeoDataFrame or sequence
        A sequence is one (low, high) range per axis, or all the lower bounds followed by all the upper ones, as in
        shapely's ``bounds``. The rows of a GeoSeries or GeoDataFrame are united.

    Examples
    --------
    >>> import shapely, gibbsglm as gg
    >>> gg.as_window((0, 0, 4, 2))
    box [0, 4] x [0, 2]
    >>> gg.as_window(shapely.Polygon([(0, 0), (4, 0), (0, 2)])).area
    4.0
    """
    if isinstance(window, Window):
        return window
    if hasattr(window, "geometry") and hasattr(window, "crs"):
        window = shapely.union_all([_checked_polygon(part) for part in window.geometry])
    if isinstance(window, shapely.Geometry):
        made = from_geometry(shapely.force_2d(_checked_polygon(window)))
        if made is None:
            raise ValueError("The window is an empty polygon. Give the region in which the points were sought.")
        return made
    return _box_from(window)


def _checked_polygon(geometry: Any) -> Any:
    kind = getattr(geometry, "geom_type", "missing geometry")
    if kind not in ("Polygon", "MultiPolygon"):
        raise TypeError(f"A window must be a Polygon or MultiPolygon; got a {kind}.")
    if not geometry.is_valid:
        raise ValueError(
            f"The window is an invalid polygon: {shapely.is_valid_reason(geometry)}. "
            "Put its corners in order, or mend it with shapely.make_valid."
        )
    return geometry


def _box_from(numbers: Any) -> Box:
    forms = "a shapely polygon, one range per axis such as [(0, 10), (0, 5)], or (xmin, ymin, xmax, ymax)"
    try:
        limits = np.array(numbers, float)
    except (TypeError, ValueError):
        raise TypeError(f"window must be {forms}; got {numbers!r}.") from None
    if limits.ndim == 1 and len(limits) in (2, 4, 6):
        limits = limits.reshape(2, -1).T
    if limits.ndim != 2 or limits.shape[1] != 2 or not 1 <= len(limits) <= 3:
        raise ValueError(f"window must be {forms}; got an array of shape {limits.shape}.")
    for axis, (low, high) in zip(AXES, limits):
        if not (np.isfinite([low, high]).all() and low < high):
            raise ValueError(
                f"The window's {axis} range, from {low:g} to {high:g}, must be finite and increasing. "
                f"A window is {forms}."
            )
    return Box(*limits.T)
