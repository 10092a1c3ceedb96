"""The neighbours of each point and the fitted interactions, as the compiled loops of `kernels` take them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.formula.specification import Specification
from gibbsglm.models.labels.data import LabelledGroup

IMPOSSIBLE = -1e4  # stands for a log gamma of minus infinity, which could not be taken off again


class Graph(NamedTuple):
    """The neighbours of point i are ``points[starts[i]:starts[i + 1]]``, at these `squared` distances."""

    starts: Array
    points: Array
    squared: Array


class Layers(NamedTuple):
    """Counts of neighbours by type, one layer for each term and one for each hard core.

    Each array but `saturates` is shaped (layers, types, types).

    Attributes
    ----------
    limit : ndarray
        The squared radius, or -1 for a pair that is switched off.
    saturates : ndarray
        Whether a layer is like `MultiGeyer`, and not a plain count of pairs.
    column : ndarray
        The coefficient of each pair in the specification, or -1.
    """

    limit: Array
    saturates: Array
    saturation: Array
    log_gamma: Array
    column: Array


def layers_of(spec: Specification, layout: LabelledGroup, theta: Array) -> Layers:
    count, found = spec.marks.type_count, []
    for component in spec.active(layout.setting):
        term = component.term
        radius, core, saturation = term.radius_matrix, term.core_matrix, term.saturation_matrix  # type: ignore[attr-defined]
        if term.symbols:
            own = term.own_columns(count)
            column = np.where(own < 0, -1, component.start + own)
            log_gamma = np.where(own < 0, 0.0, np.maximum(theta[column], IMPOSSIBLE))
            found.append((_limit(radius), np.isfinite(saturation).any(), saturation, log_gamma, column))
        if not np.isnan(core).all():
            shape = core.shape
            found.append((_limit(core), False, np.full(shape, np.inf), np.full(shape, IMPOSSIBLE), np.full(shape, -1)))
    if not found:
        nothing = np.empty((0, count, count))
        return Layers(nothing, np.empty(0, bool), nothing, nothing, nothing.astype(np.intp))
    return Layers(*map(np.array, zip(*found)))


def _limit(radius: Array) -> Array:
    return np.nan_to_num(radius * radius, nan=-1.0)


def graph_of(spec: Specification, layout: LabelledGroup) -> Graph:
    """The pairs within the longest radius."""
    pattern, none = layout.pattern, np.empty(0, np.intp)
    chunks = list(pattern.pairs(pattern.sites, spec.radii[-1])) if spec.radii and len(pattern) else []
    sites = np.concatenate([none, *(pairs.site for pairs in chunks)])
    return Graph(
        np.searchsorted(sites, np.arange(len(pattern) + 1)),
        np.concatenate([none, *(pairs.point for pairs in chunks)]),
        np.concatenate([np.empty(0), *(pairs.squared for pairs in chunks)]),
    )
