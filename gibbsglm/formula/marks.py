"""The space that marks live in, and the quadrature over it (Baddeley and Turner 2000, section 8)."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array
from gibbsglm.common.gauss import gauss_rule
from gibbsglm.data.pattern import PointPattern

REFERENCES = ("uniform", "data")
_SIZED, _ANY_SIZE = 0.5, 0.75  # beside a type: how far the greatest size lies from it, and a size that is left open


@dataclass(frozen=True)
class MarkSpace:
    """No marks, a set of types (under counting measure), an interval of sizes (under a distribution), or both.

    Inside the package a mark is a float: the position of a type in `types`, or the size itself. With both it is the
    position, plus a fraction that grows with the size; `name` is then that of the types, and `beside` of the sizes.

    Sizes are uniform between their `limits`, unless they are distributed as some `observed` ones, in rising order.
    """

    name: str | None = None
    types: tuple[Hashable, ...] | None = None
    limits: tuple[float, float] | None = None
    order: int = 24  # Gauss's nodes over an interval
    ordered: bool = False  # whether the types are ranks, which a formula may compare
    beside: str | None = None
    observed: tuple[float, ...] | None = field(default=None, repr=False, hash=False)

    @property
    def type_count(self) -> int:
        return 1 if self.types is None else len(self.types)

    @property
    def names(self) -> list[str]:
        return [name for name in (self.name, self.beside) if name]

    @property
    def size_name(self) -> str | None:
        return None if self.limits is None else self.names[-1]

    @cached_property
    def size_rule(self) -> tuple[Array, Array]:
        """The sizes at which to evaluate an integral over them, and their weights."""
        from scipy.special import roots_legendre

        assert self.limits is not None
        if self.observed is not None:
            return gauss_rule(self._observed, self.order)
        nodes, weights = roots_legendre(self.order)
        return self.limits[0] + (nodes + 1) / 2 * np.ptp(self.limits), weights / 2

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """The marks at which to evaluate an integral over the space, type by type, and their weights."""
        kinds = np.arange(float(self.type_count))
        if self.limits is None:
            return kinds, np.ones(self.type_count)
        sizes, weights = self.size_rule
        return self.joined(np.repeat(kinds, len(sizes)), np.tile(sizes, len(kinds))), np.tile(weights, len(kinds))

    @cached_property
    def _observed(self) -> Array:
        return np.array(self.observed)

    def __len__(self) -> int:
        return len(self.rule[0])

    def nodes(self, kind: int) -> Iterator[tuple[int, float, float]]:
        """The position, mark and weight of each node that stands for one type."""
        each = len(self) // self.type_count
        return ((slot, self.rule[0][slot], self.rule[1][slot]) for slot in range(kind * each, (kind + 1) * each))

    def refined(self) -> MarkSpace:
        return replace(self, order=2 * self.order + 1)

    def quantiles(self, shares: Array) -> Array:
        """The sizes below which these shares of their distribution lie."""
        assert self.limits is not None
        if self.observed is None:
            return self.limits[0] + shares * np.ptp(self.limits)
        return self._observed.take((shares * len(self.observed)).astype(int), mode="clip")

    def shares_below(self, sizes: Array) -> Array:
        """The share of the distribution that is at most each size."""
        assert self.limits is not None
        if self.observed is None:
            return (sizes - self.limits[0]) / np.ptp(self.limits)
        return np.searchsorted(self._observed, sizes, "right") / len(self.observed)

    def types_of(self, marks: Array) -> Array:
        return np.broadcast_to(np.intp(0), len(marks)) if self.types is None else marks.astype(np.intp)

    @property
    def size_line(self) -> tuple[float, float]:
        """The intercept and the slope of a size in its mark less its type."""
        return (self.limits[0], float(np.ptp(self.limits)) / _SIZED) if self.beside and self.limits else (0.0, 1.0)

    def sizes_of(self, marks: Array) -> Array | None:
        """Beside a type, a size is rounded to 12 digits. That gives back a recorded one to the last bit."""
        if self.limits is None or self.beside is None:
            return None if self.limits is None else marks
        if np.any((fraction := marks % 1) == _ANY_SIZE):
            raise ValueError(f"This needs the {self.beside!r} of each point as well as its {self.name!r}.")
        digits = 12 - math.ceil(math.log10(np.abs(self.limits).max() * self.type_count))
        return np.round(self.size_line[0] + self.size_line[1] * fraction, digits)

    def joined(self, kinds: Array, sizes: Array) -> Array:
        """The marks of points with these positions of types, and these sizes."""
        if self.beside is None or self.limits is None:
            return sizes
        fraction = (sizes - self.size_line[0]) / self.size_line[1]
        if np.any(outside := ~((fraction > -1e-9) & (fraction < _SIZED + 1e-9))):
            raise ValueError(
                f"This model knows {self.beside!r} from {self.limits[0]:g} to {self.limits[1]:g}, and not at "
                f"{sizes[outside][0]:g}."
            )
        return np.floor(kinds) + fraction.clip(0, _SIZED)

    def slots_of(self, marks: Array) -> Array:
        """The node whose share of the space holds each mark."""
        if (sizes := self.sizes_of(marks)) is None:
            return self.types_of(marks)
        weights = self.size_rule[1]
        ends = self.quantiles(np.cumsum(weights[:-1]) - 1e-12)
        return self.types_of(marks) * len(weights) + np.searchsorted(ends, sizes)

    def cases(self, marks: Array | None, count: int) -> list[list[tuple[Array, float]]]:
        """For each column of a prediction at `count` places, the weighted marks whose sum it is.

        Without marks there is a column for each type. A size that is not given is integrated out.
        """
        if marks is None:
            return [[(np.full(count, mark), share) for _, mark, share in self.nodes(k)] for k in range(self.type_count)]
        if self.beside is not None and np.all(marks % 1 == _ANY_SIZE):
            return [[(np.floor(marks) + mark, share) for _, mark, share in self.nodes(0)]]
        return [[(marks, 1.0)]]

    def encode(self, column: ArrayLike | Sequence[Hashable] | None, count: int, strict: bool = True) -> Array:
        """The column `name`, which leaves open any size `beside` it. Unless it is `strict`, an unknown label is -1."""
        if self.name is None:
            return np.broadcast_to(0.0, count)
        if self.types is None:
            return np.asarray(column, float)
        labels = pd.Categorical(column)
        codes = np.append(_index(self.types).get_indexer(labels.categories), -1)[labels.codes]
        if strict and np.any(codes < 0):
            unknown = np.asarray(labels, object)[codes < 0][0]
            raise ValueError(f"{unknown!r} is not one of the types of {self.name!r}, which are {list(self.types)}.")
        return codes + _ANY_SIZE * (self.beside is not None)

    def of_points(self, pattern: PointPattern) -> Array:
        """The marks of a pattern's points."""
        if self.limits is None:
            return self.encode(pattern.marks, len(pattern))
        if pattern.sizes is None:
            raise ValueError(f"The points must carry the measurement {self.size_name!r}: use marks={self.names}.")
        sizes = pattern.sizes.to_numpy(float)
        return sizes if self.beside is None else self.joined(self.encode(pattern.marks, len(pattern)), sizes)

    def decode(self, marks: Array) -> Array | pd.Categorical:
        """The column `name`."""
        if self.types is None:
            return marks
        return pd.Categorical.from_codes(marks.astype(int), _index(self.types), ordered=self.ordered)

    def frame(self, marks: Array, wanted: Collection[str] | None = None) -> dict[str, Array | pd.Categorical]:
        """The columns that some marks stand for; or those of them that are `wanted`."""
        readers = zip(self.names, (self.decode, self.sizes_of))
        return {name: read(marks) for name, read in readers if wanted is None or name in wanted}

    def series(self, marks: Array) -> pd.Series | None:
        return None if self.name is None else pd.Series(self.decode(marks), name=self.name)

    def describe(self) -> str:
        parts = [f"{self.name}, {len(self.types)} types"] if self.types else []
        if self.limits is not None:
            spread = "" if self.observed is None else ", distributed as in the data"
            parts.append(f"{self.size_name}, from {self.limits[0]:.4g} to {self.limits[1]:.4g}{spread}")
        return "; ".join(parts)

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

    def with_sizes(self, columns: Sequence[pd.Series], reference: str) -> MarkSpace:
        """These types, if there are any, and the measurements of some patterns under a `reference` distribution."""
        sizes = MarkSpace.of(columns)
        both = sizes if self.name is None else replace(self, limits=sizes.limits, beside=sizes.name)
        if reference == "uniform":
            return both
        return replace(both, observed=tuple(np.sort(np.concatenate(columns)).tolist()))


def _index(labels: Sequence[Hashable]) -> pd.Index:
    return pd.Index(list(labels), dtype=object)
