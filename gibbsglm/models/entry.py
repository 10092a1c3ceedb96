"""`ppm`, which sets up a model of the whole pattern, or with fixed positions one of the types alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, overload

from gibbsglm.common import checks
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import CoordsLike, MarksLike
from gibbsglm.data.replicates import PatternLike, WindowsLike
from gibbsglm.models.labels.model import LabelModel
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.mistakes import naming_arguments

POSITIONS = ("random", "fixed")


class _Unstated(str):
    """A default that can be told from the same word given on purpose."""


BORDER = _Unstated("border")


def edge_rule(edge: str, positions: str) -> str | None:
    """The rule to hand to the model, which with fixed positions has a default of its own."""
    if checks.one_of("positions", positions, POSITIONS) == "fixed":
        return None if edge is BORDER else edge
    return "border" if edge is BORDER else edge


@overload
def ppm(formula: str, data: PatternLike, *, positions: Literal["random"] = ..., **options: Any) -> GibbsGLM: ...
@overload
def ppm(formula: str, data: PatternLike, *, positions: Literal["fixed"], **options: Any) -> LabelModel: ...
@naming_arguments  # type: ignore[misc]
def ppm(
    formula: str,
    data: PatternLike,
    *,
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    covariates: Covariates | None = None,
    groups: str | None = None,
    quadrature: Scheme | str | None = None,
    edge: str = BORDER,
    border: float | None = None,
    names: Mapping[str, Any] | None = None,
    positions: str = "random",
) -> GibbsGLM | LabelModel:
    """Set up a Gibbs or Poisson model for a point pattern, or for the types of its points.

    Parameters
    ----------
    formula : str
        The log conditional intensity, such as ``"~ x + elev + Strauss(r=0.7)"``.
    data : PointPattern, DataFrame, GeoDataFrame, array or Replicates
    window, coords, marks
        As for `PointPattern`. With `groups`, `window` may map each group to its own.
    covariates : mapping, optional
        From names to a `Raster`, `Distance`, `Zones`, DataArray, GeoTIFF path or function of the coordinates;
        with `groups`, also to a mapping from each group to one of these, a number or a label.
    groups : str, optional
        The column that says which replicate each point belongs to.
    quadrature : scheme or str, optional
        `Midpoint` (the default), `Counting`, `Dirichlet`, `ClydeStrauss`, `Logistic` or `Exact`, or its name.
    edge : {"border", "none", "periodic", "translation", "isotropic", "hybrid", "augment"}
        How to allow for the points beyond the window. Fixed positions take the first three, and by default "none".
    border : float, optional
        The width of the border: by default the model's reach, or 0 where that has no bound.
    names : mapping, optional
        Values for names in the formula, which come before the caller's own variables.
    positions : {"random", "fixed"}
        With "fixed", only the types are modelled, given where the points are. That needs no window and no quadrature,
        and the formula may name any column of the data.

    Returns
    -------
    GibbsGLM, or with fixed positions LabelModel

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ x + y + Strauss(r=0.7)", gg.datasets.load("swedishpines")).fit()
    >>> res.params.index.tolist()
    ['Intercept', 'x', 'y', 'Strauss(r=0.7)']
    """
    options: dict[str, Any] = {"window": window, "coords": coords, "marks": marks, "covariates": covariates}
    options |= {"groups": groups, "quadrature": quadrature, "border": border, "names": names}
    family = LabelModel if positions == "fixed" else GibbsGLM
    return family.from_formula(formula, data, edge=edge_rule(edge, positions), **options)  # type: ignore[arg-type]
