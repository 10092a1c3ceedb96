"""Whether the points of one type lie nearer to those of another than they would if the labels were shuffled."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import DataWarning, count_of, suggestion, warn
from gibbsglm.common.keywords import naming_keywords
from gibbsglm.common.wording import listed
from gibbsglm.data.columns import match_labels
from gibbsglm.data.pattern import CoordsLike, MarksLike, PointPattern, duplicates_message
from gibbsglm.data.replicates import PatternLike, Replicates, indexed_patterns
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.geometry.neighbours import nearest_distances
from gibbsglm.models.cohort.close_counts import PairCounter
from gibbsglm.models.cohort.counts import Closeness
from gibbsglm.models.cohort.design import warn_of_shared_subjects
from gibbsglm.models.cohort.grouping import grouping
from gibbsglm.models.cohort.one_subject import counted_in_blocks
from gibbsglm.models.cohort.results import CohortResults, results_of
from gibbsglm.models.cohort.roster import Roster
from gibbsglm.models.cohort.shuffling import Shuffle

_LEAST_PAIRS, _FEW_PAIRS = 1e-3, 0.02  # for each point, within a radius that is in the right unit
_NO_WINDOW = "Shuffling the labels keeps every position, so no window or edge rule is needed. Leave it out."
_FROM_DATA = "The errors come from the spread between subjects, or for one subject between blocks. Leave it out."
_ADVICE = {
    **dict.fromkeys(["window", "edge", "border", "positions"], _NO_WINDOW),
    **dict.fromkeys(["cov_type", "blocks", "cluster"], _FROM_DATA),
    **dict.fromkeys(["rng", "seed", "n_perms", "nsim"], "The mean over all shuffles is exact, so none is drawn."),
    **dict.fromkeys(["formula", "covariates"], "Compare subjects with .regress(formula) on the results."),
    "n_jobs": "One process counts some ten million pairs a second. Leave it out.",
}
_OTHER_NAMES = {"r": ["radius", "radii"], "marks": ["cluster_key", "types"], "groups": ["library_key", "images"]}


def proximity(
    data: PatternLike,
    r: float | ArrayLike,
    *,
    marks: MarksLike | None = None,
    groups: str | Sequence[str] | None = None,
    subjects: str | None = None,
    among: Iterable[Hashable] | None = None,
    coords: CoordsLike | None = None,
) -> CohortResults:
    """Compare the close pairs of each two types with their mean number if the labels were shuffled.

    A subject's proximity is the log of the pairs *seen* over those *expected*, each summed over its images. It needs no
    window, and does not change when points are lost at random.

    Parameters
    ----------
    data : DataFrame, AnnData, PointPattern or Replicates
    r : float or sequence of float
        The radii, in the unit of the coordinates. A pair at just that distance is close.
    marks : str, optional
        The column of types.
    groups : str or list of str, optional
        The column of images, or several columns that name them together. Labels are shuffled within each image.
    subjects : str, optional
        The column that says whose each point is. Without it, each group is a subject. The errors come from the
        differences between subjects, or if there is just one, between blocks of its tissue.
    among : list, optional
        The types whose labels are shuffled, such as the immune cells. The others keep theirs, and are paired only with
        these.
    coords : optional
        As for `PointPattern`.

    Returns
    -------
    CohortResults

    Examples
    --------
    >>> import gibbsglm as gg
    >>> study = gg.proximity(gg.datasets.load("amacrine"), r=0.06)
    >>> study.interactions()[["first", "second", "seen", "expected", "coef"]].round(1)
      first second  seen  expected  coef
    0   off    off    12      39.7  -1.2
    1   off     on   142      85.7   0.5
    2    on     on    17      45.6  -1.0
    """
    radii, given = _radii(r), grouping(data, coords, groups, subjects)
    read = indexed_patterns(given.data, None, given.coords, marks, given.groups, boxed=True)
    every = read if isinstance(read, Replicates) else Replicates({1: read}, "image")
    if not any(map(len, every.values())):
        raise ValueError("The pattern is empty: it has no points, so there are no pairs to count.")
    images = Replicates({label: pattern for label, pattern in every.items() if len(pattern)}, every.name)
    patterns = list(images.values())
    space = _types(patterns)
    types, codes = list(space.types or ()), [space.encode(p.marks, len(p)).astype(np.intp) for p in patterns]
    counts = np.array([np.bincount(own, minlength=len(types)) for own in codes])
    columns = pd.Index(types, dtype=object, tupleize_cols=False)
    roster = Roster.of(images, given.keys, subjects, pd.DataFrame(counts, columns=columns))
    _refuse_long(radii[-1], patterns)

    shuffle, errors = Shuffle(_shuffled(among, types)), None
    counter = PairCounter(radii, len(types), shuffle.pairs)
    if len(roster.subjects) == 1:
        seen, errors = counted_in_blocks(counter, shuffle, [pattern.coords for pattern in patterns], codes)
    else:
        seen = np.concatenate([counter(pattern.coords, own) for pattern, own in zip(patterns, codes)])
    _refuse_short(radii[-1], patterns, seen[:, -1].sum())
    measure = Closeness(radii, types, shuffle, seen.astype(int), counts)
    measure.errors = errors

    facts = roster.facts if isinstance(read, Replicates) else {}
    facts |= {"Points": f"{counts.sum():,}", "Marks": f"{space.name}, {len(types)} types"}
    facts |= {} if among is None else {"Shuffled": listed([str(types[k]) for k in np.flatnonzero(shuffle.among)], 12)}
    roles = replace(patterns[0].roles, groups=read.name if isinstance(read, Replicates) else None, subjects=subjects)
    formula = f"proximity(r=[{', '.join(f'{radius:.12g}' for radius in radii)}])"
    results = results_of(formula, True, measure, roster, roles, facts, list(_notes(every, counter)))
    results.notes += warn_of_shared_subjects(results.by_subject().to_numpy().T, roster.subject_data)
    return results


proximity = naming_keywords(proximity, "proximity", _OTHER_NAMES, _ADVICE)


def _radii(r: float | ArrayLike) -> list[float]:
    radii = sorted({checks.positive("The radius r", radius) for radius in np.array(r, object).ravel()})
    if not radii:
        raise ValueError("r must hold at least one radius.")
    return radii


def _types(patterns: Sequence[PointPattern]) -> MarkSpace:
    if patterns[0].marks is None:
        raise ValueError("Proximity compares types of points, and these have none. Name their column with marks=.")
    space = MarkSpace.of([pattern.marks for pattern in patterns])
    if space.types is None:
        raise ValueError(
            f"The marks {space.name!r} are measurements, and proximity needs types. If they are codes for types, use "
            ".astype('category')."
        )
    if len(space.types) < 2:
        raise ValueError(
            f"All points are of one type, {space.types[0]!r}, so shuffling the labels changes nothing. Proximity needs "
            "at least two types. For the clustering of one, use gg.l_function."
        )
    return space


def _shuffled(among: Iterable[Hashable] | None, types: list[Hashable]) -> Array:
    if among is None:
        return np.ones(len(types), bool)
    names = match_labels(among if pd.api.types.is_list_like(among) else [among], types)  # type: ignore[list-item]
    if unknown := [name for name in names if name not in types]:
        raise ValueError(
            f"among names {unknown[0]!r}, which is not a type.{suggestion(unknown[0], types)} The types are "
            f"{listed(list(map(repr, types)), 30)}."
        )
    if len(set(names)) < 2:
        raise ValueError(f"among must name at least two types, or shuffling them changes nothing; got {names}.")
    return np.array([name in names for name in types])


def _refuse_long(radius: float, patterns: Sequence[PointPattern]) -> None:
    sides = np.array([np.ptp(pattern.coords, axis=0) for pattern in patterns])
    if radius >= np.linalg.norm(sides, axis=1).max() or (radius >= sides.max() and sum(map(len, patterns)) > 100):
        raise ValueError(
            f"The radius {radius:g} spans whole images, which are at most {sides.max():.3g} across, so shuffling "
            f"changes nothing. {_unit_advice(patterns)}"
        )
    if radius > sides.max() / 2:
        warn(f"The radius {radius:g} holds most pairs of an image. {_unit_advice(patterns)}", DataWarning)


def _refuse_short(radius: float, patterns: Sequence[PointPattern], pairs: float) -> None:
    each = (pairs - sum(pattern.duplicates for pattern in patterns)) / sum(map(len, patterns))
    if each < _FEW_PAIRS and radius < _spacing(patterns):
        message = f"The radius {radius:g} holds almost no pairs of points. {_unit_advice(patterns)}"
        if each < _LEAST_PAIRS:
            raise ValueError(message)
        warn(message, DataWarning)


def _spacing(patterns: Sequence[PointPattern]) -> float:
    return float(np.median(nearest_distances(np.unique(max(patterns, key=len).coords, axis=0))))


def _unit_advice(patterns: Sequence[PointPattern]) -> str:
    gap, unit = _spacing(patterns), patterns[0].roles.unit
    typical = f" A point's nearest neighbour is typically {gap:.3g} away." * bool(np.isfinite(gap))
    return f"Check that r is in the unit of the coordinates{f' ({unit})' * bool(unit)}.{typical}"


def _notes(images: Replicates, counter: PairCounter) -> Iterator[str]:
    if empty := [str(label) for label, pattern in images.items() if len(pattern) == 0]:
        yield f"The groups {listed(empty)} have no points, and so say nothing of any pair."
    if duplicates := sum(pattern.duplicates for pattern in images.values()):
        yield duplicates_message(duplicates)
    for radius, count in zip(counter.radii[counter.ties > 0], counter.ties[counter.ties > 0]):
        yield (
            f"Ties at the radius {radius:.10g}: rounding put {count_of(count, 'pair')} at just that distance outside. "
            f"To count them, use {radius * (1 + 1e-6):.10g}."
        )
