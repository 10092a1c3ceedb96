"""Pair potentials that change gradually out to a finite radius."""

from __future__ import annotations

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.geometry.grid import Grid
from gibbsglm.terms.base import Statistic, numbered
from gibbsglm.terms.pairwise import LARGE_PATTERN, PairInteraction, PlainCoefficients
from gibbsglm.terms.steps import core_within


class DiggleGratton(PlainCoefficients, PairInteraction):
    """A hard core `delta`, and then the factor ``((d - delta) / (rho - delta)) ** kappa`` out to `rho`.

    Parameters
    ----------
    delta : float
        The hard core distance, which may be 0.
    rho : float
        The interaction radius.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ DiggleGratton(delta=0.21, rho=0.95)", gg.datasets.load("swedishpines")).fit()
    >>> round(float(res.natural_params["kappa"]), 1)
    1.7
    """

    symbols = ("kappa",)

    def __init__(self, delta: float, rho: float) -> None:
        self.delta = self.core = checks.non_negative("The hard core radius delta", delta)
        self.rho = self.range = checks.positive("The radius rho", rho)
        core_within(self.delta, self.rho, ("delta", "rho"))
        self.radii = (self.delta,) if self.delta else ()

    def potential(self, distance: Array) -> Array:
        return np.log((distance - self.delta) / (self.rho - self.delta))

    def bounds(self, packed: Array) -> tuple[Array, Array]:
        return np.zeros(1), np.full(1, np.inf)


class Fiksel(PlainCoefficients, PairInteraction):
    """A hard core `h`, and then the factor ``exp(a * exp(-kappa * d))`` out to `r`. Any `a` is valid.

    Parameters
    ----------
    r : float
        The interaction radius.
    h : float
        The hard core distance.
    kappa : float
        The rate of decay, per unit of length.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Fiksel(r=1, h=0.2, kappa=2)", gg.datasets.load("swedishpines")).fit()
    >>> bool(res.natural_params["a"] < 0)
    True
    """

    symbols = ("a",)

    def __init__(self, r: float, h: float, kappa: float) -> None:
        self.r = self.range = checks.positive("The radius r", r)
        self.h = self.core = checks.positive("The hard core radius h", h)
        self.kappa = checks.finite("kappa", kappa)
        core_within(self.h, self.r)
        if max(self.kappa * self.h, -self.kappa * self.r) > 300:
            raise ValueError(f"kappa={kappa:g} puts exp(-kappa * d) out of range. It is a rate per unit of length.")
        self.radii = (self.h, self.r)

    def potential(self, distance: Array) -> Array:
        return np.exp(-self.kappa * distance)


class PairSpline(PlainCoefficients, PairInteraction):
    """A smooth log interaction: a penalised cubic spline of distance that falls to 0 at `reach`.

    Read it through ``results.pair_potential()`` or ``results.plot("potential")``, which give confidence bands.

    Parameters
    ----------
    reach : float
        Pairs farther apart do not interact.
    k : int
        The number of coefficients.
    penalty : float, optional
        The weight of the roughness penalty. By default it is chosen from the data.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ PairSpline(reach=1.2)", gg.datasets.load("swedishpines")).fit()
    >>> res.pair_potential([0.4, 1.2])["interaction"].round(1).tolist()
    [0.1, 1.0]
    """

    def __init__(self, reach: float, k: int = 8, penalty: float | None = None) -> None:
        self.reach = self.range = checks.positive("reach", reach)
        self.k = checks.whole("k", k, 4)
        self.penalty = None if penalty is None else checks.non_negative("penalty", penalty)
        self.symbols = numbered("spline", self.k)
        # The curve has one more B-spline, whose coefficient is tied to the last two so that it ends at 0.
        self._tie = np.vstack([np.eye(self.k), [*[0] * (self.k - 2), -1, -4]])
        differences = np.diff(self._tie, 2, axis=0)
        self.roughness = differences.T @ differences

    def potential(self, distance: Array) -> Array:
        from scipy.interpolate import BSpline

        knots = np.arange(-3, self.k + 2) * (self.reach / (self.k - 2))  # even, with k + 1 splines from 0 to the reach
        return BSpline.construct_fast(knots, self._tie, 3)(distance)

    def on_grid(self, grid: Grid, points: Array) -> Statistic:
        if len(points) < LARGE_PATTERN or type(self) is not PairSpline:  # a subclass may have another potential
            return super().on_grid(grid, points)
        from gibbsglm.terms.grid_kernels import add_splines

        sums = np.zeros((self.k + 1, grid.size))
        for spans in grid.spans(points, self.range):
            add_splines(*spans, grid.step[0], self.reach / (self.k - 2), sums)
        sums[-3:-1] += self._tie[-1, -2:, None] * sums[-1]
        return Statistic(sums[:-1].T, np.zeros(grid.size))
