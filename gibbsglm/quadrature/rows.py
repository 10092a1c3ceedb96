"""The rows of a model at the data points and at other places, type by type."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import HardCoreError, count_of
from gibbsglm.formula.settings import in_group
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import nearest_distances
from gibbsglm.quadrature.columns import Columns, SparseColumns, compact, take
from gibbsglm.quadrature.design import SPARSE_ROW, Block, Rows, check_size
from gibbsglm.quadrature.patches import Spread
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.terms.base import Interaction, Statistic

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MANY_SLOTS = 12  # from here on, the columns of typed terms are kept sparse


def is_sparse(spec: Specification, scene: Scene) -> bool:
    many = spec.marks.type_count > 8 and spec.marks.limits is None
    return many and spec.typed and spec.slots(scene.setting).shape[1] >= _MANY_SLOTS


def check_room(spec: Specification, scene: Scene, nodes: float) -> None:
    """Refuse so many nodes, each with a row for every mark, if they would not fit in memory."""
    if is_sparse(spec, scene):
        check_size(nodes, SPARSE_ROW * len(spec.marks))
    else:
        check_size(nodes * len(spec.marks), len(spec.own_index(scene.setting, spec.marks.type_count - 1)))


def joined(trend: Statistic, interactions: Statistic, place: Array | None = None) -> tuple[Columns, Array]:
    """The columns and the offset of the trend, at each row's `place` if that is given, beside the interactions."""
    offset = interactions.offset
    if trend.offset.any():
        offset = offset + (trend.offset if place is None else trend.offset[place])
    if not isinstance(interactions.columns, np.ndarray):
        return SparseColumns(
            trend.columns, np.arange(len(offset)) if place is None else place, interactions.columns
        ), offset
    split = trend.columns.shape[1]
    columns = np.empty((len(offset), split + interactions.columns.shape[1]), order="F")
    columns[:, :split] = trend.columns if place is None else take(trend.columns, place)
    columns[:, split:] = interactions.columns
    return columns, offset


def data_rows(spec: Specification, scene: Scene) -> list[Rows]:
    """For each type, the rows of its kept points, after a check that the model allows the data at all."""
    if scene.memo.get("data", [None])[0] is not spec:
        pattern = scene.pattern
        pattern.horizon = max(pattern.horizon, spec.search_radius + 2 * pattern.window.rounding)
        between = spec.own_interactions(scene.setting, pattern, pattern.sites)
        _refuse_broken_core(scene, between.offset == -np.inf)
        if scene.memo.get("trend", [None])[0] is not spec.trend:
            scene.memo["trend"] = spec.trend, _trend_by_type(spec, scene, scene.kept)
        scene.memo["data"] = spec, _point_rows(spec, scene, scene.memo["trend"][1], between, 0.0)
    return scene.memo["data"][1]


def _trend_by_type(spec: Specification, scene: Scene, points: Array) -> list[tuple[Array, Statistic]]:
    """For each type, those of some points that have it, and their trend."""
    coords, marks = scene.coords.take(points, axis=0), scene.marks[points]
    found = [(points[own], trend) for own, trend in spec.trend.blocks.by_type(scene.setting, coords, marks)]
    ruled_out = np.concatenate([own[trend.offset == -np.inf] for own, trend in found])
    if len(ruled_out):
        raise ValueError(
            f"The offset makes the intensity 0 at {count_of(len(ruled_out), 'data point')}, the first at "
            f"{tuple(scene.coords[ruled_out.min()].tolist())}{in_group(scene.setting.label)}. Correct it there."
        )
    return found


def _point_rows(
    spec: Specification, scene: Scene, trends: Sequence[tuple[Array, Statistic]], between: Statistic, weight: float
) -> list[Rows]:
    """`between` holds the slots of all the scene's points."""
    rows = []
    for slots, (points, trend) in zip(spec.slots(scene.setting), trends):
        columns = between.columns.T.take(points, axis=1)
        own = Statistic((columns if slots.min(initial=0) >= 0 else columns[slots >= 0]).T, between.offset[points])
        rows.append(Rows(*joined(trend, own), np.broadcast_to(weight, len(points)), points))
    return rows


def _refuse_broken_core(scene: Scene, broken: Array) -> None:
    if broken.any():
        least = nearest_distances(scene.coords[broken], scene.pattern.torus).min()
        across = " (measured across the edges of the torus too)" if scene.pattern.torus else ""
        raise HardCoreError(
            f"The data break the hard core at {count_of(int(broken.sum()), 'point')}{in_group(scene.setting.label)}: "
            f"the closest of them are {least:.6g} apart{across}. Use a hard core shorter than that."
        )


