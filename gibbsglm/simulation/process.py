"""A Gibbs process with known parameters."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, Seed
from gibbsglm.common.keywords import naming_keywords
from gibbsglm.common.memory import memory_advice
from gibbsglm.common.parallel import parallel_map, streams
from gibbsglm.common.pickling import PicklesByValue
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.crs import common_crs
from gibbsglm.data.pattern import PointPattern, load_window
from gibbsglm.data.replicates import Replicates
from gibbsglm.data.roles import Roles
from gibbsglm.data.windows import WindowLike
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.parsing import Formula, caller_names
from gibbsglm.formula.settings import GroupSetting, checked_covariates, in_group, make_settings, supported_settings
from gibbsglm.formula.specification import Specification, components_of, split_terms, variable_names
from gibbsglm.formula.trend import Trend
from gibbsglm.geometry.indexed_pattern import IndexedPattern, require_torus
from gibbsglm.geometry.windows import AXES, Window
from gibbsglm.quadrature.scenes import FitDomain
from gibbsglm.simulation.counts import Count, CountsLike, counts_by_group, less_held
from gibbsglm.simulation.parameters import MarkValues, ParamsLike, coefficients, fill_potentials, flaw, mark_space
from gibbsglm.simulation.proposals import Proposals
from gibbsglm.simulation.sampler import Draw, Sampler
from gibbsglm.simulation.soundness import Census, Outcome, count_by_type, warn_unsettled
from gibbsglm.terms.base import TermContext

EDGES = ("none", "periodic", "expand", "border")
METHODS = ("metropolis", "ripley")

Windows: TypeAlias = WindowLike | Mapping[Hashable, WindowLike]
Given: TypeAlias = PointPattern | Mapping[Hashable, PointPattern]

P = ParamSpec("P")
T = TypeVar("T")


def _naming_options(method: Callable[P, T]) -> Callable[P, T]:
    """Envelopes, tests and bootstraps pass on every keyword that they do not know, so a wrong one ends up here."""
    advice = {"sweeps": "That belongs to fixed positions. The length of this chain is steps=."}
    return naming_keywords(method, "simulate", {"size": ["nsim"], "rng": ["seed", "random_state"]}, advice)


class GibbsProcess(PicklesByValue):
    """A point process given by a formula and its parameters. A fit's is ``results.process``.

    Parameters
    ----------
    formula : str
        As for `ppm`.
    params : mapping or array
        Natural parameters such as ``{"beta": 3, "gamma": 0.15}``, coefficients by name, a mixture of the two, or an
        array of coefficients. beta may be left out if the number of points will be fixed. Where one of Ogata and
        Tanemura's potentials lacks its own beta, ``"beta"`` is that one; give the intensity as ``"Intercept"``.
    window
        Anything that `as_window` takes; with `groups`, a mapping from labels to windows.
    covariates : mapping, optional
        As for `ppm`.
    marks : list or mapping, optional
        A list of types, which the formula calls ``type``; ``{name: [types]}``; or ``{name: (low, high)}``, a tuple,
        for continuous marks; or one entry of each kind, for points that have both.
        Without it, types are read from names such as ``gamma[a,b]`` in `params`; a string
        gives those the name that the formula calls them by.
    groups : str, optional
        What the formula calls the keys of a mapping of windows.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> process = gg.GibbsProcess("~ Strauss(r=0.7)", {"beta": 3, "gamma": 0.15}, [(0, 10), (0, 10)])
    >>> 60 < len(process.simulate(rng=1)) < 110
    True
    """

    _census: Census | None = None

    def __init__(
        self,
        formula: str,
        params: ParamsLike,
        window: Windows,
        *,
        covariates: Covariates | None = None,
        marks: MarkValues | None = None,
        groups: str | None = None,
    ) -> None:
        parsed, grouped = Formula(formula), isinstance(window, Mapping)
        if groups is not None and not grouped:
            raise ValueError("groups needs window to be a mapping from each group's label to its window.")
        groups = (groups or "group") if grouped else None
        shapes = window if isinstance(window, Mapping) else {None: window}
        loaded = {label: load_window(shape) for label, shape in shapes.items()}
        windows = {label: region for label, (region, _) in loaded.items() if region is not None}
        if not windows or len(windows) < len(loaded):
            raise ValueError("A process needs a window.")
        crs = common_crs({f"window{in_group(label)}": declared for label, (_, declared) in loaded.items()})
        space = mark_space(marks, params)
        known = checked_covariates(covariates, [*AXES[: next(iter(windows.values())).dim], *space.names, groups])
        known = {name: value for name, value in known.items() if name in parsed.values}
        labels: dict[str, Any] = {groups: {label: label for label in windows}} if groups else {}
        settings = make_settings(windows, known | labels, crs, {name: list(windows) for name in labels})
        settings = supported_settings(settings)[0]

        variables = variable_names(space, settings[0])
        scope = parsed.capture(caller_names(), variables)
        parsed.check_names(scope, variables)
        products, terms = split_terms(parsed, scope, variables)
        components, params = fill_potentials(components_of(terms, space, settings), params)
        trend = Trend(products, scope, space, settings)
        spec = Specification.bound(trend, components, _blank_context(settings, space, "none"))
        self._hold(formula, spec, coefficients(spec, params), settings, groups, crs)

    @classmethod
    def of(
        cls,
        formula: str,
        spec: Specification,
        theta: Array,
        settings: Sequence[GroupSetting],
        groups: str | None,
        crs: str | None,
        data: PointPattern | Replicates | None = None,
    ) -> GibbsProcess:
        """The process of a model that has been set up already.

        Given the `data` of a fit, it warns when its simulations have far more or fewer points than they do.
        """
        process = cls.__new__(cls)
        process._hold(formula, spec, theta, settings, groups, crs)
        process._census = None if data is None else _census(spec, settings, data)
        return process

    def _hold(
        self,
        formula: str,
        spec: Specification,
        theta: Array,
        settings: Sequence[GroupSetting],
        groups: str | None,
        crs: str | None,
    ) -> None:
        self.formula, self.spec, self.theta = formula, spec, theta
        self.settings, self.groups, self.crs = list(settings), groups, crs

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(self.theta, self.spec.names, float, copy=True)

    @property
    def natural_params(self) -> pd.Series:
        """The parameters in the papers' terms."""
        return pd.Series(self.spec.natural(self.theta), dtype=float)

    @property
    def window(self) -> Window | dict[Hashable, Window]:
        """The window, or a dict of them by group."""
        return {s.label: s.window for s in self.settings} if self.groups else self.settings[0].window

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self.natural_params.dropna().items())
        where = f"{len(self.settings)} windows" if self.groups else self.window
        return f"<GibbsProcess {self.formula}{' with ' * bool(values)}{values} in {where}>"

    @_naming_options
    @memory_advice("simulation")
    def simulate(
        self,
        size: int | None = None,
        *,
        rng: Seed = None,
        n: CountsLike | None = None,
        edge: str = "none",
        steps: int | None = None,
        n_jobs: int | None = None,
        window: Windows | None = None,
        method: str = "metropolis",
        given: Given | None = None,
        border: float | None = None,
    ) -> Any:
        """Draw patterns: directly for a Poisson model, and otherwise by a Markov chain.

        Parameters
        ----------
        size : int, optional
            How many. Without it one pattern is returned, not a list.
        rng : int or Generator, optional
        n : int, mapping, Series or DataFrame, optional
            Fix the number of points, or with ``{type: count}`` that of each type. With groups it holds in each of
            them; or give ``{group: either}``, or a table with a row for each group and a column for each type.
        edge : {"none", "periodic", "expand", "border"}
            The process lives in the window alone; on a torus; in a larger window, of which this one is cut out; or
            within the border, given the points of the pattern `given` that lie in it.
        steps : int, optional
            The number of proposals. By default the chain runs until its trace has settled.
        n_jobs : int, optional
            Workers, as in joblib. The patterns do not depend on it.
        window : optional
            Another window to simulate in.
        method : {"metropolis", "ripley"}
            With `n`: Metropolis moves, or Ripley's deleting and replacing of each point in turn.
        given : PointPattern, optional
        border : float, optional
            The width of the border; by default the model's reach.

        Returns
        -------
        PointPattern, Replicates for a model with groups, or a list of `size` of them

        Examples
        --------
        >>> import gibbsglm as gg
        >>> process = gg.GibbsProcess("~ Strauss(r=0.1)", {"gamma": 1.3}, [(0, 1), (0, 1)])
        >>> [len(pattern) for pattern in process.simulate(2, n=50, edge="periodic", rng=1)]
        [50, 50]
        """
        plan = self.plan(n=n, edge=edge, steps=steps, window=window, method=method, given=given, border=border)
        count = 1 if size is None else checks.whole("size", size, 0)
        task = functools.partial(plan.draw, label="steps" if count == 1 else None)
        draws = parallel_map(task, streams(rng, count), n_jobs, "simulating" if count > 1 else None)
        warn_unsettled([plan.outcome(each) for each in draws])
        patterns = [plan.pattern(each) for each in draws]
        return patterns[0] if size is None else patterns

    @_naming_options
    def plan(
        self,
        *,
        n: CountsLike | None = None,
        edge: str = "none",
        steps: int | None = None,
        window: Windows | None = None,
        method: str = "metropolis",
        given: Given | None = None,
        border: float | None = None,
    ) -> Plan:
        """Check the options of `simulate`, and prepare a sampler for each group."""
        checks.one_of("edge", edge, EDGES)
        if checks.one_of("method", method, METHODS) == "ripley" and n is None:
            raise ValueError("Ripley's delete-and-replace keeps the number of points. Give it with n=.")
        if edge != "border" and (given is not None or border is not None):
            raise ValueError("given and border say which points edge='border' holds. Leave them out, or use that edge.")
        if edge == "border" and given is None:
            raise ValueError("edge='border' holds the points in the border fixed. Pass their pattern as given=.")
        if edge == "expand" and n is not None:
            raise ValueError("Points come and go across the edge of an expanded window, so n cannot be fixed there.")
        if n is None and np.isnan(self.theta).any():
            raise ValueError("params has no beta, so the number of points is unknown. Give beta, or fix it with n=.")
        theta, settings = np.nan_to_num(self.theta, posinf=np.inf, neginf=-np.inf), self._settings_in(window)
        labels = [setting.label for setting in settings]
        counts = [None] * len(labels) if n is None else counts_by_group(n, labels, self.spec.marks)
        spec = self._ready(theta, settings, counts, edge)
        if reason := flaw(spec, theta, settings, fixed_count=n is not None):
            remedy = "" if n is not None else " Fix the number of points with n=, or add a hard core."
            raise ValueError(f"This process does not exist: {reason}.{remedy}")
        samplers = [_sampler(spec, theta, s, edge, _of_group(given, s.label, "given"), border) for s in settings]
        if self._census is None and all(sampler.proposals.barren for sampler in samplers):
            raise ValueError("The trend is 0 everywhere in the window. Check the parameters.")
        free = [None if count is None else _fix_count(sampler, count) for count, sampler in zip(counts, samplers)]
        steps = None if steps is None else checks.whole("steps", steps)
        census = self._census if n is None and window is None else None
        return Plan(samplers, free, steps, method == "ripley", self.groups, self._crs_with(window, given), census)

    def _crs_with(self, window: Windows | None, given: Given | None) -> str | None:
        """The coordinate system of the simulated patterns. That of `window` and `given` must be the process's."""
        systems = {"process": self.crs}
        for label in (setting.label for setting in self.settings):
            if window is not None:
                systems[f"window{in_group(label)}"] = load_window(_of_group(window, label, "window"))[1]
            if given is not None:
                systems[f"given pattern{in_group(label)}"] = _of_group(given, label, "given").crs
        return common_crs(systems)

    def _settings_in(self, window: Windows | None) -> list[GroupSetting]:
        if window is None:
            return self.settings
        moved = [replace(s, window=load_window(_of_group(window, s.label, "window"))[0]) for s in self.settings]  # type: ignore[arg-type]
        if any(new.window.dim != old.window.dim for new, old in zip(moved, self.settings)):
            raise ValueError(f"The process has {self.settings[0].window.dim} dimensions, and the window must too.")
        return supported_settings(moved)[0]

    def _ready(
        self, theta: Array, settings: list[GroupSetting], counts: Sequence[Count | None], edge: str
    ) -> Specification:
        """The specification with every term checked against the edge rule, and every tail cut off."""
        spec = self.spec
        if edge == "periodic":
            require_torus([setting.window for setting in settings])
        context, components = _blank_context(settings, spec.marks, edge), []
        sizes = [_size(spec, theta, setting, count) for setting, count in zip(settings, counts)]
        for component in spec.components:
            term, own = component.term.bind(context), theta[component.columns]
            each = (term.for_process(own, size, setting.window) for size, setting in zip(sizes, settings))
            components.append(replace(component, term=max(each, key=lambda cut: cut.range)))  # long enough for all
        return Specification(spec.trend, components, spec.marks)


