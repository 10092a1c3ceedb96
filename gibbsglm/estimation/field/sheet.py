"""The fields of one group that the data tie together, and their most likely values at given coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.banded import Curvature
from gibbsglm.estimation.field.matern import Matern
from gibbsglm.estimation.field.mesh import Mesh
from gibbsglm.formula.latent import Layer

_SETTLED = 1e-9  # what another step may still gain
_LONGEST = 4.0  # of a step, in the log intensity
_STALE = 1e-3  # a relative change in the information that calls for a new factor


class Points(NamedTuple):
    """The data points: the piece of each, and the slopes of its log intensity in the coefficients and in the fields."""

    piece: Array
    rows: Array
    loadings: Array


class Evidence(Protocol):
    """What a family must provide: its objective for the types of one `Layer`, with F fields on a `Mesh`.

    It depends on the q conditioned coefficients at `columns`. Fields are shaped (pieces, F).
    """

    columns: Array

    def move(self, b: Array, spread: Array) -> None:
        """Set the q coefficients, and the variance that is left in the fields of each piece, (pieces, F, F)."""

    def value(self, fields: Array) -> float: ...

    def at_mean(self, fields: Array) -> float:
        """The value for what is predicted from fields that have this mean."""

    def in_fields(self, fields: Array) -> tuple[Array, Array]:
        """The score (pieces, F) and the information (pieces, F, F)."""

    def in_coefficients(self, fields: Array, labels: Array | None = None) -> tuple[Array, Array]:
        """The score (labels, q) and the information (labels, q, q) of the pieces with each label, or of all as one."""

    def across(self, fields: Array) -> Array:
        """The information between the fields and the coefficients, (pieces, F, q)."""

    def tilts(self, fields: Array, axis: int) -> Array:
        """Likewise for a slope of each field within each piece, along one axis."""

    def points(self, fields: Array) -> Points: ...


class Sheet:
    """Some fields as they stand during a search.

    Attributes
    ----------
    mean, values : ndarray, (nodes, F) and (pieces, F)
        The mean of the fields given the data and the coefficients.
    cov, spread : ndarray, a stencil and (pieces, F, F)
        Their covariance, likewise.
    sway : ndarray, (nodes, F, q)
        How far the mean falls as each coefficient rises. A row less this is what the fields cannot imitate.
    dispersion : float
        How many times its information the variance of the fields' score is. The data count for that much less.
    """

    def __init__(self, layer: Layer, mesh: Mesh, evidence: Evidence) -> None:
        self.layer, self.mesh, self.evidence, count = layer, mesh, evidence, len(layer.fields)
        shape = mesh.nodes.size, count
        self.mean, self.cov = np.zeros(shape), np.zeros((len(mesh.offsets), *shape, count))
        self.spread = np.zeros((mesh.pieces.size, count, count))
        self.sway, self.dispersion = np.zeros((*shape, len(evidence.columns))), 1.0
        self.priors: Sequence[Matern] = ()
        self._curvature: Curvature | None = None
        self._factored: Sequence[Matern] = ()  # the priors of that factor
        self._at: Array | None = None
        self._anchor: tuple[Array, Array] | None = None  # the coefficients and the mean at which `sway` holds

    def start_from(self, other: Sheet) -> None:
        """Take the values that the same fields had on another lattice, or with another quadrature."""
        self.mean, self.dispersion = other.mean, other.dispersion
        if other.mesh.cells.shape != self.mesh.cells.shape:
            self.mean = other.values[other.mesh.pieces.locate(self.mesh.nodes.centres)]
        self.spread = other.spread[other.mesh.pieces.locate(self.mesh.pieces.centres)]

    @property
    def values(self) -> Array:
        return self.mesh.inside(self.mean)

    @property
    def edf(self) -> Array:
        """The effective degrees of freedom of each field."""
        products = (self.cov + self.cov.mT) * self.curvature.information
        return (products.sum(axis=(0, 1, 3)) - products[0].sum(axis=(0, 2)) / 2) / self.dispersion

    def pull(self, values: Array) -> Array:
        """The penalty's curvature, times values shaped (nodes, F) or (nodes, F, columns)."""
        return self.dispersion * np.stack([prior.times(values[:, k]) for k, prior in enumerate(self.priors)], axis=1)

    def whiten(self, values: Array) -> Array:
        """Likewise for its root."""
        each = [prior.whiten(values[:, k]) for k, prior in enumerate(self.priors)]
        return np.sqrt(self.dispersion) * np.stack(each, axis=1)

    @property
    def curvature(self) -> Curvature:
        assert self._curvature is not None
        return self._curvature

    def _factor(self, information: Array) -> None:
        self._curvature, self._factored = None, self.priors  # frees its memory first
        self._curvature = Curvature(information, self.mesh.offsets, self.priors, self.dispersion)

    def _objective(self, fields: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            value = self.evidence.value(self.mesh.inside(fields)) - np.sum(self.whiten(fields) ** 2) / 2
        return value if np.isfinite(value) else -np.inf

    def settle(self, b: Array, tolerance: float = _SETTLED) -> float:
        """The objective at its maximum over the fields. An old factor serves for as long as it makes quick progress."""
        own = b[self.evidence.columns]
        self.evidence.move(own, self.spread)
        self._at = None
        fields = self.mean if self._anchor is None else self._anchor[1] - self.sway @ (own - self._anchor[0])
        value, last = self._objective(fields), np.inf
        if value < -1e15:  # a wild trial, which the search will draw back from
            return -np.inf
        for _ in range(200):
            score, information = self.evidence.in_fields(self.mesh.inside(fields))
            slope = self.mesh.gather(score) - self.pull(fields)
            if is_fresh := self._curvature is None:
                self._factor(self.mesh.stencil(information))
            step = self.curvature.solve(slope)
            is_slow = np.sum(slope * step) > max(0.2 * last, tolerance) or np.abs(step).max() > _LONGEST
            if is_slow and not is_fresh:
                self._factor(self.mesh.stencil(information))
                step = self.curvature.solve(slope)
            last = float(np.sum(slope * step))
            if last < tolerance + 1e-14 * abs(value):
                fields, value = fields + step, value + last / 2
                break
            for length in min(1, _LONGEST / np.abs(step).max()) * 0.5 ** np.arange(40):
                if (reached := self._objective(fields + length * step)) > value - 1e-13 * abs(value):
                    break
            fields, value = fields + length * step, reached
        self.mean, self._at = fields, own
        return value

    def is_at(self, b: Array) -> bool:
        """Whether the fields last settled at these coefficients."""
        return self._at is not None and np.array_equal(self._at, b[self.evidence.columns])

    def derivatives(self) -> tuple[Array, Array]:
        """The score and the information of the coefficients where the fields last settled, with those profiled out."""
        mesh, values = self.mesh, self.values
        information, across = (
            mesh.stencil(self.evidence.in_fields(values)[1]),
            mesh.gather(self.evidence.across(values)),
        )
        old = self.curvature.information
        if self._factored is not self.priors or np.abs(information - old).sum() > _STALE * np.abs(old).sum():
            self._factor(information)
        self.sway = self.curvature.solve(across)
        left = across - mesh.times(information, self.sway) - self.pull(self.sway)
        if self.curvature.information is not information:
            self.sway += self.curvature.solve(left)
            left = across - mesh.times(information, self.sway) - self.pull(self.sway)
        assert self._at is not None
        self._anchor = self._at, self.mean
        (score,), (square,) = self.evidence.in_coefficients(values)
        square = square - np.tensordot(self.sway, across + left, ([0, 1], [0, 1]))  # right to second order in `left`
        return score, (square + square.T) / 2
