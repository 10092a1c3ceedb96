"""Profile pseudolikelihood over the parameters that are not log-linear (Baddeley and Turner 2000, section 9.2)."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Seed
from gibbsglm.common.errors import BoundaryWarning, ConvergenceWarning, suggestion, warn
from gibbsglm.common.explaining import Explaining
from gibbsglm.common.memory import memory_advice
from gibbsglm.common.summary import Summary
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.pattern import CoordsLike, MarksLike, PointPattern
from gibbsglm.data.replicates import PatternLike, Replicates, WindowsLike
from gibbsglm.estimation.cov_types import BlocksLike, ClusterLike, CovChoice
from gibbsglm.formula.model_data import ModelData
from gibbsglm.inference.bootstrap import Bootstrap, Replicate, bootstrap
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.models.ppm.problem import SchemeLike
from gibbsglm.models.ppm.pseudolikelihood import is_automatic, tune
from gibbsglm.models.ppm.results import GibbsResults
from gibbsglm.models.ppm.search import Search, Space
from gibbsglm.plotting import curves
from gibbsglm.quadrature.midpoint import SizedMidpoint, first_resolution
from gibbsglm.quadrature.schemes import Scheme
from gibbsglm.results.base import Results
from gibbsglm.results.mistakes import naming_arguments
from gibbsglm.storage import PathLike, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Profile(Explaining):
    """The pseudolikelihood of each candidate, and the fit of the best.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate: its values, llf, the natural parameters, and a status.
    best : dict
    results : GibbsResults
        The fit at `best`. Its standard errors take `best` as known; those of `bootstrap` do not.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> pines = gg.datasets.load("swedishpines")
    >>> prof = gg.profile("~ Strauss(r=r)", pines, grid={"r": [0.55, 0.7, 0.85]}, edge="none")
    >>> prof.table.columns.tolist()
    ['r', 'llf', 'beta', 'gamma', 'status']
    """

    _lacks: ClassVar = {"to_frame.alpha= plot.kind=": "This is of the candidates. The best fit is in .results."}

    def _missing(self, name: str) -> object:
        if name in Results._reasons or (name[0] != "_" and hasattr(type(vars(self).get("results")), name)):
            raise AttributeError(f"Profile has no {name}. Ask the fit of its best candidate: .results.{name}")
        return super()._missing(name)

    def __init__(self, space: Space, table: pd.DataFrame, best: dict[str, Any], results: GibbsResults) -> None:
        self.space, self.table, self.best, self.results = space, table, best, results

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def summary(self, alpha: float = 0.05) -> Summary:
        """The summary of the best fit."""
        return self.results.summary(alpha)

    def bootstrap(self, size: int, *, rng: Seed = None, n_jobs: int | None = None, **simulation: Any) -> Bootstrap:
        """Simulate from the best fit, and profile each pattern afresh. `simulation` goes to ``results.simulate``."""
        results = self.results
        if not all(isinstance(value, int | float) for value in self.best.values()):
            raise ValueError("A bootstrap summarises numbers, and some of the profiled values are not single numbers.")
        search = Search(results.model, self.space, results.estimates.constrain)
        if any(spec.names != results.names for spec in search.first_specs()):
            raise ValueError(
                "The candidates have different coefficients, so their replicates cannot be put in one table."
            )
        original = Replicate(results.params.to_dict() | self.best, results.natural_params.to_dict() | self.best)
        replicates = bootstrap(
            original,
            results._same_window(simulation),
            functools.partial(_reprofile, search, results.scheme),
            size,
            rng,
            n_jobs,
        )
        replicates.notes += results.estimates.model_caveats() + results.estimates.grid_caveats()
        return replicates

    def plot(self, param: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the profile of one parameter, maximised over any others, and return the axes."""
        name = checks.one_of("param", next(iter(self.best)) if param is None else param, self.best)
        return curves.profile(self.table, name, self.best[name], ax)

    def save(self, path: PathLike) -> None:
        """Write a file that `load` reads."""
        save(self, path)

    def __repr__(self) -> str:
        return (
            f"<Profile {self.results.model.formula}: best of {len(self.table)} at {_spelt(self.best)}, llf = "
            f"{self.results.llf:.6g}>"
        )


def _spelt(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}" for name, value in values.items()
    )


