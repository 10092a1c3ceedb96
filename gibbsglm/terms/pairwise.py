"""Interactions that are a sum over pairs of one function of distance."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, linear
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.terms.base import Interaction, Statistic, Types, numbered, summed_by_site, user_columns

LARGE_PATTERN = 10_000  # points, from which compiled sums save more time than it takes to load them


class PairInteraction(Interaction):
    """Base of the pairwise terms. A subclass sets `range` and defines `potential`.

    Attributes
    ----------
    core : float
        Pairs this close or closer are forbidden; 0 for no hard core.
    stepped : bool
        Whether the potential is constant between its `radii`, which opens the fastest paths and the exact scheme.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> class Cone(gg.PairInteraction):
    ...     repulsive = True
    ...     def __init__(self, r):
    ...         self.r = self.range = r
    ...     def potential(self, distance):
    ...         return 1 - distance / self.r
    >>> gg.ppm("~ Cone(r=1.0)", gg.datasets.load("swedishpines")).fit().natural_params.round(2).to_dict()
    {'beta': 10.6..., 'gamma': 0.01}
    """

    core = 0.0
    stepped = False

    def potential(self, distance: Array) -> Array:
        """What a pair adds to each column, for distances up to `range`: shape (n,) or (n, columns)."""
        return np.empty((len(distance), 0))

    def baseline(self, distance: Array) -> Array:
        """What a pair adds to the log conditional intensity without any coefficient."""
        return np.where(distance <= self.core, -np.inf, 0.0) if self.core else np.zeros(len(distance))

    def typed_potential(self, distance: Array, first: Types, second: Types) -> Statistic:
        """`potential` and `baseline` for pairs of these types. Only a `typed` term overrides it."""
        columns = np.asarray(self.potential(distance), float).reshape(len(distance), len(self.symbols))
        return Statistic(columns, self.baseline(distance))

    def pair(self, distance: Array, first: Types = 0, second: Types = 0) -> Statistic:
        """What each pair within `range` adds. A pair whose potential is infinite is forbidden."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            columns, offset = self.typed_potential(distance, first, second)
        if not np.isfinite(columns).all():
            undefined = np.isnan(columns).any(axis=1) & (offset > -np.inf) & (distance > 0)
            if undefined.any():
                raise ValueError(
                    f"The potential of {self} is NaN at the distance {distance[undefined][0]:.6g}. It must have a "
                    "value at every distance within its range. To forbid close pairs, set its core."
                )
            broken = ~np.all(np.isfinite(columns), axis=1)
            columns, offset = np.where(np.expand_dims(broken, 1), 0.0, columns), np.where(broken, -np.inf, offset)
        return Statistic(columns, offset)

    def log_interaction(self, coefficients: Array, distance: Array, first: Types = 0, second: Types = 0) -> Array:
        columns, offset = self.pair(np.minimum(distance, self.range), first, second)
        with np.errstate(invalid="ignore"):
            total = np.where(offset == -np.inf, offset, offset + linear(columns, coefficients))
        return np.where(distance <= self.range, total, 0.0)

    def statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        chunks = ((pairs, self._weighted(pattern, sites, pairs)) for pairs in pattern.pairs(sites, self.range))
        return summed_by_site(chunks, len(sites), len(self.symbols))

    def on_grid(self, grid: Grid, points: Array) -> Statistic:
        """`statistic` at the centres of a grid, without types or edge weights, for points sorted by the last axis."""
        columns, offset = np.zeros((grid.size, len(self.symbols)), order="F"), np.zeros(grid.size)
        for cell, squared in grid.pairs(points, self.range):
            each = self.pair(np.sqrt(squared, out=squared))
            for total, column in zip([*columns.T, offset], [*each.columns.T, each.offset]):
                if column.any():
                    np.add.at(total, cell, column)
        return Statistic(columns, offset)

    def mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        near = pairs.squared <= self.range * self.range
        if near.all():
            return self._weighted(pattern, pattern.sites, pairs).columns
        columns = np.zeros((len(pairs), len(self.symbols)))
        columns[near] = self._weighted(pattern, pattern.sites, pairs.where(near)).columns
        return columns

    def distances(self, squared: Array) -> Array:
        """Square roots, nudged so that ``d <= r`` holds just when the squared distance is at most ``r * r``."""
        distance = np.sqrt(squared)
        for radius in self.radii:
            if radius < self.range:
                distance[(distance == radius) & (squared > radius * radius)] = np.nextafter(radius, np.inf)
        return distance

    def _weighted(self, pattern: IndexedPattern, sites: Sites, pairs: Pairs) -> Statistic:
        types = (sites.types_of(pairs.site), pattern.types[pairs.point]) if self.typed else ()
        each = self.pair(self.distances(pairs.squared), *types)
        weights = pattern.weights(sites, pairs, self.range)
        return each if weights is None else Statistic(each.columns * weights[:, None], each.offset * weights)


def has_typed_pairs(term: Interaction) -> bool:
    """Whether the term's `log_interaction` depends on the types."""
    return term.typed and type(term).log_interaction is not Interaction.log_interaction


class PlainCoefficients:
    """For a term whose natural parameters are its coefficients themselves."""

    symbols: tuple[str, ...]

    def natural(self, coefficients: Array) -> dict[str, float]:
        return dict(zip(self.symbols, coefficients))

    def coefficients(self, natural: Mapping[str, float]) -> Array:
        return np.array([natural[symbol] for symbol in self.symbols], float)


class Pairwise(PairInteraction):
    """Your own function of distance: each pair within `reach` contributes the factor ``gamma ** func(d)``.

    Parameters
    ----------
    func : callable
        Takes an array of n distances and returns shape (n,), or (n, k) for k coefficients. An infinite value
        forbids the pair.
    reach : float
        Pairs farther apart do not interact.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Pairwise(lambda d: 1 - d, reach=1)", gg.datasets.load("swedishpines")).fit()
    >>> round(float(res.natural_params["gamma"]), 2)
    0.01
    """

    def __init__(self, func: Callable[[Array], ArrayLike], reach: float) -> None:
        if not callable(func):
            raise TypeError(f"func must be a function of an array of distances; got {func!r}.")
        if inspect.isfunction(func) and func.__code__.co_argcount - len(func.__defaults__ or ()) == 3:
            raise TypeError(
                "func takes a distance alone. For one that takes both points' marks too, use SizedPairwise."
            )
        self.func = func
        self.reach = self.range = checks.positive("reach", reach)
        self.radii = (self.reach,)
        sample = self.potential(self.reach * (np.arange(257) + 0.5) / 257)
        self.symbols = numbered("gamma", sample.shape[1])
        sample = sample[np.isfinite(sample).all(axis=1)]
        # One column that never changes sign is either all repulsion or all attraction.
        single = sample.shape[1] == 1
        self._sign = int(np.all(sample >= 0)) - int(np.all(sample <= 0)) if single else 0

    def potential(self, distance: Array) -> Array:
        if len(distance) == 0:
            return np.empty((0, len(self.symbols)))
        return user_columns(self.func, distance, "distance")

    def bounds(self, packed: Array) -> tuple[Array, Array]:
        lower, upper = super().bounds(packed)
        if self._sign and not packed.all():
            (upper if self._sign > 0 else lower)[:] = 0
        return lower, upper
