"""The scikit-learn adapter: an estimator, and a splitter into spatial blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils.validation import check_is_fitted

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import HardCoreError, suggestion, warn
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.crs import common_crs
from gibbsglm.data.pattern import CoordsLike, MarksLike, PointPattern, check_inside, load_window, split_table
from gibbsglm.data.replicates import PatternLike
from gibbsglm.data.windows import WindowLike, as_window
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.settings import GroupSetting, supported_settings
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.indexed_pattern import require_torus
from gibbsglm.geometry.windows import Box
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import SizedMidpoint, first_resolution
from gibbsglm.quadrature.scenes import FitDomain, Scene
from gibbsglm.quadrature.schemes import Scheme

_NOT_A_PATTERN = (
    "A share of the points is not a pattern: its empty areas must be known too. Give the same SpatialBlockCV, with "
    "the same coords, to the estimator as blocks= and to the search as cv=."
)


class SpatialBlockCV(BaseCrossValidator):
    """Cuts a plane window into blocks, and deals them out to folds.

    Parameters
    ----------
    window
        Anything that `as_window` takes.
    n_splits : int
    blocks : int or pair of int
        Blocks along each axis. They should be several times as wide as the longest interaction.
    border : float
        The strip this near the window's edge is not scored. Set it to the longest reach among the candidates.
    coords : list of str, optional
    random_state : int
        The seed of the deal.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> pines = gg.datasets.load("numata")
    >>> sum(len(test) for _, test in gg.SpatialBlockCV(pines.window, 4).split(pines.to_frame()))
    204
    """

    def __init__(
        self,
        window: WindowLike,
        n_splits: int = 5,
        *,
        blocks: int | Sequence[int] = 4,
        border: float = 0.0,
        coords: CoordsLike | None = None,
        random_state: int = 0,
    ) -> None:
        self.window, self.n_splits, self.blocks = window, checks.whole("n_splits", n_splits, 2), blocks
        self.border, self.coords = checks.non_negative("border", border), coords
        self.random_state = checks.whole("random_state", random_state, 0)
        region, self._crs = load_window(window)
        if region is None or region.dim != 2:
            raise ValueError("SpatialBlockCV needs a window in two dimensions.")
        if np.shape(blocks) not in ((), (1,), (2,)):
            raise ValueError(f"blocks must be one count, or one for each of the two axes; got {blocks!r}.")
        self._region = region
        self._grid = Grid.over(
            region, tuple(checks.whole("blocks", count) for count in np.broadcast_to(blocks, 2).tolist())
        )
        used = np.flatnonzero(region.cells(self._grid.edges)[0] > 0)
        if len(used) < n_splits:
            raise ValueError(f"{len(used)} blocks cannot fill {n_splits} folds. Raise blocks, or lower n_splits.")
        self._fold = np.full(self._grid.size, -1)
        self._fold[np.random.default_rng(random_state).permutation(used)] = np.arange(len(used)) % n_splits

    def get_n_splits(self, X: object = None, y: object = None, groups: object = None) -> int:
        return self.n_splits

    def folds(self, coords: Array) -> Array:
        """The fold of each point."""
        return np.maximum(self._fold[self._grid.locate(coords)], 0)

    def ground(self, folds: ArrayLike) -> shapely.Geometry:
        """The blocks of some folds, as one shapely geometry."""
        xs, ys = self._grid.edges
        row, column = np.divmod(np.flatnonzero(np.isin(self._fold, folds)), self._grid.shape[0])
        return shapely.union_all(shapely.box(xs[column], ys[row], xs[column + 1], ys[row + 1]))

    def split(self, X: PatternLike, y: object = None, groups: object = None) -> Iterator[tuple[Array, Array]]:
        """The positions in X of the training points and of the held-out points, for each fold."""
        if groups is not None:
            warn("SpatialBlockCV makes its folds from the places of the points, so groups has no effect.")
        return super().split(X, y, groups)

    def _iter_test_indices(self, X: PatternLike = None, y: object = None, groups: object = None) -> Iterator[Array]:
        coords, _, others, roles = split_table(X, self.coords, None, 2)
        common_crs({"points": roles.crs, "splitter's window": self._crs})
        check_inside(coords, Box(self._region.lower, self._region.upper), others.index)
        folds = self.folds(coords)
        if len(np.unique(folds)) < self.n_splits:
            raise ValueError(
                "A fold has no points, so the estimator could not tell its region. Use fewer folds, or another "
                "random_state."
            )
        return (np.flatnonzero(folds == fold) for fold in range(self.n_splits))


class GibbsEstimator(BaseEstimator):
    """`ppm` as a scikit-learn estimator, whose samples are the points.

    Parameters
    ----------
    formula : str
    window, coords, marks, covariates, quadrature, edge, border
        As for `ppm`.
    names : mapping, optional
        Values for names in the formula. A search can set one of them as ``names__r``.
    constrain : bool
    blocks : SpatialBlockCV, optional
        The splitter of the cross-validation, from which the estimator learns what region a set of points stands for.

    Attributes
    ----------
    results_ : GibbsResults

    Examples
    --------
    >>> import gibbsglm as gg
    >>> from sklearn.model_selection import GridSearchCV
    >>> pines = gg.datasets.load("swedishpines")
    >>> cv = gg.SpatialBlockCV(pines.window, 4, blocks=2)
    >>> model = gg.GibbsEstimator("~ Strauss(r=r)", window=pines.window, edge="none", blocks=cv)
    >>> GridSearchCV(model, {"names__r": [0.45, 0.75, 1.25]}, cv=cv).fit(pines.to_frame()).best_params_
    {'names__r': 0.75}
    """

    _searched: Sequence[str] = ()  # the names that `set_params` last gave

    def __init__(
        self,
        formula: str = "~ 1",
        *,
        window: WindowLike | None = None,
        coords: CoordsLike | None = None,
        marks: MarksLike | None = None,
        covariates: Covariates | None = None,
        quadrature: Scheme | str | None = None,
        edge: str = "border",
        border: float | None = None,
        names: Mapping[str, Any] | None = None,
        constrain: bool = True,
        blocks: SpatialBlockCV | None = None,
    ) -> None:
        self.formula, self.window, self.coords, self.marks, self.covariates = formula, window, coords, marks, covariates
        self.quadrature, self.edge, self.border, self.names = quadrature, edge, border, names
        self.constrain, self.blocks = constrain, blocks

    def set_params(self, **params: Any) -> GibbsEstimator:
        own = {key.removeprefix("names__"): params.pop(key) for key in list(params) if key.startswith("names__")}
        super().set_params(**params)
        self._searched = list(own)
        if own:
            self.names = {**(self.names or {}), **own}
        return self

    def fit(self, X: PatternLike, y: None = None) -> GibbsEstimator:
        """Fit to the points of X. Of held-out blocks, and of the area within reach of them, nothing is used."""
        _warn_of_target(y)
        if not isinstance(self.constrain, bool | np.bool_):
            raise TypeError(f"constrain must be True or False; got {self.constrain!r}.")
        window = self.blocks.window if self.window is None and self.blocks is not None else self.window
        seen = ModelData(
            self.formula, X, window, self.coords, self.marks, self.covariates, None, self.names, use_caller=False
        )
        seen.use_marks(True)  # every candidate models the same marks, so that their scores compare
        self._warn_of_idle_names(seen)
        model = GibbsGLM(seen, self.quadrature, self.edge, self.border)
        self._window = X.window if window is None and isinstance(X, PointPattern) else load_window(window)[0]
        if self.blocks is not None and len(absent := self._held_out(self.blocks, X, seen)):
            if self.edge in ("hybrid", "augment"):
                raise ValueError(
                    f"edge={self.edge!r} uses the whole window, so blocks cannot be held out. Use another rule."
                )
            reach = model.spec.reach if math.isfinite(model.spec.reach) else 2 * model.scenes[0].pattern.spacing
            left = shapely.difference(
                seen.patterns[0].window.geometry.envelope, self.blocks.ground(absent).buffer(reach)
            )
            if left.is_empty:
                raise ValueError("The interaction reaches across the training blocks. Use larger blocks.")
            model = model.varied(within=as_window(left))
            # The standard errors of a fold's fit are never looked at, so there is no call to warn about them.
            self.results_ = model.fit_by(model.quadrature, bool(self.constrain), check_dispersion=False)
        else:
            self.results_ = model.fit(self.constrain)
        return self

    def _warn_of_idle_names(self, seen: ModelData) -> None:
        """A search over a misspelt name would try one model again and again. A formula without names is spared."""
        used = [name for name in self.names or () if name in seen.formula.values]
        for name in self._searched if used and not set(self._searched) & set(used) else ():
            warn(f"names__{name} has no effect, since {self.formula} does not use {name!r}.{suggestion(name, used)}")

    def _held_out(self, blocks: SpatialBlockCV, X: PatternLike, seen: ModelData) -> Array:
        """The folds of which X has no point."""
        if seen.groups is not None or seen.patterns[0].dim != 2:
            raise ValueError("blocks divides one pattern in the plane. Leave it out for other data.")
        common_crs({"points": seen.crs, "splitter's window": blocks._crs})
        window = seen.patterns[0].window
        if window.geometry.difference(blocks.ground(range(blocks.n_splits))).area > 1e-9 * window.area:
            raise ValueError("The splitter's blocks do not cover the window. Give SpatialBlockCV the same window.")
        # Points in the gaps of a covariate count here too: they show that their fold is in the training set.
        coords = X.coords if isinstance(X, PointPattern) else split_table(X, self.coords, None, 2)[0]
        return np.setdiff1d(range(blocks.n_splits), blocks.folds(coords))

    def predict(self, X: PatternLike) -> Array:
        """The conditional intensity at the rows of X, given the points that were fitted."""
        check_is_fitted(self)
        return np.asarray(self.results_.predict(X, "conditional"))

    def score(self, X: PatternLike, y: None = None) -> float:
        """The log pseudolikelihood of the blocks that the points of X lie in, given all the points around them.

        X must hold all the points of those blocks. Without `blocks` it must be the training data. A `PointPattern` is
        taken as a whole pattern, and scored on all of its own window.
        """
        check_is_fitted(self)
        _warn_of_target(y)
        model = self.results_.model
        trained, marks = model.scenes[0], model.spec.marks
        if len(model.scenes) > 1:
            raise ValueError("score is for one pattern, and this estimator was fitted to several.")
        setting = trained.setting
        if isinstance(X, PointPattern):
            coords, values, crs, setting = X.coords, X.marks, X.crs, self._setting_of(X)
        else:
            coords, values, others, roles = split_table(X, self.coords, self.marks, setting.window.dim)
            crs = roles.crs
            check_inside(coords, self._window or setting.window, others.index)
        common_crs({"training points": model.observations.crs, "points to score": crs})
        inside = setting.window.holds(coords)  # missing covariate pixels may have shrunk the window
        points = (
            X
            if isinstance(X, PointPattern)
            else PointPattern.trusted(coords, setting.window, values, others, roles=roles)
        )
        coords, codes = coords[inside], marks.of_points(points)[inside]
        if isinstance(X, PointPattern) and self.blocks is not None:
            return self._log_pseudolikelihood(FitDomain(setting, self.blocks.border), coords, codes)
        if self.blocks is None:
            if not isinstance(X, PointPattern) and not model.observations.patterns[0].has_points(coords):
                raise ValueError(_NOT_A_PATTERN)
            return self._log_pseudolikelihood(FitDomain(setting, model.border), coords, codes)

        folds, trained_folds = self.blocks.folds(coords), self.blocks.folds(trained.coords)
        around = ~np.isin(trained_folds, folds)
        # A block that was trained on is whole only if X has the very same points in it.
        if not _same_points(trained.coords[~around], coords[np.isin(folds, trained_folds)]):
            raise ValueError(_NOT_A_PATTERN)
        domain = FitDomain(setting, self.blocks.border, as_window(self.blocks.ground(np.unique(folds))))
        return self._log_pseudolikelihood(
            domain, np.vstack([coords, trained.coords[around]]), np.r_[codes, trained.marks[around]]
        )

    def _setting_of(self, pattern: PointPattern) -> GroupSetting:
        """The covariates of the fit, in the window of another pattern."""
        setting = self.results_.model.scenes[0].setting
        if pattern.dim != setting.window.dim:
            raise ValueError(f"The model has {setting.window.dim} dimensions, and the pattern has {pattern.dim}.")
        if pattern.window in (self._window, setting.window):
            return setting
        if self.edge == "periodic":
            require_torus([pattern.window])
        return supported_settings([replace(setting, window=pattern.window)])[0][0]

    def _log_pseudolikelihood(self, domain: FitDomain, coords: Array, marks: Array) -> float:
        results, model = self.results_, self.results_.model
        scene = Scene(domain, coords, marks, model.spec.marks, model.edge)
        first = first_resolution([model.spec], [scene])
        fitted = results.scheme.resolution if isinstance(results.scheme, SizedMidpoint) else first
        lattice = SizedMidpoint(
            Resolution(min(first.cell / 8, fitted.cell), max(4 * first.tiles, fitted.tiles), fitted.order)
        )
        try:
            return lattice.design(model.spec, [scene]).log_pseudolikelihood(results.estimates.theta)
        except HardCoreError:
            return -math.inf


def _warn_of_target(y: object) -> None:
    if y is not None:
        warn("y has no effect, since the points themselves are the response. To model their types, pass marks=.")


def _same_points(first: Array, second: Array) -> bool:
    return np.array_equal(first[np.lexsort(first.T)], second[np.lexsort(second.T)])
