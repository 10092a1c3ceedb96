"""A design with the place of every row: what ``model.design`` shows, and what residuals are made from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.windows import AXES
from gibbsglm.quadrature.design import Rows
from gibbsglm.quadrature.exact import Exact
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Scheme


class Placed(NamedTuple):
    """The data rows and then the dummy rows. `weight` is the share of the integral that each stands for."""

    coords: Array
    marks: Array
    is_data: Array
    rows: Rows


def placed_rows(spec: Specification, scene: Scene, scheme: Scheme) -> Placed:
    part = Scheme.part(scheme, spec, scene)  # every node by itself, whatever shortcut the scheme has
    nodes = scene.memo[scheme]
    slot, place = np.divmod(part.dummy.node, max(len(nodes.coords), 1))
    data = part.data._replace(weight=0 * part.data.weight) if nodes.host is None else part.data
    return _placed(scene, data, part.dummy, nodes.coords[place], spec.marks.rule[0][slot])


def _placed(scene: Scene, data: Rows, dummy: Rows, coords: Array, marks: Array) -> Placed:
    rows = Rows.stack([data, dummy])
    is_data = np.arange(len(rows.weight)) < len(scene.kept)
    return Placed(np.vstack([scene.coords[scene.kept], coords]), np.r_[scene.marks[scene.kept], marks], is_data, rows)


def design_frame(spec: Specification, scene: Scene, scheme: Scheme) -> pd.DataFrame:
    if isinstance(scheme, Exact):  # its rows are regions, which have no one place
        part = scheme.part(spec, scene)
        placed = _placed(scene, part.data, part.dummy, np.full((len(part.dummy.node), 2), np.nan), part.dummy.node)
    else:
        placed = placed_rows(spec, scene, scheme)
    table = dict(zip(AXES, placed.coords.T))
    if spec.marks.name is not None:
        table[spec.marks.name] = spec.marks.decode(placed.marks)
    table |= {"is_data": placed.is_data, "weight": placed.rows.weight}
    if placed.rows.offset.any():
        table["offset"] = placed.rows.offset
    for name, column in zip(spec.names, placed.rows.columns.T):
        if name not in (*AXES, spec.marks.name):
            table[f"{name} (column)" if name in table else name] = column
    return pd.DataFrame(table)
