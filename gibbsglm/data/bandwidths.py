"""The kernel estimate at the data's own points, and the bandwidth under which the others best predict each."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, classify, keys_of
from gibbsglm.geometry.gaussian_sums import GaussianSums, blurred, peak, share_inside
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.geometry.windows import Window

_CELLS = 64**2  # of the grid on which an estimate is integrated
_CLEARLY_WORSE = 10.0  # in log likelihood
_MOST_HALVINGS = 24


class Masses(NamedTuple):
    """Weighted points in their window."""

    coords: Array
    masses: Array
    window: Window


class KernelAtPoints:
    """A kernel estimate at the points from which it is made, for any bandwidth.

    Points at one place are left out together. Otherwise each would vouch for its twin, and ever narrower kernels would
    seem ever better.
    """

    def __init__(self, points: Masses) -> None:
        self._place, example = classify(keys_of(points.coords))
        self.window, self.places = points.window, points.coords[example]
        self.masses = np.bincount(self._place, points.masses, len(example))
        self._sums = GaussianSums(self.places, self.masses, self.window)

    def at(self, bandwidth: float, leave_one_out: bool = True) -> Array:
        return self._at_places(bandwidth, leave_one_out)[self._place]

    def _at_places(self, bandwidth: float, leave_one_out: bool) -> Array:
        own = 0 if leave_one_out else self.masses * peak(bandwidth, self.window.dim)
        return (self._sums.of_others(bandwidth) + own) / share_inside(self.window, self.places, bandwidth)

    def log_likelihood(self, bandwidth: float) -> float:
        """That of a Poisson process, with each point judged by the others (Loader 1999, section 5.3)."""
        logs = np.log(self._at_places(bandwidth, True).clip(np.finfo(float).tiny))
        grid, areas, masses = self._cells
        smooth, inside = (blurred(values, bandwidth / grid.step)[areas > 0] for values in (masses, areas))
        return float(self.masses @ logs - areas[areas > 0] @ (smooth / inside))

    @functools.cached_property
    def _cells(self) -> tuple[Grid, Array, Array]:
        """A grid, and the area and the mass in each of its cells."""
        grid = Grid.over(self.window, square_cells(self.window, _CELLS * self.window.area / self.window.sides.prod()))
        masses = np.bincount(grid.locate(self.places), self.masses, grid.size)
        return grid, self.window.cells(grid.edges)[0].reshape(grid.shape[::-1]), masses.reshape(grid.shape[::-1])


def cross_validated(layers: Sequence[Masses]) -> float:
    """One bandwidth for some patterns: the likeliest, up to half the diameter of the largest window."""
    from scipy.optimize import minimize_scalar

    if any(np.any(layer.masses < 0) for layer in layers):
        raise ValueError("A bandwidth cannot be cross-validated with negative weights. Give bandwidth=.")
    layers = [Masses(own.coords[own.masses > 0], own.masses[own.masses > 0], own.window) for own in layers]
    kernels = [KernelAtPoints(layer) for layer in layers if len(layer.coords)]
    if not (kernels := [kernel for kernel in kernels if len(kernel.places) > 1]):
        raise ValueError("To choose a bandwidth takes points at two places at least. Give bandwidth=.")
    widest = max(kernel.window.diameter for kernel in kernels) / 2
    unit = np.concatenate([layer.masses for layer in layers]).mean()

    def loss(halvings: float) -> float:
        return -sum(kernel.log_likelihood(widest / 2**halvings) for kernel in kernels) / unit

    # Narrow kernels are dear, so the search comes down from the widest, and stops once it is well past the best.
    losses = [loss(0), loss(1)]
    while len(losses) < _MOST_HALVINGS and not losses[-1] > losses[-2] > min(losses) + _CLEARLY_WORSE:
        losses.append(loss(len(losses)))
    best = int(np.argmin(losses))
    found = minimize_scalar(loss, bounds=(max(best - 1, 0), best + 1), options={"xatol": 0.02})
    return widest / math.pow(2, found.x if found.fun < losses[best] else best)
