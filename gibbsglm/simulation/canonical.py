"""Chains with a fixed number of points under one pair potential, seen through their distances."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array, blocks, sum_by
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Component, Specification
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.neighbours import NeighbourIndex, wrapped
from gibbsglm.simulation.sampler import Chain, Sampler
from gibbsglm.terms.pairwise import PairInteraction

_ALL_PAIRS = 100  # points, up to which taking every distance is quicker than a search
_MOST_SWEEPS, _LONGEST_RUN = 12, 500  # proposals for each point: between two snapshots, and in one stage of settling


@dataclass(frozen=True)
class Snapshots:
    """The close pairs of successive patterns: which pattern each is in, and its distance."""

    count: int
    pattern: Array
    distance: Array

    def totals(self, function: Callable[[Array], Array]) -> Array:
        """The sum over each pattern's pairs, one row for each."""
        values = function(self.distance)
        return sum_by(self.pattern, values[:, None] if values.ndim == 1 else values, self.count)


class Ensemble:
    """One chain, which carries on from where it is when its potential changes."""

    def __init__(
        self, trend: Trend, setting: GroupSetting, count: int, periodic: bool, rng: np.random.Generator
    ) -> None:
        self.trend, self.setting, self.count, self.periodic, self.rng = trend, setting, count, periodic, rng
        self.settled = True
        self._chain: Chain | None = None
        self._gap = count

    def sample(self, curve: PairInteraction, size: int, settle: bool = True) -> Snapshots:
        """`size` patterns, a renewal of the points apart. Without `settle` the chain is taken as near enough."""
        window, spec = self.setting.window, Specification(self.trend, [Component("", curve)], self.trend.marks)
        sampler = Sampler(spec, np.zeros(len(spec)), self.setting, window, window, self.periodic)
        chain = self._chain = Chain(sampler, self.rng, self.count, start=self._chain)
        if settle:
            self.settled &= chain.settle(_LONGEST_RUN)
            self._gap = int(self.count * min(chain.last_steps / (chain.renewed + 1), _MOST_SWEEPS)) + 1
        else:
            chain.run(2 * self._gap, 0)
        found = []
        for some in blocks(size, max(1, 2**19 // self.count ** (1 + (self.count <= _ALL_PAIRS)))):
            shots = np.empty((some.stop - some.start, self.count, window.dim))
            chain.run(len(shots) * self._gap, len(shots), shots)
            pattern, squared = self._pairs(shots, curve.range)
            found.append((pattern + some.start, squared))
        pattern, squared = map(np.concatenate, zip(*found))
        return Snapshots(size, pattern, np.sqrt(squared))

    def _pairs(self, shots: Array, reach: float) -> tuple[Array, Array]:
        torus = self.setting.window if self.periodic else None
        if self.count <= _ALL_PAIRS:
            first, second = np.triu_indices(self.count, 1)
            gaps = wrapped(shots.take(first, axis=1) - shots.take(second, axis=1), torus)
            squared = np.einsum("tpd,tpd->tp", gaps, gaps)
            return np.nonzero(squared <= reach * reach)[0], squared[squared <= reach * reach]
        each = [
            np.concatenate([p.squared[p.site < p.point] for p in NeighbourIndex(shot, reach, torus).pairs(shot)])
            for shot in shots
        ]
        return np.repeat(np.arange(len(each)), list(map(len, each))), np.concatenate(each)
