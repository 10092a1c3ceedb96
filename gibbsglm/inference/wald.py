"""Wald tests of linear restrictions, in statsmodels' forms, with the degrees of freedom that each one has."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, warn
from gibbsglm.estimation.contrasts import Uncertainty

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults

# Text such as "x = y, z = 0", a matrix R for R theta = 0, or a pair (R, q) for R theta = q
Restrictions: TypeAlias = str | Sequence[str] | Mapping[str, float] | ArrayLike | tuple[ArrayLike, ArrayLike]

_ROUNDING = 1e-13  # next to the largest, an eigenvalue of a correlation matrix that is really 0


class NoTest(ValueError):
    """These errors cannot test these restrictions."""


@dataclass(frozen=True)
class WaldTests:
    """The tests of one fit. `ties` has a row for each combination that the model fixes at 0, such as a mean."""

    names: Sequence[str]
    theta: Array
    uncertainty: Uncertainty
    ties: Array | None = None

    def each(self, restrictions: Restrictions) -> ContrastResults:
        from statsmodels.stats.contrast import ContrastResults

        rows, values = self._read(restrictions)
        effect, errors = self._effect(rows), self.uncertainty.contrasts(rows)
        # statsmodels gives a single restriction's error and statistic as matrices.
        sd = errors.se.reshape(1, 1) if len(rows) == 1 else errors.se
        t, df = (effect - values) / np.where(sd > 0, sd, np.inf), errors.df if len(rows) > 1 else float(errors.df[0])
        if self.uncertainty.is_normal:
            return ContrastResults(effect=effect, statistic=t, sd=sd, df_denom=math.inf, distribution="norm")
        return ContrastResults(effect=effect, t=t, sd=sd, df_denom=df)

    def together(self, restrictions: Restrictions, scalar: bool = True) -> ContrastResults:
        rows, values = _independent(*self._read(restrictions), self.ties)
        return self._joint(rows, values, scalar, len(rows))[0]

    def terms(self, labels: Sequence[str], edf: Array | None, skip_single: bool, scalar: bool) -> WaldTestResults:
        """For each coefficient: the label of its term, and its degrees of freedom, which a penalty lessens."""
        from statsmodels.stats.contrast import WaldTestResults

        columns: dict[str, list[int]] = {}
        for k, label in enumerate(labels):
            columns.setdefault(label, []).append(k)
        table = {}
        for term, own in columns.items():
            if skip_single and len(own) == 1:
                continue
            rows = (np.arange(len(self.names)) == np.array(own)[:, None]).astype(float)
            rank = len(own) if edf is None else max(math.ceil(edf[own].sum() - 0.05), 1)
            try:
                self._require_errors(rows)
                if self.ties is not None and self.ties[:, own].any():
                    rows, _ = _independent(rows, np.zeros(len(rows)), self.ties)
                test, size = self._joint(rows, np.zeros(len(rows)), scalar, min(rank, len(rows)))
                table[term] = [test.statistic, float(test.pvalue) if scalar else test.pvalue, size, test.df_denom]
            except NoTest as reason:
                warn(f"The term {term} has no test. {reason}", AccuracyWarning)
                table[term] = [math.nan, math.nan, rank, math.nan]
        headings = ["statistic", "pvalue", "df_constraint", "df_denom"]
        frame, normal = pd.DataFrame(list(table.values()), list(table), headings), self.uncertainty.is_normal
        return WaldTestResults(None, "chi2" if normal else "F", None, table=frame.iloc[:, : 3 if normal else 4])

    def _read(self, restrictions: Restrictions) -> tuple[Array, Array]:
        import patsy

        if not len(self.names):
            raise ValueError("This model has no coefficients, so there is nothing to test.")
        try:
            read = patsy.DesignInfo(list(self.names)).linear_constraint(restrictions)
        except patsy.PatsyError as error:
            listed = f"{list(self.names[:40])}{' and more' * (len(self.names) > 40)}"
            raise ValueError(f"The restriction cannot be read; the coefficients are {listed}. {error}") from None
        self._require_errors(read.coefs)
        return read.coefs, read.constants.ravel()

    def _require_errors(self, rows: Array) -> None:
        lacking = np.isnan(self.uncertainty.contrasts(rows).variance)
        if lacking.any():
            causes = rows[lacking].any(axis=0) & np.isnan(self.uncertainty.coefficients().variance)
            remedy = "Use gg.compare, or the bootstrap." if self.uncertainty.is_normal else "The fit's notes say why."
            raise NoTest(f"{self.names[int(causes.argmax())]} has no standard error, so no Wald test applies. {remedy}")

    def _effect(self, rows: Array) -> Array:
        return rows @ np.where(rows.any(axis=0), self.theta, 0)

    def _joint(self, rows: Array, values: Array, scalar: bool, rank: int) -> tuple[ContrastResults, int]:
        """The test, and how many restrictions it counts.

        A penalised term has a `rank` below its number of rows. With the penalty counted as a prior, the mean of its
        sum of squares under the hypothesis is its effective degrees of freedom.
        """
        from statsmodels.stats.contrast import ContrastResults

        used, units = rows.any(axis=0), self.uncertainty.units
        if rank >= units:
            raise NoTest(
                f"A joint test of {rank} restrictions needs more blocks or subjects than that, and these errors come "
                f"from {units}. Test fewer at a time, or give more blocks with blocks=."
            )
        cov = rows[:, used] @ self.uncertainty.cov[np.ix_(used, used)] @ rows[:, used].T
        se = np.sqrt(np.where(np.diag(cov) > 0, np.diag(cov), 1))
        spreads, directions = np.linalg.eigh(cov / se / se[:, None])
        if spreads[0] < -1e-8 or spreads[-1] < _ROUNDING:
            raise NoTest("The data are too few to give these restrictions a joint covariance. Test fewer at a time.")
        # A combination that the model fixes, such as a mean of 0, has no variance and is not tested.
        free = spreads > _ROUNDING * spreads[-1]
        standardised = (directions[:, free] / np.sqrt(spreads[free])).T / se
        squares = float(np.sum((standardised @ (self._effect(rows) - values)) ** 2))
        size = min(rank, len(standardised))

        def shaped(statistic: float) -> float | Array:
            return np.float64(statistic) if scalar else np.array([[statistic]])

        if self.uncertainty.is_normal:
            chi2 = shaped(squares)
            return ContrastResults(
                chi2=chi2, df_denom=size, statistic=chi2, distribution="chi2", distargs=(size,)
            ), size
        # Hotelling's law allows for the noise in the covariance. Of a smooth term, the best known directions count.
        df = min(self.uncertainty.joint_df(rows if size == len(rows) else standardised[:size] @ rows), 1e9)
        statistic = shaped(squares * (df - size + 1) / (df * size))
        return ContrastResults(F=statistic, df_denom=df - size + 1, df_num=size), size


def _independent(rows: Array, values: Array, ties: Array | None) -> tuple[Array, Array]:
    """Without the restrictions that follow from the others and from the `ties`."""
    from scipy.linalg import qr

    if not rows.any():
        raise ValueError("The restriction involves no coefficient, so there is nothing to test.")
    ties = np.empty((0, rows.shape[1])) if ties is None else ties
    both = np.vstack([rows, ties])[:, rows.any(axis=0) | ties.any(axis=0)]
    both = both / np.abs(both).max(axis=0)
    sizes = np.maximum(np.abs(both[: len(rows)]).max(axis=1), 1e-300)
    fixed, scaled = np.linalg.qr(both[len(rows) :].T)[0], both[: len(rows)] / sizes[:, None]
    scaled = scaled - scaled @ fixed @ fixed.T
    triangle, order = qr(scaled.T, mode="r", pivoting=True)
    kept = np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-12)])
    if len(kept) == 0:
        raise NoTest("The model fixes what this restriction concerns, so there is nothing to test.")
    implied = np.linalg.lstsq(scaled[kept].T, scaled.T)[0].T @ (values / sizes)[kept] * sizes
    if not np.allclose(implied, values, rtol=1e-8, atol=1e-10 * np.abs(values).max()):
        raise ValueError("These restrictions contradict each other, so they cannot all hold. Test them one at a time.")
    return rows[kept], values[kept]
