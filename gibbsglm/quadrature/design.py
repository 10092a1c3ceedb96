"""The design: the rows of the data points, and the rows and weights that stand for the integral.

It is kept in blocks, one for each type in each group. A block has only the columns that its points can touch.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.quadrature.columns import Columns, SparseColumns, dense, linear, take
from gibbsglm.quadrature.patches import Spread

MAX_NODES = 20_000_000
MAX_ENTRIES = 250_000_000
SPARSE_ROW = 1.5  # the memory that a sparse row takes for one type, in entries of a dense one


class TooLarge(ValueError):
    """A design would take more memory than the stated limit."""


def check_size(rows: float, columns: float) -> None:
    if rows > MAX_NODES or rows * columns > MAX_ENTRIES:
        raise TooLarge(
            f"The design would have {rows:.3g} rows of {columns:.0f} columns, beyond the limit of {MAX_NODES:.0g} rows "
            f"or {MAX_ENTRIES:.2g} entries. Use a coarser grid, a simpler model, or the default quadrature."
        )


class Rows(NamedTuple):
    """Weighted rows of a block. `node` says where each comes from: a point of the scene, or a node of the scheme.

    In a logistic regression a row is one trial, unless it has `trials`.
    """

    columns: Columns
    offset: Array
    weight: Array
    node: Array
    trials: Array | None = None

    @property
    def counts(self) -> Array:
        return np.broadcast_to(1.0, len(self.weight)) if self.trials is None else self.trials

    def take(self, keep: Array) -> Rows:
        if keep.dtype == bool:
            if keep.all():
                return self
            keep = np.flatnonzero(keep)
        trials = None if self.trials is None else self.trials[keep]
        return Rows(take(self.columns, keep), self.offset[keep], self.weight[keep], self.node[keep], trials)

    def allowed(self) -> Rows:
        """Without the rows that can hold no point. Sparse rows stay, since a copy would cost more than they do."""
        if isinstance(self.columns, SparseColumns):
            return self
        return self.take((self.offset > -np.inf) & (self.weight > 0))

    def log_intensity(self, coefficients: Array) -> Array:
        """From the coefficients of this block's own columns."""
        return self.offset + linear(self.columns, coefficients)

    def mass(self, coefficients: Array) -> Array:
        """The number of points that each row is expected to hold."""
        with np.errstate(over="ignore", invalid="ignore"):
            mass = self.log_intensity(coefficients)
            np.exp(mass, out=mass)
            mass *= self.weight
        if not self.weight.min(initial=1) > 0:
            mass[~(self.weight > 0)] = 0
        return mass

    @property
    def entries(self) -> float:
        """The memory that the columns take, in numbers."""
        return len(self.weight) * (SPARSE_ROW if isinstance(self.columns, SparseColumns) else self.columns.shape[1])

    @staticmethod
    def stack(parts: Sequence[Rows]) -> Rows:
        if len(parts) == 1:
            return parts[0]
        columns = np.concatenate([dense(part.columns).T for part in parts], axis=1).T
        rows = Rows(columns, *(np.concatenate([part[k] for part in parts]) for k in (1, 2, 3)))
        if all(part.trials is None for part in parts):
            return rows
        return rows._replace(trials=np.concatenate([part.counts for part in parts]))


@dataclass(frozen=True)
class Block:
    """The rows of one type in one group. Without types, a group is one block.

    Attributes
    ----------
    index : ndarray
        The coefficient of each column: first those of the trend, and then those of the interactions.
    data : Rows
        The kept data points. Their weights are 0 in a scheme that integrates on dummy points alone.
    dummy : Rows
    observed : Rows
        What the sum over points is taken on, each row counting its weight: the data, except for the hybrid rule.
    spread : Spread or None
        Where each dummy row lies, by its `node` modulo the number of nodes. The exact scheme's rows lie nowhere.
    twin : Rows or None
        For the logistic scheme, a second draw of the dummy points.
    """

    index: Array
    data: Rows
    dummy: Rows
    observed: Rows
    spread: Spread | None = None
    twin: Rows | None = None

    @property
    def weighted(self) -> list[Rows]:
        """The rows that have a weight in the regression."""
        return [self.dummy, self.data] if self.data.weight.any() else [self.dummy]

    def with_data_observed(self) -> Block:
        return replace(self, observed=self.data._replace(weight=np.ones(len(self.data.weight))))

    def log_pseudolikelihood(self, theta: Array) -> float:
        """Baddeley and Turner's (12)."""
        own = theta[self.index]
        if self.dummy.trials is not None:
            integral = float(self.dummy.mass(own) @ self.dummy.trials)
        else:
            integral = sum(rows.mass(own).sum() for rows in (self.weighted if self.twin is None else [self.dummy]))
        return float(self.observed.weight @ self.observed.log_intensity(own) - integral)


@dataclass(frozen=True)
class Design:
    """For each scene, a block for each type.

    Attributes
    ----------
    split : int
        Where the coefficients of the interactions start.
    binary : bool
        Whether it is fitted by logistic regression rather than by Poisson regression.
    """

    groups: list[list[Block]]
    split: int
    binary: bool = False

    def __iter__(self) -> Iterator[Block]:
        return (block for group in self.groups for block in group)

    @property
    def type_counts(self) -> Array:
        """The data points of each type, in all groups."""
        return np.sum([[len(block.data.weight) for block in group] for group in self.groups], axis=0)

    @property
    def entries(self) -> float:
        return sum(block.dummy.entries for block in self)

    def log_pseudolikelihood(self, theta: Array) -> float:
        return sum(block.log_pseudolikelihood(theta) for block in self)

    def moments(self, rows: Rows, coefficients: Array) -> tuple[Array, Array]:
        """The mean and the variance of each row's response in the regression."""
        mass = rows.mass(coefficients)
        if not self.binary:
            return mass, mass
        mean = rows.counts * mass / (1 + mass)
        return mean, mean / (1 + mass)
