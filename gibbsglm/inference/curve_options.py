"""Which curves a user asks for: the functions, their pairs of types and their distances, checked and filled in."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.data.by_point import Data, by_group
from gibbsglm.data.pattern import PointPattern
from gibbsglm.geometry.indexed_pattern import require_torus
from gibbsglm.geometry.windows import Window
from gibbsglm.inference import mark_pairs, nearest, pair_counts, thinned
from gibbsglm.inference.own_statistic import OwnStatistic

OF_MARKS, OF_NEAREST = mark_pairs.FUNCTIONS, ("G", "F", "J")
FUNCTIONS = ("K", "L", *OF_NEAREST, "pcf", *OF_MARKS)
OF_PAIRS = ("K", "L", "pcf", *OF_MARKS)
_SPACINGS = dict.fromkeys(OF_PAIRS, 5.0) | {"G": 1.5, "F": 1.5, "J": 0.85}  # how far r runs by default
_DISTANCES = 129
_STOYAN = 0.15  # the pair correlation's bandwidth, in spacings

TypePair: TypeAlias = tuple[Hashable, Hashable]  # (from, to); (None, None) pools the types
TypesLike: TypeAlias = str | Sequence[Hashable] | Sequence[Sequence[Hashable]]
FunctionLike: TypeAlias = str | Callable[..., Any] | Sequence[str | Callable[..., Any]]
POOLED: TypePair = (None, None)


@dataclass(frozen=True)
class Curve:
    """One function of one pair of types. The curves of K, of L and of the pair correlation each share one `r`."""

    name: str
    types: TypePair
    r: Array
    correction: str
    bandwidth: float
    own: OwnStatistic | None = None


def named_and_own(function: FunctionLike) -> tuple[list[str], list[Callable[..., Any]]]:
    """The names of ours, and the user's own."""
    given = list(function) if isinstance(function, list | tuple) and function else [function]
    names = (checks.one_of("function", name, FUNCTIONS) for name in given if not callable(name))
    return list(dict.fromkeys(names)), [own for own in given if callable(own)]


def goes_by_type(function: FunctionLike) -> bool:
    """Whether these are functions of places alone, which see the types only if they are taken pair by pair."""
    names = named_and_own(function)[0]
    return bool(names) and not set(names) & set(OF_MARKS)


def check_options(names: Sequence[str], options: Mapping[str, object], normpower: int, lmin: float | None) -> None:
    given = [name for name, value in options.items() if value is not None]
    if given and not names:
        raise ValueError(
            f"{given[0]} belongs to the functions that have names. Your own gets the whole pattern as it is."
        )
    if "bandwidth" in given and not {"pcf", *OF_MARKS} & set(names):
        raise ValueError(
            f"bandwidth belongs to the pair correlation and the functions of marks, not to {names[0]}. Leave it out."
        )
    if "intensity" in given and set(names) & set(OF_MARKS):
        raise ValueError("A function of marks is a mean over the pairs that there are, so it needs no intensity.")
    if checks.whole("normpower", normpower, 0) > 2 or (normpower and "intensity" not in given):
        raise ValueError("normpower rescales an intensity. It must be 0, 1 or 2, and needs intensity=.")
    if lmin is not None and "intensity" not in given:
        raise ValueError("lmin is the least of a varying intensity, so it needs intensity=.")


def marks_of(pattern: PointPattern) -> Array:
    if pattern.marks is None:
        raise ValueError("A function of marks needs marked patterns, and this model ignores the marks.")
    return pattern.marks.array.codes.astype(np.intp) if pattern.sizes is None else pattern.sizes.to_numpy(float)


def check_marks(name: str, data: Data, pairs: Sequence[TypePair]) -> None:
    patterns = list(by_group(data).values())
    if patterns[0].marks is None:
        raise ValueError(f"{name} needs points with marks. Name the column that holds them, as in marks='dbh'.")
    if patterns[0].sizes is None and (name == "mark_variogram" or pairs != [POOLED]):
        raise ValueError(
            f"{name}{' by type' * (pairs != [POOLED])} needs a measurement, and {patterns[0].marks.name!r} holds "
            "types. Whole numbers are read as types: convert them with .astype(float). For types and a measurement "
            "together, pass marks=['species', 'dbh']."
        )
    if name == "mark_correlation" and min(marks_of(pattern).min(initial=0) for pattern in patterns) < 0:
        raise ValueError("The mark correlation multiplies marks, so none may be negative. Use mark_variogram.")


