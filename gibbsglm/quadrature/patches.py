"""Patches: the small parts of a domain by which every sum over a design can be split."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.geometry.windows import Window
from gibbsglm.quadrature.shares import Shares

PATCHES = 256  # about how many a domain has


def off_the_lines(coords: Array) -> Array:
    """Points moved a hair towards their mean. Rounded ones lie on lines of a grid, and a mirror must not part them."""
    if len(coords) == 0:
        return coords
    return coords + 1e-6 * np.ptp(coords, axis=0) * np.sign(coords.mean(axis=0) - coords)


@dataclass(frozen=True, eq=False)
class Patches:
    """A grid of nearly equal squares over a region, numbered with x varying fastest. Some may lie outside it."""

    edges: Sequence[Array]

    @classmethod
    def over(cls, region: Window) -> Patches:
        return cls(Grid.over(region, square_cells(region, PATCHES)).edges)

    @classmethod
    def of_tiles(cls, region: Window, tile_edges: Sequence[Array]) -> Patches:
        """Patches that are each made of whole tiles, and that lie alike from either end of each axis."""
        edges = []
        for lines, wanted in zip(tile_edges, square_cells(region, PATCHES)):
            tiles = len(lines) - 1
            count = min(wanted, tiles)
            # Where the middle line would run through a tile, that tile is a narrow patch of its own.
            half = np.minimum(np.rint(np.arange(count // 2 + 1) * tiles / count), tiles // 2).astype(int)
            edges.append(lines[np.union1d(half, tiles - half)])
        return cls(edges)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(lines) - 1 for lines in self.edges)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def centres(self) -> Array:
        index = np.unravel_index(np.arange(len(self)), self.shape, order="F")
        return np.column_stack([((lines[1:] + lines[:-1]) / 2)[own] for lines, own in zip(self.edges, index)])

    def locate(self, coords: Array) -> Array:
        """The patch of each place, or the nearest one."""
        index = [np.searchsorted(lines[1:-1], values) for lines, values in zip(self.edges, coords.T)]
        return sum((own * math.prod(self.shape[:axis]) for axis, own in enumerate(index[1:], 1)), index[0])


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

    @cached_property
    def node_weights(self) -> Array:
        return np.bincount(self.node, self.weight, self.node_count)

    @property
    def areas(self) -> Array:
        return np.bincount(self.patch, self.weight, len(self.patches))

    @cached_property
    def _fractions(self) -> Array:
        totals = self.node_weights
        return self.weight / np.where(totals > 0, totals, 1)[self.node]

    def shares(self, labels: Array | None = None, count: int = 0) -> Shares:
        """The share of each node's weight in each patch; or in those with each of `count` labels."""
        if labels is None:
            return Shares(self.patch, self.node, self._fractions, (len(self.patches), self.node_count))
        return Shares(labels[self.patch], self.node, self._fractions, (count, self.node_count))

    def contrast(self) -> Shares:
        """Each node's weight on the white cells of each patch, less that on the black ones."""
        assert self.colour is not None
        return Shares(self.patch, self.node, self.colour * self.weight, (len(self.patches), self.node_count))
