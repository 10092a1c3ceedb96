"""`ppm` and `profile`, which model the whole pattern, or with fixed positions its types alone."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Literal, overload

from gibbsglm.common import checks
from gibbsglm.common.errors import suggestion
from gibbsglm.common.memory import memory_advice
from gibbsglm.data.pattern import CoordsLike, MarksLike
from gibbsglm.data.replicates import PatternLike, WindowsLike
from gibbsglm.data.splitting import TableLike
from gibbsglm.data.stack import StackLike
from gibbsglm.data.weights import WeightsLike
from gibbsglm.estimation.cov_types import BlocksLike, ClusterLike, CovChoice
from gibbsglm.estimation.search import Space
from gibbsglm.formula.latent import NO_PROFILE
from gibbsglm.formula.model_data import ModelData
from gibbsglm.models.labels.data import LabelledData
from gibbsglm.models.labels.model import LabelModel
from gibbsglm.models.labels.profile import trials
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.models.ppm.problem import IMPUTED, SchemeLike
from gibbsglm.models.ppm.profile import Search
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.mistakes import naming_arguments
from gibbsglm.results.profile import Profile, profile_of
from gibbsglm.terms.field import Field

POSITIONS = ("random", "fixed")


class _Unstated(str):
    """A default that can be told from the same word given on purpose."""


BORDER = _Unstated("border")


def edge_rule(edge: str, positions: str) -> str | None:
    """The rule to hand to the model, which with fixed positions has a default of its own."""
    if checks.one_of("positions", positions, POSITIONS) == "fixed":
        return None if edge is BORDER else edge
    return "border" if edge is BORDER else edge


def _for_random(positions: str, mark_reference: str, **options: Any) -> dict[str, Any]:
    """Those that were given, of the options that serve only a model of where the points are."""
    given = {name: value for name, value in options.items() if value is not None}
    given |= {} if mark_reference == "uniform" else {"mark_reference": mark_reference}
    if given and positions == "fixed":
        raise ValueError(f"{min(given)} serves a model of where the points are, and so not positions='fixed'.")
    return given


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
    covariates: StackLike | None = None,
    groups: str | None = None,
    quadrature: Scheme | str | None = None,
    edge: str = BORDER,
    border: float | None = None,
    names: Mapping[str, Any] | None = None,
    positions: str = "random",
    mark_reference: str = "uniform",
    background: TableLike | None = None,
    weights: WeightsLike | None = None,
) -> GibbsGLM | LabelModel:
    """Set up a Gibbs or Poisson model for a point pattern, or for the types of its points.

    Parameters
    ----------
    formula : str
        The log conditional intensity, such as ``"~ x + elev + Strauss(r=0.7)"``.
    data : PointPattern, DataFrame, GeoDataFrame, array or Replicates
    window, coords, marks
        As for `PointPattern`. With `groups`, `window` may map each group to its own.
    covariates : mapping or stack, optional
        From names to a `Raster`, `Distance`, `Zones`, DataArray, GeoTIFF path or function of the coordinates;
        with `groups`, also to a mapping from each group to one of these, a number or a label. A `Stack`, or
        the file, folder or xarray Dataset that makes one, also gives the window.
    groups : str, optional
        The column that says which replicate each point belongs to.
    quadrature : scheme or str, optional
        `Midpoint` (the default), `Counting`, `Dirichlet`, `ClydeStrauss`, `Logistic`, `Exact` or `Sampled`, or its
        name; or "balanced", for ``Sampled("balanced")``.
    edge : {"border", "none", "periodic", "translation", "isotropic", "hybrid", "augment"}
        How to allow for the points beyond the window. Fixed positions take the first three, and by default "none".
    border : float, optional
        The width of the border: by default the model's reach, or 0 where that has no bound.
    names : mapping, optional
        Values for names in the formula, which come before the caller's own variables.
    positions : {"random", "fixed"}
        With "fixed", only the types are modelled, given where the points are. That needs no window and no quadrature,
        and the formula may name any column of the data.
    background : DataFrame or GeoDataFrame, optional
        For a Poisson model: places that stand for the region, equally or by a column ``area``. No window is needed,
        and the formula may name any column that both tables have.
    weights : str or array, optional
        For a Poisson model: the number of points that each row stands for.
    mark_reference : {"uniform", "data"}
        For a measurement such as a diameter: the distribution that it has where the formula says nothing of it. That
        is even between the least value and the greatest, or the data's own, which suits skewed sizes.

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
    options |= _for_random(positions, mark_reference, background=background, weights=weights)
    family = LabelModel if positions == "fixed" else GibbsGLM
    return family.from_formula(formula, data, edge=edge_rule(edge, positions), **options)  # type: ignore[arg-type]


