"""Small vectorised building blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Classifier: TypeAlias = Callable[[Sequence[Array]], tuple[Array, Array]]  # `classify`, or its compiled form

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def ranges(starts: Array, counts: Array) -> Array:
    """All of ``arange(start, start + count)``, joined."""
    ends = np.cumsum(counts)
    joined = np.repeat(starts - ends + counts, counts)
    joined += np.arange(len(joined))
    return joined


def blocks(length: int, size: int) -> Iterator[slice]:
    """Slices of at most `size` that cover ``range(length)``."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def sum_by(index: Array, values: Array, size: int) -> Array:
    """Sums of the rows of `values` that share an index."""
    sums = np.empty((size, values.shape[1]), order="F")
    for k, column in enumerate(values.T):
        sums[:, k] = np.bincount(index, column, size)
    return sums


def radix_order(keys: Array) -> Array:
    """``argsort`` of integers that are not negative, in linear time: NumPy sorts 16 bits at once by counting."""
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    for shift in range(16, int(keys.max(initial=0)).bit_length(), 16):
        order = order[np.argsort((keys >> shift).astype(np.uint16)[order], kind="stable")]
    return order


def members(labels: Array, count: int) -> list[Array]:
    """For each label from 0 up to `count`, the positions that have it, in order."""
    return np.split(radix_order(labels), np.cumsum(np.bincount(labels, minlength=count))[:-1])


def sort_order(values: Array) -> Array:
    """``argsort`` of floats: by their leading bits, and then by a merge sort that finds next to nothing left to do."""
    if len(values) < 2048:
        return np.argsort(values, kind="stable")
    order = radix_order(((values - values.min()) * ((2**32 - 1) / (np.ptp(values) or 1))).astype(np.uint32))
    ordered = values[order]
    return order if np.all(ordered[1:] >= ordered[:-1]) else order[np.argsort(ordered, kind="stable")]


def keys_of(table: Array) -> list[Array]:
    """The columns of a table of floats as keys for `digest` and `classify`, in which -0.0 is 0.0."""
    return [column + 0.0 for column in table.T]


def digest(keys: Sequence[Array]) -> Array:
    """A 64-bit hash of each row of some 64-bit columns, which tells rows apart without sorting them."""
    mixed = np.zeros(len(keys[0]), np.uint64)
    for key in keys:
        mixed ^= key.view(np.uint64)
        mixed ^= mixed >> np.uint64(32)
        mixed *= _HASH_MULTIPLIER
        mixed ^= mixed >> np.uint64(29)
        mixed *= _HASH_MULTIPLIER
    return mixed


def classify(keys: Sequence[Array]) -> tuple[Array, Array]:
    """Number the distinct rows of some 64-bit columns: each row's class, and a row of each class."""
    classes, distinct = pd.factorize(digest(keys))
    example = np.empty(len(distinct), np.intp)
    example[classes] = np.arange(len(classes))
    return classes, example


def linear(columns: Array, coefficients: Array) -> Array:
    """``columns @ coefficients``, in which an infinite coefficient of a zero column adds nothing."""
    infinite = np.isinf(coefficients)
    with np.errstate(over="ignore", invalid="ignore"):
        total = columns @ np.where(infinite, 0.0, coefficients)
        for k in np.flatnonzero(infinite):
            total += np.where(columns[:, k] == 0, 0.0, columns[:, k] * coefficients[k])
    return total


def upper_triangle(rows: Array) -> Array:
    """At most as many rows as columns, with the same sums of squares and products: the R of a QR decomposition."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def quasi_random(count: int, dim: int) -> Array:
    """Evenly spread points of the unit cube: the additive sequence of the generalised golden ratio."""
    ratio = max(np.roots([1, *[0] * (dim - 1), -1, -1]).real)
    return (0.5 + np.arange(1, count + 1)[:, None] * ratio ** -np.arange(1.0, dim + 1)) % 1