@dataclass(frozen=True)
class Plan:
    """All that one simulation needs, ready to be sent to a worker."""

    samplers: list[Sampler]
    counts: list[Count | None]
    steps: int | None
    ripley: bool
    groups: str | None
    crs: str | None
    census: Census | None = None

    @memory_advice("simulation")
    def draw(self, rng: np.random.Generator, label: str | None = None) -> list[Draw]:
        """A pattern for each group, cut to its window."""
        draws = []
        for sampler, count in zip(self.samplers, self.counts):
            most = math.inf if self.census is None or self.steps else self.census.most_points(sampler.region.area)
            draw = sampler.draw(rng, count, self.steps, self.ripley, label, most)
            if sampler.frame is not sampler.setting.window:
                inside = sampler.setting.window.contains(draw.coords)
                draw = replace(draw, coords=draw.coords[inside], marks=draw.marks[inside])
            draws.append(draw)
        return draws

    def simulate(self, rng: np.random.Generator) -> tuple[PointPattern | Replicates, Outcome | bool]:
        """A pattern, and its `outcome`, which callers only hand on to `warn_unsettled`."""
        draws = self.draw(rng)
        return self.pattern(draws), self.outcome(draws)

    def outcome(self, draws: list[Draw]) -> Outcome | bool:
        """Whether the chains settled; and for a fit, how the pattern compares with the data."""
        settled = all(draw.settled for draw in draws)
        if self.census is None:
            return settled
        counts = count_by_type(np.concatenate([draw.marks for draw in draws]), self.census.types)
        return Outcome(settled, any(draw.ran_away for draw in draws), counts, self.census)

    def pattern(self, draws: list[Draw]) -> PointPattern | Replicates:
        patterns = {}
        for sampler, draw in zip(self.samplers, draws):
            setting, marks = sampler.setting, sampler.spec.marks.series(draw.marks)
            constants = {k: v for k, v in setting.covariates.items() if k not in setting.surfaces and k != self.groups}
            others = pd.DataFrame(constants, range(len(draw.coords))) if self.groups and constants else None
            if (beside := sampler.spec.marks.beside) is not None:
                sizes = pd.DataFrame({beside: sampler.spec.marks.sizes_of(draw.marks)})
                others = sizes if others is None else others.join(sizes)
            roles = Roles(sizes=beside)
            patterns[setting.label] = PointPattern.trusted(draw.coords, setting.window, marks, others, self.crs, roles)
        return Replicates(patterns, self.groups) if self.groups else patterns[None]


