"""Pair interactions that depend on a measurement of both points (Baddeley and Turner 2000, section 8)."""

from __future__ import annotations

import copy
import functools
from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, linear, quasi_random
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.indexed_pattern import PAIR_WEIGHTS, IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.terms.base import Interaction, Rule, Statistic, numbered, summed_by_site, user_columns

_FORBIDDEN = -1e7  # a log interaction that the sampler never accepts; its rules must return finite numbers
_TRIALS = 1024


class SizedInteraction(Interaction):
    """A sum over pairs of a function of their distance and their two sizes.

    Its rule is given a row for each point in range: the squared distance, that point's size, and the new point's.
    """

    sized = True
    range = 0.0  # until the sizes are known
    limits = (0.0, 0.0)

    @abstractmethod
    def potential(self, squared: Array, first: Array, second: Array) -> Array:
        """What pairs within `reach_between` their sizes add to each column, by squared distance."""

    @abstractmethod
    def reach_between(self, first: float, second: float) -> float:
        """How far points of at most these sizes interact."""

    def for_sizes(self, limits: tuple[float, float] | None) -> Self:
        if limits is None:
            raise ValueError(
                f"{self} needs a measurement on each point, in a fit by gg.ppm with random positions. Name its "
                "column, as in marks='dbh' or marks=['species', 'dbh']; whole numbers alone are read as types, so "
                "convert those with .astype(float). For a GibbsProcess, give its range: marks={'dbh': (0.1, 0.8)}."
            )
        ready = copy.copy(self)
        ready.limits, ready.range = limits, self.reach_between(limits[1], limits[1])
        return ready

    def trials(self, dim: int) -> tuple[Array, Array, Array]:
        """Evenly spread pairs within range: their squared distances, and their sizes."""
        share, first, second = quasi_random(_TRIALS, 3).T
        low, span = self.limits[0], np.ptp(self.limits)
        return self.range**2 * share ** (2 / dim), low + span * first, low + span * second

    def pair(self, squared: Array, first: Array, second: Array) -> Statistic:
        """A pair whose potential is infinite is forbidden."""
        columns = np.asarray(self.potential(squared, first, second), float).reshape(len(squared), len(self.symbols))
        if (finite := np.isfinite(columns).all(axis=1)).all():
            return Statistic(columns, np.zeros(len(squared)))
        return Statistic(np.where(finite[:, None], columns, 0), np.where(finite, 0, -np.inf))

    def log_pair(self, coefficients: Array, squared: Array, first: Array, second: Array) -> Array:
        columns, offset = self.pair(squared, first, second)
        return np.where(offset == -np.inf, offset, linear(columns, coefficients))

    def statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        own, others = pattern.sizes_at(sites), pattern.sizes_at(pattern.sites)
        reach = self.reach_between(own.max(initial=0), others.max(initial=0))
        found = pattern.pairs(sites, reach) if reach > 0 else ()
        chunks = ((pairs, self._weighted(pattern, sites, pairs)) for pairs in found)
        return summed_by_site(chunks, len(sites), len(self.symbols))

    def mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        return self._weighted(pattern, pattern.sites, pairs).columns

    def _weighted(self, pattern: IndexedPattern, sites: Sites, pairs: Pairs) -> Statistic:
        sizes = pattern.sizes_at(sites)[pairs.site], pattern.sizes_at(pattern.sites)[pairs.point]
        each = self.pair(pairs.squared, *sizes)
        if pattern.edge in PAIR_WEIGHTS and len(acting := np.flatnonzero(each.columns.any(axis=1))):
            some = Pairs(pairs.block, pairs.site[acting], pairs.point[acting], pairs.squared[acting])
            each.columns[acting] *= np.asarray(pattern.weights(sites, some, self.range))[:, None]
        return each


def _overlaps(pairs: Array, site: Array, args: Array) -> float:
    count = 0
    for i in range(len(pairs)):
        reach = args[0] * (pairs[i, 1] + pairs[i, 2])
        count += pairs[i, 0] <= reach * reach
    return float(count)


class Overlap(SizedInteraction):
    """Each pair at most `scale` times the sum of its marks apart contributes the factor gamma, between 0 and 1.

    So each point has a zone whose radius is `scale` times its mark, and pairs of zones that overlap are counted.

    Parameters
    ----------
    scale : float
        The radius of a zone, in the unit of the coordinates, for each unit of the marks.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ dbh + Overlap(scale=5)", gg.datasets.load("spruces"), mark_reference="data").fit()
    >>> round(float(res.natural_params["gamma"]), 1)
    0.3
    """

    stepped = repulsive = True

    def __init__(self, scale: float) -> None:
        self.scale = checks.positive("scale", scale)

    def for_sizes(self, limits: tuple[float, float] | None) -> Self:
        if limits is not None and limits[0] < 0:
            raise ValueError(f"{self} takes the marks for sizes, so none may be negative; the least is {limits[0]:g}.")
        return super().for_sizes(limits)

    def reach_between(self, first: float, second: float) -> float:
        return self.scale * (first + second)

    def potential(self, squared: Array, first: Array, second: Array) -> Array:
        return squared <= (self.scale * (first + second)) ** 2

    def on_cells(self, grid: Grid, pattern: IndexedPattern) -> Statistic | None:
        if pattern.edge in (*PAIR_WEIGHTS, "periodic") or pattern.sizes is None or pattern.new_size is None:
            return None
        near = grid.near(pattern.coords, self.range)
        counts = grid.counts(pattern.coords[near], self.scale * (pattern.sizes[near] + pattern.new_size))
        return Statistic(counts[:, None], np.broadcast_to(0.0, grid.size))

    def rule(self, coefficients: Array, pattern: IndexedPattern) -> Rule | None:
        return Rule(_overlaps, np.array([self.scale]), float(coefficients[0]), self.range, sized=True)


