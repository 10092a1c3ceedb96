"""From a design to a small, well-posed regression: infinite estimates taken out, and columns conditioned."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.common.errors import FitError
from gibbsglm.estimation.conditioning import conditioning, conditioning_of_parts, empty_column, mixed, triangle_of
from gibbsglm.estimation.directions import Directions, directions_of
from gibbsglm.estimation.optimum import Posed, Range, infinite_estimates
from gibbsglm.estimation.panels import Panel, panels_of
from gibbsglm.estimation.regression import BlockRegression, Part, Regression, SparseRegression
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature import columns
from gibbsglm.quadrature.design import Design, Rows

_FLAT = 1e-10  # a curvature that counts as none, for each data point
_HEAVY = 1e3  # a column that exceeds its values at the data by this much somewhere is taken to have no bound
_LARGEST = 1e100  # such a column is cut here, so that its square is a number
_ANCHOR = 1e-9  # the weight of a rare type's own point, as a share of its domain
_ROWS_AT_ONCE = 2**15


@dataclass(frozen=True, kw_only=True)
class Problem(Posed[Regression | BlockRegression]):
    """A Poisson or logistic regression.

    Attributes
    ----------
    successes : ndarray or None
        For a logistic regression, the data points in each row.
    scarce : ndarray
        Which entries of theta belong to the `_scarce_types`, and are not shared by all.
    """

    successes: Array | None
    scarce: Array

    @property
    def has_classes(self) -> bool:
        """Whether there are types, groups or classes. One with too few points must not stop the rest."""
        return self.flat > 0


def _range(parts: Iterable[tuple[Array, Rows, Array | None]], size: int) -> Range:
    """Each part is an index, some rows, and the choice among them if there is one."""
    low, high = np.zeros((2, size))
    for index, rows, chosen in parts:
        own_low, own_high = columns.extremes(rows.columns, chosen)
        low[index], high[index] = np.minimum(low[index], own_low), np.maximum(high[index], own_high)
    return Range(low, high)


class _Conditioned(NamedTuple):
    """The coefficients that are searched for, their transform, a start, and the regression in those terms."""

    varied: Array
    transform: Array
    start: Array
    regression: Regression | BlockRegression
    anchors: BlockRegression | None = None


def pose(spec: Specification, design: Design, settings: Sequence[GroupSetting], constrain: bool) -> Problem:
    count = float(sum(block.observed.weight.sum() for block in design))
    if count == 0:
        raise FitError("No data point lies in the domain, so there is nothing to fit. Use a narrower border.")
    every = panels_of(design, len(spec))
    seen = _range(((block.index, block.observed, None) for block in design), len(spec)).largest
    lower, _ = spec.bounds(dict.fromkeys(settings, np.ones(spec.marks.type_count, bool)))
    reached = _range(((panel.index, panel.rows, None) for panel in every), len(spec))
    fixed = infinite_estimates(seen, reached, spec.smooth, (lower == -np.inf) | (not constrain))
    panels = [panel.possible(fixed) for panel in every]
    if not any(panel.has_room for panel in panels):
        raise FitError("The model leaves no room for a point at any quadrature point. Use a finer grid.")

    left = _range(((own.index, own.rows, own.chosen) for own in panels), len(spec)) if fixed.any() else reached
    scale, barrier = _scales(spec, seen, left)
    probe = np.where(barrier | (lower == 0), 1 / scale, 0) + fixed
    lower, upper = spec.bounds({setting: spec.packed(probe, setting) for setting in settings} if constrain else {})

    has_classes = spec.marks.type_count > 1 or len(settings) > 1 or _has_indicator(every[0], spec.split)
    scarce = _scarce_types(design, spec.marks.type_count)
    roughness = [_embedded(penalty.matrix, penalty.columns, len(spec)) for penalty in spec.penalties]
    posing = _Posing(spec, design, count, fixed, scale, barrier, roughness)
    if len(panels) > 1 or (has_classes and (scarce or fixed.any() or not left.largest.all())):
        found = posing.by_blocks(every, panels, reached, left, scarce)
    else:
        found = posing.as_one(panels[0])

    varied, transform = found.varied, found.transform
    ends = np.sort(np.stack([lower[varied], upper[varied]]) / transform[varied, np.arange(len(varied))], axis=0)
    return Problem(
        regression=found.regression,
        count=count,
        successes=np.concatenate([np.asarray(panel.successes) for panel in panels]) if design.binary else None,
        transform=transform,
        fixed=fixed,
        scale=scale,
        start=found.start,
        lower=ends[0],
        upper=ends[1],
        barrier=barrier[varied],
        roughness=[transform.T @ matrix @ transform for matrix in roughness],
        flat=max(_FLAT * count, 1e-8) * has_classes,
        scarce=_own_coefficients(design, scarce, len(spec)),
        anchors=found.anchors,
    )


@dataclass(frozen=True)
class _Posing:
    """The two ways to condition a regression. `scale` and `barrier` are those of `_scales`."""

    spec: Specification
    design: Design
    count: float
    fixed: Array
    scale: Array
    barrier: Array
    roughness: list[Array]

    def as_one(self, panel: Panel) -> _Conditioned:
        """For one panel in which every column counts. All of them are checked for collinearity together."""
        varied, rows = np.flatnonzero(self.fixed == 0), panel.rows
        exog = np.empty((len(rows.weight), len(varied)), order="F")
        for column, k in zip(exog.T, varied):
            np.clip(columns.dense(rows.columns)[:, k] / self.scale[k], -_LARGEST, _LARGEST, out=column)
        offset, start = rows.offset + np.log(rows.weight), self.barrier[varied].astype(float)
        level = offset + exog @ start
        mass = np.exp(level - level.max()) * (1 if panel.trials is None else panel.trials)
        trend = int(np.sum(varied < self.spec.split))
        mixing, constant = conditioning(exog, mass / mass.sum(), self._scaled(varied), trend, self._names(varied))
        exog = mixed(exog, mixing)
        transform = np.zeros((len(self.spec), len(varied)))
        transform[varied] = mixing / self.scale[varied, None]
        start = start / np.diag(mixing) + constant * (np.log(self.count / mass.sum()) - level.max())
        directions = directions_of(transform, [panel.index], self.spec.split)
        return _Conditioned(
            varied, transform, start, Regression(exog, offset, _total(self.design, directions), panel.trials)
        )

    def by_blocks(
        self, every: list[Panel], panels: list[Panel], reached: Range, left: Range, scarce: list[int]
    ) -> _Conditioned:
        """For any panels. The trend is conditioned on `every` row, and so is of full rank whatever is ruled out."""
        spec, split = self.spec, self.spec.split
        present = np.where(np.arange(len(spec)) < split, reached.largest, left.largest) > 0
        present |= spec.smooth
        for own in (component.columns for component in spec.components if component.groups is None):
            if own.stop > own.start and not (present[own] | (self.fixed[own] != 0)).any():
                raise empty_column(spec.names[own.start])
        varied = np.flatnonzero(present & (self.fixed == 0))
        trend, others = varied[varied < split], varied[varied >= split]

        at_start = np.where(self.barrier, 1 / self.scale, 0)
        mixing, start = self._trend_conditioning(every, trend, at_start)
        unit = np.sign(self.scale[others]) * self._sizes_at_data(others)
        transform = np.zeros((len(spec), len(varied)))
        transform[trend, : len(trend)] = mixing / self.scale[trend, None]
        transform[others, len(trend) + np.arange(len(others))] = 1 / unit

        directions = directions_of(transform, [block.index for block in self.design] + [panels[0].index], split)
        heavy = bool(self.barrier.any())
        parts = [_in_directions(panel, directions, heavy) for panel in panels]
        anchors = [_in_directions(panel, directions, heavy) for panel in _anchors(self.design, scarce)]
        return _Conditioned(
            varied,
            transform,
            np.concatenate([start, at_start[others] * unit]),
            BlockRegression(parts + anchors, _total(self.design, directions), directions),
            BlockRegression(anchors, np.zeros(len(varied)), directions) if anchors else None,
        )

    def _trend_conditioning(self, panels: list[Panel], trend: Array, at_start: Array) -> tuple[Array, Array]:
        """The mixing of the trend's columns, and a start at which each panel expects about the points that it has."""
        position = np.full(len(self.spec), -1)
        position[trend] = np.arange(len(trend))
        triangles, log_masses = [], []
        for panel in panels:
            table, mass, log_mass = _trend_table(panel, self.spec.split, at_start)
            own = panel.index[: table.shape[1]]
            used = position[own] >= 0
            target = np.log(max(panel.points, 0.1)) - log_mass if np.isfinite(log_mass) else 0.0
            triangles.append((position[own[used]], triangle_of(table[:, used] / self.scale[own[used]], mass, target)))
            log_masses.append(log_mass)
        roots = np.exp((np.array(log_masses) - np.logaddexp.reduce(log_masses)) / 2)
        parts = (
            root * columns.widened(triangle, np.append(own, len(trend)), len(trend) + 1)
            for root, (own, triangle) in zip(roots, triangles)
        )
        rough = [matrix for matrix in self._scaled(trend) if matrix.any()]
        return conditioning_of_parts(parts, rough, len(trend), self._names(trend))

    def _sizes_at_data(self, chosen: Array) -> Array:
        """The root mean square of some columns over the data points, as if one point at least had their `scale`."""
        squares = np.zeros(len(self.spec))
        for block in self.design:
            squares[block.index] += block.observed.weight @ (block.observed.columns / self.scale[block.index]) ** 2
        return np.abs(self.scale[chosen]) * np.sqrt(np.maximum(squares[chosen], 1) / self.count)

    def _scaled(self, chosen: Array) -> list[Array]:
        return [(matrix / np.outer(self.scale, self.scale))[np.ix_(chosen, chosen)] for matrix in self.roughness]

    def _names(self, chosen: Array) -> list[str]:
        return [self.spec.names[k] for k in chosen]


