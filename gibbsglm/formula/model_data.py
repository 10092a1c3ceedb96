"""A formula and its data, brought together and checked: what every kind of model starts from."""

from __future__ import annotations

import ast
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import count_of
from gibbsglm.data.columns import listed, match_labels
from gibbsglm.data.crs import is_geographic, taking_degrees
from gibbsglm.data.globe import true_area, turned_to
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import PointPattern, duplicates_message
from gibbsglm.data.replicates import (
    PatternLike,
    Replicates,
    WindowsLike,
    has_two_indexes,
    is_patterns,
    warn_of_two_indexes,
)
from gibbsglm.data.roles import Roles
from gibbsglm.data.splitting import MarksLike, TableLike
from gibbsglm.data.stack import Stack, StackLike
from gibbsglm.data.weights import WeightsLike, repeated
from gibbsglm.formula import inputs
from gibbsglm.formula.gathering import Sources, declares_degrees, gather, is_mapping, opened_covariates, opened_window
from gibbsglm.formula.marks import REFERENCES, MarkSpace
from gibbsglm.formula.parsing import RESERVED, Factor, Formula, caller_names, is_term
from gibbsglm.formula.settings import group_column, make_settings, supported_settings, with_occupied_reference
from gibbsglm.formula.specification import split_terms
from gibbsglm.formula.transforms import log_km2
from gibbsglm.geometry.windows import AXES
from gibbsglm.terms.base import Term

_TRUE_AREAS = "~ 0 + offset(log_km2(y))"


