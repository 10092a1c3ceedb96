"""What the estimates of a cohort's subjects say of the population: its means, regressions and tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.explaining import Explaining
from gibbsglm.data.roles import Roles
from gibbsglm.inference.wald import Restrictions, WaldTests
from gibbsglm.models.cohort import joint, survival
from gibbsglm.models.cohort.counts import Closeness, Shares
from gibbsglm.models.cohort.design import Design, design_of, mean_design, warn_of_shared_subjects
from gibbsglm.models.cohort.measure import KEY, Measure
from gibbsglm.models.cohort.roster import Roster, summed
from gibbsglm.results.close_pairs import OK
from gibbsglm.results.interactions import with_tests

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults


class Population(Explaining):
    """The tables and tests of `CohortResults`."""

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
