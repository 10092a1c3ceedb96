"""The part of the log intensity that does not depend on other points."""

from __future__ import annotations

import ast
import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from gibbsglm.common.arrays import Array, blocks, linear
from gibbsglm.common.errors import FormulaError
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.parsing import Factor, evaluate, namespace
from gibbsglm.formula.settings import GroupSetting, in_group
from gibbsglm.formula.transforms import Polynomial, Smooth
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.geometry.windows import AXES
from gibbsglm.terms.base import Statistic

_SAMPLE = 2304  # places from which the transforms learn
_ROWS_AT_ONCE = 2**17
_KEEP_MISSING = patsy.NAAction(NA_types=[])


class Penalty(NamedTuple):
    """The quadratic form ``weight * b' matrix b / 2`` in some coefficients. No weight means: choose one."""

    label: str
    columns: slice
    matrix: Array
    weight: float | None


class Trend:
    """The trend products and offsets of a formula, with what their transforms have learned.

    They learn from `sample`, which is spread over the windows rather than taken at the data points. So a basis
    covers every place where it is needed, and is the same for the data, its replicates and a process.
    """

    def __init__(
        self,
        products: Sequence[tuple[Factor, ...]],
        scope: Mapping[str, Any],
        marks: MarkSpace,
        settings: Sequence[GroupSetting],
        sample: dict[str, Any] | None = None,
    ) -> None:
        self.products, self.scope, self.marks = list(products), dict(scope), marks
        known = {*AXES[: settings[0].window.dim], *settings[0].covariates, marks.name}
        self.variables = {name for product in products for factor in product for name in factor.values} & known
        self.sample = _sample(self.variables, marks, settings) if sample is None else sample
        self._learn()
        self._check_pointwise()

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in ("products", "scope", "marks", "variables", "sample")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._learn()  # patsy's own objects do not pickle

    def spatial(self, setting: GroupSetting) -> set[str]:
        """The variables that change from place to place."""
        return self.variables & {*AXES[: setting.window.dim], *setting.surfaces}

    def at(self, setting: GroupSetting, coords: Array, marks: Array | float = 0.0) -> Statistic:
        """The columns and the offset at some marked places."""
        if self._designs is None or len(coords) == 0:
            return Statistic(np.ones((len(coords), len(self.names))), np.full(len(coords), self._constant))
        marks = np.broadcast_to(marks, len(coords))
        if self.spatial(setting) or self.marks.limits is not None:
            return self._evaluate(setting, coords, marks)
        if setting not in self._by_type:
            every = np.arange(float(self.marks.type_count))
            self._by_type[setting] = self._evaluate(setting, coords[[0] * len(every)], every)
        columns, offset = self._by_type[setting]
        types = self.marks.types_of(marks)
        return Statistic(columns[types], offset[types])

    def by_type(self) -> Statistic:
        """The row of each type, for a trend that has no other variable."""
        return self._build({str(self.marks.name): self.marks.decode(self.marks.rule[0])})

    def log_intensity(self, coefficients: Array, setting: GroupSetting, coords: Array, marks: Array | float) -> Array:
        """The log of the trend, from the leading entries of `coefficients`."""
        marks, total = np.broadcast_to(marks, len(coords)), np.empty(len(coords))
        for block in blocks(len(coords), _ROWS_AT_ONCE):
            columns, offset = self.at(setting, coords[block], marks[block])
            total[block] = offset + linear(columns, coefficients[: len(self.names)])
        return total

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
            if self.marks.name in self.variables:
                frame[self.marks.name] = self.marks.decode(marks[block])
            columns[block], offset[block] = self._build(frame)
        if not (np.isfinite(columns).all() and np.all(offset < np.inf)):
            bad = ~np.column_stack([np.isfinite(columns), offset < np.inf])
            name = [*self.names, "The offset"][bad.any(axis=0).argmax()]
            raise ValueError(
                f"{name} is missing or infinite at {_place(coords[bad.any(axis=1)], setting)}. "
                "Look for the log of 0, a division by 0, or the root of a negative number."
            )
        return Statistic(columns, offset)

    def _build(self, frame: Mapping[str, Any]) -> Statistic:
        try:
            with np.errstate(all="ignore"):
                columns, offsets = patsy.build_design_matrices(self._designs, frame, NA_action=_KEEP_MISSING)
        except patsy.PatsyError as error:
            raise FormulaError(f"The trend cannot be evaluated everywhere that it is needed: {error}") from None
        return Statistic(np.asarray(columns), np.asarray(offsets).sum(axis=1) + self._constant)

    def _learn(self) -> None:
        terms: list[Any] = []
        offsets: list[Any] = []
        self._constant, self._by_type = 0.0, dict[GroupSetting, Statistic]()
        for product in self.products:
            is_offset = any(factor.calls("offset") for factor in product)
            if is_offset and len(product) > 1:
                raise product[0].error("An offset has no coefficient, so it cannot be part of a product.")
            if is_offset and not product[0].values & self.variables:
                self._constant += _constant(product[0], self.scope)
                continue
            for factor in product:
                _check_varies(factor, self.variables)
            (offsets if is_offset else terms).append(patsy.Term([patsy.EvalFactor(f.code, f.origin) for f in product]))
        self.names, self.penalties = ["Intercept"] * len(terms), list[Penalty]()
        self._designs = None
        if offsets or any(term.factors for term in terms):
            names = patsy.EvalEnvironment([namespace([f for product in self.products for f in product], self.scope)])
            try:
                with np.errstate(all="ignore"):
                    self._designs = patsy.design_matrix_builders(
                        [terms, offsets], lambda: iter([self.sample]), names, _KEEP_MISSING
                    )
            except patsy.PatsyError as error:
                raise FormulaError(f"The trend cannot be evaluated: {error}") from None
            self.names, self.penalties = _column_names(self._designs[0]), _penalties(self._designs[0])

    def _check_pointwise(self) -> None:
        """Refuse an expression such as ``x - x.mean()``, whose value at a place depends on the other places."""
        if self._designs is None or all(isinstance(f.tree, ast.Name) for product in self.products for f in product):
            return
        size = len(next(iter(self.sample.values())))
        few = (size * np.array([0.29, 0.31, 0.47])).astype(int)
        whole = np.column_stack(self._build(self.sample))
        part = np.column_stack(self._build({name: values[few] for name, values in self.sample.items()}))
        scale = np.abs(np.where(np.isfinite(whole), whole, 0)).max(axis=0)
        differs = ~np.isclose(whole[few], part, rtol=0, atol=1e-10 * scale, equal_nan=True).all(axis=0)
        if differs.any():
            raise FormulaError(
                f"{[*self.names, 'The offset'][differs.argmax()]} changes with the places that it is computed on, as "
                "x.mean() does. Use center(...) or standardize(...), which learn once, or write the number in."
            )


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


