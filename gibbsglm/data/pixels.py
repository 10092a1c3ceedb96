"""What all rasters share, wherever their pixels are kept: finding a pixel, and the ground that has values."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import shapely

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.data.surface import Surface
from gibbsglm.geometry.buffers import union
from gibbsglm.geometry.windows import AXES, Box, Window, from_geometry

Spans: TypeAlias = tuple[slice, ...]  # a block of pixels, in the order of an array's axes: (z,) y, x

_PIXELS_AT_ONCE = 2**18
_FEW_VALUES = 256  # a raster with no more may be codes for classes, as in C(cover)
_MAX_GAPS = 200_000  # runs of missing pixels along the rows; each becomes a polygon


class Pixels(Surface):
    """A surface that is constant on each pixel of a grid.

    Attributes
    ----------
    axes, edges : list of ndarray
        The centres of the pixels along x, y and z, and the lines between them. All ascend.
    """

    edges: list[Array]

    def __init__(self, axes: Sequence[Array]) -> None:
        self.axes = list(axes)
        self.edges = [np.r_[1.5 * a[0] - a[1] / 2, (a[1:] + a[:-1]) / 2, 1.5 * a[-1] - a[-2] / 2] for a in axes]

    @abstractmethod
    def block(self, spans: Spans) -> Array:
        """The numbers of a block of pixels, which must not be changed."""

    @abstractmethod
    def take(self, index: tuple[Array, ...]) -> Array:
        """The numbers of some pixels, given their (layers,) rows and columns."""

    def numbers(self, points: Array) -> Array:
        self._check_dim(points.shape[1])
        covered, index = self._reach().contains(points), []
        for edges, column in zip(self.edges, points.T):
            column, lines = column[covered], np.append(edges[1:-1], np.inf)
            pixel = np.searchsorted(lines, column)
            index.append(pixel + ((column == lines[pixel]) & (pixel % 2 == 1)))  # ties go to even
        numbers = np.full(len(points), np.nan)
        numbers[covered] = self.take(tuple(index[::-1]))
        return numbers

    def support(self, window: Window) -> Window | None:
        self._check_dim(window.dim)
        covered: Window | None = window
        if not self._reach().contains(np.stack([window.lower, window.upper])).all():
            covered = window.intersection(self.extent)
        if covered is None:
            return None
        spans = self._spans_under(covered)
        missing = np.isnan(self.block(spans))
        if not missing.any():
            return covered
        if window.dim != 2:
            raise ValueError("Missing pixels would leave a window that is not a box. Fill them, or crop the window.")
        xs, ys = self._lines(spans, covered)
        gaps = _gaps(missing, xs, ys, covered)
        left = from_geometry(shapely.difference(covered.geometry, gaps))
        return covered if left is not None and left.area >= (1 - 1e-11) * covered.area else left

    def landmarks(self, window: Window) -> Array:
        """A place for each value in the window if there are few, or else for the least and the greatest."""
        values, places, many = np.empty(0), np.empty((0, window.dim)), False
        for spans in _bands(self._spans_under(window)):
            band = self.block(spans).ravel()
            is_new = (band < values[0]) | (band > values[-1]) if many else ~np.isnan(band) & ~np.isin(band, values)
            if not is_new.any():
                continue
            areas, nodes, _ = window.cells(self._lines(spans, window))
            new = np.flatnonzero(is_new & (areas > 0))
            if many and len(new):
                new = new[[band[new].argmin(), band[new].argmax()]]
            values, first = np.unique(np.concatenate([values, band[new]]), return_index=True)
            places = np.concatenate([places, nodes[new]])[first]
            if many := many or (len(values) > _FEW_VALUES and self.levels is None):
                values, places = values[[0, -1]], places[[0, -1]]
        return places

    @property
    def extent(self) -> Box:
        """The ground that the pixels cover."""
        return Box(*np.transpose([(edges[0], edges[-1]) for edges in self.edges]))

    def spans_around(self, window: Window) -> Spans:
        """The pixels that a model needs in a window, with some to spare for points on its very edge."""
        self._check_dim(window.dim)
        return self._spans_under(window, margin=2)

    def _spans_under(self, window: Window, margin: int = 0) -> Spans:
        """The pixels that a window's bounding box overlaps, and `margin` more on each side."""
        spans = []
        for lines, low, high in zip(self.edges, window.lower + window.rounding, window.upper - window.rounding):
            first, last = int(np.searchsorted(lines[1:-1], low, "right")), int(np.searchsorted(lines[1:-1], high))
            spans.append(slice(max(first - margin, 0), min(last + 1 + margin, len(lines) - 1)))
        return tuple(spans[::-1])

    def _lines(self, spans: Spans, window: Window) -> list[Array]:
        """The grid lines of a block along x, y and z, the outermost moved to the window if all but there."""
        found = []
        for edges, span, low, high in zip(self.edges, spans[::-1], window.lower, window.upper):
            lines, slack = edges[span.start : span.stop + 1].copy(), max(_slack(edges), 2 * window.rounding)
            lines[0] = low if abs(lines[0] - low) <= slack else lines[0]
            lines[-1] = high if abs(lines[-1] - high) <= slack else lines[-1]
            found.append(lines)
        return found

    def _reach(self) -> Box:
        return Box(*np.transpose([(edges[0] - _slack(edges), edges[-1] + _slack(edges)) for edges in self.edges]))

    def _check_dim(self, dim: int) -> None:
        if dim != len(self.axes):
            raise ValueError(f"The raster has {len(self.axes)} dimensions, but the pattern has {dim}.")


