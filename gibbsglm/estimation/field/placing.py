"""A design whose rows each lie within one piece of a field's lattice: on tiles that follow it, or on a background."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.counts import Counts, Located
from gibbsglm.estimation.field.fitted import FieldLevels, FittedFields, Posterior
from gibbsglm.estimation.field.lattice import Lattice
from gibbsglm.estimation.field.mesh import Mesh
from gibbsglm.estimation.field.search import Found
from gibbsglm.estimation.field.sheet import Sheet
from gibbsglm.estimation.newton import Concave
from gibbsglm.estimation.optimum import Posed
from gibbsglm.formula.latent import Latent
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.specification import Specification
from gibbsglm.quadrature.audit import PooledDomain
from gibbsglm.quadrature.design import Block, Design
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.quadrature.sampled import Sampled
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.quadrature.shares import Shares

_PLACES_IN_A_CELL = {True: 4, False: 16}  # at least, of a background that is complete or a random sample


class Placed(NamedTuple):
    """The design of a `spec` whose fields are 0. `located` has an entry for each group and type."""

    spec: Specification
    scenes: Sequence[Scene]
    meshes: Sequence[Mesh]
    scheme: Scheme
    design: Design
    domains: Sequence[PooledDomain]
    located: list[list[Located]]

    @classmethod
    def of(
        cls,
        spec: Specification,
        scenes: Sequence[Scene],
        meshes: Sequence[Mesh],
        fineness: Resolution,
        n_jobs: int | None,
    ) -> Placed:
        lattices = {scene.setting.label: mesh.pieces for scene, mesh in zip(scenes, meshes)}
        zeros = {label: np.zeros((own.size + 1, spec.marks.type_count)) for label, own in lattices.items()}
        spec = spec.with_field(FieldLevels(spec.marks, zeros, lattices))
        if scenes[0].setting.background is not None:
            design = Sampled().design(spec, scenes, n_jobs)
            located = list(map(_located_places, design.groups, scenes, lattices.values()))
            return cls(spec, scenes, meshes, Sampled(), design, [], located)
        design, domains = (scheme := SizedMidpoint(fineness)).pooled(spec, scenes, n_jobs)
        located = list(map(_located, design.groups, scenes, domains, lattices.values()))
        return cls(spec, scenes, meshes, scheme, design, domains, located)

    def sheets(self, problem: Posed[Concave], latent: Latent) -> list[Sheet]:
        each = ((layer, [self.located[layer.position][kind] for kind in layer.kinds]) for layer in latent.layers)
        return [
            Sheet(layer, self.meshes[layer.position], Counts(problem, self.spec.split, own, layer.loadings))
            for layer, own in each
        ]

    def fields(self, found: Found, latent: Latent, size: int) -> FittedFields:
        """For a model that has the first `size` of these coefficients."""
        blocks = ([self.design.groups[layer.position][kind] for kind in layer.kinds] for layer in latent.layers)
        indexes = [np.unique(np.concatenate([own.index[own.index < size] for own in each])) for each in blocks]
        posteriors = Posterior.each(found, found.solution.problem.transform, indexes)
        settings = [scene.setting for scene in self.scenes]
        return FittedFields(latent, settings, self.spec.marks, posteriors, found.logs, averaged=True)


def least_for_places(setting: GroupSetting, cell: float | None) -> float:
    """A field that is finer than a background would peak at the records that lie between its places."""
    if (background := setting.background) is None:
        return 0.0
    window, gap = setting.window, background.widest_gap
    if cell is not None and cell < gap:
        raise ValueError(
            f"A record lies {gap:.3g} from the nearest place of the background, so cells of {cell:g} would give it a "
            "peak of its own. Give a wider cell or more places, or leave cell out."
        )
    places = _PLACES_IN_A_CELL[background.is_complete]
    return min(max((places * window.area / len(background.coords)) ** (1 / window.dim), 2 * gap), window.diameter / 4)


def _located_places(blocks: Sequence[Block], scene: Scene, lattice: Lattice) -> list[Located]:
    assert scene.setting.background is not None
    places, found = scene.setting.background.coords, []
    for block in blocks:
        place = block.dummy.node % len(places)
        piece, of_point = lattice.locate(places[place]), lattice.locate(scene.coords[block.data.node])
        found.append(Located(block, piece, Shares.of_labels(piece, lattice.size), of_point, places, place))
    return found


def _located(blocks: Sequence[Block], scene: Scene, domain: PooledDomain, lattice: Lattice) -> list[Located]:
    """Every tile lies within one piece of a cell. Types that share their rows share the pieces of those too."""
    of_tile, of_point = lattice.locate(domain.layout.nodes), lattice.locate(scene.coords)
    found, known = [], dict[tuple[int, int], tuple[Array, Array, Shares]]()
    for block, pool in zip(blocks, domain.pools):
        if (key := (id(pool.tile), id(block.dummy.node))) not in known:
            tile = pool.tile[block.dummy.node]
            known[key] = tile, of_tile[tile], Shares.of_labels(of_tile[tile], lattice.size)
        tile, cell, sums = known[key]
        found.append(Located(block, cell, sums, of_point[block.data.node], domain.layout.nodes, tile))
    return found