def _sample(variables: set[str], marks: MarkSpace, settings: Sequence[GroupSetting]) -> dict[str, Any]:
    if not variables:
        return {}
    frames = []
    for setting in settings:
        window, surfaces = setting.window, setting.surfaces
        spatial = variables & {*AXES[: window.dim], *surfaces}
        cells = max(_SAMPLE // len(settings), 16) if spatial else 1
        areas, nodes, _ = window.cells(Grid.over(window, square_cells(window, cells)).edges)
        places = np.concatenate([nodes[areas > 0], *(surface.landmarks(window) for surface in surfaces.values())])
        count = max(len(places), len(marks) + 2)
        frame = setting.frame(variables, np.concatenate([np.resize(places, (count, window.dim)), places[[0, 0]]]))
        for axis, low, high in zip(AXES, window.lower, window.upper):
            if axis in frame:  # the last two rows stretch the coordinates to the corners, short of any log(0)
                frame[axis][-2:] = low + (high - low) * np.array([1e-6, 1 - 1e-6])
        if marks.name in variables:
            values = marks.rule[0] if marks.limits is None else np.linspace(*marks.limits, 23)
            frame[marks.name] = marks.decode(np.resize(values, count + 2))
        table = pd.DataFrame(frame)
        frames.append(table.dropna() if len(table.dropna()) else table)
    table = pd.concat(frames)
    return {name: column.array if column.dtype == "category" else column.to_numpy() for name, column in table.items()}


def _transform_of(design: Any, factor: Any, kind: type) -> Any:
    """The transform that makes a whole factor, if it is of this kind."""
    state = design.factor_infos[factor].state
    call = ast.parse(state["eval_code"], mode="eval").body
    owner = ast.unparse(call.func).removesuffix(".transform") if isinstance(call, ast.Call) else None
    found = state["transforms"].get(owner)
    if kind is Smooth and any(isinstance(t, Smooth) and t is not found for t in state["transforms"].values()):
        raise FormulaError(f"In {factor.code}, s(...) would lose its penalty. It must stand by itself or in a product.")
    return found if isinstance(found, kind) else None


def _column_names(design: Any) -> list[str]:
    names = design.column_names
    for factor in design.factor_infos:
        if polynomial := _transform_of(design, factor, Polynomial):
            arguments = [ast.unparse(argument) for argument in ast.parse(factor.code, mode="eval").body.args]  # type: ignore[attr-defined]
            for k, suffix in enumerate(polynomial.suffixes(arguments)):
                names = [name.replace(f"{factor.code}[{k}]", factor.code + suffix) for name in names]
    return names


def _penalties(design: Any) -> list[Penalty]:
    penalties = []
    for term, codings in design.term_codings.items():
        start = design.term_slices[term].start
        for coding in codings:
            widths = {
                f: design.factor_infos[f].num_columns or coding.contrast_matrices[f].matrix.shape[1]
                for f in coding.factors
            }
            for factor in coding.factors:
                smooth = _transform_of(design, factor, Smooth)
                for roughness in smooth.roughness if smooth else ():
                    # In patsy's products the columns of the leftmost factor vary fastest.
                    parts = [roughness if f == factor else np.eye(widths[f]) for f in reversed(coding.factors)]
                    columns = slice(start, start + coding.num_columns)
                    penalties.append(Penalty(term.name(), columns, functools.reduce(np.kron, parts), smooth.penalty))
            start += coding.num_columns
    return penalties
