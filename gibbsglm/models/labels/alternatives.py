"""The rows of a model of types: one for each place and each type that a point there might have.

A row has a *slot* for each type of neighbour in each interaction, and then one for each column of the trend that its
type touches. A place has few types among its neighbours, so most slots are empty, and for all of its rows at once. The
others often hold the same at many places, such as "two neighbours". So a slot holds only a code for a row of a table.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.estimation.optimum import Range
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.terms.base import Interaction
from gibbsglm.terms.multitype import MultiType

if TYPE_CHECKING:
    from scipy.sparse import csr_array

POINTS_AT_ONCE = 2**14
_ENTRIES_AT_ONCE = 2**23
_CROWDED = 0.5  # the share of slots that are filled, above which dense products are the faster


@dataclass(frozen=True, eq=False)
class Alternatives:
    """The log conditional intensity of every type at some places, as a linear function of the coefficients `index`.

    Attributes
    ----------
    codes : ndarray, shaped (places, slots)
        Rows of `table`, or 0 for an empty slot.
    table : ndarray, shaped (codes, types)
    columns : ndarray, shaped (slots, types)
        The position in `index` of the coefficient that a slot multiplies, or -1.
    offset : ndarray, shaped (places, types)
        Minus infinity for a type that cannot be there.
    near : int
        How many slots belong to the interactions. Their codes come before those of the trend.
    """

    codes: Array
    table: Array
    columns: Array
    index: Array
    offset: Array
    near: int

    @classmethod
    def of(cls, spec: Specification, setting: GroupSetting, sites: Sites, among: IndexedPattern | None) -> Alternatives:
        """At some sites, `among` the points of a pattern; without one, of the trend alone."""
        count, components = spec.marks.type_count, [] if among is None else spec.active(setting)
        codes, tables = np.zeros((len(sites), len(components) * count), np.int32), [np.zeros((1, count))]
        # A trend that is the same everywhere is built at one place.
        places = sites.coords if spec.trend.spatial(setting) or spec.trend.field else sites.coords[:1]
        values, offsets = zip(*spec.trend.blocks.by_mark(setting, places, spec.marks.rule[0]))
        offset = np.broadcast_to(np.column_stack(offsets), (len(sites), count))
        for position, component in enumerate(components):
            assert among is not None
            for some in blocks(len(sites), min(POINTS_AT_ONCE, _ENTRIES_AT_ONCE // count**2 + 1)):
                own, table, forbidden = _slots_of(component.term, among, sites.take(np.r_[some]), count)
                codes[some, position * count :][:, :count] = np.where(own, own + sum(map(len, tables)) - 1, 0)
                tables.append(table)
                if forbidden.any():
                    offset = offset if offset.flags.writeable else offset.copy()
                    offset[some] += forbidden
        columns = spec.slots(setting).T[: codes.shape[1]]
        near = cls(codes, np.concatenate(tables), columns, np.empty(0), offset, 0)
        return near._with_trend(values, [spec.trend.blocks.index(setting, kind) for kind in range(count)])

    @classmethod
    def dense(cls, values: Sequence[Array], index: Array) -> Alternatives:
        """From each type's rows in the coefficients `index`, without an offset."""
        places, count = len(values[0]), len(values)
        none = np.empty((places, 0), np.int32), np.zeros((1, count)), np.empty((0, count), int), index
        return cls(*none, np.zeros((places, count)), 0)._with_trend(values, [index] * count)

    def _with_trend(self, values: Sequence[Array], indexes: Sequence[Array]) -> Alternatives:
        """Add each type's trend to slots whose `columns` are as yet the coefficients themselves."""
        width, places = max(map(len, indexes)), len(values[0])
        slots, columns = np.zeros((places, width, len(values))), np.full((width, len(values)), -1)
        for kind, (own, index) in enumerate(zip(values, indexes)):
            slots[:, : len(index), kind], columns[: len(index), kind] = own, index
        is_new = np.tile((slots != slots[:1]).any(axis=(0, 2)), (places, 1))  # a constant slot needs just one code
        is_new[:1] = True
        codes = np.cumsum(is_new, dtype=np.int32).reshape(is_new.shape) + len(self.table) - 1
        codes = np.broadcast_to(np.where(is_new, codes, codes[:1]), (len(self), width))
        index, columns = np.unique(np.vstack([np.full(len(values), -1), self.columns, columns]), return_inverse=True)
        codes, table = np.hstack([self.codes, codes]), np.vstack([self.table, slots[is_new]])
        columns = columns.reshape(-1, len(values))[1:] - 1
        return Alternatives(codes, table, columns, index[1:], self.offset, len(self.columns))

    def mapped(self, transform: Array) -> Alternatives:
        """In the coefficients b, where ``theta = transform @ b``. It may drop, but not mix, those of interactions."""
        own, (near, trend) = transform[self.index], np.split(self.codes, [self.near], axis=1)
        trend = trend[:1] if (trend == trend[:1]).all() else trend
        values, indexes = [], []
        for kind, columns in enumerate(self.columns[self.near :].T):
            mixing = own[columns[columns >= 0]]
            indexes.append(np.flatnonzero(mixing.any(axis=0)))
            values.append(self.table[trend[:, columns >= 0], kind] @ mixing[:, indexes[-1]])
        columns = np.append(own @ np.arange(1.0, own.shape[1] + 1), 0).astype(int)[self.columns[: self.near]] - 1
        kept = replace(self, codes=near, table=self.table[: near.max(initial=0) + 1], columns=columns)
        return kept._with_trend(values, indexes)

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """As the compiled loops take them."""
        return self.codes, self.table, self.columns

    def take(self, places: Array | slice) -> Alternatives:
        return replace(self, codes=np.ascontiguousarray(self.codes[places]), offset=self.offset[places])

    def levels(self, theta: Array) -> Array:
        """The log conditional intensities, shaped (places, types)."""
        from gibbsglm.models.labels import row_kernels

        levels, coefficients = np.array(self.offset, order="C"), np.append(theta[self.index], 0.0)[self.columns]
        row_kernels.add_levels(self.arrays, coefficients, levels)
        return levels if np.isfinite(coefficients).all() else np.where(np.isnan(levels), -np.inf, levels)

    def chances(self, theta: Array) -> Array:
        """Each type's share of the summed intensities; NaN where no type is possible."""
        levels = self.levels(theta)
        with np.errstate(invalid="ignore"):
            levels -= levels.max(axis=1, keepdims=True)
        np.exp(levels, out=levels)
        return np.divide(levels, levels.sum(axis=1, keepdims=True), out=levels)

    def summed(self, weights: Array, owner: Array | None = None, owners: int = 1) -> Array:
        """The rows of each place, summed over the types with `weights`; or those of all the places of each `owner`."""
        from gibbsglm.models.labels import row_kernels

        owner, owners = (np.arange(len(self)), len(self)) if owner is None else (owner, owners)
        sums = np.zeros((owners, len(self.index) + 1))
        row_kernels.add_by_owner(self.arrays, np.ascontiguousarray(weights, float), owner.astype(np.intp), sums)
        return sums[:, :-1]

    def of_type(self, types: Array | int) -> csr_array:
        """The row of one type at each place."""
        from scipy.sparse import csr_array

        place, slot = np.divmod(filled := np.flatnonzero(self.codes != 0), self.codes.shape[1])
        kind = np.broadcast_to(types, len(self))[place]
        values, columns = self.table[self.codes.ravel()[filled], kind], self.columns[slot, kind]
        used = (values != 0) & (columns >= 0)
        starts = np.r_[0, np.cumsum(np.bincount(place[used], minlength=len(self)))]
        return csr_array((values[used], columns[used], starts), (len(self), len(self.index)))

    def curvature(self, chances: Array, counts: Array) -> Array:
        """The covariance of each place's row under these chances, summed over places that stand for `counts` points."""
        from gibbsglm.models.labels import row_kernels

        total = np.zeros((len(self.index) + 1,) * 2)
        if np.count_nonzero(self.codes) < _CROWDED * self.codes.size:
            for slot, codes in enumerate(self.codes.T):
                row_kernels.add_half_curvature(self.arrays, chances, counts, slot, np.flatnonzero(codes), total)
            return total[:-1, :-1] + total[:-1, :-1].T
        for kind, columns in enumerate(self.columns.T):
            rows = self.table[self.codes, kind] * np.sqrt(chances[:, kind] * counts)[:, None]
            total[np.ix_(columns, columns)] += rows.T @ rows
        means = self.summed(chances * np.sqrt(counts)[:, None])
        return total[:-1, :-1] - means.T @ means

    def widen(self, reached: Range) -> None:
        """Take these values into the ranges of all coefficients."""
        for codes, columns in zip(self.codes.T, self.columns):
            values = self.table[pd.unique(codes)][:, columns >= 0]
            for end, extreme in zip(reached, (np.minimum, np.maximum)):
                extreme.at(end, self.index[columns[columns >= 0]], extreme.reduce(values, initial=0))


def _slots_of(term: Interaction, pattern: IndexedPattern, sites: Sites, count: int) -> tuple[Array, Array, Array]:
    """One interaction's codes, from 1; the table that they stand for; and its offset, shaped (sites, types)."""
    if isinstance(term, MultiType) and _ignores_own_type(term):
        neighbours, offset = term.own_statistic(pattern, sites)
        return neighbours.astype(int), np.arange(1.0, neighbours.max() + 1)[:, None] * np.ones(count), offset[:, None]
    columns, offsets = zip(*(term.own_statistic(pattern, replace(sites, types=kind)) for kind in range(count)))
    filled = np.any([own != 0 for own in columns], axis=0)
    codes = np.cumsum(filled).reshape(filled.shape) * filled
    return codes, np.column_stack([own[filled] for own in columns]), np.column_stack(offsets)


def _ignores_own_type(term: MultiType) -> bool:
    return all(len(np.unique(matrix)) == 1 for matrix in (term.radius_matrix, term.core_matrix))
