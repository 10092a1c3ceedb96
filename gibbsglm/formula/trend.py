"""The part of the log intensity that does not depend on other points."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import patsy

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.common.errors import FormulaError
from gibbsglm.data.covariates import Function
from gibbsglm.formula.factors import KEEP_MISSING, LiveFactor, SavedFactor, check_width, with_numbers
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.niche import Penalised
from gibbsglm.formula.parsing import Factor, evaluate, namespace
from gibbsglm.formula.pointwise import depends_on_other_rows, is_plainly_pointwise
from gibbsglm.formula.sampling import grid_places, spline_arguments, take_sample, widened
from gibbsglm.formula.settings import Frame, GroupSetting, in_group
from gibbsglm.formula.transforms import Polynomial
from gibbsglm.formula.trend_blocks import FieldOffset, TrendBlocks
from gibbsglm.geometry.windows import AXES
from gibbsglm.terms.base import Statistic

T = TypeVar("T")

_ROWS_AT_ONCE = 2**17
_FIELD = "Field()"  # as a variable, under a name that no other can have


class Penalty(NamedTuple):
    """The quadratic form ``weight * b' matrix b / 2`` in some coefficients. No weight means: choose one."""

    label: str
    columns: slice
    matrix: Array
    weight: float | None


class TrendTerm(NamedTuple):
    """A product of the formula: its columns, and the variables that each of its factors uses.

    It `has_reference` if some factor's classes are measured from one of them.
    """

    label: str
    columns: slice
    factors: tuple[frozenset[str], ...]
    has_reference: bool = False


