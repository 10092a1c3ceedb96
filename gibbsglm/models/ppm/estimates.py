"""The numbers of a Gibbs fit."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.estimates import Estimates


@dataclass(frozen=True, eq=False, kw_only=True)
class GibbsEstimates(Estimates):
    """Estimates by a quadrature.

    Attributes
    ----------
    error : float
        Their distance from the exact ones, in standard errors.
    scheme, resolution
        The quadrature in words; and for the default one, the size that it chose.
    weights : ndarray or None
        Of the penalties.
    coarse_grid : str or None
        A warning for whatever refits the model, if the quadrature that it has for that misses its target.
    """

    constrain: bool
    error: float
    scheme: str
    resolution: Array | None = None
    weights: Array | None = None
    coarse_grid: str | None = None

    def sized(self, quadrature: Scheme) -> Scheme:
        """The model's quadrature, at the size that it chose."""
        if self.resolution is None:
            return quadrature
        cell, tiles, order = self.resolution
        return SizedMidpoint(Resolution(cell, tiles, int(order)))

    def grid_caveats(self) -> list[str]:
        return [warn(self.coarse_grid, AccuracyWarning)] if self.coarse_grid else []


@dataclass(frozen=True, eq=False, kw_only=True)
class RefinedEstimates(GibbsEstimates):
    """Estimates by maximum likelihood, with `size` simulated patterns in each round."""

    method: str
    size: int
    mc_error: Array


def resolution_of(scheme: Scheme) -> Array | None:
    return np.array(astuple(scheme.resolution)) if isinstance(scheme, SizedMidpoint) else None