def _census(spec: Specification, settings: Sequence[GroupSetting], data: PointPattern | Replicates) -> Census:
    patterns = list(data.values()) if isinstance(data, Replicates) else [data]
    types = spec.marks.types if spec.typed else None
    marks = np.concatenate([spec.marks.of_points(pattern) for pattern in patterns])
    density = max(len(pattern) / setting.window.area for pattern, setting in zip(patterns, settings))
    return Census(count_by_type(marks, types), types, density)


def _size(spec: Specification, theta: Array, setting: GroupSetting, count: Count | None) -> int:
    """About how many points a group will have. Only a term without a range asks."""
    if count is None and math.isinf(spec.range):
        log_trend = functools.partial(spec.trend.log_intensity, theta, setting)
        count = round(math.exp(min(Proposals(spec.trend, log_trend, setting, setting.window).log_mass, 20)))
    return 1 if count is None else max(int(np.sum(count)), 1)


def _fix_count(sampler: Sampler, count: Count) -> Count:
    """Make a sampler ready for this count, and return the part of it that is not held."""
    group, marks = sampler.setting.label, sampler.spec.marks
    free = less_held(count, sampler.held[:, 3], group, marks)
    if isinstance(free, int):
        if free and sampler.proposals.barren:
            raise ValueError(
                f"n asks for points{in_group(group)}, but the trend there is 0, as it is where the data had none. "
                "Give n as {group: count}, with no more for that group than it has in the data."
            )
    elif np.any(impossible := (free > 0) & (sampler.proposals.log_masses == -np.inf)):
        raise ValueError(
            f"n asks for points of the type {(marks.types or ())[impossible.argmax()]!r}{in_group(group)}, but its "
            "trend there is 0, as it is where the data had none. Ask for no more of it than the data have."
        )
    elif free.any():
        # A chain moves a point only when its own type is proposed, so there all types get an equal turn.
        sampler.proposals = sampler.proposals.in_shares(free if sampler.is_poisson else free > 0)
    return free


