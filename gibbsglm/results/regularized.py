"""The results of a penalised fit, of any family."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import BoundaryWarning, warn
from gibbsglm.common.explaining import Explaining
from gibbsglm.common.summary import Summary
from gibbsglm.common.wording import listed
from gibbsglm.estimation.penalty_path import Path, shortfall_errors, shortfalls
from gibbsglm.plotting.style import COLOURS, GUIDE, axes, plain
from gibbsglm.results.base import Results
from gibbsglm.results.interactions import interaction_map
from gibbsglm.storage import PathLike, records, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 30  # rows of a summary
_NAMED = 8  # curves of a path
_NO_ERRORS = (
    "A penalised fit has no standard errors or p-values: the penalty biases the estimates, and the data chose which "
    "to keep. For tests, use fit(cov_type='spatial') with all the terms that were candidates."
)
_BORROWED = (
    "model names title llf nobs natural natural_params predict fittedvalues simulate residuals envelope gof_test "
    "process effect pair_potential edf scheme quadrature_error importance extrapolation"
)


class RegularizedResults(Explaining):
    """What ``fit_regularized`` returns. It predicts, simulates and is checked as an ordinary fit is, but has no tests.

    Attributes
    ----------
    params, natural_params : Series
    alpha, L1_wt : float
    selected : list of str
        The penalised coefficients that are not 0.
    path : DataFrame
        The coefficients at each alpha that was tried.
    cv : DataFrame
        For each of those: the log pseudolikelihood of the held-out blocks, its shortfall from the best, the standard
        error of that, and the number of coefficients selected. It is empty if alpha was given.
    notes : list of str

    Examples
    --------
    >>> import gibbsglm as gg
    >>> model = gg.ppm("~ x + y + Strauss(r=0.7)", gg.datasets.load("swedishpines"))
    >>> model.fit_regularized(alpha=0.2).selected
    ['Strauss(r=0.7)']
    """

    _lacks: ClassVar = {
        "bse tvalues pvalues df conf_int natural_conf_int cov_params cov_type contrast_errors t_test wald_test "
        "wald_test_terms bootstrap aic refine glm_results get_prediction get_influence alpha=": _NO_ERRORS,
        "cross_validate": "Its alpha was chosen on all the data. See cv, or cross-validate a fit with Niche(...).",
    }

    def __init__(
        self,
        fitted: Results,
        alpha: float,
        L1_wt: float,
        strengths: pd.Series,
        pair_values: Array,
        path: pd.DataFrame,
        cv: pd.DataFrame,
    ) -> None:
        self._fitted, self._strengths, self._pair_values = fitted, strengths, pair_values
        self.alpha, self.L1_wt, self.path, self.cv = alpha, L1_wt, path, cv

    @classmethod
    def of(cls, fitted: Results, path: Path, pair_values: Array) -> RegularizedResults:
        """`fitted` has the chosen coefficients, and `pair_values` the entries of its table of interactions."""
        penalised, names = path.net.group >= 0, pd.Index(fitted.names)
        alphas = pd.Index(path.alphas, name="alpha")
        cv = pd.DataFrame(columns=["held_out", "shortfall", "std_err", "selected"], index=alphas[:0], dtype=float)
        if path.held_out.size:
            kept = np.count_nonzero(path.coefficients[:, penalised], axis=1)
            columns = path.held_out.sum(axis=1), shortfalls(path.held_out), shortfall_errors(path.held_out), kept
            cv = pd.DataFrame(dict(zip(cv.columns, columns)), alphas)
            if path.chosen == len(alphas) - 1:
                message = "The least alpha that was tried did best, so the data need next to no penalty. Use fit()."
                fitted.estimates.notes.append(warn(message, BoundaryWarning))
        fitted.estimates.notes.extend(_references(fitted, penalised))
        strengths = pd.Series(path.coefficients[path.chosen] * path.net.spread, names)[penalised]
        table = pd.DataFrame(path.coefficients @ path.basis.T, alphas, names)
        return cls(fitted, float(path.alphas[path.chosen]), path.net.l1, strengths, pair_values, table, cv)

    def _missing(self, name: str) -> Any:
        if name in _BORROWED.split() or (name in Results._reasons and name not in self._reasons):
            if not hasattr(self._fitted, name) and name in self._fitted._reasons:
                raise AttributeError(f"RegularizedResults has no {name}. {self._fitted._reasons[name]}")
            return getattr(self._fitted, name)
        return super()._missing(name)

    def __dir__(self) -> Sequence[str]:
        return [*super().__dir__(), *(name for name in _BORROWED.split() if hasattr(type(self._fitted), name))]

    @property
    def params(self) -> pd.Series:
        return self._fitted.params

    @property
    def selected(self) -> list[str]:
        return self._strengths.index[self._strengths != 0].tolist()

    @property
    def notes(self) -> list[str]:
        return [*self._fitted.notes, _NO_ERRORS]

    def to_frame(self) -> pd.DataFrame:
        """Each coefficient; and if it is `penalised`, its `standardised` value and whether it is `selected`."""
        table = pd.DataFrame({"coef": self.params, "standardised": self._strengths}, self.params.index)
        return table.assign(penalised=table.index.isin(self._strengths.index), selected=table.index.isin(self.selected))

    def interactions(self) -> pd.DataFrame:
        """The table that an ordinary fit gives, without its tests. `status` is "selected" or "not selected"."""
        table = self._fitted.interactions()  # type: ignore[attr-defined]
        return table.assign(coef=self._pair_values, status=np.where(self._pair_values, "selected", "not selected"))

    def summary(self) -> Summary:
        """The fit on one page. Of many selected coefficients it shows those with the largest standardised values."""
        kind = {0: "ridge", 1: "lasso"}.get(self.L1_wt, f"elastic net, L1_wt = {self.L1_wt:g}")  # type: ignore[call-overload]
        facts = {name: value for name, value in self._fitted._facts().items() if "AIC" not in name}
        facts.pop("Standard errors", None)
        facts |= {
            "Penalty": kind,
            "alpha": f"{self.alpha:.4g}, {'by spatial blocks' if len(self.cv) else 'as given'}",
            "Selected": f"{len(self.selected):,} of {len(self._strengths):,}",
        }
        free = self.params.drop(self._strengths.index).to_frame("coef")
        kept = self.to_frame().loc[self.selected, ["coef", "standardised"]]
        kept = kept.loc[kept["standardised"].abs().sort_values(ascending=False).index]
        tables = [_leading(free, "Not penalised", _SHOWN // 3), _leading(kept, "Selected", _SHOWN)]
        title = self._fitted.title.replace("maximum", "penalised")
        return Summary(title, {"Formula": self._fitted.model.formula} | facts, tables, self.notes)

    def plot(self, kind: str = "path", ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind : str
            "path", the coefficients against alpha; "cv", the held-out score; "interactions", their heat
            map; or any map that an ordinary fit draws.
        ax : matplotlib Axes, optional
        """
        if kind == "interactions":
            table = self.interactions().assign(p=1.0, q=1.0)  # every pair is drawn, and none is marked
            ax = interaction_map(table, self._fitted.model.spec, "penalised coefficient", ax, **options)
            ax.set_xlabel("")
            return ax
        if kind not in ("path", "cv"):
            return self._fitted.plot(kind, ax, **options)  # type: ignore[attr-defined]
        if options or self.cv.empty:
            cause = f"takes no {min(options)}=" if options else "needs a path: leave alpha out of fit_regularized"
            raise ValueError(f"plot({kind!r}) {cause}.")
        ax = axes(ax)
        if kind == "cv":
            ax.errorbar(self.cv.index, self.cv["shortfall"], self.cv["std_err"], color=COLOURS[0], marker=".")
            ax.set_ylabel("held-out log pseudolikelihood, below the best")
        else:
            self._draw_path(ax)
        ax.axvline(self.alpha, label="chosen", **GUIDE)
        ax.set(xscale="log", xlabel="alpha")
        ax.legend(frameon=False, fontsize="small")
        return ax

    def _draw_path(self, ax: Axes) -> None:
        """The coefficients that are strongest at the chosen alpha get a colour and a name."""
        named = self._strengths[self.selected].abs().nlargest(_NAMED).index
        others = self.path[self._strengths.index.drop(named)]
        ax.plot(self.path.index, others.loc[:, others.any()], color="0.75", linewidth=0.6)
        for name, colour in zip(named, COLOURS):
            ax.plot(self.path.index, self.path[name], color=colour, label=plain(name))
        ax.set_ylabel("coefficient")

    def save(self, path: PathLike) -> None:
        """Write the fit and its data to a file that `load` reads."""
        save(self, path)

    def __repr__(self) -> str:
        selected = f"{len(self.selected):,} of {len(self._strengths):,} selected"
        return f"<RegularizedResults {self._fitted.model.formula}: alpha = {self.alpha:.4g}, {selected}>"


