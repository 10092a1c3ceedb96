"""The trials of a profile of a Gibbs model, all on one domain and one quadrature."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import FitError
from gibbsglm.common.parallel import parallel_map
from gibbsglm.data.by_point import Data
from gibbsglm.estimation.search import Space, Trial, Values, key, search
from gibbsglm.formula.specification import Specification
from gibbsglm.models.ppm import radius_sweep
from gibbsglm.models.ppm.problem import GibbsProblem
from gibbsglm.models.ppm.pseudolikelihood import is_automatic, maximum, tune
from gibbsglm.quadrature.midpoint import SizedMidpoint, first_resolution
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Scheme


class Search:
    """Tries the candidates of a space on any points. Their specifications are built once, and kept."""

    def __init__(self, model: GibbsProblem, space: Space, constrain: bool) -> None:
        self.model, self.space, self.constrain = model, space, constrain
        self._specs: dict[Hashable, Specification | ValueError] = {}
        self.first_specs = [spec for spec in map(self._built, space.candidates()) if isinstance(spec, Specification)]

    def _built(self, values: Values) -> Specification | ValueError:
        if key(values) not in self._specs:
            try:
                self._specs[key(values)] = self.model.candidate(values)
            except ValueError as error:
                self._specs[key(values)] = error
        return self._specs[key(values)]

    def tuned(self, model: GibbsProblem, n_jobs: int | None) -> tuple[list[Trial], Trial, Scheme]:
        """The trials on a model's points, the best, and a grid that is fine enough for that one."""
        scheme, scenes, checked = model.quadrature, model.scenes, None
        if is_automatic(scheme):
            cells = sorted((first_resolution([spec], scenes) for spec in self.first_specs), key=lambda own: own.cell)
            middle = cells[len(cells) // 2]
            scheme = SizedMidpoint(replace(middle, cell=max(middle.cell / 1.5, cells[0].cell)))
        for attempt in range(5):
            trials, best = self._run(scenes, scheme, n_jobs, "profile")
            spec = self._built(best.values)
            if not isinstance(scheme, SizedMidpoint) or spec is checked or attempt == 4:
                break
            assert isinstance(spec, Specification)
            checked, last, scheme = spec, scheme, tune(spec, scenes, self.constrain, scheme).scheme
            if scheme is last:
                break
        return trials, best, scheme

    def best_for(self, scheme: Scheme, data: Data, rng: np.random.Generator) -> Trial:
        return self._run(self.model.scenes_of(data), scheme.reseeded(rng), 1, None)[1]

    def _run(
        self, scenes: Sequence[Scene], scheme: Scheme, n_jobs: int | None, label: str | None
    ) -> tuple[list[Trial], Trial]:
        radius = max(spec.search_radius for spec in self.first_specs)
        for scene in scenes:  # so that all candidates share one search for neighbours
            scene.pattern.horizon = radius + 2 * scene.setting.window.rounding
        task = functools.partial(_trial, scenes, scheme, self.constrain)

        def try_all(candidates: list[Values]) -> list[Trial]:
            built = [self._built(values) for values in candidates]
            specs = [spec for spec in built if isinstance(spec, Specification)]
            if len(specs) < len(built) or not radius_sweep.applies(specs, scenes, scheme):
                return parallel_map(task, list(zip(candidates, built)), n_jobs, label)
            assert isinstance(scheme, SizedMidpoint)
            thetas, llfs = radius_sweep.sweep(specs, scenes, scheme, self.constrain)
            held = np.isinf(thetas[:, 1]) | (self.constrain & (thetas[:, 1] == 0))
            return [
                task((values, spec)) if math.isnan(llf) else _fitted(values, spec, theta, llf, bound, 2)
                for values, spec, theta, llf, bound in zip(candidates, specs, thetas, llfs.tolist(), held)
            ]

        return search(self.space, try_all)


def _trial(
    scenes: Sequence[Scene], scheme: Scheme, constrain: bool, candidate: tuple[Values, Specification | ValueError]
) -> Trial:
    values, spec = candidate
    if isinstance(spec, ValueError):
        return Trial(values, math.nan, str(spec))
    try:
        fit = maximum(spec, scenes, scheme, constrain)
    except FitError as error:
        return Trial.failed(values, error)
    lacking = ~fit.solution.estimated
    return _fitted(values, spec, fit.solution.theta, fit.llf, bool(lacking.any()), fit.solution.edf.sum())


def _fitted(values: Values, spec: Specification, theta: Array, llf: float, at_boundary: bool, size: float) -> Trial:
    status = "boundary" if at_boundary else "ok"
    return Trial(values, llf, status, size, dict(zip(spec.names, theta)), spec.natural(theta))
