"""Polygons that do not overlap: which of them holds a point, and how they share out the cells of a grid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.windows import Polygon, areal_part

_FEW_CELLS = 4  # polygons that span no more are clipped all at once, which is quicker than going round each
_FEW_POINTS = 16  # for each polygon; with fewer, a tree of the points is quicker than a loop over the polygons


class Parts(NamedTuple):
    """What each polygon has in each cell, with a central point of it. They are sorted by cell, and then by polygon."""

    cell: Array
    polygon: Array
    area: Array
    node: Array


def locate(polygons: Array, points: Array) -> Array:
    """The position of the polygon that holds each point, or -1. On a shared side it is the last of them."""
    found = np.full(len(points), -1)
    if len(points) < _FEW_POINTS * len(polygons):
        polygon, point = shapely.STRtree(shapely.points(points)).query(polygons, "intersects")
        np.maximum.at(found, point, polygon)
        return found
    order = np.argsort(points[:, 0])
    x, y = points[order].T
    left, bottom, right, top = shapely.bounds(polygons).T
    first, last = np.searchsorted(x, left), np.searchsorted(x, right, "right")
    shapely.prepare(polygons)  # pickling undoes it
    is_level = (top >= np.fmin.reduce(y, initial=np.inf)) & (bottom <= np.fmax.reduce(y, initial=-np.inf))
    for k in np.flatnonzero((last > first) & is_level):
        own = y[first[k] : last[k]]
        near = first[k] + np.flatnonzero((own >= bottom[k]) & (own <= top[k]))
        found[order[near[shapely.intersects_xy(polygons[k], x[near], y[near])]]] = k
    return found


def overlay(first: Array, second: Array, sliver: float) -> Array:
    """The ground that each polygon of one set shares with each of another, unless it is thinner than `sliver`."""
    ours, theirs = shapely.STRtree(second).query(first, "intersects")
    order = np.lexsort([theirs, ours])
    ours, theirs = ours[order], theirs[order]
    shapely.prepare(first)
    shared = second[theirs]
    crossed = np.flatnonzero(~shapely.contains_properly(first[ours], shared))
    shared[crossed] = [areal_part(own) for own in shapely.intersection(first[ours[crossed]], shared[crossed])]
    return shared[shapely.area(shared) > sliver * shapely.length(shared) / 2]


def parts_in_cells(polygons: Array, edges: Sequence[Array]) -> Parts:
    """Cut polygons along grid lines. The cells are numbered with x varying fastest."""
    bounds = shapely.bounds(polygons).T
    first = np.column_stack([np.searchsorted(lines[1:-1], low, "right") for lines, low in zip(edges, bounds[:2])])
    stop = np.column_stack([np.searchsorted(lines[1:-1], high) + 1 for lines, high in zip(edges, bounds[2:])])
    is_small = (stop - first).prod(axis=1) <= _FEW_CELLS
    found = [_traced(polygons[k], k, edges, first[k], stop[k]) for k in np.flatnonzero(~is_small).tolist()]
    found += _clipped(polygons, np.flatnonzero(is_small), edges, first, stop)
    parts = Parts(*map(np.concatenate, zip(*found)))
    order = np.lexsort([parts.polygon, parts.cell])
    return Parts(*(values[order] for values in parts))


def _traced(polygon: shapely.Geometry, position: int, edges: Sequence[Array], first: Array, stop: Array) -> Parts:
    areas, nodes, _ = Polygon(polygon).cells([lines[a : b + 1] for lines, a, b in zip(edges, first, stop)])
    held = np.flatnonzero(areas > 0)
    row, column = np.divmod(held, stop[0] - first[0])
    cell = (first[1] + row) * (len(edges[0]) - 1) + first[0] + column
    return Parts(cell, np.full(len(held), position), areas[held], nodes[held])


def _clipped(polygons: Array, chosen: Array, edges: Sequence[Array], first: Array, stop: Array) -> Iterator[Parts]:
    (xs, ys), counts = edges, (stop - first)[chosen]
    for k in range(_FEW_CELLS):
        is_spanned = k < counts.prod(axis=1)
        own, (row, column) = chosen[is_spanned], np.divmod(k, counts[is_spanned, 0])
        column, row = column + first[own, 0], row + first[own, 1]
        cells = shapely.box(xs[column], ys[row], xs[column + 1], ys[row + 1])
        pieces = shapely.intersection(polygons[own], cells)
        held = shapely.area(pieces) > 1e-9 * shapely.area(cells)
        pieces, nodes = pieces[held], shapely.centroid(pieces[held])
        astray = ~shapely.contains(polygons[own[held]], nodes)  # the centroid of a bent or broken piece
        nodes[astray] = shapely.point_on_surface(pieces[astray])
        cell = row * (len(xs) - 1) + column
        yield Parts(cell[held], own[held], shapely.area(pieces), shapely.get_coordinates(nodes))
