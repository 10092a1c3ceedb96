"""Compiled loops over neighbours: drawing types anew, and what one point does to the scores of the others.

Import this module only on first use. Throughout, ``counts[layer, i, b]`` is the number of points of type b within the
layer's radius of point i, for the type that i has now.
"""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import inlined, inner, jit
from gibbsglm.models.labels.neighbourhood import Graph, Layers
from gibbsglm.models.labels.row_kernels import Rows, add_rows


@jit
def neighbour_counts(graph: Graph, layers: Layers, types: Array) -> Array:
    counts = np.zeros((len(layers.limit), len(types), layers.limit.shape[1]), np.int32)
    for layer in range(len(layers.limit)):
        for i in range(len(types)):
            for edge in range(graph.starts[i], graph.starts[i + 1]):
                other = types[graph.points[edge]]
                counts[layer, i, other] += graph.squared[edge] <= layers.limit[layer, types[i], other]
    return counts


@inlined
def _gain(saturation: float, count: int) -> float:
    """What one more neighbour adds to a saturated count."""
    return min(max(saturation - count, 0.0), 1.0)


@inner
def _add_interactions(
    graph: Graph, layers: Layers, types: Array, counts: Array, i: int, seen: Array, out: Array
) -> None:
    """Add to `out` the log interaction that point i would have as each type. `seen` is scratch, and all 0."""
    first, last = graph.starts[i], graph.starts[i + 1]
    for layer in range(len(layers.limit)):
        limit, saturation, log_gamma = layers.limit[layer], layers.saturation[layer], layers.log_gamma[layer]
        for edge in range(first, last):
            j, squared = graph.points[edge], graph.squared[edge]
            other = types[j]
            if not layers.saturates[layer]:
                for kind in range(len(out)):
                    out[kind] += log_gamma[other, kind] * (squared <= limit[other, kind])
                continue
            for kind in range(len(out)):
                if squared <= limit[other, kind]:
                    mine = _gain(saturation[other, kind], seen[other, kind])
                    theirs = _gain(saturation[other, kind], counts[layer, j, kind] - (kind == types[i]))
                    out[kind] += log_gamma[other, kind] * (mine + theirs)
                    seen[other, kind] += 1
        if layers.saturates[layer]:
            for edge in range(first, last):
                for kind in range(len(out)):
                    seen[types[graph.points[edge]], kind] = 0


@jit
def fill_chances(graph: Graph, layers: Layers, types: Array, counts: Array, kept: Array, levels: Array) -> None:
    """Turn the log trend at each kept point, shaped (kept, types), into the chance of each type."""
    seen = np.zeros((levels.shape[1], levels.shape[1]), np.int32)
    for row, i in enumerate(kept):
        _add_interactions(graph, layers, types, counts, i, seen, levels[row])
        _to_probabilities(levels[row])


@inlined
def _to_probabilities(levels: Array) -> None:
    highest, total = -np.inf, 0.0
    for level in levels:
        highest = max(highest, level)
    for kind in range(len(levels)):
        levels[kind] = np.exp(levels[kind] - highest)
        total += levels[kind]
    for kind in range(len(levels)):
        levels[kind] *= 1 / total


@jit
def sweep(graph: Graph, layers: Layers, types: Array, counts: Array, kept: Array, trend: Array, draws: Array) -> None:
    """Draw the type of each kept point in turn, given all the others, from one uniform number each."""
    chances, seen = np.empty(trend.shape[1]), np.zeros((trend.shape[1], trend.shape[1]), np.int32)
    for row, i in enumerate(kept):
        chances[:] = trend[row]
        _add_interactions(graph, layers, types, counts, i, seen, chances)
        _to_probabilities(chances)
        old, new, left = types[i], types[i], draws[row]
        for kind in range(len(chances)):
            left -= chances[kind]
            if left < 0:
                new = kind
                break
        if new == old:
            continue
        types[i] = new
        for layer in range(len(layers.limit)):
            if layers.saturates[layer]:  # only these layers read their counts
                counts[layer, i] = 0
                for edge in range(graph.starts[i], graph.starts[i + 1]):
                    j, squared = graph.points[edge], graph.squared[edge]
                    is_near = squared <= layers.limit[layer, new, types[j]]
                    counts[layer, j, old] -= squared <= layers.limit[layer, old, types[j]]
                    counts[layer, j, new] += is_near
                    counts[layer, i, types[j]] += is_near


@inner
def _losses_of_neighbour(
    graph: Graph, layers: Layers, types: Array, counts: Array, i: int, edge: int, out: Array
) -> None:
    """What point i adds to the rows of one of its neighbours, all in the slot of i's type: shaped (layers, types)."""
    j, squared, own = graph.points[edge], graph.squared[edge], types[i]
    for layer in range(len(layers.limit)):
        counted_within, alike = -1.0, 0
        for kind in range(out.shape[1]):
            limit, saturation = layers.limit[layer, own, kind], layers.saturation[layer, own, kind]
            if squared > limit:
                continue
            if not layers.saturates[layer]:
                out[layer, kind] = 1.0
                continue
            if limit != counted_within:  # the neighbours of j that are of i's type, i among them
                counted_within, alike = limit, 0
                for other in range(graph.starts[j], graph.starts[j + 1]):
                    alike += types[graph.points[other]] == own and graph.squared[other] <= limit
            out[layer, kind] = _gain(saturation, alike - 1) + _gain(
                saturation, counts[layer, i, kind] - (kind == types[j])
            )


