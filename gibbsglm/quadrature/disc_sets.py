"""Cells classed by the discs that cover them, which serves all types at once.

Each data point gets a random 64-bit label, and a running sum gives each cell the total of the labels within a radius.
Cells with the same total lie in the same discs, so the terms are evaluated at just one of them. Where a term cannot
tell two points apart, they share a label, and the classes are larger.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from gibbsglm.common.arrays import Array, classify, digest, radix_order, ranges
from gibbsglm.formula.specification import Component, Specification
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import periodic_images
from gibbsglm.quadrature.cell_classes import (
    CellClasses,
    PooledCells,
    cell_codes,
    codes_per_tile,
    gather_classes,
    merge_classes,
)
from gibbsglm.quadrature.disc_counts import is_countable
from gibbsglm.quadrature.layout import GridLayout, Slab
from gibbsglm.quadrature.rows import check_room, interactions_by_type, is_sparse
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.terms.base import Interaction, Statistic

_MOST_RADII = 12  # each costs a pass over the cells, and with more than this hardly two cells are alike

LabelledDiscs = tuple[Array, float, Array]  # centres sorted by their last coordinate, a radius, and labels


def has_disc_sets(components: Sequence[Component], pattern: IndexedPattern) -> bool:
    """Whether cells that lie in the same discs have the same row."""
    by_discs = all(component.term.by_discs or is_countable(component, pattern) for component in components)
    return by_discs and len(_radii(components)) <= _MOST_RADII


def pools_by_discs(spec: Specification, scene: Scene, layout: GridLayout) -> Iterator[PooledCells]:
    """The rows of each type. If the terms are not constant on sets of discs, every cell is a row."""
    active = spec.active(scene.setting)
    discs = _labelled_discs(active, scene.pattern) if has_disc_sets(active, scene.pattern) else None
    classes = gather_classes(
        layout, functools.partial(_classes, discs), lambda count: check_room(spec, scene, count / 4)
    )
    merged = merge_classes(layout, classes, [classes.features[:, 0]])
    places = np.vstack([np.ascontiguousarray(classes.features[merged.example, 1:]).view(float), merged.orphans])
    check_room(spec, scene, len(places))
    pool = merged.pooled(Statistic(np.empty(0), np.empty(0)))
    del classes, merged
    statistics = interactions_by_type(spec, scene, Sites(places))
    if is_sparse(spec, scene):
        yield from _short_rows_first(pool, statistics)
    else:
        yield from (_without_repeats(pool._replace(statistic=statistic)) for statistic in statistics)


def _radii(components: Sequence[Component]) -> dict[float, list[Interaction]]:
    """Each radius at which a term changes, and the terms that tell apart points of one type there."""
    choosy: dict[float, list[Interaction]] = {}
    for term in (component.term for component in components):
        for radius in term.radii if term.by_discs else (*term.radii, term.range):
            choosy.setdefault(radius, []).extend([term] * term.by_discs)
    return choosy


def _labelled_discs(components: Sequence[Component], pattern: IndexedPattern) -> list[LabelledDiscs]:
    rng, discs = np.random.default_rng(0), []
    for radius, terms in _radii(components).items():
        owners = pattern.types
        if terms:
            owners, _ = classify([owners.astype(np.int64), *(term.alike(pattern) for term in terms)])
        labels = rng.integers(-(2**63), 2**63, owners.max(initial=0) + 1)[owners]
        points, index = pattern.coords, np.arange(len(pattern))
        if pattern.torus is not None:
            points, index = periodic_images(points, pattern.torus, radius)
            order = np.argsort(points[:, -1], kind="stable")
            points, index = points[order], index[order]
        discs.append((points, radius, labels[index]))
    return discs


def _classes(discs: list[LabelledDiscs] | None, slab: Slab) -> CellClasses:
    """The features are a class's sum of labels, and then the bits of the centre of one of its cells."""
    grid, code, sizes = slab.grid, slab.spread(cell_codes(slab), per_tile=codes_per_tile(slab)), slab.sizes()
    if discs is None:
        key = digest(list(np.ascontiguousarray(slab.centres().T)))
    else:
        key = np.zeros(grid.size, np.int64)
        for points, radius, labels in discs:
            near = grid.near(points, radius)
            key += grid.sums(points[near], radius, labels[near])
        key = slab.keep(key)
    first, size = _runs(code, key, sizes)
    row, example = classify([code[first], key[first]])
    example = first[example]
    # The discs were looked for at the centres of whole cells, not of their pieces.
    centres = slab.centres()[example] if discs is None else grid.centres(slab.keep(np.arange(grid.size))[example])
    features = np.column_stack([key[example].view(np.int64), centres.view(np.int64)])
    return CellClasses(code[example], np.bincount(row, size, len(example)), features)


def _runs(code: Array, key: Array, sizes: Array | None) -> tuple[Array, Array]:
    """The first cell and the size of each run of like cells. A run has one colour, so it takes every other cell."""
    is_first = np.ones(len(key), bool)
    is_first[2:] = (key[2:] != key[:-2]) | (code[2:] != code[:-2])
    firsts, lengths = [np.empty(0, int)], [np.empty(0)]
    for parity in range(min(len(key), 2)):
        own = is_first[parity::2]
        starts = np.flatnonzero(own)
        firsts.append(2 * starts + parity)
        lengths.append(np.diff(starts, append=len(own)) if sizes is None else np.add.reduceat(sizes[parity::2], starts))
    return np.concatenate(firsts), np.concatenate(lengths)


def _short_rows_first(pool: PooledCells, statistics: Iterator[Statistic]) -> Iterator[PooledCells]:
    """Sparse rows in the order of their lengths, since a loop whose end can be foreseen takes half the time.

    Types go on sharing whatever arrays they shared.
    """
    from scipy.sparse import csr_array

    last: tuple[csr_array, Array] | None = None
    for kind, (own, own_offset) in enumerate(statistics):
        matrix = cast(csr_array, own)
        if kind == 0:
            order = radix_order(np.diff(matrix.indptr))
            position = np.empty(len(order), np.int32)
            position[order] = np.arange(len(order))
            spread = replace(pool.spread, node=position[pool.spread.node])
            weight, tile = pool.weight[order], pool.tile[order]
        if last is None or not np.may_share_memory(matrix.indices, last[0].indices):
            lengths = np.diff(matrix.indptr)[order]
            entries = ranges(matrix.indptr[order], lengths)
            layout = matrix.indices[entries], np.append(0, np.cumsum(lengths)).astype(matrix.indptr.dtype)
        if last is None or matrix is not last[0]:
            columns = csr_array((matrix.data.take(entries), *layout), matrix.shape)
        if last is None or own_offset is not last[1]:
            offset = own_offset[order] if own_offset.any() else own_offset
        last = matrix, own_offset
        yield PooledCells(Statistic(columns, offset), weight, tile, spread)


def _without_repeats(pool: PooledCells) -> PooledCells:
    """With few types, many sets of discs give one type the same row."""
    columns, offset = pool.statistic
    row, example = classify([pool.tile, offset + 0.0, *(column + 0.0 for column in columns.T)])
    spread = replace(pool.spread, node=row.astype(np.int32)[pool.spread.node], node_count=len(example))
    return PooledCells(Statistic(columns[example], offset[example]), spread.node_weights, pool.tile[example], spread)
