"""Predictions with errors, effects and influence, for cluster and Cox models."""

from __future__ import annotations

from abc import abstractmethod
from typing import NoReturn

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Trend
from gibbsglm.models.ppm.results import GibbsResults
from gibbsglm.results.bands import Linearised
from gibbsglm.results.diagnostics import IntensityDiagnostics
from gibbsglm.results.influence import Sensitivity


class KppmDiagnostics(IntensityDiagnostics):
    """The trend is a Poisson model's, with errors that allow for the clustering. Influence is on the trend alone."""

    @property
    @abstractmethod
    def _trend(self) -> GibbsResults:
        """The Poisson model with these estimates and errors."""

    def _checked_kind(self, kind: str) -> str:
        checks.one_of("A cluster process has no conditional intensity, so kind", kind, ("trend", "intensity"))
        return "trend"

    def _linearised(self, kind: str, position: int, places: Array, marks: Array, setting: GroupSetting) -> Linearised:
        return self._trend._linearised(kind, position, places, marks, setting)

    def _sensitivity(self) -> Sensitivity:
        return self._trend._sensitivity()


class PalmDiagnostics(IntensityDiagnostics):
    """The intensity is mu nu s, and the coefficients are log mu, log nu, log sigma and those of the survival s."""

    _interacts = False

    @property
    def _fitted_trend(self) -> Trend:
        return self.model.form.trend

    def _checked_kind(self, kind: str) -> str:
        if kind == "survival":
            raise ValueError(
                "The level of the survival trades off against nu, so errors are given for their product: use "
                "kind='intensity'."
            )
        return checks.one_of("kind", kind, ("trend", "intensity"))

    def _linearised(self, kind: str, position: int, places: Array, marks: Array, setting: GroupSetting) -> Linearised:
        form, theta = self.model.form, self.estimates.theta
        survival, slopes = form.log_survival(theta, places, setting), np.zeros((len(places), len(theta)))
        slopes[:, :2] = 1
        if form.thinned:
            slopes[:, 3:] = form.trend.at(setting, places).columns[:, form.estimated]
            slopes[:, 3:] *= 1 if form.link == "log" else -np.expm1(survival)[:, None]
        return Linearised(theta[0] + theta[1] + survival, slopes, np.arange(len(theta)))

    def _sensitivity(self) -> NoReturn:
        raise ValueError(
            "The Palm likelihood is a sum over pairs, and has no measure of the influence of a point. Fit the same "
            "formula with gg.kppm, whose trend has one."
        )
