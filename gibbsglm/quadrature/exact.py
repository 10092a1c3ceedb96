"""The scheme without quadrature error."""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.discs import coverage_areas
from gibbsglm.quadrature.design import Block, Rows
from gibbsglm.quadrature.disc_counts import DiscCounts, Family, is_countable, members
from gibbsglm.quadrature.rows import data_rows, joined, make_blocks
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Midpoint, Nodes, Scheme


class Exact(Scheme):
    """The polynomial method of Baddeley and Turner (2000, equations 24 to 26), with areas from circle arcs.

    It applies in the plane, to step potentials (`Strauss`, `Hardcore`, `StraussHard`, `PairPiece` and their
    multitype forms), with a trend that depends on types and groups alone.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Strauss(r=0.7)", gg.datasets.load("swedishpines"), quadrature="exact", edge="none").fit()
    >>> res.natural_params.round(4).to_dict()
    {'beta': 2.1225, 'gamma': 0.1979}
    """

    def __repr__(self) -> str:
        return "Exact()"

    def check(self, spec: Specification, scene: Scene) -> None:
        reason = None
        if scene.setting.window.dim != 2:
            reason = "it measures discs in the plane"
        elif spatial := spec.trend.spatial(scene.setting):
            reason = f"the trend must be the same everywhere, and this one varies with {', '.join(sorted(spatial))}"
        elif spec.marks.limits is not None:
            reason = "continuous marks need a quadrature"
        elif unfit := [c.label for c in spec.components if not is_countable(c, scene.pattern)]:
            reason = (
                f"{unfit[0]} with edge={scene.pattern.edge!r} is not a count of the points within fixed radii "
                "(that takes a step potential, no pair weights, and on a torus a radius under half its side)"
            )
        if reason:
            raise ValueError(f"The exact scheme does not apply: {reason}. Use the default scheme.")

    def nodes(self, spec: Specification, scene: Scene) -> Nodes:
        """A fine grid, for what needs places rather than areas."""
        return Midpoint().nodes(spec, scene)

    def part(self, spec: Specification, scene: Scene) -> list[Block]:
        data_rows(spec, scene)
        region, dummies = scene.domain.region, []
        known: dict[tuple[Family, ...], tuple[Array, Array]] = {(): (np.zeros((1, 0)), np.array([region.area]))}
        trends = spec.trend.blocks.by_mark(scene.setting, region.lower[None], spec.marks.rule[0])
        for kind, trend in enumerate(trends):
            counted = DiscCounts.of(spec, scene.setting, spec.active(scene.setting), kind)
            if counted.families not in known:
                discs = [(members(scene.pattern, other, radius), radius) for other, radius in counted.families]
                known[counted.families] = coverage_areas(region, discs)
            counts, areas = known[counted.families]
            columns, offset = joined(trend, counted.statistic(counts), np.zeros(len(areas), int))
            dummies.append(Rows(columns, offset, areas, np.full(len(areas), kind)).allowed())
        return make_blocks(spec, scene, dummies, [None] * len(dummies))
