"""Drawing the types of fixed points from a fitted model, by Gibbs sampling."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.models.labels.alternatives import Alternatives
from gibbsglm.models.labels.data import LabelledGroup
from gibbsglm.models.labels.neighbourhood import Graph, Layers, graph_of, layers_of

SWEEPS = 100
_MOST_SWEEPS = 1600
_MEMORY = 0.05  # the longest memory of a settled chain, as a share of its length


def trend_at(spec: Specification, layout: LabelledGroup, theta: Array) -> Array:
    """The log trend of every type at the kept points, shaped (kept, types)."""
    return Alternatives.of(spec, layout.setting_at(layout.kept), Sites(layout.coords[layout.kept]), None).levels(theta)


class _Group(NamedTuple):
    types: Array
    kept: Array
    trend: Array
    graph: Graph
    layers: Layers


class Relabeller:
    """Chains that start from the observed types. In each *sweep*, every kept point draws its type given the others.

    Without a number of `sweeps`, a chain is doubled in length until it has settled, up to a limit.
    """

    def __init__(self, spec: Specification, layouts: Sequence[LabelledGroup], theta: Array, sweeps: int | None) -> None:
        self.sweeps = sweeps
        self.groups = [
            _Group(own.types, own.kept, trend_at(spec, own, theta), graph_of(spec, own), layers_of(spec, own, theta))
            for own in layouts
        ]

    def draw(self, rng: np.random.Generator) -> tuple[list[Array], bool]:
        """New types for each group, and whether the chains of nearly all groups settled."""
        types, settled = zip(*(self._chain(group, rng) for group in self.groups))
        return list(types), bool(np.mean(settled) >= 0.95)

    def _chain(self, group: _Group, rng: np.random.Generator) -> tuple[Array, bool]:
        types, kept, trend = group.types.copy(), group.kept, group.trend
        if len(kept) == 0 or len(group.layers.limit) == 0:  # independent types need no chain
            types[kept] = np.argmax(trend + rng.gumbel(size=trend.shape), axis=1)
            return types, True
        from gibbsglm.models.labels import kernels

        counts, trace = kernels.neighbour_counts(group.graph, group.layers, types), list[int]()
        length = self.sweeps or SWEEPS
        while True:
            while len(trace) < length:
                kernels.sweep(group.graph, group.layers, types, counts, kept, trend, rng.random(len(kept)))
                trace.append(int(np.count_nonzero(types != group.types)))
            settled = _has_settled(np.array(trace, float))
            if settled or self.sweeps or length >= _MOST_SWEEPS:
                return types, settled
            length *= 2


def _has_settled(changed: Array) -> bool:
    """Whether the number of points that have left their observed type has stopped drifting.

    Over the second half of the chain, its spread is compared with its steps from sweep to sweep. For a chain that
    forgets in m sweeps, the variance is about m / 2 times the mean squared step.
    """
    late = changed[len(changed) // 2 :]
    return len(late) > 1 and bool(2 * late.var() <= max(_MEMORY * len(changed), 2) * np.mean(np.diff(late) ** 2))
