"""Residuals: the points less their fitted conditional intensity (Baddeley, Turner, Møller and Hazelton 2005)."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, quasi_random
from gibbsglm.common.errors import suggestion
from gibbsglm.data.covariates import CovariateLike, as_covariate
from gibbsglm.data.crs import common_crs, is_geographic, taking_degrees
from gibbsglm.data.raster import Raster
from gibbsglm.data.smoothing import on_grid, pixel_grid, smooth_masses
from gibbsglm.data.surface import Surface
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.row_values import for_rows
from gibbsglm.formula.settings import in_group
from gibbsglm.formula.specification import Specification
from gibbsglm.geometry.windows import AXES
from gibbsglm.plotting import curves, maps
from gibbsglm.plotting.style import plain
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.quadrature.scenes import FitDomain, Scene, points_used
from gibbsglm.quadrature.schemes import Midpoint, Scheme
from gibbsglm.quadrature.table import Placed, placed_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POWERS = {"raw": 0.0, "pearson": 0.5, "inverse": 1.0}  # each residual is the raw one over this power of the intensity
_MOST_ROWS, _FEW_TILES = 4e6, 64


@dataclass(frozen=True)
class Measure:
    """One group's residual at each data and dummy point.

    Attributes
    ----------
    seen, expected : ndarray
        What the data add to the residual, and what the model takes from it.
    variance : ndarray
        What each adds to the variance of a Poisson model's residual.
    index : Index or None
        With fixed positions there is a row for each point and each type that it might have had, under its label.
    """

    domain: FitDomain
    coords: Array
    marks: Array
    is_data: Array
    seen: Array
    expected: Array
    variance: Array
    index: pd.Index | None = None

    @property
    def residual(self) -> Array:
        return self.seen - self.expected

    @classmethod
    def of(cls, domain: FitDomain, placed: Placed, theta: Array, kind: str) -> Measure:
        log_intensity, power = placed.rows.log_intensity(theta), POWERS[kind]
        possible = slice(None) if np.all(log_intensity > -np.inf) else log_intensity > -np.inf
        level, weight, is_data = log_intensity[possible], placed.rows.weight[possible], placed.is_data[possible]
        with np.errstate(over="ignore", invalid="ignore"):
            seen, expected = np.zeros(len(level)), weight * np.exp((1 - power) * level)
            seen[is_data] = np.exp(-power * level[is_data])
            variance = np.where(weight > 0, weight * np.exp((1 - 2 * power) * level) if power else expected, 0)
        return cls(domain, placed.coords[possible], placed.marks[possible], is_data, seen, expected, variance)

    @classmethod
    def of_types(cls, domain: FitDomain, coords: Array, types: Array, chances: pd.DataFrame, kind: str) -> Measure:
        """For fixed positions: whether each point is of each type, less the chance of that."""
        p, count = chances.to_numpy().ravel(), chances.shape[1]
        marks, spread = np.tile(np.arange(float(count)), len(chances)), p * (1 - p)
        with np.errstate(divide="ignore"):
            weight = np.nan_to_num((p if kind == "inverse" else spread) ** -POWERS[kind], posinf=0)
        is_own, index = marks == np.repeat(types, count), chances.index.repeat(count)
        return cls(
            domain, np.repeat(coords, count, 0), marks, is_own, is_own * weight, p * weight, spread * weight**2, index
        )

    def take(self, rows: Array) -> Measure:
        parts = {name: part[rows] for name, part in vars(self).items() if name != "domain" and part is not None}
        return replace(self, domain=replace(self.domain, setting=for_rows(self.domain.setting, rows)), **parts)

    def with_totals_of(self, other: Measure, space: MarkSpace) -> Measure:
        """Scaled so that it expects as much of each type as another measure does."""
        own, wanted = (np.bincount(space.types_of(m.marks), m.expected, space.type_count) for m in (self, other))
        factors = np.divide(wanted, own, out=np.ones(len(own)), where=own > 0)
        return replace(self, expected=self.expected * factors[space.types_of(self.marks)])


def measures_of(spec: Specification, scenes: Sequence[Scene], scheme: Scheme, theta: Array, kind: str) -> list[Measure]:
    """Each group's residuals, on dummy points that are close together in every direction."""

    def under(scheme: Scheme) -> list[Measure]:
        return [Measure.of(s.domain, placed_rows(spec, s, scheme), theta, kind) for s in scenes]

    if not isinstance(scheme, SizedMidpoint):
        return under(scheme)
    area = sum(scene.domain.region.area for scene in scenes)
    cells = area / scheme.resolution.cell or max(2**14, 4 * points_used(scenes))
    cells = min(cells, _MOST_ROWS / len(spec.marks))
    finer = replace(scheme.resolution, cell=area / cells)
    if spec.components:
        return under(SizedMidpoint(finer))
    if not spec.trend.spatial(scenes[0].setting):
        return under(Midpoint(math.ceil((cells / len(scenes)) ** (1 / scenes[0].setting.window.dim))))
    # A Poisson fit has tiles only where its trend changes: strips, for a trend in x. They would show as steps against
    # any other variable, so cells take their place. The tiles still give the totals, which the fit makes exact.
    on_cells = under(SizedMidpoint(replace(finer, tiles=_FEW_TILES)))
    return [fine.with_totals_of(own, spec.marks) for fine, own in zip(on_cells, under(scheme))]


