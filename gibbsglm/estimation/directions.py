"""A basis of the coefficients, seen from the blocks of a design.

Sums of squares of raw columns lose twice the digits that the columns do, so they are taken in a well-conditioned basis.
But a block's few columns, times that basis, would fill a column for every coefficient. With many coefficients each
block therefore gets *local* coordinates, as few as its own columns, and only the finished sums go to the basis.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.quadrature.columns import Columns, dense, with_trend

if TYPE_CHECKING:
    from scipy.sparse import csr_array

FEW_COEFFICIENTS = 24  # up to here, it is quicker to give every block all the columns
_FEW_WORKING = 256  # up to here, dense sums are quicker than sparse ones
Matrix: TypeAlias = "Array | csr_array"


def needs_blocks(indexes: Sequence[Array], size: int) -> bool:
    return size > FEW_COEFFICIENTS and any(len(index) < size for index in indexes)


def directions_of(basis: Array, indexes: Sequence[Array], split: int) -> Directions:
    """`basis` is shaped (coefficients, directions). No direction may mix the trend with the interactions."""
    return (
        LocalDirections(basis, indexes, split) if needs_blocks(indexes, len(basis)) else WholeDirections(basis, split)
    )


class Directions(ABC):
    """The *working* coordinates are those in which sums are kept: every block's local ones, end to end."""

    working_size: int

    @abstractmethod
    def position(self, index: Array) -> Array | slice:
        """Where the local coordinates of a block with this index lie among the working ones."""

    @abstractmethod
    def local(self, index: Array, columns: Columns) -> Columns:
        """A block's columns in its local coordinates."""

    @abstractmethod
    def rows(self, index: Array, columns: Columns) -> Matrix:
        """A block's columns in the working coordinates."""

    @abstractmethod
    def slot_rows(self, slots: Array, values: Array) -> Matrix:
        """The same for rows of interactions alone: `values` for the coefficients `slots`, in which -1 is none."""

    @abstractmethod
    def stack(self, parts: Sequence[Matrix]) -> Matrix:
        """Some `rows`, one above the other."""

    @abstractmethod
    def no_squares(self) -> Matrix:
        """A sum of no outer products of `rows`, to which some can be added."""

    @abstractmethod
    def working(self, b: Array) -> Array:
        """The working coefficients that stand for these in the basis."""

    @abstractmethod
    def finish(self, sums: Matrix) -> Array:
        """Sums of rows, along the last axis, from the working coordinates to the basis."""

    @abstractmethod
    def finish_square(self, sums: Matrix) -> Array:
        """The same for a sum of outer products."""

    @abstractmethod
    def add_squares(self, parts: Iterable[tuple[Array, Array]]) -> Array:
        """The total, in the basis, of local sums of outer products, each given after its block's index."""


class WholeDirections(Directions):
    """For few coefficients: the local and the working coordinates are those of the basis itself."""

    def __init__(self, basis: Array, split: int) -> None:
        self.basis, self.split, self.working_size = basis, split, basis.shape[1]

    def position(self, index: Array) -> slice:
        return slice(None)

    def local(self, index: Array, columns: Columns) -> Array:
        return dense(columns) @ self.basis[index]

    rows = local

    def slot_rows(self, slots: Array, values: Array) -> Array:
        if slots.ndim == 1 and slots.min(initial=0) >= 0:
            return values @ self.basis[slots]
        every = np.zeros((len(values), len(self.basis) - self.split + 1))  # the unused slots land in the last column
        np.put_along_axis(every, np.broadcast_to(np.maximum(slots - self.split, -1), values.shape), values, axis=1)
        return every[:, :-1] @ self.basis[self.split :]

    def stack(self, parts: Sequence[Matrix]) -> Array:
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def no_squares(self) -> Array:
        return np.zeros((self.working_size,) * 2)

    def working(self, b: Array) -> Array:
        return b

    def finish(self, sums: Matrix) -> Array:
        return sums

    def finish_square(self, sums: Matrix) -> Array:
        return sums

    def add_squares(self, parts: Iterable[tuple[Array, Array]]) -> Array:
        return sum((square for _, square in parts), np.zeros((self.basis.shape[1],) * 2))