@memory_advice("fit")
@naming_arguments
def profile(
    formula: str,
    data: PatternLike,
    *,
    grid: Mapping[str, Collection[Any]] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    constrain: bool = True,
    n_jobs: int | None = None,
    quadrature: SchemeLike | None = None,
    edge: str = BORDER,
    border: float | None = None,
    names: Mapping[str, Any] | None = None,
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    covariates: StackLike | None = None,
    groups: str | None = None,
    cov_type: str = "model",
    blocks: BlocksLike | None = None,
    cluster: ClusterLike | None = None,
    positions: str = "random",
    mark_reference: str = "uniform",
    background: TableLike | None = None,
    weights: WeightsLike | None = None,
) -> Profile:
    """Choose irregular parameters, such as a radius, by maximum pseudolikelihood.

    All candidates share one domain, whose border is by default the longest reach among them.

    Parameters
    ----------
    formula : str
        With a name for each irregular parameter, in a term or in the trend: ``"~ Strauss(r=r)"``.
    data
        As for `ppm`.
    grid : mapping, optional
        The values of each parameter. Every combination is tried.
    bounds : mapping, optional
        A (low, high) range for each parameter, searched on a grid that is refined twice around its best point.
    constrain : bool
        As for ``fit``. It applies to each candidate.
    n_jobs : int, optional
        Workers, as in joblib.
    quadrature, edge, border, names, window, coords, marks, covariates, groups, positions, mark_reference
        As for `ppm`.
    background, weights
        As for `ppm`.
    cov_type, blocks, cluster
        As for ``fit``. They give the errors of the best fit, and play no part in choosing it.

    Returns
    -------
    Profile

    Examples
    --------
    >>> import numpy as np, gibbsglm as gg
    >>> pines = gg.datasets.load("swedishpines")
    >>> gg.profile("~ Strauss(r=r)", pines, grid={"r": np.arange(30, 91) / 100}, edge="none").best
    {'r': 0.7}
    """
    space = Space.of(grid, bounds)
    if edge == "augment":
        raise ValueError(IMPUTED)
    rule, reader = edge_rule(edge, positions), LabelledData if positions == "fixed" else ModelData
    names = {**(names or {}), **space.candidates()[0]}
    more = _for_random(positions, mark_reference, background=background, weights=weights)
    more.pop("mark_reference", None)
    seen = reader(formula, data, window, coords, marks, covariates, groups, names, **more).referring_to(mark_reference)
    for name in space.names:
        if name in seen.variables or name not in seen.formula.values:
            cause = "is a variable of the data" if name in seen.variables else "does not appear in the formula"
            raise ValueError(
                f"{name!r} {cause}, so it cannot be profiled. Write it in as in "
                f"Strauss(r=r).{suggestion(name, seen.formula.values - {name})}"
            )
    choice = CovChoice.of(seen, cov_type, blocks, cluster)
    reaches = _valid_reaches(seen, space)
    if any(isinstance(term, Field) for _, term, _ in seen.parts()[1]):
        raise ValueError(NO_PROFILE)
    if isinstance(seen, LabelledData):
        types = LabelModel.of(seen, quadrature, rule, max(reaches) if border is None and rule == "border" else border)
        tried, best = trials(types, space, n_jobs, "profile")
        fitted = types.varied(best.values).fit(constrain, cov_type=cov_type, blocks=blocks, cluster=cluster)
        return profile_of(space, tried, best, fitted)
    model = GibbsGLM(seen, quadrature, str(rule), border)
    search = Search(model, space, constrain)
    if border is None:
        model = model.varied(border=max(model.default_border(spec.components) for spec in search.first_specs))
    try:
        tried, best, scheme = search.tuned(model, n_jobs)
        return profile_of(space, tried, best, model.varied(values=best.values).fit_by(scheme, constrain, choice))
    finally:
        model.forget()


def _valid_reaches(seen: ModelData, space: Space) -> list[float]:
    """The range of each candidate whose terms accept its values. The data are left with the values of the first."""
    reaches, errors = [], []
    for values in reversed(space.candidates()):
        try:
            reaches.append(max((getattr(term, "range", 0.0) for _, term, _ in seen.parts(values)[1]), default=0.0))
            seen.scope.update(values)
        except ValueError as error:
            errors.append(error)
    if not reaches:
        raise errors[-1]
    return reaches
