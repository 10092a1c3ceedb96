"""A fit with fields, as the errors from blocks and subjects see it.

The prior of a field counts as more data: one value of white noise at each node. Each row, of the data and of the prior,
is taken less what the fields can imitate of it. What is left splits the score and the curvature of the coefficients
into parts that are local, and that are nearly independent if the model is right.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, members, sum_by
from gibbsglm.estimation.dependence import PatchScores
from gibbsglm.estimation.field.search import Found
from gibbsglm.estimation.field.sheet import Sheet
from gibbsglm.estimation.field.spectrum import power_ratios
from gibbsglm.estimation.field.widening import widened
from gibbsglm.estimation.patches import LocalFit
from gibbsglm.geometry.windows import Window
from gibbsglm.quadrature.patches import Patches


class ScoreVariance(NamedTuple):
    """In the conditioned coefficients, and without what close pairs add: the `whole`, and the part `from_fields`."""

    whole: Array
    from_fields: Array

    @classmethod
    def of(cls, found: Found) -> ScoreVariance:
        """Three things add to the curvature. The scales and variances are not known. The true fields have a slope
        within each piece, which the mesh lacks and which a covariate's own slope there picks up. And a field whose
        variance was estimated may have more of it at some wavelengths than its prior can describe.
        """
        from_fields, from_data = np.zeros_like(found.solution.information), found.solution.information.copy()
        ratios: dict[tuple[Sheet, int], Array] = {}
        for field in np.flatnonzero(np.diag(found.logs_cov)[1::2]).tolist():
            members = [(own, own.layer.fields.index(field)) for own in found.sheets if field in own.layer.fields]
            ratios |= dict(zip(members, power_ratios(members, found.solution.root)))
        for sheet in found.sheets:
            mesh, values, own = sheet.mesh, sheet.values, np.ix_(sheet.evidence.columns, sheet.evidence.columns)
            each = ((mesh.gradient(k), sheet.evidence.tilts(values, k)) for k in range(len(mesh.cells.shape)))
            tilts = np.reshape(sum(slope.T @ tilt.reshape(len(tilt), -1) for slope, tilt in each), sheet.sway.shape)
            for k, prior in enumerate(sheet.priors):
                rows = prior.whiten(sheet.sway[:, k])
                felt = prior.waves(sheet.dispersion * rows + prior.colour(tilts[:, k]))
                from_data[own] -= sheet.dispersion * rows.T @ rows
                from_fields[own] += felt.T * ratios.get((sheet, k), 1.0) @ felt
        return cls(from_data + from_fields + found.drift @ found.logs_cov @ found.drift.T, from_fields)


def held_influence(found: Found) -> Array:
    """What an error in the score does to the coefficients, in standard errors. The fields are held."""
    solution = found.solution
    curvature = solution.penalty.copy()
    for sheet in found.sheets:
        own = sheet.evidence.columns
        curvature[np.ix_(own, own)] += sheet.evidence.in_coefficients(sheet.values)[1][0]
    cov = solution.basis @ np.linalg.solve(solution.restricted(curvature), solution.basis.T)
    # The fields take up an error in the level of a region, so the trend is judged by its errors with them free.
    errors = np.linalg.norm(solution.problem.transform @ solution.root, axis=1)
    return cov / np.where(solution.estimated, errors, np.inf)


@dataclass(frozen=True, eq=False)
class FieldErrors:
    """For the coefficients ``rows @ b``. `regions` has the part of each group's window that the fit covers."""

    found: Found
    regions: Sequence[Window]
    rows: Array

    @cached_property
    def _patches(self) -> FieldSplit:
        return FieldSplit(self.found, self.regions, self.rows, None)

    def split(self, blocks: Sequence[Window] | None) -> FieldSplit:
        return self._patches if blocks is None else FieldSplit(self.found, self.regions, self.rows, blocks)

    def widened(self, variance: Array, reach: float, covariates: Array, interactions: Array) -> Array:
        """As `widening.widened`, for effects that are some rows times b. Variances that were all given are trusted."""
        solution, cell = self.found.solution, max(sheet.mesh.cells.width for sheet in self.found.sheets)
        if not (np.diag(self.found.logs_cov)[1::2].any() and len(covariates) + len(interactions)):
            return variance
        patches = PatchScores(self.local_fit([], variance, variance, reach, np.empty(0), None), self._patches)
        effects = (rows[solution.determines(rows)][:, solution.free] for rows in (covariates, interactions))
        return widened(patches, cell, variance, *effects)

    def local_fit(
        self, names: Sequence[str], cov: Array, variance: Array, reach: float, smooth: Array, blind: Array | None
    ) -> LocalFit:
        """`variance` is that of the score, in the free directions."""
        solution = self.found.solution
        curvature, penalty = solution.restricted(solution.information), solution.restricted(solution.penalty)
        basis, pull = self.rows[:, solution.free], (solution.penalty @ solution.b)[solution.free]
        return LocalFit(names, basis, self.split, curvature, cov, variance, reach, penalty, pull, smooth, blind)


