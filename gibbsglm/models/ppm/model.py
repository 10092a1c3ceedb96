"""Gibbs models fitted by maximum pseudolikelihood (Baddeley and Turner 2000)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Seed
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.pattern import CoordsLike, MarksLike
from gibbsglm.data.replicates import PatternLike, WindowsLike
from gibbsglm.data.splitting import TableLike
from gibbsglm.data.stack import StackLike
from gibbsglm.data.weights import WeightsLike
from gibbsglm.estimation.cov_types import BlocksLike, ClusterLike, CovChoice
from gibbsglm.estimation.penalty_path import PenaltyChoice
from gibbsglm.formula.latent import NO_PENALTY
from gibbsglm.formula.model_data import ModelData
from gibbsglm.models.ppm.estimates import GibbsEstimates, RefinedEstimates
from gibbsglm.models.ppm.field_results import FieldResults, GibbsFieldEstimates, fitted_with_fields
from gibbsglm.models.ppm.problem import GibbsProblem, SchemeLike
from gibbsglm.models.ppm.regularized import PenalisedGibbs, fit_regularized
from gibbsglm.models.ppm.report import fitted
from gibbsglm.models.ppm.results import GibbsResults, RefinedResults
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.mistakes import naming_arguments
from gibbsglm.results.records import register_fit
from gibbsglm.results.regularized import RegularizedResults


class GibbsGLM(GibbsProblem):
    """A Gibbs model and its data, ready to fit. Make one with `ppm`, or with `GibbsGLM.from_formula`.

    Attributes
    ----------
    formula : str
    data : PointPattern or Replicates
    quadrature : Scheme
    edge : str
    border : float
        The width of the border that is in use.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> model = gg.GibbsGLM.from_formula("~ x + Strauss(r=0.7)", gg.datasets.load("swedishpines"))
    >>> model.exog_names, model.border
    (['Intercept', 'x', 'Strauss(r=0.7)'], 0.7)
    """

    @classmethod
    @naming_arguments
    def from_formula(
        cls,
        formula: str,
        data: PatternLike,
        *,
        window: WindowsLike | None = None,
        coords: CoordsLike | None = None,
        marks: MarksLike | None = None,
        covariates: StackLike | None = None,
        groups: str | None = None,
        quadrature: SchemeLike | None = None,
        edge: str = "border",
        border: float | None = None,
        names: Mapping[str, Any] | None = None,
        background: TableLike | None = None,
        weights: WeightsLike | None = None,
        mark_reference: str = "uniform",
    ) -> GibbsGLM:
        """Set up a Gibbs or Poisson model for a point pattern. The arguments are those of `ppm`."""
        seen = ModelData(formula, data, window, coords, marks, covariates, groups, names, True, background, weights)
        return cls(seen.referring_to(mark_reference), quadrature, edge, border)

    def fit(
        self,
        constrain: bool = True,
        *,
        cov_type: str = "model",
        blocks: BlocksLike | None = None,
        cluster: ClusterLike | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> GibbsResults:
        """Maximise the pseudolikelihood.

        Parameters
        ----------
        constrain : bool
            Whether to search only among the parameters for which the process exists.
        cov_type : {"model", "spatial", "cluster"}
            Where the standard errors come from. "model" takes the model as true, and gives a `DispersionWarning` if
            the data clearly vary more than it expects. "spatial" uses the spread between blocks of the window, which
            allows for clustering that the model lacks. "cluster" uses the spread between groups, or subjects.
        blocks : int or polygons, optional
            For "spatial": how many blocks each window is cut into, or a list or GeoSeries of polygons that cover it.
            By default they are chosen from the data: few where dependence reaches far, and many where it does not.
        cluster : str or mapping, optional
            For "cluster": the column that says which subject each group comes from, or a mapping from groups to
            subjects. By default each group is a subject.
        rng : int or Generator, optional
            For ``edge="augment"``, which simulates.
        n_jobs : int, optional
            Workers, as in joblib, among which the groups are shared out to make their designs. A single pattern takes
            one worker. The result does not depend on them.

        Returns
        -------
        GibbsResults

        Examples
        --------
        >>> import gibbsglm as gg
        >>> model = gg.ppm("~ x", gg.datasets.load("redwood"))
        >>> model.fit(cov_type="spatial", blocks=9).summary().facts["Blocks"]
        '9, as given'
        """
        if not isinstance(constrain, bool | np.bool_):
            raise TypeError(f"constrain must be True or False; got {constrain!r}.")
        choice = CovChoice.of(self.observations, cov_type, blocks, cluster)
        if rng is not None and self.edge != "augment":
            raise ValueError("Only edge='augment' makes a fit random. For random dummy points, give rng to the scheme.")
        return self.fit_by(self.quadrature, bool(constrain), choice, rng, n_jobs)

    @memory_advice("fit")
    def fit_by(
        self,
        scheme: Scheme,
        constrain: bool,
        cov_type: str | CovChoice = "model",
        rng: Seed = None,
        n_jobs: int | None = None,
        *,
        check_dispersion: bool = True,
    ) -> GibbsResults:
        """`fit`, with a scheme that may have been sized already."""
        choice = cov_type if isinstance(cov_type, CovChoice) else CovChoice.of(self.observations, cov_type)
        choice = replace(choice, checked=check_dispersion)
        if self.latent is not None:
            return FieldResults(self, fitted_with_fields(self, constrain, choice, n_jobs))
        return GibbsResults(self, *fitted(self, scheme, constrain, choice, rng, n_jobs))

    @memory_advice("fit")
    def fit_regularized(
        self, alpha: float | None = None, L1_wt: float = 1.0, *, blocks: int | None = None, constrain: bool = True
    ) -> RegularizedResults:
        """Maximise the pseudolikelihood less a lasso, ridge or elastic net penalty.

        The intercepts of types and groups are not penalised. A pair of types is kept or dropped at all scales together.

        Parameters
        ----------
        alpha : float, optional
            The weight of the penalty for each point, on standardised coefficients. By default it is chosen by
            cross-validation over spatial blocks.
        L1_wt : float
            1 for the lasso, 0 for ridge, or a share between.
        blocks : int, optional
            The blocks of each window, which are dealt into five folds. By default there are about 25 in all.
        constrain : bool
            As for `fit`.

        Returns
        -------
        RegularizedResults
        """
        if self.latent is not None:
            raise ValueError(NO_PENALTY)
        try:
            return fit_regularized(self, PenaltyChoice.of(alpha, L1_wt, blocks), constrain)
        finally:
            self.forget()


register_fit("ppm", GibbsGLM, GibbsResults, GibbsEstimates)
register_fit("ppm with a field", GibbsGLM, FieldResults, GibbsFieldEstimates)
register_fit("refined", GibbsGLM, RefinedResults, RefinedEstimates)
register_fit("penalised ppm", GibbsGLM, PenalisedGibbs, GibbsEstimates)
