"""How crowded each place is by the points of another pattern."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.data.alignment import refuse_other_order
from gibbsglm.data.columns import as_floats, find_column
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import index_meant
from gibbsglm.data.surface import Surface
from gibbsglm.geometry.neighbours import NeighbourIndex
from gibbsglm.geometry.windows import Window

_REACHES = {"gaussian": 5.0, "exponential": 14.0, "disc": 1.0}  # in scales; beyond, under 2e-5 of a kernel's mass lies


class Crowding(Surface):
    """The sum, over the points of a pattern, of each one's weight times a kernel of its distance.

    As a covariate it lets saplings be modelled given the adults. The kernel is 1 at distance 0.

    Parameters
    ----------
    by : PointPattern
        Only its points count, so crowding is understated near the edge of its window. Give it a wider window than
        that of the fit, or give the fit a ``border``.
    scale : float
        The distance over which a point's effect falls off.
    weights : str or array, optional
        A column of `by`, or a number for each point. By default the measurement that the points carry, or else 1.
    power : float
        The weights are raised to it: 2 turns diameters into basal areas, and 0 counts points.
    kernel : {"gaussian", "exponential", "disc"}
        exp(-d² / 2 scale²), exp(-d / scale), or 1 up to the distance `scale`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> adults = gg.PointPattern([[2, 2], [5, 2]], [(0, 9), (0, 9)], marks=[0.5, 0.25])
    >>> gg.Crowding(adults, scale=2, kernel="disc")([1, 3.5, 8], [2, 2, 2])
    array([0.5 , 0.75, 0.  ])
    """

    def __init__(
        self,
        by: PointPattern,
        scale: float,
        *,
        weights: str | ArrayLike | None = None,
        power: float = 1.0,
        kernel: str = "gaussian",
    ) -> None:
        if not isinstance(by, PointPattern):
            raise TypeError(
                f"by must be a PointPattern; got {type(by).__name__}. Use gg.PointPattern(table, window, marks='dbh'); "
                "with groups, give the fit a Crowding for each, as covariates={'shade': {group: ...}}."
            )
        self.scale, self.kernel = checks.positive("scale", scale), checks.one_of("kernel", kernel, _REACHES)
        self.points, self.crs = by.coords, by.crs
        with np.errstate(all="ignore"):
            self.weights = _weights(by, weights) ** checks.finite("power", power)
        if self.weights.shape != (len(by),) or not np.isfinite(self.weights).all():
            raise ValueError(
                f"The weights, to the power {power:g}, must be one finite number for each of {len(by)} points."
            )

    @cached_property
    def _index(self) -> NeighbourIndex:
        return NeighbourIndex(self.points, _REACHES[self.kernel] * self.scale)

    def numbers(self, points: Array) -> Array:
        if points.shape[1] != self.points.shape[1]:
            raise ValueError(
                f"The crowding points have {self.points.shape[1]} coordinates, and the places {points.shape[1]}."
            )
        known = np.isfinite(points).all(axis=1)
        sums, values = np.zeros(known.sum()), np.full(len(points), np.nan)
        for pairs in self._index.pairs(points[known]):
            each, squared = self.weights[pairs.point], pairs.squared / self.scale**2
            if self.kernel != "disc":
                each *= np.exp(-squared / 2 if self.kernel == "gaussian" else -np.sqrt(squared))
            sums[pairs.block] = np.bincount(pairs.site - pairs.block.start, each, len(sums[pairs.block]))
        values[known] = sums
        return values

    def landmarks(self, window: Window) -> Array:
        """The most crowded of the pattern's own places."""
        inside = self.points[window.contains(self.points)]
        return inside[np.argsort(self.numbers(inside))[-1:]]

    def support(self, window: Window, points: Array | None = None) -> Window | None:
        if points is not None and len(points) and points.shape[1] == self.points.shape[1]:
            shared = sum(
                int(np.sum(pairs.squared == 0))
                for pairs in NeighbourIndex(self.points, 1e-6 * self.scale).pairs(points)
            )
            if shared > len(points) / 20:
                warn(
                    f"{shared} of the {len(points)} points that are modelled are among those that crowd them, so each "
                    "seems drawn to itself. Leave them out of gg.Crowding; within one pattern, use Overlap or Strauss.",
                    DataWarning,
                )
        return window

    def __repr__(self) -> str:
        return f"<Crowding by {len(self.points):,} points: {self.kernel} kernel of scale {self.scale:g}>"


def _weights(pattern: PointPattern, given: str | ArrayLike | None) -> Array:
    if given is None:
        return np.ones(len(pattern)) if pattern.sizes is None else pattern.sizes.to_numpy(float)
    if isinstance(given, str):
        table = pattern.to_frame()
        return as_floats(table[find_column(table.columns, given, "weights")])
    if isinstance(given, pd.Series):
        refuse_other_order(given.index, index_meant(given, pattern), "weights", "pattern's points")
    return np.ma.asarray(given, float).filled(np.nan)
