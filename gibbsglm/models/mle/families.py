"""A parametric family of pair potentials, as the likelihood with a fixed number of points sees it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import HardCoreError
from gibbsglm.formula.specification import Component
from gibbsglm.geometry.indexed_pattern import IndexedPattern
from gibbsglm.geometry.radial import radial_rule
from gibbsglm.terms.curve import Curve
from gibbsglm.terms.ogata import Potential
from gibbsglm.terms.pairwise import PairInteraction
from gibbsglm.terms.tables import tabulate

_LENGTHS = 10  # ranges from which the search for a potential may start
_ALPHAS = (0.0, 0.5, 2.0, 6.0)


@dataclass(frozen=True)
class Start:
    """Where a search begins, and the size of a sensible step in each parameter."""

    values: Array
    scale: Array


class Family:
    """The coefficients of the log-linear terms and the free parameters of the others, in one vector.

    Attributes
    ----------
    lower, upper : ndarray
    positive : ndarray
        Which parameters are searched on a log scale.
    """

    def __init__(self, components: Sequence[Component], pattern: IndexedPattern, least: float) -> None:
        self.components, self.dim = list(components), pattern.window.dim
        self.terms: list[PairInteraction] = [component.term for component in components]  # type: ignore[misc]
        several = sum(isinstance(term, Potential) for term in self.terms) > 1
        self.prefixes = [f"{c.label}." * (several or self._clashes(c)) for c in components]
        names = [
            [prefix + name for name in c.term.free] if isinstance(c.term, Potential) else c.names
            for c, prefix in zip(components, self.prefixes)
        ]
        ends = np.cumsum([0, *map(len, names)])
        self.names = [name for own in names for name in own]
        self.slices = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.jumps = sorted({jump for term in self.terms for jump in _jumps(term)})

        longest = min(2 * pattern.spacing, pattern.window.sides.min() / 5)
        self.lengths = np.geomspace(min(max(least / 2, 1e-3 * longest), longest / 4), longest, _LENGTHS)
        self.lower, self.upper = np.full((2, len(self.names)), [[-np.inf], [np.inf]])
        self.positive = np.zeros(len(self.names), bool)
        for term, own in zip(self.terms, self.slices):
            if not isinstance(term, Potential):
                self.lower[own], self.upper[own] = term.bounds(np.ones(1, bool))
                continue
            for k, name in enumerate(term.free, own.start):
                low, high = sorted(term.sizes(length)[name] for length in (self.lengths[0] / 4, longest))
                self.positive[k] = name != "alpha"
                wide = 1e8 if low == high else 1
                self.lower[k], self.upper[k] = (low / wide, high * wide) if self.positive[k] else (0, np.inf)

    def _clashes(self, component: Component) -> bool:
        others = {symbol for other in self.components if other is not component for symbol in other.term.symbols}
        return not isinstance(component.term, Potential) and not others.isdisjoint(component.term.symbols)

    def __len__(self) -> int:
        return len(self.names)

    def at(self, values: Array, share: float = 1.0) -> Curve:
        parts = [
            (term.at(**dict(zip(term.free, values[own]))), values[:0])
            if isinstance(term, Potential)
            else (term, values[own])
            for term, own in zip(self.terms, self.slices)
        ]
        return Curve(parts, self.jumps, share)

    def filled(self, values: Array) -> tuple[list[Component], Array]:
        """The components with their potentials filled in, and the coefficients of the rest."""
        parts = self.at(values).parts
        components = [replace(c, term=term) for c, (term, _) in zip(self.components, parts)]
        return components, np.concatenate([[], *(own for _, own in parts)])

    def natural(self, values: Array) -> dict[str, float]:
        natural: dict[str, float] = {}
        for term, own, prefix in zip(self.terms, self.slices, self.prefixes):
            with np.errstate(all="ignore"):
                found = (
                    term.values | dict(zip(term.free, values[own]))
                    if isinstance(term, Potential)
                    else term.natural(values[own])
                )
            natural |= {prefix + name: float(value) for name, value in found.items()}  # type: ignore[arg-type]
        return natural

    def slopes(self, values: Array, scale: Array, distance: Array) -> Array:
        """The derivative of the log interaction in each parameter, at some distances."""
        slopes = np.zeros((len(distance), len(self)))
        for term, own, (filled, _) in zip(self.terms, self.slices, self.at(values).parts):
            near = distance <= filled.range
            if not (isinstance(term, Potential) and isinstance(filled, Potential)):
                slopes[near, own] = term.pair(distance[near]).columns
                continue
            for k, name in enumerate(term.free, own.start):
                step = 1e-6 * (values[k] if self.positive[k] else scale[k])
                moved = filled.at(**{name: values[k] + step})
                with np.errstate(all="ignore"):
                    change = moved.baseline(distance[near]) - filled.baseline(distance[near])
                slopes[near, k] = np.nan_to_num(change / step, posinf=0, neginf=0)
        return slopes

    def starts(self, observed: ObservedPairs) -> Iterator[Start]:
        """One start for a log-linear family, and otherwise several of different range and strength.

        A coefficient whose column no pair of the data touches starts, and stays, at an infinite value.
        """
        values, scale = np.zeros(len(self)), np.ones(len(self))
        for term, own in zip(self.terms, self.slices):
            if not isinstance(term, Potential):
                seen = np.abs(term.pair(observed.distances(term)[0]).columns).max(axis=0, initial=0)
                everywhere = term.pair(radial_rule(term.range, term.radii, self.dim)[0]).columns
                sign = np.all(everywhere <= 0, axis=0) * 1.0 - np.all(everywhere >= 0, axis=0)
                scale[own] = 1 / np.where(seen > 0, seen, 1)
                values[own] = np.where(self.lower[own] == 0, scale[own], 0)
                values[own] = np.where((seen == 0) & (sign != 0), np.copysign(np.inf, sign), values[own])
        free = [(term, own) for term, own in zip(self.terms, self.slices) if isinstance(term, Potential) and term.free]
        alphas = _ALPHAS if any("alpha" in term.free for term, _ in free) else _ALPHAS[:1]
        for length, alpha in itertools.product(self.lengths, alphas) if free else [(1.0, 0.0)]:
            for term, own in free:
                scale[own] = [term.sizes(length)[name] for name in term.free]
                values[own] = np.where(self.positive[own], 1, alpha) * scale[own]
            yield Start(np.clip(values, self.lower, self.upper), scale.copy())


def _jumps(term: PairInteraction) -> list[float]:
    """Where a term's potential jumps: its radii, and for a user's function those that halving finds."""
    if not hasattr(term, "func"):
        return list(term.radii)
    knots, _ = tabulate(lambda d: np.tanh(np.column_stack(term.pair(d))), np.linspace(1e-9, 1, 257) * term.range, ())
    return [*term.radii, *knots[:-1][np.diff(knots) < 1e-14 * term.range]]


class ObservedPairs:
    """The distances between the data points, with their edge weights, found as far out as they are asked for."""

    def __init__(self, pattern: IndexedPattern) -> None:
        self.pattern, self.count, self.area = pattern, len(pattern), pattern.window.area
        window = pattern.window
        # Ripley's weights have no bound for pairs that span the window, and no potential here reaches so far.
        widest = window.area / window.diameter ** (window.dim - 1) / 1.5
        self._limit = widest if pattern.edge == "isotropic" else window.diameter
        self._horizon, self._squared, self._weights = 0.0, np.empty(0), np.empty(0)

    def within(self, reach: float) -> tuple[Array, Array]:
        reach = min(reach, self._limit)
        if reach > self._horizon:
            pattern, self._horizon = self.pattern, min(1.5 * reach, self._limit)
            found = [np.empty((2, 0))]
            for pairs in pattern.pairs(pattern.sites, self._horizon):
                pairs = pairs.where(pairs.site < pairs.point)
                weights = pattern.weights(pattern.sites, pairs, self._horizon)
                found.append(np.stack([pairs.squared, np.ones(len(pairs)) if weights is None else weights]))
            joined = np.concatenate(found, axis=1)
            self._squared, self._weights = joined[:, np.argsort(joined[0])]
        count = np.searchsorted(self._squared, reach * reach, "right")
        return self._squared[:count], self._weights[:count]

    def distances(self, term: PairInteraction) -> tuple[Array, Array]:
        squared, weights = self.within(term.range)
        return term.distances(squared), weights

    def energy(self, curve: Curve) -> float:
        """The log of the unnormalised density of the data."""
        distance, weights = self.distances(curve)
        with np.errstate(invalid="ignore"):
            return float(weights @ curve.baseline(distance))

    def require_possible(self, curve: Curve) -> None:
        if self.energy(curve) == -np.inf:
            least = math.sqrt(self.within(curve.range)[0][0])
            raise HardCoreError(
                f"The data break the hard core, or hold duplicates that the potential forbids: the closest points "
                f"are {least:.6g} apart. Use a shorter hard core, or drop the duplicates."
            )
