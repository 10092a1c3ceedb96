"""Step potentials as linear functions of how many points lie within each radius."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Component, Specification
from gibbsglm.geometry.indexed_pattern import PAIR_WEIGHTS, IndexedPattern
from gibbsglm.geometry.neighbours import periodic_images
from gibbsglm.terms.base import Statistic
from gibbsglm.terms.pairwise import PairInteraction

Family = tuple[int | None, float]  # the type of the points counted (None for all), and the radius


def is_countable(component: Component, pattern: IndexedPattern) -> bool:
    """Whether plain counts within radii are all that this term needs under the pattern's edge rule."""
    term = component.term
    wraps = pattern.torus is not None and 2 * term.range >= pattern.torus.sides.min()
    return isinstance(term, PairInteraction) and term.stepped and pattern.edge not in PAIR_WEIGHTS and not wraps


@dataclass(frozen=True)
class DiscCounts:
    """What one point of each family adds to a type's own columns, the offset, and the count of broken cores."""

    families: tuple[Family, ...]
    effects: Array

    @classmethod
    def of(cls, spec: Specification, setting: GroupSetting, components: Sequence[Component], kind: int) -> DiscCounts:
        """For a new point of type `kind`."""
        terms = [(c.term, c.columns) for c in components if isinstance(c.term, PairInteraction)]
        radii = np.unique([radius for term, _ in terms for radius in (*term.radii, term.range)])
        families, effects = [], [np.empty((0, len(spec) + 2))]
        for other in range(spec.marks.type_count) if any(term.typed for term, _ in terms) else [None]:
            bands = np.zeros((len(radii) + 1, len(spec) + 2))
            for term, columns in terms:
                inside = np.flatnonzero(radii <= term.range)
                bands[inside, columns], offset = term.pair(radii[inside], kind, other or 0)
                bands[inside, -2] += np.where(offset == -np.inf, 0, offset)
                bands[inside, -1] += offset == -np.inf
            steps = -np.diff(bands, axis=0)
            families += [(other, float(radius)) for radius in radii[steps.any(axis=1)]]
            effects.append(steps[steps.any(axis=1)])
        slots = spec.slots(setting)[kind]
        return cls(tuple(families), np.concatenate(effects)[:, [*slots[slots >= 0], -2, -1]])

    def statistic(self, counts: Array) -> Statistic:
        total = (self.effects.T @ counts.T).T
        return Statistic(total[:, :-2], np.where(total[:, -1] > 0.5, -np.inf, total[:, -2]))


def members(pattern: IndexedPattern, kind: int | None, radius: float) -> Array:
    """The points of a type, with their copies across the edges of a torus, sorted by the last coordinate."""
    points = pattern.coords if kind is None else pattern.coords[pattern.types == kind]
    if pattern.torus is None:
        return points
    points, _ = periodic_images(points, pattern.torus, radius)
    return points[np.argsort(points[:, -1], kind="stable")]
