"""The profile of a stationary Strauss model over many radii at once.

The area with k or more neighbours within r is the area whose k-th neighbour is within r. So one search at the longest
radius gives Baddeley and Turner's polynomial (24) for every radius, and their (26) is solved for all together.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array, radix_order, ranges
from gibbsglm.formula.specification import Specification
from gibbsglm.inference.pair_counts import rings_of
from gibbsglm.quadrature.disc_counts import is_countable, members
from gibbsglm.quadrature.layout import GridLayout
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.quadrature.scenes import Scene, points_used
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.terms.steps import Strauss

_MOST_NEIGHBOURS = 40  # on average; beyond that, counting radius by radius is cheaper


def applies(specs: Sequence[Specification], scenes: Sequence[Scene], scheme: Scheme) -> bool:
    def plain(spec: Specification) -> bool:
        stationary = spec.trend.products == [()] and spec.marks.name is None
        return stationary and [(type(c.term), c.groups) for c in spec.components] == [(Strauss, None)]

    if not (isinstance(scheme, SizedMidpoint) and len(specs) > 2 and all(map(plain, specs))):
        return False
    widest = max(specs, key=lambda spec: spec.range)
    return all(
        is_countable(widest.components[0], scene.pattern)
        and scene.pattern.edge != "hybrid"
        and (2 * widest.range / scene.pattern.spacing) ** scene.setting.window.dim < _MOST_NEIGHBOURS
        for scene in scenes
    )


def sweep(
    specs: Sequence[Specification], scenes: Sequence[Scene], lattice: SizedMidpoint, constrain: bool
) -> tuple[Array, Array]:
    """The coefficients and the log pseudolikelihood of each candidate; NaN where there is no maximum."""
    radii, which = np.unique([spec.range for spec in specs], return_inverse=True)
    layouts = [lattice.layout(scene.domain, specs[0].trend) for scene in scenes]
    tails = [tail for scene, layout in zip(scenes, layouts) for tail in _crowded_areas(scene, layout, radii)]
    at_least = np.zeros((max(map(len, tails), default=0) + 2, len(radii)))
    at_least[0] = sum(layout.areas.sum() for layout in layouts)
    for tail in tails:
        at_least[1 : len(tail) + 1] += tail
    areas = -np.diff(at_least, axis=0).T
    areas[areas < 1e-12 * at_least[0, 0]] = 0
    close = sum(_close_pairs(scene, radii) for scene in scenes)
    theta, llf = _solve(areas, np.asarray(close), points_used(scenes), constrain)
    return theta[which], llf[which]


def _close_pairs(scene: Scene, radii: Array) -> Array:
    pattern, kept = scene.pattern, np.zeros(len(scene.pattern), bool)
    kept[scene.kept] = True
    counts = np.zeros(len(radii))
    for pairs in pattern.pairs(pattern.sites, radii[-1]):
        counts += np.bincount(np.searchsorted(radii * radii, pairs.squared[kept[pairs.site]]), minlength=len(radii))
    return np.cumsum(counts)


def _crowded_areas(scene: Scene, layout: GridLayout, radii: Array) -> list[Array]:
    """For each slab, the area that has more than k points within each radius, in row k."""
    points, squares, found = members(scene.pattern, None, radii[-1]), radii * radii, []

    def band_of(squared: Array) -> Array:
        return rings_of(radii, squared, np.sqrt(squared)).astype(np.min_scalar_type(len(radii)))

    for slab in layout.slabs():
        chunks = [(cell, band_of(squared)) for cell, squared in slab.grid.pairs(points, radii[-1])]
        cell, band = map(np.concatenate, zip(*chunks, (np.empty(0, int), np.empty(0, np.uint8))))
        order = np.argsort(band, kind="stable")
        band = band[order][radix_order(cell[order])]  # by cell, and within each from near to far
        sizes = np.bincount(cell, minlength=slab.grid.size)
        key = ranges(0 * sizes, sizes)
        key *= len(radii)
        key += band
        weights, length = layout.cell_weights(slab), sizes.max() * len(radii)
        if weights.ndim:
            per_cell = np.zeros(slab.grid.size)
            per_cell[slab.keep(np.arange(slab.grid.size))] = weights
            table = np.bincount(key, np.repeat(per_cell, sizes), length)
        else:
            table = weights * np.bincount(key, minlength=length)
        found.append(np.cumsum(table.reshape(-1, len(radii)), axis=1))
    for node, area in zip(*layout.orphans()):
        near = np.sort(np.sum((points - node) ** 2, axis=1))
        found.append(area * (near[near <= squares[-1], None] <= squares))
    return found


def _solve(areas: Array, close: Array, count: int, constrain: bool) -> tuple[Array, Array]:
    """For each row of areas, the log gamma at which the mean number of neighbours is the one observed."""
    k, target = np.arange(areas.shape[1]), close / max(count, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(areas)
        low, high = np.full(len(areas), -64.0), np.full(len(areas), 64.0)
        slope = np.zeros(len(areas))
        for _ in range(60):  # Newton's method, kept within a bracket
            weight = logs + slope[:, None] * k
            weight = np.exp(weight - weight.max(axis=1, keepdims=True))
            weight /= weight.sum(axis=1, keepdims=True)
            mean = weight @ k
            low, high = np.where(mean < target, slope, low), np.where(mean > target, slope, high)
            step = np.where(close > 0, (target - mean) / (weight @ k**2 - mean**2), 0)
            slope = np.where((low <= slope + step) & (slope + step <= high), slope + step, (low + high) / 2)
            if np.all(np.abs(step) < 1e-10):
                break
        slope = np.where(close > 0, np.minimum(slope, 0 if constrain else np.inf), -np.inf)
        powers = np.where(k > 0, slope[:, None] * k, 0)
        intercept = np.log(count) - np.logaddexp.reduce(logs + powers, axis=1)
        llf = count * (intercept - 1) + np.where(close > 0, close * slope, 0)
    lost = ~np.isfinite(llf) | ((close > 0) & (np.abs(slope) > 25)) | (np.count_nonzero(areas, axis=1) < 2)
    return np.where(lost[:, None], np.nan, np.column_stack([intercept, slope])), np.where(lost, np.nan, llf)