class Trend:
    """The trend products and offsets of a formula, with what their transforms have learned.

    They learn from `sample`, which is spread over the windows rather than taken at the data points. So a basis
    covers every place where it is needed, and is the same for the data, its replicates and a process.
    """

    field: FieldOffset | None = None
    designs: list[patsy.DesignInfo] | None

    def __init__(
        self,
        products: Sequence[tuple[Factor, ...]],
        scope: Mapping[str, Any],
        marks: MarkSpace,
        settings: Sequence[GroupSetting],
        sample: dict[str, Any] | None = None,
    ) -> None:
        self.products, self.scope, self.marks = list(products), dict(scope), marks
        known = {*AXES[: settings[0].window.dim], *settings[0].covariates, *marks.names}
        self.variables = {name for factor in self._factors for name in factor.values} & known
        self._numbered = _numbered_groups(self.variables, settings)
        self.sample = take_sample(self.variables, marks, settings) if sample is None else sample
        if sample is None:
            _check_functions(self.variables, settings)
            self._cover_splines(settings)
        self._learn()
        self._check_pointwise()

    def __getstate__(self) -> dict[str, Any]:
        kept = ("products", "scope", "marks", "variables", "sample", "_numbered", "field")
        return {name: getattr(self, name) for name in kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._learn()  # patsy's own objects do not pickle

    @property
    def _factors(self) -> list[Factor]:
        return list({factor.code: factor for product in self.products for factor in product}.values())

    @functools.cached_property
    def blocks(self) -> TrendBlocks:
        """The same trend, built for one type in one group at a time."""
        return TrendBlocks(self)

    def interpreted(self) -> Trend:
        """The same trend, evaluated as it would be after saving and loading."""
        trend = Trend.__new__(Trend)
        products = [tuple(replace(factor, saved=True) for factor in product) for product in self.products]
        trend.__setstate__(self.__getstate__() | {"products": products})
        return trend

    def with_field(self, field: FieldOffset | None) -> Trend:
        """The same trend, with these values of the latent fields in its offset."""
        trend = Trend.__new__(Trend)
        vars(trend).update(vars(self), field=field)
        vars(trend).pop("blocks", None)
        return trend

    def spatial(self, setting: GroupSetting) -> set[str]:
        """The variables that change from place to place."""
        return self.variables & {*AXES[: setting.window.dim], *setting.surfaces} | self.steps(setting).keys()

    def steps(self, setting: GroupSetting) -> dict[str, list[Array]]:
        """The variables that are constant between the lines of some grid, and those lines."""
        lines = {name: surface.edges for name, surface in setting.surfaces.items() if name in self.variables}
        lines[_FIELD] = self.field.edges(setting) if self.field else None
        return {name: edges for name, edges in lines.items() if edges}

    def at(self, setting: GroupSetting, coords: Array, marks: Array | float = 0.0) -> Statistic:
        """The columns and the offset at some marked places."""
        columns, offset = self._without_field(setting, coords, marks)
        return Statistic(columns, offset + self.field.at(setting, coords, marks) if self.field else offset)

    def _without_field(self, setting: GroupSetting, coords: Array, marks: Array | float) -> Statistic:
        if self.designs is None or len(coords) == 0:
            return Statistic(np.ones((len(coords), len(self.names))), np.full(len(coords), self.constant))
        marks = np.broadcast_to(marks, len(coords))
        if self.spatial(setting) - {_FIELD} or self.marks.size_name in self.variables:
            return self._evaluate(setting, coords, marks)
        if setting not in self._by_type:
            every = np.arange(float(self.marks.type_count))
            self._by_type[setting] = self._evaluate(setting, coords[[0] * len(every)], every)
        columns, offset = self._by_type[setting]
        types = self.marks.types_of(marks)
        return Statistic(columns[types], offset[types])

    def by_type(self) -> Statistic:
        """The row of each type, for a trend that has no other variable."""
        return self._build({str(self.marks.name): self.marks.decode(np.arange(float(self.marks.type_count)))})

    def log_intensity(self, coefficients: Array, setting: GroupSetting, coords: Array, marks: Array | float) -> Array:
        """The log of the trend, from the leading entries of `coefficients`."""
        return self.blocks.log_intensity(coefficients, setting, coords, marks)

    def _evaluate(self, setting: GroupSetting, coords: Array, marks: Array) -> Statistic:
        columns, offset = np.empty((len(coords), len(self.names)), order="F"), np.empty(len(coords))
        for block in blocks(len(coords), _ROWS_AT_ONCE):
            frame = setting.frame(self.variables, coords[block])
            for name, values in frame.items():
                if np.any(missing := pd.isna(values)):
                    raise ValueError(
                        f"The covariate {name!r} has no value at {_place(coords[block][missing], setting)}. "
                        "It must be known wherever the model is used: extend it, or use a smaller window."
                    )
            frame |= self.marks.frame(marks[block], self.variables)
            columns[block], offset[block] = self._build(frame)
        if not (np.isfinite(columns).all() and np.all(offset < np.inf)):
            bad = ~np.column_stack([np.isfinite(columns), offset < np.inf])
            name = [*self.names, "The offset"][bad.any(axis=0).argmax()]
            raise ValueError(
                f"{name} is missing or infinite at {_place(coords[bad.any(axis=1)], setting)}. "
                "Look for the log of 0, a division by 0, or the root of a negative number."
            )
        return Statistic(columns, offset)

    def _build(self, frame: Frame) -> Statistic:
        if self._plain is not None:  # patsy takes over half a millisecond, however few the rows
            size = len(next(iter(frame.values())))
            columns = [frame[name] if name else np.ones(size) for name in self._plain]
            return Statistic(np.array(columns, float).T, np.full(size, self.constant))
        try:
            with np.errstate(all="ignore"):
                columns, offsets = patsy.build_design_matrices(self.designs, frame, NA_action=KEEP_MISSING)
        except patsy.PatsyError as error:
            raise FormulaError(f"The trend cannot be evaluated everywhere that it is needed: {error}") from None
        return Statistic(np.asarray(columns), np.asarray(offsets).sum(axis=1) + self.constant)

    def _learn(self) -> None:
        terms: list[patsy.Term] = []
        offsets: list[patsy.Term] = []
        names = namespace(self._factors, self.scope)
        self.constant, self._by_type = 0.0, dict[GroupSetting, Statistic]()
        for product in self.products:
            is_offset = any(factor.calls("offset") for factor in product)
            if is_offset and len(product) > 1:
                raise product[0].error("An offset has no coefficient, so it cannot be part of a product.")
            if is_offset and not product[0].values & self.variables:
                self.constant += _constant(product[0], self.scope)
                continue
            for factor in product:
                _check_varies(factor, self.variables)
            (offsets if is_offset else terms).append(patsy.Term([self._patsy_factor(f, names) for f in product]))
        self.names, self.penalties = ["Intercept"] * len(terms), list[Penalty]()
        self.designs, self.terms = None, [TrendTerm("Intercept", slice(0, 1), ())] * len(terms)
        if offsets or any(term.factors for term in terms):
            try:
                with np.errstate(all="ignore"):
                    check_width(terms + offsets, self.sample)
                    self.designs = patsy.design_matrix_builders(
                        [terms, offsets], lambda: iter([self.sample]), patsy.EvalEnvironment([names]), KEEP_MISSING
                    )
            except patsy.PatsyError as error:
                raise FormulaError(f"The trend cannot be evaluated: {error}") from None
            self.names, self.penalties = column_names(self.designs[0]), _penalties(self.designs[0])
            uses = {factor.code: frozenset(factor.values & self.variables) for factor in self._factors}
            self.terms, codings = [], self.designs[0].term_codings
            for term, columns in self.designs[0].term_slices.items():
                shapes = [own.matrix.shape for coding in codings[term] for own in coding.contrast_matrices.values()]
                factors = tuple(uses[factor.code] for factor in term.factors)
                self.terms.append(TrendTerm(term.name(), columns, factors, any(rows > width for rows, width in shapes)))

    @functools.cached_property
    def _plain(self) -> list[str] | None:
        """The variable of each column, with "" for the intercept, if the trend is just a sum of numeric variables."""
        names = ["" if not term.factors else term.label for term in self.terms]
        is_plain = all(name == "" or getattr(self.sample.get(name), "dtype", None) == np.float64 for name in names)
        return names if is_plain and names and self.designs and not self.designs[1].terms else None

    @property
    def term_labels(self) -> list[str]:
        """The term of each column."""
        return [term.label for term in self.terms for _ in self.names[term.columns]]

    def _patsy_factor(self, factor: Factor, names: Mapping[str, Any]) -> LiveFactor | SavedFactor:
        numbers = self._as_numbers(factor)
        return SavedFactor(factor, numbers, names) if factor.saved else LiveFactor(factor, numbers)

    def _as_numbers(self, factor: Factor) -> set[str]:
        """Groups labelled by numbers are classes, except to an expression that needs numbers, such as log(year)."""
        numbered = self._numbered & factor.values
        if numbered and not isinstance(factor.tree, ast.Name):
            try:
                with np.errstate(all="ignore"):
                    evaluate(factor, self.scope, self.sample)
            except Exception:  # if the fault is another, patsy reports it next
                return numbered
        return set()

    def _cover_splines(self, settings: Sequence[GroupSetting]) -> None:
        """Add to the sample, if it misses part of the range of a spline."""

        def values(argument: Factor, frame: Frame) -> Any:
            return evaluate(argument, self.scope, with_numbers(frame, self._numbered))

        arguments = [
            (functools.partial(values, argument), may_miss)
            for factor in self._factors
            for argument, may_miss in spline_arguments(factor, settings)
        ]
        if arguments and self.sample:
            self.sample = widened(self.sample, arguments, self.marks, settings)

    def _check_pointwise(self) -> None:
        """Refuse an expression such as ``x - x.mean()``, whose value at a place depends on the other places."""
        infos = {f.code: info for design in self.designs or () for f, info in design.factor_infos.items()}
        names = namespace(self._factors, self.scope)
        for factor in self._factors:
            if factor.code not in infos or is_plainly_pointwise(factor.tree, names):
                continue
            info, frame = infos[factor.code], {name: self.sample[name] for name in factor.values & self.variables}
            if depends_on_other_rows(functools.partial(info.factor.eval, info.state), frame):
                factor.refuse(
                    f"{factor.code} changes with the places that it is computed on, as x.mean() does.",
                    "Use center(...) or standardize(...), which learn once, or write the number in.",
                )


def _check_functions(variables: Collection[str], settings: Sequence[GroupSetting]) -> None:
    """Refuse a covariate that is a function of all the places together, such as ``lambda x, y: x - x.mean()``."""
    functions = {
        (name, id(surface)): (surface, setting)
        for setting in settings
        for name, surface in setting.surfaces.items()
        if name in variables and isinstance(surface, Function)
    }
    for (name, _), (surface, setting) in functions.items():
        places = grid_places(setting.window, max(len(functions), 9))
        if depends_on_other_rows(functools.partial(_surface_at, surface), dict(zip(AXES, places.T))):
            raise ValueError(
                f"The covariate {name!r} gives one place different values from call to call{in_group(setting.label)}: "
                "it is random, or uses the other places, as x.mean() does. Write such numbers in, or put center(...) "
                "or standardize(...) in the formula."
            )


def _surface_at(surface: Function, axes: Frame) -> Array:
    return surface.numbers(np.column_stack(list(axes.values())))


def _numbered_groups(variables: Collection[str], settings: Sequence[GroupSetting]) -> set[str]:
    """The variable that holds the labels of the groups, if those are numbers."""
    if not all(isinstance(setting.label, Real) for setting in settings):
        return set()
    classes = settings[0].levels.keys() & set(variables)
    return {name for name in classes if all(s.covariates[name] == s.label for s in settings)}


def _place(coords: Array, setting: GroupSetting) -> str:
    return f"({', '.join(f'{value:.8g}' for value in coords[0])}){in_group(setting.label)}"


def _constant(factor: Factor, scope: Mapping[str, Any]) -> float:
    value = evaluate(factor, scope)
    if np.ndim(value) or not np.isfinite(value):
        raise factor.error("An offset must be one finite number, or be made of the coordinates and covariates.")
    return float(value)


def _check_varies(factor: Factor, variables: Collection[str]) -> None:
    if not factor.values & set(variables):
        raise factor.error(
            f"{factor.code} uses no coordinate, covariate or mark, so it has no value away from the data points. "
            "Pass it in covariates= as a Raster or a function of the coordinates, or name the marks with marks=."
        )


def _transform_of(design: patsy.DesignInfo, factor: LiveFactor | SavedFactor, kind: type[T]) -> T | None:
    """The transform that makes a whole factor, if it is of this kind."""
    state = design.factor_infos[factor].state
    if not state["transforms"]:
        return None
    found = factor.outermost(state)
    if kind is Penalised and any(isinstance(t, Penalised) and t is not found for t in state["transforms"].values()):
        raise FormulaError(
            f"In {factor.code}, s(...) or Niche(...) would lose its penalty. It must stand by itself or in a product."
        )
    return found if isinstance(found, kind) else None


def _plain(level: np.number) -> str:
    return str(int(level)) if float(level).is_integer() and abs(level) < 1e16 else str(level)


def _with_levels(name: str, code: str, plain: Mapping[str, str]) -> str:
    """A column's name with ``C(cover)[T.2]`` where patsy writes ``C(cover)[T.np.float64(2.0)]``."""
    pattern = rf"({re.escape(code)}\[(?:\w\.)?)(np\.\w+\([^()]*\))(?=\])"
    return re.sub(pattern, lambda found: found[1] + plain.get(found[2], found[2]), name)


def column_names(design: patsy.DesignInfo) -> list[str]:
    names = design.column_names
    for factor, info in design.factor_infos.items():
        if plain := {repr(level): _plain(level) for level in info.categories or () if isinstance(level, np.number)}:
            names = [_with_levels(name, factor.code, plain) for name in names]
        if polynomial := _transform_of(design, factor, Polynomial):
            arguments = [ast.unparse(argument) for argument in ast.parse(factor.code, mode="eval").body.args]  # type: ignore[attr-defined]
            for k, suffix in enumerate(polynomial.suffixes(arguments)):
                names = [name.replace(f"{factor.code}[{k}]", factor.code + suffix) for name in names]
    return names


def _penalties(design: patsy.DesignInfo) -> list[Penalty]:
    penalties = []
    for term, codings in design.term_codings.items():
        start = design.term_slices[term].start
        for coding in codings:
            widths = {
                f: design.factor_infos[f].num_columns or coding.contrast_matrices[f].matrix.shape[1]
                for f in coding.factors
            }
            for factor in coding.factors:
                smooth = _transform_of(design, factor, Penalised)
                if smooth is None:
                    continue
                for roughness in smooth.roughness:
                    # In patsy's products the columns of the leftmost factor vary fastest.
                    parts = [roughness if f == factor else np.eye(widths[f]) for f in reversed(coding.factors)]
                    columns = slice(start, start + coding.num_columns)
                    penalties.append(Penalty(term.name(), columns, functools.reduce(np.kron, parts), smooth.penalty))
            start += coding.num_columns
    return penalties
