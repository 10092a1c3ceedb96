"""The Palm likelihood of a cluster process (Tanaka, Ogata and Stoyan 2008; Shimatani's equations 5, 7 and 8).

With s the survival and g the density between siblings, the integral around all the inner points together is

    nu * integral of S(h) (mu + g(h)) dh,   where S(h) = sum over inner points x of s(x + h).

S is one cross-correlation, which an FFT gives on a grid; no integral is ever taken point by point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely

from gibbsglm.common.arrays import Array, ranges
from gibbsglm.common.errors import FitError
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.fourier import WrappedGrid
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.neighbours import NeighbourIndex, Pairs
from gibbsglm.geometry.radial import radial_rule
from gibbsglm.geometry.windows import Box, Window
from gibbsglm.terms.base import Statistic
from gibbsglm.terms.clusters import Cluster

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

LEAST_INNER = 5
LEAST_SIGMA, MOST_SIGMA = 1e-3, 2.0  # in radii
_CELLS, _MOST_CELLS = 2**17, 2**21
_DISTANCE_BINS = 2**13


@dataclass(frozen=True)
class Neighbourhood:
    """The disc, or the square, around each inner point."""

    radius: float
    shape: str

    @property
    def reach(self) -> float:
        return self.radius * (math.sqrt(2) if self.shape == "square" else 1)

    def fits(self, window: Window, coords: Array) -> Array:
        """Which points have their whole neighbourhood in the window."""
        distance = window.boundary_distance(coords, self.reach)
        inner = distance >= self.radius
        if self.shape == "square" and not isinstance(window, Box):
            unsure = np.flatnonzero(inner & (distance < self.reach))
            inner[unsure] = shapely.covers(
                window.geometry, shapely.box(*(coords[unsure] - self.radius).T, *(coords[unsure] + self.radius).T)
            )
        return inner

    def rule(self) -> tuple[Array, Array, Array]:
        """Distances, their weights in an integral over the shape, and the angle beside each axis that is outside it."""
        corner = self.radius * (1 + np.geomspace(1e-8, 0.1, 12)) if self.shape == "square" else np.empty(0)
        distance, weight = radial_rule(self.reach, [self.radius, *corner], 2)
        outside = np.arccos(np.minimum(self.radius / distance, 1))
        return distance, weight * (1 - outside / (math.pi / 4)), outside


class Survival(WrappedGrid):
    """The trend's rows on a grid over the window, and the means round each circle of anything on that grid."""

    def __init__(self, trend: Trend, setting: GroupSetting, around: Neighbourhood) -> None:
        from scipy.ndimage import distance_transform_edt

        self.trend, self.setting = trend, setting
        super().__init__(grid := _grid(setting, trend, around.radius), grid.shape)
        areas, nodes, _ = setting.window.cells(grid.edges)
        inside = areas > 0
        self.rows = trend.at(setting, nodes[inside])
        # A cell just outside the window, which interpolation may touch, borrows from the nearest one inside.
        nearest = distance_transform_edt(~inside.reshape(grid.shape[::-1]), return_distances=False, return_indices=True)
        self.row_of = (np.cumsum(inside) - 1).reshape(grid.shape[::-1])[tuple(nearest)]

        distance, _, outside = around.rule()
        steps = np.ceil(distance / grid.step.min()).astype(int)  # in each quadrant, a node for every half cell or so
        steps = 3 * steps + 1
        ring = np.repeat(np.arange(len(distance)), steps)
        angle = outside[ring] + (math.pi / 2 - 2 * outside[ring]) * (ranges(0 * steps, steps) + 0.5) / steps[ring]
        angle, ring = np.add.outer(math.pi / 2 * np.arange(4), angle).ravel(), np.tile(ring, 4)
        lags = distance[ring, None] * np.column_stack([np.cos(angle), np.sin(angle)]) / grid.step
        self.circles = self.bilinear(lags, ring, 1 / (4 * steps[ring]))

    def spectrum(self, coords: Array) -> Array:
        """The Fourier transform of some points, each shared among the four nearest centres."""
        places = (coords - self.grid.lower) / self.grid.step - 0.5
        return self.forward(self.bilinear(places, np.zeros(len(coords), int), 1).toarray().reshape(self.size))


def _grid(setting: GroupSetting, trend: Trend, radius: float) -> Grid:
    """Cells well under the radius, in step with the pixels of a raster, with two to spare on each side."""
    window, area = setting.window, np.prod(setting.window.sides)
    step = np.full(2, max(min(math.sqrt(area / _CELLS), radius / 16), math.sqrt(area / _MOST_CELLS)))
    origin = window.lower
    for surface in [s for name, s in setting.surfaces.items() if s.edges and name in trend.variables][:1]:
        assert surface.edges is not None
        pixel = np.array([edges[1] - edges[0] for edges in surface.edges])
        if np.prod(window.sides / pixel) <= _MOST_CELLS:
            step, origin = pixel / np.ceil(pixel / step - 1e-6), np.array([edges[0] for edges in surface.edges])
    lower = origin + step * (np.floor((window.lower - origin) / step + 1e-6) - 2)
    return Grid(lower, step, tuple(np.ceil((window.upper - lower) / step + 2 - 1e-6).astype(int).tolist()))


