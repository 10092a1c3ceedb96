"""The results of a cohort: each subject's estimates, and what they say of the population."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.summary import Summary
from gibbsglm.data.columns import find_column
from gibbsglm.data.identifiers import rows_of
from gibbsglm.formula.parsing import Formula
from gibbsglm.formula.tabular import Effects
from gibbsglm.inference.wald import Restrictions, WaldTests
from gibbsglm.models.cohort import joint, plots
from gibbsglm.models.cohort.design import design_of, warn_of_shared_subjects
from gibbsglm.models.cohort.pooling import Pooled, pool
from gibbsglm.plotting.pairs import heat_map
from gibbsglm.plotting.style import plain
from gibbsglm.results import digest
from gibbsglm.results.close_pairs import OK
from gibbsglm.results.interactions import q_values, with_tests
from gibbsglm.storage import PathLike, records, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults

_KEY = ["term", "first", "second"]


class CohortResults:
    """A fitted cohort.

    Attributes
    ----------
    params, bse, pvalues, spread : Series
        The population's mean of each coefficient, with its error and test; and the standard deviation between subjects.
        With fixed positions, a pair's coefficient is its contrast in `interactions`.
    subject_data : DataFrame
        The columns of the data that hold one value in each subject.
    counts : DataFrame
        The points of each subject, by type.
    notes : list of str
    model : Cohort or None
        None after `load`, since the file holds the subjects' estimates and not their points.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> ponds = gg.Replicates({k: gg.datasets.load(f"waterstriders{k}") for k in (1, 2, 3)}, name="pond")
    >>> gg.cohort("~ Strauss(r=5)", ponds).fit().by_subject().shape
    (3, 1)
    """

    model: Any = None

    def __init__(
        self,
        formula: str,
        fixed: bool,
        estimates: pd.DataFrame,
        subject_data: pd.DataFrame,
        counts: pd.DataFrame,
        facts: Mapping[str, Any],
        notes: Sequence[str],
    ) -> None:
        """`estimates` has a row for each coefficient of each subject, who is given by a position in `subject_data`."""
        self.formula, self.fixed, self._estimates = formula, fixed, estimates
        self.subject_data, self.counts, self._facts, self.notes = subject_data, counts, dict(facts), list(notes)
        keys = pd.Series(list(estimates[_KEY].itertuples(index=False, name=None)), dtype=object)
        self._row_of = pd.factorize(keys)[0]
        self._rows = estimates[[*_KEY, "in_trend", "part_of"]][~keys.duplicated()].reset_index(drop=True)

    @property
    def names(self) -> list[str]:
        """The names of the coefficients, as `ppm` spells them."""
        return [term if a is None else f"{term}[{a},{b}]" for term, a, b in self._rows[_KEY].to_numpy(object)]

    def _matrix(self, column: str) -> Array:
        """Shaped (coefficients, subjects). An estimate that could not be tested in its own subject is NaN."""
        values = self._estimates[column]
        if column in ("coef", "std_err"):
            values = values.where(self._estimates["status"] == OK)
        shape = len(self._rows), len(self.subject_data)
        matrix = np.full(shape, "not fitted", object) if column == "status" else np.full(shape, np.nan)
        matrix[self._row_of, self._estimates["subject"]] = values
        return matrix

    def by_subject(self, value: str = "coef") -> pd.DataFrame:
        """A row for each subject and a column for each coefficient, to join with survival times or the like.

        Parameters
        ----------
        value : {"coef", "std_err", "pairs", "status"}
            The first two are NaN where the status is not "ok".
        """
        checks.one_of("value", value, ("coef", "std_err", "pairs", "status"))
        return pd.DataFrame(self._matrix(value).T, self.subject_data.index, self.names)

    def interactions(self, alpha: float = 0.05) -> pd.DataFrame:
        """The population's mean of each interaction, with intervals of level 1 - alpha.

        Returns
        -------
        DataFrame
            The columns of a single fit's `interactions`, and three more: the `subjects` that have an estimate, the
            `spread` (standard deviation) of their true values, and the `df` of the t test.
        """
        if self._rows["in_trend"].all():
            raise ValueError("This model has no coefficients of interaction. Those of its trend are in to_frame().")
        return self._means(alpha, ~self._rows["in_trend"].to_numpy())

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """As `interactions`, for every coefficient that the subjects share, under its name."""
        return self._means(alpha, np.ones(len(self._rows), bool)).set_axis(self.names)

    def _means(self, alpha: float, which: Array) -> pd.DataFrame:
        ones = pd.DataFrame({"Intercept": np.ones(len(self.subject_data))})
        return self._pooled(ones, alpha, which).drop(columns="effect")

    @property
    def params(self) -> pd.Series:
        return self.to_frame()["coef"].rename(None)

    @property
    def bse(self) -> pd.Series:
        return self.to_frame()["std_err"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        return self.to_frame()["p"].rename(None)

    @property
    def spread(self) -> pd.Series:
        return self.to_frame()["spread"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of level 1 - alpha for the population's means, in the columns 0 and 1."""
        return self.to_frame(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def regress(self, formula: str, data: pd.DataFrame | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """How each coefficient depends on what is known of the subjects.

        Parameters
        ----------
        formula : str
            Such as ``"~ stage + age"``, in the columns of `subject_data` and of `data`.
        data : DataFrame, optional
            Indexed by subject, or with the subjects' column. Its columns come before those of `subject_data`.
        alpha : float
            The intervals have the level 1 - alpha.

        Returns
        -------
        DataFrame
            As `interactions`, with a row for each coefficient and each `effect`, which is a column of the design. `q`
            allows for the number of tests of one effect. `spread` is what the formula leaves unexplained.
        """
        return self._pooled(self._design(formula, data).matrix, alpha, np.ones(len(self._rows), bool))

    def _design(self, formula: str, data: pd.DataFrame | None) -> Effects:
        effects = design_of(formula, known := self.known(data))
        unseen = [name for name in known if name not in self.subject_data and name not in Formula(formula).values]
        warn_of_shared_subjects(self._matrix("coef"), known[unseen])
        return effects

    def t_test(self, r_matrix: Restrictions) -> ContrastResults:
        """Test each linear restriction on the population's means, given as a matrix or as text in their `names`."""
        return self._wald.each(r_matrix)

    def wald_test(self, r_matrix: Restrictions, *, scalar: bool = True) -> ContrastResults:
        """Test some linear restrictions on the population's means together. They must be fewer than the subjects."""
        return joint.together(self._wald, r_matrix, scalar)

    @property
    def _wald(self) -> WaldTests:
        return joint.tests_of(self._pool(np.ones((len(self.subject_data), 1))), self.names, slice(None), slice(None))

    def wald_test_terms(
        self, formula: str | None = None, data: pd.DataFrame | None = None, *, together: bool | None = None
    ) -> WaldTestResults:
        """Test whole terms: all the pairs of an interaction, or all the classes of a stage.

        Parameters
        ----------
        formula, data : optional
            As for `regress`. Without a formula, it is the population's means that are tested.
        together : bool, optional
            Whether each term of the model gets one test, of all its coefficients that have errors. That needs more
            subjects than restrictions. By default it does without a formula; with one, each coefficient gets a test.

        Returns
        -------
        WaldTestResults
            As in statsmodels, with a `table` of F tests.
        """
        from statsmodels.stats.contrast import WaldTestResults

        design, effects = self._design("~ 1" if formula is None else formula, data)
        found = self._pool(design.to_numpy(float))
        if formula is None if together is None else together:
            table = joint.each_term(found, self._rows["part_of"].to_numpy(), effects)
        else:
            table = joint.each_coefficient(found, self.names, effects)
        return WaldTestResults(None, "F", None, table=table.droplevel("effect") if formula is None else table)

    def known(self, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """`subject_data`, with the columns of a table that is indexed by subject or has them in a column."""
        if data is None:
            return self.subject_data
        if not isinstance(data, pd.DataFrame | pd.Series):
            raise TypeError(f"data must be a DataFrame with a row for each subject; got a {type(data).__name__}.")
        given = rows_of(self.subject_data.index, pd.DataFrame(data))
        return pd.concat([self.subject_data.drop(columns=given.columns, errors="ignore"), given], axis=1)

    def _pool(self, design: Array, which: Array | slice = slice(None)) -> Pooled:
        return pool(self._matrix("coef")[which], self._matrix("std_err")[which], design)

    def _pooled(self, design: pd.DataFrame, alpha: float, which: Array) -> pd.DataFrame:
        found = self._pool(design.to_numpy(float), which)
        pairs = self._matrix("pairs")[which]
        rows = self._rows.loc[which, _KEY].assign(
            pairs=np.where(np.isnan(pairs).all(axis=1), np.nan, np.nansum(pairs, axis=1))
        )
        commonest = [max(sorted(set(row)), key=row.count) for row in self._matrix("status")[which].tolist()]
        parts = []
        for k, effect in enumerate(design.columns):
            coef, errors = found.coef[:, k], found.std_err[:, k]
            causes = [found.subjects == 0, found.df < 1, np.isnan(coef), ~(errors > 0)]
            status = np.select(causes, [commonest, "too few subjects", "absent from an arm", "no spread"], OK)
            more = {"effect": effect, "subjects": found.subjects, "spread": found.spread, "df": found.df}
            parts.append(rows.assign(coef=coef, std_err=errors, status=status, **more))
        rows = pd.concat(parts)
        table = with_tests(rows, rows["df"].to_numpy(float), alpha)
        table["q"] = np.concatenate([q_values(p) for p in np.split(table["p"].to_numpy(), len(parts))])
        return table

    def summary(self, alpha: float = 0.05) -> Summary:
        """The population's means on one page. Of many interactions it shows the clearest."""
        in_trend, table = self._rows["in_trend"].to_numpy(), self.to_frame(alpha)
        trend = table[in_trend].assign(t=lambda rows: rows["coef"] / rows["std_err"])
        trend = trend[["coef", "std_err", "t", "p", "spread", "subjects"]].rename(columns={"std_err": "std err"})
        tables, notes = [digest.coefficient_table(trend)], [*self.notes, _MEANING]
        if not in_trend.all():
            pairs = self.interactions(alpha)
            tables += digest.pair_tables(pairs, alpha, 30, ("spread", "subjects"))
            notes += [digest.MIXING_NOTE] * self.fixed + digest.untested_note(pairs)
        return Summary("Cohort: the mean over subjects", {"Formula": self.formula} | self._facts, tables, notes)

    def plot(self, kind: str = "interactions", ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the cohort, and return the axes.

        Parameters
        ----------
        kind : {"interactions", "differences", "pair"}
            The heat map of the population's means, which takes `term`, `order` and `alpha`. The same for one `effect`
            (by default the last) of ``regress(formula, data)``. Or each subject's estimate for one pair of `types` and
            one `term`, arranged `by` a column of `subject_data` or `data`.
        ax : matplotlib Axes, optional
        """
        kinds = {"interactions": self._plot_means, "differences": self._plot_differences, "pair": self._plot_pair}
        return kinds[checks.one_of("kind", kind, kinds)](ax, **options)  # type: ignore[operator]

    @property
    def _measure(self) -> str:
        return "log mixing ratio" if self.fixed else "log gamma"

    def _plot_means(self, ax: Axes | None, **options: Any) -> Axes:
        label = f"mean {self._measure} (below 0: the types keep apart)"
        return heat_map(self.interactions(), list(self.counts.columns), label, ax, **options)

    def _plot_differences(
        self,
        ax: Axes | None,
        formula: str | None = None,
        data: pd.DataFrame | None = None,
        effect: str | None = None,
        **options: Any,
    ) -> Axes:
        if formula is None:
            raise ValueError("Say what to compare the subjects by, as in plot('differences', formula='~ stage').")
        table = self.regress(formula, data)
        effects = list(dict.fromkeys(table["effect"]))
        effect = checks.one_of("effect", effects[-1] if effect is None else effect, effects)
        rows, label = table[table["effect"] == effect], f"change in {self._measure} (above 0: more together)"
        ax = heat_map(rows, list(self.counts.columns), label, ax, **options)
        ax.set_title(f"{ax.get_title()}\n{plain(effect)}")
        return ax

    def _plot_pair(
        self,
        ax: Axes | None,
        types: Sequence[Hashable] | None = None,
        term: str | None = None,
        by: str | None = None,
        data: pd.DataFrame | None = None,
    ) -> Axes:
        position, known = self.position(term, types), self.known(data)
        own = pd.DataFrame({value: self._matrix(value)[position] for value in ("coef", "std_err")}, known.index)
        ax = plots.each_subject(own, None if by is None else known[find_column(known.columns, by, "by")], ax)
        ax.set(ylabel="coefficient" if types is None else self._measure, title=plain(self.names[position]))
        return ax

    def position(self, term: str | None, types: Sequence[Hashable] | None) -> int:
        """The place in `names` of a term's coefficient for two types, in either order."""
        keys = self._rows[_KEY].to_numpy(object).tolist()
        found = [
            k
            for k, (own, *pair) in enumerate(keys)
            if term in (None, own) and (types is None or list(types) in (pair, pair[::-1]))
        ]
        if not found or (len(found) > 1 and types is None):
            raise ValueError(
                f"Name one coefficient by types=, a pair of {list(self.counts.columns)}, or by term=, one of "
                f"{list(dict.fromkeys(self._rows['term']))}. Got types={types!r} and term={term!r}."
            )
        return found[0]

    def save(self, path: PathLike) -> None:
        """Write the subjects' estimates, without their points, to a file that `load` reads."""
        save(self, path)

    def __repr__(self) -> str:
        return f"<CohortResults {self.formula}: {len(self._rows):,} coefficients in {len(self.subject_data)} subjects>"


_MEANING = (
    "Errors and t tests come from the differences between subjects; spread is the standard deviation of their values."
)


def _describe(results: CohortResults) -> records.Record:
    known = results.subject_data
    # Text, numbers and classes are all that a formula can use, and all that a file can hold.
    usable = [name for name, c in known.items() if c.dtype == "category" or c.map(np.isscalar).all()]
    tables = {"estimates": results._estimates, "subject_data": known[usable], "counts": results.counts}
    return {
        "formula": results.formula,
        "fixed": results.fixed,
        "facts": results._facts,
        "notes": results.notes,
    } | tables


def _restore(record: records.Record) -> CohortResults:
    if "part_of" not in (estimates := record["estimates"]):  # version 2 does not say
        record = record | {"estimates": estimates.assign(part_of=estimates["term"])}
    if record["subject_data"].index.name is None:  # version 2 has this name only in a line of the summary
        name = record["facts"]["Subjects"].partition(" (")[2].removesuffix(")")
        record = record | {table: record[table].rename_axis(name) for table in ("subject_data", "counts")}
    return CohortResults(**{name: value for name, value in record.items() if name != "kind"})


records.register("cohort", CohortResults, _describe, _restore)