def ascending(axes: Sequence[Array]) -> tuple[list[Array], Spans]:
    """Check the centres along x, y and z. Returns them ascending, and the slices that turn the values to match."""
    turns = []
    for name, axis in zip(AXES, axes):
        steps = np.diff(axis.ravel())
        if (
            axis.ndim != 1
            or len(axis) < 2
            or not (np.isfinite(axis).all() and (np.all(steps > 0) or np.all(steps < 0)))
        ):
            raise ValueError(f"{name} must hold two or more pixel centres, ascending or descending.")
        turns.append(slice(None, None, 1 if steps[0] > 0 else -1))
    return [axis[turn] for axis, turn in zip(axes, turns)], tuple(turns[::-1])


def _slack(edges: Array) -> float:
    """How far a raster is taken to reach beyond its edge, since centres are often stored in few digits."""
    return 1e-4 * (edges[1] - edges[0])


def _bands(spans: Spans) -> Iterator[Spans]:
    """A block in parts of a convenient size, cut across its first axis."""
    rows, *others = spans
    width = int(np.prod([span.stop - span.start for span in others]))
    for band in blocks(rows.stop - rows.start, max(_PIXELS_AT_ONCE // width, 1)):
        yield slice(rows.start + band.start, rows.start + band.stop), *others


def _gaps(missing: Array, xs: Array, ys: Array, window: Window) -> shapely.Geometry:
    """The missing pixels that meet a window, as polygons."""
    row, column = np.nonzero(np.diff(missing, axis=1, prepend=False, append=False))  # the two ends of each run
    if len(row) > 2 * _MAX_GAPS:
        raise ValueError(
            f"The raster has {missing.sum():,} missing pixels around the window, in too many separate gaps to cut "
            "each out. Give them the values of their neighbours with Raster.filled(), or use larger pixels."
        )
    runs = shapely.box(xs[column[::2]], ys[row[::2]], xs[column[1::2]], ys[row[::2] + 1])
    gaps = shapely.get_parts(union(runs[shapely.intersects(window.geometry, runs)]))
    return shapely.MultiPolygon(list(shapely.simplify(gaps, 0)))  # without the vertices along straight sides
