"""What an interaction is. Fitting, prediction, covariance and simulation all derive from this one definition."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array, sum_by
from gibbsglm.common.keywords import naming_keywords
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.indexed_pattern import PAIR_WEIGHTS, IndexedPattern, Sites
from gibbsglm.geometry.neighbours import Pairs, nearest_distances
from gibbsglm.geometry.windows import Window

# What spatstat and the papers call our arguments
_OTHER_NAMES = {
    "r": ("radius", "radii", "iradii", "reach", "R"),
    "reach": ("r", "radius", "rmax"),
    "h": ("hc", "hradii", "hardcore", "radius", "radii", "r"),
    "sat": ("saturation", "s"),
    "func": ("pot", "potential"),
    "v0": ("r", "threshold"),
}

Types: TypeAlias = Array | int  # the position of a type among the types, for each of some points or for all


class Statistic(NamedTuple):
    """A term's part of the log conditional intensity at some sites: ``offset + columns @ coefficients``."""

    columns: Array
    offset: Array  # minus infinity where a point is forbidden


def summed_by_site(chunks: Iterable[tuple[Pairs, Statistic]], sites: int, width: int) -> Statistic:
    """For each site, the total of what its pairs add, which each chunk of them comes with."""
    columns, offset = np.zeros((sites, width), order="F"), np.zeros(sites)
    for pairs, each in chunks:
        block = pairs.block
        site, size = pairs.site - block.start, block.stop - block.start
        columns[block] = sum_by(site, each.columns, size)
        if each.offset.any():
            offset[block] = np.bincount(site, each.offset, size)
    return Statistic(columns, offset)


class Rule(NamedTuple):
    """A higher-order term as the sampler runs it: ``coefficient * function(points, site, args)``.

    A typed term has a row of coefficients for each type of new point, shaped (types, slots). Its function is a
    `TypedLocalInteraction.change`, and fills the slots. One that is `sized` sees its points as `SizedInteraction` says.
    """

    function: Callable[..., float | None]
    args: Array
    coefficient: float | Array
    reach: float  # 0 for a few mean spacings; the search then widens for as long as the function returns NaN
    sized: bool = False

    @property
    def typed(self) -> bool:
        return np.ndim(self.coefficient) == 2

    @property
    def slots(self) -> int:
        return np.shape(self.coefficient)[1] if self.typed else 0


@dataclass(frozen=True)
class TermContext:
    """What a term may learn from: the patterns (empty for a process without data) and their types.

    `kept` lists the points of each pattern that enter the fit, where a border leaves some out.
    """

    patterns: Sequence[IndexedPattern]
    types: Sequence[Hashable] | None = None
    kept: Sequence[Array] | None = None

    @property
    def dim(self) -> int:
        return self.patterns[0].window.dim

    @property
    def edge(self) -> str:
        return self.patterns[0].edge

    @property
    def count(self) -> int:
        return sum(map(len, self.patterns))

    @property
    def windows(self) -> list[Window]:
        return [pattern.window for pattern in self.patterns]

    @property
    def least_distance(self) -> float:
        return float(min((gaps.min(initial=math.inf) for gaps in self._gaps), default=math.inf))

    @property
    def least_fitted_distance(self) -> float:
        """The least distance from a point that enters the fit to any other."""
        if self.kept is None:
            return self.least_distance
        return float(min(gaps[kept].min(initial=math.inf) for gaps, kept in zip(self._gaps, self.kept)))

    @cached_property
    def _gaps(self) -> list[Array]:
        """The distance from each point to its nearest neighbour."""
        return [nearest_distances(p.coords, p.torus) if len(p) > 1 else np.full(len(p), np.inf) for p in self.patterns]