def _observed_rows(spec: Specification, scene: Scene) -> list[Rows]:
    if scene.pattern.edge != "hybrid":
        return [rows._replace(weight=np.broadcast_to(1.0, len(rows.node))) for rows in data_rows(spec, scene)]
    # Every pair counts, by Ripley's weights, scaled to the points that are kept.
    weighted = IndexedPattern(
        scene.coords, scene.pattern.types, scene.setting.window, "isotropic", sizes=scene.pattern.sizes
    )
    trends = _trend_by_type(spec, scene, np.arange(len(weighted)))
    between = spec.own_interactions(scene.setting, weighted, weighted.sites)
    return _point_rows(spec, scene, trends, between, len(scene.kept) / max(len(weighted), 1))


def make_blocks(
    spec: Specification, scene: Scene, dummies: Sequence[Rows], spreads: Sequence[Spread | None]
) -> list[Block]:
    """Join each type's dummy rows to the rows of its data points."""
    parts = zip(data_rows(spec, scene), dummies, _observed_rows(spec, scene), spreads, strict=True)
    return [Block(spec.own_index(scene.setting, kind), *own) for kind, own in enumerate(parts)]


def interactions_by_type(spec: Specification, scene: Scene, sites: Sites) -> Iterator[Statistic]:
    """For a new point of each type in turn, its own interaction columns. Types share all the arrays that they can."""
    sparse, count = is_sparse(spec, scene) and not sites.omit, spec.marks.type_count
    terms = [component.term for component in spec.active(scene.setting)]
    if not sites.omit and (sparse or not sites.lasting):
        streams = [term.each_type(scene.pattern, sites.coords, count) for term in terms]
    else:
        streams = [_each_type(term, scene.pattern, sites, count) for term in terms]
    last: list[Statistic] = []
    columns = None
    for kind, slots in enumerate(spec.slots(scene.setting)):
        parts = [next(stream) for stream in streams]
        if columns is None or any(new.columns is not old.columns for new, old in zip(parts, last)):
            columns = _side_by_side([part.columns for part in parts], len(sites), sparse, columns)
        if kind == 0 or any(new.offset is not old.offset for new, old in zip(parts, last)):
            offset = sum((part.offset for part in parts if part.offset.any()), np.broadcast_to(0.0, len(sites)))
        last = parts
        yield Statistic(columns if slots.min(initial=0) >= 0 else columns[:, np.flatnonzero(slots >= 0)], offset)


def _each_type(term: Interaction, pattern: IndexedPattern, sites: Sites, count: int) -> Iterator[Statistic]:
    """``term.each_type`` by its plain definition, for sites that leave points out or whose pairs are remembered."""
    for kind in range(count):
        if kind == 0 or term.typed:
            statistic = term.own_statistic(pattern, replace(sites, types=kind))
        yield statistic


def _side_by_side(parts: Sequence[Array], rows: int, sparse: bool, before: csr_array | None) -> Array:
    """Joining sparse parts copies their index arrays, so those of the type `before` are kept if they are the same."""
    if sparse:
        from scipy.sparse import csr_array, hstack

        if len(parts) == 1:
            return compact(csr_array(parts[0]))
        new = compact(csr_array(hstack([csr_array(part) for part in parts], "csr")))
        if (
            before is not None
            and np.array_equal(new.indptr, before.indptr)
            and np.array_equal(new.indices, before.indices)
        ):
            return csr_array((new.data, before.indices, before.indptr), new.shape)
        return new
    parts = [part if isinstance(part, np.ndarray) else part.toarray().astype(float) for part in parts]
    return parts[0] if len(parts) == 1 else np.hstack([np.empty((rows, 0)), *parts])


def rows_by_mark(spec: Specification, scene: Scene, sites: Sites) -> Iterator[tuple[int, int, Columns, Array]]:
    """For each node of the marks: its position, its type, and the columns and the offset at some sites."""
    trends = spec.trend.blocks.by_mark(scene.setting, sites.coords, spec.marks.rule[0])
    every = np.arange(len(sites))
    if spec.sized:
        by_size = [interactions_by_type(spec, scene.for_new_size(size), sites) for size in spec.marks.size_rule[0]]
        for kind in range(spec.marks.type_count):
            for (slot, _, _), each_type in zip(spec.marks.nodes(kind), by_size):
                yield slot, kind, *joined(next(trends), next(each_type))
        return
    for kind, interactions in enumerate(interactions_by_type(spec, scene, sites)):
        place = None if isinstance(interactions.columns, np.ndarray) else every
        for slot, _, _ in spec.marks.nodes(kind):
            yield slot, kind, *joined(next(trends), interactions, place)


def node_rows(spec: Specification, scene: Scene, sites: Sites, weights: Array) -> list[Rows]:
    """For each type, a row for each site and each node of its marks, numbered ``slot * len(sites) + site``."""
    check_room(spec, scene, len(sites))
    site, by_type = np.arange(len(sites)), [list[Rows]() for _ in range(spec.marks.type_count)]
    for slot, kind, columns, offset in rows_by_mark(spec, scene, sites):
        by_type[kind].append(Rows(columns, offset, spec.marks.rule[1][slot] * weights, slot * len(sites) + site))
    return [Rows.stack(parts) for parts in by_type]
