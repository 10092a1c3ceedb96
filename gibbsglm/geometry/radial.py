"""Integrals of functions of distance."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.windows import ball_volume

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS = np.union1d(np.linspace(0, 1, 33), np.geomspace(1e-4, 1, 65))


def radial_rule(reach: float, jumps: Iterable[float], dim: int) -> tuple[Array, Array]:
    """Distances and weights that integrate over a ball: Gauss-Legendre on panels that end at each jump."""
    edges = np.union1d(reach * _PANELS, [jump for jump in jumps if jump < reach])
    half = np.diff(edges)[:, None] / 2
    distance = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    return distance, (half * _WEIGHTS).ravel() * dim * ball_volume(distance, dim) / distance
