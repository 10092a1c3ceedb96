"""A fit of the types of points with latent fields in their log odds: a map of risk, or of the niches in a tissue."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gibbsglm.common.arrays import Array, members
from gibbsglm.common.errors import ConvergenceError
from gibbsglm.estimation.field.fitted import FittedFields, Posterior
from gibbsglm.estimation.field.ladder import Ladder, Rung, least_width
from gibbsglm.estimation.field.lattice import Lattice
from gibbsglm.estimation.field.search import Found, search
from gibbsglm.estimation.field.sheet import Points, Sheet
from gibbsglm.estimation.newton import Stalled
from gibbsglm.models.labels.alternatives import Alternatives
from gibbsglm.models.labels.covariance import score_variance
from gibbsglm.models.labels.objective import Chunk, TypeLikelihood, derivatives, log_shares
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.models.labels.solver import Maximum, pose


class Choices:
    """The `Evidence` of the types of one group's points, which have these `coords`."""

    def __init__(self, chunk: Chunk, coords: Array, lattice: Lattice, loadings: Array) -> None:
        from scipy.sparse import csr_array

        piece, self._coords = lattice.locate(coords), coords - lattice.lower
        self.chunk, self.columns, self.piece, self.loadings = chunk, chunk.rows.index, piece, loadings
        self._own = replace(chunk.rows, index=np.arange(len(self.columns)))
        self._sums = csr_array((np.ones(len(piece)), (piece, np.arange(len(piece)))), (lattice.size, len(piece)))

    def move(self, b: Array, spread: Array) -> None:
        self._b, self._levels = b, self._own.levels(b)

    def _added(self, fields: Array) -> Array:
        return (fields @ self.loadings.T)[self.piece]

    def _chances(self, fields: Array) -> Array:
        return np.exp(log_shares(self._levels + self._added(fields)))

    def with_fields(self, fields: Array) -> Chunk:
        return self.chunk.with_offset(self.chunk.rows.offset + self._added(fields))

    def value(self, fields: Array) -> float:
        return float(self.chunk.own(log_shares(self._levels + self._added(fields))).sum())

    at_mean = value

    def in_fields(self, fields: Array) -> tuple[Array, Array]:
        chances, loadings = self._chances(fields), self.loadings
        means, squares = chances @ loadings, loadings[:, :, None] * loadings[:, None, :]
        information = np.tensordot(self._sums @ chances, squares, 1)
        for k, column in enumerate(means.T):
            information[:, k] -= self._sums @ (means * column[:, None])
        return self._sums @ self.chunk.residuals(chances) @ loadings, information

    def across(self, fields: Array) -> Array:
        return self._by_piece(fields, 1.0)

    def tilts(self, fields: Array, axis: int) -> Array:
        along = self._coords[:, axis]
        centres = self._sums @ along / np.maximum(self._sums.sum(axis=1), 1)
        return self._by_piece(fields, (along - centres[self.piece])[:, None])

    def _by_piece(self, fields: Array, weight: Array | float) -> Array:
        chances, pieces = self._chances(fields), self._sums.shape[0]
        weights = (weight * chances * (loading - (chances @ loading)[:, None]) for loading in self.loadings.T)
        return np.stack([self._own.summed(own, self.piece, pieces) for own in weights], axis=1)

    def in_coefficients(self, fields: Array, labels: Array | None = None) -> tuple[Array, Array]:
        chunk = replace(self.chunk, rows=replace(self._own, offset=self._own.offset + self._added(fields)))
        parts = [np.arange(len(self.piece))] if labels is None else members(labels[self.piece], labels.max() + 1)
        scores, squares = np.zeros((len(parts), len(self._b))), np.zeros((len(parts), len(self._b), len(self._b)))
        for label, inside in enumerate(parts):
            if len(inside):
                scores[label], squares[label] = derivatives([chunk.take(inside)], self._b)
        return scores, squares

    def points(self, fields: Array) -> Points:
        """A point's row is taken less the mean of those of the types that it might have had."""
        surprise = self.chunk.residuals(self._chances(fields))
        return Points(self.piece, self._own.summed(surprise), surprise @ self.loadings)

    def less_imitated(self, sheet: Sheet, b: Array) -> Chunk:
        """The same chances, from rows that lack what the fields can imitate."""
        chunk = self.with_fields(sheet.values)
        imitated = self.loadings @ sheet.mesh.inside(sheet.sway)[self.piece]
        each = [chunk.rows.of_type(kind).toarray() - imitated[:, kind] for kind in range(imitated.shape[1])]
        bare = Alternatives.dense(each, self.columns)
        return replace(chunk, rows=replace(bare, offset=chunk.rows.levels(b) - bare.levels(b)))


class FieldFitter:
    """Fits one model of types, on any lattices."""

    def __init__(self, model: LabelProblem, n_jobs: int | None = 1) -> None:
        assert model.latent is not None
        self.model, self.latent = model.with_field(None), model.latent
        spec = self.model.spec
        self.problem = pose(spec, self.model.chunks(n_jobs), model.conditioning, None)
        self.settings, self.chunks = model.observations.settings, self.problem.regression.chunks
        self.ladder = Ladder(self.latent, [own.window for own in self.settings], model.nobs, least_width(spec, 0))

    def on(self, rung: Rung, near: Found | None = None) -> Found:
        sheets = []
        for layer, mesh, layout, chunk in zip(self.latent.layers, rung.meshes, self.model.layouts, self.chunks):
            sheets.append(Sheet(layer, mesh, Choices(chunk, layout.coords[layout.kept], mesh.pieces, layer.loadings)))
        try:
            return search(self.problem, sheets, self.model.spec.penalties, rung.shapes, near)
        except (Stalled, np.linalg.LinAlgError):
            raise ConvergenceError(
                "The fit of the types did not converge. Merge or leave out the rarest types, or give the field's "
                "variance."
            ) from None

    def finished(self, found: Found) -> tuple[Maximum, FittedFields]:
        """The maximum has the fitted fields in the offsets of its chunks, and the curvature with them profiled out."""
        spec, kept, indexes = self.model.spec, self.model.kept, []
        for layout in self.model.layouts:
            each = [spec.own_index(layout.whole_setting, kind) for kind in range(spec.marks.type_count)]
            indexes.append(np.flatnonzero(np.isin(np.flatnonzero(kept), np.concatenate(each))))
        posteriors = Posterior.each(found, self.problem.transform[kept], indexes)
        fields = FittedFields(self.latent, self.settings, spec.marks, posteriors, found.logs, averaged=False)
        chunks = [_choices(sheet).with_fields(sheet.values) for sheet in found.sheets]
        problem = replace(self.problem, regression=TypeLikelihood(chunks, self.problem.regression.size))
        return replace(found.solution, problem=problem), fields  # type: ignore[arg-type, return-value]


def pair_variance(model: LabelProblem, found: Found, maximum: Maximum) -> Array:
    """What close pairs add to the variance of the score, for a model that has the fitted fields in its offset."""
    spec, total = model.spec, np.zeros_like(maximum.information)
    for layout, sheet in zip(model.layouts, found.sheets):
        if spec.active(layout.setting) and len(layout.kept):
            regression = TypeLikelihood([_choices(sheet).less_imitated(sheet, maximum.b)], len(maximum.b))
            own = replace(maximum, problem=replace(maximum.problem, regression=regression), information=total)
            total = score_variance(spec, [layout], own)
    return total


def _choices(sheet: Sheet) -> Choices:
    assert isinstance(sheet.evidence, Choices)
    return sheet.evidence
