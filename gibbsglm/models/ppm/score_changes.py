"""The change in the score of the pseudolikelihood that one point makes (Baddeley, Rubak and Turner 2019).

With Z(v) the row at v and lambda(v) the conditional intensity, and Δ for "with the point u, less without it",

    ΔU = Z(u), if u is in the domain  +  sum of ΔZ over other kept points  -  integral of Δ(Z lambda) over the domain

The last two vanish beyond the range of the interactions, so the integral is taken on probes in a ball around u.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, blocks, linear, members, quasi_random
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.windows import Window, ball_volume
from gibbsglm.quadrature import columns as design_columns
from gibbsglm.quadrature.rows import is_sparse, rows_by_mark
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.shares import Shares
from gibbsglm.terms.base import Statistic

_PROBES = 2**20  # for all points and types together
_FEWEST, _MOST = 32, 1024  # around each point
_MOST_SHELLS = 8
_ENTRIES_AT_ONCE = 2**21
_CELLS_APART = 4  # two places of one colour have this many cells between them


class Changes(NamedTuple):
    """For the sites in `which`: their own rows, ΔU, and their conditional intensity. See `ScoreChanges.columns`."""

    which: Array
    rows: Array
    score: Array
    intensity: Array


class _Centres(NamedTuple):
    """Data points to delete, by their index; or, if that is None, new points. Each has one of the `_colours`."""

    coords: Array
    types: Array
    deleted: Array | None
    colours: Array


class ScoreChanges:
    """ΔU in one scene. The last two terms are taken for the types marked in `neighbours`: for none, in a likelihood.

    Attributes
    ----------
    columns : ndarray
        The coefficients that the scene touches. Every array of rows has just these columns.
    """

    def __init__(self, spec: Specification, scene: Scene, theta: Array, neighbours: Array, count: int) -> None:
        """`count` is the number of sites in all scenes, among which the probes are shared."""
        self.spec, self.scene, self.theta, self.neighbours = spec, scene, theta, neighbours
        self.own = [spec.own_index(scene.setting, kind) for kind in range(spec.marks.type_count)]
        self.columns = np.unique(np.concatenate(self.own))
        self.reach = max((c.term.range for c in spec.active(scene.setting)), default=0.0) if neighbours.any() else 0.0
        each = int(np.clip(_PROBES // max(count * len(spec.marks), 1), _FEWEST, _MOST))
        self.offsets, self.volumes = _probes(spec, self.reach, scene.pattern, each)

    def at(self, sites: Sites, marks: Array) -> Iterator[Changes]:
        """For a data point, which a site names as the one that it omits, or else for a new point."""
        own, pattern = sites.omit[0], self.scene.pattern
        sparse = is_sparse(self.spec, self.scene)
        widest = max(len(self.offsets) * (16 + (0 if sparse else max(map(len, self.own)))), len(self.columns))
        over_domain = self._over_domain_by_colour if sparse else self._over_domain
        colours = _colours(sites.coords, pattern.window, 2 * self.reach) if self.reach else np.zeros(len(own), int)
        for deleting in (True, False):
            chosen = np.flatnonzero((own >= 0) == deleting)
            chosen = chosen[np.argsort(colours[chosen], kind="stable")]
            for which in (chosen[some] for some in blocks(len(chosen), _ENTRIES_AT_ONCE // widest + 1)):
                some = sites.take(which)
                rows, intensity = self._own_rows(some, marks[which])
                score = rows * self.scene.domain.keeps(some.coords)[:, None]
                if self.reach:
                    centres = _Centres(
                        some.coords, sites.types_of(which), own[which] if deleting else None, colours[which]
                    )
                    score += self._over_points(centres) - over_domain(centres)
                yield Changes(which, rows, score, intensity)

    def _own_rows(self, sites: Sites, marks: Array) -> tuple[Array, Array]:
        spec, setting = self.spec, self.scene.setting
        between = spec.own_interactions(setting, self.scene.pattern, sites)
        rows, offset = np.zeros((len(sites), len(self.columns))), between.offset.copy()
        for kind, (own, trend) in enumerate(spec.trend.blocks.by_type(setting, sites.coords, marks)):
            own, used = np.arange(len(sites))[own], spec.slots(setting)[kind] >= 0
            rows[np.ix_(own, self._local(self.own[kind]))] = np.hstack([trend.columns, between.columns[own][:, used]])
            offset[own] += trend.offset
        return rows, np.exp(offset + linear(rows, self.theta[self.columns]))

    def _local(self, index: Array) -> Array:
        return np.searchsorted(self.columns, index)

    def _with_and_without(self, centres: _Centres, sites: Sites, owner: Array) -> tuple[Statistic, Statistic]:
        """The interactions at some sites, each with and without the centre that is its `owner`."""
        spec, setting, pattern = self.spec, self.scene.setting, self.scene.pattern
        as_seen = spec.own_interactions(setting, pattern, sites)
        if centres.deleted is not None:
            return as_seen, spec.own_interactions(setting, pattern, sites.without(centres.deleted[owner]))
        added = Statistic(np.empty_like(as_seen.columns), np.empty(len(sites)))
        distinct, colours = np.unique(centres.colours, return_inverse=True)
        for new, near in zip(members(colours, len(distinct)), members(colours[owner], len(distinct))):
            if len(near):
                coords, types = (
                    np.vstack([pattern.coords, centres.coords[new]]),
                    np.r_[pattern.types, centres.types[new]],
                )
                larger = IndexedPattern(coords, types, pattern.window, pattern.edge)
                added.columns[near], added.offset[near] = spec.own_interactions(setting, larger, sites.take(near))
        return added, as_seen

    def _over_points(self, centres: _Centres) -> Array:
        """The sum of ΔZ over the kept points."""
        pattern, width = self.scene.pattern, len(self.columns)
        is_kept, total = np.zeros(len(pattern), bool), np.zeros(len(centres.coords) * width)
        is_kept[self.scene.kept] = self.neighbours[pattern.types[self.scene.kept]]
        omit = () if centres.deleted is None else (centres.deleted,)
        for pairs in pattern.pairs(Sites(centres.coords, omit=omit), self.reach):
            pairs = pairs.where(is_kept[pairs.point])
            if len(pairs):
                with_it, without = self._with_and_without(centres, pattern.sites.take(pairs.point), pairs.site)
                change = with_it.columns - without.columns
                pair, slot = np.nonzero(change)
                column = self._local(self.spec.slots(self.scene.setting)[pattern.types[pairs.point[pair]], slot])
                total += np.bincount(pairs.site[pair] * width + column, change[pair, slot], len(total))
        return total.reshape(-1, width)

    def _over_domain(self, centres: _Centres) -> Array:
        """The integral of Δ(Z lambda), over the domain and the marks."""
        from scipy.sparse import csr_array

        spec, setting, count = self.spec, self.scene.setting, len(centres.coords)
        owner, places, volume = self._probes_of(centres.coords)
        total, starts = np.zeros((count, len(self.columns))), np.searchsorted(owner, np.arange(count + 1))
        if len(owner) == 0:
            return total
        sites, trends = Sites(places), spec.trend.blocks.by_mark(setting, places, spec.marks.rule[0])
        for kind, index in enumerate(self.own):
            if kind == 0 or spec.typed:
                both = self._with_and_without(centres, replace(sites, types=kind), owner)
            slots = spec.slots(setting)[kind]
            for _, _, share in spec.marks.nodes(kind):
                trend = next(trends)
                if not self.neighbours[kind]:
                    continue
                level = trend.offset + linear(trend.columns, self.theta[index[: trend.columns.shape[1]]])
                for sign, (columns, offset) in zip((1, -1), both):
                    columns = columns if slots.min(initial=0) >= 0 else columns[:, slots >= 0]
                    mass = share * volume * np.exp(level + offset + linear(columns, self.theta[slots[slots >= 0]]))
                    adding = csr_array((sign * mass, np.arange(len(owner)), starts), (count, len(owner)))
                    total[:, self._local(index)] += np.hstack([adding @ trend.columns, adding @ columns])
        return total

    def _over_domain_by_colour(self, centres: _Centres) -> Array:
        """The same for many types, whose sparse rows are far quicker but cannot leave a point out site by site."""
        scene, total = self.scene, self._integrals(self.scene, centres.coords)
        for colour in np.unique(centres.colours):
            alike = np.flatnonzero(centres.colours == colour)
            if centres.deleted is None:
                coords, marks = (
                    np.vstack([scene.coords, centres.coords[alike]]),
                    np.r_[scene.marks, centres.types[alike]],
                )
            else:
                coords, marks = (
                    np.delete(part, centres.deleted[alike], axis=0) for part in (scene.coords, scene.marks)
                )
            changed = scene.with_points(coords, marks, np.zeros(len(coords), bool))
            total[alike] -= self._integrals(changed, centres.coords[alike])
        return -total if centres.deleted is None else total

    def _integrals(self, scene: Scene, centres: Array) -> Array:
        """Of Z lambda over the ball around each centre, given the points of a scene that has types."""
        owner, places, volume = self._probes_of(centres)
        total, balls = np.zeros((len(centres), len(self.columns))), Shares.of_labels(owner, len(centres))
        for _, kind, rows, offset in rows_by_mark(self.spec, scene, Sites(places)) if len(owner) else ():
            if not self.neighbours[kind]:
                continue
            mass = volume * np.exp(offset + design_columns.linear(rows, self.theta[self.own[kind]]))
            total[:, self._local(self.own[kind])] += design_columns.grouped_totals(rows, mass, balls)
        return total

    def _probes_of(self, centres: Array) -> tuple[Array, Array, Array]:
        """The probes that fall in the domain: each one's centre, place and weight."""
        window = self.scene.setting.window
        places = (centres[:, None] + self.offsets).reshape(-1, window.dim)
        if self.scene.pattern.torus is not None:
            places = window.lower + (places - window.lower) % window.sides
        inside = np.flatnonzero(self.scene.domain.region.contains(places))
        owner, probe = np.divmod(inside, len(self.offsets))
        return owner, places[inside], self.volumes[probe]


