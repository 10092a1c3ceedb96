"""The probability of each type, at the data points, at other places or on pixels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, blocks
from gibbsglm.formula.row_values import for_rows
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.models.labels.alternatives import POINTS_AT_ONCE, Alternatives
from gibbsglm.models.labels.problem import LabelProblem
from gibbsglm.results.prediction import Places, Predictor, Query, require_own_group, same_rows


def predict_types(
    model: LabelProblem, evaluate: Callable[[Alternatives, int, Array], Array], kind: str, query: Query
) -> Any:
    """Lay out what is made of the rows of all types: given the neighbours' types, or for "trend" without them.

    `evaluate` also gets the position of their group, and their places.
    """
    seen, spec = model.observations, model.spec
    conditional = checks.one_of("With positions='fixed', kind", kind, ("conditional", "trend")) == "conditional"

    def values(at: Places) -> Array:
        layout, found = model.layouts[at.position], np.empty((len(at.coords), spec.marks.type_count))
        if conditional and any(component.groups for component in spec.components):
            require_own_group(at.setting, layout.whole_setting)
        # A data point is not its own neighbour. Of several at one place, it is one of the given type if there is one.
        own, pattern = same_rows(layout.coords, at.coords), layout.pattern if conditional else None
        if at.marks is not None:
            alike = same_rows(np.c_[layout.coords, layout.types], np.c_[at.coords, at.marks])
            own = np.where(alike < 0, own, alike)
        for some in blocks(len(own), POINTS_AT_ONCE):
            sites = Sites(at.coords[some], omit=(own[some],))
            rows = Alternatives.of(spec, for_rows(at.setting, some), sites, pattern)
            with np.errstate(invalid="ignore", divide="ignore"):  # where every type is forbidden, there is no answer
                found[some] = evaluate(rows, at.position, sites.coords)
        return found

    if query.mark is not None:
        spec.marks.encode(pd.Series([query.mark]), 1)
    if query.where is None and query.pixels is None and (not model.has_window or model.layouts[0].table.shape[1]):
        points = seen.for_results()
        query = query._replace(where=points if query.group is None else seen.patterns[seen.position_of(query.group)])
    settings = [layout.whole_setting for layout in model.layouts]
    found: Any = Predictor(seen, settings, values, spec.trend, every_type=True)(query._replace(mark=None))
    if query.mark is not None and query.where is None and query.group is None and seen.groups:
        return {label: maps[query.mark] for label, maps in found.items()}
    return found if query.mark is None else found[query.mark]
