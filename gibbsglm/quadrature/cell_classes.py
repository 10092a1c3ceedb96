"""Cells that are alike become one row. This is the merging, whatever it is that makes them alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, Classifier, classify
from gibbsglm.quadrature.layout import GridLayout, Slab
from gibbsglm.quadrature.patches import Patches, Spread
from gibbsglm.terms.base import Statistic


class PooledCells(NamedTuple):
    """The interaction rows of a domain, for new points of one type.

    Attributes
    ----------
    weight, tile : ndarray, shaped (rows,)
        The tile is 0 for every row if the trend is the same everywhere.
    """

    statistic: Statistic
    weight: Array
    tile: Array
    spread: Spread


class CellClasses(NamedTuple):
    """Sets of cells that are alike, and that share a tile and a colour of the chessboard.

    Attributes
    ----------
    code : ndarray, shaped (classes,)
        The tile and the colour in one number; see `cell_codes`.
    size : ndarray, shaped (classes,)
        How many cells each has.
    features : ndarray, shaped (classes, any)
    """

    code: Array
    size: Array
    features: Array


class Merged(NamedTuple):
    """Classes merged into rows. The last rows are the `orphans`: slivers of tiles that hold the centre of no cell.

    Attributes
    ----------
    row, area : ndarray, shaped (classes,)
        The row that each class went to, and the area that it stands for.
    example : ndarray, shaped (rows less orphans,)
        A class of each row.
    orphans : ndarray, shaped (orphans, dim)
        Their places.
    """

    row: Array
    area: Array
    example: Array
    orphans: Array
    weight: Array
    tile: Array
    spread: Spread

    def pooled(self, statistic: Statistic) -> PooledCells:
        return PooledCells(statistic, self.weight, self.tile, self.spread)


def cell_codes(slab: Slab) -> list[Array]:
    """Along each axis, what a cell adds to ``tile * (dim + 1) + the number of axes on which it is odd``."""
    return [strips.tile * codes_per_tile(slab) + strips.odd for strips in slab.strips]


def codes_per_tile(slab: Slab) -> int:
    return len(slab.strips) + 1


def gather_classes(
    layout: GridLayout, classes_in: Callable[[Slab], CellClasses], check: Callable[[int], None]
) -> CellClasses:
    """The classes of every slab. `check` sees their number as it grows."""
    found, count = [], 0
    for classes in map(classes_in, layout.slabs()):
        found.append(classes)
        count += len(classes.code)
        check(count)
    return CellClasses(*map(np.concatenate, zip(*found)))


def merge_classes(
    layout: GridLayout, classes: CellClasses, keys: Sequence[Array], classifier: Classifier = classify
) -> Merged:
    """A row for the classes that agree in `keys`, and in their tile unless the trend is the same everywhere."""
    tile, odd_axes = np.divmod(classes.code, layout.region.dim + 1)
    tile = layout.number[tile]
    cells_per_tile = np.bincount(tile, classes.size, len(layout.areas))
    area = classes.size * layout.areas[tile] / cells_per_tile[tile]
    orphans = np.flatnonzero(cells_per_tile == 0)

    row, example = classifier([tile * layout.spatial, *keys])
    patches, patch_of_tile = patches_of(layout)
    colour = (1 - 2 * (odd_axes % 2)).astype(np.int8)
    if layout.zoning is not None:  # a ragged tile has more cells of one colour, but that is no error: its area is exact
        colour = (colour - (np.bincount(tile, colour * area, len(layout.areas)) / layout.areas)[tile]).astype(
            np.float32
        )
    spread = Spread(
        patches,
        node_count=len(example) + len(orphans),
        node=np.concatenate([row, len(example) + np.arange(len(orphans))], dtype=np.int32),
        patch=patch_of_tile[np.concatenate([tile, orphans])],
        weight=np.concatenate([area, layout.areas[orphans]]),
        colour=np.pad(colour, (0, len(orphans))),
    )
    row_tile = np.concatenate([tile[example], orphans]) * layout.spatial
    return Merged(row, area, example, layout.nodes[orphans], spread.node_weights, row_tile, spread)


def patches_of(layout: GridLayout) -> tuple[Patches, Array]:
    """The patches of a layout, and the one that holds each tile."""
    patches = Patches.of_tiles(layout.region, layout.edges)
    return patches, patches.locate(layout.nodes).astype(np.int32)
