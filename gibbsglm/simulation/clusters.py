"""Neyman-Scott cluster processes, thinned by a chance of survival."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.common.pickling import PicklesByValue
from gibbsglm.data.pattern import PointPattern, load_window
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.parsing import Formula, caller_names
from gibbsglm.formula.settings import GroupSetting, checked_covariates, make_settings, supported_settings
from gibbsglm.formula.specification import split_terms, variable_names
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.geometry.windows import AXES
from gibbsglm.simulation.proposals import MAX_POINTS
from gibbsglm.terms.clusters import Cluster

LINKS = ("logit", "log")
NATURAL = ("mu", "nu", "sigma")


class ClusterForm:
    """A cluster term, and the trend and link of its survival.

    The trend's intercept is estimated only under the logistic link: under the log link it is one with nu.
    """

    def __init__(
        self, parts: Any, scope: Mapping[str, Any], setting: GroupSetting, link: str, sample: Any = None
    ) -> None:
        products, terms = parts
        self.setting, self.link = setting, checks.one_of("link", link, LINKS)
        if len(terms) != 1 or not isinstance(terms[0][1], Cluster) or terms[0][2]:
            raise ValueError(
                "The formula needs just one cluster term, Thomas() or MaternCluster(), added to any covariates. "
                "Interactions such as Strauss belong to gg.ppm."
            )
        if setting.window.dim != 2:
            raise ValueError(
                f"Cluster processes are fitted in the plane, and the window has {setting.window.dim} dimensions."
            )
        self.cluster: Cluster = terms[0][1]
        self.trend = Trend(products, scope, MarkSpace(), [setting], sample)
        if self.trend.penalties:
            raise ValueError("The Palm likelihood has no rule for choosing a penalty. Use poly or bs in place of s.")
        self.thinned = bool(self.trend.variables)
        if not self.thinned and any(products):
            raise ValueError("A constant offset is one with nu, so it has no meaning here. Leave it out.")
        if self.thinned and link == "log" and () not in products and self.trend.names:
            raise ValueError("Under link='log' nu takes the place of the intercept, which cannot be removed as well.")
        self.estimated = np.array(
            [self.thinned and (link == "logit" or name != "Intercept") for name in self.trend.names], bool
        )
        self.names = [*(f"log({name})" for name in NATURAL), *np.array(self.trend.names)[self.estimated].tolist()]

    def log_survival(self, theta: Array, coords: Array) -> Array:
        if not self.thinned:
            return np.zeros(len(coords))
        coefficients = np.zeros(len(self.estimated))
        coefficients[self.estimated] = theta[3:]
        level = self.trend.log_intensity(coefficients, self.setting, coords, 0.0)
        return level if self.link == "log" else -np.logaddexp(0, -level)

    def natural(self, theta: Array) -> dict[str, float]:
        with np.errstate(over="ignore"):
            return dict(zip(NATURAL, np.exp(theta[:3]).tolist()))


class ClusterProcess(PicklesByValue):
    """A cluster process given by a formula and its parameters. A Palm fit's is ``results.process``.

    Parameters
    ----------
    formula : str
        As for `palm`.
    params : mapping
        mu, nu and sigma, and the coefficients of the survival by name.
    window
        Anything that `as_window` takes.
    covariates : mapping, optional
    link : {"logit", "log"}

    Examples
    --------
    >>> import gibbsglm as gg
    >>> process = gg.ClusterProcess("~ Thomas()", {"mu": 0.01, "nu": 15, "sigma": 2}, [(0, 100), (0, 100)])
    >>> 1000 < len(process.simulate(rng=1)) < 2000
    True
    """

    def __init__(
        self,
        formula: str,
        params: Mapping[str, float],
        window: Any,
        *,
        covariates: Mapping[str, Any] | None = None,
        link: str = "logit",
    ) -> None:
        parsed, (region, self.crs) = Formula(formula), load_window(window)
        if region is None:
            raise ValueError("A process needs a window.")
        known = {k: v for k, v in checked_covariates(covariates, AXES[: region.dim]).items() if k in parsed.values}
        setting = supported_settings(make_settings({None: region}, known, self.crs, {}))[0][0]
        variables = variable_names(MarkSpace(), setting)
        scope = parsed.capture(caller_names(), variables)
        parsed.check_names(scope, variables)
        self.formula, self.form = formula, ClusterForm(split_terms(parsed, scope, variables), scope, setting, link)
        given = {
            f"log({k})" if k in NATURAL else k: math.log(checks.positive(k, v)) if k in NATURAL else v
            for k, v in params.items()
        }
        if set(given) != set(self.form.names):
            raise ValueError(f"params must give just {[*NATURAL, *self.form.names[3:]]}; got {list(params)}.")
        self.theta = np.array([checks.finite(name, given[name]) for name in self.form.names])

    @classmethod
    def of(cls, formula: str, form: ClusterForm, theta: Array, crs: str | None) -> ClusterProcess:
        """The process of a model that has been set up already."""
        process = cls.__new__(cls)
        process.formula, process.form, process.theta, process.crs = formula, form, theta, crs
        return process

    @property
    def natural_params(self) -> pd.Series:
        return pd.Series(self.form.natural(self.theta))

    def simulate(self, size: int | None = None, *, rng: Seed = None, n_jobs: int | None = None) -> Any:
        """Draw a pattern, or a list of `size`. Parents outside the window send their offspring in too."""
        count = 1 if size is None else checks.whole("size", size, 0)
        patterns = [pattern for pattern, _ in parallel_map(self.draw, streams(rng, count), n_jobs, "simulating")]
        return patterns[0] if size is None else patterns

    @cached_property
    def _ceiling(self) -> float:
        """A guess at the highest log survival, so that few offspring are drawn in vain."""
        window = self.form.setting.window
        if not self.form.thinned:
            return 0.0
        areas, nodes, _ = window.cells(Grid.over(window, square_cells(window, 2**14)).edges)
        places = [nodes[areas > 0], *(surface.landmarks(window) for surface in self.form.setting.surfaces.values())]
        highest = self.form.log_survival(self.theta, np.concatenate(places)).max() + 0.5
        return float(highest if self.form.link == "log" else min(highest, 0))

    def draw(self, rng: np.random.Generator) -> tuple[PointPattern, bool]:
        window, ceiling = self.form.setting.window, self._ceiling
        while True:
            offspring = self._offspring(math.exp(self.theta[1] + ceiling), rng)
            offspring = offspring[window.contains(offspring)]
            level = self.form.log_survival(self.theta, offspring)
            if level.max(initial=-np.inf) <= ceiling:
                survivors = offspring[rng.random(len(level)) < np.exp(level - ceiling)]
                return PointPattern.trusted(survivors, window, crs=self.crs), True
            ceiling = level.max() + 1

    def _offspring(self, brood: float, rng: np.random.Generator) -> Array:
        """Only parents with offspring are drawn, since a fit without clustering has a vast number of the others."""
        window, cluster, (mu, _, sigma) = self.form.setting.window, self.form.cluster, np.exp(self.theta[:3])
        lower, sides = window.lower - cluster.extent * sigma, window.sides + 2 * cluster.extent * sigma
        if mu * sides.prod() * brood > MAX_POINTS:
            raise ValueError(
                f"This would take about {mu * sides.prod() * brood:.2g} points, beyond the limit of {MAX_POINTS:.0g}."
            )
        fertile = -math.expm1(-brood)
        parents = lower + sides * rng.random((rng.poisson(mu * sides.prod() * fertile), 2))
        sizes = 1 + rng.poisson(np.maximum(brood + np.log1p(-fertile * rng.random(len(parents))), 0))
        return np.repeat(parents, sizes, axis=0) + cluster.offsets(int(sizes.sum()), sigma, rng)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self.natural_params.items())
        return f"<ClusterProcess {self.formula} with {values} in {self.form.setting.window}>"
