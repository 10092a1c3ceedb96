"""What a pattern is compared with when there is no model."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.parallel import parallel_map
from gibbsglm.data.by_point import Data, by_group, like
from gibbsglm.data.kinds import count, of_type, types_in
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import PatternLike, Replicates, as_patterns, is_patterns
from gibbsglm.inference.curve_options import OF_MARKS
from gibbsglm.inference.curves import Curves
from gibbsglm.inference.monte_carlo import Experiment, Settled

NULLS = ("random", "relabel", "shift")
NullLike: TypeAlias = str | Iterable[PatternLike] | Callable[[np.random.Generator], PatternLike]


@dataclass(frozen=True)
class Scattering:
    """Each point keeps its marks, and goes to a uniform place in its window."""

    data: Data

    def __call__(self, rng: np.random.Generator) -> tuple[Data, bool]:
        each = [
            PointPattern.trusted(
                own.window.uniform(len(own), rng), own.window, own.marks, own.others, own.crs, own.roles
            )
            for own in by_group(self.data).values()
        ]
        return like(self.data, each), True


@dataclass(frozen=True)
class Relabelling:
    """The marks are shuffled within each group and each of some `pools` of types. Other columns stay in place."""

    data: Data
    pools: Sequence[Sequence[Hashable]]

    def __call__(self, rng: np.random.Generator) -> tuple[Data, bool]:
        return like(self.data, [self._shuffled(pattern, rng) for pattern in by_group(self.data).values()]), True

    def _shuffled(self, pattern: PointPattern, rng: np.random.Generator) -> PointPattern:
        assert pattern.marks is not None
        order, others, size = np.arange(len(pattern)), pattern.others, pattern.roles.sizes
        for pool in self.pools:
            members = np.flatnonzero(np.any([of_type(pattern, kind) for kind in pool], axis=0))
            order[members] = rng.permutation(members)
        if size is not None and size in others:
            others = others.assign(**{size: others[size].to_numpy()[order]})
        return pattern.with_columns(pattern.marks.iloc[order], others)


@dataclass(frozen=True)
class Reader:
    """Reads a user's own pattern as the data were read. A table or an array is put in the data's window."""

    data: Data
    coords: CoordsLike | None
    curves: Curves

    def __call__(self, given: Any) -> Data:
        groups, first = getattr(self.data, "name", None), next(iter(by_group(self.data).values()))
        if is_patterns(given):
            found = as_patterns(given, None, None, None, groups if isinstance(given, Mapping) else None)
        else:
            named = [name for name in (getattr(first.marks, "name", None), first.roles.sizes) if name is not None]
            named = [name for name in named if isinstance(given, pd.DataFrame) and name in given]
            windows = {group: own.window for group, own in by_group(self.data).items()}
            coords = self.coords if isinstance(given, pd.DataFrame) else None
            marks = named if len(named) == 2 else next(iter(named), None)
            found = as_patterns(given, windows if groups else first.window, coords, marks, groups)
        ours, theirs = by_group(self.data), by_group(found)
        if set(ours) != set(theirs) or any(own.window != theirs[group].window for group, own in ours.items()):
            raise ValueError(
                f"The patterns of the null must have the data's {'groups and windows' if groups else 'window'}. "
                f"The data are {self.data}, and one of them is {found}."
            )
        self._check_marks(found)
        return Replicates({group: theirs[group] for group in ours}, groups) if groups else found

    def _check_marks(self, found: Data) -> None:
        """Under other labels a type would seem to be absent, and types in place of sizes give another function."""
        ours, theirs = (next(iter(by_group(own).values())) for own in (self.data, found))
        of_marks = bool(set(self.curves.names) & set(OF_MARKS))
        if of_marks and (theirs.marks is None or (ours.sizes is None) != (theirs.sizes is None)):
            raise ValueError(f"The patterns of the null must have marks as the data do. One of them is {found}.")
        known, present = types_in(self.data), [kind for kind in types_in(found) if count(found, kind)]
        if self.curves.kinds not in ([], [None]) and (theirs.types is None or not set(present) <= set(known)):
            raise ValueError(f"The patterns of the null must have the data's types, {known}; one has {present}.")


@dataclass(frozen=True)
class Drawing:
    """A user's function of a random generator."""

    draw: Callable[[np.random.Generator], PatternLike]
    read: Reader

    def __call__(self, rng: np.random.Generator) -> tuple[Data, bool]:
        return self.read(self.draw(rng)), True


@dataclass(frozen=True)
class GivenExperiment(Experiment):
    """The user's own `patterns` stand in for simulations."""

    patterns: Sequence[Data] = ()

    def values(
        self, seeds: list[np.random.Generator], n_jobs: int | None, label: str | None
    ) -> tuple[Array, list[Settled]]:
        each = parallel_map(functools.partial(_values, self.curves), [*zip(self.patterns, seeds)], n_jobs, label)
        return np.vstack([self.curves(self.data), *each]), [True] * len(each)


def _values(curves: Curves, item: tuple[Data, np.random.Generator]) -> Array:
    return curves.following(*item)(item[0])
