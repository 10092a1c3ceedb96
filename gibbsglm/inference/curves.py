"""Summary functions with every option settled, to be evaluated alike on the data and on simulations."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.by_point import Data, by_group, planar
from gibbsglm.data.kinds import count, of_type, types_in
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import Replicates
from gibbsglm.geometry.indexed_pattern import require_torus
from gibbsglm.geometry.windows import Window, ball_volume
from gibbsglm.inference import mark_pairs, nearest, pair_counts, thinned
from gibbsglm.inference.own_statistic import OwnStatistic
from gibbsglm.inference.pair_counts import Points
from gibbsglm.inference.point_intensity import Intensity, IntensityLike, as_intensity, warn_out_of_scale

OF_MARKS, OF_NEAREST = mark_pairs.FUNCTIONS, ("G", "F", "J")
FUNCTIONS = ("K", "L", *OF_NEAREST, "pcf", *OF_MARKS)
OF_PAIRS = ("K", "L", "pcf", *OF_MARKS)
_SPACINGS = dict.fromkeys(OF_PAIRS, 5.0) | {"G": 1.5, "F": 1.5, "J": 0.85}  # how far r runs by default
_MOST_STRETCH = 2.0  # of those, for a pattern that is thinned to its least intensity
_DISTANCES = 129
_MANY = 60_000  # points in all the patterns to be measured, from which compiled code is loaded
_STOYAN = 0.15  # the pair correlation's bandwidth, in spacings

TypePair: TypeAlias = tuple[Hashable, Hashable]  # (from, to); (None, None) pools the types
TypesLike: TypeAlias = str | Sequence[Hashable] | Sequence[Sequence[Hashable]]
FunctionLike: TypeAlias = str | Callable[..., Any] | Sequence[str | Callable[..., Any]]
_POOLED: TypePair = (None, None)


@dataclass(frozen=True)
class Curve:
    """One function of one pair of types. The curves of K, of L and of the pair correlation each share one `r`."""

    name: str
    types: TypePair
    r: Array
    correction: str
    bandwidth: float
    own: OwnStatistic | None = None


@dataclass(frozen=True)
class Curves:
    """Some curves. Calling this on a pattern gives their values end to end."""

    curves: Sequence[Curve]
    intensity: Intensity | None = None
    normpower: int = 0
    origins: Sequence[nearest.Origins] = ()  # for F, in each window
    least: Sequence[float] = ()  # for the inhomogeneous G, F and J: the intensity to which each of `kinds` is thinned
    repeats: int = 1  # how many patterns like the data are to be measured

    @classmethod
    def suited_to(
        cls,
        data: Data,
        function: FunctionLike,
        r: ArrayLike | None = None,
        *,
        correction: str | None = None,
        bandwidth: float | None = None,
        types: TypesLike | None = None,
        intensity: IntensityLike | None = None,
        normpower: int = 0,
        lmin: float | None = None,
    ) -> Curves:
        """Check the options, and fill in those that are lacking from the data."""
        names, own = _functions(function)
        windows = [pattern.window for pattern in by_group(planar(data)).values()]
        if count(data) < 2:
            raise ValueError("A summary function needs a pattern of two points at least.")
        options = {"correction": correction, "bandwidth": bandwidth, "types": types, "intensity": intensity}
        _check_options(names, options, normpower, lmin)
        counts = {kind: count(data, kind) for kind in [None, *types_in(data)]}
        curves = []
        for name in names:
            pairs = _type_pairs(name, types, counts)
            if name in OF_MARKS:
                _check_marks(name, data, pairs)
            curves += _curves_of(name, pairs, counts, windows, r, correction, bandwidth, intensity is not None)
        found = cls(curves, None if intensity is None else as_intensity(intensity, data), normpower)
        if intensity is not None and set(names) & set(OF_NEAREST):
            found = found._thinned(data, lmin, stretch=r is None)
        found = found.within(data)
        found._check_scale(data)
        for statistic in own:
            (usual,) = _curves_of("L", [_POOLED], counts, windows, r, None, None, False)
            made = OwnStatistic.of(statistic, data, None if r is None else usual.r, usual.r)
            name = made.name
            while name in (*FUNCTIONS, *found.names):
                name += "'"
            found = replace(found, curves=[*found.curves, Curve(name, _POOLED, made.r, "none", math.nan, made)])
        return found

    def _thinned(self, data: Data, lmin: float | None, stretch: bool) -> Curves:
        """With the least intensity of each type. Thinning spreads points out, so default distances `stretch`."""
        patterns, least, factors = self._points(data), [], {}
        for position, kind in enumerate(self.kinds):
            inverse = np.concatenate([p.inverse[p.kinds == position] for p in patterns if p.inverse is not None])
            least.append(float(1 / inverse.max()) if lmin is None else checks.positive("lmin", lmin))
            if least[-1] * inverse.max() > 1 + 1e-9 and any(curve.types[1] == kind for curve in self.curves):
                raise ValueError(
                    f"lmin must not exceed the intensity at any point, the least being {1 / inverse.max():.6g}."
                )
            factors[kind] = min((least[-1] * inverse.mean()) ** (-1 / patterns[0].window.dim), _MOST_STRETCH)
        longest = _width([points.window for points in patterns]) / 4
        curves = [
            replace(c, r=c.r * min(factors[c.types[1]], longest / c.r[-1])) if stretch and c.name in OF_NEAREST else c
            for c in self.curves
        ]
        return replace(self, curves=curves, least=least)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(curve.name for curve in self.curves))

    @property
    def kinds(self) -> list[Hashable]:
        """The types that enter."""
        return list(dict.fromkeys(kind for curve in self.curves if curve.own is None for kind in curve.types))

    @property
    def pieces(self) -> list[slice]:
        """Where each curve lies among all the values."""
        ends = np.cumsum([0, *(len(curve.r) for curve in self.curves)]).tolist()
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    def following(self, data: Data, rng: np.random.Generator, fully: bool = False) -> Curves:
        """The same curves with the intensity that belongs to a simulation."""
        return self if self.intensity is None else replace(self, intensity=self.intensity.following(data, rng, fully))

    def repeated(self, times: int) -> Curves:
        """The same curves, by the code that is quickest for so many patterns."""
        return replace(self, repeats=times)

    def within(self, data: Data) -> Curves:
        """The same curves for patterns in other windows."""
        if not (empty_space := [curve for curve in self.curves if curve.name in ("F", "J")]):
            return self
        windows, reach = [own.window for own in by_group(data).values()], max(curve.r[-1] for curve in empty_space)
        # A thinned F is a mean of chances and not of hits, so fewer places give it as well.
        points = count(data) // 16 if self.least else count(data)
        return replace(self, origins=nearest.spread_origins(windows, points, empty_space[0].correction, reach))

    @memory_advice("summary")
    def __call__(self, data: Data) -> Array:
        patterns, values = self._points(data), []
        for name in self.names:
            own = [curve for curve in self.curves if curve.name == name]
            if own[0].own is not None:
                values.append(own[0].own(data))
            else:
                values += list((self._of_pairs if name in OF_PAIRS else self._of_nearest)(patterns, own))
        return np.concatenate(values)

    def poisson(self, data: Data) -> Array:
        """The values without interaction."""
        patterns, values = replace(self, intensity=None)._points(data), []
        for curve, (first, second) in zip(self.curves, self._positions(self.curves)):
            volume = ball_volume(curve.r, patterns[0].window.dim)
            if curve.name in OF_MARKS:
                level = mark_pairs.without_dependence(curve.name, patterns, np.array([[first, second]]))
                values.append(np.repeat(level, len(curve.r)))
            elif curve.name in OF_PAIRS:
                values.append({"K": volume, "L": curve.r, "pcf": np.ones(len(curve.r))}[curve.name])
            elif self.least:
                values.append(np.ones(len(curve.r)) if curve.name == "J" else -np.expm1(-self.least[second] * volume))
            else:
                g, f = (nearest.without_interaction(patterns, origin, second, curve.r) for origin in (first, None))
                values.append({"G": g, "F": f, "J": nearest.j_ratio(g, f)}[curve.name])
        return np.concatenate(values)

    def labels(self, always: bool = False) -> pd.DataFrame:
        """The distance of each value; with several curves or `always`, after its function and its pair of types."""
        table = pd.DataFrame({"r": np.concatenate([curve.r for curve in self.curves])})
        if len(self.curves) == 1 and not always:
            return table
        named = [(c.name, *(c.types if c.own is None else ("", ""))) for c in self.curves]
        heads = pd.DataFrame(named, columns=["function", "first", "second"])
        heads = heads[["function"]] if self.kinds in ([], [None]) else heads
        rows = np.repeat(np.arange(len(heads)), [len(curve.r) for curve in self.curves])
        return pd.concat([heads.iloc[rows].reset_index(drop=True), table], axis=1)

    def describe(self) -> str:
        text = "inhomogeneous " * (self.intensity is not None) + " and ".join(self.names)
        return text if len(self.curves) == len(self.names) else f"{text} by type ({len(self.curves)} curves)"

    def _positions(self, curves: Sequence[Curve]) -> Array:
        position = {kind: k for k, kind in enumerate(self.kinds)}
        return np.array([[position[kind] for kind in curve.types] for curve in curves])

    def _points(self, data: Data) -> list[Points]:
        found, kinds, of_marks = [], self.kinds, set(self.names) & set(OF_MARKS)
        compiled = self.repeats * sum(map(len, by_group(data).values())) >= _MANY
        for group, pattern in by_group(data).items():
            positions, inverse = np.full(len(pattern), -1), np.ones(len(pattern))
            for position, kind in enumerate(kinds):
                own = of_type(pattern, kind)
                positions[own] = position
                if self.intensity is not None and own.any():
                    weights = 1 / self.intensity.checked(pattern, own, group, kind)
                    inverse[own] = weights * (pattern.window.area / weights.sum()) ** (self.normpower / 2)
            used = slice(None) if positions.min(initial=0) >= 0 else np.flatnonzero(positions >= 0)
            weighted = None if self.intensity is None else inverse[used]
            marks = _marks_of(pattern)[used] if of_marks else None
            found.append(Points(pattern.window, pattern.coords[used], positions[used], weighted, marks, compiled))
        return found

    def _check_scale(self, data: Data) -> None:
        if self.intensity is None or self.intensity.fits_the_count or self.normpower == 2:
            return
        patterns = replace(self, normpower=0)._points(data)
        for position, kind in enumerate(self.kinds):
            present = [points for points in patterns if position in points.kinds]
            inverse = np.concatenate([p.inverse[p.kinds == position] for p in present if p.inverse is not None])
            warn_out_of_scale(inverse, sum(points.window.area for points in present), kind)

    def _of_pairs(self, patterns: Sequence[Points], curves: Sequence[Curve]) -> Array:
        first, kinds, dim = curves[0], self._positions(curves), patterns[0].window.dim
        bandwidths = np.array([curve.bandwidth for curve in curves])
        if first.name in OF_MARKS:
            return mark_pairs.mark_means(first.name, patterns, kinds, first.r, bandwidths, first.correction)
        if first.name == "pcf":
            return pair_counts.pair_correlations(patterns, kinds, first.r, bandwidths, first.correction)
        values = pair_counts.k_functions(patterns, kinds, first.r, first.correction)
        return values if first.name == "K" else (values / ball_volume(1, dim)) ** (1 / dim)

    def _of_nearest(self, patterns: Sequence[Points], curves: Sequence[Curve]) -> list[Array]:
        correction, reach = curves[0].correction, max(curve.r[-1] for curve in curves)
        distances = (
            thinned.ThinnedDistances(patterns, correction, self.least)
            if self.least
            else nearest.NearestDistances(patterns, correction, reach)
        )
        values, empty_space = [], {}
        for curve, (first, second) in zip(curves, self._positions(curves)):
            if curve.name != "G" and second not in empty_space:  # all the curves to one type share their r
                empty_space[second] = distances.from_places(self.origins, second, curve.r)
            if curve.name == "F":
                values.append(empty_space[second])
            else:
                g = distances.from_points(first, second, curve.r)
                values.append(g if curve.name == "G" else nearest.j_ratio(g, empty_space[second]))
        return values


def as_data(pattern: object) -> Data:
    if isinstance(pattern, PointPattern | Replicates):
        return pattern
    if isinstance(pattern, Mapping) and pattern and all(isinstance(each, PointPattern) for each in pattern.values()):
        return Replicates(pattern)
    raise TypeError(f"Expected a PointPattern or Replicates; got {type(pattern).__name__}. Use gg.PointPattern first.")


def _functions(function: FunctionLike) -> tuple[list[str], list[Callable[..., Any]]]:
    """The names of ours, and the user's own."""
    given = list(function) if isinstance(function, list | tuple) and function else [function]
    names = (checks.one_of("function", name, FUNCTIONS) for name in given if not callable(name))
    return list(dict.fromkeys(names)), [own for own in given if callable(own)]


