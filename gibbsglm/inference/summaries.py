"""Edge-corrected summary functions: K, L, G and the pair correlation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.data.pattern import PointPattern
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites, require_torus
from gibbsglm.geometry.windows import ball_volume

FUNCTIONS = ("K", "L", "G", "pcf")
_CORRECTIONS = ("isotropic", "translation", "periodic", "none")


@dataclass(frozen=True)
class SummaryFunction:
    """One of the functions at fixed distances, to be evaluated alike on data and on simulations."""

    name: str
    r: Array
    correction: str
    bandwidth: float
    types: tuple[Any, Any] | None

    @classmethod
    def suited_to(
        cls,
        data: Any,
        name: str,
        r: Any = None,
        correction: str | None = None,
        bandwidth: float | None = None,
        types: Any = None,
    ) -> SummaryFunction:
        """Check the options, and fill in those that are lacking from the data."""
        checks.one_of("function", name, FUNCTIONS)
        patterns = _patterns(data)
        windows, count = [pattern.window for pattern in patterns], sum(map(len, patterns))
        if count < 2:
            raise ValueError("A summary function needs a pattern of two points at least.")
        dim = windows[0].dim
        spacing = (sum(window.area for window in windows) / count) ** (1 / dim)
        if r is None:
            width = min(window.area / np.prod(window.sides) * window.sides.min() for window in windows)
            r = np.linspace(0, min(width / 4, (1.5 if name == "G" else 5) * spacing), 129)[name == "pcf" :]
        r = np.array(r, float, ndmin=1)
        if r.ndim != 1 or not (np.isfinite(r).all() and r[0] >= 0 and r[-1] > 0 and np.all(np.diff(r) > 0)):
            raise ValueError("r must be increasing distances that are not negative.")
        allowed = ("kaplan-meier", "periodic", "none") if name == "G" else _CORRECTIONS
        correction = checks.one_of("correction", correction or allowed[dim == 3 and name != "G"], allowed)
        if correction == "periodic":
            require_torus(windows)
        if bandwidth is not None and name != "pcf":
            raise ValueError(f"bandwidth belongs to the pair correlation, not to {name}. Leave it out.")
        if types is not None:
            known = patterns[0].types or []
            if isinstance(types, str) or len(types) != 2 or any(label not in known for label in types):
                raise ValueError(f"types must be a pair (from, to) of the pattern's types, which are {known}.")
        bandwidth = checks.positive("bandwidth", 0.15 * spacing if bandwidth is None else bandwidth)
        return cls(name, r, correction, bandwidth, types and tuple(types))

    def __call__(self, data: Any) -> Array:
        """The estimate, pooled over groups. Without a pair of points to go by, it is that of no neighbours."""
        patterns = _patterns(data)
        if self.name == "G":
            return self._nearest_neighbour(patterns)
        dim, reach = patterns[0].dim, self.r[-1] + self.bandwidth * (self.name == "pcf")
        edges = np.linspace(0, reach, 4097)[1:] if self.name == "pcf" else self.r
        sums, pairs = np.zeros(len(edges) + 1), 0.0
        for pattern in patterns:
            first, second = self._roles(pattern)
            pairs += (int(first.sum()) * int(second.sum()) - np.sum(first & second)) / pattern.window.area
            for squared, weights in self._pairs(pattern, first, second, reach):
                sums += np.bincount(np.searchsorted(edges * edges, squared), weights, len(sums))
        sums = sums[:-1] / (pairs or 1)
        if self.name == "pcf":
            return self._smoothed(edges - edges[0] / 2, sums, dim)
        return np.cumsum(sums) if self.name == "K" else (np.cumsum(sums) / ball_volume(1, dim)) ** (1 / dim)

    def poisson(self, data: Any) -> Array:
        patterns = _patterns(data)
        volume = ball_volume(self.r, patterns[0].dim)
        density = sum(self._roles(p)[1].sum() for p in patterns) / sum(p.window.area for p in patterns)
        return {"K": volume, "L": self.r, "G": -np.expm1(-density * volume), "pcf": np.ones(len(self.r))}[self.name]

    def table(self, data: Any) -> pd.DataFrame:
        return pd.DataFrame({"r": self.r, self.name: self(data), "poisson": self.poisson(data)})

    def _roles(self, pattern: PointPattern) -> Sequence[Array]:
        if self.types is None:
            return [np.ones(len(pattern), bool)] * 2
        if pattern.marks is None:
            raise ValueError("types needs marked patterns, and this model ignores the marks. Add them to the formula.")
        return [(pattern.marks == label).to_numpy() for label in self.types]

    def _pairs(self, pattern: PointPattern, first: Array, second: Array, reach: float) -> Iterator[tuple[Array, Any]]:
        around = IndexedPattern(pattern.coords[second], np.empty(0, int), pattern.window, self.correction)
        sites = Sites(pattern.coords[first], omit=(np.where(second, np.cumsum(second) - 1, -1)[first],))
        for pairs in around.pairs(sites, reach):
            yield pairs.squared, around.weights(sites, pairs, reach)

    def _smoothed(self, distance: Array, sums: Array, dim: int) -> Array:
        """Pairs near each distance, over the volume near it, both by Epanechnikov's kernel."""
        kernel = np.maximum(1 - ((self.r[:, None] - distance) / self.bandwidth) ** 2, 0)
        return kernel @ sums / (kernel @ np.diff(ball_volume(distance + distance[0], dim), prepend=0))

    def _nearest_neighbour(self, patterns: Sequence[PointPattern]) -> Array:
        """Kaplan and Meier's estimate: a point is censored at its distance to the boundary."""
        from scipy.spatial import KDTree

        nearest, limit = [np.empty(0)], [np.empty(0)]
        for pattern in patterns:
            (first, second), window = self._roles(pattern), pattern.window
            coords, box = pattern.coords, None
            if self.correction == "periodic":
                coords, box = np.clip(coords - window.lower, 0, None) % window.sides, window.sides
            both = KDTree(coords[second], boxsize=box).query(coords[first], k=2)[0]
            nearest.append(np.where(second[first], both[:, 1], both[:, 0]))
            censored = self.correction == "kaplan-meier"
            limit.append(window.boundary_distance(pattern.coords[first]) if censored else np.full(len(both), np.inf))
        distance, censoring = np.concatenate(nearest), np.concatenate(limit)
        time, seen = np.minimum(distance, censoring), distance <= censoring
        order = np.lexsort((~seen, time))
        survival = np.r_[1, np.cumprod(1 - seen[order] / np.arange(len(time), 0, -1))]
        return 1 - survival[np.searchsorted(time[order], self.r, "right")]