def _probes(spec: Specification, reach: float, pattern: IndexedPattern, count: int) -> tuple[Array, Array]:
    """Offsets in a ball and their weights, in shells that end where a term jumps, or that halve towards a core."""
    dim = pattern.window.dim
    if not reach:
        return np.empty((0, dim)), np.empty(0)
    halves = reach / 2.0 ** np.arange(1, 5) if math.isinf(spec.reach) else np.empty(0)
    ends = np.unique([radius for radius in (*spec.radii, *halves, reach) if 0 < radius <= reach])
    ends = ends[:: -math.ceil(len(ends) / _MOST_SHELLS)][::-1]
    each = max(count // len(ends) // 2 * 2, 16)
    outer, inner = np.repeat(ends, each), np.repeat(np.r_[0, ends[:-1]], each)
    depth = np.tile((np.arange(each) + 0.5) / each, len(ends))
    radius = (inner**dim + depth * (outer**dim - inner**dim)) ** (1 / dim)
    offsets = radius[:, None] * _directions(len(radius), dim)
    volumes = ball_volume(1.0, dim) * (outer**dim - inner**dim) / each
    once = np.ones(len(radius), bool)
    if pattern.torus is not None:  # a ball that is wider than the torus would cover some of it twice
        once = (np.abs(offsets) <= pattern.torus.sides / 2).all(axis=1)
    return offsets[once], volumes[once]


def _directions(count: int, dim: int) -> Array:
    """Unit vectors, of which any run is evenly spread."""
    if dim == 1:
        return (-1.0) ** np.arange(count)[:, None]
    spread = quasi_random(count, dim - 1)
    angle, height = 2 * math.pi * spread[:, 0], 2 * spread[:, 1] - 1 if dim == 3 else np.zeros(count)
    flat = np.sqrt(1 - height**2)
    return np.column_stack([flat * np.cos(angle), flat * np.sin(angle), height])[:, :dim]


def _colours(places: Array, window: Window, apart: float) -> Array:
    """Numbers such that any two places with the same one are more than `apart` apart, even on a torus.

    Points of one colour can then join or leave the pattern together, since no site is within range of two of them.
    """
    period, sides = _CELLS_APART + 1, window.upper - window.lower
    counts = period * np.maximum(np.floor(sides / (1.001 * apart * period / _CELLS_APART)), 1).astype(int)
    cells = pd.DataFrame(np.minimum(((places - window.lower) / sides * counts).astype(int), counts - 1))
    rank_in_cell = cells.groupby(list(cells.columns)).cumcount().to_numpy()
    return rank_in_cell * period**window.dim + (cells.to_numpy() % period) @ period ** np.arange(window.dim)
