"""What all rasters share, wherever their pixels are kept: finding a pixel, and the ground that has values."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.data.surface import Surface
from gibbsglm.geometry.buffers import union
from gibbsglm.geometry.windows import AXES, Box, Window, from_geometry

Spans: TypeAlias = tuple[slice, ...]  # a block of pixels, in the order of an array's axes: (z,) y, x

_PIXELS_AT_ONCE = 2**18
FEW_VALUES = 256  # a raster with no more may be codes for classes, as in C(cover)
_MAX_GAPS = 200_000  # runs of missing pixels along the rows; each becomes a polygon
# Shares of a pixel's width. Centres are often stored in few digits, so no line is quite where it was meant to be.
_TIE = 3e-8  # a place this near to a line is on it; real records have been seen at 1e-7, on a definite side
_SLACK = 1e-4  # a pixel reaches this far into ground that would otherwise have no value


class Pixels(Surface):
    """A surface that is constant on each pixel of a grid.

    A point on a line belongs to the pixel east and south of it (and above it). If that pixel is missing or lies outside
    the window, another that touches the point stands in. So nothing beyond the window has any effect.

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
        return self.numbers_in(None, points)

    def numbers_in(self, window: Window | None, points: Array) -> Array:
        self._check_dim(points.shape[1])
        covered, numbers = self._reach().contains(points), np.full(len(points), np.nan)
        columns = [column[covered] for column in points.T]
        if self.old_ties:
            numbers[covered] = self.take(tuple(map(_even_pixel, self.edges[::-1], columns[::-1])))
            return numbers
        own, other = zip(*map(_pixels_along, AXES, self.edges, columns))
        found = self.take(own[::-1])
        tied = np.flatnonzero(np.any([first != second for first, second in zip(own, other)], axis=0))
        if len(tied):
            sides = [(first[tied], second[tied]) for first, second in zip(own, other)]
            found[tied] = self._settled(found[tied], sides, window)
        numbers[covered] = found
        return numbers

    def _settled(self, numbers: Array, sides: Sequence[tuple[Array, Array]], window: Window | None) -> Array:
        """For points on lines, the first pixel around each that has a value in the window, or else any value."""
        waiting = np.arange(len(numbers))
        for choice in itertools.product(*sides[::-1]):
            index = tuple(pixel[waiting] for pixel in choice)
            found = self.take(index)
            good = ~np.isnan(found) & (window is None or self._overlap(index, window))
            numbers[waiting] = np.where(good | np.isnan(numbers[waiting]), found, numbers[waiting])
            if not len(waiting := waiting[~good]):
                break
        return numbers

    def _overlap(self, index: tuple[Array, ...], window: Window) -> Array:
        """Which of some pixels have more than a sliver in the window."""
        lower = np.column_stack([edges[pixel] + _slack(edges) for edges, pixel in zip(self.edges, index[::-1])])
        upper = np.column_stack([edges[pixel + 1] - _slack(edges) for edges, pixel in zip(self.edges, index[::-1])])
        meets = np.all((lower <= window.upper) & (upper >= window.lower), axis=1)
        if not isinstance(window, Box):
            doubtful = np.flatnonzero(meets & ~window.contains(lower))
            meets[doubtful] = shapely.intersects(window.geometry, shapely.box(*lower[doubtful].T, *upper[doubtful].T))
        return meets

    def support(self, window: Window, points: Array | None = None) -> Window | None:
        self._check_dim(window.dim)
        spans = self._spans_under(window)
        missing = np.isnan(self.block(spans))
        is_within = self._reach().contains(np.stack([window.lower, window.upper])).all()
        if is_within and not missing.any():
            return window
        lines = self._lines(spans, window, _anchors(window, points))
        covered = window if is_within else window.intersection(Box(*np.transpose([own[[0, -1]] for own in lines])))
        if covered is None:
            return None
        if window.dim != 2 and missing.any():
            raise ValueError("Missing pixels would leave a window that is not a box. Fill them, or crop the window.")
        if missing.any() and not (gaps := _gaps(missing, lines[0], lines[1], covered)).is_empty:
            covered = from_geometry(shapely.difference(covered.geometry, gaps))
        fringe = min(map(_slack, self.edges)) / 2  # has the values of the pixels beside it
        return window if covered is not None and covered.nearly_covers(window, fringe) else covered

    def landmarks(self, window: Window) -> Array:
        """A place for each value in the window if there are few, or else for the least and the greatest."""
        values, places, many = np.empty(0), np.empty((0, window.dim)), False
        for spans in _bands(self._spans_under(window)):
            band = self.block(spans).ravel()
            is_new = (band < values[0]) | (band > values[-1]) if many else ~np.isnan(band) & ~np.isin(band, values)
            if not is_new.any():
                continue
            areas, nodes, cut = window.cells(self._lines(spans, window))
            is_new &= areas > 0
            edge = np.flatnonzero(is_new & cut)  # a mere sliver of a pixel takes the value of its neighbour
            is_new[edge] = self.numbers_in(window, nodes[edge]) == band[edge]
            new = np.flatnonzero(is_new)
            if many and len(new):
                new = new[[band[new].argmin(), band[new].argmax()]]
            values, first = np.unique(np.concatenate([values, band[new]]), return_index=True)
            places = np.concatenate([places, nodes[new]])[first]
            if many := many or (len(values) > FEW_VALUES and self.levels is None):
                values, places = values[[0, -1]], places[[0, -1]]
        return places

    @property
    def extent(self) -> Box:
        """The ground that the pixels cover."""
        return Box(*np.transpose([(edges[0], edges[-1]) for edges in self.edges]))

    @property
    def all_spans(self) -> Spans:
        return tuple(slice(0, len(axis)) for axis in self.axes[::-1])

    def spans_around(self, window: Window) -> Spans:
        """The pixels that a model needs in a window, with some to spare for points on its very edge."""
        self._check_dim(window.dim)
        return self._spans_under(window, margin=2)

    def _spans_under(self, window: Window, margin: int = 0) -> Spans:
        """The pixels that a window's bounding box overlaps by more than a sliver, and `margin` more on each side."""
        spans = []
        for lines, low, high in zip(self.edges, window.lower, window.upper):
            slack = min(_slack(lines), (high - low) / 4)
            first, last = np.searchsorted(lines[1:-1], [low + slack, high - slack]).tolist()
            spans.append(slice(max(first - margin, 0), min(last + 1 + margin, len(lines) - 1)))
        return tuple(spans[::-1])

    def _lines(self, spans: Spans, window: Window, anchors: Sequence[Array] = ()) -> list[Array]:
        """The grid lines of a block along x, y and z, moved to the window's ends or to anchors if all but there."""
        found = []
        for axis, (edges, span, low, high) in enumerate(zip(self.edges, spans[::-1], window.lower, window.upper)):
            lines = edges[span.start : span.stop + 1].copy()
            if anchors:
                nearest = np.searchsorted((lines[1:] + lines[:-1]) / 2, anchors[axis])
                is_near = np.abs(lines[nearest] - anchors[axis]) <= tie_distance(edges)
                moved, first = np.unique(nearest[is_near], return_index=True)
                lines[moved] = anchors[axis][is_near][first]
            lines[0] = low if abs(lines[0] - low) <= _slack(edges) else lines[0]
            lines[-1] = high if abs(lines[-1] - high) <= _slack(edges) else lines[-1]
            found.append(lines)
        return found

    def _reach(self) -> Box:
        return Box(*np.transpose([(edges[0] - _slack(edges), edges[-1] + _slack(edges)) for edges in self.edges]))

    def _check_dim(self, dim: int) -> None:
        if dim != len(self.axes):
            raise ValueError(f"The raster has {len(self.axes)} dimensions, but the pattern has {dim}.")