class Term:
    """Anything in a formula that is not trend. It keeps each argument as an attribute of the same name."""

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls) and cls.__module__.startswith("gibbsglm."):
            cls.__init__ = naming_keywords(cls.__init__, cls.__name__, _OTHER_NAMES)  # type: ignore[method-assign]

    def __repr__(self) -> str:
        parameters = inspect.signature(type(self)).parameters.items()
        values = {name: getattr(self, name, None) for name, _ in parameters}
        shown = (
            f"{name}={_brief(values[name])}" for name, known in parameters if _differs(values[name], known.default)
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def _differs(value: object, default: object) -> bool:
    return value is not None and not (np.isscalar(value) and value == default)


def _brief(value: Any) -> str:
    if callable(value):
        return getattr(value, "__name__", "<function>")
    if np.ndim(value) > 1:
        return "<matrix>"
    if np.ndim(value) == 1:
        return f"[{', '.join(map(_brief, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else repr(value)


class Interaction(Term, ABC):
    """A dependence between points. To write one, subclass one of the three bases below.

    `PairInteraction` is a sum over pairs. `LocalInteraction` is any function of a point's neighbours, and
    `TypedLocalInteraction` also sees their types.

    Attributes
    ----------
    range : float
        How far from a site a point can matter.
    bounded : bool
        False when `range` only cuts off a tail that has no end.
    radii : tuple of float
        The distances at which the statistic jumps.
    symbols : tuple of str
        The natural parameters, one for each column. By default each is the exponential of its coefficient.
    repulsive : bool
        Whether the coefficients must not be positive, unless a hard core keeps points from piling up.
    typed, sized : bool
        Whether the statistic depends on the types of the points, and whether on their measurements.
    by_discs : bool
        Whether the statistic at a new place depends only on which data points lie within each of `radii`.
    symmetric : bool
        Whether each point of a pair causes the same in the other's columns, as it does in any Gibbs model.
    roughness : ndarray or None
        A penalty matrix for the coefficients, whose weight is `penalty` or else chosen from the data.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> term = gg.Geyer(r=0.05, sat=2)
    >>> isinstance(term, gg.Interaction), term.range, term.symbols
    (True, 0.1, ('gamma',))
    """

    range: float
    bounded = True
    radii: tuple[float, ...] = ()
    symbols: tuple[str, ...] = ("gamma",)
    repulsive = False
    typed = False
    sized = False
    by_discs = False
    symmetric = True
    roughness: Array | None = None
    penalty: float | None = None

    @property
    def suffixes(self) -> list[str]:
        """What follows the term's label in the name of each coefficient."""
        return [symbol[symbol.index("[") :] if "[" in symbol else "" for symbol in self.symbols]

    def for_sizes(self, limits: tuple[float, float] | None) -> Self:
        """The term made ready for measurements in this range, on which its own may depend."""
        return self

    def bind(self, context: TermContext) -> Self:
        """The term made ready for these patterns, or an error that says why it does not apply to them."""
        return self

    def for_process(self, coefficients: Array, count: float, window: Window) -> Self:
        """The term made ready to simulate about `count` points."""
        return self

    @abstractmethod
    def statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        """How much a new point at each site would add to the term's total statistic."""

    def mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        """For pairs of data points, the part of the first one's columns that the second one causes."""
        which, distinct = pd.factorize(pairs.site)
        whole = self.statistic(pattern, pattern.sites.take(distinct)).columns
        return whole[which] - self.statistic(pattern, pattern.sites.take(pairs.site).without(pairs.point)).columns

    def own_columns(self, type_count: int) -> Array:
        """The columns that a point of each type can touch, shaped (types, slots). An unused slot holds -1.

        A term with a coefficient for each pair of types has K (K + 1) / 2 columns, of which a point touches K. Such a
        term overrides this and the two methods below, so that nothing ever has to hold all of its columns.
        """
        return np.tile(np.arange(len(self.symbols)), (type_count, 1))

    def own_statistic(self, pattern: IndexedPattern, sites: Sites) -> Statistic:
        """`statistic`, shaped (sites, slots): each site has the `own_columns` of its type."""
        return self.statistic(pattern, sites)

    def own_mutual(self, pattern: IndexedPattern, pairs: Pairs) -> Array:
        """`mutual`, shaped (pairs, slots), in the `own_columns` of each pair's first point."""
        return self.mutual(pattern, pairs)

    def each_type(self, pattern: IndexedPattern, coords: Array, type_count: int) -> Iterator[Statistic]:
        """`own_statistic` for a new point of each type in turn, at places that are no data points.

        The columns may be a ``scipy.sparse.csr_array``. Types may share arrays, so none may be changed.
        """
        for kind in range(type_count):
            if kind == 0 or self.typed:
                statistic = self.own_statistic(pattern, Sites(coords, kind))
            yield statistic

    def on_cells(self, grid: Grid, pattern: IndexedPattern) -> Statistic | None:
        """`statistic` at every centre of a grid, from a term without types that has a quicker way to it there."""
        return None

    def alike(self, pattern: IndexedPattern) -> Array:
        """For a term that goes `by_discs`, a number for each point. Two of one type that share it act the same."""
        return np.arange(len(pattern))

    def acting_pairs(self, pattern: IndexedPattern) -> tuple[Array, Array] | None:
        """All the ordered pairs of data points whose `mutual` is not 0, if that is quicker than a search of `range`."""
        return None

    def partners(self, pattern: IndexedPattern) -> tuple[Array, Array] | None:
        """The ordered pairs of data points that may interact, for a term whose `range` cannot tell."""
        return None

    def bounds(self, packed: Array) -> tuple[Array, Array]:
        """The coefficients for which the process exists. `packed` says which types cannot pile up."""
        size = len(self.symbols)
        return np.full(size, -np.inf), np.full(size, 0.0 if self.repulsive and not packed.all() else np.inf)

    def natural(self, coefficients: Array) -> dict[str, float]:
        return dict(zip(self.symbols, np.exp(coefficients)))

    def coefficients(self, natural: Mapping[str, float]) -> Array:
        """The inverse of `natural`. Raises KeyError for a parameter that is lacking."""
        return np.log([natural[symbol] for symbol in self.symbols])

    def neglected(self, coefficients: Array, density: float, window: Window) -> float:
        """About how much of the log conditional intensity lies beyond `range`."""
        return 0.0

    def log_interaction(self, coefficients: Array, distance: Array, first: Types = 0, second: Types = 0) -> Array:
        """The log of the factor that a pair of these types contributes. Higher-order terms have none."""
        return np.zeros(len(distance))

    def rule(self, coefficients: Array, pattern: IndexedPattern) -> Rule | None:
        """What the sampler must run besides `log_interaction`, in the window of `pattern`."""
        return None

    def _require_types(self, context: TermContext) -> Sequence[Hashable]:
        if context.types is None:
            raise ValueError(
                f"{self} needs points with types. Name the column that holds them, as in marks='species'; "
                "floats are read as measurements, so convert those with .astype('category'). "
                "For a GibbsProcess, list them: marks={'species': ['a', 'b']}."
            )
        return context.types

    def _require_plain_plane(self, context: TermContext, planar: bool) -> None:
        """Refuse what a higher-order term cannot do."""
        if context.edge in (*PAIR_WEIGHTS, "hybrid"):
            raise ValueError(
                f"edge={context.edge!r} weights pairs of points, and {self} is not a sum over pairs. "
                "Use edge='border', 'periodic', 'augment' or 'none'."
            )
        if planar and context.dim != 2:
            raise ValueError(f"{self} is made of areas in the plane, and the pattern has {context.dim} dimensions.")


def numbered(symbol: str, count: int) -> tuple[str, ...]:
    return (symbol,) if count == 1 else tuple(f"{symbol}[{k + 1}]" for k in range(count))


def user_columns(function: Callable[[Array], ArrayLike], values: Array, what: str) -> Array:
    """A user's function of an array, as one row for each value."""
    try:
        with np.errstate(all="ignore"):
            result: Any = function(values.copy())
        listed = isinstance(result, list | tuple) and len(result) > 0 and np.ndim(result[0]) == 1
        columns = np.column_stack(result).astype(float) if listed else np.array(result, float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"func must take a NumPy array of {what}s and return an array; it raised: {error}") from error
    if columns.ndim not in (1, 2) or len(columns) != len(values):
        raise ValueError(f"func must return shape (n,) or (n, k) for n {what}s; got {columns.shape} for {len(values)}.")
    columns = columns[:, None] if columns.ndim == 1 else columns
    if np.isnan(columns).any():
        where = values[np.isnan(columns).any(axis=1)][0]
        raise ValueError(f"func returned NaN at the {what} {where:.6g}. It must have a value at every {what}.")
    return columns