class Residuals:
    """A signed measure whose expectation is 0 in every region when the model is right.

    Attributes
    ----------
    kind : {"raw", "inverse", "pearson"}
    total : float
        The residual of the whole domain.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> residuals = gg.ppm("~ 1", gg.datasets.load("numata")).fit().residuals()
    >>> abs(residuals.total) < 1e-6
    True
    >>> residuals.against("x").columns.tolist()
    ['x', 'residual', 'lower', 'upper']
    """

    def __init__(
        self,
        kind: str,
        measures: Sequence[Measure],
        marks: MarkSpace,
        groups: str | None,
        covariates: Mapping[str, Any],
        crs: str | None = None,
    ) -> None:
        self.kind, self._measures, self._marks, self._groups = kind, list(measures), marks, groups
        self._covariates, self._crs = covariates, crs
        self.total = float(sum(measure.residual.sum() for measure in measures))

    def to_frame(self) -> pd.DataFrame:
        """A row for each data and dummy point, with its share of the measure.

        With fixed positions, a row for each point and each type, under the data's index; `is_data` marks its own type.
        """
        frames = []
        for measure in self._measures:
            table: dict[str, object] = {self._groups: measure.domain.setting.label} if self._groups else {}
            table |= dict(zip(AXES, measure.coords.T))
            table |= self._marks.frame(measure.marks)
            frames.append(
                pd.DataFrame(table | {"is_data": measure.is_data, "residual": measure.residual}, measure.index)
            )
        return pd.concat(frames, ignore_index=not self._of_types)

    @property
    def _of_types(self) -> bool:
        return self._measures[0].index is not None

    def _with_mark(self, mark: Hashable, covariate: object = None) -> list[Measure]:
        """With fixed positions the residuals of all types cancel, so the first stands in if none is named."""
        if mark is None and (not self._of_types or (isinstance(covariate, str) and covariate == self._marks.name)):
            return self._measures
        if self._marks.types is None:
            raise ValueError("mark picks a type, and this model has no types. Leave it out.")
        code = 0 if mark is None else self._marks.encode(pd.Series([mark]), 1)[0]
        return [measure.take(self._marks.types_of(measure.marks) == int(code)) for measure in self._measures]

    def smooth(
        self, bandwidth: float | None = None, *, pixels: int | Sequence[int] | None = None, mark: Hashable = None
    ) -> Raster | dict[Hashable, Raster]:
        """The residual per unit area under a Gaussian kernel, as a Raster (a dict of them for groups).

        `bandwidth` is the kernel's standard deviation, by default a tenth of the domain's width. `mark` picks one
        type; by default all are summed, and with fixed positions the first is taken.
        """
        if is_geographic(self._crs) or self._measures[0].domain.setting.background:
            raise ValueError(
                "A kernel needs a window and distances, which a fit in degrees or to a background lacks. Use "
                "against('x'), or against a covariate."
            )
        rasters = {}
        for measure in self._with_mark(mark):
            region = measure.domain.region
            width = (
                region.area ** (1 / region.dim) / 10 if bandwidth is None else checks.positive("bandwidth", bandwidth)
            )
            grid = pixel_grid(region, pixels)
            rasters[measure.domain.setting.label] = on_grid(
                grid, smooth_masses(measure.coords, measure.residual, region, width, grid), self._crs
            )
        return rasters if self._groups else rasters[None]

    def against(
        self, covariate: CovariateLike | Mapping[Hashable, CovariateLike], size: int = 100, *, mark: Hashable = None
    ) -> pd.DataFrame:
        """The total residual of the places where a covariate is at most each value: a lurking variable plot.

        Parameters
        ----------
        covariate : str, Raster or function
            A coordinate, the marks, the groups or a covariate of the fit by name, or a new covariate. For a
            categorical one the residual is that of each class.
        size : int
            The number of values.
        mark : optional
            As for `smooth`.

        Returns
        -------
        DataFrame
            lower and upper are two standard deviations for a Poisson model with known parameters, so a guide only.
        """
        name = covariate if isinstance(covariate, str) else "covariate"
        measures = self._with_mark(mark, covariate)
        values = pd.concat([pd.Series(self._values(covariate, measure)) for measure in measures])
        if values.isna().any():
            raise ValueError(f"The covariate {name!r} is missing in part of the domain of the fit.")
        seen, expected, variance = (
            np.concatenate([getattr(measure, part) for measure in measures])
            for part in ("seen", "expected", "variance")
        )
        size = checks.whole("size", size, 2)
        if values.dtype.kind not in "fiu":
            index, levels = pd.factorize(values, sort=True)
            residual, variance = np.bincount(index, seen - expected), np.bincount(index, variance)
        else:
            levels = np.linspace(values.min(), values.max(), size)
            index = np.searchsorted(levels, values)
            if isinstance(covariate, str) and covariate == self._marks.size_name:
                marks = values.to_numpy()
                expected, variance = (_up_to_marks(self._marks, marks, part, levels) for part in (expected, variance))
            else:
                expected, variance = (np.cumsum(np.bincount(index, part, size)) for part in (expected, variance))
            residual = np.cumsum(np.bincount(index, seen, size)) - expected
        return pd.DataFrame(
            {name: levels, "residual": residual, "lower": -2 * variance**0.5, "upper": 2 * variance**0.5}
        )

    def _values(self, covariate: Any, measure: Measure) -> Array | pd.Categorical:
        setting, count = measure.domain.setting, len(measure.coords)
        if isinstance(covariate, str):
            axes = AXES[: setting.window.dim]
            if covariate in self._marks.names:
                return self._marks.frame(measure.marks)[covariate]
            if covariate == self._groups:
                labels = pd.Index([each.domain.setting.label for each in self._measures], dtype=object)
                return pd.Categorical.from_codes(np.full(count, labels.get_loc(setting.label)), labels)
            if covariate in axes:
                axis = axes.index(covariate)
                return measure.coords[:, axis] if self._of_types else _spread_coordinate(measure, axis)
            if known := setting.frame([covariate], measure.coords):
                return known[covariate]
            if covariate not in self._covariates:
                names = [*axes, *setting.covariates, *self._covariates]
                raise ValueError(
                    f"{covariate!r} is not a coordinate or a covariate of this fit.{suggestion(covariate, names)}"
                )
            covariate = self._covariates[covariate]
        if isinstance(covariate, Mapping) or (isinstance(covariate, pd.Series) and self._groups):
            if setting.label not in covariate:
                raise ValueError(f"The covariate is a mapping by group, but has nothing{in_group(setting.label)}.")
            covariate = covariate[setting.label]
        with taking_degrees(is_geographic(self._crs)):
            surface = as_covariate("covariate", covariate)
        if not isinstance(surface, Surface):
            return np.full(count, surface)
        common_crs({"points": self._crs, "covariate": surface.crs})
        return surface.at(measure.coords)

    def plot(
        self,
        against: CovariateLike | None = None,
        ax: Axes | None = None,
        *,
        bandwidth: float | None = None,
        group: Hashable = None,
        mark: Hashable = None,
    ) -> Axes:
        """Draw the smoothed residuals (of one group), or those `against` a covariate, and return the axes."""
        if against is not None:
            if bandwidth is not None or group is not None:
                raise ValueError(
                    "bandwidth and group belong to the map of residuals, not to a plot against a covariate."
                )
            guide = "independent types" if self._of_types else "a Poisson model"
            ax = curves.lurking(self.against(against, mark=mark), self.kind, ax, guide)
        else:
            raster = maps.pick(self.smooth(bandwidth, mark=mark), group, "group")
            ax = maps.raster(raster, ax, label=f"smoothed {self.kind} residual", diverging=True)
        if self._with_mark(mark, against) is not self._measures:
            ax.set_title(plain(f"{self._marks.name} = {(self._marks.types or ())[0] if mark is None else mark}"))
        return ax

    def __repr__(self) -> str:
        points = sum(int(measure.is_data.sum()) for measure in self._measures)
        return f"<Residuals ({self.kind}) of {points:,} points: total {round(self.total, 9) + 0:.4g}>"


