"""The few columns of a trend that one type in one group touches.

In ``image:type + type:elev`` a point touches a handful of what may be thousands of columns. Each column is a product
of factors. Those made of the type and of properties of the group have one value in such a block, so where that value is
0 the column need never be built.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import categorical_to_int

from gibbsglm.common.arrays import Array, blocks, linear, members
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.parsing import Factor
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.terms.base import Statistic

_FEW_COLUMNS = 8  # a trend this narrow is quicker to build whole
_ROWS_AT_ONCE = 2**17
_KEEP_MISSING = patsy.NAAction(NA_types=[])


class FieldOffset(Protocol):
    """Known values of a model's latent fields."""

    def edges(self, setting: GroupSetting) -> list[Array] | None:
        """The lines between which they are constant, or None if they are the same everywhere."""

    def at(self, setting: GroupSetting, coords: Array, marks: Array | float) -> Array: ...


class WholeTrend(Protocol):
    """What the blocks need of the trend that they are cut from."""

    products: list[tuple[Factor, ...]]
    variables: set[str]
    marks: MarkSpace
    names: list[str]
    designs: list[patsy.DesignInfo] | None  # of the columns and of the offsets, unless neither varies
    constant: float  # the offsets that are plain numbers
    field: FieldOffset | None

    def spatial(self, setting: GroupSetting) -> set[str]: ...

    def at(self, setting: GroupSetting, coords: Array, marks: Array | float) -> Statistic: ...


class _Factor(NamedTuple):
    """A factor of a product: how patsy evaluates it, how its classes become columns, and the variables that it uses."""

    info: patsy.FactorInfo
    contrast: Array | None
    variables: frozenset[str]

    @property
    def width(self) -> int:
        return self.info.num_columns if self.contrast is None else self.contrast.shape[1]

    def columns(self, frame: dict[str, Array | pd.Categorical]) -> Array:
        """Shaped (rows of the frame, width)."""
        with np.errstate(all="ignore"):
            values = self.info.factor.eval(self.info.state, frame)
        if self.contrast is None:
            return np.asarray(values, float).reshape(-1, self.width)
        return self.contrast[categorical_to_int(values, self.info.categories, _KEEP_MISSING)]


class _Product(NamedTuple):
    """Consecutive columns from `start`, one for each choice of a column from every factor; the first varies fastest."""

    start: int
    factors: list[_Factor]


class _Piece(NamedTuple):
    """What is left of a product in one block: a constant for each of its columns, or a factor that still varies."""

    columns: Array
    parts: list[Array | _Factor]


