"""A cluster or log-Gaussian Cox process, given by a formula and its parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.memory import memory_advice
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.common.pickling import PicklesByValue
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import PointPattern, load_window
from gibbsglm.data.windows import WindowLike
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.parsing import Factor, Formula, caller_names
from gibbsglm.formula.settings import GroupSetting, checked_covariates, make_settings, supported_settings
from gibbsglm.formula.specification import split_terms, variable_names
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.windows import AXES
from gibbsglm.simulation.cox import CoxSampler, highest_level
from gibbsglm.terms.base import Term
from gibbsglm.terms.clusters import Cluster, Cox

LINKS = ("logit", "log")
NATURAL = ("mu", "nu", "sigma")


Product = tuple[Factor, ...]
Terms = Sequence[tuple[Factor, Term, Product]]  # each term with its factor, and the factors that multiply it


class _Unstated(str):
    """A default that can be told from the same word given by the user."""


_LOGIT = _Unstated("logit")


def only_term(terms: Terms, setting: GroupSetting) -> Cox:
    """The one cluster term that a formula must have."""
    if len(terms) != 1 or not isinstance(terms[0][1], Cox):
        raise ValueError(
            "The formula needs just one cluster term, such as Thomas(), CauchyCluster() or LogGaussian(), added to any "
            "covariates. Strauss, other interactions and Field() belong to gg.ppm."
        )
    if setting.window.dim != 2:
        raise ValueError(
            f"Cluster processes are fitted in the plane, and the window has {setting.window.dim} dimensions."
        )
    return terms[0][1]


class ClusterForm:
    """A cluster term, and the trend and link of its survival.

    The trend's intercept is estimated only under the logistic link: under the log link it is one with nu.
    """

    def __init__(
        self,
        parts: tuple[Sequence[Product], Terms],
        scope: Mapping[str, Any],
        setting: GroupSetting,
        link: str,
        sample: dict[str, Any] | None = None,
    ) -> None:
        products, terms = parts
        self.setting, self.link = setting, checks.one_of("link", link, LINKS)
        term = only_term(terms, setting)
        if not isinstance(term, Cluster):
            raise ValueError(f"{term} has no parents and offspring, which the Palm likelihood needs. Use gg.kppm.")
        if terms[0][2]:
            raise ValueError("The formula needs just one cluster term, which must not be part of a product.")
        self.cluster = term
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

    def log_survival(self, theta: Array, coords: Array, setting: GroupSetting | None = None) -> Array:
        if not self.thinned:
            return np.zeros(len(coords))
        coefficients = np.zeros(len(self.estimated))
        coefficients[self.estimated] = theta[3:]
        level = self.trend.log_intensity(coefficients, setting or self.setting, coords, 0.0)
        return level if self.link == "log" else -np.logaddexp(0, -level)

    def natural(self, theta: Array) -> dict[str, float]:
        with np.errstate(over="ignore"):
            return dict(zip(NATURAL, np.exp(theta[:3]).tolist()))

    def sampler(self, theta: Array) -> CoxSampler:
        ceiling = highest_level(partial(self.log_survival, theta), self.setting) if self.thinned else 0.0
        ceiling = theta[0] + theta[1] + (ceiling if self.link == "log" else min(ceiling, 0))
        mu, sigma = np.exp(theta[[0, 2]])
        return CoxSampler(self.cluster, mu, sigma, self.setting.window, partial(self._log_intensity, theta), ceiling)

    def _log_intensity(self, theta: Array, coords: Array) -> Array:
        return theta[0] + theta[1] + self.log_survival(theta, coords)


class FieldForm:
    """A log-Gaussian term, and a trend that is the log of the mean intensity."""

    def __init__(self, parts: tuple[Sequence[Product], Terms], scope: Mapping[str, Any], setting: GroupSetting) -> None:
        products, terms = parts
        self.setting, self.term = setting, only_term(terms, setting)
        if terms[0][2]:
            raise ValueError("The formula needs just one cluster term, which must not be part of a product.")
        self.trend = Trend(products, scope, MarkSpace(), [setting])
        self.names = [*(f"log({name})" for name in self.term.symbols), *self.trend.names]

    def natural(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.term.symbols, np.exp(theta[:2]).tolist()))

    def sampler(self, theta: Array) -> CoxSampler:
        return CoxSampler.of_trend(self.term, np.exp(theta[:2]), self.trend, theta[2:], self.setting)


class ClusterProcess(PicklesByValue):
    """A cluster process given by a formula and its parameters. A Palm fit's is ``results.process``.

    Parameters
    ----------
    formula : str
        ``Thomas()``, ``MaternCluster()``, ``CauchyCluster()`` or ``LogGaussian()``, plus any covariates.
    params : mapping
        For clusters: mu, nu and sigma, and the coefficients of the offspring's survival by name. For
        ``LogGaussian()``: variance and scale, and the coefficients of the log intensity, Intercept among them.
    window
        Anything that `as_window` takes.
    covariates : mapping, optional
    link : {"logit", "log"}
        The survival is the logistic function of the covariates (the default), or their exponential, as in `kppm`.
        ``LogGaussian()`` has only the log link.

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
        window: WindowLike,
        *,
        covariates: Covariates | None = None,
        link: str = _LOGIT,
    ) -> None:
        parsed, (region, self.crs) = Formula(formula), load_window(window)
        if region is None:
            raise ValueError("A process needs a window.")
        known = {k: v for k, v in checked_covariates(covariates, AXES[: region.dim]).items() if k in parsed.values}
        setting = supported_settings(make_settings({None: region}, known, self.crs, {}))[0][0]
        variables = variable_names(MarkSpace(), setting)
        scope = parsed.capture(caller_names(), variables)
        parsed.check_names(scope, variables)
        self.formula, self.form = formula, _form(split_terms(parsed, scope, variables), scope, setting, link)
        natural = list(self.form.natural(np.zeros(len(self.form.names))))
        given = {
            f"log({k})" if k in natural else k: math.log(checks.positive(k, v)) if k in natural else v
            for k, v in params.items()
        }
        if set(given) != set(self.form.names):
            raise ValueError(f"params must give just {natural + self.form.names[len(natural) :]}; got {list(params)}.")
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

    @memory_advice("simulation")
    def simulate(self, size: int | None = None, *, rng: Seed = None, n_jobs: int | None = None) -> Any:
        """Draw a pattern, or a list of `size`. Parents outside the window send their offspring in too."""
        count = 1 if size is None else checks.whole("size", size, 0)
        patterns = [pattern for pattern, _ in parallel_map(self.draw, streams(rng, count), n_jobs, "simulating")]
        return patterns[0] if size is None else patterns

    @cached_property
    def _sampler(self) -> CoxSampler:
        return self.form.sampler(self.theta)

    def draw(self, rng: np.random.Generator) -> tuple[PointPattern, bool]:
        return PointPattern.trusted(self._sampler.draw(rng), self.form.setting.window, crs=self.crs), True

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self.natural_params.items())
        return f"<ClusterProcess {self.formula} with {values} in {self.form.setting.window}>"


def _form(
    parts: tuple[Sequence[Product], Terms], scope: Mapping[str, Any], setting: GroupSetting, link: str
) -> ClusterForm | FieldForm:
    if isinstance(only_term(parts[1], setting), Cluster):
        return ClusterForm(parts, scope, setting, str(link))
    if link != "log" and not isinstance(link, _Unstated):
        raise ValueError(f"LogGaussian() has only the log link; got link={link!r}. Leave it out.")
    return FieldForm(parts, scope, setting)