def log_survival(link: str, level: Array) -> tuple[Array, Array]:
    """The log survival at each value of the linear predictor, and its derivative."""
    if link == "log":
        return level, np.ones(len(level))
    value = -np.logaddexp(0, -level)
    return value, -np.expm1(value)


class PalmLikelihood:
    """The likelihood of one pattern as a function of x = (log mu R^2, log sigma / R, b), with nu maximised out.

    The survival's coefficients are ``basis @ b``, so that none of x depends on the units.
    """

    def __init__(
        self,
        coords: Array,
        window: Window,
        cluster: Cluster,
        around: Neighbourhood,
        survival: Survival | None,
        link: str,
        basis: Array,
    ) -> None:
        self.cluster, self.around, self.survival, self.link = cluster, around, survival, link
        self.coords, self.basis = coords, basis
        self.centres = inner = np.flatnonzero(around.fits(window, coords))
        self.inner = len(inner)
        if self.inner < LEAST_INNER:
            raise FitError(
                f"The radius {around.radius:g} leaves only {self.inner} inner points, whose whole neighbourhood is in "
                "the window; too few to fit. Use a shorter radius."
            )
        distances, arrivals = [], np.zeros(len(coords))
        for pairs in self.close_pairs():
            distances.append(np.sqrt(pairs.squared) / around.radius)
            np.add.at(arrivals, pairs.point, 1.0)
        self.distances, self.counts = _binned(np.concatenate(distances))
        self.pairs = float(self.counts.sum())
        if self.pairs < 4:
            raise FitError(f"Hardly any pairs of points lie within the radius {around.radius:g}. Use a longer one.")
        nodes, weights, _ = around.rule()
        self.nodes, self.weights = nodes / around.radius, weights / around.radius**2
        if survival is not None:
            at_data = survival.trend.at(survival.setting, coords[arrivals > 0])
            if np.any(at_data.offset == -np.inf):
                raise FitError("The offset makes the survival 0 at a data point. Correct it there.")
            self.arrivals, self.spectrum = arrivals[arrivals > 0], survival.spectrum(coords[inner])
            self.data, self.cells = (Statistic(rows.columns @ basis, rows.offset) for rows in (at_data, survival.rows))

    def close_pairs(self) -> Iterator[Pairs]:
        """Each inner point, by its position in `centres`, with every other point in its neighbourhood."""
        coords, centres, around = self.coords, self.centres, self.around
        for pairs in NeighbourIndex(coords, around.reach).pairs(coords[centres]):
            pairs = pairs.where(pairs.point != centres[pairs.site])
            if around.shape == "square":
                gaps = np.abs(coords[pairs.point] - coords[centres[pairs.site]])
                pairs = pairs.where(gaps.max(axis=1) <= around.radius)
            yield pairs

    def exposure(self, b: Array) -> Array:
        """The mean of S round each circle of the rule."""
        if self.survival is None:
            return np.full(len(self.nodes), float(self.inner))
        chance = np.exp(log_survival(self.link, self.cells.offset + self.cells.columns @ b)[0])
        return self._exposure(chance, self.spectrum)

    def _exposure(self, chance: Array, spectrum: Array) -> Array:
        survival = self.survival
        assert survival is not None
        correlation = survival.backward(spectrum.conj() * survival.forward(chance[survival.row_of]))
        return np.maximum(survival.circles @ correlation.ravel(), 0)

    def integral(self, x: Array, exposure: Array | None = None, centres: Array | None = None) -> tuple[float, Array]:
        """The pairs expected for each unit of nu around the inner points, or some `centres` of them; and its gradient.

        With a fixed `exposure`, the survival is held as it is and only mu and sigma count.
        """
        mu, survival, gradient = math.exp(x[0]), self.survival, np.zeros(len(x))
        kernel, kernel_slope = self.cluster.density(self.nodes, math.exp(x[1]))
        if exposure is None and survival is not None:
            spectrum = self.spectrum if centres is None else survival.spectrum(self.coords[centres])
            level = np.minimum(self.cells.offset + self.cells.columns @ x[2:], 300)
            log_chance, chance_slope = log_survival(self.link, level)
            exposure = self._exposure(chance := np.exp(log_chance), spectrum)
            stencil = (survival.circles.T @ (self.weights * (mu + kernel))).reshape(survival.size)
            rows, columns = survival.row_of.shape
            demand = survival.backward(spectrum * survival.forward(stencil))[:rows, :columns]
            demand = np.bincount(survival.row_of.ravel(), demand.ravel(), len(chance))
            gradient[2:] = (demand * chance * chance_slope) @ self.cells.columns
        elif exposure is None:
            exposure = np.full(len(self.nodes), float(self.inner if centres is None else len(centres)))
        mass = self.weights * exposure
        gradient[:2] = mu * mass.sum(), mass @ kernel_slope
        return float(mass @ (mu + kernel)), gradient

    def __call__(self, x: Array, exposure: Array | None = None) -> tuple[float, Array, float]:
        """The log Palm likelihood in units of R, its gradient, and the best nu. `exposure` is as for `integral`."""
        mu, (seen, seen_slope) = math.exp(x[0]), self.cluster.density(self.distances, math.exp(x[1]))
        expected, expected_slope = self.integral(x, exposure)
        nu, share = self.pairs / expected, self.counts / (mu + seen)
        value = self.counts @ np.log(mu + seen) + self.pairs * (math.log(nu) - 1)
        gradient = -nu * expected_slope
        gradient[:2] += mu * share.sum(), share @ seen_slope
        if exposure is None and self.survival is not None:
            at_data, data_slope = log_survival(self.link, self.data.offset + self.data.columns @ x[2:])
            value += self.arrivals @ at_data
            gradient[2:] += (self.arrivals * data_slope) @ self.data.columns
        return float(value), gradient, float(nu)

    def clustering_gain(self, x: Array) -> float:
        """How far the clusters raise the likelihood over no clustering, with the survival as it is."""
        exposure = self.exposure(x[2:])
        return self(x, exposure)[0] - self.pairs * (math.log(self.pairs / (self.weights @ exposure)) - 1)


