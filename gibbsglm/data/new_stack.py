"""The stack on which a fit predicts, read in pieces."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.data import globe
from gibbsglm.data.bands import same_grid, strips
from gibbsglm.data.covariates import Distance, as_covariate
from gibbsglm.data.crs import common_crs, is_geographic, taking_degrees
from gibbsglm.data.pixels import Pixels, Spans
from gibbsglm.data.raster import Raster
from gibbsglm.data.stack import Stack, StackLike
from gibbsglm.data.surface import Surface
from gibbsglm.geometry.windows import Window


@dataclass(frozen=True)
class NewStack:
    """Covariates, and the block of a grid on which to map them: all of it, or only what lies `within` a window."""

    layers: Mapping[str, Any]
    grid: Pixels
    spans: Spans
    crs: str | None
    within: Window | None = None

    @classmethod
    def of(cls, covariates: StackLike, names: Sequence[str], crs: str | None) -> NewStack:
        """The grid is that of the first of the named covariates that is a raster."""
        stack = Stack(covariates)
        stack.require(names)
        grid = next(layer for layer in [*(stack[name] for name in names), *stack.values()] if isinstance(layer, Pixels))
        systems = {f"band {name!r}": getattr(stack[name], "crs", None) for name in names}
        crs = common_crs({"fit": crs, "stack": grid.crs} | systems)
        if len(grid.axes) != 2:
            raise ValueError(f"A stack has two dimensions, and this has {len(grid.axes)}. Predict at a table instead.")
        if is_geographic(crs) and any(isinstance(stack[name], Distance) for name in names):
            raise ValueError("The stack is in degrees, in which a Distance means nothing. Give it as a raster.")
        with taking_degrees():
            layers = {k: stack[k] if isinstance(stack[k], Pixels) else as_covariate(k, stack[k]) for k in names}
        return cls(layers, grid, grid.all_spans, crs)

    @classmethod
    def own(cls, surfaces: Mapping[str, Surface], window: Window, crs: str | None) -> NewStack | None:
        """A fit's own covariates under its window, if some of them are rasters."""
        grid = next((layer for layer in surfaces.values() if isinstance(layer, Pixels)), None)
        return None if grid is None else cls(surfaces, grid, grid.spans_around(window), crs, window)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.spans)

    @property
    def _axes(self) -> list[Array]:
        return [axis[span] for axis, span in zip(self.grid.axes, self.spans[::-1])]

    def raster(self, values: Array) -> Raster:
        raster = Raster.__new__(Raster)  # the values are ours, and too many to copy for nothing
        Pixels.__init__(raster, self._axes)
        raster.numbers_on_grid, raster.crs = values, self.crs
        return raster

    def pieces(self, size: int) -> Iterator[tuple[Array, Array, dict[str, Any]]]:
        """The pixels that have all their values, `size` at a time: their numbers, their centres and those values."""
        (x, y), found = self._axes, False
        rasters = {k: v for k, v in self.layers.items() if isinstance(v, Pixels) and same_grid(v, self.grid)}
        for rows, strip in strips(rasters or {"": self.grid}, self.spans):
            pixel = np.flatnonzero(np.all([np.isfinite(values) for values in strip.values()], axis=0))
            places = np.column_stack([x[pixel % len(x)], y[rows][pixel // len(x)]])
            others = {name: self._values(name, places) for name in self.layers.keys() - rasters.keys()}
            is_kept = np.ones(len(pixel), bool) if self.within is None else self.within.contains(places)
            kept = np.flatnonzero(np.all([is_kept, *(~pd.isna(values) for values in others.values())], axis=0))
            for some in (kept[block] for block in blocks(len(kept), size)):
                table = {name: raster.labelled(strip[name].ravel()[pixel[some]]) for name, raster in rasters.items()}
                yield rows.start * len(x) + pixel[some], places[some], table | {k: v[some] for k, v in others.items()}
                found = True
        if not found:
            raise ValueError(f"No pixel has a value in all of {list(self.layers)}. Look for a band that is empty.")

    def beside(self, places: Array, table: pd.DataFrame) -> pd.DataFrame:
        """A table of places, with the values of the stack in place of any columns of the same names."""
        return table.assign(**{name: self._values(name, places) for name in self.layers})

    def _values(self, name: str, places: Array) -> Any:
        layer = self.layers[name]
        if not isinstance(layer, Surface):
            return np.full(len(places), layer, object if isinstance(layer, str) else float)
        if layer.edges is not None and is_geographic(self.crs):
            places = globe.turned_to(places, *layer.edges[0][[0, -1]])
        return layer.at(places)
