"""Poisson and logistic regressions, as functions for the Newton iteration to maximise."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import numpy as np

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.common.threads import thread_map
from gibbsglm.estimation.directions import Directions, LocalDirections
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.columns import Columns, SparseColumns

_ROWS_AT_ONCE = 2**15
_WIDE = 32  # columns
_WORTH_THREADS = 2**14  # the mean rows of a part


@dataclass
class Regression:
    """The concave function ``total @ b - sum(cumulant(offset + exog @ b))``.

    The cumulant is exp, or ``trials * log(1 + exp)`` when there are `trials`.
    """

    exog: Columns
    offset: Array
    total: Array
    trials: Array | None = None
    _last: tuple[Array, Array] | None = field(default=None, init=False, repr=False)  # some b, and the means there

    @property
    def rows(self) -> int:
        return len(self.offset)

    def value(self, b: Array) -> float:
        return float(self.total @ b) - self.cumulant(b)

    def cumulant(self, b: Array) -> float:
        """For a Poisson regression, the expected number of points."""
        eta = self._predictor(b, slice(None))
        if self.trials is not None:
            return float(self.trials @ np.logaddexp(0, eta))
        with np.errstate(over="ignore"):
            self._last = b.copy(), np.exp(eta, out=eta)  # the derivatives are mostly asked for at the same place
            return float(eta.sum())

    def moments(self, b: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        """The mean and the variance of each row's response."""
        if self._last is not None and np.array_equal(b, self._last[0]):
            return self._last[1][rows], self._last[1][rows]
        eta = self._predictor(b, rows)
        if self.trials is None:
            return (mean := np.exp(eta, out=eta)), mean
        chance = np.exp(eta - np.logaddexp(0, eta))
        return self.trials[rows] * chance, self.trials[rows] * chance * (1 - chance)

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        """The score and the information."""
        if not isinstance(self.exog, np.ndarray):
            mean, variance = self.moments(b)
            return self.total - columns.total(self.exog, mean), columns.gram(self.exog, variance)
        score, information = self.total.copy(), np.zeros((len(b), len(b)))
        table = self.exog

        def sums(rows: slice) -> tuple[Array, Array]:  # by stretches, so that each is read from memory once
            (mean, variance), exog = self.moments(b, rows), table[rows].T
            if len(b) < _WIDE:
                return exog @ mean, (exog * variance) @ exog.T
            root = exog * np.sqrt(variance)  # BLAS takes half the time over a matrix times its own transpose
            return exog @ mean, root @ root.T

        for expected, square in thread_map(sums, blocks(self.rows, _ROWS_AT_ONCE), self.rows > 4 * _ROWS_AT_ONCE):
            score -= expected
            information += square
        return score, information

    def _predictor(self, b: Array, rows: slice) -> Array:
        eta = self.exog[rows] @ b if isinstance(self.exog, np.ndarray) else columns.linear(self.exog, b)
        eta += self.offset[rows]
        return eta


@dataclass(frozen=True)
class SparseRegression:
    """A Poisson regression with a total of 0, on the `chosen` rows of a sparse block.

    Many types share the block's arrays, and this keeps no others, so a type costs four bytes for each row.
    """

    exog: SparseColumns
    offset: Array
    weight: Array
    chosen: Array

    @property
    def rows(self) -> int:
        return len(self.chosen)

    def cumulant(self, b: Array) -> float:
        return float(self._means(b).sum())

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        total, square = columns.sparse_moments(self.exog, self.chosen, self._means(b))
        return -total, square

    def _means(self, b: Array) -> Array:
        from gibbsglm.quadrature.sparse_kernels import fill_means

        exog, means = self.exog, np.empty(len(self.chosen))
        levels, own = exog.trend @ b[: exog.split], b[exog.split :]
        fill_means(*exog.stored, exog.place, self.offset, self.weight, self.chosen, levels, own, means)
        return means


Part: TypeAlias = Regression | SparseRegression
Found = TypeVar("Found")


@dataclass(frozen=True)
class BlockRegression:
    """A regression whose rows come in parts. Each part is in its block's local coordinates, and has a `total` of 0."""

    parts: Sequence[tuple[Array, Part]]
    total: Array
    directions: Directions

    def value(self, b: Array) -> float:
        return float(self.total @ b) - self.cumulant(b)

    def cumulant(self, b: Array) -> float:
        return float(self.cumulants(b).sum())

    def cumulants(self, b: Array) -> Array:
        """That of each part."""
        return np.array(list(self._each(b, lambda part, own: part.cumulant(own))))

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        score, squares = np.zeros(self.directions.working_size), []
        found = self._each(b, lambda part, own: part.derivatives(own))
        for (index, _), (own_score, information) in zip(self.parts, found, strict=True):
            score[self.directions.position(index)] += own_score
            squares.append((index, information))
        return self.total + self.directions.finish(score), self.directions.add_squares(squares)

    def _each(self, b: Array, task: Callable[[Part, Array], Found]) -> Iterator[Found]:
        """What a task makes of each part and its local coefficients."""
        working = self.directions.working(b)
        items = [(part, working[self.directions.position(index)]) for index, part in self.parts]
        return thread_map(lambda item: task(*item), items, self.rows > _WORTH_THREADS * len(items) > _WORTH_THREADS)

    def has_blocks_of(self, other: BlockRegression) -> bool:
        """Whether each block has coordinates of its own, and has its like in the other regression."""
        return isinstance(self.directions, LocalDirections) and len(self.parts) == len(other.parts)

    @property
    def rows(self) -> int:
        return sum(part.rows for _, part in self.parts)

    def whole(self) -> Regression:
        """The same logistic regression with a column for every coefficient."""
        link = self.directions.finish(np.eye(self.directions.working_size))
        exog, offset, trials = [], [], []
        for index, part in self.parts:
            assert isinstance(part, Regression)
            assert part.trials is not None
            exog.append(columns.dense(part.exog) @ link[self.directions.position(index)])
            offset.append(part.offset)
            trials.append(part.trials)
        return Regression(np.vstack(exog), np.concatenate(offset), self.total, np.concatenate(trials))
