"""The types of points given their positions, fitted by maximum pseudolikelihood (Besag 1975)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gibbsglm.common.memory import memory_advice
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import CoordsLike, MarksLike
from gibbsglm.data.replicates import PatternLike, WindowsLike
from gibbsglm.estimation.cov_types import BlocksLike, ClusterLike, CovChoice
from gibbsglm.estimation.penalty_path import PenaltyChoice
from gibbsglm.formula.latent import NO_PENALTY
from gibbsglm.models.labels.data import LabelledData
from gibbsglm.models.labels.estimates import LabelEstimates
from gibbsglm.models.labels.field_results import LabelFieldEstimates, LabelFieldResults, fitted_with_fields
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.models.labels.regularized import PenalisedLabels, fit_regularized
from gibbsglm.models.labels.report import report
from gibbsglm.models.labels.results import LabelResults
from gibbsglm.results.records import register_fit
from gibbsglm.results.regularized import RegularizedResults


class LabelModel(LabelProblem):
    """A model of the types of points, given where the points are. Make one with ``gg.ppm(..., positions="fixed")``.

    Attributes
    ----------
    formula : str
    data : PointPattern or Replicates
    exog_names : list of str
        The coefficients, without those that cancel.
    edge : str
    border : float

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.ppm("~ type + type:x", gg.datasets.load("chorley"), positions="fixed").exog_names
    ['type[T.lung]', 'type[lung]:x']
    """

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: PatternLike,
        *,
        window: WindowsLike | None = None,
        coords: CoordsLike | None = None,
        marks: MarksLike | None = None,
        covariates: Covariates | None = None,
        groups: str | None = None,
        quadrature: object = None,
        edge: str | None = None,
        border: float | None = None,
        names: Mapping[str, Any] | None = None,
    ) -> LabelModel:
        """The arguments are those of `ppm`. The default edge rule is "none", and there is no quadrature."""
        seen = LabelledData(formula, data, window, coords, marks, covariates, groups, names)
        return cls.of(seen, quadrature, edge, border)

    @classmethod
    def of(cls, seen: LabelledData, quadrature: object, edge: str | None, border: float | None) -> LabelModel:
        if quadrature is not None:
            raise ValueError("With positions='fixed' nothing is integrated, so there is no quadrature. Leave it out.")
        return cls(seen, seen.tables(), seen.has_window, edge, border)

    @memory_advice("fit")
    def fit(
        self,
        constrain: bool = True,
        *,
        cov_type: str = "model",
        blocks: BlocksLike | None = None,
        cluster: ClusterLike | None = None,
        n_jobs: int | None = None,
    ) -> LabelResults:
        """Maximise the pseudolikelihood of the types.

        Parameters
        ----------
        constrain : bool
            Taken as `GibbsGLM.fit` takes it. With fixed positions any coefficients are valid, so no bound applies.
        cov_type : {"model", "spatial", "cluster"}
            Standard errors under the model, which allow for the dependence between neighbours that it describes; or
            from the spread between blocks of the window; or from that between groups or subjects.
        blocks, cluster : optional
            As for `GibbsGLM.fit`.
        n_jobs : int, optional
            Workers, as in joblib, among which the groups' designs are shared out.

        Returns
        -------
        LabelResults
        """
        if not isinstance(constrain, bool | np.bool_):
            raise TypeError(f"constrain must be True or False; got {constrain!r}.")
        choice = CovChoice.of(self.observations, cov_type, blocks, cluster)
        return self.fit_with(choice, "fitting types", n_jobs)

    def fit_with(self, choice: CovChoice | None, label: str | None = None, n_jobs: int | None = 1) -> LabelResults:
        """`fit`, with the `choice` of `report`. `label` names a progress bar."""
        if self.latent is not None:
            return LabelFieldResults(self, fitted_with_fields(self, choice, n_jobs))
        return LabelResults(self, report(self, self.maximum(label, n_jobs), choice))

    @memory_advice("fit")
    def fit_regularized(
        self, alpha: float | None = None, L1_wt: float = 1.0, *, blocks: int | None = None
    ) -> RegularizedResults:
        """Maximise the pseudolikelihood of the types less a penalty, as `GibbsGLM.fit_regularized` does."""
        if self.latent is not None:
            raise ValueError(NO_PENALTY)
        return fit_regularized(self, PenaltyChoice.of(alpha, L1_wt, blocks))


register_fit("types", LabelModel, LabelResults, LabelEstimates)
register_fit("types with a field", LabelModel, LabelFieldResults, LabelFieldEstimates)
register_fit("penalised types", LabelModel, PenalisedLabels, LabelEstimates)
