"""Compiled loops over the rows of `Alternatives`. Import this module only on first use.

Each array by column has one entry to spare at its end, where the column -1 lands.
"""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import inlined, inner, jit

Rows = tuple[Array, Array, Array]  # codes, table and columns


@jit(borrowing=True)
def add_levels(rows: Rows, coefficients: Array, out: Array) -> None:
    """`coefficients` is shaped (slots, types). An infinite one adds nothing where its value is 0."""
    codes, table, _ = rows
    for place in range(len(codes)):
        for slot in range(codes.shape[1]):
            code = codes[place, slot]
            if code:
                values, factors, levels = table[code], coefficients[slot], out[place]
                for kind in range(len(levels)):
                    term = values[kind] * factors[kind]
                    levels[kind] += term if values[kind] else 0.0


@inlined
def add_rows(rows: Rows, place: int, weights: Array, out: Array) -> None:
    """Add the rows of one place, with a weight for each type."""
    codes, table, columns = rows
    for slot in range(codes.shape[1]):
        code = codes[place, slot]
        if code:
            values, own = table[code], columns[slot]
            for kind in range(len(weights)):
                out[own[kind]] += weights[kind] * values[kind]


@jit(borrowing=True)
def add_by_owner(rows: Rows, weights: Array, owner: Array, out: Array) -> None:
    for place in range(len(owner)):
        add_rows(rows, place, weights[place], out[owner[place]])


@jit
def add_half_curvature(rows: Rows, chances: Array, counts: Array, slot: int, places: Array, out: Array) -> None:
    """What one slot, filled at some `places`, gives with itself and each earlier one. Add `out` to its transpose."""
    columns, types = rows[2], chances.shape[1]
    first, second, alike = np.empty((len(places), types)), np.empty((len(places), types)), np.zeros(types)
    for other in range(slot + 1):
        size = _gather(rows, chances, counts, slot, other, places, first, second, alike)
        if size:
            products, share = np.dot(first[:size].T, second[:size]), 0.5 if other == slot else 1.0
            for kind in range(types):
                out[columns[slot, kind], columns[other, kind]] += share * alike[kind]
                alike[kind] = 0
                for rival in range(types):
                    out[columns[slot, kind], columns[other, rival]] -= share * products[kind, rival]


@inner
def _gather(
    rows: Rows,
    chances: Array,
    counts: Array,
    slot: int,
    other: int,
    places: Array,
    first: Array,
    second: Array,
    alike: Array,
) -> int:
    """At the places that fill both slots, each one's values times the chances; and the sum of their products."""
    (codes, table, _), size = rows, 0
    for place in places:
        code = codes[place, other]
        if code:
            ours, theirs, shares, count = table[codes[place, slot]], table[code], chances[place], counts[place]
            left, right = first[size], second[size]
            for kind in range(len(alike)):
                left[kind] = count * shares[kind] * ours[kind]
            for kind in range(len(alike)):
                right[kind] = shares[kind] * theirs[kind]
            for kind in range(len(alike)):
                alike[kind] += left[kind] * theirs[kind]
            size += 1
    return size
