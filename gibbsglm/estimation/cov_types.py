"""The choice of standard errors, for any family of models: the model's own, from blocks, or from subjects."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import shapely

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, DispersionWarning, FitError, warn
from gibbsglm.common.wording import listed
from gibbsglm.data.crs import common_crs, projected_crs
from gibbsglm.data.windows import WindowLike, as_window
from gibbsglm.estimation.contrasts import Detail, Uncertainty
from gibbsglm.estimation.dependence import chosen_blocks, counted_blocks
from gibbsglm.estimation.dispersion import overdispersion, related_groups
from gibbsglm.estimation.jackknife import jackknife
from gibbsglm.estimation.patches import LocalFit, Split
from gibbsglm.estimation.subjects import subjects_of
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.settings import in_group
from gibbsglm.geometry.windows import Window

COV_TYPES = ("model", "spatial", "cluster")

# How many blocks each window gets; or polygons (boxes in 1 or 3 dimensions), in a list, a mapping or a GeoSeries
BlocksLike: TypeAlias = int | Iterable[WindowLike] | Mapping[Hashable, WindowLike] | shapely.MultiPolygon
# The name of a column that is constant within groups, or the subject of each group
ClusterLike: TypeAlias = str | Mapping[Hashable, Hashable] | pd.Series

_AIC_NOTE = "The AIC takes the model as true. gg.compare tests one model against another with these errors."
_SKEWED, _ENOUGH_DF = 0.5, 20  # the balance and the degrees of freedom below which subjects are too unequal to trust
_PLAIN = 10  # a lone direction is known more exactly than an open one, so a smaller move along it counts
_SLIVER = 1e-4  # the share of a window that blocks may miss, or cover twice


@dataclass(frozen=True, eq=False)
class ErrorSource:
    """What a fit keeps of where its covariance came from. Fields are saved by name, so none may be renamed.

    Attributes
    ----------
    cov_type, blocks, cluster, subjects
        As in `CovChoice`.
    units, block_area
        How many blocks or subjects there were, and the mean area of a block.
    df, variance_parts, blind
        As in `Uncertainty`; `df` may be one number for all coefficients. With `blind`, the covariance that serves
        for contrasts is `working_cov`.
    point_parts, levers, partitions, steadier, wobbles, root
        As in `Detail`.
    lone : ndarray or None
        Which coefficients were estimated, but from too little to have an error.
    overdispersion : str or None
        The warning, if the data vary more than the model expects.
    """

    cov_type: str = "model"
    blocks: int | list[Window] | None = None
    cluster: str | None = None
    subjects: Array | None = None
    units: int | None = None
    block_area: float | None = None
    df: Array | float = math.inf
    variance_parts: Array | None = None
    blind: Array | None = None
    working_cov: Array | None = None
    lone: Array | None = None
    overdispersion: str | None = None
    point_parts: Array | None = None
    levers: Array | None = None
    partitions: int = 1
    steadier: float = 1.0
    wobbles: Array | None = None
    root: Array | None = None

    def uncertainty(self, cov: Array) -> Uncertainty:
        df = np.broadcast_to(np.array(self.df, float), len(cov))
        cov = cov if self.working_cov is None else self.working_cov
        detail = Detail(self.point_parts, self.levers, self.partitions, self.steadier, self.wobbles, self.root)
        return Uncertainty(cov, df, self.variance_parts, self.blind, detail)


class Errors(NamedTuple):
    """What a choice makes of a fit. `complexity` is what the composite AIC charges, or None if the model's stands."""

    cov: Array
    complexity: float | None
    source: ErrorSource
    notes: list[str]

    @classmethod
    def of(
        cls, cov: Array, blind: Array | None, source: ErrorSource, notes: list[str], complexity: float | None = None
    ) -> Errors:
        """From a covariance in which the `blind` directions are held still."""
        if blind is not None:
            source = replace(source, blind=blind, working_cov=cov)
            cov = blanked(cov, np.isnan(source.uncertainty(cov).coefficients().variance))
        return cls(cov, complexity, source, notes)


def blanked(cov: Array, unknown: Array) -> Array:
    """A covariance with NaN in the rows and columns of some coefficients."""
    return np.where(unknown[:, None] | unknown, np.nan, cov)


