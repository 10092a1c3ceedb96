"""The rows of a model of types: one for each point and each type that it might have had.

A row touches only the columns of its own type, and of those only the ones for which it has neighbours. So the rows are
sparse, and are kept in chunks of nearby points, each with the few columns that it needs.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.common.errors import HardCoreError
from gibbsglm.common.parallel import parallel_map
from gibbsglm.formula.settings import GroupSetting, in_group
from gibbsglm.formula.specification import Specification
from gibbsglm.formula.trend_blocks import TrendBlocks
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.models.labels.data import LabelledGroup

if TYPE_CHECKING:
    from scipy.sparse import csr_array

POINTS_AT_ONCE = 2**14
_CHUNK = 1024


class Alternatives(NamedTuple):
    """The log conditional intensity of every type at some places: ``offset + rows @ theta``.

    Row ``i * types + k`` is for type k at place i. `offset` is shaped (places, types), and is minus infinity for a
    type that cannot be there.
    """

    rows: csr_array
    offset: Array

    def levels(self, theta: Array) -> Array:
        """Shaped (places, types)."""
        with np.errstate(invalid="ignore"):
            levels = self.offset + (self.rows @ theta).reshape(self.offset.shape)
        return np.where(np.isnan(levels), -np.inf, levels)


class Chunk(NamedTuple):
    """`Alternatives` at some points of one group, in just the `columns` that they touch, with their observed types."""

    group: int
    points: Array
    types: Array
    columns: Array
    rows: csr_array
    offset: Array

    @classmethod
    def of(cls, group: int, points: Array, types: Array, rows: csr_array, offset: Array) -> Chunk:
        from scipy.sparse import csr_array

        touched = np.bincount(rows.indices, minlength=rows.shape[1]) > 0
        renumbered = (np.cumsum(touched, dtype=np.int32) - 1)[rows.indices]
        narrow = csr_array((rows.data, renumbered, rows.indptr.astype(np.int32)), (rows.shape[0], int(touched.sum())))
        return cls(group, points, types, np.flatnonzero(touched), narrow, offset)

    def wide(self, width: int) -> csr_array:
        """The rows in all the columns."""
        from scipy.sparse import csr_array

        indices = self.columns.astype(np.int32)[self.rows.indices]
        return csr_array((self.rows.data, indices, self.rows.indptr), (self.rows.shape[0], width))

    def mapped(self, transform: csr_array) -> Chunk:
        """The chunk in the coefficients b, where ``theta = transform @ b``."""
        return Chunk.of(self.group, self.points, self.types, self.rows @ transform[self.columns], self.offset)

    def take(self, inside: Array) -> Chunk:
        """Some of the points, by their positions in the chunk."""
        if len(inside) == len(self.points):
            return self
        count = self.offset.shape[1]
        rows = self.rows[(inside[:, None] * count + np.arange(count)).ravel()]
        return self._replace(
            points=self.points[inside], types=self.types[inside], rows=rows, offset=self.offset[inside]
        )

    @property
    def observed(self) -> Array:
        """The row of each point's own type."""
        return np.arange(len(self.types)) * self.offset.shape[1] + self.types


def alternatives(
    spec: Specification, setting: GroupSetting, sites: Sites, pattern: IndexedPattern | None
) -> Alternatives:
    """The rows at some sites, among the points of `pattern`; without a pattern, those of the trend alone."""
    from scipy.sparse import csr_array

    count, trend = spec.marks.type_count, TrendBlocks(spec.trend)
    components = [] if pattern is None else spec.active(setting)
    own_columns = [c.term.own_columns(count) for c in components]
    offset, entries = np.empty((len(sites), count)), []
    for kind, level in enumerate(trend.by_mark(setting, sites.coords, spec.marks.rule[0])):
        offset[:, kind] = level.offset
        parts = [(level.columns, trend.index(setting, kind))]
        for component, own in zip(components, own_columns):
            assert pattern is not None
            statistic = component.term.own_statistic(pattern, replace(sites, types=kind))
            offset[:, kind] += statistic.offset
            parts.append((statistic.columns, component.start + own[kind]))
        for values, index in parts:
            site, slot = np.nonzero(values)
            entries.append((values[site, slot], (site * count + kind).astype(np.int32), index.astype(np.int32)[slot]))
    values, row, column = map(np.concatenate, zip(*entries))
    return Alternatives(csr_array((values, (row, column)), (len(sites) * count, len(spec))), offset)


def chunks_of(spec: Specification, layouts: Sequence[LabelledGroup], n_jobs: int | None = 1) -> list[Chunk]:
    """The rows of all the kept points."""
    task = functools.partial(_group_chunks, spec)
    return [chunk for own in parallel_map(task, list(enumerate(layouts)), n_jobs, None) for chunk in own]


def _group_chunks(spec: Specification, numbered: tuple[int, LabelledGroup]) -> list[Chunk]:
    (group, layout), count, chunks = numbered, spec.marks.type_count, []
    pattern = layout.indexed()
    if spec.radii and len(pattern):  # the limit is on the whole search, which is made a block at a time
        next(pattern.pairs(Sites(layout.coords), spec.radii[-1]))
    for block in blocks(len(layout.kept), POINTS_AT_ONCE):
        points = layout.kept[block]
        sites, types = Sites(layout.coords[points], omit=(points,)), layout.types[points]
        rows, offset = alternatives(spec, layout.setting_at(points), sites, pattern)
        _require_possible(layout, points, offset)
        for part in blocks(len(points), _CHUNK):
            some = rows[part.start * count : part.stop * count]
            chunks.append(Chunk.of(group, points[part], types[part], some, offset[part]))
    return chunks


def _require_possible(layout: LabelledGroup, points: Array, offset: Array) -> None:
    forbidden = points[offset[np.arange(len(points)), layout.types[points]] == -np.inf]
    if len(forbidden):
        raise HardCoreError(
            f"The model forbids the type of the point at {tuple(layout.coords[forbidden[0]].tolist())}"
            f"{in_group(layout.setting.label)}: a neighbour lies within their hard core, or an offset is minus "
            "infinity there. Use a smaller hard core. One that is the same for all types can be left out, since with "
            "fixed positions it cancels."
        )
