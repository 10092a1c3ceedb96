"""Counts of points in the cells of a grid, against those that random points or a fitted model would give."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed, sum_by
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.data.by_point import by_group, planar
from gibbsglm.data.kinds import of_type
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import PatternLike, Replicates, WindowsLike, indexed_patterns
from gibbsglm.data.splitting import MarksLike
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.inference.monte_carlo import Settled, Simulator, TestResult
from gibbsglm.measures.quadrat_counts import Layout
from gibbsglm.measures.tails import ALTERNATIVES, by_simulation, from_tails
from gibbsglm.models.ppm.results import GibbsResults
from gibbsglm.plotting import maps
from gibbsglm.plotting.quadrats import quadrat_map
from gibbsglm.results.simulated import SimulatedInference
from gibbsglm.simulation.soundness import warn_unsettled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FINE_CELLS = 2**16  # on which a fitted intensity is integrated
_CHEAP_SIMULATIONS, _DEAR_SIMULATIONS = 1999, 199
_LEAST_EXPECTED = 1.0


@dataclass(frozen=True, repr=False)
class QuadratTest(TestResult):
    """A `TestResult` whose statistic is Pearson's chi-squared.

    Its `table` has a row for each quadrat: its limits, the points `observed` and `expected`, and Pearson's `residual`.
    """

    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    _panels: dict[Hashable, dict[Hashable, tuple[PointPattern, pd.Index]]] = field(default_factory=dict)

    def plot(self, ax: Axes | None = None, *, group: Hashable = None, mark: Hashable = None) -> Axes:
        """Draw the quadrats of one group and type (the first by default), coloured by residual, and return the axes."""
        types = maps.pick(self._panels, group, "group")
        pattern, rows = maps.pick(types, mark, "mark")
        shown = [next(iter(own)) if key is None else key for own, key in ((self._panels, group), (types, mark))]
        title = ", ".join([*(str(label) for label in shown if label is not None), f"p = {self.pvalue:.3g}"])
        return quadrat_map(self.table.loc[rows], pattern, title, ax)


def quadrat_test(
    data: PatternLike | SimulatedInference,
    quadrats: int | Sequence[int] | None = None,
    *,
    alternative: str | None = None,
    types: Hashable | Sequence[Hashable] = None,
    size: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    groups: str | None = None,
) -> QuadratTest:
    """Pearson's test of the counts in equal quadrats, for complete randomness or for a fit.

    Parameters
    ----------
    data : PointPattern, DataFrame, Replicates, or a fit
        Each group and type of a pattern has an intensity of its own. A Poisson fit is tested within any border.
    quadrats : int or sequence of int, optional
        How many lie along x, y and z of the window's bounding box; they are clipped to the window. By default they are
        nearly square, and about 25, or fewer so that each expects 5 points. A point on a line is in the lower quadrat.
    alternative : {"two-sided", "clustered", "regular"}, optional
        By default two-sided; but a fit that has to be simulated is tested only for counts that vary too much.
    types : label, list of labels or "each", optional
        Count these types, each by itself. By default all points are counted together, unless a fit tells types apart.
    size : int, optional
        The number of simulations for the p-value. By default the chi-squared distribution serves, unless a quadrat
        expects under one point. Any fit but a plain Poisson one is simulated, 199 times by default.
    rng, n_jobs
        As for ``simulate``. Without `rng` the seed is 0, so that a test can be repeated.
    window, coords, marks, groups
        As for `ppm`, when `data` is not a fit.

    Returns
    -------
    TestResult
        With a `table` of the quadrats, and a method `plot`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> test = gg.quadrat_test(gg.datasets.load("redwood"), (3, 3))
    >>> round(test.statistic, 2), test.df, round(test.pvalue, 4)
    (22.77, 8, 0.0073)
    """
    if alternative is not None:
        checks.one_of("alternative", alternative, ALTERNATIVES)
    size, seed = None if size is None else checks.whole("size", size), 0 if rng is None else rng
    if not hasattr(data, "params") or isinstance(data, pd.DataFrame):
        if hasattr(data, "formula"):
            raise TypeError("This model has not been fitted. Call .fit() first.")
        patterns = indexed_patterns(data, window, coords, marks, groups)  # type: ignore[arg-type]
        layout = Layout(planar(patterns), quadrats, types)
        return _result(layout, _of_random_points(layout, alternative or "two-sided", size, seed))
    if not isinstance(data, SimulatedInference):
        raise TypeError(f"A {type(data).__name__} cannot be simulated, so it has no quadrat test. Test a single fit.")
    if any(option is not None for option in (window, coords, marks, groups)):
        raise ValueError("A fit has its own data, so window, coords, marks and groups do not apply. Leave them out.")
    if any(setting.background for setting in data.model.observations.settings):
        raise ValueError("A background is a table of places, with no window to cut up. Use res.residuals().against().")
    plain = _as_plain_poisson(data)
    domains = [scene.domain for scene in plain.model.scenes if scene.domain.border] if plain else []
    layout = Layout(data.model.data, quadrats, "each" if types is None and data._types else types, domains)
    if size is None and plain and (found := _of_poisson_fit(layout, plain, alternative or "two-sided")):
        return _result(layout, found)
    if alternative not in (None, "clustered"):
        raise ValueError(
            "Fitting makes the data's counts agree with the model better than a simulation's do, so simulations can "
            "show only that they vary too much. Leave alternative out."
        )
    return _result(layout, _of_simulations(layout, data._simulator(), size or _DEAR_SIMULATIONS, seed, n_jobs))


class _Verdict(NamedTuple):
    expected: Array
    pvalue: float
    df: int | None = None
    simulated: Array | None = None
    notes: Sequence[str] = ()


def _result(layout: Layout, verdict: _Verdict) -> QuadratTest:
    frames, start = [], 0
    panels: dict[Hashable, dict[Hashable, tuple[PointPattern, pd.Index]]] = {}
    for grid, (group, pattern) in zip(layout.grids, by_group(layout.data).items()):
        for kind in layout.kinds:
            labels = {layout.data.name: [group] * len(grid.area)} if isinstance(layout.data, Replicates) else {}
            labels |= {"type": [kind] * len(grid.area)} if layout.several else {}
            rows = pd.RangeIndex(start, start := start + len(grid.area))
            frames.append(pd.DataFrame(labels | grid.limits(), rows))
            shown = pattern if kind is None else pattern.subset(of_type(pattern, kind))
            panels.setdefault(group, {})[kind] = shown, rows
    expected, pvalue, df, simulated, notes = verdict
    residuals = _residuals(layout.observed, expected)
    table = pd.concat(frames).assign(observed=layout.observed, expected=expected, residual=residuals)
    return QuadratTest(
        "Quadrat test", float(residuals @ residuals), pvalue, df, simulated, [*notes], None, table, panels
    )


def _residuals(counts: Array, expected: Array) -> Array:
    return (counts - expected) / np.sqrt(np.where(expected > 0, expected, 1))


def _pearson(counts: Array, expected: Array) -> Array:
    return np.sum(_residuals(counts, expected) ** 2, axis=-1)


def _by_chi_squared(layout: Layout, expected: Array, df: int, alternative: str) -> _Verdict:
    from scipy.special import chdtr, chdtrc

    if df < 1:
        raise ValueError(
            "These quadrats leave no degree of freedom: their counts are fitted exactly. Use more of them."
        )
    statistic = _pearson(layout.observed, expected)
    return _Verdict(expected, from_tails(chdtrc(df, statistic), chdtr(df, statistic), alternative), df)


def _of_random_points(layout: Layout, alternative: str, size: int | None, rng: Seed) -> _Verdict:
    expected = layout.shared_out(layout.observed, layout.area)
    totals, used = np.bincount(layout.part, layout.observed).astype(int), expected > 0
    if (df := int(used.sum() - np.count_nonzero(totals))) < 1 or (
        size is None and expected[used].min() >= _LEAST_EXPECTED
    ):
        return _by_chi_squared(layout, expected, df, alternative)
    generator, simulated = np.random.default_rng(rng), np.zeros(size or _CHEAP_SIMULATIONS)
    for total, own in zip(totals, np.split(expected, np.flatnonzero(np.diff(layout.part)) + 1)):
        for some in np.array_split(np.arange(len(simulated)), 1 + len(simulated) * len(own) // 2**22) if total else ():
            simulated[some] += _pearson(generator.multinomial(total, own / own.sum(), len(some)), own)
    notes = ["Some quadrats expect under one point, so the p-value comes from simulation."] * (size is None)
    pvalue = by_simulation(float(_pearson(layout.observed, expected)), simulated, alternative)
    return _Verdict(expected, pvalue, None, simulated, notes)


def _as_plain_poisson(fit: SimulatedInference) -> GibbsResults | None:
    is_plain = type(fit) is GibbsResults and not fit.model.spec.components and not fit.model.spec.penalties
    return cast(GibbsResults, fit) if is_plain else None


def _of_poisson_fit(layout: Layout, fit: GibbsResults, alternative: str) -> _Verdict | None:
    """None if some quadrat expects too few points.

    A coefficient takes up a degree of freedom only as far as the quadrats can see its covariate (Chernoff and Lehmann
    1954), so the degrees of freedom are the mean of the statistic.
    """
    space, width = fit.model.spec.marks, len(fit.names)
    if space.types is None and layout.kinds != [None]:
        raise ValueError("This model ignores the types, so it expects no count of each. Leave types out.")
    sums, information = np.zeros((len(layout.area), 1 + width)), np.zeros((width, width))  # the mass, and its slopes
    starts = iter(np.searchsorted(layout.part, np.arange(0, layout.part[-1] + 1, len(layout.kinds))))
    for position, (grid, setting, start) in enumerate(zip(layout.grids, fit.model.observations.settings, starts)):
        fine = square_cells(grid.window, max(_FINE_CELLS / len(layout.grids), 1024))
        shape = tuple(own * math.ceil(wanted / own) for own, wanted in zip(grid.shape, fine))
        areas, places, _ = grid.window.cells(Grid.over(grid.window, shape).edges)
        areas, places = areas[areas > 0], places[areas > 0]
        where = grid.locate(places)
        for mark, share, own in zip(*space.rule, space.types_of(space.rule[0])):
            level, slopes, columns, *_ = fit._linearised("trend", position, places, np.full(len(places), mark), setting)
            masses = share * areas * np.exp(level)
            information[np.ix_(columns, columns)] += (slopes.T * masses) @ slopes
            if (kind := space.types[own] if space.types and layout.kinds != [None] else None) in layout.kinds:
                rows = start + layout.kinds.index(kind) * len(grid.area) + np.arange(len(grid.area))
                values = np.column_stack([masses, slopes * masses[:, None]])
                sums[np.ix_(rows, np.r_[0, 1 + columns])] += sum_by(where, values, len(rows))
    expected = sums[:, 0]
    used = (expected > 1e-6) | (layout.observed > 0)  # a fit expects nothing in a class that has no points
    if expected[used].min() < _LEAST_EXPECTED:
        return None
    unit = np.sqrt(np.diag(information)).clip(1e-150)
    seen = sums[used, 1:] / unit / np.sqrt(expected[used, None])
    taken = np.sum(seen @ np.linalg.pinv(information / np.outer(unit, unit), 1e-13, hermitian=True) * seen)
    return _by_chi_squared(layout, expected, round(used.sum() - taken), alternative)


def _of_simulations(layout: Layout, simulate: Simulator, size: int, rng: Seed, n_jobs: int | None) -> _Verdict:
    """All patterns, the data among them, give the shares of the quadrats. Each is then judged on its own totals."""
    task = functools.partial(_simulated_counts, layout, simulate)
    drawn, settled = zip(*parallel_map(task, streams(rng, size), n_jobs, "simulating"))
    counts = np.vstack([layout.observed, *drawn])
    if np.all(counts == counts[0]):
        raise ValueError("Every simulation has the data's own counts, since the points stay in place. Name types.")
    expected = np.array([layout.shared_out(own, counts.mean(axis=0)) for own in counts])
    values = _pearson(counts, expected)
    notes = ["The fit was simulated, which makes the test conservative.", *filter(None, [warn_unsettled(settled)])]
    return _Verdict(expected[0], by_simulation(values[0], values[1:], "clustered"), None, values[1:], notes)


def _simulated_counts(layout: Layout, simulate: Simulator, rng: np.random.Generator) -> tuple[Array, Settled]:
    pattern, settled = simulate(rng)
    return layout.counts(pattern), settled
