"""Cells classed by their counts of near points, and by the values of the terms that are not counts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array, Classifier, classify, sum_by
from gibbsglm.formula.specification import Component, Specification
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.indexed_pattern import PAIR_WEIGHTS, Sites
from gibbsglm.quadrature.cell_classes import (
    CellClasses,
    PooledCells,
    cell_codes,
    codes_per_tile,
    gather_classes,
    merge_classes,
)
from gibbsglm.quadrature.columns import dense
from gibbsglm.quadrature.condensing import Condenser
from gibbsglm.quadrature.design import check_size
from gibbsglm.quadrature.disc_counts import DiscCounts, Family, members
from gibbsglm.quadrature.layout import GridLayout, Slab
from gibbsglm.quadrature.rows import data_rows
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.terms.base import Statistic
from gibbsglm.terms.pairwise import LARGE_PATTERN, PairInteraction

_DROPPED_BITS = 45  # of a double's 52: values that agree to 1 part in 128 share a row, at their mean


class Tally:
    """The cells of a domain, for new points of one type.

    A *counted* term needs only how many points of each family lie near a cell, and cells agree in those exactly. Any
    other is *measured* at each cell. A class's features are its counts, then its measured columns, then their offset.

    Attributes
    ----------
    counts : ndarray, shaped (rows, families)
    values : ndarray, shaped (rows, measured columns + 1)
        With no columns at all when no term is measured.
    """

    def __init__(
        self,
        spec: Specification,
        scene: Scene,
        layout: GridLayout,
        families: Sequence[Family],
        measured: Sequence[Component],
        kind: int,
        condenser: Condenser | None,
    ) -> None:
        self.spec, self.scene, self.measured, self.kind = spec, scene, measured, kind
        self.condenser = condenser if measured else None
        self.discs = [(members(scene.pattern, other, radius), radius) for other, radius in families]
        self.scales = self._typical_values()

        self.classify = _classifier(scene, measured)

        width = len(families) + len(self.scales)
        classes = gather_classes(layout, self._classes, lambda count: check_size(count / 2, width))
        counts, values = np.hsplit(classes.features, [len(families)])
        keys = [*counts.T.astype(np.int64), *self._bins(values)]
        self.merged = merged = merge_classes(layout, classes, keys, self.classify)
        rows = len(merged.example)
        self.counts = counts[merged.example]
        self.values = sum_by(merged.row, values * merged.area[:, None], rows) / merged.weight[:rows, None]

    def pool(self, counted: DiscCounts, kind: int) -> PooledCells:
        """The rows for any type that has these families, and for which the measured terms are the same."""
        columns, offset = counted.statistic(self.counts)
        if self.measured:
            columns[:, self._measured_slots(kind)] = self.values[:, :-1]
            offset += self.values[:, -1]
        if len(self.merged.orphans):
            setting = self.scene.setting
            own = self.spec.own_interactions(setting, self.scene.pattern, Sites(self.merged.orphans, kind))
            columns = np.vstack([columns, own.columns[:, self.spec.slots(setting)[kind] >= 0]])
            offset = np.concatenate([offset, own.offset])
        return self.merged.pooled(Statistic(columns, offset))

    def _coefficients(self, kind: int) -> Array:
        """The interaction coefficients that a type touches."""
        slots = self.spec.slots(self.scene.setting)[kind]
        return slots[slots >= 0]

    def _measured_slots(self, kind: int) -> Array:
        """Which of those belong to measured terms."""
        own, measured = self._coefficients(kind), np.zeros(len(self.spec), bool)
        for component in self.measured:
            measured[component.columns] = True
        return measured[own]

    def _typical_values(self) -> Array:
        """The size of each measured column at the data points, and then of their offset."""
        if not self.measured:
            return np.empty(0)
        largest = np.zeros(len(self.spec))
        for kind, rows in enumerate(data_rows(self.spec, self.scene)):
            index = self.spec.own_index(self.scene.setting, kind)
            largest[index] = np.maximum(largest[index], np.abs(dense(rows.columns)).max(axis=0, initial=0))
        own = largest[self._coefficients(self.kind)[self._measured_slots(self.kind)]]
        return math.e * np.append(np.where(own > 0, own, 1), 1)

    def _classes(self, slab: Slab) -> CellClasses:
        grid, codes = slab.grid, cell_codes(slab)
        first = int(codes[-1].min())  # the slab's own codes start from 0, so that a table of them stays small
        codes[-1] = codes[-1] - first
        counts = [grid.counts(points[grid.near(points, radius)], radius) for points, radius in self.discs]
        on_cells = [self._on_cells(component, grid) for component in self.measured]
        classes = None
        if all(_is_whole(own) for own in on_cells):
            whole = [column for own in on_cells if own is not None for column in own.columns.T]
            classes = _tabulated(slab, codes, counts + whole)
        if classes is None:
            values = self._values(slab, on_cells)
            code = slab.spread(codes, per_tile=codes_per_tile(slab))
            classes = self._sorted_out(slab, code, [slab.keep(count) for count in counts], values)
        elif self.measured:  # the last feature is the offset, which they lack
            classes = classes._replace(features=np.column_stack([classes.features, np.zeros(len(classes.code))]))
        return classes._replace(code=classes.code + first)

    def _sorted_out(self, slab: Slab, code: Array, counts: list[Array], values: Array) -> CellClasses:
        """The classes of any cells, found by hashing. `code` and each of `counts` are shaped (cells,)."""
        sizes = slab.sizes()
        if self.condenser is not None:
            columns = self._coefficients(self.kind)[self._measured_slots(self.kind)].tolist()
            example, size, means = self.condenser.condense([code, *counts], sizes, values, columns, self.classify)
        else:
            row, example = self.classify([code, *counts, *self._bins(values)])
            size = np.bincount(row, sizes, len(example))
            means = sum_by(row, values if sizes is None else values * sizes[:, None], len(example)) / size[:, None]
        return CellClasses(code[example], size, np.column_stack([*(count[example] for count in counts), means]))

    def _values(self, slab: Slab, on_cells: Sequence[Statistic | None]) -> Array:
        """The columns of the measured terms on a slab's cells, and then their offset."""
        size = math.prod(slab.shape) if slab.inside is None else int(slab.inside.sum())
        values, start = np.zeros((size, len(self.scales)), order="F"), 0
        for component, own in zip(self.measured, on_cells):
            columns, offset = self._at_centres(component, slab) if own is None else map(slab.keep, own)
            values[:, start : start + columns.shape[1]] = columns
            values[:, -1] += offset
            start += columns.shape[1]
        return values

    def _on_cells(self, component: Component, grid: Grid) -> Statistic | None:
        """A term on a whole grid, if it has a quick way to that."""
        term, pattern = component.term, self.scene.pattern
        if isinstance(term, PairInteraction) and pattern.edge not in (*PAIR_WEIGHTS, "periodic") and not term.typed:
            return term.on_grid(grid, pattern.coords)
        return term.on_cells(grid, pattern)

    def _at_centres(self, component: Component, slab: Slab) -> Statistic:
        term = component.term
        columns, offset = term.own_statistic(self.scene.pattern, Sites(slab.centres(), self.kind))
        used = term.own_columns(self.spec.marks.type_count)[self.kind] >= 0
        return Statistic(columns if used.all() else columns[:, used], offset)

    def _bins(self, values: Array) -> list[Array]:
        """Narrow classes of each column's values, of even width near 0 and of even ratio far from it."""
        bins = []
        for column, scale in zip(values.T, self.scales):
            if column.any():
                size = np.abs(column)
                size /= scale
                size += 1 / 64
                size *= np.sign(column)
                bins.append(size.view(np.int64) >> _DROPPED_BITS)
        return bins