class LocalDirections(Directions):
    """For many coefficients. The working coordinates are those of each distinct trend block, then the interactions.

    A block's rows of the basis are factored as ``mixing @ link``, in which `link` has orthonormal rows. Its trend
    columns times `mixing` are then a rotation of what they are in the basis, and just as well conditioned.
    """

    def __init__(self, basis: Array, indexes: Sequence[Array], split: int) -> None:
        from scipy.sparse import csr_array

        self.split, self.size = split, basis.shape[1]
        self._of_trend = np.flatnonzero(basis[:split].any(axis=0))  # the directions that move the trend
        self._trend_blocks: dict[bytes, tuple[Array, Array]] = {}  # the mixing, and the working coordinates
        links, self._trend_size = [np.empty((0, len(self._of_trend)))], 0
        for index in indexes:
            trend = index[index < split]
            if trend.tobytes() not in self._trend_blocks:
                link, mixing = np.linalg.qr(basis[np.ix_(trend, self._of_trend)].T)
                self._trend_blocks[trend.tobytes()] = mixing.T, self._trend_size + np.arange(len(mixing))
                links.append(link.T)
                self._trend_size += len(mixing)
        self._trend_link, self._interaction_link = np.vstack(links), csr_array(basis[split:])
        self.working_size = self._trend_size + len(basis) - split
        self._whole_link: Array | None = (
            None  # from all the working coordinates to the basis, where that is small enough to keep
        )
        if self.working_size <= _FEW_WORKING:
            self._whole_link = self.finish(np.eye(self.working_size))

    def position(self, index: Array) -> Array:
        _, own = self._trend_blocks[index[index < self.split].tobytes()]
        return np.concatenate([own, index[index >= self.split] - self.split + self._trend_size])

    def local(self, index: Array, columns: Columns) -> Columns:
        trend = index[index < self.split]
        return with_trend(columns, len(trend), self._trend_blocks[trend.tobytes()][0])

    def rows(self, index: Array, columns: Columns) -> csr_array:
        return self._sparse_rows(self.position(index), dense(self.local(index, columns)))

    def slot_rows(self, slots: Array, values: Array) -> csr_array:
        return self._sparse_rows(slots - self.split + self._trend_size, values * (slots >= 0))

    def _sparse_rows(self, position: Array, values: Array) -> csr_array:
        from scipy.sparse import csr_array

        row, slot = np.nonzero(values)
        columns = position[slot] if position.ndim == 1 else position[row, slot]
        starts = np.searchsorted(row, np.arange(len(values) + 1))
        return csr_array((values[row, slot], columns, starts), (len(values), self.working_size))

    def stack(self, parts: Sequence[Matrix]) -> csr_array:
        from scipy.sparse import vstack

        return vstack(parts, "csr")

    def no_squares(self) -> csr_array:
        from scipy.sparse import csr_array

        return csr_array((self.working_size,) * 2)

    def working(self, b: Array) -> Array:
        return np.concatenate([self._trend_link @ b[self._of_trend], self._interaction_link @ b])

    def nearest(self, working: Array) -> Array:
        """The inverse of `working`, by least squares. Each direction must move one interaction, or none."""
        b = self._interaction_link.T @ working[self._trend_size :]
        sizes = self._interaction_link.power(2).sum(axis=0)
        b /= np.where(sizes > 0, sizes, 1)
        b[self._of_trend] = np.linalg.lstsq(self._trend_link, working[: self._trend_size], rcond=None)[0]
        return b

    def finish(self, sums: Matrix) -> Array:
        if self._whole_link is not None:
            return sums @ self._whole_link
        if sums.ndim == 1:
            return self.finish(sums[None])[0]
        found = sums[:, self._trend_size :] @ self._interaction_link
        found = found if isinstance(found, np.ndarray) else found.toarray()
        found[:, self._of_trend] += sums[:, : self._trend_size] @ self._trend_link
        return found

    def finish_square(self, sums: Matrix) -> Array:
        return self.finish(self.finish(sums).T).T

    def add_squares(self, parts: Iterable[tuple[Array, Array]]) -> Array:
        from scipy.sparse import csr_array

        if self._whole_link is not None:
            total = np.zeros((self.working_size,) * 2)
            for index, square in parts:
                position = self.position(index)
                total[position[:, None], position] += square
            return self.finish_square(total)
        none = np.empty(0, int)
        entries = [(np.empty(0), none, none)]
        for index, square in parts:
            row, column = np.nonzero(square)
            position = self.position(index)
            entries.append((square[row, column], position[row], position[column]))
        values, rows, columns = map(np.concatenate, zip(*entries))
        return self.finish_square(csr_array((values, (rows, columns)), (self.working_size,) * 2))
