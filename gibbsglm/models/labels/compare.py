"""A test of one model of types against a larger one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.wording import listed
from gibbsglm.inference.monte_carlo import TestResult
from gibbsglm.results.digest import smooth_columns

if TYPE_CHECKING:
    from gibbsglm.models.labels.model import LabelModel
    from gibbsglm.models.labels.results import LabelResults


def compare_types(small: LabelResults, large: LabelResults) -> TestResult:
    """The Wald test that the added coefficients are 0, with the larger fit's errors."""
    if not _same_points(small.model, large.model):
        raise ValueError("The two fits must be to the same points and types, with the same edge rule and border.")
    if small.cov_type != large.cov_type:
        raise ValueError(
            f"The fits have different errors, {small.cov_type!r} and {large.cov_type!r}. Use one cov_type."
        )
    terms = [{c.label: repr(c.term) for c in fit.model.spec.components} for fit in (small, large)]
    lacking = [name for name in small.names if name not in large.names]
    if lacking := lacking or [label for label, term in terms[0].items() if terms[1].get(label) != term]:
        raise ValueError(
            f"The first model must be part of the second, which lacks {listed(lacking, 3)}. Put the smaller one first, "
            "and write the terms that they share alike."
        )
    added = ~np.isin(large.names, small.names)
    if not added.any():
        raise ValueError("The second model adds no coefficient, so there is nothing to test.")
    if np.any(added & smooth_columns(large.model.spec)[large.model.conditioning.kept]):
        raise ValueError("The added term is penalised. Test it with wald_test_terms() of the larger fit.")
    test = large.wald_test(np.eye(len(added))[added])
    is_f = test.distribution == "F"
    df = int(test.df_num if is_f else test.df_denom)
    notes = [f"The statistic is F, with {df} and {test.df_denom:.1f} degrees of freedom."] * is_f
    return TestResult("Wald test", float(test.statistic), float(test.pvalue), df, notes=notes)


def _same_points(first: LabelModel, second: LabelModel) -> bool:
    alike = first.edge == second.edge and len(first.layouts) == len(second.layouts)
    return alike and all(
        np.array_equal(getattr(one, name), getattr(other, name))
        for one, other in zip(first.layouts, second.layouts)
        for name in ("coords", "types", "kept")
    )