class TrendBlocks:
    """A trend, block by block. A model without types has one block in each group, of `kind` 0."""

    def __init__(self, trend: WholeTrend) -> None:
        self.trend = trend
        # Each piece of a prediction has a setting of its own, with all its values, which must not outlive it.
        self._pieces: WeakKeyDictionary[GroupSetting, list[list[_Piece]]] = WeakKeyDictionary()
        self._whole = len(trend.names) <= _FEW_COLUMNS or trend.designs is None
        if trend.designs is not None and not self._whole:
            self._products, self._offsets = (self._products_of(design) for design in trend.designs)

    def index(self, setting: GroupSetting, kind: int) -> Array:
        """The columns that can be other than 0, in increasing order."""
        if self._whole:
            return np.arange(len(self.trend.names))
        return np.concatenate([piece.columns for piece in self._pieces_in(setting)[kind]])

    def varies(self, setting: GroupSetting) -> Array:
        """Which columns change within a block. The others are intercepts of types and groups."""
        varies = np.zeros(len(self.trend.names), bool)
        for start, factors in self._products_of(self.trend.designs[0]) if self.trend.designs else ():
            width = math.prod(factor.width for factor in factors)
            varies[start : start + width] = any(factor.variables & self._varying(setting) for factor in factors)
        return varies

    def _varying(self, setting: GroupSetting) -> set[str]:
        marks = self.trend.marks
        return self.trend.spatial(setting) | ({marks.size_name} if marks.size_name else set())

    def at(self, setting: GroupSetting, coords: Array, marks: Array | float, kind: int) -> Statistic:
        """The columns of `index`, and the offset, at some places whose marks are all of one type."""
        if self._whole:
            return self.trend.at(setting, coords, marks)
        return self._build(setting, coords, np.broadcast_to(marks, len(coords)), kind, {})

    def by_mark(self, setting: GroupSetting, coords: Array, marks: Array) -> Iterator[Statistic]:
        """`at` the same places for each of some marks. A factor that does not use the marks is evaluated once."""
        shared: dict[int, Array] = {}
        for mark, kind in zip(marks, self.trend.marks.types_of(marks)):
            if self._whole:
                yield self.trend.at(setting, coords, mark)
            else:
                yield self._build(setting, coords, np.broadcast_to(mark, len(coords)), kind, shared)

    def by_type(self, setting: GroupSetting, coords: Array, marks: Array) -> Iterator[tuple[Array | slice, Statistic]]:
        """For each type in turn: which of some marked places have it, and `at` those."""
        count = self.trend.marks.type_count
        if count == 1:
            yield slice(None), self.at(setting, coords, marks, 0)
            return
        whole = self.trend.at(setting, coords, marks) if self._whole else None
        for kind, own in enumerate(members(self.trend.marks.types_of(marks), count)):
            if whole is None:
                yield own, self.at(setting, coords[own], marks[own], kind)
            else:
                yield own, Statistic(whole.columns[own], whole.offset[own])

    def log_intensity(self, theta: Array, setting: GroupSetting, coords: Array, marks: Array | float) -> Array:
        """The log of the trend at places of any types, from the leading entries of `theta`."""
        marks, total = np.broadcast_to(marks, len(coords)), np.empty(len(coords))
        for some in blocks(len(coords), _ROWS_AT_ONCE):
            if self._whole:
                columns, offset = self.trend.at(setting, coords[some], marks[some])
                total[some] = offset + linear(columns, theta[: columns.shape[1]])
                continue
            for kind, (own, (columns, offset)) in enumerate(self.by_type(setting, coords[some], marks[some])):
                total[some][own] = offset + linear(columns, theta[self.index(setting, kind)])
        return total

    def _products_of(self, design: patsy.DesignInfo) -> list[_Product]:
        uses = {factor.code: factor.values for product in self.trend.products for factor in product}
        products = []
        for term, codings in design.term_codings.items():
            start = design.term_slices[term].start
            for coding in codings:
                contrasts = {factor: contrast.matrix for factor, contrast in coding.contrast_matrices.items()}
                factors = [
                    _Factor(design.factor_infos[f], contrasts.get(f), frozenset(uses[f.code] & self.trend.variables))
                    for f in coding.factors
                ]
                products.append(_Product(start, factors))
                start += coding.num_columns
        return products

    def _pieces_in(self, setting: GroupSetting) -> list[list[_Piece]]:
        """For each type, the pieces of all products."""
        if setting not in self._pieces:
            count, varying = self.trend.marks.type_count, self._varying(setting)
            anywhere = np.zeros((count, setting.window.dim))
            frame = self._frame(setting, self.trend.variables - varying, anywhere, np.arange(float(count)))
            self._pieces[setting] = [[] for _ in range(count)]
            for start, factors in self._products:
                by_type = [None if factor.variables & varying else factor.columns(frame) for factor in factors]
                for kind, pieces in enumerate(self._pieces[setting]):
                    values = [None if table is None else table[kind] for table in by_type]
                    pieces.append(_piece(start, factors, values))
        return self._pieces[setting]

    def _frame(
        self, setting: GroupSetting, names: set[str] | frozenset[str], coords: Array, marks: Array
    ) -> dict[str, Array | pd.Categorical]:
        return setting.frame(names, coords) | self.trend.marks.frame(marks, names)

    def _build(
        self, setting: GroupSetting, coords: Array, marks: Array, kind: int, shared: dict[int, Array]
    ) -> Statistic:
        def evaluated(factor: _Factor) -> Array:
            if id(factor) in shared:
                return shared[id(factor)]
            frame = self._frame(setting, factor.variables, coords, marks)
            for values in frame.values():
                self._refuse(pd.isna(values), setting, coords, marks)
            columns = factor.columns(frame)
            if factor.variables.isdisjoint(self.trend.marks.names):
                shared[id(factor)] = columns
            return columns

        pieces = [piece for piece in self._pieces_in(setting)[kind] if len(piece.columns)]
        columns = np.empty((len(coords), sum(len(piece.columns) for piece in pieces)), order="F")
        offset, start = np.full(len(coords), self.trend.constant), 0
        if len(coords):
            for index, parts in pieces:
                tables = [evaluated(part) if isinstance(part, _Factor) else part[None] for part in parts]
                columns[:, start : start + len(index)] = functools.reduce(_row_products, tables) if tables else 1
                start += len(index)
            for _, (factor,) in self._offsets:
                offset += evaluated(factor).sum(axis=1)
            self._refuse(~(np.isfinite(columns).all(axis=1) & (offset < np.inf)), setting, coords, marks)
        return Statistic(columns, offset + self.trend.field.at(setting, coords, marks) if self.trend.field else offset)

    def _refuse(self, bad: Array, setting: GroupSetting, coords: Array, marks: Array) -> None:
        """Let the whole trend meet the first bad place, since it can name the column or the covariate at fault."""
        if bad.any():
            first = np.flatnonzero(bad)[:1]
            self.trend.at(setting, coords[first], marks[first])


def _piece(start: int, factors: list[_Factor], values: list[Array | None]) -> _Piece:
    """A product without the columns in which one of its constant factors is 0."""
    index, stride, parts = np.array([start]), 1, list[Array | _Factor]()
    for factor, value in zip(factors, values):
        kept = np.arange(factor.width) if value is None else np.flatnonzero(value)
        index = np.add.outer(stride * kept, index).ravel()
        parts.append(factor if value is None else value[kept])
        stride *= factor.width
    return _Piece(index, parts)


def _row_products(first: Array, second: Array) -> Array:
    """Each column of `first` times each of `second`, with the former varying fastest. Either may have just one row."""
    products = second[:, :, None] * first[:, None, :]
    return products.reshape(len(products), -1)
