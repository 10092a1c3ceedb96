"""``Niche(...)``: a species' response to many covariates, as shrunken curves that need no tuning."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array

# A saved fit rebuilds its columns, so none of these may change.
_WAVES = 6
_KNOTS = 65
_BUMPS = 30
_WIDTH = 0.7  # of a bump, as a share of the root mean square distance of the places from their mean
_JOINT = 3.0  # the prior deviation of the joint part, that of each covariate's first wave being 1
_UNIT = 0.5  # of all columns, so that the search for the penalty's weight starts near where it mostly ends
_ROUNDS, _MARGIN = 8, 1e-12  # of k-means

_STEPS = 255  # to which values are sorted for speed


@dataclass(frozen=True)
class _Scale:
    """Takes a covariate to [0, 1], by the mean of its rank and its value. So neither a long tail nor a gap rules."""

    knots: Array
    positions: Array

    @classmethod
    def of(cls, values: Array) -> _Scale:
        ordered = np.sort(values[np.isfinite(values)])
        if not len(ordered):
            raise ValueError("A variable of this Niche has no finite value. Look for the log of a negative number.")
        picked = np.linspace(0, len(ordered) - 1, _KNOTS).astype(int)
        knots = np.unique(np.r_[ordered[picked], ordered[-1 - picked]])
        ranks = (np.searchsorted(ordered, knots) + np.searchsorted(ordered, knots, "right")) / 2 / len(ordered)
        return cls(knots, (ranks + (knots - knots[0]) / (np.ptp(knots) or 1)) / 2)

    def __call__(self, values: Array) -> Array:
        # np.interp starts each search where the last ended, so it is far quicker on values that are roughly in order.
        steps = (values - self.knots[0]) * (_STEPS / (np.ptp(self.knots) or 1))
        order = np.argsort(np.fmax(np.fmin(steps, _STEPS), 0).astype(np.uint16), kind="stable")
        positions = np.empty(len(values))
        positions[order] = np.interp(values[order], self.knots, self.positions)
        positions[~np.isfinite(values)] = np.nan
        return positions


@dataclass(frozen=True)
class _Bumps:
    """Gaussian bumps, mixed so that a ridge penalty makes them a Gaussian process (Williams and Seeger 2001)."""

    centres: Array
    spread: float
    mixing: Array

    @classmethod
    def of(cls, places: Array) -> _Bumps:
        """`places` has a row for each variable."""
        centres, spread = _centres(places), 2 * _WIDTH**2 * places.var(axis=1).sum() or 1.0
        sizes, directions = np.linalg.eigh(np.exp(-_squared_distances(centres, centres.T) / spread))
        return cls(centres, spread, _JOINT * directions / np.sqrt(sizes + 1e-4) @ directions.T)

    def __call__(self, places: Array) -> Array:
        heights = _squared_distances(self.centres, places)
        heights /= -self.spread
        return self.mixing @ np.exp(heights, out=heights)


def _squared_distances(centres: Array, places: Array) -> Array:
    squares = -2 * centres @ places
    squares += np.sum(centres**2, axis=1)[:, None]
    squares += np.einsum("ij,ij->j", places, places)
    return squares


def _centres(places: Array) -> Array:
    """Those of k-means, from a start in which each is the place farthest from those before.

    Places on a grid tie for that. The first wins by a margin, since another machine's rounding must not give a saved
    fit other centres.
    """
    chosen, gaps = [places.mean(axis=1)], np.full(places.shape[1], np.inf)
    lengths = np.einsum("ij,ij->j", places, places) - _MARGIN * np.arange(places.shape[1])
    while len(chosen) < _BUMPS:
        gaps = np.minimum(gaps, chosen[-1] @ chosen[-1] - 2 * chosen[-1] @ places + lengths)
        chosen.append(places[:, gaps.argmax()])
    centres = np.array(chosen)
    for _ in range(_ROUNDS):
        nearest = (places.T @ centres.T - (np.sum(centres**2, axis=1) / 2 + _MARGIN * np.arange(_BUMPS))).argmax(axis=1)
        sums = np.column_stack([np.bincount(nearest, values, _BUMPS) for values in places])
        counts = np.bincount(nearest, minlength=_BUMPS)[:, None]
        centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
    return centres


class Penalised:
    """A transform whose coefficients are penalised by each matrix in `roughness`, with this weight or a chosen one."""

    roughness: list[Array]
    penalty: float | None


class Niche(Penalised):
    """``Niche(bio1, bio12, soil)``: a curve for each number, a level for each class, and a part that joins the numbers.

    A curve is a line and six cosines, whose prior deviations fall as 1 / j, and it is level beyond the range that was
    seen. One ridge penalty shrinks everything. `penalty` fixes its weight, which is otherwise estimated, and
    ``joint=False`` leaves the curves to add up.
    """

    def memorize_chunk(self, *variables: Any, joint: bool = True, penalty: float | None = None) -> None:
        if not isinstance(joint, bool | np.bool_):
            raise TypeError(f"joint must be True or False; got {joint!r}.")
        self.penalty = None if penalty is None else checks.non_negative("penalty", penalty)
        numbers, labels = _by_kind(variables)
        self.scales = [_Scale.of(values) for values in numbers]
        self.classes = [pd.Index(pd.Categorical(own).remove_unused_categories().categories) for own in labels]
        self.bumps = None
        if joint and len(numbers) > 1:
            places = self._places(numbers)
            self.bumps = _Bumps.of(places[:, np.isfinite(places).all(axis=0)])
        rows = self._rows(variables)
        self.means = rows.mean(axis=1) if np.isfinite(rows).all() else np.nanmean(rows, axis=1)
        self.roughness = [np.eye(len(self.means))]

    def memorize_finish(self) -> None:
        """All was learned from the one chunk."""

    def transform(self, *variables: Any, joint: bool = True, penalty: float | None = None) -> Array:
        rows = self._rows(variables)
        rows -= self.means[:, None]
        rows *= _UNIT
        return rows.T

    def _places(self, numbers: list[Array]) -> Array:
        return np.array([scale(values) for scale, values in zip(self.scales, numbers, strict=True)])

    def _rows(self, variables: tuple[Any, ...]) -> Array:
        """A row for each column of the term: the curves one after another, then the classes, then the bumps."""
        numbers, labels = _by_kind(variables)
        places, curves = self._places(numbers), (_WAVES + 1) * len(numbers)
        ends = np.cumsum([curves, *map(len, self.classes), _BUMPS * (self.bumps is not None)])
        rows = np.empty((ends[-1], len([*numbers, *labels][0])))
        for start, position in zip(range(0, curves, _WAVES + 1), places):
            rows[start] = 2 * position - 1
            first = 2 / (1 + np.tan(np.pi / 2 * position) ** 2) - 1  # the cosine, which NumPy is slower at
            before, wave, twice = 1.0, first, 2 * first
            for j in range(1, _WAVES + 1):
                np.divide(wave, j, out=rows[start + j])
                before, wave = wave, twice * wave - before
        for start, classes, own in zip(ends, self.classes, labels):
            found = pd.Categorical(own)  # a class that was never seen has no column, and so the level of an average one
            codes = np.append(classes.get_indexer(found.categories), -1)[found.codes]
            rows[start : start + len(classes)] = np.where(found.codes < 0, np.nan, codes == np.c_[: len(classes)])
        if self.bumps is not None:
            rows[-_BUMPS:] = self.bumps(places)
        return rows


def _by_kind(variables: tuple[Any, ...]) -> tuple[list[Array], list[Any]]:
    """The numeric variables, and the categorical ones."""
    numbers, labels = [], []
    for variable in variables:
        is_boxed = hasattr(variable, "contrast")  # by C(...)
        values = variable.data if is_boxed else variable
        if np.ndim(values) != 1:
            raise TypeError("Niche takes covariates, each by itself, as in Niche(bio1, log(rain), C(soil)).")
        if is_boxed or isinstance(values, pd.Categorical) or np.asarray(values).dtype.kind not in "biuf":
            labels.append(values)
        else:
            numbers.append(np.asarray(values, float))
    if not variables:
        raise TypeError("Niche needs at least one covariate, as in Niche(bio1, bio12).")
    return numbers, labels
