"""A model's form: its trend and its interactions, with a place for each coefficient."""

from __future__ import annotations

import ast
import math
from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array, blocks, linear
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.parsing import Factor, Formula, evaluate, is_term
from gibbsglm.formula.settings import GroupSetting
from gibbsglm.formula.trend import Penalty, Trend
from gibbsglm.formula.trend_blocks import FieldOffset
from gibbsglm.geometry.indexed_pattern import IndexedPattern, Sites
from gibbsglm.geometry.windows import AXES
from gibbsglm.terms.base import Interaction, Statistic, Term, TermContext, Types
from gibbsglm.terms.field import Field
from gibbsglm.terms.sized import SizedInteraction

_LONGEST_LABEL = 48
_ENTRIES_AT_ONCE = 2**22
_IMPASSABLE = -600.0  # a log interaction at which two points never meet


@dataclass(frozen=True)
class Component:
    """An interaction in a model. One that differs by group has a component for each `level`.

    Such a one is called `plain` without its level, and `product` with the factors that multiply it in the formula.
    """

    label: str
    term: Interaction
    level: str | None = None
    groups: frozenset[Hashable] | None = None
    start: int = 0
    plain: str | None = None
    product: str | None = None

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + len(self.term.symbols))

    @property
    def names(self) -> list[str]:
        return [self.label + suffix for suffix in self.term.suffixes]

    def symbol(self, name: str) -> str:
        return name if self.level is None else f"{name}[{self.level}]"


def split_terms(
    formula: Formula, scope: Mapping[str, Any], variables: Collection[str]
) -> tuple[list[tuple[Factor, ...]], list[tuple[Factor, Term, tuple[Factor, ...]]]]:
    """The products that are trend; and each term with its factor and the factors that multiply it."""
    trend, terms = [], []
    for product in formula.products:
        special = [factor for factor in product if is_term(factor, scope, variables)]
        if len(special) > 1:
            raise special[1].error("A product of two interactions defines no point process. Add them with + instead.")
        if special:
            terms.append((special[0], evaluate(special[0], scope), tuple(f for f in product if f is not special[0])))
        else:
            trend.append(product)
    # In treatment*Strauss(...) the coefficients by level leave nothing for the plain term to do.
    split = {factor.code for factor, term, by in terms if by and not isinstance(term, Field)}
    return trend, [(factor, term, by) for factor, term, by in terms if by or factor.code not in split]


def variable_names(marks: MarkSpace, setting: GroupSetting) -> list[str]:
    return [*AXES[: setting.window.dim], *setting.covariates, *marks.names]


def components_of(
    terms: Sequence[tuple[Factor, Term, tuple[Factor, ...]]], marks: MarkSpace, settings: Sequence[GroupSetting]
) -> list[Component]:
    components: list[Component] = []
    for factor, term, by in terms:
        if isinstance(term, Field):
            raise factor.error(
                "A Field is fitted by gg.ppm alone, and simulated by the results of that. To simulate one with known "
                "parameters, use gg.ClusterProcess with LogGaussian('matern', smoothness=1)."
            )
        if not isinstance(term, Interaction):
            raise factor.error(
                f"{term} is a cluster process, which has no conditional intensity. Fit it with gg.kppm or "
                "gg.palm, or simulate it with gg.ClusterProcess."
            )
        term = term.for_sizes(marks.limits)
        label = factor.code if len(factor.code) <= _LONGEST_LABEL else f"{type(term).__name__}(...)"
        label += "'" * sum(other.label.rstrip("'") == label for other in components)
        if not by:
            components.append(Component(label, term))
            continue
        names = [_group_variable(multiplier, factor, marks, settings) for multiplier in by]
        members: dict[tuple[Hashable, ...], set[Hashable]] = {}
        for setting in settings:
            members.setdefault(tuple(setting.covariates[name] for name in names), set()).add(setting.label)
        for level in sorted(members, key=lambda level: _rank(level, names, settings[0])):
            texts = [f"{value:g}" if isinstance(value, float) else str(value) for value in level]
            prefix = "".join(f"{multiplier.code}[{text}]:" for multiplier, text in zip(by, texts))
            product, own = ":".join([*(multiplier.code for multiplier in by), label]), frozenset(members[level])
            components.append(Component(prefix + label, term, ",".join(texts), own, plain=label, product=product))
    return components


def _rank(level: tuple[Hashable, ...], names: list[str], setting: GroupSetting) -> list[Any]:
    return [setting.levels[name].get_loc(v) if name in setting.levels else v for name, v in zip(names, level)]