class FieldSplit:
    """A `Split` whose patches are made of whole pieces. A piece belongs to the polygon that holds its centre."""

    def __init__(self, found: Found, regions: Sequence[Window], rows: Array, blocks: Sequence[Window] | None) -> None:
        self._free, self._rows, self._parts = found.solution.free, rows, list[_SheetSums]()
        each, start = [], 0
        for position, region in enumerate(regions):
            sheets = [sheet for sheet in found.sheets if sheet.layer.position == position]
            patch, centres, area = _patches(sheets[0], region, blocks)
            used = np.flatnonzero(area > 0)
            patch = _nearest(sheets[0].mesh.pieces.centres, area[patch] > 0, np.searchsorted(used, patch))
            parts = [_SheetSums(sheet, patch, start + np.arange(len(used))) for sheet in sheets]
            group = np.full(len(used), position) if blocks is None else position * len(blocks) + used
            each.append((group, centres[used], area[used], sum(part.count for part in parts)))
            self._parts += parts
            start += len(used)
        self.group, self.centre, self.area, self.count = map(np.concatenate, zip(*each))

    def scores(self, labels: Array) -> Array:
        total = np.zeros((labels.max() + 1, len(self._free)))
        for part in self._parts:
            total[:, part.columns] += sum_by(labels[part.number], part.scores, len(total))
        return total[:, self._free]

    def curvatures(self, labels: Array) -> Iterator[Array]:
        return self._squares([part.curvatures for part in self._parts], labels)

    def point_squares(self, labels: Array) -> Iterator[Array]:
        return self._squares([part.point_squares for part in self._parts], labels)

    def support(self, labels: Array) -> Array:
        """The field ties each coefficient to all the points of the layers that touch it."""
        total = np.zeros((labels.max() + 1, len(self._rows)))
        for part in self._parts:
            touched = self._rows[:, part.columns].any(axis=1)
            total[:, touched] += np.bincount(labels[part.number], part.count, len(total))[:, None]
        return total

    def _squares(self, each: Sequence[Array], labels: Array) -> Iterator[Array]:
        holders: list[list[tuple[Array, Array, Array]]] = [[] for _ in range(labels.max() + 1)]
        for part, squares in zip(self._parts, each):
            own = labels[part.number]
            for label in np.unique(own).tolist():
                holders[label].append((part.columns, squares, own == label))
        for parts in holders:
            total = np.zeros((len(self._free),) * 2)
            for columns, squares, chosen in parts:
                total[columns[:, None], columns] += squares[chosen].sum(axis=0)
            yield total if self._free.all() else total[np.ix_(self._free, self._free)]


def _patches(sheet: Sheet, region: Window, blocks: Sequence[Window] | None) -> tuple[Array, Array, Array]:
    """The patch of each piece; and the centre of each patch, and its area in the region."""
    lattice = sheet.mesh.pieces
    centres = lattice.centres
    areas = region.cells(lattice.edges)[0].reshape(lattice.shape, order="F")[tuple(lattice.index.T)]
    if blocks is None:
        patches = Patches.of_tiles(region, lattice.edges)
        patch, middles = patches.locate(centres), patches.centres()
    else:
        inside = np.array([block.holds(centres) for block in blocks])
        patch = _nearest(centres, inside.sum(axis=0) > 0, inside.argmax(axis=0))
        middles = np.array([(block.lower + block.upper) / 2 for block in blocks])
    return patch, middles, np.bincount(patch, areas, len(middles))


def _nearest(centres: Array, known: Array, labels: Array) -> Array:
    """The labels, where pieces that have none that is `known` take that of the nearest that has."""
    if known.all():
        return labels
    from scipy.spatial import KDTree

    # On a lattice several are as near. Rounding must not choose among them, so the one nearest to the middle wins.
    places = centres - centres.mean(axis=0)
    return labels[known][KDTree(places[known]).query((1 - 1e-4) * places)[1]]


class _SheetSums:
    """The sums of one sheet in each of its group's patches, which have these `number`s among all patches."""

    def __init__(self, sheet: Sheet, patch: Array, number: Array) -> None:
        from scipy.sparse import csr_array

        evidence, mesh, values, count = sheet.evidence, sheet.mesh, sheet.values, len(number)
        self.columns, self.number, sway = evidence.columns, number, mesh.inside(sheet.sway)
        (score, information), points = evidence.in_fields(values), evidence.points(values)
        self.scores, self.curvatures = evidence.in_coefficients(values, patch)
        self.count, self.point_squares = (
            np.bincount(patch[points.piece], minlength=count),
            np.empty_like(self.curvatures),
        )

        # A node between patches is shared among them.
        shares = csr_array((np.ones(len(patch)), (patch, np.arange(len(patch))))) @ mesh.interpolation
        shares, prior_rows = csr_array(shares / shares.sum(axis=0)), sheet.whiten(sheet.sway)
        self.scores += shares @ np.einsum("nfq,nf->nq", prior_rows, sheet.whiten(sheet.mean))
        self.scores -= sum_by(patch, np.einsum("cfq,cf->cq", sway, score), count)

        rows = points.rows - np.einsum("nf,nfq->nq", points.loadings, sway[points.piece])
        imitated = evidence.across(values) - information @ sway / 2
        for k, (pieces, own) in enumerate(zip(members(patch, count), members(patch[points.piece], count))):
            entries = slice(*shares.indptr[k : k + 2])
            near = prior_rows[shares.indices[entries]] * np.sqrt(shares.data[entries])[:, None, None]
            prior, crossed = _products(near, near), _products(sway[pieces], imitated[pieces])
            self.curvatures[k] += prior - crossed - crossed.T
            self.point_squares[k] = prior + rows[own].T @ rows[own]


def _products(first: Array, second: Array) -> Array:
    """Summed over the places and the fields."""
    rows = len(first) * first.shape[1]
    return first.reshape(rows, first.shape[2]).T @ second.reshape(rows, first.shape[2])
