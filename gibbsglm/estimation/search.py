"""The search of a profile: its candidates, and the choice among their trials."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.errors import FitError, HardCoreError

Values: TypeAlias = dict[str, Any]  # of the names that are profiled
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

    def candidates(self, zoom: int = 0, around: Mapping[str, Any] | None = None) -> list[Values]:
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

    values: Values
    llf: float
    status: str
    size: float = 0.0
    params: Mapping[str, float] = {}
    natural: Mapping[str, float] = {}

    @classmethod
    def failed(cls, values: Values, error: ValueError) -> Trial:
        """Data that break a hard core have probability 0, which is an answer."""
        return cls(values, -math.inf if isinstance(error, HardCoreError) else math.nan, str(error))


def search(space: Space, try_all: Callable[[list[Values]], list[Trial]]) -> tuple[list[Trial], Trial]:
    """Every trial, and the best after a charge of 1 for each coefficient (for candidates that differ in size)."""
    trials: dict[Hashable, Trial] = {}
    best = None
    for zoom in range(1 + _ZOOMS * bool(space.bounds)):
        candidates = space.candidates(zoom, None if best is None else best.values)
        trials |= {key(trial.values): trial for trial in try_all([own for own in candidates if key(own) not in trials])}
        fitted = [trial for trial in trials.values() if np.isfinite(trial.llf)]
        if not fitted:
            raise FitError(f"No candidate could be fitted. {next(iter(trials.values())).status}")
        best = max(fitted, key=lambda trial: trial.llf - trial.size)
    assert best is not None
    return list(trials.values()), best


def key(values: Values) -> Hashable:
    return tuple(value if isinstance(value, int | float | str) else id(value) for value in values.values())
