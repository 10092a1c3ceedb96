"""Wald tests of linear restrictions, in statsmodels' forms, with the degrees of freedom that each one has."""

from __future__ import annotations

import math
import re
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

_LEVEL = re.compile(r"\[.*?\](?=:|$)")
_ROUNDING = 1e-13  # next to 1, an eigenvalue of a correlation matrix that is really 0


class NoTest(ValueError):
    """These errors cannot test these restrictions."""


@dataclass(frozen=True)
class WaldTests:
    """The tests of one fit."""

    names: Sequence[str]
    theta: Array
    uncertainty: Uncertainty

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
        return self._joint(*self._read(restrictions), scalar)

    def terms(self, edf: Array | None, skip_single: bool, scalar: bool) -> WaldTestResults:
        """`edf` has the effective degrees of freedom of each coefficient, which a penalty makes less than 1."""
        from statsmodels.stats.contrast import WaldTestResults

        columns: dict[str, list[int]] = {}
        for k, name in enumerate(self.names):
            columns.setdefault(term_of(name), []).append(k)
        table = {}
        for term, own in columns.items():
            if skip_single and len(own) == 1:
                continue
            try:
                rows = self._term_rows(own, edf)
                test = self._joint(rows, np.zeros(len(rows)), scalar)
                table[term] = [
                    test.statistic,
                    test.pvalue if not scalar else float(test.pvalue),
                    len(rows),
                    test.df_denom,
                ]
            except NoTest as reason:
                warn(f"The term {term} has no test. {reason}", AccuracyWarning)
                table[term] = [math.nan, math.nan, len(own), math.nan]
        headings = ["statistic", "pvalue", "df_constraint", "df_denom"]
        frame, normal = pd.DataFrame(list(table.values()), list(table), headings), self.uncertainty.is_normal
        return WaldTestResults(None, "chi2" if normal else "F", None, table=frame.iloc[:, : 3 if normal else 4])

    def _term_rows(self, own: list[int], edf: Array | None) -> Array:
        rows = (np.arange(len(self.names)) == np.array(own)[:, None]).astype(float)
        self._require_errors(rows)
        rank = len(own) if edf is None else math.ceil(edf[own].sum() - 0.05)
        if rank >= len(own):
            return rows
        # A penalty leaves a smooth term few real directions: those of most variance (after Wood 2013).
        directions = np.linalg.eigh(self.uncertainty.cov[np.ix_(own, own)])[1]
        return directions[:, -max(rank, 1) :].T @ rows

    def _read(self, restrictions: Restrictions) -> tuple[Array, Array]:
        import patsy

        try:
            read = patsy.DesignInfo(list(self.names)).linear_constraint(restrictions)
        except patsy.PatsyError as error:
            listed = f"{list(self.names[:40])}{' and more' * (len(self.names) > 40)}"
            raise ValueError(f"The restriction cannot be read; the coefficients are {listed}. {error}") from None
        self._require_errors(read.coefs)
        return read.coefs, read.constants.ravel()

    def _require_errors(self, rows: Array) -> None:
        lacking = rows.any(axis=0) & np.isnan(np.diag(self.uncertainty.cov))
        if lacking.any():
            remedy = "Use gg.compare, or the bootstrap." if self.uncertainty.is_normal else "The fit's notes say why."
            raise NoTest(
                f"{self.names[int(lacking.argmax())]} has no standard error, so no Wald test applies. {remedy}"
            )

    def _effect(self, rows: Array) -> Array:
        return rows @ np.where(rows.any(axis=0), self.theta, 0)

    def _joint(self, rows: Array, values: Array, scalar: bool) -> ContrastResults:
        from statsmodels.stats.contrast import ContrastResults

        rows, values = _independent(rows, values)
        size, used, parts = len(rows), rows.any(axis=0), self.uncertainty.parts
        if parts is not None and size >= len(parts) - 1:
            raise NoTest(
                f"A joint test of {size} restrictions needs more blocks or subjects than that, and these errors come "
                f"from {len(parts) - 1}. Test fewer at a time, or give more blocks with blocks=."
            )
        cov = rows[:, used] @ self.uncertainty.cov[np.ix_(used, used)] @ rows[:, used].T
        se = np.sqrt(np.abs(np.diag(cov))) + 1e-300
        spreads, directions = np.linalg.eigh(cov / se / se[:, None])
        if spreads[0] < _ROUNDING:
            raise NoTest("The data are too few to give these restrictions a joint covariance. Test fewer at a time.")
        squares = float(np.sum((((self._effect(rows) - values) / se) @ directions) ** 2 / spreads))

        def shaped(statistic: float) -> float | Array:
            return np.float64(statistic) if scalar else np.array([[statistic]])

        if self.uncertainty.is_normal:
            chi2 = shaped(squares)
            return ContrastResults(chi2=chi2, df_denom=size, statistic=chi2, distribution="chi2", distargs=(size,))
        df = min(self.uncertainty.joint_df(rows), 1e9)  # Hotelling's law, which allows for the noise in the covariance
        return ContrastResults(F=shaped(squares * (df - size + 1) / (df * size)), df_denom=df - size + 1, df_num=size)


def _independent(rows: Array, values: Array) -> tuple[Array, Array]:
    """Without the restrictions that follow from the others."""
    from scipy.linalg import qr

    used = rows[:, rows.any(axis=0)]
    if used.size == 0:
        raise ValueError("The restriction involves no coefficient, so there is nothing to test.")
    scaled = used / np.abs(used).max(axis=0)
    triangle, order = qr((scaled / np.maximum(np.abs(scaled).max(axis=1), 1e-300)[:, None]).T, mode="r", pivoting=True)
    kept = np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-12)])
    return rows[kept], values[kept]


def term_of(name: str) -> str:
    """A coefficient's name without its levels: the term of "species[T.oak]:poly(x, 2)[x^2]" is "species:poly(x, 2)"."""
    term, depth, k = "", 0, 0
    while k < len(name):
        if depth == 0 and (level := _LEVEL.match(name, k)):
            k = level.end()
            continue
        depth += (name[k] == "(") - (name[k] == ")")
        term, k = term + name[k], k + 1
    return term