@dataclass(frozen=True, eq=False)
class CovChoice:
    """The arguments `cov_type`, `blocks` and `cluster` of a fit, once checked.

    Attributes
    ----------
    blocks : int, list of Window, or None
    cluster : str or None
        What the summary calls the subjects; None if they are the groups.
    subjects : ndarray or None
        A number from 0 for the subject of each group.
    checked : bool
        Whether errors under the model are checked against the spread of the data.
    """

    cov_type: str = "model"
    blocks: int | list[Window] | None = None
    cluster: str | None = None
    subjects: Array | None = None
    checked: bool = True

    @classmethod
    def of(
        cls,
        observations: ModelData,
        cov_type: str,
        blocks: BlocksLike | None = None,
        cluster: ClusterLike | None = None,
    ) -> CovChoice:
        """Check the arguments against the data. Call this before fitting, so that a mistake costs no time."""
        checks.one_of("cov_type", cov_type, COV_TYPES)
        for name, value, owner in (("blocks", blocks, "spatial"), ("cluster", cluster, "cluster")):
            if value is not None and cov_type != owner:
                raise ValueError(f"{name} has no effect with cov_type={cov_type!r}. Pass cov_type={owner!r} with it.")
        if cov_type == "cluster":
            label = cluster if cluster is None or isinstance(cluster, str) else "subject"
            return cls(cov_type, None, label, subjects_of(observations, cluster))
        if blocks is None:
            return cls(cov_type)
        if isinstance(blocks, Number):
            return cls(cov_type, checks.whole("blocks", blocks, 2 if len(observations.settings) == 1 else 1))
        return cls(cov_type, _regions(blocks, observations))

    @classmethod
    def recorded(cls, source: ErrorSource, observations: ModelData) -> CovChoice:
        """The choice that a fit was made with."""
        subjects = source.subjects
        if source.cov_type == "cluster" and subjects is None:
            subjects = np.arange(len(observations.settings))
        return cls(source.cov_type, source.blocks, source.cluster, subjects)

    def same_as(self, other: CovChoice) -> bool:
        alike = self.subjects is None or other.subjects is None or np.array_equal(self.subjects, other.subjects)
        return alike and self.cov_type == other.cov_type and self.blocks == other.blocks

    def errors(self, fit: LocalFit, observations: ModelData) -> Errors:
        """The covariance of this kind. Under the model that is the fit's own, with a warning if it is too small."""
        source = ErrorSource(self.cov_type, self.blocks, self.cluster, self.subjects)
        if self.cov_type == "model" or fit.basis.shape[1] == 0:
            own = Errors.of(fit.cov, fit.blind, replace(source, root=fit.root()), [])
            can_check = self.checked and np.isfinite(np.diag(own.cov)).any()
            if can_check and (message := overdispersion(replace(fit, cov=own.cov), observations)):
                source = replace(own.source, overdispersion=message)
                return own._replace(source=source, notes=[warn(message, DispersionWarning)])
            return own
        split, partitions = self._partitions(fit, observations)
        unit = "block" if self.subjects is None else self.cluster or observations.groups or "group"
        found = jackknife(fit, split, partitions, unbiased=self.cov_type == "cluster")
        estimated = fit.basis.any(axis=1) & fit.determined
        cov, lone_ways = blanked(found.cov, fit.determined & ~estimated), _PLAIN * found.lone
        uncertainty = Uncertainty(cov, np.full(len(cov), math.inf), found.parts, lone_ways, found.detail)
        each = uncertainty.coefficients()
        lone = estimated & np.isnan(each.variance)
        rank = np.linalg.matrix_rank  # some contrasts can have errors though no coefficient has
        if lone[estimated].all() and rank(found.lone[estimated]) >= rank(fit.basis[estimated]):
            raise FitError(
                f"Every coefficient rests on a single {unit}, so there is no spread to take standard errors from. "
                + ("Use more blocks." if self.subjects is None else "There are too few subjects for this formula.")
            )
        points, levers, count, steadier, _, root = found.detail
        source = replace(source, df=found.df, variance_parts=found.parts, lone=lone, units=int(uncertainty.units))
        source = replace(source, point_parts=points, levers=levers, partitions=count, steadier=steadier, root=root)
        ways = [own for own in (fit.blind, lone_ways) if own is not None and own.size]
        blind = np.hstack(ways) if ways else None

        notes = [_lone_note(fit.names, lone, unit)] if lone.any() else []
        if self.cluster is None and len(observations.settings) > 1:
            group = split.group // len(self.blocks) if isinstance(self.blocks, list) else split.group
            known = replace(fit, cov=blanked(cov, lone | ~fit.determined))
            message = related_groups(known, split.scores(group), observations)
            notes += [warn(message, DispersionWarning)] if message else []
        if self.subjects is None:
            source = replace(source, block_area=float(split.area.sum() / uncertainty.units))
            # A charge from the blocks would change more with their number than with the model.
            return Errors.of(cov, blind, source, [*notes, _AIC_NOTE])
        skewed = estimated & (found.balance < _SKEWED) & (np.minimum(each.df, found.df) < _ENOUGH_DF)
        notes += [warn(_skew_note(fit.names, skewed, unit), AccuracyWarning)] if skewed.any() else []
        return Errors.of(cov, blind, source, notes, found.complexity)

    def _partitions(self, fit: LocalFit, observations: ModelData) -> tuple[Split, Array]:
        """The fit's patches, and rows with the block or subject of each, numbered from 0 without gaps."""
        split = fit.split(self.blocks if isinstance(self.blocks, list) else None)
        if self.subjects is not None:
            labels = self.subjects[split.group]
        elif isinstance(self.blocks, list):
            labels = split.group
            _require_points(np.bincount(labels % len(self.blocks), split.count, len(self.blocks)))
        elif self.blocks is None:
            labels = chosen_blocks(fit, split)
        else:
            labels = counted_blocks(split, self.blocks, len(fit.curvature))
        rows = [np.unique(own, return_inverse=True)[1] for own in np.atleast_2d(labels)]
        rows = [own for own in rows if np.count_nonzero(np.bincount(own, split.count)) > 1]
        if not rows:
            unit = "blocks" if self.subjects is None else "subjects"
            raise FitError(f"All the {unit} but one hold no points, so there is no spread between {unit} to measure.")
        return split, np.array(rows)