class ModelData:
    """The patterns, their settings, and what the names of the formula stand for.

    Attributes
    ----------
    data : PointPattern or Replicates
        In the part of each window where every covariate that the formula uses has a value.
    roles : Roles
        What the columns of the user's table stand for. The patterns have its index.
    has_window : bool
        False when the windows were drawn round the points.
    scope : dict
        What the formula takes from its caller.
    marks : MarkSpace
        Empty when the formula makes no use of the marks.
    is_stacked : bool
        Whether the covariates came as a stack, on whose own grid maps are then made.
    sample : dict or None
        What the trend's transforms learn from, when that is given by a saved file.
    """

    sample: dict[str, Any] | None = None
    needs_window = True
    mark_reference = "uniform"
    is_stacked = False
    _has_two_indexes = False

    def __init__(
        self,
        formula: str,
        data: PatternLike,
        window: WindowsLike | None = None,
        coords: CoordsLike | None = None,
        marks: MarksLike | None = None,
        covariates: StackLike | None = None,
        groups: str | None = None,
        names: Mapping[str, Any] | None = None,
        use_caller: bool = True,
        background: TableLike | None = None,
        weights: WeightsLike | None = None,
    ) -> None:
        self.formula = Formula(formula)
        if names is not None and not isinstance(names, Mapping | pd.Series):
            raise TypeError(f"names must map names in the formula to values, as in {{'r': 0.7}}; got {names!r:.60}.")
        if coords is not None and isinstance(data, PointPattern):
            raise ValueError("coords does not apply to a PointPattern, which already has its coordinates.")
        self.has_window, self._has_two_indexes = window is not None or is_patterns(data), has_two_indexes(data)
        data, covariates = self._read(data, covariates)
        names = {} if names is None else dict(names)
        outer = {**(caller_names() if use_caller else {}), **names}
        if weights is not None:
            self._refuse_terms(outer, "weights puts several points at one place")
            data, coords, marks = repeated(data, coords, marks, groups, weights)
        if background is not None:
            self._refuse_terms(outer, "A background gives no window in which to look for neighbours")
        covariates, window = opened_covariates(covariates, self.formula.values), opened_window(window, groups)
        used = {k: v for k, v in covariates.items() if k in self.formula.values} if is_mapping(covariates) else {}
        in_degrees = declares_degrees(data, window, background, covariates if isinstance(covariates, Stack) else used)
        sources = Sources(data, window, coords, marks, groups, covariates, background, in_degrees, weights is not None)
        is_planar = (in_degrees or background is not None) and bool(self._terms(outer))
        with taking_degrees(in_degrees and not is_planar):
            self._settle(sources, is_planar, outer, names)

    def _terms(self, outer: Mapping[str, Any]) -> list[Factor]:
        """The factors that are interactions, clusters or fields, all of which measure distances."""
        factors = (f for f in self.formula.factors if isinstance(f.tree, ast.Call) or f.code not in RESERVED)
        return [factor for factor in factors if is_term(factor, outer, ())]

    def _refuse_terms(self, outer: Mapping[str, Any], cause: str) -> None:
        for factor in self._terms(outer):
            if not factor.calls("Field"):
                raise factor.error(f"{cause}, so it serves Poisson models only. Leave it out, or drop this term.")

    def _settle(self, sources: Sources, is_planar: bool, outer: Mapping[str, Any], names: Mapping[str, Any]) -> None:
        found = gather(sources, self.formula.values, self.needs_window, is_planar)
        patterns, groups, crs = found.patterns, found.groups, found.crs
        first, self.is_stacked = next(iter(patterns.values())), isinstance(sources.covariates, Stack)
        mark_name = None if first.marks is None else str(first.marks.name)
        self.roles: Roles = replace(first.roles, crs=crs, marks=mark_name, groups=groups)
        self.covariates, self.has_window = found.covariates, self.has_window or found.is_bounded
        used = {name: value for name, value in self.covariates.items() if name in self.formula.values}
        inputs.check_covariates(used, patterns)
        passed = dict(used)

        self.variables = [*AXES[: first.dim], *self.covariates, *filter(None, [mark_name, self._beside, self.groups])]
        orders = self._add_group_columns(patterns, used, outer, names)
        self.scope = self.formula.capture(outer, self.variables)
        self.formula.check_names(self.scope, self.variables, [name for name in first.others if isinstance(name, str)])
        taken = [name for name in self.variables if name not in passed or passed[name] is not names.get(name)]
        inputs.check_names(names, self.formula, self.scope, taken)

        settings = make_settings({label: p.window for label, p in patterns.items()}, used, crs, orders)
        self.settings, self.patterns, self.notes = supported_settings(settings, list(patterns.values()))
        if not any(map(len, self.patterns)):
            raise ValueError("The pattern is empty once the places with missing covariates are left out.")
        if found.background is not None:
            self.settings = [found.with_background(*each) for each in zip(self.settings, self.patterns)]
        self.notes = found.notes + self.notes
        if (groups is None or is_patterns(sources.data)) and self.data.index.identical(pd.RangeIndex(self.count)):
            self.patterns = [pattern.indexed(None) for pattern in self.patterns]
        self.notes += inputs.covariate_notes(passed, self.settings[0], first)
        for name in self._main_effects():
            self.settings, notes = with_occupied_reference(name, self.settings, self.patterns)
            self.notes += notes
        if not sources.has_repeats and (duplicates := sum(pattern.duplicates for pattern in self.patterns)):
            self.notes.append(duplicates_message(duplicates))
        if self.needs_window and not self.has_window and not self.has_background:
            self.notes.append("No window was given, so it was estimated from the points.")
        self.marks = MarkSpace()

    def _read(self, data: PatternLike, covariates: Any) -> tuple[PatternLike, StackLike | None]:
        """For a kind of data that takes more forms of these."""
        return data, covariates

    def for_results(self) -> PointPattern | Replicates:
        """`data`, for a result by point that goes to the user under their index."""
        if self._has_two_indexes:
            warn_of_two_indexes()
        return self.data

    @property
    def groups(self) -> str | None:
        return self.roles.groups

    @property
    def mark_name(self) -> str | None:
        return self.roles.marks

    @property
    def crs(self) -> str | None:
        return self.roles.crs

    @property
    def has_background(self) -> bool:
        return self.settings[0].background is not None

    @property
    def is_curved(self) -> bool:
        """Whether an intensity is integrated over degrees. Its trend then has `log_area` for an offset."""
        return self.needs_window and not self.has_background and is_geographic(self.crs)

    def log_area(self, places: Array) -> Array:
        """At some places, the log of the area that is reported for one unit of area in the coordinates."""
        return log_km2(places[:, 1]) if self.is_curved else np.zeros(len(places))

    def turned(self, places: Array) -> Array:
        """Some places, with any longitudes counted as those of the windows are."""
        if not is_geographic(self.crs):
            return places
        windows = [setting.window for setting in self.settings]
        return turned_to(places, min(own.lower[0] for own in windows), max(own.upper[0] for own in windows))

    @property
    def coords(self) -> CoordsLike | None:
        return self.roles.obsm or (self.roles.coords if self.roles.named else None)

    @property
    def _beside(self) -> str | None:
        """The measurement that points carry beside their types. With fixed positions it is a plain column."""
        return self.roles.sizes if self.needs_window else None

    def referring_to(self, mark_reference: str) -> Self:
        """The same data, with the distribution against which the intensity of a measurement is taken."""
        self.mark_reference = checks.one_of("mark_reference", mark_reference, REFERENCES)
        return self

    def use_marks(self, typed: bool, sized: bool = False) -> None:
        """Make each mark part of the model, if the trend names it or a term is `typed` or `sized`."""
        if self.marks.name is not None:
            return
        marks, sizes = [pattern.marks for pattern in self.patterns], [pattern.sizes for pattern in self.patterns]
        measured = self._beside or (self.mark_name if self.patterns[0].types is None else None)
        if self.mark_name not in (None, measured) and (typed or self.mark_name in self.formula.values):
            self.marks = MarkSpace.of(marks)
        if measured and (sized or measured in self.formula.values or (typed and measured == self.mark_name)):
            self.marks = self.marks.with_sizes(sizes, self.mark_reference)
        elif self.mark_reference != "uniform":
            raise ValueError("mark_reference concerns a measurement that the model uses, and this one has none.")
        if unused := [name for name in (self.mark_name, self._beside) if name and name not in self.marks.names]:
            alike = "all points are treated alike" if self.marks.name is None else "they play no part"
            note = f"The formula does not use the marks {' and '.join(map(repr, unused))}, so {alike}."
            self.notes += [note] * (note not in self.notes)
        if self.marks.types is None:
            return
        declared = dict.fromkeys(label for pattern in self.patterns for label in pattern.types or ())
        if absent := [label for label in declared if label not in self.marks.types]:
            self.notes.append(f"No point has the types {absent}, so the model leaves them out.")

    def parts(
        self, values: Mapping[str, Any] | None = None
    ) -> tuple[list[tuple[Factor, ...]], list[tuple[Factor, Term, tuple[Factor, ...]]]]:
        """The trend products and the terms of the formula, with some of its names given other values."""
        products, terms = split_terms(self.formula, {**self.scope, **(values or {})}, self.variables)
        return products + (Formula(_TRUE_AREAS).products if self.is_curved else []), terms

    @property
    def data(self) -> PointPattern | Replicates:
        if self.groups is None:
            return self.patterns[0]
        return Replicates({s.label: pattern for s, pattern in zip(self.settings, self.patterns)}, self.groups)

    @property
    def count(self) -> int:
        return sum(map(len, self.patterns))

    def position_of(self, group: Hashable) -> int:
        """That of a group among the settings and the patterns. Without groups, None stands for the only one."""
        labels = [setting.label for setting in self.settings]
        if group is not None and self.groups is None:
            raise ValueError("group does not apply, since this model has no groups.")
        if group not in labels and (group := match_labels([group], labels)[0]) not in labels:
            raise ValueError(f"{group!r} is not one of the groups, which are {listed(labels)}.")
        return labels.index(group)

    def describe_window(self) -> str:
        windows = [setting.window for setting in self.settings]
        if self.has_background:
            places = count_of(sum(len(s.background.coords) for s in self.settings if s.background), "place")
            return f"a background of {places}" + (f" in {count_of(len(windows), 'group')}" if self.groups else "")
        if self.is_curved:
            shape = str(windows[0]) if self.groups is None else f"{count_of(len(windows), 'group')} ({self.groups})"
            return f"{shape} in degrees, {sum(map(true_area, windows)):,.6g} km²"
        if self.groups is None:
            return str(windows[0])
        shape = f"each in {windows[0]}" if len(set(windows)) == 1 else f"total area {sum(w.area for w in windows):.6g}"
        return f"{count_of(len(windows), 'group')} ({self.groups}), {shape}"

    def _main_effects(self) -> list[str]:
        """The categorical covariates that stand by themselves beside an intercept, with no reference class chosen."""
        products = self.formula.products
        alone = {ast.unparse(product[0].tree) for product in products if len(product) == 1 and () in products}
        return [
            name for name in self.settings[0].levels if alone & {name, f"Q({name!r})", f"C({name})", f"C(Q({name!r}))"}
        ]

    def _add_group_columns(
        self,
        patterns: inputs.Patterns,
        used: dict[str, Any],
        outer: Mapping[str, Any],
        explicit: Mapping[str, Any],
    ) -> dict[str, Any]:
        """Make covariates of the columns that the trend names, which must each hold one value in a group."""
        orders = {}
        if self.groups in self.formula.values:
            used[self.groups], orders[self.groups] = {label: label for label in patterns}, list(patterns)
        columns = {name for pattern in patterns.values() for name in pattern.others} - {*self.variables, *explicit}
        for factor in self.formula.factors:
            if is_term(factor, outer, [*self.variables, *columns]):
                continue
            for name in sorted(factor.values & columns):
                found = group_column(patterns, name) if self.groups else None
                if found is None:
                    raise factor.error(
                        f"The column {name!r} is known only at the data points, but a fit needs its value everywhere "
                        f"in the window. If it describes the points themselves, pass marks={name!r}. If it describes "
                        f"the place, pass covariates={{{name!r}: ...}} with a Raster, a function, or gg.interpolate."
                    )
                used[name] = found[0]
                if found[1] is not None:
                    orders[name] = found[1]
                if name not in self.variables:
                    self.variables.append(name)
        return orders
