"""Running the chain: its tables, its length, and the judgement of whether it has settled."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.parallel import progress
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.indexed_pattern import IndexedPattern
from gibbsglm.geometry.windows import Box, Window
from gibbsglm.simulation.counts import Count
from gibbsglm.simulation.proposals import MAX_POINTS, Proposals
from gibbsglm.terms.pairwise import has_typed_pairs
from gibbsglm.terms.tables import tabulate

if TYPE_CHECKING:
    from gibbsglm.simulation.chain import Energy, Space, State

_BATCH = 2**14  # proposals drawn at once; between batches Python can be interrupted
_TRACE = 128
_PILOT, _LEAST_STEPS = 4096, 16384
_SWEEPS, _RENEWALS, _MOST_SWEEPS = 50, 15, 4000  # each per point


@dataclass(frozen=True)
class Draw:
    """One simulated pattern, with the points that were held."""

    coords: Array
    marks: Array
    settled: bool = True
    steps: int = 0
    ran_away: bool = False


class Sampler:
    """Draws one setting's process in `region`, given some points that are held where they are.

    Parameters
    ----------
    frame : Window
        All the space there is: it holds the region and the held points, wraps round if `periodic`, and clips tiles.
    hollow : bool
        Whether new points must keep out of the setting's own window.
    """

    def __init__(
        self,
        spec: Specification,
        theta: Array,
        setting: GroupSetting,
        region: Window,
        frame: Window,
        periodic: bool = False,
        held: tuple[Array, Array] | None = None,
        hollow: bool = False,
    ) -> None:
        self.spec, self.theta, self.setting = spec, theta, setting
        self.region, self.frame, self.periodic = region, frame, periodic
        log_trend = functools.partial(spec.trend.log_intensity, theta, setting)
        self.proposals = Proposals(spec.trend, log_trend, setting, region, hollow)
        self._nudges = not (self.proposals.spatial or hollow)
        coords, marks = held or (np.empty((0, region.dim)), np.empty(0))
        self.held = np.zeros((len(coords), 6))
        self.held[:, : region.dim], self.held[:, 3], self.held[:, 4] = coords, spec.marks.types_of(marks), marks
        self.reach, self.table = self._pair_table()
        blank = IndexedPattern(coords[:0], np.empty(0, int), frame, "periodic" if periodic else "none")
        acting = (c for c in spec.active(setting) if c.term.sized or theta[c.columns].any())
        found = (c.term.rule(theta[c.columns], blank) for c in acting)
        self.rules = [rule for rule in found if rule is not None]

    @property
    def is_poisson(self) -> bool:
        """Whether the free points need no chain: they do not interact, or there can be none."""
        return self.proposals.barren or not (self.reach or self.rules)

    @property
    def most_slots(self) -> int:
        return max([1, *(rule.slots for rule in self.rules)])

    def _pair_table(self) -> tuple[float, tuple[Array, Array, Array, Array]]:
        spec, count, terms = self.spec, self.spec.marks.type_count, [c.term for c in self.spec.active(self.setting)]
        first, second = np.triu_indices(count if any(map(has_typed_pairs, terms)) else 1)
        pair_of = np.zeros((count, count), np.int64)
        pair_of[first, second] = pair_of[second, first] = np.arange(len(first))
        reach = min(spec.range, self.frame.diameter) or self.frame.diameter
        radii = np.setdiff1d([*spec.radii, *(component.term.range for component in spec.components)], [0])

        def log_interaction(squared: Array) -> Array:
            """Shaped (distances, pairs of types)."""
            distance = np.sqrt(squared)
            # A root can round down to the radius that its square exceeds.
            rounded_down = np.isin(distance, radii) & (squared > distance * distance)
            distance[rounded_down] = np.nextafter(distance[rounded_down], np.inf)
            pairs = zip(first.tolist(), second.tolist())
            each = [spec.log_interaction(self.theta, self.setting, distance, a, b) for a, b in pairs]
            return np.column_stack(each)

        start = np.union1d(np.linspace(0, 1, 513)[1:], np.geomspace(1e-9, 1, 64)) * reach
        knots, values = tabulate(log_interaction, start * start, radii * radii)
        if not values.any():
            return 0.0, (knots, values, np.zeros(2, np.int64), pair_of)
        last = np.flatnonzero(values.any(axis=1))[-1]
        if last + 1 < len(knots) and math.sqrt(knots[last]) in radii:  # nothing pairwise lies beyond this radius
            reach, knots, values = math.sqrt(knots[last]), knots[: last + 1], values[: last + 1]
        if np.all(values == values[0]):  # one step, which needs no search
            return reach, (knots[-1:], values[-1:], np.zeros(2, np.int64), pair_of)
        slots = 1 if len(knots) < 8 else 2048
        guide = np.searchsorted(knots, np.arange(slots + 2) / slots * knots[-1]) - 1
        return reach, (knots, values, guide.clip(0, len(knots) - 2), pair_of)

    def energy(self, spacing: float) -> Energy:
        from gibbsglm.common.compiled import compile_rule
        from gibbsglm.simulation.chain import RULE, Energy, Rules

        each, start = np.zeros(len(self.rules), RULE), 0
        coefficients = np.zeros((len(self.rules), self.spec.marks.type_count, self.most_slots))
        for k, rule in enumerate(self.rules):
            address, stop = compile_rule(rule.function, rule.typed).address, start + len(rule.args)
            each[k] = address, rule.slots, start, stop, rule.reach or 3.5 * spacing, not rule.reach, rule.sized
            coefficients[k, :, : rule.slots or 1], start = rule.coefficient, stop
        args = np.concatenate([np.empty(0), *(rule.args for rule in self.rules)])
        return Energy(float(self.reach), *self.table, Rules(each, coefficients, args, self.spec.marks.size_line))

    def space(self, count: int) -> Space:
        """Cells that suit about `count` points."""
        from gibbsglm.simulation.chain import Space

        frame, region = self.frame, self.region
        spacing = (frame.area / count) ** (1 / frame.dim)
        side = max(self.reach, *(rule.reach or spacing for rule in self.rules), 0) * 2
        side = max(min(side, max(side / 2, spacing)), (np.prod(frame.sides) / (16 * count)) ** (1 / frame.dim))
        cells = np.maximum(frame.sides // side, 1)

        def padded(values: Array, fill: float = 0.0) -> Any:
            return (*values.tolist(), *[fill] * (3 - frame.dim))

        shift = min(spacing, region.sides.min() / 2) * self._nudges
        corners = padded(frame.lower), padded(frame.sides), padded(cells / frame.sides), padded(cells.astype(int), 1)
        return Space(*corners, self.periodic, padded(region.lower), padded(region.sides), self._safe, float(shift))

    @functools.cached_property
    def _safe(self) -> Array:
        if isinstance(self.region, Box):
            return np.ones((1, 1), bool)
        areas, _, cut = self.region.cells(Grid.over(self.region, (64, 64)).edges)
        return ((areas > 0) & ~cut).reshape(64, 64)

    def draw(
        self,
        rng: np.random.Generator,
        n: Count | None = None,
        steps: int | None = None,
        ripley: bool = False,
        label: str | None = None,
        most_points: float = math.inf,
    ) -> Draw:
        """A pattern with `n` points that are not held (in all, or of each type), or with as many as the model gives.

        A chain that grows past `most_points` is stopped there.
        """
        if self.is_poisson or (n is not None and not np.any(n)):
            rows = self.proposals.of_types(rng, n) if isinstance(n, np.ndarray) else self.proposals.poisson(rng, n)
            rows = np.vstack([self.held, rows]) if len(self.held) else rows
            return Draw(rows[:, : self.region.dim], rows[:, 4])
        chain = Chain(self, rng, n, ripley, label, most_points=most_points)
        settled = chain.settle() if steps is None else chain.has_settled(chain.run(steps), renewals=3)
        return chain.pattern(settled)


class Chain:
    """One run of the Markov chain. Unless it takes over from another, it starts from no free points, and so
    never breaks a hard core.
    """

    _counters: Array
    _state: State

    def __init__(
        self,
        sampler: Sampler,
        rng: np.random.Generator,
        n: Count | None = None,
        ripley: bool = False,
        label: str | None = None,
        start: Chain | None = None,
        most_points: float = math.inf,
    ) -> None:
        from gibbsglm.simulation import chain

        self._compiled, self.sampler, self.rng, self.label = chain, sampler, rng, label
        self.steps, self.last_steps, self.renewed, self.most_points = 0, 0, 0.0, most_points
        self._least_batch = 2048
        points = sampler.held if start is None else start._state.points[: start._counters[0]]
        self._counters, self._pool = np.array([len(points), 0, 0, 0, 0, 0]), np.empty((0, 6))
        self._lacking = n.astype(np.int64) if isinstance(n, np.ndarray) else np.zeros(0, np.int64)
        total = 0 if n is None else int(np.sum(n))
        self._make_room(points, len(sampler.held) + max(total, 256))
        self._kind = chain.FREE_COUNT
        if n is not None:
            self._fill(total)
            self._kind = chain.RIPLEY if ripley else chain.FIXED_COUNT

    @property
    def free(self) -> int:
        return int(self._counters[0]) - len(self.sampler.held)

    @property
    def ran_away(self) -> bool:
        return self.free > self.most_points

    def pattern(self, settled: bool = True) -> Draw:
        points = self._state.points[: self._counters[0]]
        return Draw(
            points[:, : self.sampler.region.dim].copy(), points[:, 4].copy(), settled, self.steps, self.ran_away
        )

    def patterns(self, count: int, gap: int) -> list[Draw]:
        """This pattern and those that follow, `gap` proposals apart; fewer than `count` if the chain runs away."""
        draws, self._least_batch = [self.pattern()], max(count * gap // 8, self._least_batch)
        while len(draws) < count and not self.ran_away:
            self.run(gap, 0)
            draws.append(self.pattern())
        return draws

    def run(self, steps: int, records: int = _TRACE, snapshots: Array | None = None) -> Array:
        """Make some proposals, and return the count and the change in log density at even intervals."""
        self._tune_cells()
        trace, totals = np.zeros((min(records, steps), 2)), np.zeros(2)
        self._counters[2:4] = 0
        with progress(steps, self.label) as bar:
            while (done := int(self._counters[2])) < steps and not self.ran_away:
                self._advance(self._kind, self.sampler.proposals.log_mass, totals, steps, trace, snapshots)
                bar.update(int(self._counters[2]) - done)
        self.steps, self.last_steps, self.renewed = self.steps + steps, steps, float(totals[1])
        return trace

    def settle(self, most_sweeps: int = _MOST_SWEEPS) -> bool:
        """Run in stages, each planned from the one before, until a stage passes the checks or is the longest allowed.

        A stage's own end has no say in its length, so the pattern that it leaves is not a selected one.
        """
        steps, planned = max(_PILOT, 4 * self.free), False
        while True:
            trace = self.run(steps)
            if self.ran_away:
                return False
            size = max(self.free, 1)
            longest = most_sweeps * max(size, 250)
            if planned and (self.has_settled(trace, _RENEWALS / 2.5) or steps >= longest):
                return self.has_settled(trace, 3)
            wanted = min(max(_LEAST_STEPS, _SWEEPS * size, _RENEWALS * self.free * steps / (self.renewed + 1)), longest)
            wanted = max(wanted, 2 * steps) if planned else wanted
            planned = wanted <= 16 * steps
            steps = int(min(wanted, 16 * steps))

    def has_settled(self, trace: Array, renewals: float) -> bool:
        """Whether the last run renewed every point several times, and its trace forgot itself within an eighth."""
        if len(trace) < _TRACE or self.renewed < renewals * (trace[:, 0].mean() - len(self.sampler.held)):
            return False
        late, lag = trace[_TRACE // 4 :], _TRACE // 8
        spread = late.var(axis=0)
        return bool(np.all((np.mean((late[lag:] - late[:-lag]) ** 2, axis=0) >= 0.5 * spread) | (spread < 1e-12)))

    def _fill(self, n: int) -> None:
        """Place n points, moving those already there to make room."""
        target, limit = n + len(self.sampler.held), 2000 * n + 10**5
        self._tune_cells(target)
        while self._counters[0] < target:
            if self._counters[2] >= limit:
                raise ValueError(
                    f"Only {self.free} of the {n} points could be placed without breaking the hard core. "
                    "Ask for fewer points, or use a shorter hard core or a larger window."
                )
            self._advance(
                self._compiled.FILL, target, np.zeros(2), min(limit, self._counters[2] + 4 * n), np.zeros((0, 2))
            )

    def _advance(
        self, kind: int, log_mass: float, totals: Array, stop: int, trace: Array, snapshots: Array | None = None
    ) -> None:
        compiled, counters = self._compiled, self._counters
        if counters[0] == len(self._state.points):
            self._make_room(self._state.points, 2 * len(self._state.points))
            self._tune_cells()
        if counters[1] + compiled.MAX_TRIES >= len(self._pool):
            count = min(_BATCH, max(stop - counters[2], self._least_batch)) + 2 * compiled.MAX_TRIES
            self._pool, counters[1] = self.sampler.proposals.draw(count, self.rng), 0
        records = (max(stop // max(len(trace), 1), 1), trace, np.empty((0, 0, 0)) if snapshots is None else snapshots)
        model = self._space, self._energy, self._state
        with compiled.announcing_compilation():
            sound = compiled.advance(
                *model, kind, float(log_mass), self._pool, counters, totals, int(stop), *records, self.rng
            )
        if self._state.fault[0]:
            self._explain_fault()
        if not sound:
            raise ValueError(
                "The pattern is collapsing into one tight clump, so this model defines no process: its attraction has "
                "no bound. Add a hard core, or fix the number of points with n=."
            )

    def _explain_fault(self) -> None:
        from gibbsglm.common.compiled import raise_fault

        state = self._state
        number, found, kind = state.fault
        rule, points = self.sampler.rules[number - 1], state.around[:found]
        if rule.typed:
            out = np.zeros(rule.slots)
            raise_fault(rule.function, points, state.kinds[:found], state.site, kind, rule.args, out)
        raise_fault(rule.function, points, state.site, rule.args)

    def _make_room(self, points: Array, size: int) -> None:
        if size > 2 * MAX_POINTS:
            raise ValueError(f"The pattern has grown past the limit of {MAX_POINTS:.0g} points. Check the trend.")
        room = np.zeros((size + 1, 6))
        room[: len(points)] = points
        links, near = np.empty((2, size + 1), np.uint32)
        self._state = self._compiled.State(
            points=room,
            head=links[:0],
            link=links,
            held=len(self.sampler.held),
            near=near,
            squared=np.empty(size + 1),
            around=np.empty((size + 1, 3)),
            kinds=np.empty(size + 1, np.int64),
            site=np.zeros(4),
            out=np.zeros(self.sampler.most_slots),
            fault=np.zeros(3, np.int64),
            lacking=self._lacking,
        )
        self._tuned_for = 0

    def _tune_cells(self, count: int = 0) -> None:
        """Suit the cells and the local moves to the number of points, when that has changed by much."""
        count = max(count, int(self._counters[0]), 32)
        if not self._tuned_for / 2 < count < 2 * self._tuned_for:
            frame, self._tuned_for = self.sampler.frame, count
            self._space = self.sampler.space(count)
            self._energy = self.sampler.energy((frame.area / count) ** (1 / frame.dim))
            empty = np.full(math.prod(self._space.cells), self._compiled.END, np.uint32)
            self._state, self._counters[5] = self._state._replace(head=empty), 0
