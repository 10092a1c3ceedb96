"""An allowance for the steps of a raster, which are no part of the covariate that it stands for.

A field can imitate a smooth raster in all but its steps, so with many points those hold most of the information on
its effect. They ask only on which side of its pixel a point lies. Coordinates that are rounded, or measured from the
stakes of a grid, lean to one side by a hundredth of a pixel or two, which is then enough to pass for an effect.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common.arrays import Array, sum_by
from gibbsglm.estimation.field.search import Found
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Trend

_LEAN = 0.015  # of a pixel: the standard deviation of an offset that all points share, or those of half the window


def from_pixels(found: Found, trend: Trend, settings: Sequence[GroupSetting]) -> Array:
    """What such offsets add to the variance of the score, in the conditioned coefficients."""
    problem, total = found.solution.problem, np.zeros_like(found.solution.information)
    transform, back = problem.transform[problem.varied], None
    for sheet in found.sheets:
        steps = trend.steps(settings[sheet.layer.position])
        if not (rasters := {name: lines for name, lines in steps.items() if name in trend.variables}):
            continue
        back = np.linalg.inv(transform).T if back is None else back
        mesh, points = sheet.mesh, sheet.evidence.points(sheet.values)
        counts = sum_by(points.piece, points.loadings, mesh.pieces.size)
        for axis, count in enumerate(mesh.pieces.shape):
            widths = np.zeros(len(problem.varied))  # of the pixels behind each coefficient
            for term in trend.terms:
                used = (lines[axis] for name, lines in rasters.items() if any(name in own for own in term.factors))
                widths[term.columns] = max((np.diff(lines).mean() for lines in used), default=0)
            for side in (1, np.sign(2 * mesh.pieces.index[:, axis, None] + 1 - count)):
                slope = np.tensordot(mesh.gradient(axis).T @ (side * counts), sheet.sway, 2)
                moved = transform.T @ (_LEAN * widths[problem.varied] * (back[:, sheet.evidence.columns] @ slope))
                total += np.outer(moved, moved)
    return total