def as_centres(axis: ArrayLike) -> Array:
    """Centres as floats. Single precision has no 0.15, so its decimals are read if they make the more even grid."""
    given, centres = np.asarray(axis), np.array(axis, float)
    if given.dtype != np.float32 or given.ndim != 1 or len(given) < 3 or not np.isfinite(given).all():
        return centres
    return min(centres, given.astype(str).astype(float), key=lambda own: np.ptp(np.diff(own)))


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


def tie_distance(edges: Array) -> float:
    """The distance within which a place is on one of these lines."""
    return max(_TIE * (edges[1] - edges[0]), 8 * np.spacing(max(-edges[0], edges[-1])))


def _slack(edges: Array) -> float:
    return max(_SLACK * (edges[1] - edges[0]), 2 * tie_distance(edges))


def _pixels_along(axis: str, edges: Array, places: Array) -> tuple[Array, Array]:
    """Along one axis, the pixel of each place; and the one across the line if it is beside a line, or else the same."""
    own = np.searchsorted(edges[1:-1], places + tie_distance(edges) * (-1 if axis == "y" else 1))
    slack = _slack(edges)
    other = own + (edges[1:][own] - places <= slack) - (places - edges[own] <= slack)
    return own, other.clip(0, len(edges) - 2)


def _even_pixel(edges: Array, places: Array) -> Array:
    lines = np.append(edges[1:-1], np.inf)
    pixel = np.searchsorted(lines, places)
    return pixel + ((places == lines[pixel]) & (pixel % 2 == 1))


def _anchors(window: Window, points: Array | None) -> list[Array]:
    """Along each axis, where a cut would rather go: through a side that an earlier cut has left, or through a point.

    Beside the one it would leave a sliver, and beside the other it could leave the point out.
    """
    anchors = [np.empty(0)] * window.dim if points is None else list(points.T)
    if isinstance(window, Box):
        return anchors
    starts, ends = window.segments.transpose(1, 2, 0)
    return [np.concatenate([start[start == end], own]) for start, end, own in zip(starts, ends, anchors)]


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
            "each out. Use larger pixels. Or, if points could lie there, give them the values of their neighbours with "
            "Raster.filled()."
        )
    runs = shapely.box(xs[column[::2]], ys[row[::2]], xs[column[1::2]], ys[row[::2] + 1])
    gaps = shapely.get_parts(union(runs[shapely.intersects(window.geometry, runs)]))
    return shapely.MultiPolygon(list(shapely.simplify(gaps, 0)))  # without the vertices along straight sides
