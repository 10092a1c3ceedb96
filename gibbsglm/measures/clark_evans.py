"""The mean distance to the nearest neighbour, against that of random points (Clark and Evans 1954)."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.data.by_point import by_group, planar
from gibbsglm.data.kinds import chosen_types, of_type
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.replicates import PatternLike, Replicates, WindowsLike, indexed_patterns
from gibbsglm.data.splitting import MarksLike
from gibbsglm.geometry.nearest import kth_nearest
from gibbsglm.geometry.windows import Box, Window, ball_volume
from gibbsglm.inference.monte_carlo import TestResult
from gibbsglm.inference.nearest import survival_steps
from gibbsglm.measures.tails import ALTERNATIVES, by_simulation, from_tails

CORRECTIONS = ("donnelly", "cdf", "none")
_SIMULATIONS, _FEW_SIMULATIONS = 999, 49
_ENOUGH_IN_BOX, _ENOUGH_UNCENSORED = 25, 400  # points, for the normal approximation
_LEAST_WIDTH = 2.0  # in spacings: Donnelly's formulas fail in a narrower strip
_VARIANCE = 0.0703  # of the mean distance, in squared spacings over the number of points (Donnelly 1978)


@dataclass(frozen=True, repr=False)
class ClarkEvansTest(TestResult):
    """A `TestResult` whose statistic is the ratio R. Its `table` has the points, R and p of each group and type."""

    table: pd.DataFrame = field(default_factory=pd.DataFrame)


def clark_evans(
    data: PatternLike,
    *,
    correction: str | None = None,
    alternative: str = "two-sided",
    types: Hashable | Sequence[Hashable] = None,
    size: int | None = None,
    rng: Seed = None,
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    groups: str | None = None,
) -> ClarkEvansTest:
    """The Clark-Evans ratio R, below 1 for clustered points and above 1 for regular ones, and its test.

    Parameters
    ----------
    data : PointPattern, DataFrame, GeoDataFrame, array or Replicates
    correction : {"donnelly", "cdf", "none"}, optional
        For the edge. By default Donnelly's (1978) in a rectangle, and elsewhere the mean of the Kaplan-Meier G.
    alternative : {"two-sided", "clustered", "regular"}
    types : label, list of labels or "each", optional
        Measure within each of these types. By default all points are taken together.
    size : int, optional
        The number of simulations for the p-value. By default the normal approximation serves where it holds, and
        999 simulations elsewhere; for hundreds of points, those are drawn from a normal law that is fitted to 49.
    rng : int or Generator, optional
        Without it the seed is 0, so that a test can be repeated.
    window, coords, marks, groups
        As for `ppm`.

    Returns
    -------
    TestResult
        Over several groups or types, R is the mean of theirs, weighted by their points; its `table` has each one's.
        The test is of these patterns, not of the population of subjects: for that, see `compare_curves`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> test = gg.clark_evans(gg.datasets.load("redwood"))
    >>> round(test.statistic, 3), test.pvalue < 0.001
    (0.585, True)
    """
    checks.one_of("alternative", alternative, ALTERNATIVES)
    patterns = planar(indexed_patterns(data, window, coords, marks, groups))
    kinds, several = chosen_types(patterns, types)
    points = {
        (group, kind): (pattern.coords if kind is None else pattern.coords[of_type(pattern, kind)], pattern.window)
        for group, pattern in by_group(patterns).items()
        for kind in kinds
    }
    parts = {key: _Part(own, region, correction) for key, (own, region) in points.items() if len(own) > 1}
    if not (parts := {key: part for key, part in parts.items() if not math.isnan(part.ratio)}):
        raise ValueError(
            "The Clark-Evans ratio needs two points at least, and one that is nearer to its neighbour than to the edge."
        )
    counts, ratios = np.array([(part.count, part.ratio) for part in parts.values()]).T
    shares, generator = counts / counts.sum(), np.random.default_rng(0 if rng is None else rng)
    ratio, simulated = float(shares @ ratios), None
    if size is None and all(part.is_normal for part in parts.values()):
        errors = np.array([part.error for part in parts.values()])
        pvalue = _normal_pvalue(ratio, math.hypot(*shares * errors), alternative)
        each = [_normal_pvalue(*pair, alternative) for pair in zip(ratios, errors)]
    else:
        draws = checks.whole("size", _SIMULATIONS if size is None else size)
        null = np.array([part.under_null(draws, generator, size is None) for part in parts.values()])
        simulated = shares @ null
        pvalue = by_simulation(-ratio, -simulated, alternative)
        each = [by_simulation(-own, -drawn, alternative) for own, drawn in zip(ratios, null)]

    table = pd.DataFrame(list(points), columns=[getattr(patterns, "name", "group"), "type"], dtype=object)
    table = table.loc[:, [isinstance(patterns, Replicates), several]]
    table = table.assign(points=[len(own) for own, _ in points.values()], R=np.nan, p=np.nan)
    table.loc[[key in parts for key in points], ["R", "p"]] = np.column_stack([ratios, each])
    notes = [f"Edge correction: {' and '.join(dict.fromkeys(part.correction for part in parts.values()))}."]
    if left := len(points) - len(parts):
        notes.append(f"{left} of the {len(points)} rows of the table have too few points for a ratio.")
    return ClarkEvansTest("Clark-Evans test", ratio, pvalue, simulated=simulated, notes=notes, table=table)


def _normal_pvalue(ratio: float, error: float, alternative: str) -> float:
    score = (ratio - 1) / error / math.sqrt(2)
    return from_tails(math.erfc(-score) / 2, math.erfc(score) / 2, alternative)


class _Part:
    """The points of one type in one group."""

    def __init__(self, points: Array, window: Window, correction: str | None) -> None:
        self.window, self.count = window, len(points)
        self.spacing = (window.area / self.count) ** (1 / window.dim)
        is_rectangle = isinstance(window, Box) and window.dim == 2
        is_wide = is_rectangle and window.sides.min() >= _LEAST_WIDTH * self.spacing
        default = "donnelly" if is_wide else "cdf"
        self.correction = checks.one_of("correction", default if correction is None else correction, CORRECTIONS)
        if self.correction == "donnelly" and not is_rectangle:
            raise ValueError(f"Donnelly's correction is for rectangles, and this is a {window}. Use correction='cdf'.")
        self.expected = self.spacing * math.gamma(1 + 1 / window.dim) / ball_volume(1, window.dim) ** (1 / window.dim)
        self.ratio, uncensored = self._measure(points)
        self.is_large = uncensored >= _ENOUGH_UNCENSORED
        self.is_normal, variance = False, math.nan
        if self.correction == "donnelly":
            edge = 2 * window.sides.sum() / self.count
            expected = self.expected + (0.0514 + 0.0412 / math.sqrt(self.count)) * edge
            self.ratio, self.expected = self.ratio * self.expected / expected, expected
            variance = (_VARIANCE * self.spacing + 0.037 * edge) * self.spacing / self.count
            self.is_normal = is_wide and self.count >= _ENOUGH_IN_BOX
        elif self.correction == "cdf" and window.dim == 2:
            variance = _VARIANCE * self.spacing**2 / max(uncensored, 1)
            self.is_normal = uncensored >= max(_ENOUGH_UNCENSORED, 0.6 * self.count)
        self.error = math.sqrt(variance) / self.expected

    def _measure(self, points: Array) -> tuple[float, int]:
        """The ratio, and how many of the distances the edge leaves in no doubt."""
        distance = kth_nearest(points, [1])[:, 0]
        if self.correction != "cdf":
            return float(distance.mean() / self.expected), len(points)
        sight = self.window.boundary_distance(points, float(distance.max()))
        (steps, survival), seen = survival_steps(distance, sight), int(np.sum(distance <= sight))
        return (float(np.average(steps, weights=-np.diff(survival))) / self.expected if seen else math.nan), seen

    def under_null(self, size: int, rng: np.random.Generator, may_approximate: bool) -> Array:
        """Ratios of as many random points. As for the data, a pattern without one does not count."""
        if may_approximate and self.is_normal:
            return rng.normal(1, self.error, size)
        if may_approximate and self.is_large:  # the ratio is normal, and a few patterns give its mean and its spread
            some = self.under_null(_FEW_SIMULATIONS, rng, False)
            return some.mean() + some.std(ddof=1) * math.sqrt(1 + 1 / len(some)) * rng.standard_t(len(some) - 1, size)
        found: list[float] = []
        for _ in range(100 * size):
            if not math.isnan(ratio := self._measure(self.window.uniform(self.count, rng))[0]):
                found.append(ratio)
            if len(found) == size:
                return np.array(found)
        raise ValueError("Random points are nearly all nearer to the edge than to each other. Use correction='none'.")