def _reprofile(search: Search, scheme: Scheme, data: PointPattern | Replicates, rng: np.random.Generator) -> Replicate:
    _, best = search.run(search.model.scenes_of(data), scheme.reseeded(rng))
    spec = search.spec(best.values)
    params, natural = dict(zip(spec.names, best.theta)), spec.natural(best.theta)
    return Replicate(
        params | best.values, natural | best.values, best.status != "ok" or bool(search.space.ends(best.values))
    )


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
    edge: str = "border",
    border: float | None = None,
    names: Mapping[str, Any] | None = None,
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    covariates: Covariates | None = None,
    groups: str | None = None,
    cov_type: str = "model",
    blocks: BlocksLike | None = None,
    cluster: ClusterLike | None = None,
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
    quadrature, edge, border, names, window, coords, marks, covariates, groups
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
        raise ValueError(
            "With edge='augment' each candidate imputes its own points, so their llf do not compare. Use 'border'."
        )
    seen = ModelData(
        formula, data, window, coords, marks, covariates, groups, {**(names or {}), **space.candidates()[0]}
    )
    for name in space.names:
        if name in seen.variables or name not in seen.formula.values:
            cause = "is a variable of the data" if name in seen.variables else "does not appear in the formula"
            raise ValueError(
                f"{name!r} {cause}, so it cannot be profiled. Write it in as in "
                f"Strauss(r=r).{suggestion(name, seen.formula.values - {name})}"
            )
    choice = CovChoice.of(seen, cov_type, blocks, cluster)
    search = _search(seen, space, constrain, quadrature, edge, border)
    model, scheme = search.model, search.model.quadrature
    try:
        if is_automatic(scheme):
            cells = [first_resolution([spec], model.scenes) for spec in search.first_specs()]
            middle = sorted(cells, key=lambda resolution: resolution.cell)[len(cells) // 2]
            scheme = SizedMidpoint(
                replace(middle, cell=max(middle.cell / 1.5, min(resolution.cell for resolution in cells)))
            )
        checked = None
        for _ in range(4):  # until the grid that served every candidate is fine enough for the best
            trials, best = search.run(model.scenes, scheme, n_jobs, "profile")
            if not isinstance(scheme, SizedMidpoint) or search.spec(best.values) is checked:
                break
            spec = search.spec(best.values)
            checked, tuned = spec, tune(spec, model.scenes, constrain, scheme).scheme
            if tuned is scheme:
                break
            scheme = tuned
        else:
            trials, best = search.run(model.scenes, scheme, n_jobs, "profile")
        results = model.varied(values=best.values).fit_by(scheme, constrain, choice)
    finally:
        model.forget()

    rows = [
        t.values | {"llf": t.llf} | {k: v for k, v in search.natural(t).items() if k not in t.values} for t in trials
    ]
    table = pd.DataFrame(rows).assign(status=[trial.status for trial in trials])
    notes = results.estimates.notes
    notes.append(
        f"{_spelt(best.values)} was the best of {len(trials)} candidates. The standard errors take it as known."
    )
    notes += results.estimates.grid_caveats()
    if failed := [trial for trial in trials if np.isnan(trial.llf)]:
        message = (
            f"{len(failed)} of {len(trials)} candidates could not be fitted. At {_spelt(failed[0].values)}: "
            f"{failed[0].status}"
        )
        notes.append(warn(message, ConvergenceWarning))
    if ends := space.ends(best.values):
        message = (
            f"The best value, {_spelt({name: best.values[name] for name in ends})}, is at an end of the range "
            "searched. Widen the range."
        )
        notes.append(warn(message, BoundaryWarning))
    return Profile(
        space, table.sort_values(space.names, ignore_index=True) if space.bounds else table, best.values, results
    )


def _search(
    seen: ModelData, space: Space, constrain: bool, quadrature: SchemeLike | None, edge: str, border: float | None
) -> Search:
    """A search on the domain that all the valid candidates can share."""
    errors = []
    for values in space.candidates():
        seen.scope.update(values)
        try:
            seen.parts()
            break
        except ValueError as error:
            errors.append(error)
    else:
        raise errors[0]
    search = Search(GibbsGLM(seen, quadrature, edge, border), space, constrain)
    if border is None:
        search.model = search.model.varied(
            border=max(search.model.default_border(spec.components) for spec in search.first_specs())
        )
    return search
