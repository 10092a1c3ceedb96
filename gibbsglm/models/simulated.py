"""What results learn by simulating from their fit: bootstraps, envelopes and tests."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gibbsglm.common.arrays import Seed
from gibbsglm.inference import monte_carlo
from gibbsglm.inference.bootstrap import Bootstrap, Refit, Replicate, bootstrap
from gibbsglm.inference.monte_carlo import Envelope, Simulator, TestResult
from gibbsglm.inference.summaries import SummaryFunction


class SimulatedInference(ABC):
    """The methods of every result that rest on drawing patterns from it."""

    model: Any

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The coefficients."""

    @property
    @abstractmethod
    def natural_params(self) -> pd.Series:
        """The parameters in the papers' terms."""

    @abstractmethod
    def _simulator(self, **options: Any) -> Simulator:
        """Draws from the fitted model, as the data were observed."""

    @abstractmethod
    def _refit(self) -> Refit:
        """The same estimator, for another pattern."""

    def bootstrap(self, size: int, *, rng: Seed = None, n_jobs: int | None = None, **simulation: Any) -> Bootstrap:
        """Simulate `size` patterns from the fitted model, and refit each. `simulation` goes to `simulate`."""
        original = Replicate(self.params.to_dict(), self.natural_params.to_dict())
        return bootstrap(original, self._same_window(simulation), self._refit(), size, rng, n_jobs)

    def gof_test(
        self,
        size: int = 199,
        *,
        statistic: str = "cvm",
        function: str = "L",
        r: Any = None,
        types: Any = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        **simulation: Any,
    ) -> TestResult:
        """A Monte Carlo test of the fitted model. It is conservative, since the model was fitted to these data.

        Parameters
        ----------
        size : int
            The number of simulations.
        statistic : {"cvm", "mad"}
            The integral of the squared deviation from the mean curve, or the largest deviation.
        function : {"L", "K", "G", "pcf"}
        r, types
            As for `k_function`.
        rng, n_jobs, **simulation
            As for `simulate`.
        """
        summary = SummaryFunction.suited_to(self.model.data, function, r, types=types)
        return monte_carlo.goodness_of_fit(
            self.model.data, self._same_window(simulation), summary, size, statistic, rng, n_jobs
        )

    def envelope(
        self,
        size: int = 199,
        *,
        function: str = "L",
        kind: str = "pointwise",
        alpha: float = 0.05,
        r: Any = None,
        types: Any = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        **simulation: Any,
    ) -> Envelope:
        """A band for a summary function under the fitted model, of level 1 - alpha or the nearest that `size` allows.

        `kind` is "pointwise" or "global". The other arguments are those of `gof_test`.
        """
        summary = SummaryFunction.suited_to(self.model.data, function, r, types=types)
        return monte_carlo.envelope(
            self.model.data, self._same_window(simulation), summary, size, kind, alpha, rng, n_jobs
        )

    def _same_window(self, simulation: Mapping[str, Any]) -> Simulator:
        if "window" in simulation:
            raise ValueError("These simulations are compared with the data, so they must be in the same window.")
        return self._simulator(**simulation)
