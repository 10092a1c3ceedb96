"""The covariance of a maximum pseudolikelihood estimate (Coeurjolly and Rubak 2013).

With S(u) the row of a data point and D(u, v) the part of it that v causes, the score has the variance A1 + A2 + A3:

    A1 = sum S(u) S(u)'
    A2 = sum (S(u) - D) (S(v) - D)' (exp(-theta' D) - 1)
    A3 = sum D D'

Pairs that the model all but forbids are too seldom seen for these sums, so their share of A2 is integrated instead.
In the logistic scheme each row is damped by rho / (rho + lambda), and the dummy points add a variance of their own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array, blocks, linear, quasi_random, sum_by
from gibbsglm.estimation.solution import Solution
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.geometry.neighbours import Pairs, wrapped
from gibbsglm.geometry.windows import ball_volume
from gibbsglm.quadrature.design import Design, GroupDesign, Rows
from gibbsglm.quadrature.scenes import Scene

_RARE = math.log(0.02)  # the log interaction below which a pair belongs to the core
_PROBES = 60_000
_AT_ONCE = 2**15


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
        return self.has_inverse(penalty) and bool(np.all(np.linalg.eigvalsh(self.meat + penalty) > 1e-9))

    def has_inverse(self, penalty: Array) -> bool:
        return bool(np.all(np.linalg.eigvalsh(self.bread + penalty) > 1e-9))


def sandwich(spec: Specification, scenes: Sequence[Scene], design: Design, solution: Solution) -> Sandwich:
    information = solution.restricted(solution.information)
    theta, basis = solution.theta, solution.basis
    interacting = solution.estimated[spec.split :].any() or any(_interacts(spec, s, theta) for s in scenes)
    if not interacting and design.parts[0].twin is None:
        return Sandwich(information, information)
    return score_moments(spec, scenes, design, theta, basis)


def score_moments(spec: Specification, scenes: Sequence[Scene], design: Design, theta: Array, basis: Array) -> Sandwich:
    """The sums over the data, at any coefficients."""
    size, count = basis.shape[1], sum(len(scene.kept) for scene in scenes)
    bread, meat = np.zeros((size, size)), np.zeros((size, size))
    for scene, part in zip(scenes, design.parts):
        score = _Score(spec, scene, part, theta, basis)
        for block in blocks(len(scene.kept), _AT_ONCE):
            rows = part.data.columns[block] @ basis
            damped = score.damped(rows, block)
            bread += damped.T @ rows
            meat += damped.T @ damped
        if spec.active(scene.setting):
            meat += score.seen_pairs() + score.core_pairs(_PROBES * len(scene.kept) // max(count, 1))
        if part.twin is not None:
            meat += score.dummy_variance(part.dummy, part.twin)
    return Sandwich(bread, (meat + meat.T) / 2)


def group_scores(design: Design, theta: Array, basis: Array) -> Array:
    """The score of each part."""
    scores = []
    for part in design.parts:
        score = part.observed.weight @ (part.observed.columns @ basis)
        for rows in (part.dummy, part.data.allowed()):
            mean = rows.weight * np.exp(rows.log_intensity(theta))
            mean = mean / (1 + mean) if design.binary else mean
            score -= mean[mean > 0] @ (rows.columns[mean > 0] @ basis)
        scores.append(score)
    return np.array(scores)


def _pair_table(spec: Specification, scene: Scene, theta: Array) -> tuple[Array, Array]:
    """Some distances, and the least log interaction of any two types at each."""
    near: Array = np.geomspace(1e-4, 1, 200) * spec.range if spec.range else np.empty(0)
    distance, types = np.union1d(near, spec.radii), range(spec.marks.type_count if spec.typed else 1)
    each = [spec.log_interaction(theta, scene.setting, distance, a, b) for a in types for b in types if a <= b]
    return distance, np.min(each, axis=0)


def _interacts(spec: Specification, scene: Scene, theta: Array) -> bool:
    return bool(theta[spec.split :].any() or (spec.components and _pair_table(spec, scene, theta)[1].any()))


class _Score:
    """The terms of one scene's score variance that involve more than one point."""

    def __init__(self, spec: Specification, scene: Scene, part: GroupDesign, theta: Array, basis: Array) -> None:
        self.spec, self.scene, self.data, self.theta, self.basis = spec, scene, part.data, theta, basis
        self.odds = None  # lambda / rho at the data points, in the logistic scheme
        if part.twin is not None:
            self.odds = part.data.weight * np.exp(part.data.log_intensity(theta))
        distance, least = _pair_table(spec, scene, theta)
        self.core = 0.0
        if np.any(least < _RARE):
            last = np.flatnonzero(least < _RARE)[-1]
            at_step = distance[last] in spec.radii or last + 1 == len(distance)
            self.core = float(distance[last if at_step else last + 1])

    def damped(self, rows: Array, which: Array | slice, factor: Array | float = 1.0) -> Array:
        return rows if self.odds is None else rows / (1 + self.odds[which] * factor)[:, None]

    def seen_pairs(self) -> Array:
        """A2 and A3 over the pairs of kept points."""
        spec, pattern, basis = self.spec, self.scene.pattern, self.basis
        row_of = np.full(len(pattern), -1)
        row_of[self.scene.kept] = np.arange(len(self.scene.kept))
        conditioned, total = self.data.columns @ basis, np.zeros((basis.shape[1],) * 2)
        for pairs in self._pairs():
            pairs = pairs.where((pairs.site < pairs.point) & (row_of[pairs.site] >= 0) & (row_of[pairs.point] >= 0))
            mutual = np.zeros((len(pairs), len(spec) - spec.split))
            for component in spec.active(self.scene.setting):
                columns = slice(component.columns.start - spec.split, component.columns.stop - spec.split)
                mutual[:, columns] = component.term.mutual(pattern, pairs)
            caused, strength = mutual @ basis[spec.split :], linear(mutual, self.theta[spec.split :])
            strength += self._baseline(pairs)
            undone = np.exp(np.minimum(-strength, 700))
            ends = []
            for row in (row_of[pairs.site], row_of[pairs.point]):
                rows = conditioned.take(row, axis=0)
                without = self.damped(rows - caused, row, undone)
                ends.append((without, self.damped(rows, row) - without))
            if self.core:
                undone[self._log_pair(pairs.squared, pattern.types[pairs.site], pattern.types[pairs.point]) < _RARE] = 1
            total += (ends[0][0] * (undone - 1)[:, None]).T @ ends[1][0] + ends[0][1].T @ ends[1][1]
        return total + total.T

    def core_pairs(self, budget: int) -> Array:
        """The core's share of A2: around each data point u, the integral of the rest of the pattern's intensity."""
        spec, scene, total = self.spec, self.scene, np.zeros((self.basis.shape[1],) * 2)
        if not self.core or len(scene.kept) == 0:
            return total
        window = scene.setting.window
        share = min(1, 4 * ball_volume(self.core / scene.pattern.spacing, window.dim))  # a small core needs less care
        budget = max(int(budget * share) // len(spec.marks), 256)
        each = int(np.clip(budget // len(scene.kept), 8, 128))
        row = np.arange(0, len(scene.kept), math.ceil(len(scene.kept) * each / budget))
        volume = ball_volume(self.core, window.dim) / each * len(scene.kept) / len(row)
        offsets, row = self.core * _ball_points(len(row), each, window.dim), np.repeat(row, each)
        places = scene.coords[scene.kept[row]] + offsets
        if scene.pattern.torus is not None:
            places = window.lower + (places - window.lower) % window.sides
        inside = scene.domain.region.contains(places)
        row, own, squared = row[inside], scene.kept[row[inside]], np.sum(offsets[inside] ** 2, axis=1)
        first = self.damped(self.data.columns[row] @ self.basis, row)
        sites = Sites(places[inside], omit=(own,))
        for slot, mark, share, rows in spec.rows_by_mark(scene.setting, scene.pattern, sites):
            pair = self._log_pair(squared, scene.pattern.types[own], spec.marks.types_of(np.array([mark]))[0])
            intensity = np.exp(rows.offset + linear(rows.columns, self.theta))
            mass = volume * share * intensity * np.where(pair < _RARE, -np.expm1(np.minimum(pair, 0)), 0)
            if self.odds is not None:
                cell = self.data.weight[row] / spec.marks.rule[1][spec.marks.slots_of(scene.marks[own])]
                mass /= 1 + intensity * cell * spec.marks.rule[1][slot]
            matters = mass > 0
            total += (first[matters] * mass[matters, None]).T @ (rows.columns[matters] @ self.basis)
        return total

    def dummy_variance(self, *draws: Rows) -> Array:
        """Half the squared difference between two draws of each cell's term in the score."""
        cells, terms = 1 + max(rows.node.max(initial=0) for rows in draws), []
        for rows in draws:
            odds = rows.weight * np.exp(rows.log_intensity(self.theta))
            rows, odds = rows.take(odds > 0), odds[odds > 0]
            terms.append(sum_by(rows.node, rows.columns @ self.basis * (odds / (1 + odds))[:, None], cells))
        return (terms[0] - terms[1]).T @ (terms[0] - terms[1]) / 2

    def _log_pair(self, squared: Array, first: Array, second: Array) -> Array:
        return self.spec.log_interaction(self.theta, self.scene.setting, np.sqrt(squared), first, second)

    def _baseline(self, pairs: Pairs) -> Array | float:
        """The log interaction that has no coefficient."""
        if not self.data.offset.any():
            return 0.0
        types = self.scene.pattern.types
        setting, zero = self.scene.setting, np.zeros(len(self.theta))
        return self.spec.log_interaction(zero, setting, np.sqrt(pairs.squared), types[pairs.site], types[pairs.point])

    def _pairs(self) -> Iterator[Pairs]:
        """Every ordered pair of data points that may interact."""
        pattern, reach = self.scene.pattern, self.spec.range
        if reach:
            yield from pattern.pairs(pattern.sites, reach)
        listed = (component.term.partners(pattern) for component in self.spec.active(self.scene.setting))
        if (partners := next((found for found in listed if found is not None), None)) is not None:
            squared = np.sum(
                wrapped(pattern.coords[partners[0]] - pattern.coords[partners[1]], pattern.torus) ** 2, axis=1
            )
            yield Pairs(slice(0, len(pattern)), *partners, squared).where(squared > reach * reach)


def _ball_points(balls: int, each: int, dim: int) -> Array:
    """Evenly spread points of the unit ball, `each` for every one of several balls, in strata of radius."""
    spread = quasi_random(balls * each, 3)
    radius = ((np.tile(np.arange(each), balls) + spread[:, 0]) / each) ** (1 / dim)
    angle, height = 2 * math.pi * spread[:, 1], 2 * spread[:, 2] - 1 if dim == 3 else 0 * radius
    flat = np.sqrt(1 - height**2)
    direction = np.column_stack([flat * np.cos(angle), flat * np.sin(angle), height])
    return radius[:, None] * (np.sign(direction[:, :1]) if dim == 1 else direction[:, :dim])
