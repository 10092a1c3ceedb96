"""A pair potential whose parameters are all known."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.radial import radial_rule
from gibbsglm.terms.ogata import Potential
from gibbsglm.terms.pairwise import PairInteraction


class Curve(PairInteraction):
    """One member of a family: a pair potential with nothing left to estimate.

    With `share` below 1 the interaction is that share of the way from none (1 everywhere) to the member's own.
    """

    symbols = ()

    def __init__(
        self, parts: Sequence[tuple[PairInteraction, Array]], jumps: Sequence[float], share: float = 1.0
    ) -> None:
        self.parts, self.share = list(parts), share
        self.range = max((term.range for term, _ in parts), default=0.0)
        self.radii = tuple(jumps)

    def baseline(self, distance: Array) -> Array:
        total = sum((term.log_interaction(own, distance) for term, own in self.parts), np.zeros(len(distance)))
        total = np.where(np.isnan(total), -np.inf, total)
        return total if self.share == 1 else np.logaddexp(math.log1p(-self.share), math.log(self.share) + total)

    def mayer(self, dim: int) -> tuple[Array, Array, Array]:
        """Distances, their weights in an integral over space, and the interaction less 1 at each."""
        distance, weight = radial_rule(self.range, [*self.radii, *(term.range for term, _ in self.parts)], dim)
        with np.errstate(over="ignore"):
            return distance, weight, np.expm1(self.baseline(distance))

    def cluster_integral(self, dim: int) -> float:
        """Ogata and Tanemura's (10): the integral of 1 less the interaction."""
        if not self.parts:
            return 0.0
        if len(self.parts) == 1 and isinstance(only := self.parts[0][0], Potential):
            return only.cluster_integral(dim)
        _, weight, mayer = self.mayer(dim)
        return float(-weight @ mayer)
