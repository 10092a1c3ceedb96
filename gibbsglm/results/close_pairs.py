"""How many close pairs stand behind each coefficient of an interaction, and whether they are enough for a test."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gibbsglm.common.arrays import Array, quasi_random
from gibbsglm.common.errors import count_of
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Component
from gibbsglm.geometry.indexed_pattern import IndexedPattern
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.geometry.windows import ball_volume
from gibbsglm.terms.base import Interaction
from gibbsglm.terms.pairwise import PairInteraction
from gibbsglm.terms.sized import SizedInteraction

# The log of a small count is far from normal: where 0.05 pairs are expected, a single one looks like strong attraction.
# So a test needs several pairs to be expected, or else more to be seen than chance would ever be likely to give.
_EXPECTED = 3.0
_SEEN = 8

OK = "ok"


class Neighbours(Protocol):
    """One group's points, and those of them that enter the fit."""

    @property
    def setting(self) -> GroupSetting: ...
    @property
    def pattern(self) -> IndexedPattern: ...
    @property
    def kept(self) -> Array: ...


@dataclass(frozen=True)
class PairCounts:
    """Counts for each coefficient of one interaction.

    Attributes
    ----------
    pairs : ndarray
        The close pairs in the data.
    used, expected : ndarray
        Those with a point that enters the fit, and how many of these there would be with no interaction.
    fewest : ndarray
        The number of points of the rarer of the coefficient's two types.
    """

    pairs: Array
    used: Array
    expected: Array
    fewest: Array

    @property
    def status(self) -> Array:
        """Why the counts allow no test of each coefficient, or `OK`."""
        few = (self.expected < _EXPECTED) & (self.used < _SEEN)
        causes = {"absent type": self.fewest == 0, "no pairs": self.used == 0, "few pairs": few}
        causes = {"rare type": (self.fewest == 1) & (few | (self.used == 0)), **causes}
        return np.select(list(causes.values()), list(causes), OK).astype(object)


def type_pairs_of(term: Interaction) -> Array | None:
    """The two types of each coefficient, shaped (coefficients, 2), for a term that has one for each pair of types."""
    pairs = getattr(term, "type_pairs", None)
    return pairs if pairs is not None and len(pairs) == len(term.symbols) else None


def count_pairs(component: Component, groups: Sequence[Neighbours], type_count: int, shuffled: bool) -> PairCounts:
    """Pairs are expected as among uniform points, or as when the types of the same points are `shuffled`."""
    term, types = component.term, type_pairs_of(component.term)
    radii = _radii(term, types)
    pairs, used, expected = np.zeros((3, len(term.symbols)))
    points = np.zeros(type_count, int)
    for setting, pattern, kept in ((group.setting, group.pattern, group.kept) for group in groups):
        if len(pattern) == 0 or (component.groups is not None and setting.label not in component.groups):
            continue
        is_kept, each = np.isin(np.arange(len(pattern)), kept), np.bincount(pattern.types, minlength=type_count)
        within = np.zeros(len(radii))  # the used pairs of any types, within each coefficient's radius
        for close in pattern.pairs(pattern.sites, radii.max()) if radii.max() else ():
            close = close.where(close.site < close.point)
            matters = is_kept[close.site] | is_kept[close.point]
            pairs += _by_coefficient(term, radii, pattern, close, type_count)
            used += _by_coefficient(term, radii, pattern, close.where(matters), type_count)
            within += np.searchsorted(np.sort(close.squared[matters]), radii * radii, "right")
        if not shuffled:
            volumes = np.array([ball_volume(radius, setting.window.dim) for radius in radii])
            within = len(kept) * (len(pattern) - 1) / 2 * np.minimum(volumes / setting.window.area, 1)
        if isinstance(term, SizedInteraction):
            within *= _acting_share(term, pattern)
        expected += within * (1 if types is None else _shares(each, types))
        points += each
    fewest = np.full(len(pairs), points.sum()) if types is None else points[types].min(axis=1)
    if not radii.max():  # a term such as Ord has no radius, so nothing can be said of its pairs
        return PairCounts(pairs + np.nan, used + np.inf, expected + np.inf, fewest)
    return PairCounts(pairs, used, expected, fewest)


def _radii(term: Interaction, types: Array | None) -> Array:
    """The distance within which each coefficient counts a pair."""
    if types is not None and hasattr(term, "radius_matrix"):
        return term.radius_matrix[types[:, 0], types[:, 1]]
    radius = term.range if isinstance(term, PairInteraction) else max(term.radii, default=term.range)
    return np.full(len(term.symbols), radius)


def _by_coefficient(term: Interaction, radii: Array, pattern: IndexedPattern, close: Pairs, type_count: int) -> Array:
    first, second = pattern.types[close.site], pattern.types[close.point]
    if (types := type_pairs_of(term)) is not None:
        column = np.full((type_count, type_count), -1)
        column[types[:, 0], types[:, 1]] = column[types[:, 1], types[:, 0]] = np.arange(len(types))
        own = column[first, second]
        return np.bincount(own[(own >= 0) & (close.squared <= (radii * radii)[own])], minlength=len(types))
    if isinstance(term, SizedInteraction):
        return np.count_nonzero(term.mutual(pattern, close), axis=0)
    if isinstance(term, PairInteraction):
        return np.count_nonzero(term.pair(term.distances(close.squared), first, second).columns, axis=0)
    return np.full(len(radii), len(close))


def _acting_share(term: SizedInteraction, pattern: IndexedPattern) -> Array:
    """Of random pairs within range that have the pattern's sizes, the share that each coefficient counts."""
    volume, first, second = quasi_random(2**14, 3).T
    sizes = np.quantile(pattern.sizes_at(pattern.sites), [first, second])
    return np.mean(term.pair(term.range**2 * volume ** (2 / pattern.window.dim), *sizes).columns != 0, axis=0)


def _shares(points: Array, types: Array) -> Array:
    """The chance that two points drawn at random are of each pair of types."""
    first, second, total = points[types[:, 0]], points[types[:, 1]], points.sum()
    ordered = np.where(types[:, 0] == types[:, 1], first * (first - 1.0), 2.0 * first * second)
    return ordered / max(total * (total - 1.0), 1)


def ties(radii: Sequence[float], patterns: Iterable[IndexedPattern]) -> Iterator[str]:
    """Notes of pairs whose distance equals a radius to within rounding, so that floating point decides their side."""
    limits, counts = np.array(radii), np.zeros((2, len(radii)), int)
    for pattern in patterns if len(radii) else ():
        slack = 2 * pattern.window.rounding
        bands = np.ravel([np.maximum(limits - slack, 0) ** 2, (limits + slack) ** 2], order="F")
        for pairs in pattern.pairs(pattern.sites, limits[-1] + slack):
            squared = pairs.squared[pairs.squared >= bands[0]]
            band, tied = np.divmod(np.searchsorted(bands, squared), 2)
            band, squared = band[tied == 1], squared[tied == 1]
            np.add.at(counts, ((squared > limits[band] * limits[band]).astype(int), band), 1)
    for radius, (inside, outside) in zip(radii, counts.T // 2):
        if inside or outside:
            yield (
                f"Ties at the radius {radius:.10g}: {count_of(inside + outside, 'pair')} at just that distance, of "
                f"which rounding put {inside} inside and {outside} outside. To choose, use "
                f"{radius * (1 + 1e-6):.10g} for inside or {radius * (1 - 1e-6):.10g} for outside."
            )
