"""What a model of types is fitted to: the points of each group, and its specification."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.common.parallel import parallel_map
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import Replicates
from gibbsglm.formula.latent import Latent, without_fields
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.parsing import Factor
from gibbsglm.formula.specification import Specification, components_of, variable_names
from gibbsglm.formula.trend import Trend
from gibbsglm.formula.trend_blocks import FieldOffset
from gibbsglm.geometry.indexed_pattern import require_torus
from gibbsglm.models.labels.columns import Conditioning, TrendColumns
from gibbsglm.models.labels.contrasts import contrast_matrix, contrast_symbols
from gibbsglm.models.labels.data import LabelledGroup, point_sample
from gibbsglm.models.labels.objective import Chunk
from gibbsglm.models.labels.solver import Maximum, solve
from gibbsglm.results.mistakes import Model
from gibbsglm.storage.observations import restore_observations
from gibbsglm.storage.records import Record
from gibbsglm.terms import MultiGeyer
from gibbsglm.terms.base import Term, TermContext
from gibbsglm.terms.multitype import MultiType

EDGES = ("none", "border", "periodic")
_FEW_POINTS = 10  # too few for a type to be the reference of the others


class LabelProblem(Model):
    """The points of each group and the specification: a `LabelModel` but for the ways to fit it."""

    endog_names = "types"
    _options = ("has_window", "edge", "border", "reference")
    _lacks: ClassVar = {"constrain=": "With fixed positions any coefficients are valid, so no bound applies."}

    def __init__(
        self,
        observations: ModelData,
        tables: Sequence[pd.DataFrame],
        has_window: bool,
        edge: str | None = None,
        border: float | None = None,
        reference: int | None = None,
    ) -> None:
        super().__init__(observations)
        self.has_window, self.edge = has_window, _edge(edge, border, has_window)
        if self.edge == "periodic":
            require_torus([setting.window for setting in observations.settings])
        products, with_fields = observations.parts()
        terms = without_fields(with_fields)
        ranges = [_multitype(factor, term).range for factor, term, _ in terms]
        _use_types(observations)
        self.latent = Latent.of(with_fields, observations.marks, observations.settings, shares=True)
        reach = max(ranges, default=0.0) * (self.edge == "border")
        self.border = reach if border is None else checks.non_negative("border", border)

        marks = observations.marks
        self.layouts = [
            LabelledGroup.of(
                setting, p.coords, marks.encode(p.marks, len(p)).astype(np.intp), table, self.edge, self.border
            )
            for setting, p, table in zip(observations.settings, observations.patterns, tables)
        ]
        if not self.nobs:
            raise ValueError(f"A border of {self.border:g} leaves none of the points. Use a narrower one, or none.")
        settings = [layout.whole_setting for layout in self.layouts]
        used = {name for product in products for factor in product for name in factor.values}
        sample = observations.sample
        if sample is None:
            sample = point_sample(used & set(variable_names(marks, settings[0])), marks, self.layouts)
        self.spec = Specification.bound(
            Trend(products, observations.scope, marks, settings, sample),
            components_of(terms, marks, settings),
            TermContext([layout.pattern for layout in self.layouts], marks.types),
        )
        self.reference = _reference(self.layouts, marks.type_count) if reference is None else reference

    @property
    def nobs(self) -> int:
        return sum(len(layout.kept) for layout in self.layouts)

    @cached_property
    def _columns(self) -> TrendColumns:
        return TrendColumns(self.spec, self.layouts, self.reference)

    @cached_property
    def kept(self) -> Array:
        """Which coefficients of the specification do not cancel."""
        return self._columns.uncancelled()

    @cached_property
    def conditioning(self) -> Conditioning:
        return self._columns.conditioning(self.kept)

    @cached_property
    def exog_names(self) -> list[str]:
        return [name for name, kept in zip(self.spec.names, self.kept) if kept]

    @property
    def _basis(self) -> dict[str, object]:
        """Without an edge rule, nothing depends on the windows."""
        return super()._basis | ({"windows": None} if self.edge == "none" else {})

    def natural(self, theta: Array) -> dict[str, float]:
        """The gammas and their contrasts, from the coefficients that do not cancel."""
        spec, whole = self.spec, np.zeros(len(self.spec))
        whole[self.kept] = theta
        symbols = [*(name for names in spec.natural_names for name in names.values()), *contrast_symbols(spec)]
        with np.errstate(all="ignore"):
            return dict(zip(symbols, np.exp(np.r_[whole[spec.split :], contrast_matrix(spec) @ whole]).tolist()))

    @property
    def given_border(self) -> float | None:
        """The argument that makes a model with this border."""
        return self.border if self.edge == "border" else None

    def varied(self, values: Mapping[str, Any], border: float | None = None) -> Self:
        """A copy with other values for names of the formula, and perhaps with another border."""
        seen, tables = copy.copy(self.observations), [layout.table for layout in self.layouts]
        seen.scope, seen.sample = {**seen.scope, **values}, self.spec.trend.sample
        border = self.given_border if border is None else border
        return type(self)(seen, tables, self.has_window, self.edge, border, self.reference)

    def with_field(self, field: FieldOffset | None) -> Self:
        """A copy with these values of the latent fields in its offset."""
        return self._with(kept=self.kept, spec=self.spec.with_field(field))

    def chunks(self, n_jobs: int | None = 1) -> list[Chunk]:
        """The rows of each group."""
        return parallel_map(functools.partial(Chunk.of, self.spec), self.layouts, n_jobs, None)

    def maximum(self, label: str | None = None, n_jobs: int | None = 1) -> Maximum:
        """The estimate alone, without errors or notes. `label` names a progress bar."""
        return solve(self.spec, self.chunks(n_jobs), self.conditioning, label)

    def relabelled(self, types: Sequence[Array]) -> PointPattern | Replicates:
        """The data with other types, given for each group by their positions among the types."""
        seen = copy.copy(self.observations)
        seen.patterns = [p.with_columns(seen.marks.series(own), p.others) for p, own in zip(seen.patterns, types)]
        return seen.data

    def with_types_of(self, data: PointPattern | Replicates) -> Self:
        """The same model and coefficients, for a relabelling of its data."""
        seen = copy.copy(self.observations)
        seen.patterns = list(data.values()) if isinstance(data, Mapping) else [data]
        types = (seen.marks.encode(pattern.marks, len(pattern)).astype(np.intp) for pattern in seen.patterns)
        layouts = [replace(layout, types=own) for layout, own in zip(self.layouts, types)]
        return self._with(observations=seen, layouts=layouts, conditioning=self.conditioning)  # the positions settle it

    def _describe(self) -> Record:
        tables = [layout.table for layout in self.layouts]
        # The formula is checked against the covariates, so each point column has a number there to stand for it.
        seen, stand_ins = copy.copy(self.observations), dict.fromkeys(tables[0], 0.0)
        seen.settings = [replace(setting, covariates={**setting.covariates, **stand_ins}) for setting in seen.settings]
        return Model._describe(self._with(observations=seen)) | {"tables": tables}

    @classmethod
    def _restore(cls, record: Record) -> Self:
        seen, tables = restore_observations(record["observations"]), record["tables"]
        seen.patterns = [p.with_columns(p.marks, table) for p, table in zip(seen.patterns, tables, strict=True)]
        model = cls(seen, tables, **record["options"])
        model.kept = np.isin(model.spec.names, record["names"])  # as they were, whatever rule a later release has
        return model

    def __repr__(self) -> str:
        points = f"{self.nobs:,} of {self.observations.count:,} points"
        return f"<{type(self).__name__} {self.formula}: the types of {points}>"


def _edge(edge: str | None, border: float | None, has_window: bool) -> str:
    edge = edge or ("none" if border is None else "border")
    checks.one_of("With positions='fixed', edge", edge, EDGES)
    if border is not None and edge != "border":
        raise ValueError(f"border has no meaning with edge={edge!r}. Leave it out, or use edge='border'.")
    if edge != "none" and not has_window:
        raise ValueError(f"edge={edge!r} needs to know where the edge is. Give window=, or leave edge and border out.")
    return edge


def _multitype(factor: Factor, term: Term) -> MultiType | MultiGeyer:
    if isinstance(term, MultiType | MultiGeyer):
        return term
    cause = "cannot be used" if getattr(term, "typed", False) else "treats all types alike, so it cancels"
    raise factor.error(
        f"With positions='fixed', {term} {cause}. Use MultiStrauss, MultiGeyer, MultiStraussHard or MultiHard."
    )


def _use_types(seen: ModelData) -> None:
    seen.use_marks(typed=True)
    if seen.marks.types is None:
        raise ValueError(
            "positions='fixed' models the types of the points. Name the column that holds them, as in marks='species'; "
            "floats are read as measurements, so convert those with .astype('category')."
        )
    if len(seen.marks.types) < 2:
        raise ValueError(
            f"Every point is of the type {seen.marks.types[0]!r}, so with fixed positions there is nothing to model. "
            "Leave positions out, to model where the points are."
        )


def _reference(layouts: Sequence[LabelledGroup], type_count: int) -> int:
    """The type that the others are compared with: the first, unless it is rare or some groups lack it."""
    counts = np.array([np.bincount(layout.types[layout.kept], minlength=type_count) for layout in layouts])
    groups, points = np.count_nonzero(counts, axis=0), counts.sum(axis=0)
    if groups[0] == groups.max() and points[0] >= _FEW_POINTS:
        return 0
    return int(np.argmax(points * (groups == groups.max())))