def margin(spec: Specification, spacing: float) -> float:
    """How far beyond a window points are simulated, so that those inside do not feel the edge."""
    if math.isfinite(spec.reach):
        return 3 * spec.range
    return (
        min(3 * spec.range, 6 * spacing)
        if all(c.term.range for c in spec.components)
        else max(3 * spec.range, 6 * spacing)
    )


def _sampler(
    spec: Specification, theta: Array, setting: GroupSetting, edge: str, given: Given | None, border: float | None
) -> Sampler:
    window = setting.window
    if edge == "border":
        if not isinstance(given, PointPattern) or given.dim != window.dim or not window.holds(given.coords).all():
            raise ValueError("given must be a PointPattern whose points lie in the window of the process.")
        if spec.marks.name is not None and given.marks is None:
            raise ValueError(f"given must have the marks {spec.marks.name!r}.")
        width = checks.non_negative(
            "border", (spec.reach if math.isfinite(spec.reach) else 0) if border is None else border
        )
        domain = FitDomain(setting, width)
        outer = ~domain.keeps(given.coords)
        held = given.coords[outer], spec.marks.of_points(given)[outer]
        if spec.sized and spec.marks.limits and np.asarray(given.sizes)[outer].max(initial=0) > spec.marks.limits[1]:
            raise ValueError(
                f"given has a {spec.marks.size_name!r} beyond the process's greatest, {spec.marks.limits[1]:g}."
            )
        return Sampler(spec, theta, setting, domain.region, window, held=held)
    sampler = Sampler(spec, theta, setting, window, window, edge == "periodic")
    if edge != "expand" or sampler.is_poisson:
        return sampler
    spacing = (window.area / math.exp(np.clip(sampler.proposals.log_mass, 3, 20))) ** (1 / window.dim)
    larger = window.dilated(margin(spec, spacing))
    return Sampler(spec, theta, setting, larger, larger)


def _of_group(value: Any, label: Hashable, name: str) -> Any:
    if not isinstance(value, Mapping):
        return value
    if label not in value:
        raise ValueError(f"{name} is a mapping, but has no entry for the group {label!r}.")
    return value[label]


def _blank_context(settings: Sequence[GroupSetting], space: MarkSpace, edge: str) -> TermContext:
    nothing = np.empty((0, settings[0].window.dim)), np.empty(0, int)
    return TermContext([IndexedPattern(*nothing, setting.window, edge) for setting in settings], space.types)