def plain_regression(design: Design, basis: Array) -> BlockRegression:
    """The regression in the directions of a basis, with no coefficient taken out and no check of rank."""
    panels = panels_of(design, len(basis))
    directions = directions_of(basis, [panel.index for panel in panels], design.split)
    parts = [_in_directions(panel, directions, heavy=False) for panel in panels]
    return BlockRegression(parts, _total(design, directions), directions)


def column_scales(spec: Specification, design: Design) -> tuple[Array, Array]:
    """The size of each column, and which have no bound."""
    seen = _range(((block.index, block.observed, None) for block in design), len(spec)).largest
    return _scales(spec, seen, _range(((block.index, block.dummy, None) for block in design), len(spec)))


def _total(design: Design, directions: Directions) -> Array:
    """The sum of the data's rows. Each row is conditioned first, so that it has the rounding of a dummy row."""
    total = np.zeros(directions.working_size)
    for block in design:
        rows, weight = columns.dense(block.observed.columns), block.observed.weight
        for some in blocks(len(weight), _ROWS_AT_ONCE):
            total[directions.position(block.index)] += weight[some] @ directions.local(block.index, rows[some])
    return directions.finish(total)


def _trend_table(panel: Panel, split: int, theta: Array) -> tuple[Array, Array, float]:
    """A panel's distinct rows of the trend, each one's share of its expected count, and the log of that count."""
    level, own = panel.level(theta), panel.rows.columns
    top = level.max(initial=-np.inf)
    mass = (
        np.exp(level - top) * (1 if panel.trials is None else panel.trials) if top > -np.inf else np.zeros(len(level))
    )
    if isinstance(own, columns.SparseColumns):
        table, mass = own.trend, np.bincount(own.place, mass, len(own.trend))
    else:
        table = own[:, : np.sum(panel.index < split)]
    return table, mass / (mass.sum() or 1), float(top + np.log(mass.sum() or 1))


