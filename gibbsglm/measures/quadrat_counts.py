"""Windows cut into quadrats, and the points in each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.data.by_point import Data, by_group, like
from gibbsglm.data.kinds import chosen_types, of_type
from gibbsglm.data.pattern import PointPattern
from gibbsglm.geometry.grid import square_cells
from gibbsglm.geometry.windows import AXES, Window, product
from gibbsglm.quadrature.scenes import FitDomain

_MOST_QUADRATS = 10**6


class Quadrats:
    """One window cut up. The quadrats are the `cells` that have some `area`, and `number` says which each cell is."""

    def __init__(self, window: Window, shape: tuple[int, ...]) -> None:
        self.window, self.shape = window, shape
        self.edges = [np.linspace(low, high, n + 1) for low, high, n in zip(window.lower, window.upper, shape)]
        areas, nodes, _ = window.cells(self.edges)
        self.cells = np.flatnonzero(areas > 1e-9 * areas.max())
        self.area, self._nodes, self.number = areas[self.cells], nodes[self.cells], np.full(len(areas), -1)
        self.number[self.cells] = np.arange(len(self.cells))

    def locate(self, points: Array) -> Array:
        cell = np.zeros(len(points), np.intp)
        for column, lines in zip(points.T[::-1], self.edges[::-1]):
            line = ((column - lines[0]) * ((len(lines) - 1) / (lines[-1] - lines[0])) + 0.5).astype(np.intp)
            line -= column <= lines.take(line, mode="clip")
            cell = cell * (len(lines) - 1) + line.clip(0, len(lines) - 2)
        found = self.number[cell]
        if len(stray := np.flatnonzero(found < 0)):  # on a line where the window ends
            found[stray] = np.linalg.norm(points[stray, None] - self._nodes, axis=2).argmin(axis=1)
        return found

    def limits(self) -> dict[str, Array]:
        low, high = (product([lines[part] for lines in self.edges])[self.cells] for part in (np.s_[:-1], np.s_[1:]))
        return {
            f"{a}_{end}": v[:, k]
            for k, a in enumerate(AXES[: low.shape[1]])
            for end, v in (("min", low), ("max", high))
        }


class Layout:
    """The quadrats of every group and type, end to end. `part` says to which group and type each belongs.

    With `domains`, only that part of each group's window is cut up and counted.
    """

    def __init__(
        self, data: Data, quadrats: int | Sequence[int] | None, types: object, domains: Sequence[FitDomain] = ()
    ) -> None:
        self._domains, (self.kinds, self.several) = domains, chosen_types(data, types)
        self.data = self._clipped(data)
        self.grids = [
            Quadrats(own.window, _shape(quadrats, own.window, len(own) / len(self.kinds)))
            for own in by_group(self.data).values()
        ]
        self.area = np.concatenate([grid.area for grid in self.grids for _ in self.kinds])
        sizes = [len(grid.area) for grid in self.grids for _ in self.kinds]
        self.part, self.observed = np.repeat(np.arange(len(sizes)), sizes), self.counts(data)
        if not self.observed.any():
            raise ValueError("The pattern is empty, so there is nothing to count.")

    def _clipped(self, data: Data) -> Data:
        each = []
        for domain, pattern in zip(self._domains, by_group(data).values()):
            own = pattern.subset(domain.keeps(pattern.coords))
            each.append(PointPattern.trusted(own.coords, domain.region, own.marks, own.others, own.crs, own.roles))
        return like(data, each) if each else data

    def counts(self, data: Data) -> Array:
        found = []
        for grid, pattern in zip(self.grids, by_group(self._clipped(data)).values()):
            where = grid.locate(pattern.coords)
            each = (where if kind is None else where[of_type(pattern, kind)] for kind in self.kinds)
            found += [np.bincount(own, minlength=len(grid.area)) for own in each]
        return np.concatenate(found)

    def shared_out(self, counts: Array, weights: Array) -> Array:
        """The total count of each group and type, spread over its quadrats in proportion to some weights."""
        totals = np.bincount(self.part, weights)
        return weights * (np.bincount(self.part, counts) / np.where(totals > 0, totals, 1))[self.part]


def _shape(quadrats: Any, window: Window, points: float) -> tuple[int, ...]:
    if quadrats is None:
        step = (window.area / np.clip(points / 5, 2, 25)) ** (1 / window.dim)
        shape = np.maximum(window.sides / step + 1e-6, 1).astype(int)
        shape[window.sides.argmax()] = np.clip(shape.max(), 2, max(square_cells(window, 25)))
        return tuple(shape.tolist())
    counts = [quadrats] * window.dim if np.ndim(quadrats) == 0 else np.asarray(quadrats, object).tolist()
    given = tuple(checks.whole("quadrats", count) for count in counts)
    if len(given) != window.dim or not 1 < math.prod(given) <= _MOST_QUADRATS:
        raise ValueError(
            f"quadrats must be one count, or one for each of the {window.dim} axes, and make from 2 to "
            f"{_MOST_QUADRATS:,} in all; got {quadrats!r}."
        )
    return given
