"""Profile pseudolikelihood over the parameters that are not log-linear (Baddeley and Turner 2000, section 9.2)."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Seed
from gibbsglm.common.errors import BoundaryWarning, ConvergenceWarning, warn
from gibbsglm.common.explaining import Explaining
from gibbsglm.common.summary import Summary
from gibbsglm.data.by_point import Data
from gibbsglm.estimation.search import Space, Trial
from gibbsglm.inference.bootstrap import Bootstrap, Replicate
from gibbsglm.plotting import curves
from gibbsglm.results.base import Results
from gibbsglm.results.digest import spelt
from gibbsglm.storage import PathLike, records, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Profile(Explaining):
    """The pseudolikelihood of each candidate, and the fit of the best.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate: its values, llf, the natural parameters, and a status.
    best : dict
    results : GibbsResults or LabelResults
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

    def __init__(self, space: Space, table: pd.DataFrame, best: dict[str, Any], results: Results) -> None:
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
        refit = functools.partial(_reprofile, results._profiler(self.space), self.space, results.names)  # type: ignore[attr-defined]
        return results._bootstrap(refit, self.best, size, rng, n_jobs, simulation)

    def plot(self, param: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the profile of one parameter, maximised over any others, and return the axes."""
        name = checks.one_of("param", next(iter(self.best)) if param is None else param, self.best)
        return curves.profile(self.table, name, self.best[name], ax)

    def save(self, path: PathLike) -> None:
        """Write a file that `load` reads."""
        save(self, path)

    def __repr__(self) -> str:
        best = f"best of {len(self.table)} at {spelt(self.best)}"
        return f"<Profile {self.results.model.formula}: {best}, llf = {self.results.llf:.6g}>"


def _reprofile(
    best_for: Callable[[Data, np.random.Generator], Trial],
    space: Space,
    names: list[str],
    data: Data,
    rng: np.random.Generator,
) -> Replicate:
    best = best_for(data, rng)
    if list(best.params) != names:
        raise ValueError("The candidates have different coefficients, so their replicates cannot be put in one table.")
    at_boundary = best.status != "ok" or bool(space.ends(best.values))
    return Replicate({**best.params, **best.values}, {**best.natural, **best.values}, at_boundary)


def profile_of(space: Space, trials: list[Trial], best: Trial, results: Results) -> Profile:
    """With notes on the search, which go to the `results` of the best."""
    rows = [t.values | {"llf": t.llf} | {k: v for k, v in t.natural.items() if k not in t.values} for t in trials]
    table = pd.DataFrame(rows).assign(status=[trial.status for trial in trials])
    notes = results.estimates.notes
    notes.append(
        f"{spelt(best.values)} was the best of {len(trials)} candidates. The standard errors take it as known."
    )
    notes += results.estimates.grid_caveats()
    if failed := [trial for trial in trials if np.isnan(trial.llf)]:
        message = (
            f"{len(failed)} of {len(trials)} candidates could not be fitted. At {spelt(failed[0].values)}: "
            f"{failed[0].status}"
        )
        notes.append(warn(message, ConvergenceWarning))
    if ends := space.ends(best.values):
        message = (
            f"The best value, {spelt({name: best.values[name] for name in ends})}, is at an end of the range "
            "searched. Widen the range."
        )
        notes.append(warn(message, BoundaryWarning))
    table = table.sort_values(space.names, ignore_index=True) if space.bounds else table
    return Profile(space, table, best.values, results)


def _describe(profile: Profile) -> records.Record:
    own = {"table": profile.table, "best": profile.best, "results": records.describe(profile.results)}
    return vars(profile.space) | own


def _restore(record: records.Record) -> Profile:
    space = Space(record["grid"], record["bounds"])
    return Profile(space, record["table"], record["best"], records.restore(record["results"]))


records.register("profile", Profile, _describe, _restore)
