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
    """Each row times the coefficients, which must be finite."""
    for row in range(len(totals)):
        total = totals[row]
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            total += values[entry] * coefficients[slots[entry]]
        totals[row] = total


@jit(borrowing=True)
def add_squares(
    starts: Array, slots: Array, values: Array, place: Array, weights: Array, by_place: Array, half: Array
) -> None:
    """The weighted rows of each place; and their outer products, with each two columns on one side of `half` only."""
    for row in range(len(weights)):
        if weights[row] == 0:
            continue
        for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
            weighted, slot = weights[row] * values[entry], slots[entry]
            by_place[uint64(place[row]), slot] += weighted
            for other in range(entry, uint64(starts[row + 1])):
                half[slot, slots[other]] += weighted * values[other]


@jit(borrowing=True)
def add_by_group(
    starts: Array,
    slots: Array,
    values: Array,
    trend: Array,
    place: Array,
    weights: Array,
    group_starts: Array,
    members: Array,
    shares: Array,
    sums: Array,
) -> None:
    """The weighted rows of each group, after their `trend`. The groups are a sparse matrix too, of shares of rows."""
    split = trend.shape[1]
    for group in range(len(sums)):
        for member in range(group_starts[group], group_starts[group + 1]):
            row = members[member]
            weight = shares[member] * weights[row]
            if weight == 0:
                continue
            for column in range(split):
                sums[group, column] += weight * trend[place[row], column]
            for entry in range(uint64(starts[row]), uint64(starts[row + 1])):
                sums[group, split + slots[entry]] += weight * values[entry]


@jit(borrowing=True)
def widen_ranges(slots: Array, values: Array, low: Array, high: Array) -> None:
    """The range of each column."""
    for entry in range(len(values)):
        low[slots[entry]] = min(low[slots[entry]], values[entry])
        high[slots[entry]] = max(high[slots[entry]], values[entry])
