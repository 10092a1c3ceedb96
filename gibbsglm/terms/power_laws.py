"""Pair potentials that fall off as powers of distance, and so must be cut off somewhere."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import FitError, HardCoreError
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.indexed_pattern import PAIR_WEIGHTS
from gibbsglm.geometry.windows import Window, ball_volume
from gibbsglm.terms.base import Statistic, TermContext
from gibbsglm.terms.pairwise import LARGE_PATTERN, PairInteraction


def tail(weights: Array, powers: Array, start: float, window: Window) -> float:
    """The integral of ``weights @ d ** -powers`` from `start` out to the window's diameter."""
    dim, ends = window.dim, np.array([[start], [max(window.diameter, start)]])
    near, far = weights * ends**-powers * dim * ball_volume(ends, dim) / (powers - dim)
    return float(np.sum(near - far))


def cut_off(weights: Array, powers: Array, count: float, density: float, window: Window) -> float:
    """Where the tail of a potential stops mattering to a pattern of `count` points, or becomes too dear.

    The tail acts on the intercept, whose standard error is at least ``count ** -0.5``. The aim is a twentieth of
    that, and far less for a small pattern, where more pairs cost little.
    """
    dim, count = window.dim, max(count, 2)
    tolerance = 0.05 / math.sqrt(count) * min(1, count / 1000) ** 3
    scales = weights ** (1 / powers)
    strength = density * dim * ball_volume(scales, dim) / (powers - dim) / tolerance
    with np.errstate(over="ignore"):
        wanted = np.max(scales * strength ** (1 / (powers - dim)))
    affordable = (max(100, 1e6 / count) / density / ball_volume(1, dim)) ** (1 / dim)
    return float(min(max(min(wanted, affordable), 3 * scales.max(), 1e-6 * affordable), window.diameter))


class PowerLaw(PairInteraction):
    """Columns ``signs * d ** -powers``, whose coefficients must not be negative."""

    powers: Array
    signs: Array

    def __init__(self, reach: float | None) -> None:
        self.reach = None if reach is None else checks.positive("reach", reach)
        self.range, self.bounded = self.reach or math.inf, reach is not None

    def potential(self, distance: Array) -> Array:
        return np.stack([sign * distance**-power for sign, power in zip(self.signs, self.powers)]).T

    def on_grid(self, grid: Grid, points: Array) -> Statistic:
        ours = type(self).__module__ == __name__  # a user's subclass may have another potential
        if len(points) < LARGE_PATTERN or not ours or np.any(self.powers % 1) or self.powers.max() >= 64:
            return super().on_grid(grid, points)
        from gibbsglm.terms.grid_kernels import add_power

        sums = np.zeros((len(self.powers), grid.size))
        for spans in grid.spans(points, self.range):
            for power, out in zip(self.powers, sums):
                add_power(*spans, grid.step[0], int(power), out)
        forbidden = np.isinf(sums).any(axis=0)  # at a point itself
        sums[:, forbidden] = 0
        sums *= self.signs[:, None]
        return Statistic(sums.T, np.where(forbidden, -np.inf, 0.0))

    def bounds(self, packed: Array) -> tuple[Array, Array]:
        return np.zeros(len(self.powers)), np.full(len(self.powers), np.inf)

    def bind(self, context: TermContext) -> Self:
        if not self.bounded and self.powers.min() <= context.dim:
            raise ValueError(
                f"{self} falls off too slowly to define a process in {context.dim} dimensions. "
                f"Use kappa below {2 / context.dim:.3g}, or give it a reach."
            )
        if context.least_distance == 0:
            raise HardCoreError(f"{self} gives duplicate points probability 0. Drop or jitter the duplicates.")
        least = context.least_fitted_distance  # a close pair in the border says nothing about the coefficients
        if math.isinf(least):
            if context.count:
                raise FitError(f"No pattern has two points, so the data tell nothing about {self}. Leave it out.")
            return self
        if abs(math.log10(least)) * self.powers.max() > 145:
            raise ValueError(f"The powers of distance in {self} overflow in this unit. Rescale the coordinates.")
        if self.bounded:
            return self
        # The closest of n points has an energy of about log n, which tells the size of the coefficients.
        weights = 2 * math.log(context.count) * least**self.powers
        density = context.count / sum(window.area for window in context.windows)
        reach = max(cut_off(weights, self.powers, context.count, density, window) for window in context.windows)
        if context.edge in (*PAIR_WEIGHTS, "hybrid"):  # edge weights grow without bound at the size of the window
            reach = min(reach, *(window.area / window.diameter ** (window.dim - 1) / 2 for window in context.windows))
        return self._cut_at(reach)

    def for_process(self, coefficients: Array, count: float, window: Window) -> Self:
        if math.isfinite(self.range):
            return self
        return self._cut_at(cut_off(np.abs(coefficients), self.powers, count, count / window.area, window))

    def neglected(self, coefficients: Array, density: float, window: Window) -> float:
        return 0.0 if self.bounded else density * tail(self.signs * coefficients, self.powers, self.range, window)

    def _cut_at(self, reach: float) -> Self:
        term = copy.copy(self)
        term.range = reach
        return term


class Softcore(PowerLaw):
    """Each pair contributes the factor ``exp(-(sigma / d) ** (2 / kappa))`` (Ogata and Tanemura 1981).

    The coefficient is ``sigma ** (2 / kappa)``.

    Parameters
    ----------
    kappa : float
        Between 0 and 1. The smaller it is, the harder the core.
    reach : float, optional
        Where to cut the potential off. By default that is where its tail stops mattering, and a note says so.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Softcore(kappa=0.5)", gg.datasets.load("swedishpines")).fit()
    >>> round(float(res.natural_params["sigma"]), 2)
    0.25
    """

    symbols = ("sigma",)

    def __init__(self, kappa: float, reach: float | None = None) -> None:
        super().__init__(reach)
        self.kappa = checks.fraction("kappa", kappa)
        self.powers, self.signs = np.array([2 / self.kappa]), np.array([-1.0])

    def natural(self, coefficients: Array) -> dict[str, float]:
        return {"sigma": coefficients[0] ** (self.kappa / 2)}

    def coefficients(self, natural: Mapping[str, float]) -> Array:
        return checks.non_negative("sigma", natural["sigma"]) ** self.powers


class LennardJones(PowerLaw):
    """Each pair has the energy ``4 epsilon ((sigma / d) ** 12 - (sigma / d) ** 6)``: a core, and a well beyond it.

    The coefficients are ``4 epsilon sigma ** 12`` and ``4 epsilon sigma ** 6``.

    Parameters
    ----------
    reach : float, optional
        As for `Softcore`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ LennardJones()", gg.datasets.load("cells")).fit(constrain=False)
    >>> res.natural_params.index.tolist()
    ['beta', 'sigma', 'epsilon']
    """

    symbols = ("sigma", "epsilon")
    powers, signs = np.array([12.0, 6.0]), np.array([-1.0, 1.0])

    def __init__(self, reach: float | None = None) -> None:
        super().__init__(reach)

    @property
    def suffixes(self) -> list[str]:
        return ["[12]", "[6]"]

    def natural(self, coefficients: Array) -> dict[str, float]:
        core, well = coefficients
        return {"sigma": (core / well) ** (1 / 6), "epsilon": well / (4 * core) * abs(well)}

    def coefficients(self, natural: Mapping[str, float]) -> Array:
        return 4 * natural["epsilon"] * checks.positive("sigma", natural["sigma"]) ** self.powers
