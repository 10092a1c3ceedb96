"""Poisson and logistic regressions, as functions for the Newton iteration to maximise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, cast

import numpy as np

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.estimation.directions import Directions, LocalDirections
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.columns import Columns, SparseColumns

_ROWS_AT_ONCE = 2**15
_DRAWS = 400  # rows for each column, in a sketch
_ROUGH_DRAWS = 16  # likewise, in a rough curvature
_WORTH_A_SKETCH = 3  # times as many rows as it would have
_ROW_COST = 500  # the work on a row, next to that on a curvature for each cube of its size
_WIDE, _LONG = 32, 40  # columns, and rows for each


@dataclass
class Regression:
    """The concave function ``total @ b - sum(cumulant(offset + exog @ b))``.

    The cumulant is exp, or ``trials * log(1 + exp)`` when there are `trials`.
    """

    exog: Columns
    offset: Array
    total: Array
    trials: Array | None = None
    _last: tuple[Array, Array, Array] | None = field(default=None, init=False, repr=False)

    @property
    def rows(self) -> int:
        return len(self.offset)

    @property
    def is_large(self) -> bool:
        """Whether the sums of squares are most of the work of a fit."""
        width = self.exog.shape[1]
        return isinstance(self.exog, np.ndarray) and width >= _WIDE and self.rows > _LONG * width

    def value(self, b: Array) -> float:
        return float(self.total @ b) - self.cumulant(b)

    def cumulant(self, b: Array) -> float:
        """For a Poisson regression, the expected number of points."""
        each = self._rows_at(b)[0]
        return float(each.sum() if self.trials is None else self.trials @ each)

    def moments(self, b: Array) -> tuple[Array, Array]:
        """The mean and the variance of each row's response."""
        each = self._rows_at(b)[1]
        if self.trials is None:
            return each, each
        return self.trials * each, self.trials * each * (1 - each)

    def _rows_at(self, b: Array) -> tuple[Array, Array]:
        """The cumulant and the mean of one trial in each row. They are kept for the derivatives that follow."""
        if self._last is None or not np.array_equal(b, self._last[0]):
            eta = self.exog @ b if isinstance(self.exog, np.ndarray) else columns.linear(self.exog, b)
            eta += self.offset
            with np.errstate(over="ignore", invalid="ignore"):
                if self.trials is None:
                    self._last = b.copy(), np.exp(eta, out=eta), eta
                else:
                    each = np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))  # np.logaddexp is far slower
                    self._last = b.copy(), each, -np.expm1(-each)
        return self._last[1:]

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        """The score and the information."""
        means, variances = self.moments(b)
        if not isinstance(self.exog, np.ndarray):
            return self.total - columns.total(self.exog, means), columns.gram(self.exog, variances)
        score, information = self.total.copy(), np.zeros((len(b), len(b)))
        for rows in blocks(self.rows, _ROWS_AT_ONCE):  # by stretches, so that each is read from memory once
            exog = self.exog[rows].T
            score -= exog @ means[rows]
            if len(b) < _WIDE:
                information += (exog * variances[rows]) @ exog.T
            else:  # BLAS takes half the time over a matrix times its own transpose
                root = exog * np.sqrt(variances[rows])
                information += root @ root.T
        return score, information

    def rough_derivatives(self, b: Array, sampled: bool) -> tuple[Array, Array]:
        """The score, and the information with half its digits; or with about one, from a `sampled` few of the rows."""
        (mean, variance), exog = self.moments(b), columns.dense(self.exog)
        score, information = self.total - mean @ exog, np.zeros((len(b), len(b)))
        if sampled:
            exog, variance = columns.sampled(exog, variance, _ROUGH_DRAWS * len(b))
        for some in blocks(len(variance), _ROWS_AT_ONCE):
            root = np.multiply(exog[some].T, np.sqrt(variance[some]).astype(np.float32), dtype=np.float32)
            information += root @ root.T
        return score, information


