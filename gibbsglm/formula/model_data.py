"""A formula and its data, brought together and checked: what every kind of model starts from."""

from __future__ import annotations

import ast
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gibbsglm.common.errors import count_of
from gibbsglm.data.columns import listed, match_labels
from gibbsglm.data.covariates import Covariates
from gibbsglm.data.crs import common_crs
from gibbsglm.data.pattern import CoordsLike, MarksLike, PointPattern, duplicates_message
from gibbsglm.data.replicates import PatternLike, Replicates, WindowsLike, indexed_patterns, is_patterns
from gibbsglm.data.roles import Roles
from gibbsglm.formula import inputs
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.parsing import Factor, Formula, caller_names, is_term
from gibbsglm.formula.settings import (
    checked_covariates,
    group_column,
    in_group,
    make_settings,
    supported_settings,
    with_occupied_reference,
)
from gibbsglm.formula.specification import split_terms
from gibbsglm.geometry.windows import AXES
from gibbsglm.terms.base import Term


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
    sample : dict or None
        What the trend's transforms learn from, when that is given by a saved file.
    """

    sample: dict[str, Any] | None = None
    needs_window = True

    def __init__(
        self,
        formula: str,
        data: PatternLike,
        window: WindowsLike | None = None,
        coords: CoordsLike | None = None,
        marks: MarksLike | None = None,
        covariates: Covariates | None = None,
        groups: str | None = None,
        names: Mapping[str, Any] | None = None,
        use_caller: bool = True,
    ) -> None:
        self.formula = Formula(formula)
        if names is not None and not isinstance(names, Mapping | pd.Series):
            raise TypeError(f"names must map names in the formula to values, as in {{'r': 0.7}}; got {names!r:.60}.")
        if coords is not None and isinstance(data, PointPattern):
            raise ValueError("coords does not apply to a PointPattern, which already has its coordinates.")
        self.has_window = window is not None or is_patterns(data)
        data, covariates = self._read(data, covariates)
        given = indexed_patterns(data, window, coords, marks, groups, boxed=not self.needs_window)
        names = {} if names is None else dict(names)
        patterns: inputs.Patterns = dict(given) if isinstance(given, Replicates) else {None: given}
        first = next(iter(patterns.values()))
        if not any(map(len, patterns.values())):
            raise ValueError("The pattern is empty: it has no points, so there is nothing to fit.")
        crs = common_crs({f"points{in_group(label)}": pattern.crs for label, pattern in patterns.items()})
        mark_name = None if first.marks is None else str(first.marks.name)
        groups = given.name if isinstance(given, Replicates) else None
        self.roles: Roles = replace(first.roles, crs=crs, marks=mark_name, groups=groups)
        self.covariates = checked_covariates(covariates, [*AXES[: first.dim], mark_name, self.groups])
        used = {name: value for name, value in self.covariates.items() if name in self.formula.values}
        inputs.check_covariates(used, patterns)
        passed = dict(used)

        self.variables = [*AXES[: first.dim], *self.covariates, *filter(None, [mark_name, self.groups])]
        outer = {**(caller_names() if use_caller else {}), **names}
        orders = self._add_group_columns(patterns, used, outer, names)
        self.scope = self.formula.capture(outer, self.variables)
        self.formula.check_names(self.scope, self.variables, [name for name in first.others if isinstance(name, str)])
        taken = [name for name in self.variables if name not in passed or passed[name] is not names.get(name)]
        inputs.check_names(names, self.formula, self.scope, taken)

        settings = make_settings({label: p.window for label, p in patterns.items()}, used, crs, orders)
        self.settings, self.patterns, self.notes = supported_settings(settings, list(patterns.values()))
        if not any(map(len, self.patterns)):
            raise ValueError("The pattern is empty once the places with missing covariates are left out.")
        if (groups is None or is_patterns(data)) and self.data.index.identical(pd.RangeIndex(self.count)):
            self.patterns = [pattern.indexed(None) for pattern in self.patterns]
        self.notes += inputs.covariate_notes(passed, self.settings[0], first)
        for name in self._main_effects():
            self.settings, notes = with_occupied_reference(name, self.settings, self.patterns)
            self.notes += notes
        if duplicates := sum(pattern.duplicates for pattern in self.patterns):
            self.notes.append(duplicates_message(duplicates))
        if self.needs_window and not self.has_window:
            self.notes.append("No window was given, so it was estimated from the points.")
        self.marks = MarkSpace()

    def _read(self, data: PatternLike, covariates: Covariates | None) -> tuple[PatternLike, Covariates | None]:
        """For a kind of data that takes more forms of these."""
        return data, covariates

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
    def coords(self) -> CoordsLike | None:
        return self.roles.obsm or (self.roles.coords if self.roles.named else None)

    def use_marks(self, typed: bool) -> None:
        """Make the marks part of the model, if the trend names them or a term is `typed`."""
        if self.mark_name is None or self.marks.name is not None:
            return
        if not typed and self.mark_name not in self.formula.values:
            note = f"The formula does not use the marks {self.mark_name!r}, so all points are treated alike."
            self.notes += [note] * (note not in self.notes)
            return
        self.marks = MarkSpace.of([pattern.marks for pattern in self.patterns])
        listed = dict.fromkeys(label for pattern in self.patterns for label in pattern.types or ())
        if absent := [label for label in listed if label not in (self.marks.types or ())]:
            self.notes.append(f"No point has the types {absent}, so the model leaves them out.")

    def parts(
        self, values: Mapping[str, Any] | None = None
    ) -> tuple[list[tuple[Factor, ...]], list[tuple[Factor, Term, tuple[Factor, ...]]]]:
        """The trend products and the terms of the formula, with some of its names given other values."""
        return split_terms(self.formula, {**self.scope, **(values or {})}, self.variables)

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
            for name in (
                sorted(factor.values & columns) if not is_term(factor, outer, [*self.variables, *columns]) else ()
            ):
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
