"""Higher-order interactions of finite range, each one compiled function of a site's neighbours."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.terms.base import Interaction, Rule, Statistic, TermContext
from gibbsglm.terms.type_pairs import pair_columns, spread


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


class _Compiled(Interaction):
    """What the two forms of higher-order term share."""

    args: Sequence[float] | Array = ()
    planar = False  # whether the term needs two dimensions

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        # The short cuts of a parent class hold for its own definition only.
        if "change" in vars(cls) and "by_discs" not in vars(cls):
            cls.by_discs = False

    def bind(self, context: TermContext) -> Self:
        self._require_plain_plane(context, self.planar)
        if context.edge == "periodic" and any(2 * self.range >= window.sides.min() for window in context.windows):
            raise ValueError(f"{self} reaches {self.range:g}, over half way round the torus. Use another edge rule.")
        return self


class LocalInteraction(_Compiled):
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

    @staticmethod
    @abstractmethod
    def change(points: Array, site: Array, args: Array) -> float:
        """How much a new point at ``site[:3]`` adds to the total statistic. numba must be able to compile it.

        `points` holds, as rows of x, y and z, every point within `range`. Coordinates beyond the dimension are 0.
        """

    def bind(self, context: TermContext) -> Self:
        if len(self.symbols) != 1 and type(self).statistic is LocalInteraction.statistic:
            raise ValueError(
                f"{self} names {len(self.symbols)} symbols, but a LocalInteraction has one coefficient. "
                "Add several terms, or subclass TypedLocalInteraction."
            )
        return super().bind(context)

    def statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        from gibbsglm.common.compiled import apply_rule, compile_rule, raise_fault

        address, args = compile_rule(self.change, False).address, np.array(self.args, float)
        column = np.empty(len(sites))
        for pairs in pattern.pairs(sites, self.range):
            points, starts, centres = neighbourhoods(pattern, sites, pairs, self.range)
            apply_rule(address, points, starts, centres, args, column[pairs.block])
            for site in np.flatnonzero(~np.isfinite(column[pairs.block])):
                raise_fault(self.change, points[starts[site] : starts[site + 1]], centres[site], args)
        return Statistic(column[:, None], np.zeros(len(sites)))

    def rule(self, coefficients: Array, pattern: IndexedPattern) -> Rule:
        return Rule(self.change, np.array(self.args, float), coefficients[0], self.range)


class TypedLocalInteraction(_Compiled):
    """Base of the higher-order terms that see the types of the points, and may have several coefficients.

    A subclass sets `range` and `args`, and defines `change`. It either names its coefficients in `symbols`, or sets
    `per_pair`. Whatever depends on which types there are is set in `prepare`.

    Attributes
    ----------
    per_pair : bool
        Whether there is a coefficient gamma[a,b] for each pair of types.
    interacting : ndarray, optional
        With `per_pair`, a symmetric matrix that is False for the pairs that have no coefficient.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> class LikeAndUnlike(gg.TypedLocalInteraction):
    ...     symbols, repulsive = ("gamma[like]", "gamma[unlike]"), True
    ...     def __init__(self, r):
    ...         self.r = self.range = r
    ...     @staticmethod
    ...     def change(points, types, site, kind, args, out):
    ...         for other in types:
    ...             out[0 if other == kind else 1] += 1
    >>> res = gg.ppm("~ type + LikeAndUnlike(r=0.06)", gg.datasets.load("amacrine")).fit()
    >>> res.natural_params.filter(like="gamma").round(1).to_dict()
    {'gamma[like]': 0.1, 'gamma[unlike]': 0.8}
    """

    typed = True
    per_pair = False
    interacting: Array | None = None
    type_pairs: Array
    _column: Array  # shaped (types, slots)

    @staticmethod
    @abstractmethod
    def change(points: Array, types: Array, site: Array, kind: int, args: Array, out: Array) -> None:
        """Put in `out` what a new point of type `kind` at ``site[:3]`` adds to each total statistic.

        `points` is as for `LocalInteraction`, and `types` holds their types, each as its position among the types.
        `out` starts at 0 and has an entry for each symbol; with `per_pair`, ``out[b]`` belongs to gamma[kind,b].
        numba must be able to compile the function.
        """

    def prepare(self, types: Sequence[Hashable]) -> None:
        """Set what depends on the labels of the types, such as `args` or `symbols`. It is called on a copy."""

    def bind(self, context: TermContext) -> Self:
        term, types = copy.copy(self), self._require_types(context)
        term.prepare(types)
        if term.per_pair:
            shape = len(types), len(types)
            interacting = np.ones(shape, bool) if term.interacting is None else np.asarray(term.interacting, bool)
            if interacting.shape != shape or np.any(interacting != interacting.T):
                raise ValueError(f"In {self}, interacting must be a symmetric matrix with a row for each type.")
            term.type_pairs, term.symbols, term._column = pair_columns(types, interacting)
        else:
            term._column = np.tile(np.arange(len(term.symbols)), (len(types), 1))
        return _Compiled.bind(term, context)

    def own_columns(self, type_count: int) -> Array:
        return self._column.copy()

    def own_statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        from gibbsglm.common.compiled import apply_typed_rule, compile_rule, raise_fault

        address, args = compile_rule(self.change, True).address, np.array(self.args, float)
        columns = np.zeros((len(sites), self._column.shape[1]))
        for pairs in pattern.pairs(sites, self.range):
            points, starts, centres = neighbourhoods(pattern, sites, pairs, self.range)
            types, out = pattern.types[pairs.point].astype(np.int64), columns[pairs.block]
            kinds = sites.types_of(np.arange(pairs.block.start, pairs.block.stop)).astype(np.int64)
            apply_typed_rule(address, points, types, starts, centres, kinds, args, out)
            for site in np.flatnonzero(~np.isfinite(out).all(axis=1)):
                near, blank = slice(starts[site], starts[site + 1]), np.zeros(out.shape[1])
                raise_fault(self.change, points[near], types[near], centres[site], kinds[site], args, blank)
            out[self._column[kinds] < 0] = 0
        return Statistic(columns, np.zeros(len(sites)))

    def own_mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        which, distinct = pd.factorize(pairs.site)
        whole = self.own_statistic(pattern, pattern.sites.take(distinct)).columns
        return whole[which] - self.own_statistic(pattern, pattern.sites.take(pairs.site).without(pairs.point)).columns

    def statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        own, offset = self.own_statistic(pattern, sites)
        return Statistic(spread(own, self._column, sites.types_of(np.arange(len(sites))), len(self.symbols)), offset)

    def mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        return spread(self.own_mutual(pattern, pairs), self._column, pattern.types[pairs.site], len(self.symbols))

    def rule(self, coefficients: Array, pattern: IndexedPattern) -> Rule:
        return Rule(self.change, np.array(self.args, float), np.append(coefficients, 0.0)[self._column], self.range)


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

    repulsive = by_discs = True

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