def _in_directions(panel: Panel, directions: Directions, heavy: bool) -> tuple[Array, Part]:
    with np.errstate(over="ignore"):
        exog = directions.local(panel.index, panel.rows.columns)
    if isinstance(exog, columns.SparseColumns) and panel.trials is None:
        chosen = exog.every_row if panel.chosen is None else panel.chosen
        return panel.index, SparseRegression(exog, panel.rows.offset, panel.rows.weight, chosen)
    if heavy and isinstance(exog, np.ndarray):
        exog = np.clip(exog, -_LARGEST, _LARGEST)
    offset = panel.level(np.zeros(panel.index.max(initial=0) + 1))
    return panel.index, Regression(exog, offset, np.zeros(exog.shape[1]), panel.trials)


def _scarce_types(design: Design, type_count: int) -> list[int]:
    """The types that have points, but not many more than the coefficients which those touch."""
    if type_count == 1 or design.binary:
        return []
    counts = design.type_counts
    return [kind for kind, block in enumerate(design.groups[0]) if 0 < counts[kind] <= len(block.index)]


def _own_coefficients(design: Design, kinds: list[int], size: int) -> Array:
    """Those that some of these types touch, but not every type."""
    touched = np.zeros((len(design.groups[0]), size), bool)
    for group in design.groups if kinds else ():
        for kind, block in enumerate(group):
            touched[kind, block.index] = True
    return np.logical_and(touched[kinds].any(axis=0), ~touched.all(axis=0))


