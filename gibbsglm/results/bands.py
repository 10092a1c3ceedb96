"""Predictions with standard errors and intervals, by the delta method on the scale of the link."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, blocks, members
from gibbsglm.data.raster import Raster
from gibbsglm.estimation.contrasts import ContrastErrors, Uncertainty
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.row_values import for_rows
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.geometry.windows import AXES
from gibbsglm.results.prediction import Places, Predicted

_ROWS_AT_ONCE = 2**14


class Linearised(NamedTuple):
    """A prediction on the scale of the link, and its slopes (places, columns) in the coefficients at `columns`.

    A latent field adds the variance `unseen`. It also gives a mean intensity a `lift` above the median, which is the
    centre of an interval.
    """

    level: Array
    slopes: Array
    columns: Array
    unseen: Array | float = 0.0
    lift: Array | float = 0.0


class Ledger:
    """Lets a predictor that lays out one number for each place carry four: a level, variance, df and median.

    `enter` keeps the four and returns their row numbers, which the predictor lays out in place of predictions.
    """

    def __init__(self, uncertainty: Uncertainty) -> None:
        self.uncertainty, self._parts, self._count = uncertainty, [np.empty((0, 4))], 0

    def enter(self, fitted: Linearised) -> Array:
        errors = self.uncertainty.only(fitted.columns).contrasts(fitted.slopes)
        unseen = np.broadcast_to(fitted.unseen, len(fitted.level))
        variance, df = errors.variance + unseen, errors.df
        if unseen.any():  # by Satterthwaite's rule
            with np.errstate(divide="ignore", invalid="ignore"):
                df = df * (variance / errors.variance) ** 2
        self._parts.append(np.column_stack([fitted.level, variance, df, fitted.level - fitted.lift]))
        self._count += len(fitted.level)
        return np.arange(self._count - len(fitted.level), self._count, dtype=float)

    @property
    def table(self) -> Array:
        return np.concatenate(self._parts)


def intensity_bands(
    space: MarkSpace, fitted: Callable[[int, Array, Array, GroupSetting], Linearised], ledger: Ledger, at: Places
) -> Array:
    """Rows of the ledger, as `over_marks` lays out values. `fitted` is the log intensity, for marks of one type."""
    marks, count = at.marks, len(at.coords)
    numbers = np.empty((count, space.type_count if marks is None else 1))
    alike = [np.arange(count)] if marks is None else members(space.types_of(marks), space.type_count)
    for rows in (own[some] for own in alike for some in blocks(len(own), _ROWS_AT_ONCE)):
        here, coords = for_rows(at.setting, rows), at.coords[rows]
        for column, case in enumerate(space.cases(None if marks is None else marks[rows], len(rows))):
            fits, shares = [fitted(at.position, coords, own, here) for own, _ in case], np.array([w for _, w in case])
            numbers[rows, column] = ledger.enter(_integrated(fits, shares) if len(fits) > 1 else fits[0])
    return numbers


def _integrated(fits: Sequence[Linearised], weights: Array) -> Linearised:
    """The log of a weighted sum of intensities. Its slope is the mean of theirs, each by its share of the sum."""
    masses = np.exp([fitted.level for fitted in fits]) * weights[:, None]
    total = masses.sum(axis=0)
    shares = np.divide(masses, total, out=np.tile(weights[:, None], len(total)), where=total > 0)
    slopes = np.sum([share[:, None] * fitted.slopes for share, fitted in zip(shares, fits)], axis=0)
    with np.errstate(divide="ignore"):
        return Linearised(np.log(total), slopes, fits[0].columns, fits[0].unseen, fits[0].lift)


class Prediction:
    """Predictions with their uncertainty, as ``get_prediction`` returns them.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray, Series, DataFrame, Raster or dict
        In the shape that ``predict`` gives. `predicted` and `se` are the same.
    var_pred_mean, df
        Likewise: the squared error, and the degrees of freedom of the interval, infinite under the normal law.
    row_labels : Index
        The rows of `summary_frame` and of `conf_int`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ x", gg.datasets.load("swedishpines")).fit()
    >>> res.get_prediction([[1, 5], [9, 5]]).summary_frame().round(2)
       mean  mean_se  mean_ci_lower  mean_ci_upper
    0  0.62     0.13            0.4           0.94
    1  0.89     0.18            0.6           1.33
    """

    def __init__(self, layout: Predicted, ledger: Ledger, link: str, levels: Sequence[str]) -> None:
        """`layout` holds row numbers of the ledger. `levels` names its keys and columns, from the outside in."""
        self._layout, self._link, self._levels = layout, link, list(levels)
        self._level, variance, df, self._median = ledger.table.T
        self._errors = ContrastErrors(variance, df)

    def _inverse(self, level: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.exp(level if self._link == "log" else -np.logaddexp(0, -level))

    @property
    def _se(self) -> Array:
        slope = self._inverse(self._level) * (1 if self._link == "log" else self._inverse(-self._level))
        return slope * self._errors.se

    def _limits(self, alpha: float) -> tuple[Array, Array]:
        margin = self._errors.margin(alpha)
        return self._inverse(self._median - margin), self._inverse(self._median + margin)

    @property
    def predicted_mean(self) -> Predicted:
        return _filled(self._layout, self._inverse(self._level))

    @property
    def se_mean(self) -> Predicted:
        return _filled(self._layout, self._se)

    predicted, se = predicted_mean, se_mean

    @property
    def var_pred_mean(self) -> Predicted:
        return _filled(self._layout, self._se**2)

    @property
    def df(self) -> Predicted:
        return _filled(self._layout, self._errors.df)

    @cached_property
    def _rows(self) -> pd.Series:
        return _listed(self._layout, self._levels).astype(int)

    @property
    def row_labels(self) -> pd.Index:
        return self._rows.index

    def band(self, alpha: float = 0.05) -> tuple[Predicted, Predicted]:
        """The lower and the upper limits of level 1 - alpha, each in the shape of `predicted_mean`."""
        lower, upper = self._limits(alpha)
        return _filled(self._layout, lower), _filled(self._layout, upper)

    def exceedance(self, level: float) -> Predicted:
        """The probability that the true value is above a level, at each place by itself."""
        from scipy.special import logit, stdtr

        is_log = self._link == "log"
        bar = np.log(checks.positive("level", level)) if is_log else logit(checks.fraction("level", level))
        with np.errstate(divide="ignore", invalid="ignore"):
            return _filled(self._layout, stdtr(self._errors.df, (self._median - bar) / self._errors.se))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Pointwise intervals of level 1 - alpha, shaped (rows, 2)."""
        return np.column_stack(self._limits(alpha))[self._rows.to_numpy()]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """mean, mean_se, mean_ci_lower and mean_ci_upper, in a row for each place or pixel, type and group."""
        columns = np.column_stack([self._inverse(self._level), self._se, *self._limits(alpha)])
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(columns[self._rows.to_numpy()], self.row_labels, names)

    def __repr__(self) -> str:
        what = "intensities" if self._link == "log" else "probabilities"
        return f"<Prediction of {len(self._level):,} {what}: see summary_frame(), predicted_mean, se_mean and band()>"


