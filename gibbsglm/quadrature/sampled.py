"""A quadrature on a sample of places, for Poisson models of many covariates on large rasters or at a background."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed, blocks, digest, ranges
from gibbsglm.data.pixels import Pixels
from gibbsglm.data.tidying import PixelNumbers
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.design import Block, Design, Rows
from gibbsglm.quadrature.rows import check_room, node_rows
from gibbsglm.quadrature.scenes import Scene, points_used
from gibbsglm.quadrature.schemes import Nodes, Scheme, _seed, _stream

LOSSES = ("poisson", "logistic", "balanced")
_FEWEST, _PER_POINT, _ENTRIES = 30_000, 40, 1.8e7  # of the places that are drawn, by default
_FEW_PIXELS = 2**16  # no more are quick enough to sum exactly
_FEWEST_IN_A_GROUP = 1000
_PLACES_AT_ONCE = 2**14
_PER_TILE = 16
_EVEN = 0.3  # the share of the places that is spread evenly; the rest goes where the points are


class Sampled(Scheme):
    """The places of a `background`; or without one, random places in the window, most of them where the points are.

    It is the default with a background, and for a `Niche` on large rasters. It serves Poisson models only.

    Parameters
    ----------
    loss : {"poisson", "logistic", "balanced"}
        The Poisson likelihood, as Maxent has it; a logistic regression of the points against the places, which has no
        bias however few those are; or one in which the places together weigh as much as the points. The last ranks
        places best when records are clumped, but its intensity is rough and its errors are on the wide side.
    count : int, optional
        About how many places to draw. By default 40 for each point, and 30,000 at least, as far as memory allows.
    rng : int or Generator
        The seed of those places.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ x", gg.datasets.load("swedishpines"), quadrature=gg.Sampled(count=5000)).fit()
    >>> res.quadrature_error < 0.1
    True
    """

    def __init__(self, loss: str = "poisson", count: int | None = None, rng: Seed = 0) -> None:
        self.loss, self.rng = checks.one_of("loss", loss, LOSSES), _seed(rng)
        self.count = None if count is None else checks.whole("count", count, _PER_TILE)

    def __repr__(self) -> str:
        given = [f"{name}={value!r}" for name, value in vars(self).items() if value]
        return f"Sampled({', '.join(given)})"

    @property
    def binary(self) -> bool:  # type: ignore[override]
        return self.loss != "poisson"

    def plain(self) -> Sampled:
        """The same places, under the Poisson likelihood."""
        return Sampled("poisson", self.count, self.rng)

    def nodes(self, spec: Specification, scene: Scene) -> Nodes:
        if (background := scene.setting.background) is not None:
            is_kept = scene.domain.keeps(background.coords)
            return Nodes(background.coords[is_kept], background.areas[is_kept])
        count = self.count or _default_count(spec, len(scene.coords))
        check_room(spec, scene, count)
        return _drawn(scene, count, _stream(self.rng, scene))

    @classmethod
    def sized(cls, spec: Specification, scenes: Sequence[Scene], loss: str = "poisson") -> Sampled:
        """With the default number of places shared out among the groups."""
        if len(scenes) == 1 or scenes[0].setting.background is not None:
            return cls(loss)
        return cls(loss, max(_default_count(spec, points_used(scenes)) // len(scenes), _FEWEST_IN_A_GROUP))

    def part(self, spec: Specification, scene: Scene) -> list[Block]:
        group, background = super().part(spec, scene), scene.setting.background
        if not self.binary:
            return group
        # The area of a trial is that for the whole group, so that the parts of a window add up to it.
        area, places = scene.setting.window.area, self.count or _default_count(spec, len(scene.coords))
        if background is not None:
            area, places = background.areas.sum(), len(background.areas)
        points = np.bincount(scene.pattern.types, minlength=len(group))
        trials = points.clip(1, places) if self.loss == "balanced" else [places] * len(group)
        return [_against_places(block, area / count) for block, count in zip(group, trials)]

    def error(
        self, spec: Specification, scenes: Sequence[Scene], design: Design, theta: Array, influence: Array
    ) -> float:
        """How far the estimate is from that with all the ground, in standard errors.

        `influence` turns an error of the score into those. Our own places are drawn again, to see what changes. Those
        of a background have their `background_noise`.
        """
        if scenes[0].setting.background is None:
            change = np.zeros(len(theta))
            for scene, group in zip(scenes, design.groups):
                for block, rows, sign in self._both_draws(spec, scene, group):
                    expected = design.moments(rows, theta[block.index])[0]
                    change[block.index] += sign * columns.total(rows.columns, expected)
            return float(np.abs(change @ influence).max(initial=0) / math.sqrt(2))
        return math.sqrt(np.sum(background_noise(scenes, design, theta, influence) ** 2, axis=0).max(initial=0))

    def _both_draws(self, spec: Specification, scene: Scene, group: list[Block]) -> Iterator[tuple[Block, Rows, int]]:
        """The rows of each block's places with the sign 1, and with -1 those of other places, a few at a time."""
        yield from ((block, block.dummy, 1) for block in group)
        other = Sampled(self.loss, self.count, self.rng + 1).nodes(spec, scene)
        for some in blocks(len(other.weight), _PLACES_AT_ONCE):
            for block, rows in zip(group, node_rows(spec, scene, Sites(other.coords[some]), other.weight[some])):
                yield block, _in_trials(rows, block.dummy.weight[0]) if self.binary else rows, -1


