"""The space that marks live in, and the quadrature over it (Baddeley and Turner 2000, section 8)."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array


@dataclass(frozen=True)
class MarkSpace:
    """No marks, a set of types (under counting measure), or an interval (under its uniform distribution).

    Inside the package a mark is a float: the position of a type in `types`, or the measurement itself.
    """

    name: str | None = None
    types: tuple[Hashable, ...] | None = None
    limits: tuple[float, float] | None = None
    order: int = 24  # Gauss-Legendre nodes over an interval
    ordered: bool = False  # whether the types are ranks, which a formula may compare

    @property
    def type_count(self) -> int:
        return 1 if self.types is None else len(self.types)

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """The marks at which to evaluate an integral over the space, and their weights."""
        if self.limits is None:
            return np.arange(float(self.type_count)), np.ones(self.type_count)
        from scipy.special import roots_legendre

        nodes, weights = roots_legendre(self.order)
        return self.limits[0] + (nodes + 1) / 2 * np.ptp(self.limits), weights / 2

    def __len__(self) -> int:
        return len(self.rule[0])

    def nodes(self, kind: int) -> Iterator[tuple[int, float, float]]:
        """The position, mark and weight of each node that stands for one type."""
        slots = range(len(self)) if self.types is None else [kind]
        return ((slot, self.rule[0][slot], self.rule[1][slot]) for slot in slots)

    def refined(self) -> MarkSpace:
        return replace(self, order=2 * self.order + 1)

    def types_of(self, marks: Array) -> Array:
        return np.broadcast_to(np.intp(0), len(marks)) if self.types is None else marks.astype(np.intp)

    def slots_of(self, marks: Array) -> Array:
        """The node whose share of the space holds each mark."""
        if self.limits is None:
            return self.types_of(marks)
        return np.searchsorted(self.limits[0] + np.cumsum(self.rule[1][:-1]) * np.ptp(self.limits), marks)

    def encode(self, column: ArrayLike | Sequence[Hashable] | None, count: int, strict: bool = True) -> Array:
        """Unless it is `strict`, a label that is none of the types becomes -1."""
        if self.name is None:
            return np.broadcast_to(0.0, count)
        if self.types is None:
            return np.asarray(column, float)
        labels = pd.Categorical(column)
        codes = np.append(_index(self.types).get_indexer(labels.categories), -1)[labels.codes]
        if strict and np.any(codes < 0):
            unknown = np.asarray(labels, object)[codes < 0][0]
            raise ValueError(f"{unknown!r} is not one of the types of {self.name!r}, which are {list(self.types)}.")
        return codes.astype(float)

    def decode(self, marks: Array) -> Array | pd.Categorical:
        if self.types is None:
            return marks
        return pd.Categorical.from_codes(marks.astype(int), _index(self.types), ordered=self.ordered)

    def series(self, marks: Array) -> pd.Series | None:
        return None if self.name is None else pd.Series(self.decode(marks), name=self.name)

    @classmethod
    def of(cls, columns: Sequence[pd.Series]) -> MarkSpace:
        """The space that holds the marks of some patterns, without any type that none of them has."""
        name = str(columns[0].name)
        if isinstance(columns[0].dtype, pd.CategoricalDtype):
            listed = dict.fromkeys(label for column in columns for label in column.cat.categories)
            present = {label for column in columns for label in column.unique()}
            ordered = all(column.cat.ordered and column.dtype == columns[0].dtype for column in columns)
            return cls(name, types=tuple(label for label in listed if label in present), ordered=ordered)
        values = np.concatenate(columns)
        if values.min() == values.max():
            raise ValueError(f"Every point has the same value of the marks {name!r}. Leave them out of the formula.")
        return cls(name, limits=(float(values.min()), float(values.max())))


def _index(labels: Sequence[Hashable]) -> pd.Index:
    return pd.Index(list(labels), dtype=object)
