"""The Cholesky factor of the curvature of some fields, and the entries of its inverse near the diagonal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.matern import Matern

_LEAST_BAND = 16  # a narrower one has so many blocks that the loop over them takes longer than their sums
_NEGLIGIBLE = 1e-100  # products of smaller numbers can be subnormal, and those are a hundred times slower


class Curvature:
    """``information + dispersion * precision``, for F fields on one lattice. Each node's F values are adjacent.

    `information` is a stencil of a `Mesh`, with these `offsets`.
    """

    def __init__(self, information: Array, offsets: Sequence[int], priors: Sequence[Matern], dispersion: float) -> None:
        from scipy.linalg import cholesky_banded

        self.information, self._offsets, count = information, offsets, len(priors)
        self._size, self._band = information.shape[1] * count, max(count * max(priors[0].bands), _LEAST_BAND)
        self._band = max(self._band, count * (max(offsets) + 1))
        stored = np.zeros((self._band + 1, -(-self._size // self._band) * self._band), order="F")
        stored[0, self._size :] = 1  # to fill the last block
        for field, prior in enumerate(priors):
            for offset, values in prior.bands.items():
                stored[count * offset, field : count * len(values) : count] = dispersion * values
            for offset, blocks in zip(offsets, information):
                first = 0 if offset else field
                rows = slice(count * offset + first - field, count * (offset + 1) - field)
                stored[rows, field : self._size : count] += blocks[:, first:, field].T
        self._factor = cholesky_banded(stored, overwrite_ab=True, lower=True, check_finite=False)

    @property
    def log_det(self) -> float:
        return 2 * float(np.log(self._factor[0]).sum())

    def _padded(self, values: Array) -> Array:
        columns = values.reshape(self._size, -1)
        padded = np.zeros((self._factor.shape[1], columns.shape[1]), order="F")
        padded[: self._size] = columns
        return padded

    def solve(self, values: Array) -> Array:
        """For values shaped (nodes, F), or (nodes, F, columns)."""
        from scipy.linalg import cho_solve_banded

        if values.size == 0:
            return values
        solved = cho_solve_banded((self._factor, True), self._padded(values), overwrite_b=True, check_finite=False)
        return solved[: self._size].reshape(values.shape)

    def colour(self, noise: Array) -> Array:
        """From standard normal noise shaped (nodes, F), a draw whose covariance is the inverse."""
        from scipy.linalg.lapack import dtbtrs

        return dtbtrs(self._factor, self._padded(noise), uplo="L", trans="T")[0][: self._size].reshape(noise.shape)

    def near_inverse(self) -> Array:
        """The stencil of the inverse."""
        count = self.information.shape[2]
        apart = count * np.reshape(self._offsets, (-1, 1, 1)) + np.arange(count)[:, None] - np.arange(count)
        diagonals, which = np.unique(np.abs(apart), return_inverse=True)
        found = self._inverse_diagonals(diagonals).reshape(len(diagonals), -1, count)
        column = np.arange(count) + np.minimum(apart, 0)  # an entry above the diagonal is read from below it
        return np.moveaxis(found[which.reshape(apart.shape), :, column], 3, 1)

    def _inverse_diagonals(self, offsets: Array) -> Array:
        """By the recurrence of Takahashi, Fagan and Chin (1973), in square blocks as wide as the band."""
        from scipy.linalg.lapack import dtrtri

        band, flat = self._band, self._factor.ravel("F")
        column, found = np.arange(band), np.empty((len(offsets), self._factor.shape[1]))
        in_band = np.tri(band)
        inverse = np.zeros((2 * band, band))  # a diagonal block above the one beneath it
        for start in range(found.shape[1] - band, -1, -band):
            # Entry (i, j) of the factor is stored at i + j * band, so a block is a run of the storage.
            first = start * (band + 1)
            own = _flushed(dtrtri(flat[first : first + band**2].reshape(band, band).T * in_band, lower=True)[0])
            beneath = flat[first + band : first + band + band**2].reshape(band, band).T * in_band.T
            carried = _flushed(_flushed(beneath) @ own)
            inverse[band:] = _flushed(-inverse[:band] @ carried)
            inverse[:band] = _flushed(own.T @ own - carried.T @ inverse[band:])
            found[:, start : start + band] = inverse[offsets[:, None] + column, column]
        return found[:, : self._size]


def _flushed(values: Array) -> Array:
    if len(values) > 200:  # entries fall off with distance, and only in a wide band do they fall so far
        values[np.abs(values) < _NEGLIGIBLE] = 0
    return values
