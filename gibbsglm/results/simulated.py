"""What results learn by simulating from their fit: bootstraps, envelopes and tests."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import FitError
from gibbsglm.common.explaining import Explaining
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.data.by_point import Data
from gibbsglm.data.replicates import Replicates
from gibbsglm.inference import monte_carlo
from gibbsglm.inference.bootstrap import Bootstrap, Refit, Replicate, bootstrap
from gibbsglm.inference.curve_options import FunctionLike, TypesLike, goes_by_type
from gibbsglm.inference.curves import Curves
from gibbsglm.inference.envelope import Envelope
from gibbsglm.inference.monte_carlo import Experiment, Simulator, TestResult
from gibbsglm.inference.point_intensity import IntensityLike
from gibbsglm.inference.pooled_curves import WithPooled
from gibbsglm.results.estimates import Estimates
from gibbsglm.simulation.soundness import warn_unsettled


class SimulatedInference(Explaining, ABC):
    """The methods of every result that rest on drawing patterns from it.

    A family gives `_refit`, and a model with `exog_names` and `natural`. The rest have defaults.
    """

    model: Any
    estimates: Estimates
    _keeps_positions = False  # whether a simulation only gives the data's points new types

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(self.estimates.shown, self.names, float, copy=True)

    @property
    def natural_params(self) -> pd.Series:
        """The parameters in the papers' terms."""
        return pd.Series(self.natural(self._natural_at), dtype=float)

    @property
    def _natural_at(self) -> Array:
        return self.estimates.shown

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return self.model.exog_names

    def natural(self, theta: Array) -> dict[str, float]:
        """The natural parameters at any coefficients."""
        return self.model.natural(theta)

    def _simulator(self, **options: Any) -> Simulator:
        """Draws from the fitted model, as the data were observed. By default from a `process` that needs no chain."""
        if options:
            raise ValueError(f"A cluster process is drawn directly, so {', '.join(options)} does not apply.")
        return self.process.draw  # type: ignore[attr-defined]

    @abstractmethod
    def _refit(self) -> Refit:
        """The same estimator, for another pattern."""

    def _refitted(self, data: Data, rng: np.random.Generator) -> Self:
        """The model fitted to a simulation. It is good for simulating and predicting, and for nothing else."""
        found = self._refit()(data, rng)
        theta = pd.Series(found.params)[self.params.index].to_numpy(float) if found.working is None else found.working
        if np.isnan(theta).any():
            raise FitError("The simulated pattern leaves a coefficient open.")
        return type(self)(self.model, replace(self.estimates, theta=theta))  # type: ignore[call-arg]

    def _replicate(self, data: Data, rng: np.random.Generator) -> Replicate:
        """The `_refit` of a family that has a `_refitted` of its own."""
        refitted = self._refitted(data, rng)
        lost = ~np.isfinite(refitted.params) & np.isfinite(self.params)
        return Replicate(refitted.params.to_dict(), refitted.natural_params.to_dict(), bool(lost.any()))

    def _simulations(self, size: int | None, rng: Seed, n_jobs: int | None, **options: Any) -> Any:
        """The `simulate` of a family that has a `_simulator` and no process."""
        seeds = streams(rng, 1 if size is None else checks.whole("size", size, 0))
        draws = parallel_map(self._simulator(**options), seeds, n_jobs, "simulating" if size else None)
        warn_unsettled([outcome for _, outcome in draws])
        return draws[0][0] if size is None else [pattern for pattern, _ in draws]

    @property
    def _types(self) -> tuple[Hashable, ...] | None:
        """The types that the model tells apart."""
        return self.model.observations.marks.types

    @property
    def _intensity_is_simulated(self) -> bool:
        """Whether the intensity has no formula, and so is too slow to estimate again for every simulation."""
        return False

    def _intensity_at(self, coords: Array, group: Hashable, kind: Hashable) -> Array:
        """The fitted intensity of one type, or of all together for None, at some places of a group."""
        if self._keeps_positions or not hasattr(self, "predict"):
            raise ValueError(
                "This fit does not say how many points to expect at a place, so it cannot be the intensity. "
                "Use a fit by gg.ppm, or gg.kernel_density."
            )
        options = {} if kind is None else {"mark": kind}
        if isinstance(self.model.data, Replicates):
            if group is None:
                raise ValueError("The intensity is a fit with groups, so the pattern must be Replicates of those.")
            options["group"] = group
        return np.asarray(self.predict(coords, kind="intensity", **options)).reshape(len(coords), -1).sum(axis=1)

    def bootstrap(self, size: int, *, rng: Seed = None, n_jobs: int | None = None, **simulation: Any) -> Bootstrap:
        """Simulate `size` patterns from the fitted model, and refit each. `simulation` goes to `simulate`."""
        return self._bootstrap(self._refit(), {}, size, rng, n_jobs, simulation)

    def _bootstrap(
        self,
        refit: Refit,
        more: Mapping[str, float],
        size: int,
        rng: Seed,
        n_jobs: int | None,
        simulation: Mapping[str, Any],
    ) -> Bootstrap:
        """`more` has the estimates of whatever else `refit` finds."""
        original = Replicate({**self.params, **more}, {**self.natural_params, **more})
        replicates = bootstrap(original, self._same_window(simulation), refit, size, rng, n_jobs)
        replicates.notes += self.estimates.model_caveats() + self.estimates.grid_caveats()
        return replicates

    def gof_test(
        self,
        size: int = 199,
        *,
        statistic: str = "cvm",
        function: FunctionLike = "L",
        r: ArrayLike | None = None,
        types: TypesLike | None = None,
        correction: str | None = None,
        intensity: IntensityLike | None = None,
        bandwidth: float | None = None,
        adjust: bool = False,
        rng: Seed = None,
        n_jobs: int | None = None,
        **simulation: Any,
    ) -> TestResult:
        """A Monte Carlo test of the fitted model. Without `adjust` it is conservative, as the model was fitted.

        Parameters
        ----------
        size : int
            The number of simulations.
        statistic : {"cvm", "mad", "rank"}
            The integral of the squared deviation from the mean curve; the largest deviation; or the extreme rank
            length, which weighs all distances and curves alike, and says which curves leave its envelope.
        function : {"L", "K", "pcf", "G", "F", "J", "mark_correlation", "mark_variogram"}, callable, or a list of them
            Your own takes a pattern, or a pattern and `r`, and returns a number, an array, or a table of r and values.
        types : pair of labels, list of pairs, "each" or "pooled", optional
            By default "rank" tests each type and pair of a multitype fit, and without an `intensity` the pooled curve
            too. The other statistics pool the types.
        r, correction, bandwidth
            As for `k_function` and `pair_correlation`.
        intensity : fit, Raster, function or mapping, optional
            For the inhomogeneous functions, as for `k_function`. A fit or a `kernel_density` of these data is made
            again for each simulation. Anything else, and a Gibbs fit, is scaled to the simulation's number of points.
        adjust : bool
            Whether to allow for the fitting, by the two-stage test of Baddeley and others (2017). That takes `size`
            refits, each with `size` simulations of its own, so choose a small size such as 19 or 39.
        rng, n_jobs, **simulation
            As for `simulate`.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> res = gg.ppm("~ 1", gg.datasets.load("cells")).fit()
        >>> res.gof_test(19, adjust=True, rng=1).pvalue
        0.05
        """
        options = {"correction": correction, "intensity": intensity, "bandwidth": bandwidth}
        curves = self._curves(function, r, types, statistic == "rank", options)
        return monte_carlo.goodness_of_fit(self._experiment(curves, size, adjust, simulation), statistic, rng, n_jobs)

    def envelope(
        self,
        size: int = 199,
        *,
        function: FunctionLike = "L",
        kind: str = "pointwise",
        alpha: float = 0.05,
        r: ArrayLike | None = None,
        types: TypesLike | None = None,
        correction: str | None = None,
        intensity: IntensityLike | None = None,
        bandwidth: float | None = None,
        adjust: bool = False,
        rng: Seed = None,
        n_jobs: int | None = None,
        **simulation: Any,
    ) -> Envelope:
        """A band for summary functions under the fitted model, of level 1 - alpha or the nearest that `size` allows.

        `kind` is "pointwise", or one of two bands that hold at all distances together: "global" has a constant width,
        and "rank" follows the spread of the simulations. Those two are the tests "mad" and "rank" of `gof_test`, which
        explains the other arguments.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> gg.ppm("~ 1", gg.datasets.load("cells")).fit().envelope(39, kind="rank", rng=1).pvalue
        0.025
        """
        options = {"correction": correction, "intensity": intensity, "bandwidth": bandwidth}
        curves = self._curves(function, r, types, kind == "rank", options)
        return monte_carlo.envelope(self._experiment(curves, size, adjust, simulation), kind, alpha, rng, n_jobs)

    def _curves(
        self,
        function: FunctionLike,
        r: ArrayLike | None,
        types: TypesLike | None,
        by_rank: bool,
        options: Mapping[str, Any],
    ) -> Curves:
        if types is None and self._types and goes_by_type(function) and (by_rank or self._keeps_positions):
            types = "each"
            if len(self._types) > 1 and not self._keeps_positions and options["intensity"] is None:
                both = (Curves.suited_to(self.model.data, function, r, types=own, **options) for own in (types, None))
                return WithPooled.of(*both)
        curves = Curves.suited_to(self.model.data, function, r, types=types, **options)
        if self._keeps_positions and curves.kinds == [None] and goes_by_type(function):
            raise ValueError("This model keeps the points where they are, so pooled curves cannot vary. Name types.")
        return curves

    def _experiment(self, curves: Curves, size: int, adjust: bool, simulation: Mapping[str, Any]) -> Experiment:
        if not isinstance(adjust, bool | np.bool_):
            raise TypeError(f"adjust must be True or False; got {adjust!r}.")
        refitted = functools.partial(_refitted_simulator, self, simulation) if adjust else None
        return Experiment(self.model.data, self._same_window(simulation), curves, size, refitted)

    def _same_window(self, simulation: Mapping[str, Any]) -> Simulator:
        if "window" in simulation:
            raise ValueError("These simulations are compared with the data, so they must be in the same window.")
        return self._simulator(**simulation)


def _refitted_simulator(
    results: SimulatedInference, simulation: Mapping[str, Any], data: Data, rng: np.random.Generator
) -> Simulator:
    return results._refitted(data, rng)._simulator(**simulation)
