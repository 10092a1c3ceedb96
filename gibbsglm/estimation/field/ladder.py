"""The choice of a lattice: the cells are halved until the estimates settle, or finer ones would cost too much."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.lattice import Lattice
from gibbsglm.estimation.field.mesh import Mesh
from gibbsglm.estimation.field.search import Found, Shapes
from gibbsglm.formula.latent import Latent
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.windows import Window

TARGET = 0.25  # standard errors
_GAIN, _CLEAR_GAIN = 0.01, 10  # in the log likelihood, for each point and in all: a map that gains more may gain again
_CELLS = 3000  # of a group, in the first lattice that may be the last
_CELLS_PER_POINT = 6  # likewise, with a least number for each group
_FEWEST_CELLS = 64
_ALL_CELLS = 40_000  # in all the fields of all groups
_WORK = (5e8, 2e9)  # operations to factor all the curvatures once: for that first lattice, and for any finer one
_MOST_ENTRIES = 2.5e8  # of the factors, for cells that the user gives


class Rung(NamedTuple):
    """A mesh for each group, and the scales and variances that those can show."""

    meshes: list[Mesh]
    shapes: Shapes


@dataclass(frozen=True)
class Ladder:
    """The lattices for a model with `count` points. Neither the cells nor the scales may be below `least`.

    Nor may they be below the `grain` of a quadrature that cannot be refined.
    """

    latent: Latent
    windows: Sequence[Window]
    count: int
    least: float
    grain: float = 0.0

    @property
    def _narrowest(self) -> float:
        return max(self.least, self.grain)

    def __post_init__(self) -> None:
        if (cell := self.latent.cell) is None:
            return
        meshes = self._meshes(cell)
        entries = sum(math.sqrt(work * cells) for work, cells in zip(*self._costs(meshes)))
        if entries > _MOST_ENTRIES:
            raise ValueError(
                f"With cell={cell:g} the fields would have {sum(self._costs(meshes)[1]):,} values, and take about "
                f"{8e-9 * entries:.2g} GB. Give a wider cell, in the unit of the coordinates, or leave it out."
            )
        if len(meshes) == meshes[0].cells.size == 1:
            raise ValueError(f"With cell={cell:g} the whole window is one cell. Give a narrower one, or leave it out.")

    def _meshes(self, width: float) -> list[Mesh]:
        known = {window: Mesh.of(Lattice.over(window, width, self.latent.cell is None)) for window in set(self.windows)}
        return [known[window] for window in self.windows]

    def _costs(self, meshes: Sequence[Mesh]) -> tuple[list[float], list[int]]:
        """The work and the number of values of each layer."""
        each = [(meshes[layer.position].nodes, len(layer.fields)) for layer in self.latent.layers]
        return [lattice.work(count) for lattice, count in each], [lattice.size * count for lattice, count in each]

    def rung(self, meshes: list[Mesh]) -> Rung:
        least = max(min(mesh.cells.width for mesh in meshes) / 2, self._narrowest)
        return Rung(meshes, Shapes.of(self.latent, least, max(window.diameter for window in self.windows)))

    def _affords(self, width: float, most: float) -> bool:
        work, cells = self._costs(self._meshes(width))
        return sum(work) <= most * max(1, self.count / 10**5) and sum(cells) <= _ALL_CELLS * max(1, self.count / 10**5)

    def _width_for(self, cells: float) -> float:
        """That which gives a group so many cells on average."""
        return float(np.mean([np.prod(window.sides) for window in self.windows]) / cells) ** (1 / self.windows[0].dim)

    def climb(self, fit: Callable[[Rung, Found | None], Found], watched: Array) -> tuple[Found, float]:
        """The fit on the last lattice, and the error that is left in the `watched` coefficients, in standard errors.

        That error is taken as half of what the last halving changed, since it falls faster than the cells' width.
        """
        enough = max(_CELLS_PER_POINT * self.count / len(self.windows), _FEWEST_CELLS)
        width = self.latent.cell or max(self._width_for(min(_CELLS, enough)), self._narrowest)
        while self.latent.cell is None and not self._affords(width, _WORK[0]) and width < self._width_for(1):
            width *= 1.1
        finest, found = max(self._width_for(4.5 * enough), self._narrowest), None
        if self._width_for(4 * _CELLS) > width:  # a rough start saves steps on the costly lattices
            found = fit(self.rung(self._meshes(self._width_for(_CELLS / 4))), None)
        found = fit(self.rung(self._meshes(2 * width)), found)
        while True:
            coarse, found = found, fit(self.rung(self._meshes(width)), found)
            error = _change(coarse, found, watched) / 2
            is_blurred = np.exp(np.median(found.logs[:, 0])) < width
            has_gained = _forecast(found) - _forecast(coarse) > _GAIN * self.count + _CLEAR_GAIN
            finer = max(width / 2, finest)
            has_room = self.latent.cell is None and finer <= width / 1.4 and self._affords(finer, _WORK[1])
            if not (has_room and (error > TARGET or is_blurred or has_gained)):
                return found, error
            width = finer


def _forecast(found: Found) -> float:
    """What the objective would be for new points from the same fields, as the AIC has it."""
    return found.at_mean - sum(float(sheet.edf.sum()) for sheet in found.sheets)


def _change(coarse: Found, fine: Found, watched: Array) -> float:
    solution = fine.solution
    errors = np.linalg.norm(solution.problem.transform @ solution.root, axis=1)
    known = watched & (errors > 0)
    if solution.problem.transform is coarse.solution.problem.transform:  # open coefficients count by their contrasts
        step = solution.b - coarse.solution.b
        change = (solution.problem.transform @ (step - solution.flat @ (solution.flat.T @ step)))[known]
    else:
        known &= solution.estimated & coarse.solution.estimated
        change = solution.theta[known] - coarse.solution.theta[known]
    return float(np.max(np.abs(change) / errors[known], initial=0))


def covariates_of(spec: Specification, setting: GroupSetting) -> Array:
    """Which coefficients are the effects of covariates: those of the trend, but for intercepts and smooth terms."""
    return np.pad(spec.trend.blocks.varies(setting), (0, len(spec) - spec.split)) & ~spec.smooth


def interactions_of(spec: Specification) -> Array:
    """Likewise those of the interactions."""
    return (np.arange(len(spec)) >= spec.split) & ~spec.smooth


def least_width(spec: Specification, spacing: float) -> float:
    """Half as much again as the interactions' radius, which without a bound is a third of the points' spacing.

    A finer field would imitate an attraction. Beside a repulsion it can even run off, with a peak at every point.
    """
    terms = [component.term for component in spec.components]
    return 1.5 * max((max(term.radii or [term.range]) if term.bounded else spacing / 3 for term in terms), default=0.0)
