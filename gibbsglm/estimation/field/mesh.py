"""From the values of a field at the corners of its cells to those within them.

A field that was constant in each cell would leave its slope there to the covariates and the interactions. So it is
interpolated along each axis, to the centres of a few *pieces* of the cell. It is constant on those, which lets a
quadrature follow it exactly.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.lattice import Lattice

if TYPE_CHECKING:
    from scipy.sparse import csr_array

PIECES = 3  # of a cell along each axis. Saved fits rest on it


@dataclass(frozen=True, eq=False)
class Mesh:
    """For F fields, a *stencil* is shaped (offsets, nodes, F, F). It holds the blocks of a symmetric matrix from each
    node to the one that is each of the `offsets` further on.
    """

    cells: Lattice

    @classmethod
    def of(cls, cells: Lattice) -> Mesh:
        """The mesh that is in use for such cells, if there is one, since its matrices take time to make."""
        return _IN_USE.setdefault((*cells.lower.tolist(), *cells.sides.tolist(), *cells.shape), cls(cells))

    @cached_property
    def nodes(self) -> Lattice:
        """Its centres are the corners of the cells."""
        cells = self.cells
        return Lattice(cells.lower - cells.step / 2, cells.sides + cells.step, tuple(n + 1 for n in cells.shape))

    @cached_property
    def pieces(self) -> Lattice:
        return Lattice(self.cells.lower, self.cells.sides, tuple(PIECES * count for count in self.cells.shape))

    def corners(self, pieces: Array | slice = slice(None)) -> tuple[Array, Array, Array]:
        """For some pieces: the first node of each one's cell, how far on its corners are, and their weights."""
        cell, part = np.divmod(self.pieces.index[pieces], PIECES)
        sides, parts = (np.array(list(itertools.product(range(n), repeat=cell.shape[1]))) for n in (2, PIECES))
        share = (parts[:, None] + 0.5) / PIECES
        weights = np.where(sides, share, 1 - share).prod(axis=2)[np.ravel_multi_index(part.T, parts[-1] + 1)]
        return cell @ self.nodes.strides, sides @ self.nodes.strides, weights

    @cached_property
    def _corners(self) -> tuple[Array, Array, Array]:
        return self.corners()

    @cached_property
    def offsets(self) -> list[int]:
        """Between the corners of a cell."""
        steps = self.corners(slice(1))[1]
        return np.unique(np.abs(steps[:, None] - steps)).tolist()

    @cached_property
    def interpolation(self) -> csr_array:
        """Shaped (pieces, nodes)."""
        from scipy.sparse import csr_array

        first, steps, weights = self._corners
        starts = len(steps) * np.arange(len(first) + 1)
        return csr_array((weights.ravel(), (first[:, None] + steps).ravel(), starts), (len(first), self.nodes.size))

    def gradient(self, axis: int) -> csr_array:
        """Likewise, for the slope along an axis."""
        sides = np.tile([0, 1], 2**axis).repeat(2 ** (len(self.cells.shape) - 1 - axis))
        share, matrix = (self.pieces.index[:, axis, None] % PIECES + 0.5) / PIECES, self.interpolation.copy()
        matrix.data /= np.where(sides, share, share - 1).ravel() * self.cells.step[axis]
        return matrix

    @cached_property
    def _products(self) -> csr_array:
        """Shaped (pieces, offsets x nodes): the product of the weights of each two corners."""
        from scipy.sparse import csr_array

        (first, steps, weights), size = self._corners, self.nodes.size
        a, b = np.triu_indices(len(steps))
        entry = np.searchsorted(self.offsets, np.abs(steps[a] - steps[b])) * size + np.minimum(steps[a], steps[b])
        stored = (weights[:, a] * weights[:, b]).ravel(), (first[:, None] + entry).ravel()
        return csr_array((*stored, len(a) * np.arange(len(first) + 1)), (len(first), len(self.offsets) * size))

    def inside(self, values: Array) -> Array:
        """From values at the nodes, along the first axis, to those in the pieces."""
        return _times(self.interpolation, values)

    def gather(self, values: Array) -> Array:
        """The transpose of `inside`, as for a score."""
        return _times(self.interpolation.T, values)

    def stencil(self, information: Array) -> Array:
        """Of the information in the nodes, from that in each piece, (pieces, F, F)."""
        return _times(self._products.T, information).reshape(len(self.offsets), -1, *information.shape[1:])

    def spread(self, cov: Array) -> Array:
        """The covariance of the fields in each piece, (pieces, F, F), from the stencil of that of the nodes."""
        return _times(self._products, np.concatenate([cov[0], *(cov[1:] + cov[1:].mT)]))

    def times(self, stencil: Array, values: Array) -> Array:
        """A matrix with symmetric blocks, times values shaped (nodes, F, columns)."""
        multiply = np.multiply if stencil.shape[2] == 1 else np.matmul
        total = multiply(stencil[0], values)
        for offset, blocks in zip(self.offsets[1:], stencil[1:]):
            total[offset:] += multiply(blocks[:-offset], values[:-offset])
            total[:-offset] += multiply(blocks[:-offset], values[offset:])
        return total

    def __getstate__(self) -> dict[str, Lattice]:
        return {"cells": self.cells}


_IN_USE = WeakValueDictionary[tuple[float, ...], Mesh]()


def _times(matrix: csr_array, values: Array) -> Array:
    return (matrix @ values.reshape(len(values), -1)).reshape(matrix.shape[0], *values.shape[1:])
