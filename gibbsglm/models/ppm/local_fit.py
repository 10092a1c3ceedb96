"""A pseudolikelihood fit as the errors from blocks and subjects see it."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.patches import LocalFit, Split, region_of
from gibbsglm.estimation.sums import type_totals
from gibbsglm.geometry.windows import Window
from gibbsglm.models.ppm.pseudolikelihood import Fit
from gibbsglm.quadrature.exact import Exact
from gibbsglm.quadrature.scenes import Scene


def local_fit(fit: Fit, cov: Array) -> LocalFit:
    """`cov` is the covariance under the model. Completed copies of the data count as their mean."""
    solution = fit.solution
    return LocalFit(
        fit.spec.names,
        solution.basis,
        functools.partial(_split, fit),
        solution.restricted(solution.information) / fit.copies,
        cov,
        score_variance=fit.sandwich.meat / fit.copies,
        reach=reach_of(fit),
        penalty=fit.penalty / fit.copies,
        pull=(solution.penalty @ solution.b)[solution.free] / fit.copies,
        penalised=fit.spec.smooth,
        type_totals=type_totals(fit.design, solution.basis),
        blind=solution.blind,
        bread=fit.sandwich.bread / fit.copies,
    )


def reach_of(fit: Fit) -> float:
    """A potential without a bound is cut off far beyond where it matters, which is about the spacing of the points."""
    spacing = max(fit.scenes, key=lambda scene: len(scene.coords)).pattern.spacing
    terms = [component.term for component in fit.spec.components]
    return max((term.range if term.bounded else min(term.range or spacing, spacing) for term in terms), default=0)


def _split(fit: Fit, regions: Sequence[Window] | None) -> Split:
    groups = len(fit.scenes) // fit.copies
    if regions is None:
        return fit.split() if fit.copies == 1 else _Mean(fit.split(), np.arange(groups), fit.copies)

    # Patches do not follow the sides of polygons, so each polygon's part of a scene gets a design of its own.
    pieces = {
        position * len(regions) + k: piece
        for position, scene in enumerate(fit.scenes)
        for k, piece in _pieces(scene, regions)
    }
    scenes = list(pieces.values())
    design = fit.design if isinstance(fit.scheme, Exact) else fit.scheme.design(fit.spec, scenes)
    split = replace(fit, scenes=scenes, design=design).split()
    return _Mean(split, np.array(list(pieces)[: len(pieces) // fit.copies]), fit.copies)


def _pieces(scene: Scene, regions: Sequence[Window]) -> Iterator[tuple[int, Scene]]:
    """For each region that meets the domain: its position, and the scene with the domain cut down to it."""
    home = np.full(len(scene.coords), -1)
    home[scene.kept] = region_of(scene.coords[scene.kept], regions)
    edge = "border" if scene.pattern.edge == "hybrid" else scene.pattern.edge  # whose errors the hybrid rule takes
    for k, region in enumerate(regions):
        if (part := scene.domain.region.intersection(region)) is not None:
            domain = replace(scene.domain, within=part)
            yield k, Scene(domain, scene.coords, scene.marks, scene.space, edge, home == k)


class _Mean:
    """The mean over copies that lie one after another in a split. `groups` numbers the scenes of one copy."""

    def __init__(self, split: Split, groups: Array, copies: int) -> None:
        self._split, self._copies, first = split, copies, slice(len(split.group) // copies)
        self.group, self.centre = groups[split.group[first]], split.centre[first]
        self.area, self.count = split.area[first], split.count[first]

    def scores(self, labels: Array) -> Array:
        return self._split.scores(np.tile(labels, self._copies)) / self._copies

    def curvatures(self, labels: Array) -> Iterator[Array]:
        return (each / self._copies for each in self._split.curvatures(np.tile(labels, self._copies)))

    def point_squares(self, labels: Array) -> Iterator[Array]:
        return (each / self._copies for each in self._split.point_squares(np.tile(labels, self._copies)))

    def support(self, labels: Array) -> Array:
        return self._split.support(np.tile(labels, self._copies)) / self._copies