def _binned(distances: Array) -> tuple[Array, Array]:
    """Many distances as the means of narrow classes, with their counts; a few as they are."""
    if len(distances) <= 4 * _DISTANCE_BINS:
        return distances, np.ones(len(distances))
    index = (np.sqrt(distances) * _DISTANCE_BINS).astype(int)
    counts, sums = np.bincount(index), np.bincount(index, distances)
    return sums[counts > 0] / counts[counts > 0], counts[counts > 0].astype(float)


@dataclass(frozen=True)
class PalmMaximum:
    """The best x, the log likelihood and nu there, and which entries of x the data do not pin down."""

    x: Array
    value: float
    nu: float
    loose: Array


def maximise(likelihood: PalmLikelihood, intercept: Array | None, size: int) -> PalmMaximum:
    """Start from a grid of cluster sizes and strengths, climb, and end with Newton steps.

    `intercept` is the direction of b that adds 1 to the linear predictor, when the survival has such a one.
    """
    from scipy.optimize import minimize

    lower = np.r_[-12.0, math.log(LEAST_SIGMA), np.full(size, -20.0)]
    upper = np.r_[20.0, math.log(MOST_SIGMA), np.full(size, 20.0)]

    def climb(start: Array, exposure: Array | None = None) -> OptimizeResult:
        def loss(x: Array) -> tuple[float, Array]:
            value, gradient, _ = likelihood(x, exposure)
            return -value / likelihood.pairs, -gradient / likelihood.pairs

        limits, options = np.transpose([lower, upper])[: len(start)], {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 200}
        return minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)

    flat = likelihood.exposure(np.zeros(size))
    sigmas = np.geomspace(0.004, 0.8, 14)
    trials = [np.log([1 / (excess * 4 * math.pi * s * s), s]) for s in sigmas for excess in (0.1, 1, 10, 100)]
    trials.sort(key=lambda x: -likelihood(x, flat)[0])
    best = min((climb(trial, flat) for trial in trials[:3]), key=lambda found: found.fun)
    if size:
        levels = [np.zeros(size)] if intercept is None else [level * intercept for level in (-2, 1)]
        best = min((climb(np.r_[best.x, b]) for b in levels), key=lambda found: found.fun)

    x, inside = best.x, (lower + 1e-6 < best.x) & (best.x < upper - 1e-6)
    steps = 1e-4 * np.eye(len(x))[inside]
    changes = [likelihood(x - h)[1] - likelihood(x + h)[1] for h in steps]
    curvature = np.reshape(changes, (len(steps), len(x)))[:, inside] / 2e-4
    sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    # Pairs share their points, so they tell about as much as the inner points do.
    flat_ways = sizes < 0.02 * max(likelihood.pairs / likelihood.inner, 1)
    loose = ~inside
    loose[inside] = (np.abs(directions[:, flat_ways]) > 0.25).any(axis=1)
    for _ in range(0 if loose.any() else 2):
        step = np.linalg.solve(curvature, likelihood(x)[1])
        x = x + step * (np.abs(step).max() < 1e-2)
    value, _, nu = likelihood(x)
    return PalmMaximum(x, value, nu, loose)
