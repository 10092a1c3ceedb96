"""The search of a profile: its candidates, and the trial of each on some points."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import FitError, HardCoreError
from gibbsglm.common.parallel import parallel_map
from gibbsglm.formula.specification import Specification
from gibbsglm.models.ppm import radius_sweep
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.models.ppm.pseudolikelihood import maximum
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Scheme

MAX_CANDIDATES = 100_000
_ZOOMS = 2


@dataclass(frozen=True)
class Space:
    """The parameters of a profile: some with listed values, and some with a range."""

    grid: dict[str, list[Any]]
    bounds: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, grid: Any, bounds: Any) -> Space:
        if not (grid or bounds) or not all(isinstance(given, Mapping | None) for given in (grid, bounds)):
            raise ValueError("Say what to search: grid={'r': [0.5, 0.6, ...]} or bounds={'r': (0.3, 1.2)}.")
        listed, ranged = {}, {}
        for name, values in (grid or {}).items():
            if isinstance(values, str) or not hasattr(values, "__len__") or len(values) == 0:
                raise ValueError(f"grid[{name!r}] must be a list of one or more values; got {values!r}.")
            listed[name] = [value.item() if isinstance(value, np.generic) else value for value in values]
        for name, limits in (bounds or {}).items():
            if name in listed or np.shape(limits) != (2,) or not limits[0] < limits[1]:
                raise ValueError(
                    f"bounds[{name!r}] must be (low, high), for a name that is not in grid; got {limits!r}."
                )
            ranged[name] = checks.finite("Each bound", limits[0]), checks.finite("Each bound", limits[1])
        return cls(listed, ranged)

    @property
    def names(self) -> list[str]:
        return [*self.grid, *self.bounds]

    def candidates(self, zoom: int = 0, around: Mapping[str, Any] | None = None) -> list[dict[str, Any]]:
        """Every combination; or, zoomed in, a finer grid of the ranged parameters around one of them."""
        axes = {name: values if around is None else [around[name]] for name, values in self.grid.items()}
        steps, factor = {1: (40, 5), 2: (10, 3)}.get(len(self.bounds), (4, 2))
        for name, (low, high) in self.bounds.items():
            total = steps * factor**zoom  # values lie on one lattice, so that a repeat is recognised
            centre = 0 if around is None else round((around[name] - low) / (high - low) * total)
            marks = (
                range(total + 1) if around is None else range(max(centre - factor, 0), min(centre + factor, total) + 1)
            )
            axes[name] = [high if k == total else low + (high - low) * (k / total) for k in marks]
        if math.prod(map(len, axes.values())) > MAX_CANDIDATES:
            raise ValueError(
                f"The profile has more than the limit of {MAX_CANDIDATES:,} candidates. Use coarser grids."
            )
        return [dict(zip(axes, values)) for values in itertools.product(*axes.values())]

    def ends(self, values: Mapping[str, Any]) -> list[str]:
        """The parameters that lie at an end of a range, or of a list of two or more numbers."""
        numeric = {name: own for name, own in self.grid.items() if all(isinstance(v, int | float) for v in own)}
        limits = {name: (min(own), max(own)) for name, own in numeric.items() if len(set(own)) > 1}
        return [name for name, ends in (limits | self.bounds).items() if values[name] in ends]


class Trial(NamedTuple):
    """One candidate's fit. `size` is its number of coefficients, or their effective number under a penalty."""

    values: dict[str, Any]
    llf: float
    theta: Array
    status: str
    size: float = 0.0


