"""What a cluster process is fitted to by its Palm likelihood."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.data.pattern import PointPattern
from gibbsglm.estimation.conditioning import conditioning
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.models.palm.likelihood import Neighbourhood, PalmLikelihood, PalmMaximum, Survival, maximise
from gibbsglm.results.mistakes import Model
from gibbsglm.simulation.clusters import ClusterForm

_CELLS = 2**16


class PalmProblem(Model):
    """The inner points, their pairs and the form of the process: a `PalmModel` but for the way to fit it."""

    data: PointPattern
    _options, _rebuilt = ("radius", "link", "shape"), ("_survival", "cells")

    def __init__(self, observations: ModelData, radius: float, link: str = "logit", shape: str = "disc") -> None:
        if observations.groups is not None:
            raise ValueError("palm fits one pattern. Fit each replicate by itself, or all together with gg.kppm.")
        super().__init__(observations)
        self.radius, self.shape = checks.positive("radius", radius), checks.one_of("shape", shape, ("disc", "square"))
        if observations.mark_name in observations.formula.values:
            raise ValueError(
                f"palm has no marks, so {observations.mark_name!r} cannot enter. Fit each type by "
                "itself, or all together with gg.kppm."
            )
        observations.use_marks(False)
        self.form = ClusterForm(
            observations.parts(), observations.scope, observations.settings[0], link, observations.sample
        )
        self.link, self.around = link, Neighbourhood(self.radius, shape)
        self.nobs = int(self.around.fits(self.data.window, self.data.coords).sum())

    @property
    def _trend(self) -> Trend:
        return self.form.trend

    @cached_property
    def _survival(self) -> tuple[Survival | None, Array, Array | None]:
        """The grid; columns that are orthonormal over it, in terms of the trend's; and the constant among those."""
        form = self.form
        if not form.thinned:
            return None, np.zeros((len(form.trend.names), 0)), None
        survival = Survival(form.trend, form.setting, self.around)
        columns = survival.rows.columns
        basis, constant = conditioning(
            columns, np.full(len(columns), 1 / len(columns)), [], columns.shape[1], form.trend.names
        )
        has_intercept = form.link == "logit" and constant @ constant > 0.999
        return survival, basis[:, form.estimated], constant if has_intercept else None

    def likelihood(self, pattern: PointPattern) -> PalmLikelihood:
        survival, basis, _ = self._survival
        return PalmLikelihood(
            pattern.coords, pattern.window, self.form.cluster, self.around, survival, self.link, basis
        )

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """The areas of small cells that fill the window, and a node in each."""
        window = self.data.window
        areas, nodes, _ = window.cells(Grid.over(window, square_cells(window, _CELLS)).edges)
        return areas[areas > 0], nodes[areas > 0]

    def intensity(self, theta: Array, coords: Array) -> Array:
        return np.exp(theta[0] + theta[1] + self.form.log_survival(theta, coords))

    def expected_count(self, theta: Array) -> float:
        if not self.form.thinned:
            return math.exp(theta[0] + theta[1]) * self.data.window.area
        return float(self.cells[0] @ self.intensity(theta, self.cells[1]))

    def maximum(self, likelihood: PalmLikelihood) -> tuple[Array, PalmMaximum]:
        """The coefficients in the user's units, and the maximum that they come from."""
        _, basis, constant = self._survival
        found, unit = maximise(likelihood, constant, basis.shape[1]), math.log(self.radius)
        theta = self._to_coefficients @ np.append(found.x, math.log(found.nu))
        theta[:3] += [-2 * unit, 0, unit]
        return theta, found

    @property
    def _to_coefficients(self) -> Array:
        """The matrix that takes the likelihood's own (x, log nu) to the coefficients, but for the unit of length."""
        basis, estimated = self._survival[1], self.form.estimated
        matrix = np.zeros((len(self.form.names), basis.shape[1] + 3))
        matrix[0, 0] = matrix[1, -1] = matrix[2, 1] = 1
        matrix[1, 2:-1], matrix[3:, 2:-1] = basis[~estimated].sum(axis=0), basis[estimated]
        return matrix

    def __repr__(self) -> str:
        points = f"{self.nobs:,} inner points of {len(self.data):,}"
        return f"<{type(self).__name__} {self.formula}: {points}, {self.shape} of radius {self.radius:g}>"
