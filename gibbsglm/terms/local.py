"""Higher-order interactions of finite range, each one compiled function of a site's neighbours."""

from __future__ import annotations

from abc import abstractmethod
from typing import Self

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.terms.base import Interaction, Rule, Statistic, TermContext


def neighbourhoods(pattern: IndexedPattern, sites: Sites, pairs: Pairs, radius: float) -> tuple[Array, Array, Array]:
    """A chunk of pairs as compiled rules take it: the points, where each site's points start, and the sites."""
    dim, block = pattern.window.dim, pairs.block
    points, centres = np.zeros((len(pairs), 3)), np.zeros((block.stop - block.start, 4))
    points[:, :dim] = pattern.coords.take(pairs.point, axis=0)
    if pattern.torus is not None:
        sides = pattern.torus.sides
        points[:, :dim] -= sides * np.round((points[:, :dim] - sites.coords[pairs.site]) / sides)
    centres[:, :dim], centres[:, 3] = sites.coords[block], radius
    return points, np.searchsorted(pairs.site, np.arange(block.start, block.stop + 1)), centres


class LocalInteraction(Interaction):
    """Base of the higher-order terms. A subclass sets `range` and `args`, and defines `change`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> class CountsAll(gg.LocalInteraction):  # the Strauss model, the long way round
    ...     repulsive = True
    ...     def __init__(self, r):
    ...         self.r = self.range = r
    ...     @staticmethod
    ...     def change(points, site, args):
    ...         return len(points)
    >>> res = gg.ppm("~ CountsAll(r=0.75)", gg.datasets.load("swedishpines")).fit()
    >>> round(float(res.natural_params["gamma"]), 2)
    0.17
    """

    args: tuple[float, ...] = ()
    planar = False  # whether the term needs two dimensions

    @staticmethod
    @abstractmethod
    def change(points: Array, site: Array, args: Array) -> float:
        """How much a new point at ``site[:3]`` adds to the total statistic. numba must be able to compile it.

        `points` holds, as rows of x, y and z, every point within `range`. Coordinates beyond the dimension are 0.
        """

    def bind(self, context: TermContext) -> Self:
        self._require_plain_plane(context, self.planar)
        if context.edge == "periodic" and any(2 * self.range >= window.sides.min() for window in context.windows):
            raise ValueError(f"{self} reaches {self.range:g}, over half way round the torus. Use another edge rule.")
        return self

    def statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        from gibbsglm.common.compiled import apply_rule, compile_rule

        address, args, column = compile_rule(self.change).address, np.array(self.args, float), np.empty(len(sites))
        for pairs in pattern.pairs(sites, self.range):
            apply_rule(address, *neighbourhoods(pattern, sites, pairs, self.range), args, column[pairs.block])
        return Statistic(column[:, None], np.zeros(len(sites)))

    def rule(self, coefficients: Array, pattern: IndexedPattern) -> Rule:
        return Rule(self.change, np.array(self.args, float), coefficients[0], self.range)


class Geyer(LocalInteraction):
    """Each point contributes gamma to the power of its number of neighbours within `r`, up to `sat` of them.

    Any gamma is valid, and one above 1 gives clusters (Geyer 1999).

    Parameters
    ----------
    r : float
        The interaction radius. The term reaches twice as far.
    sat : float
        The saturation, any positive number.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Geyer(r=0.053, sat=2)", gg.datasets.load("redwood")).fit()
    >>> round(float(res.natural_params["gamma"]))
    2
    """

    def __init__(self, r: float, sat: float) -> None:
        self.r, self.sat = checks.positive("The radius r", r), checks.positive("sat", sat)
        self.range, self.radii, self.args = 2 * self.r, (self.r,), (self.r, self.sat)

    @staticmethod
    def change(points: Array, site: Array, args: Array) -> float:
        limit, sat = args[0] * args[0], args[1]
        own, others = 0, 0.0
        for i in range(len(points)):
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            if (x - site[0]) ** 2 + (y - site[1]) ** 2 + (z - site[2]) ** 2 > limit:
                continue
            own += 1
            count = 0
            for j in range(len(points)):
                if j != i and (x - points[j, 0]) ** 2 + (y - points[j, 1]) ** 2 + (z - points[j, 2]) ** 2 <= limit:
                    count += 1
                    if count >= sat:
                        break
            others += min(sat, count + 1) - min(sat, count)
        return min(sat, own) + others


class Triplets(LocalInteraction):
    """Each three points that are all within `r` of one another contribute the factor gamma, at most 1 (Geyer 1999).

    Parameters
    ----------
    r : float
        The interaction radius.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Triplets(r=1.25)", gg.datasets.load("swedishpines")).fit()
    >>> bool(res.natural_params["gamma"] < 1)
    True
    """

    repulsive = True

    def __init__(self, r: float) -> None:
        self.r = self.range = checks.positive("The radius r", r)
        self.radii = self.args = (self.r,)

    @staticmethod
    def change(points: Array, site: Array, args: Array) -> float:
        triangles = 0
        for i in range(len(points)):
            for j in range(i):
                dx, dy, dz = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]
                triangles += dx * dx + dy * dy + dz * dz <= args[0] * args[0]
        return triangles
