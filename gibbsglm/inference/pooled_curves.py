"""The curves of each type and pair, with that of all points. Types can each look right while their sum does not."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.data.by_point import Data
from gibbsglm.inference.curves import Curves

_LABEL = ("pooled", "pooled")


@dataclass(frozen=True, kw_only=True)
class WithPooled(Curves):
    """A point has one type in a set of curves, so the two sets are worked out apart. They take no intensity."""

    by_type: Curves
    pooled: Curves

    @classmethod
    def of(cls, by_type: Curves, pooled: Curves) -> WithPooled:
        pooled = replace(pooled, curves=[curve for curve in pooled.curves if curve.own is None])
        curves = [*by_type.curves, *(replace(curve, types=_LABEL) for curve in pooled.curves)]
        return cls(curves, by_type=by_type, pooled=pooled)

    def repeated(self, times: int) -> Curves:
        return self.of(self.by_type.repeated(times), self.pooled.repeated(times))

    def within(self, data: Data) -> Curves:
        return self.of(self.by_type.within(data), self.pooled.within(data))

    def __call__(self, data: Data) -> Array:
        return np.concatenate([self.by_type(data), self.pooled(data)])

    def poisson(self, data: Data) -> Array:
        return np.concatenate([self.by_type.poisson(data), self.pooled.poisson(data)])
