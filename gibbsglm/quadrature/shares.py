"""Sums of rows by group, where a row may have a share in several groups."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array, sum_by

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_WORTH_A_MATRIX = 100_000  # entries times columns; for fewer, making SciPy's matrix takes longer than the sums


@dataclass(frozen=True, eq=False)
class Shares:
    """A sparse matrix shaped (groups, nodes), as the `group`, `node` and `share` of each entry. Repeats add up.

    If `node_of_row` is given, the matrix has a column for each of those rows instead, equal to that of its node.
    """

    group: Array
    node: Array
    share: Array
    shape: tuple[int, int]
    node_of_row: Array | None = None

    @classmethod
    def of_labels(cls, labels: Array, count: int) -> Shares:
        """Each row wholly in the group of its label."""
        return cls(labels, np.arange(len(labels)), np.ones(len(labels)), (count, len(labels)))

    def for_rows(self, node: Array) -> Shares:
        """For rows that come from these nodes, counted round and round."""
        count = self.shape[1]
        if len(node) == count and (count == 0 or (node[0] % count == 0 and np.all(np.diff(node) == 1))):
            return self
        return replace(self, node_of_row=node % count)

    @cached_property
    def matrix(self) -> csr_array:
        from scipy.sparse import csr_array

        by_node = csr_array((self.share, (self.group, self.node)), self.shape)
        return by_node if self.node_of_row is None else by_node[:, self.node_of_row]

    @cached_property
    def by_row(self) -> csr_array:
        """The transpose, with which the rows can be read in the order in which they lie in memory."""
        from scipy.sparse import csr_array

        by_node = csr_array((self.share, (self.node, self.group)), self.shape[::-1])
        return by_node if self.node_of_row is None else by_node[self.node_of_row]

    def __matmul__(self, values: Array) -> Array:
        """`values` is shaped (rows,) or (rows, columns)."""
        if values.ndim == 1:
            if "by_row" in vars(self):
                return values @ self.by_row
            if "matrix" in vars(self):
                return self.matrix @ values
            return (self @ values[:, None])[:, 0]
        if self.node_of_row is not None:
            return replace(self, node_of_row=None) @ sum_by(self.node_of_row, values, self.shape[1])
        if len(self.share) * (values.shape[1] - 3) > _WORTH_A_MATRIX:
            from scipy.sparse import coo_array

            return coo_array((self.share, (self.group, self.node)), self.shape) @ values  # `matrix` would sort them
        return sum_by(self.group, (values.T.take(self.node, axis=1) * self.share).T, self.shape[0])

    def members(self, group: int) -> tuple[Array, Array]:
        """The rows that have a share in one group, and those shares."""
        entries = slice(*self.matrix.indptr[group : group + 2])
        return self.matrix.indices[entries], self.matrix.data[entries]
