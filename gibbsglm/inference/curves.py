"""Summary functions with every option settled, to be evaluated alike on the data and on simulations."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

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
from gibbsglm.geometry.windows import ball_volume
from gibbsglm.inference import mark_pairs, nearest, pair_counts, thinned
from gibbsglm.inference.curve_options import (
    FUNCTIONS,
    OF_MARKS,
    OF_NEAREST,
    OF_PAIRS,
    POOLED,
    Curve,
    FunctionLike,
    TypesLike,
    check_marks,
    check_options,
    curves_of,
    least_width,
    marks_of,
    named_and_own,
    type_pairs,
)
from gibbsglm.inference.own_statistic import OwnStatistic
from gibbsglm.inference.pair_counts import Points
from gibbsglm.inference.point_intensity import Intensity, IntensityLike, as_intensity, warn_out_of_scale

_MOST_STRETCH = 2.0  # of those, for a pattern that is thinned to its least intensity
_MANY = 60_000  # points in all the patterns to be measured, from which compiled code is loaded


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
        names, own = named_and_own(function)
        windows = [pattern.window for pattern in by_group(planar(data)).values()]
        if count(data) < 2:
            raise ValueError("A summary function needs a pattern of two points at least.")
        options = {"correction": correction, "bandwidth": bandwidth, "types": types, "intensity": intensity}
        check_options(names, options, normpower, lmin)
        counts = {kind: count(data, kind) for kind in [None, *types_in(data)]}
        curves = []
        for name in names:
            pairs = type_pairs(name, types, counts)
            if name in OF_MARKS:
                check_marks(name, data, pairs)
            curves += curves_of(name, pairs, counts, windows, r, correction, bandwidth, intensity is not None)
        found = cls(curves, None if intensity is None else as_intensity(intensity, data), normpower)
        if intensity is not None and set(names) & set(OF_NEAREST):
            found = found._thinned(data, lmin, stretch=r is None)
        found = found.within(data)
        found._check_scale(data)
        for statistic in own:
            (usual,) = curves_of("L", [POOLED], counts, windows, r, None, None, False)
            made = OwnStatistic.of(statistic, data, None if r is None else usual.r, usual.r)
            name = made.name
            while name in (*FUNCTIONS, *found.names):
                name += "'"
            found = replace(found, curves=[*found.curves, Curve(name, POOLED, made.r, "none", math.nan, made)])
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
        longest = least_width([points.window for points in patterns]) / 4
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
            marks = marks_of(pattern)[used] if of_marks else None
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
