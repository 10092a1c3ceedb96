"""Reading the places at which a fit is asked for something, in the way that its own table was read."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.data import columns
from gibbsglm.data.annotated import AnnDataLike
from gibbsglm.data.crs import common_crs
from gibbsglm.data.geofiles import has_shapes
from gibbsglm.data.layouts import Layout, Reading, ranked_readings
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import PatternLike, Replicates, is_patterns
from gibbsglm.data.roles import Roles
from gibbsglm.data.splitting import as_frame, check_coordinates, split_table
from gibbsglm.geometry.windows import AXES


def read_places(where: PatternLike, fitted: Roles, dim: int) -> tuple[Array, pd.DataFrame]:
    """The coordinates of some places, and their other columns under their index."""
    if isinstance(where, dict):
        where = Replicates(where, fitted.groups or "group") if is_patterns(where) else pd.DataFrame(where)
    if isinstance(where, PointPattern | Replicates):
        for pattern in where.values() if isinstance(where, Replicates) else [where]:
            _require_alike(fitted, pattern.roles.unit, pattern.crs)
            if pattern.dim != dim:
                raise ValueError(f"The places have {pattern.dim} coordinates, but the model has {dim}.")
        table = where.to_frame().set_axis(where.index)
        return table[list(AXES[:dim])].to_numpy(float), table.drop(columns=list(AXES[:dim]))
    table = where.obs if isinstance(where, AnnDataLike) else as_frame(where, None, dim)[0]
    if table is None:
        is_one = not isinstance(where, pd.Series) and np.shape(where) == (dim,)  # type: ignore[arg-type]
        places, _, others, roles = split_table([where] if is_one else where, None, None, dim)  # type: ignore[list-item]
    elif isinstance(where, AnnDataLike) and not _has(table, fitted):
        places, _, others, roles = split_table(where, fitted.obsm, None, dim)
    elif fitted.extents and _has(table, fitted):
        places = columns.points_of(table, Reading(list(fitted.coords), Layout("", extents=True)))
        check_coordinates(places, table.index, dim)
        return places, table
    else:
        same = _has(table, fitted) and (fitted.named or not has_shapes(table))
        places, _, others, roles = split_table(table, fitted.coords if same else None, None, dim)
    _require_alike(fitted, roles.unit, roles.crs)
    if set(roles.coords) & set(fitted.others):
        warn(
            f"The places are read from {list(roles.coords)}. The fitted table had those columns too, but its "
            f"coordinates came from {list(fitted.coords) or 'elsewhere'}. If they are the same in kind, give the "
            "places in the fitted table's form, or as an array.",
            DataWarning,
        )
    return places, others


def lacks_coordinates(where: PatternLike, fitted: Roles) -> bool:
    """Whether this is a table in which no columns pass for coordinates."""
    if not isinstance(where, pd.DataFrame | dict) or has_shapes(where) or is_patterns(where):
        return False
    names = list(where)
    return not any(columns.matching(names, name) for name in (*fitted.coords, *AXES)) and not ranked_readings(names, 2)


def _has(table: pd.DataFrame, fitted: Roles) -> bool:
    return bool(fitted.coords) and all(columns.matching(table.columns, name) for name in fitted.coords)


def _require_alike(fitted: Roles, unit: str | None, crs: str | None) -> None:
    common_crs({"points": fitted.crs, "places": crs})
    if unit and fitted.unit and unit != fitted.unit:
        raise ValueError(f"The places are in {unit}, and the fitted points in {fitted.unit}. Convert the places.")
