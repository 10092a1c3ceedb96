"""Ord's processes, in which each point is judged by the area of its Dirichlet tile (Baddeley and Turner, 6.3)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, linear, sum_by
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.windows import Box
from gibbsglm.terms.base import Interaction, Rule, Statistic, TermContext, numbered, user_columns
from gibbsglm.terms.local import neighbourhoods
from gibbsglm.terms.tables import tabulate

_FIRST_SEARCH = 3.5  # in mean spacings; most tiles and their neighbours are settled within it


def _frame(pattern: IndexedPattern) -> Array:
    window = pattern.window
    return np.r_[pattern.torus is not None, window.bounds, [] if isinstance(window, Box) else window.segments.ravel()]


def _changes(pattern: IndexedPattern, sites: Sites) -> Iterator[tuple[Array, Array, Array, Array, Array, Array]]:
    """In chunks: some sites and their own areas; then, for each tile cut, the site, its point, and its two areas."""
    from gibbsglm.geometry.local_tiles import all_tile_changes

    frame, waiting, radius = _frame(pattern), np.arange(len(sites)), _FIRST_SEARCH * pattern.spacing
    while len(waiting):
        these, unsettled = sites.take(waiting), []
        for pairs in pattern.pairs(these, radius):
            own, before, after = all_tile_changes(*neighbourhoods(pattern, these, pairs, radius), frame)
            index, site, settled = waiting[pairs.block], pairs.site - pairs.block.start, ~np.isnan(own)
            cut = settled[site] & ~np.isnan(before)
            rank = np.cumsum(settled) - 1
            yield index[settled], own[settled], rank[site[cut]], pairs.point[cut], before[cut], after[cut]
            unsettled.append(index[~settled])
        waiting, radius = np.concatenate(unsettled), 2 * radius


class Ord(Interaction):
    """Each point contributes the factor ``gamma ** func(area of its tile)``. Tiles are clipped to the window.

    Parameters
    ----------
    func : callable
        Takes an array of n areas and returns shape (n,), or (n, k) for k coefficients.

    Examples
    --------
    >>> import numpy as np, gibbsglm as gg
    >>> res = gg.ppm("~ Ord(np.log)", gg.datasets.load("swedishpines"), quadrature=gg.Counting(30)).fit()
    >>> bool(res.natural_params["gamma"] > 1)
    True
    """

    range, bounded = 0.0, False  # its neighbours are found tile by tile, not within a distance
    _jumps: tuple[float, ...] = ()

    def __init__(self, func: Callable[[Array], ArrayLike]) -> None:
        if not callable(func):
            raise TypeError(f"func must be a function of an array of tile areas; got {func!r}.")
        self.func = func
        self.symbols = numbered("gamma", user_columns(func, np.geomspace(0.1, 10, 7), "area").shape[1])

    def kernel(self, areas: Array) -> Array:
        if len(areas) == 0:
            return np.empty((0, len(self.symbols)))
        columns = user_columns(self.func, np.maximum(areas, np.finfo(float).tiny), "area")
        if np.isinf(columns).any():
            raise ValueError(f"func of {self} must be finite at every area that a tile can have.")
        return columns

    def bind(self, context: TermContext) -> Self:
        self._require_plain_plane(context, planar=True)
        if context.edge == "augment":
            raise ValueError(f"{self} has tiles that end at the window, so edge='augment' does not apply to it.")
        return self

    def statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        columns = np.empty((len(sites), len(self.symbols)))
        for index, own, site, _, before, after in _changes(pattern, sites):
            columns[index] = self.kernel(own) + sum_by(site, self.kernel(after) - self.kernel(before), len(index))
        return Statistic(columns, np.zeros(len(sites)))

    def partners(self, pattern: IndexedPattern) -> tuple[Array, Array]:
        """Two points interact when their tiles touch, or both touch a third."""
        from scipy.sparse import csr_array

        links = [np.stack([index[site], point]) for index, _, site, point, _, _ in _changes(pattern, pattern.sites)]
        first, second = np.concatenate([np.empty((2, 0), np.intp), *links], axis=1)
        touching = csr_array((np.ones(len(first)), (first, second)), (len(pattern),) * 2)
        touching = touching + touching.T
        first, second = (touching + touching @ touching).nonzero()
        return first[first != second], second[first != second]

    def rule(self, coefficients: Array, pattern: IndexedPattern) -> Rule:
        from gibbsglm.geometry.local_tiles import tile_rule

        def log_factor(areas: Array) -> Array:
            return np.maximum(linear(self.kernel(areas), coefficients), -1e6)[:, None]

        whole = math.prod(pattern.window.sides)
        knots, values = tabulate(log_factor, np.geomspace(1e-14 * whole, whole, 512), self._jumps)
        args = np.r_[len(knots), knots, values[:, 0], _frame(pattern)]
        return Rule(tile_rule, args, 1.0, 0.0)


class OrdThresh(Ord):
    """Each point whose tile has an area of at most `v0` contributes the factor gamma. Any gamma is valid.

    Parameters
    ----------
    v0 : float
        The threshold, an area.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ OrdThresh(v0=1.1)", gg.datasets.load("swedishpines"), edge="none").fit()
    >>> bool(res.natural_params["gamma"] < 1)
    True
    """

    def __init__(self, v0: float) -> None:
        self.v0 = checks.positive("v0", v0)
        self._jumps = (self.v0,)

    def kernel(self, areas: Array) -> Array:
        return (areas <= self.v0).astype(float)[:, None]