def _patterns(data: Any) -> list[PointPattern]:
    patterns = list(data.values()) if isinstance(data, Mapping) else [data]
    if not all(isinstance(pattern, PointPattern) for pattern in patterns):
        raise TypeError(f"Expected a PointPattern or Replicates; got {type(data).__name__}. Use gg.PointPattern first.")
    return patterns


def k_function(pattern: Any, r: Any = None, *, correction: str | None = None, types: Any = None) -> pd.DataFrame:
    """Ripley's K: the mean number of other points within r of a point, over the intensity.

    Parameters
    ----------
    pattern : PointPattern or Replicates
        Replicates are pooled.
    r : array, optional
        Increasing distances. By default they run to a quarter of the window's width, or five mean spacings.
    correction : {"isotropic", "translation", "periodic", "none"}, optional
        By default isotropic, and translation in three dimensions.
    types : pair of labels, optional
        Count points of the second type around those of the first.

    Returns
    -------
    DataFrame
        The columns r, K, and poisson for the value without interaction.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.k_function(gg.datasets.load("swedishpines"), r=[0.75, 1.55]).round(2)
          r     K  poisson
    0  0.75  0.70     1.77
    1  1.55  7.11     7.55
    """
    return SummaryFunction.suited_to(pattern, "K", r, correction, None, types).table(pattern)


def l_function(pattern: Any, r: Any = None, *, correction: str | None = None, types: Any = None) -> pd.DataFrame:
    """Besag's L: the radius of a ball whose volume is K(r). The arguments are those of `k_function`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> table = gg.l_function(gg.datasets.load("cells"), r=[0.1])
    >>> bool(table["L"][0] < table["poisson"][0])
    True
    """
    return SummaryFunction.suited_to(pattern, "L", r, correction, None, types).table(pattern)


def g_function(pattern: Any, r: Any = None, *, correction: str | None = None, types: Any = None) -> pd.DataFrame:
    """The distribution function of the distance to the nearest neighbour.

    The arguments are those of `k_function`, but `correction` is "kaplan-meier" (the default), "periodic" or "none".

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.g_function(gg.datasets.load("cells"), r=[0.05, 0.2])["G"].tolist()
    [0.0, 1.0]
    """
    return SummaryFunction.suited_to(pattern, "G", r, correction, None, types).table(pattern)


def pair_correlation(
    pattern: Any, r: Any = None, *, bandwidth: float | None = None, correction: str | None = None, types: Any = None
) -> pd.DataFrame:
    """The density of pairs at distance r, as a multiple of that without interaction.

    `bandwidth` is the half-width of the Epanechnikov kernel, by default 0.15 mean spacings. The other arguments are
    those of `k_function`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> bool(gg.pair_correlation(gg.datasets.load("redwood"), r=[0.04])["pcf"][0] > 2)
    True
    """
    return SummaryFunction.suited_to(pattern, "pcf", r, correction, bandwidth, types).table(pattern)
