"""Stationary Gaussian random fields on a grid, by circulant embedding (Wood and Chan 1994).

On a torus the covariance matrix of a grid is circulant, so its eigenvalues are the Fourier transform of the covariance
function, and white noise filtered by their roots has that covariance. The torus is made so much larger than the grid
that nothing is correlated the long way round.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.windows import Window

_NEGLIGIBLE = 1e-4  # a correlation that counts as none
_CELLS, _MOST_CELLS = 2**19, 2**24  # of the torus: what is quick, and what memory allows


class GaussianField:
    """A field with mean 0 and variance 1 over a window's bounding box, constant in each cell of `grid`."""

    def __init__(self, correlation: Callable[[Array, float], Array], scale: float, window: Window) -> None:
        from scipy.fft import next_fast_len, rfft2

        trials = scale * np.geomspace(0.1, 1e3, 200)
        reach = trials[np.argmax(correlation(trials, scale) < _NEGLIGIBLE)]
        torus = np.maximum(window.sides, reach) + reach
        cell = _cell_width(scale, window, float(torus.prod()))
        self.grid = Grid(window.lower, np.full(2, cell), tuple(np.ceil(window.sides / cell).astype(int).tolist()))
        self._size = tuple(next_fast_len(math.ceil(side / cell) + 1, True) for side in torus[::-1])

        # The correlation is symmetric, so one quadrant of lags is computed and then mirrored.
        dy, dx = (np.minimum(np.arange(count), count - np.arange(count)) for count in self._size)
        quadrant = correlation(cell * np.hypot.outer(np.arange(dy.max() + 1), np.arange(dx.max() + 1)), scale)
        self._roots = np.sqrt(np.maximum(rfft2(quadrant[np.ix_(dy, dx)]).real, 0))

    def draw(self, rng: np.random.Generator) -> Array:
        """The value in each cell, with x varying fastest."""
        from scipy.fft import irfft2, rfft2

        field = irfft2(self._roots * rfft2(rng.standard_normal(self._size)), self._size)
        return field[: self.grid.shape[1], : self.grid.shape[0]].ravel()


def _cell_width(scale: float, window: Window, torus_area: float) -> float:
    """A twentieth of the scale where that is quick, and no more than a quarter of it where memory allows."""
    wanted = min(scale / 20, math.sqrt(window.area) / 32)
    quick, smallest = (math.sqrt(torus_area / cells) for cells in (_CELLS, _MOST_CELLS))
    cell = max(wanted, min(quick, scale / 4), smallest)
    if cell > scale / 2:
        warn(
            f"The window is so much larger than the scale, {scale:.3g}, that the random field has cells {cell:.3g} "
            "wide. Clustering within that distance is not simulated faithfully. Use a smaller window.",
            AccuracyWarning,
        )
    return cell
