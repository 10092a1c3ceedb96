"""The design: the rows of the data points, and the rows and weights that stand for the integral."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array, linear
from gibbsglm.common.errors import HardCoreError, count_of
from gibbsglm.formula.settings import in_group
from gibbsglm.formula.specification import Specification, joined
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.neighbours import nearest_distances
from gibbsglm.quadrature.scenes import Scene
from gibbsglm.terms.base import Statistic

MAX_NODES = 20_000_000
MAX_ENTRIES = 250_000_000


class TooLarge(ValueError):
    """A design would take more memory than the stated limit."""


def check_size(rows: float, columns: int) -> None:
    if rows > MAX_NODES or rows * columns > MAX_ENTRIES:
        raise TooLarge(
            f"The design would have {rows:.3g} rows of {columns} columns, beyond the limit of {MAX_NODES:.0g} rows or "
            f"{MAX_ENTRIES:.2g} entries. Use a coarser grid, a simpler model, or the default quadrature."
        )


class Rows(NamedTuple):
    """Weighted rows of the design. `node` says where each comes from, in its scheme's own numbering."""

    columns: Array
    offset: Array
    weight: Array
    node: Array

    def take(self, keep: Array) -> Rows:
        if keep.dtype == bool:
            if keep.all():
                return self
            keep = np.flatnonzero(keep)
        return Rows(self.columns.T.take(keep, axis=1).T, self.offset[keep], self.weight[keep], self.node[keep])

    def allowed(self) -> Rows:
        """Without the rows that can hold no point."""
        return self.take((self.offset > -np.inf) & (self.weight > 0))

    def log_intensity(self, theta: Array) -> Array:
        return self.offset + linear(self.columns, theta)

    @staticmethod
    def stack(parts: Sequence[Rows]) -> Rows:
        if len(parts) == 1:
            return parts[0]
        columns = np.concatenate([part.columns.T for part in parts], axis=1).T
        return Rows(columns, *(np.concatenate([part[k] for part in parts]) for k in (1, 2, 3)))


@dataclass(frozen=True)
class GroupDesign:
    """One scene's share of a design.

    Attributes
    ----------
    data : Rows
        The kept data points. Their weights are 0 in a scheme that integrates on dummy points alone.
    dummy : Rows
    observed : Rows
        What the sum over points is taken on, each row counting its weight: the data, except for the hybrid rule.
    twin : Rows or None
        For the logistic scheme, a second draw of the dummy points.
    """

    data: Rows
    dummy: Rows
    observed: Rows
    twin: Rows | None = None

    def log_pseudolikelihood(self, theta: Array) -> float:
        """Baddeley and Turner's (12)."""
        integrated = [self.dummy] if self.twin is not None or not self.data.weight.any() else [self.dummy, self.data]
        with np.errstate(over="ignore"):
            integral = sum(rows.weight @ np.exp(rows.log_intensity(theta)) for rows in integrated)
        return float(self.observed.weight @ self.observed.log_intensity(theta) - integral)


@dataclass(frozen=True)
class Design:
    """A part for each scene. A `binary` design is fitted by logistic regression, any other by Poisson regression."""

    parts: list[GroupDesign]
    binary: bool = False

    def log_pseudolikelihood(self, theta: Array) -> float:
        return sum(part.log_pseudolikelihood(theta) for part in self.parts)


def make_part(spec: Specification, scene: Scene, dummy: Rows, weights: Array | None = None) -> GroupDesign:
    """Join the rows of the data points, with these weights if any, to some dummy rows."""
    data = data_rows(spec, scene)
    observed = data._replace(weight=np.broadcast_to(1.0, len(scene.kept)))
    if scene.pattern.edge == "hybrid":  # every pair, by Ripley's weights, scaled to the points that are kept
        weighted = IndexedPattern(scene.coords, scene.pattern.types, scene.setting.window, "isotropic")
        share = np.full(len(weighted), len(scene.kept) / max(len(weighted), 1))
        observed = Rows(*spec.rows(scene.setting, weighted, weighted.sites, scene.marks), share, np.arange(len(share)))
    return GroupDesign(data if weights is None else data._replace(weight=weights), dummy, observed)


def data_rows(spec: Specification, scene: Scene) -> Rows:
    """The rows of the kept points, after a check that the model allows the data at all."""
    if scene.memo.get("data", [None])[0] is not spec:
        pattern, kept = scene.pattern, scene.kept
        pattern.horizon = max(pattern.horizon, spec.range + 2 * pattern.window.rounding)
        between = spec.interactions(spec.active(scene.setting), pattern, pattern.sites)
        _refuse_broken_core(scene, between.offset == -np.inf)
        if scene.memo.get("trend", [None])[0] is not spec.trend:
            scene.memo["trend"] = (
                spec.trend,
                spec.trend.at(scene.setting, scene.coords.take(kept, 0), scene.marks[kept]),
            )
        trend = scene.memo["trend"][1]
        if np.any(ruled_out := trend.offset == -np.inf):
            raise ValueError(
                f"The offset makes the intensity 0 at {count_of(int(ruled_out.sum()), 'data point')}, the first at "
                f"{tuple(scene.coords[kept][ruled_out][0].tolist())}{in_group(scene.setting.label)}. Correct it there."
            )
        rows = joined(trend, Statistic(between.columns.T.take(kept, axis=1).T, between.offset[kept]))
        scene.memo["data"] = spec, Rows(*rows, np.broadcast_to(0.0, len(kept)), kept)
    return scene.memo["data"][1]


def _refuse_broken_core(scene: Scene, broken: Array) -> None:
    if broken.any():
        least = nearest_distances(scene.coords[broken], scene.pattern.torus).min()
        across = " (measured across the edges of the torus too)" if scene.pattern.torus else ""
        raise HardCoreError(
            f"The data break the hard core at {count_of(int(broken.sum()), 'point')}{in_group(scene.setting.label)}: "
            f"the closest of them are {least:.6g} apart{across}. Use a hard core shorter than that."
        )


def node_rows(spec: Specification, scene: Scene, sites: Sites, weights: Array) -> Rows:
    """A row for each site and each node of the marks, numbered ``slot * len(sites) + site``."""
    check_size(len(sites) * len(spec.marks), len(spec))
    index = np.arange(len(sites))
    each = spec.rows_by_mark(scene.setting, scene.pattern, sites)
    return Rows.stack([Rows(*rows, share * weights, slot * len(sites) + index) for slot, _, share, rows in each])
