"""The pseudolikelihood of the types, given all positions: a conditional logit with one choice at each point.

With x(i, k) the row of point i as type k, and p(i, k) that type's share of the summed conditional intensity,

    value     = sum log p(i, its own type)
    score     = sum u(i),  where u(i) = x(i, its own type) - m(i) and m(i) = sum p(i, k) x(i, k)
    curvature = sum p(i, k) x(i, k) x(i, k)' - sum m(i) m(i)'
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array, blocks, classify
from gibbsglm.common.errors import HardCoreError
from gibbsglm.formula.settings import in_group
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.models.labels.alternatives import Alternatives
from gibbsglm.models.labels.data import LabelledGroup

_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False)
class Chunk:
    """The `rows` of some points of one group, and their `types`. Each stands for `counts` points that are alike."""

    rows: Alternatives
    types: Array
    counts: Array

    @classmethod
    def of(cls, spec: Specification, layout: LabelledGroup) -> Chunk:
        """The kept points."""
        pattern, points = layout.pattern, layout.kept
        if spec.radii and len(pattern):  # the limit is on the whole search, which is made a block at a time
            next(pattern.pairs(Sites(layout.coords), spec.radii[-1]))
        rows = Alternatives.of(spec, layout.setting_at(points), Sites(layout.coords[points], omit=(points,)), pattern)
        chunk = cls(rows, layout.types[points], np.ones(len(points)))
        if len(forbidden := points[chunk.own(rows.offset) == -np.inf]):
            raise HardCoreError(
                f"The model forbids the type of the point at {tuple(layout.coords[forbidden[0]].tolist())}"
                f"{in_group(layout.setting.label)}: a neighbour lies within their hard core, or an offset is minus "
                "infinity there. Use a smaller hard core. One that is the same for all types can be left out, since "
                "with fixed positions it cancels."
            )
        return chunk

    def take(self, points: Array | slice) -> Chunk:
        return Chunk(self.rows.take(points), self.types[points], np.ascontiguousarray(self.counts[points]))

    def parts(self) -> Iterator[tuple[slice, Chunk]]:
        size = max(_AT_ONCE, 8 * self.rows.table.shape[1] ** 2)  # each part costs a pass over all pairs of coefficients
        return ((some, self.take(some)) for some in blocks(len(self.types), size) if some.stop > some.start)

    def with_offset(self, offset: Array) -> Chunk:
        return replace(self, rows=replace(self.rows, offset=offset))

    def pooled(self) -> Chunk:
        """With one point for all that are alike, if that leaves far fewer."""
        offsets = list(self.rows.offset.T) if self.rows.offset.strides[0] else []
        classes, example = classify([self.types, *offsets, *(codes.astype(np.int64) for codes in self.rows.codes.T)])
        if 2 * len(example) > len(classes):
            return self
        return replace(self.take(example), counts=np.bincount(classes, self.counts))

    def own(self, values: Array) -> Array:
        """From an array shaped (points, types), the entry of each point's own type."""
        return values[np.arange(len(self.types)), self.types]

    def residuals(self, chances: Array) -> Array:
        """Whether each point is of each type, less the probability of that."""
        return (self.types[:, None] == np.arange(chances.shape[1])) - chances

    def scores(self, b: Array, labels: Array, count: int) -> Array:
        """The score of the points with each of `count` labels, in the coefficients at ``rows.index``."""
        total = np.zeros((count, len(self.rows.index)))
        for some, part in self.parts():
            total += part.rows.summed(part.residuals(part.rows.chances(b)) * part.counts[:, None], labels[some], count)
        return total


@dataclass(frozen=True)
class TypeLikelihood:
    """A concave function of `size` coefficients."""

    chunks: Sequence[Chunk]
    size: int

    @cached_property
    def _parts(self) -> list[Chunk]:
        return [part for chunk in self.chunks for _, part in chunk.pooled().parts()]

    def value(self, b: Array) -> float:
        return float(sum(part.counts @ part.own(log_shares(part.rows.levels(b))) for part in self._parts))

    def derivatives(self, b: Array) -> tuple[Array, Array]:
        return derivatives(self._parts, b)


def derivatives(chunks: Iterable[Chunk], b: Array) -> tuple[Array, Array]:
    """The score of some points, and minus its slope."""
    score, curvature = np.zeros(len(b)), np.zeros((len(b), len(b)))
    for _, part in (own for chunk in chunks for own in chunk.parts()):
        rows, chances = part.rows, part.rows.chances(b)
        score[rows.index] += rows.summed(part.residuals(chances) * part.counts[:, None], 0 * part.types)[0]
        curvature[np.ix_(rows.index, rows.index)] += rows.curvature(chances, part.counts)
    return score, curvature


def log_shares(levels: Array) -> Array:
    """From log intensities to log probabilities, along the last axis."""
    shifted = levels - levels.max(axis=1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))
