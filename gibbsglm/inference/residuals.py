"""Residuals: the points less their fitted conditional intensity (Baddeley, Turner, Møller and Hazelton 2005)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import suggestion
from gibbsglm.data.covariates import as_covariate
from gibbsglm.data.smoothing import on_grid, pixel_grid, smooth_masses
from gibbsglm.data.surface import Surface
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.geometry.windows import AXES
from gibbsglm.plotting import curves, maps
from gibbsglm.quadrature.scenes import FitDomain
from gibbsglm.quadrature.table import Placed

POWERS = {"raw": 0.0, "pearson": 0.5, "inverse": 1.0}  # each residual is the raw one over this power of the intensity


@dataclass(frozen=True)
class Measure:
    """One group's residual at each data and dummy point, and what it adds to the variance of a Poisson model's."""

    domain: FitDomain
    coords: Array
    marks: Array
    is_data: Array
    residual: Array
    variance: Array

    @classmethod
    def of(cls, domain: FitDomain, placed: Placed, theta: Array, kind: str) -> Measure:
        log_intensity, power = placed.rows.log_intensity(theta), POWERS[kind]
        possible = log_intensity > -np.inf
        level, weight, is_data = log_intensity[possible], placed.rows.weight[possible], placed.is_data[possible]
        with np.errstate(over="ignore", invalid="ignore"):
            residual = np.where(is_data, np.exp(-power * level), 0) - weight * np.exp((1 - power) * level)
            variance = np.where(weight > 0, weight * np.exp((1 - 2 * power) * level), 0)
        return cls(domain, placed.coords[possible], placed.marks[possible], is_data, residual, variance)


class Residuals:
    """A signed measure whose expectation is 0 in every region when the model is right.

    Attributes
    ----------
    kind : {"raw", "inverse", "pearson"}
    total : float
        The residual of the whole domain.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> residuals = gg.ppm("~ 1", gg.datasets.load("numata")).fit().residuals()
    >>> abs(residuals.total) < 1e-6
    True
    >>> residuals.against("x").columns.tolist()
    ['x', 'residual', 'lower', 'upper']
    """

    def __init__(
        self, kind: str, measures: Sequence[Measure], marks: MarkSpace, groups: str | None, covariates: dict[str, Any]
    ) -> None:
        self.kind, self._measures, self._marks, self._groups = kind, list(measures), marks, groups
        self._covariates = covariates
        self.total = float(sum(measure.residual.sum() for measure in measures))

    def to_frame(self) -> pd.DataFrame:
        """A row for each data and dummy point, with its share of the measure."""
        frames = []
        for measure in self._measures:
            table = {self._groups: measure.domain.setting.label} if self._groups else {}
            table |= dict(zip(AXES, measure.coords.T))
            if self._marks.name:
                table[self._marks.name] = self._marks.decode(measure.marks)
            frames.append(pd.DataFrame(table | {"is_data": measure.is_data, "residual": measure.residual}))
        return pd.concat(frames, ignore_index=True)

    def smooth(self, bandwidth: float | None = None, *, pixels: Any = None) -> Any:
        """The residual per unit area under a Gaussian kernel, as a Raster (a dict of them for groups).

        `bandwidth` is the kernel's standard deviation, by default a tenth of the domain's width.
        """
        rasters = {}
        for measure in self._measures:
            region = measure.domain.region
            width = (
                region.area ** (1 / region.dim) / 10 if bandwidth is None else checks.positive("bandwidth", bandwidth)
            )
            grid = pixel_grid(region, pixels)
            rasters[measure.domain.setting.label] = on_grid(
                grid, smooth_masses(measure.coords, measure.residual, region, width, grid)
            )
        return rasters if self._groups else rasters[None]

    def against(self, covariate: Any, size: int = 100) -> pd.DataFrame:
        """The total residual of the places where a covariate is at most each value: a lurking variable plot.

        Parameters
        ----------
        covariate : str, Raster or function
            A coordinate, the marks, the groups or a covariate of the fit by name, or a new covariate. For a
            categorical one the residual is that of each class.
        size : int
            The number of values.

        Returns
        -------
        DataFrame
            lower and upper are two standard deviations for a Poisson model with known parameters, so a guide only.
        """
        name = covariate if isinstance(covariate, str) else "covariate"
        values = pd.concat([pd.Series(self._values(covariate, measure)) for measure in self._measures])
        if values.isna().any():
            raise ValueError(f"The covariate {name!r} is missing in part of the domain of the fit.")
        sums = np.concatenate([np.column_stack([m.residual, m.variance]) for m in self._measures])
        if values.dtype.kind in "fiu":
            levels: Any = np.linspace(values.min(), values.max(), checks.whole("size", size, 2))
            index = np.searchsorted(levels, values)
            residual, variance = (np.cumsum(np.bincount(index, column, size)) for column in sums.T)
        else:
            index, levels = pd.factorize(values, sort=True)
            residual, variance = (np.bincount(index, column) for column in sums.T)
        return pd.DataFrame(
            {name: levels, "residual": residual, "lower": -2 * variance**0.5, "upper": 2 * variance**0.5}
        )

    def _values(self, covariate: Any, measure: Measure) -> Any:
        setting = measure.domain.setting
        if isinstance(covariate, str):
            if covariate == self._marks.name:
                return self._marks.decode(measure.marks)
            if known := setting.frame([covariate], measure.coords):
                return known[covariate]
            if covariate not in self._covariates:
                names = [*AXES[: setting.window.dim], *setting.covariates, *self._covariates]
                raise ValueError(
                    f"{covariate!r} is not a coordinate or a covariate of this fit.{suggestion(covariate, names)}"
                )
            covariate = self._covariates[covariate]
        surface = as_covariate("covariate", covariate[setting.label] if isinstance(covariate, dict) else covariate)
        return surface.at(measure.coords) if isinstance(surface, Surface) else np.full(len(measure.coords), surface)

    def plot(self, against: Any = None, ax: Any = None, *, bandwidth: float | None = None, group: Any = None) -> Any:
        """Draw the smoothed residuals (of one group), or those `against` a covariate, and return the axes."""
        if against is not None:
            if bandwidth is not None or group is not None:
                raise ValueError(
                    "bandwidth and group belong to the map of residuals, not to a plot against a covariate."
                )
            return curves.lurking(self.against(against), self.kind, ax)
        raster = maps.pick(self.smooth(bandwidth), group, "group")
        return maps.raster(raster, ax, label=f"smoothed {self.kind} residual", diverging=True)

    def __repr__(self) -> str:
        points = sum(int(measure.is_data.sum()) for measure in self._measures)
        return f"<Residuals ({self.kind}) of {points:,} points: total {round(self.total, 9) + 0:.4g}>"