def _group_variable(multiplier: Factor, term: Factor, marks: MarkSpace, settings: Sequence[GroupSetting]) -> str:
    """The categorical property of the groups by which an interaction differs."""
    used = multiplier.values & set(variable_names(marks, settings[0]))
    if used & set(marks.names):
        raise multiplier.error(
            f"This product defines no valid process: a pair would interact in one way seen from one point, and in "
            f"another seen from the other. Use {'Overlap' if marks.size_name in used else 'MultiStrauss'} for an "
            f"interaction that depends on {min(used & set(marks.names))}."
        )
    if not used or any(name not in s.covariates or name in s.surfaces for s in settings for name in used):
        raise multiplier.error(
            f"This product defines no valid process: {multiplier.code} differs between the two points of a pair, so "
            f"the interaction would not be symmetric. Only a property of whole groups may multiply {term.code}."
        )
    name = min(used)
    plain = {name, f"Q({name!r})"}
    spelt = ast.unparse(multiplier.tree)
    if not (spelt in {f"C({form})" for form in plain} or (spelt in plain and name in settings[0].levels)):
        raise multiplier.error(
            f"An interaction that changes linearly with {name} is not valid for all its values. "
            f"Write C({name}):{term.code} to give each value its own."
        )
    return name


class Specification:
    """A trend and some bound interactions. The trend's coefficients come first."""

    def __init__(self, trend: Trend, components: Sequence[Component], marks: MarkSpace) -> None:
        self.trend, self.marks = trend, marks
        self.components, start = [], len(trend.names)
        for component in components:
            self.components.append(replace(component, start=start))
            start += len(component.term.symbols)
        self._slots: dict[Hashable, Array] = {}
        self.names = [*trend.names, *(name for component in self.components for name in component.names)]

    @classmethod
    def bound(cls, trend: Trend, components: Sequence[Component], context: TermContext) -> Specification:
        return cls(trend, [replace(c, term=c.term.bind(context)) for c in components], trend.marks)

    def with_field(self, field: FieldOffset | None) -> Specification:
        """The same model, with these values of its latent fields in the offset."""
        return Specification(self.trend.with_field(field), self.components, self.marks)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def split(self) -> int:
        """Where the coefficients of the interactions start."""
        return len(self.trend.names)

    @property
    def term_labels(self) -> list[str]:
        """The term of the formula that each coefficient belongs to."""
        return [*self.trend.term_labels, *(c.product or c.label for c in self.components for _ in c.term.symbols)]

    @cached_property
    def smooth(self) -> Array:
        """Which coefficients are penalised."""
        smooth = np.zeros(len(self), bool)
        for penalty in self.penalties:
            smooth[penalty.columns] = True
        return smooth

    @property
    def range(self) -> float:
        """How far the search for neighbours must go."""
        return max((component.term.range for component in self.components), default=0.0)

    @property
    def search_radius(self) -> float:
        """How far a fit looks from the data points. A term that is made of discs needs only their radii."""
        terms = [component.term for component in self.components]
        return max((max(term.radii) if term.by_discs else term.range for term in terms), default=0.0)

    @property
    def reach(self) -> float:
        """How far points interact, which may be without end."""
        return self.range if all(component.term.bounded for component in self.components) else math.inf

    @property
    def typed(self) -> bool:
        return any(component.term.typed for component in self.components)

    @property
    def sized(self) -> bool:
        return any(component.term.sized for component in self.components)

    @cached_property
    def radii(self) -> list[float]:
        return sorted({radius for component in self.components for radius in component.term.radii})

    @cached_property
    def penalties(self) -> list[Penalty]:
        rough = (c for c in self.components if c.term.roughness is not None)
        return self.trend.penalties + [Penalty(c.label, c.columns, c.term.roughness, c.term.penalty) for c in rough]  # type: ignore[arg-type]

    def active(self, setting: GroupSetting) -> list[Component]:
        return [c for c in self.components if c.groups is None or setting.label in c.groups]

    def slots(self, setting: GroupSetting) -> Array:
        """Shaped (types, slots): the interaction coefficients that a point of each type touches, or -1 if unused."""
        if setting.label not in self._slots:
            count, tables = self.marks.type_count, []
            for component in self.active(setting):
                own = component.term.own_columns(count)
                tables.append(np.where(own < 0, -1, component.start + own))
            self._slots[setting.label] = np.hstack([np.empty((count, 0), int), *tables])
        return self._slots[setting.label]

    def own_index(self, setting: GroupSetting, kind: int) -> Array:
        """All the coefficients that a point of one type touches."""
        slots = self.slots(setting)[kind]
        return np.concatenate([self.trend.blocks.index(setting, kind), slots[slots >= 0]])

    def own_interactions(self, setting: GroupSetting, pattern: IndexedPattern, sites: Sites) -> Statistic:
        """Shaped (sites, slots): each site has the `slots` of its type."""
        columns = np.empty((len(sites), self.slots(setting).shape[1]), order="F")
        offset, start = np.zeros(len(sites)), 0
        for component in self.active(setting):
            part = component.term.own_statistic(pattern, sites)
            columns[:, start : start + part.columns.shape[1]] = part.columns
            offset += part.offset
            start += part.columns.shape[1]
        return Statistic(columns, offset)

    def interaction_effect(self, theta: Array, setting: GroupSetting, pattern: IndexedPattern, sites: Sites) -> Array:
        """What the points of a pattern add to the log conditional intensity at some sites."""
        by_type, total = np.append(theta, 0.0)[self.slots(setting)], np.empty(len(sites))
        for some in blocks(len(sites), _ENTRIES_AT_ONCE // max(by_type.shape[1], 16)):
            index = np.arange(some.start, some.stop)
            columns, offset = self.own_interactions(setting, pattern, sites.take(index))
            with np.errstate(over="ignore", invalid="ignore"):
                total[some] = offset + np.where(columns == 0, 0, columns * by_type[sites.types_of(index)]).sum(axis=1)
        return total

    def interactions(self, components: Sequence[Component], pattern: IndexedPattern, sites: Sites) -> Statistic:
        """All the interaction columns, filled in for these components only. With many types it is very wide."""
        columns, offset = np.zeros((len(sites), len(self) - self.split), order="F"), np.zeros(len(sites))
        for component in components:
            part = component.term.statistic(pattern, sites)
            columns[:, component.columns.start - self.split : component.columns.stop - self.split] = part.columns
            offset += part.offset
        return Statistic(columns, offset)

    def log_interaction(
        self, theta: Array, setting: GroupSetting, distance: Array, first: Types = 0, second: Types = 0
    ) -> Array:
        """The summed log interaction of the pairwise terms."""
        total = np.zeros(len(distance))
        with np.errstate(invalid="ignore"):
            for c in self.active(setting):
                total += c.term.log_interaction(theta[c.columns], distance, first, second)
        return np.where(np.isnan(total), -np.inf, total)

    def log_sized(self, theta: Array, setting: GroupSetting, squared: Array, first: Array, second: Array) -> Array:
        """The same for the terms that depend on the two sizes, by squared distance."""
        terms = ((c.term, theta[c.columns]) for c in self.active(setting) if isinstance(c.term, SizedInteraction))
        return sum((term.log_pair(own, squared, first, second) for term, own in terms), np.zeros(len(squared)))

    def packed(self, theta: Array, setting: GroupSetting) -> Array:
        """Which types are kept from piling up, by a hard core or a repulsion without bound."""
        types = np.arange(self.marks.type_count)
        scale = min([*self.radii, *(c.term.range for c in self.components if c.term.range), setting.window.diameter])
        return self.log_interaction(theta, setting, np.full(len(types), 1e-9 * scale), types, types) < _IMPASSABLE

    def bounds(self, packed: Mapping[GroupSetting, Array]) -> tuple[Array, Array]:
        """The coefficients for which the process exists in every setting."""
        lower, upper = np.full(len(self), -np.inf), np.full(len(self), np.inf)
        for setting, types in packed.items():
            for c in self.active(setting):
                low, high = c.term.bounds(types)
                lower[c.columns], upper[c.columns] = (
                    np.maximum(lower[c.columns], low),
                    np.minimum(upper[c.columns], high),
                )
        return lower, upper

    def natural(self, theta: Array) -> dict[str, float]:
        """The parameters in the papers' terms."""
        with np.errstate(all="ignore"):
            values = {}
            if "Intercept" in self.trend.names:
                values["beta"] = np.exp(theta[0])
            if (rows := self.type_rows) is not None:
                values |= dict(zip(self.type_symbols, np.exp(linear(rows, theta[: self.split]))))
            for component, names in zip(self.components, self.natural_names):
                values |= dict(zip(names.values(), component.term.natural(theta[component.columns]).values()))
        return {name: float(value) for name, value in values.items()}

    @property
    def type_symbols(self) -> list[str]:
        return [f"beta[{label}]" for label in self.marks.types or ()]

    @cached_property
    def type_rows(self) -> Array | None:
        """The trend's row for each type, when nothing but the type enters it."""
        if self.marks.types is None or self.trend.variables != {self.marks.name}:
            return None
        return self.trend.by_type().columns

    @cached_property
    def natural_names(self) -> list[dict[str, str]]:
        """For each component, what its natural parameters are called here: with a prefix only where two clash."""
        with np.errstate(all="ignore"):
            own = [list(c.term.natural(np.ones(len(c.term.symbols)))) for c in self.components]
        taken = Counter(c.symbol(name) for c, names in zip(self.components, own) for name in names)
        kinds = Counter((type(c.term), c.level) for c in self.components)

        def spelt(c: Component, name: str) -> str:
            prefix = type(c.term).__name__ if kinds[type(c.term), c.level] == 1 else c.plain or c.label
            return c.symbol(name) if taken[c.symbol(name)] == 1 and name != "beta" else f"{prefix}.{c.symbol(name)}"

        return [{name: spelt(c, name) for name in names} for c, names in zip(self.components, own)]
