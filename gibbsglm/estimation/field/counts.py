"""What a Poisson regression on a quadrature says of some fields. Of each row it needs only the piece."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, members, sum_by
from gibbsglm.estimation.field.sheet import Points
from gibbsglm.estimation.newton import Concave
from gibbsglm.estimation.optimum import Posed
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.design import Block, Rows
from gibbsglm.quadrature.shares import Shares

_LARGEST = 1e140  # a soft core's column is cut here, so that its square is a number


class Located(NamedTuple):
    """A block of a design, with the piece of each dummy row and of each data point. `sums` adds up the rows by piece.

    Each dummy row lies at the one of `places` that `place` says.
    """

    block: Block
    piece: Array
    sums: Shares
    point_piece: Array
    places: Array
    place: Array


class _Type(NamedTuple):
    """A block in well-conditioned local columns, whose coefficients are ``link @ b``."""

    rows: Rows
    points: Array
    link: Array
    where: Located


class Counts:
    """The `Evidence` of the types in a layer, whose log intensities have the fields times `loadings` added.

    A field that is known but for a normal error with variance v gives the intensity a mean that is exp(v / 2) times
    as large. With that factor the fit is the best normal approximation (Ormerod and Wand 2012), and the fitted
    intensity is a mean, which adds up to the number of points.
    """

    def __init__(self, problem: Posed[Concave], split: int, located: Sequence[Located], loadings: Array) -> None:
        self.columns = np.flatnonzero(np.any([problem.transform[own.block.index].any(axis=0) for own in located], 0))
        self._types = [_conditioned(own, problem, self.columns, split) for own in located]
        self.loadings, pieces = loadings, located[0].sums.shape[0]
        self.counts = np.column_stack([np.bincount(own.point_piece, minlength=pieces) for own in located])
        self._felt = self.counts @ loadings
        self._total = np.sum([own.points.sum(axis=0) @ own.link for own in self._types], axis=0)
        self._b: Array | None = None

    def move(self, b: Array, spread: Array) -> None:
        self._lift = np.einsum("kf,cfg,kg->ck", self.loadings, spread, self.loadings) / 2
        if self._b is None or not np.array_equal(b, self._b):
            self._b, self._means = b, [own.rows.mass(own.link @ b) for own in self._types]
            each = zip(self._types, self._means)
            self._masses = np.column_stack([np.bincount(own.where.piece, m, len(self.counts)) for own, m in each])

    def factors(self, fields: Array) -> Array:
        """What the fields multiply the intensity by, shaped (pieces, kinds)."""
        return np.exp(np.dot(fields, self.loadings.T) + self._lift)

    def value(self, fields: Array) -> float:
        seen = self._total @ self._b + np.vdot(self._felt, fields)
        return float(seen - np.vdot(self._masses, self.factors(fields)))

    def at_mean(self, fields: Array) -> float:
        """The objective at the mean intensity."""
        return self.value(fields) + float(np.sum(self.counts * self._lift))

    def in_fields(self, fields: Array) -> tuple[Array, Array]:
        expected, loadings = self._masses * self.factors(fields), self.loadings
        information = np.tensordot(expected, loadings[:, :, None] * loadings[:, None, :], 1)
        return self._felt - np.dot(expected, loadings), information

    def across(self, fields: Array) -> Array:
        return self._by_piece(fields, self._means)

    def tilts(self, fields: Array, axis: int) -> Array:
        def moments(where: Located, means: Array, masses: Array) -> Array:
            along = (where.places[:, axis] - where.places[0, axis])[where.place]
            centres = np.bincount(where.piece, means * along, len(masses)) / np.where(masses > 0, masses, 1)
            return means * (along - centres[where.piece])

        return self._by_piece(fields, map(moments, (own.where for own in self._types), self._means, self._masses.T))

    def _by_piece(self, fields: Array, weights: Iterable[Array]) -> Array:
        """The sums of the rows that feel each field, with some weights for each type, and the fields' own factors."""
        total = np.zeros((*fields.shape, len(self.columns)))
        for own, weight, factor, loading in zip(self._types, weights, self.factors(fields).T, self.loadings):
            sums = columns.grouped_totals(own.rows.columns, weight, own.where.sums) * factor[:, None] @ own.link
            total[:, loading > 0] += sums[:, None]
        return total

    def in_coefficients(self, fields: Array, labels: Array | None = None) -> tuple[Array, Array]:
        count, size = 1 if labels is None else labels.max() + 1, len(self.columns)
        scores, squares = np.zeros((count, size)), np.zeros((count, size, size))
        for own, means, factor in zip(self._types, self._means, self.factors(fields).T):
            means = means * factor[own.where.piece]
            parts: Sequence[Array | None]
            if labels is None:
                seen, parts = own.points.sum(axis=0)[None], [None]
            else:
                seen, parts = (
                    sum_by(labels[own.where.point_piece], own.points, count),
                    members(labels[own.where.piece], count),
                )
            for label, chosen in enumerate(parts):
                total, square = _moments(own.rows.columns, means, chosen)
                scores[label] += (seen[label] - total) @ own.link
                squares[label] += own.link.T @ square @ own.link
        return scores, squares

    def points(self, fields: Array) -> Points:
        return Points(
            np.concatenate([own.where.point_piece for own in self._types]),
            np.vstack([own.points @ own.link for own in self._types]),
            np.repeat(self.loadings, [len(own.points) for own in self._types], axis=0),
        )


def _moments(table: columns.Columns, weights: Array, chosen: Array | None) -> tuple[Array, Array]:
    """The weighted sums of some rows and of their squares."""
    if isinstance(table, columns.SparseColumns):
        if chosen is None:
            return columns.sparse_moments(table, table.every_row, weights)
        return columns.sparse_moments(table, chosen.astype(np.uint32), weights[chosen])
    if chosen is not None:
        table, weights = columns.take(table, chosen), weights[chosen]
    return weights @ table, columns.gram(table, weights)


def _conditioned(where: Located, problem: Posed[Concave], touched: Array, split: int) -> _Type:
    block = where.block
    transform, trend = problem.transform[np.ix_(block.index, touched)], int(np.sum(block.index < split))
    link, mixing = np.linalg.qr(transform[:trend].T)
    rows = block.dummy
    if (fixed := problem.fixed[block.index]).any():
        rows = rows._replace(offset=rows.offset + columns.linear(rows.columns, fixed))
    local = columns.with_trend(rows.columns, trend, mixing.T)
    if problem.barrier.any() and isinstance(local, np.ndarray):
        local = np.clip(local, -_LARGEST, _LARGEST)
    points = columns.dense(columns.with_trend(block.data.columns, trend, mixing.T))
    return _Type(rows._replace(columns=local), points, np.vstack([link.T, transform[trend:]]), where)
