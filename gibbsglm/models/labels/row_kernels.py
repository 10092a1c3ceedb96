"""Compiled loops over the rows of `Alternatives`. Import this module only on first use.

Each array by column has one entry to spare at its end, where the column -1 lands.
"""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import inlined, jit

Rows = tuple[Array, Array, Array]  # codes, table and columns


@jit
def add_levels(rows: Rows, coefficients: Array, out: Array) -> None:
    """`coefficients` is shaped (slots, types). An infinite one adds nothing where its value is 0."""
    codes, table, _ = rows
    for place in range(len(codes)):
        for slot in range(codes.shape[1]):
            code = codes[place, slot]
            for kind in range(table.shape[1] if code else 0):
                out[place, kind] += table[code, kind] * coefficients[slot, kind] if table[code, kind] else 0.0


@inlined
def add_rows(rows: Rows, place: int, weights: Array, out: Array) -> None:
    """Add the rows of one place, with a weight for each type."""
    codes, table, columns = rows
    for slot in range(codes.shape[1]):
        code = codes[place, slot]
        for kind in range(len(weights) if code else 0):
            out[columns[slot, kind]] += weights[kind] * table[code, kind]


@jit
def add_by_owner(rows: Rows, weights: Array, owner: Array, out: Array) -> None:
    for place in range(len(owner)):
        add_rows(rows, place, weights[place], out[owner[place]])


@jit
def add_half_curvature(rows: Rows, chances: Array, counts: Array, slot: int, places: Array, out: Array) -> None:
    """What one slot, filled at some `places`, gives with itself and each earlier one. Add `out` to its transpose."""
    (codes, table, columns), types = rows, chances.shape[1]
    first, second, alike = np.empty((len(places), types)), np.empty((len(places), types)), np.zeros(types)
    for other in range(slot + 1):
        size, share = 0, 0.5 if other == slot else 1.0
        for place in places:
            ours, theirs = codes[place, slot], codes[place, other]
            for kind in range(types if theirs else 0):
                first[size, kind] = share * counts[place] * chances[place, kind] * table[ours, kind]
                second[size, kind] = chances[place, kind] * table[theirs, kind]
                alike[kind] += first[size, kind] * table[theirs, kind]
            size += theirs > 0
        if size:
            products = np.dot(first[:size].T, second[:size])
            for kind in range(types):
                out[columns[slot, kind], columns[other, kind]] += alike[kind]
                alike[kind] = 0
                for rival in range(types):
                    out[columns[slot, kind], columns[other, rival]] -= products[kind, rival]