def has_noisy_background(scenes: Sequence[Scene], design: Design) -> bool:
    """Whether the integral rests on a random sample of places. A logistic regression counts those as its own trials."""
    return not design.binary and any(map(_is_a_sample, scenes))


def _is_a_sample(scene: Scene) -> bool:
    background = scene.setting.background
    if background is not None and "is a sample" not in scene.memo:
        scene.memo["is a sample"] = not background.is_complete
    return background is not None and scene.memo["is a sample"]


def background_noise(scenes: Sequence[Scene], design: Design, theta: Array, basis: Array) -> Array:
    """Shaped (places, directions): rows whose squares sum to the score's variance from the draw of a background.

    The places are taken as independent. Each has one row, however many types and groups it serves.
    """
    by_background: dict[tuple[bytes, int], Array] = {}
    for scene, group in zip(scenes, design.groups):
        for block in group if not design.binary and _is_a_sample(scene) else ():
            assert scene.setting.background is not None
            assert block.spread is not None
            rows, count = block.dummy, block.spread.node_count
            own = columns.totals_by_label(rows.columns, rows.mass(theta[block.index]), rows.node % count, count)
            key = scene.setting.background.coords.tobytes(), count
            by_background[key] = by_background.get(key, 0) + own @ basis[block.index]
    return np.vstack([np.empty((0, basis.shape[1])), *(own - own.mean(axis=0) for own in by_background.values())])


def _default_count(spec: Specification, points: int) -> int:
    return int(min(max(_FEWEST, _PER_POINT * points), _ENTRIES / max(len(spec), len(spec.marks))))


def _against_places(block: Block, unit: float) -> Block:
    data = block.data._replace(weight=np.full(len(block.data.weight), unit))
    return replace(block, data=data, dummy=_in_trials(block.dummy, unit))


def _in_trials(rows: Rows, unit: float) -> Rows:
    """Each row gets the area of one trial, and counts for as many trials as its own area makes."""
    return rows._replace(weight=np.full(len(rows.weight), unit), trials=rows.weight / unit)


def sampling_doubt(error: float, spec: Specification, scenes: Sequence[Scene]) -> str:
    """The warning for a large error."""
    if scenes[0].setting.background is None:
        return (
            f"The places that were drawn leave an estimate about {error:.2g} standard errors from the exact one. That "
            "hardly shows in a map. For tests, draw more with quadrature=gg.Sampled(count=...)."
        )
    doubt = (
        "The background has few places where the records are. If it is a random sample, another could move an estimate "
        f"by {error:.2g} standard errors"
    )
    if spec.trend.field:
        return f"{doubt}, which those of a fit with a Field do not allow for. Give more places."
    return f"{doubt}, and so few also bias it. Give more places, or fit() with quadrature='logistic'."


def require_classes(spec: Specification, scenes: Sequence[Scene], is_logistic: bool) -> None:
    """Refuse records in a class that has no ground in the background, unless something keeps its intensity finite."""
    factors = [factor for product in spec.trend.products for factor in product]
    for name in sorted(spec.trend.variables & scenes[0].setting.surfaces.keys()):
        uses = [f for f in factors if name in f.values and not (is_logistic and f.calls("Niche"))]
        if any(
            name in scenes[0].setting.levels or re.search(rf"\bC\({re.escape(name)}[,)]", factor.code)
            for factor in uses
        ):
            seen, known = set[object](), set[object]()
            for scene in scenes:
                assert scene.setting.background is not None
                seen.update(pd.unique(scene.setting.frame([name], scene.coords)[name]).tolist())
                known.update(pd.unique(scene.setting.frame([name], scene.setting.background.coords)[name]).tolist())
            if seen - known:
                raise ValueError(
                    f"Some records are in the class {min(seen - known, key=str)!r} of {name!r}, and no place of the "
                    "background is, so its intensity would be infinite. Merge it with another class, or add those "
                    "records' rows to the background."
                )