def least_width(windows: Sequence[Window]) -> float:
    return min(window.area / np.prod(window.sides) * window.sides.min() for window in windows)


def type_pairs(name: str, types: Any, counts: Mapping[Hashable, int]) -> list[TypePair]:
    """The pairs that `types` asks for. F has no type to start from, so its pairs are (to, to)."""
    known = [kind for kind in counts if kind is not None]
    present, single = [kind for kind in known if counts[kind]], not np.iterable(types) or isinstance(types, str)
    if types is None or (single and types == "pooled"):
        return [POOLED]
    if single and types == "each" and present:
        each = (
            itertools.combinations_with_replacement(present, 2)
            if name in OF_PAIRS
            else itertools.product(present, present)
        )
        pairs = list(each)
    elif single:
        pairs = [(types, types)] if name == "F" else []
    else:
        nested = all(isinstance(pair, list | tuple | np.ndarray) for pair in types)
        pairs = [tuple(pair) for pair in (types if nested else [types])]
    if not pairs or any(len(pair) != 2 or pair[0] not in known or pair[1] not in known for pair in pairs):
        raise ValueError(
            f"types must be a pair (from, to) of the pattern's types, which are {known}; or a list of such pairs, "
            f"'each' or 'pooled'. It is {types!r}."
        )
    pairs = [(known[known.index(first)], known[known.index(second)]) for first, second in pairs]
    for first, second in pairs:
        if not counts[first] or not counts[second]:
            raise ValueError(f"No point has the type {second if counts[first] else first!r}, so it has no {name}.")
    if name != "F" and len(pairs) == 1 and pairs[0][0] == pairs[0][1] and counts[pairs[0][0]] < 2:
        raise ValueError(f"{name} needs two points at least, and only one has the type {pairs[0][0]!r}.")
    return list(dict.fromkeys((second if name == "F" else first, second) for first, second in pairs))


def curves_of(
    name: str,
    pairs: Sequence[TypePair],
    counts: Mapping[Hashable, int],
    windows: Sequence[Window],
    r: ArrayLike | None,
    correction: str | None,
    bandwidth: float | None,
    varying: bool,
) -> list[Curve]:
    """The curves of one function, with default scales that follow the spacing of the types concerned."""
    dim, area = windows[0].dim, sum(window.area for window in windows)
    allowed = pair_counts.CORRECTIONS if name in OF_PAIRS else thinned.CORRECTIONS if varying else nearest.CORRECTIONS
    default = "translation" if dim == 3 and name in OF_PAIRS else allowed[0]
    correction = checks.one_of("correction", default if correction is None else correction, allowed)
    if correction == "periodic":
        require_torus(windows)

    # Nearest distances depend on the type that is sought. The number of pairs depends on both types alike.
    numbers = [math.sqrt(counts[a] * counts[b]) if name in OF_PAIRS else counts[b] for a, b in pairs]
    spacings = [(area / number) ** (1 / dim) for number in numbers]
    width, curves = least_width(windows), []
    for pair, number, spacing in zip(pairs, numbers, spacings):
        # One search serves all pairs of types, so it goes only as far as the commonest of them can afford.
        reach = min(width / 4, _SPACINGS[name] * (min(spacings) if name in OF_PAIRS else spacing))
        distances = np.linspace(0, reach, _DISTANCES)[name == "pcf" :] if r is None else _checked_distances(r)
        usual = mark_pairs.default_bandwidth(number, spacing, reach, dim) if name in OF_MARKS else _STOYAN * spacing
        kernel = checks.positive("bandwidth", usual if bandwidth is None else bandwidth)
        curves.append(Curve(name, pair, distances, correction, kernel))
    return curves


def _checked_distances(given: ArrayLike) -> Array:
    r = np.array(given, float, ndmin=1)
    if r.ndim != 1 or not (len(r) and np.isfinite(r).all() and r[0] >= 0 and r[-1] > 0 and np.all(np.diff(r) > 0)):
        raise ValueError("r must be increasing distances that are not negative.")
    return r
