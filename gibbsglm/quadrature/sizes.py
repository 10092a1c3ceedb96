"""The default scheme for interactions that depend on size: the cells are pooled once for each node of the sizes.

The pools of a type are laid end to end, and so are its trends. A *tile* of the result is a tile at one node.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature.cell_classes import PooledCells
from gibbsglm.quadrature.condensing import Condenser
from gibbsglm.quadrature.design import check_size
from gibbsglm.quadrature.layout import GridLayout
from gibbsglm.quadrature.patches import Spread
from gibbsglm.quadrature.pooling import pools
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.terms.base import Statistic


def sized_pools(
    spec: Specification, scene: Scene, layout: GridLayout, condenser: Condenser | None
) -> list[PooledCells]:
    """For each type. The weights include those of the nodes."""
    sizes, shares = layout.marks.size_rule
    found, rows, count = [], 0, spec.marks.type_count
    for size in sizes:
        found.append(pools(spec, scene.for_new_size(size), layout, condenser))
        rows += sum(len(pool.weight) for pool in found[-1])
        check_size(rows, len(spec.own_index(scene.setting, count - 1)))
    kinds = range(count if spec.typed else 1)
    each = [_end_to_end([own[kind] for own in found], shares, len(layout.trend_nodes)) for kind in kinds]
    return each if spec.typed else each * count


def _end_to_end(parts: Sequence[PooledCells], shares: Array, tiles: int) -> PooledCells:
    starts, spreads = np.cumsum([0, *(len(part.weight) for part in parts)]), [part.spread for part in parts]
    spread = Spread(
        spreads[0].patches,
        node_count=int(starts[-1]),
        node=np.concatenate([own.node + start for own, start in zip(spreads, starts.tolist())]),
        patch=np.concatenate([own.patch for own in spreads]),
        weight=np.concatenate([own.weight * share for own, share in zip(spreads, shares)]),
        colour=np.concatenate([np.zeros(len(own.node)) if own.colour is None else own.colour for own in spreads]),
    )
    tile = np.concatenate([part.tile + node * tiles for node, part in enumerate(parts)])
    return PooledCells(stacked([part.statistic for part in parts]), spread.node_weights, tile, spread)


def stacked(parts: Sequence[Statistic]) -> Statistic:
    return Statistic(np.vstack([part.columns for part in parts]), np.concatenate([part.offset for part in parts]))
