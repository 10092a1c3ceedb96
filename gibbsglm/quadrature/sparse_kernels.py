"""Compiled sums over the rows of a sparse matrix. Only a fit with many types imports this module.

The entries of row i are ``values[starts[i]:starts[i + 1]]``, in the columns ``slots[starts[i]:starts[i + 1]]``. Each
function adds to the arrays that come last. A row of weight 0 is passed over, so its values may be of any size.
"""

from __future__ import annotations

from numpy import uint64

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import jit


@jit(borrowing=True)
def add_products(starts: Array, slots: Array, values: Array, coefficients: Array, totals: Array) -> None:
    """Each row times the coefficients, in which an infinite coefficient of a zero adds nothing."""
    for row in range(len(totals)):
        total = totals[row]
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            total += values[entry] * (coefficients[slots[entry]] if values[entry] else 0.0)
        totals[row] = total


@jit(borrowing=True)
def fill_levels(
    starts: Array,
    slots: Array,
    values: Array,
    place: Array,
    offset: Array,
    chosen: Array,
    trends: Array,
    coefficients: Array,
    levels: Array,
) -> None:
    """The log intensity of each `chosen` row. `trends` has that of the trend at each place, and all are finite."""
    for k in range(len(chosen)):
        row = chosen[k]
        total = offset[row] + trends[uint64(place[row])]
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            total += values[entry] * coefficients[slots[entry]]
        levels[k] = total


@jit(borrowing=True)
def weigh(weights: Array, chosen: Array, values: Array) -> None:
    """Multiply the value of each `chosen` row by its weight."""
    for k in range(len(chosen)):
        values[k] *= weights[chosen[k]]


@jit(borrowing=True)
def add_squares(
    starts: Array,
    slots: Array,
    values: Array,
    place: Array,
    chosen: Array,
    weights: Array,
    masses: Array,
    by_place: Array,
    half: Array,
) -> None:
    """Sums over the `chosen` rows, which have these weights: of the weights and the weighted rows at each place.

    Their outer products go to `half`, with each two columns on one side of it only.
    """
    for k in range(len(chosen)):
        row, weight = chosen[k], weights[k]
        if weight == 0:
            continue
        own, end = uint64(place[row]), uint64(starts[row + 1])
        masses[own] += weight
        for entry in range(uint64(starts[row]), end):
            weighted, slot = weight * values[entry], slots[entry]
            by_place[own, slot] += weighted
            for other in range(entry, end):
                half[slot, slots[other]] += weighted * values[other]


@jit(borrowing=True)
def add_totals(
    starts: Array,
    slots: Array,
    values: Array,
    place: Array,
    chosen: Array,
    weights: Array,
    masses: Array,
    totals: Array,
) -> None:
    """Sums over the `chosen` rows, which have these weights: of the weights at each place, and of the weighted rows."""
    for k in range(len(chosen)):
        row, weight = chosen[k], weights[k]
        masses[uint64(place[row])] += weight
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            totals[slots[entry]] += weight * values[entry]


@jit(borrowing=True)
def draw_rows(
    starts: Array,
    slots: Array,
    values: Array,
    place: Array,
    chosen: Array,
    weights: Array,
    place_rates: Array,
    rates: Array,
    drawn: Array,
    chances: Array,
) -> int:
    """A systematic sample of the `chosen` rows: fill in the first of `drawn` and `chances`, and return how many.

    A row's chance is its weight times the rate of its place and the `rates` of its entries, and at most 1.
    """
    count, due = 0, 0.5
    for k in range(len(chosen)):
        row = chosen[k]
        rate = place_rates[uint64(place[row])]
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            rate += abs(values[entry]) * rates[slots[entry]]
        chance = min(weights[k] * rate, 1.0)
        due += chance
        if due >= 1:
            drawn[count], chances[count] = row, chance
            count, due = count + 1, due - 1
    return count


@jit(borrowing=True)
def add_by_group(
    starts: Array,
    slots: Array,
    values: Array,
    trend: Array,
    place: Array,
    weights: Array,
    share_starts: Array,
    groups: Array,
    shares: Array,
    sums: Array,
) -> None:
    """The weighted rows of each group, after their `trend`. Each row's shares in the groups are a sparse row too."""
    split = trend.shape[1]
    for row in range(len(weights)):
        for member in range(uint64(share_starts[row]), uint64(share_starts[row + 1])):
            weight, group = shares[member] * weights[row], uint64(groups[member])
            if weight == 0:
                continue
            for column in range(split):
                sums[group, column] += weight * trend[place[row], column]
            for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
                sums[group, split + slots[entry]] += weight * values[entry]


@jit(borrowing=True)
def widen_ranges(starts: Array, slots: Array, values: Array, chosen: Array, low: Array, high: Array) -> None:
    """The range of each column over the `chosen` rows."""
    for row in chosen:
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            slot, value = slots[entry], values[entry]
            if value < low[slot]:
                low[slot] = value
            elif value > high[slot]:
                high[slot] = value
