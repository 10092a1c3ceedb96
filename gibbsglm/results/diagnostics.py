"""What analysts ask of a fit: predictions with errors, effects, and influence. Each family fills in a few hooks."""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array
from gibbsglm.common.keywords import require_known
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.stack import StackLike
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.geometry.windows import AXES
from gibbsglm.inference.residuals import Residuals
from gibbsglm.plotting import maps
from gibbsglm.plotting.effects import effect_plot
from gibbsglm.results import effects
from gibbsglm.results.bands import Ledger, Linearised, Prediction, intensity_bands
from gibbsglm.results.base import Results
from gibbsglm.results.effects import Exposure
from gibbsglm.results.influence import Influence, Sensitivity, known_params
from gibbsglm.results.panel import Panel
from gibbsglm.results.prediction import Pixels, Predicted, Predictor, Query, over_marks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOT_OPTIONS = {
    "residuals": ("against", "bandwidth", "mark", "group"),
    "effect": ("term", "at", "values", "mark", "group", "bandwidth", "alpha", "partial"),
}
DIAGNOSTIC_PLOTS = ("residuals", "effect", "leverage", "influence", "dfbetas")


class Diagnostics(Results):
    """Results with `get_prediction`, `effect` and `get_influence`."""

    _link = "log"

    @abstractmethod
    def _lay_out(self, ledger: Ledger, kind: str, query: Query) -> Predicted:
        """What `predict` returns, with row numbers of the ledger in place of the predictions."""

    @abstractmethod
    def residuals(self, kind: str = "raw") -> Residuals:
        """The points less what the fit expects."""

    @abstractmethod
    def predict(self, where: PatternLike | None = None, kind: str = "trend") -> Any:
        """The fitted surface."""

    @abstractmethod
    def _sensitivity(self) -> Sensitivity:
        """What deleting each point does to the score."""

    @property
    def _interacts(self) -> bool:
        return bool(self.model.spec.components)

    @property
    def _point_settings(self) -> Sequence[GroupSetting]:
        """For each group, a setting that gives the covariates at its points."""
        return self.model.observations.settings

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """At each point, under the data's index: the (conditional) intensity, or the chance of each type."""
        return self.predict(self.model.observations.for_results(), "conditional" if self._interacts else "trend")

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each smooth term."""
        spec, each = self.model.spec, pd.Series(self.estimates.edf, self.names, float)
        labels = {name: penalty.label for penalty in spec.penalties for name in spec.names[penalty.columns]}
        return each.groupby(labels, sort=False).sum()

    def _require_errors(self, what: str) -> None:
        if np.isnan(np.diag(self.estimates.uncertainty.cov)).all():
            raise ValueError(f"This fit has no standard errors, so it has no {what}. Its notes say why.")

    def get_prediction(
        self,
        where: PatternLike | None = None,
        kind: str = "trend",
        *,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
        covariates: StackLike | None = None,
    ) -> Prediction:
        """What `predict` gives for the same arguments, with standard errors and pointwise intervals.

        They follow the fit's `cov_type` and degrees of freedom. A prediction that rests on a coefficient without a
        standard error has none.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> import gibbsglm as gg
        >>> res = gg.ppm("~ x + Strauss(r=0.7)", gg.datasets.load("swedishpines")).fit()
        >>> res.get_prediction([[5, 5]], kind="conditional").summary_frame().columns.tolist()
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        >>> res.get_prediction(pixels=32).se_mean.values.shape
        (32, 32)
        """
        if self.names:
            self._require_errors("errors of prediction")
        return self._prediction(kind, Query(where, mark, group, pixels, covariates))

    def extrapolation(
        self,
        where: PatternLike | None = None,
        *,
        group: Hashable = None,
        pixels: Pixels | None = None,
        covariates: StackLike | None = None,
    ) -> Any:
        """How many covariates lie beyond the range, or outside the classes, that the fit saw.

        It takes the arguments of `predict`, and gives a Series, an array or a Raster as that does.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> height = gg.Raster([[1, 2], [3, 4]], x=[2.5, 7.5], y=[2.5, 7.5])
        >>> res = gg.ppm("~ height", gg.datasets.load("swedishpines"), covariates={"height": height}).fit()
        >>> res.extrapolation(covariates={"height": gg.Raster(height.values + 1, height.x, height.y)}).values
        array([[0., 0.],
               [0., 1.]])
        """
        predictor = Predictor(self.model.observations, self._point_settings, None, self.model._trend)
        return predictor(Query(where, None, group, pixels, covariates))

    def _prediction(self, kind: str, query: Query) -> Prediction:
        seen, ledger = self.model.observations, Ledger(self.estimates.uncertainty)
        levels = [seen.groups if query.group is None else None, seen.marks.name]
        layout = self._lay_out(ledger, kind, query)
        return Prediction(layout, ledger, self._link, [name for name in levels if name is not None])

    def effect(
        self,
        term: str,
        *,
        at: Mapping[str, Hashable] | None = None,
        values: ArrayLike | None = None,
        mark: Hashable = None,
        group: Hashable = None,
        bandwidth: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The fitted trend along one variable with the others held, and its partial residuals.

        ``plot("effect", term=...)`` draws it, and takes the same arguments.

        Parameters
        ----------
        term : str
            A coordinate, a covariate, the marks or the groups. The formula need not use it.
        at : mapping, optional
            Values at which to hold other variables: by default the median over the points, or the commonest class.
        values : array, optional
            Those of `term`. By default 100 over its range, or each of its classes.
        mark, group : optional
            One type (or value of a continuous mark), and one group. Without them each type has its own rows, a
            continuous mark is integrated out, and the residuals of all groups are pooled.
        bandwidth : float, optional
            The standard deviation of the kernel that smooths the residuals, in the unit of `term`.
        alpha : float
            The intervals are pointwise, of level 1 - alpha.

        Returns
        -------
        DataFrame
            The term, the type, and the columns of `Prediction.summary_frame`; the points that are `observed` and
            `expected` near each value; and `partial`, the mean times their ratio, which follows the mean if the shape
            is right. ``attrs["held"]`` has the values of the other variables.

        Examples
        --------
        >>> import gibbsglm as gg
        >>> res = gg.ppm("~ x + y", gg.datasets.load("swedishpines")).fit()
        >>> res.effect("x", at={"y": 5}, values=[2, 8])[["x", "mean", "partial"]].round(1)
             x  mean  partial
        0  2.0   0.6      0.7
        1  8.0   0.9      0.8
        """
        seen, trend, marks = self.model.observations, self.model._trend, self.model.observations.marks
        points = self._variables_at_points()
        variable = effects.variable_of(term, trend, {*points, *marks.names, *seen.covariates})
        if (variable == marks.name and mark is not None) or (variable == seen.groups and group is not None):
            raise ValueError(f"{variable!r} is the term, so it cannot be held as well. Use values= to pick some.")
        exposure = self._pooled_exposure(variable, group)
        held = self._held(points, variable, effects.checked_holds(at, variable, trend, seen.groups), group)
        bandwidth = effects.bandwidth_for(variable, trend, exposure, bandwidth)
        steps = effects.steps(exposure.values, bandwidth is None, values)

        table, step, types = self._curve(variable, steps, held, mark, alpha)
        observed, expected = effects.local_counts(exposure, steps, marks.type_count, bandwidth)
        trials = None
        if self._link == "logit":
            trials = np.full(len(step), exposure.seen.sum()) if variable == marks.name else observed.sum(axis=1)[step]
        table = table.assign(observed=observed[step, types], expected=expected[step, types])
        table["partial"] = effects.partial_residuals(table, trials, smoothed=bandwidth is not None)

        held = {name: value for name, value in held.items() if name in trend.variables - {variable}}
        held |= {marks.name: mark} if marks.limits and not marks.types and mark is not None else {}
        table.attrs = {"held": held, "bandwidth": bandwidth}
        return table

    def _held(
        self, points: pd.DataFrame, variable: str, at: dict[str, Hashable], group: Hashable
    ) -> dict[str, Hashable]:
        """A value for each variable. Where groups are compared, or one is named, each keeps its own properties."""
        seen = self.model.observations
        if group is not None and (own := points[seen.groups] == group).any():
            points = points[own]
        held = effects.held_values(points, at)
        if group is not None:
            held[seen.groups] = group
        if group is not None or variable == seen.groups:
            first = self._point_settings[0]
            for name in first.covariates.keys() - first.surfaces.keys() - at.keys() - {seen.groups}:
                del held[name]
        return held

    def _curve(
        self, variable: str, steps: pd.Index, held: Mapping[str, Hashable], mark: Hashable, alpha: float
    ) -> tuple[pd.DataFrame, Array, Array]:
        """The predictions, in a row for each step and each type shown; and the step and the type of each row."""
        seen, marks = self.model.observations, self.model.observations.marks
        rows = pd.DataFrame(held, range(len(steps))).assign(**{variable: steps.to_numpy()})
        window = seen.settings[0].window
        axes = list(AXES[: window.dim])
        where = PointPattern.trusted(rows[axes].to_numpy(), window, others=rows.drop(columns=axes))
        if variable == marks.name and marks.types:
            step, types = np.arange(len(steps)), marks.types_of(marks.encode(steps, len(steps)))
            first = where.with_columns(None, where.others.drop(columns=variable)).subset([0])
            table = self._prediction("trend", Query(first)).summary_frame(alpha).iloc[types].reset_index(drop=True)
        else:
            shown = marks.types_of(marks.encode([mark], 1)) if mark is not None else np.arange(marks.type_count)
            # Places that have a size are predicted one type at a time.
            asked = list(marks.decode(shown)) if marks.beside in where.others else [mark]
            each = (self._prediction("trend", Query(where, own)).summary_frame(alpha) for own in asked)
            table = pd.concat([own.reset_index(drop=True) for own in each]).sort_index(kind="stable")
            table = table.reset_index(drop=True)
            step, types = np.repeat(np.arange(len(steps)), len(shown)), np.tile(shown, len(steps))
            if marks.types:
                table.insert(0, marks.name, marks.decode(types))
        table.insert(0, variable, steps[step])
        return table, step, types

    def _variables_at_points(self) -> pd.DataFrame:
        """The coordinates, the covariates and the group of every data point."""
        seen, frames = self.model.observations, []
        for setting, pattern in zip(self._point_settings, seen.patterns):
            names = [*AXES[: pattern.dim], *setting.covariates]
            frame = pd.DataFrame(setting.frame(names, pattern.coords))[names]
            frames.append(frame.assign(**{seen.groups: [setting.label] * len(frame)}) if seen.groups else frame)
        points = pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
        return points.astype({seen.groups: object}) if seen.groups else points

    def _pooled_exposure(self, variable: str, group: Hashable) -> Exposure:
        residuals, seen = self.residuals(), self.model.observations
        measures = residuals._measures if group is None else [residuals._measures[seen.position_of(group)]]
        values = pd.concat([pd.Series(residuals._values(variable, one)) for one in measures], ignore_index=True)
        if values.isna().any():
            raise ValueError(f"The covariate {variable!r} is missing in part of the domain of the fit.")
        values = values.astype(float) if values.dtype.kind in "iub" else values
        parts = ((seen.marks.types_of(one.marks), one.seen, one.expected) for one in measures)
        return Exposure(values, *map(np.concatenate, zip(*parts)))

    def get_influence(self, params: str | Sequence[str] | None = None) -> Influence:
        """The leverage of each point and of each place, and how far each point moves the estimates.

        Parameters
        ----------
        params : list of str, optional
            The coefficients whose changes are kept. By default all, unless that table would be very large.

        Returns
        -------
        Influence

        Examples
        --------
        >>> import gibbsglm as gg
        >>> res = gg.ppm("~ x + Strauss(r=0.7)", gg.datasets.load("swedishpines")).fit()
        >>> res.get_influence().dfbetas.shape
        (71, 3)
        """
        self._require_errors("measure of influence")
        wanted = None if params is None else known_params(params, self.names)
        return Influence(self.model.observations, self._sensitivity(), self.bse, wanted)

    def _plot_surface(self, kind: str, label: str, ax: Axes | None, **options: Any) -> Axes:
        """A map of `predict` for one type in one group, under their points."""
        panel = Panel.of(self.model.observations, options.pop("mark", None), options.pop("group", None))
        raster = self.predict(kind=kind, **panel.choice, **options)
        return panel.titled(maps.surface(raster, panel.points, label, ax))

    def _plot_diagnostic(self, kind: str, ax: Axes | None, **options: Any) -> Axes:
        """One of the `DIAGNOSTIC_PLOTS`."""
        require_known(f"plot({kind!r})", options, _PLOT_OPTIONS.get(kind, ("param", "mark", "group", "pixels")))
        if kind == "residuals":
            return self.residuals().plot(ax=ax, **options)
        if kind != "effect":
            return self.get_influence(options.get("param")).plot(kind, ax, **options)
        if "term" not in options:
            raise ValueError("Say whose effect to draw, as in plot('effect', term='x').")
        partial, label = options.pop("partial", True), "probability" if self._link == "logit" else "intensity"
        label += ", without interactions" * self._interacts
        return effect_plot(self.effect(**options), label, self._link == "log", partial, ax)


