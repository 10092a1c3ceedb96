"""A Matérn field on a lattice, as a Markov field (Lindgren, Rue and Lindström 2011).

With L the lattice's Laplacian, K = L + 2 / scale² turns the field into white noise, so its precision is a multiple of
K². In the plane the correlation at a distance r is then t K1(t), where t = √2 r / scale.

An edge that reflects would double the variance beside it. This one lets some of the field leak out (Robin's
condition), which keeps the variance level without a margin of further nodes.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.lattice import Lattice

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAK = 1.05  # beyond the edge the field is taken to fall at this rate for each scale


class Matern:
    """The precision is ``weight * root @ root``. Slopes are in the logs of the scale and of the variance.

    Attributes
    ----------
    root : csr_array
        K, in units of the cells.
    root_slope : ndarray
        The slope of K in the scale, which is diagonal.
    weight_slope, log_det_slope : float
        Those of the logs of the weight and of the precision's determinant, in the scale.
    """

    def __init__(self, lattice: Lattice, scale: float, variance: float) -> None:
        from scipy.linalg import eigh_tridiagonal
        from scipy.sparse import diags_array

        self.lattice, decay = lattice, 2 * (lattice.width / scale) ** 2
        diagonal, self.root_slope = np.full(lattice.size, decay), np.full(lattice.size, -2 * decay)
        self.links: dict[int, Array] = {}  # the diagonals of K below the main one, by their distance from it
        self._vectors, sizes, slopes = [], [], []
        for axis in lattice.order:
            count, stride, along = lattice.shape[axis], lattice.strides[axis], lattice.index[:, axis]
            tie, fall = (lattice.width / lattice.step[axis]) ** 2, _LEAK * lattice.step[axis] / scale
            beyond = tie * np.exp(-fall) * np.bincount([0, count - 1])
            own, vectors = eigh_tridiagonal(2 * tie - beyond, np.full(count - 1, -tie))
            self._vectors.append(vectors)
            sizes.append(own)
            slopes.append(-fall * beyond @ vectors**2)
            diagonal += 2 * tie - beyond[along]
            self.root_slope -= fall * beyond[along]
            if count > 1:
                self.links[stride] = -tie * (along[:-stride] < count - 1)
        bands, offsets = [diagonal, *self.links.values(), *self.links.values()], list(self.links)
        self.root: csr_array = diags_array(bands, offsets=[0, *offsets, *(-k for k in offsets)], format="csr")

        self._sizes = decay + functools.reduce(np.add.outer, sizes)
        self.squared_frequencies = functools.reduce(np.add.outer, sizes).ravel() / lattice.width**2
        relative = (functools.reduce(np.add.outer, slopes) - 2 * decay) / self._sizes
        # The variance is that between the nodes, where interpolation has smoothed the shortest waves away.
        kept = ((2 + np.cos(np.pi * np.arange(len(own)) / len(own))) / 3 for own in sizes)
        powers = functools.reduce(np.multiply.outer, kept) / self._sizes**2
        self.weight = float(powers.mean()) / variance
        self.weight_slope = -2 * float(np.average(relative, weights=powers))
        self.log_det = lattice.size * np.log(self.weight) + 2 * np.log(self._sizes).sum()
        self.log_det_slope = lattice.size * self.weight_slope + 2 * relative.sum()

    @functools.cached_property
    def bands(self) -> dict[int, Array]:
        """The diagonals of the precision, by their distance below the main one."""
        square = self.root @ self.root
        steps = [0, *self.links, *(-k for k in self.links)]
        offsets = {first + second for first in steps for second in steps}
        return {k: self.weight * square.diagonal(k) for k in offsets if 0 <= k < self.lattice.size}

    def whiten(self, values: Array) -> Array:
        return np.sqrt(self.weight) * (self.root @ values)

    def times(self, values: Array) -> Array:
        """The precision times one column or several."""
        return self.weight * (self.root @ (self.root @ values))

    def slopes_times(self, values: Array) -> Array:
        """Shaped (cells, 2): the two slopes of the precision, times one column."""
        plain = self.times(values)
        crossed = self.root @ (self.root_slope * values) + self.root_slope * (self.root @ values)
        return np.column_stack([self.weight_slope * plain + self.weight * crossed, -plain])

    @property
    def precisions(self) -> Array:
        """That of each of the `waves`."""
        return self.weight * self._sizes.ravel() ** 2

    def waves(self, values: Array) -> Array:
        """One column or several, in terms of the eigenvectors of the precision."""
        turned = values.reshape(*self._sizes.shape, -1)
        for axis, vectors in enumerate(self._vectors):
            turned = np.moveaxis(np.tensordot(vectors, turned, (0, axis)), 0, axis)
        return turned.reshape(values.shape)

    def colour(self, noise: Array) -> Array:
        """The inverse of `whiten`. It makes a draw of the field from standard normal noise."""
        values = self.waves(noise).reshape(*self._sizes.shape, -1) / self._sizes[..., None]
        for axis, vectors in enumerate(self._vectors):
            values = np.moveaxis(np.tensordot(vectors, values, (1, axis)), 0, axis)
        return values.reshape(noise.shape) / np.sqrt(self.weight)
