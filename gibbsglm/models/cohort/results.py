"""The results of a cohort: their summary, their pictures and their saved form."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.errors import count_of
from gibbsglm.common.keywords import unknown_keyword
from gibbsglm.common.summary import Summary
from gibbsglm.data.roles import Roles
from gibbsglm.models.cohort import plots, record
from gibbsglm.models.cohort.counts import Closeness
from gibbsglm.models.cohort.fits import Fits, Pieces
from gibbsglm.models.cohort.measure import KEY, Measure
from gibbsglm.models.cohort.population import Population
from gibbsglm.models.cohort.roster import Roster
from gibbsglm.plotting.pairs import heat_map
from gibbsglm.plotting.style import plain
from gibbsglm.results import digest
from gibbsglm.storage import PathLike, records, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CohortResults(Population):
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
