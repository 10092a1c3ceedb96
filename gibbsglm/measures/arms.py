"""A curve for each group or subject, and the permutation test of whether they differ between arms."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.errors import DataWarning, count_of, suggestion, warn
from gibbsglm.common.keywords import require_known
from gibbsglm.common.parallel import parallel_map
from gibbsglm.data.kinds import count
from gibbsglm.data.replicates import PatternLike, Replicates, as_patterns
from gibbsglm.formula.settings import group_column
from gibbsglm.inference.curve_options import FunctionLike, TypesLike
from gibbsglm.inference.curves import Curves
from gibbsglm.inference.monte_carlo import TestResult
from gibbsglm.inference.orderings import ExtremeRankLength, divisions
from gibbsglm.plotting.arms import arm_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ByGroup: TypeAlias = str | Mapping[Hashable, Hashable] | pd.Series  # a column, or a value for each group
_OF_DATA, _OF_CURVES = ("window", "coords", "marks"), ("correction", "intensity", "bandwidth")
_LABELS = ["function", "first", "second"]
_COLUMNS = (*_LABELS, "r", "value", "mean", "t", "lower", "upper")


@dataclass(frozen=True, repr=False)
class CurveComparison(TestResult):
    """A `TestResult` with the `curves` of the subjects, and a `table` of each arm's.

    The table has each arm's `mean` and its `t` against the other subjects, with the `lower` and `upper` limits that t
    keeps to, at all distances together, in 95% of permutations.
    """

    curves: pd.DataFrame = field(default_factory=pd.DataFrame)
    table: pd.DataFrame = field(default_factory=pd.DataFrame)

    def plot(
        self, ax: Axes | None = None, *, types: Sequence[Hashable] | None = None, function: str | None = None
    ) -> Axes:
        """Draw one curve (the first by default) for each subject and each arm, and return the axes."""
        wanted = dict(zip(_LABELS, [function, *(types or (None, None))]))
        curves, table = self.curves, self.table
        if types is not None and "first" not in table:
            raise ValueError("This test pooled the types. To tell them apart, give types= to compare_curves.")
        for name in (name for name in _LABELS if name in table):
            value = table[name].iloc[0] if wanted[name] is None else wanted[name]
            curves, table = curves[curves[name] == value], table[table[name] == value]
            if table.empty:
                raise ValueError(f"This test has no curve with types={types!r} and function={function!r}.")
        return arm_curves(curves, table, self.pvalue, ax)


def group_curves(
    data: PatternLike,
    function: FunctionLike = "L",
    r: ArrayLike | None = None,
    *,
    groups: str | None = None,
    subjects: ByGroup | None = None,
    types: TypesLike | None = None,
    n_jobs: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A summary function of each group, or each subject, at distances that all share.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame or Replicates
    function, r, types, correction, intensity, bandwidth
        As for a fit's ``gof_test``.
    groups, window, coords, marks
        As for `ppm`.
    subjects : str or mapping, optional
        The column that says which subject each group comes from, or a mapping. A subject's groups are then pooled.
    n_jobs : int, optional
        Workers, as in joblib.

    Returns
    -------
    DataFrame
        The group or subject, the function, any pair of types, r and `value`: NaN where a type has too few points.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> ponds = gg.Replicates({k: gg.datasets.load(f"waterstriders{k}") for k in (1, 2, 3)}, name="pond")
    >>> gg.group_curves(ponds, "G", r=[3])["pond"].tolist()
    [1, 2, 3]
    """
    return _Subjects("group_curves", data, groups, subjects, function, r, types, n_jobs, options).table()


