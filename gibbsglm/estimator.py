"""The scikit-learn adapter: an estimator, and a splitter into spatial blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils.validation import check_is_fitted

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import HardCoreError
from gibbsglm.data.pattern import PointPattern, load_window, split_table
from gibbsglm.data.windows import as_window
from gibbsglm.formula.model_data import ModelData
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.windows import Window
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import SizedMidpoint, first_resolution
from gibbsglm.quadrature.scenes import FitDomain, Scene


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
        Ground this near the window's edge is not scored. Set it to the longest reach among the candidates.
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
        window: Any,
        n_splits: int = 5,
        *,
        blocks: Any = 4,
        border: float = 0.0,
        coords: Any = None,
        random_state: int = 0,
    ) -> None:
        self.window, self.n_splits, self.blocks = window, checks.whole("n_splits", n_splits, 2), blocks
        self.border, self.coords = checks.non_negative("border", border), coords
        self.random_state = checks.whole("random_state", random_state, 0)
        region = load_window(window)[0]
        if region is None or region.dim != 2:
            raise ValueError("SpatialBlockCV needs a window in two dimensions.")
        self._grid = Grid.over(
            region, tuple(checks.whole("blocks", count) for count in np.broadcast_to(blocks, 2).tolist())
        )
        used = np.flatnonzero(region.cells(self._grid.edges)[0] > 0)
        if len(used) < n_splits:
            raise ValueError(f"{len(used)} blocks cannot fill {n_splits} folds. Raise blocks, or lower n_splits.")
        self._fold = np.full(self._grid.size, -1)
        self._fold[np.random.default_rng(random_state).permutation(used)] = np.arange(len(used)) % n_splits

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return self.n_splits

    def folds(self, coords: Array) -> Array:
        """The fold of each point."""
        return np.maximum(self._fold[self._grid.locate(coords)], 0)

    def ground(self, folds: Any) -> Any:
        """The blocks of some folds, as one shapely geometry."""
        xs, ys = self._grid.edges
        row, column = np.divmod(np.flatnonzero(np.isin(self._fold, folds)), self._grid.shape[0])
        return shapely.union_all(shapely.box(xs[column], ys[row], xs[column + 1], ys[row + 1]))

    def _iter_test_indices(self, X: Any = None, y: Any = None, groups: Any = None) -> Iterator[Array]:
        folds = self.folds(split_table(X, self.coords, None, 2)[0])
        if len(np.unique(folds)) < self.n_splits:
            raise ValueError(
                "A fold has no points, so the estimator could not tell its ground. Use fewer folds, or another "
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
        The splitter of the cross-validation, from which the estimator learns what ground a set of points stands for.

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

    def __init__(
        self,
        formula: str = "~ 1",
        *,
        window: Any = None,
        coords: Any = None,
        marks: Any = None,
        covariates: Mapping[str, Any] | None = None,
        quadrature: Any = None,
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
        if own:
            self.names = {**(self.names or {}), **own}
        return self

    def fit(self, X: Any, y: None = None) -> GibbsEstimator:
        """Fit to the points of X. Of held-out blocks, and of the ground within reach of them, nothing is used."""
        window = self.blocks.window if self.window is None and self.blocks is not None else self.window
        seen = ModelData(
            self.formula, X, window, self.coords, self.marks, self.covariates, None, self.names, use_caller=False
        )
        seen.use_marks(True)  # every candidate models the same marks, so that their scores compare
        model = GibbsGLM(seen, self.quadrature, self.edge, self.border)
        if self.blocks is not None and len(
            absent := np.setdiff1d(range(self.blocks.n_splits), self.blocks.folds(model.data.coords))
        ):
            if self.edge in ("hybrid", "augment"):
                raise ValueError(
                    f"edge={self.edge!r} uses the whole window, so blocks cannot be held out. Use another rule."
                )
            reach = model.spec.reach if math.isfinite(model.spec.reach) else 2 * model.scenes[0].pattern.spacing
            left = shapely.difference(model.data.window.geometry.envelope, self.blocks.ground(absent).buffer(reach))
            if left.is_empty:
                raise ValueError("The interaction reaches across the training blocks. Use larger blocks.")
            model = model.varied(within=as_window(left))
        self.results_ = model.fit(self.constrain)
        return self

    def predict(self, X: Any) -> Array:
        """The conditional intensity at the rows of X, given the points that were fitted."""
        check_is_fitted(self)
        return np.asarray(self.results_.predict(X, "conditional"))

    def score(self, X: Any, y: None = None) -> float:
        """The log pseudolikelihood of the blocks that the points of X lie in, given all the points around them.

        Without `blocks`, X must be the training data, or a `PointPattern` that is a whole other pattern.
        """
        check_is_fitted(self)
        model = self.results_.model
        setting, marks = model.scenes[0].setting, model.spec.marks
        if isinstance(X, PointPattern):
            coords, values = X.coords, X.marks
        else:
            coords, values, _, _ = split_table(X, self.coords, self.marks, setting.window.dim)
        inside = setting.window.holds(coords)  # missing covariate pixels may have shrunk the window
        coords, codes = coords[inside], marks.encode(values, len(inside))[inside]
        if self.blocks is None:
            if not isinstance(X, PointPattern) and not model.data.has_points(coords):
                raise ValueError(
                    "A share of the points is not a pattern: its empty ground must be known too. Give the same "
                    "SpatialBlockCV to the estimator as blocks= and to the search as cv=."
                )
            return self._log_pseudolikelihood(model.scenes[0].domain, coords, codes)
        folds, trained = np.unique(self.blocks.folds(coords)), model.scenes[0]
        around = ~np.isin(self.blocks.folds(trained.coords), folds)
        ground: Window = as_window(self.blocks.ground(folds))
        domain = FitDomain(setting, self.blocks.border, ground)
        return self._log_pseudolikelihood(
            domain, np.vstack([coords, trained.coords[around]]), np.r_[codes, trained.marks[around]]
        )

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
