"""The results of a model of types."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.summary import Summary
from gibbsglm.data.by_point import Data
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.stack import StackLike
from gibbsglm.estimation.cov_types import CovChoice
from gibbsglm.estimation.search import Space, Trial
from gibbsglm.inference.bootstrap import Refit
from gibbsglm.inference.monte_carlo import Simulator
from gibbsglm.inference.residuals import POWERS, Measure, Residuals
from gibbsglm.models.labels import report
from gibbsglm.models.labels.columns import CANCELS
from gibbsglm.models.labels.compare import paired_rows
from gibbsglm.models.labels.contrasts import contrast_rows
from gibbsglm.models.labels.diagnostics import LabelDiagnostics
from gibbsglm.models.labels.maps import risk_map
from gibbsglm.models.labels.prediction import predict_types
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.models.labels.profile import trials
from gibbsglm.models.labels.relabelling import Relabeller
from gibbsglm.quadrature.scenes import FitDomain
from gibbsglm.results import digest
from gibbsglm.results.close_pairs import OK
from gibbsglm.results.comparable import require_same
from gibbsglm.results.diagnostics import DIAGNOSTIC_PLOTS
from gibbsglm.results.estimates import Estimates
from gibbsglm.results.interactions import UNDETERMINED, interaction_map, reported_components, with_tests
from gibbsglm.results.nesting import ComparedByWald, Nesting, nesting
from gibbsglm.results.panel import Panel
from gibbsglm.results.prediction import Pixels, Query

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MIXING = "log mixing ratio (below 0: the types keep apart)"


class LabelResults(LabelDiagnostics, ComparedByWald):
    """A fitted model of types, given the positions.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Those of the trend are log odds, against a reference type. NaN where the data do not determine one.
    natural_params : Series
        The gammas, and for each two types ``mixing[a,b]``: the exponential of their `coef` in `interactions`.
    llf : float
        The log pseudolikelihood of the types. Without an interaction it is their log likelihood.
    aic : float
        The composite AIC. It compares only fits of types, to the same points.
    notes : list of str

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ type + MultiStrauss(r=0.06)", gg.datasets.load("amacrine"), positions="fixed").fit()
    >>> res.interactions()[["first", "second", "coef", "pairs", "status"]].round(0)
      first second  coef  pairs status
    0   off     on   2.0    ...     ok
    """

    title = "Types given positions, by maximum pseudolikelihood"
    model: LabelProblem
    _keeps_positions = True
    _lacks: ClassVar = {
        "pair_potential": "With fixed positions only the contrasts of the gammas are known. Use interactions().",
        "process window= n= edge=": "With fixed positions a simulation only gives the data's points new types.",
        "refine": "With fixed positions there is no Monte Carlo likelihood. To check the errors, use bootstrap.",
    }

    def natural_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the natural parameters, in the columns 0 and 1."""
        limits = [self.conf_int(alpha).to_numpy()[self._trend_size :]]
        if reported_components(self.model.spec):
            limits.append(self.interactions(alpha)[["lower", "upper"]].to_numpy())
        with np.errstate(over="ignore"):
            return pd.DataFrame(np.exp(np.concatenate(limits)), list(self.model.natural(self.estimates.theta)))

    @property
    def _trend_size(self) -> int:
        return int(self.model.kept[: self.model.spec.split].sum())

    @property
    def _term_labels(self) -> list[str]:
        return list(itertools.compress(self.model.spec.term_labels, self.model.kept))

    def interactions(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each two different types, with intervals of level 1 - alpha.

        Returns
        -------
        DataFrame
            `coef` is ``log gamma[a,b] - (log gamma[a,a] + log gamma[b,b]) / 2``. It is 0 under random labelling, and
            below 0 when the two types keep apart. `q` is `p` adjusted for the number of tests (Benjamini and Hochberg
            1995), and `pairs` counts the close pairs of the two types. A `status` other than "ok" says why a row has
            no test.
        """
        rows = self._contrast_rows.assign(coef=self.estimates.contrasts, std_err=self.estimates.contrast_errors)
        rows.loc[(rows["status"] == OK) & ~(rows["std_err"] > 0), "status"] = UNDETERMINED
        return with_tests(rows, self.estimates.contrast_df, alpha)

    @cached_property
    def _contrast_rows(self) -> pd.DataFrame:
        return contrast_rows(self.model.spec, self.model.layouts)

    def _facts(self) -> dict[str, Any]:
        model, seen, independent = self.model, self.model.observations, not self.model.spec.components
        facts: dict[str, Any] = {"Marks": f"{seen.marks.name}, {seen.marks.type_count} types"}
        facts |= digest.given_values(seen)
        if seen.groups is not None:
            facts["Groups"] = f"{len(model.layouts):,} ({seen.groups})"
        return facts | {
            "Points used": f"{self.nobs:,} of {seen.count:,}",
            **digest.edge_rule(model.edge, model.given_border),
            "Log likelihood" if independent else "Log pseudolikelihood": self.llf,
            "AIC" if independent else "Composite AIC": self.aic,
            "Standard errors": "Fisher" if independent else "sandwich",
        }

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        spec, size = self.model.spec, self._trend_size
        trend = self.to_frame(alpha)[:size][~spec.smooth[self.model.kept][:size]]
        tables = [digest.coefficient_table(trend, digest.MANY // 3)]
        tables.append(self.edf.to_frame("effective df").rename_axis("Smooth terms"))
        return tables + (digest.pair_tables(self.interactions(alpha), alpha, 30) if reported_components(spec) else [])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one page, with intervals of level 1 - alpha. Of many coefficients it shows the clearest."""
        summary = super().summary(alpha)
        if reported_components(self.model.spec):
            summary.notes += [digest.MIXING_NOTE, *digest.untested_note(self.interactions(alpha))]
        return summary

    def predict(
        self,
        where: PatternLike | None = None,
        kind: str = "conditional",
        *,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
        covariates: StackLike | None = None,
    ) -> Any:
        """The probability of each type.

        Parameters
        ----------
        where : DataFrame, array or PointPattern, optional
            Places, with the group and the formula's other columns. One that is a data point does not count itself as a
            neighbour. Without places the result is a map of the window; or, if the model has no window or has
            covariates that are known only at the points, `fittedvalues`.
        kind : {"conditional", "trend"}
            Given the types of the neighbours, or as for a point that has none.
        mark, group : optional
            One type to return, and one group for all places.
        pixels : int or sequence of int, optional
            The size of a map. With no window, it covers the box round the points.
        covariates : optional
            As for `GibbsResults.predict`.

        Returns
        -------
        DataFrame, Series, Raster or dict
            Without a mark, a column or a dict entry for each type. Without a group, maps come in a dict by group.
        """
        theta, query = self.estimates.working, Query(where, mark, group, pixels, covariates)
        return predict_types(self.model, lambda found, *_: found.chances(theta), kind, query)

    def residuals(self, kind: str = "raw") -> Residuals:
        """For each point and each type: 1 if it is the point's own and else 0, less its fitted chance p.

        That is the "raw" residual. "pearson" divides it by the root of p (1 - p), and "inverse" by p.
        """
        checks.one_of("kind", kind, POWERS)
        model, seen, measures = self.model, self.model.observations, []
        chances, starts = self.predict(model.data), np.cumsum([0, *map(len, seen.patterns)])
        for layout, start in zip(model.layouts, starts):
            kept = np.sort(layout.kept)
            domain = FitDomain(layout.setting_at(np.repeat(kept, seen.marks.type_count)), model.border)
            own = layout.coords[kept], layout.types[kept], chances.iloc[start + kept]
            measures.append(Measure.of_types(domain, *own, kind))
        return Residuals(kind, measures, seen.marks, seen.groups, seen.covariates, seen.crs)

    def _profiler(self, space: Space) -> Callable[..., Trial]:
        return lambda data, rng: trials(self.model.with_types_of(data), space)[1]

    def _with_errors(self, choice: CovChoice) -> Estimates:
        return report.report(self.model, self.model.maximum(), choice)

    def _nesting(self, smaller: LabelResults) -> tuple[Nesting, Array]:
        small, large = smaller.model.with_field(None), self.model.with_field(None)
        require_same(small._basis, large._basis)
        nest = nesting(paired_rows(small, large), len(smaller.names), len(self.names), CANCELS)
        return nest, large.spec.smooth[large.kept]

    def simulate(
        self, size: int | None = None, *, rng: Seed = None, n_jobs: int | None = None, sweeps: int | None = None
    ) -> Any:
        """The same points, with types drawn from the fitted model. Those in a border keep their own.

        Parameters
        ----------
        size : int, optional
            How many patterns to return in a list. Without it, one pattern is returned.
        rng : int or Generator, optional
        n_jobs : int, optional
            Workers, as in joblib.
        sweeps : int, optional
            How often each point draws its type anew, starting from the data. By default 100 times, and up to 1,600
            if the chain has not settled by then.
        """
        return self._simulations(size, rng, n_jobs, sweeps=sweeps)

    def _simulator(self, sweeps: int | None = None, **others: Any) -> Simulator:
        if others:
            raise TypeError(f"With fixed positions a simulation takes only sweeps=; got {', '.join(others)}.")
        sweeps = None if sweeps is None else checks.whole("sweeps", sweeps)
        relabeller = Relabeller(self.model.spec, self.model.layouts, self.estimates.working, sweeps)
        return functools.partial(_simulate, self.model, relabeller)

    def _refit(self) -> Refit:
        return self._replicate

    def _refitted(self, data: Data, rng: np.random.Generator) -> LabelResults:
        """The coefficients for a relabelling of the data. The errors are not computed anew."""
        model = self.model.with_types_of(data)
        return LabelResults(model, report.with_values(self.estimates, model, model.maximum()))

    def plot(self, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind : str, optional
            "interactions", their heat map, which is the default if there are any; it takes `term`, `alpha`, and an
            `order` that is "similarity", "given" or a list of types. "trend" or "conditional", a map of the
            probability of one `mark`, with the options of `predict`. "risk", the odds of a `mark` by the trend, over
            its odds among all points. Or "residuals", "effect", "leverage", "influence" or "dfbetas".
        ax : matplotlib Axes, optional
        """
        spec = self.model.spec
        kind = kind or ("interactions" if reported_components(spec) else "trend")
        checks.one_of("kind", kind, ("interactions", "trend", "conditional", "risk", *DIAGNOSTIC_PLOTS))
        if kind in DIAGNOSTIC_PLOTS:
            return self._plot_diagnostic(kind, ax, **options)
        if kind == "interactions":
            return interaction_map(self.interactions(), self.model.spec, MIXING, ax, **options)
        options.setdefault("pixels", 128)
        if kind != "risk":
            return self._plot_surface(kind, "probability", ax, **options)
        panel = Panel.of(self.model.observations, options.pop("mark", None), options.pop("group", None))
        return risk_map(self.predict(kind="trend", **panel.choice, **options), panel, ax)  # type: ignore[arg-type]


def _simulate(model: LabelProblem, relabeller: Relabeller, rng: np.random.Generator) -> tuple[Any, bool]:
    types, settled = relabeller.draw(rng)
    return model.relabelled(types), settled