def _references(fitted: Results, penalised: Array) -> list[str]:
    """A note if the penalty acts on differences from a reference, whose choice then changes the fit."""
    spec, labels = fitted.model.spec, set(np.array(fitted._term_labels)[penalised])
    against_type = fitted._keeps_positions and spec.marks.type_count > 2
    terms = [
        term.label
        for term in spec.trend.terms
        if term.label in labels
        and (against_type or (term.has_reference and len(term.factors) + len(spec.names[term.columns]) > 2))
    ]
    message = (
        f"The penalty draws the classes in {listed(terms)} towards their reference class, so the fit depends on which "
        "that is. To choose it, make the column a Categorical with that class first."
    )
    return [message] * bool(terms)


def _leading(table: pd.DataFrame, title: str, most: int) -> pd.DataFrame:
    return table[:most].rename_axis(title if len(table) <= most else f"{title}: {most} of {len(table):,} (all: params)")


def _describe(results: RegularizedResults) -> records.Record:
    own = results.alpha, results.L1_wt, results._strengths, results._pair_values, results.path, results.cv
    return {"fitted": records.describe(results._fitted), "own": list(own)}


def _restore(record: records.Record) -> RegularizedResults:
    results = RegularizedResults(records.restore(record["fitted"]), *record["own"])
    results.path.index.name = results.cv.index.name = "alpha"
    results.summary()  # it reads every part, so a damaged one fails here
    return results


records.register("regularized", RegularizedResults, _describe, _restore)