def _anchors(design: Design, scarce: list[int]) -> list[Panel]:
    """The points of scarce types, as dummy points of negligible weight.

    If no dummy row is like the row of such a point, the pseudolikelihood rises for ever. With them it levels off, and
    the coefficients concerned are found to be undetermined, like any others that run off.
    """
    anchors = []
    for block in (group[kind] for group in design.groups for kind in scarce):
        weight = np.full(len(block.observed.weight), _ANCHOR * block.dummy.weight.sum())
        if weight.any():
            anchors.append(Panel(block.index, block.observed._replace(weight=weight), 0))
    return anchors


def _has_indicator(panel: Panel, split: int) -> bool:
    """Whether some column of the trend takes just two values, as that of a class does."""
    own = panel.rows.columns
    table = own.trend if isinstance(own, columns.SparseColumns) else own[:, : np.sum(panel.index < split)]
    some = table[:: len(table) // 16 + 1]
    for k in np.flatnonzero(_two_valued(some)) if len(table) else ():
        if np.ptp(table[:, k]) and _two_valued(table[:, k]):
            return True
    return False


def _two_valued(table: Array) -> Array:
    return np.all((table == table.min(axis=0)) | (table == table.max(axis=0)), axis=0)


def _embedded(matrix: Array, own: slice, size: int) -> Array:
    whole = np.zeros((size, size))
    whole[own, own] = matrix
    return whole


def _scales(spec: Specification, seen: Array, reached: Range) -> tuple[Array, Array]:
    """The size of each column at the data, and which coefficients are barriers (their scale makes them positive)."""
    low, high, largest = *reached, reached.largest
    scale = np.where(seen > 0, seen, np.where(largest > 0, largest, 1))
    # Dividing by a power of 2 is exact. Raw squares of UTM coordinates would show any rounding that the data rows lack.
    scale[: spec.split] = np.exp2(np.ceil(np.log2(np.maximum(scale, largest)[: spec.split])))
    barrier = np.zeros(len(spec), bool)
    for component in spec.components:
        excess = (largest / scale * ((low >= 0) | (high <= 0)))[component.columns]
        if component.term.roughness is None and excess.max(initial=0) > _HEAVY:
            k = component.columns.start + excess.argmax()
            barrier[k], scale[k] = True, scale[k] if low[k] < 0 else -scale[k]
    for penalty in spec.penalties:  # a spline that barely reaches the domain must not look as large as the rest
        scale[penalty.columns] = np.where(largest > 0, scale, 0)[penalty.columns].max() or 1
    return scale, barrier