def goes_by_type(function: FunctionLike) -> bool:
    """Whether these are functions of places alone, which see the types only if they are taken pair by pair."""
    names = _functions(function)[0]
    return bool(names) and not set(names) & set(OF_MARKS)


def _check_options(names: Sequence[str], options: Mapping[str, object], normpower: int, lmin: float | None) -> None:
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


def _marks_of(pattern: PointPattern) -> Array:
    if pattern.marks is None:
        raise ValueError("A function of marks needs marked patterns, and this model ignores the marks.")
    return pattern.marks.array.codes.astype(np.intp) if pattern.sizes is None else pattern.sizes.to_numpy(float)


def _check_marks(name: str, data: Data, pairs: Sequence[TypePair]) -> None:
    patterns = list(by_group(data).values())
    if patterns[0].marks is None:
        raise ValueError(f"{name} needs points with marks. Name the column that holds them, as in marks='dbh'.")
    if patterns[0].sizes is None and (name == "mark_variogram" or pairs != [_POOLED]):
        raise ValueError(
            f"{name}{' by type' * (pairs != [_POOLED])} needs a measurement, and {patterns[0].marks.name!r} holds "
            "types. Whole numbers are read as types: convert them with .astype(float). For types and a measurement "
            "together, pass marks=['species', 'dbh']."
        )
    if name == "mark_correlation" and min(_marks_of(pattern).min(initial=0) for pattern in patterns) < 0:
        raise ValueError("The mark correlation multiplies marks, so none may be negative. Use mark_variogram.")


def _width(windows: Sequence[Window]) -> float:
    return min(window.area / np.prod(window.sides) * window.sides.min() for window in windows)


def _type_pairs(name: str, types: Any, counts: Mapping[Hashable, int]) -> list[TypePair]:
    """The pairs that `types` asks for. F has no type to start from, so its pairs are (to, to)."""
    known = [kind for kind in counts if kind is not None]
    present, single = [kind for kind in known if counts[kind]], not np.iterable(types) or isinstance(types, str)
    if types is None or (single and types == "pooled"):
        return [_POOLED]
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


def _curves_of(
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
    width, curves = _width(windows), []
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
