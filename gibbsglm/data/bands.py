"""The bands of a stack as a model reads them: together, strip by strip, and with one search for the valid ground."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.large_raster import LargeRaster
from gibbsglm.data.pixels import FEW_VALUES, Pixels, Spans
from gibbsglm.data.raster_sources import FileSource
from gibbsglm.geometry.windows import Window

_PIXELS_AT_ONCE = 2**18  # of each band


def same_grid(first: Pixels, second: Pixels) -> bool:
    """Whether the centres of their pixels agree, but for rounding."""
    return len(first.axes) == len(second.axes) and all(
        len(a) == len(b) and np.abs(a - b).max() <= 1e-6 * (a[1] - a[0]) for a, b in zip(first.axes, second.axes)
    )


def strips(rasters: Mapping[str, Pixels], spans: Spans) -> Iterator[tuple[slice, dict[str, Array]]]:
    """A block of rasters on one grid, some rows at a time: their place in the block, and the numbers of each raster."""
    rows, columns = spans
    files: dict[object, dict[str, FileSource]] = {}
    for name, raster in rasters.items():
        if isinstance(raster, FileSource):
            files.setdefault(raster.path, {})[name] = raster
    height = max(_PIXELS_AT_ONCE // (columns.stop - columns.start), 1)
    first = next((band for bands in files.values() for band in bands.values()), None)
    cuts = [] if first is None else first.cuts(height).tolist()
    for start, stop in itertools.pairwise([rows.start, *(k for k in cuts if rows.start < k < rows.stop), rows.stop]):
        stored: dict[str, tuple[FileSource, np.ma.MaskedArray]] = {}
        for bands in files.values():
            own = list(bands.values())
            stored.update(zip(bands, zip(own, own[0].stored_together(own, (slice(start, stop), columns)))))
        for some in blocks(stop - start, height):
            found = {name: band.unpacked(values[some]) for name, (band, values) in stored.items()}
            here = slice(start + some.start, start + some.stop), columns
            found |= {name: raster.block(here) for name, raster in rasters.items() if name not in found}
            yield slice(here[0].start - rows.start, here[0].stop - rows.start), found


class Band(LargeRaster):
    """A raster that is known to cover some `ground`, and knows its `landmarks` there."""

    ground: Window | None = None
    on_ground: Array

    def support(self, window: Window, points: Array | None = None) -> Window | None:
        return window if window is self.ground else super().support(window, points)

    def landmarks(self, window: Window) -> Array:
        return self.on_ground if window is self.ground else super().landmarks(window)


class Held(NamedTuple):
    """Bands in memory, and the part of a window in which all have values, if there is any."""

    bands: dict[str, Band]
    ground: Window | None


@memory_advice("raster")
def hold(rasters: Mapping[str, Pixels], window: Window, points: Array) -> Held:
    """Read rasters of one grid under a window. Those that lose nothing by it are kept in single precision."""
    grid = next(iter(rasters.values()))
    spans = grid.spans_around(window)
    shape = tuple(span.stop - span.start for span in spans)
    numbers = {name: np.empty(shape, np.float32) for name in rasters}
    valid = np.ones(shape, bool)
    for rows, strip in strips(rasters, spans):
        for name, values in strip.items():
            known = np.isfinite(values)
            with np.errstate(over="ignore"):
                numbers[name][rows] = values
            if np.any(known & (numbers[name][rows] != values)):
                numbers[name] = numbers[name].astype(float)
                numbers[name][rows] = values
            valid[rows] &= known

    ground = _band(grid, spans, np.where(valid, np.float32(0), np.float32("nan"))).support(window, points)
    bands = {name: _band(raster, spans, numbers[name]) for name, raster in rasters.items()}
    if ground is not None:
        _find_landmarks(list(bands.values()), spans, valid, ground, whole=window == grid.extent)
    return Held(bands, ground)


def _band(raster: Pixels, spans: Spans, numbers: Array) -> Band:
    band = Band(raster.axes, raster.levels, raster.crs, raster)
    band.parts = [(spans, numbers)]
    return band


def _find_landmarks(bands: Sequence[Band], spans: Spans, valid: Array, ground: Window, whole: bool) -> None:
    """Only where the window is the `whole` grid is every valid pixel in it, along with its centre."""
    (x, y), nodes = (axis[span] for axis, span in zip(bands[0].axes, spans[::-1])), None
    if not whole:
        lines = [edges[span.start : span.stop + 1] for edges, span in zip(bands[0].edges, spans[::-1])]
        areas, nodes, _ = ground.cells(lines)
        valid = valid & (areas > 1e-3 * areas.max()).reshape(valid.shape)
    pixels = np.flatnonzero(valid)
    for band in bands:
        values = band.parts[0][1].ravel()[pixels]
        chosen = np.array([values.argmin(), values.argmax()])
        if band.levels is not None or len(pd.unique(values[:: len(values) // 4096 + 1])) <= FEW_VALUES:
            first = np.flatnonzero(~pd.Series(values).duplicated())
            chosen = first if band.levels is not None or len(first) <= FEW_VALUES else chosen
        row, column = np.divmod(pixels[chosen], len(x))
        band.ground = ground
        band.on_ground = np.column_stack([x[column], y[row]]) if nodes is None else nodes[pixels[chosen]]