class Search:
    """Tries the candidates of a space on any points. Their specifications are built once, and kept."""

    def __init__(self, model: GibbsGLM, space: Space, constrain: bool) -> None:
        self.model, self.space, self.constrain = model, space, constrain
        self._specs: dict[Any, Specification | ValueError] = {}
        self._first = space.candidates()

    def _built(self, values: Mapping[str, Any]) -> Specification | ValueError:
        key = _key(values)
        if key not in self._specs:
            try:
                self._specs[key] = self.model.candidate(values)
            except ValueError as error:
                self._specs[key] = error
        return self._specs[key]

    def spec(self, values: Mapping[str, Any]) -> Specification:
        built = self._built(values)
        if isinstance(built, ValueError):
            raise built
        return built

    def first_specs(self) -> list[Specification]:
        return [spec for spec in map(self._built, self._first) if isinstance(spec, Specification)]

    def natural(self, trial: Trial) -> dict[str, float]:
        return self.spec(trial.values).natural(trial.theta) if np.isfinite(trial.llf) else {}

    def run(
        self, scenes: Sequence[Scene], scheme: Scheme, n_jobs: int | None = 1, label: str | None = None
    ) -> tuple[list[Trial], Trial]:
        """Every trial, and the best after a charge of 1 for each coefficient (for candidates that differ in size)."""
        radius = max(spec.search_radius for spec in self.first_specs())
        for scene in scenes:  # so that all candidates share one search for neighbours
            scene.pattern.horizon = radius + 2 * scene.setting.window.rounding
        trials: dict[Any, Trial] = {}
        best = None
        for zoom in range(1 + _ZOOMS * bool(self.space.bounds)):
            candidates = self._first if best is None else self.space.candidates(zoom, best.values)
            fresh = [values for values in candidates if _key(values) not in trials]
            trials |= {_key(trial.values): trial for trial in self._try(fresh, scenes, scheme, n_jobs, label)}
            fitted = [trial for trial in trials.values() if np.isfinite(trial.llf)]
            if not fitted:
                raise FitError(f"No candidate could be fitted. {next(iter(trials.values())).status}")
            best = max(fitted, key=lambda trial: trial.llf - trial.size)
        assert best is not None
        return list(trials.values()), best

    def _try(
        self,
        candidates: list[dict[str, Any]],
        scenes: Sequence[Scene],
        scheme: Scheme,
        n_jobs: int | None,
        label: str | None,
    ) -> list[Trial]:
        built = [self._built(values) for values in candidates]
        specs = [spec for spec in built if isinstance(spec, Specification)]
        if len(specs) < len(built) or not radius_sweep.applies(specs, scenes, scheme):
            task = functools.partial(_trial, scenes, scheme, self.constrain)
            return parallel_map(task, list(zip(candidates, built)), n_jobs, label)
        assert isinstance(scheme, SizedMidpoint)
        thetas, llfs = radius_sweep.sweep(specs, scenes, scheme, self.constrain)
        held = np.isinf(thetas[:, 1]) | (self.constrain & (thetas[:, 1] == 0))
        return [
            _trial(scenes, scheme, self.constrain, (values, spec))
            if math.isnan(llf)
            else Trial(values, llf, theta, "boundary" if bound else "ok", 2)
            for values, spec, theta, llf, bound in zip(candidates, specs, thetas, llfs.tolist(), held)
        ]


def _key(values: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(value if isinstance(value, int | float | str) else id(value) for value in values.values())


def _trial(
    scenes: Sequence[Scene],
    scheme: Scheme,
    constrain: bool,
    candidate: tuple[dict[str, Any], Specification | ValueError],
) -> Trial:
    values, spec = candidate
    if isinstance(spec, ValueError):
        return Trial(values, math.nan, np.empty(0), str(spec))
    try:
        fit = maximum(spec, scenes, scheme, constrain)
    except FitError as error:  # data that break a hard core have probability 0, which is an answer
        return Trial(values, -math.inf if isinstance(error, HardCoreError) else math.nan, np.empty(0), str(error))
    solution = fit.solution
    size = solution.edf.sum() + np.sum(~solution.estimated)
    return Trial(values, fit.llf, solution.theta, "ok" if solution.estimated.all() else "boundary", float(size))
