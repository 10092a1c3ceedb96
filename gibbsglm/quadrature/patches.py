"""Patches: the small parts of a domain by which every sum over a design can be split."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.geometry.windows import Window, product

if TYPE_CHECKING:
    from scipy.sparse import csr_array

PATCHES = 256  # about how many a domain has


@dataclass(frozen=True, eq=False)
class Patches:
    """A grid of nearly equal squares over a region, numbered with x varying fastest. Some may lie outside it."""

    edges: Sequence[Array]

    @classmethod
    def over(cls, region: Window) -> Patches:
        return cls(Grid.over(region, square_cells(region, PATCHES)).edges)

    @classmethod
    def of_tiles(cls, region: Window, tile_edges: Sequence[Array]) -> Patches:
        """Patches that are each made of whole tiles."""
        edges = []
        for lines, wanted in zip(tile_edges, square_cells(region, PATCHES)):
            tiles = len(lines) - 1
            count = min(wanted, tiles)
            edges.append(lines[-(-np.arange(count + 1) * tiles // count)])
        return cls(edges)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(lines) - 1 for lines in self.edges)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def centres(self) -> Array:
        return product([(lines[1:] + lines[:-1]) / 2 for lines in self.edges])

    def locate(self, coords: Array) -> Array:
        """The patch of each place, or the nearest one."""
        index = [np.searchsorted(lines[1:-1], values) for lines, values in zip(self.edges, coords.T)]
        return np.ravel_multi_index(index, self.shape, order="F")


@dataclass(frozen=True, eq=False)
class Spread:
    """Where the weight of each node of a quadrature lies. A node that pools many cells has a piece in several patches.

    Attributes
    ----------
    node, patch, weight : ndarray
        One entry for each piece.
    colour : ndarray, optional
        For the default scheme: 1 for a piece made of the white cells of a chessboard, -1 of black ones, 0 of neither.
    """

    patches: Patches
    node_count: int
    node: Array
    patch: Array
    weight: Array
    colour: Array | None = None

    @classmethod
    def at(cls, patches: Patches, coords: Array, weight: Array) -> Spread:
        """For nodes that each lie in one place."""
        return cls(patches, len(coords), np.arange(len(coords)), patches.locate(coords), weight)

    @cached_property
    def nodes(self) -> Array:
        return np.arange(self.node_count)

    @property
    def node_weights(self) -> Array:
        return np.bincount(self.node, self.weight, self.node_count)

    @property
    def areas(self) -> Array:
        return np.bincount(self.patch, self.weight, len(self.patches))

    @cached_property
    def shares(self) -> csr_array:
        """Shaped (patches, nodes): the share of each node's weight that lies in each patch."""
        return self.shares_by(np.arange(len(self.patches)), len(self.patches))

    def shares_by(self, labels: Array, count: int) -> csr_array:
        """Shaped (count, nodes): the share that lies in the patches with each label."""
        totals = self.node_weights
        return self._matrix(self.weight / np.where(totals > 0, totals, 1)[self.node], labels[self.patch], count)

    def contrast(self) -> csr_array:
        """Shaped (patches, nodes): the weight on white cells less that on black ones."""
        assert self.colour is not None
        return self._matrix(self.colour * self.weight, self.patch, len(self.patches))

    def _matrix(self, values: Array, row: Array, rows: int) -> csr_array:
        from scipy.sparse import csr_array

        return csr_array((values, (row, self.node)), (rows, self.node_count))
