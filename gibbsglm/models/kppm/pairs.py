"""The pairs of points at each distance, beside the number that the trend alone would give.

Close pairs are counted one by one. The others, of which a large pattern has far too many, are counted by FFT from the
points in each cell. Every count is made again without each patch of the window in turn, for the jackknife.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import NeighbourIndex
from gibbsglm.models.kppm.lags import Rings, RingSums
from gibbsglm.models.kppm.layers import Layer
from gibbsglm.quadrature.patches import off_the_lines

PATCHES = 16
_FEW_PAIRS = 1e5  # so many are all counted one by one, at every distance
_MOST_CANDIDATES = 1e8  # beyond this, close pairs are counted around an even sample of the points
_MOST_RIPLEY = 3e7  # candidate pairs that get Ripley's weights


@dataclass(frozen=True)
class PairTable:
    """Ordered pairs in each ring, shaped (samples, rings). The first sample is the data; each other lacks one patch.

    Attributes
    ----------
    seen : ndarray
        Pairs of points.
    crossed : ndarray
        Pairs of a point of the data with one of a Poisson process that has the fitted trend.
    expected : ndarray
        Pairs of points of that Poisson process.
    points, mass : ndarray, shaped (samples, 1)
        The points, and how many the trend expects.
    """

    seen: Array
    crossed: Array
    expected: Array
    points: Array
    mass: Array

    @classmethod
    def pooled(cls, tables: Sequence[PairTable]) -> PairTable:
        """The pairs of several layers together, with a sample for each patch of each layer."""

        def joined(parts: Sequence[Array]) -> Array:
            total = sum(part[:1] for part in parts)
            return np.vstack([total, *(total - part[:1] + part[1:] for part in parts)])

        seen, crossed, expected, points, mass = map(joined, zip(*(vars(table).values() for table in tables)))
        # Without a patch, the intercept would be fitted again.
        with np.errstate(all="ignore"):
            level = points / mass / (points[0] / mass[0])
        return cls(seen, crossed * level, expected * level**2, points, mass)

    @property
    def residual(self) -> Array:
        """The pairs of the points less their trend, which have no part in any mere surplus of points at the edge."""
        return self.seen - 2 * self.crossed + self.expected


def count_pairs(layer: Layer, sums: RingSums, patches: int, intensity: Array | None = None) -> PairTable:
    """The table of one layer. Given the `intensity` at its points, each counts as one over that."""
    canvas, cell = layer.canvas, layer.canvas.grid.locate(off_the_lines(layer.coords))
    weights = np.ones(len(cell)) if intensity is None else 1 / intensity
    mass = layer.mass if intensity is None else canvas.spread(canvas.areas) * (layer.mass > 0)
    counts = np.bincount(cell, weights, canvas.grid.size).reshape(mass.shape)
    patch = _patches(mass, counts, canvas.grid.step, max(patches, 1))

    rows = []
    for left_out in range(-1, patches):
        own_counts, own_mass = counts * (patch != left_out), mass * (patch != left_out)
        data, trend = sums.forward(own_counts), sums.forward(own_mass)
        products = [(a.real * b.real + a.imag * b.imag) for a, b in ((data, data), (data, trend), (trend, trend))]
        rows.append([*(np.maximum(sums(product), 0) for product in products), [own_counts.sum()], [own_mass.sum()]])
    table = PairTable(*map(np.array, zip(*rows)))
    few = len(cell) ** 2 * sums.rings.areas.sum() < _FEW_PAIRS * canvas.setting.window.area
    edges = sums.rings.edges if few else sums.rings.edges[: sums.rings.near + 1]
    table.seen[:, : len(edges) - 1] = _close_pairs(layer.coords, weights, patch.ravel()[cell], patches, edges)
    return table


def _patches(mass: Array, counts: Array, step: Array, count: int) -> Array:
    """The patch of each cell. The way that the points lean settles every tie, so that a mirror changes nothing."""
    down, across = (counts.sum(axis=1 - k) @ np.linspace(-1, 1, size) for k, size in enumerate(mass.shape))
    turn = np.s_[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1]
    height, width = mass.shape * step[::-1]
    if abs(down) > abs(across) if math.isclose(height, width, rel_tol=1e-6) else height > width:
        return _strips(mass[turn].T, width / height, count).T[turn]
    return _strips(mass[turn], height / width, count)[turn]


def _strips(mass: Array, aspect: float, count: int) -> Array:
    """Strips across the columns, each cut along its length, all of about equal mass."""
    cuts = max(1, round(math.sqrt(count * aspect) + 1e-6))
    cuts = max(k for k in range(1, cuts + 1) if count % k == 0)
    strip = _shares(mass.sum(axis=0), count // cuts)
    patch = np.empty(mass.shape, int)
    for k in np.unique(strip):
        patch[:, strip == k] = k * cuts + _shares(mass[:, strip == k].sum(axis=1), cuts)[:, None]
    return patch


def _shares(masses: Array, count: int) -> Array:
    """Which of `count` runs of about equal mass each entry falls in."""
    middles = (np.cumsum(masses) - masses / 2) / (masses.sum() or 1)
    return np.minimum(count * middles + 1e-6, count - 1).astype(int)


def _close_pairs(coords: Array, weights: Array, patch: Array, patches: int, edges: Array) -> Array:
    """The pairs between some edges, shaped (1 + patches, rings): all, and those with neither end in each patch."""
    shape = max(patches, 1), max(patches, 1), len(edges) - 1
    by_patches, limits = np.zeros(math.prod(shape)), edges[1:-1] ** 2
    if len(coords) > 1:
        order = np.argsort(coords[:, 1], kind="stable")
        coords, weights, patch = coords[order], weights[order], patch[order]
        index = NeighbourIndex(coords, edges[-1])
        stride = math.ceil(index.candidates(coords) / _MOST_CANDIDATES)
        for pairs in index.pairs(coords[::stride]):
            pairs = pairs.where(stride * pairs.site < pairs.point)
            first, second = stride * pairs.site, pairs.point
            slot = (patch[first] * shape[1] + patch[second]) * shape[2] + np.searchsorted(limits, pairs.squared)
            by_patches += np.bincount(slot, 2 * stride * weights[first] * weights[second], len(by_patches))
    by_patches = by_patches.reshape(shape)
    touching = by_patches.sum(axis=0) + by_patches.sum(axis=1) - by_patches.diagonal().T
    total = by_patches.sum(axis=(0, 1))
    return np.maximum(np.vstack([total, total - touching[:patches]]), 0)


def ripley_pairs(layers: Sequence[Layer], intensities: Sequence[Array], rings: Rings) -> Array | None:
    """The pairs in each ring, each with Ripley's isotropic weight over the intensity at both ends.

    None when there are too many to weigh one by one.
    """
    radius, total = float(rings.edges[-1]), np.zeros(len(rings))
    paired = [(layer, intensity) for layer, intensity in zip(layers, intensities) if len(intensity) > 1]
    if sum(NeighbourIndex(layer.coords, radius).candidates(layer.coords) for layer, _ in paired) > _MOST_RIPLEY:
        return None
    for layer, intensity in paired:
        pattern = IndexedPattern(layer.coords, np.empty(0, int), layer.canvas.setting.window, "isotropic")
        sites = Sites(layer.coords, omit=(np.arange(len(intensity)),))
        for pairs in pattern.pairs(sites, radius):
            pairs = pairs.where(pairs.site < pairs.point)
            edge_weights = pattern.weights(sites, pairs, radius)
            assert edge_weights is not None
            weights = 2 * edge_weights / (intensity[pairs.site] * intensity[pairs.point])
            total += np.bincount(np.searchsorted(rings.edges[1:-1] ** 2, pairs.squared), weights, len(total))
    return total