def _classifier(scene: Scene, measured: Sequence[Component]) -> Classifier:
    """Smooth potentials on a large pattern have cells enough to repay loading compiled code."""
    if len(scene.pattern) < LARGE_PATTERN or not any(isinstance(own.term, PairInteraction) for own in measured):
        return classify
    from gibbsglm.common.hashing import compiled_classify

    return compiled_classify


def _is_whole(statistic: Statistic | None) -> bool:
    """Whether a measured term gave counts and nothing else, as Geyer's does."""
    if statistic is None or statistic.columns.dtype not in (np.int32, np.int64):
        return False
    return statistic.columns.min(initial=0) >= 0 and not statistic.offset.any()


def _tabulated(slab: Slab, codes: list[Array], counts: list[Array]) -> CellClasses | None:
    """The classes of cells that have counts alone, from a plain table; or None if too many combinations can occur."""
    highest = sum(int(code.max()) for code in codes) + slab.longest_move * codes_per_tile(slab)
    ranges = [highest + 1, *(int(count.max()) + 1 for count in counts)]
    if not counts or math.prod(ranges) > 4 * slab.grid.size:
        return None
    key = counts[0]
    for count, size in zip(counts[1:], ranges[2:]):
        key *= size
        key += count
    stride = math.prod(ranges[1:])
    table = np.bincount(
        slab.spread([code * stride for code in codes], key, stride * codes_per_tile(slab)), slab.sizes()
    )
    present = np.flatnonzero(table)
    code, *features = np.unravel_index(present, ranges)
    return CellClasses(code, table[present], np.column_stack(features).astype(float))
