"""The interaction columns on the cells of a layout, with like cells pooled into one row as they are made."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature.cell_classes import PooledCells, patches_of
from gibbsglm.quadrature.condensing import Condenser
from gibbsglm.quadrature.disc_counts import DiscCounts, is_countable
from gibbsglm.quadrature.disc_sets import has_disc_sets, pools_by_discs
from gibbsglm.quadrature.layout import GridLayout
from gibbsglm.quadrature.patches import Spread
from gibbsglm.quadrature.rows import check_room, is_sparse
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.tally import Tally
from gibbsglm.terms.base import Statistic

_FEW_TYPES = 3  # up to here, a count of each type at every cell is quicker than sets of discs


def pools(spec: Specification, scene: Scene, layout: GridLayout, condenser: Condenser | None) -> list[PooledCells]:
    """The pooled cells of each type."""
    active, count = spec.active(scene.setting), spec.marks.type_count
    if layout.grid is None:
        return [_bare_tiles(layout)] * count
    hard_to_count = count > _FEW_TYPES or any(c.term.typed and c.term.by_discs for c in active)
    if is_sparse(spec, scene) or (spec.typed and hard_to_count and has_disc_sets(active, scene.pattern)):
        return list(pools_by_discs(spec, scene, layout))
    found = list(_tallied(spec, scene, layout, condenser))
    return found if spec.typed else found * count


def _bare_tiles(layout: GridLayout) -> PooledCells:
    """Without interactions, a row for each tile; or one for all, if the trend is the same everywhere."""
    patches, patch = patches_of(layout)
    rows = len(layout.trend_nodes)
    spread = Spread(patches, rows, np.arange(len(patch)) * layout.spatial, patch, layout.areas)
    return PooledCells(Statistic(np.empty((rows, 0)), np.zeros(rows)), spread.node_weights, np.arange(rows), spread)


def _tallied(
    spec: Specification, scene: Scene, layout: GridLayout, condenser: Condenser | None
) -> Iterator[PooledCells]:
    """For each type that needs rows of its own. A tally serves the next type too, if it can."""
    active = spec.active(scene.setting)
    counted = [component for component in active if is_countable(component, scene.pattern)]
    measured = [component for component in active if component not in counted]
    tally, families = None, None
    for kind in range(spec.marks.type_count if spec.typed else 1):
        counts = DiscCounts.of(spec, scene.setting, counted, kind)
        if tally is None or counts.families != families or any(component.term.typed for component in measured):
            tally, families = Tally(spec, scene, layout, counts.families, measured, kind, condenser), counts.families
            check_room(spec, scene, len(tally.counts) * len(layout.marks) / len(spec.marks))
        yield tally.pool(counts, kind)