def _filled(layout: Predicted, values: Array) -> Predicted:
    """The layout with each row number replaced by its value."""
    if isinstance(layout, Mapping):
        return {key: _filled(part, values) for key, part in layout.items()}
    numbers = layout.values if isinstance(layout, Raster) else np.asarray(layout)
    found = np.append(values, np.nan)[np.nan_to_num(numbers, nan=-1).astype(int)]
    if isinstance(layout, Raster):
        return Raster(found, *layout.axes, crs=layout.crs)
    if isinstance(layout, pd.DataFrame):
        return pd.DataFrame(found, layout.index, layout.columns)
    return pd.Series(found, layout.index, name=layout.name) if isinstance(layout, pd.Series) else found


def _listed(layout: Predicted, levels: Sequence[str]) -> pd.Series:
    """The row numbers in one column, without the pixels that lie outside the window."""
    if isinstance(layout, Mapping):
        parts = [_listed(part, levels[1:]) for part in layout.values()]
        return pd.concat(parts, keys=list(layout), names=[levels[0]])
    if isinstance(layout, Raster):
        return layout.to_frame().set_index(list(AXES[: len(layout.axes)]))["value"].dropna()
    if isinstance(layout, pd.DataFrame):
        return layout.rename_axis(columns=levels[-1]).stack(future_stack=True)
    return pd.Series(layout)
