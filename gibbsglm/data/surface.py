"""What every covariate offers to a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.windows import Window


class Surface(ABC):
    """A value at every location. Calling it with one array for each coordinate gives the values there."""

    levels: list[Any] | None = None  # the classes of a categorical surface
    crs: str | None = None
    edges: list[Array] | None = None  # grid lines between which the value is constant
    # A fit saved in format 1 or 2 rests on another rule: a point on a line has the even pixel, or the last zone.
    old_ties: bool = False

    @abstractmethod
    def numbers(self, points: Array) -> Array:
        """The value at each point (the position in `levels` of a class), or NaN where there is none."""

    def numbers_in(self, window: Window | None, points: Array) -> Array:
        """Like `numbers`, but a point on the window's boundary takes no value from beyond it."""
        return self.numbers(points)

    def at(self, points: Array, window: Window | None = None) -> Any:
        return self.labelled(self.numbers_in(window, points))

    def labelled(self, numbers: Array) -> Any:
        """The classes that some of this surface's numbers stand for, or else those numbers."""
        if self.levels is None:
            return numbers
        return pd.Categorical.from_codes(
            np.nan_to_num(numbers, nan=-1).astype(int), pd.Index(self.levels, dtype=object)
        )

    def support(self, window: Window, points: Array | None = None) -> Window | None:
        """The part of the window that has values: the very same object when that is all of it.

        Those of the `points` that lie on its boundary, but for rounding, should stay in it.
        """
        return window

    def landmarks(self, window: Window) -> Array:
        """Places in the window where each class, or each extreme, is found."""
        return np.empty((0, window.dim))

    def __call__(self, *coordinates: Any) -> Array:
        arrays = np.broadcast_arrays(*(np.asarray(values, float) for values in coordinates))
        return np.asarray(self.at(np.column_stack([array.ravel() for array in arrays]))).reshape(arrays[0].shape)
