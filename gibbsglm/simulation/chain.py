"""The compiled Markov chain: births, deaths and moves on cell lists, so that a step costs the same at any size.

It knows no term by name. Pairwise terms reach it as one table, and higher-order terms as rules called by address.
A point is a row of x, y, z, type, mark, and the log of the trend over the density that proposed it.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import announcing, call_rule, call_typed_rule, inlined, inner, jit, pasted

TYPE, MARK, WEIGHT = 3, 4, 5
FREE_COUNT, FIXED_COUNT, RIPLEY, FILL = range(4)  # the kinds of chain
_COMES, _GOES = 1, 2  # what a step may do to a point
_NOTHING, _BIRTH, _DEATH, _MOVE = 0, _COMES, _GOES, _COMES | _GOES
MAX_TRIES = 256  # of one delete-and-replace step
END = 2**32 - 1  # of a list; indexes are unsigned, which spares a test for negative ones
_NEVER = -1e6  # a log factor at which no point is placed
_RUNAWAY = 500.0  # a log factor that only a collapsing pattern reaches


class Space(NamedTuple):
    """The cells, and the box in which points are free. `safe` marks the parts of that box within the region."""

    lower: tuple[float, float, float]
    sides: tuple[float, float, float]
    density: tuple[float, float, float]  # cells per unit of length
    cells: tuple[int, int, int]
    periodic: bool
    free_lower: tuple[float, float, float]
    free_sides: tuple[float, float, float]
    safe: Array
    shift: float  # the longest local move; 0 when the trend varies, since only proposals know it


# A higher-order term, with ``args[start:stop]``. It fills `slots` values, or with 0 sees no types and returns one.
# One that is `sized` sees squared distances and sizes in place of coordinates.
_WHERE = [("address", "i8"), ("slots", "i8"), ("start", "i8"), ("stop", "i8")]
RULE = np.dtype([*_WHERE, ("reach", "f8"), ("widens", "?"), ("sized", "?")], align=True)


class Rules(NamedTuple):
    """The higher-order terms: a `RULE` for each, and their coefficients, shaped (rules, types, slots)."""

    each: Array
    coefficients: Array
    args: Array
    size_line: tuple[float, float]  # as in `MarkSpace`


class Energy(NamedTuple):
    """The log interaction by squared distance and pair of types, and the rules of the higher-order terms."""

    reach: float
    knots: Array
    values: Array
    guide: Array  # for even steps of squared distance, the last knot at or before each
    pair_of: Array
    rules: Rules


class State(NamedTuple):
    """The points (the first `held` never change), a linked list for each cell, and room to work in.

    When a rule gives no finite value, `fault` holds its number (from 1), how many points it saw and the new point's
    type, and the chain stops with the rule's arguments still in `around`, `kinds` and `site`.

    `lacking` is empty unless the count of each type is fixed. It then says how many of each are still to be placed.
    """

    points: Array
    head: Array
    link: Array
    held: int
    near: Array
    squared: Array
    around: Array
    kinds: Array
    site: Array
    out: Array
    fault: Array
    lacking: Array


@inlined
def _cell(space: Space, point: Array, row: int) -> int:
    cell = 0
    for axis in (2, 1, 0):
        index = int((point[row, axis] - space.lower[axis]) * space.density[axis])
        cell = cell * space.cells[axis] + min(max(index, 0), space.cells[axis] - 1)
    return cell


@inlined
def _insert(space: Space, state: State, i: int, source: Array, row: int) -> None:
    for column in range(6):
        state.points[i, column] = source[row, column]
    cell = _cell(space, state.points, i)
    state.link[i], state.head[cell] = state.head[cell], i


@inlined
def _remove(space: Space, state: State, i: int) -> None:
    cell = _cell(space, state.points, i)
    j = state.head[cell]
    if j == i:
        state.head[cell] = state.link[i]
    else:
        while state.link[j] != i:
            j = state.link[j]
        state.link[j] = state.link[i]


@inlined
def _span(at: float, radius: float, lower: float, density: float, cells: int, periodic: bool) -> tuple[int, int]:
    """The cells along an axis that a search must visit. On a torus the numbers run past either end."""
    if cells == 1:
        return 0, 1
    first = math.floor((at - radius - lower) * density)
    last = math.floor((at + radius - lower) * density) + 1
    if not periodic:
        return max(first, 0), min(last, cells)
    return (first, last) if last - first <= cells else (0, cells)


@inlined
def _wrap(index: int, cells: int) -> int:
    return index + cells if index < 0 else index - cells if index >= cells else index


@inlined
def _nearest(gap: float, side: float) -> float:
    return gap - side if 2 * gap > side else gap + side if 2 * gap < -side else gap


@pasted
def _look_up(energy: Energy, squared: float, pair: int) -> float:
    slot = int(squared / energy.knots[-1] * (len(energy.guide) - 2))
    low, high = energy.guide[slot], energy.guide[slot + 1] + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if energy.knots[middle] < squared else (low, middle)
    left, right = energy.values[low, pair], energy.values[high, pair]
    if left == right:
        return left
    share = min(max((squared - energy.knots[low]) / (energy.knots[high] - energy.knots[low]), 0.0), 1.0)
    return left * (1 - share) + right * share


@inlined
def _search(space: Space, state: State, source: Array, row: int, skip: int, radius: float) -> int:
    """Put the points within `radius` of one into ``near``, with their squared distances; return how many."""
    x, y, z = source[row, 0], source[row, 1], source[row, 2]
    x0, x1 = _span(x, radius, space.lower[0], space.density[0], space.cells[0], space.periodic)
    y0, y1 = _span(y, radius, space.lower[1], space.density[1], space.cells[1], space.periodic)
    z0, z1 = _span(z, radius, space.lower[2], space.density[2], space.cells[2], space.periodic)
    points, near, found = state.points, state.near, np.uint32(0)
    for cz in range(z0, z1):
        for cy in range(y0, y1):
            line = (_wrap(cz, space.cells[2]) * space.cells[1] + _wrap(cy, space.cells[1])) * space.cells[0]
            for cx in range(x0, x1):
                j = state.head[np.uint32(line + _wrap(cx, space.cells[0]))]
                while j != END:
                    dx, dy, dz = points[j, 0] - x, points[j, 1] - y, points[j, 2] - z
                    if space.periodic:
                        dx, dy = _nearest(dx, space.sides[0]), _nearest(dy, space.sides[1])
                        dz = _nearest(dz, space.sides[2])
                    squared = dx * dx + dy * dy + dz * dz
                    near[found], state.squared[found] = j, squared  # written always, and kept only if close: no branch
                    found += np.uint32((squared <= radius * radius) & (j != skip))
                    j = state.link[j]
    return int(found)


@pasted
def _lay_out(space: Space, state: State, source: Array, row: int, found: int) -> None:
    """Copy a place, and the points that a search has `found` near it, to where a rule takes them from."""
    x, y, z = source[row, 0], source[row, 1], source[row, 2]
    site, points, around = state.site, state.points, state.around
    site[0], site[1], site[2] = x, y, z
    for i in range(found):
        j = state.near[i]
        u, v, w = points[j, 0], points[j, 1], points[j, 2]
        if space.periodic:
            u, v = x + _nearest(u - x, space.sides[0]), y + _nearest(v - y, space.sides[1])
            w = z + _nearest(w - z, space.sides[2])
        around[i, 0], around[i, 1], around[i, 2] = u, v, w


@pasted
def _lay_out_sizes(rules: Rules, state: State, source: Array, row: int, found: int) -> None:
    """For each point that a search has `found` near a place: the squared distance, its size, and that at the place."""
    low, slope = rules.size_line
    own, points, around = low + slope * (source[row, MARK] - source[row, TYPE]), state.points, state.around
    for i in range(found):
        size = low + slope * (points[state.near[i], MARK] - points[state.near[i], TYPE])
        around[i, 0], around[i, 1], around[i, 2] = state.squared[i], size, own


@inner
def _rules(space: Space, rules: Rules, state: State, source: Array, row: int, skip: int) -> float:
    total, kind, out = 0.0, int(source[row, TYPE]), state.out
    if state.fault[0]:
        return np.nan
    for k in range(len(rules.each)):
        rule = rules.each[k]
        args, radius, slots = rules.args[rule.start : rule.stop], rule.reach, rule.slots
        while True:
            found, state.site[3] = _search(space, state, source, row, skip, radius), radius
            if rule.sized:
                _lay_out_sizes(rules, state, source, row, found)
            else:
                _lay_out(space, state, source, row, found)
            around = state.around[:found]
            if slots:
                for i in range(found):
                    state.kinds[i] = state.points[state.near[i], TYPE]
                for slot in range(slots):
                    out[slot] = 0
                call_typed_rule(rule.address, around, state.kinds[:found], state.site, kind, args, out[:slots])
            else:
                out[0] = call_rule(rule.address, around, state.site, args)
            if not (rule.widens and math.isnan(out[0])):
                break
            radius *= 2
            if radius > 1e9 * rule.reach:
                return np.nan
        for slot in range(slots if slots else 1):
            if not math.isfinite(out[slot]):
                state.fault[0], state.fault[1], state.fault[2] = k + 1, found, kind
                return np.nan
            # A slot at 0 is left out by choice of factor, since its coefficient may be minus infinity.
            total += (rules.coefficients[k, kind, slot] if out[slot] != 0 else 0.0) * out[slot]
    return total


@inlined
def _pairs(space: Space, energy: Energy, state: State, source: Array, row: int, skip: int) -> float:
    total, kind = 0.0, np.uint32(source[row, TYPE])
    if energy.reach > 0:
        for i in range(_search(space, state, source, row, skip, energy.reach)):
            pair = energy.pair_of[kind, np.uint32(state.points[state.near[i], TYPE])]
            total += energy.values[0, pair] if len(energy.knots) == 1 else _look_up(energy, state.squared[i], pair)
    return total


@pasted
def log_factor(space: Space, energy: Energy, state: State, source: Array, row: int, skip: int) -> float:
    """The log of what the interactions give a point, in the pattern without point `skip`."""
    total = _pairs(space, energy, state, source, row, skip)
    if len(energy.rules.each) and total > _NEVER:
        total += _rules(space, energy.rules, state, source, row, skip)
    return total


@inlined
def _is_safe(space: Space, source: Array, row: int) -> bool:
    for axis in range(3):
        if not 0 <= source[row, axis] - space.free_lower[axis] <= space.free_sides[axis]:
            return False
    height, width = space.safe.shape
    if height * width == 1:
        return True
    column = int((source[row, 0] - space.free_lower[0]) / space.free_sides[0] * width)
    line = int((source[row, 1] - space.free_lower[1]) / space.free_sides[1] * height)
    return space.safe[min(line, height - 1), min(column, width - 1)]


@inlined
def _keeps_counts(state: State, pool: Array, row: int, i: int) -> bool:
    """Whether the counts of the types let a proposal replace point i, or be born if i is negative."""
    if len(state.lacking) == 0:
        return True
    return state.lacking[int(pool[row, TYPE])] > 0 if i < 0 else pool[row, TYPE] == state.points[i, TYPE]


@pasted
def _nudge(space: Space, state: State, i: int, pool: Array, row: int, rng: np.random.Generator) -> float:
    """Overwrite a proposal with point i moved a little. Returns the squared move, in longest moves."""
    scale, moved = rng.random(), 0.0
    for column in range(6):
        pool[row, column] = state.points[i, column]
    for axis in range(3):
        if space.free_sides[axis] > 0:
            step = scale * (2 * rng.random() - 1)
            pool[row, axis] += space.shift * step
            moved += step * step
            if space.periodic:
                pool[row, axis] = space.lower[axis] + (pool[row, axis] - space.lower[axis]) % space.sides[axis]
    if not (_is_safe(space, pool, row) and _is_safe(space, state.points, i)):
        pool[row, WEIGHT] = -np.inf
    return moved


@jit(borrowing=True)
def advance(
    space: Space,
    energy: Energy,
    state: State,
    kind: int,
    log_mass: float,
    pool: Array,
    counters: Array,
    totals: Array,
    stop: int,
    stride: int,
    trace: Array,
    snapshots: Array,
    rng: np.random.Generator,
) -> bool:
    """Run until step `stop`, or until proposals or room run out. Returns False if the pattern is collapsing.

    `counters` holds the number of points, proposals used, steps made, trace rows written, delete-and-replace turns,
    and points that are in the lists of their cells. `totals` holds the change in log density and the points renewed.
    Every `stride` steps the count and the log density go into `trace`, and the coordinates into `snapshots` if that
    has rows. A FILL chain ends as soon as `log_mass` points are placed.
    """
    n, used, step, traced, turn = counters[0], counters[1], counters[2], counters[3], counters[4]
    points, held, sound = state.points, state.held, True
    for unlisted in range(counters[5], n):
        _insert(space, state, unlisted, points, unlisted)
    while step < stop and used + MAX_TRIES < len(pool) and n < len(points) and (kind != FILL or n < log_mass):
        if state.fault[0]:
            break
        step += 1
        free, choice = n - held, rng.random()

        # Choose what to try: the proposal pool[used] may come, and point i may go.
        action, i, renewed = _NOTHING, -1, 1.0
        if choice < 0.4 and kind in (FREE_COUNT, FILL):
            action, used = _BIRTH, used + 1
        elif free > 0:
            action, i = _DEATH if choice < 0.8 and kind == FREE_COUNT else _MOVE, held + int(rng.random() * free)
        if action == _MOVE:
            used += 1
            if kind == RIPLEY:
                i, turn = held + turn % free, turn + 1
            elif space.shift > 0 and rng.random() < 0.5:
                renewed = _nudge(space, state, i, pool, used, rng)

        # Weigh the two. Each call of `log_factor` is compiled afresh, which takes a while, so there are just two.
        gain, loss, last = 0.0, 0.0, used + MAX_TRIES - 1
        while action & _COMES:
            possible = used < last and pool[used, WEIGHT] > -np.inf and _keeps_counts(state, pool, used, i)
            gain = log_factor(space, energy, state, pool, used, i) if possible else -np.inf
            # Ripley's step samples by rejection. The test below mends it where a factor exceeds 1 (Tierney 1994).
            if kind != RIPLEY or used == last or rng.random() < math.exp(gain + pool[used, WEIGHT]):
                break
            used, step = used + 1, step + 1
        if action == _BIRTH and kind == FREE_COUNT and not gain < _RUNAWAY:
            sound = False
            break
        if not gain > _NEVER:
            action = _NOTHING
        if action & _GOES:
            loss = log_factor(space, energy, state, points, i, i)

        # Decide.
        accepted = False
        if action == _BIRTH:
            accepted = kind == FILL or rng.random() * (free + 1) < math.exp(gain + pool[used, WEIGHT] + log_mass)
        elif action == _DEATH:
            accepted = rng.random() * math.exp(loss + points[i, WEIGHT] + log_mass) < free
        elif action == _MOVE:
            new, old = gain + pool[used, WEIGHT], loss + points[i, WEIGHT]
            if kind == RIPLEY:
                new, old = max(new, 0.0), max(old, 0.0)
            accepted = new >= old or rng.random() < math.exp(new - old)

        if accepted:
            totals[0] += gain - loss
            if action == _BIRTH:
                i, n = n, n + 1
                if len(state.lacking):
                    state.lacking[int(pool[used, TYPE])] -= 1
            else:
                _remove(space, state, i)
            if action & _COMES:
                _insert(space, state, i, pool, used)
            elif i != (n := n - 1):  # the last point fills the gap
                _remove(space, state, n)
                _insert(space, state, i, points, n)
            if action == _DEATH or (action == _MOVE and kind != FREE_COUNT):  # moves do nothing for a free count
                totals[1] += renewed
        while step >= (traced + 1) * stride and traced < len(trace):
            trace[traced, 0], trace[traced, 1] = n, totals[0]
            if traced < len(snapshots):
                for i in range(n):
                    for axis in range(snapshots.shape[2]):
                        snapshots[traced, i, axis] = points[i, axis]
            traced += 1
    counters[0], counters[1], counters[2], counters[3], counters[4] = n, used, step, traced, turn
    counters[5] = n
    return sound


def announcing_compilation() -> contextlib.AbstractContextManager[None]:
    """Within this, a call of `advance` that has to compile it says so."""
    if advance.overloads:
        return contextlib.nullcontext()
    return announcing(advance, "gibbsglm is compiling its sampler. This takes some seconds, once after installing.")