class IntensityDiagnostics(Diagnostics):
    """For a family that predicts an intensity, and has residuals."""

    @abstractmethod
    def _checked_kind(self, kind: str) -> str:
        """The kind of prediction as `_linearised` knows it, or an error."""

    @abstractmethod
    def _linearised(self, kind: str, position: int, places: Array, marks: Array, setting: GroupSetting) -> Linearised:
        """The log of a prediction in one group, for marks that are all of one type."""

    def _lay_out(self, ledger: Ledger, kind: str, query: Query) -> Predicted:
        seen, kind = self.model.observations, self._checked_kind(kind)

        def surface(position: int, places: Array, marks: Array, setting: GroupSetting) -> Linearised:
            fitted = self._linearised(kind, position, places, marks, setting)
            return fitted._replace(level=fitted.level - seen.log_area(places))

        bands = functools.partial(intensity_bands, seen.marks, surface, ledger)
        return Predictor(seen, seen.settings, bands, self.model._trend)(query)

    def _predicted(self, log_surface: Callable[[int, Array, Array, GroupSetting], Array], query: Query) -> Any:
        seen = self.model.observations
        values = over_marks(
            seen.marks, lambda k, places, *rest: np.exp(log_surface(k, places, *rest) - seen.log_area(places))
        )
        return Predictor(seen, seen.settings, values, self.model._trend)(query)
