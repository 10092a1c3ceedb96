"""Sums over the lags of a grid in the plane, by FFT."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.geometry.grid import Grid

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class WrappedGrid:
    """A grid that is padded to at least `counts` columns and rows, and wraps round. Surfaces are (rows, columns)."""

    def __init__(self, grid: Grid, counts: Iterable[float]) -> None:
        from scipy.fft import next_fast_len

        self.grid, self.size = grid, tuple(next_fast_len(math.ceil(count), True) for count in counts)[::-1]

    def forward(self, surface: Array) -> Array:
        """The Fourier transform of a padded surface, one axis at a time so that the empty rows cost nothing."""
        from scipy.fft import fft, rfft

        return fft(rfft(surface, self.size[1]), self.size[0], axis=0, overwrite_x=True)

    def backward(self, spectrum: Array, rows: int | None = None) -> Array:
        """The inverse transform, or its first `rows`."""
        from scipy.fft import ifft, irfft

        return irfft(ifft(spectrum, axis=0)[:rows], self.size[1])

    def bilinear(self, lags: Array, row: Array, weight: Array | float) -> csr_array:
        """The matrix that adds to each `row` the value at its lag, by its weight. `lags` are (x, y), in steps."""
        from scipy.sparse import csr_array

        base, share = np.floor(lags).astype(int), lags % 1
        corners = [(i, j) for i in (0, 1) for j in (0, 1)]
        cells = [(base[:, 1] + j) % self.size[0] * self.size[1] + (base[:, 0] + i) % self.size[1] for i, j in corners]
        weights = [weight * np.abs(1 - i - share[:, 0]) * np.abs(1 - j - share[:, 1]) for i, j in corners]
        entries = np.concatenate(weights), (np.tile(row, 4), np.concatenate(cells))
        return csr_array(entries, (row.max(initial=0) + 1, math.prod(self.size)))
