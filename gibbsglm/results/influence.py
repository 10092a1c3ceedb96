"""How much each point moves a fit, and how much a point at any place would (Baddeley, Rubak and Turner 2019).

With H the curvature of the objective, and U_i the change in its score that the presence of point i makes,

    dfbeta    = H⁻¹ U_i           the estimate less that without the point, by one Newton step
    influence = U_i' H⁻¹ U_i / p  for p estimated coefficients

Each family supplies ``U_i' R``, where ``R R' = H⁻¹``, a chunk of points at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import suggestion
from gibbsglm.data.replicates import PatternLike
from gibbsglm.formula.model_data import ModelData
from gibbsglm.geometry.windows import AXES
from gibbsglm.plotting import effects, maps
from gibbsglm.results.panel import Panel
from gibbsglm.results.prediction import Pixels, Predicted, Query

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_KEPT = 2**24  # entries of dfbeta, unless the user names the coefficients

LeverageMap = Callable[[Query], Predicted]


class Deletions(NamedTuple):
    """For some points of one group, by their rows in its pattern: ``U_i' R``, and their leverage."""

    group: int
    points: Array
    moves: Array
    leverage: Array


class Sensitivity(NamedTuple):
    """What a family supplies. A move times ``reading.T`` is the change in `params`; NaN for one not estimated."""

    deletions: Iterable[Deletions]
    reading: Array
    leverage_map: LeverageMap | None


class Influence:
    """The leverage and the influence of the points of a fit, as ``get_influence`` returns them.

    Every table has the rows of ``results.model.data.to_frame()``, under the index of the table that was fitted.

    Attributes
    ----------
    influence : Series
        How far the point moves all the coefficients together: the counterpart of Cook's distance.
    leverage : Series
        How much the point raises the fitted (conditional) intensity at its own place. With fixed positions, the
        diagonal of the hat matrix.
    dfbeta : DataFrame
        Each coefficient less its value without the point. This is what spatstat calls ``dfbetas``.
    dfbetas : DataFrame
        The same in standard errors, as in statsmodels.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> found = gg.ppm("~ x", gg.datasets.load("swedishpines")).fit().get_influence()
    >>> found.summary_frame().columns.tolist()
    ['x', 'y', 'leverage', 'influence', 'dfb_Intercept', 'dfb_x']
    """

    def __init__(self, seen: ModelData, found: Sensitivity, bse: pd.Series, wanted: Sequence[str] | None) -> None:
        self._seen, self._leverage_map, self._bse = seen, found.leverage_map, bse
        starts = np.cumsum([0, *map(len, seen.patterns)])
        if wanted is None:
            wanted = list(bse.index) if starts[-1] * len(bse) <= _MOST_KEPT else []
        reading = found.reading[bse.index.get_indexer(wanted)]
        shown = _reported_directions(found.reading)
        table = np.full((starts[-1], 2 + len(wanted)), np.nan)
        for group, points, moves, leverage in found.deletions:
            influence = np.mean((moves if shown is None else moves @ shown) ** 2, axis=1)
            table[starts[group] + points] = np.column_stack([leverage, influence, moves @ reading.T])
        index = seen.for_results().index
        self.leverage = pd.Series(table[:, 0], index, name="leverage")
        self.influence = pd.Series(table[:, 1], index, name="influence")
        self._dfbeta = pd.DataFrame(table[:, 2:], index, list(wanted))

    @property
    def dfbeta(self) -> pd.DataFrame:
        if self._dfbeta.shape[1] == 0:
            raise ValueError(
                f"The changes in all {len(self._bse):,} coefficients at {len(self._dfbeta):,} points were not kept. "
                "Name those that you want, as in get_influence(params=[...])."
            )
        return self._dfbeta.copy()

    @property
    def dfbetas(self) -> pd.DataFrame:
        return self.dfbeta / self._bse[self._dfbeta.columns]

    def summary_frame(self) -> pd.DataFrame:
        """Each point's group, place and mark, its leverage and influence, and its `dfbetas` in the columns dfb_*."""
        seen, points = self._seen, self._seen.data.to_frame()
        known = [name for name in (seen.groups, *AXES[: seen.patterns[0].dim], seen.marks.name) if name in points]
        changes = [self.dfbetas.add_prefix("dfb_")] if self._dfbeta.shape[1] else []
        return pd.concat([points[known], self.leverage, self.influence, *changes], axis=1)

    def leverage_at(
        self,
        where: PatternLike | None = None,
        *,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
    ) -> Predicted:
        """The leverage of a new point at some places, or else as a Raster. The arguments are those of ``predict``."""
        if self._leverage_map is None:
            raise ValueError("With fixed positions there can be no new point, so only the points have a leverage.")
        return self._leverage_map(Query(where, mark, group, pixels))

    def plot(
        self,
        kind: str = "influence",
        ax: Axes | None = None,
        *,
        param: str | None = None,
        mark: Hashable = None,
        group: Hashable = None,
        pixels: Pixels | None = None,
    ) -> Axes:
        """Draw a map of one group (the first by default), and return the axes.

        Parameters
        ----------
        kind : {"influence", "leverage", "dfbetas"}
        ax : matplotlib Axes, optional
        param : str
            For "dfbetas", the name of the coefficient.
        mark : optional
            One type. By default the points of all types are drawn, and the leverage of the first.
        group, pixels : optional
            `pixels` sizes the map of the leverage.
        """
        seen, checked = self._seen, checks.one_of("kind", kind, ("influence", "leverage", "dfbetas"))
        as_raster = checked == "leverage" and self._leverage_map is not None
        if (param is None) == (kind == "dfbetas"):
            raise ValueError("param names the coefficient whose dfbetas are drawn: give both, or neither.")
        if pixels is not None and not as_raster:
            raise ValueError("pixels has no effect here, since the points themselves are drawn. Leave it out.")
        if mark is not None and not seen.marks.types and not as_raster:
            raise ValueError("mark picks a type, and this model has no types. Leave it out.")
        panel = Panel.of(seen, mark, group, all_types=not as_raster)
        if as_raster:
            raster = self.leverage_at(pixels=pixels, **panel.choice)  # type: ignore[arg-type]
            return panel.titled(maps.surface(raster, panel.points, "leverage", ax))  # type: ignore[arg-type]
        values = getattr(self, kind) if param is None else self.dfbetas[known_params([param], self._dfbeta)[0]]
        values = values.to_numpy()[sum(map(len, seen.patterns[: panel.position])) :][: len(panel.pattern)]
        label = kind if param is None else f"change in {param}, in standard errors"
        return panel.titled(effects.point_values(panel.points, values[panel.shown], label, param is not None, ax))

    def __repr__(self) -> str:
        largest = f"{self.influence.max():.3g} in row {self.influence.idxmax()}"
        return f"<Influence of {self.influence.count():,} points: at most {largest}>"


def _reported_directions(reading: Array) -> Array | None:
    """Orthonormal columns that span the coefficients with a standard error; None if that is every direction.

    In the others the curvature is next to 0, so they would swamp the influence with the points of the rarest types.
    """
    from scipy.linalg import orth

    known = reading[np.nan_to_num(reading).any(axis=1)]
    if len(known) >= reading.shape[1]:
        return None
    return orth(known.T / np.linalg.norm(known, axis=1))


def known_params(wanted: str | Sequence[str], names: Iterable[str]) -> list[str]:
    known, listed = list(names), [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted))
    for name in listed:
        if name not in known:
            raise ValueError(f"{name!r} is not one of the coefficients at hand.{suggestion(name, known)}")
    return listed