@inner
def _losses(
    graph: Graph, layers: Layers, types: Array, counts: Array, i: int, place: Array, reached: Array, losses: Array
) -> int:
    """List in `reached` the points whose rows depend on point i, and return how many there are.

    ``place[j]`` becomes the position of j in the list. ``losses[place, 0]`` is as in `_losses_of_neighbour`.
    ``losses[place, 1]`` is for the row of j as a point of i's type, by slot: there i takes up room in the saturated
    counts of the neighbours that they share.
    """
    size, own = 0, types[i]
    for edge in range(graph.starts[i], graph.starts[i + 1]):
        place[graph.points[edge]], reached[size] = size, graph.points[edge]
        _losses_of_neighbour(graph, layers, types, counts, i, edge, losses[size, 0])
        size += 1
    for layer in range(len(layers.limit)):
        for edge in range(graph.starts[i], graph.starts[i + 1] if layers.saturates[layer] else 0):
            shared = graph.points[edge]
            slot, count = types[shared], counts[layer, shared, own]
            limit, saturation = layers.limit[layer, own, slot], layers.saturation[layer, own, slot]
            if graph.squared[edge] > limit or count >= saturation + 2:
                continue
            for onward in range(graph.starts[shared], graph.starts[shared + 1]):
                j = graph.points[onward]
                others = count - (types[j] == own)
                change = _gain(saturation, others) - _gain(saturation, others - 1)
                if j != i and change != 0 and graph.squared[onward] <= limit:
                    if place[j] < 0:
                        place[j], reached[size] = size, j
                        size += 1
                    losses[place[j], 1, layer, slot] += change
    return size


@inner
def _add_effect(
    layers: Layers,
    undo: Array,
    own: int,
    other: int,
    chances: Array,
    losses: Array,
    rows: Rows,
    row: int,
    work: Array,
    out: Array,
) -> None:
    """Add to `out` what a point of type `own` adds to the score of a point of type `other`. `work` is scratch."""
    by_type, by_slot, shift, after, total = losses[0], losses[1], work[0], work[1], 0.0
    for kind in range(len(chances)):
        after[kind] = chances[kind]
    for layer in range(len(by_type)):
        for kind in range(len(chances)):
            factor, loss = undo[layer, own, kind], by_type[layer, kind]
            after[kind] *= factor if loss == 1 else factor**loss
            if by_slot[layer, kind]:
                after[own] *= factor ** by_slot[layer, kind]
    for kind in range(len(chances)):
        total += after[kind]
    for kind in range(len(chances)):
        after[kind] *= 1 / total
        shift[kind] = after[kind] - chances[kind]
    add_rows(rows, row, shift, out)  # the probabilities change...
    for layer in range(len(by_type)):  # ... and so do the rows
        for kind in range(len(chances)):
            own_part = ((other == own) - after[own]) * by_slot[layer, kind]
            out[layers.column[layer, own, kind]] += ((other == kind) - after[kind]) * by_type[layer, kind] + own_part


@inlined
def _clear(losses: Array) -> None:
    for layer in range(losses.shape[1]):
        for kind in range(losses.shape[2]):
            losses[0, layer, kind] = losses[1, layer, kind] = 0.0


def scratch(graph: Graph, layers: Layers) -> tuple[Array, Array, Array]:
    """The arrays `place`, `reached` and `losses` of `_losses`, which `score_effects` leaves as it finds them."""
    points, degree = len(graph.starts) - 1, int(np.diff(graph.starts).max())
    most = min(points, degree * (degree + 1) if layers.saturates.any() else degree)
    return np.full(points, -1), np.empty(most, np.intp), np.zeros((most, 2, *layers.limit.shape[:2]))


@jit
def score_effects(
    graph: Graph,
    layers: Layers,
    types: Array,
    counts: Array,
    row_of: Array,
    chances: Array,
    rows: Rows,
    points: Array,
    spare: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """For each of some points, the summed score of the other points less what it would be without that point.

    `row_of` gives each point's row of `chances`, or -1 if it is not kept. `rows` is the design of all kept points. Its
    columns and ``layers.column`` are columns of `out`, which is shaped (points, columns).
    """
    (place, reached, losses), work, undo = spare, np.empty((2, chances.shape[1])), np.exp(-layers.log_gamma)
    for position, i in enumerate(points):
        for index in range(_losses(graph, layers, types, counts, i, place, reached, losses)):
            j, row = reached[index], row_of[reached[index]]
            if row >= 0:
                own = losses[index], rows, row, work, out[position]
                _add_effect(layers, undo, types[i], types[j], chances[row], *own)
            place[j] = -1
            _clear(losses[index])