def chosen_scheme(spec: Specification, scenes: Sequence[Scene]) -> Sampled | None:
    """The default for a model, if that is of this kind.

    Where a record is unlike every place, flexible curves can raise the Poisson likelihood without end by peaking there.
    """
    has_niche = any(factor.calls("Niche") for product in spec.trend.products for factor in product)
    if scenes[0].setting.background is not None:
        return Sampled("logistic" if has_niche and not all(_has_likes(spec, scene) for scene in scenes) else "poisson")
    if not has_niche or spec.components:
        return None
    return Sampled.sized(spec, scenes) if sum(map(_pixels, scenes)) * len(spec.marks) > _FEW_PIXELS else None


def _has_likes(spec: Specification, scene: Scene) -> bool:
    """Whether each record has the very covariates of some place of the background."""
    assert scene.setting.background is not None
    places = np.vstack([scene.coords, scene.setting.background.coords])
    frame = scene.setting.frame(spec.trend.variables, places)
    rows = digest([np.zeros(len(places)), *(getattr(own, "codes", own) + 0.0 for own in frame.values())])
    return bool(pd.Index(rows[: len(scene.coords)]).isin(rows[len(scene.coords) :]).all())


def _finest(scene: Scene) -> Pixels | None:
    rasters = [surface for surface in scene.setting.surfaces.values() if isinstance(surface, Pixels)]
    return min(rasters, key=lambda raster: raster.extent.area / math.prod(map(len, raster.axes)), default=None)


def _pixels(scene: Scene) -> int:
    """Of the finest raster, under the window's bounding box."""
    raster = _finest(scene)
    return 0 if raster is None else math.prod(s.stop - s.start for s in raster.spans_around(scene.setting.window))


def _drawn(scene: Scene, count: float, rng: np.random.Generator) -> Nodes:
    """The domain is cut into tiles, and each tile into as many cells as it deserves, with a random place in each."""
    from scipy.ndimage import gaussian_filter

    region = scene.domain.region
    grid = Grid.over(region, square_cells(region, count / _PER_TILE))
    areas, middles, _ = region.cells(grid.edges)
    points = np.bincount(grid.locate(scene.coords[scene.kept]), minlength=grid.size).astype(float)
    near = gaussian_filter(points.reshape(grid.shape[::-1]), 1.0).ravel() * areas
    shares = _EVEN * areas / areas.sum() + (1 - _EVEN) * near / (near.sum() or 1)
    tiles = np.flatnonzero(areas > 0)
    across = np.ceil((count * shares[tiles] * grid.step.prod() / areas[tiles]) ** (1 / region.dim) - 0.5).clip(1)

    counts = (across**region.dim).astype(int)
    tile, cell, across = np.repeat(tiles, counts), ranges(0 * counts, counts), np.repeat(across, counts)[:, None]
    within = (cell[:, None] // across ** np.arange(region.dim) % across + rng.random((len(cell), region.dim))) / across
    places = grid.centres()[tile] + (within - 0.5) * grid.step
    is_inside = region.contains(places)
    missed = np.setdiff1d(tiles, tile[is_inside])
    places, tile = np.vstack([places[is_inside], middles[missed]]), np.r_[tile[is_inside], missed]
    weights = areas / np.maximum(np.bincount(tile, minlength=grid.size), 1)
    return _with_own_pixels(Nodes(places, weights[tile]), scene, weights[grid.locate(scene.coords[scene.kept])])


def _with_own_pixels(nodes: Nodes, scene: Scene, nearby: Array) -> Nodes:
    """Pixels that hold points, if smaller than the areas of the places `nearby`, stand for themselves.

    Otherwise a rare class, or an extreme, could hold points and no place, and its intensity would have no bound.
    """
    if (raster := _finest(scene)) is None:
        return nodes
    points, numbers = scene.coords[scene.kept], PixelNumbers(raster.axes)
    pixels, first = np.unique(numbers.numbers_in(scene.setting.window, points), return_index=True)
    index = np.unravel_index(pixels.astype(int), [len(axis) for axis in raster.axes], order="F")
    areas = np.prod([np.diff(edges)[own] for edges, own in zip(raster.edges, index)], axis=0)
    is_small = areas < nearby[first]
    is_kept = ~np.isin(numbers.numbers(nodes.coords), pixels[is_small])
    places = np.vstack([nodes.coords[is_kept], points[first[is_small]]])
    return Nodes(places, np.r_[nodes.weight[is_kept], areas[is_small]])