def compare_curves(
    data: PatternLike,
    by: ByGroup,
    function: FunctionLike = "L",
    r: ArrayLike | None = None,
    *,
    groups: str | None = None,
    subjects: ByGroup | None = None,
    types: TypesLike | None = None,
    size: int = 999,
    rng: Seed = None,
    n_jobs: int | None = None,
    **options: Any,
) -> CurveComparison:
    """Test whether a summary function differs between arms, by permuting the subjects among them.

    Each subject counts once. At each distance an arm's mean is compared with that of the rest by Welch's t, so that
    arms may differ in their scatter (Hahn 2012). The extreme rank length joins all distances, curves and arms.

    Parameters
    ----------
    data, function, r, groups, subjects, types, n_jobs, **options
        As for `group_curves`. Without `subjects`, each group is one.
    by : str or mapping
        The column of arms, or a mapping from each group to its arm; a Series may be indexed by the column of subjects.
        It must not vary within a subject.
    size : int
        The number of permutations.
    rng : int or Generator, optional

    Returns
    -------
    TestResult
        With the subjects' `curves`, a `table` of the arms', and a method `plot`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> fits = [gg.kppm("~ Thomas()", gg.datasets.load("redwood")).fit()]
    >>> fits.append(gg.ppm("~ 1", gg.datasets.load("redwood")).fit())
    >>> plots = {k: fits[k % 2].simulate(rng=k) for k in range(12)}
    >>> gg.compare_curves(plots, by={k: k % 2 for k in plots}, rng=1).pvalue < 0.05
    True
    """
    checks.whole("size", size, 19)
    each = _Subjects("compare_curves", data, groups, subjects, function, r, types, n_jobs, options)
    name, (arm, arms) = by if isinstance(by, str) else "arm", _arms(each, by)
    notes = _doubts(each, arm, subjects is None, name)
    ordering = permuted(each.values, arm, each.curves, size, rng)
    shown, scores = len(arms) if len(arms) > 2 else 1, ordering.values
    limits = [np.where(ordering.known, own, np.nan) for own in (scores[0], *ordering.band((size + 1) // 20))]
    t, lower, upper = (own.reshape(shown, -1) for own in limits)
    if shown == 1:  # the second of two arms mirrors the first
        t, lower, upper = np.vstack([t, -t]), np.vstack([lower, -upper]), np.vstack([upper, -lower])
    means = pd.DataFrame(each.values).groupby(arm).mean().to_numpy()
    table = _stacked(each.labels, name, arms).assign(
        mean=means.ravel(), t=t.ravel(), lower=lower.ravel(), upper=upper.ravel()
    )
    curves = each.table()
    curves.insert(1, name, np.repeat(arms[arm], len(each.labels)), allow_duplicates=True)
    counts = ", ".join(f"{label} {number}" for label, number in zip(arms, np.bincount(arm)))
    return CurveComparison(
        f"Permutation test of {each.curves.describe()} between arms",
        float(ordering.statistics[0]),
        ordering.pvalue,
        simulated=ordering.statistics[1:],
        notes=[f"Permuted: {each.name} ({counts}).", *notes],
        curves=curves,
        table=table,
    )


def permuted(values: Array, arm: Array, curves: Curves, size: int, rng: Seed) -> ExtremeRankLength:
    """The t curves of the arms, for the data and for each permutation. Of two arms only the first is needed."""
    shown = arm.max() + 1 if arm.max() > 1 else 1
    orders = np.vstack([arm, np.random.default_rng(rng).permuted(np.tile(arm, (size, 1)), axis=1)])
    scores = np.hstack([_welch(values, orders == own) for own in range(shown)])
    return ExtremeRankLength(scores, replace(curves, curves=[*curves.curves] * shown))


class _Subjects:
    """The curves of each subject, as the rows of `values`."""

    def __init__(
        self,
        caller: str,
        data: PatternLike,
        groups: str | None,
        subjects: ByGroup | None,
        function: FunctionLike,
        r: ArrayLike | None,
        types: TypesLike | None,
        n_jobs: int | None,
        options: Mapping[str, Any],
    ) -> None:
        require_known(caller, options, [*_OF_DATA, *_OF_CURVES])
        window, coords, marks = map(options.get, _OF_DATA)
        patterns = as_patterns(data, window, coords, marks, groups)
        if not isinstance(patterns, Replicates):
            raise ValueError("These data are a single pattern. Pass groups= to name the column of images or plots.")
        self.patterns, self.name = patterns, patterns.name if subjects is None else "subject"
        self.name = subjects if isinstance(subjects, str) else self.name
        self.members: dict[Hashable, list[Hashable]] = {}
        for group, subject in _by_group(patterns, patterns.name if subjects is None else subjects, "subjects").items():
            self.members.setdefault(subject, []).append(group)
        listed: Sequence[Any] = function if isinstance(function, list | tuple) else [function]
        function = [_mean_of(own) if callable(own) else own for own in listed]
        settings: dict[str, Any] = {option: options.get(option) for option in _OF_CURVES}
        self.curves = Curves.suited_to(patterns, function, r, types=types, **settings)
        parts = [Replicates({group: patterns[group] for group in own}, patterns.name) for own in self.members.values()]
        self.values = np.array(parallel_map(functools.partial(_values, self.curves), parts, n_jobs, "measuring"))
        self.labels = self.curves.labels(always=True)

    def table(self) -> pd.DataFrame:
        subjects = pd.Index(list(self.members), tupleize_cols=False)
        return _stacked(self.labels, self.name, subjects).assign(value=self.values.ravel())


def _mean_of(function: Any) -> Any:
    """A user's statistic of one pattern, as its mean over the groups of a subject."""

    @functools.wraps(function)
    def mean(data: Replicates, *arguments: Any, **keywords: Any) -> Any:
        each = [function(pattern, *arguments, **keywords) for pattern in data.values()]
        if isinstance(each[0], pd.DataFrame | pd.Series):
            if any(
                not own.index.equals(each[0].index) or ("r" in own and not own["r"].equals(each[0]["r"]))
                for own in each
            ):
                raise ValueError("Your function chose other distances for each group. Fix them, as with r=.")
            return pd.concat(each).groupby(level=0, sort=False).mean()
        return pd.DataFrame(np.array(each, float).reshape(len(each), -1)).mean().to_numpy()

    return mean


def _values(curves: Curves, data: Replicates) -> Array:
    """Pooled curves take a lack of pairs for a lack of neighbours. For one subject, that is no measurement."""
    values = curves.within(data)(data)
    for piece, curve in zip(curves.pieces, curves.curves):
        first, second = curve.types
        least = 1 + (first == second and curve.name != "F")
        if curve.own is None and all(min(count(own, first), count(own, second)) < least for own in data.values()):
            values[piece] = np.nan
    return values


def _stacked(labels: pd.DataFrame, name: str, keys: pd.Index) -> pd.DataFrame:
    if name in _COLUMNS:
        raise ValueError(f"The tables of curves have a column {name!r} of their own. Give yours another name.")
    table = labels.iloc[np.tile(np.arange(len(labels)), len(keys))].reset_index(drop=True)
    table.insert(0, name, keys.repeat(len(labels)))
    return table


def _by_group(patterns: Replicates, given: ByGroup, argument: str) -> dict[Hashable, Hashable]:
    known = {name for pattern in patterns.values() for name in pattern.others}
    if isinstance(given, Mapping | pd.Series):
        keys = {group: group for group in patterns}
        if isinstance(given, pd.Series):
            if isinstance(column := given.index.name, str) and column in known:  # a table of subjects, say
                keys = _by_group(patterns, column, argument)
            given = _as_mapping(given, patterns, known, argument)
        if lacking := [key for key in dict.fromkeys(keys.values()) if key not in given or pd.isna(given[key])]:
            raise ValueError(f"{argument} must map every group, and has nothing for {lacking[:8]}.")
        return {group: given[key] for group, key in keys.items()}
    if isinstance(given, str) and given == patterns.name:
        return {group: group for group in patterns}
    if not isinstance(given, str) or given not in known:
        raise ValueError(
            f"{argument} must name a column or map each group; got {given!r:.60}.{suggestion(given, known)}"
        )
    if any(len(pattern) == 0 for pattern in patterns.values()):
        raise ValueError(
            f"Some groups have no points, so no row gives their {given!r}. Pass {argument}={{group: value}}."
        )
    if (found := group_column(patterns, given)) is None:
        raise ValueError(
            f"The column {given!r} varies within a group, so it cannot be {argument}=. If different subjects use the "
            f"same {patterns.name} names, make the names unique."
        )
    return found[0]


def _as_mapping(given: pd.Series, patterns: Replicates, columns: set[str], argument: str) -> dict[Hashable, Hashable]:
    """A column of the points' own table is no mapping, though its row numbers may pass for the labels of groups."""
    is_column = len(given) > len(patterns) and (given.name in columns or len(given) == count(patterns))
    if is_column and given.index.name not in (patterns.name, *columns):
        raise ValueError(
            f"{argument} has {len(given):,} values for {len(patterns)} groups, as a column of the points would. Give "
            f"the name of that column, or a Series whose index is named {patterns.name!r}."
        )
    if (given.groupby(level=0, observed=True).nunique(dropna=False) > 1).any() and given.index.nlevels == 1:
        raise ValueError(f"{argument} gives several values for one {given.index.name or patterns.name}.")
    return given.to_dict()


def _arms(subjects: _Subjects, by: ByGroup) -> tuple[Array, pd.Index]:
    """The position of each subject's arm, and the arms."""
    of_group = _by_group(subjects.patterns, by, "by")
    for subject, groups in subjects.members.items():
        if len({of_group[group] for group in groups}) > 1:
            raise ValueError(
                f"The arm varies within {subjects.name} {subject!r}, so subjects cannot be permuted among arms. For a "
                "change within subjects, use .regress() on gg.proximity, or for one type on a fit by gg.cohort."
            )
    arm, arms = pd.factorize(pd.Index([of_group[own[0]] for own in subjects.members.values()]), sort=True)
    if len(arms) < 2 or np.bincount(arm).min() < 2:
        sizes = dict(zip(arms[:8].tolist(), np.bincount(arm).tolist()))
        raise ValueError(f"The test needs two arms or more, each of two subjects at least; the arms have {sizes}.")
    return arm, arms


def _doubts(subjects: _Subjects, arm: Array, groups_are_subjects: bool, by: str) -> list[str]:
    notes = []
    if (ways := divisions(np.bincount(arm))) < 20:
        notes.append(warn(f"So few subjects can be divided in only {ways} ways, so p cannot reach 0.05.", DataWarning))
    if lacking := int(np.isnan(subjects.values).any(axis=1).sum()):
        notes.append(
            f"{count_of(lacking, 'subject')} had no value at some distances, and stayed out of the means there."
        )
    if groups_are_subjects and (name := _likely_subjects(subjects.patterns, arm)) not in (None, by):
        message = (
            f"Each {subjects.name} was permuted by itself, but the column {name!r} gathers them within arms. If it "
            f"names the subjects, pass subjects={name!r}: groups of one subject are alike, which makes p too small."
        )
        notes.append(warn(message, DataWarning))
    return notes


def _likely_subjects(patterns: Replicates, arm: Array) -> Hashable:
    """A column that gathers whole groups, several times over in each arm and never across arms."""
    for name, column in max(patterns.values(), key=len).others.items():
        if column.dtype.kind != "f" and column.astype(str).nunique() == 1:
            values = pd.Series([next(map(str, own.others.get(name, ())), None) for own in patterns.values()])
            within_arms = pd.Series(arm).groupby(values).nunique().max() == 1
            if within_arms and 2 * (arm.max() + 1) <= values.nunique() < values.count():
                return name
    return None


def _welch(values: Array, chosen: Array) -> Array:
    """For each row of `chosen`, the t of those subjects against the rest. It is 0 where either has under two values."""
    known = np.isfinite(values)
    centre = np.where(known, values, 0).sum(axis=0) / known.sum(axis=0).clip(1)
    gaps = np.where(known, values - centre, 0)
    floor = 1e-12 * np.sum(gaps**2, axis=0) + 1e-24 * centre**2 + 1e-300  # for arms that do not vary but for rounding
    difference, variance, enough = 0.0, floor, np.ones(values.shape[1], bool)
    for sign, members in ((1, chosen.astype(float)), (-1, 1.0 - chosen)):
        counts = members @ known
        mean = members @ gaps / counts.clip(1)
        variance = variance + (members @ gaps**2 - counts * mean**2).clip(0) / (counts * (counts - 1)).clip(1)
        difference, enough = difference + sign * mean, enough & (counts > 1)
    # Rounding must not part a permutation from its mirror image, nor from one that only reorders an arm.
    return np.where(enough, difference / np.sqrt(variance), 0).astype(np.float32).astype(float)
