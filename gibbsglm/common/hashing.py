"""`arrays.classify` in compiled code, for patterns large enough to repay loading numba."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy import uint64

from gibbsglm.common.arrays import Array
from gibbsglm.common.compiled import jit

_MULTIPLIER = uint64(0x9E3779B97F4A7C15)
_FIRST_BITS = 18  # a table of this size stays in the processor's cache


def compiled_classify(keys: Sequence[Array]) -> tuple[Array, Array]:
    mixed = np.zeros(len(keys[0]), uint64)
    for key in keys:
        _mix(np.ascontiguousarray(key).view(uint64), mixed)
    classes, roomy = np.empty(len(mixed), np.intp), (2 * len(mixed) + 1).bit_length()
    for bits in (min(_FIRST_BITS, roomy), roomy):
        distinct, example = np.empty(2**bits // 2, uint64), np.empty(2**bits // 2, np.intp)
        count = _number(mixed, np.zeros(2**bits, np.uint32), bits, distinct, example, classes)
        if count >= 0:
            break
    return classes, example[:count].copy()


@jit(borrowing=True)
def _mix(key: Array, mixed: Array) -> None:
    """One column's turn in `arrays.digest`."""
    for row in range(len(mixed)):
        value = mixed[row] ^ key[row]
        value = (value ^ (value >> uint64(32))) * _MULTIPLIER
        mixed[row] = (value ^ (value >> uint64(29))) * _MULTIPLIER


@jit(borrowing=True)
def _number(mixed: Array, table: Array, bits: int, distinct: Array, example: Array, classes: Array) -> int:
    """Number hashes in the order in which they first appear. Returns how many there are, or -1 if too many to hold.

    A hash has its place in the `table` at its leading `bits`, or the next that is free. That holds 1 + its number.
    """
    count, mask = 0, uint64(len(table) - 1)
    for row in range(len(mixed)):
        slot = mixed[row] >> uint64(64 - bits)
        while table[slot] and distinct[table[slot] - 1] != mixed[row]:
            slot = (slot + uint64(1)) & mask
        if not table[slot]:
            if count == len(distinct):
                return -1
            distinct[count] = mixed[row]
            count += 1
            table[slot] = count
        classes[row] = table[slot] - 1
        example[classes[row]] = row
    return count
