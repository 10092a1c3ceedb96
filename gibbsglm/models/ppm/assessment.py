"""A Poisson fit as a map of suitability: its scale of presence, what it rests on, and how it does on new ground."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed, classify
from gibbsglm.common.errors import FitError
from gibbsglm.estimation.solution import solve
from gibbsglm.formula.row_values import with_columns
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.geometry.windows import AXES
from gibbsglm.inference.discrimination import auc, boyce
from gibbsglm.models.ppm.problem import GibbsProblem
from gibbsglm.quadrature.design import Block, Design
from gibbsglm.quadrature.sampled import Sampled
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Nodes

# From the position of a group, places, marks and a setting, to the log of the trend in the unit of the coordinates
LogTrend: TypeAlias = Callable[[int, Array, Array, GroupSetting], Array]

_PLACES = 20_000  # that stand for a window when covariates are shuffled
_SHUFFLED = 2000  # few records are repeated up to this many, each with another value
_BLOCKS_IN_A_FOLD = 5
_DIGITS = 9  # of a log intensity, so that rounding breaks no tie


class _Scores(NamedTuple):
    """The log intensity of one type, at its records and at the places that stand for the ground."""

    at_records: Array
    at_places: Array
    areas: Array

    @classmethod
    def joined(cls, parts: Sequence[_Scores]) -> _Scores:
        return cls(*map(np.concatenate, zip(*parts)))

    @property
    def typical(self) -> float:
        """The mean log intensity at a point of the fitted process."""
        levels, areas = self.at_places[np.isfinite(self.at_places)], self.areas[np.isfinite(self.at_places)]
        return float(np.average(levels, weights=areas * np.exp(levels - levels.max()))) if len(levels) else 0.0


def require_poisson(model: GibbsProblem, what: str) -> None:
    if model.spec.components:
        raise ValueError(
            f"{what} rests on the intensity of a Poisson model, and this one has {model.spec.components[0].label}. "
            "Fit the trend without it, or judge this fit by residuals() and wald_test_terms()."
        )
    if model.spec.marks.limits is not None:
        raise ValueError(f"{what} ranks places, and this model also has a continuous mark. Fit it without the mark.")


def log_presence(level: Array, typical: Array | float) -> Array:
    """The log of Maxent's cloglog (Phillips and others 2017): the chance of a point where typical ground has one."""
    with np.errstate(over="ignore", divide="ignore"):
        return np.log(-np.expm1(-np.exp(level - typical)))


def typical_levels(model: GibbsProblem, log_trend: LogTrend) -> Array:
    """For each type. Groups share them, so that their maps are on one scale."""
    nodes = [Sampled.sized(model.spec, model.scenes).nodes(model.spec, scene) for scene in model.scenes]
    return np.array([own.typical for own in _scores(model, log_trend, nodes)])