def _spread_coordinate(measure: Measure, axis: int) -> Array:
    """A coordinate, with the dummy points spread across their cells. In rows, they would make the curve a saw."""
    region, values, dummy = measure.domain.region, measure.coords[:, axis].copy(), ~measure.is_data
    rows, counts = np.unique(values[dummy], return_counts=True)
    gaps = np.diff(rows[counts >= counts.max(initial=0) / 4])  # the cells that a boundary cuts are out of line
    if len(gaps):
        values[dummy] += np.median(gaps) * (quasi_random(int(dummy.sum()), 1)[:, 0] - 0.5)
    return values.clip(region.lower[axis], region.upper[axis])


def _up_to_marks(space: MarkSpace, marks: Array, masses: Array, levels: Array) -> Array:
    """The mass below each level of a continuous mark.

    The masses lie on the few nodes of a Gauss-Legendre rule, and stand for the polynomial density through those.
    Under the data's own distribution, each node's mass is spread over its share of that.
    """
    from numpy.polynomial import Legendre

    assert space.limits is not None
    nodes, shares = space.size_rule
    on_nodes = np.bincount(np.searchsorted((nodes[1:] + nodes[:-1]) / 2, marks), masses, len(nodes))
    if space.observed is not None:
        return np.interp(space.shares_below(levels), np.r_[0, np.cumsum(shares)], np.r_[0, np.cumsum(on_nodes)])
    density = Legendre.fit(nodes, on_nodes / shares / np.ptp(space.limits), len(nodes) - 1, space.limits)
    below = density.integ(lbnd=space.limits[0])(levels)
    return np.maximum.accumulate(below.clip(0, on_nodes.sum()))