class SizedPairwise(SizedInteraction):
    """Your own function of a distance and two marks: a pair within `reach` contributes ``gamma ** func(d, a, b)``.

    Parameters
    ----------
    func : callable
        Takes arrays of n distances, and of the marks at either end, in which it must be symmetric. It returns shape
        (n,), or (n, k) for k coefficients. An infinite value forbids the pair.
    reach : float
        Pairs farther apart do not interact, whatever their marks.

    Examples
    --------
    >>> import numpy as np, gibbsglm as gg
    >>> def shade(d, a, b):
    ...     return np.maximum(1 - d / (6 * (a + b)), 0)
    >>> res = gg.ppm("~ dbh + SizedPairwise(shade, reach=4.5)", gg.datasets.load("spruces")).fit()
    >>> bool(res.natural_params["gamma"] < 0.1)
    True
    """

    _sign = 0

    def __init__(self, func: Callable[[Array, Array, Array], ArrayLike], reach: float) -> None:
        if not callable(func):
            raise TypeError(f"func must be a function of arrays of distances and of two marks; got {func!r}.")
        self.func = func
        self.reach = self.range = checks.positive("reach", reach)

    def reach_between(self, first: float, second: float) -> float:
        return self.reach

    def for_sizes(self, limits: tuple[float, float] | None) -> Self:
        ready = super().for_sizes(limits)
        squared, first, second = ready.trials(1)
        sample, turned = (_columns(self.func, np.sqrt(squared), *ends) for ends in ((first, second), (second, first)))
        if not np.allclose(sample, turned, rtol=1e-9, atol=1e-12 * np.abs(sample[np.isfinite(sample)]).max(initial=0)):
            raise ValueError(
                "func must not change when the two marks are swapped, or no point process has it. For an effect of the "
                "large on the small, add both directions, func(d, a, b) + func(d, b, a); or model the small points "
                "given the large, with gg.Crowding."
            )
        ready.symbols, sample = numbered("gamma", sample.shape[1]), sample[np.isfinite(sample).all(axis=1)]
        # One column that never changes sign is either all repulsion or all attraction.
        ready._sign = int(np.all(sample >= 0)) - int(np.all(sample <= 0)) if sample.shape[1] == 1 else 0
        closest = _columns(self.func, np.full(len(first), 1e-9 * self.reach), first, second)
        ready._sign *= bool(np.isfinite(closest).all(axis=1).any())  # behind a hard core, any gamma is valid
        return ready

    def potential(self, squared: Array, first: Array, second: Array) -> Array:
        columns, near = np.zeros((len(squared), len(self.symbols))), squared <= self.reach * self.reach
        if near.any():
            columns[near] = _columns(self.func, np.sqrt(squared[near]), first[near], second[near])
        return columns

    def bounds(self, packed: Array) -> tuple[Array, Array]:
        lower, upper = super().bounds(packed)
        if self._sign and not packed.all():
            (upper if self._sign > 0 else lower)[:] = 0
        return lower, upper

    def rule(self, coefficients: Array, pattern: IndexedPattern) -> Rule | None:
        return Rule(_calling(self.func), coefficients.astype(float), 1.0, self.reach, sized=True)


def _columns(func: Callable[[Array, Array, Array], ArrayLike], distance: Array, first: Array, second: Array) -> Array:
    return user_columns(lambda own: func(own, first.copy(), second.copy()), distance, "distance")


@functools.lru_cache(maxsize=16)
def _calling(func: Callable[[Array, Array, Array], ArrayLike]) -> Callable[..., float]:
    """A rule that steps out of the compiled sampler to call a user's function, which may then use any library."""
    import numba

    def total(pairs: Array, coefficients: Array) -> float:
        try:
            columns = _columns(func, np.sqrt(pairs[:, 0]), pairs[:, 1], pairs[:, 2]).sum(axis=0)
        except Exception:  # no exception can pass the sampler, which reports NaN
            return np.nan
        return (
            max(float(linear(columns[None], coefficients)[0]), _FORBIDDEN) if np.isfinite(columns).all() else _FORBIDDEN
        )

    @numba.njit
    def outside(pairs: Array, coefficients: Array) -> float:
        with numba.objmode(found="float64"):
            found = total(pairs, coefficients)
        return found

    def rule(pairs: Array, site: Array, args: Array) -> float:
        return outside(pairs.copy(), args.copy()) if len(pairs) else 0.0

    return rule
