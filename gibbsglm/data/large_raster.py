"""A large raster as a model holds it: the parts under the windows at hand, and a way to fetch the rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.data.pixels import Pixels, Spans, ascending
from gibbsglm.data.raster_files import changed
from gibbsglm.geometry.windows import Window

SMALL = 2**18  # pixels; a raster of no more is read and saved whole
_CHECKED = 16  # pixels each way from the middle of a part, which are compared with their source before more are read


class LargeRaster(Pixels):
    """Keeps a block of pixels for each window that it has been asked to support. Only those blocks are saved.

    Attributes
    ----------
    whole : Pixels or None
        Where other pixels come from. A loaded fit has none.
    parts : list
        Each block's spans, and its numbers.
    """

    def __init__(self, axes: Sequence[Array], levels: list[Any] | None, crs: str | None, whole: Pixels | None) -> None:
        super().__init__(axes)
        self.levels, self.crs, self.whole = levels, crs, whole
        self.parts: list[tuple[Spans, Array]] = []

    @classmethod
    def of(cls, whole: Pixels) -> LargeRaster:
        return cls(whole.axes, whole.levels, whole.crs, whole)

    def describe(self) -> list[Any]:
        """What is saved."""
        parts = [[[span.start for span in spans], np.ascontiguousarray(numbers)] for spans, numbers in self.parts]
        return [self.axes, self.levels, self.crs, parts]

    @classmethod
    def restore(cls, axes: list[Array], levels: list[Any] | None, crs: str | None, parts: list[Any]) -> LargeRaster:
        raster = cls(ascending(axes)[0], levels, crs, None)
        for corner, numbers in parts:
            spans = tuple(slice(first, first + count) for first, count in zip(corner, numbers.shape, strict=True))
            if not _within(spans, raster.all_spans):
                raise ValueError("a part of a raster lies outside it")
            raster.parts.append((spans, numbers.astype(float, copy=False)))
        return raster

    def support(self, window: Window, points: Array | None = None) -> Window | None:
        spans = self.spans_around(window)
        if self.whole is not None and not any(_within(spans, held) for held, _ in self.parts):
            self.parts = [*(part for part in self.parts if not _within(part[0], spans)), (spans, self.block(spans))]
        return super().support(window, points)

    def block(self, spans: Spans) -> Array:
        for held, numbers in self.parts:
            if _within(spans, held):
                return numbers[tuple(slice(s.start - h.start, s.stop - h.start) for s, h in zip(spans, held))]
        return self._rest().block(spans)

    def take(self, index: tuple[Array, ...]) -> Array:
        numbers, waiting = np.empty(len(index[0])), np.ones(len(index[0]), bool)
        for held, block in self.parts:
            if not waiting.any():
                break
            here = np.all([(pixel >= span.start) & (pixel < span.stop) for pixel, span in zip(index, held)], axis=0)
            numbers[here] = block[tuple(pixel[here] - span.start for pixel, span in zip(index, held))]
            waiting &= ~here
        if waiting.any():
            numbers[waiting] = self._rest().take(tuple(pixel[waiting] for pixel in index))
        return numbers

    def _rest(self) -> Pixels:
        if self.whole is None:
            raise ValueError(
                "This needs a raster beyond the window, but the fit was loaded from a file, which keeps just the part "
                "of a large raster that lies under the window. To go beyond it, fit the model again with the raster."
            )
        for held, numbers in self.parts[:1]:  # an array in memory can be changed in place, and has no date to show it
            middle = [
                slice(max(count // 2 - _CHECKED, 0), min(count // 2 + _CHECKED, count)) for count in numbers.shape
            ]
            spans = tuple(slice(h.start + own.start, h.start + own.stop) for h, own in zip(held, middle))
            if not np.array_equal(self.whole.block(spans), numbers[tuple(middle)], equal_nan=True):
                raise changed("a raster")
        return self.whole

    def __repr__(self) -> str:
        held = sum(numbers.size for _, numbers in self.parts)
        return f"<Raster: {' x '.join(str(len(axis)) for axis in self.axes)} pixels, of which {held:,} are held>"


def _within(inner: Spans, outer: Spans) -> bool:
    return all(b.start <= a.start and a.stop <= b.stop for a, b in zip(inner, outer, strict=True))