@dataclass
class SparseRegression:
    """A Poisson regression with a total of 0, on the `chosen` rows of a sparse block.

    Many types share the block's arrays, so a type costs four bytes for each row, and eight more from a value until the
    derivatives at the same place.
    """

    exog: SparseColumns
    offset: Array
    weight: Array
    chosen: Array
    _last: tuple[Array, Array] | None = field(default=None, init=False, repr=False)  # some b, and the means there

    @property
    def rows(self) -> int:
        return len(self.chosen)

    def cumulant(self, b: Array) -> float:
        self._last = b.copy(), self._means(b)
        return float(self._last[1].sum())

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        total, square = columns.sparse_moments(self.exog, self.chosen, self._means(b))
        return -total, square

    @property
    def sampled_rows(self) -> int:
        """At most about how many a `sample` has."""
        return min(self.rows, _DRAWS * self.exog.shape[1] + len(self.exog.trend))

    def sample(self, b: Array) -> tuple[SparseRegression, Array]:
        """The regression on some rows that stand for all near `b`, and what its score there lacks.

        Each column has about as many rows drawn for it, so a rare type of neighbour is seen as well as a common one.
        """
        from gibbsglm.quadrature.sparse_kernels import add_totals, draw_rows

        exog, trend, means = self.exog, self.exog.trend, self._means(b)
        masses, totals = np.zeros(len(trend)), np.zeros(exog.interactions.shape[1])
        add_totals(*exog.stored, exog.place, self.chosen, means, masses, totals)
        leverages = np.sum(trend @ np.linalg.pinv((trend.T * masses) @ trend, hermitian=True) * trend, axis=1)
        rates = _DRAWS * leverages, _DRAWS / (np.abs(totals) + 1e-200)
        drawn, chances = np.empty_like(self.chosen), np.empty(self.rows)
        count = draw_rows(*exog.stored, exog.place, self.chosen, means, *rates, drawn, chances)
        few = cast(SparseColumns, columns.take(exog, drawn := drawn[:count]))
        part = SparseRegression(few, self.offset[drawn], self.weight[drawn] / chances[:count], few.every_row)
        return part, columns.total(few, part._means(b)) - np.concatenate([masses @ trend, totals])

    def _means(self, b: Array) -> Array:
        from gibbsglm.quadrature.sparse_kernels import fill_levels, weigh

        last, self._last = self._last, None
        if last is not None and np.array_equal(b, last[0]):
            return last[1]
        exog, means = self.exog, np.empty(len(self.chosen))
        levels, own = exog.trend @ b[: exog.split], b[exog.split :]
        fill_levels(*exog.stored, exog.place, self.offset, self.chosen, levels, own, means)
        with np.errstate(over="ignore"):
            np.exp(means, out=means)  # NumPy's takes several numbers at once, and a compiled loop's does not
        weigh(self.weight, self.chosen, means)
        return means


Part: TypeAlias = Regression | SparseRegression


@dataclass(frozen=True)
class BlockRegression:
    """A regression whose rows come in parts. Each part is in its block's local coordinates, and has a `total` of 0."""

    parts: Sequence[tuple[Array, Part]]
    total: Array
    directions: Directions

    def value(self, b: Array) -> float:
        return float(self.total @ b) - self.cumulant(b)

    def value_above(self, b: Array, floor: float) -> float:
        """No cumulant is negative. A step that is too long mostly shows in a rare type, so the small parts go first."""
        value = float(self.total @ b)
        for _, part, own in sorted(self._each(b), key=lambda item: item[1].rows):
            value -= part.cumulant(own)
            if not value >= floor:
                break
        return value

    def cumulant(self, b: Array) -> float:
        return float(self.cumulants(b).sum())

    def cumulants(self, b: Array) -> Array:
        """That of each part."""
        return np.array([part.cumulant(own) for _, part, own in self._each(b)])

    def sketch(self, b: Array) -> BlockRegression | None:
        """With a sample of each long sparse part, and a total that makes up for their scores at `b`."""
        left = sum(part.sampled_rows if isinstance(part, SparseRegression) else part.rows for _, part in self.parts)
        if self.rows < max(_WORTH_A_SKETCH * left, len(b) ** 3 / _ROW_COST):
            return None
        parts, lacking = [], np.zeros(self.directions.working_size)
        for index, part, own in self._each(b):
            if isinstance(part, SparseRegression) and part.rows > part.sampled_rows:
                part, own_lack = part.sample(own)
                lacking[self.directions.position(index)] += own_lack
            parts.append((index, part))
        return BlockRegression(parts, self.total + self.directions.finish(lacking), self.directions)

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        score, squares = np.zeros(self.directions.working_size), []
        for index, part, own in self._each(b):
            own_score, information = part.derivatives(own)
            score[self.directions.position(index)] += own_score
            squares.append((index, information))
        return self.total + self.directions.finish(score), self.directions.add_squares(squares)

    def _each(self, b: Array) -> Iterator[tuple[Array, Part, Array]]:
        """The index of each part, the part, and its local coefficients."""
        working = self.directions.working(b)
        return ((index, part, working[self.directions.position(index)]) for index, part in self.parts)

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