def _require_points(counts: Array) -> None:
    if not counts.all():
        raise ValueError(
            f"The blocks at positions {np.flatnonzero(counts == 0).tolist()[:8]} (from 0) hold no points that the fit "
            "uses. Merge each with a neighbour, leave it out if it lies outside the window, or give blocks a count."
        )


def _skew_note(names: Sequence[str], skewed: Array, unit: str) -> str:
    return (
        f"The points behind {listed([names[k] for k in np.flatnonzero(skewed).tolist()])} are spread very unevenly "
        f"from one {unit} to another, so a few of those decide the estimate. The degrees of freedom allow for that, "
        "but tests are rough and have little power. To compare subjects on more equal terms, use a t test of the logs "
        "of their densities; or gg.cohort, for an interaction or the effect of a covariate."
    )


def _lone_note(names: Sequence[str], lone: Array, unit: str) -> str:
    shown = listed([names[k] for k in np.flatnonzero(lone).tolist()])
    return (
        f"No standard error for {shown}: each rests on a single {unit}, "
        f"so its spread from one {unit} to another cannot be seen. The other coefficients are not affected."
    )


def _regions(blocks: Any, observations: ModelData) -> list[Window]:
    """The user's own blocks, which must cover every window once."""
    if isinstance(blocks, shapely.Geometry):
        shapes = list(shapely.get_parts(blocks))
    elif hasattr(blocks, "geometry") and hasattr(blocks, "crs"):
        common_crs({"points": observations.crs, "blocks": projected_crs(blocks, "blocks")})
        shapes = list(blocks.geometry)
    elif isinstance(blocks, Iterable) and not isinstance(blocks, str | os.PathLike):
        shapes = list(blocks.values() if isinstance(blocks, Mapping) else blocks)
    else:
        shapes = [0]
    if any(isinstance(shape, Number | str) for shape in shapes):
        raise TypeError(f"blocks must be one count, such as 16, or a list or GeoSeries of polygons; got {blocks!r}.")
    regions = [as_window(shape) for shape in shapes]
    if len(regions) < 2:
        raise ValueError(f"blocks must hold at least 2 polygons, to compare with each other; got {len(regions)}.")
    if any(region.dim != observations.settings[0].window.dim for region in regions):
        raise ValueError(f"The blocks must have the window's {observations.settings[0].window.dim} dimensions.")

    windows = {setting.window: setting.label for setting in observations.settings}
    inside = {window: [window.intersection(region) for region in regions] for window in windows}
    _require_points(np.sum([[piece is not None for piece in pieces] for pieces in inside.values()], axis=0))
    for window, label in windows.items():
        pieces = [piece for piece in inside[window] if piece is not None]
        total, twice = sum(piece.area for piece in pieces) / window.area, _overlap(pieces) / window.area
        if twice > _SLIVER:
            raise ValueError(f"The blocks overlap, on {twice:.2%} of the window{in_group(label)}. Make them disjoint.")
        if total < 1 - _SLIVER:
            raise ValueError(
                f"The blocks must cover the window, and they miss {1 - total:.2%} of it{in_group(label)}. Add a block "
                "there, or fit in a smaller window."
            )
    return regions


def _overlap(pieces: Sequence[Window]) -> float:
    if pieces and pieces[0].dim == 2:
        return sum(piece.area for piece in pieces) - shapely.union_all([piece.geometry for piece in pieces]).area
    shared = (first.intersection(second) for k, first in enumerate(pieces) for second in pieces[:k])
    return sum(piece.area for piece in shared if piece is not None)
