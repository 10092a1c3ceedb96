"""Values on a grid of pixels."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import optional_import
from gibbsglm.data.columns import as_categories, coordinate_columns, looks_like_degrees
from gibbsglm.data.crs import projected_crs
from gibbsglm.data.geofiles import existing_file
from gibbsglm.data.surface import Surface
from gibbsglm.geometry.windows import AXES, Box, Window, product
from gibbsglm.plotting import maps


class Raster(Surface):
    """Values on pixels. A location takes the value of the nearest pixel.

    Parameters
    ----------
    values : array
        Rows follow y and columns follow x (in three dimensions the axes are z, y, x). Text is categorical. NaN,
        None and masked entries are missing.
    x, y, z : array
        The centres of the pixels, ascending or descending. They are stored ascending.
    categorical : bool
        Whether numbers are codes for classes.
    crs : optional
        The coordinate system, which must then be that of the points.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> height = gg.Raster([[1, 2, 3], [4, 5, 6]], x=[0.5, 1.5, 2.5], y=[0.5, 1.5])
    >>> height([0.1, 2.9], [0.1, 1.9])
    array([1., 6.])
    """

    edges: list[Array]
    bandwidth: float | None = None  # of the kernel, if `kernel_density` made it

    def __init__(
        self, values: Any, x: Any, y: Any = None, z: Any = None, *, categorical: bool = False, crs: Any = None
    ) -> None:
        axes = [np.array(axis, float) for axis in (x, y, z) if axis is not None]
        missing = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else False
        values = np.array(values, dtype=object if isinstance(values, list | tuple) else None)
        expected = tuple(axis.size for axis in axes[::-1])
        if values.shape != expected:
            hint = " Pass values.T." if values.shape == expected[::-1] else ""
            raise ValueError(f"values has shape {values.shape}, but rows follow y, so it must be {expected}.{hint}")
        missing = missing | pd.isna(values)
        kind = pd.api.types.infer_dtype(values[~missing]) if values.dtype.kind in "OUS" else "floating"
        if categorical or kind not in ("floating", "integer", "mixed-integer-float", "boolean", "empty"):
            labels = as_categories(values[~missing])
            self.levels, known = list(labels.categories), labels.codes
        else:
            known = values[~missing]
        self.numbers_on_grid = np.full(expected, np.nan)
        self.numbers_on_grid[~missing] = known
        for k, axis in enumerate(axes):
            steps = np.diff(axis.ravel())
            if axis.ndim != 1 or len(axis) < 2 or not (np.all(steps > 0) or np.all(steps < 0)):
                raise ValueError(f"{AXES[k]} must hold two or more pixel centres, ascending or descending.")
            if steps[0] < 0:
                axes[k], self.numbers_on_grid = axis[::-1], np.flip(self.numbers_on_grid, -1 - k)
        self.axes = axes
        self.edges = [np.r_[1.5 * a[0] - a[1] / 2, (a[1:] + a[:-1]) / 2, 1.5 * a[-1] - a[-2] / 2] for a in axes]
        self.crs = projected_crs(SimpleNamespace(crs=crs), "raster")

    @classmethod
    def from_xarray(cls, array: Any, *, categorical: bool = False) -> Raster:
        """From a DataArray whose dimensions are named x and y, in either order."""
        array = array.squeeze()
        names = coordinate_columns(list(array.dims), None, array.ndim)
        if lacking := [name for name in names if name not in array.coords]:
            raise ValueError(f"The DataArray has no coordinates along {lacking}. Give it those of its pixel centres.")
        reference = array.coords.get("spatial_ref")
        crs = array.attrs.get("crs") or (None if reference is None else reference.attrs.get("crs_wkt"))
        values = array.transpose(*names[::-1]).to_numpy()
        fills = [array.attrs[key] for key in ("_FillValue", "nodata", "missing_value") if key in array.attrs]
        crs = crs or ("EPSG:4326" if looks_like_degrees(names) else None)
        axes = [array[name].to_numpy() for name in names]
        return cls(np.ma.array(values, mask=np.isin(values, fills)), *axes, categorical=categorical, crs=crs)

    @classmethod
    def from_file(cls, path: Any, band: int | None = None, *, categorical: bool = False) -> Raster:
        """From a GeoTIFF, or another file that rasterio reads. Its nodata pixels are missing."""
        path = existing_file(path)
        with optional_import("rasterio", f"Reading {path.name}").open(path) as source:
            if band is None and source.count > 1:
                raise ValueError(f"{path.name} has {source.count} bands. Choose one: Raster.from_file(path, band=1).")
            place, band = source.transform, band or 1
            if place.b or place.d:
                raise ValueError(f"{path.name} is rotated. Warp it to a north-up grid first, as with gdalwarp.")
            values = source.read(band, masked=True)
            if not categorical:
                values = values.astype(float) * source.scales[band - 1] + source.offsets[band - 1]
            x = place.c + place.a * (np.arange(source.width) + 0.5)
            y = place.f + place.e * (np.arange(source.height) + 0.5)
            return cls(values, x, y, categorical=categorical, crs=source.crs)

    @property
    def x(self) -> Array:
        return self.axes[0]

    @property
    def y(self) -> Array:
        return self.axes[1]

    @property
    def z(self) -> Array:
        return self.axes[2]

    @property
    def values(self) -> Array:
        if self.levels is None:
            return self.numbers_on_grid
        return np.array([*self.levels, None], object)[np.nan_to_num(self.numbers_on_grid, nan=-1).astype(int)]

    def numbers(self, points: Array) -> Array:
        self._check_dim(points.shape[1])
        index = []
        for edges, column in zip(self.edges, points.T):
            pixel = np.searchsorted(edges[1:-1], column)
            index.append(
                pixel + ((column == np.append(edges[1:-1], np.nan)[pixel]) & (pixel % 2 == 1))
            )  # ties go to even
        return np.where(self._extent().contains(points), self.numbers_on_grid[tuple(index[::-1])], np.nan)

    def support(self, window: Window) -> Window | None:
        self._check_dim(window.dim)
        extent = self._extent()
        covered = window if extent.contains(np.stack([window.lower, window.upper])).all() else None
        covered = covered or window.intersection(Box(*np.transpose([(e[0], e[-1]) for e in self.edges])))
        if covered is None:
            return None
        part = self._under(covered)
        missing = np.isnan(self.numbers_on_grid[part[::-1]])
        if not missing.any():
            return covered
        if window.dim != 2:
            raise ValueError("Missing pixels would leave a window that is not a box. Fill them, or crop the window.")
        xs, ys = (edges[span.start : span.stop + 1].copy() for edges, span in zip(self.edges, part))
        for lines, low, high in zip((xs, ys), covered.lower, covered.upper):
            lines[[0, -1]] = low, high
        row, column = np.nonzero(np.diff(missing, axis=1, prepend=False, append=False))  # the ends of each run
        holes = shapely.union_all(shapely.box(xs[column[::2]], ys[row[::2]], xs[column[1::2]], ys[row[::2] + 1]))
        if shapely.intersection(covered.geometry, holes).area <= 1e-12 * covered.area:
            return covered
        return covered.intersection(shapely.difference(covered.geometry, holes).simplify(0))

    def landmarks(self, window: Window) -> Array:
        part = self._under(window)
        areas, nodes, _ = window.cells([edges[span.start : span.stop + 1] for edges, span in zip(self.edges, part)])
        nodes = nodes[areas > 0]
        _, first = np.unique(self.numbers_on_grid[part[::-1]].ravel()[areas > 0], return_index=True)
        return nodes[first if len(first) <= 256 or self.levels else first[[0, -1]]]

    def _under(self, window: Window) -> tuple[slice, ...]:
        """The pixels that the window's bounding box overlaps, along x, y and z."""
        ends = zip(self.edges, window.lower + window.rounding, window.upper - window.rounding)
        return tuple(
            slice(np.searchsorted(e[1:-1], low, "right"), np.searchsorted(e[1:-1], high) + 1) for e, low, high in ends
        )

    def _extent(self) -> Box:
        slack = [1e-4 * (edges[1] - edges[0]) for edges in self.edges]  # centres are often stored in few digits
        return Box([e[0] - s for e, s in zip(self.edges, slack)], [e[-1] + s for e, s in zip(self.edges, slack)])

    def _check_dim(self, dim: int) -> None:
        if dim != len(self.axes):
            raise ValueError(f"The raster has {len(self.axes)} dimensions, but the pattern has {dim}.")

    def to_frame(self) -> pd.DataFrame:
        """One row for each pixel."""
        frame = pd.DataFrame(product(self.axes), columns=list(AXES[: len(self.axes)]))
        return frame.assign(value=self.values.ravel())

    def plot(self, ax: Any = None, *, label: str = "value", **style: Any) -> Any:
        """Draw the raster with a colour bar called `label`, and return the axes."""
        return maps.raster(self, ax, label=label, **style)

    def __repr__(self) -> str:
        known = self.numbers_on_grid[~np.isnan(self.numbers_on_grid)]
        span = f"from {known.min():.4g} to {known.max():.4g}" if len(known) else "all missing"
        kind = span if self.levels is None else f"with classes {self.levels}"
        return f"<Raster: {' x '.join(str(len(axis)) for axis in self.axes)} pixels {kind}>"
