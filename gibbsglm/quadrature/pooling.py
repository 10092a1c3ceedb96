"""The interaction columns on the cells of a layout, with like cells pooled into one row as they are made."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, classify, sum_by
from gibbsglm.formula.specification import Component, Specification
from gibbsglm.geometry.indexed_pattern import PAIR_WEIGHTS, Sites
from gibbsglm.quadrature.condensing import Condenser
from gibbsglm.quadrature.design import Rows, check_size, data_rows
from gibbsglm.quadrature.disc_counts import DiscCounts, Family, is_countable, members
from gibbsglm.quadrature.layout import GridLayout, Slab
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.terms.base import Statistic
from gibbsglm.terms.pairwise import PairInteraction

_DROPPED_BITS = 45  # of a double's 52: values that agree to 1 part in 128 share a row, at their mean


class PooledCells(NamedTuple):
    """For new points of one type: interaction rows whose `node` is a tile, or 0 if the trend is flat.

    `contrast` is a sparse matrix, blocks by rows, of the weight on white cells less that on black ones.
    """

    rows: Rows
    contrast: Any = None


def pools(spec: Specification, scene: Scene, layout: GridLayout, focus: Condenser | None = None) -> list[PooledCells]:
    """A pool for each type."""
    active, kinds = spec.active(scene.setting), range(spec.marks.type_count)
    if layout.grid is None:
        areas = layout.areas if layout.spatial else layout.areas.sum(keepdims=True)
        empty = np.zeros((len(areas), len(spec) - spec.split))
        return [PooledCells(Rows(empty, np.zeros(len(areas)), areas, np.arange(len(areas))))] * len(kinds)
    counted = [component for component in active if is_countable(component, scene.pattern)]
    measured = [component for component in active if component not in counted]
    tallies: dict[Any, _Tally] = {}
    found: list[PooledCells] = []
    for kind in kinds if spec.typed else [0]:
        rings = DiscCounts.of(spec, counted, kind)
        key = rings.families, kind if any(component.term.typed for component in measured) else 0
        if key not in tallies:
            tallies = {key: _Tally(spec, scene, layout, rings.families, measured, kind, focus)}
        found.append(tallies[key].pool(rings, kind))
        check_size(sum(len(pool.rows.weight) for pool in found) * len(layout.marks) / len(found), len(spec))
    return found if spec.typed else found * len(kinds)


class _Tally:
    """The cells of a domain, classed by their counts of near points and by the values of the other terms."""

    def __init__(
        self,
        spec: Specification,
        scene: Scene,
        layout: GridLayout,
        families: Sequence[Family],
        measured: Sequence[Component],
        kind: int,
        focus: Condenser | None,
    ) -> None:
        from scipy.sparse import csr_array

        self.spec, self.scene, self.layout, self.measured, self.kind = spec, scene, layout, measured, kind
        self.focus = focus if measured else None
        self.families = [(members(scene.pattern, other, radius), radius) for other, radius in families]
        self.columns = [k for c in measured for k in range(c.columns.start, c.columns.stop)]
        largest = np.abs(data_rows(spec, scene).columns[:, self.columns]).max(axis=0, initial=0)
        self.scales = math.e * np.append(np.where(largest > 0, largest, 1), [1] * bool(measured))

        found, rows = [], 0
        for slab in layout.slabs():
            found.append(self._classes(slab))
            rows += len(found[-1][0])
            check_size(rows / 2, len(families) + len(self.scales))
        code, cells, features = (np.concatenate(parts) for parts in zip(*found))
        del found
        tile, colour = np.divmod(code, layout.region.dim + 1)
        tile = layout.number[tile]
        per_tile = np.bincount(tile, cells, len(layout.areas))
        weight = cells * layout.areas[tile] / per_tile[tile]
        self.orphans = np.flatnonzero(per_tile == 0)  # slivers that hold the centre of no cell

        split = len(families)
        keys = [tile * layout.spatial, *features.T[:split].astype(np.int64), *self._bins(features[:, split:])]
        row, example = classify(keys)
        self.node, self.weight = keys[0][example], np.bincount(row, weight, len(example))
        self.counts = features[example, :split]
        self.values = sum_by(row, features[:, split:] * weight[:, None], len(example)) / self.weight[:, None]
        shape = (layout.blocks.max() + 1, len(example))
        self.contrast = csr_array((weight * (1 - 2 * (colour % 2)), (layout.blocks[tile], row)), shape)

    def pool(self, rings: DiscCounts, kind: int) -> PooledCells:
        spec, layout = self.spec, self.layout
        columns, offset = rings.statistic(self.counts)
        if self.measured:
            columns[:, np.array(self.columns, int) - spec.split] = self.values[:, :-1]
            offset += self.values[:, -1]
        rows = Rows(columns, offset, self.weight, self.node)
        allowed = offset > -np.inf
        rows, contrast = rows.take(allowed), self.contrast if allowed.all() else self.contrast[:, allowed]
        if len(self.orphans):
            sites = Sites(layout.nodes[self.orphans], kind)
            own = spec.interactions(spec.active(self.scene.setting), self.scene.pattern, sites)
            rows = Rows.stack([rows, Rows(*own, layout.areas[self.orphans], self.orphans * layout.spatial).allowed()])
            contrast = contrast.copy()
            contrast.resize(contrast.shape[0], len(rows.weight))
        return PooledCells(rows, contrast)

    def _classes(self, slab: Slab) -> tuple[Array, Array, Array]:
        """For each class of cells in a slab: its tile and colour in one code, its size, and its features."""
        grid, shares = slab.grid, slab.sizes()
        codes = [tiles * (len(grid.shape) + 1) + odd for _, odd, tiles, _, _ in slab.strips]
        counts = [grid.counts(points[grid.near(points, radius)], radius) for points, radius in self.families]
        first = int(codes[-1].min())
        codes[-1] = codes[-1] - first
        sizes = [sum(int(code.max()) for code in codes) + 1, *(int(count.max()) + 1 for count in counts)]
        if counts and not self.measured and math.prod(sizes) <= 4 * grid.size:
            key = counts[0]  # few combinations can occur, so they are tallied in a plain table
            for count, size in zip(counts[1:], sizes[2:]):
                key *= size
                key += count
            table = np.bincount(slab.spread([code * math.prod(sizes[1:]) for code in codes], key), shares)
            present = np.flatnonzero(table)
            code, *features = np.unravel_index(present, sizes)
            return code + first, table[present], np.column_stack(features).astype(float)
        code, counts, values = slab.spread(codes), [slab.keep(count) for count in counts], self._values(slab)
        if self.focus is not None:
            example, cells, means = self.focus.condense([code, *counts], shares, values, self.columns)
        else:
            row, example = classify([code, *counts, *self._bins(values)])
            cells = np.bincount(row, shares, len(example))
            means = sum_by(row, values if shares is None else values * shares[:, None], len(example)) / cells[:, None]
        return code[example] + first, cells, np.column_stack([*(count[example] for count in counts), means])

    def _values(self, slab: Slab) -> Array:
        """The columns of the measured terms on a slab's cells, and then their offset."""
        size = math.prod(slab.shape) if slab.inside is None else int(slab.inside.sum())
        values, start = np.zeros((size, len(self.scales)), order="F"), 0
        for component in self.measured:
            columns, offset = self._statistic(component, slab)
            values[:, start : start + columns.shape[1]] = columns
            values[:, -1] += offset
            start += columns.shape[1]
        return values

    def _statistic(self, component: Component, slab: Slab) -> Statistic:
        term, pattern = component.term, self.scene.pattern
        if isinstance(term, PairInteraction) and pattern.edge not in (*PAIR_WEIGHTS, "periodic") and not term.typed:
            columns, offset = term.on_grid(slab.grid, pattern.coords)
            return Statistic(slab.keep(columns), slab.keep(offset))
        return term.statistic(pattern, Sites(slab.centres(), self.kind))

    def _bins(self, values: Array) -> list[Array]:
        """Narrow classes of each column's values, of even width near 0 and of even ratio far from it."""
        bins = []
        for column, scale in zip(values.T, self.scales):
            if column.any():
                size = np.abs(column) / scale + 1 / 64
                bins.append((size.view(np.int64) >> _DROPPED_BITS) * np.sign(column).astype(np.int64))
        return bins
