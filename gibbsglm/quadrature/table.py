"""A design with the place of every row: what ``model.design`` shows, and what residuals are made from."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.windows import AXES
from gibbsglm.quadrature.columns import widened
from gibbsglm.quadrature.design import Block, Rows, check_size
from gibbsglm.quadrature.exact import Exact
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Scheme


class AllRows(NamedTuple):
    """The rows of all the blocks of one scene, each with its block's index, and the order in which to list them."""

    parts: list[tuple[Array, Rows]]
    order: Array

    @property
    def weight(self) -> Array:
        return np.concatenate([rows.weight for _, rows in self.parts])[self.order]

    @property
    def offset(self) -> Array:
        return np.concatenate([rows.offset for _, rows in self.parts])[self.order]

    def log_intensity(self, theta: Array) -> Array:
        return np.concatenate([rows.log_intensity(theta[index]) for index, rows in self.parts])[self.order]

    def columns(self, width: int) -> Array:
        """A column for every coefficient."""
        check_size(len(self.order), width)
        return np.vstack([widened(rows.columns, index, width) for index, rows in self.parts])[self.order]


class Placed(NamedTuple):
    """The data rows and then the dummy rows. A row's weight is the share of the integral that it stands for."""

    coords: Array
    marks: Array
    is_data: Array
    rows: AllRows


def placed_rows(spec: Specification, scene: Scene, scheme: Scheme) -> Placed:
    blocks = Scheme.part(scheme, spec, scene)  # every node by itself, whatever shortcut the scheme has
    nodes, _ = scene.memo[scheme]
    if nodes.host is None:
        blocks = [replace(block, data=block.data._replace(weight=0 * block.data.weight)) for block in blocks]
    slot, place = np.divmod(np.concatenate([block.dummy.node for block in blocks]), max(len(nodes.coords), 1))
    return _placed(scene, blocks, nodes.coords[place], spec.marks.rule[0][slot])


def _placed(scene: Scene, blocks: list[Block], coords: Array, marks: Array) -> Placed:
    """`coords` and `marks` are those of the dummy rows."""
    parts = [(block.index, block.data) for block in blocks] + [(block.index, block.dummy) for block in blocks]
    count = len(scene.kept)
    order = np.r_[np.argsort(np.concatenate([block.data.node for block in blocks])), count + np.arange(len(coords))]
    coords, marks = np.vstack([scene.coords[scene.kept], coords]), np.r_[scene.marks[scene.kept], marks]
    return Placed(coords, marks, np.arange(len(order)) < count, AllRows(parts, order))


def design_frame(spec: Specification, scene: Scene, scheme: Scheme) -> pd.DataFrame:
    if isinstance(scheme, Exact):  # its rows are regions, which have no one place
        blocks = scheme.part(spec, scene)
        kinds = np.concatenate([block.dummy.node for block in blocks])
        placed = _placed(scene, blocks, np.full((len(kinds), 2), np.nan), kinds)
    else:
        placed = placed_rows(spec, scene, scheme)
    table = dict(zip(AXES, placed.coords.T))
    table |= spec.marks.frame(placed.marks)
    table |= {"is_data": placed.is_data, "weight": placed.rows.weight}
    if (offset := placed.rows.offset).any():
        table["offset"] = offset
    for name, column in zip(spec.names, placed.rows.columns(len(spec)).T):
        if name not in (*AXES[: placed.coords.shape[1]], *spec.marks.names):
            table[f"{name} (column)" if name in table else name] = column
    return pd.DataFrame(table)[(offset > -np.inf) & (placed.is_data | (placed.rows.weight > 0))].reset_index(drop=True)
