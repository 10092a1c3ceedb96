"""What fixed positions can say of a pair of types: ``log gamma[a,b] - (log gamma[a,a] + log gamma[b,b]) / 2``.

It is 0 under random labelling, and below 0 when a and b keep apart. It is not moved by a constant added to every log
gamma, which the data cannot tell.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.formula.specification import Component, Specification
from gibbsglm.models.labels.data import LabelledGroup
from gibbsglm.results.close_pairs import OK, count_pairs
from gibbsglm.results.interactions import pair_names, reported_components, require_interactions

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_WEIGHTS = (1.0, -0.5, -0.5)


def _unlike_pairs(component: Component, type_count: int) -> tuple[Array, Array]:
    """The pairs of different types, and the term's columns for [a,b], [a,a] and [b,b]: -1 for one switched off."""
    own = component.term.own_columns(type_count)
    first, second = np.nonzero(np.triu(own >= 0, 1))
    columns = np.column_stack([own[first, second], own[first, first], own[second, second]])
    return np.column_stack([first, second]), columns


def contrast_matrix(spec: Specification) -> csr_array:
    """Shaped (contrasts, coefficients). A gamma that is switched off is 1, and adds nothing."""
    from scipy.sparse import csr_array

    parts = [np.empty((0, 3), int)]
    for component in reported_components(spec):
        columns = _unlike_pairs(component, spec.marks.type_count)[1]
        parts.append(np.where(columns < 0, -1, component.start + columns))
    columns = np.concatenate(parts)
    row, slot = np.nonzero(columns >= 0)
    return csr_array((np.take(_WEIGHTS, slot), (row, columns[row, slot])), (len(columns), len(spec)))


def contrast_symbols(spec: Specification) -> list[str]:
    """A name for the exponential of each contrast, after that of its gamma[a,b]."""
    symbols = []
    for component, names in zip(spec.components, spec.natural_names):
        columns = _unlike_pairs(component, spec.marks.type_count)[1][:, 0]
        symbols += [names[component.term.symbols[column]].replace("gamma[", "mixing[", 1) for column in columns]
    return symbols


def contrast_rows(spec: Specification, layouts: Sequence[LabelledGroup]) -> pd.DataFrame:
    """The names of the contrasts, their close pairs, and what those pairs allow."""
    require_interactions(spec)
    parts = []
    for component in reported_components(spec):
        pairs, columns = _unlike_pairs(component, spec.marks.type_count)
        counts = count_pairs(component, layouts, spec.marks.type_count, shuffled=True)
        status = _worst(np.append(counts.status, OK)[columns])
        names = pair_names(component.label, pairs, spec.marks.types or ())
        parts.append(names.assign(pairs=counts.pairs[columns[:, 0]], status=status))
    return pd.concat(parts, ignore_index=True)


def _worst(status: Array) -> Array:
    """The status of each contrast, from those of its three gammas, shaped (contrasts, 3)."""
    between, within = status[:, :1], status[:, 1:]
    causes = {
        "absent type": status == "absent type",
        "rare type": status == "rare type",
        "no pairs within a type": within == "no pairs",
        "no pairs": between == "no pairs",
        "few pairs within a type": within == "few pairs",
        "few pairs": between == "few pairs",
    }
    return np.select([found.any(axis=1) for found in causes.values()], list(causes), OK).astype(object)
