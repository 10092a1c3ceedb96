"""The covariance of a maximum pseudolikelihood estimate (Coeurjolly and Rubak 2013).

With S(u) the row of a data point and D(u, v) the part of it that v causes, the score has the variance A1 + A2 + A3:

    A1 = sum S(u) S(u)'
    A2 = sum (S(u) - D) (S(v) - D)' (exp(-theta' D) - 1)
    A3 = sum D D'

Pairs that the model all but forbids are too seldom seen for these sums, so their share of A2 is integrated instead.
In the logistic scheme each row is damped by rho / (rho + lambda), and the dummy points add a variance of their own.
So do the places of a background, if they are a sample.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, blocks, linear, quasi_random
from gibbsglm.estimation.directions import FEW_COEFFICIENTS, Directions, LocalDirections, Matrix, WholeDirections
from gibbsglm.estimation.newton import is_above
from gibbsglm.estimation.solution import Solution
from gibbsglm.estimation.sums import design_directions
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.geometry.neighbours import Pairs, squared_distances
from gibbsglm.geometry.windows import ball_volume
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.design import Block, Design, Rows
from gibbsglm.quadrature.rows import rows_by_mark
from gibbsglm.quadrature.sampled import background_noise
from gibbsglm.quadrature.scenes import Scene

_RARE = math.log(0.02)  # the log interaction below which a pair belongs to the core
_NEAR = np.geomspace(1e-4, 1, 200)  # the shares of the range at which a core is looked for
_PROBES = 60_000
_PROBED_OF_A_TYPE = 16  # with many types, the points of each around which the core is integrated, at least
_FEW_POINTS = 10
_LEAST_MEAT = 0.25
_AT_ONCE = 2**15

Absorbed = Callable[[Scene, int, Array], Array]  # for a type at some places, what to take from its rows


@dataclass(frozen=True)
class Sandwich:
    """Minus the slope of the score, and its variance, in the directions of some basis."""

    bread: Array
    meat: Array

    def covariance(self, penalty: Array) -> Array:
        """With the penalty counted as a prior, so that bands allow for the bias of smoothing."""
        inverse = np.linalg.inv(self.bread + penalty)
        return inverse @ (self.meat + penalty) @ inverse

    def complexity(self, penalty: Array) -> float:
        """The number of parameters that the composite AIC charges for."""
        return float(np.trace(np.linalg.solve(self.bread + penalty, self.meat)))

    def is_definite(self, penalty: Array) -> bool:
        """Sums over few points need not be: the bread can be singular, and the meat can have negative directions."""
        return self.has_inverse(penalty) and is_above(self.meat + penalty, 1e-9)

    def has_inverse(self, penalty: Array) -> bool:
        return is_above(self.bread + penalty, 1e-9)


def sandwich(spec: Specification, scenes: Sequence[Scene], design: Design, solution: Solution) -> Sandwich:
    curvature, penalty = solution.restricted(solution.information), solution.restricted(solution.penalty)
    theta, basis = solution.theta, solution.basis
    interacting = solution.estimated[spec.split :].any() or any(_interacts(spec, s, theta) for s in scenes)
    if not interacting and design.groups[0][0].twin is None:
        noise = background_noise(scenes, design, theta, basis)
        return Sandwich(curvature, curvature + noise.T @ noise)
    counts = design.type_counts
    has_rare_type = len(spec) > FEW_COEFFICIENTS and np.any(
        (counts > 0) & (counts < 2 * len(design.groups[0][0].index))
    )
    if not (has_rare_type and spec.typed):
        sums = score_moments(spec, scenes, design, theta, basis)
        if not solution.problem.has_classes or sums.is_definite(penalty):
            return sums
    return _for_rare_types(spec, scenes, design, solution)


def _for_rare_types(spec: Specification, scenes: Sequence[Scene], design: Design, solution: Solution) -> Sandwich:
    """A sum over a type's few points cannot span its many columns, so A1 gives way to the integral that it estimates.

    A2 weighs each pair by its fitted interaction, which for the rarest types is mostly noise. They stay out of it.
    """
    directions, curvature = design_directions(design, solution.basis), solution.restricted(solution.information)
    joint = _joint_sums(spec, scenes, design, solution.theta, directions, design.type_counts >= _FEW_POINTS)
    return Sandwich(curvature, floored(curvature + joint, curvature, solution.restricted(solution.penalty)))


def floored(meat: Array, bread: Array, penalty: Array) -> Array:
    """The nearest meat that is at least a small share of the bread in every direction. It can only widen errors."""
    from scipy.linalg import eigh

    if is_above(meat - _LEAST_MEAT * bread + penalty, 0) or not is_above(bread + penalty, 0):
        return meat
    sizes, directions = eigh(meat + penalty, bread + penalty, subset_by_value=(-np.inf, _LEAST_MEAT))
    pulled = (bread + penalty) @ directions
    return meat + (pulled * (_LEAST_MEAT - sizes)) @ pulled.T


def score_moments(spec: Specification, scenes: Sequence[Scene], design: Design, theta: Array, basis: Array) -> Sandwich:
    """The sums over the data, at any coefficients."""
    directions, every_type = design_directions(design, basis), np.ones(spec.marks.type_count, bool)
    single = _point_sums(list(design), theta, directions)
    return Sandwich(single.bread, single.meat + _joint_sums(spec, scenes, design, theta, directions, every_type))


def pair_sums(
    spec: Specification, scenes: Sequence[Scene], design: Design, theta: Array, basis: Array, absorbed: Absorbed
) -> Array:
    """A2 and A3, for rows that have lost a part which does not depend on the neighbours, as to a latent field."""
    in_a2 = design.type_counts >= (_FEW_POINTS if spec.typed else 0)
    return _joint_sums(spec, scenes, design, theta, WholeDirections(basis, spec.split), in_a2, absorbed)


def _joint_sums(
    spec: Specification,
    scenes: Sequence[Scene],
    design: Design,
    theta: Array,
    directions: Directions,
    in_a2: Array,
    absorbed: Absorbed | None = None,
) -> Array:
    """A2 among the types marked `in_a2`, A3, and the variance of any random dummy points."""

    def parts() -> Iterator[Matrix]:
        count = max(sum(len(scene.kept) for scene in scenes), 1)
        for scene, group in zip(scenes, design.groups):
            score = _Score(spec, scene, group, theta, directions, in_a2, absorbed)
            if spec.active(scene.setting):
                yield from score.seen_pairs()
                yield from score.core_pairs(_PROBES * len(scene.kept) // count)
            if group[0].twin is not None:
                yield score.dummy_variance()

    total = directions.finish_square(sum(parts(), directions.no_squares()))
    return (total + total.T) / 2


def _point_sums(chosen: Sequence[Block], theta: Array, directions: Directions) -> Sandwich:
    """A1 over some blocks: with its rows damped once for the bread, and twice for the meat."""
    breads, meats = [], []
    for block in chosen:
        damping = (
            np.ones(len(block.data.weight)) if block.twin is None else 1 / (1 + block.data.mass(theta[block.index]))
        )
        for some in blocks(len(damping), _AT_ONCE):
            rows = directions.local(block.index, columns.dense(block.data.columns)[some])
            breads.append((block.index, columns.gram(rows, damping[some])))
            if block.twin is not None:
                meats.append((block.index, columns.gram(rows, damping[some] ** 2)))
    bread = directions.add_squares(breads)
    return Sandwich(bread, directions.add_squares(meats) if meats else bread)


def _pair_table(spec: Specification, scene: Scene, theta: Array) -> tuple[Array, Array]:
    """Some distances, and the least log interaction of any two types at each."""
    near: Array = _NEAR * spec.range if spec.range else np.empty(0)
    distance, count = np.union1d(near, spec.radii), spec.marks.type_count if spec.typed else 1
    first, second = (np.repeat(types, len(distance)) for types in np.triu_indices(count))
    each = spec.log_interaction(theta, scene.setting, np.resize(distance, len(first)), first, second)
    least = each.reshape(count * (count + 1) // 2, -1).min(axis=0)
    if spec.sized:
        ends = itertools.combinations_with_replacement(spec.marks.quantiles(np.linspace(0, 1, 5)), 2)
        pairs = ([distance**2, *(np.full(len(distance), size) for size in sizes)] for sizes in ends)
        least = least + np.min([spec.log_sized(theta, scene.setting, *own) for own in pairs], axis=0)
    return distance, least


def _interacts(spec: Specification, scene: Scene, theta: Array) -> bool:
    return bool(theta[spec.split :].any() or (spec.components and _pair_table(spec, scene, theta)[1].any()))


class _Score:
    """The terms of one scene's score variance that involve more than one point, in working coordinates.

    Attributes
    ----------
    rows : ndarray or csr_array
        S(u) for the kept points, type by type. `row_of` gives each point's row, or -1.
    odds : ndarray or None
        In the logistic scheme, lambda / rho at those points.
    core : float
        How far some pairs of types are all but forbidden.
    """

    def __init__(
        self,
        spec: Specification,
        scene: Scene,
        group: list[Block],
        theta: Array,
        directions: Directions,
        in_a2: Array,
        absorbed: Absorbed | None = None,
    ) -> None:
        self.spec, self.scene, self.group, self.theta, self.directions = spec, scene, group, theta, directions
        self.in_a2, self.absorbed = in_a2, absorbed
        self.rows = directions.stack(
            [self._rows_of(kind, own.data.columns, scene.coords, own.data.node) for kind, own in enumerate(group)]
        )
        self.row_of = np.full(len(scene.pattern), -1)
        self.row_of[np.concatenate([block.data.node for block in group])] = np.arange(len(scene.kept))
        self.odds = None
        if group[0].twin is not None:
            self.odds = np.concatenate([block.data.mass(theta[block.index]) for block in group])
        self.has_baseline = any(block.data.offset.any() for block in group)
        distance, least = _pair_table(spec, scene, theta)
        self.core = 0.0
        if np.any(least < _RARE):
            last = np.flatnonzero(least < _RARE)[-1]
            at_step = distance[last] in spec.radii or last + 1 == len(distance)
            self.core = float(distance[last if at_step else last + 1])

    def _rows_of(self, kind: int, own: columns.Columns, places: Array, chosen: Array) -> Matrix:
        """From a type's own columns at the `chosen` places."""
        rows = self.directions.rows(self.group[kind].index, own)
        return rows if self.absorbed is None else rows - self.absorbed(self.scene, kind, places[chosen])

    def _rows(self, row: Array) -> Matrix:
        return self.rows.take(row, axis=0) if isinstance(self.rows, np.ndarray) else self.rows[row]

    def _damped(self, rows: Matrix, row: Array, factor: Array | float = 1.0) -> Matrix:
        if self.odds is None:
            return rows
        damped = rows * (1 / (1 + self.odds[row] * factor))[:, None]
        return damped if isinstance(damped, np.ndarray) else damped.tocsr()

    def seen_pairs(self) -> Iterator[Matrix]:
        """A2 and A3 over the pairs of kept points, chunk by chunk. The two orders of a pair are left to symmetry."""
        types = self.scene.pattern.types
        is_symmetric = all(own.term.symmetric for own in self.spec.active(self.scene.setting))
        for pairs in self._pairs():
            forth, strength = self._mutual(pairs)
            undone = np.exp(np.minimum(-strength - self._baseline(pairs), 700))
            without, gained = [], []  # for each end of the pairs: its row without the other end, and what that adds
            back = None if is_symmetric else Pairs(pairs.block, pairs.point, pairs.site, pairs.squared)
            for end, caused in ((pairs.site, forth), (pairs.point, forth if back is None else self._mutual(back)[0])):
                row = self.row_of[end]
                rows = self._rows(row)
                without.append(self._damped(rows - caused, row, undone))
                gained.append(caused if self.odds is None else self._damped(rows, row) - without[-1])
            if self.core:
                undone[self._log_pair(pairs.squared, pairs.site, self.scene.marks[pairs.point]) < _RARE] = 1
            if not self.in_a2.all():
                undone[~(self.in_a2[types[pairs.site]] & self.in_a2[types[pairs.point]])] = 1
            yield 2 * ((without[0] * (undone - 1)[:, None]).T @ without[1] + gained[0].T @ gained[1])

    def _mutual(self, pairs: Pairs) -> tuple[Matrix, Array]:
        """D(u, v) for some pairs, and theta' D(u, v)."""
        spec, pattern = self.spec, self.scene.pattern
        values = np.hstack([c.term.own_mutual(pattern, pairs) for c in spec.active(self.scene.setting)])
        slots, theta = spec.slots(self.scene.setting), np.append(self.theta, 0)
        if not spec.typed:
            return self.directions.slot_rows(slots[0], values), linear(values, theta[slots[0]])
        slots = slots[pattern.types[pairs.site]]
        pair, slot = np.nonzero(values)
        strength = np.bincount(pair, values[pair, slot] * theta[slots[pair, slot]], len(pairs))
        return self.directions.slot_rows(slots, values), strength

    def core_pairs(self, budget: int) -> Iterator[Matrix]:
        """The core's share of A2: around each data point u, the integral of the rest of the pattern's intensity."""
        spec, scene = self.spec, self.scene
        if not self.core or len(scene.kept) == 0:
            return
        own, places, squared, volume = self._probes(budget)
        row, shares = self.row_of[own], spec.marks.rule[1]
        first = self._damped(self._rows(row), row)
        volume = volume * self.in_a2[scene.pattern.types[own]]
        for slot, kind, others, offset in rows_by_mark(spec, scene, Sites(places, omit=(own,))):
            pair, index = (
                self._log_pair(squared, own, np.full(len(own), spec.marks.rule[0][slot])),
                self.group[kind].index,
            )
            intensity = np.exp(offset + columns.linear(others, self.theta[index]))
            mass = volume * shares[slot] * intensity * np.where(pair < _RARE, -np.expm1(np.minimum(pair, 0)), 0)
            if self.odds is not None:
                weight = np.concatenate([block.data.weight for block in self.group])[row]
                mass /= 1 + intensity * weight / shares[spec.marks.slots_of(scene.marks[own])] * shares[slot]
            if self.in_a2[kind] and len(matters := np.flatnonzero(mass > 0)):
                second = self._rows_of(kind, columns.take(others, matters), places, matters)
                yield (first[matters] * mass[matters, None]).T @ second

    def _probes(self, budget: int) -> tuple[Array, Array, Array, Array]:
        """Places in the cores of some kept points: each one's point, place, squared distance and weight."""
        scene, window = self.scene, self.scene.setting.window
        share = min(1, 4 * ball_volume(self.core / scene.pattern.spacing, window.dim))  # a small core needs less care
        budget = max(
            int(budget * share) // (self.spec.marks.type_count * 4 if self.spec.sized else len(self.spec.marks)), 256
        )
        each = int(np.clip(budget // len(scene.kept), 8, 128))
        stride = math.ceil(len(scene.kept) * each / budget)
        strata, strides = [scene.kept], [stride]
        if isinstance(self.directions, LocalDirections):  # one point of a rare type must not stand for hundreds
            strata = [block.data.node for block in self.group if len(block.data.node)]
            strides = [min(stride, math.ceil(len(points) / _PROBED_OF_A_TYPE)) for points in strata]
        chosen = [points[::step] for points, step in zip(strata, strides)]
        stands_for = np.concatenate(
            [np.full(len(some), len(points) / len(some)) for points, some in zip(strata, chosen)]
        )

        own, volume = np.repeat(np.concatenate(chosen), each), np.repeat(stands_for, each)
        offsets = self.core * _ball_points(len(stands_for), each, window.dim)
        if self.spec.sized:  # the core of most pairs is far smaller than that of the largest, so the probes draw inward
            pull = np.linalg.norm(offsets, axis=1) / self.core
            offsets, volume = offsets * pull[:, None], volume * 2 * pull**window.dim
        places = scene.coords[own] + offsets
        if scene.pattern.torus is not None:
            places = window.lower + (places - window.lower) % window.sides
        inside, volume = scene.domain.region.contains(places), volume * ball_volume(self.core, window.dim) / each
        return own[inside], places[inside], np.sum(offsets[inside] ** 2, axis=1), volume[inside]

    def dummy_variance(self) -> Matrix:
        """Half the squared difference between two draws of each cell's term in the score."""
        from scipy.sparse import csr_array

        draws = [
            (b.index, sign, rows) for b in self.group for sign, rows in ((1, b.dummy), (-1, b.twin)) if rows is not None
        ]
        cells = 1 + max(rows.node.max(initial=0) for _, _, rows in draws)

        def by_cell(index: Array, sign: int, rows: Rows) -> Matrix:
            odds = rows.mass(self.theta[index])
            rows, odds = rows.take(odds > 0), odds[odds > 0]
            chances = csr_array((sign * odds / (1 + odds), (rows.node, np.arange(len(odds)))), (cells, len(odds)))
            return chances @ self.directions.rows(index, rows.columns)

        difference = functools.reduce(operator.add, itertools.starmap(by_cell, draws))
        return difference.T @ difference / 2

    def _log_pair(self, squared: Array, points: Array, marks: Array) -> Array:
        """Between some data points and others that have these marks."""
        spec, setting, pattern = self.spec, self.scene.setting, self.scene.pattern
        total = spec.log_interaction(
            self.theta, setting, np.sqrt(squared), pattern.types[points], spec.marks.types_of(marks)
        )
        if spec.sized:
            sizes = pattern.sizes_at(pattern.sites)[points], np.asarray(spec.marks.sizes_of(marks))
            total += spec.log_sized(self.theta, setting, squared, *sizes)
        return total

    def _baseline(self, pairs: Pairs) -> Array | float:
        """The log interaction that has no coefficient."""
        if not self.has_baseline:
            return 0.0
        types = self.scene.pattern.types
        setting, zero = self.scene.setting, np.zeros(len(self.theta))
        return self.spec.log_interaction(zero, setting, np.sqrt(pairs.squared), types[pairs.site], types[pairs.point])

    def _pairs(self) -> Iterator[Pairs]:
        """Each pair of kept points that may interact, once."""
        pattern, kept = self.scene.pattern, self.row_of >= 0
        reach, listed = 0.0, []
        for term in (component.term for component in self.spec.active(self.scene.setting)):
            if (pairs := term.acting_pairs(pattern)) is None:
                reach, pairs = max(reach, term.range), term.partners(pattern)
            if pairs is not None:
                wanted = (pairs[0] < pairs[1]) & kept[pairs[0]] & kept[pairs[1]]
                listed.append(pairs[0][wanted].astype(np.int64) * len(pattern) + pairs[1][wanted])
        for found in pattern.pairs(pattern.sites, reach) if reach else ():
            yield found.where((found.site < found.point) & kept[found.site] & kept[found.point])
        if listed:
            keys = listed[0] if len(listed) == 1 else pd.unique(np.concatenate(listed))
            first, second = np.divmod(keys, len(pattern))
            for some in blocks(len(first), _AT_ONCE):
                squared = squared_distances(pattern.coords[first[some]], pattern.coords[second[some]], pattern.torus)
                found = Pairs(slice(0, len(pattern)), first[some], second[some], squared)
                yield found.where(squared > reach * reach) if reach else found


def _ball_points(balls: int, each: int, dim: int) -> Array:
    """Evenly spread points of the unit ball, `each` for every one of several balls, in strata of radius."""
    spread = quasi_random(balls * each, 3)
    radius = ((np.tile(np.arange(each), balls) + spread[:, 0]) / each) ** (1 / dim)
    angle, height = 2 * math.pi * spread[:, 1], 2 * spread[:, 2] - 1 if dim == 3 else 0 * radius
    flat = np.sqrt(1 - height**2)
    direction = np.column_stack([flat * np.cos(angle), flat * np.sin(angle), height])
    return radius[:, None] * (np.sign(direction[:, :1]) if dim == 1 else direction[:, :dim])
