"""The results of a Gibbs model."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.keywords import require_known
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.stack import StackLike
from gibbsglm.estimation.search import Space, Trial
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.inference.bootstrap import Refit
from gibbsglm.inference.intensity import Calibration, calibrations
from gibbsglm.inference.monte_carlo import Simulator, TestResult
from gibbsglm.inference.residuals import POWERS, Residuals, measures_of
from gibbsglm.models.ppm import assessment
from gibbsglm.models.ppm.compare import compare
from gibbsglm.models.ppm.diagnostics import GibbsDiagnostics
from gibbsglm.models.ppm.estimates import GibbsEstimates, RefinedEstimates
from gibbsglm.models.ppm.glm import fit_glm
from gibbsglm.models.ppm.plots import gamma_matrix
from gibbsglm.models.ppm.problem import GibbsProblem
from gibbsglm.models.ppm.profile import Search
from gibbsglm.models.ppm.pseudolikelihood import maximum
from gibbsglm.models.ppm.refined import refine, refit
from gibbsglm.plotting import curves, maps
from gibbsglm.quadrature.sampled import Sampled
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results import digest
from gibbsglm.results.diagnostics import DIAGNOSTIC_PLOTS
from gibbsglm.results.interactions import gibbs_interactions, interaction_map, reported_components
from gibbsglm.results.panel import Panel
from gibbsglm.results.potential import pair_potential
from gibbsglm.results.prediction import Pixels, Predictor, Query, over_marks, require_own_group, sites_in
from gibbsglm.simulation.process import GibbsProcess

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOG_GAMMA = "log gamma (below 0: the types repel)"
_SURFACES = {
    "trend": "trend",
    "conditional": "conditional intensity",
    "intensity": "intensity",
    "cloglog": "chance of presence",
}


class GibbsResults(GibbsDiagnostics):
    """A fitted Gibbs model.

    Attributes
    ----------
    params, bse, tvalues, pvalues, natural_params : Series
    llf : float
        The log pseudolikelihood.
    aic : float
        The composite AIC. It compares only fits to the same points on the same domain.
    nobs : int
        The points in the domain.
    quadrature_error : float
        The estimated distance from the exact estimate, in standard errors.
    notes : list of str
    glm_results
        The statsmodels fit underneath, in conditioned columns. Its standard errors and likelihood are not ours.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Strauss(r=0.75)", gg.datasets.load("swedishpines")).fit()
    >>> res.natural_params.round(1).to_dict()
    {'beta': 3.8, 'gamma': 0.2}
    >>> res.predict([[5, 5]], kind="trend").round(1)
    array([3.8])
    """

    title = "Gibbs point process, by maximum pseudolikelihood"
    model: GibbsProblem
    estimates: GibbsEstimates

    def __init__(self, model: GibbsProblem, estimates: GibbsEstimates, glm_results: Any = None) -> None:
        super().__init__(model, estimates)
        self._glm = glm_results

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "estimates": self.estimates, "_glm": None}

    @property
    def glm_results(self) -> Any:
        if self._glm is None and self.bse.notna().any():  # after pickling or loading it is made again
            model = self.model
            self._glm = fit_glm(maximum(model.spec, model.scenes, self.scheme, self.estimates.constrain).solution)[1]
            model.forget()
        return self._glm

    @property
    def quadrature_error(self) -> float:
        return float(self.estimates.error)

    @cached_property
    def scheme(self) -> Scheme:
        """The quadrature that was used, at the size that it chose."""
        return self.estimates.sized(self.model.quadrature)

    @property
    def _natural_at(self) -> Array:
        """The trend's working values still give the right sums, such as each type's beta."""
        split = self.model.spec.split
        return np.r_[self.estimates.theta[:split], self.estimates.shown[split:]]

    @cached_property
    def process(self) -> GibbsProcess:
        """The fitted process."""
        return self.model.process_at(self.estimates.theta)

    def _facts(self) -> dict[str, Any]:
        model, seen, marks = self.model, self.model.observations, self.model.spec.marks
        facts = digest.given_values(seen) | {"Window": seen.describe_window()}
        facts |= {"Marks": marks.describe()} if marks.name else {}
        facts["Points used"] = f"{self.nobs:,} of {seen.count:,}"
        return facts | digest.edge_rule(model.edge, model.given_border) | self._estimator_facts()

    def _estimator_facts(self) -> dict[str, Any]:
        is_drawn = self.model.observations.has_background and self.quadrature_error > 0  # the draw adds to the errors
        poisson = not self.model.spec.components
        errors = "by group" if self.cov_type == "cluster" else "Fisher" if poisson and not is_drawn else "sandwich"
        return {
            "Quadrature": self.estimates.scheme,
            "Quadrature error": f"{self.quadrature_error:.3f} s.e.",
            "Log likelihood" if poisson else "Log pseudolikelihood": self.llf,
            "AIC" if poisson and self.cov_type != "cluster" else "Composite AIC": self.aic,
            "Standard errors": errors,
        }

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        spec, smooths = self.model.spec, self.edf.to_frame("effective df").rename_axis("Smooth terms")
        if digest.is_long(spec):
            pairs = self.interactions(alpha) if reported_components(spec) else None
            return [*digest.long_tables(spec, self.to_frame(alpha), pairs, alpha), smooths]
        coefficients, natural = super()._tables(alpha)
        basis = (names for c, names in zip(spec.components, spec.natural_names) if spec.smooth[c.columns].any())
        return [coefficients[~spec.smooth], smooths, natural.drop([name for names in basis for name in names.values()])]

    def interactions(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each pair of types, or for each coefficient of a term without types.

        Returns
        -------
        DataFrame
            `coef` is log gamma, with an interval of level 1 - alpha. `q` is `p` adjusted for the number of tests
            (Benjamini and Hochberg 1995), and `pairs` counts the close pairs. A `status` other than "ok" says why a
            row has no test. `q_family` is adjusted among the rows within types, or among those between types.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> res = gg.ppm("~ type + MultiStrauss(r=0.06)", gg.datasets.load("amacrine")).fit()
        >>> res.interactions().query("q < 0.01")[["first", "second"]].to_numpy().tolist()
        [['off', 'off'], ['on', 'on']]
        """
        return gibbs_interactions(self, alpha)

    def predict(
        self,
        where: PatternLike | None = None,
        kind: str = "trend",
        *,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
        rng: Seed = None,
        covariates: StackLike | None = None,
    ) -> Any:
        """The fitted surface, in points per unit area; or per km², if the coordinates are degrees.

        Parameters
        ----------
        where : DataFrame, array or PointPattern, optional
            Places, with the marks and the group in columns if the model has them. A column with the name of a
            covariate takes that covariate's place; any other covariate is looked up at the places. For a Poisson
            model, a table that has all the covariates needs no coordinates.
        kind : {"trend", "conditional", "intensity", "cloglog"}
            The model without its interactions; the conditional intensity given the data; the mean density of
            points, which for a Gibbs model is estimated by simulation, to about 1%; or for a Poisson model Maxent's
            chance of presence, which is 0.63 where the intensity is that at a typical point.
        mark, group : optional
            One type (or value of a continuous mark) and one group for all places. For a model with both types and
            a measurement, `mark` may be a pair of them.
        pixels : int or sequence of int, optional
            The size of the raster, when `where` is not given.
        rng : int or Generator, optional
            For "intensity". Without it the seed is 0, so that a prediction can be repeated.
        covariates : optional
            A `Stack`, or what makes one, in place of all the fit's own. Without `where`, the map is on its grid.

        Returns
        -------
        Series, ndarray or Raster
            Without a mark, types give a column or a dict entry each, and a continuous mark is integrated out.
            Without a group, rasters come in a dict by group.
        """
        model, theta = self.model, self.estimates.theta
        if checks.one_of("kind", kind, _SURFACES) != "intensity" and rng is not None:
            raise ValueError(f"rng has no effect on kind={kind!r}. Leave it out.")
        query = Query(where, mark, group, pixels, covariates)
        if kind == "cloglog":
            return self._presence(query)
        kind = kind if model.spec.components else "trend"
        curves = None if kind != "intensity" else self._calibrations if rng is None else self._calibrate(rng)

        def surface(position: int, places: Array, marks: Array, setting: GroupSetting) -> Array:
            scene = model.scenes[position]
            if kind != "trend" and any(component.groups for component in model.spec.components):
                require_own_group(setting, scene.setting)
            level = self._log_trend(position, places, marks, setting)
            if kind == "conditional":
                sites = sites_in(scene, places, marks)
                level += model.spec.interaction_effect(theta, scene.setting, scene.pattern, sites)
            return level if curves is None else curves[position](level, places, scene.space.types_of(marks))

        return self._predicted(surface, query)

    def _log_trend(self, position: int, places: Array, marks: Array, setting: GroupSetting) -> Array:
        return self.model.spec.trend.log_intensity(self.estimates.theta, setting, places, marks)

    def _presence(self, query: Query) -> Any:
        assessment.require_poisson(self.model, "kind='cloglog'")
        seen, typical = self.model.observations, assessment.typical_levels(self.model, self._log_trend)

        def surface(position: int, places: Array, marks: Array, setting: GroupSetting) -> Array:
            level = self._log_trend(position, places, marks, setting) - seen.log_area(places)
            return np.exp(assessment.log_presence(level, typical[seen.marks.types_of(marks)]))

        return Predictor(seen, seen.settings, over_marks(seen.marks, surface), self.model._trend)(query)

    def importance(self, *, rng: Seed = 0) -> pd.Series | pd.DataFrame:
        """Permutation importance: how far the AUC of a Poisson fit falls when each covariate is shuffled.

        The AUC is that of the points against the whole region, and the model is not fitted again. Covariates that go
        together share their importance.

        Returns
        -------
        Series
            By covariate, the greatest first. With types, a DataFrame that has a column for each.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> gg.ppm("~ x + y", gg.datasets.load("swedishpines")).fit().importance().index.tolist()
        ['x', 'y']
        """
        return assessment.importance(self.model, self._log_trend, rng)

    def cross_validate(self, folds: int = 5, *, blocks: int | None = None, rng: Seed = 0) -> pd.DataFrame:
        """The AUC and the Boyce index of a Poisson model, on square blocks that were held out of its fit.

        Parameters
        ----------
        folds : int
            The sets into which the blocks are dealt, so that each has about as many points. Each is held out in turn.
        blocks : int, optional
            The blocks are the largest of which this many hold points: by default 5 for each fold.
        rng : int or Generator
            For dealing out the blocks.

        Returns
        -------
        DataFrame
            points, auc and boyce, in a row for each fold (and type). ``attrs["block_side"]`` is the size of a block.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> gg.ppm("~ x", gg.datasets.load("swedishpines")).fit().cross_validate()["points"].sum().item()
        71
        """
        scheme = self.scheme if isinstance(self.scheme, Sampled) else Sampled.sized(self.model.spec, self.model.scenes)
        return assessment.cross_validate(self.model, scheme, folds, blocks, rng)

    @property
    def _intensity_is_simulated(self) -> bool:
        return bool(self.model.spec.components)

    @cached_property
    def _calibrations(self) -> list[Calibration]:
        return self._calibrate(0)

    def _calibrate(self, rng: Seed) -> list[Calibration]:
        edge = self.model.simulation_options({})["edge"]
        return calibrations(self.process.plan(edge="expand" if edge == "border" else edge), rng)

    def pair_potential(
        self,
        r: ArrayLike | None = None,
        *,
        types: Sequence[Hashable] | None = None,
        group: Hashable = None,
        alpha: float = 0.05,
        sizes: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """The factor that a pair of points contributes, by distance, with pointwise bands of level 1 - alpha.

        Parameters
        ----------
        r : array, optional
        types : pair of labels
            Needed when the interaction depends on the types.
        group : optional
            Needed when it depends on the group.
        sizes : pair of float, optional
            When it depends on the two points' measurements. By default both have the median.

        Returns
        -------
        DataFrame
            The columns r, interaction, lower, upper, and potential (minus the log of the interaction).
        """
        return pair_potential(self.model.spec, self.estimates, self.model.scenes, r, types, group, alpha, sizes)

    def simulate(self, size: int | None = None, *, rng: Seed = None, n_jobs: int | None = None, **options: Any) -> Any:
        """Draw from the fitted model, with the options of `GibbsProcess.simulate`.

        By default the edge rule matches the fit's: "border" holds the data's border points fixed, "none" and
        "periodic" carry over, and the other rules simulate in an expanded window.
        """
        return self.process.simulate(size, rng=rng, n_jobs=n_jobs, **self.model.simulation_options(options))

    def _simulator(self, **options: Any) -> Simulator:
        return self.process.plan(**self.model.simulation_options(options)).simulate

    def _refit(self) -> Refit:
        return functools.partial(refit, self.model, self.scheme, self.estimates.constrain, None)

    def _profiler(self, space: Space) -> Callable[..., Trial]:
        return functools.partial(Search(self.model, space, self.estimates.constrain).best_for, self.scheme)

    def _compare(self, smaller: GibbsResults, size: int | None, rng: Seed, n_jobs: int | None) -> TestResult:
        return compare((smaller.model, self.model), (smaller.estimates, self.estimates), size, rng, n_jobs)

    def residuals(self, kind: str = "raw") -> Residuals:
        """The residual measure: "raw", "inverse" (over the conditional intensity) or "pearson" (over its root).

        It lies on the domain of the fit; with ``edge="augment"``, on the part that is beyond reach of the edge.
        """
        model = self.model
        checks.one_of("kind", kind, POWERS)
        if model.edge == "augment":  # near the edge the conditional intensity depends on points that were not seen
            reach = model.spec.reach
            model = model.varied(border=reach if math.isfinite(reach) else model.scenes[0].pattern.spacing)
        measures = measures_of(model.spec, model.scenes, self.scheme, self.estimates.theta, kind)
        model.forget()
        seen = model.observations
        return Residuals(kind, measures, model.spec.marks, seen.groups, seen.covariates, seen.crs)

    def refine(
        self, method: str = "mcmle", *, size: int = 1000, rng: Seed = None, n_jobs: int | None = None
    ) -> GibbsResults:
        """Move from this estimate to the maximum likelihood estimate, by simulation.

        Parameters
        ----------
        method : {"mcmle", "huang-ogata"}
            Importance sampling, repeated until it settles (Geyer and Thompson 1992); or a single Newton step.
        size : int
            The patterns simulated in each round.
        rng, n_jobs
            As for `simulate`.

        Returns
        -------
        RefinedResults
            With standard errors from the Fisher information, and `mc_error`.
        """
        return RefinedResults(*refine(self.model, self.estimates, method, size, rng, n_jobs))

    def plot(self, kind: str = "trend", ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind : str
            "trend", "conditional", "intensity" or "cloglog" (with the options of `predict`); "potential" (with those of
            `pair_potential`); "matrix", of the gammas between types; "interactions", a heat map for many types (with
            `term`, `order` and `alpha`); "quadrature"; "residuals"; "effect" (with the options of `effect`); or
            "leverage", "influence" or "dfbetas" (with those of `Influence.plot`).
        ax : matplotlib Axes, optional
        """
        model, seen = self.model, self.model.observations
        own = "potential", "matrix", "interactions", "quadrature"
        checks.one_of("kind", kind, (*_SURFACES, *own, *DIAGNOSTIC_PLOTS))
        if kind in DIAGNOSTIC_PLOTS:
            return self._plot_diagnostic(kind, ax, **options)
        if kind in _SURFACES:
            options.setdefault("pixels", 256 if kind == "conditional" and seen.patterns[0].dim == 2 else None)
            return self._plot_surface(kind, _SURFACES[kind], ax, **options)
        if kind == "interactions":
            return interaction_map(self.interactions(), model.spec, _LOG_GAMMA, ax, **options)
        if kind == "potential":
            return curves.potential(self.pair_potential(**options), ax)
        require_known(f"plot({kind!r})", options, ["group"])
        panel = Panel.of(seen, None, options.get("group"), all_types=True)
        scene = model.scenes[panel.position]
        if kind == "matrix":
            return panel.titled(gamma_matrix(model.spec, self.estimates.theta, scene.setting, ax))
        design = model.design if seen.groups is None else model.design[model.design[seen.groups] == scene.setting.label]
        return maps.quadrature(design, panel.pattern, scene.domain.region, ax)


class RefinedResults(GibbsResults):
    """A Gibbs model fitted by maximum likelihood. It does all that `GibbsResults` does.

    Attributes
    ----------
    bse : Series
        From the Fisher information.
    mc_error : Series
        The Monte Carlo standard error of each coefficient.
    llf : float
        The log pseudolikelihood at this estimate.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Strauss(r=0.75)", gg.datasets.load("swedishpines"), edge="periodic").fit()
    >>> refined = res.refine("huang-ogata", rng=1)
    >>> bool((refined.mc_error < refined.bse / 10).all())
    True
    """

    title = "Gibbs point process, by Monte Carlo maximum likelihood"
    estimates: RefinedEstimates
    _compare = None  # type: ignore[assignment]  # its llf is not the likelihood that it maximises

    @property
    def mc_error(self) -> pd.Series:
        return pd.Series(self.estimates.mc_error, self.names, float, copy=True)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        return super().to_frame(alpha).assign(**{"MC error": self.mc_error})

    def _estimator_facts(self) -> dict[str, Any]:
        return {
            "Method": self.estimates.method,
            "Patterns a round": self.estimates.size,
            "Log pseudolikelihood": self.llf,
            "Standard errors": "Fisher",
        }

    def _refit(self) -> Refit:
        size = max(self.estimates.size // 4, 10 * len(self.names))
        return functools.partial(refit, self.model, self.scheme, True, (self.estimates.method, size))