def importance(model: GibbsProblem, log_trend: LogTrend, rng: Seed) -> pd.Series | pd.DataFrame:
    require_poisson(model, "Permutation importance")
    spec, seen, random = model.spec, model.observations, np.random.default_rng(rng)
    names = sorted(seen.formula.values & spec.trend.spatial(seen.settings[0]))
    if not names:
        raise ValueError("Nothing in this trend changes from place to place, so there is no covariate to shuffle.")
    scheme = Sampled(count=max(_PLACES // len(model.scenes), 1000))
    nodes = [scheme.nodes(spec, scene) for scene in model.scenes]

    def aucs(name: str | None) -> Array:
        return np.array([auc(*own) for own in _scores(model, log_trend, nodes, name, random)])

    whole = aucs(None)
    falls = pd.DataFrame([whole - aucs(name) for name in names], pd.Index(names, name="covariate"))
    falls = falls.loc[falls.mean(axis=1).sort_values(ascending=False).index]
    if spec.marks.types is None:
        return falls[0].rename("importance")
    return falls.set_axis(pd.Index(spec.marks.types, object, name=spec.marks.name, tupleize_cols=False), axis=1)


def _scores(
    model: GibbsProblem,
    log_trend: LogTrend,
    nodes: Sequence[Nodes],
    shuffled: str | None = None,
    rng: np.random.Generator | None = None,
) -> list[_Scores]:
    """For each type. A variable that is `shuffled` has at every row the value of some random spot of the ground."""
    seen, by_type = model.observations, [list[_Scores]() for _ in range(model.spec.marks.type_count)]
    counts = np.bincount(np.concatenate([s.pattern.types[s.kept] for s in model.scenes]), minlength=len(by_type))
    for position, (scene, own) in enumerate(zip(model.scenes, nodes)):
        areas = own.weight * np.exp(seen.log_area(own.coords))
        for kind, parts in enumerate(by_type):
            records = scene.coords[scene.kept[scene.pattern.types[scene.kept] == kind]]
            repeats = 1 if shuffled is None else -(-_SHUFFLED // max(counts[kind], 1))
            places, setting = np.vstack([*[records] * repeats, own.coords]), scene.setting
            if shuffled is not None and rng is not None:
                spots = own.coords[rng.choice(len(areas), len(places), p=areas / areas.sum())]
                places, setting = _with_values_from(spots, shuffled, places, setting)
            level = log_trend(position, places, np.full(len(places), float(kind)), setting) - seen.log_area(places)
            parts.append(_Scores(level[: -len(areas)].round(_DIGITS), level[-len(areas) :].round(_DIGITS), areas))
    return [_Scores.joined(parts) for parts in by_type]


def _with_values_from(spots: Array, name: str, places: Array, setting: GroupSetting) -> tuple[Array, GroupSetting]:
    """Places and their setting, in which one coordinate or covariate is that of other spots, and nothing else is."""
    table = pd.DataFrame(setting.frame(setting.surfaces, places), range(len(places)))
    if name in table:
        table[name] = setting.frame([name], spots)[name]
    else:
        places = np.where(np.array(AXES[: places.shape[1]]) == name, spots, places)
    return places, with_columns(setting, places, table)


def cross_validate(model: GibbsProblem, scheme: Sampled, folds: int, blocks: int | None, rng: Seed) -> pd.DataFrame:
    require_poisson(model, "Cross-validation by AUC")
    if model.latent is not None:
        raise ValueError("A Field says nothing of blocks that it has not seen. Cross-validate the model without it.")
    spec, scenes, folds = model.spec, model.scenes, checks.whole("folds", folds, 2)
    wanted = _BLOCKS_IN_A_FOLD * folds if blocks is None else checks.whole("blocks", blocks, folds)
    try:
        design = scheme.design(spec, scenes)
        nodes = [scheme.nodes(spec, scene) for scene in scenes]
        side, labels = _dealt(scenes, nodes, folds, wanted, np.random.default_rng(rng))
        rows = [row for fold in range(folds) for row in _held_out(model, design, nodes, labels, fold)]
    finally:
        model.forget()
    index = pd.RangeIndex(folds, name="fold")
    if spec.marks.types is not None:
        types = pd.Index(spec.marks.types, object, tupleize_cols=False)
        index = pd.MultiIndex.from_product([index, types], names=["fold", spec.marks.name])
    table = pd.DataFrame(rows, index, ["points", "auc", "boyce"])
    table.attrs["block_side"] = side
    return table


class _Folds(NamedTuple):
    """In one group, the fold of each point and of each place."""

    of_points: Array
    of_places: Array


def _dealt(
    scenes: Sequence[Scene], nodes: Sequence[Nodes], folds: int, wanted: int, rng: np.random.Generator
) -> tuple[float, list[_Folds]]:
    """The side of the largest squares of which enough hold records, and the folds that those are dealt into.

    The fullest squares go first, each to the fold that has fewest records. The empty ones are dealt out at random.
    """
    parts = [part - s.setting.window.lower for s, own in zip(scenes, nodes) for part in (s.coords, own.coords)]
    sizes = [len(part) for part in parts]
    places, group = np.concatenate(parts), np.repeat(np.arange(len(parts)) // 2, sizes).astype(float)
    is_record = np.repeat(np.arange(len(parts)) % 2 == 0, sizes)

    def squares(side: float, rows: Array | slice) -> Array:
        return classify([group[rows], *(np.floor(places[rows] / side).T + 0.0)])[0]

    widest = 1.001 * max(float(scene.setting.window.sides.max()) for scene in scenes)
    sides = widest / np.unique(np.geomspace(1, 4096, 80).round())
    distinct = squares(sides[-1], is_record).max() + 1
    if distinct < folds:
        raise FitError(f"The records lie at only {distinct} places apart, too few for {folds} folds. Use fewer folds.")
    side = next(side for side in sides if squares(side, is_record).max() + 1 >= min(wanted, max(distinct // 2, folds)))
    square = squares(side, slice(None))
    counts = np.bincount(square, is_record)
    fold, totals = rng.permutation(len(counts)) % folds, np.zeros(folds)
    for own in np.lexsort([rng.random(len(counts)), -counts])[: np.count_nonzero(counts)]:
        fold[own] = totals.argmin()
        totals[fold[own]] += counts[own]
    each = np.split(fold[square], np.cumsum(sizes)[:-1])
    return float(side), [_Folds(*pair) for pair in zip(each[::2], each[1::2])]


def _held_out(
    model: GibbsProblem, design: Design, nodes: Sequence[Nodes], labels: Sequence[_Folds], fold: int
) -> Iterator[tuple[int, float, float]]:
    """For each type: its records in one fold, and the AUC and the Boyce index there of a fit to the other folds."""
    groups = [[_without(block, own, fold) for block in group] for group, own in zip(design.groups, labels)]
    theta = solve(model.spec, replace(design, groups=groups), model.scenes, True).theta
    log_area = model.observations.log_area
    for blocks in zip(*design.groups):
        every, held = [], []
        for block, scene, own, folds in zip(blocks, model.scenes, nodes, labels):
            point, place, coefficients = block.data.node, block.dummy.node % len(own.coords), theta[block.index]
            scores = _Scores(
                (block.data.log_intensity(coefficients) - log_area(scene.coords[point])).round(_DIGITS),
                (block.dummy.log_intensity(coefficients) - log_area(own.coords[place])).round(_DIGITS),
                own.weight[place] * np.exp(log_area(own.coords[place])),
            )
            is_held = folds.of_points[point] == fold, *[folds.of_places[place] == fold] * 2
            every.append(scores)
            held.append(_Scores(*(values[chosen] for values, chosen in zip(scores, is_held))))
        test, typical = _Scores.joined(held), _Scores.joined(every).typical
        chances = (np.exp(log_presence(level, typical)) for level in test[:2])
        yield len(test.at_records), auc(*test), boyce(next(chances), next(chances), test.areas)


def _without(block: Block, folds: _Folds, fold: int) -> Block:
    data, observed = (rows.take(folds.of_points[rows.node] != fold) for rows in (block.data, block.observed))
    dummy = block.dummy.take(folds.of_places[block.dummy.node % len(folds.of_places)] != fold)
    return replace(block, data=data, observed=observed, dummy=dummy)
