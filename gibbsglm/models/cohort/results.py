"""The results of a cohort: each subject's estimates, and what they say of the population."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import count_of
from gibbsglm.common.explaining import Explaining
from gibbsglm.common.keywords import unknown_keyword
from gibbsglm.common.summary import Summary
from gibbsglm.data.roles import Roles
from gibbsglm.inference.wald import Restrictions, WaldTests
from gibbsglm.models.cohort import joint, plots, record, survival
from gibbsglm.models.cohort.counts import Closeness, Shares
from gibbsglm.models.cohort.design import Design, design_of, mean_design, warn_of_shared_subjects
from gibbsglm.models.cohort.fits import Fits, Pieces
from gibbsglm.models.cohort.measure import KEY, Measure
from gibbsglm.models.cohort.roster import Roster, summed
from gibbsglm.plotting.pairs import heat_map
from gibbsglm.plotting.style import plain
from gibbsglm.results import digest
from gibbsglm.results.close_pairs import OK
from gibbsglm.results.interactions import with_tests
from gibbsglm.storage import PathLike, records, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults


class CohortResults(Explaining):
    """A fitted `cohort`, or a study of `proximity`.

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
        None for proximity, which has no model; and after `load`, since a file holds no points.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> ponds = gg.Replicates({k: gg.datasets.load(f"waterstriders{k}") for k in (1, 2, 3)}, name="pond")
    >>> gg.cohort("~ Strauss(r=5)", ponds).fit().by_subject().shape
    (3, 1)
    """

    model: Any = None
    _lacks: ClassVar = {
        "predict simulate residuals fittedvalues envelope gof_test get_influence effect pair_potential natural_params "
        "natural natural_conf_int get_prediction refine pair_correlation palm_intensity": "These results hold no "
        "points. Fit one subject with gg.ppm, or ask the model that gg.cohort made for model_of(subject).",
        "cross_validate exceedance extrapolation field importance": "That belongs to one fit by gg.ppm.",
        "llf aic bic compare": "The subjects are measured one by one, so there is no likelihood. Use wald_test_terms.",
        "bootstrap cov_type= blocks= cluster=": "The errors come from the spread between subjects already.",
        "cov_params contrast_errors": "For the error of a combination of the means, use t_test.",
        "wald_test_terms.scalar=": "This table always holds scalars.",
        "fit": "These are the results already. Ask for interactions() or regress().",
        "tvalues nobs": "See to_frame(), which has each coefficient's test and its number of subjects.",
    }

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
        roster = Roster.of_subjects(subject_data, counts)
        measure = Fits(fixed, [Pieces(estimates, roster.owner, [])])
        self._hold(formula, fixed, measure, roster, Roles(subjects=roster.name), facts, notes)

    def _hold(
        self,
        formula: str,
        fixed: bool,
        measure: Measure,
        roster: Roster,
        roles: Roles,
        facts: Mapping[str, Any],
        notes: Sequence[str],
    ) -> None:
        self.formula, self.fixed, self._measure, self._roster, self._roles = formula, fixed, measure, roster, roles
        self._facts, self.notes, self.subject_data = dict(facts), list(notes), roster.subject_data
        counts = summed(roster.counts.to_numpy().T, roster.owner).T
        self.counts = pd.DataFrame(counts, roster.subjects, roster.counts.columns)

    @property
    def names(self) -> list[str]:
        """The names of the coefficients, as `ppm` spells them."""
        return self._measure.names

    def by_subject(self, value: str = "coef") -> pd.DataFrame:
        """A row for each subject and a column for each coefficient.

        Parameters
        ----------
        value : {"coef", "std_err", "status", "pairs", "seen", "expected"}
            The first two are NaN where the status is not "ok". Proximity has the last two in place of "pairs".
        """
        own = self._measure.each(self._roster.owner)
        return pd.DataFrame(own[checks.one_of("value", value, own)].T, self._roster.subjects, self.names)

    def interactions(self, alpha: float = 0.05) -> pd.DataFrame:
        """The population's mean of each interaction, with intervals of level 1 - alpha.

        Returns
        -------
        DataFrame
            The columns of a single fit's `interactions`, and three more: the `subjects` that have an estimate, the
            `spread` (standard deviation) of their true values, and the `df` of the t test. Proximity has `r`, `seen`
            and `expected` in place of `term` and `pairs`.
        """
        return self._measure.shown(self._means(alpha, self._pairs))

    @property
    def _pairs(self) -> Array:
        if (in_trend := self._measure.rows["in_trend"].to_numpy()).all():
            raise ValueError("This model has no coefficients of interaction. Those of its trend are in to_frame().")
        return ~in_trend

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """As `interactions`, for every coefficient that the subjects share, under its name."""
        return self._measure.shown(self._means(alpha)).set_axis(self.names)

    def _means(self, alpha: float, which: Array | slice = slice(None)) -> pd.DataFrame:
        return self._measure.table(mean_design(self._roster), alpha, which).drop(columns="effect")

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

    def regress(
        self, formula: str, data: pd.DataFrame | None = None, missing: str = "raise", *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """How each coefficient depends on what is known of the subjects, or of their images.

        Parameters
        ----------
        formula : str
            Such as ``"~ stage + age"``, in columns that hold one value in each group of points. One that varies within
            subjects, as in ``"~ visit * arm"``, is compared within them. The subjects remain the unit of every test.
        data : DataFrame, optional
            More columns, which come before those of the points. Its index or its columns must name the subjects, their
            conditions or their groups.
        missing : {"raise", "drop"}
            With "drop", those that lack a value are left out, and a warning counts them.
        alpha : float
            The intervals have the level 1 - alpha.

        Returns
        -------
        DataFrame
            As `interactions`, with a row for each coefficient and each `effect`, which is a column of the design. `q`
            allows for the number of tests of one effect. `spread` is what the formula leaves unexplained.
        """
        return self._measure.shown(self._measure.table(self._design(formula, data, missing), alpha))

    def shares(
        self, formula: str = "~ 1", data: pd.DataFrame | None = None, missing: str = "raise", *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """As `regress`, for the log of each `type`'s share of the points. So an effect is the log of a ratio."""
        if self.counts.shape[1] < 2:
            raise ValueError("These points are of one type, so there are no shares to compare. Name types with marks=.")
        measure = Shares(self._roster.counts)
        return measure.shown(measure.table(self._design(formula, data, missing), alpha))

    def survival(
        self,
        time: str,
        event: str,
        adjust: str | None = None,
        data: pd.DataFrame | None = None,
        missing: str = "raise",
        *,
        shrink: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """A Cox model of the subjects' survival on each column of `by_subject`, by statsmodels' ``PHReg``.

        Parameters
        ----------
        time, event : str
            The columns of the time of follow-up, and of whether it ended in the event (1) or was censored (0).
        adjust : str, optional
            A formula of covariates, such as ``"~ stage + age"``.
        data, missing, alpha : optional
            As for `regress`.
        shrink : bool
            Whether to draw the estimates of subjects with few points towards the mean, so that they weigh less.

        Returns
        -------
        DataFrame
            `coef` is the log hazard ratio for one unit of the coefficient, whose standard deviation is `spread`.
            `hazard_ratio`, `ratio_lower` and `ratio_upper` are the exponentials of `coef`, `lower` and `upper`.
        """
        outcomes = survival.outcomes_of(self._joined(data, missing), time, event, adjust, missing)
        evidence = self._measure.evidence(outcomes.rows)
        values = survival.shrunken(evidence.values) if shrink else self._measure.each(outcomes.rows)["coef"]
        found = survival.cox_table(np.where(evidence.status[:, None] == OK, values, np.nan), outcomes)
        found["status"] = found["status"].where(evidence.status == OK, evidence.status)
        table = with_tests(self._measure.rows[KEY].assign(**evidence.tallies, **found), None, alpha)
        with np.errstate(over="ignore"):
            table[["hazard_ratio", "ratio_lower", "ratio_upper"]] = np.exp(table[["coef", "lower", "upper"]])
        return self._measure.shown(table)

    def over_radii(
        self, formula: str = "~ 1", data: pd.DataFrame | None = None, missing: str = "raise"
    ) -> pd.DataFrame:
        """One p-value over all the radii of proximity (Simes 1986), for each pair and each term of a formula.

        The arguments are those of `regress`. Beside `p` and `q`, the table has the radius `r` of the least p-value.
        """
        measure = self._closeness
        design = mean_design(self._roster) if formula == "~ 1" else self._design(formula, data, missing)
        found, pairs = measure.pooled(design, joint=True)[0], measure.rows[KEY[1:]][: len(measure.shuffle.pairs)]
        return joint.over_radii(found, pairs, measure.radii, design.terms)

    @property
    def _closeness(self) -> Closeness:
        if not isinstance(self._measure, Closeness):
            raise ValueError("A model's coefficients are not a curve over radii. Use gg.proximity with several radii.")
        return self._measure

    def t_test(self, r_matrix: Restrictions) -> ContrastResults:
        """Test each linear restriction on the population's means, given as a matrix or as text in their `names`."""
        return self._wald().each(r_matrix)

    def wald_test(self, r_matrix: Restrictions, *, scalar: bool = True) -> ContrastResults:
        """Test some linear restrictions on the population's means together. They must be fewer than the subjects."""
        return joint.together(self._wald(), r_matrix, scalar)

    def _wald(self) -> WaldTests:
        found = self._measure.pooled(mean_design(self._joined(None, "raise")))[0]
        return joint.tests_of(found, self.names, slice(None), slice(None))

    def wald_test_terms(
        self,
        formula: str | None = None,
        data: pd.DataFrame | None = None,
        missing: str = "raise",
        *,
        together: bool | None = None,
        skip_single: bool = False,
    ) -> WaldTestResults:
        """Test whole terms: all the pairs of an interaction, or all the classes of a stage.

        Parameters
        ----------
        formula, data, missing : optional
            As for `regress`. Without a formula, it is the population's means that are tested.
        together : bool, optional
            Whether each term of the model gets one test, of all its coefficients that have errors. That needs more
            subjects than restrictions. By default it does without a formula; with one, each coefficient gets a test.
        skip_single : bool
            Whether to leave out the tests of one restriction.

        Returns
        -------
        WaldTestResults
            As in statsmodels, with a `table` of F tests.
        """
        from statsmodels.stats.contrast import WaldTestResults

        design = self._design("~ 1" if formula is None else formula, data, missing)
        found = self._measure.pooled(design, joint=True)[0]
        if formula is None if together is None else together:
            table = joint.each_term(found, self._measure.rows["part_of"].to_numpy(), design.terms)
        else:
            table = joint.each_coefficient(found, self.names, design.terms)
        table = table[table["df_constraint"] != 1] if skip_single else table
        return WaldTestResults(None, "F", None, table=table.droplevel("effect") if formula is None else table)

    def known(self, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """`subject_data`, with the columns of a table that is indexed by subject or has them in a column."""
        return self._roster.joined(data).subject_data

    def _joined(self, data: pd.DataFrame | None, missing: str) -> Roster:
        if len(self._roster.subjects) < 2:
            raise ValueError(
                "Too few subjects: this compares subjects, and these data have one. Name the column of patients in "
                "subjects=. For one image, see interactions() and over_radii()."
            )
        return self._roster.joined(data, missing != "drop")

    def _design(self, formula: str, data: pd.DataFrame | None, missing: str) -> Design:
        design = design_of(formula, roster := self._joined(data, missing), missing)
        if unseen := [
            name for name in roster.subject_data if name not in self.subject_data and str(name) not in formula
        ]:
            warn_of_shared_subjects(self.by_subject().to_numpy().T, roster.subject_data[unseen])
        return design

    def summary(self, alpha: float = 0.05) -> Summary:
        """The population's means on one page. Of many interactions it shows the clearest."""
        in_trend, alone = self._measure.rows["in_trend"].to_numpy(), len(self.counts) == 1
        trend = self._means(alpha).set_axis(self.names)[in_trend].assign(t=lambda rows: rows["coef"] / rows["std_err"])
        trend = trend[["coef", "std_err", "t", "p", "spread", "subjects"]].rename(columns={"std_err": "std err"})
        tables, notes = [digest.coefficient_table(trend)], [*self.notes, _FROM_BLOCKS if alone else _FROM_SUBJECTS]
        if not in_trend.all():
            pairs = self._means(alpha, ~in_trend)
            pairs = pairs.rename(columns={"pairs": "seen"}) if alone else pairs
            tables += digest.pair_tables(pairs, alpha, 30, ("seen", "expected") if alone else ("spread", "subjects"))
            notes += self._measure.notes + digest.untested_note(pairs)
        title = "Proximity" if isinstance(self._measure, Closeness) else "Cohort"
        return Summary(
            title + ": the mean over subjects" * (not alone), {"Formula": self.formula} | self._facts, tables, notes
        )

    def plot(self, kind: str = "interactions", ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the cohort, and return the axes.

        Parameters
        ----------
        kind : {"interactions", "differences", "pair", "radius"}
            The heat map of the population's means, which takes `order` and `alpha`. The same for one `effect` (by
            default the last) of ``regress(formula, data, missing)``. Each subject's estimate for one pair of `types`,
            arranged `by` a column of the points or of `data`. Or for proximity, the mean of each such class against the
            radius, with one p-value. The first three show the first `term` or radius `r`, unless another is named.
        ax : matplotlib Axes, optional
        """
        known = _PLOT_OPTIONS[checks.one_of("kind", kind, _PLOT_OPTIONS)].split()
        if unknown := [name for name in options if name not in known]:
            raise unknown_keyword(f"plot({kind!r})", unknown[0], known, None)
        if (r := options.pop("r", None)) is not None:
            options["term"] = self._closeness.term_at(r)
        axes: Axes = getattr(self, f"_plot_{kind}")(ax, **options)
        return axes

    def _plot_interactions(self, ax: Axes | None, **options: Any) -> Axes:
        label = f"{'mean ' * (len(self.counts) > 1)}{self._measure.label}\n(below 0: the types keep apart)"
        return heat_map(self._means(0.05, self._pairs), list(self.counts.columns), label, ax, **options)

    def _plot_differences(
        self,
        ax: Axes | None,
        formula: str | None = None,
        data: pd.DataFrame | None = None,
        missing: str = "raise",
        effect: str | None = None,
        **options: Any,
    ) -> Axes:
        if formula is None:
            raise ValueError("Say what to compare the subjects by, as in plot('differences', formula='~ stage').")
        table = self._measure.table(self._design(formula, data, missing), 0.05)
        effects = list(dict.fromkeys(table["effect"]))
        effect = checks.one_of("effect", effects[-1] if effect is None else effect, effects)
        rows, label = table[table["effect"] == effect], f"change in {self._measure.label}\n(above 0: more together)"
        ax = heat_map(rows, list(self.counts.columns), label, ax, means=self._means(0.05), **options)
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
        position, classes = self.position(term, types), plots.Classes(self._roster.joined(data, False), by)
        ax = plots.each_subject(self._measure, position, classes, ax)
        ax.set(ylabel="coefficient" if types is None else self._measure.label, title=plain(self.names[position]))
        return ax

    def _plot_radius(
        self,
        ax: Axes | None,
        types: Sequence[Hashable] | None = None,
        by: str | None = None,
        data: pd.DataFrame | None = None,
    ) -> Axes:
        measure, classes = self._closeness, plots.Classes(self._roster.joined(data, False), by)
        which = np.array([self.position(term, types) for term in measure.terms])
        return plots.against_radius(measure, which, classes, ax)

    def position(self, term: str | None, types: Sequence[Hashable] | None) -> int:
        """The place in `names` of a term's coefficient for two types, in either order."""
        keys = self._measure.rows[KEY].to_numpy(object).tolist()
        found = [
            k
            for k, (own, *pair) in enumerate(keys)
            if term in (None, own) and (types is None or list(types) in (pair, pair[::-1]))
        ]
        if not found or (len(found) > 1 and types is None):
            raise ValueError(
                f"Name one coefficient by types=, a pair of {list(self.counts.columns)}, or by term=, one of "
                f"{list(dict.fromkeys(self._measure.rows['term']))}. Got types={types!r} and term={term!r}."
            )
        return found[0]

    def save(self, path: PathLike) -> None:
        """Write the subjects' estimates, without their points, to a file that `load` reads."""
        save(self, path)

    def __repr__(self) -> str:
        subjects = count_of(len(self.counts), "subject")
        return f"<CohortResults {self.formula}: {len(self._measure.rows):,} coefficients in {subjects}>"


_PLOT_OPTIONS = {
    "interactions": "term r order alpha",
    "differences": "formula data missing effect term r order alpha",
    "pair": "types by data term r",
    "radius": "types by data",
}
_FROM_SUBJECTS = (
    "Errors and t tests come from the differences between subjects; spread is the standard deviation of their values."
)
_FROM_BLOCKS = (
    "Errors and t tests come from the differences between blocks of the tissue, and hold for this subject alone."
)


def results_of(
    formula: str,
    fixed: bool,
    measure: Measure,
    roster: Roster,
    roles: Roles,
    facts: Mapping[str, Any],
    notes: Sequence[str],
) -> CohortResults:
    """Results that know the subjects' groups too."""
    results = CohortResults.__new__(CohortResults)
    results._hold(formula, fixed, measure, roster, roles, facts, notes)
    return results


def _describe(results: CohortResults) -> records.Record:
    own = {"formula": results.formula, "fixed": results.fixed, "facts": results._facts, "notes": results.notes}
    return own | record.describe(results._measure, results._roster, results._roles)


def _restore(saved: records.Record) -> CohortResults:
    if "roster" in saved:
        return results_of(saved["formula"], saved["fixed"], *record.restore(saved), saved["facts"], saved["notes"])
    # Version 2 knows nothing of the groups, and has the name of the subjects only in a line of the summary.
    known = saved["subject_data"].rename_axis(saved["facts"]["Subjects"].partition(" (")[2].removesuffix(")"))
    return CohortResults(**{name: value for name, value in saved.items() if name != "kind"} | {"subject_data": known})


records.register("cohort", CohortResults, _describe, _restore)
