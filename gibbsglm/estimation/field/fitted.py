"""What a fit keeps of its fields, and their values at any places."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.banded import Curvature
from gibbsglm.estimation.field.lattice import Lattice
from gibbsglm.estimation.field.matern import Matern
from gibbsglm.estimation.field.mesh import Mesh
from gibbsglm.estimation.field.search import Found
from gibbsglm.formula.latent import Latent
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.settings import GroupSetting


@dataclass(frozen=True, eq=False)
class FieldLevels:
    """What fields add to the log trend, as `Trend.with_field` takes it.

    For each group's label, `tables` is shaped (pieces + 1, types). Its last row holds beyond the lattice; and without
    `lattices` that is its only row.
    """

    marks: MarkSpace
    tables: Mapping[Hashable, Array]
    lattices: Mapping[Hashable, Lattice] | None = None

    def edges(self, setting: GroupSetting) -> list[Array] | None:
        return None if self.lattices is None else self.lattices[setting.label].edges

    def at(self, setting: GroupSetting, coords: Array, marks: Array | float) -> Array:
        cell = np.full(len(coords), -1) if self.lattices is None else cells_of(self.lattices[setting.label], coords)
        return self.tables[setting.label][cell, self.marks.types_of(np.broadcast_to(marks, len(coords)))]


def cells_of(lattice: Lattice, coords: Array) -> Array:
    """The cell of each place, or -1 beyond the lattice."""
    return np.where(lattice.holds(coords), lattice.locate(coords), -1)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The fields of one layer, given the data. The attributes are those of `Sheet`, and are saved by name.

    But `sway` is for the coefficients at `index` as users see them, and `information` is that of `Curvature`.
    """

    shape: tuple[int, ...]
    mean: Array
    cov: Array
    information: Array
    sway: Array
    index: Array
    dispersion: float

    @classmethod
    def each(cls, found: Found, rows: Array, indexes: Sequence[Array]) -> list[Posterior]:
        """The coefficients are ``rows @ b``, and `indexes` lists those that each layer's points touch."""
        back, varied = np.zeros(rows.shape[::-1]), np.count_nonzero(rows, axis=1) > 0
        back[:, varied] = (np.linalg.inv if varied.sum() == len(back) else np.linalg.pinv)(rows[varied])
        return [
            cls(
                *(sheet.mesh.cells.shape, sheet.mean, sheet.cov, sheet.curvature.information),
                *(sheet.sway @ back[np.ix_(sheet.evidence.columns, index)], index, sheet.dispersion),
            )
            for sheet, index in zip(found.sheets, indexes, strict=True)
        ]

    def describe(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)}


class FieldsAt(NamedTuple):
    """The F fields of a layer at some places, and the covariance and the sway that a `Posterior` gives them."""

    mean: Array
    spread: Array
    sway: Array


class FittedFields:
    """The fields of a model, given the data. `logs` holds the log of each one's scale and variance.

    With `averaged` a level is the log of the mean of the exponential, as an intensity needs. Shares take the mean.
    """

    def __init__(
        self,
        latent: Latent,
        settings: Sequence[GroupSetting],
        marks: MarkSpace,
        posteriors: Sequence[Posterior],
        logs: Array,
        averaged: bool,
    ) -> None:
        self.latent, self.settings, self.marks, self.averaged = latent, settings, marks, averaged
        self.layers, self.values = list(zip(latent.layers, posteriors, strict=True)), np.exp(logs)
        self.meshes: dict[int, Mesh] = {}
        for layer, own in self.layers:
            window, count = settings[layer.position].window, len(layer.fields)
            lattice = Lattice(window.lower, window.sides, tuple(own.shape))
            mesh = self.meshes.setdefault(layer.position, Mesh.of(lattice))
            shape = mesh.nodes.size, count
            is_whole = own.mean.shape == shape and own.sway.shape == (*shape, len(own.index))
            if not (is_whole and own.cov.shape == own.information.shape == (len(mesh.offsets), *shape, count)):
                raise ValueError("its fields do not match its formula")

    def layer_of(self, position: int, kind: int) -> int:
        return next(k for k, (own, _) in enumerate(self.layers) if own.position == position and kind in own.kinds)

    def at(self, number: int, coords: Array) -> FieldsAt:
        """For one layer. Beyond the lattice nothing is known of the fields but their variances."""
        layer, own = self.layers[number]
        mesh = self.meshes[layer.position]
        cell = cells_of(mesh.pieces, coords)
        first, steps, weights = mesh.corners(cell)
        mean, sway = (
            np.einsum("nk,nk...->n...", weights, each[first[:, None] + steps]) for each in (own.mean, own.sway)
        )
        found = FieldsAt(mean, mesh.spread(own.cov)[cell], sway)
        found.mean[cell < 0], found.sway[cell < 0] = 0, 0
        found.spread[cell < 0] = np.diag(self.values[layer.fields, 1])
        return found

    def _levels(self, each: Sequence[Array] | None) -> FieldLevels:
        """From each layer's levels, shaped (pieces, kinds); or for None, those of a place that is far from all data."""
        tables = {
            setting.label: np.zeros((1 + (0 if each is None else self.meshes[k].pieces.size), self.marks.type_count))
            for k, setting in enumerate(self.settings)
        }
        for number, (layer, _) in enumerate(self.layers):
            table = tables[self.settings[layer.position].label]
            table[:, layer.kinds] = self.averaged * layer.loadings**2 @ self.values[layer.fields, 1] / 2
            if each is not None:
                table[:-1, layer.kinds] = each[number]
        lattices = {self.settings[position].label: mesh.pieces for position, mesh in self.meshes.items()}
        return FieldLevels(self.marks, tables, None if each is None else lattices)

    def levels(self, fitted: bool = True) -> FieldLevels:
        """Those of the fitted fields, or else of the mean over all fields."""
        if not fitted:
            return self._levels(None)
        each = []
        for layer, own in self.layers:
            mesh, loadings = self.meshes[layer.position], layer.loadings
            lift = np.einsum("kf,cfg,kg->ck", loadings, mesh.spread(own.cov), loadings) / 2 if self.averaged else 0
            each.append(mesh.inside(own.mean) @ loadings.T + lift)
        return self._levels(each)

    def draw(self, rng: np.random.Generator, new: bool) -> FieldLevels:
        """The levels of `new` fields, or else of ones that are drawn given the data."""
        each = []
        for number, (layer, own) in enumerate(self.layers):
            noise = rng.standard_normal(own.mean.shape)
            if new:
                values = np.column_stack([prior.colour(z) for prior, z in zip(self._priors[number], noise.T)])
            else:
                values = own.mean + np.sqrt(own.dispersion) * self._curvatures[number].colour(noise)
            each.append(self.meshes[layer.position].inside(values) @ layer.loadings.T)
        return self._levels(each)

    @cached_property
    def _priors(self) -> list[list[Matern]]:
        return [
            [Matern(self.meshes[own.position].nodes, *self.values[k]) for k in own.fields] for own, _ in self.layers
        ]

    @cached_property
    def _curvatures(self) -> list[Curvature]:
        return [
            Curvature(own.information, self.meshes[layer.position].offsets, priors, own.dispersion)
            for (layer, own), priors in zip(self.layers, self._priors)
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name[0] != "_"}
