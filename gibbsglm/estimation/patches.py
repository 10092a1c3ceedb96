"""A fit's score and curvature, split over small patches of its windows.

This is all that a family of models must provide to get errors from blocks or subjects, and the check of dispersion.
Blocks and subjects are made by giving several patches one label.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.contrasts import precise_root
from gibbsglm.geometry.windows import Window
from gibbsglm.quadrature.patches import off_the_lines

_PATCHES = 256  # in a group
_ALL_PATCHES = 4096  # in all groups together, unless that leaves a group fewer than _FEWEST
_FEWEST = 16


class Split(Protocol):
    """Sums over the patches of a regular grid on each group's window, in k directions of the coefficients.

    `labels` has a number from 0 for each patch, and each method gives one result for each number up to the largest.
    """

    @property
    def group(self) -> Array:
        """(patches,): the position of each patch's group."""

    @property
    def centre(self) -> Array:
        """(patches, dim): the patches of one row or column of a grid share a coordinate exactly."""

    @property
    def area(self) -> Array:
        """(patches,)"""

    @property
    def count(self) -> Array:
        """(patches,): the data points."""

    def scores(self, labels: Array) -> Array:
        """(labels, k): the slope of the objective, without any penalty."""

    def curvatures(self, labels: Array) -> Iterator[Array]:
        """A (k, k) matrix for each label in turn: minus the slope of its score."""

    def point_squares(self, labels: Array) -> Iterator[Array]:
        """A (k, k) matrix for each label in turn: the sum of the squares of its data points' rows."""

    def support(self, labels: Array) -> Array:
        """(labels, coefficients): the data points at which each coefficient's own column is not 0."""


@dataclass(frozen=True)
class LocalFit:
    """A fit near its maximum, with p coefficients that were estimated in k directions.

    Attributes
    ----------
    names : sequence of str
    basis : ndarray, (p, k)
        What a step in each direction does to the coefficients. One that was not estimated has a row of zeros.
    split : callable
        ``split(None)`` is over grids of patches. ``split(regions)`` is over the parts of each group's window that lie
        in some regions, and its `group` is ``position of the group * len(regions) + position of the region``.
    curvature : ndarray, (k, k)
        Of the whole objective, without any penalty.
    cov : ndarray, (p, p)
        The covariance under the model, with the `blind` directions held still.
    score_variance : ndarray, (k, k), optional
        The variance of the whole score under the model, where that is not the curvature.
    reach : float
        The distance within which the model itself makes scores depend on each other.
    penalty, pull, penalised : ndarray, optional
        The curvature (k, k) and the slope (k,) of a penalty, and which coefficients (p,) it holds.
    type_totals : ndarray, optional
        (types, k): the sum of the rows of each type's points, which says in which direction that type's level lies.
    blind : ndarray, optional
        (p, directions): those that the data leave open, as in `Uncertainty`.
    bread : ndarray, (k, k), optional
        What stands for the curvature in `cov`, where that is estimated otherwise.
    """

    names: Sequence[str]
    basis: Array
    split: Callable[[Sequence[Window] | None], Split]
    curvature: Array
    cov: Array
    score_variance: Array | None = None
    reach: float = 0.0
    penalty: Array | float = 0.0
    pull: Array | float = 0.0
    penalised: Array | bool = False
    blind: Array | None = None
    type_totals: Array | None = None
    bread: Array | None = None

    @property
    def determined(self) -> Array:
        """(p,): false for the coefficients that the data leave open."""
        return np.ones(len(self.basis), bool) if self.blind is None else np.count_nonzero(self.blind, axis=1) == 0

    def root(self) -> Array | None:
        """The `precise_root` of `cov`, if that is the sandwich of these parts."""

        def sandwich() -> Array:
            inverse = np.linalg.pinv(
                (self.curvature if self.bread is None else self.bread) + self.penalty, 1e-14, hermitian=True
            )
            meat = self.curvature if self.score_variance is None else self.score_variance
            return inverse @ (meat + self.penalty) @ inverse

        root = precise_root(self.basis, sandwich)
        differs = root is None or np.any(np.abs(np.sum(root**2, axis=1) - np.diag(self.cov)) > 1e-2 * np.diag(self.cov))
        return None if differs else root


class PointPatches(NamedTuple):
    """The patches of a fit that is a sum over points alone. `patch` has the patch of each point, group after group."""

    patch: Array
    group: Array
    centre: Array
    area: Array
    count: Array  # type: ignore[assignment]


def point_patches(coords: Sequence[Array], regions: Sequence[Window] | None = None) -> PointPatches:
    """Patches for the points of each group, as `LocalFit.split` wants them. Those without a point are left out."""
    each = max(min(_PATCHES, _ALL_PATCHES // len(coords)), _FEWEST)
    parts, start = [], 0
    for position, points in enumerate(coords):
        if len(points) == 0:
            continue
        cell, centres, area = _grid_cells(points, each) if regions is None else _region_cells(points, regions)
        used, patch, count = np.unique(cell, return_inverse=True, return_counts=True)
        group = np.full(len(used), position) if regions is None else position * len(regions) + used
        parts.append((start + patch, group, centres[used], area[used], count))
        start += len(used)
    return PointPatches(*map(np.concatenate, zip(*parts)))


def _grid_cells(points: Array, wanted: int) -> tuple[Array, Array, Array]:
    """The cell of each point in a grid over them all, and the centre and area of every cell."""
    lower, sides = points.min(axis=0), np.ptp(points, axis=0)
    sides = np.maximum(sides, (sides.max() or 1) / wanted)
    shape = np.maximum(np.rint(sides * (wanted / np.prod(sides)) ** (1 / len(sides))), 1).astype(int)
    index = np.clip(((off_the_lines(points) - lower) / sides * shape).astype(int), 0, shape - 1)
    centres = lower + (np.indices(shape.tolist()).reshape(len(shape), -1).T + 0.5) * sides / shape
    return np.ravel_multi_index(tuple(index.T), shape), centres, np.full(len(centres), np.prod(sides / shape))


def _region_cells(points: Array, regions: Sequence[Window]) -> tuple[Array, Array, Array]:
    centres = np.array([(region.lower + region.upper) / 2 for region in regions])
    return region_of(points, regions), centres, np.array([region.area for region in regions])


def region_of(points: Array, regions: Sequence[Window]) -> Array:
    """The position of the region that holds each point. One on a side that two share goes to the first."""
    found = np.full(len(points), -1)
    for position, region in enumerate(regions):
        near = np.all((points >= region.lower - region.rounding) & (points <= region.upper + region.rounding), axis=1)
        candidates = np.flatnonzero(near & (found < 0))
        found[candidates[region.holds(points[candidates])]] = position
    if np.any(found < 0):
        raise ValueError(
            f"The blocks must cover the window, but none holds {np.sum(found < 0):,} of the points, such as "
            f"{tuple(points[found < 0][0].tolist())}. Add a block there, or fit in a smaller window."
        )
    return found


def whitening(curvature: Array) -> Array:
    """A matrix whose columns are directions in which a curvature is the identity."""
    from scipy.linalg import lapack

    for ridge in (0, 1e-12, 1e-8):  # for a direction that is flat but for rounding
        factor, failed = lapack.dpotrf(curvature + np.diag(ridge * np.diag(curvature) + 1e-200))
        if not failed:
            return lapack.dtrtri(factor, overwrite_c=True)[0]
    raise np.linalg.LinAlgError("The curvature is not positive definite.")


def summed(values: Array, labels: Array) -> Array:
    """The sum of the rows of `values` for each label that occurs, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    return np.add.reduceat(values[order], np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]])))
