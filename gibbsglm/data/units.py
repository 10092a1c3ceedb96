"""The units that points and windows state. None is converted, but two that differ are warned of."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.data.layouts import stem, unit_of
from gibbsglm.geometry.windows import Window

# Exports whose unit is fixed but is not in their names: the column of x, then any that tell the program from others.
_EXPORTS = {
    "x_centroid transcript_counts": "µm",  # Xenium cells
    "x_location feature_name": "µm",  # Xenium transcripts
    "vertex_x cell_id": "µm",  # Xenium boundaries
    "center_x fov volume": "µm",  # MERSCOPE cells
    "global_x barcode_id": "µm",  # MERSCOPE transcripts
    "Location_Center_X": "px",  # CellProfiler
    "AreaShape_Center_X": "px",
}
_QUPATH_PROPERTIES = {"objectType", "object_type", "isLocked"}
_FILLED = 0.95  # points that span so much of their window along every axis are in its unit, whatever it states


def unit_of_columns(coords: Sequence[Hashable], columns: Iterable[Hashable] = ()) -> str | None:
    """The unit of the coordinates `coords` of a table with these `columns`. Axes in different units are warned of."""
    stated = [unit for unit in dict.fromkeys(map(unit_of, coords)) if unit is not None]
    if len(stated) > 1:
        warn(
            f"The coordinates {list(coords)} are in different units, {' and '.join(stated)}, so distances between the "
            "points mean nothing. Convert them to one unit, or choose others with coords=.",
            DataWarning,
        )
        return None
    if stated or not coords:
        return next(iter(stated), None)
    present = set(map(stem, columns))
    for names, unit in _EXPORTS.items():
        x, *beside = map(stem, names.split())
        if x == stem(coords[0]) and present.issuperset(beside):
            return unit
    return None


def is_from_qupath(shapes: pd.Series | pd.DataFrame) -> bool:
    return not _QUPATH_PROPERTIES.isdisjoint(getattr(shapes, "columns", ()))


def unit_of_shapes(shapes: pd.Series | pd.DataFrame) -> str | None:
    """The unit of a GeoSeries or GeoDataFrame: that of its system, or pixels for what QuPath exported."""
    axes = getattr(shapes.crs, "axis_info", None)
    if axes and shapes.crs.is_projected:
        return unit_of(f"x {axes[0].unit_name}")
    return "px" if is_from_qupath(shapes) else None


def warn_of_other_unit(unit: str | None, placed: Iterable[tuple[Array, Window]]) -> None:
    """Warn if points in `unit` were put in a window that states another. `placed` has the two for each group."""
    for points, window in placed:
        if unit is None or window.unit in (None, unit) or not len(points):
            continue
        beyond = np.any(points.min(axis=0) < window.lower) or np.any(points.max(axis=0) > window.upper)
        if beyond or np.any(np.ptp(points, axis=0) < _FILLED * window.sides):
            qupath = " (QuPath exports shapes in pixels, whatever the unit of its tables)" * (window.unit == "px")
            warn(
                f"The points are in {unit}, but the window is in {window.unit}{qupath}. Units are not converted, so "
                f"areas and interactions will be wrong. If 1 {window.unit} is s {unit}, pass as the window "
                "shapely.affinity.scale(gg.as_window(window).geometry, s, s, origin=(0, 0)).",
                DataWarning,
            )
            return
