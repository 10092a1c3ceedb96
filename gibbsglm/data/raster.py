"""Values on a grid of pixels."""

from __future__ import annotations

import copy
import os
from collections.abc import Sequence
from numbers import Integral
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.columns import as_categories
from gibbsglm.data.crs import common_crs, declared_crs, taking_degrees
from gibbsglm.data.packing import is_packed
from gibbsglm.data.pixels import Pixels, Spans, as_centres, ascending
from gibbsglm.data.raster_sources import ArraySource, FileSource, Source, as_numbers
from gibbsglm.data.raster_writing import write_geotiff
from gibbsglm.data.windows import WindowLike, load_window
from gibbsglm.geometry.windows import AXES, product
from gibbsglm.plotting import maps

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_NEAR = 3.001  # pixels; a gap that lies farther from any value is no mere flaw in a map


class Raster(Pixels):
    """Values on pixels. A location takes the value of the nearest pixel; on a line, that to the east and south.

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

    numbers_on_grid: Array
    bandwidth: float | None = None  # of the kernel, if `kernel_density` made it

    @memory_advice("raster")
    def __init__(
        self,
        values: ArrayLike,
        x: ArrayLike,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        *,
        categorical: bool = False,
        crs: object = None,
    ) -> None:
        if y is None and z is not None:
            raise ValueError("z is given without y. A plane has the axes x and y, whichever way it stands.")
        if not isinstance(categorical, Integral | np.bool_):
            raise TypeError(f"categorical must be True or False; got {categorical!r}.")
        if is_packed(values):
            raise ValueError("values has a scale, an offset or nodata pixels in its attrs. Use Raster.from_xarray.")
        given = [axis for axis in (x, y, z) if axis is not None]
        expected = tuple(np.size(axis) for axis in given[::-1])
        grid = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
        if grid.shape != expected:
            hint = " Pass values.T." if grid.shape == expected[::-1] else ""
            raise ValueError(f"values has shape {grid.shape}, but rows follow y, so it must be {expected}.{hint}")
        axes, turns = ascending([as_centres(axis) for axis in given])
        _check_labels(values, [np.array(axis, float) for axis in given])
        super().__init__(axes)
        missing = pd.isna(grid) | (np.ma.getmask(values) if np.ma.isMaskedArray(values) else False)
        kind = pd.api.types.infer_dtype(grid[~missing]) if grid.dtype.kind in "OUS" else "floating"
        if categorical or kind not in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"):
            labels = as_categories(grid[~missing])
            self.levels, numbers = list(labels.categories), np.empty(expected)
            numbers[~missing] = labels.codes
        else:
            numbers = as_numbers(np.where(missing, 0, grid.astype(object)) if grid.dtype.kind in "OUS" else grid)
        numbers[missing] = np.nan
        self.numbers_on_grid = numbers[turns]
        self.crs = declared_crs(SimpleNamespace(crs=crs))

    @classmethod
    def from_xarray(
        cls, array: xarray.DataArray, *, categorical: bool = False, window: WindowLike | None = None
    ) -> Raster:
        """From a DataArray whose dimensions are named x and y, in either order.

        The nodata values, valid range, scale, offset and coordinate system in its attributes are applied. The other
        arguments are those of `from_file`.
        """
        return cls.from_source(ArraySource(array), categorical, window)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        band: int | None = None,
        *,
        categorical: bool = False,
        window: WindowLike | None = None,
    ) -> Raster:
        """From a GeoTIFF, or another file that rasterio reads. Its nodata pixels are missing.

        Parameters
        ----------
        path : str or Path
        band : int, optional
            Counted from 1. A file with several bands needs it.
        categorical : bool
            Whether the stored numbers are codes for classes. Otherwise the file's scale and offset are applied.
        window : optional
            Read only the pixels under this window's bounding box, and two more on each side.
        """
        return cls.from_source(FileSource(path, band), categorical, window)

    @classmethod
    @memory_advice("raster")
    def from_source(cls, source: Source, categorical: bool = False, window: WindowLike | None = None) -> Raster:
        """From the reader of a file or of a DataArray."""
        spans = source.all_spans
        with taking_degrees():
            region, crs = load_window(window)
        if region is not None:
            common_crs({"raster": source.crs, "window": crs})
            spans = source.spans_around(region)
            if region.intersection(source.extent) is None:
                raise ValueError(f"The raster, a {source.extent}, lies outside the window. Check their coordinates.")
        values = source.stored(spans) if categorical or source.has_labels else source.block(spans)
        axes = [axis[span] for axis, span in zip(source.axes, spans[::-1])]
        raster = cls(values, *axes, categorical=categorical)
        raster.crs = source.crs
        return raster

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

    def block(self, spans: Spans) -> Array:
        return self.numbers_on_grid[spans]

    def take(self, index: tuple[Array, ...]) -> Array:
        return self.numbers_on_grid[index]

    @memory_advice("raster")
    def filled(self, within: float | None = None) -> Raster:
        """A copy in which each missing pixel has the value of the nearest pixel that has one.

        A fit leaves out the missing pixels, and under ``edge="border"`` a border around each. Where they are many and
        small, filling them keeps far more of the data. But a filled sea counts as ground that was searched and found
        empty, which biases every effect.

        Parameters
        ----------
        within : float, optional
            Fill only the pixels within this distance of a value. By default all are filled, with a warning if some
            are over three pixels from any value.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> gg.Raster([1, None, None, 4], x=[0, 1, 2, 3]).filled().values
        array([1., 1., 4., 4.])
        """
        from scipy.ndimage import distance_transform_edt

        missing = np.isnan(self.numbers_on_grid)
        if missing.all():
            raise ValueError("Every pixel is missing, so there is no value to fill them with.")
        steps = [np.diff(axis).mean() for axis in self.axes[::-1]]
        distance, nearest = distance_transform_edt(missing, steps, return_indices=True)
        raster = copy.copy(self)
        raster.numbers_on_grid = self.numbers_on_grid[tuple(nearest)]
        if within is not None:
            limit = within if within == np.inf else checks.positive("within", within)
            raster.numbers_on_grid[distance > limit * (1 + 1e-9)] = np.nan
        elif far := int(np.sum(distance > _NEAR * max(steps))):
            warn(
                f"Of the {missing.sum():,} pixels that were filled, {far:,} lie far from any value, up to "
                f"{distance.max():.3g} away. If they are sea, or other ground where no point could be found, a fit "
                "takes them for empty habitat, which biases its effects. Limit the distance with filled(within=...).",
                DataWarning,
            )
        return raster

    def to_frame(self) -> pd.DataFrame:
        """One row for each pixel."""
        frame = pd.DataFrame(product(self.axes), columns=list(AXES[: len(self.axes)]))
        return frame.assign(value=self.values.ravel())

    def to_file(self, path: str | os.PathLike[str]) -> None:
        """Write a GeoTIFF with the raster's coordinate system, in single precision. Missing pixels are nodata."""
        write_geotiff(self, path)

    def plot(self, ax: Axes | None = None, *, label: str = "value", **style: Any) -> Axes:
        """Draw the raster with a colour bar called `label`, and return the axes."""
        return maps.raster(self, ax, label=label, **style)

    def __repr__(self) -> str:
        known = self.numbers_on_grid[~np.isnan(self.numbers_on_grid)]
        span = f"from {known.min():.4g} to {known.max():.4g}" if len(known) else "all missing"
        kind = span if self.levels is None else f"with classes {self.levels}"
        return f"<Raster: {' x '.join(str(len(axis)) for axis in self.axes)} pixels {kind}>"


def _check_labels(values: object, axes: Sequence[Array]) -> None:
    """Refuse a DataArray or a table whose own labels show that it is laid out in another way than the axes say."""
    labels: list[pd.Index] = []  # along x, y and z
    if isinstance(values, pd.DataFrame | pd.Series):
        labels = values.axes[::-1]
    elif hasattr(values, "get_index") and hasattr(values, "dims"):
        labels = [values.get_index(dim).rename(dim) for dim in values.dims[::-1]]
    names = [str(index.name).lower() for index in labels]
    for name, own_name, index, axis in zip(AXES, names, labels, axes):
        is_turned = own_name != name and set(names) == set(AXES[: len(axes)])
        are_centres = not isinstance(index, pd.RangeIndex) and any(set(index) == set(other) for other in axes)
        if is_turned or (are_centres and not np.array_equal(index, axis)):
            raise ValueError(
                f"The labels of values do not run along {name} as the given {name} does. Rows must follow y and "
                "columns x, in the order given. Transpose or sort it, or use Raster.from_xarray for a DataArray."
            )
